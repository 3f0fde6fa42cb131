"""What a model leaves out or takes for granted, with the columns that would put it in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from formulaic.parser.types import Term

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.families.discrete import Discrete
from multistage._engine.information import Addition
from multistage._engine.layout import LATENT, Layout
from multistage._inference.checks import additions, ratings
from multistage._spec.chain import MAX_PARENTS
from multistage._spec.changes import Change, squared
from multistage._tolerances import NO_SPREAD, TINY
from multistage.errors import SpecificationError

_MOST_FOR_LEVELS = 24  # coefficients that full dependence on a parent with many levels may add


class Omission(NamedTuple):
    check: str  # "covariate(s)", "curvature", "link", "dependence", "repeats", or an assumption
    change: Change
    columns: tuple[int, ...] = ()  # of `Omissions.pool`; for a link, the parent's outcome
    additive: bool = False  # of a link
    groups: Array | None = None  # of rows, between which a dependence is sought

    def addition(self, layout: Layout) -> Addition | None:
        """None for terms, whose columns the omissions share."""
        stage = self.change.stage
        if self.change.terms:
            return None
        if self.groups is not None:
            return ratings.dependence(stage, self.groups)
        if self.change.is_link:
            return additions.link(layout, stage, self.change.source, self.additive)
        return additions.departure(
            layout, stage, layout.nodes[stage].family.assumptions[self.check]
        )


class _Term(NamedTuple):
    term: Term
    variables: frozenset[str]
    stage: int
    places: tuple[int, ...]  # among its equation's columns


class Omissions:
    """`pool` holds the stages' centred outcomes, then the columns that an equation could gain."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._columns, self._places = list[Array](), dict[tuple[int, int], int]()
        self._unwhitened: dict[int, Array] = {}
        self._outcomes = [tuple(map(self._pooled, own)) for own in centred_outcomes(design)]
        equations = range(LATENT, len(design.layout.nodes))
        self._terms = {stage: list(self._read_terms(stage)) for stage in equations}
        self._complete = complete_stages(design)
        self.found: list[Omission] = []
        for stage in equations:
            if design.layout.copies(stage):
                self.found += self._covariates(stage)
                self.found += self._curvature(stage)
        self.found += self._links()
        self.found += self._assumptions()
        self.found += self._dependences()
        self.pool = np.array(self._columns)

    def covariates(self, source: int) -> Array:
        """The columns of an equation's terms."""
        return self._raw(source)[[place for own in self._terms[source] for place in own.places]]

    def _raw(self, stage: int) -> Array:
        """An equation's own columns, made only if they are needed."""
        if stage not in self._unwhitened:
            design = self._design
            whitened = np.nan_to_num(design.layout.columns(stage, design.rows.matrix(stage)))
            transform = design.equations[stage].whitening.transform
            self._unwhitened[stage] = np.linalg.solve(transform.T, whitened)
        return self._unwhitened[stage]

    def _read_terms(self, stage: int) -> Iterator[_Term]:
        design, encoding = self._design, self._design.equations[stage].encoding
        own, spec = {name: place for place, name in enumerate(encoding.names)}, encoding.spec
        for term, places in spec.term_indices.items():
            names = [spec.column_names[place] for place in places]
            if term.degree and names and names[0] in own:  # an offset has no column
                variables = term_variables(design, stage, term)
                yield _Term(term, variables, stage, tuple(own[name] for name in names))

    def _pooled_term(self, term: _Term) -> Iterator[int]:
        for place in term.places:
            if (term.stage, place) not in self._places:
                self._places[term.stage, place] = self._pooled(self._raw(term.stage)[place])
            yield self._places[term.stage, place]

    def _pooled(self, column: Array) -> int:
        self._columns.append(column)
        return len(self._columns) - 1

    def _covariates(self, stage: int) -> Iterator[Omission]:
        """The terms of the other equations, where every row has their covariates."""
        present, offered = {name for own in self._terms[stage] for name in own.variables}, set()
        for source in [LATENT, *self._complete]:
            lacking = [own for own in self._terms[source] if not own.variables <= present]
            if stage == LATENT and self._design.subjects is not None:  # a subject has one value
                varies = partial(ratings.varies_within, self._design)
                lacking = [own for own in lacking if not any(map(varies, own.variables))]
            groups = [("covariate", _with_margins(own, lacking)) for own in lacking]
            for check, group in groups + [("covariates", lacking)] * bool(lacking):
                terms = tuple(own.term for own in group)
                if terms not in offered:
                    offered.add(terms)
                    columns = tuple(column for own in group for column in self._pooled_term(own))
                    yield Omission(check, Change(stage, source, terms), columns)

    def _curvature(self, stage: int) -> Iterator[Omission]:
        """The square of each number that enters through one column."""
        mains = [own for own in self._terms[stage] if len(own.term.factors) == 1]
        uses = Counter(own.variables for own in mains)
        usable = ~np.isnan(self._design.rows.matrix(stage)[0])
        for term, variables, _, places in mains if usable.any() else ():
            if len(variables) == len(places) == uses[variables] == 1:
                column = self._raw(stage)[places[0]]
                if _has_middle(column[usable]):
                    square = self._pooled(usable * (column - column[usable].mean()) ** 2)
                    change = Change(stage, stage, (squared(term.factors[0]),))
                    yield Omission("curvature", change, (square,))

    def _links(self) -> Iterator[Omission]:
        chain, layout = self._design.chain, self._design.layout
        for parent, stage in layout.unlinked_pairs:
            stated = chain.stages[stage].dependence == "additive"
            if layout.copies(stage) and (stated or len(chain.parents[stage]) < MAX_PARENTS):
                needed = not stated and _needs_additive(layout, stage, parent)
                change = Change(stage, parent, options=(("dependence", "additive"),) * needed)
                yield Omission("link", change, self._outcomes[parent], stated or needed)

    def _assumptions(self) -> Iterator[Omission]:
        layout = self._design.layout
        for stage, node in enumerate(layout.nodes):
            for name, assumption in node.family.assumptions.items():
                if additions.departure(layout, stage, assumption).width:
                    yield Omission(name, _with_family(self._design, stage, assumption.dropped_by))

    def _dependences(self) -> Iterator[Omission]:
        design = self._design
        for stage in range(len(design.layout.nodes)) if design.subjects is not None else ():
            for check, groups in ratings.dependence_groups(design, stage):
                if design.layout.copies(stage):
                    yield Omission(check, Change(stage, stage), groups=groups)


