"""The posterior's modes, and a short run of the sampler that is enough for intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.objective import Objective, Prior
from multistage._estimation.convergence import r_hat
from multistage._estimation.mixed.search import highest
from multistage._estimation.orientation import Orientation
from multistage._estimation.sampler import Sampler, Tuning
from multistage._estimation.search import Settings
from multistage._estimation.symmetry import Symmetry
from multistage._estimation.target import Target

AGREEING = 1.1  # the R-hat of Gelman and Rubin; short chains have over 1.01 even when they mix
_BATCH = 24_000  # terms in one gradient of all chains; with fewer, Python's overhead dominates
_FEWEST_CHAINS, _MOST_CHAINS = 16, 128
_TUNE, _LEAST_LENGTH, _LEAST_DRAWS = 40, 40, 1024
_EXTENDED = 10_000  # the most terms at which chains that disagree are run for longer
_EFFORT = Tuning(acceptance=0.85, most_steps=32)


class ShortRun(NamedTuple):
    theta: Array  # the draws of all chains
    r_hat: float  # the highest


def find_modes(
    likelihood: Likelihood,
    prior: Prior,
    settings: Settings,
    symmetry: Symmetry,
    first: Array | None = None,
) -> Array:
    """The highest first. Under shrinkage a mode is a narrow spike, so that is left out."""
    prior = replace(prior, shrinkage=())
    optima = highest(likelihood, prior, settings, symmetry, first).optima
    modes = np.array([optimum.theta for optimum in optima])
    if not len(swaps := symmetry.swaps()):
        return modes
    # The search merges modes of equal height, which a nearly symmetric prior leaves distinct.
    swapped = likelihood.layout.permuted(modes[[0] * len(swaps)], swaps)
    tied = Objective(likelihood, [prior])(swapped, VALUE).value > optima[0].value - 1
    return np.vstack([modes, swapped[tied]])


def short_run(target: Target, modes: Array, orientation: Orientation, seed: int) -> ShortRun:
    """Run many short chains, and twice and then four times as long if they disagree."""
    rough = target.rough(modes[0])
    cost = rough.likelihood.cost
    chains = _BATCH // max(cost, target.likelihood.cost // 4)  # a path ends on all the rows
    chains = min(max(chains, _FEWEST_CHAINS), _MOST_CHAINS)
    sampler = Sampler(target, rough, modes, chains, seed, _EFFORT)
    length = max(_LEAST_LENGTH, _LEAST_DRAWS // chains)
    for times in (1, 2, 4) if cost <= _EXTENDED else (1,):
        sampler.tune(times * _TUNE)
        draws = sampler.draw(times * length).values
        theta = orientation(draws.reshape(-1, draws.shape[-1]))
        if (
            worst := float(r_hat(theta.reshape(draws.shape)[..., : modes.shape[1]]).max())
        ) <= AGREEING:
            break
    return ShortRun(theta, worst)
