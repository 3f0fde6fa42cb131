"""What a model's formulas leave out, with the columns that would put it in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from formulaic.parser.types import Term

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.residuals import unlinked_pairs
from multistage._spec.chain import MAX_PARENTS
from multistage._spec.changes import Change, squared
from multistage._tolerances import NO_SPREAD, TINY


class Omission(NamedTuple):
    check: str  # "covariate", "covariates", "curvature" or "link"
    change: Change
    columns: tuple[int, ...]  # of `Omissions.pool`; for a link, the parent's outcome


class _Term(NamedTuple):
    term: Term
    variables: frozenset[str]
    columns: tuple[int, ...]


class Omissions:
    """`pool` holds the stages' centred outcomes, then the formulas' columns and their squares."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._columns = list(centred_outcomes(design))
        equations = range(LATENT, len(design.layout.nodes))
        self._terms = {stage: list(self._read_terms(stage)) for stage in equations}
        self._complete = complete_stages(design)
        self.found: list[Omission] = []
        for stage in equations:
            if design.layout.copies(stage):
                self.found += self._covariates(stage)
                self.found += self._curvature(stage)
        self.found += self._links()
        self.pool = np.array(self._columns)

    def covariates(self, source: int) -> Array:
        """The columns of an equation's terms."""
        return self.pool[[column for own in self._terms[source] for column in own.columns]]

    def _read_terms(self, stage: int) -> Iterator[_Term]:
        design, equation = self._design, self._design.equations[stage]
        whitened = np.nan_to_num(design.layout.columns(stage, design.rows.matrix(stage)))
        columns = np.linalg.solve(equation.whitening.transform.T, whitened)
        raw, spec = dict(zip(equation.encoding.names, columns, strict=True)), equation.encoding.spec
        for term, places in spec.term_indices.items():
            names = [spec.column_names[place] for place in places]
            if term.degree and names and names[0] in raw:  # an offset has no column
                pooled = tuple(self._pooled(raw[name]) for name in names)
                yield _Term(term, term_variables(design, stage, term), pooled)

    def _pooled(self, column: Array) -> int:
        self._columns.append(column)
        return len(self._columns) - 1

    def _covariates(self, stage: int) -> Iterator[Omission]:
        """The terms of the other equations, where every row has their covariates."""
        present, offered = {name for own in self._terms[stage] for name in own.variables}, set()
        for source in [LATENT, *self._complete]:
            lacking = [own for own in self._terms[source] if not own.variables <= present]
            groups = [("covariate", _with_margins(own, lacking)) for own in lacking]
            for check, group in groups + [("covariates", lacking)] * bool(lacking):
                terms = tuple(own.term for own in group)
                if terms not in offered:
                    offered.add(terms)
                    columns = tuple(column for own in group for column in own.columns)
                    yield Omission(check, Change(stage, source, terms), columns)

    def _curvature(self, stage: int) -> Iterator[Omission]:
        """The square of each number that enters through one column."""
        mains = [own for own in self._terms[stage] if len(own.term.factors) == 1]
        uses = Counter(own.variables for own in mains)
        usable = ~np.isnan(self._design.rows.matrix(stage)[0])
        for term, variables, columns in mains if usable.any() else ():
            if len(variables) == len(columns) == uses[variables] == 1:
                column = self._columns[columns[0]]
                if _has_middle(column[usable]):
                    square = self._pooled(usable * (column - column[usable].mean()) ** 2)
                    change = Change(stage, stage, (squared(term.factors[0]),))
                    yield Omission("curvature", change, (square,))

    def _links(self) -> Iterator[Omission]:
        chain, layout = self._design.chain, self._design.layout
        for parent, stage in unlinked_pairs(layout):
            room = layout.nodes[stage].additive or len(chain.parents[stage]) < MAX_PARENTS
            if room and layout.copies(stage):
                yield Omission("link", Change(stage, parent), (parent,))


def term_variables(design: Design, stage: int, term: Term) -> frozenset[str]:
    expressions = design.equations[stage].encoding.right.expressions
    factors = (expressions[f.expr] for f in term.factors if f.expr in expressions)
    return frozenset(name for factor in factors for name in factor.columns)


def centred_outcomes(design: Design) -> Array:
    """Each stage's outcome less its mean, and 0 where it is missing."""
    outcomes, weights = design.rows.outcomes, design.rows.weights
    seen = design.rows.seen
    means = (outcomes == 1) @ weights / np.maximum(seen @ weights, TINY)
    return np.nan_to_num(outcomes - means[:, None])


def complete_stages(design: Design) -> list[int]:
    """The stages whose covariates every row has, so that another formula could use them."""
    return [stage for stage, z in enumerate(design.rows.z) if not np.isnan(z[0]).any()]


def _with_margins(own: _Term, others: list[_Term]) -> list[_Term]:
    """An interaction brings the terms that it contains, on which its coding depends."""
    if len(own.term.factors) == 1:
        return [own]
    return [other for other in others if set(other.term.factors) <= set(own.term.factors)]


def _has_middle(values: Array) -> bool:
    """Whether there are more than two values, rounding apart."""
    low, high = values.min(), values.max()
    return bool((np.minimum(values - low, high - values) > NO_SPREAD * (high - low)).any())
