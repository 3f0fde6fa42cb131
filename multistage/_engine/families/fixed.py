"""Yes or no with a known probability: a sensitivity or specificity that is not estimated."""

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Density
from multistage._engine.families.binary import Binary

IMPOSSIBLE = -1e30  # log(0), kept finite so that two of them can be subtracted


@dataclass(frozen=True)
class Fixed(Binary):
    rate: float = 0.5

    @property
    def predictors(self) -> int:
        return 0

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        no, yes = (np.log(p) if p > 0 else IMPOSSIBLE for p in (1 - self.rate, self.rate))
        return Density(np.where(y == 1, yes, no), arguments, arguments)

    def scores(self, parameters: Array, y: Array) -> tuple[Array, Array]:
        """The slope is by the log-odds that it holds."""
        return self.log_density(parameters, y, 0).value, (y - self.rate)[None]

    def probabilities(self, eta: Array, extras: Array) -> Array:
        return np.multiply.outer([1 - self.rate, self.rate], np.ones(eta.shape[1:]))

    def event_probability(self, eta: Array, extras: Array, event: tuple[float, ...]) -> Array:
        return self.probabilities(eta, extras)[1:]
