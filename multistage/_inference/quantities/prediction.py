"""Probabilities for each row of a data set."""

from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array, even_slices
from multistage._engine.layout import LATENT, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.probabilities import class_probabilities
from multistage._engine.responses import row_responses
from multistage._estimation.findings import Findings
from multistage._inference.quantity import Function
from multistage._messages import check_choice

_NUMBERS = 2_000_000  # held at one time


def predict(
    design: Design, findings: Findings, theta: Array, data: Any, which: str
) -> pd.Series | pd.DataFrame:
    """The mean over the vectors in `theta`; NaN for rows that need what is not estimable."""
    names = design.chain.stage_names
    check_choice("which", which, ("prior", "posterior", *names))
    source = design.frame if data is None else data
    stage = design.chain.outcome if which in ("prior", "posterior") else names.index(which)
    if which == "posterior":
        design.require_classes('latent class for which="posterior"')
        rows, used, index = design.encode(source, outcomes=True)
    else:
        rows, used, index = design.encode(source, stages=_lineage(design, stage))
    family = design.layout.node(stage).family
    values = np.full((family.responses, len(index)), np.nan)
    if len(rows):
        function = _function(design, rows, which, stage)
        batches = even_slices(len(theta), max(1, _NUMBERS // values.size))
        mean = sum(function(theta[batch]).sum(axis=0) for batch in batches) / len(theta)
        values[:, used] = np.where(findings.lacks(function), np.nan, mean)
    index = design.index if data is None else index
    if family.discrete and not family.yes_no:
        levels = pd.Index(design.names.levels(stage), name=design.chain.formulas[stage].name)
        return pd.DataFrame(values.T, index, levels)
    column = values[1] if family.yes_no else family.centre + family.scale * values[0]
    return pd.Series(column, index=index, name=which)


def _lineage(design: Design, stage: int) -> list[int]:
    """A stage and its ancestors."""
    lineage = {stage} - {LATENT}
    for later in reversed(range(len(design.layout.nodes))):
        if later in lineage:
            lineage.update(design.layout.nodes[later].parents)
    return sorted(lineage)


def _function(design: Design, rows: Rows, which: str, stage: int) -> Function:
    layout = design.layout
    if which == "posterior":
        return Likelihood(layout, rows).posterior
    if stage == LATENT:
        return lambda theta: class_probabilities(layout, theta, rows.x).swapaxes(0, 1)
    return lambda theta: row_responses(layout, theta, rows, stage)
