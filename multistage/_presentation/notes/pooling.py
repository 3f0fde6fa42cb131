"""The notes of a pooled result: its own, and all that its fits had to say."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from multistage._messages import listed
from multistage._notes import Doubt, Gravity, Note
from multistage._presentation.report_inputs import ReportInputs
from multistage.errors import BoundaryWarning, DataWarning, IdentificationWarning, RelabelingWarning

_FIGURE = re.compile(r"(?<![\w=])(?<!= )-?\d[\d.,]*(e[-+]\d+)?")
_WITHOUT_ESTIMATE = {
    "boundary": ("is at a boundary", BoundaryWarning),
    "unidentified": ("is not identified", IdentificationWarning),
    "unobserved": ("has no rows", IdentificationWarning),
}


def pooling_notes(
    fits: Sequence[ReportInputs], fmi: pd.Series, renamed: Sequence[int], identical: bool
) -> Iterator[Note]:
    status, labels = np.array([fit.findings.status for fit in fits]), fits[0].design.terms.index
    for reason, (words, category) in _WITHOUT_ESTIMATE.items():
        if (found := status == reason).any():
            where = _places(np.flatnonzero(found.any(axis=1)).tolist(), len(fits))
            advice = ' Fit every imputation with prior="weak".' * (reason == "boundary")
            yield Note(
                f"No pooled estimate for {listed(labels[found.any(axis=0)], 12)}: each {words} "
                f"in at least one fit, as happens in {where}.{advice}",
                category,
            )
    if renamed:
        yield Note(
            f"The classes were renamed in {_places(renamed, len(fits))}, to hold the same rows as "
            "in the first. If one rule named them all, that rule is unclear: see relabel=.",
            RelabelingWarning,
        )
    if identical:
        yield Note(
            "The model sees the same data in every fit, so nothing allows for imputed values. "
            "Give one fit for each imputation.",
            DataWarning,
            Doubt(Gravity.CAVEAT, "their intervals do not allow for imputed values"),
        )
    elif (wanted := 100 * fmi.max()) > len(fits):
        yield Note(
            f"With up to {fmi.max():.0%} of the information missing, {len(fits)} imputations leave "
            f"the limits rough. Use about {math.ceil(wanted)}."
        )


def gathered_notes(notes: Sequence[Sequence[Note]]) -> Iterator[Note]:
    """Each fit's notes, with those that differ only in their figures said once."""
    alike: dict[tuple[str, object], dict[int, list[Note]]] = {}
    for place, own in enumerate(notes):
        for note in own:
            key = _FIGURE.sub("", note), note.category
            alike.setdefault(key, {}).setdefault(place, []).append(note)
    for found in alike.values():
        first = next(iter(found.values()))
        same = all(own == first for own in found.values())
        if same and len(found) == len(notes):
            yield from first
            continue
        where = _places(list(found), len(notes)) + ", with the figures of the first" * (not same)
        yield from (Note(f"In {where}: {note}", note.category, note.doubt) for note in first)


def _places(places: Sequence[int], count: int) -> str:
    if len(places) == count:
        return f"all {count} fits"
    return (
        f"{len(places)} of {count} fits ({listed((f'fits[{p}]' for p in places), 3, quote=False)})"
    )
