"""A stage's ROC curve: the thresholds to read it at, and the area under it."""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.families.numeric import Numeric
from multistage._engine.layout import Layout
from multistage._engine.population import Population
from multistage._engine.probabilities import walk
from multistage._tolerances import AT_EDGE

_SAMPLE = 256  # cells


def thresholds(layout: Layout, theta: Array, population: Population, stage: int) -> Array:
    """Between all levels; or, for numbers, a grid that suits a sample of the vectors and rows."""
    family = layout.nodes[stage].family
    if not isinstance(family, Numeric):
        return np.arange(1, family.levels)
    vectors, parts = theta[:: 1 + len(theta) // 8], population.parts[:8]
    z = [np.hstack(matrices) for matrices in zip(*(part.z for part in parts), strict=True)]
    z = [matrix[:, :: 1 + matrix.shape[1] // _SAMPLE] for matrix in z]
    moments = []
    for latent in range(layout.classes):
        [(_, parents, given)] = walk(layout, vectors, latent, z, [stage])
        mean, sd, chance = np.broadcast_arrays(*family.moments(given.eta, given.extras), parents)
        moments.append((mean[chance > AT_EDGE], sd[chance > AT_EDGE]))
    return family.roc_knots(moments)


def area(family: Family, hits: Array, false: Array) -> Array:
    """P(class 1 scores above class 0), with ties halved, from both at each of `thresholds`.

    A measurement has no ties, so those of its grid are an error, which Romberg's extrapolation
    removes.
    """
    if family.ties:
        return _trapezoids(hits, false)
    fine, middle, coarse = (_trapezoids(hits[::step], false[::step]) for step in (1, 2, 4))
    return (64 * fine - 20 * middle + coarse) / 45


def _trapezoids(hits: Array, false: Array) -> Array:
    inner = ((false[:-1] - false[1:]) * (hits[:-1] + hits[1:])).sum(axis=0)
    return (inner + (1 - false[0]) * (1 + hits[0]) + false[-1] * hits[-1]) / 2
