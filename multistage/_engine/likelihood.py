"""The log-likelihood with its gradient and information, for many coefficient vectors at once."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, cast

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, even_slices, total_of
from multistage._engine.layout import Layout, Rows
from multistage._engine.states import States, fill_parents
from multistage._engine.terms import SparseTerm, build_terms, constant_terms

VALUE, GRADIENT, COMPLETE, OBSERVED = range(4)  # how much an evaluation computes
_PASS_NUMBERS = 200_000  # in one working array; larger ones leave the cache
_KEPT_NUMBERS = 2_000_000  # rows times coefficients, up to which memory is traded for time
_FEWEST_ROWS, _MOST_ROWS, _MOST_IF_SPARSE = 1024, 8192, 12_288  # in a chunk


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


class Chunk:
    """Some consecutive rows, with their cases and terms."""

    def __init__(self, layout: Layout, rows: Rows, span: slice) -> None:
        self.span, self.classes, part = span, layout.classes, rows.take(span)
        self.cases, self.first = fill_parents(layout, part)
        self.row_weights, self.weights = part.weights, self.cases.weights
        self._subjects = None if part.subjects is None else (part.first, part.subject_of)
        if self._subjects:  # they take the place of both rows and cases
            self.row_weights = self.weights = part.weights[part.first]
        self.terms = sorted(build_terms(layout, self.cases), key=attrgetter("sparse_scores"))
        self.sparse = sum(term.sparse_scores for term in self.terms)
        self.constant = constant_terms(layout, self.cases)
        # Scores are written term by term. This puts them in the order of the coefficients.
        self.order = np.argsort(np.concatenate([term.index.ravel() for term in self.terms]))

    @cached_property
    def squares(self) -> Array:
        return np.concatenate([term.squares(len(self.order)) for term in self.terms])

    def repeated(self, values: Array) -> Array:
        """In long form, a subject's values on each of its rows."""
        return values[..., self._subjects[1]] if self._subjects else values

    def once(self, values: Array) -> Array:
        """The same on its first row alone, so that a sum over rows counts them once."""
        if not self._subjects:
            return values
        placed = np.zeros((*values.shape[:-1], len(self.cases)))
        placed[..., self._subjects[0]] = values
        return placed

    def astype(self, dtype: Any) -> Chunk:
        chunk = copy.copy(self)
        chunk.terms, chunk.weights = (
            [t.astype(dtype) for t in self.terms],
            self.weights.astype(dtype),
        )
        return chunk


class Pass:
    """The E-step for some vectors on one chunk."""

    def __init__(self, chunk: Chunk, vectors: slice, natural: Array, order: int) -> None:
        self.chunk, self.vectors = chunk, vectors
        natural = natural[vectors].astype(chunk.weights.dtype, copy=False)
        self._densities = [(term, term.density(natural, order)) for term in chunk.terms]
        joint = np.zeros((len(natural), chunk.classes, len(chunk.weights)), natural.dtype)
        if chunk.constant is not None:
            joint += chunk.constant
        for term, density in self._densities:
            joint[:, term.classes] += term.by_case(density.value)
        self.states = States.of(joint, chunk.first)

    @property
    def masses(self) -> Array:
        """The expected number of rows in each state."""
        return self.states.classes * self.states.case_weights(self.chunk.weights)

    def row_scores(self) -> Array:
        """By the constrained parameters."""
        scores = self.states.by_row(self._scores(self.states.classes))
        return self.chunk.once(scores[:, self.chunk.order])

    def row_logliks(self) -> Array:
        return self.chunk.once(self.states.loglik)

    def posterior(self) -> Array:
        return self.chunk.repeated(self.states.by_row(self.states.classes))

    def add_to(self, total: Evaluation, order: int) -> None:
        total.value += self.states.loglik @ self.chunk.row_weights
        if order == VALUE:
            return
        chunk, masses, flat = self.chunk, self.masses, (len(total.value), -1)
        parts = [(term, density, term.by_cell(masses)) for term, density in self._densities]
        gradients = [term.gradient(density, weights) for term, density, weights in parts]
        total.gradient += np.concatenate(gradients, axis=1).take(chunk.order, axis=1)
        if order >= COMPLETE:
            blocks = [
                term.information(density.curvature, weights) for term, density, weights in parts
            ]
            total.complete.reshape(flat)[:, chunk.squares] += np.concatenate(blocks, axis=1)
        if order < OBSERVED:
            return
        for term, density, weights in parts:
            if density.excess is not None:
                excess = term.information(density.excess, weights)
                total.missing.reshape(flat)[:, term.squares(len(chunk.order))] += excess
        if chunk.classes > 1 or chunk.first is not None:
            variance = total_of(self._score_variances())
            total.missing += variance.take(chunk.order, axis=1).take(chunk.order, axis=2)

    def _score_variances(self) -> Iterator[Array]:
        states, weights = self.states, self.chunk.weights
        for factors in states.contrasts(weights):
            if self.chunk.sparse:
                yield self._sparse_squares(factors)
            else:
                yield _squares(self._scores(factors))
        if states.first is not None:
            yield _squares(states.between_cases(self._scores(states.classes), weights))

    def _sparse_squares(self, factors: Array) -> Array:
        """The sums of products of the scores, of which the last terms' are sparse."""
        split, size = len(self._densities) - self.chunk.sparse, len(self.chunk.order)
        dense = self._scores(factors, split)
        parts = [cast(SparseTerm, t).scores(d, factors) for t, d in self._densities[split:]]
        squares, k = np.empty((len(factors), size, size)), dense.shape[1]
        for out, full, *own in zip(squares, dense, *parts, strict=True):
            thin = sparse.vstack(own, format="csr") if len(own) > 1 else own[0]
            out[:k, :k], out[k:, :k] = full @ full.T, thin @ full.T
            out[:k, k:], out[k:, k:] = out[k:, :k].T, (thin @ thin.T).toarray()
        return squares

    def _scores(self, factors: Array, terms: int | None = None) -> Array:
        """Of all the terms, or of the first so many."""
        (vectors, _, cases), densities = factors.shape, self._densities[:terms]
        size = sum(term.index.size for term, _ in densities)
        scores, start = np.empty((vectors, size, cases)), 0
        for term, density in densities:
            out = scores[:, slice(start, start := start + term.index.size)]
            term.write_scores(density, factors, out.reshape(vectors, *term.index.shape, cases))
        return scores


