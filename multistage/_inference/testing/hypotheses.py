"""Wald tests of linear hypotheses, and the likelihood-ratio test of nested fits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.mixed.marginal import Marginal
from multistage._estimation.fit import Fit
from multistage._estimation.geometry import involves
from multistage._estimation.search import release
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.testing.constraints import Constraints, read_constraints
from multistage._inference.testing.nesting import check_same_rows, intercepts, why_not_nested
from multistage._messages import counted, listed
from multistage._tolerances import HALF_PRECISION, NO_GAIN, SAME_MAXIMUM, SINGULAR
from multistage.errors import EstimationError, SpecificationError


class NestedTest(NamedTuple):
    small: Fit
    large: Fit
    statistic: float
    df: int
    pvalue: float
    edges: int  # the SDs and correlations that the smaller model holds at a limit
    by_laplace: bool  # whether one was refitted so, to match the other


def t_test(fit: Fit, inference: Asymptotic, hypothesis: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    constraints, effect, directions, testable = _read(fit, hypothesis, "t_test")
    effect = np.where(testable, effect, np.nan)
    error = np.linalg.norm(directions @ inference.root, axis=1)
    error = np.where(testable & (error > 0), error, np.nan)
    statistic, df = (effect - constraints.values) / error, inference.df
    if df is None:
        test = ContrastResults(effect=effect, sd=error, statistic=statistic, distribution="norm")
    else:
        test = ContrastResults(effect=effect, sd=error, t=statistic, df_denom=df)
    test.c_names = constraints.names
    return test


def wald_test(fit: Fit, inference: Asymptotic, hypothesis: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    constraints, effect, directions, testable = _read(fit, hypothesis, "wald_test")
    if not testable.all():
        raise EstimationError(
            f"{listed(np.array(constraints.names)[~testable])} has no Wald test, since it involves "
            "a coefficient that is at a boundary or not determined. Fit the smaller model and use "
            "lr_test()."
        )
    directions, values = _independent(directions, effect, constraints)
    rank, df = len(values), inference.df
    axes, errors, _ = np.linalg.svd(directions @ inference.root, full_matrices=False)
    if (errors > HALF_PRECISION * errors.max(initial=0)).sum() < rank or (
        df is not None and rank > df
    ):
        clusters = fit.design.cluster_count
        source = f"A covariance from {clusters} clusters" if clusters else "The covariance"
        raise EstimationError(
            f"{source} cannot support a joint test of {counted(rank, 'constraint')}. Test fewer "
            "at a time."
        )
    statistic = float(((values @ axes / errors) ** 2).sum())
    if df is None:
        return ContrastResults(
            statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
        )
    return ContrastResults(F=statistic / rank, df_num=rank, df_denom=df)


def _read(fit: Fit, hypothesis: Any, method: str) -> tuple[Constraints, Array, Array, Array]:
    """The constraints, their values, their gradients, and which of them the data determines."""
    _check_estimated(fit, method)
    constraints, findings = read_constraints(hypothesis, list(fit.design.terms.index)), fit.findings
    coefficients = fit.design.coefficients
    effect = constraints.matrix @ coefficients.values(fit.theta)
    directions = constraints.matrix @ coefficients.jacobian(fit.theta)
    # Infinite coefficients can have a finite sum, such as the log-odds of the other group.
    unestimated = constraints.matrix[:, findings.status != ""].any(axis=1)
    open_ = unestimated & involves(directions, findings.undetermined)
    # A cutpoint that has met its neighbour no longer moves, but is at a boundary all the same.
    open_ |= constraints.matrix[:, (findings.status != "") & ~coefficients.linear].any(axis=1)
    return constraints, effect, directions, ~open_


def _independent(directions: Array, effect: Array, constraints: Constraints) -> tuple[Array, Array]:
    """Orthonormal constraints, without those that others imply, and how far each is missed."""
    lengths = np.linalg.norm(directions, axis=1)
    mix, sizes, axes = np.linalg.svd(directions / lengths[:, None], full_matrices=False)
    keep, values = sizes > SINGULAR, constraints.values / lengths
    kept = values @ mix[:, keep]
    if np.linalg.norm(values - mix[:, keep] @ kept) > HALF_PRECISION * np.linalg.norm(values):
        raise SpecificationError(
            f"The constraints {listed(constraints.names)} contradict each other. Remove one."
        )
    return axes[keep], (effect / lengths @ mix[:, keep] - kept) / sizes[keep]


def _check_estimated(fit: Fit, method: str) -> None:
    if fit.search is None:
        raise SpecificationError(
            f"{method}() needs estimates, but these coefficients were given. Use model.fit()."
        )


def check_likelihood(fit: Fit, method: str, instead: str) -> None:
    """Refuse a fit whose log-likelihood does not measure the evidence."""
    _check_estimated(fit, method)
    design = fit.design
    if design.is_survey:
        units = "strata" if design.clusters is None else "clusters"
        cause = "sampling weights" if design.weighting == "sampling" else units
        raise SpecificationError(
            f"{method}() is not valid with {cause}, under which a likelihood ratio is not "
            f"chi-square. Use {instead}."
        )


def lr_test(fit: Fit, other: Fit) -> NestedTest:
    from scipy import special

    small, large = _nested(fit, other)
    fewer, more = small.findings.parameters, large.findings.parameters
    (low, high), by_laplace = _comparable(small, large)
    df, gain = more - fewer, high - low
    if df < 1:
        raise SpecificationError(
            f"The data determines {more} coefficients of the larger model and "
            f"{fewer} of the smaller, so there is nothing to test. Compare models that "
            "differ in something which the data can tell."
        )
    if gain < -SAME_MAXIMUM:
        raise EstimationError(
            f"The larger model has the lower log-likelihood ({high:.3f} against "
            f"{low:.3f}), so its fit missed the maximum. Refit it with more starts."
        )
    statistic = 2 * max(gain, 0.0)
    pvalue = float(special.chdtrc(df, statistic))
    if (edges := _edges(small, large)) == 1 and statistic > NO_GAIN:  # Self and Liang (1987)
        pvalue = (pvalue + (float(special.chdtrc(df - 1, statistic)) if df > 1 else 0)) / 2
    return NestedTest(small, large, statistic, df, pvalue, edges, by_laplace)


def _edges(small: Fit, large: Fit) -> int:
    """How many of the larger model's parameters the smaller holds at a limit.

    A shared effect holds one correlation at 1, an absent one each SD at 0, and a Poisson stage each
    block's dispersion.
    """
    ours, theirs = intercepts(small.design), intercepts(large.design).items()
    edges = sum(count if key not in ours else count > ours[key] for key, count in theirs)
    for stage, (name, coding) in enumerate(large.design.codings.items()):
        if small.design.codings[name].family.limit_of == coding.family.name:
            edges += sum(block.stage == stage for block in large.design.layout.blocks)
    return edges


def _comparable(*fits: Fit) -> tuple[list[float], bool]:
    """The maxima under one approximation, lest its error pass for a gain or a loss."""
    mixed = [fit.likelihood for fit in fits if isinstance(fit.likelihood, Marginal)]
    if len({each.is_laplace for each in mixed if each.conditional.subjects.others}) < 2:
        return [fit.llf for fit in fits], False
    pairs = zip(mixed, fits, strict=True)
    return [release(each.by_laplace(), fit.theta).value for each, fit in pairs], True


def _nested(fit: Fit, other: Fit) -> tuple[Fit, Fit]:
    """The smaller fit and the larger."""
    _check_maximum(fit)
    _check_maximum(other)
    if fit.design.chain.is_naive != other.design.chain.is_naive:
        raise SpecificationError(
            "lr_test() cannot compare a naive fit with a corrected one. To test that a stage makes "
            "no errors, fit it with sensitivity=1 and specificity=1."
        )
    if (ours := fit.design.layout.classes) != (theirs := other.design.layout.classes):
        raise SpecificationError(
            f"lr_test() cannot compare {ours} classes with {theirs}: the smaller model lies on a "
            "boundary of the larger, so the ratio is not chi-square. Use the bootstrap "
            "likelihood-ratio test, model.compare_classes(data, bootstrap=200), or their bic."
        )
    check_same_rows(fit.design, other.design)
    small, large = sorted((fit, other), key=lambda one: (one.findings.parameters, len(one.theta)))
    if reason := why_not_nested(small.design, large.design):
        if small.findings.parameters == large.findings.parameters and not why_not_nested(
            large.design, small.design
        ):
            return large, small
        raise SpecificationError(f"The models are not nested: {reason}. Compare their aic or bic.")
    return small, large


def _check_maximum(fit: Fit) -> None:
    check_likelihood(fit, "lr_test", "wald_test()")
    if fit.prior is not None:
        raise SpecificationError(
            "lr_test() needs maximum likelihood, but a fit has a prior. Refit it with prior=None, "
            "or use wald_test()."
        )
    if not fit.converged:
        raise EstimationError(
            "lr_test() needs two maxima, but a fit did not converge. Raise its maxiter or starts."
        )
