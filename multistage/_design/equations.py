"""Each equation's matrix on the used rows, and the layout that they imply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from multistage._design.coding import Coding
from multistage._design.intercepts import SPARE_LEVELS
from multistage._design.matrices import Columns, Encoding
from multistage._design.sample import Sample
from multistage._design.whitening import Whitening
from multistage._design.width import random_intercept_advice
from multistage._engine.arrays import Array
from multistage._engine.layout import InterceptFactor, Layout, Node
from multistage._spec.chain import Chain
from multistage._spec.expressions import Expression
from multistage._spec.terms import MAX_COEFFICIENTS, too_many_coefficients
from multistage.errors import DataError, SpecificationError


@dataclass(frozen=True)
class Equation:
    """All that turns data into one equation's whitened matrix."""

    encoding: Encoding
    whitening: Whitening
    incomplete: bool  # some fitted rows that did not need it could not be encoded

    def matrix(self, columns: Columns, rows: Array, size: int, fitted: bool) -> Array:
        """The matrix of some of `size` rows, NaN where a covariate is missing.

        In the `fitted` data, a row that the fit left out is NaN if it cannot be encoded.
        """
        complete = self.encoding.right.complete(columns, size)[rows]
        if fitted and self.encoding.pooled_rows is not None:
            complete &= np.isin(rows, self.encoding.pooled_rows)
        raw = self.encoding.blank(len(rows))
        if self.incomplete or fitted:
            raw[:, complete] = _where_possible(self.encoding, columns, rows[complete])
        else:
            raw[:, complete] = self.encoding.apply(columns, rows[complete])
        return self.whitening.apply(raw)


def bare_layout(chain: Chain, codings: Mapping[str, Coding]) -> Layout:
    """The equations, before their columns are counted."""
    nodes = []
    for stage, parents in zip(chain.stages, chain.parents, strict=True):
        coding, additive = codings[stage.name], stage.dependence == "additive" and bool(parents)
        fixed = (None if stage.specificity is None else 1 - stage.specificity, stage.sensitivity)
        fixed_rates = () if fixed == (None, None) else fixed
        nodes.append(Node(0, coding.family, parents, additive, fixed_rates, event=coding.event))
    return Layout(Node.latent(chain.classes), tuple(nodes))


def learn_matrices(
    layout: Layout, sample: Sample, needed: Mapping[int, Array], given: Mapping[int, Equation]
) -> tuple[Layout, dict[int, Encoding], dict[int, Array]]:
    """Learn each encoding that is not `given` where it is needed, and apply it where possible."""
    columns, used = sample.columns, sample.used
    encodings, matrices, room = {}, {}, MAX_COEFFICIENTS
    for stage, right in sample.rights.items():
        copies = layout.copies(stage)
        if copies > MAX_COEFFICIENTS:
            raise too_many_coefficients(
                f"{right.formula.name!r} has {copies:,} blocks", repeated=True
            )
        own = needed[stage]
        if given:
            encodings[stage] = given[stage].encoding.with_levels(columns, used[own])
            matrix = encodings[stage].apply(columns, used[own])
        else:
            counts = None if sample.counts is None else sample.counts[own]
            encodings[stage], matrix = Encoding.learn(
                right, columns, used[own], room // max(copies, 1), counts
            )
        names = encodings[stage].names
        layout = layout.with_node(stage, _counted(layout.node(stage), encodings[stage]))
        _check_intercept(
            names[: len(names) - layout.node(stage).shared], right.formula.text, layout, stage
        )
        matrices[stage] = (
            matrix if own.all() else _fill(matrix, encodings[stage], columns, used, own)
        )
        room -= copies * len(names)
    if layout.size > MAX_COEFFICIENTS:
        level_counts: dict[str, int] = {}
        expressions: dict[str, Expression] = {}
        for encoding in encodings.values():
            level_counts |= encoding.level_counts
            expressions |= encoding.right.expressions
        remedy = random_intercept_advice(level_counts, expressions)
        raise too_many_coefficients(f"it has {layout.size:,}", repeated=True, remedy=remedy)
    return layout, encodings, matrices


def _counted(node: Node, encoding: Encoding) -> Node:
    shared = encoding.right.formula.shared
    groupings = (
        InterceptFactor(len(own.values), SPARE_LEVELS, own.factor in shared)
        for own in encoding.levels
    )
    return replace(
        node,
        columns=len(encoding.names),
        has_offset=encoding.has_offset,
        shared=encoding.shared,
        groupings=tuple(groupings),
    )


def _check_intercept(names: list[str], formula: str, layout: Layout, stage: int) -> None:
    if not names:
        raise SpecificationError(
            f"The formula {formula!r} gives no coefficients but any shared ones. Keep its "
            "intercept."
        )
    family, parents = layout.node(stage).family, layout.parent_families(stage)
    if names[0] != "Intercept" and (family.needs_intercept or not all(p.discrete for p in parents)):
        why = f"family={family.name!r}" if family.needs_intercept else "a slope on a parent"
        raise SpecificationError(
            f"The formula {formula!r} has no intercept, which {why} needs. Remove its 0 or -1."
        )


def _fill(matrix: Array, encoding: Encoding, columns: Columns, used: Array, own: Array) -> Array:
    filled = encoding.blank(len(used))
    filled[:, own] = matrix
    others = ~own & (not encoding.pooled)
    for name in encoding.right.variables:
        others &= ~columns[name].missing[used]
    filled[:, others] = _where_possible(encoding, columns, used[others])
    return filled


def _where_possible(encoding: Encoding, columns: Columns, rows: Array) -> Array:
    try:
        return encoding.apply(columns, rows, strict=False)
    except DataError:  # a spline refuses all rows if one is beyond its knots
        inside = np.ones(len(rows), dtype=bool)
        for name, (low, high) in encoding.ranges.items():
            values = columns[name].decoded().values[rows]
            inside &= (low <= values) & (values <= high)
    matrix = encoding.blank(len(rows))
    matrix[:, inside] = encoding.apply(columns, rows[inside], strict=False)
    return matrix
