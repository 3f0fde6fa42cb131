"""Profile-likelihood intervals for coefficients and rates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._engine.arrays import expit
from multistage._engine.population import Population
from multistage._engine.rates import Rates, rate_index
from multistage._estimation.directions import moves
from multistage._estimation.fit import Fit
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.delta import Delta
from multistage._inference.profile import ProfiledFunction, Profiler
from multistage._inference.quantities.rates import RateFunction, rate_function, rates
from multistage._inference.testing.hypotheses import check_likelihood
from multistage._messages import check_between, shown, suggestion
from multistage.errors import SpecificationError

_COMPLEMENTS = {"false_positive_rate": "specificity", "false_negative_rate": "sensitivity"}


class Profiled(NamedTuple):
    table: pd.DataFrame
    excess: float  # of the highest log-likelihood met over the fit's
    failed: list[str]  # the quantities that lack a limit


def profile(fit: Fit, inference: Asymptotic, names: Any, *, alpha: float) -> Profiled:
    _check(fit, "profile", alpha)
    labels, basis = list(fit.design.terms.index), fit.design.coefficients.basis
    names = (
        labels if names is None else list(names) if pd.api.types.is_list_like(names) else [names]
    )
    for name in names:
        if not isinstance(name, str) or name not in labels:
            raise SpecificationError(
                f"names has {shown(name)}, which is not a label of params. "
                + suggestion(name, labels)
            )
    lengths = pd.Series(np.linalg.norm(basis, axis=1), labels)
    quantities = {
        name: ProfiledFunction.coefficient(fit.design.layout, basis[index] / lengths[name])
        for index, name in enumerate(labels)
        if name in names and fit.findings.status[index] in ("", "boundary")
    }
    found = _limits(fit, inference, quantities, alpha)
    origin = pd.Series(fit.design.coefficients.origin, labels)
    return found._replace(table=found.table.mul(lengths, axis=0).add(origin, axis=0).reindex(names))


def profile_rates(
    fit: Fit,
    inference: Asymptotic,
    by: Any = None,
    *,
    stage: str | None = None,
    measure: str | None = None,
    given: str | None = None,
    weighting: str,
    alpha: float,
) -> Profiled:
    _check(fit, "profile_rates", alpha)
    function = rate_function(fit.design, by, weighting)
    table = rates(function, Delta(inference), alpha)
    free = moves(function, inference.interior, np.eye(len(fit.theta)))
    estimated = table["estimate"].notna() & free
    table = _select(table, stage=stage, given="" if given is None else given, measure=measure)
    varying = table.index[estimated[table.index]]
    index = rate_index(fit.design.layout)
    # A rate and its complement share one profile.
    quantities, names = {}, []
    for row in varying:
        group, rate = row // len(index), index[row % len(index)]
        base = rate._replace(measure=_COMPLEMENTS.get(rate.measure, rate.measure))
        words = [base.measure, "of", table.loc[row, "stage"], table.loc[row, "given"]]
        words += [] if rate.latent is None else [f"= {table.loc[row, 'latent']}"]
        words += [f"in group {group + 1}"] * (len(function.keys) > 1)
        names.append(" ".join(str(word) for word in words if word))
        quantities[names[-1]] = _one_rate(function, group, index.index(base), weighting == "class")
    profiled = _limits(fit, inference, quantities, alpha)
    found = dict(zip(quantities, profiled.table.to_numpy(), strict=True))
    for row, name in zip(varying, names, strict=True):
        limits = -found[name][::-1] if table.loc[row, "measure"] in _COMPLEMENTS else found[name]
        table.loc[row, ["conf_low", "conf_high"]] = np.where(limits == -np.inf, 0, expit(limits))
    return profiled._replace(table=table.reset_index(drop=True))


def _check(fit: Fit, method: str, alpha: float) -> None:
    check_between("alpha", alpha, 0, 1)
    fit.design.require_no_effects(f"{method}()", 'Use interval="posterior", or model.sample().')
    check_likelihood(fit, method, "bootstrap(), or the intervals of conf_int() and rates()")
    if fit.prior is not None and not fit.prior.smooth:
        raise SpecificationError(
            f"{method}() cannot follow a prior with a corner or an edge, such as Laplace or "
            "Uniform. Use a Normal or StudentT prior, or model.sample()."
        )


def _select(table: pd.DataFrame, **wanted: str | None) -> pd.DataFrame:
    for column, value in wanted.items():
        if value is None:
            continue
        choices = list(table[column].unique())
        if not isinstance(value, str) or value not in choices:
            raise SpecificationError(
                f"{column}={shown(value)} matches no rate. {suggestion(value, choices)}"
            )
        table = table[table[column] == value]
    return table.copy()


def _one_rate(
    function: RateFunction, group: int, position: int, by_class: bool
) -> ProfiledFunction:
    """One rate of one group, from that group's distinct covariates and the stages up to its own."""
    layout, rows = function.within.design.layout, function.within.rows_of(group)
    rate = rate_index(layout)[position]
    if rate.measure in (*_COMPLEMENTS.values(), "auc") and not by_class:
        rows = replace(rows, x=np.zeros_like(rows.x))  # no part in this rate, so more rows merge
    stages = slice(rate.stage + 1)
    population = Population.of(replace(rows, z=rows.z[stages]))
    rates = Rates(replace(layout, nodes=layout.nodes[stages]), population, by_class, [rate.stage])
    return ProfiledFunction.log_odds(lambda theta: rates(theta)[:, 0, position])


def _limits(
    fit: Fit, inference: Asymptotic, quantities: dict[str, ProfiledFunction], alpha: float
) -> Profiled:
    """The lower and upper limit of each quantity."""
    assert fit.search is not None
    profiler = Profiler(
        fit.objective,
        [fit.theta, *(optimum.theta for optimum in fit.search.optima[1:])],
        inference.interior,
        fit.symmetry,
    )
    critical = inference.critical(alpha)
    limits = np.array([profiler.limits(q, critical) for q in quantities.values()]).reshape(-1, 2)
    table = pd.DataFrame(limits, index=list(quantities))
    return Profiled(table, profiler.excess, list(table.index[table.isna().any(axis=1)]))
