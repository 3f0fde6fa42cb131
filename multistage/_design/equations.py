"""Each equation's matrix on the used rows, and the layout that they imply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from multistage._design.matrices import Columns, Encoding
from multistage._design.sample import Sample
from multistage._design.whitening import Whitening
from multistage._engine.layout import LATENT, Array, Layout, Node
from multistage._spec.chain import Chain
from multistage._spec.terms import MAX_COEFFICIENTS, too_many_coefficients
from multistage.errors import DataError, SpecificationError


@dataclass(frozen=True)
class Equation:
    """All that turns data into one equation's whitened matrix."""

    encoding: Encoding
    whitening: Whitening
    patchy: bool  # some fitted rows that did not need it could not be encoded

    def matrix(self, columns: Columns, rows: Array, size: int, fitted: bool) -> Array:
        """The matrix of some of `size` rows, NaN where a covariate is missing.

        In the `fitted` data, a row that the fit left out is NaN if it cannot be encoded.
        """
        complete = self.encoding.right.complete(columns, size)[rows]
        if fitted and self.encoding.pooled_rows is not None:
            complete &= np.isin(rows, self.encoding.pooled_rows)
        raw = self.encoding.blank(len(rows))
        if self.patchy or fitted:
            raw[:, complete] = _where_possible(self.encoding, columns, rows[complete])
        else:
            raw[:, complete] = self.encoding.apply(columns, rows[complete])
        return self.whitening.apply(raw)


def bare_nodes(chain: Chain, naive: bool) -> list[Node]:
    """The stages, before their columns are counted."""
    nodes = []
    for stage, parents in zip(chain.stages, chain.parents, strict=True):
        false_positives = None if stage.specificity is None else 1 - stage.specificity
        fixed = (None, 0.5) if naive else (stage.sensitivity, false_positives)
        nodes.append(Node(1, parents, stage.dependence == "additive" and bool(parents), fixed))
    return nodes


def learn_matrices(
    nodes: list[Node], sample: Sample, needed: Mapping[int, Array], given: Mapping[int, Equation]
) -> tuple[Layout, dict[int, Encoding], dict[int, Array]]:
    """Learn each encoding that is not `given` where it is needed, and apply it where possible."""
    columns, used = sample.columns, sample.used
    encodings, matrices, room = {}, {}, MAX_COEFFICIENTS
    for stage, right in sample.rights.items():
        copies = 1 if stage == LATENT else nodes[stage].blocks
        own = needed[stage]
        if given:
            encodings[stage] = given[stage].encoding
            matrix = encodings[stage].apply(columns, used[own])
        else:
            counts = None if sample.counts is None else sample.counts[own]
            encodings[stage], matrix = Encoding.learn(
                right, columns, used[own], room // max(copies, 1), counts
            )
        if not encodings[stage].names:
            raise SpecificationError(
                f"The formula {right.formula.text!r} gives no coefficients. Keep its intercept."
            )
        matrices[stage] = (
            matrix if own.all() else _fill(matrix, encodings[stage], columns, used, own)
        )
        room -= copies * len(encodings[stage].names)
    layout = _layout(nodes, encodings)
    if layout.size > MAX_COEFFICIENTS:
        raise too_many_coefficients(f"it has {layout.size:,}", repeated=True)
    return layout, encodings, matrices


def _layout(nodes: list[Node], encodings: Mapping[int, Encoding]) -> Layout:
    sized = tuple(
        replace(node, columns=len(encodings[stage].names), has_offset=encodings[stage].has_offset)
        for stage, node in enumerate(nodes)
    )
    latent = encodings.get(LATENT)  # a naive fit has none
    return Layout(len(latent.names), sized, latent.has_offset) if latent else Layout(0, sized)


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
