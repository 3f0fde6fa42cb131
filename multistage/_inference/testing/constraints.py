"""Reading a linear hypothesis, `matrix @ params = values`, from text or from arrays."""

import ast
import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._engine.layout import Array
from multistage._messages import listed, shown, suggestion
from multistage.errors import SpecificationError

_ARITHMETIC = re.compile(r"([-+*/=,().\s\d\0]|(?<=[\d.])[eE](?=[-+]?\d))*")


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
        for equation in plain.replace("==", "=").split(","):
            trees = [ast.parse(" ".join(side.split()), mode="eval") for side in equation.split("=")]
            sides = [_linear_form(tree.body, len(labels)) for tree in trees]
            forms += [left - right for left, right in pairwise(sides)] or sides
    except (SyntaxError, ValueError, OverflowError):
        raise SpecificationError(
            f"The hypothesis {shown(text)} is not a linear equation. Add and subtract coefficients "
            f"and multiply them by numbers, as in '2 * {labels[0]} = 1'."
        ) from None
    return forms


def _linear_form(node: ast.expr, size: int) -> Array:
    match node:
        case ast.Name(id=name):
            return np.eye(1, size + 1, int(name[1:])).ravel()
        case ast.Constant(value=int(value) | float(value)) if np.isfinite(float(value)):
            return np.append(np.zeros(size), float(value))
        case ast.UnaryOp(op=sign):
            return _linear_form(node.operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _linear_form(node.left, size), _linear_form(node.right, size)
            if isinstance(operator, ast.Add | ast.Sub):
                return np.asarray(left + right if isinstance(operator, ast.Add) else left - right)
            if isinstance(operator, ast.Mult) and not left[:-1].any():
                return np.asarray(left[-1] * right)
            if isinstance(operator, ast.Mult) and not right[:-1].any():
                return np.asarray(left * right[-1])
            if isinstance(operator, ast.Div) and not right[:-1].any() and right[-1]:
                return np.asarray(left / right[-1])
    raise ValueError("not linear")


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
