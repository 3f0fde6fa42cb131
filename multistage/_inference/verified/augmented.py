"""Augmented inverse-probability estimates of the share of some rows whose label would be 1.

Each unverified row counts as its predicted label. The verified rows' prediction errors, weighted
by their odds of being left unverified, then correct those predictions (Alonzo and Pepe 2005).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array
from multistage._inference.verified.cells import VerificationCells
from multistage._inference.verified.regression import Logit, WorkingTerms, fit_logit, left_out


class Shares(NamedTuple):
    """A proportion in each of several disjoint sets of rows."""

    value: Array  # 0 in a set without rows
    size: Array  # the equally weighted observations that it rests on (Kish 1965)
    influence: Any  # sparse, by set and cell
    unseen: Array | float = 0.0  # the variance that the influence values cannot show


class Filled(NamedTuple):
    """By cell, within some disjoint sets."""

    labels: Array  # right on average, but perhaps outside 0 and 1
    odds: Array
    errors: Array  # of the verified rows' predictions, less their set's mean


def count(cells: VerificationCells, sets: Any, outcome: Array) -> Shares:
    """The share of each set with an outcome that all rows show. `sets` is by set and cell."""
    total = sets @ cells.weights
    value = ratio(sets @ (cells.weights * outcome), total)
    influence = sets.multiply((outcome - value @ sets) * (ratio(1, total) @ sets))
    return Shares(value, kish(cells, sets, cells.weights), sparse.csr_array(influence))


@dataclass(frozen=True)
class Augmented:
    cells: VerificationCells
    terms: WorkingTerms
    label: Logit
    predicted: Array  # without each row's own label, so that the errors are honest
    odds: Array  # against being verified; 0 for a row that was not

    @classmethod
    def fit(cls, cells: VerificationCells, terms: WorkingTerms, possible: Array) -> Augmented:
        """`possible` marks the cells that had a chance of being verified."""
        verified = cells.verified
        chosen = fit_logit(terms, verified, cells.counts * possible)
        label = fit_logit(terms, cells.labels, cells.counts * verified)
        predicted = left_out(terms, label, cells.labels, verified)
        return cls(cells, terms, label, predicted, verified * np.exp(-chosen.log_odds))

    def shares(self, sets: Any) -> Shares:
        """For sets that are empty or hold a label."""
        cells, filled = self.cells, self.fill(sets)
        counted = count(cells, sets, filled.labels)
        slopes = sets.multiply(ratio(1, sets @ cells.weights)[:, None]).tocsr()
        influence, unseen = self.prediction_error(filled, slopes)
        # A share stays within the range of the set's own labels.
        has_zero, has_one = (sets @ (cells.labels == value) > 0 for value in (0, 1))
        return Shares(
            np.clip(counted.value, has_one & ~has_zero, has_one),
            kish(cells, sets, cells.weights * cells.verified * (1 + filled.odds)),
            counted.influence + influence,
            unseen,
        )

    def fill(self, sets: Any) -> Filled:
        cells, weights, verified = self.cells, self.cells.weights, self.cells.verified
        # Scaled to add up to each set's unverified rows, so that a set with none is just counted.
        unverified = sets @ (weights * ~verified)
        odds = self.odds * (ratio(unverified, sets @ (weights * self.odds)) @ sets)
        bias = ratio(sets @ (weights * odds * self._errors), unverified) @ sets
        errors = self._errors - bias
        labels = np.where(verified, cells.labels + odds * errors, self.predicted + bias)
        return Filled(labels, odds, errors)

    def prediction_error(self, filled: Filled, slopes: Any) -> tuple[Any, Array]:
        """The influence and the unseen variance that predicting labels adds to some estimates.

        `slopes` is sparse: each one's derivative by each cell's label, for a unit of weight.
        """
        cells, weights, odds = self.cells, self.cells.weights, filled.odds
        variance = self.predicted * (1 - self.predicted)
        # The label's model matters only where the weights leave its terms out of balance.
        imbalance = slopes.multiply(weights * variance * (~cells.verified - odds))
        effect = (imbalance @ self.terms.matrix).toarray() @ self.label.covariance
        scores = self.terms.matrix.multiply(
            (self._errors * cells.counts / weights)[:, None]
        ).tocsr()
        scores.eliminate_zeros()
        shrinkage = effect**2 @ self.label.precision  # from terms that few labels inform
        # A few heavy labels may all be predicted well by luck, so expect at least the usual error.
        luck = weights**2 / cells.counts * odds * (odds + 2) * (variance - filled.errors**2)
        shortfall = np.maximum(slopes.power(2) @ luck, 0)
        return sparse.csr_array(effect) @ scores.T, shrinkage + shortfall

    @property
    def _errors(self) -> Array:
        return np.asarray(self.cells.verified * (self.cells.labels - self.predicted))


def kish(cells: VerificationCells, sets: Any, weights: Array) -> Array:
    return ratio((sets @ weights) ** 2, sets @ (weights**2 / cells.counts))


def ratio(top: Array | float, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
