"""Saying which method gave a frame's intervals, and when not to rely on them."""

from collections.abc import Iterator

import pandas as pd

from multistage._estimation.posterior import AGREEING
from multistage._inference.quantity import Method
from multistage._inference.tails import tail_count
from multistage._notes import Note, announce
from multistage.errors import ConvergenceWarning, IdentificationWarning

_FEWEST_IN_TAIL = 5  # draws beyond a limit


def described(
    table: pd.DataFrame, method: Method, sampled: bool, alpha: float, has_prior: bool
) -> pd.DataFrame:
    """The frame with its method in `attrs`, after any warning about it.

    If `sampled`, the intervals are for the population of a survey.
    """
    notes = list(_notes(method, sampled, alpha, has_prior)) if method.name else []
    table.attrs = {"interval": method.name, "interval_note": " ".join(announce(notes))}
    return table


def _notes(method: Method, sampled: bool, alpha: float, has_prior: bool) -> Iterator[Note]:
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
        prior = "the fit's prior" if has_prior else "a weak prior"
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
