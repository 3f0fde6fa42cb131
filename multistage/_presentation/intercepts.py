"""Random intercepts in words: their table, how they were integrated out, and their boundaries."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.mixed.marginal import Marginal
from multistage._messages import listed
from multistage._notes import Doubt, Gravity, Note, first_warned
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row
from multistage._presentation.intervals import method_note
from multistage._presentation.options import Style, interval, number
from multistage.errors import BoundaryWarning, ConvergenceWarning

_FEW_LEVELS = 5
_NOTED_ERROR = 0.1  # in the log-likelihood
# An error shared by m levels biases the log of an SD by about error / m, whose standard error is
# about 1 / sqrt(m). So it merits a warning once error / sqrt(m) passes this, and it is at least 1.
_WARNED_BIAS = 1 / 3
AT_BOUNDARY = (
    "At a boundary: an SD is 0 or has no finite estimate, or a correlation is at its limit or "
    "stands beside an SD of 0."
)


def integration(likelihood: Likelihood) -> list[tuple[str, str]]:
    """A line for the summary's header."""
    if not isinstance(likelihood, Marginal):
        return []
    rule, subjects, methods = likelihood.rule, likelihood.conditional.subjects, []
    if subjects.effects:
        methods.append(f"a grid of {len(rule.subjects.nodes):,} points in each class")
    if likelihood.is_laplace:
        methods.append("Laplace's method" + ", level by level" * (not likelihood.blocks.whole))
    elif rule.lattice is not None:
        methods.append(f"a grid of {len(rule.lattice.nodes):,} points")
    elif subjects.others:
        methods.append(f"adaptive quadrature, {rule.points} points")
    return [("Integration", ", then ".join(methods))]


def integration_notes(likelihood: Likelihood) -> Iterator[Note]:
    """Where no affordable rule integrates the effects accurately."""
    if not isinstance(likelihood, Marginal) or (error := likelihood.error or 0) < _NOTED_ERROR:
        return
    size = f"roughly {error:,.1f}" if math.isfinite(error) else "an unknown amount"
    levels = sum(effects.shape[0] for effects in likelihood.conditional.subjects.others)
    if error < max(1, _WARNED_BIAS * math.sqrt(levels)):
        yield Note(
            "The random intercepts were integrated out approximately, which puts the "
            f"log-likelihood off by {size}. Allow for that when you compare models."
        )
        return
    yield Note(
        "The random intercepts could not be integrated out accurately, and the log-likelihood is "
        f"off by {size}. The estimates may be biased too, the SDs above all. Check them with "
        "model.sample(), or fit fewer random intercepts or share them between the classes.",
        ConvergenceWarning,
        Doubt(Gravity.FAR_OFF, "the random intercepts were not integrated out accurately"),
    )


def spread_grid(
    table: pd.DataFrame, design: Design, style: Style, truths: dict[Any, str], limits: str
) -> Grid:
    """From `variance_components`. `truths` names each class's members."""
    panels = []
    for (equation, factor, groups), own in table.groupby(
        ["equation", "factor", "groups"], sort=False
    ):
        rows = [Row(_label(row, truths), _cells(row, style)) for row in own.itertuples()]
        name = style.grouping(str(factor))
        panels.append(Panel(f"{style.name(str(equation))}: {groups:,} levels of {name}", rows))
    scale = (
        "log odds" if all(c.family.log_odds for c in design.codings.values()) else "its equation"
    )
    method, columns = method_note(table), [Column("Estimate"), Column(limits)]
    notes = [f"An SD is on the scale of {scale}.", method]
    return Grid("Random intercepts", columns, panels, notes, methods=[("", method)])


def _label(row: Any, truths: dict[Any, str]) -> str:
    if row.measure != "sd":
        return "Correlation"
    return "SD" if pd.isna(row.latent) else f"SD, {truths[row.latent]}"


def _cells(row: Any, style: Style) -> list[Cell]:
    places = style.places(row.std_error if not math.isnan(row.std_error) else 1)
    estimate, low, high = (number(v, places) for v in (row.estimate, row.conf_low, row.conf_high))
    return [Cell(estimate or "n/a", note=AT_BOUNDARY * row.boundary), Cell(interval(low, high))]


def spread_notes(design: Design, status: Array, theta: Array) -> Iterator[Note]:
    texts, values = [], design.coefficients.values(theta)
    for own in design.layout.effects:
        flagged, factor = status[own.spreads] == "boundary", design.names.factor(own)
        labels, is_sd = design.terms.index[own.spreads], design.coefficients.positive[own.spreads]
        if (zero := flagged & is_sd & (theta[own.spreads] < 0)).any():
            texts.append(
                f"{listed(labels[zero], quote=False)}: estimated as 0, a boundary. The levels of "
                f"{factor} differ no more than chance would make them."
            )
        elif flagged[-1] and not is_sd[-1]:
            value = np.round(values[own.spreads][-1], 2)
            advice = f" A simpler model has shared=['(1|{factor})']." * bool(value == 1)
            texts.append(f"{labels[-1]}: estimated as {value:g}, a boundary.{advice}")
        if (endless := flagged & is_sd & ~zero).any():
            texts.append(
                f"{listed(labels[endless], quote=False)}: no finite estimate, since each level of "
                f'{factor} is fitted as always giving one answer. Fit with prior="weak".'
            )
    yield from first_warned(texts, BoundaryWarning)


def level_notes(design: Design) -> Iterator[Note]:
    if not design.layout.effects:
        return
    counts = {
        design.names.factor(own): design.layout.node(own.stage).groupings[own.number].levels
        for own in design.layout.effects
    }
    yield Note(
        f"Rates are for the levels of {listed(counts, quote=False)} in the data, and their "
        "intervals allow for those being a sample. Each level's are shrunken towards the others'."
    )
    if few := [factor for factor, count in counts.items() if count < _FEW_LEVELS]:
        yield Note(
            f"With under {_FEW_LEVELS} levels of {listed(few, quote=False)}, the intervals rest "
            "largely on the prior of the SD. An ordinary factor would assume less."
        )
