"""Score tests of coefficients that a model holds at zero.

The part of each score that the fitted coefficients could absorb is taken out (Neyman's C(alpha)),
so the test holds at a posterior mode and on a subsample, as well as at the maximum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.information import Addition
from multistage._engine.layout import Layout, Rows
from multistage._engine.subject_information import moments_of
from multistage._inference.survey import Units
from multistage._tolerances import FLAT, NO_ROWS, ROUNDING


class ScoreTest(NamedTuple):
    statistic: float = np.nan
    df: int = 0  # the directions that the data can test
    p_value: float = np.nan
    separable: bool = False  # whether the larger model is identified, if the fitted one is


@dataclass(frozen=True)
class Scores:
    """Each array covers the `fitted` coefficients and then the added ones."""

    fitted: int
    total: Array
    information: Array
    complete: Array  # the information if the class were seen; for the added ones only
    by_row: Array
    places: list[Array]  # of each addition, among the added

    @classmethod
    def of(cls, layout: Layout, theta: Array, rows: Rows, additions: Sequence[Addition]) -> Scores:
        return cls(layout.size, *moments_of(layout, theta, rows, additions))

    def efficient(self) -> Scores:
        """The added coefficients' scores, less their regression on the others'."""
        k = self.fitted
        own, cross = self.information[:k, :k], self.information[k:, :k]
        absorbed = cross @ np.linalg.pinv(own, ROUNDING, hermitian=True)
        return Scores(
            0,
            self.total[k:] - absorbed @ self.total[:k],
            self.information[k:, k:] - absorbed @ cross.T,
            self.complete,
            self.by_row[k:] - absorbed @ self.by_row[:k],
            self.places,
        )

    def test(self, chosen: Array, weights: Array, units: Units | None) -> ScoreTest:
        """Test some of the coefficients, whose scores must be efficient."""
        square = np.ix_(chosen, chosen)
        values, axes = np.linalg.eigh(self.complete[square])
        informed = values > max(NO_ROWS, ROUNDING * values.max(initial=0))
        axes = axes[:, informed] / np.sqrt(values[informed])
        retained, turn = np.linalg.eigh(axes.T @ self.information[square] @ axes)
        curved = retained > FLAT
        if not (df := int(curved.sum())):
            return ScoreTest()
        axes = axes @ turn[:, curved] / np.sqrt(retained[curved])
        total, scores = self.total[chosen] @ axes, axes.T @ self.by_row[chosen]
        if units is None:
            statistic, p_value = _independent(total, scores, weights)
        else:
            statistic, p_value = rao_scott(total, scores, weights, units)
        return ScoreTest(float(statistic), df, float(p_value), bool(curved.all()))


def guarded_variance(scores: Array, weights: Array) -> Array:
    """For scores whose variance under the model is the identity.

    Under that variance alone, one rare event can make a statistic of 100. With a third of the
    scores' own squares in it, the sum obeys the Normal's tail bound (Delyon 2009).
    """
    return np.asarray(2 * np.eye(len(scores)) + (scores * weights) @ scores.T) / 3


def _independent(total: Array, scores: Array, weights: Array) -> tuple[float, float]:
    from scipy import special

    statistic = float(total @ np.linalg.solve(guarded_variance(scores, weights), total))
    return statistic, special.chdtrc(len(total), statistic)


def rao_scott(total: Array, scores: Array, weights: Array, units: Units) -> tuple[float, float]:
    """Their second-order correction, steadier than inverting a covariance from few clusters."""
    from scipy import special

    df = len(total)
    effects = units.covariance(scores - (scores @ weights / weights.sum())[:, None])
    # An estimated design effect below 1 mostly means that rare events were not seen.
    statistic = total @ total / max(np.trace(effects) / df, 1.0)
    shape = np.trace(effects) ** 2 / (effects**2).sum() if effects.any() else df
    if units.df is None:
        return statistic, special.chdtrc(shape, statistic * shape / df)
    return statistic, special.fdtrc(shape, shape * units.df, statistic / df)
