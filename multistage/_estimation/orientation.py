"""Giving the two classes the same names in many coefficient vectors."""

from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.collapse import collapse
from multistage._engine.layout import Array, Layout, Rows
from multistage._engine.probabilities import youden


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
        first, cell_of = collapse(self.rows.z[: max(self.stages) + 1])
        cells = replace(self.rows.take(first), weights=np.bincount(cell_of, self.rows.weights))
        return (youden(self.layout, theta, cells, self.stages).mean(axis=1) < 0) != self.inverted

    def upright(self, theta: Array) -> tuple[Array, Array]:
        """The vectors under this rule, and which of them it switched."""
        switched = self.switched(theta)
        return np.where(switched[:, None], self.layout.mirror(theta), theta), switched

    def __call__(self, theta: Array) -> Array:
        return self.upright(theta)[0]
