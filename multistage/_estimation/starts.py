"""Starting values, and the smaller data set on which a large one is explored."""

import numpy as np

from multistage._engine.layout import LATENT, Array, Rows
from multistage._engine.likelihood import COMPLETE, VALUE, Likelihood

_GAP = 1.25  # log-odds by which each class starts away from a stage's overall rate
_STEEP = 20.0
_SETTLED, _POOR = 1e-3, 25.0  # a block's least information: 25 is about 100 rows' worth


def starting_values(likelihood: Likelihood, count: int, seed: int) -> Array:
    """The first start takes each stage as a fair test of the class. The rest scatter widely."""
    layout, rng = likelihood.layout, np.random.default_rng(seed)
    theta = np.zeros((count, layout.size))
    levels = [_level(likelihood, stage) for stage in range(len(layout.nodes))]
    for start, row in enumerate(theta):
        scatter = 0.0 if start == 0 else 1.0
        for block in layout.blocks:
            own = row[block.span]
            own += scatter * rng.normal(size=len(own)) / np.sqrt(max(1, len(own) / 2))
            if block.stage != LATENT:
                constant, log_odds = levels[block.stage]
                gap = (1 - 2 * block.side) * _GAP * (1 + scatter * rng.uniform(-0.5, 1.5))
                own[: len(constant)] += constant * (log_odds + gap)
    for block in layout.blocks:
        if layout.has_offset(block.stage):
            absorbed = _absorbed_offset(likelihood.rows, block.stage)
            theta[:, block.span][:, : len(absorbed)] -= absorbed
    return theta


def _absorbed_offset(rows: Rows, stage: int) -> Array:
    """The coefficients that come closest to an equation's offset, its columns being white."""
    matrix = rows.matrix(stage)
    weights = rows.weights * ~np.isnan(matrix[0])
    offset, *columns = np.nan_to_num(matrix)
    return np.asarray(columns @ (offset * weights) / weights.sum())


def steep_starts(likelihood: Likelihood, theta: Array, count: int) -> Array:
    """Up to `count` copies of an optimum, each with one poorly informed block made steep.

    A higher optimum, where there is one, usually has such a block separated, and ordinary
    starts seldom find it. Around a circle of directions, the highest peaks are kept.
    """
    information = likelihood(theta[None], COMPLETE).complete[0]
    spans = [block.span for block in likelihood.layout.blocks]
    shapes = [np.linalg.eigh(information[span, span]) for span in spans]
    poor = [b for b, shape in enumerate(shapes) if _SETTLED < shape.eigenvalues[0] < _POOR]
    poor = [b for b in poor if len(shapes[b].eigenvalues) > 1]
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


def _level(likelihood: Likelihood, stage: int) -> tuple[Array, float]:
    """The coefficients that give every row log-odds 1, and the stage's observed log-odds."""
    rows = likelihood.rows
    ones, zeros = ((rows.outcomes[stage] == value) * rows.weights for value in (1, 0))
    z = likelihood.layout.columns(stage, rows.z[stage])
    constant = np.nan_to_num(z) @ (ones + zeros) / max((ones + zeros).sum(), 1e-12)
    return constant, float(np.log((ones.sum() + 1) / (zeros.sum() + 1)))


def subsample(rows: Rows, size: int) -> Rows:
    """About `size` rows, weighted to stand for all, that keep rare groups and rare outcomes."""
    rarity = np.zeros(len(rows))
    for matrix in (rows.x, *rows.z):
        rarity += np.nan_to_num(np.einsum("ij,ij->j", matrix, matrix))
    for values in (*rows.outcomes, rows.known):
        totals = np.bincount(values + 1, rows.weights)
        rarity += totals.sum() / np.where(totals > 0, totals, np.inf)[values + 1] / 2
    rarity *= rows.weights
    chance = np.minimum(1.0, rarity * (size / rarity.sum()))
    return rows.reweighted(systematic(chance) * rows.weights / chance)


def systematic(chance: Array) -> Array:
    """Choose rows with these chances. They are in the order of their hashes, so this is random."""
    return np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
