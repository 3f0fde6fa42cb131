"""Matching a call's arguments to a function's parameters, as R does it.

Named arguments go first, by their full name or else by a start that only one parameter has, so
`length=5` is `length.out=5`. The unnamed ones then fill the remaining parameters in order.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from multistage._design.operators import Misreading

Function = Callable[..., Any]


def called_as_in_r(name: str, function: Function) -> Function:
    """`function` has R's parameters, with `_` for a dot and after a word that Python reserves."""
    parameters = [each for each in inspect.signature(function).parameters if each[0] != "_"]

    def refusal(problem: str) -> Misreading:
        usage = ", ".join(map(_in_r, parameters))
        return Misreading(f"gives {_in_r(name)}() {problem}. Write {_in_r(name)}({usage})")

    @functools.wraps(function)
    def call(*unnamed: Any, **named: Any) -> Any:
        matched = {}
        for key, value in named.items():
            if key in parameters or key[0] == "_":  # formulaic adds those with an underscore
                matched[key] = value
                continue
            candidates = [each for each in parameters if each.startswith(key)]
            if len(candidates) != 1 or candidates[0] in named:
                raise refusal(f"{_in_r(key)}=, which is not understood")
            matched[candidates[0]] = value
        remaining = [each for each in parameters if each not in matched]
        if len(unnamed) > len(remaining):
            raise refusal("too many arguments")
        matched.update(zip(remaining, unnamed, strict=False))
        # A function that learns from the data needs its first argument by position.
        first = [matched.pop(parameters[0])] if parameters[0] in matched else []
        return function(*first, **matched)

    return call


def _in_r(parameter: str) -> str:
    """Either spelling is read, so it does no harm that R has an underscore in a few."""
    return parameter.rstrip("_").replace("_", ".")
