"""Outcomes drawn anew under each posterior draw, beside those observed, in ArviZ's terms."""

from typing import Any, NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import MISSING, Array
from multistage._engine.simulate import draw_outcomes

_TAKEN = ("params", "stages", "chain", "draw", "coefficient", "observation")  # by other groups


class Predictive(NamedTuple):
    groups: dict[str, dict[str, Array]]
    coords: dict[str, Any]
    dims: dict[str, list[str]]


def predictive(design: Design, theta: Array, chains: int, seed: int) -> Predictive:
    """One variable for each stage, over the observations that have it."""
    rows, rng = design.rows.take(observations(design)), np.random.default_rng(seed)
    drawn = np.empty((len(rows.outcomes), len(theta), len(rows)), dtype=np.int8)
    for i, vector in enumerate(theta):
        drawn[:, i] = draw_outcomes(design.layout, vector, rows, rng)[1]
    found = Predictive({"posterior_predictive": {}, "observed_data": {}}, {}, {})
    for name, observed, values in zip(design.chain.stage_names, rows.outcomes, drawn, strict=True):
        name += "_" * (name in _TAKEN)
        seen = np.flatnonzero(observed != MISSING)
        axis = "observation" if len(seen) == len(rows) else f"{name}_observation"
        found.groups["posterior_predictive"][name] = values[:, seen].reshape(chains, -1, len(seen))
        found.groups["observed_data"][name] = observed[seen]
        found.coords[axis], found.dims[name] = seen, [axis]
    return found


def observations(design: Design) -> Array:
    """The used rows' places in `design.rows`, each repeated by its frequency weight."""
    return np.repeat(design.row_of, design.weights.astype(int))
