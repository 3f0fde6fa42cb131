"""Ordered levels: proportional odds, logit P(level <= m) = cutpoint m - x'b.

A block holds an intercept and the gaps between its cutpoints, so they cannot cross, and an empty
level is a limit like any other boundary. A level's probability is a product of three factors:
above its lower cutpoint, below its upper one, and 1 - exp(-gap).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from multistage._engine.arrays import Array, expit, log_expit, mix
from multistage._engine.families.base import Assumption, Density
from multistage._engine.families.discrete import Discrete


class Ordinal(Discrete):
    name = "ordinal"
    effect = "log odds of a higher level of {}"
    needs_intercept = True

    @property
    def extras(self) -> int:
        return self.levels - 2

    @property
    def _cutpoints(self) -> Array:
        """Each from the gaps, with 0 midway between the first and the last."""
        return np.tri(self.levels - 1, self.extras, -1) - 0.5

    def arrange(self, z: Array, y: Array) -> Array:
        level, gaps = y.astype(np.intp), np.eye(self.levels)[1:-1]
        cutpoints = np.pad(self._cutpoints.T, [(0, 0), (1, 1)])
        lower, upper = (
            np.vstack([z, -cutpoints[:, level]]),
            np.vstack([-z, cutpoints[:, level + 1]]),
        )
        return np.array([lower, upper, np.vstack([0 * z, gaps[:, level]])])

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        above, below = y > 0, y < self.levels - 1
        gap = np.where(above & below, arguments[2], np.inf)
        inside = -np.expm1(-gap)
        odds = np.exp(-gap) / inside
        limited = np.array([above, below])[:, None, None]
        value, slope, curvature = (part * limited for part in log_expit(arguments[:2], 1, order))
        return Density(
            value.sum(axis=0) + np.log(inside),
            np.concatenate([slope, odds[None]]) if order > 0 else slope,
            np.concatenate([curvature, (odds / inside)[None]]) if order > 1 else curvature,
        )

    @property
    def assumptions(self) -> dict[str, Assumption]:
        return {
            "proportional odds": Assumption(
                "the covariates of {} shift some of its cutpoints more than others",
                'Merge some of its levels, or use family="categorical".',
                self.extras,
                lambda parameters, slopes, y: slopes[1:],
                by_covariate=True,
                dropped_by="categorical",
            ),
        }

    def start(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        below = self.counts(y, weights).cumsum()
        cutpoints = np.log(below[:-1] / (below[-1] - below[:-1]))
        return -(cutpoints[:1] + cutpoints[-1:]) / 2, np.diff(cutpoints), np.ones(1)

    def probabilities(self, eta: Array, extras: Array) -> Array:
        at_least, ones = expit(eta - mix(self._cutpoints, extras)), np.ones(eta.shape)
        return np.concatenate([ones, at_least]) - np.concatenate([at_least, 0 * ones])

    def extra_names(self, levels: Sequence[object]) -> list[str]:
        return [f"cutpoint {low}|{high}" for low, high in pairwise(levels)]

    def reported(self, columns: int) -> Array:
        """The slopes, and then the cutpoints, which take in the intercept."""
        matrix = np.eye(self.width(columns), k=1)
        matrix[columns - 1 :, columns:], matrix[columns - 1 :, 0] = self._cutpoints, -1
        return matrix
