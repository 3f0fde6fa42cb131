"""Prevalence and each stage's accuracy, in groups of rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from multistage._engine import curves, dual
from multistage._engine.arrays import Array
from multistage._engine.averages import Averages, Reading, Sums, Totals, listed_patterns
from multistage._engine.layout import LATENT, Layout, Node, Rows
from multistage._engine.population import Population
from multistage._engine.probabilities import carried_stages

EVENT_MEASURES = (
    "sensitivity",
    "specificity",
    "false_positive_rate",
    "false_negative_rate",
    "ppv",
    "npv",
)
MAIN_MEASURES = ("prevalence", "sensitivity", "false_positive_rate", "auc")  # the rest follow


class Rate(NamedTuple):
    stage: int
    pattern: int | None  # None: summed over the parents
    measure: str
    latent: int | None = None  # whose prevalence it is, unless there are two classes


def has_curve(node: Node) -> bool:
    return node.family.ordered and not node.family.yes_no


def measures(layout: Layout, stage: int) -> tuple[str, ...]:
    """Each sets one class against one other, so only a model of two classes has any."""
    node = layout.nodes[stage]
    return (EVENT_MEASURES * bool(node.event) + ("auc",) * has_curve(node)) * (layout.classes == 2)


@lru_cache(maxsize=16)
def rate_index(layout: Layout) -> list[Rate]:
    classes = [None] if layout.classes == 2 else range(layout.classes)
    index = [Rate(LATENT, None, "prevalence", latent) for latent in classes]
    for stage in range(len(layout.nodes)):
        for pattern in [None, *range(listed_patterns(layout, stage))]:
            index += [Rate(stage, pattern, measure) for measure in measures(layout, stage)]
    return index


@dataclass(frozen=True)
class Rates(Averages):
    """Those of `rate_index`. With `only`, the other stages' are NaN."""

    by_class: bool = False
    only: Collection[int] | None = None

    def patterns(self, stage: int) -> int:
        return listed_patterns(self.layout, stage)

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        return {
            stage: _reading(self, theta, stage, bool(node.event), has_curve(node))
            for stage, node in enumerate(self.layout.nodes)
            if stage in carried_stages(self.layout)
            and measures(self.layout, stage)
            and stage in (self.only or [stage])
        }

    def combine(self, totals: Totals) -> Array:
        rates = [totals.classes[int(self.layout.classes == 2) :] / totals.classes.sum(axis=0)]
        shape = rates[0].shape[1:]
        for stage, node in enumerate(self.layout.nodes):
            if stage in totals.stages:
                table = np.stack(self._measures(node, *totals.stages[stage]))
                rates.append(table.swapaxes(1, 2).swapaxes(0, 1).reshape(-1, *shape))
            else:
                count = len(measures(self.layout, stage)) * (1 + self.patterns(stage))
                rates.append(np.full((count, *shape), np.nan))
        return clipped(np.concatenate(rates))

    def _measures(self, node: Node, zero: Sums, one: Sums) -> list[Array]:
        hits, false = one.mean(self.by_class), zero.mean(self.by_class)
        rates, first = [], int(bool(node.event))
        if node.event:
            caught, cleared = one.joint[0], zero.size - zero.joint[0]
            rates += [hits[0], 1 - false[0], false[0], 1 - hits[0]]
            rates += [caught / (caught + zero.joint[0]), cleared / (cleared + one.size - caught)]
        if has_curve(node):
            rates.append(curves.area(node.family, hits[first:], false[first:]))
        return rates


@dataclass(frozen=True)
class Youden(Averages):
    """Youden's J of some stages: sensitivity less the false positive rate, or 2 AUC - 1.

    Levels that have neither an order nor an event are taken in the order listed.
    """

    stages: Collection[int]

    @classmethod
    def of(cls, layout: Layout, rows: Rows, stages: Collection[int]) -> Youden:
        # Without the covariates that play no part, many more rows merge.
        z = tuple(matrix if s <= max(stages) else matrix[:0] for s, matrix in enumerate(rows.z))
        return cls(layout, Population.of(replace(rows, x=np.zeros_like(rows.x), z=z)), stages)

    def _by_event(self, stage: int) -> bool:
        return bool(self.layout.nodes[stage].event) and not has_curve(self.layout.nodes[stage])

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        return {
            stage: _reading(self, theta, stage, self._by_event(stage), not self._by_event(stage))
            for stage in self.stages
            if stage in carried_stages(self.layout)
        }

    def combine(self, totals: Totals) -> Array:
        values = np.full((len(self.stages), *totals.classes.shape[1:]), np.nan)
        for value, stage in zip(values, self.stages, strict=True):
            if stage in totals.stages:
                false, hits = (sums.mean(by_class=False)[:, :, 0] for sums in totals.stages[stage])
                family = self.layout.nodes[stage].family
                area = (1 + hits[0] - false[0]) / 2
                value[:] = 2 * (area if self._by_event(stage) else curves.area(family, hits, false))
        return values - 1


def youden(layout: Layout, theta: Array, rows: Rows, stages: Collection[int]) -> Array:
    """By vector and stage."""
    return Youden.of(layout, rows, stages)(theta)[:, 0]


def clipped(probabilities: Array) -> Array:
    """Undo what rounding has put outside 0 and 1."""
    return dual.chain(probabilities, np.clip(dual.value(probabilities), 0, 1), lambda: 1)


def _reading(averages: Averages, theta: Array, stage: int, event: bool, curve: bool) -> Reading:
    layout = averages.layout
    knots = curves.thresholds(layout, theta, averages.population, stage).tolist() if curve else ()
    return Reading(layout.nodes[stage].event * event, tuple(knots))
