"""Where an equation has coefficients that only some of the rows inform.

A partition divides the rows into cells, such that the equation can raise the log-odds of any one
cell and of no other row. `race + sex` has two, the races and the sexes. `race * sex` has one, with
a cell for each combination. They are found from the matrix, so a factor counts however it is coded,
as do 0/1 columns and dummies made by hand.

A rare column is one that is no factor's, and yet is 0 in nearly all the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array
from multistage._engine.collapse import is_nested, number_combinations
from multistage._engine.layout import LATENT
from multistage._engine.states import needed_stages
from multistage._tolerances import NO_COMPONENT, SPANNED

if TYPE_CHECKING:
    from multistage._design.design import Design

_RARE = 0.1  # of the rows


@dataclass(frozen=True)
class Partition:
    """Of the distinct rows from which one equation's columns were whitened."""

    stage: int
    variables: frozenset[str]  # that make the cells
    rows: Array  # their places in `design.rows`
    cell_of: Array  # (rows,), numbered from 0
    columns: Array  # (columns, rows), orthonormal under the weights
    weights: Array  # (rows,), with a sum of 1

    def __len__(self) -> int:
        return len(self.shares)

    @cached_property
    def shares(self) -> Array:
        """Each cell's share of the weight."""
        return np.bincount(self.cell_of, self.weights)

    @cached_property
    def indicators(self) -> Array:
        """(cells, columns): the coefficients that come closest to 1 in a cell and 0 elsewhere."""
        weighted = sparse.csr_array((self.weights, (self.cell_of, np.arange(len(self.rows)))))
        return np.asarray(weighted @ self.columns.T)

    @property
    def means(self) -> Array:
        """(cells, columns): times the coefficients, each cell's mean linear predictor."""
        return self.indicators / self.shares[:, None]

    @cached_property
    def is_free(self) -> bool:
        """Whether those coefficients give exactly 1 and 0: a projection then loses no length."""
        if len(self) > len(self.columns):
            return False
        reproduced = (self.indicators**2).sum(axis=1) / self.shares
        return bool((reproduced > 1 - NO_COMPONENT).all())

    def crossed(self, other: Partition) -> Partition:
        cell_of = number_combinations([self.cell_of, other.cell_of], len(self.rows))
        return replace(self, variables=self.variables | other.variables, cell_of=cell_of)


class RareColumn(NamedTuple):
    share: float  # of the weight, in the rows where it is not 0
    direction: Array  # (columns,): the coefficients that give it, with a length of 1


class ThinParts(NamedTuple):
    partitions: list[Partition]  # the finest that the equation leaves free
    rare_columns: list[RareColumn]


def find_thin_parts(design: Design, stage: int) -> ThinParts:
    free: list[Partition] = []
    rare_columns: list[RareColumn] = []
    for partition, directions in _by_term(design, stage):
        if partition.is_free:
            free.append(partition)
        else:
            rare_columns += _rare_columns(partition, directions)
    return ThinParts(_finest(free), rare_columns)


def _finest(partitions: list[Partition]) -> list[Partition]:
    """Cross each with all those that leave its cells free, and keep each result once."""
    finest: list[Partition] = []
    for partition in partitions:
        if any(is_nested(finer.cell_of, partition.cell_of) for finer in finest):
            continue
        for other in partitions:
            crossed = partition.crossed(other)
            if crossed.is_free:
                partition = crossed
        finest.append(partition)
    return finest


def _rare_columns(partition: Partition, directions: Array) -> Iterator[RareColumn]:
    for direction in directions:
        sizes = np.abs(direction @ partition.columns)
        share = float(partition.weights @ (sizes > SPANNED * sizes.max()))
        if 0 < share < _RARE:
            yield RareColumn(share, direction / np.linalg.norm(direction))


def _by_term(design: Design, stage: int) -> Iterator[tuple[Partition, Array]]:
    """For each term, the cells in which its columns are equal, and each column's coefficients."""
    equation, rows = design.equations[stage], design.rows
    if stage == LATENT:
        needed = rows.first
    else:
        needed = np.flatnonzero(needed_stages(design.chain.parents, rows.outcomes)[stage])
    if not len(needed):
        return
    columns = design.layout.columns(stage, rows.matrix(stage))[:, needed]
    weights = rows.weights[needed] / rows.weights[needed].sum()
    unwhiten = np.linalg.inv(equation.whitening.transform).T
    encoding, rng = equation.encoding, np.random.default_rng(0)
    place_of = {name: place for place, name in enumerate(encoding.names)}
    for term, indices in encoding.spec.term_indices.items():
        names = [encoding.spec.column_names[index] for index in indices]
        directions = unwhiten[[place_of[name] for name in names if name in place_of]]
        # Two rows that differ in any of the term's columns differ in a random mix of them.
        cell_of = _number_values(rng.normal(size=len(directions)) @ directions @ columns)
        if cell_of.any():  # which leaves out the intercept, and an offset
            expressions = [encoding.right.expressions.get(factor.expr) for factor in term.factors]
            variables = frozenset(name for each in expressions if each for name in each.columns)
            yield Partition(stage, variables, needed, cell_of, columns, weights), directions


def _number_values(values: Array) -> Array:
    """From 0, alike where they differ only by rounding."""
    order = np.argsort(values)
    is_new = np.diff(values[order]) > SPANNED * np.abs(values).max()
    numbers = np.empty(len(values), np.intp)
    numbers[order] = np.append(0, is_new.cumsum())
    return numbers
