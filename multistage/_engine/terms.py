"""The terms of a state's log-likelihood, laid out for matrix products.

A term is evaluated on cells. With a continuous covariate, each case is a cell. Otherwise an
equation has a few distinct cells however many cases there are, and equations of one family share a
table of them, so that many stages cost few calls. In long form a case is a subject, and a sparse
matrix counts its ratings in each cell. With a factor of many levels the design is sparse too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, total_of
from multistage._engine.collapse import collapse
from multistage._engine.families.base import Density, Family
from multistage._engine.families.fixed import IMPOSSIBLE
from multistage._engine.layout import LATENT, Layout, Rows

_FEW_CELLS = 16  # for each free level; with more, looking them up costs more than it saves
_TABLE_CELLS = 24  # a table is mostly zeros, so a long one is split
_SPARSE_SCORES = 0.08  # the share that are not zero, up to which sparse products beat dense ones
_NARROW = 6  # coefficients, few enough to keep all their products


@dataclass(frozen=True)
class Term:
    """Arrays over cells run over (vector, class, cell), after any axes of arguments."""

    family: Family
    classes: slice
    index: Array  # the coefficients' places, by class; one row if all classes share them
    design: Array  # by argument, coefficient and cell
    offset: Array | None  # by argument and cell
    y: Array
    # Which cases each cell stands for: a matrix; a vector if just its own or none; None for all.
    cases: Array | None
    keep: bool = False  # whether there is memory to spare for what saves time

    @property
    def sparse_scores(self) -> bool:
        """Whether a case has scores for so few coefficients that sparse products are quicker."""
        return False

    def density(self, natural: Array, order: int) -> Density:
        arguments = self._arguments(natural[:, self.index.ravel()].reshape(-1, self.index.shape[1]))
        if self.offset is not None:
            arguments += self.offset[:, None]
        shape = (len(arguments), len(natural), len(self.index), arguments.shape[-1])
        return self.family.log_density(arguments.reshape(shape), self.y, order)

    def _arguments(self, blocks: Array) -> Array:
        return blocks @ self.design

    def by_case(self, values: Array) -> Array:
        return _times(values, self.cases, self._transposed)

    def by_cell(self, values: Array) -> Array:
        """Sum values over the states that each cell stands for."""
        return _times(values[:, self.classes], self._transposed, self.cases)

    @cached_property
    def _transposed(self) -> Any:
        return None if self.cases is None else self.cases.T

    def gradient(self, density: Density, weights: Array) -> Array:
        slopes = self._folded(density.slope * weights)
        flat = slopes.reshape(len(slopes), len(weights) * len(self.index), -1)
        return total_of(flat @ self.design.swapaxes(1, 2)).reshape(len(weights), -1)

    def information(self, curvature: Array, weights: Array) -> Array:
        """By vector, and then as `squares` lists them."""
        shared = curvature.shape[-2] == len(self.index) == 1
        curvature = (
            curvature * self._folded(weights) if shared else self._folded(curvature * weights)
        )
        design = self.design[:, None, None]
        if curvature.ndim == 5:
            weighted = np.einsum("devkn,ewn->dvkwn", curvature, self.design)
        elif curvature[0, ..., 0].size > 1 and self._products is not None:
            flat = curvature.reshape(len(curvature), len(weights) * len(self.index), -1)
            return total_of(flat @ self._products).reshape(len(weights), -1)
        else:
            weighted = curvature[..., None, :] * design
        return total_of(weighted @ design.swapaxes(-1, -2)).reshape(len(weights), -1)

    def squares(self, size: int) -> Array:
        """The places of its information in a flattened matrix."""
        return (self.index[:, :, None] * size + self.index[:, None]).ravel()

    @cached_property
    def _products(self) -> Array | None:
        """Of each pair of columns, which turn the information into one matrix product."""
        arguments, width, cells = self.design.shape
        if not self.keep or width > _NARROW:
            return None
        pairs = self.design[:, :, None] * self.design[:, None]
        return pairs.reshape(arguments, width * width, cells).swapaxes(1, 2)

    def write_scores(self, density: Density, factors: Array, out: Array) -> None:
        """The states' scores times `factors`, by vector, class, coefficient and case."""
        if self.cases is None or self.cases.ndim == 1:
            _sum_products(self._folded(density.slope * self.by_cell(factors)), self.design, out)
            return
        scores = self.by_case(_sum_products(density.slope, self.design))
        if scores.shape == out.shape:
            np.multiply(scores, factors[:, self.classes, None], out=out)
        else:
            np.einsum("vkwn,vkn->vwn", scores, factors, out=out[:, 0])

    def astype(self, dtype: Any) -> Term:
        """With every array ready for arithmetic in that type."""
        arrays = {name: getattr(self, name) for name in ("design", "offset", "y", "cases")}
        ready = {n: a.astype(dtype, copy=False) for n, a in arrays.items() if a is not None}
        return replace(self, keep=True, **ready)

    def _folded(self, values: Array) -> Array:
        """Sum over classes that share their coefficients."""
        if values.shape[-2] == len(self.index):
            return values
        return total_of(values[..., k : k + 1, :] for k in range(values.shape[-2]))


