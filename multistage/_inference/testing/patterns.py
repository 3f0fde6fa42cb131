"""The response patterns of discrete stages, and the chance of each."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from multistage._engine.arrays import Array, even_slices
from multistage._engine.families.discrete import Discrete
from multistage._engine.layout import Layout, Rows
from multistage._engine.probabilities import class_probabilities, given_parents

_PART_NUMBERS = 250_000


def pattern_probabilities(
    layout: Layout, theta: Array, rows: Rows, patterns: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield some rows with P(pattern | covariates), by pattern and row. One column a pattern."""
    count = patterns.shape[1]
    keys = [
        np.unique(patterns[list(node.parents)], axis=1, return_index=True, return_inverse=True)[1:]
        for node in layout.nodes
    ]
    for part in even_slices(len(rows), max(16, _PART_NUMBERS // max(count, 1))):
        some = rows.take(part)
        joint = np.repeat(class_probabilities(layout, theta[None], some.x), count, axis=1)
        for stage, (first, index) in enumerate(keys):
            cases = some.take(np.tile(np.arange(len(some)), len(first)))
            cases = replace(cases, outcomes=np.repeat(patterns[:, first], len(some), axis=1))
            for latent in range(layout.classes):
                family, eta, extras = given_parents(layout, theta, stage, latent, cases)
                chances = cast(Discrete, family).probabilities(eta, extras)
                chances = chances.reshape(family.levels, len(first), len(some))
                joint[latent] *= chances[patterns[stage], index.ravel()]
        yield part, joint.sum(axis=0)


def all_patterns(layout: Layout) -> int:
    return math.prod(node.family.levels for node in layout.nodes)


def possible_patterns(layout: Layout) -> int:
    """The number of response patterns that perfect tests do not rule out."""
    one = both = zero = 1
    for node in layout.nodes:
        every = set(range(node.family.levels))
        first, second = ({int(r)} if r in (0, 1) else every for r in map(node.rate, (0, 1)))
        one, both, zero = one * len(first), both * len(first & second), zero * len(second)
    return one + zero - both
