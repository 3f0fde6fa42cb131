"""The caller's functions and values that a formula names."""

from __future__ import annotations

import copy
import pickle
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from multistage._spec.expressions import Expression


class Lost(NamedTuple):
    """Stands for what a pickle could not carry, so that nothing else answers to its name."""

    reason: str


class Scope(dict[str, Any]):
    """Copies of the caller's objects, so that editing one later changes no model."""

    @classmethod
    def capture(cls, expressions: Iterable[Expression], depth: int) -> Scope:
        """Look the names up `depth` frames above the function that calls this."""
        frame, found = sys._getframe(1), {}
        for _ in range(depth):
            frame = frame.f_back or frame
        for expression in expressions:
            for names in (frame.f_globals, frame.f_locals):
                found.update({name: names[name] for name in expression.values if name in names})
                # A variable called `scale` or `C` must not hide the transform.
                found.update({f: names[f] for f in expression.functions if callable(names.get(f))})
        return cls({name: _copied(value) for name, value in found.items()})

    def frozen(self, names: Iterable[str]) -> Scope:
        """Keep `names`, and copy also what a lambda or a script's function reads at this moment."""
        kept = {name: self[name] for name in names if name in self}
        copies = {name: _load(_dump(value)) for name, value in kept.items() if callable(value)}
        return Scope(
            kept | {k: value for k, value in copies.items() if not isinstance(value, Lost)}
        )

    def __deepcopy__(self, memo: Any) -> Scope:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, ({name: _dump(value) for name, value in self.items()},)


def _copied(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception:  # a module, say; an object's own __deepcopy__ may raise anything
        return value


def _dump(value: Any) -> bytes:
    import cloudpickle  # which carries lambdas and a script's functions by value

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:  # an object's own __reduce__ may raise anything
        return pickle.dumps(Lost(str(error)))


def _load(blob: bytes) -> Any:
    try:
        return pickle.loads(blob)
    except Exception as error:  # its module may be absent here, or raise anything
        return Lost(str(error))


def _restore(blobs: dict[str, bytes]) -> Scope:
    return Scope({name: _load(blob) for name, blob in blobs.items()})
