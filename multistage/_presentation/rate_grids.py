"""Rates and disparities as grids: a row for each measure, and the groups as columns."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined
from multistage._presentation.options import Style, interval, number
from multistage._presentation.wording import MEASURES, event_notes, interval_name, was_estimated
from multistage._results.quantities.rates import group_caveat
from multistage.errors import AssumptionWarning

if TYPE_CHECKING:
    from multistage._results.estimates import Estimates

_NOT_ESTIMABLE = Cell("n/a", note="The data cannot determine this number.")
_FIXED = "No interval: the value is fixed by the model, not estimated."
_NO_DELTA = (
    "No interval: the value is fixed, or rests on a boundary, where the delta method has none."
)
_ONE_SIDED = "On the boundary, so the interval is one-sided."
_ANYWHERE = "Any rate fits the data, as when no one need be in this cell."
_UNTESTED = "No interval or test: the formulas fix this contrast, so it is no finding."
_UNWEIGHTED = ("prevalence", "ppv", "npv")  # the same under either weighting
_WEIGHTINGS = {
    "rows": "Error rates average each row's probability.",
    "class": "Error rates weight each row by its probability of the true class.",
}


class Rate(NamedTuple):
    stage: str
    given: str
    measure: str


class _Value(NamedTuple):
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    prob_positive: float


class _Series(NamedTuple):
    """One group's rates, or its contrasts of one kind."""

    levels: tuple[Any, ...]
    values: dict[Rate, _Value]


