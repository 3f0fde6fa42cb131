"""Reading a linear hypothesis, `matrix @ params = values`, from text or from arrays."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from multistage._engine.arrays import Array
from multistage._messages import listed, shown, suggestion
from multistage.errors import SpecificationError

_ARITHMETIC = re.compile(r"([-+*/=,().\s\d\0]|(?<=[\d.])[eE](?=[-+]?\d))*")
_SCIENTIFIC = re.compile(r"[\d.]+[eE][-+]?\d+")
_SIGNED_OPERAND = re.compile(r"([-+*/])\s*([-+][-+\s]*)")


class Constraints(NamedTuple):
    matrix: Array
    values: Array
    names: list[str]


def read_constraints(hypothesis: Any, labels: list[str]) -> Constraints:
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if np.iterable(texts) and not isinstance(texts, dict | pd.DataFrame | np.ndarray):
        texts = list(texts)
    if isinstance(texts, list) and texts and all(isinstance(text, str) for text in texts):
        forms = np.array([form for text in texts for form in _read_text(text, labels)])
        matrix, values = forms[:, :-1], 0.0 - forms[:, -1]
    else:
        matrix, values = _read_arrays(hypothesis, labels)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise SpecificationError(
            f"hypothesis={shown(hypothesis)} is not valid. Each constraint needs a coefficient "
            "that does not cancel, and finite numbers."
        )
    names = [_name(row, value, labels) for row, value in zip(matrix, values, strict=True)]
    return Constraints(matrix, values, names)


def _read_arrays(hypothesis: Any, labels: list[str]) -> tuple[Array, Array]:
    is_pair = isinstance(hypothesis, tuple) and len(hypothesis) == 2
    matrix, values = hypothesis if is_pair and np.iterable(hypothesis[0]) else (hypothesis, 0)
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.columns, pd.RangeIndex):
        for name in matrix.columns.difference(labels):
            raise _unknown(name, labels)
        matrix = matrix.reindex(columns=labels, fill_value=0)
    try:
        matrix = np.array(matrix, dtype=float, ndmin=2)
        values = np.broadcast_to(np.array(values, dtype=float).ravel(), len(matrix))
        if len(matrix) and matrix.shape[1:] == (len(labels),):
            return matrix, values
    except (TypeError, ValueError):
        pass
    raise SpecificationError(
        f"hypothesis={shown(hypothesis)} is not valid. Use text such as '{labels[0]} = 0', a "
        f"matrix R with {len(labels)} columns, or (R, q) with a value of q for each row of R."
    )


def _read_text(text: str, labels: list[str]) -> list[Array]:
    """Each equation as a weight for each coefficient and then a constant, which sum to zero."""
    # Labels hold commas, brackets and signs of their own, so they are taken out first.
    choices = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    label = re.compile(rf"(?<![\w.])(`?)({choices})\1(?![\w.:\[])")
    if "\0" in text or not _ARITHMETIC.fullmatch(label.sub("\0", text)):
        pieces = [piece.strip("+-*/=, `") for piece in label.sub("\0", text).split("\0")]
        piece = next((piece for piece in pieces if not _ARITHMETIC.fullmatch(piece)), text)
        raise _unknown(re.sub(r"`?\s*=[-\s\d.]*$", "", piece), labels)
    plain = label.sub(lambda found: f" b{labels.index(found[2])} ", text)
    forms = []
    try:
        # Formulaic would read `a = b = c` as the one equation `a = b - c`.
        for equation in plain.replace("==", "=").split(","):
            sums = [_linear_form(part, len(labels)) for part in equation.split("=")]
            forms += [left - right for left, right in pairwise(sums)] or sums
    except (FormulaicError, ArithmeticError, KeyError, RuntimeError, SyntaxError, ValueError):
        raise SpecificationError(
            f"The hypothesis {shown(text)} is not a linear equation. Add and subtract coefficients "
            f"and multiply them by numbers, as in '2 * {labels[0]} = 1'."
        ) from None
    return forms


def _linear_form(expression: str, size: int) -> Array:
    if re.search(r"\(\s*\)", expression):
        raise ValueError("formulaic would skip the empty brackets")
    names = sorted(set(re.findall(r"b\d+", expression)))
    parsed = LinearConstraints.from_spec(_respelt(expression), names)
    (weights,), (value,) = parsed.constraint_matrix, parsed.constraint_values
    form = np.append(np.zeros(size), -float(value))
    form[[int(name[1:]) for name in names]] = weights
    return form


def _respelt(expression: str) -> str:
    """Formulaic reads neither `1e-3` nor a sign after an operator, as in `2 * -b0`."""

    def as_factor(found: re.Match[str]) -> str:
        operator, signs = found.groups()
        return f"{operator}({(-1) ** signs.count('-')}){'/' if operator == '/' else '*'}"

    decimal = _SCIENTIFIC.sub(lambda found: np.format_float_positional(float(found[0])), expression)
    return _SIGNED_OPERAND.sub(as_factor, decimal)


def _unknown(name: Any, labels: list[str]) -> SpecificationError:
    same_term = [label for label in labels if label.endswith(f": {name}")]
    advice = f"Use one of {listed(same_term)}." if same_term else suggestion(name, labels)
    return SpecificationError(
        f"The hypothesis has {shown(name)}, which is not a label of params. {advice}"
    )


def _name(row: Array, value: float, labels: list[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{label}"
        for weight, label in zip(row, labels, strict=True)
        if weight
    ]
    return f"{' '.join(terms).removeprefix('+ ')} = {value:g}"
