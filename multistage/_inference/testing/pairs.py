"""Score tests of dependence, within the classes, between two stages that are not linked.

The alternative shifts the later stage's predictors by multiples of the earlier stage's residuals,
which are its scores by its own predictors. The part of each score that the coefficients could
absorb is taken out (Neyman's C(alpha)).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.information import Addition, Moments, score_moments
from multistage._engine.layout import Layout, Rows
from multistage._engine.pair_information import pair_moments
from multistage._engine.steps import Step, products
from multistage._inference.checks.scores import guarded_variance, rao_scott
from multistage._inference.survey import Units
from multistage._tolerances import ABSORBED, CANCELLED

# The largest of more pairs lies so far in the tail that a few rare events could put it there.
_FEW_PAIRS = 28


def pair_statistics(layout: Layout, theta: Array, rows: Rows, units: Units | None = None) -> Array:
    """A Normal deviate for each unlinked pair, or NaN if it cannot be tested.

    It is signed where the pair has one score. With more, it is the positive one that has their
    test's two-sided p-value. `units` asks for a variance that does not rely on the model.
    """
    if not (pairs := layout.unlinked_pairs):
        return np.zeros(0)
    moments, widths = (
        score_moments(layout, theta, rows, []),
        [n.family.predictors for n in layout.nodes],
    )
    fitted = FittedScores.of(moments, layout.size, rows.weights, units, len(pairs) > _FEW_PAIRS)
    statistics = [
        fitted.deviates(*found, [width * widths[stage] for width in widths[:stage]])
        for stage, found in enumerate(pair_moments(layout, theta, rows))
    ]
    return np.array([statistics[second][first] for first, second in pairs])


@dataclass(frozen=True)
class FittedScores:
    """What a test of further scores needs of the model's own."""

    inverse: Array  # of the information
    by_row: Any
    weights: Array
    units: Units | None
    guarded: bool  # against rare events

    @classmethod
    def of(
        cls, moments: Moments, size: int, weights: Array, units: Units | None, guarded: bool
    ) -> FittedScores:
        # Directions without information, such as a rate at 0 or 1, are held where they are.
        inverse = np.linalg.pinv(moments.information[:size, :size], CANCELLED, True)
        return cls(inverse, moments.by_row[:size], weights, units, guarded)

    def deviates(
        self, own: Array, cross: Array, by_row: Array, widths: Sequence[int]
    ) -> list[float]:
        """One for each test. The arrays run over tests, and then scores up to each one's width."""
        absorbed = cross.reshape(-1, len(self.inverse)) @ self.inverse
        left = own - absorbed.reshape(cross.shape) @ cross.swapaxes(1, 2)
        efficient = by_row - (absorbed @ self.by_row).reshape(by_row.shape)
        found = []
        for test, width in enumerate(widths):
            values, axes = np.linalg.eigh(left[test, :width, :width])
            kept = values > ABSORBED * max(own[test].max(), 1)
            axes = (axes[:, kept] if width > 1 else 1) / np.sqrt(values[None, kept])
            deviate = self._deviate(axes.T @ efficient[test, :width])
            found.append(deviate if width == 1 else abs(deviate))
        return found

    def _deviate(self, scores: Array) -> float:
        """For scores whose variance under the model is the identity."""
        from scipy import special

        df, weights, units = len(scores), self.weights, self.units
        if not df:
            return np.nan
        total = scores @ weights
        if df == 1 and units is not None:
            scores = scores - total / weights.sum()
            spread = units.paired(scores, scores)[0]
            if self.guarded:  # a design effect below 1 mostly means that rare events were not seen
                spread = max(spread, 1)
            return float(total[0] / np.sqrt(spread)) if spread > 0 else np.nan
        variance = guarded_variance(scores, weights) if self.guarded else np.eye(df)
        if df == 1:
            return float(total[0] / np.sqrt(variance[0, 0]))
        statistic = float(total @ np.linalg.solve(variance, total))
        p_value = special.chdtrc(df, statistic)
        if units is not None:
            statistic, p_value = rao_scott(total, scores, weights, units)
        if p_value == 0:  # so far out, the root of the deviance is as good
            return float(np.sqrt(statistic - df - df * np.log(statistic / df)))
        half = p_value / 2
        return -float(
            special.stdtrit(units.df, half) if units and units.df else special.ndtri(half)
        )


def stage_dependence(layout: Layout, first: int, second: int) -> Addition:
    def scores(steps: Mapping[int, Step], _: Array) -> Array:
        residuals = steps[first].predictors[:, :, -1] * steps[first].present
        return products(steps[second].predictors, residuals)

    width = layout.nodes[first].family.predictors * layout.nodes[second].family.predictors
    return Addition(second, width, scores, shared=True)
