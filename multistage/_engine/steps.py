"""One equation's scores, at each value that its outcome could take and at the one that it took."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.families.fixed import IMPOSSIBLE
from multistage._engine.families.numeric import Numeric
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.probabilities import distribution, given_parents
from multistage._tolerances import TINY

LABEL = -2  # stands for the verified label where a stage's number is expected


@dataclass(frozen=True)
class Step:
    """Arrays run over (class, score, value, case). The last value is the case's own, or else 0."""

    family: Family
    y: Array  # as modelled
    parameters: Array  # the predictors, and then the extras
    log_density: Array  # without an axis of scores
    slopes: Array  # by the parameters, with each extra as it is in theta
    regressors: Array  # by column and case
    present: Array  # the cases that have the outcome, seen or filled in
    log_measure: Array | float = 0.0  # of each value but the last, by row
    standardised: Array | float = 0.0  # each case's own outcome

    @classmethod
    def of(cls, layout: Layout, theta: Array, stage: int, cases: Rows, weights: Array) -> Step:
        """`weights` are the states' probabilities so far, by class, case of a row, and row."""
        family, classes, count = layout.node(stage).family, layout.classes, len(cases)
        if stage == LATENT:
            found = [distribution(layout, theta[None], LATENT, None, cases.x)] * classes
            own, present = np.arange(classes)[:, None], np.ones(count, bool)
            standardised = np.zeros(count)
        else:
            found = [given_parents(layout, theta, stage, k, cases) for k in range(classes)]
            present = ~np.isnan(cases.outcomes[stage])
            own = np.where(present, family.as_modelled(cases.outcomes[stage]), 0)
            standardised = family.standardised(cases.outcomes[stage])
        parameters = np.zeros((classes, family.width(1), count))
        for out, (_, eta, extras) in zip(parameters, found, strict=True):
            out[: len(eta)] = _known(eta.reshape(-1, count))
            out[family.predictors :] = extras.reshape(-1, count)
        values, log_measure = _values(family, parameters, weights)
        y = np.empty((classes, 1, len(values) + 1, count))
        y[:, 0, :-1], y[:, 0, -1] = values, own
        log, slopes = np.empty(y[:, 0].shape), np.zeros((classes, family.width(1), *y.shape[2:]))
        for k, (kind, _, _) in enumerate(found):
            log[k], slopes[k] = kind.scores(parameters[k], y[k, 0])
        if family.extras:
            free = family.unconstrain(parameters[:, family.predictors :, None])
            slopes[:, family.predictors :] *= family.constrain(free)[1]
        log[:, -1] *= present
        regressors = _known(layout.regressor_values(stage, cases.matrix(stage), cases.outcomes))
        return cls(
            family,
            y,
            parameters[:, :, None],
            log,
            slopes,
            regressors,
            present,
            log_measure,
            standardised,
        )

    @classmethod
    def of_label(cls, layout: Layout, cases: Rows, weights: Array) -> Step:
        """Its slopes are by the log-odds of the classes, given all else."""
        classes, count = np.arange(layout.classes), len(cases)
        y = np.vstack([np.repeat(classes[:, None], count, axis=1), cases.known])
        log = np.where(y == classes[:, None, None], 0.0, IMPOSSIBLE)
        log[:, -1] *= cases.labelled
        chances = np.tile(weights.sum(axis=1), weights.shape[1])
        slopes = (y == classes[1:, None, None]) - chances[1:, None]
        slopes, none = np.broadcast_to(slopes, (len(classes), *slopes.shape)), np.zeros((0, count))
        return cls(layout.latent.family, y, none, log, slopes, none, cases.labelled)

    @property
    def predictors(self) -> Array:
        """The slopes by those alone."""
        return self.slopes[:, : self.family.predictors]

    def block_scores(self) -> Array:
        """By one block's coefficients."""
        scores = products(self.predictors, self.regressors)
        extras = self.slopes[:, self.family.predictors :]
        return np.concatenate([scores, extras], axis=1) if extras.size else scores

    def shifts(self) -> Array:
        """The columns that it gives a child, by class; where it is missing, their expectation."""
        family = self.family
        if isinstance(family, Numeric):
            mean = family.standardised(_moments(family, self.parameters[:, :, 0])[0])
            return np.where(self.present, self.standardised, mean[:, None])
        own = np.array(family.shifts(self.y[0, 0, -1]))
        if self.present.all():
            return own
        return np.where(self.present, own, np.exp(self.log_density[:, 1:-1]))


def products(scores: Array, columns: Array) -> Array:
    """Each score times each column. Columns run over (column, case), after any axis of classes."""
    table = scores[:, :, None] * columns[..., None, :, None, :]
    return table.reshape(len(table), -1, *table.shape[3:])


def _known(values: Array) -> Array:
    """A case that does not need an equation may lack its covariates."""
    return np.where(np.isnan(values), 0.0, values)


def _moments(family: Numeric, parameters: Array) -> tuple[Array, Array]:
    eta, extras = np.split(parameters.swapaxes(0, 1), [family.predictors])
    return family.moments(eta, extras)


def _values(family: Family, parameters: Array, weights: Array) -> tuple[Array, Array | float]:
    """The levels; or the nodes of a quadrature, with the logs of their weights.

    A row's cases share their nodes, which therefore follow the mixture of the cases in each class.
    """
    if not isinstance(family, Numeric):
        return np.arange(family.levels)[:, None], 0.0
    mean, sd = (each.reshape(weights.shape) for each in _moments(family, parameters))
    weights = (weights + TINY) / (weights + TINY).sum(axis=1, keepdims=True)
    centre = (weights * mean).sum(axis=1)
    spread = np.sqrt((weights * (sd**2 + (mean - centre[:, None]) ** 2)).sum(axis=1))
    values, widths = family.quadrature(centre, spread)
    return np.tile(values, weights.shape[1]), np.log(widths + TINY)
