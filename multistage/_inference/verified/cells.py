"""What was seen of each row, which is all that its verification may depend on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import sorted_codes
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.layout import LATENT, UNKNOWN, Node
from multistage._engine.rates import has_curve
from multistage._inference.survey import Units, in_few_clusters
from multistage._inference.verified.ratings import rating_summaries


class Variable(NamedTuple):
    """A column of the data, with its values numbered in order. A measurement may keep its own."""

    name: str
    codes: Array
    stage: int | None = None  # whose outcomes it is made from


@dataclass(frozen=True)
class VerificationCells:
    """The rows, merged where they are alike. Each array's last axis runs over the cells."""

    examples: Array  # the position in the data of one row of each
    counts: Array  # of observations; in long form, a subject's rows add up to one
    row_counts: Array  # the same, but with each rating counted as one
    subjects: Array | None  # in long form, alike for the cells that share their subjects
    weights: Array
    labels: Array
    outcomes: Array
    group: Array
    covariates: Array  # every formula's columns, the stages' trends, the log of a sampling weight
    stages: list[Variable]  # each one's level, or a measurement's side of its threshold
    by: list[Variable]
    factors: list[Variable]  # the others, and the strata
    ordered: list[Variable]  # numeric covariates, scores, and summaries of a subject's ratings
    tallies: list[Variable]  # with several stages, how many are positive
    units: Units
    df: int | None
    few_clusters: Array  # by group

    @property
    def verified(self) -> Array:
        return np.asarray(self.labels != UNKNOWN)

    def with_subjects(self, members: Array) -> Array:
        """The positions of some cells, and in long form those of their subjects' other ratings."""
        if self.subjects is None:
            return members
        return np.flatnonzero(np.isin(self.subjects, self.subjects[members]))


def read_cells(design: Design, by: list[str]) -> VerificationCells:
    equations = range(LATENT, len(design.layout.nodes))
    factors = {name for e in equations for name in design.factors(e)}
    factors.update(name for factor in design.chain.intercepts for name in factor)
    codes = {}
    for name in dict.fromkeys([*by, *design.covariates]):
        column = design.frame[name].iloc[design.used]
        codes[name] = sorted_codes(column, name) if name in (*by, *factors) else _in_order(column)
    if design.strata is not None:
        name = design.strata_name or "stratum"
        codes[name], factors = design.strata, factors | {name}
    sampled = design.weighting == "sampling"
    log_weights = np.log(design.weights) if sampled else np.zeros(len(design.used))
    first, cell_of = collapse([np.array([design.row_of, log_weights, *codes.values()])])
    row_of, group = design.row_of[first], design.grouping(by).codes
    rows = design.layout.without_levels(design.rows.take(row_of))
    others = [Variable(name, own[first]) for name, own in codes.items() if name not in by]
    stages = list(zip(design.chain.stage_names, design.layout.nodes, rows.outcomes, strict=True))
    trends = [trend for _, node, y in stages for trend in _trends(node, y)]
    scores = [
        Variable(name, _in_order(pd.Series(y)), stage)
        for stage, (name, node, y) in enumerate(stages)
        if has_curve(node)
    ]
    for stage in range(len(stages)) if design.subjects is not None else ():
        for name, values in rating_summaries(design, stage):
            scores.append(Variable(name, _in_order(pd.Series(values[row_of])), stage))
            trends.append(values[row_of])
    frequencies = np.ones(len(design.used)) if sampled else design.weights
    weights = design.weights * design.parts(group)
    units = Units.of(replace(design, weights=weights), cell_of)
    df = units.df
    if df is not None and design.clusters is not None:  # only those with labels inform a rate
        labelled = design.clusters[design.rows.labelled[design.row_of]]
        df = max(1, min(df, len(np.unique(labelled)) - 1))
    return VerificationCells(
        examples=design.used[first],
        counts=np.bincount(cell_of, frequencies * design.parts()),
        row_counts=np.bincount(cell_of, frequencies),
        subjects=None if design.subjects is None else design.rows.subject_of[row_of],
        weights=np.bincount(cell_of, weights),
        labels=rows.known,
        outcomes=rows.outcomes,
        group=group[first],
        covariates=np.nan_to_num(np.vstack([rows.x, *rows.z, *trends, log_weights[first]])),
        stages=[Variable(name, _levels(node, y), s) for s, (name, node, y) in enumerate(stages)],
        by=[Variable(name, codes[name][first]) for name in by],
        factors=[variable for variable in others if variable.name in factors],
        ordered=[variable for variable in others if variable.name not in factors] + scores,
        tallies=_tallies(design.layout.nodes, rows.outcomes),
        units=units,
        df=df,
        few_clusters=in_few_clusters(design, group),
    )


def _in_order(column: pd.Series[Any]) -> Array:
    """Numbers that sort as the column does, with missing values last. Floats need no sorting."""
    if column.dtype == np.float64:
        return np.where(column.isna(), np.inf, column)
    return sorted_codes(column, str(column.name))


def events(node: Node, y: Array) -> Array:
    """1 where a stage is positive, 0 where it is not, and NaN where it was not seen."""
    return np.where(np.isnan(y), np.nan, node.family.is_event(y, node.event) if node.event else 0)


def _levels(node: Node, y: Array) -> Array:
    """From 1, with 0 where the stage was not seen."""
    return np.nan_to_num(1 + (y if node.family.discrete else events(node, y))).astype(np.intp)


def _tallies(nodes: Sequence[Node], outcomes: Array) -> list[Variable]:
    """A rule such as "most stages are positive" spans too many patterns to show in each."""
    positives = [
        events(node, y) == 1 for node, y in zip(nodes, outcomes, strict=True) if node.event
    ]
    if len(positives) <= 2:
        return []
    return [Variable("the number of positive stages", np.sum(positives, axis=0))]


def _trends(node: Node, y: Array) -> list[Array]:
    """What an indicator of each level would be slow to learn: a slope, and a step at the event."""
    slope = [node.family.standardised(y)] if has_curve(node) else []
    return slope + ([events(node, y)] if node.family.levels > 2 else [])
