"""A quantity is a function of the coefficients. Every kind of interval takes any of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._estimation.findings import Findings
from multistage._tolerances import AT_EDGE, NEAREST_EDGE, NO_SLOPE

Columns = dict[str, Array]
Function = Callable[[Array], Array]  # theta, one row a vector -> quantities, one row a vector
NUMBERS = ("estimate", "std_error", "conf_low", "conf_high")  # the columns that all have
POOLED = ("fmi",)  # the further columns of pooled quantities


class Method(NamedTuple):
    """How intervals were made."""

    name: str | None  # None: the coefficients were given, so there are none
    draws: int = 0  # of the posterior behind a fit's intervals
    r_hat: float | None = None  # the highest, if those came from chains
    fallback: bool = False  # the delta method, only because sampling would cost too much
    imputations: int = 0  # that were pooled
    levels: bool = False  # whether they count the variation between a random intercept's levels
    stated_prior: bool = False  # whether a fit's posterior has any prior but the weak one


class LostCoefficients(NamedTuple):
    """The coefficients that an edge fixes, or leaves with no one to describe."""

    df: int
    blocks: Array  # True for each coefficient in a block that has some


class Edges(Protocol):
    """What it takes to test, by refitting, that a probability is exactly 0 or 1."""

    @property
    def primary(self) -> Array:
        """Those to test. The others reach 0 or 1 only if one of these does."""

    def lost(self, position: int, edge: int) -> LostCoefficients: ...

    def emptied(self, p_values: Array) -> Array:
        """From the p-values of the edges, that of each one's cell having no one in it."""


class Average(Protocol):
    """Functions of sums over the rows of each group, ordered by setting, group and kind."""

    @property
    def key(self) -> Hashable:
        """Equal for two averages of one fit only if they are the same."""

    @property
    def probability(self) -> bool:
        """Whether they lie between 0 and 1. Anything else is tested against 0."""

    @property
    def per_row(self) -> bool:
        """Whether they are predictions for given rows, with no sum over the sample."""

    @property
    def compared(self) -> bool:
        """Whether it is the gaps between the groups that are wanted."""

    @property
    def groups(self) -> Array:
        """Each used row's group."""

    @property
    def row_of(self) -> Array:
        """Numbers the used rows, alike only where their terms are."""

    @property
    def rows(self) -> int:
        """How many distinct rows one evaluation visits."""

    @property
    def settings(self) -> Collection[str]:
        """The covariates that are set for everyone."""

    @property
    def edges(self) -> Edges | None: ...

    def __call__(self, theta: Array) -> Array: ...

    def jacobian(self, theta: Array) -> Array:
        """At one vector, by quantity and coefficient."""

    def influence(self, theta: Array) -> Callable[[Array], Array]:
        """For used rows of one group, the slopes by their weights: by setting, kind and row."""

    def on(self, design: Design, findings: Findings) -> Average:
        """The same quantities, in the same order and units, for another imputation's fit."""


@runtime_checkable
class SubgroupRates(Protocol):
    """Quantities that each describe a part of their group, such as those whom a stage flags."""

    def has_no_one(self, findings: Findings) -> Array:
        """Whether the fit leaves no one in each quantity's part."""

    def is_zero_over_zero(self, findings: Findings) -> Array:
        """The same, but False for a standardised rate, which averages over the whole group."""


def is_sampled(design: Design, average: Average) -> bool:
    """Whether the quantities stand for a population, and so vary with who was drawn from it."""
    return design.is_survey and not average.per_row


def estimable(findings: Findings, average: Average, theta: Array) -> Array:
    """The quantities at each vector; NaN for those that the data leaves open, or that are 0/0."""
    values = (findings.for_prediction() if average.per_row else findings).values(average, theta)
    if isinstance(average, SubgroupRates):
        return np.where(average.is_zero_over_zero(findings), np.nan, values)
    return values


def linearise(average: Average, theta: Array) -> Array:
    """The Jacobian, with no slope for what has no value or has run off to its limit."""
    jacobian = average.jacobian(theta)
    least = 0 if average.per_row else NO_SLOPE  # one row's chance can be tiny, and its slope too
    return np.where(np.abs(jacobian) > least, jacobian, 0)


def at_edge(probability: Array) -> Array:
    return np.asarray(np.minimum(probability, 1 - probability) < AT_EDGE)


def is_rounded(probability: Array) -> Array:
    """Whether it is so near 0 or 1 that its log-odds are lost."""
    return np.asarray(np.minimum(probability, 1 - probability) < NEAREST_EDGE)


def is_certain(average: Average, coefficients: int) -> Array:
    """The probabilities that a label or a perfect stage makes 0 or 1, and no coefficient."""
    return is_rounded(average(np.zeros((1, coefficients)))[0])


def logit(probability: Array) -> Array:
    """Finite even at 0 and 1."""
    inside = np.clip(probability, NEAREST_EDGE, 1 - NEAREST_EDGE)
    return np.asarray(np.log(inside) - np.log1p(-inside))


def log_odds_with_gradient(probability: Array, gradient: Array) -> tuple[Array, Array]:
    slope = np.maximum(probability * (1 - probability), NEAREST_EDGE)
    return logit(probability), np.nan_to_num(gradient) / slope[..., None]
