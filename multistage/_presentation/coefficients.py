"""Coefficients as cells, and the summary's table for each equation."""

from __future__ import annotations

import math
from collections.abc import Collection
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.families.base import Family
from multistage._engine.families.numeric import Numeric
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined
from multistage._presentation.intercepts import AT_BOUNDARY
from multistage._presentation.options import Style, interval, number
from multistage._presentation.outcomes import conventions, equation_effect, family_of, has_cutpoints
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.wording import (
    Parents,
    capitalised,
    class_members,
    error_heading,
    event_notes,
    interval_heading,
    parents_of,
)

_WITHOUT_ESTIMATE = {
    "unidentified": Cell(
        "unidentified", note="No estimate: other values would fit the data equally well."
    ),
    "unobserved": Cell(
        "no data", note="No estimate: this pattern of earlier stages never occurs in the data."
    ),
}
_MOST_ROWS = 24  # of a brief table that lists one class under the other
_ESTIMATE, _ERROR, _STATISTIC = 0, 1, 3  # places in `_columns`
_NUMBERS = (
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "statistic",
    "p_value",
    "prob_positive",
)
_SHARED, _SPREADS = "shared", "random intercepts"
BASELINE_ODDS = "An intercept is shown as odds, not as a ratio."


class PrintedBlock(NamedTuple):
    equation: str
    latent: int | None
    given: Parents
    levels: tuple[Any, ...] = ()  # a level and the baseline, where each has an equation
    yes_no: bool = True
    classes: tuple[Any, ...] = (0, 1)  # their names, where `latent` or `levels` is one
    common: str = ""  # its title, if it belongs to all the equation's blocks

    @property
    def is_of_classes(self) -> bool:
        """Whether it sets one of more than two classes against the first."""
        return self.latent is None and len(self.classes) > 2

    @property
    def is_random(self) -> bool:
        """Whether it holds the SDs or correlations of random intercepts."""
        return self.common == _SPREADS

    @property
    def place(self) -> int:
        """In an equation, shared terms follow the classes' blocks, and random intercepts end it."""
        return ["", _SHARED, _SPREADS].index(self.common)


class Coefficient(NamedTuple):
    block: PrintedBlock
    pattern: int  # orders the blocks that have the same parents
    term: str
    family: Family
    extra: bool  # a cutpoint or an SD
    status: str
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    statistic: float
    p_value: float
    prob_positive: float

    @property
    def has_odds(self) -> bool:
        """Whether its exponential is an odds ratio, or the odds at the baseline."""
        return self.family.log_odds and not self.extra


class Printed(NamedTuple):
    """A coefficient in digits. The standard error is never exponentiated."""

    estimate: Cell
    std_error: str = ""
    interval: str = ""


def read_coefficients(estimates: ReportInputs, alpha: float) -> list[Coefficient]:
    """Every coefficient; those without an estimate keep no number that could be printed."""
    tidy, status = estimates.tidy(alpha=alpha), estimates.findings.status.tolist()
    numbers = tidy.reindex(columns=_NUMBERS).to_numpy(dtype=float, copy=True)
    numbers[[bool(reason) for reason in status]] = np.nan
    design, classes, coefficients = estimates.design, estimates.design.chain.class_names, []
    numbers[design.coefficients.positive, _NUMBERS.index("statistic") :] = np.nan  # 0 is no null
    patterns = {given: place for place, given in enumerate(design.names.conditions)}
    extras = {name: own.family.extra_names(own.levels) for name, own in design.codings.items()}
    names = design.terms[["equation", "latent", "given", "level", "term"]].to_numpy()
    common = np.select([design.layout.spreads, ~design.layout.in_blocks], [_SPREADS, _SHARED], "")
    for (name, latent, given, level, term), why, row, title in zip(
        names, status, numbers.tolist(), common.tolist(), strict=True
    ):
        family, truth = family_of(design, name), None if pd.isna(latent) else classes.index(latent)
        every = design.codings[name].levels if name in design.codings else classes
        levels = () if level is None else (level, every[0])
        block = PrintedBlock(
            name, truth, parents_of(design, given), levels, family.yes_no, common=title
        )
        if truth is not None or (levels and name == design.chain.name):
            block = block._replace(classes=classes)
        extra = term in extras.get(name, ()) or title == _SPREADS
        coefficients.append(Coefficient(block, patterns[given], term, family, extra, why, *row))
    return coefficients


def block_title(style: Style, latent: str, block: PrintedBlock) -> str:
    truths = class_members(style, latent, block.classes)
    truth = "" if block.latent is None else truths[block.latent]
    if truth and block.yes_no and len(block.classes) == 2 and not block.common:
        truth = f"{'True' if block.latent else 'False'} positives ({truth})"
    given = f"given {style.given(block.given)}" if block.given else ""
    noun = "class" if block.is_of_classes else "level"
    levels = (
        "{} {} against {}".format(noun, *map(style.value, block.levels)) if block.levels else ""
    )
    return capitalised(joined(block.common, truth, given, levels, by=", "))


