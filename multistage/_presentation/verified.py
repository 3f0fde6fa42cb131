"""Why rates from the verified labels may be biased, only bounded, or for only some rows."""

from typing import Any

import numpy as np
import pandas as pd

from multistage._design.coding import Coding
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._inference.verified.cells import VerificationCells
from multistage._inference.verified.positivity import RowKind
from multistage._messages import listed, shown

_MANY_LABELS = 10
_NAMED = 3  # kinds of row in one note


def has_verified_rates(design: Design) -> bool:
    """Whether `verified_rates` takes a model of this shape."""
    return design.layout.classes == 2 and design.subjects is None and not design.layout.effects


def bounds_note(
    design: Design, cells: VerificationCells, never: list[RowKind], unlucky: list[RowKind]
) -> str | None:
    """Name the rows without labels, the largest kind first."""
    if not never + unlucky:
        return None
    sentences = []
    if never:
        sentences.append(
            f"{unverified_rows(design, cells, never)}. A rate that depends on them has no "
            "estimate, and its interval allows them any labels."
        )
    if unlucky:
        sentences.append(
            f"{unverified_rows(design, cells, unlucky)}, which may be luck. Their own rates have "
            "no estimate, and wider rates predict their labels from the other rows."
        )
    return " ".join([*sentences, "Verify some of them to narrow the intervals."])


def unverified_rows(design: Design, cells: VerificationCells, kinds: list[RowKind]) -> str:
    members = np.unique(np.concatenate([cells.with_subjects(kind.members) for kind in kinds]))
    share = cells.weights[members].sum() / cells.weights.sum()
    named = [described_kind(design, cells, kind) for kind in kinds[:_NAMED]]
    more = f", nor in {len(kinds) - _NAMED:,} more kinds of row" if len(kinds) > _NAMED else ""
    none = "Almost no" if any(kind.labels for kind in kinds) else "No"
    where = ", nor where ".join(named)
    return f"{none} row is verified where {where}{more} ({100 * share:.3g}% of all)"


def one_class_note(design: Design) -> str | None:
    labels = np.unique(design.rows.known[design.rows.labelled])
    if len(labels) != 1 or design.verified < _MANY_LABELS:
        return None
    name = design.chain.class_names[labels[0]]
    return (
        f"All {design.verified:,} known labels are {name}. If only that class could be "
        "verified, as in a register of cases, the estimates are biased: known= assumes that "
        "being verified does not depend on the truth."
    )


def unseen_note(design: Design, cells: VerificationCells) -> str | None:
    partly = np.isnan(cells.outcomes).any(axis=1)
    if not partly.any():
        return None
    names = listed(np.array(design.chain.stage_names, object)[partly], quote=False)
    return (
        f"Some rows have no outcome of {names}. A stage's verified rates are for the rows where "
        "it was seen, while rates() is for all rows."
    )


def area_note(stages: list[str]) -> str | None:
    if not stages:
        return None
    return (
        f"An auc of {listed(dict.fromkeys(stages), quote=False)} has no estimate, and an interval "
        "from 0 to 1: some of its rows are never verified, or its labels lack a class. Verify rows "
        "at every score."
    )


def described_kind(design: Design, cells: VerificationCells, kind: RowKind) -> str:
    """As in "a=0 and x >= 1"."""
    stages, parts = design.chain.stage_names, []

    def value(name: str, cell: int) -> Any:
        if name not in (*stages, *design.frame):  # a summary of several outcomes
            summary = {each.name: each.codes for each in cells.ordered + cells.tallies}[name][cell]
            return summary if np.isfinite(summary) else np.nan
        if name not in stages:
            return design.frame[name].iloc[cells.examples[cell]]
        outcome, coding = cells.outcomes[stages.index(name), cell], design.codings[name]
        return coding.names[int(outcome)] if coding.levels and not np.isnan(outcome) else outcome

    for name in (name for name in kind.equal if name != kind.beyond or name not in stages):
        if name not in design.frame:
            parts.append("the rows are of one stratum")
        elif pd.isna(first := value(name, kind.members[0])):
            parts.append(f"{name} is missing")
        elif name in stages:
            outcomes = cells.outcomes[stages.index(name), kind.members]
            parts.append(_outcomes(name, design.codings[name], outcomes))
        else:
            parts.append(f"{name}={shown(first)}")
    if kind.beyond is not None:
        edge = value(kind.beyond, kind.edge)
        written = f"{edge:.4g}" if isinstance(edge, float | np.floating) else edge
        limit = f"{'>=' if kind.above else '<='} {written}"
        parts.append(f"{kind.beyond} {'is missing' if pd.isna(edge) else limit}")
    return " and ".join(parts)


def _outcomes(name: str, coding: Coding, outcomes: Array) -> str:
    """Levels as in the column `given`, or a measurement's side of its threshold."""
    if coding.family.discrete:
        levels = [coding.names[int(level)] for level in np.unique(outcomes)]
        return (
            f"{name}={shown(levels[0])}" if len(levels) == 1 else f"{name} is in [{listed(levels)}]"
        )
    if not coding.event:
        return f"{name} was measured"
    return f"{name} {'>=' if outcomes[0] >= coding.event[0] else '<'} {coding.event[0]:g}"
