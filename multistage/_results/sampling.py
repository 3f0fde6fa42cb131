"""From a design to a posterior: find the modes, sample, relabel, diagnose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._design.priors import WEAK, assign_priors, resolve_prior
from multistage._engine.layout import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective, Prior
from multistage._engine.probabilities import youden
from multistage._estimation.orientation import Orientation
from multistage._estimation.posterior import find_modes
from multistage._estimation.sampler import Effort, Sampler
from multistage._estimation.search import Settings, interior_point, release
from multistage._estimation.target import Target
from multistage._inference.draws import Draws
from multistage._inference.findings import Findings
from multistage._messages import check_count, listed
from multistage._notes import Note, announce
from multistage._progress import progress_bar
from multistage._results.checks.diagnostics import convergence_notes, diagnose
from multistage._results.checks.explanations import about_data
from multistage._results.checks.findings import examine
from multistage._results.checks.relabeling import (
    Relabeling,
    asymmetry,
    deciding_stages,
    orient,
)
from multistage._results.posterior import Posterior
from multistage.errors import RelabelingWarning, SpecificationError

if TYPE_CHECKING:
    from multistage._model import Model

_EFFORT = Effort(acceptance=0.92, most_steps=255)


def sample(
    model: Model,
    design: Design,
    *,
    prior: Any = WEAK,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    seed: int = 0,
    relabel: Any = None,
    progress: bool = True,
) -> Posterior:
    _check_options(design, draws, tune, chains, seed)
    penalty, prior_words = _proper_prior(prior, design)
    deciding, fixed_by = deciding_stages(design, relabel), asymmetry(design, penalty)
    target = Target(Likelihood(design.layout, design.rows), penalty)
    orientation = Orientation(design.layout, design.rows, [] if fixed_by else deciding)
    symmetric = design.naive or not fixed_by
    modes = orientation(find_modes(target.likelihood, penalty, Settings(seed=seed), symmetric))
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
    findings = _examine(design, target.likelihood, modes[0])
    inference = Draws(theta, design, findings)
    diagnostics = diagnose(inference.values.reshape(run.values.shape), design.terms.index)
    relabeling, doubts = _relabeling(design, inference, by_chain["switched"], deciding, fixed_by)
    notes = [
        *convergence_notes(diagnostics, by_chain),
        *findings.notes,
        *doubts,
        *about_data(design),
    ]
    return Posterior(
        model,
        design,
        inference,
        relabeling,
        announce(notes),
        prior_words,
        run=run._replace(values=theta.reshape(run.values.shape)),
        diagnostics=diagnostics.rename_axis(None),
        chains=by_chain,
    )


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
    penalty, words = resolve_prior(prior, design, rest=WEAK)
    flat = np.array([choice is None for choice in assign_priors(prior, design, rest=WEAK)])
    if penalty is None or flat.any():
        raise SpecificationError(
            f"prior is None, which is flat, for {listed(design.terms.index[flat], 3)}. The "
            "likelihood levels off as a coefficient grows, so there would be no posterior to "
            'sample. Use "weak" or a prior from multistage.priors.'
        )
    return penalty, words


def _examine(design: Design, likelihood: Likelihood, mode: Array) -> Findings:
    """What the data determines. The weak prior stands in for the user's, which may have edges."""
    centre = interior_point(Objective(likelihood), mode)
    weak = resolve_prior(WEAK, design, rest=WEAK)[0]
    findings = examine(design, likelihood, centre, weak, trust_prior=True)
    unbounded = examine(design, likelihood, release(likelihood, mode).theta, None).status
    if not (findings.identified and (unbounded == "boundary").any()):
        return findings
    note = Note(
        "The likelihood alone gives no finite estimate for "
        f"{listed(design.terms.index[unbounded == 'boundary'])}, so how far their intervals reach "
        "rests on the prior."
    )
    return replace(findings, notes=(*findings.notes, note))


@dataclass(frozen=True, repr=False)
class _RelabeledDraws(Relabeling):
    """Its table has the posterior mean of Youden's J, which agrees with the rates."""

    @cached_property
    def _youden(self) -> Array:
        layout, rows = self._design.layout, self._design.rows
        each = youden(layout, self._theta, rows, list(range(len(layout.nodes))))
        return np.asarray(each.mean(axis=0))


def _relabeling(
    design: Design, draws: Draws, shares: pd.Series, deciding: list[int], fixed_by: str | None
) -> tuple[Relabeling | None, list[Note]]:
    if design.naive:
        return None, []
    _, at_mean, doubts = orient(design, draws.theta.mean(axis=0), deciding, fixed_by)
    reason, switched = at_mean.reason, bool(shares.any())
    if switched:
        names = listed([design.chain.stage_names[stage] for stage in deciding], quote=False)
        reason = (
            f"Labels were switched in {_shares(shares)}: in each draw, {design.chain.name} = 1 is "
            f"the class that makes the {'mean ' * (len(deciding) > 1)}Youden's J of {names} "
            "positive."
        )
    relabeling = _RelabeledDraws(switched, reason, design, draws.thinned, at_mean._deciding)
    return relabeling, [*doubts, *_crossings(shares)]


def _crossings(shares: pd.Series) -> Iterator[Note]:
    part_way = shares[(shares > 0) & (shares < 1)]
    if len(part_way):
        yield Note(
            f"Youden's J changed sign during sampling, in {_shares(part_way)}. Those draws were "
            "relabeled, but the data leaves some doubt about which class is which. Name a more "
            "accurate stage with relabel=, or state what is known in the prior.",
            RelabelingWarning,
        )


def _shares(shares: pd.Series) -> str:
    return ", ".join(f"{share:.1%} of chain {chain}" for chain, share in shares.items() if share)
