"""The few numbers that describe each rater, read from a result's rates or responses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._design.raters import Raters, find_raters
from multistage._engine.arrays import Array
from multistage._engine.rates import MAIN_MEASURES
from multistage._engine.rates import measures as stage_measures
from multistage._messages import shown
from multistage._presentation import weightings
from multistage._presentation.intervals import method_note
from multistage._presentation.options import Style, as_list, check_text, chosen
from multistage._presentation.outcomes import family_of
from multistage._presentation.rate_cells import Value, read_values
from multistage._presentation.rate_tables import check_measures
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.wording import MEASURES, class_text, measure_name
from multistage.errors import SpecificationError

OF_STAGES = [name for name in MEASURES if name != "prevalence"]
_ERRORS = ("false_positive_rate", "false_negative_rate")


class Series(NamedTuple):
    """One measure of every rater."""

    measure: str
    latent: Any  # the class, for a response
    name: str
    sign: int  # of its part in a ranking
    values: list[Value | None]  # None for a stage that lacks the measure

    @property
    def limits(self) -> Array:
        """The estimates, the lower limits and the upper."""
        absent = (np.nan,) * 3
        each = [(v.estimate, v.conf_low, v.conf_high) if v else absent for v in self.values]
        return np.array(each).T


@dataclass(frozen=True)
class Accuracy:
    raters: Raters
    names: list[str]
    cases: Array
    series: list[Series]
    method: str  # the note on the intervals

    def scores(self) -> Array:
        """What ranks the raters, and the least and the most that its parts' intervals allow."""
        total, counted = np.zeros((3, len(self.names))), np.zeros(len(self.names), bool)
        for own in (own for own in self.series if own.sign):
            limits, present = own.limits, np.array([value is not None for value in own.values])
            limits = np.where(np.isnan(limits), limits[0], limits)
            total += np.where(present, limits if own.sign > 0 else -limits[[0, 2, 1]], 0)
            counted |= present
        return np.where(counted, total, np.nan)

    def extremes(self, count: int) -> tuple[list[int], list[int]]:
        """The most clearly high and low. By their estimates they would be those with few cases."""
        estimate, least, most = self.scores()
        ranked = np.flatnonzero(~np.isnan(estimate))
        count = min(count, len(ranked) // 2)
        high = ranked[np.argsort(-least[ranked], kind="stable")[:count]]
        rest = np.setdiff1d(ranked, high)
        return high.tolist(), rest[np.argsort(most[rest], kind="stable")[:count]].tolist()


def chosen_raters(design: Design, by: Any, stages: Any) -> Raters:
    """From the user's arguments."""
    design.require_classes("error rates")
    every = design.chain.stage_names
    names = every if stages is None else chosen("stages", stages, every)
    if by is None:
        return find_raters(design, None, names)
    if len(columns := as_list(by)) > 1:
        raise SpecificationError(
            f"by={shown(by)} has several columns. Name the raters' one, or use rate_table()."
        )
    if not columns:
        return Raters(None, names)
    return find_raters(design, check_text("by", columns[0]), names)


def usual_measures(design: Design, stages: Sequence[str]) -> list[str]:
    """None, if the stages are to be described by their responses."""
    numbers = map(design.chain.stage_names.index, stages)
    present = {name for stage in numbers for name in stage_measures(design.layout, stage)}
    return [name for name in MAIN_MEASURES if name in present]


def read_accuracy(
    fit: ReportInputs,
    raters: Raters,
    measures: Sequence[str],
    style: Style,
    weighting: str,
    interval: str,
) -> Accuracy:
    """Without `measures`, it has a response for each class."""
    design, (column, stages) = fit.design, raters
    options: dict[str, Any] = {"weighting": weighting, "alpha": style.alpha, "interval": interval}
    raters.check_distinct(design)
    for measure in measures:
        check_measures(design, stages, [measure])
    if measures:
        frame = fit.rates(column, **options)
    else:
        frame = fit.responses(column, only=stages, **options)
    if column is None:
        names = [style.name(stage) for stage in stages]
        place = pd.Index(stages).get_indexer(pd.Index(frame["stage"]))
    else:
        keys = design.grouping(column).keys[column].tolist()
        names = [_name(style, column, key) for key in keys]
        place = np.arange(len(frame)) // (len(frame) // len(keys))
    wanted = frame["stage"].isin(stages) & (frame.get("given", "") == "")
    reader = _Reader(design, stages, style, frame[wanted], place[wanted], len(names))
    series = reader.rates(measures) if measures else reader.responses()
    return Accuracy(raters, names, raters.cases(design), series, method_note(frame))


def weighting_shifts(fit: ReportInputs, accuracy: Accuracy) -> list[Array]:
    """How far the other weighting would move these rates."""
    (column, stages), design = accuracy.raters, fit.design
    if not averaged_over(design, accuracy.raters) or accuracy.series[0].latent is not None:
        return []
    measures = [own.measure for own in accuracy.series]
    return [
        shift
        for rate, shift in weightings.shifts(fit, column).items()
        if rate.stage in stages and rate.measure in measures and not rate.given
    ]


def averaged_over(design: Design, raters: Raters) -> list[str]:
    """The covariates and earlier stages that also move a rater's numbers."""
    chain, names = design.chain, []
    for stage in map(chain.stage_names.index, raters.stages):
        names += [*design.variables(stage), *(chain.stage_names[p] for p in chain.parents[stage])]
    return [name for name in dict.fromkeys(names) if name != raters.column]


def is_shrunken(design: Design, raters: Raters) -> bool:
    """Whether the raters are the levels of a random intercept."""
    formula = design.chain.formulas[design.chain.stage_names.index(raters.stages[0])]
    return raters.column in formula.grouping_columns


def _name(style: Style, column: str, key: Any) -> str:
    """The caption names the column, so a number stands alone."""
    return style.group([column], [key]).removeprefix(f"{style.name(column)}=" * (key != str(key)))


@dataclass(frozen=True)
class _Reader:
    design: Design
    stages: Sequence[str]
    style: Style
    frame: pd.DataFrame
    place: Array  # each row's rater
    count: int

    def rates(self, measures: Sequence[str]) -> list[Series]:
        series = []
        for measure in measures:
            name = measure_name(self.style, measure)
            # Beside other measures the AUC takes no part, since only some stages may have one.
            sign = -1 if measure in _ERRORS else int(measure != "auc" or len(measures) == 1)
            values = self._values(self.frame["measure"] == measure)
            series.append(Series(measure, None, name, sign, values))
        return series

    def responses(self) -> list[Series]:
        """In each class: the chance of the event or of the class's usual level, or the mean."""
        frame, classes, series = self.frame, self.design.chain.class_names, []
        binary = frame["stage"].isin([s for s in self.stages if family_of(self.design, s).yes_no])
        levelled = (frame["measure"] == "probability") & ~binary
        for latent in classes:
            inside = frame["latent"] == latent
            # The classes are in order, so a rater tells them apart by the gap between the ends.
            end = 1 if latent == classes[-1] else -1 if latent == classes[0] else 0
            found = [
                ("probability", 1, end, binary & (frame["level"] == 1)),
                ("mean", None, end, frame["measure"] == "mean"),
            ]
            if levelled.any():
                totals = frame[inside & levelled].groupby("level", sort=False)["estimate"].sum()
                level = totals.index.tolist()[totals.argmax()]
                found.append(("probability", level, 1, levelled & (frame["level"] == level)))
            series += [
                Series(measure, latent, self._response(level), sign, self._values(rows & inside))
                for measure, level, sign, rows in found
                if rows.any()
            ]
        return series

    def _response(self, level: Any) -> str:
        if level is None:
            return "Mean"
        stage = f"{self.style.name(self.stages[0])}=" * (len(self.stages) == 1)
        return f"P({stage}{self.style.value(level)})"

    def _values(self, rows: pd.Series[bool]) -> list[Value | None]:
        found = dict(zip(self.place[rows].tolist(), read_values(self.frame[rows]), strict=True))
        return [found.get(rater) for rater in range(self.count)]


def class_heading(design: Design, style: Style, series: Series) -> str:
    """Whose response it is; nothing for a rate."""
    return "" if series.latent is None else class_text(style, design.chain.name, series.latent)
