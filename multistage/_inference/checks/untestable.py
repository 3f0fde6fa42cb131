"""What the rates rest on that no test can reach."""

from collections.abc import Iterator, Sequence

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import LATENT
from multistage._inference.checks.omissions import term_variables
from multistage._inference.checks.records import Extrapolation
from multistage._spec.changes import Change

_BY_DESIGN = 10  # rows expected in an empty cell, beyond which it is not empty by chance
_MOSTLY = 0.9  # the share of a stage's rows that must have the flag, which may have holes


def extrapolations(design: Design) -> Iterator[Extrapolation]:
    """The stages seen only after a flag, on which they are assumed not to depend."""
    rows, parents = design.rows, design.chain.parents
    seen = rows.seen
    for stage in np.flatnonzero(~seen.all(axis=1)).tolist():
        own, weights = rows.outcomes[:, seen[stage]], rows.weights[seen[stage]]
        flags = [(other,) for other in range(len(seen)) if other != stage]
        for after in flags + [tuple(range(stage))] * (stage > 1):
            if set(after) <= set(parents[stage]):
                continue
            mine = np.fmax.reduce(own[list(after)])
            present = mine[~np.isnan(mine)]
            if len(present) > _MOSTLY * len(mine) and present.min() == present.max():
                flag, value = np.fmax.reduce(rows.outcomes[list(after)]), int(present[0])
                others = np.average(flag != value, weights=rows.weights * ~np.isnan(flag))
                if others * weights[~np.isnan(mine)].sum() >= _BY_DESIGN:
                    yield Extrapolation(stage, after, value)
                    break


def rests_on_shape(design: Design) -> bool:
    """Whether other curves than the logistic would fit as well with quite other rates.

    Two stages that err independently pin the classes down, given a covariate that shifts the class
    alone; so do three, or labels, or two fixed rates. Otherwise the curve's tails do.
    """
    variables = _by_equation(design)
    return _unanchored(design, design.chain.parents, _has_instrument(variables))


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
    if fixed >= 2 or design.rows.labelled.any():
        return False
    linked = all(len(own) == stage for stage, own in enumerate(parents))
    return linked or (len(parents) == 2 and not instrument)
