"""What the data says about each level's effects.

Their distribution is taken to be Normal, unless the check of the integral found it skewed or with
several peaks. Then it is read from a lattice, as that of a subject's own effects always is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array, even_slices
from multistage._engine.mixed.integral import Integral
from multistage._engine.mixed.lattice import even_uniforms
from multistage._engine.mixed.lattice_integral import LatticeIntegral
from multistage._engine.mixed.marginal import Marginal
from multistage._engine.mixed.mode import Expansion
from multistage._engine.mixed.scaling import Scaling, with_effects
from multistage._estimation.mixed.subject_draws import SubjectPosterior, with_subjects
from multistage._tolerances import LONG_STEP

_VECTORS = 256  # whose average integrates a probability to about 1e-4
_FEWEST_DRAWS, _MOST_WORK = 500, 300_000_000  # where each draw takes a pass over the subjects


class EffectPosterior:
    """At given coefficients. Its vectors hold those and then the effects.

    `modes`, `vectors` and `draws` have all the effects. The rest leaves out a subject's own.
    """

    def __init__(self, likelihood: Marginal, theta: Array) -> None:
        self.likelihood, self.theta, self._model = likelihood, theta, likelihood.conditional
        self._natural = likelihood.layout.constrain(theta[None])[0]
        self._scaling = Scaling(self._model.layout, self._natural)
        integral = self._integral(theta)
        self.mean, self._root = integral.moments()
        self._covariance = self._root @ self._root.swapaxes(1, 2)
        # The centre is what follows the coefficients. Of several modes, the highest would jump.
        self._centre = integral.mode.standard if isinstance(integral, Integral) else self.mean
        self._on_lattice = None if isinstance(integral, Integral) else integral.posterior

    def _integral(self, theta: Array) -> Integral | LatticeIntegral:
        if (lattice := self.likelihood.posterior_lattice) is None:
            return self.likelihood.integral(theta)
        return self.likelihood.on_lattice(theta, lattice)

    @property
    def modes(self) -> Array:
        """The highest, where there are several."""
        standard, likelihood = self._centre, self.likelihood
        if self._on_lattice is not None:
            near = likelihood.blocks.unpadded(self._on_lattice.modes()[None])
            start = Expansion(self._model, likelihood.links, self._natural, near)
            standard = start.mode(None).standard
        vector = self._with_theta(standard)
        if self._model.subjects.effects:
            vector = SubjectPosterior(self._model, vector[0]).at_modes()
        return vector[0, len(self.theta) :]

    def _with_theta(self, standard: Array) -> Array:
        return with_effects(self._model.layout, self.theta[None], standard)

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
        """To average over."""
        blocks = self.likelihood.blocks
        if self._on_lattice is None:
            vectors = self._normal_vectors()
        else:
            uniform = even_uniforms(_VECTORS, blocks.count, blocks.width)
            vectors = self._with_theta(blocks.unpadded(self._on_lattice.quantiles(uniform)))
        if not self._model.subjects.effects:
            return vectors
        return SubjectPosterior(self._model, self._with_theta(self.mean)[0]).evenly(vectors)

    def _normal_vectors(self) -> Array:
        """Each effect takes evenly spaced quantiles (Iman and Conover 1982)."""
        from scipy import special

        layout, blocks = self._model.layout, self.likelihood.blocks
        noise = np.random.default_rng(0).normal(size=(_VECTORS // 2, layout.effect_count))
        for span in even_slices(layout.effect_count, len(noise)):  # no chance correlations
            noise[:, span] = np.linalg.qr(noise[:, span])[0]
        ranks = self._scaling(self.deviations(np.vstack([noise, -noise]))).argsort(0).argsort(0)
        quantiles = special.ndtri((np.arange(_VECTORS) + 0.5) / _VECTORS)
        covariance = blocks.between(blocks.root(self._scaling), self._covariance)
        variances = blocks.unpadded(np.diagonal(covariance, axis1=1, axis2=2)[None])
        vectors = self._with_theta(self.mean).repeat(_VECTORS, axis=0)
        vectors[:, layout.size :] += quantiles[ranks] / quantiles.std() * np.sqrt(variances)
        return vectors

    @cached_property
    def slopes(self) -> Array:
        """Of the standardised effects' centre, by coefficient and effect."""
        likelihood, moved = self.likelihood, self.theta + LONG_STEP * np.eye(len(self.theta))
        if self._on_lattice is None:
            centres = [likelihood.mode(theta).standard for theta in moved]
        else:
            centres = [self._integral(theta).moments()[0] for theta in moved]
        return np.asarray((np.vstack(centres) - self._centre) / LONG_STEP)

    def draws(self, theta: Array, rng: np.random.Generator) -> Array:
        """Effects for other coefficients, which their centre follows to first order.

        A subject's own are drawn anew for each vector, so on large data only the first are used.
        """
        model, blocks, layout = self._model, self.likelihood.blocks, self._model.layout
        if model.subjects.effects:
            theta = theta[: max(_MOST_WORK // model.work, _FEWEST_DRAWS)]
        if self._on_lattice is None:
            noise = rng.normal(size=(len(theta), layout.effect_count))
            standard = self.mean + self.deviations(noise)
        else:
            uniform = rng.random((len(theta), blocks.count, blocks.width))
            standard = blocks.unpadded(self._on_lattice.quantiles(uniform))
        moved = self.theta + LONG_STEP * np.eye(len(self.theta))
        ends = with_effects(layout, moved, self._centre + LONG_STEP * self.slopes)[:, layout.size :]
        slopes = (ends - self._scaling(self._centre)) / LONG_STEP
        effects = self._scaling(standard) + (theta - self.theta) @ slopes
        return with_subjects(model, np.hstack([theta, effects]), rng)
