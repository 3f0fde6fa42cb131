"""A summary's text in few lines: the same entries, rearranged to leave no empty space."""

from collections.abc import Sequence
from dataclasses import replace

from multistage._presentation.formats import text
from multistage._presentation.grid import Cell, Grid, Panel, Row, intervals_beside, joined

_GAP = 2


def write(grids: Sequence[Grid], width: int) -> str:
    explained: set[tuple[str, str]] = set()
    tables = []
    for grid in grids:
        glossed = {(title, row.label) for title, rows in grid.panels for row in rows if row.gloss}
        tight = _two_abreast(grid, width) if grid.prose else grid
        # Rows that an earlier table has explained take one line, if a spanning heading can say
        # whose each interval is.
        if glossed and glossed <= explained and all(column.group for column in grid.columns):
            tight = intervals_beside(grid)
        explained |= glossed
        tight = _without_lone_titles(tight, width)
        tables.append(text.write(tight, width, least=width, dense=True))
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


def _without_lone_titles(grid: Grid, width: int) -> Grid:
    """A panel of one row carries its title in that row's label, unless one would then wrap."""
    panels = [
        Panel("", [rows[0]._replace(label=joined(title, rows[0].label))])
        if len(rows) == 1
        else Panel(title, rows)
        for title, rows in grid.panels
    ]
    folded = replace(grid, panels=panels)
    labels = [
        new.rows[0].label
        for old, new in zip(grid.panels, panels, strict=True)
        if old.title != new.title
    ]
    return folded if not labels or text.has_room(folded, width, labels) else grid
