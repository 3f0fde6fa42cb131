"""A stage's ROC curve: the thresholds to read it at, and the area under it."""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.families.continuous import Continuous
from multistage._engine.layout import Layout
from multistage._engine.population import Population
from multistage._engine.probabilities import walk
from multistage._tolerances import AT_EDGE

_REACH = 4.5  # SDs on each side of a mean
_MOST_STEPS = 48  # across one class
_MOST_GAPS = 7  # empty stretches within one class that the grid steps over
_SAMPLE = 256  # cells


def thresholds(layout: Layout, theta: Array, population: Population, stage: int) -> Array:
    """Between all levels; or a grid, about an SD apart, with each step cut in four."""
    family = layout.nodes[stage].family
    if not isinstance(family, Continuous):
        return np.arange(1, family.levels)
    knots = np.unique(np.hstack(_grids(layout, theta, population, stage, family)))
    return np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)


def _grids(
    layout: Layout, theta: Array, population: Population, stage: int, family: Continuous
) -> list[Array]:
    """Some for each class. Steps are powers of 2, so that nearby coefficients share a grid."""
    vectors, parts = theta[:: 1 + len(theta) // 8], population.parts[:8]
    z = [np.hstack(matrices) for matrices in zip(*(part.z for part in parts), strict=True)]
    z = [matrix[:, :: 1 + matrix.shape[1] // _SAMPLE] for matrix in z]
    grids = []
    for latent in range(layout.classes):
        [(_, parents, found)] = walk(layout, vectors, latent, z, [stage])
        mean, sd, chance = np.broadcast_arrays(*family.moments(found.eta, found.extras), parents)
        mean, sd = mean[chance > AT_EDGE], sd[chance > AT_EDGE]
        low, high = _stretches(mean - _REACH * sd, mean + _REACH * sd)
        least = max(0.7 * np.quantile(sd, 0.1), (high - low).sum() / _MOST_STEPS)
        step = 2 ** np.ceil(np.log2(least))
        ends = zip(np.floor(low / step), np.ceil(high / step), strict=True)
        grids += [np.arange(first, last + 1) * step for first, last in ends]
    return grids


def _stretches(low: Array, high: Array) -> tuple[Array, Array]:
    """A few intervals that cover all those given, so that an outlier does not coarsen the grid."""
    low, high = np.sort(low), np.sort(high)
    gaps = low[1:] - high[:-1]
    widest = np.sort(np.argsort(-gaps)[:_MOST_GAPS])
    cuts = widest[gaps[widest] > 0]
    return low[np.append(0, cuts + 1)], high[np.append(cuts, -1)]


def area(family: Family, hits: Array, false: Array) -> Array:
    """P(class 1 scores above class 0), with ties halved, from both at each of `thresholds`.

    On a grid, ties are an error, which Romberg's extrapolation removes.
    """
    if family.discrete:
        return _trapezoids(hits, false)
    fine, middle, coarse = (_trapezoids(hits[::step], false[::step]) for step in (1, 2, 4))
    return (64 * fine - 20 * middle + coarse) / 45


def _trapezoids(hits: Array, false: Array) -> Array:
    inner = ((false[:-1] - false[1:]) * (hits[:-1] + hits[1:])).sum(axis=0)
    return (inner + (1 - false[0]) * (1 + hits[0]) + false[-1] * hits[-1]) / 2
