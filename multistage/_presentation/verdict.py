"""The one verdict on a result's rates.

A note says what was found, and may carry a doubt about the rates. No note vouches for them, since
it knows nothing of the others. Only the verdict does, and the gravest doubt decides it.
"""

from multistage._design.design import Design
from multistage._notes import Doubt, Gravity
from multistage._presentation.grid import joined
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.verified import has_verified_rates
from multistage.errors import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
    MultistageWarning,
    RelabelingWarning,
)

UNCHECKED = Doubt(Gravity.UNCHECKED, "the model was not checked against the data")

# For a warning that states no doubt of its own.
_USUAL_DOUBTS: dict[type[MultistageWarning] | None, Doubt] = {
    ConvergenceWarning: Doubt(Gravity.UNUSABLE, "the estimation failed its checks of convergence"),
    RelabelingWarning: Doubt(Gravity.FAR_OFF, "the classes or a stage's levels may be mixed up"),
    AssumptionWarning: Doubt(Gravity.FAR_OFF, "an assumption is in doubt"),
    IdentificationWarning: Doubt(Gravity.CAVEAT, "some may have no estimate"),
    BoundaryWarning: Doubt(Gravity.CAVEAT, "the fit is at a boundary"),
    DataWarning: Doubt(Gravity.FAR_OFF, "the data may have been misread"),
}
_OPENINGS = {
    Gravity.UNUSABLE: "Do not use the rates, because",
    Gravity.FAR_OFF: "The rates may be far off, because",
    Gravity.UNDETERMINED: "Some or all of the rates have no estimate, because",
    Gravity.UNCHECKED: "The rates are provisional, because",
    Gravity.CAVEAT: "The rates can be used if the model's assumptions hold, but",
}
_NO_DOUBT = "The rates can be used if the model's assumptions hold."


def verdict_lines(fit: ReportInputs) -> list[tuple[str, str]]:
    """The verdict with its label, or nothing for a result that has no estimated rates."""
    has_rates = fit.findings.estimated and not fit.design.chain.is_naive
    return [("Verdict", _verdict(fit))] if has_rates else []


def _verdict(fit: ReportInputs) -> str:
    doubts = _doubts(fit)
    if not doubts:
        return _NO_DOUBT
    gravest = max(doubt.gravity for doubt in doubts)
    *reasons, last = dict.fromkeys(doubt.reason for doubt in doubts if doubt.gravity == gravest)
    sentence = f"{_OPENINGS[gravest]} {joined(', '.join(reasons), last, by=', and ')}."
    return joined(sentence, plain_counts(fit.design) if gravest > Gravity.CAVEAT else "", by=" ")


def plain_counts(design: Design) -> str:
    """Where to find rates that need no model, if every label is known."""
    if not design.rows.labelled.all():
        return ""
    if has_verified_rates(design):
        return "Every label is known, so verified_rates() gives the plain counts, with no model."
    return "Every label is known, so the plain counts in the data need no model."


def _doubts(fit: ReportInputs) -> list[Doubt]:
    doubts = [note.doubt or _USUAL_DOUBTS.get(note.category) for note in fit.notes]
    for member in fit.imputations:
        doubts += _doubts(member)
    if not fit.checked or fit.kind == "posterior":
        doubts.append(UNCHECKED)
    return [doubt for doubt in doubts if doubt]
