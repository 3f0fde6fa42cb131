"""Coefficients as cells, and the summary's table for each equation."""

from __future__ import annotations

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from multistage._presentation.account import Account
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined
from multistage._presentation.options import Style, interval, number
from multistage._presentation.wording import (
    Parents,
    block_title,
    event_notes,
    interval_name,
    parents_of,
)

_WITHOUT_ESTIMATE = {
    "boundary": Cell(
        "boundary",
        note="No finite estimate: the fit is best where a probability reaches 0 or 1.",
    ),
    "unidentified": Cell(
        "unidentified", note="No estimate: other values would fit the data equally well."
    ),
    "unobserved": Cell(
        "no data", note="No estimate: this pattern of earlier stages never occurs in the data."
    ),
}
_NUMBERS = (
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "statistic",
    "p_value",
    "prob_positive",
)
BASELINE_ODDS = "An intercept is shown as odds, not as a ratio."


class Block(NamedTuple):
    equation: str
    latent: int | None
    given: Parents


class Coefficient(NamedTuple):
    block: Block
    pattern: int  # orders the blocks that have the same parents
    term: str
    status: str
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    statistic: float
    p_value: float
    prob_positive: float


class Printed(NamedTuple):
    """A coefficient in digits. The standard error is always that of the log odds."""

    estimate: Cell
    std_error: str = ""
    interval: str = ""


def read_coefficients(estimates: Account, alpha: float) -> list[Coefficient]:
    """Every coefficient; those without an estimate keep no number that could be printed."""
    tidy, status = estimates.tidy(alpha=alpha), estimates.findings.status.tolist()
    numbers = tidy.reindex(columns=_NUMBERS).to_numpy(dtype=float, copy=True)
    numbers[[bool(reason) for reason in status]] = np.nan
    names = zip(*(tidy[c].tolist() for c in ("equation", "latent", "given", "term")), strict=True)
    design, coefficients = estimates.design, []
    patterns = {given: place for place, given in enumerate(design.names.conditions)}
    for (name, latent, given, term), why, row in zip(names, status, numbers.tolist(), strict=True):
        block = Block(name, None if pd.isna(latent) else int(latent), parents_of(design, given))
        coefficients.append(Coefficient(block, patterns[given], term, why, *row))
    return coefficients


def printed(one: Coefficient, style: Style, odds_ratios: bool) -> Printed:
    if one.status:
        return Printed(_WITHOUT_ESTIMATE[one.status])
    places = style.places(abs(one.estimate) if math.isnan(one.std_error) else one.std_error)
    values = [one.estimate, one.conf_low, one.conf_high]
    if odds_ratios:
        estimate, low, high = (_odds(value, places) for value in values)
    else:
        estimate, low, high = (number(value, places) for value in values)
    return Printed(Cell(estimate), number(one.std_error, places), interval(low, high))


def _odds(log_odds: float, places: int) -> str:
    odds = math.inf if log_odds > 700 else math.exp(log_odds)
    return f"{odds:.1e}" if 0 < odds < 10.0**-places else number(odds, places)


def equation_grids(estimates: Account, style: Style, odds_ratios: bool) -> list[Grid]:
    """A table for each equation, with a panel for each of its blocks."""
    coefficients = read_coefficients(estimates, style.alpha)
    draws = estimates.replicates
    cells = [_cells(one, style, odds_ratios, draws) for one in coefficients]
    columns = _columns(estimates, style, odds_ratios)
    # A posterior has no tests, and coefficients that were given have no uncertainty at all.
    used = [i for i in range(len(columns)) if i == 0 or any(own[i].text for own in cells)]
    latent, grids = estimates.design.chain.name, []
    pairs = zip(coefficients, cells, strict=True)
    for equation, own in groupby(pairs, lambda pair: pair[0].block.equation):
        panels = [
            Panel(
                block_title(style, latent, block.latent, block.given),
                [Row(style.term(one.term), [line[i] for i in used]) for one, line in members],
            )
            for block, members in groupby(own, lambda pair: pair[0].block)
        ]
        notes = [*event_notes(estimates, style, [equation]), *[BASELINE_ODDS] * odds_ratios]
        caption = _caption(style, equation, latent, odds_ratios)
        grids.append(Grid(caption, [columns[i] for i in used], panels, notes))
    return grids


def _caption(style: Style, equation: str, latent: str, odds_ratios: bool) -> str:
    name, scale = style.name(equation), "odds ratios for" if odds_ratios else "log odds of"
    return joined(
        f"{'True outcome' if equation == latent else 'Stage'} {name}", f"{scale} {name}=1"
    )


def _columns(estimates: Account, style: Style, odds_ratios: bool) -> list[Column]:
    bayesian = interval_name(estimates) == "credible"
    return [
        Column("Odds ratio" if odds_ratios else "Estimate"),
        Column("SD" if bayesian else "SE"),
        Column(f"{style.level} {'CrI' if bayesian else 'CI'}"),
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
        Cell(style.probability(one.prob_positive)),
    ]