def _needs_additive(layout: Layout, stage: int, parent: int) -> bool:
    family, full = layout.nodes[parent].family, additions.link(layout, stage, parent, False)
    many = family.levels > 2 or bool(layout.nodes[stage].filled)
    too_large = many and additions.coefficients(layout, full) > _MOST_FOR_LEVELS
    return too_large or not family.discrete


def _with_family(design: Design, stage: int, family: str | None) -> Change:
    """The stage in another family with the same levels and event; no change if it cannot be."""
    unchanged, own = Change(stage, stage), design.chain.stages[stage]
    if family is None:
        return unchanged
    coding = design.codings[own.name]
    if not coding.family.discrete:
        return Change(stage, stage, options=(("family", family),))
    event = tuple(coding.levels[int(level)] for level in coding.event) or None
    options = (("family", family), ("threshold", None), ("event", event))
    try:
        kind = replace(own, **dict[str, Any](options))._kind
    except SpecificationError:
        return unchanged
    fits = len(coding.levels) <= cast(type[Discrete], kind).most_levels
    return Change(stage, stage, options=options) if fits else unchanged


def term_variables(design: Design, stage: int, term: Term) -> frozenset[str]:
    expressions = design.equations[stage].encoding.right.expressions
    factors = (expressions[f.expr] for f in term.factors if f.expr in expressions)
    return frozenset(name for factor in factors for name in factor.columns)


def centred_outcomes(design: Design) -> list[Array]:
    """Each stage's columns as a parent, less their means, and 0 where it is missing."""
    rows, centred = design.rows, []
    for node, y, seen in zip(design.layout.nodes, rows.outcomes, rows.seen, strict=True):
        columns = np.where(seen, node.family.shifts(y), 0.0)
        means = columns @ rows.weights / max(seen @ rows.weights, TINY)
        centred.append((columns - means[:, None]) * seen)
    return centred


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
