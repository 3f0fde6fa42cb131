"""Giving the classes the same names in every imputation."""

from dataclasses import replace

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.mixed.marginal import typical_likelihood
from multistage._estimation.examination import examine
from multistage._estimation.findings import Findings
from multistage._estimation.fit import Fit
from multistage._estimation.labeling import Labeling


def memberships(design: Design, theta: Array) -> Array:
    """Each class's posterior probability, by class and used row."""
    return typical_likelihood(design.layout, design.rows).posterior(theta[None])[0][
        :, design.row_of
    ]


def matching(reference: Array, other: Array, weights: Array) -> Array:
    """For each class of `reference`, the one of `other` that holds the same rows."""
    from scipy.optimize import linear_sum_assignment

    centred = reference - np.average(reference, axis=1, weights=weights)[:, None]
    return np.asarray(linear_sum_assignment((centred * weights) @ other.T, maximize=True)[1])


def can_reorder(fit: Fit, order: Array) -> bool:
    """Not if labels, fixed rates or a prior tell apart the classes that would swap."""
    kinds = np.array(fit.symmetry.kinds)
    return bool((kinds[order] == kinds).all())


def reordered(fit: Fit, order: Array) -> Fit:
    """The same maximum, with its classes in another order."""

    def renamed(findings: Findings) -> Findings:
        theta = fit.design.layout.permuted(findings.theta, order)
        return examine(fit.design, fit.likelihood, theta, fit.prior)

    findings, finite = renamed(fit.findings), fit.finite_optimum and renamed(fit.finite_optimum)
    labeling = Labeling(fit.design, findings.theta[None], fit.symmetry)
    return replace(fit, findings=findings, finite_optimum=finite, labeling=labeling)
