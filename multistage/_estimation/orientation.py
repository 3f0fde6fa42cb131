"""Giving the classes the same names in many coefficient vectors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array, even_slices
from multistage._engine.layout import Layout, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.mixed.marginal import typical_likelihood
from multistage._engine.rates import Youden
from multistage._engine.responses import MeanResponses
from multistage._estimation.namesakes import Agreement, Namesakes
from multistage._estimation.starts import subsample
from multistage._estimation.symmetry import Symmetry
from multistage._tolerances import AT_EDGE, TIED_DECIMALS

_MATCHED_ROWS, _BATCH = 2_000, 200  # far more rows than it takes to tell one class from another


@dataclass(frozen=True)
class Orientation:
    """The classes ascend in their response to `stages`; with none, nothing is switched.

    Of two, class 1 makes the stages' mean Youden's J positive. More go by their mean response.
    But if the stages' levels name the classes, each takes the name with which it agrees best.
    """

    layout: Layout
    rows: Rows
    stages: list[int]
    symmetry: Symmetry
    inverted: bool = False  # descending instead, as relabel=False allows

    @cached_property
    def matched_to(self) -> list[Namesakes]:
        """Those of the stages, if the classes are matched to their levels."""
        namesakes = [each for each in self.symmetry.namesakes if each.stage in self.stages]
        # Where the event is the second class's name, the best agreement is a positive J.
        nodes = self.layout.nodes
        by_j = all(nodes[s].family.yes_no and levels == (0, 1) for s, levels, _ in namesakes)
        return [] if by_j or len(namesakes) < len(self.stages) else namesakes

    def like(self, theta: Array) -> Orientation:
        """The rule that leaves `theta` as it is, and names other vectors' classes after its own."""
        if self.layout.classes > 2:
            return Matching(self.layout, self.rows, self.stages, self.symmetry, pivot=theta)
        return replace(self, inverted=bool(self.switched(theta[None])[0]) != self.inverted)

    def orders(self, theta: Array) -> Array:
        """For each vector, as `Layout.permuted` takes them."""
        if not (self.stages and self.symmetry.groups):
            return np.tile(self.symmetry.identity, (len(theta), 1))
        return self._orders(theta)

    def by_youden(self, youden: Array) -> Array:
        """The same for two classes, from J by vector and deciding stage."""
        switched = (youden.mean(axis=1) < 0) != self.inverted
        return np.where(switched[:, None], [1, 0], [0, 1])

    def _orders(self, theta: Array) -> Array:
        if self.matched_to:
            orders = self.symmetry.matching(np.nan_to_num(self._agreement(theta)))
            return orders[:, ::-1] if self.inverted else orders
        if self.layout.classes == 2:
            return self.by_youden(self._youden(theta)[:, 0])
        # Classes that tie, as two do at a boundary, go by all the stages.
        scores = MeanResponses.of(self.layout, self.rows).scores(theta)
        deciding = scores[:, self.stages].mean(axis=1).round(TIED_DECIMALS)
        return self.symmetry.ascending(deciding, np.nansum(scores, axis=1))

    @cached_property
    def _youden(self) -> Youden:
        return Youden.of(self.layout, self.rows, self.stages)

    @cached_property
    def _agreement(self) -> Agreement:
        return Agreement.of(self.layout, self.rows, self.matched_to)

    def switched(self, theta: Array) -> Array:
        return np.asarray((self.orders(theta) != self.symmetry.identity).any(axis=1))

    def upright(self, theta: Array) -> tuple[Array, Array]:
        """The vectors under this rule, and which of them it switched."""
        orders = self.orders(theta)
        return self.layout.permuted(theta, orders), (orders != self.symmetry.identity).any(axis=1)

    def __call__(self, theta: Array) -> Array:
        return self.upright(theta)[0]


@dataclass(frozen=True, kw_only=True)
class Matching(Orientation):
    """Each vector's classes are named so that it classifies the rows most as `pivot` does.

    An order would cut through two classes that respond alike in one stage, however much they differ
    in the others. This is the criterion of Stephens (2000), with the estimate as its centre.
    """

    pivot: Array

    def _orders(self, theta: Array) -> Array:
        likelihood, centre = self._centre
        batches = (likelihood.posterior(theta[span]) for span in even_slices(len(theta), _BATCH))
        weights = likelihood.rows.weights
        return np.vstack([matched(centre, own, weights, self.symmetry) for own in batches])

    @cached_property
    def _centre(self) -> tuple[Likelihood, Array]:
        layout, rows = self.layout, self.rows
        few = subsample(layout, rows, _MATCHED_ROWS) if len(rows) > _MATCHED_ROWS else rows
        likelihood = typical_likelihood(layout, few)
        return likelihood, likelihood.posterior(self.pivot[None])[0]


def matched(centre: Array, posteriors: Array, weights: Array, symmetry: Symmetry) -> Array:
    """The orders under which each of `posteriors` diverges least from `centre` (Kullback-Leibler).

    Those hold the classes' probabilities by class and row.
    """
    logs = np.log(np.maximum(centre, AT_EDGE)) * weights
    return symmetry.matching(logs @ np.nan_to_num(posteriors).swapaxes(1, 2))
