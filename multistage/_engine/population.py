"""The covariates that an average runs over, with alike rows merged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, even_slices
from multistage._engine.collapse import collapse
from multistage._engine.layout import Rows

_PART_ROWS = 8192
_FEW_GROUPS = 32  # for which a matrix product is the quickest way to sum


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
        cells, cell_of = collapse([groups[None], *rows.z])
        order = np.argsort(groups[cells], kind="stable")
        cells, cell_of = cells[order], np.argsort(order)[cell_of]
        examples = cells
        if len(cells) < len(rows):
            examples, row_of = collapse([cell_of[None], rows.x])
            order = np.argsort(cell_of[examples], kind="stable")
            examples, weights = examples[order], np.bincount(row_of, weights)[order]
        else:
            weights = weights[cells]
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

    def by_group(self, values: Array, groups: int) -> Array:
        """Sums of values for each cell."""
        if groups <= _FEW_GROUPS:
            flat = values.reshape(-1, len(self)) @ np.eye(groups)[self.group_of]
            return flat.reshape(*values.shape[:-1], groups)
        present, first = np.unique(self.group_of, return_index=True)

        def total(array: Array) -> Array:
            sums = np.zeros((*array.shape[:-1], groups))
            sums[..., present] = np.add.reduceat(array, first, axis=-1)
            return sums

        return dual.linear(total, values)


@dataclass(frozen=True)
class Population:
    parts: list[Part]
    groups: int

    @classmethod
    def of(cls, rows: Rows) -> Population:
        """All the rows, as one group."""
        spans = even_slices(len(rows), _PART_ROWS)
        parts = (rows.take(span) for span in spans)
        return cls([Part.of(part, np.zeros(len(part), int), part.weights) for part in parts], 1)

    @classmethod
    def grouped(cls, rows: Rows, row_of: Array, groups: Array, weights: Array) -> Population:
        """Of members that each have a row, a group and a weight."""
        count = int(groups.max()) + 1
        pairs, pair_of = np.unique(row_of * count + groups, return_inverse=True)
        (row_of, groups), weights = np.divmod(pairs, count), np.bincount(pair_of, weights)
        spans = even_slices(len(pairs), _PART_ROWS)
        return cls([Part.of(rows.take(row_of[s]), groups[s], weights[s]) for s in spans], count)

    @property
    def rows(self) -> int:
        return sum(len(part.weights) for part in self.parts)
