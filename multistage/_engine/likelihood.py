"""The log-likelihood with its gradient and information, for many coefficient vectors at once."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from multistage._engine.cases import build_cases
from multistage._engine.layout import LATENT, Array, Layout, Rows

VALUE, GRADIENT, COMPLETE, OBSERVED = range(4)  # how much an evaluation computes
# Larger working arrays leave the cache, and the allocator hands them back after every chunk.
_CHUNK_NUMBERS = 55_000


@dataclass
class Evaluation:
    """The observed information is `complete - missing` (Louis 1982)."""

    value: Array
    gradient: Array
    complete: Array
    missing: Array

    @classmethod
    def zeros(cls, batch: int, size: int, order: int) -> Evaluation:
        square = (batch, size, size) if order >= COMPLETE else (batch, 0, 0)
        return cls(np.zeros(batch), np.zeros((batch, size)), np.zeros(square), np.zeros(square))

    def __getitem__(self, index: Array | slice) -> Evaluation:
        return Evaluation(*(part[index] for part in vars(self).values()))

    def __setitem__(self, index: Array, other: Evaluation) -> None:
        for part, new in zip(vars(self).values(), vars(other).values(), strict=True):
            part[index] = new


class Unit(NamedTuple):
    """One linear predictor: the latent equation, or a stage under one class."""

    stage: int
    side: int
    span: slice
    columns: slice


class Chunk(NamedTuple):
    """The E-step on some rows. Arrays run over (vector, unit or side, case)."""

    rows: slice
    cases: slice
    first: Array | None  # as in Cases, counted from the chunk's start
    loglik: Array  # by row
    share: Array | None  # each case's part of its row's likelihood
    classes: Array  # P(class | case)
    eta: Array
    other: Array  # the probability of the outcome that was not seen
    variance: Array | None

    def by_row(self, values: Array) -> Array:
        """Average over each row's cases."""
        if self.first is None or self.share is None:
            return values
        return np.add.reduceat(values * self.share[:, None], self.first[:-1], axis=-1)

    def case_weights(self, weights: Array) -> Array:
        if self.first is None or self.share is None:
            return weights[None, self.rows]
        return np.repeat(weights[self.rows], np.diff(self.first)) * self.share


