"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._inference.asymptotic import Asymptotic, widened
from multistage._inference.delta import Delta
from multistage._inference.pooling.members import in_each, pooled_contrasts, pooled_estimate
from multistage._inference.quantity import Average, Columns, Method, logit
from multistage._tolerances import NEAREST_EDGE


class Combined(NamedTuple):
    estimate: Array
    std_error: Array
    df: Array
    fmi: Array  # the fraction of missing information

    def wald(self, alpha: float) -> Columns:
        from scipy import special

        half = -special.stdtrit(self.df, alpha / 2) * self.std_error
        statistic = self.estimate / self.std_error
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "statistic": statistic,
            "p_value": 2 * special.stdtr(self.df, -np.abs(statistic)),
            "conf_low": self.estimate - half,
            "conf_high": self.estimate + half,
            "fmi": self.fmi,
        }


def combine(estimates: Array, errors: Array, complete_df: int | None = None) -> Combined:
    """The imputations run along the first axis. Without an error in each, there is none."""
    count = len(estimates)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        added = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
        total = (errors**2).mean(axis=0) + added
        share = added / total
        df = (count - 1) / share**2
        if complete_df is not None:
            observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
            df = 1 / (1 / df + 1 / observed)
        fmi = share + (1 - share) * 2 / (df + 3)
        return Combined(estimates.mean(axis=0), np.sqrt(total), df, fmi)


@dataclass(frozen=True)
class RubinCoefficients:
    """An SD is pooled on its log, as a fit's interval for it is made."""

    fits: Sequence[Asymptotic]

    def combined(self) -> Combined:
        values, slopes = self._values()
        errors = np.sqrt([np.diag(fit.covariance()) for fit in self.fits]) * slopes
        return combine(values, np.where(errors > 0, errors, np.nan), self.fits[0].df)

    def coefficients(self, alpha: float) -> Columns:
        columns = self._at_highest(alpha)
        if all(fit.finite_optimum is None for fit in self.fits):
            return columns
        finite = RubinCoefficients([fit.finite_optimum or fit for fit in self.fits])
        return widened(columns, finite._at_highest(alpha))

    def covariance(self) -> Array:
        values, slopes = self._values()
        each = [fit.covariance() * np.outer(s, s) for fit, s in zip(self.fits, slopes, strict=True)]
        count, centred = len(values), values - values.mean(axis=0)
        total = np.mean(each, axis=0) + (1 + 1 / count) * centred.T @ centred / (count - 1)
        back = np.exp(np.where(self._positive, values.mean(axis=0), 0))
        return np.asarray(total * np.outer(back, back))

    @property
    def _positive(self) -> Array:
        return self.fits[0].design.coefficients.positive

    def _at_highest(self, alpha: float) -> Columns:
        columns, at = self.combined().wald(alpha), self._positive
        for name in ("estimate", "conf_low", "conf_high"):
            columns[name][at] = np.exp(columns[name][at])
        columns["std_error"][at] *= columns["estimate"][at]
        columns["statistic"][at] = columns["p_value"][at] = np.nan
        return columns

    def _values(self) -> tuple[Array, Array]:
        """On the scale of pooling, and that scale's slopes. NaN where a fit has no estimate."""
        values = np.array([fit.design.coefficients.values(fit.findings.theta) for fit in self.fits])
        values[np.array([fit.findings.status for fit in self.fits]) != ""] = np.nan
        slopes, at = np.ones_like(values), self._positive
        slopes[:, at], values[:, at] = 1 / values[:, at], np.log(values[:, at])
        return values, slopes


@dataclass(frozen=True)
class Rubin:
    """On the scales of the delta method: log-odds for a probability, and the log for a ratio."""

    members: Sequence[Delta]

    @property
    def method(self) -> Method:
        fallback = any(member.fallback for member in self.members)
        return Method("delta", fallback=fallback, imputations=len(self.members))

    def quantities(self, average: Average, alpha: float) -> Columns:
        each = [member.quantities(own, alpha) for member, own in self._pairs(average)]
        values, errors = _stacked(each)
        if not average.probability:
            return self._combine(values, errors).wald(alpha)
        slopes = np.maximum(values * (1 - values), NEAREST_EDGE)
        odds = self._combine(logit(values), errors / slopes).wald(alpha)
        estimate = pooled_estimate(values, average)
        return {
            "estimate": estimate,
            "std_error": odds["std_error"] * estimate * (1 - estimate),
            "conf_low": np.minimum(expit(odds["conf_low"]), estimate),
            "conf_high": np.maximum(expit(odds["conf_high"]), estimate),
            "fmi": odds["fmi"],
        }

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        pairs = self._pairs(average)
        each = [member.contrasts(own, first, second, alpha) for member, own in pairs]
        difference = self._combine(*_stacked([both[0] for both in each])).wald(alpha)
        if average.probability:
            difference |= {name: difference[name].clip(-1, 1) for name in ("conf_low", "conf_high")}
        values = np.array([member.fit.estimate(own) for member, own in pairs])
        quotient = pooled_contrasts(values, first, second)[1]
        ratios, errors = _stacked([both[1] for both in each])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = self._combine(np.log(ratios), errors / ratios).wald(alpha)
            ratio |= {name: np.exp(ratio[name]) for name in ("conf_low", "conf_high")}
            ratio |= {"estimate": quotient, "std_error": ratio["std_error"] * quotient}
        return difference, ratio

    def _pairs(self, average: Average) -> list[tuple[Delta, Average]]:
        averages = in_each(average, [member.fit for member in self.members])
        return list(zip(self.members, averages, strict=True))

    def _combine(self, estimates: Array, errors: Array) -> Combined:
        return combine(estimates, errors, self.members[0].fit.df)


def _stacked(each: Sequence[Columns]) -> tuple[Array, Array]:
    return np.array([c["estimate"] for c in each]), np.array([c["std_error"] for c in each])
