"""Score tests of dependence, within the classes, between two stages that are not linked.

The alternative shifts the later stage's predictors by multiples of the earlier stage's residuals,
which are its scores by its own predictors. The part of each score that the coefficients could
absorb is taken out (Neyman's C(alpha)).
"""

from collections.abc import Iterator, Mapping

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.information import Addition, score_moments
from multistage._engine.layout import Layout, Rows
from multistage._engine.steps import Step, products
from multistage._inference.checks.scores import rao_scott
from multistage._inference.survey import Units
from multistage._tolerances import ABSORBED, CANCELLED

_MOST_AT_ONCE = 300  # scores; the cost grows with their square


def pair_statistics(layout: Layout, theta: Array, rows: Rows, units: Units | None = None) -> Array:
    """A Normal deviate for each unlinked pair, or NaN if it cannot be tested.

    It is signed where the pair has one score. With more, it is the positive one that has their
    test's two-sided p-value. `units` asks for a variance that does not rely on the model.
    """
    statistics, size = [], layout.size
    for batch in _batches(layout):
        moments = score_moments(layout, theta, rows, batch, by_row=units is not None)
        cross, own = moments.information[size:, :size], moments.information[size:, size:]
        # Directions without information, such as a rate at 0 or 1, are held where they are.
        absorbed = cross @ np.linalg.pinv(moments.information[:size, :size], CANCELLED, True)
        total, left = (
            moments.total[size:] - absorbed @ moments.total[:size],
            own - absorbed @ cross.T,
        )
        for at in moments.places:
            values, axes = np.linalg.eigh(left[np.ix_(at, at)])
            kept = values > ABSORBED * max(own[at, at].max(), 1)
            axes = (
                axes[:, kept] / np.sqrt(values[kept])
                if len(at) > 1
                else 1 / np.sqrt(values[None, kept])
            )
            scores = axes.T @ (moments.by_row[size + at] - absorbed[at] @ moments.by_row[:size])
            deviate = _deviate(total[at] @ axes, scores, rows.weights, units)
            statistics.append(deviate if len(at) == 1 else abs(deviate))
    return np.array(statistics)


def _deviate(total: Array, scores: Array, weights: Array, units: Units | None) -> float:
    """For scores whose variance under the model is the identity."""
    from scipy import special

    df, statistic = len(total), float(total @ total)
    if df == 1 and units is not None:
        scores = scores - scores @ weights / weights.sum()
        variance = units.paired(scores, scores)[0]
        return float(total[0] / np.sqrt(variance)) if variance > 0 else np.nan
    if df <= 1:
        return float(total[0]) if df else np.nan
    p_value = special.chdtrc(df, statistic)
    if units is not None:
        statistic, p_value = rao_scott(total, scores, weights, units)
    if p_value == 0:  # so far out, the root of the deviance is as good
        return float(np.sqrt(statistic - df - df * np.log(statistic / df)))
    half = p_value / 2
    return -float(special.stdtrit(units.df, half) if units and units.df else special.ndtri(half))


def _batches(layout: Layout) -> Iterator[list[Addition]]:
    batch: list[Addition] = []
    for first, second in layout.unlinked_pairs:
        addition = _dependence(layout, first, second)
        if batch and sum(own.width for own in batch) + addition.width > _MOST_AT_ONCE:
            yield batch
            batch = []
        batch.append(addition)
    if batch:
        yield batch


def _dependence(layout: Layout, first: int, second: int) -> Addition:
    def scores(steps: Mapping[int, Step], _: Array) -> Array:
        residuals = steps[first].predictors[:, :, -1] * steps[first].present
        return products(steps[second].predictors, residuals)

    width = layout.nodes[first].family.predictors * layout.nodes[second].family.predictors
    return Addition(second, width, scores, shared=True)
