"""From a design to a posterior: find the modes, sample, relabel and examine."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.cell_prior import CellPrior
from multistage._design.design import Design
from multistage._design.priors import WEAK, assign_priors, resolve_prior
from multistage._engine.arrays import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.mixed.marginal import likelihood_of
from multistage._engine.objective import Objective, Prior
from multistage._estimation.examination import examine
from multistage._estimation.findings import Findings
from multistage._estimation.labeling import Labeling, deciding_stages
from multistage._estimation.mixed.target import target_of
from multistage._estimation.orientation import Orientation
from multistage._estimation.posterior import find_modes
from multistage._estimation.sampler import Chains, Sampler, Tuning
from multistage._estimation.search import Settings, interior_point, release
from multistage._estimation.symmetry import Symmetry
from multistage._messages import check_count, listed
from multistage._progress import progress_bar
from multistage.errors import SpecificationError

_EFFORT = Tuning(acceptance=0.92, most_steps=255)


@dataclass(frozen=True, eq=False)
class Sampled:
    design: Design
    run: Chains  # after relabeling
    chains: pd.DataFrame  # each one's divergences, and its share of draws switched
    findings: Findings
    unbounded: Array  # the coefficients that only the prior keeps finite
    labeling: Labeling | None  # at the posterior mean; None if there is one class
    prior: Prior
    prior_words: str

    @property
    def theta(self) -> Array:
        """The draws of all chains, with any effects."""
        return self.run.values.reshape(-1, self.run.values.shape[2])


def sample(
    design: Design,
    *,
    prior: Any,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    relabel: Any,
    progress: bool,
) -> Sampled:
    _check_options(design, draws, tune, chains, seed)
    penalty, prior_words = _proper_prior(prior, design)
    deciding, symmetry = deciding_stages(design, relabel), Symmetry.of(design, penalty)
    likelihood = likelihood_of(design.layout, design.rows)
    orientation = Orientation(design.layout, design.rows, deciding, symmetry)
    modes = find_modes(likelihood, penalty, Settings(seed=seed), symmetry)
    orientation = orientation.like(orientation(modes[:1])[0])
    modes = orientation(modes)
    target = target_of(likelihood, penalty, modes[0])
    sampler = Sampler(target, target.rough(modes[0]), modes, chains, seed, _EFFORT)
    with progress_bar(tune + draws, "Sampling", progress) as tick:
        sampler.tune(tune, tick)
        run = sampler.draw(draws, tick)
    theta, switched = orientation.upright(run.values.reshape(chains * draws, -1))
    by_chain = pd.DataFrame(
        {
            "divergences": run.statistics["diverging"].sum(axis=1),
            "switched": switched.reshape(chains, draws).mean(axis=1),
        }
    ).rename_axis("chain")
    findings, unbounded = _examine(design, likelihood, modes[0])
    mean = theta.mean(axis=0, keepdims=True)
    labeling = Labeling.of(design, mean, symmetry, deciding, upright=True)
    run = run._replace(values=theta.reshape(run.values.shape))
    return Sampled(design, run, by_chain, findings, unbounded, labeling, penalty, prior_words)


def _check_options(design: Design, draws: int, tune: int, chains: int, seed: int) -> None:
    check_count("draws", draws, 10)
    check_count("tune", tune, 10)
    check_count("chains", chains)
    check_count("seed", seed, 0)
    if design.weighting == "sampling":
        raise SpecificationError(
            "Sampling weights give no likelihood, and so no posterior. Use fit(weights=...), or "
            "freq_weights= if the weights are counts."
        )


def _proper_prior(prior: Any, design: Design) -> tuple[Prior, str]:
    words = resolve_prior(prior, design, rest=WEAK)[1]
    flat = np.array([choice is None for choice in assign_priors(prior, design, rest=WEAK)])
    if flat.any():
        raise SpecificationError(
            f"prior is None, which is flat, for {listed(design.terms.index[flat], 3)}. The "
            "likelihood levels off as a coefficient grows, so there would be no posterior to "
            'sample. Use "weak" or a prior from multistage.priors.'
        )
    return CellPrior(design, prior).for_sampling(), words


def _examine(design: Design, likelihood: Likelihood, mode: Array) -> tuple[Findings, Array]:
    """What the data determines. The weak prior stands in for the user's, which may have edges."""
    centre = interior_point(Objective(likelihood), mode)
    weak = resolve_prior(WEAK, design, rest=WEAK)[0]
    findings = examine(design, likelihood, centre, weak, trust_prior=True)
    alone = examine(design, likelihood, release(likelihood, mode).theta, None)
    return findings, (alone.status == "boundary") & findings.identified
