"""The likelihood given the effects, for many vectors at once.

A unit is a row, or in long form a subject. Given the effects, units are independent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, even_slices, mix
from multistage._engine.collapse import collapse
from multistage._engine.families.base import Density, Family
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.likelihood import VALUE
from multistage._engine.states import States, fill_parents
from multistage._engine.terms import class_design, class_places, constant_terms

_PASS_NUMBERS = 200_000  # states times vectors


@dataclass(frozen=True)
class Cells:
    """An equation's distinct cases. Arrays over them run over (vector, class, cell)."""

    family: Family
    classes: slice
    index: Array  # the places of the plain layout's coefficients, by class
    design: Array  # by argument, coefficient and cell
    offset: Array | None
    y: Array
    counts: Any  # sparse, by cell and case; None if cells are cases
    lift: Array  # how each predictor enters each argument
    slots: Array  # the effects in each predictor, by grouping, predictor, class and cell
    incidence: Any  # the same as a sparse matrix, by effect and the rest

    @classmethod
    def of(cls, layout: Layout, cases: Rows, stage: int) -> Cells:
        if stage == LATENT:
            cases = replace(cases.take(cases.first), subjects=None)
        cells, counts = _distinct(layout, cases, stage)
        matrix, outcomes = cases.matrix(stage)[:, cells], cases.outcomes[:, cells]
        design, offset, y = class_design(layout, stage, matrix, outcomes)
        classes, index = class_places(layout.plain, stage)
        family, slots = layout.node(stage).family, _slots(layout, stage, matrix, classes)
        lift = family.arrange(np.ones((1, 1)), np.zeros(1))[:, : family.predictors, 0]
        entries = np.prod(slots.shape[1:])
        incidence = sparse.csr_array(
            (np.ones(slots.size), (slots.ravel(), np.tile(np.arange(entries), len(slots)))),
            (layout.effect_count, entries),
        )
        return cls(family, classes, index, design, offset, y, counts, lift, slots, incidence)

    def arguments(self, plain: Array, effects: Array) -> Array:
        found = plain[:, self.index.ravel()].reshape(-1, self.index.shape[1]) @ self.design
        if self.offset is not None:
            found += self.offset[:, None]
        found = found.reshape(len(found), len(plain), len(self.index), found.shape[-1])
        return found + mix(self.lift, self.shifts(effects)) if len(self.slots) else found

    def shifts(self, effects: Array) -> Array:
        """By predictor, vector, class and cell."""
        first, *others = (effects.take(own, axis=1) for own in self.slots)
        return np.asarray(sum(others, first)).swapaxes(0, 1)

    def by_case(self, values: Array) -> Array:
        return _times(values, self._counts_by_case)

    @cached_property
    def _counts_by_case(self) -> Any:
        return None if self.counts is None else self.counts.T.tocsr()

    def by_cell(self, values: Array) -> Array:
        """Sum values over the states that each cell stands for."""
        return _times(values[:, self.classes], self.counts)

    def by_coefficient(self, slopes: Array) -> Array:
        """From a gradient by the arguments."""
        if slopes.shape[2] > len(self.index):
            slopes = slopes.sum(axis=2, keepdims=True)
        return np.asarray((slopes @ self.design.swapaxes(1, 2)[:, None]).sum(axis=0))

    def by_effect(self, slopes: Array) -> Array:
        """From one by the predictors."""
        if slopes.shape[2] > self.slots.shape[2]:
            slopes = slopes.sum(axis=2, keepdims=True)
        return _times(slopes.swapaxes(0, 1).reshape(slopes.shape[1], -1), self.incidence)


def _times(values: Array, matrix: Any) -> Array:
    """A sparse matrix times the last axis."""
    if matrix is None:
        return values
    flat = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return np.asarray((matrix @ flat.T).T).reshape(*values.shape[:-1], matrix.shape[0])


def _distinct(layout: Layout, cases: Rows, stage: int) -> tuple[Array, Any]:
    """A case for each cell, and `Cells.counts`."""
    outcomes = cases.outcomes[[] if stage == LATENT else [*layout.node(stage).parents, stage]]
    present = np.flatnonzero(~np.isnan(outcomes[-1:]).any(axis=0))
    examples = cell_of = present
    if len(present):
        examples, cell_of = collapse([cases.matrix(stage)[:, present], outcomes[:, present]])
    if cases.subjects is None and len(present) == len(cases) < 1.5 * len(examples):
        return present, None
    counts = np.ones(len(present)), (cell_of, cases.subject_of[present])
    return present[examples], sparse.csr_array(counts, (len(examples), len(cases.first)))


