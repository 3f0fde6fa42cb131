"""Integrating the effects out, by adaptive Gauss-Hermite quadrature (Liu and Pierce 1994).

The nodes are centred on the effects' mode and scaled by the curvature there, so one node is
Laplace's method. The gradient is exact, since it follows the nodes as they move.
"""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import GRADIENT
from multistage._engine.mixed.blocks import Blocks
from multistage._engine.mixed.conditional import ConditionalPass
from multistage._engine.mixed.mode import Expansion

_POINTS = {1: 25, 2: 9, 3: 5, 4: 3}  # on each axis, by the width of a block
_MOST_NUMBERS = 2_000_000  # nodes times states


def points_for(blocks: Blocks, states: int) -> int:
    """On each axis: as many as are worth their cost, where the integral splits into small ones."""
    most = _POINTS.get(blocks.width, 1) if blocks.whole else 1
    return next((n for n in range(most, 1, -2) if n**blocks.width * states <= _MOST_NUMBERS), 1)


def hermite_nodes(points: int, width: int) -> tuple[Array, Array]:
    """Standard Normal nodes, and the logs of their weights over their densities."""
    if points == 1:
        return np.zeros((1, width)), np.zeros(1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(product(range(points), repeat=width)))
    return nodes[index], (np.log(weights / weights.sum()) + nodes**2 / 2)[index].sum(axis=1)


class Integral:
    def __init__(self, mode: Expansion, points: int) -> None:
        self.mode, self.blocks, model = mode, mode.links.blocks, mode.model
        self._information = mode.curvature.matrix()
        self.root = mode.inverse_root(self._information)
        self._nodes, logs = hermite_nodes(points, self.blocks.width)
        steps = np.moveaxis(self.root @ self._nodes.T, 2, 0)
        self._padded = self.blocks.padded(mode.standard) + steps
        self._standard = self.blocks.unpadded(self._padded)
        self._point = mode.point
        if points > 1:
            self._point = ConditionalPass(
                model, mode.natural, mode.scaling(self._standard), GRADIENT
            )
        # Against the mode, since a sparse product sums in turn and would round a large total.
        gains = self._point.states.loglik - mode.point.states.loglik
        logs = mode.links.by_block(gains) + logs[:, None]
        logs -= (self._padded**2).sum(axis=2) / 2
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        total = shares.sum(axis=0)
        self._shares = shares / total  # by node and block
        volumes = np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        self._above_mode = top + np.log(total) + volumes
        self.value = float(mode.point.value[0] + self._above_mode.sum())

    @property
    def by_block(self) -> Array:
        """The terms of the value."""
        at_mode = self.mode.links.by_block(self.mode.point.states.loglik)[0]
        return np.asarray(at_mode + self._above_mode)

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the precision at the mode, within the blocks."""
        return np.asarray(self.root @ self.root.swapaxes(1, 2))

    @property
    def gradient(self) -> Array:
        """By the constrained coefficients."""
        return self._derivatives[0]

    def moments(self) -> tuple[Array, Array]:
        """The standardised effects' mean, and a root of their covariance within the blocks.

        Under Laplace's method the mean is to second order, and the covariance is that at the mode.
        """
        if len(self._nodes) == 1:
            return self.mode.standard + self._derivatives[1], self.root
        mean = (self._shares[..., None] * self._padded).sum(axis=0, keepdims=True)
        deviations = (self._padded - mean) * np.sqrt(self._shares)[..., None]
        root = np.asarray(np.linalg.qr(deviations.swapaxes(0, 1), mode="r")).swapaxes(1, 2)
        return self.blocks.unpadded(mean), root

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The gradient, and the move in the mode that stands for its part in that."""
        mode, blocks, scaling = self.mode, self.blocks, self.mode.scaling
        shares = self._shares[:, None, mode.links.unit_block[mode.model.unit_of]]
        direct, by_effect = self._point.gradients(self._point.masses * shares)
        slopes = (
            blocks.padded(scaling.transposed(by_effect)) - self._shares[..., None] * self._padded
        )
        # The nodes' scale follows the precision, and that follows the coefficients and the mode.
        by_precision, root = self._by_precision(slopes), blocks.root(scaling)
        through_scale, by_mode = mode.curvature.trace_gradients(blocks.between(root, by_precision))
        slope = blocks.unpadded(slopes.sum(axis=0, keepdims=True)) + scaling.transposed(by_mode)
        move = mode.solve(slope, self.covariance)
        through_mode, moved = mode.curvature.along(scaling(move))
        by_roots = scaling.products(
            np.vstack([by_effect, by_mode + moved, mode.by_effect]),
            np.vstack([self._standard, mode.standard, move]),
        )
        left = blocks.after(self._information, root.T).reshape(-1, blocks.width)
        right = by_precision.reshape(-1, blocks.width)
        for i, (rows, columns) in enumerate(blocks.level_pairs):
            own = left[blocks.place[rows[:, :, 0]]] @ right[blocks.place[columns[:, 0]]].swapaxes(
                1, 2
            )
            by_roots[i] = (by_roots[i].sum(axis=0) - own.sum(axis=0))[None]
        return direct + through_scale + through_mode + scaling.by_spreads(by_roots), move

    def _by_precision(self, slopes: Array) -> Array:
        """The value's gradient by the precision, times -2, through its Cholesky factor."""
        if len(slopes) == 1:
            return self.covariance
        by_root = self.root.swapaxes(1, 2) @ np.moveaxis(slopes, 0, 2) @ self._nodes
        symmetric = (
            np.triu(by_root) + np.triu(by_root, 1).swapaxes(1, 2) + np.eye(self.blocks.width)
        )
        return np.asarray(self.root @ symmetric @ self.root.swapaxes(1, 2))
