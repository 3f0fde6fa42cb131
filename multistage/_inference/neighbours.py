"""Fitting other specifications to a fit's own rows, with its classes the same way round."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from multistage._design.design import Design, build_design
from multistage._design.priors import WEAK
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.likelihood import VALUE
from multistage._estimation.findings import Findings
from multistage._estimation.fit import Fit, maximise
from multistage._estimation.held_prevalence import agreement, hold_prevalence
from multistage._estimation.search import interior_point
from multistage._estimation.starts import starting_values
from multistage._inference.classification import class_chances
from multistage._messages import counted, listed, quietly
from multistage._spec.chain import Chain
from multistage._spec.changes import Change
from multistage.errors import DataError, EstimationError, MultistageError, SpecificationError

_HELD_STARTS = 4


class Neighbour(NamedTuple):
    """`fit` is None where the prevalence was held. `llf` and `bic` are NaN unless comparable."""

    design: Design
    findings: Findings
    llf: float
    bic: float
    agreement: float  # of its classes with the fit's
    fit: Fit | None

    @property
    def vectors(self) -> Array:
        """Those that an estimate averages over: theta alone, or with likely effects."""
        effects = self.fit.effects if self.fit else None
        return self.findings.theta[None] if effects is None else effects.vectors


@dataclass(frozen=True)
class Neighbours:
    fit: Fit

    def fitted(self) -> Neighbour:
        return self._described(self.fit)

    def changed(self, change: Change) -> Neighbour:
        return self.other(change.apply(_expanded(self.fit.design)))

    def other(self, chain: Chain) -> Neighbour:
        fit, names = self.fit, list(self.fit.design.chain.class_names)
        if list(chain.class_names) != names:
            raise SpecificationError(
                f"Its classes are not the fit's, {listed(names)}, so its rates mean something else."
            )
        if chain.subject != (subject := fit.design.chain.subject):
            raise SpecificationError(
                f"It has subject={chain.subject!r}, so its rates are not of the same units. Give "
                f"it the fit's, subject={subject!r}."
            )
        design = self._encoded(chain)
        deciding = fit.labeling.decides if fit.labeling else ()
        names = [fit.design.chain.stage_names[stage] for stage in deciding]
        options: dict[str, Any] = {"prior": fit.prior_argument, "cov_type": fit.cov_type}
        relabel = [name for name in names if name in chain.stage_names] or None
        found = maximise(design, fit.settings, relabel=relabel, **options)
        order = found.symmetry.matching(self._correlations(_classes(found))[None])[0]
        if (order != found.symmetry.identity).any():
            start = design.coefficients.values(design.layout.permuted(found.theta, order))
            once = replace(fit.settings, starts=1)
            found = maximise(design, once, start_params=start, relabel=False, **options)
        if not found.converged:
            raise EstimationError("The fit did not converge.")
        return self._described(found)

    def held(self, prevalence: float) -> Neighbour:
        fit, likelihood = self.fit, self.fit.likelihood
        inner = interior_point(fit.objective, fit.theta)
        starts = np.vstack([inner, starting_values(likelihood, _HELD_STARTS, fit.settings.seed)])
        with np.errstate(over="ignore", invalid="ignore"):
            held = hold_prevalence(likelihood, fit.prior, starts, prevalence)
        if held is None:
            raise EstimationError("No fit with these classes and that prevalence was found.")
        theta = held.theta[None]
        llf = float(likelihood(theta, VALUE).value[0])
        return Neighbour(
            fit.design,
            replace(Findings.given(held.theta), unsupported=held.unsupported),
            llf,
            fit.bic + 2 * (fit.llf - llf) - fit.findings.identified * math.log(fit.design.nobs),
            self._agreement(likelihood.posterior(theta)[0][:, fit.design.row_of]),
            None,
        )

    def _described(self, other: Fit) -> Neighbour:
        ours, theirs = self.fit.design.chain, other.design.chain
        comparable = (set(ours.stage_names), ours.known) == (set(theirs.stage_names), theirs.known)
        llf, bic = (other.llf, other.bic) if comparable else (math.nan, math.nan)
        agrees = self._agreement(_classes(other))
        return Neighbour(other.design, other.findings, llf, bic, agrees, other)

    def _agreement(self, classes: Array) -> float:
        """Of the class that agrees least with its namesake."""
        weights, pairs = self.fit.design.weights, zip(self._classes, classes, strict=True)
        return float(np.min([agreement(ours, theirs, weights) for ours, theirs in pairs]))

    def _correlations(self, classes: Array) -> Array:
        """Of each of the fit's classes with each of these; 0 for one that is empty."""
        weights = self.fit.design.weights
        return np.nan_to_num([[agreement(a, b, weights) for b in classes] for a in self._classes])

    @cached_property
    def _classes(self) -> Array:
        return _classes(self.fit)

    @cached_property
    def _data(self) -> pd.DataFrame:
        design = self.fit.design
        return design.frame.iloc[design.used].set_axis(design.index[design.used])

    def _encoded(self, chain: Chain) -> Design:
        fitted = self.fit.design
        if any(formula.has_dot for formula in chain.formulas) and (
            fitted.weighting or fitted.is_survey
        ):
            raise SpecificationError(
                "A '.' would take in the columns of weights, groups and strata. Name the terms."
            )
        design = build_design(
            chain,
            self._data,
            freq_weights=fitted.weights if fitted.weighting == "frequency" else None,
            weights=fitted.weights if fitted.weighting == "sampling" else None,
        )
        if lost := len(fitted.used) - len(design.used):
            lost = fitted.nobs - design.nobs if fitted.weighting == "frequency" else lost
            raise DataError(
                f"It cannot use {counted(lost, 'row')} of the fit's "
                f"({listed(design.dropped, quote=False)}). Leave those rows out, and fit again."
            )
        return replace(
            design,
            clusters=fitted.clusters,
            cluster_name=fitted.cluster_name,
            strata=fitted.strata,
            strata_name=fitted.strata_name,
            vacant=fitted.vacant,
        )


