"""The rows that effects are averaged over, and their columns when one variable is changed.

A variable enters few terms. Only those are encoded again, and their whitening is kept as a
separate factor, since it would spread the change over every column.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import Column, read_column
from multistage._design.design import Design
from multistage._design.equations import Equation
from multistage._design.grouping import group_rows
from multistage._design.matrices import Encoding, RightSide
from multistage._design.whitening import Whitening
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.probabilities import random_shifts


class Factored(NamedTuple):
    """The matrix `axes @ values`, by whitened column and row, which is never multiplied out."""

    axes: Array
    values: Array

    def log_odds(self, beta: Array, rows: Array | slice) -> Array:
        found = np.dot(beta.reshape(-1, len(self.axes)) @ self.axes, self.values[:, rows])
        return np.asarray(found.reshape(*beta.shape[:-1], -1))

    def total(self, weights: Array) -> Array:
        return np.asarray(weights @ self.values.T @ self.axes.T)


@dataclass(frozen=True)
class Covariates:
    """The distinct rows of the latent equation's variables."""

    design: Design
    equation: Equation
    frame: pd.DataFrame
    variables: dict[str, Column]
    columns: Array  # whitened, after any offset
    shares: Array
    row_of: Array
    matrix: Array  # as `Rows` holds it, with the levels of any random intercepts

    @classmethod
    def of(cls, design: Design) -> Covariates:
        equation = design.equations[design.chain.outcome]
        frame, row_of = group_rows(design.frame, design.used, design.variables(LATENT))
        variables = {name: read_column(frame[name], name) for name in frame.columns}
        matrix = equation.matrix(variables, np.arange(len(frame)), len(frame), False)
        columns = design.layout.node(design.chain.outcome).without_levels(matrix)
        weights = design.weights * design.parts()
        shares = np.bincount(row_of, weights) / weights.sum()
        return cls(design, equation, frame, variables, columns, shares, row_of, matrix)

    @property
    def estimated(self) -> slice:
        """The columns that have coefficients, which are the first of theta."""
        return slice(int(self.equation.encoding.has_offset), None)

    def coefficients(self, theta: Array) -> Array:
        """By vector, logit and column, after a 1 for any offset."""
        shape = len(theta), len(self.reported.T), -1
        own = theta[:, : shape[1] * len(self.columns[self.estimated])].reshape(shape)
        return np.concatenate([np.ones((*shape[:2], self.estimated.start)), own], axis=2)

    def shifts(self, theta: Array, rows: Array | slice) -> Array | float:
        """What random intercepts add to the log-odds, by vector, logit and row."""
        design = self.design
        found = random_shifts(design.layout, theta, design.chain.outcome, 0, self.matrix[:, rows])
        return sum((shift.swapaxes(0, 1) for shift in found), 0.0)

    @property
    def reported(self) -> Array:
        """Gives the effects that are shown from those on each class but the first."""
        others = np.eye(max(self.design.layout.classes - 1, 1))
        return others if len(others) == 1 else np.vstack([-others.sum(axis=0), others])


@dataclass(frozen=True)
class Terms:
    """The terms that one variable enters."""

    covariates: Covariates
    name: str
    equation: Equation  # of those terms alone, and not whitened
    axes: Array  # takes their columns to the population's

    @classmethod
    def of(cls, covariates: Covariates, name: str) -> Terms:
        whole = covariates.equation
        encoding = _restricted(whole.encoding, name)
        places = pd.Index(whole.encoding.names).get_indexer(pd.Index(encoding.names))
        axes = np.zeros((len(covariates.columns), encoding.has_offset + len(places)))
        axes[covariates.estimated, int(encoding.has_offset) :] = whole.whitening.transform[places].T
        if encoding.has_offset:
            axes[0, 0] = 1
        plain = Whitening(np.eye(len(places)), np.zeros(len(places), bool))
        return cls(covariates, name, replace(whole, encoding=encoding, whitening=plain), axes)

    def at(self, column: Column) -> Array:
        """Their columns if the variable had these values."""
        size = len(column.values)
        variables = self.covariates.variables | {self.name: column}
        return self.equation.matrix(variables, np.arange(size), size, False)

    def for_all(self, row: int) -> Array:
        """Their columns if everyone had this row's value: as one row, if that is all they use."""
        alone = self.equation.encoding.right.variables == [self.name]
        rows = np.full(1 if alone else len(self.covariates.shares), row)
        return self.at(self.covariates.variables[self.name].take(rows))

    def whitened(self, columns: Array) -> Factored:
        """Leaves out the columns of zeros, as most of a factor's are at one level."""
        kept = columns.any(axis=1)
        shape = kept.sum(), len(self.covariates.shares)
        return Factored(self.axes[:, kept], np.broadcast_to(columns[kept], shape))


def _restricted(encoding: Encoding, name: str) -> Encoding:
    right, every = encoding.right, encoding.right.expressions
    uses = {code for code, expression in every.items() if name in expression.columns}
    terms = [term for term in right.formula.right if any(f.expr in uses for f in term.factors)]
    codes = {factor.expr for term in terms for factor in term.factors}
    spec: Any = encoding.spec.subset(terms)
    expressions = {code: expression for code, expression in every.items() if code in codes}
    return replace(
        encoding,
        right=RightSide(replace(right.formula, right=spec.formula, intercepts=()), expressions),
        spec=spec,
        levels=(),
        pooled={code: fitted for code, fitted in encoding.pooled.items() if code in codes},
        trial=None,  # passed when the population was encoded
    )
