"""Levels without an order: a multinomial logit against the first."""

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, along_first, mix
from multistage._engine.families.base import Density
from multistage._engine.families.discrete import Discrete


class Categorical(Discrete):
    name = "categorical"
    effect = "log odds of each level of {} against the first"
    ordered = False
    most_levels = 32  # the cost of a row grows with their cube

    @property
    def predictors(self) -> int:
        return self.levels - 1

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        top = arguments.max(axis=0, initial=0)
        odds, first = np.exp(arguments - top), np.exp(-top)
        total = first + odds.sum(axis=0)
        seen = along_first(np.arange(1, self.levels), arguments) == y
        value = (arguments * seen).sum(axis=0) - top - np.log(total)
        chances = odds / total
        # 1 - chance as a sum, since subtraction would lose a nearly empty level.
        same = np.eye(len(odds), dtype=odds.dtype)
        others = (first + mix(1 - same, odds)) / total if order else chances
        slope = np.where(seen, others, -chances)
        if order < 2:
            return Density(value, slope, slope)
        diagonal = same.reshape(same.shape + (1,) * total.ndim)
        return Density(value, slope, chances[:, None] * np.where(diagonal, others, -chances))

    def start(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        counts = self.counts(y, weights)
        return np.log(counts[1:] / counts[0]), np.zeros(0), np.linspace(0, 1, self.levels)[1:]

    def probabilities(self, eta: Array, extras: Array) -> Array:
        logs = np.concatenate([np.zeros((1, *eta.shape[1:])), eta])
        odds = np.exp(logs - dual.value(logs).max(axis=0))
        return odds / odds.sum(axis=0)
