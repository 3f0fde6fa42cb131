"""The most likely effects at given coefficients, by Newton's method with conjugate gradients."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import OBSERVED
from multistage._engine.mixed.conditional import Conditional, ConditionalPass
from multistage._engine.mixed.curvature import Curvature, Links
from multistage._engine.mixed.scaling import Scaling
from multistage._tolerances import MODE_GAIN, ROUGHLY_SOLVED, SOLVED, SUM_ROUNDING

_MOST_STEPS, _MOST_HALVINGS = 100, 30
_WIDE = 32  # from here, a triangle's own inverse repays a call for each block


class Expansion:
    """The log density of the data and the standardised effects, to second order at `standard`."""

    def __init__(self, model: Conditional, links: Links, natural: Array, standard: Array) -> None:
        self.model, self.links, self.natural, self.standard = model, links, natural, standard
        self.scaling = Scaling(model.layout, natural)
        self.point = ConditionalPass(model, natural, self.scaling(standard), OBSERVED)
        self.height = float(self.point.value[0] - (standard**2).sum() / 2)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.links, self.point)

    @cached_property
    def by_effect(self) -> Array:
        """The gradient of the data's part."""
        return self.point.gradients(self.curvature.masses)[1]

    def precision(self, information: Array) -> Array:
        """That of the standardised effects in each block, from the effects' information."""
        blocks = self.links.blocks
        return blocks.between(blocks.root(self.scaling).T, information) + np.eye(blocks.width)

    def inverse_root(self, information: Array) -> Array:
        """Of that precision, and upper triangular."""
        lower = np.linalg.cholesky(self.precision(information))
        if self.links.blocks.width < _WIDE:
            return np.linalg.inv(lower).swapaxes(1, 2)
        from scipy.linalg import lapack

        return np.array([lapack.dtrtri(own.T)[0] for own in lower])

    def solve(self, slope: Array, guess: Array, share: float = SOLVED) -> Array:
        """Divide by the precision, given a `guess` at its inverse, until a `share` of gain is left.

        Where the density curves upwards, the step so far is still uphill (Steihaug 1983).
        """
        blocks, step, left = self.links.blocks, 0 * slope, slope
        direction = blocks.times(guess, left)
        gain = first = np.vdot(left, direction)
        for count in range(_MOST_STEPS):
            if gain <= share * first:
                break
            pull = direction + self.scaling.transposed(
                self.curvature.times(self.scaling(direction))
            )
            if not (bend := np.vdot(direction, pull)) > 0:
                return step if count else direction
            step, left = step + gain / bend * direction, left - gain / bend * pull
            scaled = blocks.times(guess, left)
            before, gain = gain, np.vdot(left, scaled)
            direction = scaled + gain / before * direction
        return step

    def mode(self, guess: Array | None) -> Expansion:
        here = self
        if guess is None:
            root = self.inverse_root(self.curvature.matrix(missing=False))
            guess = root @ root.swapaxes(1, 2)
        for _ in range(_MOST_STEPS):
            slope = here.scaling.transposed(here.by_effect) - here.standard
            gain = float(np.vdot(slope, self.links.blocks.times(guess, slope)))
            if not gain > MODE_GAIN:
                break
            step = here.solve(slope, guess, min(ROUGHLY_SOLVED, gain))
            for halvings in range(_MOST_HALVINGS):
                standard = here.standard + step / 2**halvings
                trial = Expansion(self.model, self.links, self.natural, standard)
                if trial.height >= here.height - 10 * SUM_ROUNDING * abs(here.height):
                    break
            else:
                break
            here = trial
        return here
