"""How each fit's uncertainty was computed, and whether fits' likelihoods can be compared."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import MISSING
from multistage._inference.testing.nesting import check_same_rows
from multistage._messages import counted
from multistage._presentation.wording import was_estimated
from multistage._results.bootstrap import Bootstrap
from multistage._results.estimates import Estimates
from multistage._results.results import Results
from multistage.errors import DataError, SpecificationError

_WEIGHT_STEP = 2.0**-20


class Method(NamedTuple):
    heading: str  # what sets it apart from the default for its kind of fit
    words: str


def uncertainty_method(fit: Estimates) -> Method:
    if isinstance(fit, Bootstrap):
        count = len(fit.replicates)
        return Method(
            fit.kind,
            f"bootstrap ({fit.kind}, {counted(count, 'replicate')}); "
            f"p cannot fall below 2/{count + 1:,}",
        )
    if not isinstance(fit, Results):
        return Method("", "posterior draws")
    design = fit._design
    strata = "" if design.strata is None else f", stratified by {design.strata_name}"
    if (df := fit._inference.df) is not None:
        clustered = f"clustered by {design.cluster_name}{strata}"
        reference = f"t reference with {counted(df, 'degree')} of freedom"
        clusters = counted(design.cluster_count, "cluster")
        return Method(clustered, f"{clustered} ({clusters}, {reference})")
    if fit.cov_type == "robust":
        return Method(f"robust{strata}", f"robust (sandwich){strata}")
    return Method("", "curvature of the posterior at its mode" if fit._prior else "model-based")


def uncertainty_notes(named: Mapping[str, Estimates]) -> list[str]:
    """One note if the fits agree, else one for each. Plain maximum likelihood alone needs none."""
    words = {
        name: uncertainty_method(fit).words for name, fit in named.items() if was_estimated(fit)
    }
    if len(distinct := set(words.values())) == 1:
        return [f"Uncertainty: {own}." for own in distinct - {"model-based"}]
    return [f"{name}. Uncertainty: {own}." for name, own in words.items()]


def same_data(fits: Iterable[Estimates]) -> bool:
    """Whether the fits' likelihoods are all of the same observations."""
    try:
        for first, second in combinations([_observed(fit._design) for fit in fits], 2):
            check_same_rows(first, second)
    except (DataError, SpecificationError):
        return False
    return True


def _observed(design: Design) -> Design:
    rows = design.rows
    if design.naive:  # its labels are a device of the fit, not data
        rows = replace(rows, known=np.full_like(rows.known, MISSING))
    # Sums of sampling weights cancel exactly only on a binary grid.
    weights = np.round(design.weights / _WEIGHT_STEP) * _WEIGHT_STEP
    return replace(design, rows=rows, weights=weights)
