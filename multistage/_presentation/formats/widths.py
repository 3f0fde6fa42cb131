"""Split a table that has too many columns for a line, which neither tabulate nor LaTeX does."""

from collections.abc import Callable
from typing import NamedTuple

from multistage._presentation.grid import Grid

# Shares of the page's width.
_WIDEST_HEADING = 0.2
_NARROWEST_STUB = 0.26
_ROOMY_STUB = 0.42


class Page(NamedTuple):
    width: float
    gap: float
    measure: Callable[[str], float]


class Piece(NamedTuple):
    """Columns that fit on the page beside the row labels (the stub), and their widths."""

    stub: float
    widths: dict[int, float]


def split(grid: Grid, page: Page, stub: float, bodies: list[float]) -> list[Piece]:
    """Share out the page, given the widths that the stub and each column's cells would like."""
    if grid.prose:
        stub = min(stub, page.width / 3)
        return [Piece(stub, {0: page.width - stub - page.gap})]
    widths = _with_headings(grid, page, bodies)
    needs = [width + page.gap for width in widths]
    fits = sum(needs) + min(stub, page.width * _NARROWEST_STUB) <= page.width
    room = page.width if fits else page.width - min(stub, page.width * _ROOMY_STUB)
    return [
        Piece(min(stub, page.width - sum(needs[i] for i in run)), {i: widths[i] for i in run})
        for run in _pack(grid, needs, room)
    ]


def _with_headings(grid: Grid, page: Page, bodies: list[float]) -> list[float]:
    def wanted(heading: str) -> float:
        return min(page.measure(heading), page.width * _WIDEST_HEADING)

    widths = [max(body, wanted(c.heading)) for body, c in zip(bodies, grid.columns, strict=True)]
    for group, run in grid.spans(range(len(widths))):
        spanned = sum(widths[i] + page.gap for i in run) - page.gap
        widths[run[0]] += max(0, wanted(group) - spanned)
    return widths


def _pack(grid: Grid, needs: list[float], room: float) -> list[list[int]]:
    runs: list[list[int]] = [[]]
    for first in range(len(needs)):
        last = first + 1
        while last < len(needs) and grid.columns[last].joined and not grid.columns[first].joined:
            last += 1
        if runs[-1] and sum(needs[i] for i in runs[-1]) + sum(needs[first:last]) > room:
            runs.append([])
        runs[-1].append(first)
    return runs
