"""What was seen of each row, which is all that its verification may depend on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multistage._design.columns import sorted_codes
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.layout import LATENT, MISSING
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
    covariates: Array  # the columns of every formula, and the log of a sampling weight
    stages: list[Variable]
    by: list[Variable]
    factors: list[Variable]  # the others, and the strata
    ordered: list[Variable]
    units: Units
    df: int | None

    @property
    def verified(self) -> Array:
        return np.asarray(self.labels != MISSING)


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
    df = units.df
    if df is not None and design.clusters is not None:  # only those with labels inform a rate
        labelled = design.clusters[design.rows.known[design.row_of] != MISSING]
        df = max(1, min(df, len(np.unique(labelled)) - 1))
    return Cells(
        examples=design.used[first],
        counts=np.bincount(cell_of, None if sampled else design.weights).astype(float),
        weights=np.bincount(cell_of, design.weights),
        labels=rows.known,
        outcomes=rows.outcomes,
        group=design.grouping(by).codes[first],
        covariates=np.nan_to_num(np.vstack([rows.x, *rows.z, log_weights[first]])),
        stages=list(map(Variable, design.chain.stage_names, rows.outcomes - MISSING)),
        by=[Variable(name, codes[name][first]) for name in by],
        factors=[variable for variable in others if variable.name in factors],
        ordered=[variable for variable in others if variable.name not in factors],
        units=units,
        df=df,
    )
