"""Choosing the omissions to test, where there are too many to test them all."""

from collections import defaultdict

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.probabilities import class_probabilities
from multistage._engine.residuals import stage_residuals
from multistage._inference.checks.omissions import Omission, Omissions
from multistage._tolerances import TINY

MOST_ADDED = 600  # coefficients; the cost grows with their square
_MOST_TERMS = 60
# Each link needs a model of its own, which costs in proportion to the stages times the rows.
_LEAST_LINKS, _MOST_LINKS, _LINK_BUDGET = 3, 28, 100_000


def shortlist(omissions: Omissions, likelihood: Likelihood, theta: Array) -> list[Omission]:
    """Those most correlated with their equation's residuals, within the limits; in order."""
    found = omissions.found
    if len(_affordable(found, likelihood)) == len(found):
        return found
    strength = _correlations(omissions.pool, likelihood, theta)
    scores = [max(strength[own.change.stage][c] for c in own.columns) for own in found]
    ranked = [found[i] for i in np.argsort(scores, kind="stable")[::-1]]
    kept = set(map(id, _affordable(ranked, likelihood)))
    return [own for own in found if id(own) in kept]


def _affordable(ranked: list[Omission], likelihood: Likelihood) -> list[Omission]:
    layout = likelihood.layout
    links = [own for own in ranked if own.check == "link"]
    kept, room = list[Omission](), MOST_ADDED
    columns: dict[int, set[int]] = defaultdict(set)
    for own in ranked:
        if own.check != "link" and len(kept) < _MOST_TERMS:
            stage = own.change.stage
            cost = layout.copies(stage) * len(set(own.columns) - columns[stage])
            if cost <= room:
                room -= cost
                columns[stage].update(own.columns)
                kept.append(own)
    count = _LINK_BUDGET // likelihood.rows.outcomes.size
    return kept + links[: min(max(count, _LEAST_LINKS), _MOST_LINKS)]


def _correlations(pool: Array, likelihood: Likelihood, theta: Array) -> list[list[float]]:
    """A rough score statistic by equation (the latent one last) and column."""
    layout, weights = likelihood.layout, likelihood.rows.weights
    pool = pool - (pool @ weights / weights.sum())[:, None]
    totals, variances = np.zeros((2, len(layout.nodes) + 1, layout.classes, len(pool)))
    for part in likelihood.passes(theta[None], VALUE):
        cases, classes, span = part.chunk.cases, part.states.classes, part.chunk.span
        latent = classes[0] - class_probabilities(layout, theta[None], cases.x)[:, 0]
        residuals = np.vstack([stage_residuals(layout, theta, cases) * classes, latent[None]])
        residuals = part.states.by_row(residuals)
        totals += (residuals * weights[span]) @ pool[:, span].T
        variances += (residuals**2 * weights[span]) @ (pool[:, span] ** 2).T
    return list((totals**2 / np.maximum(variances, TINY)).sum(axis=1).tolist())
