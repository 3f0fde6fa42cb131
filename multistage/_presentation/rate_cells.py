"""A rate, a contrast or a response as a cell, with its interval or the reason that it has none."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from multistage._presentation.empty_cells import EMPTY_CELL
from multistage._presentation.grid import Cell, joined
from multistage._presentation.intervals import caveat_footnotes
from multistage._presentation.options import Style, interval, number
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.wording import interval_heading, interval_name

_NOT_ESTIMABLE = Cell("n/a", note="The data cannot determine this number.")
_FIXED = "No interval: the value is fixed by the model, not estimated."
_NO_DELTA = (
    "No interval: the value is fixed, or rests on a boundary, where the delta method has none."
)
_BARE = "For its interval, use detail=True."
_ONE_SIDED = "On the boundary, so the interval is one-sided."
_ANYWHERE = "Any rate fits the data, as when no one need be in this cell."
_UNTESTED = "No interval or test: the formulas fix this contrast, so it is no finding."


class Value(NamedTuple):
    estimate: float
    std_error: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    p_value: float = math.nan
    prob_positive: float = math.nan
    draws: int = 0  # that the p-value counts, if any
    bare: bool = True  # only the estimate was computed
    empty: bool = False  # it is 0/0
    caveat: str = ""  # on its interval


def read_values(frame: pd.DataFrame) -> list[Value]:
    numbers = frame.reindex(columns=Value._fields[:-4]).to_numpy(dtype=float).tolist()
    draws, bare = frame.attrs["draws"], "conf_low" not in frame
    empty = frame.index.isin(frame.attrs.get("empty_cells", ())).tolist()
    rows = zip(numbers, empty, caveat_footnotes(frame), strict=True)
    return [Value._make([*row, draws, bare, is_empty, caveat]) for row, is_empty, caveat in rows]


@dataclass(frozen=True)
class CellFormatter:
    estimates: ReportInputs
    style: Style
    interval: str
    percent: bool = False

    @property
    def uncertain(self) -> bool:
        return self.estimates.findings.estimated

    @property
    def bayesian(self) -> bool:
        return interval_name(self.estimates) == "credible"

    @property
    def bracket(self) -> str:
        """The heading of the intervals."""
        return interval_heading(self.estimates, self.style) if self.uncertain else ""

    @property
    def explanation(self) -> str:
        kind = interval_name(self.estimates)
        return f"{self.style.level} {kind} intervals in brackets." * self.uncertain

    def rate(self, value: Value) -> Cell:
        note = _ONE_SIDED if value.estimate in (0, 1) else ""
        if (value.conf_low, value.conf_high) == (0, 1):
            note = _ANYWHERE
        return self._cell(value, *self._scale(self.percent), _FIXED, note)

    def measurement(self, value: Value) -> Cell:
        """In a stage's own units, which may be small."""
        size = value.std_error if value.std_error > 0 else abs(value.estimate)
        return self._cell(value, 1, self.style.places(size), _FIXED)

    def contrast(self, value: Value, kind: str) -> Cell:
        return self._cell(value, *self._scale(self.percent and kind == "difference"), _UNTESTED)

    def test_heading(self, kind: str) -> str:
        return ("P(>1)" if kind == "ratio" else "P(>0)") if self.bayesian else "p"

    def test(self, value: Value) -> Cell:
        if self.bayesian:
            return Cell(self.style.probability(value.prob_positive))
        return Cell(self.style.p_value(value.p_value, value.draws))

    def _scale(self, percent: bool) -> tuple[int, int]:
        return (100, max(self.style.digits - 2, 0)) if percent else (1, self.style.digits)

    def _cell(self, value: Value, scale: int, places: int, without: str, note: str = "") -> Cell:
        if math.isnan(value.estimate):
            return Cell("n/a", note=EMPTY_CELL) if value.empty else _NOT_ESTIMABLE
        estimate, low, high = (
            number(scale * x, places) for x in (value.estimate, value.conf_low, value.conf_high)
        )
        below = interval(low, high)
        if self.interval == "delta" and self.estimates.findings.infinite.size:
            without = _NO_DELTA
        if value.bare:
            without = _BARE
        note = joined(note, value.caveat, by=" ")
        return Cell(estimate, below, note=(note if below else without) if self.uncertain else "")