@dataclass(frozen=True)
class SparseTerm(Term):
    """Its work follows the entries of its design that are not zero.

    The design is a sparse matrix, by coefficient and then by argument and cell together.
    """

    design: Any
    cases: Any
    cells: int = 0

    @classmethod
    def of(cls, term: Term) -> SparseTerm:
        flat = term.design.swapaxes(0, 1).reshape(term.index.shape[1], -1)
        places = np.divmod(np.flatnonzero(flat != 0), flat.shape[1])
        design = sparse.csr_array((flat[places], places), flat.shape)
        return cls(**vars(term) | {"design": design, "cells": term.design.shape[-1]})

    @property
    def sparse_scores(self) -> bool:
        cases = self.cells if self.cases is None else self.cases.shape[-1]
        return len(self._reach[2]) < _SPARSE_SCORES * self.index.shape[1] * cases

    @cached_property
    def _by_cell(self) -> Any:
        return self.design.T.tocsr()

    def _arguments(self, blocks: Array) -> Array:
        flat = (self._by_cell @ blocks.T).reshape(-1, self.cells, len(blocks))
        return np.ascontiguousarray(flat.swapaxes(1, 2))

    def gradient(self, density: Density, weights: Array) -> Array:
        return _summed(self.design, self._folded(density.slope * weights))

    def information(self, curvature: Array, weights: Array) -> Array:
        if curvature.ndim == 4:
            curvature = np.eye(len(curvature))[..., None, None, None] * curvature
        return _summed(self._pairs[1], self._folded(curvature * weights))

    def squares(self, size: int) -> Array:
        first, second = np.divmod(self._pairs[0], self.index.shape[1])
        return (self.index[:, first] * size + self.index[:, second]).ravel()

    @cached_property
    def _pairs(self) -> tuple[Array, Any]:
        """The coefficients that meet in a cell, and their products by two arguments and cell."""
        (width, size), cells = self.design.shape, self.cells
        entries = self.design.tocoo()
        argument, cell = np.divmod(entries.col, cells)
        inside = sparse.csr_array((np.ones(len(cell)), (np.arange(len(cell)), cell)))
        a, b = (inside @ inside.T).nonzero()
        pairs, pair_of = np.unique(
            entries.row[a].astype(np.intp) * width + entries.row[b], return_inverse=True
        )
        places = pair_of, argument[a] * size + entries.col[b]
        shape = len(pairs), size * size // cells
        return pairs, sparse.csr_array((entries.data[a] * entries.data[b], places), shape)

    def scores(self, density: Density, factors: Array) -> list[Any]:
        """What `write_scores` gives, as a sparse matrix for each vector."""
        places, pointers, cases, sums = self._reach
        values = _summed(sums, density.slope).reshape(*density.slope.shape[1:3], -1)
        values = self._folded(values * factors[:, self.classes][..., cases])
        shape = self.index.size, factors.shape[-1]
        return [sparse.csr_array((own.ravel(), places, pointers), shape) for own in values]

    @cached_property
    def _reach(self) -> tuple[Array, Array, Array, Any]:
        """Where the scores are not zero, and the matrix that makes those from the cells' slopes."""
        (width, size), cells = self.design.shape, self.cells
        counts = self.cases
        if counts is None or counts.ndim == 1:
            counts = sparse.diags_array(np.ones(cells) if counts is None else counts)
        entries, counts = self.design.tocoo(), sparse.csr_array(counts)
        met = counts[entries.col % cells].tocoo()
        keys = entries.row[met.row].astype(np.intp) * counts.shape[1] + met.col
        keys, key_of = np.unique(keys, return_inverse=True)
        values = entries.data[met.row] * met.data
        sums = sparse.csr_array((values, (key_of, entries.col[met.row])), (len(keys), size))
        coefficients, cases = np.divmod(keys, counts.shape[1])
        lengths = np.tile(np.bincount(coefficients, minlength=width), len(self.index))
        return np.tile(cases, len(self.index)), np.append(0, lengths.cumsum()), cases, sums

    def write_scores(self, density: Density, factors: Array, out: Array) -> None:
        for own, scores in zip(out, self.scores(density, factors), strict=True):
            own[:] = scores.toarray().reshape(own.shape)


