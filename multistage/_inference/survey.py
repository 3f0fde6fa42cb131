"""How a weighted total varies from sample to sample, under weights, clusters and strata.

Units (clusters, or else observations) are taken as drawn with replacement within each stratum,
so the variance is the spread of their totals about their stratum's mean (Binder 1983).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._engine.arrays import Array


@dataclass(frozen=True)
class Units:
    """The covariance of weighted totals of values that are given for each cell.

    A cell is a set of rows with the same values: by default, one of `design.rows`. The values
    must have a weighted mean of zero, as scores and influence values do.
    """

    squares: Array  # the multiple of each cell's own square
    pools: Any  # sparse: each cell's weight in each cluster, then in each stratum
    factors: Array  # the multiple of each pool's squared total; a stratum's is negative
    df: int | None = None  # of the t reference; None for the Normal

    @classmethod
    def independent(cls, counts: Array) -> Units:
        """For cells that hold so many independent observations."""
        return cls(counts, sparse.csr_array((len(counts), 0)), np.zeros(0))

    @classmethod
    def of(cls, design: Design, cell_of: Array | None = None) -> Units:
        """`cell_of` numbers each used row's cell from 0."""
        cell_of = design.row_of if cell_of is None else cell_of
        weights, clusters, cells = design.weights, design.clusters, int(cell_of.max()) + 1
        strata = np.zeros(len(weights), np.intp) if design.strata is None else design.strata
        counts = np.ones(len(weights)) if design.weighting == "sampling" else weights

        def pooled(codes: Array) -> Any:
            return sparse.csr_array((weights, (cell_of, codes)), shape=(cells, codes.max() + 1))

        if clusters is None and design.subjects is not None:  # a subject's rows are one draw
            subjects = design.subjects.codes
            if design.strata is None:
                return cls(np.zeros(cells), pooled(subjects), np.ones(subjects.max() + 1))
            return replace(cls.of(replace(design, clusters=subjects), cell_of), df=None)
        if clusters is None and design.strata is None:
            return cls.independent(np.bincount(cell_of, weights**2 / counts))
        if clusters is None:
            sizes = np.bincount(strata, counts)
            squares = np.bincount(cell_of, weights**2 / counts * (sizes / (sizes - 1))[strata])
            return cls(squares, pooled(strata), -1 / (sizes - 1))
        stratum_of = strata[np.unique(clusters, return_index=True)[1]]
        sizes = np.bincount(stratum_of)
        pools = sparse.hstack([pooled(clusters), pooled(strata)], format="csr")
        factors = np.append((sizes / (sizes - 1))[stratum_of], -1 / (sizes - 1))
        return cls(np.zeros(cells), pools, factors, len(stratum_of) - len(sizes))

    def covariance(self, values: Array | Iterable[tuple[slice, Array]]) -> Array:
        """From values by quantity and cell, whole or in pieces with the cells that each covers."""
        pieces = [(slice(None), values)] if isinstance(values, np.ndarray) else values
        own: Any = 0.0
        totals: Any = 0.0
        for cells, piece in pieces:
            own = own + (piece * self.squares[cells]) @ piece.T
            totals = totals + self.pools[cells].T @ piece.T
        return np.asarray(own + (totals.T * self.factors) @ totals)

    def paired(self, first: Array, second: Array) -> Array:
        """The covariance of each row of `first` with the same row of `second`."""
        totals = (self.pools.T @ first.T) * (self.pools.T @ second.T)
        return np.asarray((first * second) @ self.squares + self.factors @ totals)
