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
from multistage._inference.verified.cells import Cells
from multistage._inference.verified.regression import Logit, Terms, fit_logit, left_out


class Shares(NamedTuple):
    """A proportion in each of several disjoint sets of rows."""

    value: Array  # 0 in a set without rows
    size: Array  # the equally weighted observations that it rests on (Kish 1965)
    influence: Any  # sparse, by set and cell
    unseen: Array | float = 0.0  # the variance that the influence values cannot show


def count(cells: Cells, sets: Any, outcome: Array) -> Shares:
    """The share of each set with an outcome that all rows show. `sets` is by set and cell."""
    total = sets @ cells.weights
    value = _ratio(sets @ (cells.weights * outcome), total)
    influence = sets.multiply((outcome - value @ sets) * (_ratio(1, total) @ sets))
    return Shares(value, _kish(cells, sets, cells.weights), sparse.csr_array(influence))


@dataclass(frozen=True)
class Augmented:
    cells: Cells
    terms: Terms
    label: Logit
    predicted: Array  # without each row's own label, so that the errors are honest
    odds: Array  # against being verified; 0 for a row that was not

    @classmethod
    def fit(cls, cells: Cells, terms: Terms, possible: Array) -> Augmented:
        """`possible` marks the cells that had a chance of being verified."""
        verified = cells.verified
        chosen = fit_logit(terms, verified, cells.counts * possible)
        label = fit_logit(terms, cells.labels, cells.counts * verified)
        predicted = left_out(terms, label, cells.labels, verified)
        return cls(cells, terms, label, predicted, verified * np.exp(-chosen.log_odds))

    def shares(self, sets: Any) -> Shares:
        """For sets that are empty or hold a label."""
        cells, weights, verified = self.cells, self.cells.weights, self.cells.verified
        # Scaled to add up to each set's unverified rows, so that a set with none is just counted.
        unverified = sets @ (weights * ~verified)
        odds = self.odds * (_ratio(unverified, sets @ (weights * self.odds)) @ sets)
        error = verified * (cells.labels - self.predicted)
        bias = _ratio(sets @ (weights * odds * error), unverified) @ sets
        filled = np.where(verified, cells.labels + odds * (error - bias), self.predicted + bias)
        counted = count(cells, sets, filled)

        # The label's model matters only where the weights leave its terms out of balance.
        slope = weights * self.predicted * (1 - self.predicted) * (~verified - odds)
        imbalance = (sets.multiply(slope) @ self.terms.matrix).toarray()
        effect = _ratio(imbalance, (sets @ weights)[:, None]) @ self.label.covariance
        scores = self.terms.matrix.multiply((error * cells.counts / weights)[:, None]).tocsr()
        scores.eliminate_zeros()
        shrinkage = effect**2 @ self.label.precision  # from terms that few labels inform
        # A few heavy labels may all be predicted well by luck, so expect at least the usual error.
        luck = self.predicted * (1 - self.predicted) - (error - bias) ** 2
        shortfall = sets @ (weights**2 / cells.counts * odds * (odds + 2) * luck)
        # A share stays within the range of the set's own labels.
        has_zero, has_one = (sets @ (cells.labels == value) > 0 for value in (0, 1))
        return Shares(
            np.clip(counted.value, has_one & ~has_zero, has_one),
            _kish(cells, sets, weights * verified * (1 + odds)),
            counted.influence + sparse.csr_array(effect) @ scores.T,
            shrinkage + _ratio(np.maximum(shortfall, 0), (sets @ weights) ** 2),
        )


def _kish(cells: Cells, sets: Any, weights: Array) -> Array:
    return _ratio((sets @ weights) ** 2, sets @ (weights**2 / cells.counts))


def _ratio(top: Array | float, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
