"""How much a weighted sample says, where its weights differ.

Rows with weights w are worth (sum w)^2 / sum w^2 equally weighted ones (Kish 1965). Taken over the
whole sample, that would leave almost nothing to a stratum that was oversampled on purpose, and so
has small weights. It is therefore taken within each cell of the model's factors. Weights may be
rescaled by any function of the covariates without changing what a right model estimates
(Pfeffermann and Sverchkov 1999).
"""

from collections.abc import Sequence

import numpy as np

from multistage._design.design import Design
from multistage._design.partitions import Partition
from multistage._engine.arrays import Array
from multistage._engine.collapse import is_nested
from multistage._engine.layout import LATENT
from multistage._engine.mixed.marginal import likelihood_of
from multistage._inference.asymptotic import Asymptotic


def kish_scale(design: Design, partitions: Sequence[Partition]) -> Array:
    """For each of `design.rows`, the factor that makes a cell's weights sum to its effective size.

    Crossed factors are taken once each, in turn. That leaves the earlier ones' cells only near
    their effective sizes, and the sandwich makes up for it.
    """
    rows, parts = design.rows, design.weights * design.parts()
    totals = np.bincount(design.row_of, parts)
    squares = np.bincount(design.row_of, parts * design.weights)
    scale = np.full(len(rows), totals.sum() / squares.sum())
    for partition in partitions:
        cell_of = np.full(len(rows), len(partition))  # with one more for the rows that it lacks
        cell_of[partition.rows] = partition.cell_of
        if partition.stage == LATENT:  # it has only the first row of each subject
            cell_of = cell_of[rows.first][rows.subject_of]
        if is_nested(rows.subject_of, cell_of):  # a subject's rows must keep one weight
            factors = np.bincount(cell_of, scale * totals) / np.bincount(
                cell_of, scale**2 * squares
            )
            scale *= factors[cell_of]
    return scale


def model_based_root(fit: Asymptotic) -> Array:
    """A root of the covariance that the coefficients would have if the model were right.

    Under sampling weights that is a sandwich, whose meat is the information with each weight
    squared. Unlike the scores' own spread, it does not vanish where no events were seen.
    """
    design, theta, root = fit.design, fit.findings.theta, fit.findings.root
    if design.weighting != "sampling":
        return root
    squared = design.rows.reweighted(np.bincount(design.row_of, design.weights**2))
    at = likelihood_of(design.layout, squared)(theta[None])
    meat = at.complete[0] - at.missing[0] + (0 if fit.prior is None else fit.prior.precision(theta))
    # Away from its own maximum that information may have a slightly negative direction.
    variances, axes = np.linalg.eigh(root.T @ meat @ root)
    return np.asarray(root @ (axes * np.sqrt(np.abs(variances))))