def _summed(matrix: Any, values: Array) -> Array:
    """Multiply by a sparse matrix over the arguments and cells; by vector, then class and row."""
    vectors, classes, cells = values.shape[-3:]
    flat = values.reshape(-1, vectors * classes, cells).swapaxes(1, 2)
    return np.asarray(matrix @ flat.reshape(-1, vectors * classes)).T.reshape(vectors, -1)


def _times(values: Array, cases: Any, transposed: Any) -> Array:
    if cases is None:
        return values
    if cases.ndim == 1:
        return values * cases
    flat = values.reshape(math.prod(values.shape[:-1]), cases.shape[0])
    if isinstance(cases, np.ndarray):
        return (flat @ cases.astype(values.dtype, copy=False)).reshape(*values.shape[:-1], -1)
    # With the sparse matrix on the right, SciPy would transpose it at every call.
    return np.asarray(transposed @ flat.T).T.reshape(*values.shape[:-1], -1)


def _sum_products(slopes: Array, design: Array, out: Array | None = None) -> Array:
    if len(design) == 1:
        return np.multiply(slopes[0, :, :, None], design[0], out=out)
    return np.einsum("dvkn,dwn->vkwn", slopes, design, out=out)


def build_terms(layout: Layout, cases: Rows) -> list[Term]:
    """The terms that have coefficients."""
    terms: list[Term] = []
    tables: dict[object, list[Term]] = {}
    for stage in filter(layout.estimated, range(LATENT, len(layout.nodes))):
        term = _term(layout, cases, stage)
        if layout.node(stage).filled and term.y.size:
            terms.append(SparseTerm.of(term))
        elif stage == LATENT or not isinstance(term.cases, np.ndarray) or term.cases.ndim == 1:
            terms.append(term)
        else:
            key = type(term.family), term.family.levels, term.classes.start, term.classes.stop
            tables.setdefault(key, []).append(term)
    return terms + [_merged(run) for parts in tables.values() for run in _runs(parts)]


def constant_terms(layout: Layout, cases: Rows) -> Array | None:
    """By class and case, what has no coefficient: fixed rates, units and verified labels."""
    total = np.zeros((layout.classes, len(cases)))
    for node, y in zip(layout.nodes, cases.outcomes, strict=True):
        if node.family.unit != 1:
            total -= np.log(node.family.unit) * ~np.isnan(y)
        for latent, rate in enumerate(node.fixed):
            if rate is not None:
                logs = node.family_in(latent).log_density(y[:0], y, 0).value
                total[latent] += logs * ~np.isnan(y)
    if cases.subjects is not None:
        total, cases = np.add.reduceat(total, cases.first, axis=1), cases.take(cases.first)
    total[cases.labelled & (cases.known != np.arange(layout.classes)[:, None])] = IMPOSSIBLE
    return np.maximum(total, IMPOSSIBLE) if total.any() else None


def block_design(
    layout: Layout, stage: int, matrix: Array, outcomes: Array
) -> tuple[Array, Array | None, Array]:
    """For cases that have the outcome: what one block multiplies, the offset, and the outcome."""
    family, offset = layout.node(stage).family, layout.offset(stage, matrix)
    # Every class is an outcome of the latent equation.
    y = np.arange(1.0 * layout.classes)[:, None] if stage == LATENT else outcomes[stage]
    if offset is not None:
        offset = family.arrange(offset[None], y)[:, : family.predictors].sum(axis=1)
    design = family.arrange(layout.regressor_values(stage, matrix, outcomes), y)
    return design, offset, family.as_modelled(y)


