"""A fit's large-sample covariance, and Wald inference for its coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective, Prior
from multistage._engine.recent import Recent
from multistage._estimation.directions import moves
from multistage._estimation.findings import Findings
from multistage._estimation.fit import Fit
from multistage._estimation.mixed.effects import EffectPosterior
from multistage._estimation.search import interior_point
from multistage._inference.quantity import (
    Average,
    Columns,
    at_edge,
    estimable,
    linearise,
)
from multistage._inference.sandwich import Sandwich, sandwich_for

_OUTER = {"conf_low": np.minimum, "conf_high": np.maximum, "p_value": np.maximum}


def widened(columns: Columns, other: Columns) -> Columns:
    """With intervals and p-values that hold for both."""
    return columns | {name: outer(columns[name], other[name]) for name, outer in _OUTER.items()}


@dataclass(frozen=True)
class Asymptotic:
    design: Design
    likelihood: Likelihood
    prior: Prior | None
    findings: Findings
    sandwich: Sandwich | None = None
    finite_optimum: Asymptotic | None = None  # almost as high as this one at a boundary
    effects: EffectPosterior | None = None
    _jacobians: Recent[Array] = field(default_factory=Recent)

    @classmethod
    def of(cls, fit: Fit) -> Asymptotic:
        design, likelihood, finite = fit.design, fit.likelihood, fit.finite_optimum
        sandwich = sandwich_for(design, fit.cov_type, fit.findings.parameters)
        other = None if finite is None else cls(design, likelihood, None, finite, sandwich)
        return cls(design, likelihood, fit.prior, fit.findings, sandwich, other, fit.effects)

    @property
    def df(self) -> int | None:
        """Of the t reference; None for the Normal."""
        return None if self.sandwich is None else self.sandwich.units.df

    @property
    def objective(self) -> Objective:
        return Objective(self.likelihood, [self.prior])

    @cached_property
    def root(self) -> Array:
        """A root of theta's covariance, in the directions that are determined."""
        theta, root = self.findings.theta, self.findings.root
        if self.sandwich is None:
            return root
        precision = 0.0 if self.prior is None else self.prior.precision(theta)
        return self.sandwich.root(self.likelihood, theta, root, precision)

    @property
    def vectors(self) -> Array:
        """Those that an estimate averages over: theta alone, or with likely effects."""
        return self.findings.theta[None] if self.effects is None else self.effects.vectors

    @cached_property
    def interior(self) -> Array:
        return interior_point(self.objective, self.findings.theta)

    def estimate(self, average: Average) -> Array:
        """NaN where the data leaves a quantity open, and exactly 0 or 1 at a boundary."""
        value = estimable(self.findings, average, self.vectors).mean(axis=0)
        if average.probability and self.findings.infinite.size and at_edge(value).any():
            runs_off = at_edge(value) & moves(average, self.interior, self.findings.infinite)
            return np.where(runs_off, value.round(), value)
        return value

    def jacobian(self, average: Average) -> Array:
        return self._jacobians(average.key, lambda: linearise(average, self.findings.theta))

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
        errors = self.design.coefficients.jacobian(self.findings.theta) @ self.root
        return np.where(self.findings.status[:, None] == "", errors, np.nan)

    def covariance(self) -> Array:
        if not self.root.shape[1]:
            return np.full((self.design.layout.size,) * 2, np.nan)
        return self._errors @ self._errors.T

    def coefficients(self, alpha: float) -> Columns:
        estimate = self.design.coefficients.values(self.findings.theta)
        estimate[self.findings.status == "unobserved"] = np.nan
        columns = self.wald(estimate, np.diag(self.covariance()), alpha)
        return self._widened(self._correlations(self._positive(columns, alpha), alpha), alpha)

    def _positive(self, columns: Columns, alpha: float) -> Columns:
        """An SD's interval is made on its log, and it has no test of 0."""
        at = self.design.coefficients.positive
        value = columns["estimate"][at]
        factor = np.exp(self.critical(alpha) * columns["std_error"][at] / value)
        columns["conf_low"][at], columns["conf_high"][at] = value / factor, value * factor
        columns["statistic"][at] = columns["p_value"][at] = np.nan
        return columns

    def _correlations(self, columns: Columns, alpha: float) -> Columns:
        """Theirs are made on the unbounded scale of theta, which is Fisher's z for two classes."""
        theta, coefficients = self.findings.theta, self.design.coefficients
        if (at := coefficients.correlations & ~np.isnan(columns["std_error"])).any():
            half = self.critical(alpha) * np.linalg.norm(self.root, axis=1) * at
            low, high = coefficients.values(theta + np.outer([-1, 1], half))
            columns["conf_low"][at], columns["conf_high"][at] = low[at], high[at]
        return columns

    def _widened(self, columns: Columns, alpha: float) -> Columns:
        if self.finite_optimum is not None:
            return widened(columns, self.finite_optimum.coefficients(alpha))
        return columns

    def wald(self, estimate: Array, variance: Array, alpha: float) -> Columns:
        error = np.sqrt(np.where((variance > 0) & np.isfinite(estimate), variance, np.nan))
        half = self.critical(alpha) * error
        return {
            "estimate": estimate,
            "std_error": error,
            "statistic": estimate / error,
            "p_value": self.p_values(estimate / error),
            "conf_low": estimate - half,
            "conf_high": estimate + half,
        }
