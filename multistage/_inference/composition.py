"""How an average varies with who happens to be in the sample, at fixed coefficients.

A claim about a population needs this beside the coefficients' own error. It is the Taylor
linearisation of a predictive margin (Graubard and Korn 1999).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._engine.arrays import Array, expit
from multistage._engine.collapse import examples_of, number_combinations
from multistage._engine.likelihood import Likelihood
from multistage._inference.quantity import Average, logit
from multistage._inference.survey import Units
from multistage._tolerances import ROUNDING, TINY

_NUMBERS = 500_000  # held at one time
_WIDEST = 10.0  # in log-odds, for a rate that is all but 0 or 1


@dataclass(frozen=True)
class Composition:
    value: Array
    variance: Array
    pooled: Any  # sparse: each quantity's influence, summed in each of the pools of `Units`
    factors: Array
    with_scores: Array  # its covariance with the total score; no columns unless asked for

    def covariance(self, first: Array, second: Array) -> Array:
        """Between quantities of different groups, which share only clusters and strata."""
        return np.asarray(self.pooled[first].multiply(self.pooled[second]) @ self.factors)

    def blurred(self, draws: Array, probability: bool) -> Array:
        """The draws with this error added."""
        return self._moved(draws, slice(None), self._noise(len(draws))[0], probability)

    def blurred_pairs(
        self, draws: Array, first: Array, second: Array, probability: bool
    ) -> tuple[Array, Array]:
        """The same for pairs, whose errors are correlated."""
        scale = np.sqrt(self.variance[first] * self.variance[second])
        shared = np.clip(self.covariance(first, second) / np.where(scale > 0, scale, 1), -1, 1)
        common, own = self._noise(len(draws))[..., second]
        noise = shared * common + np.sqrt(1 - shared**2) * own
        return self._moved(draws, first, noise, probability), self._moved(
            draws, second, common, probability
        )

    def _noise(self, count: int) -> Array:
        """Two standard Normal sets, signed so that a rate and its complement mirror each other."""
        signs = np.where(self.value < 0.5, 1, -1)
        return np.asarray(signs * np.random.default_rng(0).normal(size=(2, count, 1)))

    def _moved(self, draws: Array, which: Array | slice, noise: Array, probability: bool) -> Array:
        values, error = draws[:, which], np.sqrt(self.variance[which])
        if not probability:
            return np.asarray(values + noise * error)
        # In the log-odds, so that the draws stay probabilities.
        slope = np.maximum(self.value[which] * (1 - self.value[which]), error / _WIDEST + TINY)
        return np.where(error > 0, expit(logit(values) + noise * error / slope), values)


def composition(
    design: Design, average: Average, theta: Array, likelihood: Likelihood | None = None
) -> Composition:
    """With the `likelihood`, also the covariance with its score."""
    codes = [
        average.groups,
        design.row_of,
        *[average.row_of] * (average.row_of is not design.row_of),
    ]
    cell_of = number_combinations(codes, len(design.used))
    examples = examples_of(cell_of)
    units, weights = Units.of(design, cell_of), np.bincount(cell_of, design.weights)
    scores = np.zeros((0, len(design.rows)))
    if likelihood is not None:
        scores = likelihood.scores(theta[None])[0]
    scores = scores[:, design.row_of[examples]]

    value, groups, influence_of = (
        average(theta[None])[0],
        average.groups[examples],
        average.influence(theta),
    )
    settings, kinds, _ = influence_of(examples[:1]).shape
    sizes = np.bincount(groups, weights)
    place: Array = np.arange(len(value)).reshape(settings, len(sizes), kinds).swapaxes(0, 1)
    place = place.reshape(len(sizes), settings * kinds)  # by group, then setting and kind
    squares, with_scores, pooled = np.zeros(len(value)), np.zeros((len(value), len(scores))), []
    members = np.split(np.arange(len(groups)), np.bincount(groups).cumsum()[:-1])
    step = max(1, _NUMBERS // max(place.shape[1], 1))
    for at, size, inside in zip(place, sizes, members, strict=True):
        pooled.append(sparse.csr_array((len(at), len(units.factors))))
        for cells in np.split(inside, range(step, len(inside), step)):
            influence = influence_of(examples[cells]).reshape(len(at), len(cells))
            rounding = ROUNDING * np.abs(value[at, None]) / size
            influence = np.where(np.abs(influence) > rounding, influence, 0)
            squares[at] += influence**2 @ units.squares[cells]
            with_scores[at] += (influence * units.squares[cells]) @ scores[:, cells].T
            if len(units.factors):
                pooled[-1] += sparse.csr_array(influence) @ units.pools[cells]
    sums = sparse.csr_array(sparse.vstack(pooled, format="csr")[np.argsort(place.ravel())])
    variance = squares + sums.multiply(sums) @ units.factors
    with_scores += sums @ ((scores @ units.pools) * units.factors).T
    return Composition(value, np.maximum(variance, 0), sums, units.factors, with_scores)
