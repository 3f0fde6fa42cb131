"""How often a row would be assigned to the wrong class, by the model's own account.

The posterior probabilities stand in for the true class (Vermunt 2010), so this needs no labels,
and is only as good as the model.
"""

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.predictions import Predictor
from multistage._estimation.fit import Fit
from multistage._messages import check_choice


def class_chances(fit: Fit) -> Array:
    """The posterior probabilities by class and distinct row, averaged over any random effects."""
    if fit.effects is None:
        return np.asarray(fit.likelihood.posterior(fit.theta[None])[0])
    subjects = fit.effects.likelihood.conditional.subjects
    predictor = Predictor(fit.design.layout, LATENT, posterior=True, subjects=subjects)
    return predictor.mean(fit.design.rows, fit.effects.vectors)


def classification_table(
    design: Design, posterior: pd.Series | pd.DataFrame, assignment: str
) -> pd.DataFrame:
    """`posterior` is the prediction for the fitted data."""
    check_choice("assignment", assignment, ("modal", "proportional"))
    chances = posterior.to_numpy(float)[design.used]
    if chances.ndim == 1:
        chances = np.column_stack([1 - chances, chances])
    modal = np.eye(design.layout.classes)[chances.argmax(axis=1)]
    weights = design.weights * design.parts()
    joint = (chances.T * weights) @ (modal if assignment == "modal" else chances)
    with np.errstate(invalid="ignore"):  # an empty class has no one to assign
        shares = joint / joint.sum(axis=1, keepdims=True)
    names = design.chain.class_names
    table = pd.DataFrame(shares, pd.Index(names, name="true"), pd.Index(names, name="assigned"))
    table.attrs["error"] = float(1 - np.trace(joint) / joint.sum())
    return table
