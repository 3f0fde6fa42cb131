"""What a fit must say of its known labels: which rates they cannot speak for, and their bounds."""

from collections.abc import Iterator

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import LATENT
from multistage._engine.rates import MAIN_MEASURES
from multistage._inference.verified.bounds import Bounded, NeverVerified, find_never_verified
from multistage._inference.verified.intervals import rate_limits
from multistage._messages import listed
from multistage._notes import Doubt, Gravity, Note
from multistage._presentation.grid import joined, mid_sentence
from multistage._presentation.options import Style, interval, number
from multistage._presentation.verified import has_verified_rates, unverified_rows
from multistage._presentation.wording import class_text, measure_name
from multistage.errors import AssumptionWarning

_MOST_STAGES, _MOST_BOUNDS = 3, 4  # that a warning names
BEYOND_THE_LABELS = Doubt(
    Gravity.FAR_OFF, "they depend on kinds of row that have no labels, or too few"
)


def never_verified_notes(design: Design) -> Iterator[Note]:
    if (unverified := find_never_verified(design)) is None:
        return
    stages = stages_in_turn(unverified)
    by_group = "verified_rates() and summary()" if has_verified_rates(design) else "summary()"
    yield Note(
        f"{beyond_the_labels(unverified)} For everyone, and for any group that has such rows, "
        "the fitted rates rest on the model's formulas, and their intervals take those as true. "
        f"With 95% confidence, the labels alone put {_bounds_in_words(unverified, stages[0])}. "
        f"Report such bounds, which {by_group} can give by group, or verify some of those rows.",
        AssumptionWarning,
        BEYOND_THE_LABELS,
    )


def beyond_the_labels(unverified: NeverVerified) -> str:
    design = unverified.design
    names = [design.chain.stage_names[stage] for stage in stages_in_turn(unverified)]
    stages = listed(names, _MOST_STAGES, quote=False)
    return (
        f"{unverified_rows(design, unverified.cells, unverified.kinds)}, so the labels cannot "
        f"determine the prevalence or the error rates of {stages}."
    )


def stages_in_turn(unverified: NeverVerified) -> list[int]:
    """All the stages, beginning with any that decide who has a label."""
    every = range(len(unverified.design.layout.nodes))
    return list(dict.fromkeys([*unverified.selecting_stages, *every]))


def bounded_name(design: Design, quantity: Bounded, style: Style) -> str:
    """As in "Sensitivity", "Prevalence of y=2" or "P(grade=3) if y=2"."""
    chain = design.chain
    latent = None if quantity.latent is None else chain.class_names[quantity.latent]
    if quantity.level is None:
        return measure_name(style, quantity.measure, chain.name, latent)
    stage = chain.stage_names[quantity.stage]
    response = style.given([(stage, design.codings[stage].names[quantity.level])])
    return f"P({response}) if {class_text(style, chain.name, latent)}"


def _bounds_in_words(unverified: NeverVerified, stage: int) -> str:
    design, clauses = unverified.design, []
    for quantity, bounds in unverified.bounds([stage]).items():
        limits = rate_limits(bounds, 0.05)
        low, high = limits["conf_low"][0], limits["conf_high"][0]
        if quantity.measure not in (*MAIN_MEASURES, "probability") or np.isnan(low):
            continue
        name = bounded_name(design, quantity, Style())
        if quantity.level is None:
            whose = "the" if quantity.stage == LATENT else f"{design.chain.stage_names[stage]}'s"
            name = f"{whose} {mid_sentence(name)}"
        clauses.append(f"{name} in {interval(number(low, 2), number(high, 2))}")
    *first, last = clauses[:_MOST_BOUNDS]
    return joined(", ".join(first), last, by=" and ")
