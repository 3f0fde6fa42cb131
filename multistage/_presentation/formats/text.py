"""Plain text, with wcwidth to measure and wrap it.

Tabulate cannot span a heading or a title over columns, nor line up digits before stars and marks.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import zip_longest

from multistage._presentation.formats.widths import Page, Piece, split
from multistage._presentation.grid import Cell, Grid, Row, visible

_GAP = 2
_INDENT = 2
_SHORTEST_RULE = 4


def write(grid: Grid, width: int, least: int, *, dense: bool = False) -> str:
    """Write the table, at most `width` and at least `least` characters wide.

    If `dense`, it has one rule, no empty line, and its general notes in one paragraph.
    """
    entries, indent, pieces = _layout(grid, width)
    full = max(least, *(_used(piece) for piece in pieces))
    if dense and 0 < _width(grid.caption) < full - _SHORTEST_RULE:
        lines = [_pad(f"{visible(grid.caption)} ", full, "=<")]
    else:
        lines = [*_wrap(grid.caption, full), "=" * full] if grid.caption else ["=" * full]
    for number, piece in enumerate(pieces):
        lines += ["-" * full, ""] if number else []
        lines += _Writer(grid, piece, entries, indent, full, dense).lines()
    if not dense:
        lines.append("-" * full)
    elif grid.notes:
        grid = replace(grid, notes=[" ".join(grid.notes)])
    for mark, note in grid.footer:
        lines += _wrap(note, full, start=mark and f"^{mark} ")
    return "\n".join(line.rstrip() for line in lines if line.strip() or not dense)


def has_room(grid: Grid, width: int, labels: Iterable[str]) -> bool:
    """Whether these rows' labels, unindented, each take one line."""
    room = min(piece.stub for piece in _layout(grid, width)[2])
    return all(_width(label) <= room for label in labels)


def _layout(grid: Grid, width: int) -> tuple[list[list[list[str]]], int, list[Piece]]:
    """Each column's entries, the indent of a panel's rows, and the columns that share a line."""
    entries = [_entries(grid, index) for index in range(len(grid.columns))]
    bodies = [
        max((_width(line) for cell in column for line in cell), default=0) for column in entries
    ]
    indent = _INDENT if any(panel.title for panel in grid.panels) else 0
    stub = max((max(_width(r.label), _INDENT + _width(r.gloss)) for r in grid.rows), default=0)
    pieces = split(grid, Page(width, _GAP, _width), indent + stub, [float(b) for b in bodies])
    return entries, indent, pieces


@dataclass
class _Writer:
    grid: Grid
    piece: Piece
    entries: list[list[list[str]]]
    indent: int
    full: int
    dense: bool

    def __post_init__(self) -> None:
        self.stub = int(self.piece.stub)
        self.widths = {index: int(width) for index, width in self.piece.widths.items()}
        self.gap = _GAP
        if not self.grid.prose:
            spare = self.full - _used(self.piece)
            extra = min(spare // len(self.widths), 8)
            self.gap += extra
            self.stub += spare - extra * len(self.widths)

    def lines(self) -> list[str]:
        rule = self._rule(self.full)
        lines = [] if self.grid.prose else [*self._spanners(), *self._headings(), *rule]
        entries = iter(zip(*(self.entries[index] for index in self.widths), strict=True))
        for number, panel in enumerate(self.grid.panels):
            if number:
                lines += [""] if panel.title else rule
            if panel.title:
                lines += _wrap(panel.title, self.full)
            for row in panel.rows:
                lines += self._row(row, next(entries), self.indent if panel.title else 0)
        return lines

    def _rule(self, width: int) -> list[str]:
        return [] if self.dense else ["-" * width]

    def _spanners(self) -> list[str]:
        spans = [
            (group, sum(self.widths[i] + self.gap for i in run) - self.gap)
            for group, run in self.grid.spans(self.widths)
        ]
        if not any(group for group, _ in spans):
            return []
        stacks = [[*_wrap(group, w), *self._rule(w)] if group else [] for group, w in spans]
        return [
            self._line("", [_pad(text, w, "^") for text, (_, w) in zip(line, spans, strict=True)])
            for line in _from_bottom(stacks)
        ]

    def _headings(self) -> list[str]:
        stacks = [_wrap(self.grid.columns[i].heading, w) for i, w in self.widths.items()]
        return [self._line("", self._aligned(line)) for line in _from_bottom(stacks)]

    def _row(self, row: Row, cells: tuple[list[str], ...], indent: int) -> list[str]:
        labels = _wrap(row.label, self.stub, start=" " * indent)
        if row.gloss:
            labels += _wrap(row.gloss, self.stub, start=" " * (indent + _INDENT))
        if self.grid.prose:
            cells = (_wrap(row.cells[0].text, self.widths[0]),)
        stacked = zip_longest(labels, *cells, fillvalue="")
        return [self._line(line[0], self._aligned(line[1:])) for line in stacked]

    def _aligned(self, texts: tuple[str, ...]) -> list[str]:
        if self.grid.prose:
            return list(texts)
        return [
            _pad(text, width, "^" if self.grid.columns[index].centred else ">")
            for text, (index, width) in zip(texts, self.widths.items(), strict=True)
        ]

    def _line(self, label: str, cells: list[str]) -> str:
        return (" " * self.gap).join([_pad(label, self.stub, "<"), *cells])


def _entries(grid: Grid, index: int) -> list[list[str]]:
    """Each cell's lines, padded so that the digits line up whatever follows them."""
    cells = [_parts(grid, row.cells[index]) for row in grid.rows]
    if grid.columns[index].centred:
        return [[" " * len(after) + text + after for text, after in cell] for cell in cells]
    hang = max((len(after) for cell in cells for _, after in cell), default=0)
    return [[text + after.ljust(hang) for text, after in cell] for cell in cells]


def _parts(grid: Grid, cell: Cell) -> list[tuple[str, str]]:
    first = (cell.text, cell.stars + (f"^{grid.mark(cell)}" if cell.note else ""))
    if cell.below.endswith(")"):
        return [first, (cell.below[:-1], ")")]
    return [first, (cell.below, "")] if cell.below else [first]


def _used(piece: Piece) -> int:
    return int(piece.stub) + sum(int(width) + _GAP for width in piece.widths.values())


def _from_bottom(stacks: list[list[str]]) -> list[tuple[str, ...]]:
    return list(zip_longest(*(stack[::-1] for stack in stacks), fillvalue=""))[::-1]


def _wrap(text: str, width: int, start: str = "") -> list[str]:
    from wcwidth import wrap

    text, room = visible(text), width - len(start)
    first, *rest = (
        [text] if _width(text) <= room else wrap(text, room, break_on_hyphens=False) or [""]
    )
    return [start + first, *(" " * len(start) + line for line in rest)]


def _pad(text: str, width: int, align: str) -> str:
    return format(text, f"{align}{max(1, width + len(text) - _width(text))}")


def _width(text: str) -> int:
    """The columns that the text takes in a terminal."""
    from wcwidth import wcswidth

    return wcswidth(visible(text))
