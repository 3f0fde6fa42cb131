"""R's functions of numbers, with R's parameters in R's order."""

import functools
from typing import Any

import numpy as np

from multistage._design.operators import Misreading, logical, number
from multistage._engine.arrays import Array
from multistage._tolerances import WHOLE_FUZZ

# NumPy's names for R's types 1 to 9 (Hyndman and Fan 1996).
_QUANTILE_TYPES: tuple[Any, ...] = (
    "inverted_cdf",
    "averaged_inverted_cdf",
    "closest_observation",
    "interpolated_inverted_cdf",
    "hazen",
    "weibull",
    "linear",
    "median_unbiased",
    "normal_unbiased",
)


def log(x: Any, base: Any = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(base)


def qlogis(
    p: Any, location: Any = 0, scale: Any = 1, lower_tail: bool = True, log_p: bool = False
) -> Any:
    p = np.exp(p) if log_p else p
    log_odds = np.log(p) - np.log1p(-p)
    return location + scale * (log_odds if lower_tail else -log_odds)


def plogis(
    q: Any, location: Any = 0, scale: Any = 1, lower_tail: bool = True, log_p: bool = False
) -> Any:
    z = (number(q) - location) / (scale if lower_tail else -scale)
    return -np.logaddexp(0, -z) if log_p else 1 / (1 + np.exp(-z))


def ifelse(test: Any, yes: Any, no: Any) -> Array:
    return np.where(logical(test), yes, no)


def c(*values: Any, **named: Any) -> Array:
    return np.hstack([*values, *named.values()])


def seq(
    from_: Any = None, to: Any = None, by: float | None = None, length_out: int | None = None
) -> Array:
    if np.ndim(from_) or np.ndim(to):
        raise Misreading("has a sequence from or to several numbers. Give one, as in seq(1, 10)")
    if length_out is not None:
        return _seq_of_length(from_, to, by, int(np.ceil(length_out)))
    if to is None and by is None:
        from_, to = 1, from_  # seq(3) counts to 3
    start, stop = (1 if end is None else end for end in (from_, to))
    step = (1 if stop >= start else -1) if by is None else by
    if start == stop:
        return np.array([start])
    if (stop - start) * step <= 0:
        raise Misreading(f"cannot get from {start:g} to {stop:g} by {step:g}. Change by=")
    return start + step * np.arange(int((stop - start) / step + WHOLE_FUZZ) + 1)


def _seq_of_length(start: Any, stop: Any, step: float | None, length: int) -> Array:
    if start is not None and stop is not None:
        if step is not None:
            raise Misreading("gives seq() from, to, by and length.out. Leave one out")
        return np.linspace(start, stop, length)
    offsets = (1 if step is None else step) * np.arange(length)
    return (1 if start is None else start) + offsets if stop is None else stop - offsets[::-1]


def mean(x: Any, trim: float = 0, na_rm: bool = False) -> Any:
    if np.ndim(trim) or isinstance(trim, bool):
        raise Misreading("gives mean() a second value. For each row's mean, write I((a + b) / 2)")
    if trim >= 0.5:
        return median(x, na_rm)
    values = _values(x, na_rm)
    if trimmed := int(len(values) * trim):
        values = np.sort(values)[trimmed:-trimmed]
    return values.mean()


def median(x: Any, na_rm: bool = False) -> Any:
    return np.median(_values(x, na_rm))


def sd(x: Any, na_rm: bool = False, ddof: int = 1) -> Any:
    return _values(x, na_rm).std(ddof=ddof)


def quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = False,
    names: bool = True,
    type: int = 7,
) -> Any:
    if type not in range(1, 10):
        raise Misreading(f"has type={type}. Use a whole number from 1 to 9")
    return np.quantile(_values(x, na_rm), probs, method=_QUANTILE_TYPES[int(type) - 1])


def _values(x: Any, na_rm: bool) -> Array:
    """No column has holes here, but arithmetic such as 0/0 can make some."""
    values = np.atleast_1d(np.asarray(x, dtype=float))
    return values[~np.isnan(values)] if na_rm else values


def pmin(*values: Any, na_rm: bool = False) -> Any:
    return functools.reduce(np.fmin if na_rm else np.minimum, values)


def pmax(*values: Any, na_rm: bool = False) -> Any:
    return functools.reduce(np.fmax if na_rm else np.maximum, values)
