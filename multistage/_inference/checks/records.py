"""What the checks found."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from multistage._spec.changes import Change

# A fit runs the checks unasked, so a false alarm should be rarer than one in twenty.
LEVEL = 0.01
MATTERS = 0.02  # a change in a rate that would show in its second decimal
MOST_GROUPS = 8  # of a factor whose rates are followed, as in the summary


class Test(NamedTuple):
    """A test that the data cannot make has no degrees of freedom and no p-value."""

    check: str
    change: Change
    statistic: float = math.nan
    df: int = 0
    p_value: float = math.nan
    largest_change: float = math.nan
    mendable: bool = False  # whether the model with the change would be identified

    @property
    def significant(self) -> bool:
        return self.p_value < LEVEL

    @property
    def matters(self) -> bool:
        """A failure matters unless it is known to move little."""
        return self.significant and not self.largest_change < MATTERS


class Extrapolation(NamedTuple):
    """`stage` is seen only where one of the stages `after` has this value."""

    stage: int
    after: tuple[int, ...]
    value: int


@dataclass(frozen=True)
class Report:
    tests: tuple[Test, ...]  # of the model; their p-values are adjusted for their number
    classes: Test  # of one class
    misclassification: Test  # of a first stage that never errs
    extrapolations: tuple[Extrapolation, ...]
    rests_on_shape: bool
    screened: int  # omissions that were ranked, and too weak to be tested
    nobs: int  # the observations that the formulas were tested on

    @property
    def failures(self) -> list[Test]:
        """The significant tests, the clearest first."""
        return clearest_first(test for test in self.tests if test.significant)


def clearest_first(tests: Iterable[Test]) -> list[Test]:
    """Ties, which adjustment and underflow make, go to the larger excess over the mean."""
    return sorted(tests, key=lambda test: (test.p_value, test.df - test.statistic))
