"""From a design to results: search, relabel, examine, and choose the covariance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._design.priors import resolve_prior
from multistage._engine.layout import Array
from multistage._engine.likelihood import Likelihood
from multistage._estimation.orientation import Orientation
from multistage._estimation.search import Search, Settings, search
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.findings import Findings
from multistage._inference.intervals import FitIntervals
from multistage._inference.sandwich import Sandwich
from multistage._inference.survey import Units
from multistage._messages import check_choice, counted, listed, shown, suggestion
from multistage._notes import Note, announce
from multistage._results.check import check_while_fitting
from multistage._results.checks.explanations import about_data
from multistage._results.checks.findings import examine
from multistage._results.checks.relabeling import Relabeling, asymmetry, deciding_stages, orient
from multistage._results.results import Results
from multistage.errors import AssumptionWarning, ConvergenceWarning, DataError, SpecificationError

if TYPE_CHECKING:
    from multistage._model import Model

_FEW_CLUSTERS, _TOO_FEW_CLUSTERS = 30, 9  # degrees of freedom
_CLOSE_OPTIMA = 2.0  # log-likelihood units, about what a 5% test on one coefficient needs


def fit(
    model: Model,
    design: Design,
    settings: Settings,
    *,
    start_params: Any = None,
    prior: Any = None,
    relabel: Any = None,
    cov_type: str | None = None,
    check: bool = False,
) -> Results:
    cov_type = _covariance_type(design, cov_type)
    deciding = deciding_stages(design, relabel)
    penalty, prior_words = resolve_prior(prior, design, rest=None)
    first = None if start_params is None else to_theta(design, start_params, "start_params")
    likelihood, fixed_by = Likelihood(design.layout, design.rows), asymmetry(design, penalty)
    found = search(likelihood, penalty, settings, design.naive or not fixed_by, first)
    theta, relabeling, doubts = found.optima[0].theta, None, list[Note]()
    if not design.naive:
        theta, relabeling, doubts = orient(design, theta, deciding, fixed_by)
    findings = examine(design, likelihood, theta, penalty)
    sandwich = _sandwich(design, cov_type, findings.parameters)
    rival = None
    if penalty is None and findings.infinite.size:
        rival = _finite_rival(design, likelihood, found, theta, not fixed_by)
    other = None if rival is None else Asymptotic(design, likelihood, None, rival, sandwich)
    inference = Asymptotic(design, likelihood, penalty, findings, sandwich, other)
    rule = [] if fixed_by or design.naive else deciding or [0]
    orientation = Orientation(design.layout, design.rows, rule)
    report, failures = None, list[Note]()
    if check and found.optima[0].converged:
        report, failures = check_while_fitting(design, findings, penalty, cov_type)
    notes = [
        *failures,
        *_convergence_notes(found, settings, findings),
        *findings.notes,
        *_optima_notes(found, rival is not None),
        *(doubts if findings.identified else []),
        *about_data(design),
        *cluster_notes(design, inference.df),
    ]
    method = "maximum likelihood" if penalty is None else "posterior mode"
    return Results(
        model,
        design,
        inference,
        relabeling,
        announce(notes),
        f"naive {method}" if design.naive else method + " by EM" * (settings.method == "em"),
        None if penalty is None else prior_words,
        search=found,
        intervals=FitIntervals(inference, found, copy(prior), orientation, settings.seed),
        settings=settings,
        cov_type=cov_type,
        report=report,
    )


def _finite_rival(
    design: Design, likelihood: Likelihood, found: Search, theta: Array, symmetric: bool
) -> Findings | None:
    """The best optimum with no boundary, if the data hardly prefers the one at `theta` to it."""
    best, *others = found.optima
    for other in others:
        if other.converged and best.value - other.value < _CLOSE_OPTIMA:
            # Take it the way round that classifies the rows as the fit does.
            ways = np.array([other.theta, design.layout.mirror(other.theta)][: 1 + symmetric])
            distances = np.abs(likelihood.posterior(ways) - likelihood.posterior(theta[None]))
            rival = examine(
                design, likelihood, ways[(distances @ design.rows.weights).argmin()], None
            )
            if rival.maximum and rival.identified and not rival.infinite.size:
                return rival
    return None


def evaluate(model: Model, design: Design, params: Any) -> Results:
    theta = to_theta(design, params, "params")
    likelihood = Likelihood(design.layout, design.rows)
    reason = "Labels were not switched: the coefficients were given."
    notes = [Note("The coefficients were given, not estimated, so nothing has an interval.")]
    return Results(
        model,
        design,
        Asymptotic(design, likelihood, None, Findings.given(theta)),
        Relabeling(False, reason, design, theta, ()),
        announce([*notes, *about_data(design)]),
        "given coefficients",
    )


def to_theta(design: Design, params: Any, argument: str) -> Array:
    """Read coefficients given by label or in order."""
    labels = list(design.terms.index)
    in_order = isinstance(params, pd.Series) and isinstance(params.index, pd.RangeIndex)
    if isinstance(params, Mapping | pd.Series) and not in_order:
        given = dict(params.items())
        for label in given.keys() - set(labels):
            raise SpecificationError(
                f"{argument} has {shown(label)}, which is no label. {suggestion(label, labels)}"
            )
        if absent := [label for label in labels if label not in given]:
            raise SpecificationError(f"{argument} lacks {listed(absent)}. Give every coefficient.")
        params = [given[label] for label in labels]
    try:
        values = np.array(params, dtype=float)
    except (TypeError, ValueError):
        raise SpecificationError(
            f"{argument}={shown(params)} is not valid. Give numbers, such as res.params."
        ) from None
    if values.shape != (len(labels),):
        raise SpecificationError(
            f"{argument} has shape {values.shape}, but the model has {len(labels)} coefficients: "
            f"{listed(labels)}. model.param_names(data) lists them in order."
        )
    for label, value in zip(labels, values, strict=True):
        if not np.isfinite(value):
            raise SpecificationError(f"{argument} has {value} for {label!r}. Give a finite number.")
    return np.linalg.solve(design.basis, values)


def _covariance_type(design: Design, cov_type: str | None) -> str:
    clustered = design.clusters is not None
    if cov_type is None:
        return "cluster" if clustered else "robust" if design.is_survey else "nonrobust"
    check_choice("cov_type", cov_type, ("nonrobust", "robust", "cluster"))
    if clustered != (cov_type == "cluster"):
        raise SpecificationError(
            f'cov_type="{cov_type}" does not go {"with" if clustered else "without"} groups=. For '
            'clustered errors, give cov_type="cluster" and groups="column".'
        )
    if design.is_survey and cov_type == "nonrobust":
        raise SpecificationError(
            'cov_type="nonrobust" is wrong under sampling weights or strata. Leave it out, or '
            "use freq_weights= if the weights are counts."
        )
    return cov_type


def _sandwich(design: Design, cov_type: str, parameters: int) -> Sandwich | None:
    if cov_type == "nonrobust":
        return None
    if design.cluster_count == 1:
        raise DataError(
            f"groups={design.cluster_name!r} has one cluster in the rows used. Clustered errors "
            "need several; leave out groups=."
        )
    # Regression software corrects clustered errors for the coefficients; survey software does not.
    plain = design.clusters is None or design.strata is not None
    correction = 1.0 if plain else (design.nobs - 1) / max(1, design.nobs - parameters)
    return Sandwich(Units.of(design), correction)


def _convergence_notes(found: Search, settings: Settings, findings: Findings) -> Iterator[Note]:
    best = found.optima[0]
    if not best.converged:
        yield Note(
            f"The fit did not converge in {counted(best.iterations, 'iteration')}, so do not rely "
            f'on its numbers. Raise maxiter (now {settings.limit}), or fit with prior="weak".',
            ConvergenceWarning,
        )
    elif not findings.maximum:
        yield Note(
            "The fit stopped at a saddle point, not a maximum. Raise starts or move start_params.",
            ConvergenceWarning,
        )


def _optima_notes(found: Search, widened: bool) -> Iterator[Note]:
    best, *others = found.optima
    if found.failed:
        yield Note(f"{counted(found.failed, 'start')} failed and had to be skipped.")
    if widened:
        yield Note(
            "A finite optimum fits almost as well (see optima). The coefficients' intervals and "
            "p-values are widened to hold at both; their standard errors describe the highest."
        )
    elif others and (gap := best.value - others[0].value) < _CLOSE_OPTIMA:
        yield Note(
            f"Another optimum is only {gap:.2g} lower in log-likelihood, and the coefficients' "
            "intervals describe the highest. See optima, and check them with model.sample()."
        )
    if others and best.starts == 1:
        yield Note("Only one start reached this optimum. Raise starts to look for a higher one.")


def cluster_notes(design: Design, df: int | None) -> Iterator[Note]:
    if df is not None and df < _FEW_CLUSTERS:
        yield Note(
            f"There are only {design.cluster_count} clusters. Intervals and tests use Student's t "
            f"with {counted(df, 'degree')} of freedom, and may still be too narrow.",
            AssumptionWarning if df < _TOO_FEW_CLUSTERS else None,
        )
