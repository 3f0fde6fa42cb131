"""Saying which method gave a frame's intervals, and when not to rely on them."""

from collections.abc import Iterable, Iterator

import pandas as pd

from multistage._engine.arrays import Array
from multistage._estimation.posterior import AGREEING
from multistage._inference.caveats import LIMIT_IS_ESTIMATE, RESTS_ON_PRIOR
from multistage._inference.quantity import Method
from multistage._inference.tails import tail_count
from multistage._messages import counted, listed
from multistage._notes import Note, announce
from multistage._presentation.grid import joined
from multistage.errors import AssumptionWarning, ConvergenceWarning, IdentificationWarning

_FEWEST_IN_TAIL = 5  # draws beyond a limit
FEW_CLUSTERS = Note(
    "Some groups lie in only a few clusters, so the data cannot show how they vary between "
    "clusters, and their intervals may be too narrow.",
    AssumptionWarning,
)
_KEYS = {RESTS_ON_PRIOR: "rests_on_prior", LIMIT_IS_ESTIMATE: "limit_is_estimate"}  # in attrs
_CAVEATS = {
    "rests_on_prior": "rests on the weak prior, because the data says little here",
    "limit_is_estimate": "was stretched to hold the estimate, so one limit is only the estimate",
}


def described(
    table: pd.DataFrame,
    method: Method,
    sampled: bool,
    alpha: float,
    caveats: Array,
    further: Iterable[Note] = (),
) -> pd.DataFrame:
    """The frame with its method and any caveats in `attrs`, after any warning about them.

    If `sampled`, the intervals are for the population of a survey. `caveats` has each row's flags,
    and `further` any notes on this frame's groups.
    """
    notes = [*_notes(method, sampled, alpha), *further] if method.name else []
    table.attrs = {"interval": method.name}
    for flag, key in _KEYS.items():
        if (flagged := caveats & flag != 0).any():
            table.attrs[key] = tuple(table.index[flagged].tolist())
    table.attrs["interval_note"] = " ".join(announce(notes)) + _caveat_sentences(table)
    return table


def method_note(frame: pd.DataFrame) -> str:
    """A frame's note without its caveats, which a table puts on their own cells."""
    return str(frame.attrs["interval_note"].removesuffix(_caveat_sentences(frame)))


def caveat_footnotes(frame: pd.DataFrame) -> list[str]:
    """For each row; empty where there is no caveat."""
    footnotes = dict.fromkeys(frame.index, "")
    for caveat, words in _CAVEATS.items():
        for row in footnotes.keys() & frame.attrs.get(caveat, ()):
            footnotes[row] = joined(footnotes[row], f"The interval {words}.", by=" ")
    return [footnotes[row] for row in frame.index]


def shrinkage_note(columns: Iterable[str]) -> Note:
    """For a frame that compares levels which the prior of a posterior has shrunk."""
    return Note(
        f"The weak prior pulls the levels of {listed(columns, quote=False)} toward their mean, so "
        "a small level that differs from the rest looks more like them than it is. To compare the "
        "levels, use model.fit(), or state a prior for their coefficients.",
        AssumptionWarning,
    )


def _caveat_sentences(frame: pd.DataFrame) -> str:
    return "".join(
        f" In {counted(len(frame.attrs[caveat]), 'row')}, listed in attrs[{caveat!r}], the "
        f"interval {words}."
        for caveat, words in _CAVEATS.items()
        if caveat in frame.attrs
    )


def _notes(method: Method, sampled: bool, alpha: float) -> Iterator[Note]:
    if method.name == "delta" and method.levels:
        yield Note(
            "Intervals: from draws of the Normal approximation under a weak prior, stretched to "
            "the estimate."
        )
    elif method.name == "delta":
        yield Note("Intervals: delta method.")
    elif method.name == "bootstrap":
        yield Note(
            "Intervals: percentiles of the bootstrap's replicates, widened to the fit's where "
            "those vary too little."
        )
    elif not method.draws:
        yield Note("Intervals: equal-tailed, from the posterior's draws.")
    else:
        prior = "the fit's prior" if method.stated_prior else "a weak prior"
        kind = "Normal approximation to the posterior" if method.r_hat is None else "posterior"
        edges = "" if method.levels else " and to any 0 or 1 that the data allows"
        yield Note(f"Intervals: {kind} under {prior}, stretched to the estimate{edges}.")
        yield from _sampling_warnings(method, alpha)
    if method.imputations:
        how = "by Rubin's rules" if method.name == "delta" else "by mixing their draws"
        yield Note(f"The {method.imputations} imputations are pooled {how}.")
    if method.fallback:
        yield Note(
            "There are too many rates to sample by default, so the intervals may be too narrow; "
            'interval="posterior" samples them.',
            IdentificationWarning,
        )
    if sampled:
        yield Note("They are for the population sampled.")


def _sampling_warnings(method: Method, alpha: float) -> Iterator[Note]:
    if method.r_hat is None:
        yield Note(
            "The model is too large to sample by default, so the intervals may be too narrow; "
            'interval="posterior" samples it.',
            IdentificationWarning,
        )
    elif not method.r_hat <= AGREEING:
        yield Note(
            f"The chains behind the intervals disagree (R-hat {method.r_hat:.2f}), so the limits "
            "are rough. Check them with model.sample().",
            ConvergenceWarning,
        )
    if tail_count(method.draws, alpha) < _FEWEST_IN_TAIL:
        yield Note(
            f"{method.draws:,} draws are too few for alpha={alpha:g}, so the intervals may be too "
            "narrow. Use model.sample() with more draws.",
            ConvergenceWarning,
        )
