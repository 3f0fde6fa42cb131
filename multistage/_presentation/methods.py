"""How each fit's uncertainty was computed, and whether fits' likelihoods can be compared."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from multistage._estimation.bootstrap import Replicates
from multistage._estimation.fit import Fit
from multistage._inference.testing.nesting import check_same_rows
from multistage._messages import counted
from multistage._presentation.report_inputs import ReportInputs, Uncertainty
from multistage.errors import DataError, SpecificationError


def bootstrap_uncertainty(replicates: Replicates) -> Uncertainty:
    kind, count = replicates.kind, len(replicates.theta)
    words = f"bootstrap ({kind}, {counted(count, 'replicate')})"
    return Uncertainty(kind, f"{words}; p cannot fall below 2/{count + 1:,}")


def pooled_uncertainty(fits: Sequence[ReportInputs]) -> Uncertainty:
    heading, words = fits[0].uncertainty
    how = "Rubin's rules" if fits[0].kind == "fit" else "a mixture"
    return Uncertainty(
        f"{heading}, pooled" if heading else "pooled",
        f"{how} over {len(fits)} imputations; within each, {words}",
    )


def fit_uncertainty(fit: Fit, df: int | None) -> Uncertainty:
    design = fit.design
    strata = "" if design.strata is None else f", stratified by {design.strata_name}"
    if df is not None:
        clustered = f"clustered by {design.cluster_name}{strata}"
        reference = f"t reference with {counted(df, 'degree')} of freedom"
        clusters = counted(design.cluster_count, "cluster")
        return Uncertainty(clustered, f"{clustered} ({clusters}, {reference})")
    if fit.cov_type == "robust":
        return Uncertainty(f"robust{strata}", f"robust (sandwich){strata}")
    return Uncertainty(
        "", "curvature of the posterior at its mode" if fit.prior_words else "model-based"
    )


def uncertainty_notes(named: Mapping[str, ReportInputs]) -> list[str]:
    """One note if the fits agree, else one for each. Plain maximum likelihood alone needs none."""
    words = {name: fit.uncertainty.words for name, fit in named.items() if fit.findings.estimated}
    if len(distinct := set(words.values())) == 1:
        return [f"Uncertainty: {text}." for text in distinct - {"model-based"}]
    return [f"{name}. Uncertainty: {text}." for name, text in words.items()]


def same_data(fits: Iterable[ReportInputs]) -> bool:
    """Whether the fits' likelihoods are all of the same observations."""
    try:
        for first, second in combinations([fit.design for fit in fits], 2):
            check_same_rows(first, second)
    except (DataError, SpecificationError):
        return False
    return True
