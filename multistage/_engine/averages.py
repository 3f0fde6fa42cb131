"""Averages over groups of rows: weighted sums in each class, and then some function of those."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, even_slices
from multistage._engine.layout import Layout, Rows
from multistage._engine.population import Part, Population
from multistage._engine.probabilities import (
    Distribution,
    available,
    class_probabilities,
    walk,
    widest,
)

PASS_NUMBERS = 100_000  # in one working array
_MOST_ADDITIVE_PARENTS, _MOST_ADDITIVE_PATTERNS = 3, 32  # beyond these, none are listed


class Reading(NamedTuple):
    """Which expectations to take under a stage's distribution."""

    event: tuple[float, ...] = ()  # its probability
    thresholds: tuple[float, ...] = ()  # that of reaching each
    responses: int = 0  # all that the family has, if any

    @property
    def size(self) -> int:
        return bool(self.event) + len(self.thresholds) + self.responses

    def read(self, found: Distribution) -> Array:
        """In that order, along a new first axis."""
        family, eta, extras = found
        parts = [family.event_probability(eta, extras, self.event)] if self.event else []
        parts += (
            [family.survival(eta, extras, np.array(self.thresholds))] if self.thresholds else []
        )
        parts += [family.expected(eta, extras)] if self.responses else []
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Sums(NamedTuple):
    """Of a stage in one class. The first pattern is the sum over the parents."""

    rows: Array  # their weight, by group
    plain: Array  # of the readings, as if all rows were in the class and pattern
    size: Array  # of the rows' chances of being in them, by vector, pattern and group
    joint: Array  # of the readings times those chances, by reading and then as `size`

    def mean(self, by_class: bool) -> Array:
        return self.joint / self.size if by_class else self.plain / self.rows


class Totals(NamedTuple):
    classes: Array  # by class, vector and group
    stages: dict[int, list[Sums]]

    def merged(self, other: Totals, merge: Callable[[Array, Array], Array]) -> Totals:
        return Totals(
            merge(self.classes, other.classes),
            {
                stage: [Sums(*map(merge, *pair)) for pair in zip(sums, others, strict=True)]
                for (stage, sums), others in zip(
                    self.stages.items(), other.stages.values(), strict=True
                )
            },
        )


def listed_patterns(layout: Layout, stage: int) -> int:
    """How many patterns of a stage's parents get averages of their own."""
    levels = [family.levels for family in layout.parent_families(stage)]
    many = len(levels) > _MOST_ADDITIVE_PARENTS or math.prod(levels) > _MOST_ADDITIVE_PATTERNS
    return 0 if not levels or (layout.nodes[stage].additive and many) else math.prod(levels)


@dataclass(frozen=True)
class Averages(ABC):
    """Maps coefficients to some quantities, by vector, group and quantity."""

    layout: Layout
    population: Population

    @abstractmethod
    def readings(self, theta: Array) -> Mapping[int, Reading]:
        """For each stage that is needed. They may suit their grid to `theta`."""

    @abstractmethod
    def combine(self, totals: Totals) -> Array:
        """By quantity, vector and group. Scaling all the weights must change nothing."""

    def patterns(self, stage: int) -> int:
        return 0

    def __call__(self, theta: Array) -> Array:
        readings, parts = self.readings(dual.value(theta)), self.population.parts
        width = self._width(theta, readings)
        each = max(max(len(part) * width, len(part.weights)) for part in parts)
        with np.errstate(invalid="ignore", divide="ignore"):
            batches = [
                self.combine(self._totals(theta[vectors], readings))
                for vectors in even_slices(len(theta), max(1, PASS_NUMBERS // each))
            ]
        return np.concatenate(batches, axis=1).swapaxes(0, 1).swapaxes(1, 2)

    def influence(self, theta: Array) -> Callable[[Rows, int], Array]:
        """How a group's quantities change with the weight of each of some rows in it."""
        readings = self.readings(theta[None])
        totals = self._totals(theta[None], readings)

        def of_part(part: Part, group: int) -> Array:
            def tangent(total: Array, each: Array) -> Array:
                slopes = {(0, len(part)): np.moveaxis(each, -1, 0)[..., None]}
                return cast(Array, dual.Dual(total[..., [group]], slopes))

            each = self._sums(theta[None], part, readings, np.multiply)
            with np.errstate(invalid="ignore", divide="ignore"):
                return dual.gradient(self.combine(totals.merged(each, tangent)), len(part))[:, 0, 0]

        def of_rows(rows: Rows, group: int) -> Array:
            parts = Part.each(rows).split(
                max(1, PASS_NUMBERS // self._width(theta[None], readings))
            )
            return np.hstack([of_part(part, group) for part in parts])

        return of_rows

    def _width(self, theta: Array, readings: Mapping[int, Reading]) -> int:
        sizes = {stage: reading.size for stage, reading in readings.items()}
        return widest(self.layout, dual.value(theta), sizes)

    def _totals(self, theta: Array, readings: Mapping[int, Reading]) -> Totals:
        if len(theta) > 1:
            return self._summed(theta, readings)
        key = type(self), self.layout, type(theta), dual.value(theta).tobytes(), *readings.items()
        return self.population.recent(key, lambda: self._summed(theta, readings))

    def _summed(self, theta: Array, readings: Mapping[int, Reading]) -> Totals:
        most, groups = max(1, PASS_NUMBERS // self._width(theta, readings)), self.population.groups
        totals = None
        for part in (piece for whole in self.population.parts for piece in whole.split(most)):
            sums = self._sums(theta, part, readings, partial(part.by_group, groups=groups))
            totals = sums if totals is None else totals.merged(sums, np.add)
        return cast(Totals, totals)

    def _sums(
        self,
        theta: Array,
        part: Part,
        readings: Mapping[int, Reading],
        total: Callable[[Array, Array], Array],
    ) -> Totals:
        layout, usable = self.layout, available(self.layout, part.z)
        masses = part.by_cell(class_probabilities(layout, theta, part.x))
        counts, stages = part.by_cell(np.ones(1)), dict[int, list[Sums]]()
        for latent in range(layout.classes):
            for stage, parents, found in walk(layout, theta, latent, part.z, readings):
                count, mass = counts, masses[latent][:, None]
                if not usable[stage].all():
                    count, mass = count * usable[stage], mass * usable[stage]
                reading = readings[stage].read(found)
                sums = _stage_sums(reading, parents, count, mass, total, self.patterns(stage))
                stages.setdefault(stage, []).append(sums)
        return Totals(total(masses, np.ones((1, 1, len(part)))), stages)


def _stage_sums(
    reading: Array,
    parents: Array,
    count: Array,
    mass: Array,
    total: Callable[[Array, Array], Array],
    patterns: int,
) -> Sums:
    summed = reading if reading.shape[2] == 1 else (reading * parents).sum(axis=2)[:, :, None]
    if patterns:
        given = reading * np.ones((patterns, 1)) if reading.shape[2] == 1 else reading
        summed = np.concatenate([summed, given], axis=2)
        mass = np.concatenate([mass, mass * parents], axis=1)
    ones = np.ones((1, 1, len(count)))
    plain, joint = total(summed, count[None, None, None]), total(summed, mass[None])
    return Sums(total(count, ones[0, 0]), plain, total(mass, ones), joint)
