"""The same quantities in each imputation, and their pooled estimates."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array, expit
from multistage._estimation.findings import Findings
from multistage._inference.quantity import Average, at_edge, logit
from multistage._inference.tails import compare
from multistage._messages import quietly
from multistage.errors import AssumptionWarning


class Member(Protocol):
    @property
    def design(self) -> Design: ...

    @property
    def findings(self) -> Findings: ...


def in_each(average: Average, members: Sequence[Member]) -> list[Average]:
    """The first imputation's quantities, and their like in the others."""
    with quietly(AssumptionWarning):  # the first has said what the formulas lack
        return [average, *(average.on(each.design, each.findings) for each in members[1:])]


def pooled_estimate(values: Array, average: Average) -> Array:
    """The mean over the first axis: of the log-odds, if those are finite.

    A row's prediction is a plain mean, which is its probability given what was not imputed.
    """
    mean = values.mean(axis=0)
    if average.per_row or not average.probability:
        return np.asarray(mean)
    return np.where(at_edge(values).any(axis=0), mean, expit(logit(values).mean(axis=0)))


def pooled_contrasts(values: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The mean difference, and the geometric mean ratio or, with a rate of 0, that of the means."""
    (gaps, ratios), mean = compare(values[:, first], values[:, second]), values.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(ratios).mean(axis=0)
    of_means = compare(mean[first], mean[second])[1]
    return gaps.mean(axis=0), np.where(np.isfinite(logs), np.exp(logs), of_means)
