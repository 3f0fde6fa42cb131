"""The weak prior as a posterior needs it: weak for the rates, in every cell of a factor.

On whitened columns, a cell with a share s of the rows has a prior SD of 2.5 / sqrt(s) in log-odds.
That does a mode no harm. But it puts nearly all of a small cell's prior mass at rates of 0 and 1,
and a posterior follows the mass. So each cell's log-odds gets the Normal(0, 2.5) that it would have
as an intercept fitted alone (a conditional means prior; Bedrick, Christensen and Johnson 1996).

Many such priors are not weak for the cells' average, since each adds about half an event to it.
Cells that are only averaged over are therefore pooled: their mean has one weak prior, and they are
shrunk toward it as far as the data finds them alike. Cells that are compared are never pooled.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._design.partitions import Partition, find_partitions
from multistage._design.priors import WEAK, PriorLike, assign_priors, resolve_prior
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout
from multistage._engine.objective import WEAK_SCALE, Prior, Ridge
from multistage._engine.shrinkage import Shrinkage
from multistage._tolerances import NO_COMPONENT

_FEWEST_POOLED = 4  # cells; shrinkage gains nothing below three differences (Stein 1956)

# For each partition, the number of each cell's pool. A cell that is not pooled has its own.
Pools = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class CellPrior:
    design: Design
    stated: PriorLike  # the user's priors, of which none is flat; the rest get the weak one

    @cached_property
    def partitions(self) -> list[Partition]:
        """Those of every equation that is on a log scale."""
        layout = self.design.layout
        stages = dict.fromkeys(block.stage for block in layout.blocks)
        return [
            partition
            for stage in stages
            if not layout.node(stage).family.in_data_units
            for partition in find_partitions(self.design, stage)
        ]

    def no_pools(self) -> Pools:
        return tuple(tuple(range(len(partition))) for partition in self.partitions)

    def pools(self, groups: Array | None = None, settings: Collection[str] = ()) -> Pools:
        """For averages within these groups of the used rows, with some covariates set."""
        groups = np.zeros(len(self.design.used), np.intp) if groups is None else groups
        return tuple(
            cells if partition.variables & set(settings) else self._pools_of(partition, groups)
            for partition, cells in zip(self.partitions, self.no_pools(), strict=True)
        )

    def _pools_of(self, partition: Partition, groups: Array) -> tuple[int, ...]:
        """Cells are in one pool if a chain of shared groups links them."""
        from scipy.sparse.csgraph import connected_components

        count = len(partition)
        cell_of = np.full(len(self.design.rows), -1)
        cell_of[partition.rows] = partition.cell_of
        cells = cell_of[self.design.row_of]
        meets = cells[cells >= 0], groups[cells >= 0]
        in_group = sparse.csr_array((np.ones(len(meets[0])), meets))
        pool_of = connected_components(in_group @ in_group.T, directed=False)[1]
        large = np.bincount(pool_of)[pool_of] >= _FEWEST_POOLED
        pool_of = np.where(large, count + pool_of, np.arange(count))
        return tuple(np.unique(pool_of, return_inverse=True)[1].tolist())

    def for_sampling(self) -> Prior:
        """One prior must here serve both averages and comparisons.

        Every factor is one pool, but a stage's cells are not shrunk, since that would hide a small
        group's errors.
        """
        return self(self.pools(), shrink_stages=False)

    def __call__(self, pools: Pools, shrink_stages: bool = True) -> Prior:
        layout = self.design.layout
        precision = Ridge.weak(layout).precision
        shrinkage: list[Shrinkage] = []
        stages = [partition.stage for partition in self.partitions]
        for partition, pool_of in zip(self.partitions, map(np.array, pools), strict=True):
            added = _added_precision(partition, pool_of, stages.count(partition.stage))
            between = _between_predictors(layout, partition.stage)
            for places in _coefficient_maps(layout, partition):
                precision += places.T @ np.kron(between, added) @ places / WEAK_SCALE**2
                if shrink_stages or partition.stage == LATENT:
                    shrinkage += _shrinkage(partition, pool_of, between, places)
        prior = resolve_prior(self.stated, self.design, rest=WEAK, weak=Ridge(precision))[0]
        assert prior is not None
        return replace(prior, shrinkage=tuple(filter(self._spares_stated_priors, shrinkage)))

    def _spares_stated_priors(self, shrinkage: Shrinkage) -> bool:
        """Whether the cells' differences involve only coefficients that have the weak prior."""
        choices = assign_priors(self.stated, self.design, rest=WEAK)
        stated = np.array([choice != WEAK for choice in choices])
        basis = self.design.coefficients.basis
        basis = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        loadings = np.abs(np.linalg.solve(basis.T, shrinkage.contrasts.T))
        return not (loadings[stated] > NO_COMPONENT * loadings.max()).any()


