"""Probabilities for each row of a data set."""

from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design, Encoded
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.mixed.subjects import SubjectEffects
from multistage._engine.predictions import Predictor
from multistage._estimation.findings import Findings
from multistage._messages import check_choice


def predict(
    design: Design, findings: Findings, theta: Array, data: Any, which: str
) -> pd.Series | pd.DataFrame:
    """The mean over the vectors in `theta`; NaN for rows that need what is not estimable."""
    predictor, (rows, used, index) = predictor_of(design, which), encoded(design, data, which)
    family, stage = predictor.family, predictor.stage
    values = np.full((family.responses, len(index)), np.nan)
    if len(rows):
        lacking = findings.lacks(lambda vectors: predictor.function(rows)(vectors))
        values[:, used] = np.where(lacking, np.nan, predictor.mean(rows, theta))
    if family.discrete and not family.yes_no:
        levels = pd.Index(design.names.levels(stage), name=design.chain.formulas[stage].name)
        return pd.DataFrame(values.T, index, levels)
    column = values[1] if family.yes_no else family.centre + family.scale * values[0]
    return pd.Series(column, index=index, name=which)


def predictor_of(design: Design, which: str) -> Predictor:
    names = design.chain.stage_names
    check_choice("which", which, ("prior", "posterior", *names))
    if which == "posterior":
        design.require_classes('latent class for which="posterior"')
    stage = design.chain.outcome if which in ("prior", "posterior") else names.index(which)
    if which != "posterior":
        return Predictor(design.layout, stage)
    return Predictor(design.layout, stage, True, SubjectEffects.of(design.layout, design.rows))


def encoded(design: Design, data: Any, which: str) -> Encoded:
    """The rows that have what a prediction needs; by default, of the data that was fitted."""
    source, predictor = design.frame if data is None else data, predictor_of(design, which)
    stages = None if predictor.posterior else _lineage(design, predictor.stage)
    found = design.encode(source, stages=stages, outcomes=predictor.posterior)
    return found._replace(index=design.index) if data is None else found


def _lineage(design: Design, stage: int) -> list[int]:
    """A stage and its ancestors."""
    lineage = {stage} - {LATENT}
    for later in reversed(range(len(design.layout.nodes))):
        if later in lineage:
            lineage.update(design.layout.nodes[later].parents)
    return sorted(lineage)
