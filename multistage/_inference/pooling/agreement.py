"""Whether some fits are of one model, on imputations of one data set."""

from __future__ import annotations

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._design.matrices import Encoding
from multistage._engine.arrays import Array
from multistage._messages import listed, shown
from multistage.errors import DataError, SpecificationError

# Cohen's kappa of a column in two imputations is about the share of it that was observed.
_LEAST_KAPPA = 0.5
_SAMPLING = {"weights": "weights", "weighting": "weights", "clusters": "groups", "strata": "strata"}


def check_imputations(first: Design, other: Design, place: int) -> None:
    which = f"fits[0] and fits[{place}]"
    if first.chain != other.chain:
        raise SpecificationError(
            f"{which} are fits of different models. Fit one Model, in one way, to each imputation."
        )
    _check_rows(first, other, which)
    if learnt := _learnt_apart(first, other):
        raise SpecificationError(
            f"The meaning of {listed(learnt)} is learnt from the data and differs between {which}, "
            "so their coefficients cannot be averaged. Write it with fixed numbers, as in "
            "I(x - 40), or ns(x, knots=[30, 50], Boundary_knots=[18, 90])."
        )
    _check_levels(first, other, which)


def _check_rows(first: Design, other: Design, which: str) -> None:
    if len(first.index) != len(other.index) or not np.array_equal(first.used, other.used):
        raise DataError(
            f"{which} use different rows ({len(first.used):,} and {len(other.used):,}). Each "
            "imputation must fill in the same values of the same rows, in the same order."
        )
    for attribute, argument in _SAMPLING.items():
        if not np.array_equal(getattr(first, attribute), getattr(other, attribute)):
            raise DataError(f"{which} have different {argument}. Give every fit the same.")
    if first.subjects and other.subjects and (first.subjects.codes != other.subjects.codes).any():
        raise DataError(
            f"{which} differ in the subject= column {first.chain.subject!r}. Do not impute it, "
            "and keep the rows in the same order."
        )
    outcomes = (design.rows.outcomes[:, design.row_of] for design in (first, other))
    kappas = [_kappa(*pair) for pair in zip(*outcomes, strict=True)]
    if np.fmax.reduce(kappas) < _LEAST_KAPPA:
        raise DataError(
            f"{which} are not imputations of the same rows: no stage has mostly the same outcomes "
            "in both. Keep the rows' order and each stage's event=, and leave missing outcomes "
            "missing, which a fit allows for."
        )


def _kappa(first: Array, second: Array) -> float:
    """NaN where it cannot tell."""
    seen = ~np.isnan(first + second)
    first, second = first[seen], second[seen]
    shares = [pd.Series(values).value_counts(normalize=True) for values in (first, second)]
    chance = (shares[0] * shares[1]).sum()
    return (
        ((first == second).mean() - chance) / (1 - chance) if seen.any() and chance < 1 else np.nan
    )


def _learnt_apart(first: Design, other: Design) -> list[str]:
    terms = []
    for stage, equation in first.equations.items():
        mine, theirs = equation.encoding, other.equations[stage].encoding
        if _state(mine) != _state(theirs) or mine.pooled:
            terms += [term for term in mine.learnt if _was_imputed(term, mine, first, other)]
    return list(dict.fromkeys(terms))


def _state(encoding: Encoding) -> str:
    return repr(encoding.spec.transform_state)


def _was_imputed(term: str, encoding: Encoding, first: Design, other: Design) -> bool:
    names = list(encoding.right.expressions[term].columns)
    mine, theirs = (d.frame[names].iloc[d.used].reset_index(drop=True) for d in (first, other))
    return not mine.equals(theirs)


def _check_levels(first: Design, other: Design, which: str) -> None:
    advice = "Impute a factor or a stage with the levels that were seen, in one order."
    mine, theirs = first.names.labels, other.names.labels
    if not mine.equals(theirs):
        odd = listed(mine.symmetric_difference(theirs))
        raise DataError(f"{which} differ in their coefficients: {odd or 'the order'}. {advice}")
    for stage, equation in first.equations.items():
        name = first.chain.formulas[stage].name
        same = name not in first.codings or first.codings[name].levels == other.codings[name].levels
        if not (same and equation.encoding.agrees_with(other.equations[stage].encoding)):
            raise DataError(f"{which} code the equation of {shown(name)} differently. {advice}")
