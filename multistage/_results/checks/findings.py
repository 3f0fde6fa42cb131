"""Which coefficients a fit determines: the engine's geometry, read in the user's terms."""

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import LATENT, MISSING, Array
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.objective import Prior
from multistage._estimation.geometry import FLAT, Geometry, invert, involves, null_space, survey
from multistage._estimation.search import release
from multistage._inference.findings import Findings
from multistage._inference.sandwich import Sandwich
from multistage._inference.survey import Units
from multistage._results.checks import explanations

_WEAK = 1e-3  # a fraction of information retained that is barely any
_LEVEL = 1e-6  # a change in log-likelihood that counts as none
_LOOSE = 4.0  # a standard error, in log-odds for one standard deviation of a covariate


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
    if prior is None:
        theta, geometry = _at_maximum(likelihood, theta)
        alone = geometry
        theta, edge = _neutralise(likelihood, theta, geometry.empty), np.zeros(len(theta), bool)
    else:
        # Identification is a property of the likelihood alone, so it is judged at its maximum.
        alone = _at_maximum(likelihood, release(likelihood, theta).theta)[1]
        geometry, edge = _under_prior(likelihood, theta, prior, alone.unobserved)
    basis, collinear = design.basis, _collinear(design)
    unobserved = _without(geometry.unobserved, collinear)
    infinite = _without(geometry.infinite, geometry.unobserved)
    size = len(theta) - geometry.unobserved.shape[1]
    cells = _free_cells(design, size)
    confounded = involves(basis, alone.flat, 1e-4)
    if cells < size - alone.flat.shape[1] and not confounded.any():
        confounded[:] = True  # a corner of the ridge hides that it is flat
    flat, unpredictable = geometry.flat, None
    if confounded.any() and not flat.size and not trust_prior:
        flat = np.linalg.qr(np.linalg.inv(basis)[:, confounded])[0]
        if prior is not None and not confounded[: design.layout.latent_columns].any():
            unpredictable = geometry.empty  # the classes are known, and the prior covers the rest

    status = np.full(len(theta), "", object)
    status[involves(basis, flat, 1e-4) | involves(basis, collinear)] = "unidentified"
    status[involves(basis, infinite) | edge] = "boundary"
    status[involves(basis, unobserved)] = "unobserved"
    weak = not confounded.any() and (alone.retained < _WEAK or _rests_on_shape(design))
    loose = np.linalg.norm(basis @ geometry.root, axis=1) > _LOOSE * np.linalg.norm(basis, axis=1)
    notes = [
        *explanations.collinear(design),
        *explanations.confounded(design, confounded, cells, size, trust_prior and not flat.size),
        *explanations.weakly_identified(design, weak, _rests_on_shape(design)),
        *explanations.unobserved(design, status),
        *explanations.boundary(design, theta, geometry, status, edge),
        *explanations.imprecise(design, loose & (status == "") & (prior is None)),
    ]
    return Findings(
        theta,
        status,
        geometry.root,
        infinite,
        np.hstack([geometry.empty, flat]),
        np.hstack([geometry.infinite, geometry.unobserved, flat]),
        identified=not (confounded.any() or collinear.size),
        parameters=min(cells, size - alone.flat.shape[1]),
        maximum=geometry.retained > -1e3 * FLAT,
        notes=tuple(notes),
        empty=_levelled(design, theta, geometry.empty) if infinite.size else None,
        unpredictable=unpredictable,
    )


def _at_maximum(likelihood: Likelihood, theta: Array) -> tuple[Array, Geometry]:
    """A boundary where the slope happens to be 0 is approached so slowly that it looks flat.

    Unlike a ridge, it is level outwards only. Then go there.
    """
    geometry = survey(likelihood, theta, likelihood(theta[None]))
    if geometry.flat.size:
        along = geometry.flat @ (geometry.flat.T @ theta)
        here, outward, inward = likelihood(theta + np.outer([0, 2, -1], along), VALUE).value
        if outward > here - _LEVEL > inward:
            theta = theta + 2 * along
            geometry = survey(likelihood, theta, likelihood(theta[None]))
    return theta, geometry


