"""Giving the two classes the same names in many coefficient vectors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout, Rows
from multistage._engine.rates import Youden


@dataclass(frozen=True)
class Orientation:
    """Class 1 makes the mean Youden's J of `stages` positive; with none, nothing is switched."""

    layout: Layout
    rows: Rows
    stages: list[int]
    inverted: bool = False  # negative instead, as relabel=False allows

    def like(self, theta: Array) -> "Orientation":
        """The rule that leaves `theta` as it is."""
        return replace(self, inverted=bool(self.switched(theta[None])[0]) != self.inverted)

    def switched(self, theta: Array) -> Array:
        if not self.stages:
            return np.zeros(len(theta), bool)
        return (self._youden(theta)[:, 0].mean(axis=1) < 0) != self.inverted

    @cached_property
    def _youden(self) -> Youden:
        return Youden.of(self.layout, self.rows, self.stages)

    def upright(self, theta: Array) -> tuple[Array, Array]:
        """The vectors under this rule, and which of them it switched."""
        switched = self.switched(theta)
        return np.where(switched[:, None], self.layout.mirror(theta), theta), switched

    def __call__(self, theta: Array) -> Array:
        return self.upright(theta)[0]
