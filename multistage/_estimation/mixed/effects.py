"""What the data says about each level's effects: a Normal approximation to their distribution."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array, even_slices
from multistage._engine.mixed.marginal import Marginal
from multistage._engine.mixed.scaling import with_effects
from multistage._tolerances import LONG_STEP

_VECTORS = 256  # whose average integrates a probability to about 1e-4


class Shrunken:
    """At given coefficients. Its vectors hold those and then the effects."""

    def __init__(self, likelihood: Marginal, theta: Array) -> None:
        self.likelihood, self.theta, found = likelihood, theta, likelihood.integral(theta)
        self._scaling, self._mode = found.mode.scaling, found.mode.standard
        self.mean, self._root = found.moments()
        self._covariance = self._root @ self._root.swapaxes(1, 2)

    @property
    def modes(self) -> Array:
        return self._scaling(self._mode)[0]

    @property
    def reliabilities(self) -> Array:
        """The share of each standardised effect's variance that the data removes."""
        variances = np.diagonal(self._covariance, axis1=1, axis2=2)
        return np.asarray(np.maximum(1 - self.likelihood.blocks.unpadded(variances[None]), 0))

    def deviations(self, noise: Array) -> Array:
        """Standardised effects about 0 with their covariance, from independent ones."""
        return self.likelihood.blocks.times(self._root, noise)

    def by_noise(self, gradient: Array) -> Array:
        """From a gradient by those to one by the noise."""
        return self.likelihood.blocks.times(self._root.swapaxes(1, 2), gradient)

    @cached_property
    def vectors(self) -> Array:
        """To average over. Each effect takes evenly spaced quantiles (Iman and Conover 1982)."""
        from scipy import special

        layout, blocks = self.likelihood.layout, self.likelihood.blocks
        noise = np.random.default_rng(0).normal(size=(_VECTORS // 2, layout.effect_count))
        for span in even_slices(layout.effect_count, len(noise)):  # no chance correlations
            noise[:, span] = np.linalg.qr(noise[:, span])[0]
        ranks = self._scaling(self.deviations(np.vstack([noise, -noise]))).argsort(0).argsort(0)
        quantiles = special.ndtri((np.arange(_VECTORS) + 0.5) / _VECTORS)
        covariance = blocks.between(blocks.root(self._scaling), self._covariance)
        variances = blocks.unpadded(np.diagonal(covariance, axis1=1, axis2=2)[None])
        vectors = with_effects(layout, self.theta[None], self.mean).repeat(_VECTORS, axis=0)
        vectors[:, layout.size :] += quantiles[ranks] / quantiles.std() * np.sqrt(variances)
        return vectors

    @cached_property
    def slopes(self) -> Array:
        """Of the standardised modes, by coefficient and effect."""
        moved = self.theta + LONG_STEP * np.eye(len(self.theta))
        modes = np.vstack([self.likelihood.mode(theta).standard for theta in moved])
        return np.asarray((modes - self._mode) / LONG_STEP)

    def draws(self, theta: Array, rng: np.random.Generator) -> Array:
        """Effects for other coefficients, which the modes follow to first order."""
        layout, moved = self.likelihood.layout, self.theta + LONG_STEP * np.eye(len(self.theta))
        ends = with_effects(layout, moved, self._mode + LONG_STEP * self.slopes)[:, layout.size :]
        noise = self.deviations(rng.normal(size=(len(theta), layout.effect_count)))
        effects = self._scaling(self.mean + noise)
        return np.hstack([theta, effects + (theta - self.theta) @ (ends - self.modes) / LONG_STEP])
