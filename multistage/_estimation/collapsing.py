"""Optima at which a class closes in on a few values of a measurement.

As its SD shrinks there, the likelihood grows without limit, or to a spurious peak that describes
those values and no population (Day 1969; McLachlan and Peel 2000, section 3.10).
"""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.continuous import Continuous
from multistage._engine.layout import Block
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.probabilities import spread
from multistage._tolerances import LEAST_SD

_NARROW = 0.25  # of the outcome's SD; a wider block is not resting on chance neighbours
_SPARE_VALUES = 2  # beyond its parameters, which could fit that many exactly


def collapsed_blocks(likelihood: Likelihood, theta: Array) -> list[Block]:
    """Those that are narrow, and either fit their rows exactly or hold few distinct values."""
    layout, found = likelihood.layout, []
    for block in layout.blocks:
        if isinstance(layout.node(block.stage).family, Continuous):
            width = spread(layout, theta[None], block.stage, block.latent)[0, block.pattern]
            if width < _NARROW and (count := _distinct_values(likelihood, theta, block)) > 0:
                few = count < layout.width(block.stage) + _SPARE_VALUES
                found += [block] * bool(few or width < 2 * LEAST_SD)
    return found


def _distinct_values(likelihood: Likelihood, theta: Array, block: Block) -> float:
    """Kish's effective number, with each value weighted by its rows in the block; 0 if none."""
    values, masses = [], []
    for part in likelihood.passes(theta[None], VALUE):
        inside = likelihood.layout.in_block(block, part.chunk.cases.outcomes)
        values.append(part.chunk.cases.outcomes[block.stage, inside])
        masses.append(part.chunk.repeated(part.masses[0, block.latent])[inside])
    totals = np.bincount(np.unique(np.hstack(values), return_inverse=True)[1], np.hstack(masses))
    return totals.sum() ** 2 / (totals @ totals) if totals.sum() > 0.5 else 0.0