def _under_prior(
    likelihood: Likelihood, theta: Array, prior: Prior, unobserved: Array
) -> tuple[Geometry, Array]:
    """The geometry of the posterior, and the coefficients that sit at a limit of their prior."""
    at, precision = likelihood(theta[None]), prior.precision(theta)
    own, (low, high), values = survey(likelihood, theta, at), prior.support(), prior.basis @ theta
    edge = np.minimum(values - low, high - values) < 1e-5 * np.nan_to_num(high - low, posinf=0)
    # The prior determines every direction in which it is curved.
    empty, infinite = (b @ null_space(b.T @ precision, 1e-2) for b in (own.empty, own.infinite))
    held = prior.basis[edge].T / np.linalg.norm(prior.basis[edge], axis=1)
    complete, excluded = at.complete[0] + precision, np.hstack([infinite, held])
    inverse = invert(complete, at.missing[0], excluded)
    if inverse[2] < 0 and not prior.smooth:
        # A corner of the prior can hold the mode where the likelihood is not concave. The
        # scores' outer product estimates the same information, and is never negative.
        outer = Sandwich(Units.independent(likelihood.rows.weights)).meat(likelihood, theta)
        inverse = invert(complete, at.complete[0] - outer, excluded)
    infinite = _span(np.hstack([infinite, np.linalg.inv(prior.basis)[:, edge]]))
    return Geometry(unobserved, _span(np.hstack([empty, unobserved])), infinite, *inverse), edge


def _span(vectors: Array) -> Array:
    return null_space(null_space(vectors / np.linalg.norm(vectors, axis=0)))


def _without(basis: Array, part: Array) -> Array:
    """The directions of `basis` that are orthogonal to `part`."""
    if not (basis.size and part.size):
        return basis
    vectors, values, _ = np.linalg.svd(basis - part @ (part.T @ basis), full_matrices=False)
    return vectors[:, values > 1e-4]


def _neutralise(likelihood: Likelihood, theta: Array, empty: Array) -> Array:
    """Zero what no row informs, so that a rate which needs it has a slope that shows as much."""
    if not empty.size:
        return theta
    neutral = theta - empty @ (empty.T @ theta)
    before, after = likelihood(np.array([theta, neutral]), VALUE).value
    return neutral if after > before - _LEVEL else theta


def _levelled(design: Design, theta: Array, empty: Array) -> tuple[Array, Array]:
    """Zero each partly empty block: where the rest of it has run off, no slope would show."""
    layout = design.layout
    partly = (np.abs(empty).sum(axis=1) @ layout.membership > 1e-6)[layout.block_of]
    return np.where(partly, 0.0, theta), empty


def _collinear(design: Design) -> Array:
    """The coordinates of collinear columns, which whitening has left at zero."""
    layout, rows = design.layout, design.rows
    dead = np.zeros(layout.size, bool)
    for block in layout.blocks if design.collinear else ():
        columns = layout.columns(block.stage, rows.matrix(block.stage))
        dead[block.span][: len(columns)] = ~np.nan_to_num(columns).any(axis=1)
    return np.eye(layout.size)[:, dead]


def _free_cells(design: Design, enough: int) -> int:
    """How many probabilities the data can tell, at most; counting stops at `enough`."""
    rows = design.rows
    labelled = bool((rows.known != MISSING).any())
    each = 2 ** (len(rows.outcomes) + labelled) - 1
    for part in (rows.take(slice(0, 4 * enough)), rows):
        covariates = np.nan_to_num(np.vstack([part.x, *part.z])).round(9) + 0.0
        cells = each * len({row.tobytes() for row in covariates.T})
        if cells >= enough:
            break
    return int(cells)


def _rests_on_shape(design: Design) -> bool:
    """Whether only the logistic curve's shape tells the class from the stages' errors."""
    layout = design.layout
    unknown = sum(node.patterns * node.fixed.count(None) for node in layout.nodes)
    if (design.rows.known != MISSING).any() or unknown + 1 < 2 ** len(layout.nodes):
        return False
    own = set(design.variables(LATENT))
    stages = range(len(layout.nodes))
    return bool(own) and all(own <= set(design.variables(stage)) for stage in stages)
