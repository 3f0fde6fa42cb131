"""Probabilities for each row of a data set."""

from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.layout import Array, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.probabilities import class_probability, stage_probability
from multistage._estimation.findings import Findings
from multistage._inference.quantity import Function
from multistage._messages import check_choice
from multistage.errors import SpecificationError

_NUMBERS = 2_000_000  # held at one time


def predict(design: Design, findings: Findings, theta: Array, data: Any, which: str) -> pd.Series:
    """The mean over the vectors in `theta`; NaN for rows that need what is not estimable."""
    check_choice("which", which, ("prior", "posterior", *design.chain.stage_names))
    if design.naive and which == "posterior":
        raise SpecificationError(
            'A naive fit has no latent class, so which="posterior" does not apply. Use model.fit().'
        )
    stage = 0 if design.naive and which == "prior" else None
    if which not in ("prior", "posterior"):
        stage = design.chain.stage_names.index(which)
    source = design.frame if data is None else data
    if which == "posterior":
        rows, used, index = design.encode(source, outcomes=True)
    else:
        rows, used, index = design.encode(source, stages=_lineage(design, stage))
    values = np.full(len(index), np.nan)
    if len(rows):
        function = _function(design, rows, which, stage)
        batches = np.array_split(theta, min(len(theta), 1 + len(theta) * len(rows) // _NUMBERS))
        mean = sum(function(batch).sum(axis=0) for batch in batches) / len(theta)
        values[used] = np.where(findings.lacks(function), np.nan, mean)
    return pd.Series(values, index=design.index if data is None else index, name=which)


def _lineage(design: Design, stage: int | None) -> list[int]:
    """A stage and its ancestors."""
    lineage = set() if stage is None else {stage}
    for later in reversed(range(len(design.layout.nodes))):
        if later in lineage:
            lineage.update(design.layout.nodes[later].parents)
    return sorted(lineage)


def _function(design: Design, rows: Rows, which: str, stage: int | None) -> Function:
    layout = design.layout
    if stage is not None:
        return lambda theta: stage_probability(layout, theta, rows, stage)
    if which == "posterior":
        return Likelihood(layout, rows).posterior
    return lambda theta: class_probability(layout, theta, rows.x)
