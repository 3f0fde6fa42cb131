"""Remembering the last few results, since a summary asks for each more than once."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")
_REMEMBERED = 4


class Recent(Generic[T]):
    def __init__(self) -> None:
        self._kept: dict[Hashable, T] = {}

    def __call__(self, key: Hashable, compute: Callable[[], T]) -> T:
        if (found := self._kept.get(key)) is None:
            found = compute()
            self._kept = dict(list(self._kept.items())[1 - _REMEMBERED :]) | {key: found}
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return type(self), ()
