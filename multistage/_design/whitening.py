"""Orthonormal columns, so that nothing downstream depends on a covariate's units or origin.

Any such columns serve, so those of a factor with many levels are chosen to stay mostly zeros.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, even_slices, total_of
from multistage._engine.compress import compressed
from multistage._messages import listed
from multistage._tolerances import COLLINEAR, HALF_PRECISION, SINGULAR

_CHUNK_ROWS, _CACHED_ROWS = 16_384, 2048
_MANY_LEVELS = 12  # indicators, from which sparse arithmetic is worth its overhead


@dataclass(frozen=True)
class Whitening:
    """whitened = transform.T @ raw. A `dependent` column's transform is a null vector."""

    transform: Array
    dependent: Array
    filled: tuple[float, ...] = ()  # as in `Node`

    @classmethod
    def learn(cls, raw: Array, weights: Array, shared: int = 0) -> Whitening:
        """To a weighted mean square of 1. A column is dependent on those before it.

        The last, `shared`, have no part in the others.
        """
        weights = weights / weights.sum()
        root = _triangular_root(raw, weights)
        plain, order = cls._in_order(root), _levels_first(raw[: len(raw) - shared])
        if order is None:
            return plain
        order = np.append(order, np.arange(len(order), len(raw)))
        order, transform = order[~plain.dependent[order]], plain.transform * plain.dependent
        own = cls._in_order(root[:, order])
        if own.dependent.any():  # so nearly collinear that the order decides
            return plain
        sizes = np.abs(own.transform) * np.hypot.reduce(root[:, order], axis=0)[:, None]
        transform[np.ix_(order, order)] = own.transform * (sizes > SINGULAR * sizes.max(axis=0))
        filled = total_of(
            (_sparse_product(transform, raw[:, rows]) != 0) @ weights[rows]
            for rows in even_slices(len(weights), _CACHED_ROWS)
        )
        return replace(plain, transform=transform, filled=tuple(np.where(filled, filled, 1.0)))

    @classmethod
    def _in_order(cls, root: Array) -> Whitening:
        """Gram-Schmidt on the columns of the root."""
        norms = np.hypot.reduce(root, axis=0, initial=0.0)
        norms[norms == 0] = 1
        vectors, transform = (root / norms).T.copy(), np.eye(len(norms))
        dependent = np.zeros(len(norms), dtype=bool)
        for j, vector in enumerate(vectors):
            for _ in range(2):  # the second pass removes the rounding of the first
                overlap = vectors[:j] @ vector
                vector -= overlap @ vectors[:j]
                transform[:, j] -= transform[:, :j] @ overlap
            length = np.sqrt(vector @ vector)
            dependent[j] = length < COLLINEAR
            if dependent[j]:
                vector[:] = 0
                transform[np.abs(transform[:, j]) < COLLINEAR, j] = 0
            else:
                vector /= length
                transform[:, j] /= length
        return cls(transform / norms[:, None], dependent)

    def apply(self, raw: Array) -> Array:
        """Whiten the columns. An offset, in a row before them, stays as it is."""
        offset, columns = np.split(raw, [len(raw) - len(self.transform)])
        transform = self.transform
        whitened = _sparse_product(transform, columns) if self.filled else transform.T @ columns
        for j in np.flatnonzero(self.dependent):
            whitened[j, np.abs(whitened[j]) < HALF_PRECISION] = 0
        return np.vstack([offset, whitened]) if len(offset) else whitened

    def describe(self, names: list[str]) -> list[str]:
        """A sentence for each dependent column."""
        sentences = []
        for j in np.flatnonzero(self.dependent):
            others = [names[i] for i in np.flatnonzero(self.transform[:j, j])]
            if not others:
                sentences.append(f"{names[j]!r} is constant: it is zero in every row.")
            elif others == ["Intercept"]:
                sentences.append(f"{names[j]!r} is constant, so it is collinear with 'Intercept'.")
            else:
                sentences.append(f"{names[j]!r} is collinear with {listed(others)}.")
        return sentences


def _levels_first(raw: Array) -> Array | None:
    """An order in which Gram-Schmidt fills in few zeros; None without a factor of many levels.

    The longest run of columns that share no row is left as it is. What they leave of the intercept
    is the reference level's indicator. The sparsest of the other columns come next.
    """
    if len(raw) < _MANY_LEVELS:
        return None
    filled, runs, taken = raw != 0, [[0]], raw[0] != 0
    for j in range(1, len(raw)):
        if (taken & filled[j]).any():
            runs.append([])
            taken[:] = False
        runs[-1].append(j)
        taken |= filled[j]
    if len(levels := max(runs, key=len)) < _MANY_LEVELS:
        return None
    ranks = np.count_nonzero(filled, axis=1)
    ranks[0], ranks[levels] = -1, -2
    return np.argsort(ranks, kind="stable")


def _sparse_product(transform: Array, columns: Array) -> Array:
    """`transform.T @ columns`, with exact zeros where the terms cancel, and NaN in whole rows."""
    matrix = sparse.csr_array(transform.T)
    product: Array = matrix @ columns
    mixed = np.flatnonzero(np.diff(matrix.indptr) > 1)
    values, sizes = product[mixed], abs(matrix[mixed])
    used = np.unique(sizes.indices)
    product[mixed] = values * ~(
        np.abs(values) < SINGULAR * (sizes[:, used] @ np.abs(columns[used]))
    )
    product[:, np.isnan(columns.sum(axis=0))] = np.nan
    return product


def _triangular_root(raw: Array, weights: Array) -> Array:
    """A small matrix whose columns have the same inner products as the weighted rows of `raw`."""
    root, step = np.empty((0, len(raw))), max(_CHUNK_ROWS, 8 * len(raw))
    for start in range(0, len(weights) if len(raw) else 0, step):
        chunk = raw[:, start : start + step] * np.sqrt(weights[start : start + step])
        root = np.asarray(np.linalg.qr(np.hstack([root.T, compressed(chunk)]).T, mode="r"))
    return root
