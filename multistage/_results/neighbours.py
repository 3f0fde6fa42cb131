"""Fitting other specifications to a fit's own rows, with its classes the same way round."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.design import Design, build_design
from multistage._engine.layout import LATENT, Array
from multistage._engine.likelihood import VALUE
from multistage._engine.objective import Objective
from multistage._estimation.held_prevalence import agreement, hold_prevalence
from multistage._estimation.search import interior_point
from multistage._estimation.starts import starting_values
from multistage._inference.findings import Findings
from multistage._messages import counted, listed
from multistage._results import fitting
from multistage._results.checks.relabeling import asymmetry
from multistage._spec.changes import Change
from multistage.errors import DataError, EstimationError, SpecificationError

if TYPE_CHECKING:
    from multistage._model import Model
    from multistage._results.results import Results

_HELD_STARTS = 4


class Neighbour(NamedTuple):
    """`fit` is None where the prevalence was held. `llf` and `bic` are NaN unless comparable."""

    design: Design
    findings: Findings
    llf: float
    bic: float
    agreement: float  # of its classes with the fit's
    fit: Results | None


@dataclass(frozen=True)
class Neighbours:
    fit: Results

    def own(self) -> Neighbour:
        return self._described(self.fit)

    def changed(self, change: Change) -> Neighbour:
        design = self.fit._design
        equations = [*range(len(design.layout.nodes)), LATENT]
        # These have any dot expanded, as it was for this data.
        formulas = tuple(design.equations[stage].encoding.right.formula for stage in equations)
        chain = change.apply(replace(design.chain, formulas=formulas))
        return self.other(self.fit.model._with_chain(chain))

    def other(self, model: Model) -> Neighbour:
        fit, design = self.fit, self._design(model)
        deciding = fit.relabeling._deciding if fit.relabeling else ()
        names = [fit.model.stages[stage].name for stage in deciding]
        assert fit._fit_intervals is not None
        options: dict[str, Any] = {"prior": fit._fit_intervals.prior, "cov_type": fit.cov_type}
        relabel = [name for name in names if name in design.chain.stage_names] or None
        found = fitting.fit(model, design, fit._settings, relabel=relabel, **options)
        if self._described(found).agreement < 0 and not asymmetry(design, found._penalty):
            start = design.basis @ design.layout.mirror(found._theta)
            once = replace(fit._settings, starts=1)
            found = fitting.fit(model, design, once, start_params=start, relabel=False, **options)
        if not found.converged:
            raise EstimationError("The fit did not converge.")
        return self._described(found)

    def held(self, prevalence: float) -> Neighbour:
        fit, likelihood = self.fit, self.fit._likelihood
        inner = interior_point(Objective(likelihood, [fit._penalty]), fit._theta)
        starts = np.vstack([inner, starting_values(likelihood, _HELD_STARTS, fit._settings.seed)])
        with np.errstate(over="ignore", invalid="ignore"):
            held = hold_prevalence(likelihood, fit._penalty, starts, prevalence)
        if held is None:
            raise EstimationError("No fit with these classes and that prevalence was found.")
        theta = held.theta[None]
        llf = float(likelihood(theta, VALUE).value[0])
        return Neighbour(
            fit._design,
            replace(Findings.given(held.theta), unsupported=held.unsupported),
            llf,
            fit.bic + 2 * (fit.llf - llf) - fit.identified * math.log(fit.nobs),
            self._agreement(likelihood.posterior(theta)[0][fit._design.row_of]),
            None,
        )

    def _described(self, other: Results) -> Neighbour:
        own, theirs = self.fit._design.chain, other._design.chain
        comparable = (set(own.stage_names), own.known) == (set(theirs.stage_names), theirs.known)
        llf, bic = (other.llf, other.bic) if comparable else (math.nan, math.nan)
        agrees = self._agreement(_classes(other))
        return Neighbour(other._design, other._findings, llf, bic, agrees, other)

    def _agreement(self, classes: Array) -> float:
        return agreement(self._classes, classes, self.fit._design.weights)

    @cached_property
    def _classes(self) -> Array:
        return _classes(self.fit)

    @cached_property
    def _data(self) -> pd.DataFrame:
        design = self.fit._design
        return design.frame.iloc[design.used].set_axis(design.index[design.used])

    def _design(self, model: Model) -> Design:
        own, chain = self.fit._design, model._chain
        if any(formula.has_dot for formula in chain.formulas) and (own.weighting or own.is_survey):
            raise SpecificationError(
                "A '.' would take in the columns of weights, groups and strata. Name the terms."
            )
        design = build_design(
            chain,
            self._data,
            freq_weights=own.weights if own.weighting == "frequency" else None,
            weights=own.weights if own.weighting == "sampling" else None,
            groups=own.clusters,
            strata=own.strata,
        )
        if design.nobs < own.nobs:
            raise DataError(
                f"It cannot use {counted(own.nobs - design.nobs, 'row')} of the fit's "
                f"({listed(design.dropped, quote=False)}). Leave those rows out, and fit again."
            )
        return replace(design, cluster_name=own.cluster_name, strata_name=own.strata_name)


def _classes(fit: Results) -> Array:
    """Each used row's probability of class 1."""
    return fit._likelihood.posterior(fit._theta[None])[0][fit._design.row_of]