def plain_fit(fit: Fit) -> Fit:
    """Without shared terms, and with clusters in place of random intercepts, which must nest."""
    design, chain, cov_type = fit.design, _expanded(fit.design), fit.cov_type
    formulas = (replace(own, intercepts=(), shared=frozenset()) for own in chain.formulas)
    if design.layout.effects:
        factor = list(design.outermost_factor or ())
        clusters, cov_type = design.grouping(factor).codes, "cluster"
        design = replace(design, clusters=clusters, cluster_name=":".join(factor))
    like = replace(
        fit, design=design, cov_type=cov_type, prior_argument=WEAK if fit.prior else None
    )
    try:
        return cast(Fit, Neighbours(like).other(replace(chain, formulas=tuple(formulas))).fit)
    except EstimationError as error:
        raise EstimationError(
            "The checks need this model without shared terms or random intercepts, and that fit "
            f'failed. {error} Raise maxiter, or fit with prior="weak".'
        ) from None


def without_unused_levels(fit: Fit) -> Fit:
    """The same fit, with each stage listing only the levels that some row has.

    A score test would count the coefficients of any other level among its degrees of freedom.
    """
    design = fit.design
    if design.effective_layout is design.layout:
        return fit
    stages = []
    for stage, used in zip(design.chain.stages, design.levels_in_use, strict=True):
        coding = design.codings[stage.name]
        if 2 <= len(used) < len(coding.levels):
            levels = tuple(coding.levels[number] for number in used)
            positive = tuple(coding.levels[number] for number in used if number in coding.event)
            event = positive if 0 < len(positive) < len(levels) else None
            stage = replace(stage, levels=levels, event=event, threshold=None)
        stages.append(stage)
    chain = replace(_expanded(design), stages=tuple(stages))
    try:
        with quietly():  # the data has had its say
            return cast(Fit, Neighbours(fit).other(chain).fit)
    except MultistageError:  # as when a prior names such a level; the tests are then only lenient
        return fit


def _expanded(design: Design) -> Chain:
    """With any dot expanded, as it was for this data."""
    equations = [*range(len(design.layout.nodes)), LATENT]
    formulas = tuple(design.equations[stage].encoding.right.formula for stage in equations)
    return replace(design.chain, formulas=formulas)


def _classes(fit: Fit) -> Array:
    """Each used row's probabilities, by class."""
    return class_chances(fit)[:, fit.design.row_of]
