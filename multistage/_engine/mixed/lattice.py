"""Evenly spaced nodes for a standard Normal vector, and a posterior on them.

The trapezoid rule needs no mode, so it sees every peak. For a peak with SD s its error is about
2 exp(-2 pi^2 s^2 / step^2), which is negligible once the step is about s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array
from multistage._tolerances import TINY

MOST_AXES = 4
_REACH = (0.0, 6.0, 5.25, 4.75, 4.5)  # in SDs, by the number of axes
_CLIFF = 100.0  # a fall in log density between two nodes that no parabola describes
_MINOR_PEAK, _DEEP_VALLEY = 0.01, 0.1  # heights, beside the highest peak and the lower one


@dataclass(frozen=True)
class Lattice:
    """Two more degrees of `fineness` halve the step, and each reaches a little further."""

    axes: int
    fineness: int = 0

    def finer(self) -> Lattice:
        return replace(self, fineness=self.fineness + 1)

    @property
    def step(self) -> float:
        return float(2 ** (-self.fineness / 2))

    @property
    def reach(self) -> float:
        return _REACH[self.axes] + self.fineness / 4

    @property
    def size(self) -> float:
        """About how many nodes it has, without making them: the volume of a ball."""
        radius = self.reach / self.step
        return float((math.sqrt(math.pi) * radius) ** self.axes / math.gamma(self.axes / 2 + 1))

    @cached_property
    def ticks(self) -> Array:
        """The values along one axis."""
        half = int(self.reach / self.step)
        return self.step * np.arange(-half, half + 1)

    @cached_property
    def places(self) -> Array:
        """Each node's ticks, by node and axis. The corners of the cube are left out."""
        count = len(self.ticks)
        cube = np.indices((count,) * self.axes).reshape(self.axes, count**self.axes).T
        return cube[np.linalg.norm(self.ticks[cube], axis=1) <= self.reach]

    @cached_property
    def nodes(self) -> Array:
        """By node and axis."""
        return np.asarray(self.ticks[self.places])

    @cached_property
    def log_weights(self) -> Array:
        log_density = -(self.nodes**2).sum(axis=1) / 2
        return np.asarray(log_density - np.log(np.exp(log_density).sum()))


@dataclass(frozen=True)
class LatticePosterior:
    """That of many independent blocks of standardised effects."""

    lattice: Lattice
    shares: Array  # by node and block; they sum to 1 over the nodes

    @cached_property
    def _cube(self) -> Array:
        """The shares by block, and then by the ticks of each axis."""
        lattice = self.lattice
        cube = np.zeros((self.shares.shape[1], *[len(lattice.ticks)] * lattice.axes))
        cube[(slice(None), *lattice.places.T)] = self.shares.T
        return cube

    def moments(self) -> tuple[Array, Array]:
        """The means by block and axis, and the covariance of each block."""
        nodes = self.lattice.nodes
        mean = self.shares.T @ nodes
        squares = np.einsum("nb,ni,nj->bij", self.shares, nodes, nodes, optimize=True)
        return mean, squares - mean[:, :, None] * mean[:, None]

    def modes(self) -> Array:
        """By block and axis. Parabolas along the axes place each peak between the nodes."""
        lattice, logs = self.lattice, np.log(self._cube + TINY)
        heights, moves = logs.copy(), np.zeros((*logs.shape, lattice.axes))
        for axis in range(lattice.axes):
            below, above = (np.roll(logs, shift, axis + 1) - logs for shift in (1, -1))
            is_peak = (np.maximum(below, above) < 0) & (np.minimum(below, above) > -_CLIFF)
            np.divide(below - above, 2 * (below + above), out=moves[..., axis], where=is_peak)
            heights += moves[..., axis] * (above - below) / 4
        top = np.unravel_index(heights.reshape(len(logs), -1).argmax(axis=1), logs.shape[1:])
        return np.asarray(
            lattice.ticks[np.transpose(top)] + lattice.step * moves[(range(len(logs)), *top)]
        )

    def distance_from_normal(self) -> float:
        """The largest total variation between a block's and the Normal with its moments."""
        mean, covariance = self.moments()
        deviations = self.lattice.nodes - mean[:, None]
        normal = np.exp(-(deviations @ np.linalg.pinv(covariance) * deviations).sum(axis=2) / 2).T
        return float(np.abs(normal / normal.sum(axis=0) - self.shares).sum(axis=0).max() / 2)

    def has_separate_peaks(self) -> bool:
        """Whether, along some axis, a deep valley lies between two peaks that matter."""
        axes = range(1, self._cube.ndim)
        for axis in axes:
            density = self._cube.sum(axis=tuple(other for other in axes if other != axis))
            left = np.maximum.accumulate(density, axis=1)
            right = np.maximum.accumulate(density[:, ::-1], axis=1)[:, ::-1]
            lower_peak = np.minimum(left, right)
            matters = lower_peak > _MINOR_PEAK * left[:, -1:]
            if (matters & (density < _DEEP_VALLEY * lower_peak)).any():
                return True
        return False

    def quantiles(self, uniform: Array, blocks: Array | None = None) -> Array:
        """Turn uniform numbers into draws, both by draw, block and axis; or for some `blocks`.

        Each axis inverts its distribution given the earlier ones (Rosenblatt 1952), with a node's
        share spread over its step. Spreading adds step^2 / 12 to a variance, so a 24th of the
        shares' second differences is first taken off (Sheppard's correction).
        """
        cube, lattice = self._cube, self.lattice
        for axis in range(1, cube.ndim):
            cube = np.maximum(cube - np.diff(cube, 2, axis, prepend=0, append=0) / 24, 0)
        tables = [
            cube.sum(axis=tuple(range(axis + 2, cube.ndim))).cumsum(axis=-1)
            for axis in range(lattice.axes)
        ]
        each, draws = np.arange(uniform.shape[1]), np.empty(uniform.shape)
        for draw, chances in zip(draws, uniform, strict=True):
            chosen = [each if blocks is None else blocks]
            for axis, table in enumerate(tables):
                cumulative = table[tuple(chosen)]
                target = chances[:, axis] * cumulative[:, -1]
                tick = (cumulative < target[:, None]).sum(axis=1)
                low, high = cumulative[each, tick - 1] * (tick > 0), cumulative[each, tick]
                within = (target - low) / (high - low + TINY)
                draw[:, axis] = lattice.ticks[tick] + lattice.step * (within - 0.5)
                chosen.append(tick)
        return draws


def even_uniforms(count: int, blocks: int, axes: int) -> Array:
    """Points that fill each block's unit cube evenly (Sobol's), by point, block and axis.

    `count` is a power of 2. The blocks take them in unrelated orders.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(axes, scramble=False).random(count) + 0.5 / count
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(count), (blocks, 1)), axis=1)
    return np.asarray(points[orders.T])
