"""What is maximised or sampled: the log-likelihood plus penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout
from multistage._engine.likelihood import COMPLETE, OBSERVED, Evaluation, Likelihood
from multistage._engine.shrinkage import Shrinkage
from multistage._tolerances import SHARPEST

WEAK_SCALE = 2.5


class Penalty(Protocol):
    def add_to(self, total: Evaluation, theta: Array, order: int) -> None: ...


class CoefficientPrior(Protocol):
    """A prior for one coefficient."""

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        """Its log, slope and downward curvature, and a positive bound on that curvature.

        A corner or an edge is rounded off over the fraction `blur` of the prior's scale.
        """

    def _precision(self, value: Array) -> Array:
        """The curvature that standard errors use."""

    def _support(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Ridge:
    """A Normal prior centred on zero."""

    precision: Array

    @classmethod
    def weak(cls, layout: Layout) -> Ridge:
        """An SD of `WEAK_SCALE` for the coefficient of every whitened column."""
        precision, size = np.eye(layout.size), layout.width(LATENT)
        between = cls.between_classes(layout.classes)
        precision[:size, :size] = np.kron(between, np.eye(layout.regressors(LATENT)))
        return cls(precision / WEAK_SCALE**2)

    @staticmethod
    def between_classes(classes: int) -> Array:
        """The precision under which the log-odds between any two classes have a variance of 1.

        That is so if each class has independent coefficients with half the variance, of which
        the latent equation's are the differences from the first's.
        """
        return 2 * (np.eye(classes - 1) - 1 / classes)

    def add_to(self, total: Evaluation, theta: Array, order: int) -> None:
        pull = theta @ self.precision
        total.value -= 0.5 * (pull * theta).sum(axis=1)
        total.gradient -= pull
        if order >= COMPLETE:
            total.complete += self.precision


@dataclass(frozen=True)
class Prior:
    """Stated priors on some coefficients, `origin + basis @ theta`, and a ridge for the rest."""

    basis: Array
    origin: Array
    stated: tuple[
        tuple[CoefficientPrior, Array], ...
    ]  # a density and the coefficients that have it
    ridge: Ridge
    kinds: tuple[int, ...]  # by class; equal where swapping two leaves the prior as it is
    smooth: bool = True
    blur: float = SHARPEST
    shrinkage: tuple[Shrinkage, ...] = ()  # for sampling only, so it adds no curvature

    def add_to(self, total: Evaluation, theta: Array, order: int) -> None:
        self.ridge.add_to(total, theta, order)
        for shrinkage in self.shrinkage:
            shrinkage.add_to(total, theta)
        for density, index in self.stated:
            basis = self.basis[index]
            values = self.origin[index] + theta @ basis.T
            log, slope, curvature, bound = density._log_density(values, self.blur)
            total.value += log.sum(axis=1)
            total.gradient += slope @ basis
            if order >= COMPLETE:
                total.complete += (basis.T * bound[:, None]) @ basis
                total.missing += (basis.T * (bound - curvature)[:, None]) @ basis

    def sharpening(self) -> list[Prior]:
        """Ever closer to the prior itself, since Newton's method cannot aim at a corner."""
        blurs = [SHARPEST] if self.smooth else [1e-1, 1e-2, 1e-3, 1e-4, 1e-6, SHARPEST]
        return [replace(self, blur=blur) for blur in blurs]

    def precision(self, theta: Array) -> Array:
        total = self.ridge.precision.copy()
        for density, index in self.stated:
            basis = self.basis[index]
            total += (basis.T * density._precision(self.origin[index] + basis @ theta)) @ basis
        return total

    def support(self) -> Array:
        """The lowest and the highest value of `basis @ theta`."""
        limits = np.repeat([[-np.inf], [np.inf]], len(self.basis), axis=1)
        for density, index in self.stated:
            limits[:, index] = np.array(density._support())[:, None]
        return limits - self.origin


def prior_steps(prior: Prior | None) -> list[Prior | None]:
    """The priors under which a climb is made in turn; one step, if there is no prior."""
    return [None] if prior is None else list(prior.sharpening())


@dataclass(frozen=True)
class Objective:
    likelihood: Likelihood
    penalties: Sequence[Penalty | None] = ()

    def __call__(self, theta: Array, order: int = OBSERVED) -> Evaluation:
        total = self.likelihood(theta, order)
        for penalty in self.penalties:
            if penalty is not None:
                penalty.add_to(total, theta, order)
        return total

    def plus(self, penalty: Penalty) -> Objective:
        return Objective(self.likelihood, [*self.penalties, penalty])
