"""Orthonormal columns, so that nothing downstream depends on a covariate's units or origin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array
from multistage._messages import listed
from multistage._tolerances import COLLINEAR, HALF_PRECISION

_CHUNK_ROWS = 16_384


@dataclass(frozen=True)
class Whitening:
    """whitened = transform.T @ raw. A `dependent` column's transform is a null vector."""

    transform: Array
    dependent: Array

    @classmethod
    def learn(cls, raw: Array, weights: Array) -> Whitening:
        """Gram-Schmidt in column order, to a weighted mean square of 1."""
        root = _triangular_root(raw, weights / weights.sum())
        norms = np.hypot.reduce(root, axis=0, initial=0.0)
        norms[norms == 0] = 1
        vectors, transform = (root / norms).T.copy(), np.eye(len(raw))
        dependent = np.zeros(len(raw), dtype=bool)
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
        whitened: Array = self.transform.T @ columns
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


def _triangular_root(raw: Array, weights: Array) -> Array:
    """A small matrix whose columns have the same inner products as the weighted rows of `raw`."""
    root, step = np.empty((0, len(raw))), max(_CHUNK_ROWS, 8 * len(raw))
    for start in range(0, len(weights) if len(raw) else 0, step):
        chunk = raw[:, start : start + step] * np.sqrt(weights[start : start + step])
        root = np.asarray(np.linalg.qr(np.hstack([root.T, chunk]).T, mode="r"))
    return root