class Likelihood:
    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.layout, self.rows = layout, rows
        self.cases = build_cases(layout, rows)
        units = [Unit(*key, span, self.cases.columns[key[0]]) for key, span in layout.spans.items()]
        # With the latent equation in the middle, each class's units are one slice.
        ones = [unit for unit in units[1:] if unit.side == 0]
        self.units = [*ones, units[0], *(unit for unit in units[1:] if unit.side == 1)]
        self._latent = len(ones)
        order = np.arange(len(units))
        self._sides = np.array([order <= self._latent, order >= self._latent], dtype=float)
        self._unit_of, self._column_of = np.empty((2, layout.size), dtype=np.intp)
        for u, unit in enumerate(self.units):
            self._unit_of[unit.span] = u
            self._column_of[unit.span] = np.arange(unit.columns.start, unit.columns.stop)
        # The coefficients before theta is written in: 1 on each unit's offset.
        self._blank = np.zeros((len(units), len(self.cases.design)))
        for stage, column in self.cases.offset_columns.items():
            self._blank[[unit.stage == stage for unit in self.units], column] = 1

    def __call__(self, theta: Array, order: int = OBSERVED) -> Evaluation:
        total = Evaluation.zeros(len(theta), self.layout.size, order)
        for chunk in self.chunks(theta, order):
            total.value += chunk.loglik @ self.rows.weights[chunk.rows]
            if order >= GRADIENT:
                self._add_derivatives(total, chunk, order)
        return total

    def in_single_precision(self) -> Likelihood:
        """A copy that is about twice as fast, for gradients that need only six digits."""
        rough, offset = copy.copy(self), self.cases.offset
        rough.rows = replace(self.rows, weights=self.rows.weights.astype(np.float32))
        rough.cases = replace(
            self.cases,
            design=self.cases.design.astype(np.float32),
            offset=None if offset is None else offset.astype(np.float32),
        )
        rough._sides = self._sides.astype(np.float32)
        return rough

    def chunks(self, theta: Array, order: int = COMPLETE) -> Iterator[Chunk]:
        design = self.cases.design
        coefficients = np.repeat(self._blank[None].astype(design.dtype), len(theta), axis=0)
        coefficients[:, self._unit_of, self._column_of] = theta
        first, count = self.cases.first, len(self.rows)
        each = self.layout.size if order >= COMPLETE else len(self.units)
        numbers = len(theta) * each * design.shape[1]
        step = max(256, -(-count // max(1, round(numbers / _CHUNK_NUMBERS))))
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            if first is None:
                yield self._expect(coefficients, rows, rows, None, order)
            else:
                own = first[rows.start : rows.stop + 1]
                yield self._expect(coefficients, rows, slice(own[0], own[-1]), own - own[0], order)

    def row_logliks(self, theta: Array) -> Array:
        return np.hstack([chunk.loglik for chunk in self.chunks(theta, VALUE)])

    def posterior(self, theta: Array) -> Array:
        """P(Y = 1) for each row, given all that was seen."""
        return np.hstack([c.by_row(c.classes)[:, 0] for c in self.chunks(theta, VALUE)])

    def scores(self, theta: Array) -> Array:
        """`row_scores` for all the rows, by vector, coefficient and row."""
        return np.dstack([self.row_scores(chunk) for chunk in self.chunks(theta, GRADIENT)])

    def row_scores(self, chunk: Chunk) -> Array:
        """The gradient of each row's log-likelihood."""
        return chunk.by_row(self._spread(self.residuals(chunk), chunk))

    def residuals(self, chunk: Chunk) -> Array:
        """The derivative of each case's log-likelihood by each linear predictor."""
        residuals = self.by_class(chunk.other, chunk.classes)
        residuals[:, self._latent] -= chunk.classes[:, 1]
        return residuals

    def by_class(self, values: Array, classes: Array) -> Array:
        """Multiply each stage's unit by the entry for its class."""
        k, out = self._latent, np.empty_like(values)
        np.multiply(values[:, :k], classes[:, :1], out=out[:, :k])
        out[:, k] = values[:, k]
        np.multiply(values[:, k + 1 :], classes[:, 1:], out=out[:, k + 1 :])
        return out

    def _expect(
        self, coefficients: Array, rows: slice, cases: slice, first: Array | None, order: int
    ) -> Chunk:
        batch, units, width = coefficients.shape
        eta = coefficients.reshape(-1, width) @ self.cases.design[:, cases]
        eta = eta.reshape(batch, units, -1)
        # expit(eta) = exp(min(eta, 0)) / (1 + exp(-|eta|)). The numerators are multiplied in log
        # space. The denominators lie in [1, 2], so their product is safe and needs no log.
        small = np.exp(-np.abs(eta))
        total, low, k = 1 + small, np.minimum(eta, 0), self._latent
        classes = self._sides @ low
        classes[:, 1] -= eta[:, k]
        if self.cases.offset is not None:
            classes += self.cases.offset[:, cases]
        top = np.maximum(classes[:, 0], classes[:, 1])
        classes -= top[:, None]
        np.exp(classes, out=classes)
        classes[:, 0] /= np.multiply.reduce(total[:, : k + 1], axis=1)
        classes[:, 1] /= np.multiply.reduce(total[:, k:], axis=1)
        both = classes[:, 0] + classes[:, 1]
        classes /= both[:, None]
        loglik = top + np.log(both)
        share = None
        if first is not None:
            loglik, share = _sum_cases(loglik, first)
        other = np.maximum(small, eta < 0, out=low)
        other /= total
        variance = small / (total * total) if order >= COMPLETE else None
        return Chunk(rows, cases, first, loglik, share, classes, eta, other, variance)

    def _add_derivatives(self, total: Evaluation, chunk: Chunk, order: int) -> None:
        design = self.cases.design[:, chunk.cases]
        weights = chunk.case_weights(self.rows.weights)[:, None]
        residuals = self.residuals(chunk) * weights
        sums = residuals.reshape(-1, design.shape[1]) @ design.T
        sums = sums.reshape(len(residuals), len(self.units), -1)
        total.gradient += sums[:, self._unit_of, self._column_of]
        if chunk.variance is None:
            return
        curvature = self.by_class(chunk.variance, chunk.classes)
        curvature *= weights
        for u, unit in enumerate(self.units):
            own = design[unit.columns]
            total.complete[:, unit.span, unit.span] += (curvature[:, u, None] * own) @ own.T
        if order == OBSERVED:
            total.missing += self._missing_information(chunk, weights)

    def _missing_information(self, chunk: Chunk, weights: Array) -> Array:
        """The variance of the score over the classes and, with holes, over a row's cases."""
        root = np.sqrt(weights * chunk.classes[:, :1] * chunk.classes[:, 1:])
        gap = chunk.other * root
        gap[:, self._latent] = root[:, 0]
        gap[:, self._latent + 1 :] *= -1
        missing = _gram(self._spread(gap, chunk))
        if chunk.first is not None:
            scores = self._spread(self.residuals(chunk), chunk)
            scores -= np.repeat(chunk.by_row(scores), np.diff(chunk.first), axis=-1)
            missing += _gram(scores * np.sqrt(weights))
        return missing

    def _spread(self, values: Array, chunk: Chunk) -> Array:
        """Turn derivatives by linear predictor into derivatives by coefficient."""
        out = np.empty((len(values), self.layout.size, values.shape[-1]))
        for u, unit in enumerate(self.units):
            own = self.cases.design[unit.columns, chunk.cases]
            np.multiply(values[:, u, None], own, out=out[:, unit.span])
        return out

    def unit_number(self, stage: int, side: int) -> int:
        return self._latent if stage == LATENT else [u[:2] for u in self.units].index((stage, side))


def _sum_cases(loglik: Array, first: Array) -> tuple[Array, Array]:
    counts = np.diff(first)
    top = np.maximum.reduceat(loglik, first[:-1], axis=1)
    share = np.exp(loglik - np.repeat(top, counts, axis=1))
    total = np.add.reduceat(share, first[:-1], axis=1)
    return top + np.log(total), share / np.repeat(total, counts, axis=1)


def _gram(vectors: Array) -> Array:
    return vectors @ vectors.transpose(0, 2, 1)
