"""Examining a maximum: its geometry, read in terms of the user's coefficients."""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.families.continuous import Continuous
from multistage._engine.layout import LATENT, Block
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.objective import Prior
from multistage._estimation.collapsing import collapsed_blocks
from multistage._estimation.findings import Causes, Findings, Identification
from multistage._estimation.geometry import (
    Geometry,
    invert,
    involves,
    null_space,
    undetermined_directions,
)
from multistage._estimation.search import release
from multistage._tolerances import (
    EQUAL_DECIMALS,
    NO_COMPONENT,
    NO_GAIN,
    PRIOR_CURVATURE,
    PRIOR_INSET,
    SADDLE,
    SUBSPACE_ERROR,
)

_WEAK = 1e-3  # a fraction of information retained that is barely any
_LOOSE = 4.0  # a standard error, in log-odds for one standard deviation of a covariate
_WIDE = 10.0  # of a measurement's SD: a spread that leaves no likely threshold in a tail


def examine(
    design: Design,
    likelihood: Likelihood,
    theta: Array,
    prior: Prior | None,
    *,
    trust_prior: bool | None = None,
) -> Findings:
    """With `trust_prior`, what only the prior determines is still reported, with a warning.

    By default that is so for a prior that the user stated, and not for the weak one.
    """
    if trust_prior is None:
        trust_prior = prior is not None and bool(prior.stated)
    theta, geometry, alone, at_limit = _geometries(likelihood, theta, prior)
    jacobian, collapsed = design.coefficients.jacobian(theta), collapsed_blocks(likelihood, theta)
    spare = _without(_of_unused_levels(design), geometry.unobserved)
    size = len(theta) - geometry.unobserved.shape[1] - spare.shape[1]
    identification = _identification(design, jacobian, alone, size)
    confounded, collinear = identification.confounded, _collinear(design)
    flat, unpredictable = geometry.flat, None
    if confounded.any() and not flat.size and not trust_prior:
        flat = np.linalg.qr(np.linalg.inv(design.coefficients.basis)[:, confounded])[0]
        if prior is not None and not confounded[: design.layout.width(LATENT)].any():
            unpredictable = geometry.empty  # the classes are known, and the prior covers the rest
    infinite = _without(geometry.infinite, geometry.unobserved)
    unobserved = _without(geometry.unobserved, collinear)
    degenerate = _coordinates(design, collapsed if prior is None else [])
    stopped = at_limit | degenerate.any(axis=1) | _has_stopped(design, theta, infinite)
    status = _status(jacobian, flat, collinear, infinite, stopped, unobserved)
    imprecise = _is_loose(jacobian, geometry.root) & (status == "") & (prior is None)
    imprecise &= ~design.layout.spreads  # near a boundary they always are
    vacant = np.hstack([geometry.empty, degenerate])
    on_prior = trust_prior and not flat.size
    return Findings(
        theta,
        status,
        geometry.root,
        infinite,
        unsupported=np.hstack([vacant, flat]),
        undetermined=np.hstack([geometry.infinite, geometry.unobserved, flat, degenerate]),
        identified=not (confounded.any() or collinear.size),
        parameters=identification.parameters,
        maximum=geometry.retained > -SADDLE and not degenerate.size,
        unbounded=bool(degenerate.size),
        probes=tuple((point, vacant) for point in _probes(design, theta, vacant, infinite)),
        unpredictable=unpredictable,
        causes=Causes(geometry, identification, on_prior, at_limit, imprecise, collapsed),
    )


def _coordinates(design: Design, blocks: list[Block]) -> Array:
    numbers = [design.layout.blocks.index(block) for block in blocks]
    return np.eye(design.layout.size)[:, np.isin(design.layout.block_of, numbers)]


def _of_unused_levels(design: Design) -> Array:
    """One coordinate for each coefficient that a stage has only for levels that no row has.

    Only their number matters, so they are taken from the end of each block.
    """
    layout, spare = design.layout, np.zeros(design.layout.size, bool)
    for stage, _, _, span in layout.blocks:
        columns = layout.regressors(stage) - layout.node(stage).shared
        spare[span][design.effective_layout.node(stage).family.width(columns) :] = True
    for stage, span in layout.shared.items():
        node = design.effective_layout.node(stage)
        spare[span][node.shared * node.family.predictors :] = True
    return np.eye(layout.size)[:, spare]


