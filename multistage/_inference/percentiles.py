"""Percentile intervals and tests from bootstrap replicates, around the fit's own estimates.

A replicate that says nothing about a quantity holds NaN, and counts against both limits. At a
boundary the replicates can all agree however few the rows, so there the interval is widened to
cover the fit's, and the p-value is the larger of the two.
"""

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array
from multistage._estimation.bootstrap import Replicates
from multistage._estimation.directions import moves
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.caveats import CAVEAT, RESTS_ON_PRIOR
from multistage._inference.composition import composition
from multistage._inference.draws import covariance, spread
from multistage._inference.intervals import FitIntervals
from multistage._inference.quantity import Average, Columns, Method, at_edge, is_sampled
from multistage._inference.tails import compare, tail_count, tails


@dataclass(frozen=True)
class Percentiles:
    intervals: FitIntervals
    replicates: Replicates

    @property
    def fit(self) -> Asymptotic:
        return self.intervals.fit

    @property
    def method(self) -> Method:
        return Method("bootstrap")

    def coefficients(self, alpha: float) -> Columns:
        return self._merge(
            self.fit.coefficients(alpha), self.replicates.values, alpha, np.array(False)
        )

    def covariance(self) -> Array:
        matrix = covariance(
            np.where(self.fit.findings.status == "", self.replicates.values, np.nan)
        )
        # The diagonal must match the standard errors, which widening may have raised.
        errors = self.coefficients(0.05)["std_error"]
        scale = np.sqrt(np.diag(matrix))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(matrix * np.outer(errors / scale, errors / scale))

    def quantities(self, average: Average, alpha: float) -> Columns:
        values, fragile = self._apply(average)
        if is_sampled(self.fit.design, average):
            mix = composition(self.fit.design, average, self.fit.findings.theta)
            values = mix.blurred(values, average.probability)
        limits = (0.0, 1.0) if average.probability else (-np.inf, np.inf)
        fitted = self.intervals("auto", average).quantities(average, alpha)
        return self._merge(fitted, values, alpha, fragile, limits)

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        values, fragile = self._apply(average)
        mix = composition(self.fit.design, average, self.fit.findings.theta)
        differences, ratios = compare(
            *mix.blurred_pairs(values, first, second, average.probability)
        )
        fragile = fragile[first] | fragile[second]
        difference, ratio = self.intervals("auto", average).contrasts(average, first, second, alpha)
        widest = 1.0 if average.probability else np.inf
        difference = self._merge(difference, differences, alpha, fragile, (-widest, widest))
        ratio = self._merge(ratio, ratios, alpha, fragile, (0.0, np.inf))
        return difference, ratio | {"p_value": difference["p_value"]}

    def _apply(self, average: Average) -> tuple[Array, Array]:
        """The quantities in each replicate, and which of them touch a boundary."""
        theta, unsupported = self.replicates.theta, self.replicates.unsupported
        values, partial = average(theta).copy(), unsupported.any(axis=1)
        if partial.any():
            lacking = moves(average, theta[partial], unsupported[partial, :, None])
            values[partial] = np.where(lacking, np.nan, values[partial])
        edge = at_edge(values) & average.probability
        touched = moves(average, self.fit.interior, self.fit.findings.infinite)
        return np.where(edge, values.round(), values), edge.any(axis=0) | touched

    def _merge(
        self,
        fitted: Columns,
        values: Array,
        alpha: float,
        fragile: Array,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> Columns:
        """The `fitted` columns, with the replicates' uncertainty wherever the fit has any."""
        widen = fragile | self.replicates.too_alike | (tail_count(len(values), alpha) == 0)
        low, high, p_value = tails(values, alpha, limits)
        error = spread(values)
        columns = {
            "std_error": np.where(widen, np.maximum(error, fitted["std_error"]), error),
            "conf_low": np.where(widen, np.minimum(low, fitted["conf_low"]), low),
            "conf_high": np.where(widen, np.maximum(high, fitted["conf_high"]), high),
        }
        if "p_value" in fitted:
            columns["p_value"] = np.where(widen, np.maximum(p_value, fitted["p_value"]), p_value)
        if "statistic" in fitted:  # the test counts replicates, so it has none
            columns["statistic"] = np.full(len(low), np.nan)
        lacking = np.isnan(fitted["conf_low"])
        merged = fitted | {name: np.where(lacking, np.nan, new) for name, new in columns.items()}
        if CAVEAT in fitted:  # it holds only where the fit's interval is part of this one
            merged[CAVEAT] = widen * (fitted[CAVEAT] & RESTS_ON_PRIOR)
        return merged
