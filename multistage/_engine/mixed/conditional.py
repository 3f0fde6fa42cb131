"""The likelihood given the effects, for many vectors at once.

A unit is a row, or in long form a subject. Given the effects, units are independent. A subject's
own effects are not given, but summed over with its class (`subjects.py`): each class then takes as
many places on the axis of classes as there are nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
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
from multistage._engine.mixed.lattice import Lattice
from multistage._engine.mixed.subjects import SubjectEffects
from multistage._engine.states import States, fill_parents
from multistage._engine.terms import class_design, class_places, constant_terms

_PASS_NUMBERS = 500_000  # work times vectors


@dataclass(frozen=True)
class EquationCells:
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
    # By the place of the SD of a subject's effect, what it multiplies, by argument and class.
    loadings: dict[int, Array]

    @classmethod
    def of(cls, subjects: SubjectEffects, cases: Rows, stage: int) -> EquationCells:
        layout, nodes = subjects.remaining, len(subjects.lattice.nodes)
        if stage == LATENT:
            cases = replace(cases.take(cases.first), subjects=None)
        cells, counts = _distinct(layout, cases, stage)
        matrix, outcomes = cases.matrix(stage)[:, cells], cases.outcomes[:, cells]
        design, offset, y = class_design(layout, stage, matrix, outcomes)
        classes, index = class_places(layout.plain, stage)
        family, slots = layout.node(stage).family, _slots(subjects, stage, matrix, classes)
        lift = family.arrange(np.ones((1, 1)), np.zeros(1))[:, : family.predictors, 0]
        loadings = {
            place: np.tile(lift @ values, len(index))
            for place, values in subjects.loadings(stage).items()
        }
        if stage == LATENT:  # its outcome is the class, and its one predictor serves them all
            y = y.repeat(nodes, axis=0)
        else:
            first, last, _ = classes.indices(layout.classes)
            classes = slice(first * nodes, last * nodes)
            index, slots = index.repeat(nodes, axis=0), slots.repeat(nodes, axis=2)
        entries = np.prod(slots.shape[1:])
        incidence = sparse.csr_array(
            (np.ones(slots.size), (slots.ravel(), np.tile(np.arange(entries), len(slots)))),
            (layout.effect_count, entries),
        )
        return cls(
            family, classes, index, design, offset, y, counts, lift, slots, incidence, loadings
        )

    def arguments(self, natural: Array, plain: Array, effects: Array) -> Array:
        found = plain[:, self.index.ravel()].reshape(-1, self.index.shape[1]) @ self.design
        if self.offset is not None:
            found += self.offset[:, None]
        found = found.reshape(len(found), len(plain), len(self.index), found.shape[-1])
        for place, loadings in self.loadings.items():
            found += (natural[:, place, None] * loadings[:, None])[..., None]
        return found + mix(self.lift, self.shifts(effects)) if len(self.slots) else found

    def shifts(self, effects: Array) -> Array:
        """By predictor, vector, class and cell."""
        first, *others = (effects.take(own, axis=1) for own in self.slots)
        return np.asarray(sum(others, first)).swapaxes(0, 1)

    def by_case(self, values: Array) -> Array:
        return times(values, self._counts_by_case)

    @cached_property
    def _counts_by_case(self) -> Any:
        return None if self.counts is None else self.counts.T.tocsr()

    def by_cell(self, values: Array) -> Array:
        """Sum values over the states that each cell stands for."""
        return times(values[:, self.classes], self.counts)

    def by_coefficient(self, slopes: Array) -> Array:
        """From a gradient by the arguments."""
        if slopes.shape[2] > len(self.index):
            slopes = slopes.sum(axis=2, keepdims=True)
        return np.asarray((slopes @ self.design.swapaxes(1, 2)[:, None]).sum(axis=0))

    def by_effect(self, slopes: Array) -> Array:
        """From one by the predictors."""
        if slopes.shape[2] > self.slots.shape[2]:
            slopes = slopes.sum(axis=2, keepdims=True)
        return times(slopes.swapaxes(0, 1).reshape(slopes.shape[1], -1), self.incidence)


def times(values: Array, matrix: Any) -> Array:
    """A sparse matrix times the last axis."""
    if matrix is None:
        return values
    flat = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return np.asarray((matrix @ flat.T).T).reshape(*values.shape[:-1], matrix.shape[0])


def _distinct(layout: Layout, cases: Rows, stage: int) -> tuple[Array, Any]:
    """A case for each cell, and `EquationCells.counts`."""
    outcomes = cases.outcomes[[] if stage == LATENT else [*layout.node(stage).parents, stage]]
    present = np.flatnonzero(~np.isnan(outcomes[-1:]).any(axis=0))
    examples = cell_of = present
    if len(present):
        examples, cell_of = collapse([cases.matrix(stage)[:, present], outcomes[:, present]])
    if cases.subjects is None and len(present) == len(cases) < 1.5 * len(examples):
        return present, None
    counts = np.ones(len(present)), (cell_of, cases.subject_of[present])
    return present[examples], sparse.csr_array(counts, (len(examples), len(cases.first)))


def _slots(subjects: SubjectEffects, stage: int, matrix: Array, classes: slice) -> Array:
    """The latent equation has one row for all classes."""
    layout = subjects.remaining
    keys = [None] if stage == LATENT else range(layout.classes)[classes]
    slots = np.zeros((0, layout.node(stage).family.predictors, len(keys), matrix.shape[1]), np.intp)
    for own in (own for own in subjects.others if own.stage == stage):
        table = np.r_[own.span].reshape(own.shape).T
        table = table[:, [own.classes.index(k) if k in own.classes else 0 for k in keys]]
        slots = np.concatenate([slots, table[None, :, :, layout.level_numbers(own, matrix)]])
    return slots


class Conditional:
    """Its `layout` has the effects that are given; `subjects` has the model's own."""

    def __init__(self, layout: Layout, rows: Rows, subjects: SubjectEffects | None = None) -> None:
        self.subjects = subjects = subjects or SubjectEffects(layout)
        self.layout, self.nodes = subjects.remaining, len(subjects.lattice.nodes)
        self.classes = layout.classes * self.nodes
        self.rows = rows
        rows, self.unit_of_subject = subjects.merged(rows)
        self._unit_of_row = self.unit_of_subject[self.rows.subject_of]
        cases, self.first = fill_parents(layout, rows)
        self.stages = list(filter(layout.estimated, range(LATENT, len(layout.nodes))))
        self.equations = [EquationCells.of(subjects, cases, stage) for stage in self.stages]
        self.constant = np.tile(subjects.lattice.log_weights, layout.classes)[:, None]
        if (constant := constant_terms(layout, cases)) is not None:
            self.constant = self.constant + constant.repeat(self.nodes, axis=0)
        self.weights = rows.weights[rows.first]  # by unit
        counts = 1 if self.first is None else np.diff(self.first)
        self.unit_of = np.repeat(np.arange(len(self.weights)), counts)  # by case

    def on(self, lattice: Lattice) -> Conditional:
        """The same with another lattice for the subjects' own effects."""
        if lattice == self.subjects.lattice:
            return self
        return Conditional(self.subjects.layout, self.rows, replace(self.subjects, lattice=lattice))

    @property
    def states(self) -> int:
        return self.classes * len(self.unit_of)

    @property
    def work(self) -> int:
        """The states and the densities of one vector, which its time and memory follow."""
        cells = sum(cells.design.shape[0] * cells.design.shape[2] for cells in self.equations)
        return self.states + self.classes * cells

    @cached_property
    def subject_places(self) -> Array:
        return self.subjects.places_by_subject(self.rows)

    def row_logliks(self, vectors: Array) -> Array:
        """At vectors that have effects. In long form, each row has its subject's."""
        return np.vstack([states.loglik for states in self._states(vectors)])[:, self._unit_of_row]

    def posterior(self, vectors: Array) -> Array:
        """Each class's probability given all that was seen, by vector, class and row."""
        chances = [self.by_class_and_node(states).sum(axis=2) for states in self._states(vectors)]
        return np.vstack(chances)[..., self._unit_of_row]

    def by_class_and_node(self, states: States) -> Array:
        """Their probabilities, by vector, class, node and unit."""
        chances = states.by_row(states.classes)
        return chances.reshape(len(chances), self.layout.classes, self.nodes, -1)

    def batches(self, count: int) -> list[slice]:
        return even_slices(count, max(1, _PASS_NUMBERS // self.work))

    def _states(self, vectors: Array) -> Iterator[States]:
        theta, effects = np.hsplit(vectors, [self.layout.size])
        if not effects.size:
            effects = np.zeros((len(theta), self.subjects.layout.effect_count))
        natural, effects = self.layout.constrain(theta)[0], effects[:, self.subjects.places]
        for span in self.batches(len(theta)):
            yield ConditionalPass(self, natural[span], effects[span], VALUE).states


class ConditionalPass:
    """The E-step at some effects, with constrained coefficients for each or one vector for all."""

    def __init__(self, model: Conditional, natural: Array, effects: Array, order: int) -> None:
        self.model, self._vectors, plain = model, len(natural), natural[:, model.layout.places]
        self._count = len(effects)
        self.arguments = [cells.arguments(natural, plain, effects) for cells in model.equations]
        self.densities: list[Density] = [
            cells.family.log_density(arguments, cells.y, order)
            for cells, arguments in zip(model.equations, self.arguments, strict=True)
        ]
        self.states = States.of(self.joint(), model.first)

    def joint(self) -> Array:
        """Each state's log-likelihood, by vector, class and case."""
        model = self.model
        joint = np.empty((self._count, model.classes, len(model.unit_of)))
        joint[:] = model.constant
        for cells, density in zip(model.equations, self.densities, strict=True):
            joint[:, cells.classes] += cells.by_case(density.value)
        return joint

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
        spreads = np.zeros((self._vectors, layout.size))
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
            index = cells.index[:: self.model.nodes]  # a class's nodes have the same coefficients
            by_node = cells.by_coefficient(slopes).reshape(len(plain), len(index), -1, len(index.T))
            plain[:, index] = by_node.sum(axis=2)
            for place, loadings in cells.loadings.items():
                spreads[:, place] = np.einsum("avkn,ak->v", slopes, loadings)
        return plain @ layout.ties + spreads, effects
