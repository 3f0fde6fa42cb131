"""The table with a row for each rater or, if they are very many, their extremes and spread."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from multistage._engine.arrays import Array
from multistage._messages import check_count, shown
from multistage._presentation.accuracy import (
    OF_STAGES,
    Accuracy,
    Series,
    averaged_over,
    chosen_raters,
    class_heading,
    is_shrunken,
    read_accuracy,
    usual_measures,
    weighting_shifts,
)
from multistage._presentation.grid import (
    ABSENT,
    Cell,
    Column,
    Grid,
    Panel,
    Row,
    intervals_beside,
    joined,
    mid_sentence,
)
from multistage._presentation.options import Style, check_flag, chosen
from multistage._presentation.outcomes import event, family_of, some, without_event
from multistage._presentation.rate_cells import CellFormatter, Value
from multistage._presentation.rate_tables import standing_alone
from multistage._presentation.report_inputs import Fitted, ReportInputs, report_inputs_of
from multistage._presentation.responses import RESPONSE_AVERAGING
from multistage._presentation.table import Table
from multistage._presentation.weightings import ADJECTIVES, AVERAGING, OTHER, differ
from multistage._presentation.wording import unit

_SPREAD = {
    "Maximum": 1.0,
    "Quartile 3": 0.75,
    "Median": 0.5,
    "Quartile 1": 0.25,
    "Minimum": 0.0,
}
_MOST_EVENTS = 3  # that a note spells out


def rater_table(
    fit: Fitted,
    by: str | Sequence[str] | None = None,
    *,
    measures: str | Sequence[str] | None = None,
    stages: str | Sequence[str] | None = None,
    sort: bool = False,
    max_rows: int | None = 40,
    percent: bool = False,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    digits: int = 3,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """Tabulate raters or judges, a row for each: its cases, and its rates with their intervals.

    The numbers are those of ``fit.rates(by)``. Where there are no rates, as with more than two
    classes, they are from ``fit.responses(by)``: in each class, the chance of the event or of the
    class's most usual level, or the mean.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
    by : str, optional
        The column that names the raters, which is a factor in a stage's formula; or ``[]`` if each
        stage is a rater. By default it is found, and an error asks for it where that is unclear.
    measures : str or list of str, optional
        As in `rate_table`, but not the prevalence. By default the sensitivity, the false positive
        rate and the AUC, where the stage has them.
    stages : str or list of str, optional
        The stage, if `by` is in several; or the stages that are raters. By default, all.
    sort : bool
        Put the most accurate first: by default, by sensitivity minus false positive rate.
    max_rows : int or None
        With more raters than this, show half as many from each extreme, and the quartiles of all.
        None lists every one.
    percent, weighting, interval, alpha, digits, labels
        See `rate_table`.
    caption, label, notes : str, optional
        See `Table.annotate`.

    Returns
    -------
    Table

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, rater_table
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ officer")])
    >>> fit = model.fit(datasets.pretrial(officer_sd=0.5), prior="weak")
    >>> table = rater_table(fit)
    >>> table.caption, table.to_frame().index[:3].tolist()
    ('Rates of judge by officer', ['J01', 'J02', 'J03'])
    """
    inputs, style = report_inputs_of(fit), Style(alpha, digits, labels)
    raters = chosen_raters(inputs.design, by, stages)
    check_flag("sort", sort)
    check_flag("percent", percent)
    if max_rows is not None:
        check_count("max_rows", max_rows, 0)
    names = usual_measures(inputs.design, raters.stages)
    if measures is not None:
        names = chosen("measures", measures, OF_STAGES)
    accuracy = read_accuracy(inputs, raters, names, style, weighting, interval)
    grid = RaterGrid(accuracy, CellFormatter(inputs, style, interval, percent), weighting)(
        max_rows, sort
    )
    return standing_alone(inputs, grid).annotate(caption=caption, label=label, notes=notes)


@dataclass(frozen=True)
class RaterGrid:
    accuracy: Accuracy
    cells: CellFormatter
    weighting: str

    def __call__(self, most: int | None, sort: bool = False) -> Grid:
        accuracy, count = self.accuracy, len(self.accuracy.names)
        if most is not None and count > most:
            panels, notes = self._abridged(most // 2)
        else:
            order = np.argsort(-accuracy.scores()[0], kind="stable") if sort else range(count)
            panels = [Panel("", [self._row(rater) for rater in order])]
            notes = [f"Sorted by the estimate of {self._ranking}." * sort]
        notes = [self.cells.explanation, accuracy.method, *self._meanings, *notes]
        columns = [Column("Cases" if self._fit.design.subjects is None else "Ratings")]
        columns += map(self._column, accuracy.series)
        notes, methods = [note for note in notes if note], [("", accuracy.method)]
        return intervals_beside(Grid(self._caption, columns, panels, notes, methods=methods))

    @property
    def _fit(self) -> ReportInputs:
        return self.cells.estimates

    @property
    def _has_rates(self) -> bool:
        return self.accuracy.series[0].latent is None

    @property
    def _caption(self) -> str:
        (column, stages), name = self.accuracy.raters, self.cells.style.name
        whose = "each stage" if column is None else f"{name(stages[0])} by {name(column)}"
        percent = " (percent)" * self.cells.percent
        return f"{'Rates' if self._has_rates else 'Responses'} of {whose}{percent}"

    def _column(self, series: Series) -> Column:
        if self._has_rates:
            return Column("Est.", series.name, self.cells.bracket)
        heading = class_heading(self._fit.design, self.cells.style, series)
        return Column(series.name, heading, self.cells.bracket)

    def _row(self, rater: int) -> Row:
        cells = [self._cell(own, own.values[rater]) for own in self.accuracy.series]
        return Row(self.accuracy.names[rater], [_count(self.accuracy.cases[rater]), *cells])

    def _cell(self, series: Series, value: Value | None) -> Cell:
        if value is None:
            return ABSENT
        return self.cells.measurement(value) if series.measure == "mean" else self.cells.rate(value)

    def _abridged(self, ends: int) -> tuple[list[Panel], list[str]]:
        accuracy, count = self.accuracy, len(self.accuracy.names)
        high, low = accuracy.extremes(ends)
        panels = [
            Panel("Most clearly high", [self._row(rater) for rater in high]),
            Panel("Most clearly low", [self._row(rater) for rater in reversed(low)]),
            Panel(f"Spread over all {count:,}", list(self._spread())),
        ]
        column, stages = accuracy.raters
        arguments = "by=[]" if column is None else f"by={column!r}"
        if column is not None and len(self._fit.design.chain.stages) > 1:
            arguments += f", stages={stages[0]!r}"
        cautious = ", at the intervals' least extreme limits" * self.cells.uncertain
        unlisted = f"{count - len(high) - len(low):,} of the" if high else "The"
        lacking = sum(np.isnan(accuracy.scores()[0]))
        notes = [
            f"{unlisted} {count:,} are not listed; "
            f"rater_table(fit, {arguments}, max_rows=None) has all.",
            f"High and low are by {self._ranking}{cautious}." * bool(high),
            "The spread is that of each column's estimates, not of the true values.",
            f"{lacking:,} could not be ranked, for lack of an estimate." * bool(lacking),
        ]
        return [panel for panel in panels if panel.rows], notes

    def _spread(self) -> Iterator[Row]:
        for name, share in _SPREAD.items():
            cells = [_count(_quantile(self.accuracy.cases, share))]
            for own in self.accuracy.series:
                value = _quantile(own.limits[0], share)
                cell = self._cell(own, Value(value))
                cells.append(cell if np.isnan(value) else Cell(cell.text))
            yield Row(name, cells)

    @property
    def _ranking(self) -> str:
        design, style = self._fit.design, self.cells.style
        series = sorted((own for own in self.accuracy.series if own.sign), key=lambda s: -s.sign)
        parts = [
            ("plus " if own.sign > 0 else "minus ")
            + (
                mid_sentence(own.name)
                if self._has_rates
                else joined(own.name, class_heading(design, style, own), by=" in ")
            )
            for own in series
        ]
        return " ".join(parts).removeprefix("plus ")

    @cached_property
    def _meanings(self) -> list[str]:
        accuracy, design, style = self.accuracy, self._fit.design, self.cells.style
        stages, notes = accuracy.raters.stages, []
        if others := averaged_over(design, accuracy.raters):
            mix = f"Each row averages its own cases, and so reflects their {some(others, style)}."
            averaging = (AVERAGING if self._has_rates else RESPONSE_AVERAGING)[self.weighting]
            notes += [mix * (accuracy.raters.column is not None), averaging.format(unit(design))]
        if is_shrunken(design, accuracy.raters):
            notes.append("Each row is shrunken towards the others.")
        if differ(shift := np.hstack([0, *weighting_shifts(self._fit, accuracy)])):
            other = ADJECTIVES[OTHER[self.weighting]].capitalize()
            notes.append(f"{other} rates differ by up to {np.nanmax(np.abs(shift)):.2f}.")
        if any(value is None for own in accuracy.series for value in own.values):
            notes.append("A dash marks a number that the stage does not have.")
        if self._has_rates:
            notes.append(without_event(design, stages, style))
        elif not all(family_of(design, stage).yes_no for stage in stages):
            notes.append("A class shows its most usual level, or its mean; responses() has all.")
        return [*notes, self._events()]

    def _events(self) -> str:
        """What counts as positive, unless it is a plain 1."""
        design, style, events = self._fit.design, self.cells.style, self._fit.design.events
        alike: dict[str, list[str]] = {}
        for stage in self.accuracy.raters.stages:
            if events.get(stage, 1) != 1:
                alike.setdefault(shown(events[stage]), []).append(stage)
            elif stage not in events and design.codings[stage].event and self._has_rates:
                text = event(design, stage, style).removeprefix(style.name(stage)).lstrip(" =")
                alike.setdefault(text, []).append(stage)
        parts = [f"{text} for {some(stages, style)}" for text, stages in alike.items()]
        parts[_MOST_EVENTS:] = ["other values for the rest"] * (len(parts) > _MOST_EVENTS)
        opening = "Positive means" if self._has_rates else "1 stands for"
        return f"{opening} {'; '.join(parts)}." * bool(parts)


def _count(cases: float) -> Cell:
    return Cell(f"{cases:,.0f}")


def _quantile(values: Array, share: float) -> float:
    known = values[~np.isnan(values)]
    return float(np.quantile(known, share)) if len(known) else np.nan
