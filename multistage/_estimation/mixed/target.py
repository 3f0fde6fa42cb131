"""The posterior of the coefficients and the effects together, so that nothing is approximated."""

from __future__ import annotations

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import GRADIENT, Evaluation, Likelihood
from multistage._engine.mixed.conditional import Point
from multistage._engine.mixed.marginal import Marginal
from multistage._engine.mixed.scaling import Scaling, with_effects
from multistage._engine.objective import Prior
from multistage._estimation.mixed.effects import Shrunken
from multistage._estimation.target import Mode, Target


class Joint(Target):
    """A point goes on to the effects' deviations from their Normal approximation near a mode."""

    def __init__(self, likelihood: Marginal, prior: Prior, mode: Array) -> None:
        super().__init__(likelihood, prior)
        self._marginal, self._near = Target(likelihood, prior), Shrunken(likelihood, mode)
        self._conditional, self.further = likelihood.conditional, likelihood.layout.effect_count

    def theta(self, point: Array) -> Array:
        vectors = with_effects(
            self.likelihood.layout, *self._split(point.reshape(-1, point.shape[-1]))
        )
        return vectors.reshape(point.shape)

    def approximate(self, theta: Array) -> Mode:
        return self._marginal.approximate(theta)

    def rough(self, theta: Array) -> Target:
        return self

    def _split(self, points: Array) -> tuple[Array, Array]:
        """Theta and the standardised effects."""
        near, size = self._near, self.likelihood.layout.size
        theta = self._marginal.theta(points[:, :size])
        return theta, near.mean + (theta - near.theta) @ near.slopes + near.scattered(
            points[:, size:]
        )

    def _evaluate(self, points: Array, order: int) -> Evaluation:
        layout, (theta, standard) = self.likelihood.layout, self._split(points)
        natural, slope, _ = layout.constrain(theta)
        total, scaling = Evaluation.zeros(len(theta), layout.size, order), Scaling(layout, natural)
        effects, by_effect = scaling(standard), np.zeros_like(standard)
        for span in self._conditional.batches(len(theta)):
            point = Point(self._conditional, natural[span], effects[span], order)
            total.value[span] = point.value - (standard[span] ** 2).sum(axis=1) / 2
            if order == GRADIENT:
                total.gradient[span], by_effect[span] = point.gradients(point.masses)
        total.gradient += scaling.by_spreads(scaling.products(by_effect, standard))
        total.gradient *= slope
        self.prior.add_to(total, theta, order)
        by_standard = scaling.transposed(by_effect) - standard
        by_theta = total.gradient + by_standard @ self._near.slopes.T
        total.gradient = np.hstack([by_theta, self._near.gathered(by_standard)])
        return total


def target_of(likelihood: Likelihood, prior: Prior, mode: Array) -> Target:
    """Of any model."""
    mixed = isinstance(likelihood, Marginal)
    return Joint(likelihood, prior, mode) if mixed else Target(likelihood, prior)  # type: ignore[arg-type]
