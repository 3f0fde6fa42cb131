"""The likelihood-ratio test as the user sees it."""

from collections.abc import Iterator
from dataclasses import dataclass

from multistage._engine.mixed.marginal import Marginal
from multistage._estimation.fit import Fit
from multistage._inference.testing.hypotheses import NestedTest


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
        From the chi-square distribution, or for one variance at its limit a mixture of two.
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


def likelihood_ratio(test: NestedTest) -> LikelihoodRatio:
    notes = tuple(_caveats(test))
    return LikelihoodRatio(test.statistic, test.df, test.pvalue, notes)


def _caveats(test: NestedTest) -> Iterator[str]:
    small, large = test.small, test.large
    if test.edges == 1:
        yield (
            "An SD, correlation or dispersion is tested at its limit, so p mixes chi-squares on "
            f"{test.df - 1} and {test.df} df."
        )
    elif test.edges:
        yield "SDs, correlations or dispersions are tested at their limits, so p is too large."
    if any(
        isinstance(f.likelihood, Marginal) and not f.likelihood.blocks.whole for f in (small, large)
    ):
        yield "The effects were integrated out level by level, so the statistic is approximate."
    if test.by_laplace:
        yield "One fit used Laplace's method, so the other was refitted by it too."
    if _perfect_rates(small) > _perfect_rates(large):
        yield (
            "The smaller model fixes a rate at 0 or 1, the edge of its range, so the p-value is "
            "approximate, and usually too large."
        )
    elif small.at_boundary or large.at_boundary:
        yield "Some coefficients are at a boundary, so the p-value is approximate."
    if not (small.findings.identified and large.findings.identified):
        yield "A model is not identified, so the degrees of freedom and p-value are approximate."
    if "robust" in (small.cov_type, large.cov_type):
        yield "This test assumes that the larger model is right: it ignores the robust covariance."


def _perfect_rates(fit: Fit) -> int:
    return sum(rate in (0, 1) for node in fit.design.layout.nodes for rate in node.fixed)
