"""Notes that several frames or tables share, each said once."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from multistage._presentation.grid import Grid, joined


def method_notes(methods: Iterable[tuple[str, str]]) -> list[str]:
    """From each part's note on its intervals: one note if all agree, else who has which."""
    parts: dict[str, list[str]] = {}
    for part, note in dict.fromkeys(methods):
        parts.setdefault(note, []).append(part)
    if len(parts) == 1:
        return [note for note in parts if note]
    return [
        f"Intervals for {_enumerated(names)}: {note.removeprefix('Intervals: ')}"
        for note, names in parts.items()
        if note
    ]


def _enumerated(names: Sequence[str]) -> str:
    return joined(", ".join(names[:-1]), names[-1], by=" and ")


def each_note_once(grids: Sequence[Grid]) -> list[Grid]:
    """The tables as printed together: a note stands under the first that has it.

    A footnote keeps its letter throughout.
    """
    methods = method_notes(part for grid in grids for part in _methods(grid))
    said: set[str] = set()
    printed: list[Grid] = []
    for grid in grids:
        own = method_notes(grid.methods)
        notes = dict.fromkeys(
            n for note in grid.notes for n in (methods if note in own else [note])
        )
        earlier = list(printed[-1].marks) if printed else []
        printed.append(replace(grid, notes=[n for n in notes if n not in said], earlier=earlier))
        said.update(notes)
    return printed


def _methods(grid: Grid) -> list[tuple[str, str]]:
    """A table with one method goes by its caption alone."""
    mixed = len({note for _, note in grid.methods}) > 1
    return [
        (joined(part * mixed, f'"{grid.caption}"', by=" in "), note) for part, note in grid.methods
    ]
