"""What a fit leaves unexplained: the chance of each response pattern, and dependence in pairs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import cast

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Discrete
from multistage._engine.layout import UNKNOWN, Layout, Rows
from multistage._engine.likelihood import GRADIENT, Likelihood
from multistage._engine.probabilities import class_probabilities, given_parents

_CHUNK_NUMBERS = 1_000_000
_ABSORBED = 1e-6  # a share of a score's variance so small that the coefficients explain it all


def pattern_probabilities(
    layout: Layout, theta: Array, rows: Rows, patterns: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield some rows with P(pattern | covariates), by pattern and row. One column a pattern."""
    count = patterns.shape[1]
    for part in _parts(len(rows), 4 * count):
        some = rows.take(part)
        joint = np.repeat(class_probabilities(layout, theta[None], some.x), count, axis=1)
        for stage, node in enumerate(layout.nodes):
            parents = patterns[list(node.parents)]
            _, first, index = np.unique(parents, axis=1, return_index=True, return_inverse=True)
            cases = some.take(np.tile(np.arange(len(some)), len(first)))
            cases = replace(cases, outcomes=np.repeat(patterns[:, first], len(some), axis=1))
            for latent in range(layout.classes):
                family, eta, extras = given_parents(layout, theta, stage, latent, cases)
                chances = cast(Discrete, family).probabilities(eta, extras)
                chances = chances.reshape(family.levels, len(first), len(some))
                joint[latent] *= chances[patterns[stage], index.ravel()]
        yield part, joint.sum(axis=0)


def possible_patterns(layout: Layout) -> int:
    """The number of response patterns that perfect tests do not rule out."""
    one = both = zero = 1
    for node in layout.nodes:
        every = set(range(node.family.levels))
        first, second = ({int(r)} if r in (0, 1) else every for r in map(node.rate, (0, 1)))
        one, both, zero = one * len(first), both * len(first & second), zero * len(second)
    return one + zero - both


def unlinked_pairs(layout: Layout) -> list[tuple[int, int]]:
    pairs = combinations(range(len(layout.nodes)), 2)
    return [(first, second) for first, second in pairs if first not in layout.nodes[second].parents]


def pair_statistics(
    likelihood: Likelihood, theta: Array, paired: Callable[[Array, Array], Array] | None = None
) -> Array:
    """For each unlinked pair, the signed score test of dependence within the classes.

    The alternative shifts the later stage's logit by a multiple of the earlier stage's residual.
    The part of that score which the coefficients could absorb is taken out (Neyman's C(alpha)).
    `paired`, which gives the covariances of totals over the rows, asks for a variance that does
    not rely on the model. A pair that cannot be tested gets NaN.
    """
    layout, rows, size = likelihood.layout, likelihood.rows, likelihood.layout.size
    pairs = np.array(unlinked_pairs(layout), dtype=int).reshape(-1, 2).T
    if not pairs.size:
        return np.zeros(0)
    parts = [rows.take(part) for part in _parts(len(rows), size + pairs.shape[1])]
    moments = [_moments(layout, theta, part, pairs) for part in parts]
    score, cross, own = (np.sum(terms, axis=0) for terms in zip(*moments, strict=True))
    # Directions without information, such as a rate at 0 or 1, are held where they are.
    absorbed = cross[size:] @ np.linalg.pinv(cross[:size], 1e-10, hermitian=True)
    variance = own[size:] - (absorbed * cross[size:]).sum(axis=1)
    testable = variance > _ABSORBED * np.maximum(own[size:], 1)
    if paired is not None:
        scores = (_row_scores(layout, theta, part, pairs)[1] for part in parts)
        left = np.hstack([s[size:] - absorbed @ s[:size] for s in scores])
        left -= np.average(left, axis=1, weights=rows.weights, keepdims=True)
        variance = paired(left, left)
    variance = np.where(testable & (variance > 0), variance, np.nan)
    return np.asarray((score[size:] - absorbed @ score[:size]) / np.sqrt(variance))


def expected_information(layout: Layout, theta: Array, rows: Rows) -> Array:
    parts = (rows.take(part) for part in _parts(len(rows), layout.size))
    return np.asarray(
        sum(_moments(layout, theta, part, np.zeros((2, 0), int))[1] for part in parts)
    )


def _moments(layout: Layout, theta: Array, rows: Rows, pairs: Array) -> tuple[Array, Array, Array]:
    """The scores' sums, their covariance with the coefficients' scores, and their variances.

    Outcomes are revealed one at a time, and each adds the information expected of it given those
    before. That needs no list of all patterns, allows an outcome to be missing because of earlier
    ones, and is steadier than the outer product of the scores where patterns are rare.
    """
    size = layout.size + pairs.shape[1]
    loglik, scores = np.zeros(len(rows)), np.zeros((size, len(rows)))
    cross, own = np.zeros((size, layout.size)), np.zeros(size)
    for revealed in _revealing(rows):
        new_loglik, new_scores = _row_scores(layout, theta, revealed, pairs)
        seen, step = np.exp(np.minimum(new_loglik - loglik, 0)), new_scores - scores
        weighted = step * (rows.weights * seen / np.maximum(1 - seen, 1e-14))
        cross += weighted @ step[: layout.size].T
        own += np.einsum("ij,ij->i", weighted, step)
        loglik, scores = new_loglik, new_scores
    return scores @ rows.weights, cross, own


def _revealing(rows: Rows) -> Iterator[Rows]:
    """The rows with one stage seen, then two, and so on; verified labels come last."""
    unknown = np.full_like(rows.known, UNKNOWN)
    for stage in range(len(rows.outcomes)):
        outcomes = rows.outcomes.copy()
        outcomes[stage + 1 :] = np.nan
        yield replace(rows, outcomes=outcomes, known=unknown)
    if rows.labelled.any():
        yield rows


def _row_scores(layout: Layout, theta: Array, rows: Rows, pairs: Array) -> tuple[Array, Array]:
    """Each row's log-likelihood, and its scores: the coefficients', then the pairs'."""
    likelihood = Likelihood(layout, rows)
    logliks, scores = [], []
    for part in likelihood.passes(theta[None], GRADIENT):
        states, products = part.states, np.zeros((pairs.shape[1], len(part.chunk.cases)))
        if pairs.size:
            residuals = stage_residuals(layout, theta, part.chunk.cases)
            products = (residuals[pairs[0]] * residuals[pairs[1]] * states.classes).sum(axis=1)
        logliks.append(states.loglik[0])
        scores.append(np.vstack([part.row_scores()[0], states.by_row(products[None])[0]]))
    return np.hstack(logliks), np.hstack(scores)


def stage_residuals(layout: Layout, theta: Array, cases: Rows) -> Array:
    """The outcome less its probability, by stage, class and case; 0 where it is missing."""
    residuals = np.zeros((len(layout.nodes), layout.classes, len(cases)))
    for stage, latent in np.ndindex(residuals.shape[:2]):
        family, eta, extras = given_parents(layout, theta, stage, latent, cases)
        chance = family.event_probability(eta, extras, (1,))[0]
        residuals[stage, latent] = cases.outcomes[stage] - chance
    return np.nan_to_num(residuals)


def _parts(count: int, numbers_per_row: int) -> list[slice]:
    step = max(16, _CHUNK_NUMBERS // max(numbers_per_row, 1))
    return [slice(start, start + step) for start in range(0, count, step)]
