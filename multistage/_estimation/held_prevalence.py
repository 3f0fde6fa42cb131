"""The best fit whose average prevalence has a given value, by an augmented Lagrangian."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.likelihood import COMPLETE, Evaluation, Likelihood
from multistage._engine.objective import Objective, Prior, prior_steps
from multistage._engine.probabilities import class_probabilities
from multistage._engine.subject_information import expected_information
from multistage._estimation.newton import climb
from multistage._tolerances import FINAL_GAIN, NO_INFORMATION, PREVALENCE_MISS, SCREENING_GAIN

_STIFFNESS = 100.0  # times the information on the prevalence if the class were seen
_ROUNDS, _ITERATIONS = 12, 300


class Held(NamedTuple):
    theta: Array
    unsupported: Array  # the directions that the data leaves open, one in each column


@dataclass(frozen=True)
class _Constraint:
    likelihood: Likelihood
    target: float
    multiplier: float = 0.0

    @property
    def stiffness(self) -> float:
        count = float(self.likelihood.rows.shares.sum())
        return _STIFFNESS * count / (self.target * (1 - self.target))

    def miss(self, theta: Array) -> tuple[Array, Array, Array]:
        """The prevalence less the target, with its gradient and Hessian in the latent block."""
        layout, rows = self.likelihood.layout, self.likelihood.rows
        share, x = rows.shares / rows.shares.sum(), layout.columns(LATENT, rows.x)
        p = class_probabilities(layout, theta, rows.x)[1]
        slope = share * p * (1 - p)
        bends = np.array([(x * bend) @ x.T for bend in slope * (1 - 2 * p)])
        return p @ share - self.target, slope @ x.T, bends

    def add_to(self, total: Evaluation, theta: Array, order: int) -> None:
        miss, slope, bend = self.miss(theta)
        tension, span = self.multiplier + self.stiffness * miss, slice(0, slope.shape[1])
        total.value -= miss * (self.multiplier + tension) / 2
        total.gradient[:, span] -= tension[:, None] * slope
        if order >= COMPLETE:
            total.complete[:, span, span] += self.stiffness * slope[:, :, None] * slope[:, None]
            total.missing[:, span, span] -= tension[:, None, None] * bend


def hold_prevalence(
    likelihood: Likelihood, prior: Prior | None, starts: Array, target: float
) -> Held | None:
    """The highest optimum that orders the rows as the first start does; None if none is found.

    Without that condition, a prevalence of 1 - p could be met by renaming the classes.
    """
    priors = prior_steps(prior)
    constraint, weights = _Constraint(likelihood, target), likelihood.rows.shares
    ends = climb(
        Objective(likelihood, [priors[0], constraint]), starts, SCREENING_GAIN, _ITERATIONS
    )
    classes = likelihood.posterior(np.vstack([starts[:1], ends.theta]))[:, 1]
    aligned = np.array([agreement(classes[0], end, weights) > 0 for end in classes[1:]])
    if not aligned.any():
        return None
    theta = ends.theta[[np.where(aligned, ends.value, -np.inf).argmax()]]
    for step in priors + priors[-1:] * _ROUNDS:
        ends = climb(Objective(likelihood, [step, constraint]), theta, FINAL_GAIN, _ITERATIONS)
        theta, miss = ends.theta, float(constraint.miss(ends.theta)[0][0])
        if abs(miss) < PREVALENCE_MISS and ends.converged[0] and step is priors[-1]:
            return Held(theta[0], _unsupported(constraint, prior, theta[0]))
        pull = constraint.multiplier + constraint.stiffness * miss
        constraint = replace(constraint, multiplier=pull)
    return None


def agreement(first: Array, second: Array, weights: Array) -> float:
    """The correlation of two fits' probabilities of class 1; NaN if either has one class."""
    covariance = np.cov(first, second, aweights=weights, ddof=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _unsupported(constraint: _Constraint, prior: Prior | None, theta: Array) -> Array:
    layout, rows = constraint.likelihood.layout, constraint.likelihood.rows
    information = expected_information(layout, theta, rows)
    slope = constraint.miss(theta[None])[1][0]
    information[: len(slope), : len(slope)] += constraint.stiffness * np.outer(slope, slope)
    if prior is not None and prior.stated:  # as in a fit, the weak prior identifies nothing
        information += prior.precision(theta)
    values, directions = np.linalg.eigh(information)
    return directions[:, values < NO_INFORMATION * rows.weights.sum()]