@dataclass(frozen=True)
class RateGrids:
    estimates: Estimates
    style: Style
    weighting: str
    interval: str
    percent: bool = False

    def rates(self, by: list[str], wanted: Callable[[Rate], bool], overall: bool) -> Grid:
        """The rates of everyone, if `overall`, and then those of each group."""
        columns, series = [], []
        for names in [[], by] if overall and by else [by]:
            frame = self._frame(self.estimates.rates, names or None)
            for own in _read(frame, names):
                heading = self.style.group(names, own.levels) or self.style.name("All")
                columns.append(Column(heading, below=self._bracket, centred=True))
                series.append(own.values)
        rows = {
            rate: [self._rate(own[rate]) for own in series] for rate in series[0] if wanted(rate)
        }
        caption = f"Rates{self._by(by)}" + (" (percent)" if self.percent else "")
        averaged = any(rate.measure not in _UNWEIGHTED for rate in rows)
        return self._grid(caption, by, columns, rows, _WEIGHTINGS[self.weighting] * averaged, frame)

    def disparities(
        self, by: list[str], reference: Any, wanted: Callable[[Rate], bool], kinds: Sequence[str]
    ) -> Grid:
        """Each group against the reference, with a test of equal rates."""
        frame = self._frame(self.estimates.disparities, by, reference)
        series = _read(frame, [*by, "contrast"])
        groups: dict[str, dict[str, _Series]] = {}
        for own in series:
            groups.setdefault(repr(own.levels[:-1]), {})[own.levels[-1]] = own
        base = self._reference(by, groups)
        columns: list[Column] = []
        rows: dict[Rate, list[Cell]] = {rate: [] for rate in series[0].values if wanted(rate)}
        for group in groups.values():
            name = f"{self.style.group(by, group[kinds[0]].levels[:-1])} vs {base}"
            for kind in kinds:
                columns.append(
                    Column(kind.capitalize(), name, self._bracket, kind != kinds[0], True)
                )
                for rate, cells in rows.items():
                    cells.append(self._contrast(group[kind].values[rate], kind))
            if self._uncertain:
                columns.append(Column(self._test_heading(kinds[0]), name, joined=True))
                for rate, cells in rows.items():
                    cells.append(self._test(group[kinds[0]].values[rate]))
        caption = f"Disparities{self._by(by)}"
        return self._grid(caption, by, columns, rows, self._contrast_note(base, kinds), frame)

    def _frame(self, method: Callable[..., pd.DataFrame], *arguments: Any) -> pd.DataFrame:
        # The table's note says what the warning would.
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            return method(
                *arguments, weighting=self.weighting, alpha=self.style.alpha, interval=self.interval
            )

    @property
    def _uncertain(self) -> bool:
        return was_estimated(self.estimates)

    @property
    def _bayesian(self) -> bool:
        return interval_name(self.estimates) == "credible"

    @property
    def _bracket(self) -> str:
        return f"{self.style.level} {'CrI' if self._bayesian else 'CI'}" if self._uncertain else ""

    def _by(self, by: list[str]) -> str:
        return f" by {' and '.join(map(self.style.name, by))}" if by else ""

    def _reference(self, by: list[str], others: Container[str]) -> str:
        """The heading of the one group that is not compared."""
        keys = self.estimates._design.grouping(by).keys
        levels = zip(*(keys[name].tolist() for name in by), strict=True)
        return self.style.group(by, next(own for own in levels if repr(own) not in others))

    def _grid(
        self,
        caption: str,
        by: list[str],
        columns: list[Column],
        rows: dict[Rate, list[Cell]],
        note: str,
        frame: pd.DataFrame,
    ) -> Grid:
        panels = [
            Panel(self._title(stage, given), [self._row(rate, rows[rate]) for rate in rates])
            for (stage, given), rates in groupby(rows, lambda rate: rate[:2])
        ]
        kind = interval_name(self.estimates)
        brackets = f"{self.style.level} {kind} intervals in brackets." if self._uncertain else ""
        events = event_notes(self.estimates, self.style, [rate.stage for rate in rows])
        method, caveat = frame.attrs["interval_note"], group_caveat(self.estimates._design, by)
        notes = [joined(brackets, note, by=" "), method, *events, caveat]
        return Grid(caption, columns, panels, [text for text in notes if text])

    def _title(self, stage: str, given: str) -> str:
        if stage == self.estimates._design.chain.name:
            return f"True outcome {self.style.name(stage)}"
        condition = given and f"only where {self.style.given(given)}"
        return joined(f"Stage {self.style.name(stage)}", condition, by=", ")

    def _row(self, rate: Rate, cells: list[Cell]) -> Row:
        name, gloss = MEASURES[rate.measure]
        latent = self.style.name(self.estimates._design.chain.name)
        gloss = gloss.format(latent=latent, stage=self.style.name(rate.stage))
        return Row(self.style.name(rate.measure, name), cells, gloss)

    def _rate(self, value: _Value) -> Cell:
        note = _ONE_SIDED if value.estimate in (0, 1) else ""
        if (value.conf_low, value.conf_high) == (0, 1):
            note = _ANYWHERE
        return self._cell(value, self.percent, _FIXED, note)

    def _contrast(self, value: _Value, kind: str) -> Cell:
        return self._cell(value, self.percent and kind == "difference", _UNTESTED, "")

    def _cell(self, value: _Value, percent: bool, without: str, note: str) -> Cell:
        if math.isnan(value.estimate):
            return _NOT_ESTIMABLE
        scale, places = (100, max(self.style.digits - 2, 0)) if percent else (1, self.style.digits)
        estimate, low, high = (
            number(scale * x, places) for x in (value.estimate, value.conf_low, value.conf_high)
        )
        below = interval(low, high)
        if self.interval == "delta" and self.estimates._findings.infinite.size:
            without = _NO_DELTA
        return Cell(estimate, below, note=(note if below else without) if self._uncertain else "")

    def _test_heading(self, kind: str) -> str:
        return ("P(>1)" if kind == "ratio" else "P(>0)") if self._bayesian else "p"

    def _test(self, value: _Value) -> Cell:
        if self._bayesian:
            return Cell(self.style.probability(value.prob_positive))
        return Cell(self.style.p_value(value.p_value))

    def _contrast_note(self, base: str, kinds: Sequence[str]) -> str:
        points = ", in percentage points" if self.percent else ""
        meanings = {
            "difference": f"Difference: the group's rate minus that of {base}{points}.",
            "ratio": f"Ratio: the group's rate divided by that of {base}.",
        }
        test = "p tests equal rates, with no adjustment for multiple tests."
        if self._bayesian:
            test = (
                f"{self._test_heading(kinds[0])}: the probability that the group's rate is higher."
            )
        return joined(*(meanings[kind] for kind in kinds), test * self._uncertain, by=" ")


def _read(frame: pd.DataFrame, keys: list[str]) -> list[_Series]:
    """Split a long frame by its key columns, in order of appearance."""
    numbers = frame.reindex(columns=_Value._fields).to_numpy(dtype=float).tolist()
    names = zip(*(frame[name].tolist() for name in [*Rate._fields, *keys]), strict=True)
    series: dict[str, _Series] = {}
    for (stage, given, measure, *levels), values in zip(names, numbers, strict=True):
        # The key is text because a missing level does not equal itself.
        own = series.setdefault(repr(levels), _Series(tuple(levels), {}))
        own.values[Rate(stage, given, measure)] = _Value(*values)
    return list(series.values())
