"""What can be predicted for a row, with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, even_slices
from multistage._engine.averages import PASS_NUMBERS
from multistage._engine.families.base import Family
from multistage._engine.layout import LATENT, Effects, Layout, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.mixed.conditional import Conditional
from multistage._engine.mixed.marginal import given_effects, typical_likelihood
from multistage._engine.mixed.refinement import summed_over_subjects
from multistage._engine.mixed.subjects import SubjectEffects
from multistage._engine.probabilities import class_probabilities, widest
from multistage._engine.responses import expected_responses, row_responses

_NUMBERS = 2_000_000  # held at one time


@dataclass(frozen=True)
class Predictor:
    """An equation's responses given the covariates or, if `posterior`, given all that was seen."""

    layout: Layout
    stage: int
    posterior: bool = False
    subjects: SubjectEffects | None = None  # a posterior sums over these, whatever a vector holds

    @property
    def family(self) -> Family:
        return self.layout.node(self.stage).family

    @property
    def _summed(self) -> tuple[Effects, ...]:
        return self.subjects.effects if self.subjects is not None and self.posterior else ()

    def function(self, rows: Rows) -> Callable[[Array], Array]:
        """By vector, response and row."""
        if self.posterior:
            if not self._summed:
                return given_effects(self.layout, rows).posterior
            return lambda theta: self._given(rows, theta).posterior(theta)
        if self.stage == LATENT:
            return lambda theta: self._expected(rows, theta).swapaxes(0, 1)
        return lambda theta: row_responses(self.layout, theta, rows, self.stage)

    def _given(self, rows: Rows, theta: Array) -> Likelihood | Conditional:
        if self.subjects is None or not self._summed:
            return given_effects(self.layout, rows)
        return summed_over_subjects(self.subjects, rows, theta)

    def mean(self, rows: Rows, theta: Array) -> Array:
        """Over the vectors, by response and row."""
        all_summed = self._summed and len(self._summed) == len(self.layout.effects)
        if all_summed and not np.ptp(theta[:, : self.layout.size], axis=0).any():
            theta = theta[:1]  # they differ only in what is summed over
        function = self._given(rows, theta).posterior if self.posterior else self.function(rows)
        weights = self._weights(rows, theta)
        batches = even_slices(len(theta), max(1, _NUMBERS // (len(rows) * self.family.responses)))
        return np.asarray(sum((function(theta[s]) * weights[s, None]).sum(axis=0) for s in batches))

    def _weights(self, rows: Rows, theta: Array) -> Array:
        """What was seen of a new level is not yet in the vectors, so it weights them."""
        layout, new = self.layout, np.zeros(len(rows))
        for own in (e for e in layout.effects if self.posterior and e not in self._summed):
            fitted = layout.node(own.stage).groupings[own.number].levels
            new += layout.level_numbers(own, rows.matrix(own.stage)) >= fitted
        if not new.any():
            return np.full((len(theta), 1), 1 / len(theta))
        logs = self._given(rows, theta).row_logliks(theta)
        logs *= np.bincount(rows.subject_of, new)[rows.subject_of] > 0
        weights = np.exp(logs - logs.max(axis=0))
        return np.asarray(weights / weights.sum(axis=0))

    def gradients(self, rows: Rows, theta: Array) -> Array:
        """At one vector, by response, row and coefficient."""
        if self.posterior:
            return self._posterior_gradients(rows, theta)
        each = widest(self.layout, theta[None], {self.stage: self.family.responses})
        parts = (rows.take(span) for span in even_slices(len(rows), PASS_NUMBERS // each + 1))
        slopes = [dual.differentiate(partial(self._expected, p), theta[None])[1] for p in parts]
        return np.concatenate(slopes, axis=2)[:, 0]

    def _expected(self, rows: Rows, theta: Array) -> Array:
        if self.stage == LATENT:
            return class_probabilities(self.layout, theta, rows.x)
        return expected_responses(self.layout, theta, rows, self.stage)

    def _posterior_gradients(self, rows: Rows, theta: Array) -> Array:
        """A class's log probability has the row's score if that class were known, less its own."""
        layout, size = self.layout, len(rows)
        chances = typical_likelihood(layout, rows).posterior(theta[None])[0][:, None]
        known = (replace(rows, known=np.full(size, latent)) for latent in range(layout.classes))
        scores = np.array(
            [typical_likelihood(layout, each).scores(theta[None])[0] for each in known]
        )
        scores = scores[..., rows.first[rows.subject_of]]  # a subject's are on its first row
        # Measured from the likeliest class, so that nothing cancels where that is all but certain.
        scores -= np.take_along_axis(scores, chances.argmax(axis=0)[None], axis=0)
        return np.asarray(chances * (scores - (chances * scores).sum(axis=0))).swapaxes(1, 2)
