"""Rates and disparities as grids: a row for each measure, and the groups as columns."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.rates import EVENT_MEASURES
from multistage._inference.quantities.groups import group_caveat
from multistage._messages import check_choice, quietly
from multistage._presentation import weightings
from multistage._presentation.footnotes import method_notes
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined
from multistage._presentation.intervals import method_note
from multistage._presentation.options import Style
from multistage._presentation.outcomes import family_of, without_event
from multistage._presentation.rate_cells import CellFormatter, Value, read_values
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.weightings import ADJECTIVES, AVERAGING, NOTICEABLE, OTHER, RateName
from multistage._presentation.wording import (
    by_groups,
    event_notes,
    measure_name,
    parents_of,
)
from multistage.errors import AssumptionWarning

_TIES = "The AUC counts a tie as half."


class _Series(NamedTuple):
    """One group's rates, or its contrasts of one kind."""

    levels: tuple[Any, ...]
    values: dict[RateName, Value]


class _Line(NamedTuple):
    """A row of a table: a rate under one weighting."""

    rate: RateName
    weighting: str
    as_counted: bool  # it is the plain share of the class


class _Part(NamedTuple):
    """The series of one frame, or of one for each weighting."""

    series: dict[str, list[_Series]]
    methods: list[tuple[str, str]]

    def values(self, line: _Line) -> list[Value]:
        return [own.values[line.rate] for own in self.series[line.weighting]]


