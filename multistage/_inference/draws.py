"""Inference from many coefficient vectors: a function of the draws is a draw of the function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._estimation.findings import Findings
from multistage._inference.caveats import CAVEAT, caveats, limit_shifts
from multistage._inference.composition import composition
from multistage._inference.levels import across_levels
from multistage._inference.quantity import Average, Columns, Method, estimable
from multistage._inference.tails import compare, thin, varies


@dataclass(frozen=True)
class Draws:
    """Posterior means, standard deviations and equal-tailed intervals."""

    theta: Array
    design: Design
    findings: Findings
    precision: Array  # of the weak prior

    @property
    def method(self) -> Method:
        return Method("posterior", levels=bool(self.design.layout.effects))

    @cached_property
    def thinned(self) -> Array:
        return thin(self.theta, len(self.design.rows))

    @cached_property
    def values(self) -> Array:
        """The user's coefficients, where they are determined."""
        return np.where(
            self.findings.status == "", self.design.coefficients.values(self.theta), np.nan
        )

    def coefficients(self, alpha: float) -> Columns:
        mean = self.design.coefficients.values(self.theta).mean(axis=0)
        columns = summarise_coefficients(self.values, self.design, alpha)
        return columns | {"estimate": np.where(self.findings.status == "unobserved", np.nan, mean)}

    def covariance(self) -> Array:
        return covariance(self.values)

    def quantities(self, average: Average, alpha: float) -> Columns:
        values = estimable(self.findings, average, self.thinned)
        wider = across_levels(self.design, average, self.thinned, values)
        columns = summarise_quantities(wider, average.probability, alpha)
        columns["estimate"] = values.mean(axis=0)
        return columns | {CAVEAT: self._caveats(columns, wider, average.probability)}

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        differences, ratios = self.drawn_gaps(average, first, second)
        difference, ratio = summarise_contrasts(differences, ratios, alpha)
        caveat = {CAVEAT: self._caveats(difference, differences, probability=False)}
        return difference | caveat, ratio | caveat

    def drawn(self, average: Average) -> Array:
        values = estimable(self.findings, average, self.thinned)
        return across_levels(self.design, average, self.thinned, values)

    def drawn_gaps(self, average: Average, first: Array, second: Array) -> tuple[Array, Array]:
        mix = composition(self.design, average, self.theta.mean(axis=0))
        return compare(*mix.blurred_pairs(self.drawn(average), first, second, average.probability))

    def shifts(self, draws: Array, probability: bool) -> Array:
        """Of the limits of some quantities' draws, under a wider prior."""
        return limit_shifts(self.theta, self.precision, draws, probability)

    def _caveats(self, columns: Columns, draws: Array, probability: bool) -> Array:
        return caveats(columns, self.shifts(draws, probability), probability)


def summarise_coefficients(values: Array, design: Design, alpha: float) -> Columns:
    columns = _untested(_summarise(values, alpha))
    columns["prob_positive"][design.coefficients.positive] = np.nan
    return columns


def summarise_quantities(values: Array, probability: bool, alpha: float) -> Columns:
    columns = _summarise(values, alpha)
    if not probability:
        return _untested(columns)
    del columns["prob_positive"]
    return columns


def summarise_contrasts(differences: Array, ratios: Array, alpha: float) -> tuple[Columns, Columns]:
    difference, ratio = _summarise(differences, alpha), _summarise(ratios, alpha)
    # A ratio's mean is set by the few draws whose denominator is nearly 0.
    ratio["estimate"] = np.median(ratios, axis=0)
    only = np.where(np.isnan(difference["conf_low"]), np.nan, 1.0)
    for name in ("std_error", "conf_low", "conf_high"):
        ratio[name] *= only
    return difference, ratio | {"prob_positive": difference["prob_positive"]}


def spread(values: Array) -> Array:
    """Standard deviations; NaN where some draw is not finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(values.std(axis=0, ddof=1))


def covariance(values: Array) -> Array:
    finite = np.isfinite(values).all(axis=0)
    matrix = np.atleast_2d(np.cov(np.where(finite, values, 0.0), rowvar=False))
    return np.where(np.outer(finite, finite), matrix, np.nan)


def _summarise(values: Array, alpha: float) -> Columns:
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
    only = np.where(varies(values), 1.0, np.nan)
    return {
        "estimate": values.mean(axis=0),
        "std_error": spread(values) * only,
        "conf_low": low * only,
        "conf_high": high * only,
        "prob_positive": (values > 0).mean(axis=0) * only,
    }


def _untested(columns: Columns) -> Columns:
    """Add the empty test columns, so that a posterior's frames line up with a fit's."""
    order = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")
    return {name: np.full(len(columns["estimate"]), np.nan) for name in order} | columns
