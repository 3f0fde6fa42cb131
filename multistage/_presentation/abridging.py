"""A summary's tables without the rows that grow with the number of raters. Each says so."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from multistage._design.design import Design
from multistage._design.raters import FEW, level_terms, many_levels
from multistage._messages import counted, listed
from multistage._presentation.grid import Cell, Grid, Panel, Row
from multistage._presentation.options import Style

_MOST = 3  # rows of one kind
_LEVELS = (
    "summary(detail=True) and tidy() list these. With a reference level, the intercept is that "
    "level's."
)
_STAGE = re.compile(r"Stage \d+")
_QUOTED = re.compile(r"'[^']*'")


def without_levels(grids: Sequence[Grid], design: Design, style: Style) -> list[Grid]:
    """In the tables of coefficients, one row stands for all those of a factor with many levels."""
    factors = {
        style.term(term): style.name(factor)
        for equation in design.equations
        for factor in many_levels(design, equation)
        for term in level_terms(design, equation, factor)
    }

    def shortened(rows: Sequence[Row], width: int) -> list[Row]:
        counts = Counter(factors[row.label] for row in rows if row.label in factors)
        cells = [Cell("left out", note=_LEVELS), *[Cell()] * (width - 1)]
        return [row for row in rows if row.label not in factors] + [
            Row(f"{factor}: {counted(count, 'term')}", cells) for factor, count in counts.items()
        ]

    return [
        replace(grid, panels=[Panel(t, shortened(r, len(grid.columns))) for t, r in grid.panels])
        for grid in grids
    ]


def short_header(grid: Grid, design: Design) -> Grid:
    """Neighbouring stages that differ only in their names share a line."""
    names, rows = design.chain.stage_names, []
    first = next(i for i, row in enumerate(grid.rows) if _STAGE.fullmatch(row.label))
    rights = [
        row.cells[0].text.partition("~")[2].replace(f"positive: {name}", "positive: value")
        for name, row in zip(names, grid.rows[first:], strict=False)
    ]
    runs = [list(run) for _, run in groupby(range(len(names)), rights.__getitem__)]
    for run in runs[:_MOST]:
        text = f"{listed((names[s] for s in run), _MOST, quote=False)} ~{rights[run[0]]}"
        rows.append(Row(_stages(run[0], run[-1]), [Cell(text)]))
    if len(runs) > _MOST:
        text = "left out; summary(detail=True) lists them"
        rows.append(Row(_stages(runs[_MOST][0], len(names) - 1), [Cell(text)]))
    for row in grid.rows[first + len(names) :]:
        if row.label == "Dropped" and len(reasons := row.cells[0].text.split("; ")) > _MOST:
            text = f"{'; '.join(reasons[:_MOST])}; and {len(reasons) - _MOST:,} more reasons"
            row = Row(row.label, [Cell(text)])
        rows.append(row)
    return replace(grid, panels=[Panel("", [*grid.rows[:first], *rows])])


def _stages(first: int, last: int) -> str:
    return f"Stage {first + 1}" if first == last else f"Stages {first + 1}-{last + 1}"


def short_relabeling(grid: Grid) -> Grid:
    """The first few of the stages that decide."""
    rows = ([row for row in grid.rows if row.cells[-1].text != "no"] or grid.rows)[:_MOST]
    note = "fit.relabeling.table has every stage."
    return replace(grid, panels=[Panel("", rows)], notes=[*grid.notes, note])


def short_notes(notes: Sequence[str], design: Design) -> list[str]:
    """Of the notes that differ only in their stages, values and figures, one stands for many."""
    stages, alike = set(design.chain.stage_names), dict[frozenset[str], list[str]]()
    for note in dict.fromkeys(notes):
        words = re.findall(r"\w+", _QUOTED.sub("", note))
        key = frozenset(w.removesuffix("s") for w in words if w.isalpha() and w not in stages)
        alike.setdefault(key, []).append(note)
    kept = []
    for first, *rest in alike.values():
        more = f"{first} There are {len(rest):,} more like this; summary(detail=True) has them."
        kept += [first, *rest] if len(rest) < FEW else [more]
    return kept