def _has_stopped(design: Design, theta: Array, infinite: Array) -> Array:
    """Each cutpoint that has met the one before it. It is finite, but at a boundary."""
    still = np.abs(design.layout.constrain(theta)[1]) < SUBSPACE_ERROR
    return still & (np.linalg.norm(infinite, axis=1) > SUBSPACE_ERROR)


def _geometries(
    likelihood: Likelihood, theta: Array, prior: Prior | None
) -> tuple[Array, Geometry, Geometry, Array]:
    """The maximum, its geometry, that of the likelihood alone, and what is at a prior's limit."""
    if prior is None:
        theta, geometry = _at_maximum(likelihood, theta)
        theta = _neutralise(likelihood, theta, geometry.empty)
        return theta, geometry, geometry, np.zeros(len(theta), bool)
    # Identification is a property of the likelihood alone, so it is judged at its maximum.
    alone = _at_maximum(likelihood, release(likelihood, theta).theta)[1]
    geometry, at_limit = _under_prior(likelihood, theta, prior, alone.unobserved)
    return theta, geometry, alone, at_limit


def _identification(design: Design, jacobian: Array, alone: Geometry, size: int) -> Identification:
    cells, curved = _free_cells(design, size), size - alone.flat.shape[1]
    confounded = involves(jacobian, alone.flat, SUBSPACE_ERROR)
    if cells < curved and not confounded.any():
        confounded[:] = True  # a corner of the ridge hides that it is flat
    by_shape = _rests_on_shape(design)
    # With large groups, not seeing their effects rightly loses nearly all of a mean's information.
    little = alone.retained < _WEAK and not design.layout.effects
    weak = not confounded.any() and (little or by_shape)
    return Identification(confounded, size, cells, min(cells, curved), by_shape, weak)


def _status(
    basis: Array, flat: Array, collinear: Array, infinite: Array, at_limit: Array, unobserved: Array
) -> Array:
    """Why each coefficient has no estimate. A later reason overrides an earlier one."""
    status = np.full(len(basis), "", object)
    status[involves(basis, flat, SUBSPACE_ERROR)] = "unidentified"
    status[involves(basis, collinear)] = "unidentified"
    status[involves(basis, infinite) | at_limit] = "boundary"
    status[involves(basis, unobserved)] = "unobserved"
    return status


def _is_loose(basis: Array, root: Array) -> Array:
    return np.linalg.norm(basis @ root, axis=1) > _LOOSE * np.linalg.norm(basis, axis=1)


def _at_maximum(likelihood: Likelihood, theta: Array) -> tuple[Array, Geometry]:
    """A boundary where the slope happens to be 0 is approached so slowly that it looks flat.

    Unlike a ridge, it is level outwards only. Then go there.
    """
    geometry = undetermined_directions(likelihood, theta, likelihood(theta[None]))
    if geometry.flat.size:
        along = geometry.flat @ (geometry.flat.T @ theta)
        here, outward, inward = likelihood(theta + np.outer([0, 2, -1], along), VALUE).value
        if outward > here - NO_GAIN > inward:
            theta = theta + 2 * along
            geometry = undetermined_directions(likelihood, theta, likelihood(theta[None]))
    return theta, geometry


def _under_prior(
    likelihood: Likelihood, theta: Array, prior: Prior, unobserved: Array
) -> tuple[Geometry, Array]:
    """The geometry of the posterior, and the coefficients that sit at a limit of their prior."""
    at, precision = likelihood(theta[None]), prior.precision(theta)
    local, edge = undetermined_directions(likelihood, theta, at), _at_limit(prior, theta)
    # The prior determines every direction in which it is curved.
    empty, infinite = (
        basis @ null_space(basis.T @ precision, PRIOR_CURVATURE)
        for basis in (local.empty, local.infinite)
    )
    held = prior.basis[edge].T / np.linalg.norm(prior.basis[edge], axis=1)
    complete, excluded = at.complete[0] + precision, np.hstack([infinite, held])
    inverse = invert(complete, at.missing[0], excluded)
    if inverse[2] < 0 and not prior.smooth and not likelihood.layout.effects:
        # A corner of the prior can hold the mode where the likelihood is not concave. The
        # scores' outer product estimates the same information, and is never negative.
        # Rows that share an effect have no scores of their own.
        inverse = invert(complete, at.complete[0] - _outer_product(likelihood, theta), excluded)
    infinite = _span(np.hstack([infinite, np.linalg.inv(prior.basis)[:, edge]]))
    return Geometry(unobserved, _span(np.hstack([empty, unobserved])), infinite, *inverse), edge


