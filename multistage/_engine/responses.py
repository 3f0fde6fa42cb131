"""How a stage responds in each class: its levels' probabilities, its moments, its ROC curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.arrays import Array, even_slices, mix
from multistage._engine.averages import PASS_NUMBERS, Averages, Reading, Totals
from multistage._engine.families.base import Family
from multistage._engine.layout import Layout, Node, Rows
from multistage._engine.population import Population
from multistage._engine.probabilities import (
    available,
    carried_stages,
    class_probabilities,
    walk,
    widest,
)
from multistage._engine.rates import clipped, has_curve


@dataclass(frozen=True)
class Responses(Averages):
    """By stage, class as listed, and response. An SD includes what the covariates explain.

    Means and SDs are standardised, so that no tolerance depends on a measurement's units.
    """

    by_class: bool
    stages: Sequence[int]
    like: Layout | None = None  # standardised as there, so that imputations can be averaged

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        return {
            stage: Reading(responses=self.layout.nodes[stage].family.responses)
            for stage in self.stages
            if stage in carried_stages(self.layout)
        }

    def combine(self, totals: Totals) -> Array:
        parts = []
        for stage in self.stages:
            family, like = (
                own.nodes[stage].family for own in (self.layout, self.like or self.layout)
            )
            for latent in self.layout.listed_classes:
                if stage not in totals.stages:
                    parts.append(np.full((family.responses, *totals.classes.shape[1:]), np.nan))
                    continue
                means = totals.stages[stage][latent].mean(self.by_class)[:, :, 0]
                parts.append(
                    clipped(means) if family.discrete else _mean_and_sd(means, family, like)
                )
        return np.concatenate(parts)


def _mean_and_sd(moments: Array, family: Family, like: Family) -> Array:
    mean, square = moments[0], moments[1]
    shift, stretch = (family.centre - like.centre) / like.scale, family.scale / like.scale
    return np.stack([shift + stretch * mean, stretch * np.sqrt(square - mean * mean)])


@dataclass(frozen=True)
class MeanResponses(Averages):
    """By stage and class, over all rows: a mean, a mean level from 0, or the chance of an event.

    So that stages can be averaged, levels count as shares of their range, and a measurement in
    SDs. Levels that have neither an order nor an event are taken in the order listed.
    """

    @classmethod
    def of(cls, layout: Layout, rows: Rows) -> MeanResponses:
        return cls(layout, Population.of(replace(rows, x=np.zeros_like(rows.x))))

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        nodes = self.layout.nodes
        return {
            s: Reading(responses=nodes[s].family.responses) for s in carried_stages(self.layout)
        }

    def combine(self, totals: Totals) -> Array:
        parts = []
        for stage, node in enumerate(self.layout.nodes):
            if stage not in totals.stages:
                parts.append(np.full(totals.classes.shape, np.nan))
                continue
            for sums in totals.stages[stage]:
                scoring = _scoring(node)[None]
                parts.append(mix(scoring / scoring.max(), sums.mean(by_class=False)[:, :, 0]))
        return np.concatenate(parts)

    def scores(self, theta: Array) -> Array:
        """By vector, stage and class."""
        return self(theta).reshape(len(theta), len(self.layout.nodes), -1)

    def in_units(self, scores: Array) -> Array:
        nodes = self.layout.nodes
        centres = np.array([[node.family.centre] for node in nodes])
        return centres + scores * [[node.family.scale * _scoring(node).max()] for node in nodes]


def _scoring(node: Node) -> Array:
    """What each of a family's responses adds to the mean."""
    if not node.family.discrete:
        return np.array([1.0, 0.0])
    levels = np.arange(1.0 * node.family.levels)
    by_event = node.event and not has_curve(node)
    return 1.0 * node.family.is_event(levels, node.event) if by_event else levels


@dataclass(frozen=True)
class Curve(Averages):
    """The share of class 1 that reaches each threshold, and then that of class 0."""

    by_class: bool
    stage: int
    thresholds: Array

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        finite = tuple(np.clip(self.thresholds, -1e100, 1e100).tolist())  # infinity has no slope
        return {self.stage: Reading(thresholds=finite)}

    def combine(self, totals: Totals) -> Array:
        sums = totals.stages[self.stage][::-1]
        return clipped(np.concatenate([each.mean(self.by_class)[:, :, 0] for each in sums]))


def expected_responses(layout: Layout, theta: Array, rows: Rows, stage: int) -> Array:
    """By response, vector and row, in one pass that `dual` can follow."""
    shares, total = class_probabilities(layout, theta, rows.x), np.zeros((1, 1, 1))
    for latent in range(layout.classes):
        for _, parents, found in walk(layout, theta, latent, rows.z, [stage]):
            expected = found.family.expected(found.eta, found.extras)
            total = total + shares[latent] * (expected * parents).sum(axis=2)
    return total


def row_responses(layout: Layout, theta: Array, rows: Rows, stage: int) -> Array:
    """`Family.expected` from the covariates alone, by vector, response and row."""
    count = layout.nodes[stage].family.responses
    out, most = (
        np.zeros((count, len(theta), len(rows))),
        PASS_NUMBERS // widest(layout, theta, {stage: count}),
    )
    for span in even_slices(len(rows), max(most, 1)):
        part = rows.take(span)
        for vectors in even_slices(len(theta), max(most // len(part), 1)):
            out[:, vectors, span] = expected_responses(layout, theta[vectors], part, stage)
    known = available(layout, rows.z)[stage] & (stage in carried_stages(layout))
    return np.where(known, out.swapaxes(0, 1), np.nan)