@dataclass(frozen=True)
class RateGrids:
    estimates: ReportInputs
    style: Style
    weighting: str
    interval: str
    percent: bool = False
    brief: bool = False  # then the other weighting gets no interval that needs the posterior
    _shifted: dict[str, dict[RateName, Array]] = field(default_factory=dict)

    def rates(self, by: list[str], wanted: Callable[[RateName], bool], overall: bool) -> Grid:
        """The rates of everyone, if `overall`, and then those of each group."""
        groupings = [[], by] if overall and by else [by]
        shifts = [self._shifts(names) for names in groupings]
        lines = self._lines({r: np.hstack([s[r] for s in shifts]) for r in shifts[0] if wanted(r)})
        columns, parts = [], []
        for names, shift in zip(groupings, shifts, strict=True):
            frame = partial(self.estimates.rates, names or None)
            whose = "the groups' {}rates" if names else "the overall {}rates"
            parts.append(self._part(whose, frame, names, lines, shift))
            for own in parts[-1].series[self.weighting]:
                heading = self.style.group(names, own.levels) or self.style.name("All")
                columns.append(Column(heading, below=self.cells.bracket, centred=True))
        rows = {
            line: [self.cells.rate(value) for part in parts for value in part.values(line)]
            for line in lines
        }
        caption = f"Rates{by_groups(self.style, by)}" + (" (percent)" if self.percent else "")
        return self._grid(caption, by, wanted, columns, rows, [], parts)

    def disparities(
        self,
        by: list[str],
        reference: Any,
        wanted: Callable[[RateName], bool],
        kinds: Sequence[str],
    ) -> Grid:
        """Each group against the reference, with a test of equal rates."""
        shifts = self._shifts(by)
        # Two rates that shift in opposite directions shift their gap by more than either.
        lines = self._lines(
            {r: np.append(s, np.ptp(np.nan_to_num(s))) for r, s in shifts.items() if wanted(r)}
        )
        frame = partial(self.estimates.disparities, by, reference)
        part = self._part("the {}contrasts", frame, [*by, "contrast"], lines, shifts)
        groups: dict[str, dict[str, int]] = {}
        series = part.series[self.weighting]
        for position, own in enumerate(series):
            groups.setdefault(repr(own.levels[:-1]), {})[own.levels[-1]] = position
        base, values = self._reference(by, groups), {line: part.values(line) for line in lines}
        columns: list[Column] = []
        rows: dict[_Line, list[Cell]] = {line: [] for line in lines}
        for group in groups.values():
            name = f"{self.style.group(by, series[group[kinds[0]]].levels[:-1])} vs {base}"
            for kind in kinds:
                columns.append(
                    Column(kind.capitalize(), name, self.cells.bracket, kind != kinds[0], True)
                )
                for line, cells in rows.items():
                    cells.append(self.cells.contrast(values[line][group[kind]], kind))
            if self.cells.uncertain:
                columns.append(Column(self.cells.test_heading(kinds[0]), name, joined=True))
                for line, cells in rows.items():
                    cells.append(self.cells.test(values[line][group[kinds[0]]]))
        caption = f"Disparities{by_groups(self.style, by)}"
        return self._grid(
            caption, by, wanted, columns, rows, self._contrast_notes(base, kinds), [part]
        )

    def _shifts(self, by: list[str]) -> dict[RateName, Array]:
        check_choice("weighting", self.weighting, OTHER)
        if (key := repr(by)) not in self._shifted:
            self._shifted[key] = weightings.shifts(self.estimates, by or None)
        return self._shifted[key]

    def _lines(self, shifts: dict[RateName, Array]) -> list[_Line]:
        """Each rate, and again under the other weighting where that differs."""
        return [
            _Line(rate, weighting, weighting == "class" or weightings.coincide(shift))
            for rate, shift in shifts.items()
            for weighting in [self.weighting, *[OTHER[self.weighting]] * weightings.differ(shift)]
        ]

    def _part(
        self,
        name: str,
        frame: Callable[..., pd.DataFrame],
        keys: list[str],
        lines: list[_Line],
        shifts: dict[RateName, Array],
    ) -> _Part:
        """The other weighting gets intervals of its own only where it shows another number.

        `name` is for the note on the intervals, and has a place for the weighting.
        """

        def compute(weighting: str, interval: str) -> pd.DataFrame:
            with quietly(AssumptionWarning):  # the table's note says what the warning would
                return frame(weighting=weighting, alpha=self.style.alpha, interval=interval)

        table, other = compute(self.weighting, self.interval), OTHER[self.weighting]
        series = dict.fromkeys(OTHER, _read(table, keys))
        methods = [(name.format(""), method_note(table))]
        if all(weightings.coincide(shifts[rate]) for rate, used, _ in lines if used == other):
            return _Part(series, methods)
        sampled = table.attrs["interval"] == "posterior" and not self.cells.bayesian
        if other == "rows" or (self.brief and sampled):
            table = compute(other, "delta" if self.estimates.kind == "fit" else "auto")
            estimates = table.filter([*keys, *RateName._fields, "estimate"])
            return _Part(series | {other: _read(estimates, keys)}, methods)
        table = compute(other, self.interval)
        methods.append((name.format(f"{ADJECTIVES[other]} "), method_note(table)))
        return _Part(series | {other: _read(table, keys)}, methods)

    @property
    def cells(self) -> CellFormatter:
        return CellFormatter(self.estimates, self.style, self.interval, self.percent)

    def _reference(self, by: list[str], others: Container[str]) -> str:
        """The heading of the one group that is not compared."""
        keys = self.estimates.design.grouping(by).keys
        levels = zip(*(keys[name].tolist() for name in by), strict=True)
        return self.style.group(by, next(own for own in levels if repr(own) not in others))

    def _grid(
        self,
        caption: str,
        by: list[str],
        wanted: Callable[[RateName], bool],
        columns: list[Column],
        rows: dict[_Line, list[Cell]],
        contrasts: list[str],
        parts: list[_Part],
    ) -> Grid:
        # A reader expects the plain share, so it earns a row. The standardised rate gets a note.
        aside = [line for line in rows if (self.weighting, line.weighting) == ("class", "rows")]
        asides = [self._aside(line, columns, rows.pop(line)) for line in aside]
        panels = [
            Panel(self._title(stage, given), [self._row(line, rows[line]) for line in lines])
            for (stage, given), lines in groupby(rows, lambda line: line.rate[:2])
        ]
        design = self.estimates.design
        lacking = not all(design.codings[name].event for name in asked_for_rates(design, wanted))
        tied = (line.rate.stage for line in rows if line.rate.measure == "auc")
        methods = [method for part in parts for method in part.methods]
        both = f"The class-weighted rate is added where it differs by over {NOTICEABLE}."
        notes = [
            self.cells.explanation,
            *method_notes(methods),
            *contrasts,
            AVERAGING[self.weighting] * any(line.rate.is_error_rate for line in rows),
            both * any(line.weighting != self.weighting for line in rows),
            *asides,
            _TIES * any(family_of(design, stage).ties for stage in tied),
            # It names them all, so that the tables of a summary share one note.
            without_event(design, design.codings, self.style) * lacking,
            *event_notes(self.estimates, self.style, [line.rate.stage for line in rows]),
            group_caveat(design, by),
        ]
        return Grid(caption, columns, panels, [text for text in notes if text], methods=methods)

    def _title(self, stage: str, given: str) -> str:
        if stage == self.estimates.design.chain.name:
            return f"True outcome {self.style.name(stage)}"
        condition = (
            given and f"only where {self.style.given(parents_of(self.estimates.design, given))}"
        )
        return joined(f"Stage {self.style.name(stage)}", condition, by=", ")

    def _row(self, line: _Line, cells: list[Cell]) -> Row:
        rate, weighting, as_counted = line
        name = measure_name(self.style, rate.measure, rate.stage, rate.latent)
        label = name if weighting == self.weighting else f"{name}, {ADJECTIVES[weighting]}"
        return Row(
            label, cells, weightings.gloss(rate, self.estimates.design, self.style, as_counted)
        )

    def _aside(self, line: _Line, columns: list[Column], cells: list[Cell]) -> str:
        label, _, gloss = self._row(line, cells)
        estimates = ", ".join(
            f"{cell.text} ({joined(column.group, column.heading)})"
            for column, cell in zip(columns, cells, strict=True)
            if column.centred  # which the tests are not
        )
        return f"{label} ({gloss}): {estimates}."

    def _contrast_notes(self, base: str, kinds: Sequence[str]) -> list[str]:
        points = ", in percentage points" if self.percent else ""
        meanings = {
            "difference": f"Difference: the group's rate minus that of {base}{points}.",
            "ratio": f"Ratio: the group's rate divided by that of {base}.",
        }
        test = "p tests equal rates, with no adjustment for multiple tests."
        if self.cells.bayesian:
            heading = self.cells.test_heading(kinds[0])
            test = f"{heading}: the probability that the group's rate is higher."
        return [" ".join(meanings[kind] for kind in kinds), test * self.cells.uncertain]


def asked_for_rates(design: Design, wanted: Callable[[RateName], bool]) -> list[str]:
    """The stages of which some rate of an event is wanted, whether or not they have one."""
    return [
        stage
        for stage in design.chain.stage_names
        if design.layout.classes == 2
        and any(wanted(RateName(stage, "", measure)) for measure in EVENT_MEASURES)
    ]


def _read(frame: pd.DataFrame, keys: list[str]) -> list[_Series]:
    """Split a long frame by its key columns, in order of appearance."""
    names = zip(RateName.each(frame), *(frame[name].tolist() for name in keys), strict=True)
    series: dict[str, _Series] = {}
    for (rate, *levels), value in zip(names, read_values(frame), strict=True):
        # The key is text because a missing level does not equal itself.
        own = series.setdefault(repr(levels), _Series(tuple(levels), {}))
        own.values[rate] = value
    return list(series.values())
