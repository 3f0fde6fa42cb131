"""The plain words for blocks and measures, the same in every table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from multistage._design.design import Design
from multistage._messages import shown
from multistage._notes import of_category
from multistage._presentation.grid import joined
from multistage._presentation.options import Style
from multistage._presentation.outcomes import all_binary
from multistage._presentation.report_inputs import ReportInputs
from multistage.errors import AssumptionWarning, RelabelingWarning

Parents = tuple[tuple[str, Any], ...]  # each parent's name and value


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
    "auc": Measure("AUC", "latent", None, 1),  # it sets one class against the other
}


def parents_of(design: Design, given: str) -> Parents:
    """What a text in the column `given` stands for."""
    return tuple(design.names.conditions[given].items())


def class_text(style: Style, outcome: str, name: Any) -> str:
    """As in "y=1"."""
    return style.given([(outcome, name)])


def class_members(style: Style, outcome: str, classes: Sequence[Any]) -> list[str]:
    """Those in each class: "truly fail=1", or under a label "with Pretrial failure"."""
    opening = "with" if style.has_label(outcome) else "truly"
    return [f"{opening} {text}" for text in style.classes(outcome, classes)]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def class_count(count: int) -> str:
    return f"{count} class{'es' * (count > 1)}"


def of_class(style: Style, outcome: str, name: Any) -> str:
    """What follows a measure that each class has; nothing for None."""
    return "" if name is None else f" of {class_text(style, outcome, name)}"


def measure_name(style: Style, measure: str, outcome: str = "", latent: Any = None) -> str:
    return style.name(measure, MEASURES[measure].name) + of_class(style, outcome, latent)


def unit(design: Design) -> str:
    """What has a class."""
    return "row" if design.subjects is None else "subject"


def regressions(design: Design) -> str:
    return "logits" if all_binary(design) else "regressions"


def by_groups(style: Style, by: list[str]) -> str:
    """The end of a caption."""
    return f" by {' and '.join(map(style.name, by))}" if by else ""


def event_notes(estimates: ReportInputs, style: Style, stages: Iterable[str]) -> list[str]:
    """Say what a 1 stands for, wherever the data calls it something else."""
    events = estimates.design.events
    recoded = [
        f"{style.equals(stage, 1)} stands for {shown(events[stage])}"
        for stage in dict.fromkeys(stages)
        if events.get(stage, 1) != 1
    ]
    return ["; ".join(recoded) + "."] if recoded else []


def interval_name(estimates: ReportInputs) -> str:
    return "credible" if estimates.kind == "posterior" else "confidence"


def interval_heading(estimates: ReportInputs, style: Style) -> str:
    return f"{style.level} {'CrI' if estimates.kind == 'posterior' else 'CI'}"


def error_heading(estimates: ReportInputs) -> str:
    return "SD" if estimates.kind == "posterior" else "SE"


def cautions(estimates: ReportInputs, name: str = "") -> list[str]:
    """What a reader must know about a fit when its table is shown without its summary."""
    notes = []
    if estimates.prior:
        notes.append(f"Prior: {estimates.prior.rstrip('.')}.")
    if not estimates.findings.estimated:
        notes.append("The coefficients were given, not estimated.")
    elif not estimates.converged:
        notes.append(
            "The sampler's diagnostics are poor: see the notes of its summary."
            if estimates.kind == "posterior"
            else "The fit did not converge, so its numbers are not reliable."
        )
    if not estimates.findings.identified:
        notes.append("The data alone does not identify the model.")
    for warning in of_category(estimates.notes, AssumptionWarning, RelabelingWarning):
        notes.append(f"{warning.partition('. ')[0]}. See the fit's notes.")
    return [joined(name, note, by=". ") for note in notes]
