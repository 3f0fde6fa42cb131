"""Frequency weights and sampling weights."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from multistage._design.columns import read_column
from multistage._design.frames import get_vector
from multistage._engine.arrays import Array
from multistage._messages import counted, listed
from multistage._tolerances import HALF_PRECISION
from multistage.errors import DataError, SpecificationError

Weighting = Literal["frequency", "sampling"] | None


def read_weights(
    frame: pd.DataFrame, index: pd.Index[Any], freq_weights: Any, weights: Any
) -> tuple[Array, Weighting]:
    """Return a weight for each row, NaN where it is missing, and their kind."""
    if freq_weights is not None and weights is not None:
        raise SpecificationError(
            "Give freq_weights (counts of identical rows) or weights (sampling weights), not both."
        )
    if weights is not None:
        return _read(frame, index, weights, "weights"), "sampling"
    if freq_weights is None:
        return np.ones(len(frame)), None
    counts = _read(frame, index, freq_weights, "freq_weights")
    whole = np.round(counts)
    advice = "Counts are whole numbers; for sampling weights use weights=."
    _refuse(
        _label(freq_weights, "freq_weights"),
        counts[np.abs(counts - whole) > HALF_PRECISION],
        advice,
    )
    return whole, "frequency"


def _label(value: Any, argument: str) -> str:
    return f"{argument}={value!r}" if isinstance(value, str) else argument


def _read(frame: pd.DataFrame, index: pd.Index[Any], value: Any, argument: str) -> Array:
    label = _label(value, argument)
    column = read_column(get_vector(frame, index, value, argument), argument).decoded()
    if column.kind != "number":
        values = column.take(~column.missing).series()
        odd = values[pd.to_numeric(values.astype(str), errors="coerce").isna()]
        raise DataError(
            f"{label} must be numbers, but holds {column.kind} values such as "
            f"{listed((odd if len(odd) else values).unique()[:3])}. Convert it with "
            "pandas.to_numeric."
        )
    weights = np.where(column.missing, np.nan, column.values)
    _refuse(label, weights[(weights < 0) | np.isinf(weights)], "Use finite, non-negative numbers.")
    return weights


def _refuse(label: str, bad: Array, advice: str) -> None:
    if len(bad):
        raise DataError(
            f"{label} is not valid in {counted(len(bad), 'row')}, with values such as "
            f"{listed(np.unique(bad)[:3])}. {advice}"
        )