def _slots(layout: Layout, stage: int, matrix: Array, classes: slice) -> Array:
    """The latent equation has one row for all classes."""
    keys = [None] if stage == LATENT else range(layout.classes)[classes]
    slots = np.zeros((0, layout.node(stage).family.predictors, len(keys), matrix.shape[1]), np.intp)
    for own in (own for own in layout.effects if own.stage == stage):
        table = np.r_[own.span].reshape(own.shape).T
        table = table[:, [own.classes.index(k) if k in own.classes else 0 for k in keys]]
        slots = np.concatenate([slots, table[None, :, :, layout.level_numbers(own, matrix)]])
    return slots


class Conditional:
    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.layout, self.rows = layout, rows
        cases, self.first = fill_parents(layout, rows)
        stages = filter(layout.estimated, range(LATENT, len(layout.nodes)))
        self.equations = [Cells.of(layout, cases, stage) for stage in stages]
        self.constant = constant_terms(layout, cases)
        self.weights = rows.weights[rows.first]  # by unit
        counts = 1 if self.first is None else np.diff(self.first)
        self.unit_of = np.repeat(np.arange(len(self.weights)), counts)  # by case

    @property
    def states(self) -> int:
        return self.layout.classes * len(self.unit_of)

    def row_logliks(self, vectors: Array) -> Array:
        """At vectors that have effects. In long form, each row has its subject's."""
        return np.vstack([states.loglik for states in self._states(vectors)])[
            :, self.rows.subject_of
        ]

    def posterior(self, vectors: Array) -> Array:
        """Each class's probability given all that was seen, by vector, class and row."""
        found = [states.by_row(states.classes) for states in self._states(vectors)]
        return np.vstack(found)[..., self.rows.subject_of]

    def batches(self, count: int) -> list[slice]:
        return even_slices(count, max(1, _PASS_NUMBERS // self.states))

    def _states(self, vectors: Array) -> list[States]:
        theta, effects = np.hsplit(vectors, [self.layout.size])
        if not effects.size:
            effects = np.zeros((len(theta), self.layout.effect_count))
        natural = self.layout.constrain(theta)[0]
        return [Point(self, natural[s], effects[s], VALUE).states for s in self.batches(len(theta))]


class Point:
    """The E-step at some effects, with constrained coefficients for each or one vector for all."""

    def __init__(self, model: Conditional, natural: Array, effects: Array, order: int) -> None:
        self.model, self._vectors, plain = model, len(natural), natural[:, model.layout.places]
        joint = np.zeros((len(effects), model.layout.classes, len(model.unit_of)))
        if model.constant is not None:
            joint += model.constant
        self.arguments = [cells.arguments(plain, effects) for cells in model.equations]
        self.densities: list[Density] = []
        for cells, arguments in zip(model.equations, self.arguments, strict=True):
            self.densities.append(cells.family.log_density(arguments, cells.y, order))
            joint[:, cells.classes] += cells.by_case(self.densities[-1].value)
        self.states = States.of(joint, model.first)

    @property
    def value(self) -> Array:
        return np.asarray((self.states.loglik * self.model.weights).sum(axis=1))

    @property
    def chances(self) -> Array:
        """Of each state within its unit."""
        share = self.states.share
        return self.states.classes if share is None else self.states.classes * share[:, None]

    @property
    def masses(self) -> Array:
        return np.asarray(self.chances * self.model.weights[self.model.unit_of])

    def gradients(
        self, masses: Array, less: list[Array | None] | None = None
    ) -> tuple[Array, Array]:
        """The states' scores times `masses`, by the coefficients and by the effects.

        `less` is taken from each equation's, by its arguments.
        """
        layout, equations = self.model.layout, self.model.equations
        plain = np.zeros((self._vectors, layout.plain.size))
        effects = np.zeros((len(masses), layout.effect_count))
        for cells, density, taken in zip(
            equations, self.densities, less or [None] * len(equations), strict=True
        ):
            alike = len(density.value) < len(masses)
            slopes = density.slope * cells.by_cell(
                masses.sum(0, keepdims=True) if alike else masses
            )
            slopes = slopes if taken is None else slopes - taken
            if len(cells.slots):
                effects += cells.by_effect(mix(cells.lift.T, slopes))
            if self._vectors < slopes.shape[1]:
                slopes = slopes.sum(axis=1, keepdims=True)
            plain[:, cells.index] = cells.by_coefficient(slopes)
        return plain @ layout.ties, effects
