"""Finding identical rows, in an order that does not depend on the data's."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from multistage._engine.arrays import Array

_CHUNK_ROWS = 32_768  # stays in the processor's cache
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))  # from SplitMix64
_HALF = np.uint64(32)
_SPARSEST = 8  # possible combinations for each row, up to which counting beats sorting


def collapse(matrices: Sequence[Array]) -> tuple[Array, Array]:
    """Return one position for each distinct row, and the number of each row among those.

    Rows are compared by a 64-bit hash. Among ten million, two collide once in 300,000 data sets.
    """
    size = matrices[0].shape[1]
    chunks = (slice(start, start + _CHUNK_ROWS) for start in range(0, size, _CHUNK_ROWS))
    hashes = np.concatenate([_hash([matrix[:, chunk] for matrix in matrices]) for chunk in chunks])
    order = np.argsort(hashes)
    hashes = hashes[order]
    is_first = np.append(True, hashes[1:] != hashes[:-1])
    row_of = np.empty(size, dtype=np.intp)
    row_of[order] = np.cumsum(is_first) - 1
    return order[is_first], row_of


def number_combinations(codes: Iterable[Array], size: int) -> Array:
    """Number the combinations of non-negative codes that occur, in lexicographic order.

    For where that order has a meaning; `collapse` takes any numbers.
    """
    numbers = np.zeros(size, dtype=np.intp)
    for code in codes:
        numbers = numbers * (int(code.max()) + 1) + code
        if numbers.max() < _SPARSEST * size:
            numbers = (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
        else:
            numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers


def is_nested(inner: Array, outer: Array) -> bool:
    """Whether each of the first non-negative codes always goes with the same one of the second."""
    pairs = number_combinations([inner, outer], len(inner)).max() + 1
    return bool(pairs == np.count_nonzero(np.bincount(inner)))


def examples_of(numbers: Array) -> Array:
    """One position for each of some numbers, which run from 0 without a gap."""
    examples = np.empty(numbers.max() + 1, dtype=np.intp)
    examples[numbers] = np.arange(len(numbers))
    return examples


def _hash(matrices: Sequence[Array]) -> Array:
    state = np.ones(matrices[0].shape[1], dtype=np.uint64)
    for matrix in matrices:
        values = np.add(matrix, 0.0, dtype=np.float64)  # turns -0.0 into 0.0
        values[np.isnan(values)] = np.nan
        for bits in values.view(np.uint64):
            state ^= bits
            for mixer in _MIXERS:
                state ^= state >> _HALF
                state *= mixer
    return state
