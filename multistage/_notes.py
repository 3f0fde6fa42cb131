"""What a reader must know about a result, and whether it merits a warning."""

from collections.abc import Sequence
from typing import NamedTuple

from multistage._messages import warn
from multistage.errors import MultistageWarning


class Note(NamedTuple):
    text: str
    category: type[MultistageWarning] | None = None


def announce(notes: Sequence[Note]) -> tuple[str, ...]:
    """Warn once for each category, and return every note's text."""
    for category in dict.fromkeys(note.category for note in notes if note.category):
        warn(" ".join(note.text for note in notes if note.category is category), category)
    return tuple(note.text for note in notes)
