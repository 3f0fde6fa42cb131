"""Choosing the omissions to test, where there are too many to test them all."""

from collections import defaultdict

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._inference.checks.omissions import Omission, Omissions
from multistage._inference.checks.widening import blocks_of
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
            cost = blocks_of(layout, stage) * len(set(own.columns) - columns[stage])
            if cost <= room:
                room -= cost
                columns[stage].update(own.columns)
                kept.append(own)
    count = _LINK_BUDGET // likelihood.rows.outcomes.size
    return kept + links[: min(max(count, _LEAST_LINKS), _MOST_LINKS)]


def _correlations(pool: Array, likelihood: Likelihood, theta: Array) -> list[list[float]]:
    """A rough score statistic by equation (the latent one last) and column."""
    weights, outcomes = likelihood.rows.weights, likelihood.cases.outcomes
    stages = np.array([unit.stage for unit in likelihood.units])
    pool = pool - (pool @ weights / weights.sum())[:, None]
    totals, variances = np.zeros((2, len(stages), len(pool)))
    for chunk in likelihood.chunks(theta[None], VALUE):
        own = outcomes[stages, chunk.cases]
        signs = np.where(stages[:, None] == LATENT, 1, (2 * own - 1) * (own >= 0))
        residuals = chunk.by_row(likelihood.residuals(chunk) * signs)[0]
        weighted, columns = residuals * weights[chunk.rows], pool[:, chunk.rows]
        totals += weighted @ columns.T
        variances += (weighted * residuals) @ (columns**2).T
    strength = np.zeros((len(outcomes) + 1, len(pool)))
    np.add.at(strength, stages, totals**2 / np.maximum(variances, TINY))
    return strength.tolist()
