"""Whether the delta method is accurate: is the log-likelihood one narrow, quadratic peak?

The delta method says where each limit is reached, and how far the log-likelihood has fallen
there. Comparing that with the real fall costs two evaluations a quantity. The way there is
straight, so a ridge that bends shows too (the curvature of Bates and Watts 1980).
"""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE
from multistage._engine.objective import Objective
from multistage._estimation.search import Search
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.quantity import Average, is_certain, is_rounded
from multistage._tolerances import SLOPE_DECIMALS, TINY

_REACH = 2.0  # standard errors, about as far as a 95% interval goes
# The root of the likelihood ratio there, over its prediction. Ten events give 0.9 and 1.1. Too
# flat a likelihood makes an interval too short; too steep a one is harmless until it is a wall.
_FLATTEST, _STEEPEST = 0.75, 1.5
_LOOSE = 1.0  # a standard error in log-odds, over which no rate is linear
_SKEWED = 0.4  # the skewness of a count of six events
_FAR_LOWER = 4.0  # log-likelihood units; an optimum lower than this holds under 2% of the weight
# The quantities that are tried, the least precise first: fewer where each try costs much.
_FEWEST_TRIED, _MOST_TRIED, _BUDGET = 3, 32, 10_000_000


def has_one_peak(fit: Asymptotic, search: Search) -> bool:
    found, (best, *others) = fit.findings, search.optima
    alone = all(best.value - other.value > _FAR_LOWER for other in others)
    smooth = fit.prior is None or fit.prior.smooth
    return not found.infinite.size and alone and smooth and best.converged and found.maximum


def is_quadratic(fit: Asymptotic, average: Average, least_root: Array) -> bool:
    """`least_root` is of the covariance that the model gives the coefficients in this sample."""
    theta, root = fit.findings.theta, fit.findings.root
    value, jacobian = fit.estimate(average), fit.jacobian(average)
    if average.per_row and average.probability:  # a row far out has no log-odds to be linear in
        rounded = is_rounded(value)
        if rounded.any() and not is_certain(average, len(theta))[rounded].all():
            return False
    model_based = np.linalg.norm(jacobian @ root, axis=1)
    error = np.maximum(
        *(np.linalg.norm(jacobian @ each, axis=1) for each in (least_root, fit.root))
    )
    varies = np.flatnonzero(~np.isnan(value) & (model_based > 0))
    scale = value * (1 - value) + TINY if average.probability else 1
    looseness = (error / scale)[varies]
    if average.probability and looseness.max(initial=0) > _LOOSE:
        return False
    most = min(max(_BUDGET // fit.likelihood.cost, _FEWEST_TRIED), _MOST_TRIED)
    # A rate and its complement are equally loose, and need one trial.
    tried = varies[np.unique(-looseness.round(SLOPE_DECIMALS), return_index=True)[1][:most]]
    distances = _REACH * error[tried] / model_based[tried]
    steps = (distances / model_based[tried])[:, None] * (jacobian[tried] @ root) @ root.T
    return _falls_as_expected(fit.objective, theta, steps, distances)


def is_symmetric(fit: Asymptotic, rates: Average) -> bool:
    """Whether each rate is nearly Normal as it stands, as the delta method takes it to be in a gap.

    Its skewness is about |1 - 2 rate| times the standard error of its log-odds.
    """
    rate, error = fit.estimate(rates), np.linalg.norm(fit.jacobian(rates) @ fit.root, axis=1)
    return not (np.abs(1 - 2 * rate) * error > _SKEWED * rate * (1 - rate)).any()


def is_quadratic_throughout(objective: Objective, theta: Array, root: Array) -> bool:
    """The same for every coefficient, on its whitened scale."""
    errors = np.linalg.norm(root, axis=1)
    steps = _REACH * (root @ root.T) / errors[:, None]
    return errors.max() <= _LOOSE and _falls_as_expected(
        objective, theta, steps, 0 * errors + _REACH
    )


def _falls_as_expected(objective: Objective, theta: Array, steps: Array, distances: Array) -> bool:
    heights = objective(np.vstack([theta, theta + steps, theta - steps]), VALUE).value
    ratios = np.sqrt(2 * np.maximum(heights[0] - heights[1:], 0)) / np.tile(distances, 2)
    return bool(((ratios > _FLATTEST) & (ratios < _STEEPEST)).all())
