"""Matrices over the effects, held as a stack of equally wide blocks along their diagonal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout
from multistage._engine.mixed.scaling import Scaling

_MOST_WORK = 2e9  # blocks times the cube of their width: a factorisation of a tenth of a second


@dataclass(frozen=True)
class Blocks:
    """A narrow block is padded with effects that no row has."""

    layout: Layout
    block: Array  # each effect's
    whole: bool  # whether no unit has effects from two blocks

    @classmethod
    def of(cls, layout: Layout, units: Array, effects: Array) -> Blocks:
        """From pairs of a unit and an effect that it has. What units link goes in one block.

        Where that would be too wide, each level is a block.
        """
        from scipy.sparse.csgraph import connected_components

        widths = np.hstack([[np.prod(own.shape[1:])] * own.shape[0] for own in layout.effects])
        level, levels = np.repeat(np.arange(len(widths)), widths), len(widths)
        size = levels + units.max(initial=0) + 1
        graph = sparse.coo_array(
            (np.ones(len(units)), (level[effects], levels + units)), (size, size)
        )
        linked = np.unique(connected_components(graph, False)[1][:levels], return_inverse=True)[1]
        best = min((cls(layout, own, True) for own in (linked[level], 0 * level)), key=cls.work)
        alone = linked.max() + 1 == levels
        return best if best.work() <= _MOST_WORK else cls(layout, level, alone)

    def work(self) -> float:
        return self.count * float(self.width) ** 3

    @cached_property
    def count(self) -> int:
        return int(self.block.max()) + 1

    @cached_property
    def width(self) -> int:
        return int(np.bincount(self.block).max())

    @cached_property
    def position(self) -> Array:
        """Each effect's, in its block."""
        order, sizes = np.argsort(self.block, kind="stable"), np.bincount(self.block)
        return np.asarray(np.argsort(order) - (sizes.cumsum() - sizes)[self.block])

    @cached_property
    def place(self) -> Array:
        """And among all blocks' rows."""
        return np.asarray(self.block * self.width + self.position)

    def padded(self, vectors: Array) -> Array:
        """By vector, block and position."""
        padded = np.zeros((len(vectors), self.count * self.width))
        padded[:, self.place] = vectors
        return padded.reshape(len(vectors), self.count, self.width)

    def unpadded(self, padded: Array) -> Array:
        return padded.reshape(len(padded), -1).take(self.place, axis=1)

    def times(self, matrix: Array, vectors: Array) -> Array:
        products = matrix @ self.padded(vectors).transpose(1, 2, 0)
        return self.unpadded(products.transpose(2, 0, 1))

    def addresses(self, rows: Array, columns: Array) -> Array:
        """Of entries within a block, in the flattened stack."""
        return np.asarray(self.place[rows] * self.width + self.position[columns])

    @cached_property
    def level_pairs(self) -> list[tuple[Array, Array]]:
        """For each random intercept, the two effects of each entry of each level's covariance."""
        tables = (np.r_[own.span].reshape(own.shape[0], -1, 1) for own in self.layout.effects)
        return [tuple(np.broadcast_arrays(own, own.swapaxes(1, 2))) for own in tables]  # type: ignore[misc]

    def root(self, scaling: Scaling) -> Any:
        """That of one vector, as a sparse matrix over all blocks' rows."""
        rows, columns = (np.hstack([p[i].ravel() for p in self.level_pairs]) for i in (0, 1))
        pairs = zip(scaling.roots, self.layout.effects, strict=True)
        values = np.hstack([np.tile(root.ravel(), own.shape[0]) for root, own in pairs])
        size = self.count * self.width
        return sparse.csr_array((values, (self.place[rows], self.place[columns])), (size, size))

    def after(self, matrix: Array, root: Any) -> Array:
        """`matrix @ root.T`, for a stack and such a sparse matrix."""
        product = root @ matrix.swapaxes(1, 2).reshape(-1, self.width)
        return np.asarray(product.reshape(matrix.shape).swapaxes(1, 2))

    def between(self, root: Any, symmetric: Array) -> Array:
        """`root @ symmetric @ root.T`."""
        return self.after(self.after(symmetric, root).swapaxes(1, 2), root)
