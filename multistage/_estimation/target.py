"""The posterior as the sampler sees it: on an unbounded space, for many points at once."""

from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._engine.likelihood import GRADIENT, VALUE, Evaluation, Likelihood
from multistage._engine.objective import Objective, Prior
from multistage._estimation.coreset import coreset
from multistage._estimation.geometry import null_space
from multistage._tolerances import INSIDE_LIMITS

_FLATTEST = 0.04  # so that no direction starts wider than twice the weak prior


class Mode(NamedTuple):
    """A Normal approximation, with covariance `root @ root.T`."""

    centre: Array
    root: Array
    log_mass: float


def inverse_root(curvature: Array) -> Array:
    """The symmetric root of the inverse, made positive."""
    values, axes = np.linalg.eigh(curvature)
    return np.asarray((axes / np.sqrt(np.maximum(np.abs(values), _FLATTEST))) @ axes.T)


class Target:
    """The posterior on an unbounded space: logits of the bounded coefficients, then the rest."""

    further = 0  # coordinates after the coefficients', which are nearly standard Normal already

    def __init__(self, likelihood: Likelihood, prior: Prior) -> None:
        self.likelihood, self.prior = likelihood, prior
        self.objective = Objective(likelihood, [prior])
        low, high = prior.support()
        bounded = np.isfinite(low)
        self.count, self.low, self.width = bounded.sum(), low[bounded], (high - low)[bounded]
        rows = prior.basis[bounded]
        others = null_space((rows / np.linalg.norm(rows, axis=1, keepdims=True)).T)
        self.forward = np.vstack([rows, others.T])
        self.backward = np.linalg.inv(self.forward)

    def theta(self, point: Array) -> Array:
        if not self.count:
            return point
        linear = point.copy()
        linear[..., : self.count] = self.low + self.width * expit(point[..., : self.count])
        return np.asarray(linear @ self.backward.T)

    def point(self, theta: Array) -> Array:
        point = self.forward @ theta
        share = np.clip(
            (point[: self.count] - self.low) / self.width, INSIDE_LIMITS, 1 - INSIDE_LIMITS
        )
        point[: self.count] = np.log(share / (1 - share))
        return np.asarray(point)

    def log_density(self, points: Array) -> Array:
        bounded = points[:, : self.count]
        volume = -(np.logaddexp(0, bounded) + np.logaddexp(0, -bounded)).sum(axis=1)
        return np.asarray(self._evaluate(points, VALUE).value + volume)

    def gradient(self, points: Array) -> Array:
        gradient = self._evaluate(points, GRADIENT).gradient
        if self.count:
            one, zero = expit(points[:, : self.count]), expit(-points[:, : self.count])
            own = gradient[:, : len(self.backward)]
            own[:] = own @ self.backward
            gradient[:, : self.count] *= self.width * one * zero
            gradient[:, : self.count] += zero - one
        return gradient

    def curvature(self, point: Array) -> Array:
        theta = self.theta(point)
        at = self.likelihood(theta[None])
        one, zero = expit(point[: self.count]), expit(-point[: self.count])
        jacobian = self.backward.copy()
        jacobian[:, : self.count] *= self.width * one * zero
        information = at.complete[0] - at.missing[0] + self.prior.precision(theta)
        curvature = jacobian.T @ information @ jacobian
        pull = self.gradient(point[None])[0, : self.count] - (zero - one)
        curvature[np.diag_indices(self.count)] += 2 * one * zero - pull * (zero - one)
        return np.asarray(curvature)

    def approximate(self, theta: Array) -> Mode:
        """The Normal approximation near a mode of the coefficients."""
        centre = self._summit(self.point(theta)) if self.count else theta
        root = inverse_root(self.curvature(centre))
        return Mode(centre, root, self.log_density(centre[None])[0] + np.linalg.slogdet(root)[1])

    def rough(self, theta: Array) -> "Target":
        """A stand-in around a mode, whose gradient costs much less."""
        at = self.likelihood(theta[None])
        root = inverse_root(at.complete[0] - at.missing[0] + self.prior.precision(theta))
        return Target(coreset(self.likelihood, theta, root).in_single_precision(), self.prior)

    def _evaluate(self, points: Array, order: int) -> Evaluation:
        return self.objective(self.theta(points), order)

    def _summit(self, start: Array) -> Array:
        from scipy.optimize import minimize

        def downhill(point: Array) -> tuple[float, Array]:
            return -self.log_density(point[None])[0], -self.gradient(point[None])[0]

        found = minimize(downhill, start, jac=True, hess=self.curvature, method="trust-exact")
        return np.asarray(found.x)
