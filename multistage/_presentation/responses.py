"""The table of each stage's responses: its levels, or its mean and SD, with a column a class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from multistage._design.design import Design
from multistage._messages import quietly
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, intervals_beside
from multistage._presentation.intervals import method_note
from multistage._presentation.outcomes import all_binary, family_of, some
from multistage._presentation.rate_cells import CellFormatter, read_values
from multistage._presentation.wording import (
    by_groups,
    capitalised,
    class_members,
    event_notes,
    unit,
)
from multistage.errors import AssumptionWarning

_MOMENTS = {"mean": "Mean", "sd": "SD"}
_MOST_ABREAST = 3  # classes that leave room for their intervals beside the estimates
RESPONSE_AVERAGING = {
    "rows": "Responses are over all {}s, as if each were in that class.",
    "class": "Responses weight each {} by its probability of the class.",
}


def told_by_responses(design: Design) -> list[str]:
    """The stages whose coefficients are only the log odds between their levels.

    Without two classes, and so without rates, that goes for any stage that has no slopes.
    """
    two = design.layout.classes == 2
    return [
        name
        for name, node in zip(design.chain.stage_names, design.layout.nodes, strict=True)
        if not ((two and node.family.ordered) or node.parents or _has_terms(design, name))
    ]


def _has_terms(design: Design, stage: str) -> bool:
    formula = design.chain.formulas[design.chain.stage_names.index(stage)]
    return bool(formula.terms or formula.intercepts)


def response_grid(
    cells: CellFormatter, by: list[str], weighting: str, replaced: Sequence[str]
) -> Grid:
    """It stands in for the coefficients of the stages `replaced`.

    Beside other families a binary stage is left out, since its responses are its rates. Without
    rates, it has one row.
    """
    fit, style, design = cells.estimates, cells.style, cells.estimates.design
    has_rates = design.layout.classes == 2
    every = all_binary(design) or not has_rates
    stages = [s for s in design.codings if every or not family_of(design, s).yes_no]
    with quietly(AssumptionWarning):  # the rates say what a formula lacks
        frame = fit.responses(
            by or None, weighting=weighting, alpha=style.alpha, interval=cells.interval, only=stages
        )
    classes = design.chain.class_names
    headings = style.classes(design.chain.name, classes)
    if has_rates:
        headings = list(map(capitalised, class_members(style, design.chain.name, classes)))
    columns: dict[str, Column] = {}
    rows: dict[str, dict[tuple[str, str], list[Cell]]] = {}
    names = zip(
        *(frame[c].tolist() for c in ("stage", "latent", "measure", "level", *by)), strict=True
    )
    for (stage, latent, measure, level, *key), value in zip(names, read_values(frame), strict=True):
        heading = headings[classes.index(latent)]
        column = Column(heading, style.group(by, key), cells.bracket, centred=True)
        if key and next(iter(columns.values()), column).heading != heading:
            column = column._replace(joined=True)
        columns.setdefault(repr((key, latent)), column)
        label = _MOMENTS.get(measure) or f"P({style.given([(stage, level)])})"
        cell = cells.measurement(value) if measure in _MOMENTS else cells.rate(value)
        one_row = not has_rates and family_of(design, stage).yes_no
        if level == 1 or not one_row:
            rows.setdefault(stage, {}).setdefault((label, repr(level)), []).append(cell)
    panels = [
        Panel(
            f"Stage {style.name(stage)}" * (len(lines) > 1),
            [Row(label, row) for (label, _), row in lines.items()],
        )
        for stage, lines in rows.items()
    ]
    method = method_note(frame)
    notes = [
        cells.explanation,
        method,
        *_meaning(design, stages, weighting),
        *event_notes(fit, style, stages),
    ]
    if replaced:
        notes.append(
            f"The coefficients of {some(replaced, style)} say no more; detail=True has them."
        )
    grid = Grid(
        f"Responses in each class{by_groups(style, by)}",
        list(columns.values()),
        panels,
        [note for note in notes if note],
        methods=[("", method)],
    )
    if by or design.layout.classes > _MOST_ABREAST:
        return grid
    spanned = [own._replace(heading="Estimate", group=own.heading) for own in grid.columns]
    return intervals_beside(replace(grid, columns=spanned))


def _meaning(design: Design, stages: list[str], weighting: str) -> list[str]:
    """Where a stage's responses vary between rows, how they were put together."""
    parents = dict(zip(design.chain.stage_names, design.chain.parents, strict=True))
    varying = [stage for stage in stages if parents[stage] or _has_terms(design, stage)]
    measured = any(not family_of(design, stage).discrete for stage in varying)
    spread = "An SD includes the spread that covariates and earlier stages explain."
    return [RESPONSE_AVERAGING[weighting].format(unit(design)) * bool(varying), spread * measured]
