"""Starting values, and the smaller data set on which a large one is explored."""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.likelihood import COMPLETE, VALUE, Likelihood
from multistage._estimation.parts import Parts
from multistage._tolerances import TINY

_GAP = 1.25  # log-odds by which each class starts away from a stage's overall rate
_STEEP = 20.0
_SETTLED, _POOR = 1e-3, 25.0  # a block's least information: 25 is about 100 rows' worth


def starting_values(likelihood: Likelihood, count: int, seed: int) -> Array:
    """The first start takes each stage as a fair test of the class. The rest are spread widely."""
    layout, rng = likelihood.layout, np.random.default_rng(seed)
    if likelihood.plain is not likelihood:
        return starting_values(likelihood.plain, count, seed) @ np.linalg.pinv(layout.ties).T
    theta, leans = np.zeros((count, layout.size)), np.ones((count, len(layout.blocks)))
    for row, lean in zip(theta[1:], leans[1:], strict=True):
        for number, (stage, _, _, span) in enumerate(layout.blocks):
            width = span.stop - span.start
            row[span] = rng.normal(size=width) / np.sqrt(max(1, width / 2))
            lean[number] += 0 if stage == LATENT else rng.uniform(-0.5, 1.5)
    theta /= Parts.of(layout).scale
    overall = {stage: _overall(likelihood, stage) for stage, _ in layout.spans}
    for (stage, latent, _, span), lean in zip(layout.blocks, leans.T, strict=True):
        centre, tilt = overall[stage]
        sign = 2 * (latent or 0) / max(layout.classes - 1, 1) - 1
        theta[:, span] += centre + np.outer(sign * _GAP * lean, tilt)
    return theta


def _overall(likelihood: Likelihood, stage: int) -> tuple[Array, Array]:
    """A block that fits an equation without its classes, and the way to lean it towards one."""
    layout, rows = likelihood.layout, likelihood.rows
    family, matrix = layout.node(stage).family, np.nan_to_num(rows.matrix(stage))
    seen = np.ones(len(rows), bool) if stage == LATENT else ~np.isnan(rows.outcomes[stage])
    weights = rows.weights * seen / max(rows.weights @ seen, TINY)

    def closest(values: Array | float) -> Array:
        """The coefficients that come closest to some values, the columns being white."""
        found = layout.columns(stage, matrix) @ (values * weights)
        return np.append(found, np.zeros(layout.regressors(stage) - len(found)))

    intercepts, extras, tilt = np.zeros(family.predictors), np.zeros(0), np.zeros(family.predictors)
    if stage != LATENT:
        intercepts, extras, tilt = family.start(rows.outcomes[stage, seen], rows.weights[seen])
    constant, offset = closest(1.0), layout.offset(stage, matrix)
    centre = np.outer(intercepts, constant) - (0 if offset is None else closest(offset))
    return np.append(centre, family.unconstrain(extras)), np.append(
        np.outer(tilt, constant), 0 * extras
    )


def steep_starts(likelihood: Likelihood, theta: Array, count: int) -> Array:
    """Up to `count` copies of an optimum, each with one poorly informed block made steep.

    A higher optimum, where there is one, usually has such a block separated, and ordinary
    starts seldom find it. Around a circle of directions, the highest peaks are kept.
    """
    information = likelihood(theta[None], COMPLETE).complete[0]
    layout = likelihood.layout
    spans = [
        span
        for stage, _, _, span in layout.blocks
        if layout.regressors(stage) - layout.node(stage).shared > 1
        and layout.node(stage).family.discrete
        if not layout.node(stage).filled  # each level runs off unaided
    ]
    shapes = [np.linalg.eigh(information[span, span]) for span in spans]
    poor = [b for b, shape in enumerate(shapes) if _SETTLED < shape.eigenvalues[0] < _POOR]
    poor = sorted(poor, key=lambda b: shapes[b].eigenvalues[0])[:5]
    angles = np.arange(16) * np.pi / 8
    compass = _STEEP * np.array([np.cos(angles), np.sin(angles)]).T
    trials = np.tile(theta, (len(poor), len(angles), 1))
    for ring, b in zip(trials, poor, strict=True):
        ring[:, spans[b]] = compass @ shapes[b].eigenvectors.T[:2]
    if not poor:
        return trials[:, 0]
    values = likelihood(trials.reshape(-1, len(theta)), VALUE).value.reshape(len(poor), -1)
    peaks = (values > np.roll(values, 1, axis=1)) & (values >= np.roll(values, -1, axis=1))
    return trials[peaks][np.argsort(-values[peaks])[:count]]


def subsample(layout: Layout, rows: Rows, size: int) -> Rows:
    """About `size` rows, weighted to stand for all, that keep rare groups and rare outcomes."""
    rarity = np.zeros(len(rows))
    for stage in range(LATENT, len(layout.nodes)):
        matrix = layout.columns(stage, rows.matrix(stage))
        rarity += np.nan_to_num(np.einsum("ij,ij->j", matrix, matrix))
    kinds = np.nan_to_num(rows.outcomes * [[node.family.discrete] for node in layout.nodes], nan=-1)
    for codes in (*(kinds.astype(np.intp) + 1), rows.known + 1):
        totals = np.bincount(codes, rows.weights)
        rarity += totals.sum() / np.where(totals > 0, totals, np.inf)[codes] / 2
    rarity *= rows.weights
    subject_of = rows.subject_of
    together = np.bincount(subject_of, rarity)  # a subject's rows are kept or left as one
    chance = np.minimum(1.0, together * (size / together[subject_of].sum()))
    return rows.reweighted(systematic(chance)[subject_of] * rows.weights / chance[subject_of])


def systematic(chance: Array) -> Array:
    """Choose rows with these chances. They are in the order of their hashes, so this is random."""
    return np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