def _added_precision(partition: Partition, pool_of: Array, partitions: int) -> Array:
    """(columns, columns): what to add to the weak prior's precision, which is 1 in these units.

    That gives a cell's mean log-odds a precision equal to its share, so `1 - share` is lacking.
    The penalty has a part within the pools, one between them, and one on their common mean. An
    equation's `partitions` divide the last, or each factor would pull its intercept toward 0.
    """
    means, lacking = partition.means, 1 - partition.shares
    lacking_in_pool = np.maximum(1 - np.bincount(pool_of, partition.shares), 0)
    members = np.eye(pool_of.max() + 1)[pool_of].T * lacking
    pool_means = members @ means / members.sum(axis=1, keepdims=True)
    precision = _weighted_squares(means - pool_means[pool_of], lacking)
    if len(pool_means) > 1:
        common = lacking_in_pool @ pool_means / lacking_in_pool.sum()
        precision += _weighted_squares(pool_means - common, lacking_in_pool)
        precision += np.outer(common, common) * lacking_in_pool.sum() / partitions
    return precision + _slope_precision(partition)


def _slope_precision(partition: Partition) -> Array:
    """The same for the slopes that a cell has to itself, as in `group * x`."""
    columns = partition.columns
    precision = np.zeros((len(columns), len(columns)))
    beyond_cells = np.linalg.svd(partition.means)[2][len(partition) :]
    for cell, share in enumerate(partition.shares if len(beyond_cells) else ()):
        inside = partition.cell_of == cell
        in_cell = beyond_cells @ columns[:, inside] * np.sqrt(partition.weights[inside])
        axes, sizes, _ = np.linalg.svd(in_cell, full_matrices=False)
        # All rows together give each direction a size of 1, so these move no other row.
        slopes = axes[:, sizes > 1 - NO_COMPONENT].T @ beyond_cells
        precision += (1 - share) / share * slopes.T @ slopes
    return precision


def _weighted_squares(rows: Array, weights: Array) -> Array:
    return np.asarray((rows.T * weights) @ rows)


def _between_predictors(layout: Layout, stage: int) -> Array:
    """The weak prior's precision among one column's coefficients in an equation's predictors."""
    if stage == LATENT:
        return Ridge.between_classes(layout.classes)
    return np.eye(layout.node(stage).family.predictors)


def _coefficient_maps(layout: Layout, partition: Partition) -> Sequence[Array]:
    """For each block, the matrix that takes theta to its coefficients, by predictor and column.

    Cells whose differences the blocks share must have their prior only once, on the blocks' mean.
    """
    stage, plain = partition.stage, layout.plain
    node = layout.node(stage)
    starts = plain.regressors(stage) * np.arange(node.family.predictors)
    places = (starts[:, None] + np.arange(node.columns)).ravel()
    maps = [
        layout.ties[block.span.start + places] for block in plain.blocks if block.stage == stage
    ]
    shared_part = np.linalg.norm(partition.indicators[:, node.columns - node.shared :])
    return [np.mean(maps, axis=0)] if shared_part > NO_COMPONENT else maps


def _shrinkage(
    partition: Partition, pool_of: Array, between: Array, places: Array
) -> Iterator[Shrinkage]:
    """One for each pool of several cells."""
    from scipy.linalg import helmert

    root = np.linalg.cholesky(between).T
    for pool in np.flatnonzero(np.bincount(pool_of) > 1):
        inside = pool_of == pool
        differences = helmert(inside.sum())  # orthonormal, and each sums to 0
        contrasts = np.kron(root, differences @ partition.means[inside]) @ places
        moves = np.kron(np.linalg.inv(root).T, differences @ partition.indicators[inside])
        directions = moves @ (places != 0)
        yield Shrinkage(contrasts, directions)
