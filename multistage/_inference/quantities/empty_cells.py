"""Rates that are 0/0, because no one in the group is in the cell that they describe.

A predictive value is a share of those with one result of a stage. A class-weighted rate is a share
of a class, perhaps of its members with given values of the stage's parents. Where a fit empties
such a cell, the ratio is only where the optimiser stopped, and shows in two ways:

- The fit is at a boundary, and the cell's share of the group is 0.
- No row in the data was seen in the cell, and the formula gives the group coefficients of its own.
  The likelihood would then empty it (separation), so whatever a prior puts there describes no one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.averages import Totals
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.rates import Rates
from multistage._estimation.geometry import involves, null_space

_FIRST_ROWS = 1_000  # which usually span all of an equation's columns, and spare trying the rest


class Among(NamedTuple):
    """The cell of a group that a rate is a share of. The default is the whole group."""

    classes: tuple[int, ...] = ()  # a cell in each; an AUC needs two. If none, any class will do
    stage: int = LATENT
    pattern: int | None = None  # of that stage's parents
    positive: bool | None = None  # its result
    standardised: bool = False  # the rate is an average over all rows, and so never 0/0


@dataclass(frozen=True)
class CellShares(Rates):
    """Each cell's share of each group; for several classes, the least of theirs."""

    cells: Sequence[Among] = ()

    def combine(self, totals: Totals) -> Array:
        return np.array([self._size(totals, cell) for cell in self.cells]) / totals.classes.sum(0)

    def _size(self, totals: Totals, cell: Among) -> Array:
        sizes = totals.classes  # by class, vector and group
        if cell.stage in totals.stages:
            place = 0 if cell.pattern is None else 1 + cell.pattern
            by_class = totals.stages[cell.stage]
            sizes = np.array([sums.size[:, place] for sums in by_class])
            if cell.positive is not None:
                positives = np.array([sums.joint[0][:, place] for sums in by_class])
                sizes = positives if cell.positive else sizes - positives
        return sizes[list(cell.classes)].min(axis=0) if cell.classes else sizes.sum(axis=0)


class _Seen(NamedTuple):
    """The rows that may have one outcome of an equation, perhaps within one of its blocks."""

    equation: int
    outcome: int
    latent: int | None = None
    pattern: int | None = None


def separated_rows(layout: Layout, data: Rows, rows: Rows, cells: Sequence[Among]) -> list[Array]:
    """For each cell, whether separation in the `data` keeps each of some `rows` out of it."""

    @cache
    def is_unreached(seen: _Seen) -> Array:
        return _unreached(layout, data, rows, seen)

    def is_separated(cell: Among) -> Array:
        separated = np.zeros(len(rows), bool)
        for seen in _requirements(layout, cell):
            separated = separated | is_unreached(seen)
        return separated

    return [is_separated(cell) for cell in cells]


def _requirements(layout: Layout, cell: Among) -> list[_Seen]:
    """What a row must show to be in the cell."""
    required = [_Seen(LATENT, latent) for latent in cell.classes]
    node = layout.node(cell.stage)
    if cell.pattern is not None:
        values = layout.pattern_values(cell.stage)[:, cell.pattern].tolist()
        for parent, value in zip(node.parents, values, strict=True):
            required += [_Seen(parent, value, latent) for latent in cell.classes or [None]]
    if cell.positive is not None:
        pattern = None if node.additive else cell.pattern
        required.append(_Seen(cell.stage, int(cell.positive), pattern=pattern))
    return required


def _unreached(layout: Layout, data: Rows, rows: Rows, seen: _Seen) -> Array:
    """Whether each row's columns lie outside the span of those of the rows that were so seen."""
    equation, node = seen.equation, layout.node(seen.equation)
    # A fixed rate cannot run off, and the levels of an ordinal stage share their coefficients.
    if equation != LATENT and (node.fixed or not node.family.yes_no):
        return np.array(False)
    if equation == LATENT:
        chosen = ~data.labelled | (data.known == seen.outcome)
    else:
        chosen = data.outcomes[equation] == seen.outcome
    if not node.shared:  # each block then has coefficients of its own
        if seen.latent is not None:
            chosen &= ~data.labelled | (data.known == seen.latent)
        if seen.pattern is not None:
            parents = data.outcomes[list(node.parents)]
            wanted = layout.pattern_values(equation)[:, [seen.pattern]]
            chosen &= (np.isnan(parents) | (parents == wanted)).all(axis=0)
    if chosen.all():
        return np.array(False)
    columns, positions = layout.columns(equation, data.matrix(equation)), np.flatnonzero(chosen)
    for tried in (positions[:_FIRST_ROWS], positions):
        if not (free := null_space(columns[:, tried])).size:
            return np.array(False)
    theirs = layout.columns(equation, rows.matrix(equation)).T
    return involves(theirs, free) | np.isnan(theirs).any(axis=1)
