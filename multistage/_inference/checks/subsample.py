"""The rows that the checks use: all of them, or a random share of a large data set."""

import math
from dataclasses import replace

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse

# In long form the work follows the ratings, times the values that each is summed over.
_FEWEST_RATINGS, _MOST_RATINGS, _MOST_VALUES = 5_000, 30_000, 120_000
_DECIMALS = 5  # of whitened covariates, so few that rounding errors almost never reach them


def affordable_share(design: Design) -> float:
    """Of the ratings in long form."""
    values = max(node.family.node_count(design.layout.classes) for node in design.layout.nodes)
    return min(max(_MOST_VALUES // values, _FEWEST_RATINGS), _MOST_RATINGS) / len(design.rows)


def _fixed_order(design: Design) -> Array:
    """An order of the used rows that does not depend on the data's, in wide form."""
    rows, kinds = design.rows, design.row_of
    if design.learnt_terms:  # the last digits of center(x) follow that order, and so do its hashes
        covariates = [matrix.round(_DECIMALS) for matrix in (rows.x, *rows.z)]
        kinds = collapse([*covariates, rows.outcomes, rows.known[None]])[1][kinds]
    clusters = [] if design.clusters is None else [design.clusters]
    return np.lexsort([design.weights, *clusters, kinds])


def thinned(design: Design, share: float) -> Design:
    """Keep each observation with probability `share`, the same ones on every call.

    Strata are forgotten, since one might be left with a single unit. That errs on the safe side.
    """
    if share >= 1:
        return design
    counts = design.weights if design.weighting == "frequency" else np.ones(len(design.used))
    drawn = np.zeros(len(counts))
    rng, subjects, nobs = np.random.default_rng(0), design.subjects, 0
    if subjects is None:
        order = _fixed_order(design)
        drawn[order] = rng.binomial(counts[order].astype(np.int64), share)
    else:  # a subject's rows are kept or left as one
        chosen = rng.permutation(design.nobs) < (nobs := math.ceil(share * design.nobs))
        drawn[:] = chosen[subjects.codes]
    kept = np.flatnonzero(drawn)
    weights = design.weights[kept] * drawn[kept] / counts[kept]
    distinct, row_of = np.unique(design.row_of[kept], return_inverse=True)
    clusters = design.clusters
    return replace(
        design,
        rows=replace(design.rows.take(distinct), weights=np.bincount(row_of, weights)),
        used=design.used[kept],
        row_of=row_of,
        weights=weights,
        clusters=None if clusters is None else np.unique(clusters[kept], return_inverse=True)[1],
        strata=None,
        subjects=None if subjects is None else subjects.among(design.used[kept]),
        nobs=nobs or int(drawn.sum()),
    )
