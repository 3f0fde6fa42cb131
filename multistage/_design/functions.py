"""What a formula may call: formulaic's transforms, and the functions that R users expect."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from multistage._design import factors, splines
from multistage._design.operators import OPERATORS, logical, number
from multistage._engine.arrays import Array
from multistage._tolerances import WHOLE_FUZZ

Function = Callable[..., Any]


class TooWide(Exception):
    """A call asks for this many columns, which is more than there is room for."""


def _log(x: Any, base: Any = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(base)


def _logit(p: Any) -> Any:
    return np.log(p) - np.log1p(-p)


def _ifelse(test: Any, yes: Any, no: Any) -> Array:
    return np.where(logical(test), yes, no)


def _seq(start: float, to: float, by: float | None = None, length_out: int | None = None) -> Array:
    if length_out is not None:
        return np.linspace(start, to, length_out)
    step = by or (1 if to >= start else -1)
    return start + step * np.arange(int((to - start) / step + WHOLE_FUZZ) + 1)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Array:
    return np.quantile(x, probs)


def _on_numbers(function: Function) -> Function:
    """NumPy would work on booleans in half precision, and write its result to a second column."""
    return lambda x: function(number(x))


def _with_na_rm(function: Function) -> Function:
    """R's `na.rm` changes nothing, since a formula never sees a missing value."""
    return lambda *arguments, na_rm=False, **options: function(*arguments, **options)


_SAME_IN_NUMPY = "exp exp2 expm1 log2 log10 log1p sqrt sign floor trunc sin cos tan tanh"
_SUMMARIES: dict[str, Function] = {
    "mean": np.mean,
    "median": np.median,
    "sd": functools.partial(np.std, ddof=1),
    "quantile": _quantile,
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "pmax": lambda *values: functools.reduce(np.maximum, values),
}
CONSTANTS: dict[str, Any] = {**TRANSFORMS, "pi": np.pi, "Inf": np.inf}  # may stand uncalled
FUNCTIONS: dict[str, Any] = {
    **CONSTANTS,
    **OPERATORS,
    **{name: _on_numbers(getattr(np, name)) for name in _SAME_IN_NUMPY.split()},
    **{name: _with_na_rm(function) for name, function in _SUMMARIES.items()},
    "log": _log,
    "exp10": lambda x: 10.0**x,  # formulaic's is x to the tenth
    "ceiling": _on_numbers(np.ceil),
    "qlogis": _logit,
    "plogis": lambda x: 1 / (1 + np.exp(-number(x))),
    "ifelse": _ifelse,
    "c": lambda *values: np.hstack(values),
    "seq": _seq,
    "offset": lambda x: np.asarray(x, dtype=float).reshape(len(x)),
    "C": factors.C,
    "factor": factors.factor,
    "as_factor": factors.factor,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "as_numeric": factors.as_numeric,
    "as_integer": lambda x: np.trunc(factors.as_numeric(x)),
    "as_character": factors.as_character,
    "bs": splines.bs,
    "ns": splines.ns,
}


def within(room: int) -> dict[str, Function]:
    """The functions whose arguments set their width, made to check it before they build it."""

    def checked(function: Function) -> Function:
        @functools.wraps(function)
        def call(x: Any, *arguments: Any, **options: Any) -> Any:
            sizes = [*arguments[:1], *map(options.get, ("df", "degree", "levels", "breaks"))]
            sizes.append(np.size(options.get("knots", ())))
            if (
                width := max(size for size in sizes if isinstance(size, int | float | np.number))
            ) > room:
                raise TooWide(int(width))
            return function(x, *arguments, **options)

        return call

    names = ("bs", "ns", "cr", "cs", "cc", "poly", "cut", "hashed")
    return {name: checked(FUNCTIONS[name]) for name in names}
