"""A few reweighted rows whose log-likelihood has nearly the gradient of all the rows.

A subsample's weights are calibrated (Deville and Sarndal 1992) to reproduce the gradient at
trial points, and judged on the log-likelihood at others.
"""

from dataclasses import replace

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import GRADIENT, VALUE, Likelihood
from multistage._engine.mixed.marginal import typical_likelihood
from multistage._estimation.starts import subsample
from multistage._tolerances import RIDGE_PENALTY

_SIZES = (64, 128, 256, 512, 1024)
_TRIALS = 96  # points for calibrating, and as many for judging
_WIDEST = 3.0  # in standard deviations, since the posterior reaches beyond its curvature
_CLOSE = 0.15  # the median error in log-likelihood, well below that of a leapfrog path
_MOST_NUMBERS = 10_000_000


def coreset(likelihood: Likelihood, centre: Array, root: Array) -> Likelihood:
    """The smallest that is close around a Normal approximation, or else all the rows."""
    most = min(len(likelihood.rows) / 1.9, _MOST_NUMBERS / (_TRIALS * len(centre)))
    if not (sizes := [size for size in _SIZES if 2 * len(centre) <= size <= most]):
        return likelihood
    rng = np.random.default_rng(0)
    scales = rng.uniform(1, _WIDEST, (2, _TRIALS, 1))
    trials, tests = centre + scales * rng.normal(size=(2, _TRIALS, len(centre))) @ root.T
    gradients, values = likelihood(trials, GRADIENT).gradient, likelihood(tests, VALUE).value
    for size in sizes:
        small = _calibrated(likelihood, size, trials, gradients, root)
        errors = small(tests, VALUE).value - values
        if np.median(np.abs(errors - np.median(errors))) < _CLOSE:
            return small
    return likelihood


def _calibrated(
    likelihood: Likelihood, size: int, trials: Array, gradients: Array, root: Array
) -> Likelihood:
    rows = subsample(likelihood.layout, likelihood.rows, size)
    small = typical_likelihood(likelihood.layout, rows)
    parts = (root.T @ small.scores(trials)).reshape(-1, len(rows)) * rows.weights
    gram, missed = parts.T @ parts, (gradients @ root).ravel() - parts.sum(axis=1)
    gram += RIDGE_PENALTY * np.diag(gram).mean() * np.eye(len(rows))
    weights = rows.weights * (1 + np.linalg.solve(gram, parts.T @ missed))
    return typical_likelihood(likelihood.layout, replace(rows, weights=weights))
