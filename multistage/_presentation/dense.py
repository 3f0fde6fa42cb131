"""A summary's text in few lines: the same entries, rearranged to leave no empty space."""

from collections.abc import Sequence
from dataclasses import replace

from multistage._presentation.formats import text
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined

_GAP = 2


def write(grids: Sequence[Grid], width: int) -> str:
    explained: set[tuple[str, str]] = set()
    tables = []
    for grid in grids:
        glossed = {(title, row.label) for title, rows in grid.panels for row in rows if row.gloss}
        tight = _two_abreast(grid, width) if grid.prose else grid
        # Beside its estimate, an interval needs a spanning heading to say whose it is.
        if glossed and glossed <= explained and all(column.group for column in grid.columns):
            tight = _one_line_rows(grid)
        explained |= glossed
        tables.append(text.write(_without_lone_titles(tight), width, least=width, dense=True))
    return "\n\n".join(tables)


def _two_abreast(grid: Grid, width: int) -> Grid:
    """Set short facts side by side, after the last that is too long. Numbered notes never are."""
    stub = max(len(row.label) for row in grid.rows)
    room = (width - 2 * stub - 3 * _GAP) // 2
    short = [
        row.label[0].isalpha() and row.cells[0].text.isascii() and len(row.cells[0].text) <= room
        for row in grid.rows
    ]
    start = max((i + 1 for i, fits in enumerate(short) if not fits), default=0)
    facts = grid.rows[start:]
    half = -(-len(facts) // 2)
    for index, right in enumerate(facts[half:]):
        label, (left,), _ = facts[index]
        beside = f"{right.label:{stub + _GAP}}{right.cells[0].text}"
        facts[index] = Row(label, [Cell(f"{left.text:{room + _GAP}}{beside}")])
    return replace(grid, panels=[Panel("", [*grid.rows[:start], *facts[:half]])])


def _one_line_rows(grid: Grid) -> Grid:
    """Where an earlier table has explained the rows, each interval goes beside its estimate."""
    columns = []
    for column in grid.columns:
        columns.append(column._replace(below="", centred=False))
        columns += [Column(column.below, column.group, joined=True)] * bool(column.below)

    def flat(row: Row) -> Row:
        cells = []
        for cell, column in zip(row.cells, grid.columns, strict=True):
            cells += [cell._replace(below=""), Cell(cell.below)] if column.below else [cell]
        return Row(row.label, cells)

    panels = [Panel(title, [flat(row) for row in rows]) for title, rows in grid.panels]
    return replace(grid, columns=columns, panels=panels)


def _without_lone_titles(grid: Grid) -> Grid:
    """A panel of one row carries its title in that row's label."""
    panels = [
        Panel("", [rows[0]._replace(label=joined(title, rows[0].label))])
        if len(rows) == 1
        else Panel(title, rows)
        for title, rows in grid.panels
    ]
    return replace(grid, panels=panels)
