"""How a rate would vary with another sample of judges, raters or other levels.

A rate describes the levels in the data, but a claim rests on their being a sample. So each draw
also gets the difference between two fresh sets of effects under its own spreads, over sqrt(2).
"""

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array, expit
from multistage._engine.collapse import is_nested
from multistage._engine.layout import Effects
from multistage._engine.mixed.scaling import with_effects
from multistage._inference.quantity import Average, logit


def across_levels(design: Design, average: Average, vectors: Array, draws: Array) -> Array:
    """The `draws` of some quantities at the `vectors`, with that variation added."""
    layout, rng = design.layout, np.random.default_rng(0)
    effects = () if average.per_row else layout.effects
    spans = [own.span for own in effects if not _are_named(design, average, own)]
    if not spans:
        return draws
    places, sides = layout.size + np.r_[tuple(spans)], []
    for _ in range(2):
        fresh = with_effects(layout, vectors, rng.normal(size=(len(vectors), layout.effect_count)))
        other = vectors.copy()
        other[:, places] = fresh[:, places]
        sides.append(logit(average(other)) if average.probability else average(other))
    change = (sides[0] - sides[1]) / np.sqrt(2)
    if not average.probability:
        return np.asarray(draws + change)
    return np.where(change == 0, draws, expit(logit(draws) + change))


def _are_named(design: Design, average: Average, effects: Effects) -> bool:
    """Whether each group has one level, and so is about that level and no other."""
    factor = design.chain.formulas[effects.stage].intercepts[effects.number]
    if set(factor) <= set(average.settings):
        return True
    matrix = design.rows.matrix(effects.stage)
    present = ~np.isnan(matrix[-1])[design.row_of]
    levels = design.layout.level_numbers(effects, matrix)[design.row_of[present]]
    return is_nested(average.groups[present], levels)
