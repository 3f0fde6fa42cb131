"""Drawing the latent outcome and every stage."""

import numpy as np

from multistage._engine.layout import Array, Layout, Rows, pattern_index
from multistage._engine.probabilities import class_probability, expit


def draw_outcomes(
    layout: Layout, theta: Array, rows: Rows, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the true class and the stages' outcomes, one draw for each row."""
    truth = rng.random(len(rows)) < class_probability(layout, theta[None], rows.x)[0]
    outcomes = np.zeros((len(layout.nodes), len(rows)), dtype=np.int8)
    for stage, node in enumerate(layout.nodes):
        parents, z = outcomes[list(node.parents)], layout.columns(stage, rows.z[stage])
        z = np.vstack([z, parents]) if node.additive else z
        offset = rows.z[stage][0] if node.has_offset else 0.0
        pattern = np.zeros(len(rows), int) if node.additive else pattern_index(parents)
        chances: list[Array | float] = []
        for side, rate in enumerate(node.fixed):
            if rate is None:
                own = theta[layout.spans[stage, side]].reshape(node.patterns, node.width)
                chances.append(expit(np.einsum("ij,ji->i", own[pattern], z) + offset))
            else:
                chances.append(rate)
        outcomes[stage] = rng.random(len(rows)) < np.where(truth, chances[0], chances[1])
    return truth.astype(np.int8), outcomes
