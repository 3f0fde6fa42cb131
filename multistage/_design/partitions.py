"""The cells into which an equation's factors divide the rows.

A partition is a set of cells whose log-odds the equation leaves free of one another. `race + sex`
has two, and `race * sex` has one, with a cell for each combination. They are found from the
matrix, so a factor counts however it is coded, as do 0/1 columns and dummies made by hand.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array
from multistage._engine.collapse import is_nested, number_combinations
from multistage._engine.layout import LATENT
from multistage._engine.states import needed_stages
from multistage._tolerances import NO_COMPONENT, SPANNED

if TYPE_CHECKING:
    from multistage._design.design import Design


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

    @property
    def is_free(self) -> bool:
        """Whether the coefficients can move any one cell and leave the others as they are."""
        if len(self) > len(self.columns):
            return False
        reproduced = (self.indicators**2).sum(axis=1) / self.shares
        return bool((reproduced > 1 - NO_COMPONENT).all())

    def crossed(self, other: Partition) -> Partition:
        cell_of = number_combinations([self.cell_of, other.cell_of], len(self.rows))
        variables = self.variables | other.variables
        return Partition(self.stage, variables, self.rows, cell_of, self.columns, self.weights)


def find_partitions(design: Design, stage: int) -> list[Partition]:
    """The finest that the equation leaves free."""
    by_term = [partition for partition in _by_term(design, stage) if partition.is_free]
    finest: list[Partition] = []
    for partition in by_term:
        if any(is_nested(finer.cell_of, partition.cell_of) for finer in finest):
            continue
        for other in by_term:
            crossed = partition.crossed(other)
            if crossed.is_free:
                partition = crossed
        finest.append(partition)
    return finest


def _by_term(design: Design, stage: int) -> Iterator[Partition]:
    """For each term, the rows in which its columns are equal."""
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
        places = [place_of[name] for name in names if name in place_of]  # an offset has none
        # Two rows that differ in any of the term's columns differ in a random mix of them.
        cell_of = _number_values(rng.normal(size=len(places)) @ unwhiten[places] @ columns)
        if cell_of.any():
            expressions = [encoding.right.expressions.get(factor.expr) for factor in term.factors]
            variables = frozenset(name for each in expressions if each for name in each.columns)
            yield Partition(stage, variables, needed, cell_of, columns, weights)


def _number_values(values: Array) -> Array:
    """From 0, alike where they differ only by rounding."""
    order = np.argsort(values)
    is_new = np.diff(values[order]) > SPANNED * np.abs(values).max()
    numbers = np.empty(len(values), np.intp)
    numbers[order] = np.append(0, is_new.cumsum())
    return numbers
