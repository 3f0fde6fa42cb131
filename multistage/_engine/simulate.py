"""Drawing the latent outcome and every stage."""

from dataclasses import replace

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.mixed.scaling import with_effects
from multistage._engine.probabilities import distribution, given_parents


def draw_outcomes(
    layout: Layout, theta: Array, rows: Rows, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the true class and the stages' outcomes, one draw for each row.

    Unless `theta` has the effects of any random intercepts, they are drawn too.
    """
    if layout.effects and len(theta) == layout.size:
        theta = with_effects(layout, theta[None], rng.normal(size=(1, layout.effect_count)))[0]
    family, eta, extras = distribution(layout, theta[None], LATENT, None, rows.x)
    truth = family.draw(eta, extras, rng.random(len(rows)))[0, 0]
    if rows.subjects is not None:  # in any order
        _, first, subject_of = np.unique(rows.subjects, return_index=True, return_inverse=True)
        truth = truth[first][subject_of]
    drawn = replace(rows, outcomes=np.zeros((len(layout.nodes), len(rows))))
    for stage, outcomes in enumerate(drawn.outcomes):
        uniform = rng.random(len(rows))
        for latent in range(layout.classes):
            family, eta, extras = given_parents(layout, theta, stage, latent, drawn)
            np.copyto(outcomes, family.draw(eta, extras, uniform), where=truth == latent)
    return truth.astype(np.int8), drawn.outcomes
