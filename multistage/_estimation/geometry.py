"""What the likelihood determines at its maximum, and what it does not.

Each finding is a subspace of the coefficients, so none depends on units. Within a block, take
the rows that carry some weight; a direction that moves none of them is undetermined.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._engine.collapse import collapse, number_combinations
from multistage._engine.compress import compressed
from multistage._engine.families.fixed import IMPOSSIBLE
from multistage._engine.layout import LATENT, Block, Layout
from multistage._engine.likelihood import COMPLETE, VALUE, Evaluation, Likelihood, Pass
from multistage._engine.mixed.marginal import settled_spreads
from multistage._engine.terms import block_design
from multistage._estimation.newton import diagonalise
from multistage._tolerances import FLAT, HALF_PRECISION, JITTER, NO_COMPONENT, NO_ROWS, TINY


@dataclass(frozen=True)
class Geometry:
    """Orthonormal bases, one column a direction. The first three are nested."""

    unobserved: Array  # no row of the data
    empty: Array  # no row that can be in this class
    infinite: Array  # no row whose outcome is uncertain
    flat: Array  # informed, but offset by other coefficients
    root: Array  # root @ root.T inverts the information in all other directions
    retained: float  # the least fraction of the complete-data information that is left


class _BlockCases(NamedTuple):
    """The cases that can fall in a block."""

    matrix: Array
    outcomes: Array
    possible: Array  # whether labels and fixed rates allow its class
    mass: Array  # the expected rows in the block
    reach: Array  # the same, or more if the block's own zeros were not in the way


def undetermined_directions(likelihood: Likelihood, theta: Array, at: Evaluation) -> Geometry:
    layout, plain = likelihood.layout, likelihood.plain
    if plain is likelihood:
        unobserved, empty, infinite = _open_directions(likelihood, theta, at)
    else:  # a direction is open if it is so in every block that has a copy of it
        copies, ties = theta[layout.places], layout.ties
        unobserved, empty, infinite = (
            null_space(
                np.hstack([(ties - own @ (own.T @ ties)).T, np.diag(1.0 * layout.spreads)]),
                1.0,
                NO_COMPONENT,
            )
            for own in _open_directions(plain, copies, plain(copies[None], COMPLETE))
        )
        infinite = np.hstack([infinite, np.eye(layout.size)[:, settled_spreads(layout, theta)]])
    return Geometry(unobserved, empty, infinite, *invert(at.complete[0], at.missing[0], infinite))


def _open_directions(likelihood: Likelihood, theta: Array, at: Evaluation) -> list[Array]:
    """The first three bases of `Geometry`, for a plain layout."""
    layout, weights = likelihood.layout, likelihood.rows.weights
    negligible = NO_ROWS * max(1.0, weights.sum() / 1e5)
    bases: list[list[Array]] = [[np.zeros((layout.size, 0))] for _ in range(3)]
    for block in layout.blocks:
        # Columns have mean square 1, so no row's squared length can exceed the total weight.
        least = np.linalg.eigvalsh(at.complete[0, block.span, block.span])[0]
        if least > negligible * weights.sum() / weights.min():
            continue
        cases = _block_cases(likelihood, theta, block)
        vectors, information = _information_by_case(layout, theta, block, cases)
        nulls = (
            _without_rows(layout, block, cases, cases.possible),
            _without_rows(layout, block, cases, _carrying(cases.reach, negligible)),
            null_space(vectors[:, _carrying(information, negligible)], rounding=NO_COMPONENT),
        )
        for basis, null in zip(bases, nulls, strict=True):
            basis.append(np.zeros((layout.size, null.shape[1])))
            basis[-1][block.span] = null
    return [np.hstack(basis) for basis in bases]


def invert(complete: Array, missing: Array, excluded: Array) -> tuple[Array, Array, float]:
    """Split the directions outside `excluded` into flat ones and a root of the covariance."""
    free = null_space(excluded)
    if not free.shape[1]:
        return free, free, 1.0
    metric = free.T @ complete @ free
    metric += JITTER * np.trace(metric) * np.eye(len(metric))
    lost, axes = diagonalise(free.T @ missing @ free, metric)
    retained, axes = 1 - lost, free @ axes
    curved = retained > FLAT
    flat = np.linalg.qr(axes[:, ~curved])[0]
    return flat, axes[:, curved] / np.sqrt(retained[curved]), float(retained.min())


def _block_cases(likelihood: Likelihood, theta: Array, block: Block) -> _BlockCases:
    layout, neutral, parts = likelihood.layout, theta.copy(), []
    neutral[block.span] = 0
    classes = slice(None) if block.latent is None else [block.latent]
    own = [] if block.stage == LATENT else [*layout.nodes[block.stage].parents, block.stage]
    for real, zeroed in zip(
        *(likelihood.passes(v[None], VALUE) for v in (theta, neutral)), strict=True
    ):
        cases, constant = real.chunk.cases, real.chunk.constant
        matrix, outcomes = cases.matrix(block.stage), cases.outcomes
        mass, other = (
            part.chunk.repeated(part.masses[0, classes]).sum(axis=0) for part in (real, zeroed)
        )
        possible = np.ones(len(cases), bool)
        if constant is not None:
            possible = real.chunk.repeated((constant[classes] > IMPOSSIBLE / 2).any(axis=0))
        reach = np.maximum(mass, other)
        if layout.node(block.stage).filled or cases.subjects is not None:
            # One case for all that the equation cannot tell apart.
            examples, cell_of = collapse([matrix, outcomes[own]])
            matrix, outcomes = matrix[:, examples], outcomes[:, examples]
            if cases.subjects is not None and block.latent is not None:
                gains = _log_densities(layout, np.array([neutral, theta]), block, matrix, outcomes)
                raters = collapse([matrix])[1][cell_of]
                freed = _freed(real, block.latent, raters, np.subtract(*gains)[cell_of])
                reach = np.maximum(mass, freed)
            possible, mass, reach = (np.bincount(cell_of, v) for v in (possible, mass, reach))
        inside = layout.in_block(block, outcomes)
        parts.append([each[..., inside] for each in (matrix, outcomes, possible > 0, mass, reach)])
    return _BlockCases(*map(np.hstack, zip(*parts, strict=True)))


def _freed(part: Pass, latent: int, raters: Array, gains: Array) -> Array:
    """Each row's mass if its rater's ratings of the subject gained so much in log density.

    In long form one block holds all the raters. Each is freed alone, as its own stage would be.
    """
    cases, chances = part.chunk.cases, part.posterior()[0]
    group = number_combinations([cases.subject_of, raters], len(cases))
    own, others = chances[latent], np.delete(chances, latent, axis=0).sum(axis=0)
    log_odds = np.log(own + TINY) - np.log(others + TINY) + np.bincount(group, gains)[group]
    return np.asarray(cases.weights * expit(log_odds) * (own > 0))


def _log_densities(
    layout: Layout, theta: Array, block: Block, matrix: Array, outcomes: Array
) -> Array:
    """By vector and case; 0 outside the block."""
    inside, logs = layout.in_block(block, outcomes), np.zeros((len(theta), matrix.shape[1]))
    design, offset, y = block_design(layout, block.stage, matrix[:, inside], outcomes[:, inside])
    arguments = layout.constrain(theta)[0][:, block.span] @ design
    arguments += 0 if offset is None else offset[:, None]
    family = layout.node(block.stage).family
    logs[:, inside] = family.log_density(arguments[:, :, None], y, VALUE).value[:, 0]
    return logs


def _without_rows(layout: Layout, block: Block, cases: _BlockCases, chosen: Array) -> Array:
    """The directions of a block that none of the chosen cases' covariates reach."""
    if not chosen.any():
        return np.eye(layout.width(block.stage))
    columns = layout.regressor_values(block.stage, cases.matrix, cases.outcomes)[:, chosen]
    family = layout.node(block.stage).family
    return np.pad(
        np.kron(np.eye(family.predictors), null_space(columns)), [(0, family.extras), (0, 0)]
    )