def class_design(
    layout: Layout, stage: int, matrix: Array, outcomes: Array
) -> tuple[Array, Array | None, Array]:
    """The same for all the blocks of one class, with zeros outside each case's pattern."""
    design, offset, y = block_design(layout, stage, matrix, outcomes)
    if (patterns := layout.patterns(stage)) > 1:
        inside = layout.pattern_index(stage, outcomes) == np.arange(patterns)[:, None]
        design = design[:, None] * inside[:, None]
        design = design.reshape(len(design), patterns * design.shape[2], len(y))
    return design, offset, y


def class_places(layout: Layout, stage: int) -> tuple[slice, Array]:
    """The `classes` and the `index` of an equation's term."""
    keys = [latent for latent in (None, *range(layout.classes)) if (stage, latent) in layout.spans]
    index = np.array([np.r_[layout.spans[stage, latent]] for latent in keys])
    return slice(keys[0], None if keys[-1] is None else keys[-1] + 1), index


def _term(layout: Layout, cases: Rows, stage: int) -> Term:
    if stage == LATENT and cases.subjects is not None:
        cases = replace(cases.take(cases.first), subjects=None)
    cells, stands_for = _cells(layout, cases, stage)
    matrix, outcomes = cases.matrix(stage)[:, cells], cases.outcomes[:, cells]
    design, offset, y = class_design(layout, stage, matrix, outcomes)
    classes, index = class_places(layout, stage)
    design = np.ascontiguousarray(design)
    return Term(layout.node(stage).family, classes, index, design, offset, y, stands_for)


def _cells(layout: Layout, cases: Rows, stage: int) -> tuple[Array | slice, Array | None]:
    """A case for each of an equation's cells, and `Term.cases`."""
    node, matrix = layout.node(stage), cases.matrix(stage)
    outcomes = cases.outcomes[[] if stage == LATENT else [*node.parents, stage]]
    seen = ~np.isnan(outcomes[-1:]).any(axis=0)
    present, most = np.flatnonzero(seen), _FEW_CELLS * max(node.family.levels - 1, 1)
    if not len(present):
        return present, np.zeros((0, len(cases.first)), bool)
    if cases.subjects is not None:
        examples, cell_of = collapse([matrix[:, present], outcomes[:, present]])
        counts = np.ones(len(present)), (cell_of, cases.subject_of[present])
        return present[examples], sparse.csr_array(counts, (len(examples), len(cases.first)))
    if node.filled:
        examples, cell_of = collapse([matrix[:, present], outcomes[:, present]])
        if len(examples) <= len(cases) / 2:
            ones = np.ones(len(present)), (cell_of, present)
            return present[examples], sparse.csr_array(ones, (len(examples), len(cases)))
    elif len(set(matrix[-1, present[: 2 * most]].tolist())) <= most:  # a quick look spares the sort
        examples, cell_of = collapse([matrix[:, present], outcomes[:, present]])
        if len(examples) <= most:
            stands_for = np.zeros((len(examples), len(cases)), bool)
            stands_for[cell_of, present] = True
            return present[examples], stands_for
    if seen.all():
        return slice(None), None
    return np.where(seen, np.arange(len(cases)), present[0]), np.asarray(seen, float)


def _runs(tables: list[Term]) -> Iterator[list[Term]]:
    run: list[Term] = []
    for table in tables:
        if run and sum(len(term.y) for term in [*run, table]) > _TABLE_CELLS:
            yield run
            run = []
        run.append(table)
    yield run


def _merged(tables: list[Term]) -> Term:
    if len(tables) == 1:
        return tables[0]
    index, y = np.hstack([t.index for t in tables]), np.hstack([t.y for t in tables])
    design = np.zeros((len(tables[0].design), index.shape[1], len(y)))
    offset, row, cell = np.zeros((len(design), len(y))), 0, 0
    for table in tables:
        cells = slice(cell, cell := cell + len(table.y))
        design[:, slice(row, row := row + table.index.shape[1]), cells] = table.design
        offset[:, cells] = 0 if table.offset is None else table.offset
    cases = np.vstack([table.cases for table in tables if table.cases is not None])
    first = tables[0]
    return Term(
        first.family, first.classes, index, design, offset if offset.any() else None, y, cases
    )
