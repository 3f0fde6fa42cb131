"""Outcomes drawn anew under each posterior draw, beside those observed, in ArviZ's terms."""

from typing import Any, NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.simulate import draw_outcomes

# Names that other groups use.
_TAKEN = ("params", "stages", "chain", "draw", "coefficient", "observation", "subject")


class Predictive(NamedTuple):
    groups: dict[str, dict[str, Array]]
    coords: dict[str, Any]
    dims: dict[str, list[str]]


def predictive(design: Design, theta: Array, chains: int, seed: int) -> Predictive:
    """One variable for each stage, over the observations that have it. Levels count from 0."""
    rows, rng = design.rows.take(observations(design)), np.random.default_rng(seed)
    types = [np.int8 if node.family.discrete else float for node in design.layout.nodes]
    drawn = [np.empty((len(theta), len(rows)), dtype) for dtype in types]
    for i, vector in enumerate(theta):
        for values, new in zip(
            drawn, draw_outcomes(design.layout, vector, rows, rng)[1], strict=True
        ):
            values[i] = new
    found = Predictive({"posterior_predictive": {}, "observed_data": {}}, {}, {})
    for name, observed, values in zip(design.chain.stage_names, rows.outcomes, drawn, strict=True):
        if "/" in name or name in _TAKEN:  # in a file, a slash would start a group
            name = name.replace("/", "_") + "_" * (name in _TAKEN)
            while name in design.chain.stage_names:
                name += "_"
        seen = np.flatnonzero(~np.isnan(observed))
        axis = "observation" if len(seen) == len(rows) else f"{name}_observation"
        found.groups["posterior_predictive"][name] = values[:, seen].reshape(chains, -1, len(seen))
        found.groups["observed_data"][name] = observed[seen].astype(values.dtype)
        found.coords[axis], found.dims[name] = seen, [axis]
    return found


def observations(design: Design) -> Array:
    """The used rows' places in `design.rows`, each repeated by its frequency weight."""
    return np.repeat(design.row_of, design.weights.astype(int))
