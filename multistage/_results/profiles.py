"""Profile-likelihood intervals for coefficients and rates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from multistage._engine.collapse import collapse
from multistage._engine.layout import Array
from multistage._engine.objective import Objective
from multistage._engine.probabilities import expit
from multistage._engine.rates import average_rates, rate_index
from multistage._inference.delta import Delta
from multistage._inference.profile import Profiler, Quantity
from multistage._inference.quantities.rates import RateFunction, rate_function, rates
from multistage._inference.quantity import moves
from multistage._messages import check_between, listed, shown, suggestion, warn
from multistage._results.checks.relabeling import asymmetry
from multistage._results.testing.hypotheses import check_likelihood
from multistage.errors import ConvergenceWarning, SpecificationError

if TYPE_CHECKING:
    from multistage._results.results import Results

_COMPLEMENTS = {"false_positive_rate": "specificity", "false_negative_rate": "sensitivity"}
_HIGHER = 0.01  # a gain in log-likelihood that rounding does not explain


def profile(results: Results, names: Any = None, *, alpha: float) -> pd.DataFrame:
    _check(results, "profile", alpha)
    labels, basis = list(results._labels), results._design.basis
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
        name: Quantity.linear(basis[index] / lengths[name])
        for index, name in enumerate(labels)
        if name in names and results._findings.status[index] in ("", "boundary")
    }
    limits = pd.DataFrame(_limits(results, quantities, alpha), index=list(quantities))
    return limits.mul(lengths, axis=0).reindex(names)


def profile_rates(
    results: Results,
    by: Any = None,
    *,
    stage: str | None = None,
    measure: str | None = None,
    given: str | None = None,
    weighting: str,
    alpha: float,
) -> pd.DataFrame:
    _check(results, "profile_rates", alpha)
    function = rate_function(results._design, by, weighting)
    table = rates(function, Delta(results._inference), alpha)
    free = moves(function, results._inference.interior, np.eye(len(results._theta)))
    estimated = table["estimate"].notna() & free
    table = _select(table, stage=stage, given="" if given is None else given, measure=measure)
    varying = table.index[estimated[table.index]]
    index = rate_index(results._design.layout)
    # A rate and its complement share one profile.
    quantities, names = {}, []
    for row in varying:
        group, rate = row // len(index), index[row % len(index)]
        base = rate._replace(measure=_COMPLEMENTS.get(rate.measure, rate.measure))
        words = [base.measure, "of", table.loc[row, "stage"], table.loc[row, "given"]]
        words += [f"in group {group + 1}"] * (len(function.keys) > 1)
        names.append(" ".join(str(word) for word in words if word))
        quantities[names[-1]] = _one_rate(function, group, index.index(base))
    found = dict(zip(quantities, _limits(results, quantities, alpha), strict=True))
    for row, name in zip(varying, names, strict=True):
        limits = -found[name][::-1] if table.loc[row, "measure"] in _COMPLEMENTS else found[name]
        table.loc[row, ["conf_low", "conf_high"]] = np.where(limits == -np.inf, 0, expit(limits))
    table.attrs = {"interval": "profile", "interval_note": "Intervals: profile likelihood."}
    return table.reset_index(drop=True)


def _check(results: Results, method: str, alpha: float) -> None:
    check_between("alpha", alpha, 0, 1)
    check_likelihood(results, method, "bootstrap(), or the intervals of conf_int() and rates()")
    if results._penalty is not None and not results._penalty.smooth:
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


def _one_rate(function: RateFunction, group: int, position: int) -> Quantity:
    """One rate of one group, from that group's distinct covariates and the stages up to its own."""
    layout, (rows, groups) = function.design.layout, function.populations[0]
    rate = rate_index(layout)[position]
    stages = max(rate.stage, 0) + 1
    if rate.measure in _COMPLEMENTS.values() and not function.by_class:
        rows = replace(rows, x=np.zeros_like(rows.x))  # no part in this rate, so more rows merge
    layout = replace(layout, nodes=layout.nodes[:stages])
    rows = replace(rows, z=rows.z[:stages]).reweighted(groups[:, [group]].toarray().ravel())
    examples, cell_of = collapse([rows.x, *rows.z])
    cells, weights = (
        rows.take(examples),
        sparse.csr_array(np.bincount(cell_of, rows.weights)[:, None]),
    )
    return Quantity.log_odds(
        lambda theta: average_rates(layout, theta, cells, weights, function.by_class)[
            :, 0, position
        ]
    )


def _limits(results: Results, quantities: dict[str, Quantity], alpha: float) -> Array:
    """The lower and upper limit of each quantity, with a warning for each kind of doubt."""
    assert results._search is not None
    profiler = Profiler(
        Objective(results._likelihood, [results._penalty]),
        [results._theta, *(optimum.theta for optimum in results._search.optima[1:])],
        results._inference.interior,
        symmetric=asymmetry(results._design, results._penalty) is None,
    )
    critical = results._inference.critical(alpha)
    limits = np.array([profiler.limits(q, critical) for q in quantities.values()]).reshape(-1, 2)
    if profiler.excess > _HIGHER:
        warn(
            f"Profiling found a log-likelihood {profiler.excess:.2f} higher than the fit's, so the "
            "fit is not the maximum and these intervals are too wide. Refit with more starts.",
            ConvergenceWarning,
        )
    if failed := [
        name for name, own in zip(quantities, limits, strict=True) if np.isnan(own).any()
    ]:
        warn(
            f"A profile limit of {listed(failed)} was not found, and is NaN. The data may barely "
            'tell the two classes apart. Try a fit with prior="weak", or bootstrap().',
            ConvergenceWarning,
        )
    return limits
