"""What a formula may call: formulaic's transforms, and the functions that R users expect."""

import functools
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from multistage._design import factors, r_numbers, splines
from multistage._design.operators import OPERATORS, number
from multistage._design.r_calls import Function, called_as_in_r


class TooWide(Exception):
    """A call asks for this many columns, which is more than there is room for."""


def _on_numbers(function: Function) -> Function:
    """NumPy would work on booleans in half precision, and write its result to a second column."""
    return lambda x: function(number(x))


_SAME_IN_NUMPY = "exp exp2 expm1 log2 log10 log1p sqrt sign floor trunc sin cos tan tanh"
_FROM_R: dict[str, Function] = {
    **{name: _on_numbers(getattr(np, name)) for name in _SAME_IN_NUMPY.split()},
    "ceiling": _on_numbers(np.ceil),
    "log": r_numbers.log,
    "qlogis": r_numbers.qlogis,
    "plogis": r_numbers.plogis,
    "ifelse": r_numbers.ifelse,
    "seq": r_numbers.seq,
    "mean": r_numbers.mean,
    "median": r_numbers.median,
    "sd": r_numbers.sd,
    "quantile": r_numbers.quantile,
    "C": factors.C,
    "factor": factors.factor,
    "as_factor": factors.factor,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "as_numeric": factors.as_numeric,
    "as_integer": lambda x: np.trunc(factors.as_numeric(x)),
    "as_character": factors.as_character,
    "scale": splines.scale,
    "poly": splines.poly,
    "bs": splines.bs,
    "ns": splines.ns,
}
CONSTANTS: dict[str, Any] = {**TRANSFORMS, "pi": np.pi, "Inf": np.inf}  # may stand uncalled
FUNCTIONS: dict[str, Any] = {
    **CONSTANTS,
    **OPERATORS,
    **{name: called_as_in_r(name, function) for name, function in _FROM_R.items()},
    "c": r_numbers.c,
    "pmin": r_numbers.pmin,
    "pmax": r_numbers.pmax,
    "exp10": lambda x: 10.0**x,  # formulaic's is x to the tenth
    "offset": lambda x: np.asarray(x, dtype=float).reshape(len(x)),
}


@functools.lru_cache(maxsize=32)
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

    from_r = {n: called_as_in_r(n, checked(_FROM_R[n])) for n in ("bs", "ns", "poly", "cut")}
    return from_r | {name: checked(FUNCTIONS[name]) for name in ("cr", "cs", "cc", "hashed")}
