"""The description of a table, from which every format is written.

All text is plain: each format does its own escaping.
"""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from string import ascii_lowercase
from typing import NamedTuple


class Cell(NamedTuple):
    """An entry. `below` is its standard error or interval; `note` becomes a lettered footnote."""

    text: str = ""
    below: str = ""
    stars: str = ""
    note: str = ""


ABSENT = Cell("-")


class Column(NamedTuple):
    heading: str
    group: str = ""  # a heading that spans neighbouring columns
    below: str = ""  # what the cells' second lines hold
    joined: bool = False  # stays beside the previous column when the table is split
    centred: bool = False


class Row(NamedTuple):
    label: str
    cells: Sequence[Cell]
    gloss: str = ""


class Panel(NamedTuple):
    title: str
    rows: Sequence[Row]


@dataclass(frozen=True)
class Grid:
    """A table of numbers or, if `prose`, one unheaded column of sentences."""

    caption: str
    columns: Sequence[Column]
    panels: Sequence[Panel]
    notes: Sequence[str] = ()
    label: str | None = None
    prose: bool = False
    methods: Sequence[tuple[str, str]] = ()  # each part, and the note on its intervals
    earlier: Sequence[str] = ()  # footnotes that stand under a table above this one

    @cached_property
    def rows(self) -> list[Row]:
        return [row for panel in self.panels for row in panel.rows]

    @cached_property
    def marks(self) -> dict[str, str]:
        """The letter of each footnote, in reading order."""
        notes = (cell.note for row in self.rows for cell in row.cells if cell.note)
        return dict(zip(dict.fromkeys([*self.earlier, *notes]), ascii_lowercase, strict=False))

    @property
    def footer(self) -> list[tuple[str, str]]:
        """Each note with its letter, which is empty for a note on the whole table."""
        general = [("", note) for note in self.notes]
        return general + [(mark, note) for note, mark in self.marks.items()][len(self.earlier) :]

    def mark(self, cell: Cell) -> str:
        return self.marks.get(cell.note, "")

    def spans(self, columns: Iterable[int]) -> list[tuple[str, list[int]]]:
        """The runs of these columns that share a spanning heading."""
        runs = groupby(columns, key=lambda index: self.columns[index].group)
        return [(group, list(run)) for group, run in runs]


def prose(caption: str, lines: Iterable[tuple[str, str]]) -> Grid:
    rows = [Row(label, [Cell(text)]) for label, text in lines]
    return Grid(caption, [Column("")], [Panel("", rows)], prose=True)


def intervals_beside(grid: Grid) -> Grid:
    """Give each second line a column of its own. The rows lose their glosses."""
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


def visible(text: str) -> str:
    """Spell out line breaks and other invisible characters, which would break a row."""
    if text.isprintable():
        return text
    return "".join(char if _shows(char) else ascii(char)[1:-1] for char in text)


def _shows(char: str) -> bool:
    """Python calls unprintable a no-break space, and the joiners in Persian or an emoji."""
    return char.isprintable() or unicodedata.category(char) == "Zs" or char in "\u200c\u200d"


def mid_sentence(text: str) -> str:
    """Without its opening capital, unless that belongs to an abbreviation such as AUC."""
    return text if text[:2].isupper() else text[:1].lower() + text[1:]


def joined(*parts: str, by: str = ": ") -> str:
    return by.join(part for part in parts if part)