def _squares(scores: Array) -> Array:
    return np.asarray(scores @ scores.swapaxes(1, 2))


class Likelihood:
    _last = b"", Evaluation.zeros(0, 0, VALUE)

    def __init__(self, layout: Layout, rows: Rows) -> None:
        assert layout.plain is layout  # `likelihood_of` takes any
        self.layout, self.rows = layout, rows
        # Once a block this large has been freed, glibc stops handing the working arrays back to
        # the system after every pass, which can take three quarters of the time.
        np.empty(2_000_000)
        most = min(max(_PASS_NUMBERS // layout.size, _FEWEST_ROWS), _MOST_ROWS)
        if any(node.filled for node in (layout.latent, *layout.nodes)):
            most = _MOST_IF_SPARSE
        spans = even_slices(len(rows), most)
        if rows.subjects is not None:  # whole subjects, and many, since each chunk has all cells
            ends = np.append(rows.first, len(rows))
            subjects = even_slices(len(ends) - 1, max(most, _MOST_ROWS))
            spans = [slice(*ends[[s.start, s.stop]]) for s in subjects]
        self.chunks = [Chunk(layout, rows, span) for span in spans]
        if len(rows) * layout.size <= _KEPT_NUMBERS:
            self.chunks = [chunk.astype(float) for chunk in self.chunks]

    def __call__(self, theta: Array, order: int = OBSERVED) -> Evaluation:
        """The last full evaluation of one vector is kept, since a maximum is looked at again."""
        if len(theta) != 1 or order < OBSERVED:
            return self._evaluate(theta, order)
        point, total = self._last
        if point != theta.tobytes():
            _, total = self._last = theta.tobytes(), self._evaluate(theta, order)
        return Evaluation(*(part.copy() for part in vars(total).values()))

    def _evaluate(self, theta: Array, order: int) -> Evaluation:
        total, every = Evaluation.zeros(len(theta), self.layout.size, order), slice(0, len(theta))
        for part in self.passes(theta, order):
            part.add_to(total[part.vectors] if part.vectors != every else total, order)
        if self.layout.extras and order > VALUE:
            _, slope, bend = self.layout.constrain(theta)
            if order >= COMPLETE:
                for information in (total.complete, total.missing):
                    information *= slope[:, :, None] * slope[:, None]
                np.einsum("vii->vi", total.missing)[:] += total.gradient * bend
            total.gradient *= slope
        return total

    @property
    def plain(self) -> Likelihood:
        """That of `Layout.plain`."""
        return self

    @property
    def cost(self) -> int:
        """The densities in one evaluation, which its time follows."""
        equations = len(self.layout.spans)
        return sum(len(chunk.cases) for chunk in self.chunks) * equations

    def in_single_precision(self) -> Likelihood:
        """A copy that is about twice as fast, for gradients that need only six digits."""
        rough = copy.copy(self)
        rough.chunks = [chunk.astype(np.float32) for chunk in self.chunks]
        return rough

    def passes(self, theta: Array, order: int) -> Iterator[Pass]:
        natural = self.layout.constrain(theta)[0] if self.layout.extras else theta
        each = self.layout.size if order == OBSERVED else 8 * self.layout.classes
        for chunk in self.chunks:
            most = max(1, _PASS_NUMBERS // (each * len(chunk.weights)))
            for vectors in even_slices(len(theta), most):
                yield Pass(chunk, vectors, natural, order)

    def row_logliks(self, theta: Array) -> Array:
        return self._by_row(theta, VALUE, (), Pass.row_logliks)

    def posterior(self, theta: Array) -> Array:
        """Each class's probability given all that was seen, by vector, class and row."""
        return self._by_row(theta, VALUE, (self.layout.classes,), Pass.posterior)

    def scores(self, theta: Array) -> Array:
        """The gradient of each row's log-likelihood, by vector, coefficient and row."""
        scores = self._by_row(theta, GRADIENT, (self.layout.size,), Pass.row_scores)
        return scores * self.layout.constrain(theta)[1][..., None] if self.layout.extras else scores

    def scores_in_chunks(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        """Those of one vector, for some rows at a time."""
        slope = self.layout.constrain(theta)[1][:, None]
        for part in self.passes(theta[None], GRADIENT):
            yield part.chunk.span, part.row_scores()[0] * slope

    def _by_row(
        self, theta: Array, order: int, shape: tuple[int, ...], read: Callable[[Pass], Array]
    ) -> Array:
        values = np.empty((len(theta), *shape, len(self.rows)))
        for part in self.passes(theta, order):
            values[part.vectors, ..., part.chunk.span] = read(part)
        return values
