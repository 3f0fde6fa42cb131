"""Likelihood-ratio tests that a rate is exactly 0 or exactly 1.

A prior on the log-odds gives both no weight, so no posterior interval reaches them unaided.

At an edge some coefficients lose their meaning, and free to run off they would gain more than
chi-square allows. So, as in the modified test of Chen, Chen and Kalbfleisch (2001), the fits are
penalised: the alternative is the posterior mode, and the blocks that the edge leaves alone keep
their prior under both.
"""

from dataclasses import dataclass

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE, Evaluation
from multistage._engine.objective import Objective
from multistage._estimation.newton import climb
from multistage._estimation.orientation import Orientation
from multistage._inference.quantity import Average, Edges, at_edge, log_odds_with_gradient
from multistage._tolerances import EQUAL_DECIMALS, SLIGHT_GAIN

_NEAR = 4.0  # posterior standard deviations; an edge further off is rejected at any usual level
_FAR = 17.0  # log-odds that stand for the edge
_MAXITER = 40
_MOST_TERMS = 20_000_000  # in one step of all the refits, which then take a few seconds


@dataclass(frozen=True)
class EdgeTests:
    objective: Objective  # the likelihood, with any priors that the user stated
    ridge: Array  # the precision of the weak prior on the rest
    mode: Array
    orientation: Orientation
    design_effect: float  # divides the statistic (Rao and Scott 1984)

    def p_values(self, rates: Average, estimate: Array, draws: Array) -> Array:
        """For 0 in the first row and for 1 in the second. In an empty cell, any rate fits."""
        p_values = self._test(rates, estimate, draws)
        return np.maximum(p_values, rates.edges.emptied(p_values)) if rates.edges else p_values

    def _test(self, rates: Average, estimate: Array, draws: Array) -> Array:
        """Without a refit, or the time for it, Wald's test on the scale of the rate stands in."""
        from scipy import special

        centre, spread, reached = draws.mean(axis=0), draws.std(axis=0), _reached(estimate)
        gaps = np.array([centre, 1 - centre])
        near = (gaps < _NEAR * spread) & ~np.isnan(estimate)
        edges, positions = np.nonzero(
            near & ~reached & (rates.edges.primary if rates.edges else False)
        )
        # One test serves all the groups whose rates the formulas make equal.
        first = np.unique(gaps[edges, positions].round(EQUAL_DECIMALS), return_index=True)[1]
        rows, likelihood = max(rates.rows, len(self.orientation.rows)), self.objective.likelihood
        terms = len(first) * len(self.mode) * rows * len(likelihood.layout.spans)
        if rates.edges is None or terms > _MOST_TERMS:
            z = np.array([estimate, 1 - estimate]) / np.where(near, spread, 1)
            return np.where(near, 2 * special.ndtr(-z), reached)
        if not len(first):
            return 1.0 * reached
        theta, p_values = self._refit(rates, rates.edges, positions[first], edges[first])
        # Whatever else is at an edge in a refit, such as a predictive value, is no less likely.
        found = _reached(rates(theta)) * p_values[:, None]
        return np.asarray(np.maximum(reached, found.max(axis=1)))

    def _refit(
        self, rates: Average, meaning: Edges, positions: Array, edges: Array
    ) -> tuple[Array, Array]:
        """The best fit with each rate at its edge, and its p-value."""
        from scipy import special

        df, lost = map(np.array, zip(*map(meaning.lost, positions, edges), strict=True))
        ridges = self.ridge * ~lost[:, None] * ~lost[..., None]
        penalties, starts = _Penalties(rates, positions, edges, ridges), [self.mode] * len(df)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            ends = climb(
                self.objective, np.array(starts), SLIGHT_GAIN, _MAXITER, penalties=penalties.add_to
            )
        free = self.objective(self.mode[None], VALUE).value - 0.5 * ridges @ self.mode @ self.mode
        drop = np.where(self.orientation.switched(ends.theta), np.inf, free - ends.value)
        return ends.theta, special.chdtrc(df, 2 * np.maximum(drop, 0) / self.design_effect)


@dataclass(frozen=True)
class _Penalties:
    """For each start, a spring that pulls one rate's log-odds to one edge, and a ridge."""

    rates: Average
    positions: Array
    edges: Array
    ridges: Array

    def add_to(self, total: Evaluation, theta: Array, starts: Array) -> None:
        chosen = np.arange(len(theta)), self.positions[starts]
        values, gradients = dual.differentiate(self.rates, theta)
        log_odds, gradient = log_odds_with_gradient(values[chosen], gradients[chosen])
        tension = np.where(self.edges[starts], _FAR, -_FAR) - log_odds
        pull = (self.ridges[starts] @ theta[..., None])[..., 0]
        total.value -= 0.5 * (tension**2 + (pull * theta).sum(axis=1))
        total.gradient += tension[:, None] * gradient - pull
        total.complete += gradient[:, :, None] * gradient[:, None] + self.ridges[starts]


def _reached(values: Array) -> Array:
    return np.asarray(np.array([values < 0.5, values > 0.5]) & at_edge(values))
