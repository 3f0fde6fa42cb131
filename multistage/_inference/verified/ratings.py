"""What was seen of a subject in long form.

A subject is verified as a whole, by a rule such as "some rater said yes" or "the raters disagree".
No single rating shows that, but a summary of the subject's ratings does.
"""

from collections.abc import Iterator

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.rates import has_curve
from multistage._messages import shown

_MOST_LEVELS = 8  # of a stage, for each to have a share of its own


def rating_summaries(design: Design, stage: int) -> Iterator[tuple[str, Array]]:
    """Each summary's name, and its value for the subject of each of `design.rows`.

    It is NaN for a subject with no rating at this stage.
    """
    rows, node, name = design.rows, design.layout.nodes[stage], design.chain.stage_names[stage]
    ratings, seen = rows.outcomes[stage], rows.seen[stage]
    levels = design.codings[name].names

    def over_subject(operation: np.ufunc, values: Array) -> Array:
        return operation.reduceat(values, rows.first)[rows.subject_of]

    def mean(values: Array) -> Array:
        count = over_subject(np.add, 1.0 * seen)
        return over_subject(np.add, np.where(seen, values, 0.0)) / np.where(count, count, np.nan)

    if has_curve(node):
        score, what = (ratings + 1, f"rank of {name}") if levels else (ratings, name)
        yield f"the subject's highest {what}", over_subject(np.fmax, score)
        yield f"the subject's lowest {what}", over_subject(np.fmin, score)
        yield f"the subject's mean {what}", mean(score)
    if len(levels) <= _MOST_LEVELS:
        for level in [1] if len(levels) == 2 else range(len(levels)):
            yield f"the subject's share of {name}={shown(levels[level])}", mean(ratings == level)
