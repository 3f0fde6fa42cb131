"""The summary's tables on the classes: their order, and how well rows are assigned to them."""

import math

import numpy as np

from multistage._presentation.grid import Cell, Column, Grid, Panel, Row
from multistage._presentation.options import Style, number
from multistage._presentation.relabeling import Relabeling
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.wording import capitalised, class_members, unit


def order_grid(estimates: ReportInputs, relabeling: Relabeling, style: Style) -> Grid:
    """What the stages that decide went by, or the mean responses of all if none does."""
    table, responses = relabeling.table, relabeling._labeling.responses
    lacking = estimates.findings.lacks(responses)
    means = table.drop(columns="decides")
    means = means.mask(np.broadcast_to(lacking, (1, means.size)).reshape(means.shape))
    shown = means[table["decides"]] if table["decides"].any() else means
    rows = [
        Row(style.name(stage), _cells(values, style))
        for stage, values in zip(shown.index, shown.to_numpy().tolist(), strict=True)
    ]
    meaning = "Each class's mean response, with levels counted from 0, or its chance of the event."
    if relabeling._labeling.matched_to:
        meaning = "Each class's chance of getting the level that it is matched to."
    notes = [meaning, relabeling.reason]
    caption = f"Relabeling: the order of the classes of {style.name(estimates.design.chain.name)}"
    return Grid(
        caption, [Column(own) for own in _classes(estimates, style)], [Panel("", rows)], notes
    )


def classification_grid(estimates: ReportInputs, style: Style) -> Grid:
    table, classes = estimates.classification_table(), _classes(estimates, style)
    chain = estimates.design.chain
    truths = class_members(style, chain.name, chain.class_names)
    rows = [
        Row(capitalised(truth), _cells(values, style))
        for truth, values in zip(truths, table.to_numpy().tolist(), strict=True)
    ]
    note = f"Each {unit(estimates.design)} goes to its most probable class."
    if not math.isnan(error := table.attrs["error"]):
        note += f" If the model is right, {error:.1%} go to a wrong one."
    columns = [Column(name, "Share assigned to") for name in classes]
    return Grid("Classification", columns, [Panel("", rows)], [note])


def _classes(estimates: ReportInputs, style: Style) -> list[str]:
    chain = estimates.design.chain
    return style.classes(chain.name, chain.class_names)


def _cells(values: list[float], style: Style) -> list[Cell]:
    return [Cell(number(value, style.digits) or "n/a") for value in values]
