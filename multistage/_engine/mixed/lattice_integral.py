"""Integrating each block's effects over one fixed lattice, where no rule around a mode will do.

The likelihood of a few subjects that share an effect is a product of mixtures, and can have a peak
for each way to assign them to classes. A lattice takes more nodes than adaptive quadrature, but
sees them all. Its nodes do not move, so the gradient is the posterior mean of that at each node.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import GRADIENT, VALUE
from multistage._engine.mixed.conditional import Conditional, ConditionalPass
from multistage._engine.mixed.curvature import Links
from multistage._engine.mixed.lattice import Lattice, LatticePosterior
from multistage._engine.mixed.scaling import Scaling


class LatticeIntegral:
    """At one vector of constrained coefficients. The lattice is as wide as the blocks."""

    def __init__(self, model: Conditional, links: Links, natural: Array, lattice: Lattice) -> None:
        self._model, self._links, self._natural, self._lattice = model, links, natural, lattice
        self._scaling = Scaling(model.layout, natural)
        logs = np.vstack([links.by_block(point.states.loglik) for *_, point in self._points(VALUE)])
        logs += lattice.log_weights[:, None]
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        total = shares.sum(axis=0)
        self.posterior = LatticePosterior(lattice, shares / total)
        self.by_block = top + np.log(total)
        self.value = float(self.by_block.sum())

    def _points(self, order: int) -> Iterator[tuple[slice, Array, ConditionalPass]]:
        """Some nodes at a time: the standardised effects there, and the E-step."""
        nodes = self._lattice.nodes
        for span in self._model.batches(len(nodes)):
            standard = nodes[span][:, self._links.blocks.position]
            yield (
                span,
                standard,
                ConditionalPass(self._model, self._natural, self._scaling(standard), order),
            )

    @cached_property
    def gradient(self) -> Array:
        """By the constrained coefficients."""
        block_of_case = self._links.unit_block[self._model.unit_of]
        total = np.zeros_like(self._natural)
        for span, standard, point in self._points(GRADIENT):
            shares = self.posterior.shares[span][:, None, block_of_case]
            direct, by_effect = point.gradients(point.masses * shares)
            by_spreads = self._scaling.by_spreads(self._scaling.products(by_effect, standard))
            total += direct + by_spreads.sum(axis=0)
        return total

    def moments(self) -> tuple[Array, Array]:
        """The standardised effects' mean, and a root of their covariance within the blocks."""
        mean, covariance = self.posterior.moments()
        values, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(values, 0))[:, None]
        return self._links.blocks.unpadded(mean[None]), root
