"""The table of what the labels alone allow, for a fit with rows that are never verified."""

from collections.abc import Callable, Sequence

import numpy as np

from multistage._design.design import Design
from multistage._design.raters import FEW
from multistage._engine.layout import LATENT
from multistage._inference.quantity import Columns
from multistage._inference.verified.bounds import find_never_verified
from multistage._inference.verified.intervals import gaps, rate_limits
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row
from multistage._presentation.notes.labels import beyond_the_labels, bounded_name, stages_in_turn
from multistage._presentation.options import Style, interval, number
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.verified import unseen_note
from multistage._presentation.weightings import RateName
from multistage._presentation.wording import MEASURES, by_groups

_MOST_GROUPS = 20  # beyond these, the bounds are shown for everyone together
_NO_ROWS = Cell("n/a", note="No row of this group is among those whom this rate describes.")


def bounds_grids(
    fit: ReportInputs,
    by: Sequence[str],
    wanted: Callable[[RateName], bool],
    style: Style,
    reference: int | None = None,
) -> list[Grid]:
    """One table, or none if no kind of row lacks labels.

    With the position of a `reference` group, it also bounds each other group's gap.
    """
    design = fit.design
    if len(design.grouping(list(by)).keys) > _MOST_GROUPS:
        by, reference = [], None
    if not fit.findings.estimated or (unverified := find_never_verified(design, by)) is None:
        return []
    headings = _group_names(design, by, style)
    others = np.array([group for group in range(len(headings)) if group != reference], int)
    if reference is not None:
        headings += [f"{headings[group]} - {headings[reference]}" for group in others]

    def is_shown(stage: int, measure: str) -> bool:
        # A level's probability stands in for a sensitivity where a stage has no rates.
        like = "sensitivity" if measure == "probability" else measure
        return wanted(RateName(design.chain.formulas[stage].name, "", like))

    stages = [s for s in stages_in_turn(unverified) if any(is_shown(s, m) for m in MEASURES)]
    panels: dict[int, list[Row]] = {}
    for quantity, bounds in unverified.bounds(sorted(stages[:FEW])).items():
        if is_shown(quantity.stage, quantity.measure):
            cells = _cells(rate_limits(bounds, style.alpha), style)
            if reference is not None and len(others):
                bases = np.full(len(others), reference)
                cells += _cells(gaps(bounds, others, bases, style.alpha)[0], style)
            row = Row(bounded_name(design, quantity, style), cells)
            panels.setdefault(quantity.stage, []).append(row)
    notes = [
        beyond_the_labels(unverified),
        f"These {style.level} limits allow those rows any labels, and use no formula. A rate that "
        'the labels do determine has its estimate too. Compare them with weighting="class".',
    ]
    if unseen := unseen_note(design, unverified.cells):
        notes.append(unseen)
    if len(stages) > FEW:
        notes.append(f"Only {FEW} of the {len(stages)} stages are shown.")
    if fit.imputations:
        notes.append("They are from the first imputation; each of .fits has its own.")
    caption = f"What the labels alone allow{by_groups(style, list(by))}"
    columns = [Column(heading, centred=True) for heading in headings]
    titled = [Panel(_title(design, stage, style), rows) for stage, rows in panels.items()]
    return [Grid(caption, columns, titled, notes)] if titled else []


def _group_names(design: Design, by: Sequence[str], style: Style) -> list[str]:
    keys = design.grouping(list(by)).keys
    levels = zip(*(keys[name].tolist() for name in by), strict=True)
    return [style.group(by, each) for each in levels] or [style.name("All")]


def _title(design: Design, stage: int, style: Style) -> str:
    kind = "True outcome" if stage == LATENT else "Stage"
    return f"{kind} {style.name(design.chain.formulas[stage].name)}"


def _cells(limits: Columns, style: Style) -> list[Cell]:
    cells = []
    for values in zip(limits["estimate"], limits["conf_low"], limits["conf_high"], strict=True):
        estimate, low, high = (number(value, style.digits) for value in values)
        cells.append(Cell(f"{estimate} {interval(low, high)}".strip()) if low else _NO_ROWS)
    return cells
