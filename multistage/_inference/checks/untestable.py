"""What the rates rest on that no test can reach."""

from collections.abc import Iterator, Sequence

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.states import hidden_parents
from multistage._inference.checks.omissions import term_variables
from multistage._inference.checks.records import Extrapolation
from multistage._spec.changes import Change

_BY_DESIGN = 10  # rows expected in an empty cell, beyond which it is not empty by chance
_MOSTLY = 0.9  # the share of a stage's rows that must have the flag, which may have holes


def extrapolations(design: Design) -> Iterator[Extrapolation]:
    """The stages seen only after a flag, on which they are assumed not to depend."""
    rows, parents = design.rows, design.chain.parents
    nodes, seen = design.layout.nodes, rows.seen
    # Sampling weights would make a gap that is there by chance look like many rows.
    counts = np.bincount(design.row_of) if design.weighting == "sampling" else rows.weights
    for stage in np.flatnonzero(~seen.all(axis=1)).tolist():
        flags: list[tuple[int, ...]] = [(other,) for other in range(len(seen)) if other != stage]
        flags += [tuple(range(stage))] * (stage > 1 and all(node.event for node in nodes[:stage]))
        for after in (after for after in flags if not set(after) <= set(parents[stage])):
            flag = rows.outcomes[after[0]] if len(after) == 1 else _any_positive(design, after)
            has_flag = ~np.isnan(flag)
            both = seen[stage] & has_flag
            if both.sum() <= _MOSTLY * seen[stage].sum():
                continue
            values = np.unique(flag[both])
            if len(after) > 1 or nodes[after[0]].family.discrete:
                outside = ~np.isin(flag, values)
            else:
                values, outside = values[[0, -1]], (flag < values[0]) | (flag > values[-1])
            others = np.average(outside, weights=rows.weights * has_flag)
            if others * (both @ counts) >= _BY_DESIGN:
                yield Extrapolation(stage, after, tuple(values.tolist()))
                break


def _any_positive(design: Design, stages: tuple[int, ...]) -> Array:
    rows, nodes = design.rows, design.layout.nodes
    events = [nodes[s].family.is_event(rows.outcomes[s], nodes[s].event) for s in stages]
    return np.asarray(np.fmax.reduce(np.where(rows.seen[list(stages)], events, np.nan)))


def shapes(design: Design) -> tuple[int, ...]:
    """The equations whose shape sets the rates: other shapes would fit as well with other rates.

    Two stages that err independently pin the classes down, given a covariate that shifts the class
    alone; so do three, or labels, or two fixed rates. Otherwise the distributions of any
    measurements do, or else the tails of the logistic curve.
    """
    if not _unanchored(design, design.chain.parents, _has_instrument(_by_equation(design))):
        return ()
    nodes = enumerate(design.layout.nodes)
    return tuple(stage for stage, node in nodes if not node.family.discrete) or (LATENT,)


def lacks_measurement(design: Design, link: Change) -> bool:
    """Whether the linked model would need a measurement in a row that does not have it."""
    parents = list(design.chain.parents)
    parents[link.stage] = link.parents(design.chain)
    measured = [not node.family.discrete for node in design.layout.nodes]
    return any(measured) and bool(hidden_parents(parents, design.rows.outcomes)[measured].any())


def leaves_no_instrument(design: Design, change: Change) -> bool:
    """Whether, after the change, only the curve's shape would tell a class from an error."""
    variables, parents = _by_equation(design), list(design.chain.parents)
    for term in change.terms:
        variables[change.stage] |= term_variables(design, change.source, term)
    if change.stage != LATENT:
        parents[change.stage] = change.parents(design.chain)
    return not _has_instrument(variables) and _unanchored(design, parents, False)


def _by_equation(design: Design) -> list[set[str]]:
    return [set(design.variables(s)) for s in [*range(len(design.layout.nodes)), LATENT]]


def _has_instrument(variables: list[set[str]]) -> bool:
    """Whether some stage lacks a covariate of the latent formula, which comes last."""
    return any(variables[LATENT] - own for own in variables)


def _unanchored(design: Design, parents: Sequence[tuple[int, ...]], instrument: bool) -> bool:
    fixed = sum(len(node.fixed) - node.fixed.count(None) for node in design.layout.nodes)
    if design.layout.classes == 1 or fixed >= 2 or design.rows.labelled.any():
        return False
    groups: list[tuple[int, ...]] = []  # of stages that are all linked, and so count as one
    for stage, own in enumerate(parents):
        if own and own not in groups:
            return False
        groups = [group for group in groups if group != own] + [(*own, stage)]
    independent = len(groups) * int(np.bincount(design.rows.subject_of).max())
    return independent == 1 or (independent == 2 and not instrument)
