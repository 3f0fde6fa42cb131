"""What tells one number of classes from another."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Rows
from multistage._estimation.fit import Fit
from multistage._inference.classification import class_chances
from multistage._inference.testing.goodness import entropy
from multistage._inference.testing.simulated import Effort, Refit, Simulated, simulated_test
from multistage._tolerances import SAME_MAXIMUM


class Criteria(NamedTuple):
    llf: float
    parameters: int
    aic: float
    bic: float
    adjusted_bic: float
    entropy: float
    smallest_class: float
    starts_at_optimum: int
    converged: bool
    identified: bool


class ClassTest(NamedTuple):
    statistic: float
    simulated: Simulated | None  # None unless both fits reached a maximum

    @property
    def p_value(self) -> float:
        return math.nan if self.simulated is None else float(self.simulated.p_values[0])


def criteria(fit: Fit) -> Criteria:
    """The adjusted BIC is Sclove's (1987)."""
    assert fit.search is not None
    chances, identified = class_chances(fit), fit.findings.identified
    shares = np.average(chances, axis=1, weights=fit.design.rows.shares)
    return Criteria(
        fit.llf,
        fit.findings.parameters,
        fit.aic,
        fit.bic,
        fit.criterion(math.log((fit.design.nobs + 2) / 24)),
        entropy(fit),
        float(shares.min()) if identified else math.nan,
        fit.search.optima[0].starts,
        fit.converged,
        identified,
    )


def falls_short(fewer: Fit, more: Fit) -> bool:
    """Whether the larger model missed its maximum, which is at least the smaller one's."""
    return more.prior is None and more.llf < fewer.llf - SAME_MAXIMUM


def class_test(fewer: Fit, more: Fit, effort: Effort) -> ClassTest:
    """The bootstrap likelihood-ratio test of McLachlan (1987)."""
    if not (fewer.converged and more.converged) or falls_short(fewer, more):
        return ClassTest(math.nan, None)
    observed = max(0.0, 2 * (more.llf - fewer.llf))
    statistic = partial(_likelihood_ratio, Refit.of_own_draws(fewer), Refit.like(more))
    name = f"{more.design.layout.classes} classes"
    return ClassTest(observed, simulated_test(fewer, statistic, np.array([observed]), effort, name))


def _likelihood_ratio(fewer: Refit, more: Refit, rows: Rows) -> Array:
    return np.array([max(0.0, 2 * (more.llf(rows) - fewer.llf(rows)))])
