"""The covariance of one level's random intercepts: an SD for each class, and one correlation.

An outcome with several logits gives each of its own levels an independent effect, so that every
log-odds between two of them has that SD, whichever is the baseline.
"""

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array, expit, inverse_softplus, softplus
from multistage._tolerances import NEAREST_EDGE

_STRETCH = 1.5  # under which the weak prior is nearly uniform on a correlation


class Sd:
    """Between 0 and a limit, which stops it where the levels separate the outcome."""

    most = 10.0  # in log-odds, or the outcome's SDs; beyond it no integration is accurate

    @classmethod
    def constrain(cls, free: Array) -> tuple[Array, Array, Array]:
        value, slope, bend = softplus(np.minimum(free, 100))
        share = np.tanh(value / cls.most)
        rest = np.cosh(value / cls.most) ** -2
        return cls.most * share, rest * slope, rest * (bend - 2 * share * slope**2 / cls.most)

    @classmethod
    def unconstrain(cls, sd: Array) -> Array:
        return inverse_softplus(cls.most * np.arctanh(np.clip(sd / cls.most, 0, 1 - NEAREST_EDGE)))


@dataclass(frozen=True)
class Correlation:
    """Common to all pairs of classes, and so not below -1 / (classes - 1)."""

    classes: int

    @property
    def least(self) -> float:
        return -1 / (self.classes - 1)

    def constrain(self, free: Array) -> tuple[Array, Array, Array]:
        log_odds = np.clip(free / _STRETCH, -100, 100) - np.log(self.classes - 1)
        share, rest = expit(log_odds), expit(-log_odds)
        slope = (1 - self.least) * share * rest / _STRETCH
        return self.least + (1 - self.least) * share, slope, slope * (rest - share) / _STRETCH

    def unconstrain(self, correlation: Array) -> Array:
        above, below = (
            np.maximum(gap, NEAREST_EDGE) for gap in (correlation - self.least, 1 - correlation)
        )
        return np.asarray(_STRETCH * np.log(above / below * (self.classes - 1)))


def covariance_root(spreads: Array, classes: int, predictors: int) -> tuple[Array, Array]:
    """From SDs and any correlation, by vector: a root, and its slopes by each of those."""
    sds, correlation = spreads[:, :classes], spreads[:, classes:].sum(axis=1)[:, None, None]
    mean = np.full((classes, classes), 1 / classes)
    rest = np.eye(classes) - mean
    together, apart = (
        np.sqrt(np.maximum(1 + times * correlation, NEAREST_EDGE)) for times in (classes - 1, -1)
    )
    unit = together * mean + apart * rest
    slopes = np.eye(classes)[:, :, None] * unit[:, None]
    if classes > 1:
        turn = ((classes - 1) * mean / together - rest / apart) / 2
        slopes = np.concatenate([slopes, (sds[:, :, None] * turn)[:, None]], axis=1)
    if predictors == 1:
        return sds[:, :, None] * unit, slopes
    logits = np.linalg.cholesky((np.eye(predictors) + 1) / 2)
    return np.kron(sds[:, :, None] * unit, logits), np.kron(slopes, logits)
