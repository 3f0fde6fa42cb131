"""Operators inside a term, where NumPy would silently give what no analyst means."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from multistage._messages import shown

Operation = Callable[[Any, Any], Any]


class Misreading(Exception):
    """A term's code would not give what it seems to. The message follows the term's name."""


def number(values: Any) -> Any:
    """Booleans as 0 and 1. NumPy adds them by `or`, and pandas negates them by `not`."""
    return values.astype(np.int64) if _kind(values) == "b" else values


def logical(values: Any) -> Any:
    """Numbers as booleans. NumPy would work on their bits, and make -2 of "not 1"."""
    if isinstance(values, int | float):
        values = np.asarray(values)
    if _kind(values) not in ("i", "u", "f"):
        return values
    if len(odd := np.extract((values != 0) & (values != 1), values)):
        raise Misreading(
            f"needs true or false, but gets {shown(odd[0])}. Compare first, as in x > 0; for "
            "bits, use np.bitwise_and and its like"
        )
    return values.astype(bool)


def _kind(values: Any) -> str:
    return str(getattr(getattr(values, "dtype", None), "kind", ""))


def _connective(operation: Operation) -> Operation:
    def connect(left: Any, right: Any) -> Any:
        result = operation(logical(left), logical(right))
        return number(result) if _kind(left) == _kind(right) == "i" else result

    return connect


def _power(base: Any, exponent: Any) -> Any:
    if _kind(base) == _kind(exponent) == "b":
        raise Misreading("raises one boolean to another. For 'one but not both', write a != b")
    return number(base) ** number(exponent)


def _division(operation: Operation) -> Operation:
    def divide(left: Any, right: Any) -> Any:
        by_zero = np.any(right == 0)  # which gives 0 among NumPy's integers
        return operation(number(left), 1.0 * right if by_zero else number(right))

    return divide


def _check_comparable(left: Any, right: Any) -> None:
    """R finds 1 equal to "1". Python never does, whatever the rows hold."""
    if callable(left) or callable(right):
        raise Misreading("compares with a function. Check that name, or put it in quotes")
    examples = [
        next(iter(side), None) if pd.api.types.is_list_like(side) else side
        for side in (left, right)
    ]
    text = [example for example in examples if isinstance(example, str)]
    numbers = [e for e in examples if isinstance(e, int | float | np.number) and e == e]
    if text and numbers and (_kind(left) or _kind(right)):
        raise Misreading(
            f"compares numbers such as {shown(numbers[0])} with text such as {shown(text[0])}, "
            "which are never equal. Add or remove the quotes, or convert the column"
        )


def _is_in(values: Any, members: Any) -> Any:
    if not np.ndim(values):
        return np.bool_(values in members)
    _check_comparable(values, members)
    return pd.Series(values).isin(members if pd.api.types.is_list_like(members) else [members])


# Under the names that `_spec/expressions.py` gives them.
OPERATORS: dict[str, Callable[..., Any]] = {
    "_Add": lambda left, right: number(left) + number(right),
    "_Sub": lambda left, right: number(left) - number(right),
    "_USub": lambda values: -number(values),
    "_Pow": _power,
    "_Mod": _division(operator.mod),
    "_FloorDiv": _division(operator.floordiv),
    "_BitAnd": _connective(operator.and_),
    "_BitOr": _connective(operator.or_),
    "_Invert": lambda values: ~logical(values),
    "_In": _is_in,
    "_NotIn": lambda values, members: ~_is_in(values, members),
}


def comparisons(on_undefined: Callable[[], object]) -> dict[str, Operation]:
    """The other operators. They report a NaN, which R would pass on and NumPy hides."""

    def guarded(operation: Operation) -> Operation:
        def compare(left: Any, right: Any) -> Any:
            _check_comparable(left, right)
            if any(
                _kind(side) == "f" and np.isnan(np.asarray(side)).any() for side in (left, right)
            ):
                on_undefined()
            return operation(left, right)

        return compare

    names = {"_Eq": "eq", "_NotEq": "ne", "_Lt": "lt", "_LtE": "le", "_Gt": "gt", "_GtE": "ge"}
    return {name: guarded(getattr(operator, function)) for name, function in names.items()}
