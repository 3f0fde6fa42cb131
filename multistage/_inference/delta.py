"""The delta method: log-odds for a rate, the log for a ratio, and all else as it stands."""

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.composition import Composition, composition
from multistage._inference.quantity import Average, Columns, Method, is_sampled, logit
from multistage._inference.tails import compare
from multistage._tolerances import CANCELLED, TINY


@dataclass(frozen=True)
class _Errors:
    """Quantities to first order."""

    value: Array
    root: Array  # of their covariance from the coefficients
    composition: Composition | None = None
    by_score: Array | None = None  # how they follow the total score

    @property
    def variance(self) -> Array:
        every = np.arange(len(self.value))
        own = (self.root**2).sum(axis=1) + 2 * self._mixed(every, every)
        own += 0 if self.composition is None else self.composition.variance
        return np.where(self.value * (1 - self.value) == 0, np.nan, own)

    def covariance(self, first: Array, second: Array) -> Array:
        """Between groups."""
        own = (self.root[first] * self.root[second]).sum(axis=1)
        own += 0 if self.composition is None else self.composition.covariance(first, second)
        return np.asarray(own + self._mixed(first, second) + self._mixed(second, first))

    def _mixed(self, first: Array, second: Array) -> Array | float:
        """A right model makes this 0, but a survey's covariance does not assume one."""
        if self.composition is None or self.by_score is None:
            return 0.0
        return np.asarray((self.by_score[first] * self.composition.with_scores[second]).sum(axis=1))


@dataclass(frozen=True)
class Delta:
    fit: Asymptotic
    fallback: bool = False

    @property
    def method(self) -> Method:
        return Method("delta" if self.fit.findings.estimated else None, fallback=self.fallback)

    def quantities(self, average: Average, alpha: float) -> Columns:
        errors = self._errors(average, is_sampled(self.fit.design, average))
        columns = self.fit.wald(errors.value, errors.variance, alpha)
        if not average.probability:
            return columns
        p, error = errors.value, columns["std_error"]
        half = self.fit.critical(alpha) * error / np.maximum(p * (1 - p), TINY)
        low, high = expit(logit(p) - half), expit(logit(p) + half)
        return {"estimate": p, "std_error": error, "conf_low": low, "conf_high": high}

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        errors = self._errors(average, True)
        p, q, variance = errors.value[first], errors.value[second], errors.variance
        own, other, shared = variance[first], variance[second], errors.covariance(first, second)
        varies = np.where(own + other - 2 * shared > CANCELLED * (own + other), 1, np.nan)
        gap, quotient = compare(p, q)
        difference = self.fit.wald(gap, varies * (own + other - 2 * shared), alpha)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            relative = own / p**2 + other / q**2 - 2 * shared / (p * q)
            ratio = self.fit.wald(np.log(quotient), varies * relative, alpha)
            ratio |= {name: np.exp(ratio[name]) for name in ("conf_low", "conf_high")}
            ratio |= {"estimate": quotient, "std_error": ratio["std_error"] * p / q}
        if average.probability:
            difference |= {n: difference[n].clip(-1, 1) for n in ("conf_low", "conf_high")}
        return difference, ratio

    def _errors(self, average: Average, population: bool) -> _Errors:
        fit, found = self.fit, self.fit.findings
        value = fit.estimate(average)
        if not fit.root.size:  # the coefficients were given, or all are at a boundary
            return _Errors(value, np.zeros((len(value), 0)))
        jacobian = fit.jacobian(average)
        if not population:
            return _Errors(value, jacobian @ fit.root)
        if not fit.design.is_survey:
            return _Errors(
                value, jacobian @ fit.root, composition(fit.design, average, found.theta)
            )
        mix = composition(fit.design, average, found.theta, fit.likelihood)
        return _Errors(value, jacobian @ fit.root, mix, jacobian @ found.root @ found.root.T)
