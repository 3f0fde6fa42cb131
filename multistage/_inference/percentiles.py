"""Percentile intervals and tests from bootstrap replicates, around the fit's own estimates.

A replicate that says nothing about a quantity holds NaN, and counts against both limits. At a
boundary the replicates can all agree however few the rows, so there the interval is widened to
cover the fit's, and the p-value is the larger of the two.
"""

from dataclasses import dataclass

import numpy as np

from multistage._engine.layout import Array
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.composition import composition
from multistage._inference.draws import covariance, spread
from multistage._inference.intervals import FitIntervals
from multistage._inference.quantity import Average, Columns, Method, at_edge, differs, moves
from multistage._inference.tails import compare, tail_count, tails


@dataclass(frozen=True)
class Percentiles:
    intervals: FitIntervals
    theta: Array
    nudges: Array  # for each replicate, a step along what it leaves open; 0 if nothing
    values: Array  # the user's coefficients: infinite at a boundary, NaN if undetermined
    cautious: bool  # widen every interval

    @property
    def fit(self) -> Asymptotic:
        return self.intervals.fit

    @property
    def method(self) -> Method:
        return Method("bootstrap")

    def coefficients(self, alpha: float) -> Columns:
        return self._merge(self.fit.coefficients(alpha), self.values, alpha, np.array(False))

    def covariance(self) -> Array:
        own = covariance(np.where(self.fit.findings.status == "", self.values, np.nan))
        # The diagonal must match the standard errors, which widening may have raised.
        errors = self.coefficients(0.05)["std_error"]
        scale = np.sqrt(np.diag(own))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(own * np.outer(errors / scale, errors / scale))

    def quantities(self, average: Average, alpha: float) -> Columns:
        values, fragile = self._apply(average)
        if self.fit.design.is_survey:
            mix = composition(self.fit.design, average, self.fit.findings.theta)
            values = mix.blurred(values, average.probability)
        limits = (0.0, 1.0) if average.probability else (-np.inf, np.inf)
        own = self.intervals("auto", average).quantities(average, alpha)
        return self._merge(own, values, alpha, fragile, limits)

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        values, fragile = self._apply(average)
        mix = composition(self.fit.design, average, self.fit.findings.theta)
        differences, ratios = compare(*mix.blurred_pairs(values, first, second))
        fragile = fragile[first] | fragile[second]
        difference, ratio = self.intervals("auto", average).contrasts(average, first, second, alpha)
        difference = self._merge(difference, differences, alpha, fragile, (-1.0, 1.0))
        ratio = self._merge(ratio, ratios, alpha, fragile, (0.0, np.inf))
        return difference, ratio | {"p_value": difference["p_value"]}

    def _apply(self, average: Average) -> tuple[Array, Array]:
        """The quantities in each replicate, and which of them touch a boundary."""
        values, partial = average(self.theta).copy(), self.nudges.any(axis=1)
        if partial.any():
            nudged = average(self.theta[partial] + self.nudges[partial])
            values[partial] = np.where(differs(values[partial], nudged), np.nan, values[partial])
        edge = at_edge(values) & average.probability
        touched = moves(average, self.fit.interior, self.fit.findings.infinite)
        return np.where(edge, values.round(), values), edge.any(axis=0) | touched

    def _merge(
        self,
        own: Columns,
        values: Array,
        alpha: float,
        fragile: Array,
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> Columns:
        """The fit's columns, `own`, with the replicates' uncertainty wherever the fit has any."""
        widen = fragile | self.cautious | (tail_count(len(self.theta), alpha) == 0)
        low, high, p_value = tails(values, alpha, limits)
        error = spread(values)
        columns = {
            "std_error": np.where(widen, np.maximum(error, own["std_error"]), error),
            "conf_low": np.where(widen, np.minimum(low, own["conf_low"]), low),
            "conf_high": np.where(widen, np.maximum(high, own["conf_high"]), high),
        }
        if "p_value" in own:
            columns["p_value"] = np.where(widen, np.maximum(p_value, own["p_value"]), p_value)
        if "statistic" in own:  # the test counts replicates, so it has none
            columns["statistic"] = np.full(len(low), np.nan)
        lacking = np.isnan(own["conf_low"])
        return own | {name: np.where(lacking, np.nan, new) for name, new in columns.items()}
