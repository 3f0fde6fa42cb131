"""How a weighted total varies from sample to sample, under weights, clusters and strata.

Units (clusters, or else observations) are taken as drawn with replacement within each stratum,
so the variance is the spread of their totals about their stratum's mean (Binder 1983).
A stratum of n units with totals t adds n / (n - 1) * sum(t^2) - sum(t)^2 / (n - 1). A unit that has
no row in use has t = 0, and so enters through n alone.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of

_FEW_CLUSTERS = 8  # effective ones, below which their spread is too rough an estimate of a variance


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

        def stratum_sizes(occupied: Array, vacant: Array) -> Array:
            # A design may have set its strata aside, as the checks' subsample does.
            return occupied + (vacant.sum() if design.strata is None else vacant)

        def of_whole_units(unit_of: Array, vacant: Array) -> Units:
            stratum_of = strata[examples_of(unit_of)]
            sizes = stratum_sizes(np.bincount(stratum_of), vacant)
            pools = sparse.hstack([pooled(unit_of), pooled(strata)], format="csr")
            factors = np.append((sizes / (sizes - 1))[stratum_of], -1 / (sizes - 1))
            # Clusters less strata. But the totals of the m clusters that have rows sum to 0, so
            # they give at most m - 1 degrees of freedom, however many others there are.
            df = min(int(sizes.sum()) - len(sizes), len(stratum_of) - 1)
            return cls(np.zeros(cells), pools, factors, None if clusters is None else df)

        if clusters is not None:
            return of_whole_units(clusters, design.vacant.clusters)
        if design.subjects is not None:  # a subject's rows are one draw
            subjects = design.subjects.codes
            if design.strata is None:
                return cls(np.zeros(cells), pooled(subjects), np.ones(subjects.max() + 1))
            return of_whole_units(subjects, design.vacant.observations)
        if design.strata is None:
            return cls.independent(np.bincount(cell_of, weights**2 / counts))
        sizes = stratum_sizes(np.bincount(strata, counts), design.vacant.observations)
        squares = np.bincount(cell_of, weights**2 / counts * (sizes / (sizes - 1))[strata])
        return cls(squares, pooled(strata), -1 / (sizes - 1))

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


def in_few_clusters(design: Design, groups: Array) -> Array:
    """For each group of the used rows, whether it lies in few of the sample's clusters.

    The degrees of freedom count all the clusters, but such a group's variance comes from its own,
    and is 0 if it has one. They are counted by their weights, as in Kish's effective size.
    """
    if design.clusters is None or not groups.any():
        return np.zeros(groups.max() + 1, bool)
    weights = sparse.csr_array((design.weights, (groups, design.clusters)))
    effective = weights.sum(axis=1) ** 2 / weights.power(2).sum(axis=1)
    return np.asarray(effective < min(_FEW_CLUSTERS, design.cluster_count / 3))
