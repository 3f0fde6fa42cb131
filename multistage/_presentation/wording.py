"""The plain words for blocks and measures, the same in every table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from multistage._messages import shown
from multistage._notes import of_category
from multistage._presentation.grid import joined
from multistage._presentation.options import Style
from multistage._results.checks.diagnostics import convergence_notes
from multistage._results.estimates import Estimates
from multistage._results.posterior import Posterior
from multistage.errors import AssumptionWarning, RelabelingWarning, SpecificationError


class Measure(NamedTuple):
    """Among those whose latent outcome or stage is `condition`, the other is `event`."""

    name: str
    among: Literal["latent", "stage"] | None
    condition: int | None
    event: int


MEASURES = {
    "prevalence": Measure("Prevalence", None, None, 1),
    "sensitivity": Measure("Sensitivity", "latent", 1, 1),
    "specificity": Measure("Specificity", "latent", 0, 0),
    "false_positive_rate": Measure("False positive rate", "latent", 0, 1),
    "false_negative_rate": Measure("False negative rate", "latent", 1, 0),
    "ppv": Measure("Positive predictive value", "stage", 1, 1),
    "npv": Measure("Negative predictive value", "stage", 0, 0),
}


def check_fit(argument: str, fit: Any) -> None:
    if not isinstance(fit, Estimates):
        raise SpecificationError(
            f"{argument} is a {type(fit).__name__}, not a fit. Pass what Model.fit, fit_naive, "
            "evaluate or sample returns, or a bootstrap."
        )


def block_title(style: Style, latent: str, side: int | None, given: str) -> str:
    kind = "True" if side else "False"
    title = "" if side is None else f"{kind} positives (truly {style.name(latent)}={side})"
    return joined(title, given and f"{'given' if title else 'Given'} {style.given(given)}", by=", ")


def event_notes(estimates: Estimates, style: Style, stages: Iterable[str]) -> list[str]:
    """Say what a 1 stands for, wherever the data calls it something else."""
    events = estimates._design.events
    recoded = [
        f"{style.name(stage)}=1 stands for {shown(events[stage])}"
        for stage in dict.fromkeys(stages)
        if events.get(stage, 1) != 1
    ]
    return ["; ".join(recoded) + "."] if recoded else []


def interval_name(estimates: Estimates) -> str:
    return "credible" if isinstance(estimates, Posterior) else "confidence"


def was_estimated(estimates: Estimates) -> bool:
    """False for coefficients that were given to `evaluate`."""
    return getattr(estimates, "_search", True) is not None


def cautions(estimates: Estimates, name: str = "") -> list[str]:
    """What a reader must know about a fit when its table is shown without its summary."""
    notes = []
    if estimates._prior:
        notes.append(f"Prior: {estimates._prior.rstrip('.')}.")
    if not was_estimated(estimates):
        notes.append("The coefficients were given, not estimated.")
    elif not getattr(estimates, "converged", True):
        notes.append("The fit did not converge, so its numbers are not reliable.")
    if isinstance(estimates, Posterior) and any(
        convergence_notes(estimates.diagnostics, estimates.chains)
    ):
        notes.append("The sampler's diagnostics are poor: see the notes of its summary.")
    if not estimates.identified:
        notes.append("The data alone does not identify the model.")
    for warning in of_category(estimates._notes, AssumptionWarning, RelabelingWarning):
        notes.append(f"{warning.partition('. ')[0]}. See the fit's notes.")
    return [joined(name, note, by=". ") for note in notes]
