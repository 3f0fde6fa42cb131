"""Wald tests of linear hypotheses, and the likelihood-ratio test of nested fits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from multistage._engine.layout import Array
from multistage._estimation.geometry import involves
from multistage._inference.testing.constraints import Constraints, read_constraints
from multistage._inference.testing.nesting import check_same_rows, why_not_nested
from multistage._messages import counted, listed
from multistage.errors import EstimationError, SpecificationError

if TYPE_CHECKING:
    from multistage._results.results import Results

_ROUNDING = 5e-3  # in log-likelihood; the search takes optima closer than 2e-3 for one


@dataclass(frozen=True, repr=False)
class LikelihoodRatio:
    """The result of `Results.lr_test`.

    Attributes
    ----------
    statistic : float
        Twice the larger model's gain in log-likelihood.
    df : int
        The number of free coefficients that it adds.
    pvalue : float
        From the chi-square distribution.
    notes : tuple of str
        Why that distribution may be only approximate.

    Examples
    --------
    >>> stages = [Stage("mantoux ~ 1", specificity=0.9), Stage("tine ~ 1")]
    >>> fixed = Model("tb ~ population", stages).fit(datasets.hui_walter(), freq_weights="n")
    >>> res.lr_test(fixed).pvalue < 0.05
    True
    """

    statistic: float
    df: int
    pvalue: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        line = f"Likelihood-ratio test: {self.statistic:.3f} on {self.df} df, p = {self.pvalue:.3g}"
        return "\n".join([line, *self.notes])


def t_test(results: Results, hypothesis: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    constraints, directions, testable = _read(results, hypothesis, "t_test")
    effect = np.where(testable, directions @ results._theta, np.nan)
    error = np.linalg.norm(directions @ results._inference.root, axis=1)
    error = np.where(testable & (error > 0), error, np.nan)
    statistic, df = (effect - constraints.values) / error, results._inference.df
    if df is None:
        test = ContrastResults(effect=effect, sd=error, statistic=statistic, distribution="norm")
    else:
        test = ContrastResults(effect=effect, sd=error, t=statistic, df_denom=df)
    test.c_names = constraints.names
    return test


def wald_test(results: Results, hypothesis: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    constraints, directions, testable = _read(results, hypothesis, "wald_test")
    if not testable.all():
        raise EstimationError(
            f"{listed(np.array(constraints.names)[~testable])} has no Wald test, since it involves "
            "a coefficient that is at a boundary or not determined. Fit the smaller model and use "
            "lr_test()."
        )
    directions, values = _independent(directions, constraints)
    rank, df = len(values), results._inference.df
    axes, errors, _ = np.linalg.svd(directions @ results._inference.root, full_matrices=False)
    if (errors > 1e-8 * errors.max(initial=0)).sum() < rank or (df is not None and rank > df):
        clusters = results._design.cluster_count
        source = f"A covariance from {clusters} clusters" if clusters else "The covariance"
        raise EstimationError(
            f"{source} cannot support a joint test of {counted(rank, 'constraint')}. Test fewer "
            "at a time."
        )
    statistic = float((((directions @ results._theta - values) @ axes / errors) ** 2).sum())
    if df is None:
        return ContrastResults(
            statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
        )
    return ContrastResults(F=statistic / rank, df_num=rank, df_denom=df)


def _read(results: Results, hypothesis: Any, method: str) -> tuple[Constraints, Array, Array]:
    """The constraints, their directions in theta, and which of them the data determines."""
    check_estimated(results, method)
    constraints, findings = read_constraints(hypothesis, list(results._labels)), results._findings
    directions = constraints.matrix @ results._design.basis
    # Infinite coefficients can have a finite sum, such as the log-odds of the other group.
    in_doubt = constraints.matrix[:, findings.status != ""].any(axis=1)
    return constraints, directions, ~(in_doubt & involves(directions, findings.undetermined))


def _independent(directions: Array, constraints: Constraints) -> tuple[Array, Array]:
    """The same hypothesis as orthonormal constraints, without those that others imply."""
    lengths = np.linalg.norm(directions, axis=1)
    mix, sizes, axes = np.linalg.svd(directions / lengths[:, None], full_matrices=False)
    keep, values = sizes > 1e-12, constraints.values / lengths
    kept = values @ mix[:, keep]
    if np.linalg.norm(values - mix[:, keep] @ kept) > 1e-8 * np.linalg.norm(values):
        raise SpecificationError(
            f"The constraints {listed(constraints.names)} contradict each other. Remove one."
        )
    return axes[keep], kept / sizes[keep]


def check_estimated(results: Results, method: str) -> None:
    if results._search is None:
        raise SpecificationError(
            f"{method}() needs estimates, but these coefficients were given. Use model.fit()."
        )


def check_likelihood(results: Results, method: str, instead: str) -> None:
    """Refuse a fit whose log-likelihood does not measure the evidence."""
    check_estimated(results, method)
    design = results._design
    if design.is_survey:
        units = "strata" if design.clusters is None else "clusters"
        cause = "sampling weights" if design.weighting == "sampling" else units
        raise SpecificationError(
            f"{method}() is not valid with {cause}, under which a likelihood ratio is not "
            f"chi-square. Use {instead}."
        )


def lr_test(results: Results, other: Any) -> LikelihoodRatio:
    from scipy import special

    small, large = _nested(results, other)
    df, gain = large.df_model - small.df_model, large.llf - small.llf
    if df < 1:
        raise SpecificationError(
            f"The data determines {large.df_model} coefficients of the larger model and "
            f"{small.df_model} of the smaller, so there is nothing to test. Compare models that "
            "differ in something which the data can tell."
        )
    if gain < -_ROUNDING:
        raise EstimationError(
            f"The larger model has the lower log-likelihood ({large.llf:.3f} against "
            f"{small.llf:.3f}), so its fit missed the maximum. Refit it with more starts."
        )
    statistic = 2 * max(gain, 0.0)
    pvalue = float(special.chdtrc(df, statistic))
    return LikelihoodRatio(statistic, df, pvalue, tuple(_caveats(small, large)))


def _nested(results: Results, other: Any) -> tuple[Results, Results]:
    """The smaller fit and the larger."""
    if not isinstance(other, type(results)):
        raise SpecificationError(
            f"lr_test() compares two fits, but other is a {type(other).__name__}. Give the result "
            "of model.fit()."
        )
    for fit in (results, other):
        _check_maximum(fit)
    if results._design.naive != other._design.naive:
        raise SpecificationError(
            "lr_test() cannot compare a naive fit with a corrected one. To test that a stage makes "
            "no errors, fit it with sensitivity=1 and specificity=1."
        )
    check_same_rows(results._design, other._design)
    small, large = sorted((results, other), key=lambda fit: (fit.df_model, len(fit._theta)))
    if reason := why_not_nested(small._design, large._design):
        if small.df_model == large.df_model and not why_not_nested(large._design, small._design):
            return large, small
        raise SpecificationError(f"The models are not nested: {reason}. Compare their aic or bic.")
    return small, large


def _check_maximum(fit: Results) -> None:
    check_likelihood(fit, "lr_test", "wald_test()")
    if fit._penalty is not None:
        raise SpecificationError(
            "lr_test() needs maximum likelihood, but a fit has a prior. Refit it with prior=None, "
            "or use wald_test()."
        )
    if not fit.converged:
        raise EstimationError(
            "lr_test() needs two maxima, but a fit did not converge. Raise its maxiter or starts."
        )


def _caveats(small: Results, large: Results) -> Iterator[str]:
    if _perfect_rates(small) > _perfect_rates(large):
        yield (
            "The smaller model fixes a rate at 0 or 1, the edge of its range, so the p-value is "
            "approximate, and usually too large."
        )
    elif small.boundary.any() or large.boundary.any():
        yield "Some coefficients are at a boundary, so the p-value is approximate."
    if not (small.identified and large.identified):
        yield "A model is not identified, so the degrees of freedom and p-value are approximate."
    if "robust" in (small.cov_type, large.cov_type):
        yield "This test assumes that the larger model is right: it ignores the robust covariance."


def _perfect_rates(fit: Results) -> int:
    return sum(rate in (0, 1) for node in fit._design.layout.nodes for rate in node.fixed)
