"""The lines of the summary's header that depend on the kind of result."""

import math
from collections.abc import Sequence

import pandas as pd

from multistage._design.design import Design
from multistage._estimation.bootstrap import Replicates
from multistage._estimation.fit import Fit
from multistage._messages import counted
from multistage._presentation.intercepts import integration
from multistage._presentation.report_inputs import ReportInputs


def fit_method(fit: Fit) -> str:
    if fit.search is None:
        return "given coefficients"
    method = "maximum likelihood" if fit.prior is None else "posterior mode"
    if fit.design.chain.is_naive:
        return f"naive {method}"
    return method + " by EM" * (fit.settings.method == "em")


def sampling_method(design: Design) -> str:
    return "naive " * design.chain.is_naive + "posterior sampling (HMC)"


def of_fit(fit: Fit) -> list[tuple[str, str]]:
    sampling = fit.design.weighting == "sampling"
    name = "Pseudo log-likelihood" if sampling else "Log-likelihood"
    numbers = {name: fit.llf, "AIC": fit.aic, "BIC": fit.bic}
    facts = [(key, f"{value:.3f}") for key, value in numbers.items() if not math.isnan(value)]
    facts += integration(fit.likelihood)
    if fit.search is None:
        return facts
    best = fit.search.optima[0]
    starts = fit.search.failed + sum(o.starts for o in fit.search.optima + fit.search.collapsed)
    orders = starts // fit.settings.starts
    ways = "both ways round" if fit.design.layout.classes == 2 else f"in {orders} orders"
    both_ways = f" ({fit.settings.starts}, each {ways})" * (orders > 1)
    covariance, design = fit.cov_type, fit.design
    if design.clusters is not None:
        covariance = f"{design.cluster_count} clusters of {design.cluster_name}"
    if design.strata is not None:
        covariance += f", within {design.strata.max() + 1:,} strata of {design.strata_name}"
    return [
        *facts,
        (
            "Converged",
            f"{'yes' if fit.converged else 'NO'}, {counted(best.iterations, 'iteration')}",
        ),
        ("Starts at this optimum", f"{best.starts} of {starts}{both_ways}"),
        ("Covariance", covariance),
    ]


def of_sampling(draws: int, table: pd.DataFrame, chains: pd.DataFrame) -> list[tuple[str, str]]:
    r_hat, bulk, tail = table["r_hat"].max(), table["ess_bulk"].min(), table["ess_tail"].min()
    return [
        ("Draws", f"{len(chains)} x {draws:,}"),
        ("Highest R-hat", "needs two chains" if len(chains) == 1 else f"{r_hat:.3f}"),
        ("Least ESS", f"{bulk:,.0f} bulk, {tail:,.0f} tail"),
        ("Divergences", f"{chains['divergences'].sum():,}"),
    ]


def of_pooling(fits: Sequence[ReportInputs], fmi: pd.Series) -> list[tuple[str, str]]:
    converged = sum(fit.converged for fit in fits)
    facts = [
        ("Imputations", f"{len(fits):,}"),
        ("Converged", "yes" if converged == len(fits) else f"NO: {converged} of {len(fits)}"),
        *(fact for fact in fits[0].facts if fact[0] == "Covariance"),
    ]
    if fmi.notna().any():
        facts.append(("Missing information", f"up to {fmi.max():.0%} ({fmi.idxmax()})"))
    return facts


def of_bootstrap(replicates: Replicates) -> list[tuple[str, str]]:
    return [
        ("Bootstrap", replicates.kind),
        ("Replicates", f"{len(replicates.theta):,} used, {replicates.failures:,} failed"),
    ]
