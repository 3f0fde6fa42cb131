"""What can be predicted for a row, with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, even_slices
from multistage._engine.averages import PASS_NUMBERS
from multistage._engine.families.base import Family
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.probabilities import class_probabilities, widest
from multistage._engine.responses import expected_responses, row_responses


@dataclass(frozen=True)
class Predictor:
    """An equation's responses given the covariates or, if `posterior`, given all that was seen."""

    layout: Layout
    stage: int
    posterior: bool = False

    @property
    def family(self) -> Family:
        return self.layout.node(self.stage).family

    def function(self, rows: Rows) -> Callable[[Array], Array]:
        """By vector, response and row."""
        if self.posterior:
            return Likelihood(self.layout, rows).posterior
        if self.stage == LATENT:
            return lambda theta: self._expected(rows, theta).swapaxes(0, 1)
        return lambda theta: row_responses(self.layout, theta, rows, self.stage)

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
        chances = Likelihood(layout, rows).posterior(theta[None])[0][:, None]
        known = (replace(rows, known=np.full(size, latent)) for latent in range(layout.classes))
        scores = np.array([Likelihood(layout, each).scores(theta[None])[0] for each in known])
        scores = scores[..., rows.first[rows.subject_of]]  # a subject's are on its first row
        # Measured from the likeliest class, so that nothing cancels where that is all but certain.
        scores -= np.take_along_axis(scores, chances.argmax(axis=0)[None], axis=0)
        return np.asarray(chances * (scores - (chances * scores).sum(axis=0))).swapaxes(1, 2)
