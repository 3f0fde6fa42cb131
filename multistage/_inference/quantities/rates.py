"""Rates by group and their disparities, as labelled frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.rates import Rate, Rates, rate_index
from multistage._inference.caveats import CAVEAT
from multistage._inference.intervals import Intervals
from multistage._inference.quantities.empty_cells import Among
from multistage._inference.quantities.groups import GroupAverage, Groups, group_caveat, is_by_class
from multistage._inference.quantities.rate_edges import RateEdges
from multistage._inference.quantity import NUMBERS, POOLED, Columns
from multistage._messages import listed, shown, warn
from multistage.errors import AssumptionWarning, SpecificationError

_TESTS = ("p_value", "prob_positive")
_CLASSES = {  # that each rate is a share of
    "sensitivity": (1,),
    "false_negative_rate": (1,),
    "specificity": (0,),
    "false_positive_rate": (0,),
    "auc": (0, 1),
}


@dataclass(frozen=True)
class RateFunction(GroupAverage):
    @property
    def edges(self) -> RateEdges | None:
        return RateEdges(self.within) if self.within.design.layout.classes == 2 else None


def rate_function(
    design: Design, by: Any, weighting: str, at: Mapping[str, Any] | None = None
) -> RateFunction:
    design.require_classes("error rates")
    by_class, groups = is_by_class(weighting), Groups.of(design, by, at)
    index = rate_index(design.layout)
    kinds: dict[str, Any] = {
        "stage": [design.chain.formulas[rate.stage].name for rate in index],
        "given": [design.names.given(rate.stage, rate.pattern) for rate in index],
    }
    if design.layout.classes != 2:
        kinds["latent"] = design.names.classes([rate.latent for rate in index])
    kinds["measure"] = [rate.measure for rate in index]
    groups.check_names((*kinds, *NUMBERS))
    cells = [_among(rate, by_class) for rate in index]
    return RateFunction(groups, partial(Rates, by_class=by_class), kinds, weighting, cells)


def _among(rate: Rate, by_class: bool) -> Among:
    """Those whom a rate describes."""
    if rate.measure == "prevalence":
        return Among()
    if rate.measure in ("ppv", "npv"):
        return Among((), rate.stage, rate.pattern, positive=rate.measure == "ppv")
    return Among(_CLASSES[rate.measure], rate.stage, rate.pattern, standardised=not by_class)


def rates(function: RateFunction, intervals: Intervals, alpha: float) -> pd.DataFrame:
    return pd.DataFrame(function.labels() | intervals.quantities(function, alpha))


def disparities(
    function: RateFunction, intervals: Intervals, alpha: float, reference: Any
) -> pd.DataFrame:
    keys = function.keys
    if len(keys) < 2:
        raise SpecificationError(
            f"Disparities need at least two groups, and by={list(keys.columns)} gives one. Name a "
            "column that varies in the rows used."
        )
    design, by = function.within.design, list(keys.columns)
    # A stage without covariates gets no test of its errors, so only the others can mislead.
    formulas = [set(design.variables(stage)) for stage in range(len(design.layout.nodes))]
    if set(by) <= set(design.covariates) and any(v and not v >= set(by) for v in formulas):
        warn(str(group_caveat(design, by)), AssumptionWarning)
    return contrasts(function, intervals, alpha, reference)


def contrasts(
    function: GroupAverage, intervals: Intervals, alpha: float, reference: Any
) -> pd.DataFrame:
    """Each group's quantities against the reference group's."""
    function.within.check_names(("reference", "contrast", *_TESTS))
    keys = function.keys
    levels = list(keys.itertuples(index=False, name=None))
    base = reference_group(levels, list(keys.columns), reference)
    others = np.delete(np.arange(len(keys)), base)
    count = function.count
    first = (others[:, None] * count + np.arange(count)).ravel()
    difference, ratio = intervals.contrasts(function, first, base * count + first % count, alpha)
    labels = function.labels(others, repeats=2)
    columns: Columns = {name: labels.pop(name) for name in keys.columns}
    columns["reference"] = np.full(2 * len(first), ", ".join(map(str, levels[base])))
    columns |= labels | {"contrast": np.tile(["difference", "ratio"], len(first))}
    for name in filter(difference.__contains__, (*NUMBERS, *_TESTS, *POOLED, CAVEAT)):
        columns[name] = np.column_stack([difference[name], ratio[name]]).ravel()
    return pd.DataFrame(columns)


def reference_group(levels: list[tuple[Any, ...]], names: list[str], reference: Any) -> int:
    if reference is None:
        return 0
    wanted = tuple(reference) if isinstance(reference, tuple | list) else (reference,)
    for position, level in enumerate(levels):
        if not pd.isna(list(level)).any() and level == wanted:
            return position
    choices = [level[0] if len(level) == 1 else level for level in levels]
    raise SpecificationError(
        f"reference={shown(reference)} is not a group of {listed(names)}. Choose from "
        f"{listed(choices, 12)}."
    )
