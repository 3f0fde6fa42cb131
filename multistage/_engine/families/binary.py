"""Yes or no: a logit."""

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array, expit, log_expit
from multistage._engine.families.base import Density
from multistage._engine.families.discrete import Discrete


@dataclass(frozen=True)
class Binary(Discrete):
    levels: int = 2

    name = "binary"
    effect = "log odds of {}=1"
    yes_no = True

    @property
    def order(self) -> list[int]:
        return [1, 0]

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        value, slope, curvature = log_expit(arguments, 2 * y - 1, order)
        return Density(value[0], slope, curvature)

    def start(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        zeros, ones = self.counts(y, weights)
        return np.log([ones / zeros]), np.zeros(0), np.ones(1)

    def probabilities(self, eta: Array, extras: Array) -> Array:
        one = expit(eta)
        return np.concatenate([1 - one, one])

    def event_probability(self, eta: Array, extras: Array, event: tuple[float, ...]) -> Array:
        return expit(eta)
