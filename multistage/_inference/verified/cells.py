"""What was seen of each row, which is all that its verification may depend on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import sorted_codes
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.layout import LATENT, UNKNOWN, Node
from multistage._engine.rates import has_curve
from multistage._inference.survey import Units


class Variable(NamedTuple):
    """A column of the data, with its values numbered in order."""

    name: str
    codes: Array


@dataclass(frozen=True)
class Cells:
    """The rows, merged where they are alike. Each array's last axis runs over the cells."""

    examples: Array  # the position in the data of one row of each
    counts: Array  # of observations
    weights: Array
    labels: Array
    outcomes: Array
    group: Array
    covariates: Array  # every formula's columns, the stages' trends, the log of a sampling weight
    stages: list[Variable]  # each one's level, or a measurement's side of its threshold
    by: list[Variable]
    factors: list[Variable]  # the others, and the strata
    ordered: list[Variable]  # the numeric covariates, and the stages that are scores
    units: Units
    df: int | None

    @property
    def verified(self) -> Array:
        return np.asarray(self.labels != UNKNOWN)


def read_cells(design: Design, by: list[str]) -> Cells:
    equations = range(LATENT, len(design.layout.nodes))
    names = dict.fromkeys([*by, *design.covariates])
    codes = {name: sorted_codes(design.frame[name].iloc[design.used], name) for name in names}
    factors = {name for e in equations for name in design.factors(e)}
    if design.strata is not None:
        name = design.strata_name or "stratum"
        codes[name], factors = design.strata, factors | {name}
    sampled = design.weighting == "sampling"
    log_weights = np.log(design.weights) if sampled else np.zeros(len(design.used))
    first, cell_of = collapse([np.array([design.row_of, log_weights, *codes.values()])])
    rows, units = design.rows.take(design.row_of[first]), Units.of(design, cell_of)
    others = [Variable(name, own[first]) for name, own in codes.items() if name not in by]
    stages = list(zip(design.chain.stage_names, design.layout.nodes, rows.outcomes, strict=True))
    trends = [trend for _, node, y in stages for trend in _trends(node, y)]
    scores = [
        Variable(name, sorted_codes(pd.Series(y), name))
        for name, node, y in stages
        if has_curve(node)
    ]
    df = units.df
    if df is not None and design.clusters is not None:  # only those with labels inform a rate
        labelled = design.clusters[design.rows.labelled[design.row_of]]
        df = max(1, min(df, len(np.unique(labelled)) - 1))
    return Cells(
        examples=design.used[first],
        counts=np.bincount(cell_of, None if sampled else design.weights).astype(float),
        weights=np.bincount(cell_of, design.weights),
        labels=rows.known,
        outcomes=rows.outcomes,
        group=design.grouping(by).codes[first],
        covariates=np.nan_to_num(np.vstack([rows.x, *rows.z, *trends, log_weights[first]])),
        stages=[Variable(name, _levels(node, y)) for name, node, y in stages],
        by=[Variable(name, codes[name][first]) for name in by],
        factors=[variable for variable in others if variable.name in factors],
        ordered=[variable for variable in others if variable.name not in factors] + scores,
        units=units,
        df=df,
    )


def events(node: Node, y: Array) -> Array:
    """1 where a stage is positive, 0 where it is not, and NaN where it was not seen."""
    return np.where(np.isnan(y), np.nan, node.family.is_event(y, node.event) if node.event else 0)


def _levels(node: Node, y: Array) -> Array:
    """From 1, with 0 where the stage was not seen."""
    return np.nan_to_num(1 + (y if node.family.discrete else events(node, y))).astype(np.intp)


def _trends(node: Node, y: Array) -> list[Array]:
    """What an indicator of each level would be slow to learn: a slope, and a step at the event."""
    slope = [node.family.standardised(y)] if has_curve(node) else []
    return slope + ([events(node, y)] if node.family.levels > 2 else [])
