"""How a stage responds in each class: its levels' probabilities, its moments, its ROC curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from multistage._engine.arrays import Array, even_slices
from multistage._engine.averages import PASS_NUMBERS, Averages, Reading, Totals
from multistage._engine.families.base import Continuous, Discrete, Family
from multistage._engine.layout import Layout, Rows
from multistage._engine.probabilities import (
    Distribution,
    available,
    carried_stages,
    class_probabilities,
    most_states,
    walk,
)
from multistage._engine.rates import clipped


def response_count(family: Family) -> int:
    """One for each level, or else the mean and the SD."""
    return family.levels or 2


def expected_response(found: Distribution) -> Array:
    """Each level's probability, or the first two moments of the standardised outcome."""
    family, eta, extras = found
    if isinstance(family, Discrete):
        return family.probabilities(eta, extras)
    mean, sd = cast(Continuous, family).moments(eta, extras)
    mean, sd = family.standardised(mean), sd / family.scale
    return np.stack([mean, mean * mean + sd * sd])


@dataclass(frozen=True)
class Responses(Averages):
    """By stage, class as listed, and response. An SD includes what the covariates explain."""

    by_class: bool
    stages: Sequence[int]

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        return {
            stage: Reading(response_count(self.layout.nodes[stage].family), expected_response)
            for stage in self.stages
            if stage in carried_stages(self.layout)
        }

    def combine(self, totals: Totals) -> Array:
        parts = []
        for stage in self.stages:
            family = self.layout.nodes[stage].family
            for latent in self.layout.listed_classes:
                if stage not in totals.stages:
                    parts.append(
                        np.full((response_count(family), *totals.classes.shape[1:]), np.nan)
                    )
                    continue
                means = totals.stages[stage][latent].mean(self.by_class)[:, :, 0]
                parts.append(clipped(means) if family.discrete else _in_units(family, means))
        return np.concatenate(parts)


def _in_units(family: Family, moments: Array) -> Array:
    mean, square = moments[0], moments[1]
    return np.stack(
        [family.centre + family.scale * mean, family.scale * np.sqrt(square - mean * mean)]
    )


@dataclass(frozen=True)
class Curve(Averages):
    """The share of class 1 that reaches each threshold, and then that of class 0."""

    by_class: bool
    stage: int
    thresholds: Array

    def readings(self, theta: Array) -> Mapping[int, Reading]:
        return {self.stage: Reading(len(self.thresholds), partial(_survival, self.thresholds))}

    def combine(self, totals: Totals) -> Array:
        sums = totals.stages[self.stage][::-1]
        return clipped(np.concatenate([each.mean(self.by_class)[:, :, 0] for each in sums]))


def _survival(thresholds: Array, found: Distribution) -> Array:
    return found.family.survival(found.eta, found.extras, thresholds)


def row_responses(layout: Layout, theta: Array, rows: Rows, stage: int) -> Array:
    """`expected_response` from the covariates alone, by vector, response and row."""
    count = response_count(layout.nodes[stage].family)
    out, most = (
        np.zeros((count, len(theta), len(rows))),
        PASS_NUMBERS // (count * most_states(layout)),
    )
    for span in even_slices(len(rows), max(most, 1)):
        part = rows.take(span)
        for vectors in even_slices(len(theta), max(most // len(part), 1)):
            for latent, share in enumerate(class_probabilities(layout, theta[vectors], part.x)):
                for _, parents, found in walk(layout, theta[vectors], latent, part.z, [stage]):
                    out[:, vectors, span] += share * (expected_response(found) * parents).sum(
                        axis=2
                    )
    known = available(layout, rows.z)[stage] & (stage in carried_stages(layout))
    return np.where(known, out.swapaxes(0, 1), np.nan)
