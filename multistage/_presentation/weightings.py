"""The two ways to average an error rate: their words, and how far apart they are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._inference.quantities.rates import rate_function
from multistage._inference.quantity import estimable
from multistage._messages import quietly
from multistage._presentation import outcomes
from multistage._presentation.grid import joined
from multistage._presentation.options import Style
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.wording import MEASURES, parents_of
from multistage._tolerances import NEGLIGIBLE
from multistage.errors import AssumptionWarning

NOTICEABLE = 0.02  # a difference between the weightings that a reader is shown
OTHER = {"rows": "class", "class": "rows"}
ADJECTIVES = {"rows": "row-weighted", "class": "class-weighted"}
AVERAGING = {
    "rows": "Error rates average each row's probability.",
    "class": "Error rates weight each row by its probability of the true class.",
}
_AMONG = {"rows": "each row's chance, averaged over all", "class": "the share of the true class"}


class RateName(NamedTuple):
    stage: str
    given: str
    measure: str
    latent: Any = None  # whose prevalence it is, unless there are two classes

    @classmethod
    def each(cls, table: Any) -> list[RateName]:
        """One for each row of a frame, or of a dict of columns."""
        columns = (table[name].tolist() for name in cls._fields if name in table)
        return list(map(cls, *columns))

    @property
    def is_error_rate(self) -> bool:
        """The others are the same under either weighting."""
        return MEASURES[self.measure].among == "latent"


def shifts(
    estimates: ReportInputs, by: Any, at: Mapping[str, Any] | None = None
) -> dict[RateName, Array]:
    """Each rate weighted by class, less that weighted by row: a value for each group.

    These are point values, so they need no intervals. It is NaN where only one has an estimate.
    """
    if estimates.imputations:
        each = [shifts(one, by, at) for one in estimates.imputations]
        return {rate: np.mean([one[rate] for one in each], axis=0) for rate in each[0]}
    with quietly(AssumptionWarning):  # the rates themselves say what a formula lacks
        functions = [rate_function(estimates.design, by, weighting, at) for weighting in OTHER]
    by_row, by_class = (
        estimable(estimates.findings, f, estimates.theta[None])[0] for f in functions
    )
    function = functions[0]
    shift = np.where(np.isnan(by_row) & np.isnan(by_class), 0, by_class - by_row)
    by_group = shift.reshape(len(function.keys), -1)
    return dict(zip(RateName.each(function.labels(np.zeros(1, int))), by_group.T, strict=True))


def differ(shift: Array) -> bool:
    return bool((np.abs(shift) > NOTICEABLE).any())


def coincide(shift: Array) -> bool:
    return bool((np.abs(shift) < NEGLIGIBLE).all())


def plot_caption(weighting: str, shown: Iterable[Array]) -> str:
    """Lines for an axis's label, where the weighting matters to the rates shown."""
    shift = np.hstack([0, *shown])
    if coincide(shift):
        return ""
    caption = f"\n{ADJECTIVES[weighting].capitalize()}: {_AMONG[weighting]}"
    if differ(shift):
        other = ADJECTIVES[OTHER[weighting]].capitalize()
        caption += f"\n{other} rates differ by up to {np.nanmax(np.abs(shift)):.2f}"
    return caption


def gloss(rate: RateName, design: Design, style: Style, as_counted: bool) -> str:
    """Who is counted, and out of whom. Unless `as_counted`, it is a standardised rate."""
    _, among, condition, event = MEASURES[rate.measure]
    if rate.latent is not None:
        return ""
    latent = style.classes(design.chain.name, design.chain.class_names)
    if not among:
        return f"share that truly has {latent[event]}"
    parents = style.given(parents_of(design, rate.given))
    if condition is None:
        word = "with" if as_counted else "if"
        higher = f"higher {style.name(rate.stage)} {word} {latent[1]} than {word} {latent[0]}"
        return joined(f"chance of {higher}", parents, by=", where ")
    if rate.is_error_rate:
        whom, what = latent[condition], outcomes.event(design, rate.stage, style, bool(event))
    else:
        whom, what = outcomes.event(design, rate.stage, style, bool(condition)), latent[event]
    opening = "of those with" if as_counted or not rate.is_error_rate else "if all had"
    return f"{opening} {joined(whom, parents, by=' and ')}, share with {what}"
