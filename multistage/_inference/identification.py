"""Whether a model would still be identified if its equations also saw some groups.

A model is locally identified where its information has full rank (Rothenberg 1971), and that
rank is the same at almost all coefficients. So random ones serve, and nothing is fitted.
"""

from collections.abc import Collection, Mapping

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, number_combinations
from multistage._engine.layout import LATENT
from multistage._engine.likelihood import Likelihood
from multistage._inference.checks.widening import Widened
from multistage._tolerances import SINGULAR

_MOST_ROWS, _MOST_COEFFICIENTS = 1000, 300  # so that a footnote takes no noticeable time


def identified_with(design: Design, additions: Mapping[str, Collection[int]]) -> bool:
    """Whether each column can join its equations as a factor. False if that is not certain."""
    codes = {name: design.grouping(name).codes for name in additions}
    distinct = examples_of(number_combinations([design.row_of, *codes.values()], len(design.used)))
    rng = np.random.default_rng(0)
    chosen = rng.permutation(distinct)[:_MOST_ROWS]
    if any(own.max() > _MOST_COEFFICIENTS for own in codes.values()):
        return False
    rows, layout = design.rows.take(design.row_of[chosen]), design.layout

    def dummies(stage: int) -> Array:
        added = [codes[name][chosen] for name, stages in additions.items() if stage in stages]
        columns = [own == level for own in added for level in np.unique(own)[1:]]
        return np.array(columns, float).reshape(len(columns), len(chosen))

    extra = {stage: dummies(stage) for stage in range(LATENT, len(layout.nodes))}
    if (
        layout.size + sum(layout.copies(s) * len(new) for s, new in extra.items())
        > _MOST_COEFFICIENTS
    ):
        return False
    wide = Widened.by_columns(layout, rows, extra)
    layout, likelihood = wide.layout, Likelihood(wide.layout, wide.rows)
    # Small within a long formula, so that no probability is near 0 or 1.
    widths = np.bincount(layout.block_of)[layout.block_of]
    theta = rng.normal(size=layout.size) / np.sqrt(widths)
    scores = likelihood.scores(theta[None])[0]
    sizes = np.linalg.norm(scores, axis=1)
    scores = scores[sizes > 0] / sizes[sizes > 0, None]  # a block without rows harms no other
    values = np.linalg.eigvalsh(scores @ scores.T)
    return bool(values[0] > SINGULAR * values[-1])
