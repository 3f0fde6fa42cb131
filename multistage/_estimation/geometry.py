"""What the likelihood determines at its maximum, and what it does not.

Each finding is a subspace of the coefficients, so none depends on units. Within a block, take
the rows that carry some weight; a direction that moves none of them is undetermined.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multistage._engine.layout import LATENT, Array, Block
from multistage._engine.likelihood import Evaluation, Likelihood
from multistage._estimation.newton import diagonalise

FLAT = 1e-6  # a fraction of information retained that counts as none
_NEGLIGIBLE = 1e-6  # expected rows


@dataclass(frozen=True)
class Geometry:
    """Orthonormal bases, one column a direction. The first three are nested."""

    unobserved: Array  # no row of the data
    empty: Array  # no row that can be in this class
    infinite: Array  # no row whose outcome is in doubt
    flat: Array  # informed, but offset by other coefficients
    root: Array  # root @ root.T inverts the information in all other directions
    retained: float  # the least fraction of the complete-data information that is left


class BlockRows(NamedTuple):
    design: Array
    weight: Array
    reach: Array  # the weight that the block's probability has in the likelihood
    doubt: Array  # the row's part in the complete information


def survey(likelihood: Likelihood, theta: Array, at: Evaluation) -> Geometry:
    size = likelihood.layout.size
    total = likelihood.rows.weights.sum()
    negligible = _NEGLIGIBLE * max(1.0, total / 1e5)
    bases: list[list[Array]] = [[np.zeros((size, 0))] for _ in range(3)]
    for block in likelihood.layout.blocks:
        # Columns have mean square 1, so no row's squared length can exceed the total weight.
        least = np.linalg.eigvalsh(at.complete[0, block.span, block.span])[0]
        if least > negligible * total / likelihood.rows.weights.min():
            continue
        rows = block_rows(likelihood, theta, block)
        masses = (rows.weight, rows.reach, rows.doubt)
        for basis, mass, floor in zip(bases, masses, (0.0, negligible, negligible), strict=True):
            null = null_space(rows.design[:, _carrying(mass, floor)])
            basis.append(np.zeros((size, null.shape[1])))
            basis[-1][block.span] = null
    unobserved, empty, infinite = (np.hstack(basis) for basis in bases)
    return Geometry(unobserved, empty, infinite, *invert(at.complete[0], at.missing[0], infinite))


def invert(complete: Array, missing: Array, excluded: Array) -> tuple[Array, Array, float]:
    """Split the directions outside `excluded` into flat ones and a root of the covariance."""
    free = null_space(excluded)
    if not free.shape[1]:
        return free, free, 1.0
    metric = free.T @ complete @ free
    metric += 1e-15 * np.trace(metric) * np.eye(len(metric))
    lost, axes = diagonalise(free.T @ missing @ free, metric)
    retained, axes = 1 - lost, free @ axes
    curved = retained > FLAT
    flat = np.linalg.qr(axes[:, ~curved])[0]
    return flat, axes[:, curved] / np.sqrt(retained[curved]), float(retained.min())


def block_rows(likelihood: Likelihood, theta: Array, block: Block) -> BlockRows:
    u = likelihood.unit_number(block.stage, block.side)
    unit = likelihood.units[u]
    shift = unit.columns.start - unit.span.start
    design = likelihood.cases.design[block.span.start + shift : block.span.stop + shift]
    reach, doubt = [], []
    # Zeroing the block shows which rows it would explain, were its own zeros not in the way.
    neutral = theta.copy()
    neutral[block.span] = 0
    for chunk in likelihood.chunks(np.array([theta, neutral])):
        assert chunk.variance is not None
        mass = chunk.case_weights(likelihood.rows.weights) * np.ones((2, 1))
        if block.stage != LATENT:
            mass *= chunk.classes[:, block.side]
        reach.append(mass.max(axis=0))
        doubt.append(mass[0] * chunk.variance[0, u])
    weight, offset = np.ones(design.shape[1]), likelihood.cases.offset
    if offset is not None and block.stage != LATENT:
        weight *= offset[block.side] > -1e20
    own = np.flatnonzero(design.any(axis=0))
    return BlockRows(design[:, own], weight[own], np.hstack(reach)[own], np.hstack(doubt)[own])


def null_space(vectors: Array, scale: float = 0.0) -> Array:
    """The directions orthogonal to every column. What is tiny beside `scale` counts as zero."""
    if not vectors.size:
        return np.eye(len(vectors))
    triangle = np.linalg.qr(vectors.T, mode="r")
    _, values, directions = np.linalg.svd(triangle)
    return directions[(values > 1e-8 * max(scale, values[0])).sum() :].T


def involves(vectors: Array, basis: Array, tolerance: float = 1e-6) -> Array:
    """Whether each linear function (a row) changes along some direction of the basis."""
    along = np.linalg.norm(vectors @ basis, axis=-1)
    return along > tolerance * np.linalg.norm(vectors, axis=-1)


def _carrying(mass: Array, floor: float) -> Array:
    """All rows but the lightest, which together weigh no more than `floor`."""
    light = np.sort(mass[mass <= floor])
    dropped = np.searchsorted(np.cumsum(light), floor, side="right")
    return mass > (light[dropped - 1] if dropped else -1.0)
