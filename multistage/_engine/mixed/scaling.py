"""Effects are a root of their covariance times standard Normals, which allows an SD of 0."""

from collections.abc import Iterator, Sequence

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout
from multistage._engine.spreads import covariance_root


class Scaling:
    """For some vectors of constrained coefficients. One vector serves any number of effects."""

    def __init__(self, layout: Layout, natural: Array) -> None:
        self.layout = layout
        found = [covariance_root(natural[:, e.spreads], *e.shape[1:]) for e in layout.effects]
        self.roots, self._slopes = zip(*found, strict=True)

    def __call__(self, standard: Array) -> Array:
        return self._times(standard, [root.swapaxes(1, 2) for root in self.roots])

    def transposed(self, gradient: Array) -> Array:
        """From a gradient by the effects to one by the standard Normals."""
        return self._times(gradient, self.roots)

    def products(self, gradient: Array, standard: Array) -> list[Array]:
        """From the same to one by each root."""
        pairs = zip(self._by_level(gradient), self._by_level(standard), strict=True)
        return [own.swapaxes(1, 2) @ other for own, other in pairs]

    def by_spreads(self, by_roots: Sequence[Array]) -> Array:
        """And from there to one by the coefficients."""
        gradient = np.zeros((len(by_roots[0]), self.layout.size))
        for effects, slopes, own in zip(self.layout.effects, self._slopes, by_roots, strict=True):
            gradient[:, effects.spreads] = (slopes * own[:, None]).sum(axis=(2, 3))
        return gradient

    def _by_level(self, values: Array) -> Iterator[Array]:
        for effects in self.layout.effects:
            yield values[:, effects.span].reshape(len(values), effects.shape[0], -1)

    def _times(self, values: Array, matrices: Sequence[Array]) -> Array:
        pairs = zip(self._by_level(values), matrices, strict=True)
        return np.hstack([(own @ matrix).reshape(len(values), -1) for own, matrix in pairs])


def with_effects(layout: Layout, theta: Array, standard: Array) -> Array:
    """Vectors of coefficients, followed by the effects that some standard Normals give them."""
    theta = theta[:, : layout.size]
    effects = Scaling(layout, layout.constrain(theta)[0])(standard)
    return np.hstack([np.broadcast_to(theta, (len(effects), layout.size)), effects])
