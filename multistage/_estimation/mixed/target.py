"""What the sampler explores in a model with random intercepts.

As a rule that is the posterior of the coefficients and the effects together. But a chain seldom
crosses between an effect's peaks. So a subject's own effects, and where it is affordable any others
with separate peaks, are summed over while it runs, and drawn afterwards given each draw.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import GRADIENT, Evaluation, Likelihood
from multistage._engine.mixed.conditional import ConditionalPass
from multistage._engine.mixed.lattice import Lattice
from multistage._engine.mixed.marginal import Marginal
from multistage._engine.mixed.scaling import Scaling, with_effects
from multistage._engine.objective import Prior
from multistage._estimation.mixed.effects import EffectPosterior
from multistage._estimation.mixed.subject_draws import with_subjects
from multistage._estimation.target import Mode, Target


class _Place(NamedTuple):
    """A point's coefficients and standardised effects, and the parts that those are made of."""

    theta: Array
    natural: Array
    slope: Array
    ratio: Array  # of each effect's SD to that at the mode
    width: Array  # and of its standardised posterior SD
    centre: Array
    deviation: Array

    @property
    def standard(self) -> Array:
        return np.asarray(self.width * (self.ratio * self.width * self.centre + self.deviation))


class Joint(Target):
    """A point goes on to the effects' deviations from their Normal approximation.

    That follows each SD as it would under a Normal likelihood, so neither many rows of a level nor
    few make a funnel (partial non-centring; Papaspiliopoulos, Roberts and Skold 2007).
    """

    def __init__(self, likelihood: Marginal, prior: Prior, mode: Array) -> None:
        super().__init__(likelihood, prior)
        self._conditional, self._rng = likelihood.conditional, np.random.default_rng(0)
        layout = self._conditional.layout
        self._marginal, self._near = Target(likelihood, prior), EffectPosterior(likelihood, mode)
        self.further, self._reliabilities = layout.effect_count, self._near.reliabilities
        sds = (own.spreads.start + np.indices(own.shape)[1].ravel() for own in layout.effects)
        self._sd_of = np.concatenate(list(sds))
        self._by_sd = np.eye(layout.size)[self._sd_of]
        natural, slope, _ = layout.constrain(mode)
        self._sds = natural[self._sd_of]
        # Of the modes' slopes, what the ratio and the width do not already give.
        given = self._near.mean * (1 - 2 * self._reliabilities) * slope[self._sd_of] / self._sds
        self._slopes = self._near.slopes - self._by_sd.T * given

    def theta(self, point: Array) -> Array:
        at = self._place(point.reshape(-1, point.shape[-1]))
        vectors = with_effects(self._conditional.layout, at.theta, at.standard)
        vectors = with_subjects(self._conditional, vectors, self._rng)
        return vectors.reshape(*point.shape[:-1], -1)

    def approximate(self, theta: Array) -> Mode:
        return self._marginal.approximate(theta)

    def rough(self, theta: Array) -> Target:
        return self

    def _place(self, points: Array) -> _Place:
        near, layout = self._near, self.likelihood.layout
        theta = self._marginal.theta(points[:, : layout.size])
        natural, slope, _ = layout.constrain(theta)
        ratio = natural[:, self._sd_of] / self._sds
        width = 1 / np.sqrt(1 + self._reliabilities * (ratio**2 - 1))
        centre = near.mean + (theta - near.theta) @ self._slopes
        deviation = near.deviations(points[:, layout.size :])
        return _Place(theta, natural, slope, ratio, width, centre, deviation)

    def _evaluate(self, points: Array, order: int) -> Evaluation:
        layout, at = self._conditional.layout, self._place(points)
        total, scaling = (
            Evaluation.zeros(len(points), layout.size, order),
            Scaling(layout, at.natural),
        )
        standard = at.standard
        effects, by_effect = scaling(standard), np.zeros_like(standard)
        for span in self._conditional.batches(len(points)):
            point = ConditionalPass(self._conditional, at.natural[span], effects[span], order)
            total.value[span] = point.value
            if order == GRADIENT:
                total.gradient[span], by_effect[span] = point.gradients(point.masses)
        total.value += (np.log(at.width) - standard**2 / 2).sum(axis=1)
        by_deviation = (scaling.transposed(by_effect) - standard) * at.width
        by_centre = by_deviation * at.ratio * at.width
        by_log_width = 1 + 2 * by_centre * at.centre + by_deviation * at.deviation
        by_ratio = by_deviation * at.width * at.centre
        by_ratio -= by_log_width * self._reliabilities * at.ratio * at.width**2
        total.gradient += scaling.by_spreads(scaling.products(by_effect, standard))
        total.gradient = (total.gradient + (by_ratio / self._sds) @ self._by_sd) * at.slope
        self.prior.add_to(total, at.theta, order)
        by_theta = total.gradient + by_centre @ self._slopes.T
        total.gradient = np.hstack([by_theta, self._near.by_noise(by_deviation)])
        return total


class Collapsed(Target):
    """A point has the coefficients alone, since a lattice sums over all the effects."""

    def __init__(self, likelihood: Marginal, prior: Prior, lattice: Lattice) -> None:
        super().__init__(likelihood, prior)
        self._mixed, self._marginal, self._lattice = likelihood, Target(likelihood, prior), lattice
        self._rng = np.random.default_rng(0)

    def theta(self, point: Array) -> Array:
        model, blocks = self._mixed.conditional, self._mixed.blocks
        theta = self._marginal.theta(point.reshape(-1, point.shape[-1]))
        padded = self._rng.random((len(theta), 1, blocks.count, blocks.width))
        for vector, uniform in zip(theta, padded, strict=True):
            uniform[:] = self._mixed.on_lattice(vector, self._lattice).posterior.quantiles(uniform)
        vectors = with_effects(model.layout, theta, blocks.unpadded(padded))
        return with_subjects(model, vectors, self._rng).reshape(*point.shape[:-1], -1)

    def approximate(self, theta: Array) -> Mode:
        return self._marginal.approximate(theta)

    def rough(self, theta: Array) -> Target:
        return self

    def _evaluate(self, points: Array, order: int) -> Evaluation:
        return self._marginal._evaluate(points, order)


def target_of(likelihood: Likelihood, prior: Prior, mode: Array) -> Target:
    """Of any model."""
    if not isinstance(likelihood, Marginal):
        return Target(likelihood, prior)
    if likelihood.is_collapsed and likelihood.posterior_lattice is not None:
        return Collapsed(likelihood, prior, likelihood.posterior_lattice)
    return Joint(likelihood, prior, mode)
