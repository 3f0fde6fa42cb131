"""The ridge that keeps the checks' coefficients finite, where a factor has many levels.

On whitened columns a level with a share s of the rows has a prior SD of 2.5 / sqrt(s), which hardly
holds a rare level at all. Here, as in Gelman and others (2008), an indicator is not scaled: each
level is a common intercept plus its own effect.
"""

import numpy as np

from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.objective import Ridge
from multistage._tolerances import TINY


def level_prior(layout: Layout, rows: Rows) -> Ridge:
    """Without such a factor it is the weak prior itself."""
    precision = Ridge.weak(layout).precision
    for stage in (s for s in range(LATENT, len(layout.nodes)) if layout.node(s).filled):
        node, weights = layout.node(stage), rows.shares if stage == LATENT else rows.weights
        count, width = node.columns - node.shared, layout.regressors(stage) - node.shared
        seen = slice(None) if stage == LATENT or rows.seen[stage].all() else rows.seen[stage]
        columns, weights = layout.columns(stage, rows.matrix(stage))[:count, seen], weights[seen]
        constant = columns @ weights / max(weights.sum(), TINY)
        spread = np.diag(node.filled[:count]) + np.outer(constant, constant)
        inverse = np.linalg.inv(np.linalg.cholesky(spread))
        for span in (block.span for block in layout.blocks if block.stage == stage):
            for start in span.start + width * np.arange(node.family.predictors):
                own = slice(start, start + count)
                precision[own] = inverse.T @ precision[own]
                precision[:, own] = precision[:, own] @ inverse
    return Ridge(precision)