def _at_limit(prior: Prior, theta: Array) -> Array:
    (low, high), values = prior.support(), prior.basis @ theta
    width = np.nan_to_num(high - low, posinf=0)
    return np.minimum(values - low, high - values) < PRIOR_INSET * width


def _outer_product(likelihood: Likelihood, theta: Array) -> Array:
    total = np.zeros((len(theta), len(theta)))
    for rows, scores in likelihood.scores_in_chunks(theta):
        total += (scores * likelihood.rows.weights[rows]) @ scores.T
    return total


def _span(vectors: Array) -> Array:
    return null_space(null_space(vectors / np.linalg.norm(vectors, axis=0)))


def _without(basis: Array, part: Array) -> Array:
    """The directions of `basis` that are orthogonal to `part`."""
    if not (basis.size and part.size):
        return basis
    vectors, values, _ = np.linalg.svd(basis - part @ (part.T @ basis), full_matrices=False)
    return vectors[:, values > SUBSPACE_ERROR]


def _neutralise(likelihood: Likelihood, theta: Array, empty: Array) -> Array:
    """Zero what no row informs, so that a rate which needs it has a slope that shows as much."""
    if not empty.size:
        return theta
    neutral = theta - empty @ (empty.T @ theta)
    before, after = likelihood(np.array([theta, neutral]), VALUE).value
    return neutral if after > before - NO_GAIN else theta


def _probes(design: Design, theta: Array, empty: Array, infinite: Array) -> Iterator[Array]:
    """Points at which a quantity that needs a partly empty block has a slope to show it.

    There is none where the rest of the block has run off, or in the tail of a measurement.
    """
    layout = design.layout
    partly = np.abs(empty).sum(axis=1) @ layout.membership > NO_COMPONENT
    if infinite.size:
        yield np.where(partly[layout.block_of], 0.0, theta)
    wide = theta.copy()
    for block in compress(layout.blocks, partly):
        if isinstance(family := layout.node(block.stage).family, Continuous):
            wide[block.span][-1:] = family.unconstrain(np.array([_WIDE]))
    if (wide != theta).any():
        yield wide


def _collinear(design: Design) -> Array:
    """The coordinates of collinear columns, which whitening has left at zero."""
    layout, rows = design.layout, design.rows
    dead = np.zeros(layout.plain.size, bool)
    for block in layout.plain.blocks if design.collinear else ():
        columns = layout.columns(block.stage, rows.matrix(block.stage))
        count, predictors = (
            layout.regressors(block.stage),
            layout.node(block.stage).family.predictors,
        )
        by_predictor = dead[block.span][: predictors * count].reshape(predictors, count)
        by_predictor[:, : len(columns)] = ~np.nan_to_num(columns).any(axis=1)
    return np.eye(layout.size)[:, np.unique(layout.places[dead])]


def _response_patterns(design: Design) -> float:
    if len(design.rows.first) < len(design.rows):  # a subject's ratings have as many as its raters
        return math.inf
    return math.prod(
        float(node.family.levels or math.inf) for node in design.effective_layout.nodes
    )


def _free_cells(design: Design, enough: int) -> int:
    """How many probabilities the data can tell, at most; counting stops at `enough`."""
    rows = design.rows
    labels = design.layout.classes if rows.labelled.any() else 1
    each = min(_response_patterns(design) * labels - 1, 10**6)
    for part in (rows.take(slice(0, 4 * enough)), rows):
        covariates = np.nan_to_num(np.vstack([part.x, *part.z]))
        cells = each * len(collapse([covariates.round(EQUAL_DECIMALS)])[0])
        if cells >= enough:
            break
    return int(cells)


def _rests_on_shape(design: Design) -> bool:
    """Whether only the logistic curve's shape tells the class from the stages' errors."""
    layout = design.effective_layout
    unknown = sum(layout.node(block.stage).family.width(1) for block in layout.blocks)
    if design.rows.labelled.any() or layout.classes == 1 or unknown < _response_patterns(design):
        return False
    latent = set(design.variables(LATENT))
    stages = range(len(layout.nodes))
    varies = bool(latent or layout.effects)
    return varies and all(latent <= set(design.variables(stage)) for stage in stages)
