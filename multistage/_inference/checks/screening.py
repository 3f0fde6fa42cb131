"""Choosing the omissions to test, where there are too many to test them all."""

from collections import defaultdict

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout
from multistage._engine.likelihood import Likelihood
from multistage._inference.checks.additions import coefficients
from multistage._inference.checks.omissions import Omission, Omissions
from multistage._tolerances import TINY

# The cost grows with the square of the coefficients, so each kind of omission has room for so many.
MOST_ADDED = 600
_ROOM = {"terms": MOST_ADDED, "links": MOST_ADDED // 2, "assumptions": MOST_ADDED // 2}
_MOST_TESTS = {"terms": 60, "links": 28, "assumptions": 60}


def shortlist(omissions: Omissions, likelihood: Likelihood, theta: Array) -> list[Omission]:
    """Those most correlated with their equation's residuals, within the limits; in order."""
    found, layout = omissions.found, likelihood.layout
    if len(_affordable(found, layout)) == len(found):
        return found
    strength = _correlations(omissions.pool, likelihood, theta)
    scores = [max((strength[o.change.stage][c] for c in o.columns), default=0.0) for o in found]
    ranked = [found[i] for i in np.argsort(scores, kind="stable")[::-1]]
    kept = set(map(id, _affordable(ranked, layout)))
    return [own for own in found if id(own) in kept]


def _affordable(ranked: list[Omission], layout: Layout) -> list[Omission]:
    kept, room, tests = list[Omission](), dict(_ROOM), dict(_MOST_TESTS)
    columns: dict[int, set[int]] = defaultdict(set)
    for own in ranked:
        stage = own.change.stage
        kind = "terms" if own.change.terms else "links" if own.change.is_link else "assumptions"
        if not tests[kind]:
            continue
        addition = own.addition(layout)
        new = set() if addition else set(own.columns) - columns[stage]
        cost = coefficients(layout, addition) if addition else layout.copies(stage) * len(new)
        if cost <= room[kind]:
            room[kind] -= cost
            tests[kind] -= 1
            columns[stage] |= new
            kept.append(own)
    return kept


def _correlations(pool: Array, likelihood: Likelihood, theta: Array) -> list[list[float]]:
    """A rough score statistic by equation (the latent one last) and column.

    The residuals are the scores of each predictor's intercept.
    """
    layout, weights = likelihood.layout, likelihood.rows.weights
    pool = pool - (pool @ weights / weights.sum())[:, None]
    firsts = [
        (stage, span.start + place * layout.regressors(stage))
        for stage, _, _, span in layout.blocks
        for place in range(layout.node(stage).family.predictors)
    ]
    stages, places = np.transpose(firsts)
    intercepts = [_intercept(likelihood, stage) for stage in stages]
    totals, variances = np.zeros((2, len(places), len(pool)))
    for rows, scores in likelihood.scores_in_chunks(theta):
        residuals = np.array(
            [own @ scores[at : at + len(own)] for at, own in zip(places, intercepts, strict=True)]
        )
        weighted = residuals * weights[rows]
        totals += weighted @ pool[:, rows].T
        variances += (weighted * residuals) @ (pool[:, rows] ** 2).T
    strength = np.zeros((len(layout.nodes) - LATENT, len(pool)))
    np.add.at(strength, stages, totals**2 / np.maximum(variances, TINY))
    # Equations with many residuals would otherwise come first by chance alone.
    counts = np.maximum(np.bincount(stages % len(strength), minlength=len(strength)), 1)[:, None]
    return list(((strength - counts) / np.sqrt(counts)).tolist())


def _intercept(likelihood: Likelihood, stage: int) -> Array:
    """In terms of the first columns. With many levels it is spread over their indicators."""
    layout, rows = likelihood.layout, likelihood.rows
    if not layout.node(stage).filled:
        return np.ones(1)
    return np.asarray(np.nan_to_num(layout.columns(stage, rows.matrix(stage))) @ rows.weights)
