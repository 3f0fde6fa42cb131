"""The effects of random intercepts, and their SDs and correlations, as labelled frames."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import Layout
from multistage._estimation.findings import Findings
from multistage._inference.intervals import Intervals
from multistage._inference.quantity import NUMBERS, Average
from multistage.errors import SpecificationError


@dataclass(frozen=True)
class Entries:
    """Numbers that are read off a vector of coefficients and effects, with no rows involved.

    It is as much of an `Average` as intervals from draws need, and only those serve such models.
    """

    key: str
    read: Callable[[Array], Array]
    probability: ClassVar[bool] = False
    compared: ClassVar[bool] = False
    per_row: ClassVar[bool] = True
    rows: ClassVar[int] = 1
    edges: ClassVar[None] = None

    def __call__(self, theta: Array) -> Array:
        return self.read(theta)


def _require_intercepts(design: Design, method: str) -> None:
    if not design.layout.effects:
        raise SpecificationError(
            f"{method}() needs a random intercept, and this model has none. Add one to a formula, "
            "as in 'judge ~ race + (1|officer)'."
        )


def _fitted_effects(layout: Layout) -> tuple[Array, Array]:
    """The places of those of the levels in the data, and the outcome's units for each."""
    places, units = [], []
    for own in layout.effects:
        node = layout.node(own.stage)
        places.append(
            np.r_[own.span].reshape(own.shape)[: node.groupings[own.number].levels].ravel()
        )
        units.append(np.full(len(places[-1]), node.family.unit))
    return np.concatenate(places), np.concatenate(units)


def effect_entries(design: Design) -> Average:
    _require_intercepts(design, "random_effects")
    layout, (places, units) = design.layout, _fitted_effects(design.layout)

    def read(theta: Array) -> Array:
        effects = theta[:, layout.size :]
        return effects[:, places] * units if effects.size else np.zeros((len(theta), len(places)))

    return cast(Average, Entries("effects", read))


def random_effects(
    design: Design, findings: Findings, modes: Array | None, intervals: Intervals, alpha: float
) -> pd.DataFrame:
    """`modes`, a vector with effects, gives the estimates of a fit."""
    layout, names, entries = design.layout, design.names, effect_entries(design)
    rows, lacking = [], []
    for own in layout.effects:
        levels = design.equations[own.stage].encoding.levels[own.number]
        responses = [None] if layout.node(own.stage).family.ordered else names.levels(own.stage)[1:]
        each = list(product(levels.labels, names.effect_classes(own), responses))
        rows += [(design.chain.formulas[own.stage].name, levels.name, *row) for row in each]
        undetermined = np.isin(findings.status[own.spreads], ["unidentified", "unobserved"])
        lacking += [undetermined.any()] * len(each)
    columns = intervals.quantities(entries, alpha)
    if modes is not None:
        columns["estimate"] = entries(modes[None])[0]
    table = _labelled(design, rows, ["equation", "factor", "group", "latent", "level"])
    if table["level"].isna().all():
        del table["level"]
    return table.assign(**{name: np.where(lacking, np.nan, columns[name]) for name in NUMBERS})


def spread_entries(design: Design) -> Average:
    _require_intercepts(design, "variance_components")
    values, spreads = design.coefficients.values, design.layout.spreads
    return cast(Average, Entries("spreads", lambda theta: values(theta)[:, spreads]))


def variance_components(
    design: Design, findings: Findings, intervals: Intervals, alpha: float
) -> pd.DataFrame:
    rows, names = [], design.names
    for own in design.layout.effects:
        start = design.chain.formulas[own.stage].name, names.factor(own)
        levels = design.layout.node(own.stage).groupings[own.number].levels
        rows += [(*start, levels, latent, "sd") for latent in names.effect_classes(own)]
        rows += [(*start, levels, None, "correlation")] * (len(own.classes) > 1)
    table = _labelled(design, rows, ["equation", "factor", "groups", "latent", "measure"])
    columns = intervals.quantities(spread_entries(design), alpha)
    status = findings.status[design.layout.spreads]
    boundary, is_sd = status == "boundary", (table["measure"] == "sd").to_numpy()
    zero = boundary & is_sd & (findings.theta[design.layout.spreads] < 0)
    varying = (
        pd.Series(is_sd & ~zero).groupby([table["equation"], table["factor"]]).transform("sum")
    )
    table = table.assign(**{name: columns[name] for name in NUMBERS}, boundary=boundary)
    table.loc[zero, ["estimate", "conf_low"]] = 0.0
    table.loc[boundary & is_sd & ~zero, ["estimate", "conf_high"]] = np.nan, np.inf
    table.loc[boundary, "std_error"] = np.nan
    links_nothing = boundary & ~is_sd & (varying < 2)  # a correlation needs two SDs above 0
    table.loc[((status != "") & ~boundary) | links_nothing, list(NUMBERS)] = np.nan
    return table


def _labelled(design: Design, rows: list[Any], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(np.array(rows, object), columns=columns)
    kinds = {"latent": design.terms["latent"].dtype, "level": object}
    return table.infer_objects().assign(
        **{c: table[c].astype(kinds[c]) for c in kinds if c in table}
    )
