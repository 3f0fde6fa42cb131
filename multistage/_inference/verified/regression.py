"""The two working models: of being verified, and of the label. One of them may be wrong.

Each is a logit on all that was seen. Its terms come in batches, and each batch is shrunk by as
much as the data favours (MacKay 1992), so interactions and curves cost little where none exist.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, expit
from multistage._engine.collapse import number_combinations
from multistage._estimation.starts import systematic
from multistage._inference.verified.cells import Variable, VerificationCells
from multistage._tolerances import SETTLED_LOG_ODDS, SPANNED

_INTERCEPT_SD, _MAIN_SD, _DETAIL_SD = 10.0, 1.0, 0.5  # of coefficients, before the data speaks
_BINS = 5  # the steps of a curve
_MOST_COLUMNS = 200  # of one batch; its rarest levels have no term
_LONGEST_STEP = 3.0  # in log-odds
_MAX_STEPS = 100


@dataclass(frozen=True)
class WorkingTerms:
    matrix: Any  # sparse, by cell and column
    batch: Array  # of each column
    scales: Array  # of each batch
    most_cells: float = np.inf  # of each outcome that a logit is fitted to; others are sampled

    @classmethod
    def of(cls, cells: VerificationCells, most_cells: float = np.inf) -> WorkingTerms:
        size, counts = len(cells.counts), cells.counts
        steps = [_binned(variable, counts) for variable in cells.ordered]
        others = [*cells.by, *cells.factors, *steps]

        def indicators(*combinations: list[Variable]) -> Any:
            codes = [number_combinations((v.codes for v in each), size) for each in combinations]
            return _indicators(codes, counts)

        batches = [
            (np.ones((size, 1)), _INTERCEPT_SD),
            (_whitened(cells.covariates, counts).T, _MAIN_SD),
            (indicators(*([stage] for stage in cells.stages)), _MAIN_SD),
            (indicators(cells.by), _MAIN_SD),
            (indicators(cells.stages), _DETAIL_SD),
            (indicators(cells.stages + cells.by), _DETAIL_SD),
            (indicators(*([variable] for variable in cells.factors + steps)), _DETAIL_SD),
            (indicators(*([a, b] for a in cells.stages for b in others)), _DETAIL_SD),
        ]
        return cls(
            sparse.hstack([sparse.csr_array(columns) for columns, _ in batches], format="csr"),
            np.repeat(np.arange(len(batches)), [columns.shape[1] for columns, _ in batches]),
            np.array([scale for _, scale in batches]),
            most_cells,
        )


@dataclass(frozen=True)
class Logit:
    log_odds: Array  # of every cell
    covariance: Array  # of the coefficients
    precision: Array  # of each coefficient's prior

    @property
    def probability(self) -> Array:
        return expit(self.log_odds)


def fit_logit(terms: WorkingTerms, outcome: Array, counts: Array) -> Logit:
    """Fit to the cells whose count is positive, and predict for all."""
    counts = _sampled(outcome, counts, terms.most_cells)
    used = np.flatnonzero(counts)
    x, outcome, counts = terms.matrix[used], outcome[used], counts[used]
    transposed = x.T.tocsr()
    coefficients, variances = np.zeros(x.shape[1]), terms.scales**2
    for _ in range(_MAX_STEPS):
        p, precision = expit(x @ coefficients), 1 / variances[terms.batch]
        information = (transposed.multiply(counts * p * (1 - p)) @ x).toarray()
        covariance = np.linalg.inv(information + np.diag(precision))
        step = covariance @ (transposed @ (counts * (outcome - p)) - precision * coefficients)
        change = np.abs(x @ step).max(initial=0)
        coefficients += step / max(1, change / _LONGEST_STEP)
        if change < SETTLED_LOG_ODDS:
            break
        # Each batch's prior scale counts as one more coefficient, so none is shrunk to nothing.
        squares, determined = (
            np.bincount(terms.batch, values, len(variances))
            for values in (coefficients**2, 1 - precision * np.diag(covariance))
        )
        variances = (squares + terms.scales**2) / (determined + 1)
    return Logit(terms.matrix @ coefficients, covariance, precision)


def _sampled(outcome: Array, counts: Array, most: float) -> Array:
    """The counts of about `most` cells of each outcome, weighted to stand for them all."""
    counts = counts.copy()
    for value in (0, 1):
        cells = np.flatnonzero(counts * (outcome == value))
        if len(cells) > most:
            chance = np.minimum(1, counts[cells] * most / counts[cells].sum())
            counts[cells] *= systematic(chance) / chance
    return counts


def left_out(terms: WorkingTerms, fit: Logit, outcome: Array, used: Array) -> Array:
    """Each probability as if fitted without that observation, by one Newton step."""
    x, p = terms.matrix[np.flatnonzero(used)], fit.probability[used]
    variance = np.asarray(x.multiply(x @ fit.covariance).sum(axis=1)).ravel()
    log_odds = fit.log_odds.copy()
    log_odds[used] -= variance * (outcome[used] - p) / (1 - variance * p * (1 - p))
    return expit(log_odds)


def _whitened(columns: Array, counts: Array) -> Array:
    centred = columns - np.average(columns, axis=1, weights=counts)[:, None]
    spread = np.sqrt(np.average(centred**2, axis=1, weights=counts))
    centred = centred[spread > SPANNED] / spread[spread > SPANNED, None]
    variances, axes = np.linalg.eigh((centred * counts) @ centred.T / counts.sum())
    kept = variances > SPANNED * variances.max(initial=0)
    return np.asarray((axes[:, kept] / np.sqrt(variances[kept])).T @ centred)


def _binned(variable: Variable, counts: Array) -> Variable:
    ranks = np.unique(variable.codes, return_inverse=True)[1]
    shares = np.bincount(ranks, counts) / counts.sum()
    bins = (_BINS * (shares.cumsum() - shares / 2)).astype(np.intp)
    return Variable(variable.name, bins[ranks])


def _indicators(codings: list[Array], counts: Array) -> Any:
    cells, ones = np.arange(len(counts)), np.ones(len(counts))
    blocks = [sparse.csc_array((ones, (cells, codes))) for codes in codings if codes.any()]
    matrix = sparse.hstack([sparse.csc_array((len(counts), 0)), *blocks], format="csc")
    return matrix[:, np.argsort(-(counts @ matrix), kind="stable")[:_MOST_COLUMNS]]
