"""A quantity is a function of the coefficients. Every kind of interval takes any of them."""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from multistage._engine.layout import Array

T = TypeVar("T")
Columns = dict[str, Array]
Function = Callable[[Array], Array]  # theta, one row a vector -> quantities, one row a vector

AT_EDGE = 1e-6  # a probability that the optimiser has left this near 0 or 1 is on its way there
ROUNDING = 1e-11  # a relative change that arithmetic alone can cause
_STEP = 1e-5
_REMEMBERED = 4


class Method(NamedTuple):
    """How intervals were made."""

    name: str | None  # None: the coefficients were given, so there are none
    draws: int = 0  # of the posterior behind a fit's intervals
    r_hat: float | None = None  # the highest, if those came from chains
    doubtful: bool = False  # the delta method, only because sampling would cost too much


class Average(Protocol):
    """Ratios of sums over the rows of each group, ordered by setting, group and kind."""

    @property
    def key(self) -> Hashable:
        """Equal for two averages of one fit only if they are the same."""

    @property
    def probability(self) -> bool:
        """Whether they lie between 0 and 1. Anything else is tested against 0."""

    @property
    def groups(self) -> Array:
        """Each used row's group."""

    @property
    def row_of(self) -> Array:
        """Numbers the used rows, alike only where their terms are."""

    @property
    def rows(self) -> int:
        """How many distinct rows one evaluation visits."""

    def __call__(self, theta: Array) -> Array: ...

    def row_terms(self, theta: Array, members: Array) -> tuple[Array, Array]:
        """Some used rows' parts in the numerators and denominators, by setting, kind and row."""


class Recent(Generic[T]):
    """What was computed for the last few averages, since a summary asks for each more than once."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, T] = {}

    def __call__(self, average: Average, compute: Callable[[], T]) -> T:
        if (found := self._kept.get(average.key)) is None:
            found = compute()
            self._kept = dict(list(self._kept.items())[1 - _REMEMBERED :]) | {average.key: found}
        return found


def linearise(function: Function, theta: Array) -> Array:
    """The Jacobian at one vector."""
    if hasattr(function, "jacobian"):
        return np.asarray(function.jacobian(theta))
    steps = _STEP * np.eye(len(theta))
    values = function(np.vstack([theta + steps, theta - steps]))
    change = (values[: len(theta)] - values[len(theta) :]).T
    return np.where(np.abs(change) > 1e-13, change, 0) / (2 * _STEP)  # rounding is no slope


def at_edge(probability: Array) -> Array:
    return np.asarray(np.minimum(probability, 1 - probability) < AT_EDGE)


def logit(probability: Array) -> Array:
    """Finite even at 0 and 1."""
    inside = np.clip(probability, 1e-15, 1 - 1e-15)
    return np.asarray(np.log(inside) - np.log1p(-inside))
