"""The weak prior as a posterior needs it: weak for the rates, in every cell of a factor.

On whitened columns, a cell with a share s of the rows has a prior SD of 2.5 / sqrt(s) in log-odds.
That does a mode no harm. But it puts nearly all of a small cell's prior mass at rates of 0 and 1,
and a posterior follows the mass. So each cell's log-odds gets the Normal(0, 2.5) that it would have
as an intercept fitted alone (a conditional means prior; Bedrick, Christensen and Johnson 1996).

Many such priors are not weak for the cells' average, since each adds about half an event to it.
Cells that are only averaged over therefore form a pool. A pool has one such prior, on its mean, and
`shrinkage.py` pulls its cells toward that mean as far as the data finds them alike. A fit's
intervals choose the pools anew for each frame, and never pool the cells that it compares.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._design.partitions import Partition, ThinParts, find_thin_parts
from multistage._design.priors import WEAK, PriorLike, assign_priors, resolve_prior
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout
from multistage._engine.objective import WEAK_SCALE, Prior, Ridge
from multistage._engine.shrinkage import Shrinkage
from multistage._tolerances import NO_COMPONENT

_FEWEST_POOLED = 4  # cells; fewer add too little to their average, and cannot show their spread

# For each partition, the number of each cell's pool. A cell that is not pooled has its own.
Pools = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class CellPrior:
    design: Design
    stated: PriorLike  # the user's priors, of which none is flat; the rest get the weak one

    @cached_property
    def _thin_parts(self) -> dict[int, ThinParts]:
        """Those of every equation that is on a log scale."""
        layout = self.design.layout
        return {
            stage: find_thin_parts(self.design, stage)
            for stage in dict.fromkeys(block.stage for block in layout.blocks)
            if not layout.node(stage).family.in_data_units
        }

    @property
    def partitions(self) -> list[Partition]:
        return [partition for parts in self._thin_parts.values() for partition in parts.partitions]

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
        group's errors. The outcome's are, and a frame that compares them says so.
        """
        return self(self.pools(), shrink_stages=False)

    def __call__(self, pools: Pools, shrink_stages: bool = True) -> Prior:
        layout = self.design.layout
        precision = Ridge.weak(layout).precision
        shrinkage: list[Shrinkage] = []
        pools_in_turn = map(np.array, pools)
        for stage, (partitions, rare_columns) in self._thin_parts.items():
            between, columns = _between_predictors(layout, stage), layout.node(stage).columns
            additions = []  # to one block's precision, each with the directions that it is about
            for partition, pool_of in zip(partitions, pools_in_turn, strict=False):
                added = _added_precision(partition, pool_of, len(partitions))
                additions.append((added, partition.indicators))
                if shrink_stages or stage == LATENT:
                    for block in _block_maps(layout, stage, partition.indicators):
                        shrinkage += _shrinkage(partition, pool_of, between, block)
            so_far = sum((added for added, _ in additions), np.eye(columns))
            for share, direction in rare_columns:
                lacking = 1 / share - direction @ so_far @ direction
                if lacking > 0.5 / share:  # else a cell's prior already reaches it
                    additions.append((lacking * np.outer(direction, direction), direction[None]))
            for added, directions in additions:
                for block in _block_maps(layout, stage, directions):
                    precision += block.T @ np.kron(between, added) @ block / WEAK_SCALE**2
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

    The weak prior gives a cell's mean log-odds m a precision equal to its share, so each cell lacks
    a penalty of (1 - share) m^2. With M a pool's mean and M0 the mean of those, this adds

        sum over cells of (1 - share) (m - M)^2  +  sum over pools of (1 - share) (M - M0)^2
        +  sum over pools of (1 - share) M0^2 / partitions,

    which is just what they lack if no cell is pooled and the equation has one partition. Several
    `partitions` divide the last part, or each factor would pull the intercept toward 0.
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


def _block_maps(layout: Layout, stage: int, directions: Array) -> Sequence[Array]:
    """For each block, the matrix that takes theta to its coefficients, by predictor and column.

    Some `directions` in which the blocks share coefficients must have their prior only once, and
    get it on the blocks' mean.
    """
    plain = layout.plain  # has a copy of every shared coefficient in each block; `ties` makes those
    node = layout.node(stage)
    starts = plain.regressors(stage) * np.arange(node.family.predictors)
    places = (starts[:, None] + np.arange(node.columns)).ravel()
    maps = [
        layout.ties[block.span.start + places] for block in plain.blocks if block.stage == stage
    ]
    shared_part = np.linalg.norm(directions[:, node.columns - node.shared :])
    return [np.mean(maps, axis=0)] if shared_part > NO_COMPONENT else maps


def _shrinkage(
    partition: Partition, pool_of: Array, between: Array, block: Array
) -> Iterator[Shrinkage]:
    """One for each pool of several cells."""
    from scipy.linalg import helmert

    root = np.linalg.cholesky(between).T
    for pool in np.flatnonzero(np.bincount(pool_of) > 1):
        inside = pool_of == pool
        differences = helmert(inside.sum())  # orthonormal, and each sums to 0
        contrasts = np.kron(root, differences @ partition.means[inside]) @ block
        moves = np.kron(np.linalg.inv(root).T, differences @ partition.indicators[inside])
        directions = moves @ (block != 0)
        yield Shrinkage(contrasts, directions, partition.variables)
