"""The parts of the coefficient vector that a climb moves, and holds back, each as one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout

_MANY = 64  # single coefficients, from which a step's algebra costs more than its evaluation


@dataclass(frozen=True)
class Parts:
    """A part is a block, or with a factor of many levels one coefficient.

    Each level runs off or settles on its own, and a rare one's whitened column is very large.
    """

    starts: Array
    part_of: Array
    scale: Array  # how far one unit of each coefficient moves the rows that it reaches
    single: Array  # the coefficients that are a part on their own
    many: bool

    @staticmethod
    @lru_cache(maxsize=16)
    def of(layout: Layout) -> Parts:
        first, scale = np.diff(layout.block_of, prepend=-1) != 0, np.ones(layout.size)
        for stage, _, _, span in layout.blocks:
            if (node := layout.node(stage)).filled:
                first[span] = True
                shape = node.family.predictors, layout.regressors(stage) - node.shared
                by_predictor = scale[span][: shape[0] * shape[1]].reshape(shape)
                own = node.filled[: node.columns - node.shared]
                by_predictor[:, : len(own)] = np.power(own, -0.5)
        single = first & np.append(first[1:], True)
        return Parts(
            np.flatnonzero(first), first.cumsum() - 1, scale, single, single.sum() >= _MANY
        )

    def sums(self, values: Array) -> Array:
        """Over each part, given back for each of its coefficients."""
        return np.add.reduceat(values, self.starts, axis=-1).take(self.part_of, axis=-1)

    def lengths(self, vectors: Array) -> Array:
        """Of each coefficient's part, on the scale of the predictors."""
        return np.sqrt(self.sums(np.square(vectors * self.scale)))
