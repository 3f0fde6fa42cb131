"""The likelihood of a model whose blocks share coefficients: a plain model's, with some tied."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout, Rows
from multistage._engine.likelihood import COMPLETE, Evaluation, Likelihood, Pass


class Tied(Likelihood):
    """Any random intercepts are 0, so their spreads play no part."""

    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.layout, self.rows = layout, rows
        self._plain = Likelihood(layout.plain, layout.without_levels(rows))

    @property
    def plain(self) -> Likelihood:
        return self._plain

    @property
    def cost(self) -> int:
        return self._plain.cost

    def _evaluate(self, theta: Array, order: int) -> Evaluation:
        at, ties = self._plain(theta[:, self.layout.places], order), self.layout.ties
        squares = [
            ties.T @ own @ ties if order >= COMPLETE else own for own in (at.complete, at.missing)
        ]
        return Evaluation(at.value, at.gradient @ ties, *squares)

    def in_single_precision(self) -> Tied:
        rough = copy.copy(self)
        rough._plain = self._plain.in_single_precision()
        return rough

    def passes(self, theta: Array, order: int) -> Iterator[Pass]:
        return self._plain.passes(theta[:, self.layout.places], order)

    def scores(self, theta: Array) -> Array:
        return np.asarray(self.layout.ties.T @ self._plain.scores(theta[:, self.layout.places]))

    def scores_in_chunks(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        for span, scores in self._plain.scores_in_chunks(theta[self.layout.places]):
            yield span, self.layout.ties.T @ scores
