"""The area under a score's ROC curve, from augmented labels (Alonzo and Pepe 2005).

Each row counts towards class 1 by its augmented label, and towards class 0 by the rest. The area is
then Mann and Whitney's share of pairs in which class 1 scores higher, with ties halved.
"""

from typing import Any

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array
from multistage._inference.verified.augmented import Augmented, Shares, kish, ratio


def areas(augmented: Augmented, sets: Any, score: Array) -> Shares:
    """For sets that are empty or hold labels of both classes. One without pairs has size 0."""
    cells, filled = augmented.cells, augmented.fill(sets)
    one, zero = cells.weights * filled.labels, cells.weights * (1 - filled.labels)
    beats, beaten = np.zeros((2, len(score)))  # the other class's weight below, and above
    for members in np.split(sets.indices, sets.indptr[1:-1]):
        beats[members] = _below(score[members], zero[members])
        beaten[members] = _below(-score[members], one[members])
    # No observation is paired with itself: the two parts of its label are not independent.
    with_itself = sets @ (one * zero / cells.counts)
    ones, zeros = sets @ one, sets @ zero
    pairs = ones * zeros - with_itself
    value = np.clip(ratio(sets @ (one * beats) - with_itself / 2, pairs), 0, 1)

    # A cell's influence if it were of class 1, and if it were of class 0 (DeLong et al. 1988).
    as_one, as_zero = (
        (wins - (value * others) @ sets) * (ratio(1, pairs) @ sets)
        for wins, others in ((beats, zeros), (beaten, ones))
    )
    direct = sets.multiply(filled.labels * as_one + (1 - filled.labels) * as_zero)
    influence, unseen = augmented.prediction_error(filled, sets.multiply(as_one - as_zero).tocsr())
    # An area varies no more than a proportion does in the rarer class.
    weights = cells.weights * (1 + filled.odds)
    size = np.minimum(*(kish(cells, sets, weights * (cells.labels == label)) for label in (0, 1)))
    return Shares(value, size * (pairs > 0), sparse.csr_array(direct) + influence, unseen)


def _below(score: Array, weights: Array) -> Array:
    """The weight below each score, and half of that at it."""
    ranks = np.unique(score, return_inverse=True)[1]
    at = np.bincount(ranks, weights)
    return np.asarray((at.cumsum() - at / 2)[ranks])
