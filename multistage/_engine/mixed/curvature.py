"""The information about the effects, by Louis's formula, and how it changes.

It is the complete information, which each cell gives its own effects, less the variance of the
states' scores, which links all the effects that a unit has. Both are sparse, so the cost follows
the number of ratings.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, even_slices, mix
from multistage._engine.families.base import Density
from multistage._engine.likelihood import OBSERVED
from multistage._engine.mixed.blocks import Blocks
from multistage._engine.mixed.conditional import Conditional, ConditionalPass, EquationCells, times
from multistage._tolerances import CURVATURE_STEP

_PAIRS = 1_000_000  # held at one time


class Links:
    """A link is a case and an effect that its unit has. Arrays run over (class, link)."""

    def __init__(self, model: Conditional) -> None:
        size, cases = model.layout.effect_count, len(model.unit_of)
        latent, case, effect, entry, count = _entries(model)
        keys, touch = np.unique(model.unit_of[case] * size + effect, return_inverse=True)
        units, effects = np.divmod(keys, size)
        self.blocks = blocks = Blocks.of(model.layout, units, effects)
        order = np.lexsort([blocks.block[effects], units])
        effects, touch = effects[order], np.argsort(order)[touch]
        first = np.searchsorted(units, np.arange(len(model.weights) + 1))
        self.unit_block = blocks.block[np.append(effects, 0)[first[:-1]]]
        self._units = sparse.csr_array(
            (model.weights, (self.unit_block, np.arange(len(model.weights)))),
            (blocks.count, len(model.weights)),
        )

        ends = np.append(0, np.diff(first)[model.unit_of].cumsum())
        self.case = np.repeat(np.arange(cases), np.diff(ends))
        shift = first[model.unit_of] - ends[:-1]
        self.touch = np.arange(ends[-1]) + shift[self.case]  # the same for all cases of a unit
        self.effect = effects[self.touch]
        classes = model.classes
        self.pattern = (
            np.tile(self.effect, classes),
            np.append(0, np.tile(np.diff(ends), classes).cumsum()),
        )
        # Takes the cells' slopes, by predictor, class and cell, to each state's scores.
        self.scores = sparse.csr_array(
            (count, (latent * ends[-1] + touch - shift[case], entry)),
            (classes * ends[-1], sum(_entry_counts(model))),
        )
        starts = np.flatnonzero(
            np.diff(self.case * blocks.count + blocks.block[self.effect], prepend=-1)
        )
        lengths = np.diff(starts, append=ends[-1])
        self._bundles = [starts[lengths == n, None] + np.arange(n) for n in np.unique(lengths)]

    def by_block(self, values: Array) -> Array:
        """The weighted sums of values by unit, which run along the last axis."""
        return times(values, self._units)

    def bundles(self) -> Iterator[tuple[Array, Array]]:
        """The links of one case in one block, for many at a time, and their pairs' addresses."""
        for alike in self._bundles:
            for span in even_slices(len(alike), max(1, _PAIRS // alike.shape[1] ** 2)):
                effects = self.effect[alike[span]]
                yield alike[span], self.blocks.addresses(effects[:, :, None], effects[:, None])


def _full_slots(model: Conditional, cells: EquationCells) -> Array:
    """With a row for each class, in the latent equation too."""
    classes = len(range(model.classes)[cells.classes])
    return np.broadcast_to(cells.slots, (*cells.slots.shape[:2], classes, cells.slots.shape[3]))


def _entry_counts(model: Conditional) -> list[int]:
    return [_full_slots(model, c)[:1].size for c in model.equations if len(c.slots)]


def _entries(model: Conditional) -> list[Array]:
    """Each time that an effect enters a state: class, case, effect, the cell's entry, how often."""
    parts, start = [[np.zeros(0, np.intp)] * 5], 0
    for cells in (cells for cells in model.equations if len(cells.slots)):
        slots = _full_slots(model, cells)
        counts = sparse.coo_array(
            sparse.identity(slots.shape[3]) if cells.counts is None else cells.counts
        )
        entry = np.arange(start, start := start + slots[0].size).reshape(slots.shape[1:])
        latent = np.arange(model.classes)[cells.classes, None]
        found = latent, counts.col, slots[..., counts.row], entry[..., counts.row], counts.data
        parts.append([own.ravel() for own in np.broadcast_arrays(*found)])
    return [np.concatenate(own) for own in zip(*parts, strict=True)]


def _bend(cells: EquationCells, density: Density) -> Array:
    """The exact downward curvature at one vector, by argument, predictor, class and cell."""
    curvature = density.curvature[..., 0, :, :]
    if curvature.ndim == 3:
        bend = curvature[:, None] * cells.lift[:, :, None, None]
    else:
        bend = np.einsum("abkn,bm->amkn", curvature, cells.lift)
    if density.excess is None:
        return np.asarray(bend)
    return np.asarray(bend - np.einsum("abkn,bm->amkn", density.excess[:, :, 0], cells.lift))


class _Part(NamedTuple):
    """An equation that has effects."""

    number: int
    cells: EquationCells
    mass: Array
    bend: Array
    curvature: Array  # the same by two predictors


class Curvature:
    """At a point of one vector. Vectors over the effects have a first axis of length 1."""

    def __init__(self, links: Links, point: ConditionalPass) -> None:
        self.links, self.point, model = links, point, point.model
        self.masses, self._parts, slopes = point.masses, [], [np.zeros(0)]
        for number, (cells, density) in enumerate(
            zip(model.equations, point.densities, strict=True)
        ):
            if len(cells.slots):
                bend, mass = _bend(cells, density), cells.by_cell(self.masses)[0]
                self._parts.append(_Part(number, cells, mass, bend, mix(cells.lift.T, bend)))
                slopes.append(mix(cells.lift.T, density.slope).ravel())
        scores = (links.scores @ np.concatenate(slopes)).reshape(model.classes, -1)
        means = np.bincount(links.touch, (scores * point.chances[0][:, links.case]).sum(axis=0))
        self._deviations = scores - means[links.touch]
        self._by_state = sparse.csr_array(
            (self._deviations.ravel(), *links.pattern), (model.states, model.layout.effect_count)
        )

    @cached_property
    def _by_effect(self) -> Any:
        return self._by_state.T

    def times(self, vector: Array) -> Array:
        total = -(self._by_effect @ ((self._by_state @ vector[0]) * self.masses.ravel()))
        for _, cells, mass, _, curvature in self._parts:
            pulls = (curvature * cells.shifts(vector)[:, 0]).sum(axis=1) * mass
            total += cells.by_effect(pulls[:, None])[0]
        return np.asarray(total[None])

    def matrix(self, missing: bool = True) -> Array:
        """Within the blocks."""
        blocks = self.links.blocks
        total = np.zeros(blocks.count * blocks.width**2)
        for part in self._parts:
            addresses, inside = self._cell_pairs(part.cells)
            values = (part.curvature * part.mass)[:, None] * inside
            addresses = np.broadcast_to(addresses, values.shape)
            total += np.bincount(addresses.ravel(), values.ravel(), len(total))
        for links, addresses in self.links.bundles() if missing else ():
            own = self._deviations.take(links, axis=1)
            weighted = own * self.masses[0][:, self.links.case[links[:, :1]]]
            squares = weighted.transpose(1, 2, 0) @ own.swapaxes(0, 1)
            total -= np.bincount(addresses.ravel(), squares.ravel(), len(total))
        return total.reshape(blocks.count, blocks.width, blocks.width)

    def along(self, direction: Array) -> tuple[Array, Array]:
        """How the gradients by the coefficients and the effects change as the effects move."""
        moves = (self._by_state @ direction[0]).reshape(self.masses.shape)
        pulls = [
            (p.bend * p.cells.shifts(direction)[:, 0]).sum(axis=1) * p.mass for p in self._parts
        ]
        return self._gradients(self.masses * moves, pulls)

    def trace_gradients(self, covariance: Array) -> tuple[Array, Array]:
        """Those of minus half the trace of `covariance @ matrix()`, with the covariance fixed."""
        links, model, flat = self.links, self.point.model, covariance.ravel()
        spread = np.zeros_like(self._deviations)
        for own, addresses in links.bundles():
            deviations = self._deviations.take(own, axis=1)
            spread[:, own] = (deviations.swapaxes(0, 1) @ flat.take(addresses)).swapaxes(0, 1)
        cases = len(model.unit_of)
        traces = np.array(
            [np.bincount(links.case, own, cases) for own in spread * self._deviations], float
        )
        pushes = links.scores.T @ (spread * self.masses[0][:, links.case]).ravel()
        pushes, pulls = np.split(pushes, np.cumsum(_entry_counts(model))), []
        for part, push in zip(self._parts, pushes, strict=False):
            addresses, inside = self._cell_pairs(part.cells)
            variance = (flat[addresses] * inside).sum(axis=(0, 2))
            own = (variance * part.curvature).sum(axis=(0, 1))
            traces[part.cells.classes] -= part.cells.by_case(own)
            pull = (part.bend * push.reshape(len(variance), *part.mass.shape)).sum(axis=1)
            pulls.append(pull + self._third(part, variance) * part.mass / 2)
        means = np.bincount(model.unit_of, (traces * self.point.chances[0]).sum(axis=0))
        return self._gradients(self.masses * (traces - means[model.unit_of]) / 2, pulls)

    def _gradients(self, masses: Array, pulls: list[Array]) -> tuple[Array, Array]:
        less: list[Array | None] = [None] * len(self.point.densities)
        for part, pull in zip(self._parts, pulls, strict=True):
            less[part.number] = pull[:, None]
        return self.point.gradients(masses, less)

    def _cell_pairs(self, cells: EquationCells) -> tuple[Array, Array]:
        """Of the effects in a cell, by grouping and predictor twice; and which share a block."""
        blocks, rows, columns = self.links.blocks, cells.slots[:, :, None, None], cells.slots
        return blocks.addresses(rows, columns), blocks.block[rows] == blocks.block[columns]

    def _third(self, part: _Part, variance: Array) -> Array:
        """The slope of the curvature times the predictors' variance, by argument.

        A difference spares each family a third derivative.
        """
        cells, total = part.cells, np.zeros(1)
        for lift, own in zip(cells.lift.T, variance, strict=True):
            step = CURVATURE_STEP * lift[:, None, None, None]
            above, below = (
                _bend(cells, cells.family.log_density(at, cells.y, OBSERVED))
                for at in self.point.arguments[part.number] + np.array([step, -step])
            )
            total = total + ((above - below) * own).sum(axis=1)
        return total / (2 * CURVATURE_STEP)
