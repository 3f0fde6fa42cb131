"""Which posterior intervals owe a limit to something other than the data.

A limit rests on the prior if it would move much under a weak prior twice as wide. That is found
without sampling again. With posterior mean m and covariance V, lowering the prior's precision by D
adds about V D m to the mean and V D V to the covariance. A quantity's part in each follows from its
covariance with the coefficients (local sensitivity; Gustafson 1996). This is only the first order,
so it understates a large move.
"""

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._inference.quantity import Columns, at_edge, logit
from multistage._inference.tails import evenly
from multistage._tolerances import TINY

CAVEAT = "<caveat>"  # a column of flags, until they move to a frame's attrs; no user's is so named
NO_CAVEAT, RESTS_ON_PRIOR, LIMIT_IS_ESTIMATE = 0, 1, 2  # bits, since both can hold

_PRECISION_LOST = 0.75  # by doubling the prior's SD
_MUCH = 0.15  # of an interval's width; the draws' own noise moves a limit by a third of that
_LIMITS = np.array([[-2.0], [2.0]])  # in posterior SDs; near enough for any usual level


def limit_shifts(theta: Array, precision: Array, draws: Array, probability: bool) -> Array:
    """(2, quantities): how the lower and the upper limit would move; for a rate, in log-odds.

    `draws` (draws, quantities) are those of some evenly spaced vectors of `theta`, whose weak prior
    has this `precision`.
    """
    coefficients = evenly(theta, len(draws))[:, : len(precision)]
    mean = coefficients.mean(axis=0)
    values = np.nan_to_num(logit(draws) if probability else draws, posinf=0, neginf=0)
    covariances = (values - values.mean(axis=0)).T @ (coefficients - mean) / len(values)
    released = _PRECISION_LOST * covariances @ precision
    added_variance = (released * covariances).sum(axis=1)
    return np.asarray(released @ mean + _LIMITS * added_variance / (2 * values.std(axis=0) + TINY))


def caveats(columns: Columns, shifts: Array, probability: bool) -> Array:
    """One for each of the intervals in `columns`. A limit of 0 or 1 needs none."""
    estimate, limits = columns["estimate"], np.array([columns["conf_low"], columns["conf_high"]])
    moved = expit(logit(limits) + shifts) if probability else limits + shifts
    inside = ~at_edge(limits) if probability else np.isfinite(limits)
    by_prior = (inside & (np.abs(moved - limits) > _MUCH * (limits[1] - limits[0]))).any(axis=0)
    at_estimate = (inside & (limits == estimate)).any(axis=0)
    return np.asarray(by_prior * RESTS_ON_PRIOR | at_estimate * LIMIT_IS_ESTIMATE)