def _at_boundary(family: Family) -> str:
    if family.yes_no:
        return "No finite estimate: the fit is best where a probability reaches 0 or 1."
    if isinstance(family, Numeric):
        return f"No estimate: the fit is best at a limit, as where {family.at_boundary}."
    empty = "the fit is best where a level's probability reaches 0"
    if has_cutpoints(family):
        return f"No estimate: {empty}, so that cutpoints meet or a coefficient is infinite."
    return f"No finite estimate: {empty}."


def printed(one: Coefficient, style: Style, odds_ratios: bool) -> Printed:
    if one.status == "boundary":
        why = AT_BOUNDARY if one.block.is_random else _at_boundary(one.family)
        return Printed(Cell("boundary", note=why))
    if one.status:
        return Printed(_WITHOUT_ESTIMATE[one.status])
    places = style.places(abs(one.estimate) if math.isnan(one.std_error) else one.std_error)
    values = [one.estimate, one.conf_low, one.conf_high]
    if odds_ratios and one.has_odds:
        estimate, low, high = (_odds(value, places) for value in values)
    else:
        estimate, low, high = (number(value, places) for value in values)
    return Printed(Cell(estimate), number(one.std_error, places), interval(low, high))


def _odds(log_odds: float, places: int) -> str:
    odds = math.inf if log_odds > 700 else math.exp(log_odds)
    return f"{odds:.1e}" if 0 < odds < 10.0**-places else number(odds, places)


def equation_grids(
    estimates: ReportInputs, style: Style, odds_ratios: bool, brief: bool, left_out: Collection[str]
) -> list[Grid]:
    """A table for each equation, with a panel for each of its blocks."""
    coefficients, design = read_coefficients(estimates, style.alpha), estimates.design
    grids, fixed = [], [one for one in coefficients if not one.block.is_random]
    for equation, members in groupby(fixed, lambda one: one.block.equation):
        if equation in left_out:
            continue
        own, family, name = list(members), family_of(design, equation), style.name(equation)
        ratios = odds_ratios and any(one.has_odds for one in own)
        abreast = brief and len(own) > _MOST_ROWS and _has_many_levels(design, own)
        abreast &= not own[-1].block.common
        columns, panels = _body(estimates, style, own, ratios, abreast)
        notes = [
            *event_notes(estimates, style, [equation]),
            *conventions(family, name, ratios),
            *[BASELINE_ODDS] * (ratios and not has_cutpoints(family)),
        ]
        role = "True outcome" if equation == design.chain.name else "Stage"
        words = equation_effect(design, equation, style, ratios)
        grids.append(Grid(f"{role} {name}: {words}", columns, panels, notes))
    return grids


def _has_many_levels(design: Design, own: list[Coefficient]) -> bool:
    """Whether a stage, or a parent that splits it into blocks, is more than binary."""
    block = own[0].block
    names = [block.equation, *dict(block.given)]
    return block.latent is not None and not all(family_of(design, name).yes_no for name in names)


def _body(
    estimates: ReportInputs, style: Style, own: list[Coefficient], ratios: bool, abreast: bool
) -> tuple[list[Column], list[Panel]]:
    """If `abreast`, each class has its columns, and otherwise its panels."""
    cells = [_cells(one, style, ratios, estimates.replicates) for one in own]
    headings, latent = _columns(estimates, style, ratios), estimates.design.chain.name
    # A posterior has no tests, and coefficients that were given have no uncertainty at all.
    used = [i for i in range(len(headings)) if i == _ESTIMATE or any(row[i].text for row in cells)]
    if abreast:
        used = [i for i in used if i not in (_ERROR, _STATISTIC)]
    spans: dict[str, None] = {}
    rows: dict[PrintedBlock, dict[tuple[str, str], list[Cell]]] = {}
    for one, row in zip(own, cells, strict=True):
        # With no class of its own, a block that kept their names would be the latent equation's.
        block = one.block._replace(latent=None, classes=()) if abreast else one.block
        spans[block_title(style, latent, one.block._replace(given=(), levels=())) * abreast] = None
        label = style.term(one.term) + " (log odds)" * (ratios and one.extra)
        rows.setdefault(block, {}).setdefault((one.term, label), []).extend(row[i] for i in used)
    columns = [
        headings[i]._replace(group=span, joined=abreast and i != _ESTIMATE)
        for span in spans
        for i in used
    ]
    panels = [
        Panel(block_title(style, latent, block), [Row(key[1], row) for key, row in terms.items()])
        for block, terms in rows.items()
    ]
    return columns, panels


def _columns(estimates: ReportInputs, style: Style, odds_ratios: bool) -> list[Column]:
    return [
        Column("Odds ratio" if odds_ratios else "Estimate"),
        Column(error_heading(estimates)),
        Column(interval_heading(estimates, style)),
        Column("t" if estimates.df else "z"),
        Column("p"),
        Column("P(>1)" if odds_ratios else "P(>0)"),
    ]


def _cells(one: Coefficient, style: Style, odds_ratios: bool, draws: int) -> list[Cell]:
    digits = printed(one, style, odds_ratios)
    return [
        digits.estimate,
        Cell("" if odds_ratios else digits.std_error),
        Cell(digits.interval),
        Cell(number(one.statistic, 2)),
        Cell(style.p_value(one.p_value, draws)),
        Cell("" if odds_ratios and one.extra else style.probability(one.prob_positive)),
    ]
