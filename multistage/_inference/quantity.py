"""A quantity is a function of the coefficients. Every kind of interval takes any of them."""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from multistage._engine.layout import Array
from multistage._tolerances import AT_EDGE, CENTRAL_STEP, NEAREST_EDGE, NO_CHANGE

T = TypeVar("T")
Columns = dict[str, Array]
Function = Callable[[Array], Array]  # theta, one row a vector -> quantities, one row a vector

_REMEMBERED = 4


class Method(NamedTuple):
    """How intervals were made."""

    name: str | None  # None: the coefficients were given, so there are none
    draws: int = 0  # of the posterior behind a fit's intervals
    r_hat: float | None = None  # the highest, if those came from chains
    fallback: bool = False  # the delta method, only because sampling would cost too much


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
    steps = CENTRAL_STEP * np.eye(len(theta))
    values = function(np.vstack([theta + steps, theta - steps]))
    change = (values[: len(theta)] - values[len(theta) :]).T
    return np.where(np.abs(change) > NO_CHANGE, change, 0) / (2 * CENTRAL_STEP)


def at_edge(probability: Array) -> Array:
    return np.asarray(np.minimum(probability, 1 - probability) < AT_EDGE)


def logit(probability: Array) -> Array:
    """Finite even at 0 and 1."""
    inside = np.clip(probability, NEAREST_EDGE, 1 - NEAREST_EDGE)
    return np.asarray(np.log(inside) - np.log1p(-inside))
