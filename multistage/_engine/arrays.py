"""The array type, and small functions on arrays."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from multistage._engine import dual

Array = NDArray[Any]


def expit(eta: Array) -> Array:
    chance = 1 / (1 + np.exp(-np.maximum(dual.value(eta), -700)))
    return dual.chain(eta, chance, lambda: chance * (1 - chance))


def log_expit(eta: Array, sign: Array | float, order: int) -> tuple[Array, Array, Array]:
    """The log of `expit(sign * eta)`, exact in both tails; its slope; its downward curvature.

    Derivatives beyond `order` are not computed.
    """
    small = np.abs(eta)
    np.exp(np.negative(small, out=small), out=small)
    total, log = 1 + small, sign * eta
    slope = curvature = small
    if order > 0:
        slope = np.maximum(small, log < 0)
        slope *= sign
        slope /= total
    np.minimum(log, 0, out=log)
    log -= np.log(total)
    if order > 1:
        total *= total
        curvature /= total
    return log, slope, curvature


def softplus(value: Array) -> tuple[Array, Array, Array]:
    """A positive number that tends to 0 exponentially and grows linearly, with two derivatives."""
    value = np.maximum(value, -100)
    slope = expit(value)
    return np.logaddexp(0, value), slope, slope * expit(-value)


def inverse_softplus(positive: Array) -> Array:
    positive = np.maximum(positive, np.exp(-100))
    return positive + np.log(-np.expm1(-positive))


def even_slices(count: int, most: int) -> list[slice]:
    """As few as hold no more than `most` each."""
    step = max(1, -(-count // max(1, -(-count // most))))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def along_first(values: Array, like: Array) -> Array:
    """Shape a vector to broadcast along the first axis of `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def mix(matrix: Array, array: Array) -> Array:
    """Multiply the array's first axis by a matrix."""
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    return dual.linear(lambda part: matrix @ part, flat).reshape(len(matrix), *array.shape[1:])


def total_of(parts: Iterable[Array]) -> Array:
    """The sum of a few large arrays, which `sum(axis=...)` is slow at."""
    return reduce(np.add, parts)
