"""The posterior behind a fit's intervals: under its own priors, and the weak one for the rest.

A sample's weights and clusters give no likelihood. The weights are scaled to Kish's effective
sample size in each cell, and the draws are then stretched to the sandwich covariance wherever that
is wider (after Williams and Savitsky 2021).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from multistage._design.partitions import Partition
from multistage._engine.arrays import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.mixed.marginal import likelihood_of
from multistage._engine.objective import Objective, Prior, Ridge
from multistage._estimation.orientation import Orientation
from multistage._estimation.posterior import find_modes, short_run
from multistage._estimation.search import Settings
from multistage._estimation.target import Target, inverse_root
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.edges import EdgeTests
from multistage._inference.effective_size import kish_scale

_MOST_TERMS, _MOST_COEFFICIENTS = 100_000, 100  # beyond either, sampling takes minutes
NORMAL_DRAWS = 2000


@dataclass(frozen=True)
class WeakPosterior:
    theta: Array
    mode: Array
    r_hat: float | None  # None if the draws are from the Normal approximation at the mode
    edges: EdgeTests | None  # None with random intercepts
    regular: bool = False  # whether that approximation was found to be accurate


def can_sample(likelihood: Likelihood) -> bool:
    layout = likelihood.layout
    return likelihood.cost <= _MOST_TERMS and layout.size <= _MOST_COEFFICIENTS


def weak_posterior(
    fit: Asymptotic,
    prior: Prior,
    partitions: Sequence[Partition],
    orientation: Orientation,
    seed: int,
    sample: bool,
) -> WeakPosterior:
    design, likelihood, scale = fit.design, fit.likelihood, np.ones(len(fit.design.rows))
    if design.weighting == "sampling":
        scale = kish_scale(design, partitions)
        rows = design.rows.reweighted(scale * design.rows.weights)
        likelihood = likelihood_of(design.layout, rows)
    settings = Settings(seed=seed, starts=4 if sample else 1)
    modes = orientation(find_modes(likelihood, prior, settings, orientation.symmetry, fit.interior))
    mode, rng = modes[0], np.random.default_rng(seed)
    at, precision = likelihood(mode[None]), prior.precision(mode)
    root = inverse_root(at.complete[0] - at.missing[0] + precision)
    if sample:
        theta, r_hat = short_run(Target(likelihood, prior), modes, orientation, seed)
    else:
        theta, r_hat = mode + rng.normal(size=(NORMAL_DRAWS, len(mode))) @ root, None
    effects = np.ones(len(mode))
    if fit.sandwich is not None:
        scores = ((span, part * scale[span]) for span, part in likelihood.scores_in_chunks(mode))
        meat = fit.sandwich.correction * fit.sandwich.units.covariance(scores) + precision
        effects, axes = np.linalg.eigh(root @ meat @ root)
        # No events give no scores, so a sandwich that is narrower is not believed.
        stretch = np.linalg.solve(root, axes * np.sqrt(np.maximum(effects, 1))) @ axes.T @ root
        tails = 1 if fit.df is None else np.sqrt(fit.df / rng.chisquare(fit.df, (len(theta), 1)))
        centre = np.median(theta, axis=0)
        theta = centre + tails * (theta - centre) @ stretch
    stated = replace(prior, ridge=Ridge(0 * precision), shrinkage=()).sharpening()[0]
    edges = EdgeTests(
        Objective(likelihood, [stated] if prior.stated else []),
        prior.ridge.precision,
        mode,
        orientation,
        max(1.0, effects.mean()),
    )
    return WeakPosterior(theta, mode, r_hat, edges)
