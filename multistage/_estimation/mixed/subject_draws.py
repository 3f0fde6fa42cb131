"""Putting a subject's own effects back into vectors, after the likelihood has summed over them."""

from __future__ import annotations

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE
from multistage._engine.mixed.conditional import Conditional, ConditionalPass
from multistage._engine.mixed.lattice import LatticePosterior, even_uniforms
from multistage._engine.mixed.scaling import with_effects


class SubjectPosterior:
    """Given one vector of coefficients and other effects. It is a mixture over the classes."""

    def __init__(self, model: Conditional, vector: Array) -> None:
        self._model, self._vector, layout = model, vector[None], model.layout
        theta, effects = np.hsplit(self._vector, [layout.size])
        states = ConditionalPass(model, layout.constrain(theta)[0], effects, VALUE).states
        shares = model.by_class_and_node(states)[0].sum(axis=0)
        self._posterior = LatticePosterior(model.subjects.lattice, shares)

    def at_modes(self) -> Array:
        """The vector, with each subject's effects at their highest peak."""
        modes = self._posterior.modes()[None, self._model.unit_of_subject]
        return self._completed(self._vector, modes, np.zeros((1, self._effect_count)))

    def drawn(self, rng: np.random.Generator) -> Array:
        """The vector, with a draw of them."""
        uniform = rng.random((1, *self._model.subject_places.shape))
        standard = self._posterior.quantiles(uniform, self._model.unit_of_subject)
        return self._completed(self._vector, standard, rng.normal(size=(1, self._effect_count)))

    def evenly(self, vectors: Array) -> Array:
        """Vectors near this one, with evenly spaced quantiles of them."""
        from scipy import special

        uniform = even_uniforms(len(vectors), *self._model.subject_places.shape)
        standard = self._posterior.quantiles(uniform, self._model.unit_of_subject)
        prior = special.ndtri(even_uniforms(len(vectors), self._effect_count, 1)[..., 0])
        return self._completed(vectors, standard, prior / prior[:, 0].std())

    @property
    def _effect_count(self) -> int:
        return self._model.subjects.layout.effect_count

    def _completed(self, vectors: Array, standard: Array, prior: Array) -> Array:
        """`standard` is by vector, subject and axis. `prior` serves the levels without ratings."""
        subjects, places = self._model.subjects, self._model.subject_places
        size = subjects.layout.size
        prior[:, places[places >= 0]] = standard[:, places >= 0]
        complete = with_effects(subjects.layout, vectors, prior)
        for effects in subjects.others:
            complete[:, size + subjects.places[effects.span]] = vectors[:, size:][:, effects.span]
        return complete


def with_subjects(model: Conditional, vectors: Array, rng: np.random.Generator) -> Array:
    """Each vector of coefficients and other effects, with a draw of any subjects' own."""
    if not model.subjects.effects:
        return vectors
    return np.vstack([SubjectPosterior(model, vector).drawn(rng) for vector in vectors])
