"""Fewer vectors with the same sum of outer products, where the vectors are mostly zeros."""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse

_SPARSE = 0.25  # of the entries; with more of them filled, grouping saves too little
_FEW, _CROWD = 12, 4  # entries in a vector, and vectors an entry: quick to factorise as they are


def compressed(vectors: Array) -> Array:
    """Replace the columns that have their zeros in the same places by their triangular factor.

    Unlike forming the products, that loses no digits.
    """
    if len(vectors) < _FEW or vectors.shape[1] <= _CROWD * len(vectors):
        return vectors
    filled = vectors != 0
    if np.count_nonzero(filled) > _SPARSE * filled.size:
        return vectors
    examples, kind_of = collapse([np.packbits(filled, axis=0)])
    counts = np.bincount(kind_of)
    crowded = counts > filled[:, examples].sum(axis=0)
    order, ends = np.argsort(kind_of, kind="stable"), counts.cumsum()
    parts = [vectors[:, ~crowded[kind_of]]]
    for example, end, count in zip(examples[crowded], ends[crowded], counts[crowded], strict=True):
        places = np.flatnonzero(filled[:, example])
        parts.append(np.zeros((len(vectors), len(places))))
        if len(places):
            own = vectors[np.ix_(places, order[end - count : end])]
            parts[-1][places] = np.transpose(np.linalg.qr(own.T, mode="r"))
    return np.hstack(parts)
