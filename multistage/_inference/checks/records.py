"""What the checks found."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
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
    """`stage` is seen only where one of the stages `after` has these values.

    They are levels; or the ends of a range; or, for several stages, whether any is positive.
    """

    stage: int
    after: tuple[int, ...]
    values: tuple[float, ...]


@dataclass(frozen=True)
class Report:
    """What a fit's notes do not need is worked out only when it is asked for."""

    scored: tuple[Test, ...]  # of the model; their p-values are adjusted for their number
    largest_changes: Callable[[Sequence[Change]], Mapping[Change, float]]
    classes: Test  # of one class
    test_first_stage: Callable[[], Test | None]
    extrapolations: tuple[Extrapolation, ...]
    shapes: tuple[int, ...]  # the equations whose shape alone tells the classes apart
    screened: int  # omissions that were ranked, and too weak to be tested
    nobs: int  # the observations that the formulas were tested on

    @cached_property
    def failures(self) -> list[Test]:
        """The significant tests, the clearest first."""
        return clearest_first(self._measured([test for test in self.scored if test.significant]))

    @cached_property
    def tests(self) -> list[Test]:
        """Those of `scored`, each with its largest change."""
        others = self._measured([test for test in self.scored if not test.significant])
        found = {test[:2]: test for test in [*self.failures, *others]}
        return [found[test[:2]] for test in self.scored]

    @cached_property
    def misclassification(self) -> Test | None:
        """Of a first stage that never errs; None unless it is yes or no."""
        return self.test_first_stage()

    def _measured(self, tests: list[Test]) -> list[Test]:
        found = self.largest_changes([test.change for test in tests])
        return [t._replace(largest_change=found.get(t.change, t.largest_change)) for t in tests]


def clearest_first(tests: Iterable[Test]) -> list[Test]:
    """Ties, which adjustment and underflow make, go to the larger excess over the mean."""
    return sorted(tests, key=lambda test: (test.p_value, test.df - test.statistic))
