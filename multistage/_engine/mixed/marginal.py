"""The likelihood of the coefficients alone, with the random intercepts integrated out."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout, Rows
from multistage._engine.likelihood import COMPLETE, GRADIENT, VALUE, Evaluation, Likelihood
from multistage._engine.mixed.conditional import Conditional
from multistage._engine.mixed.curvature import Links
from multistage._engine.mixed.integral import Integral, points_for
from multistage._engine.mixed.mode import Expansion
from multistage._engine.tied import Tied
from multistage._tolerances import CENTRAL_STEP, CURVATURE_STEP, NO_ROWS, SUBSPACE_ERROR

_NEAR = 1.0  # in theta: the last mode is a good start within this distance
_MOST_RENAMED = 4  # classes, whose orders can all be tried


class Marginal(Tied):
    """What it gives by row is for a typical level, whose effects are 0."""

    def __init__(self, layout: Layout, rows: Rows, points: int | None = None) -> None:
        super().__init__(layout, rows)
        self.conditional = Conditional(layout, rows)
        self._links = Links(self.conditional)
        self.blocks = self._links.blocks
        self.points = points or points_for(self.blocks, self.conditional.states)
        self._start: tuple[Array, Array, Array] | None = None  # theta, its mode and its covariance

    def mode(self, theta: Array) -> Expansion:
        natural = self.layout.constrain(theta[None])[0]
        standard, guess = self._start_near(theta)
        return Expansion(self.conditional, self._links, natural, standard).mode(guess)

    def _start_near(self, theta: Array) -> tuple[Array, Array | None]:
        """The last mode, with its classes renamed if theta's were: the effects may have several."""
        layout, zeros = self.layout, np.zeros((1, self.layout.effect_count))
        if self._start is None:
            return zeros, None
        last, standard, guess = self._start
        if layout.classes <= _MOST_RENAMED and np.abs(theta - last).max() > CURVATURE_STEP:
            orders = np.array(list(permutations(range(layout.classes))))
            others = layout.permuted(np.tile(np.append(last, standard), (len(orders), 1)), orders)
            if nearest := np.abs(others[:, : layout.size] - theta).sum(axis=1).argmin():
                return others[None, nearest, layout.size :], None
        return (standard, guess) if np.abs(theta - last).max() < _NEAR else (zeros, None)

    def integral(self, theta: Array) -> Integral:
        found = Integral(self.mode(theta), self.points)
        if np.isfinite(found.value):
            self._start = theta.copy(), found.mode.standard, found.covariance
        return found

    def _evaluate(self, theta: Array, order: int) -> Evaluation:
        total = Evaluation.zeros(len(theta), self.layout.size, order)
        for i, vector in enumerate(theta):
            total.value[i], total.gradient[i] = self._first_order(vector, min(order, GRADIENT))
            if order >= COMPLETE and np.isfinite(total.value[i]):
                total.complete[i], total.missing[i] = self._information(vector, total.gradient[i])
                total.gradient[i, settled_spreads(self.layout, vector)] = 0
        return total

    def _first_order(self, theta: Array, order: int) -> tuple[float, Array | float]:
        try:
            found = self.integral(theta)
        except np.linalg.LinAlgError:  # far from any maximum, the effects may have no clear mode
            return -np.inf, 0.0
        if order == VALUE or not np.isfinite(found.value):
            return found.value, 0.0
        return found.value, found.gradient[0] * self.layout.constrain(theta)[1]

    def _information(self, theta: Array, gradient: Array) -> tuple[Array, Array]:
        """By differences of the gradient, along the axes of a typical level's information.

        That stands for the complete information: a scale for steps, and for what is left of it.
        """
        spreads, slope = self.layout.spreads, self.layout.constrain(theta)[1]
        complete = super()._evaluate(theta[None], COMPLETE).complete[0]
        sizes, axes = np.ones(len(theta)), np.eye(len(theta))
        sizes[~spreads], axes[np.ix_(~spreads, ~spreads)] = np.linalg.eigh(
            complete[~spreads][:, ~spreads]
        )
        sizes[settled_spreads(self.layout, theta)] = 0
        observed = np.diag(np.maximum(sizes, 0))
        # Each entry comes from the better informed of its two axes, where rounding matters less.
        order = np.argsort(sizes)
        for rank in np.flatnonzero(sizes[order] > NO_ROWS):
            axis, lesser = order[rank], order[: rank + 1]
            lesser = lesser[sizes[lesser] > NO_ROWS]
            step = min(CENTRAL_STEP / np.sqrt(sizes[axis]), CURVATURE_STEP)
            change = gradient - self._first_order(theta + step * axes[:, axis], GRADIENT)[1]
            observed[axis, lesser] = observed[lesser, axis] = change @ axes[:, lesser] / step
        observed = axes @ observed @ axes.T
        complete += np.diag(spreads * (np.abs(np.diag(observed)) + slope**2))
        return complete, complete - observed


def settled_spreads(layout: Layout, theta: Array) -> Array:
    """The SDs and correlations that are at a limit, and correlations that link no two effects."""
    settled = layout.spreads & (layout.constrain(theta)[1] < SUBSPACE_ERROR)
    zero = settled & (theta < 0)
    for own in layout.effects:
        if (count := len(own.classes)) > 1 and (~zero[own.spreads][:count]).sum() < 2:
            settled[own.spreads.stop - 1] = True
    return np.asarray(settled)


def likelihood_of(layout: Layout, rows: Rows) -> Likelihood:
    """Of any model."""
    return (Marginal if layout.effects else typical_likelihood)(layout, rows)


def typical_likelihood(layout: Layout, rows: Rows) -> Likelihood:
    """The same with any effects at 0."""
    return (Likelihood if layout.plain is layout else Tied)(layout, rows)


def given_effects(layout: Layout, rows: Rows) -> Likelihood | Conditional:
    """The same by row, at vectors that have any effects."""
    return (Conditional if layout.effects else typical_likelihood)(layout, rows)