def _information_by_case(
    layout: Layout, theta: Array, block: Block, cases: _BlockCases
) -> tuple[Array, Array]:
    """Vectors and weights whose weighted outer products sum to the block's complete information."""
    design, offset, y = block_design(layout, block.stage, cases.matrix, cases.outcomes)
    natural, slope, _ = (part[block.span] for part in layout.constrain(theta))
    arguments = natural @ design + (0 if offset is None else offset)
    density = layout.node(block.stage).family.log_density(arguments[:, None, None], y, COMPLETE)
    curvature = density.curvature[..., 0, 0, :]
    if curvature.ndim == 3:
        curvature, axes = np.linalg.eigh(curvature.T)
        curvature, design = curvature.T, np.einsum("nde,dwn->ewn", axes, design)
    # An extra that has stopped moving shrinks its vectors. That is put into their weights.
    vectors = np.hstack(list(design * slope[:, None]))
    lengths = np.linalg.norm(vectors, axis=0), np.linalg.norm(np.hstack(list(design)), axis=0)
    shrunk = np.divide(*lengths, out=np.zeros(vectors.shape[1]), where=lengths[1] > 0)
    return vectors / np.where(shrunk, shrunk, 1), np.ravel(curvature * cases.mass) * shrunk**2


def null_space(vectors: Array, scale: float = 0.0, rounding: float = HALF_PRECISION) -> Array:
    """The directions orthogonal to every column. What is tiny beside `scale` counts as zero."""
    if not (vectors := compressed(vectors)).size:
        return np.eye(len(vectors))
    triangle = np.linalg.qr(vectors.T, mode="r")
    _, values, directions = np.linalg.svd(triangle)
    return directions[(values > rounding * max(scale, values[0])).sum() :].T


def involves(vectors: Array, basis: Array, tolerance: float = NO_COMPONENT) -> Array:
    """Whether each linear function (a row) changes along some direction of the basis."""
    along = np.linalg.norm(vectors @ basis, axis=-1)
    return along > tolerance * np.linalg.norm(vectors, axis=-1)


def _carrying(mass: Array, floor: float) -> Array:
    """All rows but the lightest, which together weigh no more than `floor`."""
    light = np.sort(mass[mass <= floor])
    dropped = np.searchsorted(np.cumsum(light), floor, side="right")
    return mass > (light[dropped - 1] if dropped else -1.0)
