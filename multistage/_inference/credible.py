"""Equal-tailed posterior intervals around a fit's own estimates.

Each is stretched to hold the estimate, and to 0 or 1 where the likelihood does not reject that
edge. A p-value is the level at which the interval stops holding the null value.
"""

from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._engine.recent import Recent
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.caveats import CAVEAT, caveats, limit_shifts
from multistage._inference.composition import Composition, composition
from multistage._inference.levels import across_levels
from multistage._inference.quantity import (
    NUMBERS,
    Average,
    Columns,
    Method,
    is_sampled,
    linearise,
    logit,
)
from multistage._inference.tails import compare, tails, thin, varies
from multistage._inference.weak_posterior import WeakPosterior
from multistage._tolerances import ROUNDING


class Drawn(NamedTuple):
    estimate: Array
    draws: Array
    edges: Array  # p-values of 0 and of 1; none if these are not probabilities
    shifts: Array  # of the two limits, under a wider prior


class DrawnGaps(NamedTuple):
    gap: Array
    quotient: Array
    differences: Array
    ratios: Array
    shifts: Array  # of the differences' limits


@dataclass(frozen=True)
class Credible:
    fit: Asymptotic
    posterior: WeakPosterior
    _recent: Recent[Drawn] = field(default_factory=Recent)

    @property
    def method(self) -> Method:
        posterior = self.posterior
        return Method(
            "delta" if posterior.regular else "posterior",
            len(posterior.theta),
            posterior.r_hat,
            levels=self.fit.effects is not None,
            stated_prior=bool(posterior.prior.stated),
        )

    def quantities(self, average: Average, alpha: float) -> Columns:
        return read_quantities(self.drawn(average), average.probability, alpha)

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        return read_contrasts(*self.drawn_gaps(average, first, second), first, second, alpha)

    def drawn(self, average: Average, mix: Composition | None = None) -> Drawn:
        drawn = self._draw(average)
        if not is_sampled(self.fit.design, average):
            return drawn
        mix = mix or composition(self.fit.design, average, self.posterior.mode)
        return drawn._replace(draws=mix.blurred(drawn.draws, average.probability))

    def drawn_gaps(self, average: Average, first: Array, second: Array) -> tuple[Drawn, DrawnGaps]:
        estimate, draws, *_ = self._draw(average)
        mix = composition(self.fit.design, average, self.posterior.mode)
        pairs = mix.blurred_pairs(draws, first, second, average.probability)
        differences, ratios = compare(*pairs)
        shifts = self._shifts(differences, probability=False)
        gaps = DrawnGaps(*compare(estimate[first], estimate[second]), differences, ratios, shifts)
        return self.drawn(average, mix), gaps

    def _draw(self, average: Average) -> Drawn:
        def compute() -> Drawn:
            estimate, draws = self.fit.estimate(average), self._apply(average)
            if not average.probability:
                edges = draws[:0]
            elif self.posterior.edges is None:
                edges = np.zeros((2, len(estimate)))
            else:
                edges = self.posterior.edges.p_values(average, estimate, draws)
            return Drawn(estimate, draws, edges, self._shifts(draws, average.probability))

        return self._recent(average.key, compute)

    def _shifts(self, draws: Array, probability: bool) -> Array:
        posterior = self.posterior
        return limit_shifts(posterior.theta, posterior.prior.ridge.precision, draws, probability)

    def _apply(self, average: Average) -> Array:
        theta, mode = self.posterior.theta, self.posterior.mode
        value = average(mode[None])[0]
        # A row's slopes can round to 0, and effects have none.
        if self.posterior.r_hat is not None or average.per_row or self.fit.effects is not None:
            theta = thin(theta, max(average.rows, len(value)))
            return across_levels(self.fit.design, average, theta, average(theta))
        change = (theta - mode) @ linearise(average, mode).T
        if not average.probability:
            return np.asarray(value + change)
        return expit(logit(value) + change / np.maximum(value * (1 - value), ROUNDING))


def read_quantities(drawn: Drawn, probability: bool, alpha: float) -> Columns:
    estimate, draws, edges, shifts = drawn
    columns = _summarise(estimate, draws, alpha, varies(draws) & ~np.isnan(estimate))
    if probability:
        _hold(columns, edges[0] > alpha, 0)
        _hold(columns, edges[1] > alpha, 1)
        columns["std_error"][estimate * (1 - estimate) == 0] = np.nan
        columns = {name: columns[name] for name in NUMBERS}
    return columns | {CAVEAT: caveats(columns, shifts, probability)}


def read_contrasts(
    drawn: Drawn, gaps: DrawnGaps, first: Array, second: Array, alpha: float
) -> tuple[Columns, Columns]:
    known = varies(gaps.differences) & ~np.isnan(gaps.gap)
    difference = _summarise(gaps.gap, gaps.differences, alpha, known)
    ratio = _summarise(gaps.quotient, gaps.ratios, alpha, known)
    if len(drawn.edges):  # these are probabilities
        above = np.median(gaps.differences, axis=0) > 0
        _allow_for_edges(difference, ratio, drawn, above, first, second, alpha)
    difference[CAVEAT] = ratio[CAVEAT] = caveats(difference, gaps.shifts, probability=False)
    return difference, ratio


def _allow_for_edges(
    difference: Columns,
    ratio: Columns,
    drawn: Drawn,
    above: Array,
    first: Array,
    second: Array,
    alpha: float,
) -> None:
    """Widen, in place, the gaps between rates that may be 0 or 1. `above`: the first is larger."""
    zero, one = drawn.edges
    # If the larger rate may be 0, or the smaller 1, nothing shows that they differ.
    larger, smaller = np.where(above, first, second), np.where(above, second, first)
    p_value = np.maximum.reduce([difference["p_value"], zero[larger], one[smaller]])
    difference["p_value"] = ratio["p_value"] = p_value
    _hold(difference, p_value > alpha, 0)
    _hold(ratio, p_value > alpha, 1)
    _hold(ratio, zero[first] > alpha, 0)
    _hold(ratio, zero[second] > alpha, np.inf)
    # A rate that may be anything leaves the gap open as far as the other's interval does.
    free = np.minimum(zero, one) > alpha
    limits = read_quantities(drawn, True, alpha)
    for limit, opposite in permutations([limits["conf_low"], limits["conf_high"]]):
        for columns, value in zip(
            (difference, ratio), compare(limit[first], opposite[second]), strict=True
        ):
            _hold(columns, (free[first] | free[second]) & ~np.isnan(value), value)
    ratio["std_error"][(ratio["conf_low"] == 0) | (ratio["conf_high"] == np.inf)] = np.nan


def _summarise(estimate: Array, draws: Array, alpha: float, known: Array) -> Columns:
    low, high, p_value = tails(draws, alpha)
    only, against = np.where(known, 1.0, np.nan), estimate * np.median(draws, axis=0) <= 0
    with np.errstate(invalid="ignore", over="ignore"):
        return {
            "estimate": estimate.copy(),
            "std_error": draws.std(axis=0, ddof=1) * only,
            "statistic": np.full(len(only), np.nan),
            "p_value": np.where(against, 1.0, p_value) * only,
            "conf_low": np.fmin(low, estimate) * only,
            "conf_high": np.fmax(high, estimate) * only,
        }


def _hold(columns: Columns, which: Array, value: Array | float) -> None:
    """Stretch these intervals to a value."""
    for name, outer in (("conf_low", np.minimum), ("conf_high", np.maximum)):
        columns[name] = np.where(which, outer(columns[name], value), columns[name])
