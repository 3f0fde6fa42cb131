"""The user's coefficients, and the engine's vector `theta` that stands for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multistage._design.equations import Equation
from multistage._engine.arrays import Array
from multistage._engine.layout import Layout


@dataclass(frozen=True)
class Coefficients:
    """They are `origin + basis @ theta`, once any extras in theta are constrained."""

    layout: Layout
    basis: Array
    origin: Array

    @classmethod
    def of(cls, layout: Layout, equations: Mapping[int, Equation]) -> Coefficients:
        basis, origin, places = np.eye(layout.size), np.zeros(layout.size), layout.places
        blocks = {stage: _raw(layout.plain, stage, own) for stage, own in equations.items()}
        for stage, _, _, span in layout.plain.blocks:
            basis[np.ix_(places[span], places[span])] = blocks[stage]
        for stage, _, _, span in layout.blocks:
            node = layout.node(stage)
            basis[span] = node.family.reported(layout.regressors(stage) - node.shared) @ basis[span]
            origin[span.start] = node.family.origin
        for stage, span in layout.shared.items():
            basis[span] *= layout.node(stage).family.unit
        for own in layout.effects:
            basis[own.spreads][: len(own.classes)] *= layout.node(own.stage).family.unit
        return cls(layout, basis, origin)

    @cached_property
    def extras(self) -> Array:
        """Which places of theta hold them."""
        places = [place for each in self.layout.extras.values() for place in each]
        return np.isin(np.arange(self.layout.size), places)

    @cached_property
    def linear(self) -> Array:
        """Which coefficients are linear in theta: all but cutpoints, SDs and correlations."""
        return np.asarray(~self.basis[:, self.extras].any(axis=1))

    @cached_property
    def correlations(self) -> Array:
        places = [own.spreads.stop - 1 for own in self.layout.effects if len(own.classes) > 1]
        return np.isin(np.arange(self.layout.size), places)

    @cached_property
    def positive(self) -> Array:
        """Which coefficients are SDs: an extra and nothing else."""
        return np.asarray(~self.basis[:, ~self.extras].any(axis=1) & ~self.correlations)

    def values(self, theta: Array) -> Array:
        """The vectors may go on to effects."""
        natural = self.layout.constrain(theta[..., : self.layout.size])[0]
        return self.origin + natural @ self.basis.T

    def jacobian(self, theta: Array) -> Array:
        return self.basis * self.layout.constrain(theta)[1]

    def natural(self, values: Array) -> Array:
        """Theta, with its extras still constrained."""
        return np.linalg.solve(self.basis, values - self.origin)

    def theta(self, values: Array) -> Array:
        return self.layout.unconstrain(self.natural(values))


def _raw(layout: Layout, stage: int, equation: Equation) -> Array:
    """One block's. It undoes the whitening, and the standardising of any measured parent."""
    node, count = layout.node(stage), layout.regressors(stage)
    columns, place = np.eye(count), node.columns
    columns[:place, :place] = equation.whitening.transform
    for parent in layout.parent_families(stage) if node.additive else ():
        if not parent.discrete:
            columns[[0, place], place] = -parent.centre / parent.scale, 1 / parent.scale
        place += max(parent.levels - 1, 1)
    block, size = np.eye(layout.width(stage)), count * node.family.predictors
    block[:size, :size] = np.kron(np.eye(node.family.predictors), columns)
    return block
