"""Choosing the rows once, for all formulas, and counting those left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout
from multistage._engine.states import hidden_parents
from multistage._messages import counted, listed
from multistage._spec.chain import Chain
from multistage.errors import DataError

_MOST_CASES, _MOST_CASES_A_ROW = 2_000_000, 16
_MOST_WORK = 10**9  # terms times coefficients squared; a fit of that size takes about two minutes


class Selection:
    """The rows still in use. A row that is left out counts under the first reason it meets."""

    def __init__(self, counts: Array, missing: str) -> None:
        self.counts = np.nan_to_num(counts, nan=1.0)
        self.keep: Array = self.counts > 0
        self.dropped: dict[str, int] = {}
        self.missing = missing

    def drop(self, rows: Array, reason: str) -> None:
        rows = rows & self.keep
        if rows.any():
            self.dropped[reason] = self.dropped.get(reason, 0) + int(self.counts[rows].sum())
            self.keep &= ~rows

    def require(self, name: str, missing: Array, needed: Any = True) -> None:
        """Leave out the rows that lack `name`; with missing="keep", only where it is `needed`."""
        if self.missing == "raise" and (count := (missing & self.keep).sum()):
            raise DataError(
                f'{name!r} is missing in {counted(count, "row")}, and missing="raise". Fill in '
                'the values, or use missing="keep" or missing="drop".'
            )
        self.drop(missing & needed if self.missing == "keep" else missing, f"missing {name}")

    def positions(self) -> Array:
        if not self.keep.any():
            reasons = (f"{reason} ({counted(n, 'row')})" for reason, n in self.dropped.items())
            raise DataError(
                f"No rows can be used: {listed(reasons, quote=False) or 'every count is zero'}. "
                "Check those columns."
            )
        return np.flatnonzero(self.keep)


def without_orphans(parents: Sequence[tuple[int, ...]], outcomes: Array) -> Array:
    """Hide each outcome that has a missing parent, which a plain regression cannot sum over."""
    outcomes = outcomes.copy()
    for stage, own in enumerate(parents):
        outcomes[stage, np.isnan(outcomes[list(own)]).any(axis=0)] = np.nan
    return outcomes


def check_observed(chain: Chain, outcomes: Array) -> None:
    for stage, values in zip(chain.stages, outcomes, strict=True):
        if np.isnan(values).all():
            raise DataError(
                f"The stage {stage.name!r} is missing in every usable row. Remove it from the "
                "model."
            )
        if not stage._kind.discrete and np.nanmin(values) == np.nanmax(values):
            raise DataError(
                f"The stage {stage.name!r} is constant: it is {np.nanmin(values):g} in every "
                "usable row. Remove it from the model."
            )


def check_possible(chain: Chain, outcomes: Array, known: Array) -> None:
    """Refuse rows that perfect rates and verified labels rule out of both classes."""
    proofs: dict[int, list[tuple[str, Array]]] = {1: [], 0: []}
    for value in (1, 0) if chain.known else ():
        proofs[value].append((f"{chain.known!r} is {value}", known == value))
    for stage, values in zip(chain.stages, outcomes, strict=True):
        if stage.specificity == 1:
            proofs[1].append((f"{stage.name!r} is positive with specificity=1", values == 1))
        if stage.sensitivity == 1:
            proofs[0].append((f"{stage.name!r} is negative with sensitivity=1", values == 0))
    for one, surely_one in proofs[1]:
        for zero, surely_zero in proofs[0]:
            if count := (surely_one & surely_zero).sum():
                raise DataError(
                    f"In {counted(count, 'row')}, {one} but {zero}, which is impossible. "
                    "Correct those rows, or fix the rate below 1, or let it be estimated."
                )


def check_hidden_parents(
    chain: Chain, layout: Layout, outcomes: Array, coefficients: int = 0
) -> None:
    """The likelihood sums over every value of a row's missing parents.

    Fitting some `coefficients` costs the square of their number for each term of that sum.
    """
    holes = hidden_parents([node.parents for node in layout.nodes], outcomes)
    if not holes.any():
        return
    for stage, rows in zip(chain.stages, holes, strict=True):
        if rows.any() and chain.subject is not None:
            raise DataError(
                f"The stage {stage.name!r} is missing in {counted(rows.sum(), 'row')} where a "
                "stage that depends on it is observed, which subject= does not allow. "
                'Use missing="drop".'
            )
        if rows.any() and not stage._kind.discrete:
            raise DataError(
                f"The {stage.family} stage {stage.name!r} is missing in "
                f"{counted(rows.sum(), 'row')} where a stage that depends on it is observed, and "
                'it has too many values to sum over. Use missing="drop", remove it from '
                'depends_on, or cut it into levels with family="ordinal".'
            )
    hidden = holes.sum(axis=0)
    log_ways = np.log2([max(node.family.levels, 1) for node in layout.nodes]) @ holes
    affordable = min(_MOST_CASES, _MOST_WORK // max(coefficients, 1) ** 2)
    limit = max(affordable, _MOST_CASES_A_ROW * len(hidden))
    if np.exp2(np.minimum(log_ways, 100)).sum() > limit:
        raise DataError(
            f"Rows lack up to {hidden.max()} stages that later, observed stages depend on. Summing "
            f"over their values takes more than {limit:,} terms, which is the limit for this "
            "model. Name fewer stages in depends_on, leave out the rows with most gaps, or use "
            'missing="drop".'
        )
