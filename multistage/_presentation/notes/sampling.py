"""The notes of a posterior, beginning with whether its chains can be trusted."""

from collections.abc import Iterator

import pandas as pd

from multistage._estimation.sampling import Sampled
from multistage._messages import counted, listed
from multistage._notes import Note
from multistage._presentation.notes.findings import about_data, finding_notes
from multistage._presentation.relabeling import crossing_notes, relabeling_notes
from multistage.errors import ConvergenceWarning

_HIGHEST_R_HAT, _LEAST_ESS = 1.01, 400  # as Vehtari and others (2021) advise
_APART = 1.1  # an R-hat that longer chains are unlikely to cure


def sampling_notes(sampled: Sampled, diagnostics: pd.DataFrame) -> Iterator[Note]:
    design = sampled.design
    yield from convergence_notes(diagnostics, sampled.chains)
    yield from finding_notes(design, sampled.findings)
    if sampled.prior.shrinkage:
        yield Note(
            f"The weak prior pulls the levels of a factor of {design.chain.name} toward their "
            "mean. That keeps the overall prevalence right, but understates how far a small level "
            "differs from the rest. To compare levels, use the intervals of model.fit()."
        )
    if sampled.unbounded.any():
        yield Note(
            "The likelihood alone gives no finite estimate for "
            f"{listed(design.terms.index[sampled.unbounded])}, so how far their intervals reach "
            "rests on the prior."
        )
    yield from relabeling_notes(sampled.labeling, sampled.findings.root)
    yield from crossing_notes(sampled.chains["switched"], design.layout.classes)
    yield from about_data(design)


def convergence_notes(diagnostics: pd.DataFrame, chains: pd.DataFrame) -> Iterator[Note]:
    for text in _problems(diagnostics, chains):
        yield Note(text, ConvergenceWarning)


def _problems(diagnostics: pd.DataFrame, chains: pd.DataFrame) -> Iterator[str]:
    r_hat, ess = diagnostics["r_hat"], diagnostics[["ess_bulk", "ess_tail"]].min(axis=1)
    if len(chains) == 1:
        yield "One chain cannot show whether the sampler converged. Use chains=4."
    if r_hat.max() > _HIGHEST_R_HAT:
        advice = (
            "Do not rely on these numbers: the chains may sit in different modes, or have the "
            "classes the other way round. Use a prior that says more, or a simpler model."
            if r_hat.max() > _APART
            else "Raise draws and tune before relying on these numbers."
        )
        yield (
            f"The chains disagree: R-hat reaches {r_hat.max():.3f}, and is above {_HIGHEST_R_HAT} "
            f"for {listed(r_hat.index[r_hat > _HIGHEST_R_HAT], 3)}. {advice}"
        )
    if ess.min() < _LEAST_ESS:
        yield (
            f"The draws of {ess.idxmin()!r} are worth only {ess.min():.0f} independent ones, and "
            f"stable intervals need {_LEAST_ESS}. Raise draws."
        )
    if divergences := chains["divergences"].sum():
        yield (
            f"The sampler diverged in {counted(divergences, 'draw')}, so it may have missed part "
            "of the posterior. Raise tune, or use a narrower prior."
        )
