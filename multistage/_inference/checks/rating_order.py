"""One order for each subject's ratings, whatever their order in the data.

The checks reveal a subject's ratings one at a time, and their variances depend a little on which
comes first. Any order is valid that does not look at the outcomes. So the ratings are sorted by
their covariates, and ties are shuffled, starting from an order that the data's cannot change.
"""

from dataclasses import replace

import numpy as np

from multistage._design.design import Design
from multistage._inference.checks.ratings import level_codes


def in_standard_order(design: Design) -> Design:
    """Wide data needs nothing: its distinct rows are in the order of their hashes."""
    if design.subjects is None:
        return design
    rows = design.rows
    # The last key of a lexsort is its first criterion.
    keys = [*(level_codes(design, name) for name in design.covariates[::-1]), rows.subject_of]
    tie_breaks = np.empty(len(rows))
    tie_breaks[np.lexsort([*rows.outcomes, *keys])] = np.random.default_rng(0).random(len(rows))
    order = np.lexsort([tie_breaks, *keys])
    return replace(design, rows=rows.take(order), row_of=np.argsort(order)[design.row_of])
