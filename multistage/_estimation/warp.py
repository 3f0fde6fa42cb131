"""A change of variables that makes a skewed posterior look like a standard Normal.

The data often limits a coefficient on one side only. The sampler's step must suit the steep side,
and then crawls along the other. A warp changes its speed, never what it converges to.
"""

from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._tolerances import LEAST_VARIANCE

_Z = 1.645  # the Normal's 95th percentile
_MOST_SKEW = 0.8


class Warp(NamedTuple):
    """Correlates a position into z, then stretches each z's two tails by 1 -/+ its skew.

    Any coordinates beyond its own stay as they are.
    """

    centre: Array
    scale: Array
    skew: Array
    shift: Array
    root: Array

    @classmethod
    def linear(cls, centre: Array, root: Array) -> "Warp":
        zeros = np.zeros(len(centre))
        return cls(centre, zeros + 1, zeros, zeros, root)

    def __call__(self, position: Array) -> tuple[Array, Array, Array]:
        """The point, and its first and second derivatives by z."""
        size = len(self.centre)
        z = self.shift + position[..., :size] @ self.root.T
        radius = np.sqrt(1 + z * z)
        bend = self.scale * self.skew / radius
        point = self.centre + self.scale * (z + self.skew * (radius - 1))
        if position.shape[-1] > size:
            point = np.concatenate([point, position[..., size:]], axis=-1)
        return point, self.scale + bend * z, bend / (radius * radius)

    def position(self, point: Array) -> Array:
        """The inverse."""
        own, further = np.hsplit(point, [len(self.centre)])
        z = _unskewed((own - self.centre) / self.scale, self.skew)
        return np.hstack([np.linalg.solve(self.root, (z - self.shift).T).T, further])


def _unskewed(standard: Array, skew: Array) -> Array:
    stretched = standard + skew
    return np.asarray((stretched - skew * np.sqrt(stretched**2 + 1 - skew**2)) / (1 - skew**2))


def fit_warp(points: Array) -> Warp | None:
    """Match each coordinate's median and tails; None if the points barely moved."""
    low, centre, high = np.quantile(points, [0.05, 0.5, 0.95], axis=0)
    if len(np.unique(points[:, 0])) < len(points) / 2 or (high <= low).any():
        return None
    scale = (high - low) / (2 * _Z)
    skew = (high + low - 2 * centre) / (2 * scale * (np.hypot(1, _Z) - 1))
    # Unequal skews would bend a narrow ridge, so less skew is tried too.
    skews = [share * np.clip(skew, -_MOST_SKEW, _MOST_SKEW) for share in (0.0, 0.5, 1.0)]
    return min((_fit(points, centre, scale, own) for own in skews), key=lambda fit: fit[0])[1]


def _fit(points: Array, centre: Array, scale: Array, skew: Array) -> tuple[float, Warp]:
    """The points' mean negative log-likelihood under the best warp of this skew, and that warp."""
    z = _unskewed((points - centre) / scale, skew)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(z, rowvar=False)))
    deviations = np.sqrt(np.maximum(variances, LEAST_VARIANCE))
    loss = np.log(deviations).sum() + np.log1p(skew * z / np.hypot(1, z)).sum() / len(z)
    return loss, Warp(centre, scale, skew, z.mean(axis=0), (axes * deviations) @ axes.T)
