"""A formula's matrix in three steps: evaluate its factors, expand them, and check the rows.

A row cannot be encoded if it has a level without a coefficient, or a value that is not finite. That
is an error if `strict`, and otherwise the row is NaN.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from formulaic import ModelSpec

from multistage._design.columns import Column
from multistage._design.expansion import expand
from multistage._design.factor_values import Factors
from multistage._engine.arrays import Array
from multistage._messages import counted, listed, shown
from multistage._spec.formula import advice_for_r
from multistage.errors import DataError, MultistageError, SpecificationError


def materialize(factors: Factors, spec: ModelSpec, *, strict: bool) -> tuple[Array, ModelSpec]:
    """The matrix, (columns, rows), and `spec` with whatever it has learnt from these rows."""
    if strict:
        _check_no_infinity(factors.columns)
    try:
        with np.errstate(all="ignore"):
            factors.evaluate(spec)
            matrix, spec = expand(spec, factors.values, factors.size)
    except MultistageError:
        raise
    except Exception as error:  # formulaic raises its own errors, and lets NumPy's through
        text = factors.formula.text
        raise SpecificationError(
            f"The formula {shown(text)} does not fit the data: {error} {advice_for_r(text)}".strip()
        ) from error
    bad = _outside_levels(factors, spec, strict) | _not_finite(matrix, spec, strict)
    if bad.any():
        matrix[:, bad] = np.nan
    return matrix, spec


def learnt_levels(spec: ModelSpec) -> dict[str, list[Any]]:
    """Of each categorical factor, by its text."""
    states = spec.encoder_state.items()
    return {term: state["categories"] for term, (_, state) in states if "categories" in state}


def _check_no_infinity(columns: Mapping[str, Column]) -> None:
    for name, column in columns.items():
        if column.values.dtype.kind == "f" and (count := np.count_nonzero(np.isinf(column.values))):
            raise DataError(
                f"{name!r} is infinite in {counted(int(count), 'row')}. Correct those values, or "
                "set them to NaN to leave the rows out."
            )


def _outside_levels(factors: Factors, spec: ModelSpec, strict: bool) -> Array:
    bad = np.zeros(factors.size, dtype=bool)
    for term, levels in learnt_levels(spec).items():
        if (values := factors.categories.get(term)) is None:
            continue
        allowed = set(levels)
        unseen = np.array([*(level not in allowed for level in values.categories), True])
        if strict and unseen[:-1].any():
            raise DataError(
                f"{term!r} has the level {listed(values.categories[unseen[:-1]])}, which the model "
                f"has no coefficient for. Its levels are {listed(levels, 12)}: recode or leave "
                "out those rows."
            )
        rows = unseen[values.codes]
        if strict and rows.any():
            raise DataError(
                f"The term {term!r} gives no level in {counted(rows.sum(), 'row')}. Change it to "
                "cover every value, or leave those rows out."
            )
        bad |= rows
    return bad


def _not_finite(matrix: Array, spec: ModelSpec, strict: bool) -> Array:
    finite = np.isfinite(matrix)
    if strict and not finite.all():
        first = int(np.argmin(finite.all(axis=1)))
        raise DataError(
            f"The term {spec.column_names[first]!r} is infinite or undefined in "
            f"{counted((~finite[first]).sum(), 'row')}, as with the log of zero or the scale of "
            "a constant. Change the term, or leave those rows out."
        )
    return np.asarray(~finite.all(axis=0))
