"""The covariates that an average runs over, with alike rows merged."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, even_slices
from multistage._engine.collapse import collapse, examples_of, number_combinations
from multistage._engine.layout import Rows
from multistage._engine.recent import Recent

_PART_ROWS = 8192
_LONG_RUN = 64  # cells of one group, which are worth a dot product of their own


@dataclass(frozen=True)
class Part:
    """Some cells, in the order of their groups. In a cell only the latent covariates vary."""

    z: tuple[Array, ...]
    group_of: Array
    first: Array  # each cell's first row, then the total
    x: Array
    weights: Array

    @classmethod
    def of(cls, rows: Rows, groups: Array, weights: Array) -> Part:
        """The rows must be in the order of their groups."""
        cells, cell_of = collapse([groups[None], *rows.z])
        if len(cells) > len(rows) / 2:  # merging would save too little
            return cls(rows.z, groups, np.arange(len(rows) + 1), rows.x, weights)
        order = np.argsort(groups[cells], kind="stable")
        cells, cell_of = cells[order], np.argsort(order)[cell_of]
        examples, row_of = collapse([cell_of[None], rows.x])
        order = np.argsort(cell_of[examples], kind="stable")
        examples, weights = examples[order], np.bincount(row_of, weights)[order]
        first = np.searchsorted(cell_of[examples], np.arange(len(cells) + 1))
        z = tuple(matrix[:, cells] for matrix in rows.z)
        return cls(z, groups[cells], first, rows.x[:, examples], weights)

    @classmethod
    def each(cls, rows: Rows) -> Part:
        """Every row as a cell of weight 1."""
        places = np.arange(len(rows) + 1)
        return cls(rows.z, places[:-1], places, rows.x, np.ones(len(rows)))

    def __len__(self) -> int:
        return len(self.group_of)

    def split(self, most: int) -> list[Part]:
        return [self] if len(self) <= most else list(map(self._take, even_slices(len(self), most)))

    def _take(self, cells: slice) -> Part:
        first = self.first[cells.start : cells.stop + 1]
        rows, z = slice(first[0], first[-1]), tuple(matrix[:, cells] for matrix in self.z)
        return Part(z, self.group_of[cells], first - first[0], self.x[:, rows], self.weights[rows])

    def by_cell(self, values: Array) -> Array:
        """Weighted sums of values for each row."""
        values = values * self.weights
        if len(self) == len(self.weights):
            return values
        return dual.linear(lambda array: np.add.reduceat(array, self.first[:-1], axis=-1), values)

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        """The groups that are present, and the first cell of each."""
        first = np.flatnonzero(np.diff(self.group_of, prepend=-1))
        return self.group_of[first], first

    def by_group(self, values: Array, weights: Array, groups: int) -> Array:
        """Sums over the cells of the product of two arrays."""
        present, first = self._runs

        def total(a: Array, b: Array) -> Array:
            sums = np.zeros((*np.broadcast_shapes(a.shape, b.shape)[:-1], groups))
            if len(self) < _LONG_RUN * len(first):
                sums[..., present] = np.add.reduceat(a * b, first, axis=-1)
                return sums
            for group, run in zip(present, map(slice, first, [*first[1:], None]), strict=True):
                sums[..., group] = (a[..., None, run] @ b[..., run, None])[..., 0, 0]
            return sums

        return dual.bilinear(total, values, weights)


@dataclass(frozen=True)
class Population:
    parts: list[Part]
    groups: int
    recent: Recent[Any] = field(default_factory=Recent)  # sums, which several tables share

    @classmethod
    def of(cls, rows: Rows) -> Population:
        """All the rows, as one group."""
        rows = replace(rows, weights=rows.shares)
        parts = (rows.take(span) for span in even_slices(len(rows), _PART_ROWS))
        return cls([Part.of(part, np.zeros(len(part), int), part.weights) for part in parts], 1)

    @classmethod
    def grouped(cls, rows: Rows, row_of: Array, groups: Array, weights: Array) -> Population:
        """Of members that each have a row, a group and a weight."""
        pair_of = number_combinations([groups, row_of], len(groups))
        pairs, weights = examples_of(pair_of), np.bincount(pair_of, weights)
        spans = even_slices(len(pairs), _PART_ROWS)
        parts = [Part.of(rows.take(row_of[pairs[s]]), groups[pairs[s]], weights[s]) for s in spans]
        return cls(parts, int(groups.max()) + 1)

    @property
    def rows(self) -> int:
        return sum(len(part.weights) for part in self.parts)
