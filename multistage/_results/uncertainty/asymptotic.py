"""Large-sample inference: Wald for coefficients, the delta method for what follows from them.

At a boundary the delta method would call a rate of 0 certain, and would understate any rate that
includes it. Such a rate, and one close to 0 or 1 with a loose log-odds, takes its effective
sample size from the nearest mode under the weak prior, where every coefficient is finite. It
gets Wilson's interval of that size around its own estimate. A boundary fit is also the more
extreme of two accounts that the data hardly tells apart, so there every rate's interval is
widened to cover the one at that mode.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from multistage._engine.geometry import invert, involves
from multistage._engine.layout import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective, Prior, Ridge
from multistage._engine.search import interior_point
from multistage._inference.sandwich import Sandwich
from multistage._results.checks.findings import Findings
from multistage._results.uncertainty.inference import Columns, Function
from multistage._results.uncertainty.proportions import Pairs, Proportions

_STEP = 1e-5
_AT_EDGE = 1e-6
_NEAR_EDGE = 0.05
_OUTER = {"conf_low": np.minimum, "conf_high": np.maximum, "p_value": np.maximum}


class _Linear(NamedTuple):
    """Quantities to first order. `errors @ errors.T` is their covariance."""

    value: Array
    jacobian: Array
    errors: Array

    @property
    def variance(self) -> Array:
        return (self.errors**2).sum(axis=1)


@dataclass(frozen=True)
class Asymptotic:
    likelihood: Likelihood
    prior: Prior | None
    basis: Array
    findings: Findings
    sandwich: Sandwich | None = None
    df: int | None = None  # of the t reference; None for the Normal
    rival: Asymptotic | None = None  # a finite optimum almost as high as this boundary one

    @cached_property
    def root(self) -> Array:
        """A root of theta's covariance, in the directions that are determined."""
        return self._robust(self.findings.theta, self.findings.root, 0.0)

    @cached_property
    def interior(self) -> Array:
        return interior_point(Objective(self.likelihood, [self.prior]), self.findings.theta)

    @cached_property
    def _interior_root(self) -> Array:
        at, ridge = self.likelihood(self.interior[None]), Ridge.weak(len(self.basis)).precision
        complete = at.complete[0] + ridge + self._prior_precision(self.interior)
        return self._robust(self.interior, invert(complete, at.missing[0], ridge[:, :0])[1], ridge)

    def _prior_precision(self, theta: Array) -> Array | float:
        return 0.0 if self.prior is None else self.prior.precision(theta)

    def _robust(self, theta: Array, root: Array, ridge: Array | float) -> Array:
        if self.sandwich is None:
            return root
        return self.sandwich.root(
            self.likelihood, theta, root, ridge + self._prior_precision(theta)
        )

    def critical(self, alpha: float) -> float:
        from scipy import special

        if self.df is None:
            return float(-special.ndtri(alpha / 2))
        return float(-special.stdtrit(self.df, alpha / 2))

    def p_values(self, statistic: Array) -> Array:
        from scipy import special

        tail = -np.abs(statistic)
        return 2 * (special.ndtr(tail) if self.df is None else special.stdtr(self.df, tail))

    @cached_property
    def _errors(self) -> Array:
        return np.where(self.findings.status[:, None] == "", self.basis @ self.root, np.nan)

    def covariance(self) -> Array:
        if not self.root.shape[1]:
            return np.full(self.basis.shape, np.nan)
        return self._errors @ self._errors.T

    def coefficients(self, alpha: float) -> Columns:
        estimate = self.basis @ self.findings.theta
        estimate[self.findings.status == "unobserved"] = np.nan
        columns = self._wald(estimate, np.diag(self.covariance()), alpha)
        if self.rival is not None:
            other = self.rival.coefficients(alpha)
            for name, outer in _OUTER.items():
                columns[name] = outer(columns[name], other[name])
        return columns

    def _wald(self, estimate: Array, variance: Array, alpha: float) -> Columns:
        error = np.sqrt(np.where(variance > 0, variance, np.nan))
        half = self.critical(alpha) * error
        return {
            "estimate": estimate,
            "std_error": error,
            "statistic": estimate / error,
            "p_value": self.p_values(estimate / error),
            "conf_low": estimate - half,
            "conf_high": estimate + half,
        }

    def quantities(self, function: Function, alpha: float, probability: bool) -> Columns:
        with np.errstate(divide="ignore", invalid="ignore"):
            if not probability:
                own = self._at_estimate(function)
                variance = own.variance
                if self.findings.infinite.size:
                    inner, touched = self._at_interior(function)
                    variance = np.where(touched, np.maximum(variance, inner.variance), variance)
                return self._wald(own.value, np.where(np.isnan(own.value), np.nan, variance), alpha)
            rates = self._proportions(function)[0]
            low, high = rates.limits(self.critical(alpha))
            error = np.sqrt(rates.estimate * (1 - rates.estimate) / rates.size)
        varies = np.isfinite(rates.size)
        return {
            "estimate": rates.estimate,
            "std_error": np.where(error > 0, error, np.nan),
            "conf_low": np.where(varies, low, np.nan),
            "conf_high": np.where(varies, high, np.nan),
        }

    def contrasts(
        self, function: Function, first: Array, second: Array, alpha: float, scatter: Array
    ) -> tuple[Columns, Columns]:
        with np.errstate(divide="ignore", invalid="ignore"):
            rates, own, inner = self._proportions(function)
            edge = (rates.edge[first] | rates.edge[second])[:, None]
            width = max(own.shape[1], inner.shape[1])
            own, inner = (np.pad(e, [(0, 0), (0, width - e.shape[1])]) for e in (own, inner))
            a, b = (np.where(edge, inner[i], own[i]) for i in (first, second))
            scatter = scatter if width else np.zeros_like(scatter)  # given coefficients
            variances = (a * a).sum(axis=1) + scatter[first], (b * b).sum(axis=1) + scatter[second]
            rates = rates.loosened(scatter)
            pairs = Pairs(rates[first], rates[second], variances, (a * b).sum(axis=1))
            return self._compare(pairs, self.critical(alpha))

    def _compare(self, pairs: Pairs, z: float) -> tuple[Columns, Columns]:
        p, q, other = pairs.first.estimate, pairs.second.estimate, pairs.swapped()
        # Where both groups have the same rate by construction, there is nothing to test.
        varies = (pairs.variance() > 1e-10 * sum(pairs.variances)) & ~np.isnan(p - q)
        only = np.where(varies, 1.0, np.nan)
        inside = np.where((p * (1 - p) > 0) & (q * (1 - q) > 0), only, np.nan)
        p_value = self.p_values(np.maximum(pairs.excess(), other.excess())) * only
        difference = {
            "estimate": np.where(np.abs(p - q) < 1e-12, 0.0, p - q),
            "std_error": np.sqrt(pairs.variance()) * inside,
            "conf_low": np.maximum(pairs.lower_bound(z)(1.0), -1) * only,
            "conf_high": np.minimum(-other.lower_bound(z)(1.0), 1) * only,
            "p_value": p_value,
        }
        ratio = {
            "estimate": p / q,
            "std_error": np.sqrt(pairs.variance(p / q)) / q * inside,
            "conf_low": pairs.lowest_ratio(z) * only,
            "conf_high": only / other.lowest_ratio(z),
            "p_value": p_value,
        }
        return difference, ratio

    def _proportions(self, function: Function) -> tuple[Proportions, Array, Array]:
        """The rates, and their errors at the estimate and at the interior point."""
        own = self._at_estimate(function)
        p = own.value
        size = np.where(own.variance > 0, p * (1 - p) / own.variance, np.inf)
        # size * p * (1 - p) is the precision of the log-odds.
        near = (np.minimum(p, 1 - p) < _NEAR_EDGE) & (size * p * (1 - p) < 1)
        if not (self.findings.infinite.size or near.any()):
            return Proportions(p, size, near), own.errors, own.errors
        inner, touched = self._at_interior(function)
        at_edge = touched & (np.minimum(p, 1 - p) < _AT_EDGE)
        inner_size = inner.value * (1 - inner.value) / inner.variance
        size = np.where(
            near | at_edge, inner_size, np.where(touched, np.fmin(size, inner_size), size)
        )
        p = np.where(at_edge, np.round(p), p)
        edge = near | touched
        rival = Proportions(inner.value, inner_size, edge) if self.findings.infinite.size else None
        return Proportions(p, size, edge, rival), own.errors, inner.errors

    def _at_estimate(self, function: Function) -> _Linear:
        if not (self.root.size or self.findings.unsupported.size or self.findings.infinite.size):
            value = function(self.findings.theta[None])[0]
            return _Linear(value, *np.zeros((2, len(value), 0)))
        linear = _linearise(function, self.findings.theta, self.root)
        return linear._replace(value=np.where(self.findings.lacks(function), np.nan, linear.value))

    def _at_interior(self, function: Function) -> tuple[_Linear, Array]:
        linear = _linearise(function, self.interior, self._interior_root)
        return linear, involves(linear.jacobian, self.findings.infinite, 1e-4)


def _linearise(function: Function, theta: Array, root: Array) -> _Linear:
    steps = _STEP * np.eye(len(theta))
    values = function(np.vstack([theta, theta + steps, theta - steps]))
    change = (values[1 : len(theta) + 1] - values[len(theta) + 1 :]).T
    jacobian = np.where(np.abs(change) > 1e-13, change, 0) / (2 * _STEP)  # rounding is no slope
    return _Linear(values[0], jacobian, jacobian @ root)
