"""Exact gradients of NumPy code, by carrying derivatives along with each array (forward mode).

A quantity is written once, for plain arrays. `differentiate` runs the same code on arrays that also
hold their slopes, and only by the coefficients that they depend on, so a stage's rate costs no more
among 200 stages than among two. The code may use arithmetic, indexing and the functions below.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Span = tuple[int, int]

# The derivative of each function by each of its arguments, from the result and the arguments.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda *_: 1, lambda *_: 1),
    np.subtract: (lambda *_: 1, lambda *_: -1),
    np.negative: (lambda *_: -1,),
    np.multiply: (lambda _, a, b: b, lambda _, a, b: a),
    np.divide: (lambda _, a, b: 1 / b, lambda out, a, b: -out / b),
    np.exp: (lambda out, _: out,),
    np.log: (lambda _, a: 1 / a,),
    np.sqrt: (lambda out, _: 0.5 / out,),
}


class Dual(NDArrayOperatorsMixin):
    """An array, and for each span of coefficients its slopes, with those on a new first axis."""

    def __init__(self, value: Any, slopes: dict[Span, Any]) -> None:
        self.value, self.slopes = value, slopes
        self.shape, self.ndim = value.shape, value.ndim

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Dual:
        behind = (slice(None), *index) if isinstance(index, tuple) else (slice(None), index)
        return Dual(self.value[index], {span: s[behind] for span, s in self.slopes.items()})

    def reshape(self, *shape: int) -> Dual:
        new = self.value.reshape(shape)
        return Dual(new, {span: s.reshape(len(s), *new.shape) for span, s in self.slopes.items()})

    def sum(self, axis: int | tuple[int, ...]) -> Any:
        axes = tuple(np.ravel(axis) % self.ndim - self.ndim)
        return linear(lambda array: array.sum(axis=axes), self)

    def swapaxes(self, first: int, second: int) -> Any:
        axes = np.array([first, second]) % self.ndim - self.ndim
        return linear(lambda array: array.swapaxes(*axes), self)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if function is np.matmul and not isinstance(arguments[1], Dual):
            return linear(lambda array: array @ arguments[1], self)
        if method != "__call__" or options or function not in _PARTIALS:
            return NotImplemented
        values = [value(argument) for argument in arguments]
        result, slopes = function(*values), dict[Span, Any]()
        for argument, partial in zip(arguments, _PARTIALS[function], strict=True):
            if isinstance(argument, Dual):
                for span, slope in argument._scaled(partial(result, *values), result.shape).items():
                    slopes[span] = slopes[span] + slope if span in slopes else slope
        return Dual(result, slopes)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function not in (np.stack, np.concatenate):
            return NotImplemented
        parts, axis = arguments[0], options.get("axis", 0)
        if function is np.stack:
            new = (*[slice(None)] * (axis % (parts[0].ndim + 1)), None)
            parts = [part[new] for part in parts]
        return _joined(parts, axis % parts[0].ndim)

    def _scaled(self, factor: Any, shape: tuple[int, ...]) -> dict[Span, Any]:
        scaled = {}
        for span, slope in self.slopes.items():
            if len(shape) > self.ndim:
                slope = slope[(slice(None), *[None] * (len(shape) - self.ndim))]
            if not (isinstance(factor, int) and factor == 1):
                slope = slope * factor
            full = (len(slope), *shape)
            scaled[span] = slope if slope.shape == full else np.broadcast_to(slope, full)
        return scaled


class _Coefficients(Dual):
    """Coefficient vectors, to be read as `theta[:, span]` or `theta[vectors]`."""

    def __getitem__(self, index: Any) -> Dual:
        if not isinstance(index, tuple):
            return _Coefficients(self.value[index], {})
        part, span = self.value[index], index[1].indices(self.shape[1])[:2]
        return Dual(part, {span: np.eye(part.shape[1])[:, None].repeat(len(part), axis=1)})


def differentiate(function: Callable[[Any], Any], theta: Any) -> tuple[Any, Any]:
    """The function's values at each vector, and their gradients along a new last axis."""
    result = function(_Coefficients(theta, {}))
    return value(result), gradient(result, theta.shape[1])


def gradient(result: Any, size: int) -> Any:
    total = np.zeros((size, *result.shape))
    for (start, stop), slope in _slopes(result).items():
        total[start:stop] += slope
    return np.moveaxis(total, 0, -1)


def value(array: Any) -> Any:
    """The array without its slopes."""
    return array.value if isinstance(array, Dual) else array


def chain(argument: Any, result: Any, slope: Callable[[], Any]) -> Any:
    """The `result` of an elementwise function, whose slope is computed only if it is needed."""
    if not isinstance(argument, Dual):
        return result
    return Dual(result, argument._scaled(slope(), result.shape))


def of_several(arguments: Sequence[Any], result: Any, slopes: Sequence[Any]) -> Any:
    """The same for several arguments, given the slope by each. Without any, it is plain."""
    total = result
    for argument, slope in zip(arguments, slopes, strict=False):
        if isinstance(argument, Dual):
            total = total + Dual(np.zeros_like(result), argument._scaled(slope, result.shape))
    return total


def linear(function: Callable[[Any], Any], array: Any) -> Any:
    """Apply a linear function that counts its axes from the end."""
    if not isinstance(array, Dual):
        return function(array)
    return Dual(function(array.value), {span: function(s) for span, s in array.slopes.items()})


def bilinear(function: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """The same for a product of two arrays with equally many axes, which broadcasts."""
    a, b = value(first), value(second)
    result, slopes = function(a, b), dict[Span, Any]()
    for span, slope in _slopes(first).items():
        slopes[span] = function(slope, b)
    for span, slope in _slopes(second).items():
        slopes[span] = function(a, slope) + slopes.get(span, 0)
    return Dual(result, slopes) if slopes else result


def _slopes(array: Any) -> dict[Span, Any]:
    return array.slopes if isinstance(array, Dual) else {}


def _joined(parts: Sequence[Any], axis: int) -> Dual:
    result, start = np.concatenate([value(part) for part in parts], axis=axis), 0
    slopes: dict[Span, Any] = {}
    for part in parts:
        place = (*[slice(None)] * (axis + 1), slice(start, start := start + part.shape[axis]))
        for span, slope in _slopes(part).items():
            if span not in slopes:
                slopes[span] = np.zeros((len(slope), *result.shape))
            slopes[span][place] = slope
    return Dual(result, slopes)
