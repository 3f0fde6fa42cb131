"""Whether the chains can be trusted: their diagnostics, and what they mean in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from multistage._engine.layout import Array
from multistage._estimation import convergence
from multistage._messages import counted, import_extra, listed
from multistage._notes import Note
from multistage.errors import ConvergenceWarning

_HIGHEST_R_HAT, _LEAST_ESS = 1.01, 400  # as Vehtari and others (2021) advise
_APART = 1.1  # an R-hat that longer chains are unlikely to cure


def to_arviz(groups: dict[str, dict[str, Array]], **labels: Any) -> Any:
    arviz = import_extra("arviz", "bayes")
    # Each version's call fails on the other, on 0.23 silently.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)


def diagnose(values: Array, labels: pd.Index) -> pd.DataFrame:
    """From draws by chain, draw and coefficient; NaN for a coefficient without draws."""
    drawn = ~np.isnan(values[0, 0])
    table = pd.DataFrame(np.nan, index=labels, columns=["r_hat", "ess_bulk", "ess_tail"])
    table.loc[drawn, "ess_bulk"] = convergence.bulk_size(values[..., drawn])
    table.loc[drawn, "ess_tail"] = convergence.tail_size(values[..., drawn])
    if len(values) > 1:
        table.loc[drawn, "r_hat"] = convergence.r_hat(values[..., drawn])
    return table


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
