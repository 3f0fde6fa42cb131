"""Likelihood-ratio tests that a rate is exactly 0 or exactly 1.

A prior on the log-odds gives both no weight, so no posterior interval reaches them unaided.

At an edge some coefficients lose their meaning, and free to run off they would gain more than
chi-square allows. So, as in the modified test of Chen, Chen and Kalbfleisch (2001), the fits are
penalised: the alternative is the posterior mode, and the blocks that the edge leaves alone keep
their prior under both.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from multistage._engine.layout import Array
from multistage._engine.likelihood import VALUE, Evaluation
from multistage._engine.objective import Objective
from multistage._estimation.newton import climb
from multistage._estimation.orientation import Orientation
from multistage._inference.quantity import Average, at_edge, logit
from multistage._tolerances import EQUAL_DECIMALS, LONG_STEP, SLIGHT_GAIN

_NEAR = 4.0  # posterior standard deviations; an edge further off is rejected at any usual level
_FAR = 17.0  # log-odds that stand for the edge
_MAXITER = 40
_MOST_TERMS = 20_000_000  # in one step of all the refits, which then take a few seconds


class Lost(NamedTuple):
    """The coefficients that an edge fixes, or leaves with no one to describe."""

    df: int
    blocks: Array  # True for each coefficient in a block that has some


class Rates(Average, Protocol):
    @property
    def primary(self) -> Array:
        """Those to test. The others reach 0 or 1 only if one of these does."""

    def lost(self, position: int, edge: int) -> Lost: ...

    def emptied(self, p_values: Array) -> Array:
        """From the p-values of the edges, that of each rate's cell having no one in it."""


@dataclass(frozen=True)
class EdgeTests:
    objective: Objective  # the likelihood, with any priors that the user stated
    ridge: Array  # the precision of the weak prior on the rest
    mode: Array
    orientation: Orientation
    design_effect: float  # divides the statistic (Rao and Scott 1984)

    def p_values(self, rates: Rates, estimate: Array, draws: Array) -> Array:
        """For 0 in the first row and for 1 in the second. In an empty cell, any rate fits."""
        own = self._test(rates, estimate, draws)
        return np.asarray(np.maximum(own, rates.emptied(own)))

    def _test(self, rates: Rates, estimate: Array, draws: Array) -> Array:
        """Where refitting would take too long, Wald's test on the scale of the rate stands in."""
        from scipy import special

        centre, spread, reached = draws.mean(axis=0), draws.std(axis=0), _reached(estimate)
        gaps = np.array([centre, 1 - centre])
        near = (gaps < _NEAR * spread) & ~np.isnan(estimate)
        edges, positions = np.nonzero(near & ~reached & rates.primary)
        # One test serves all the groups whose rates the formulas make equal.
        first = np.unique(gaps[edges, positions].round(EQUAL_DECIMALS), return_index=True)[1]
        rows, likelihood = max(rates.rows, len(self.orientation.rows)), self.objective.likelihood
        if len(first) * len(self.mode) * rows * len(likelihood.units) > _MOST_TERMS:
            z = np.array([estimate, 1 - estimate]) / np.where(near, spread, 1)
            return np.where(near, 2 * special.ndtr(-z), reached)
        if not len(first):
            return 1.0 * reached
        theta, p_values = self._refit(rates, positions[first], edges[first])
        # Whatever else is at an edge in a refit, such as a predictive value, is no less likely.
        found = _reached(rates(theta)) * p_values[:, None]
        return np.asarray(np.maximum(reached, found.max(axis=1)))

    def _refit(self, rates: Rates, positions: Array, edges: Array) -> tuple[Array, Array]:
        """The best fit with each rate at its edge, and its p-value."""
        from scipy import special

        df, lost = map(np.array, zip(*map(rates.lost, positions, edges), strict=True))
        ridges = self.ridge * ~lost[:, None] * ~lost[..., None]
        penalties, starts = _Penalties(rates, positions, edges, ridges), [self.mode] * len(df)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            ends = climb(
                self.objective, np.array(starts), SLIGHT_GAIN, _MAXITER, own=penalties.add_to
            )
        free = self.objective(self.mode[None], VALUE).value - 0.5 * ridges @ self.mode @ self.mode
        drop = np.where(self.orientation.switched(ends.theta), np.inf, free - ends.value)
        return ends.theta, special.chdtrc(df, 2 * np.maximum(drop, 0) / self.design_effect)


@dataclass(frozen=True)
class _Penalties:
    """For each start, a spring that pulls one rate's log-odds to one edge, and a ridge."""

    rates: Rates
    positions: Array
    edges: Array
    ridges: Array

    def add_to(self, total: Evaluation, theta: Array, starts: Array) -> None:
        count, size = theta.shape
        moved = theta[:, None] + LONG_STEP * np.eye(size + 1, size, k=-1)
        values = self.rates(moved.reshape(-1, size)).reshape(count, size + 1, -1)
        own = logit(values[np.arange(count), :, self.positions[starts]])
        gradient = (own[:, 1:] - own[:, :1]) / LONG_STEP
        tension = np.where(self.edges[starts], _FAR, -_FAR) - own[:, 0]
        pull = (self.ridges[starts] @ theta[..., None])[..., 0]
        total.value -= 0.5 * (tension**2 + (pull * theta).sum(axis=1))
        total.gradient += tension[:, None] * gradient - pull
        total.complete += gradient[:, :, None] * gradient[:, None] + self.ridges[starts]


def _reached(values: Array) -> Array:
    return np.asarray(np.array([values < 0.5, values > 0.5]) & at_edge(values))
