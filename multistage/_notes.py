"""What a reader must know about a result, and whether it merits a warning."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from multistage._messages import warn
from multistage.errors import MultistageWarning

_MOST_WARNED = 2  # findings of one kind, so that a warning is short however many stages there are


class Gravity(IntEnum):
    """What a finding means for the rates, from the mildest."""

    CAVEAT = 1
    UNCHECKED = 2
    UNDETERMINED = 3
    FAR_OFF = 4
    UNUSABLE = 5


class Doubt(NamedTuple):
    """A finding's part in the verdict on the rates."""

    gravity: Gravity
    reason: str  # a clause, in which "they" are the rates


class Note(str):
    """Text that remembers its warning, so that a summary can put the gravest notes first."""

    category: type[MultistageWarning] | None
    doubt: Doubt | None  # if None, the usual one for its category

    def __new__(
        cls, text: str, category: type[MultistageWarning] | None = None, doubt: Doubt | None = None
    ) -> Note:
        note = super().__new__(cls, text)
        note.category, note.doubt = category, doubt
        return note

    @property
    def text(self) -> str:
        return str(self)


def announce(notes: Sequence[Note]) -> tuple[Note, ...]:
    """Warn once for each category, and return every note."""
    for category in dict.fromkeys(note.category for note in notes if note.category):
        warn(" ".join(of_category(notes, category)), category)
    return tuple(notes)


def of_category(notes: Iterable[str], *categories: type[MultistageWarning]) -> list[Note]:
    return [note for note in notes if isinstance(note, Note) and note.category in categories]


def first_warned(findings: list[str], category: type[MultistageWarning]) -> Iterator[Note]:
    """The rest are notes without a warning."""
    warned, rest = findings[:_MOST_WARNED], findings[_MOST_WARNED:]
    if rest:
        warned[-1] += f" The notes have {len(rest):,} more like this."
    yield from (Note(text, category) for text in warned)
    yield from map(Note, rest)
