"""What happened in each block that is at a boundary, in plain words."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, number_combinations
from multistage._engine.families.discrete import Discrete
from multistage._engine.families.numeric import Numeric
from multistage._engine.layout import LATENT, Block, Rows
from multistage._engine.probabilities import class_probabilities, given_parents
from multistage._estimation.findings import Causes, Findings
from multistage._estimation.geometry import Geometry, involves
from multistage._messages import counted, listed, shown
from multistage._notes import Doubt, Gravity, Note, first_warned
from multistage._presentation.notes.limits import at_most
from multistage._tolerances import AT_EDGE, SUBSPACE_ERROR
from multistage.errors import BoundaryWarning

# What a binary stage never gives, by class and by the level that it lacks.
_NEVER = (("true negatives", "false positives"), ("false negatives", "true positives"))


def boundary_notes(design: Design, findings: Findings, causes: Causes) -> Iterator[Note]:
    theta, geometry, edge = findings.theta, causes.geometry, causes.at_prior_limit
    if edge.any():
        yield Note(
            f"At a limit of the Uniform prior: {listed(design.terms.index[edge])}. The limit, not "
            'the data, sets the value, so none is shown. prior="weak" has no limits.',
            BoundaryWarning,
            Doubt(Gravity.FAR_OFF, "a limit of the prior sets some coefficients"),
        )
    flagged = findings.status == "boundary"
    blocks = [b for b in design.layout.blocks if flagged[b.span].any() and not edge[b.span].any()]
    blocks = [block for block in blocks if block not in causes.collapsed]
    yield from _collapsed(design, causes.collapsed, findings.unbounded)
    labels: dict[str, list[str]] = {}
    for block in blocks:
        label = design.names.title(block)
        labels.setdefault(_what_happened(design, theta, geometry, block), []).append(label)
    texts = [f"{listed(names, 3, quote=False)}: {text}." for text, names in labels.items()]
    shared = flagged & ~edge & ~design.layout.in_blocks & ~design.layout.spreads
    if shared.any():
        terms = listed(design.terms.index[shared], 3, quote=False)
        texts.append(f"{terms}: the outcome is predicted perfectly.")
    yield from first_warned(at_most(texts), BoundaryWarning)
    if count := shared.sum() + sum(flagged[block.span].sum() for block in blocks):
        yield Note(
            f"The likelihood gives no finite estimate for {counted(count, 'coefficient')}, which "
            "is common. Standard errors take the boundary as known. To avoid it, fit with "
            'prior="weak".',
            BoundaryWarning,
        )


def _collapsed(design: Design, blocks: list[Block], unbounded: bool) -> Iterator[Note]:
    if blocks:
        outcome = (
            "Every start ended so, and the likelihood has no other maximum to report. Neither "
            "the block nor the rates that need it have an estimate."
            if unbounded
            else "Only the prior holds it up, so its rates do not come from the data."
        )
        advice = (
            "Those values may also define the class, and so distort every other rate. Look for "
            'outliers, take logs, or use family="ordinal" if many values are equal, as at a '
            "detection limit."
        )
        if any(design.layout.patterns(block.stage) > 1 for block in blocks):
            advice += ' If those parents are rare, merge levels or use dependence="additive".'
        yield Note(
            f"{listed(map(design.names.title, blocks), 3, quote=False)}: the SD collapses onto a "
            f"few values. {outcome} {advice}",
            BoundaryWarning,
            Doubt(Gravity.UNUSABLE if unbounded else Gravity.FAR_OFF, "an SD has collapsed"),
        )


def _what_happened(design: Design, theta: Array, geometry: Geometry, block: Block) -> str:
    layout, (index, rows) = design.layout, _block_rows(design, block)
    columns = layout.regressor_values(block.stage, rows.matrix(block.stage), rows.outcomes)
    places = layout.places[layout.plain.blocks[layout.blocks.index(block)].span]
    empty = involves(columns.T, geometry.empty[places[: len(columns)]], SUBSPACE_ERROR)
    example = design.used[examples_of(design.row_of)]
    findings = [(text, reached & ~empty) for text, reached in _limits(design, theta, block, rows)]
    clauses = [
        text + _where(design, block.stage, example[index], chosen)
        for text, chosen in [*findings, ("no one is estimated to be in this cell", empty)]
        if chosen.any()
    ]
    return "; ".join(clauses) or "the outcome is predicted perfectly"


def _block_rows(design: Design, block: Block) -> tuple[Array, Rows]:
    """The rows that can fall in a block, with any missing parent set to fall there."""
    layout, rows = design.layout, design.rows
    if block.stage == LATENT:
        return np.arange(len(rows)), rows
    parents, outcomes = list(layout.nodes[block.stage].parents), rows.outcomes.copy()
    full = layout.patterns(block.stage) > 1
    pattern = layout.pattern_values(block.stage)[:, [block.pattern]] if full else 0
    outcomes[parents] = np.where(rows.seen[parents], outcomes[parents], pattern)
    inside = layout.in_block(block, outcomes) & (~rows.labelled | (rows.known == block.latent))
    return np.flatnonzero(inside), replace(rows, outcomes=outcomes).take(inside)


def _limits(design: Design, theta: Array, block: Block, rows: Rows) -> list[tuple[str, Array]]:
    """Each way in which a block can be at a boundary, in words, and the rows that are there."""
    if block.latent is None:
        chances = class_probabilities(design.layout, theta[None], rows.x)[:, 0]
        levels = design.layout.listed_classes
    else:
        family, eta, extras = given_parents(design.layout, theta, block.stage, block.latent, rows)
        if isinstance(family, Numeric):
            name = design.chain.stage_names[block.stage]
            return [(text.format(name), reached) for text, reached in family.limits(eta, extras)]
        assert isinstance(family, Discrete)
        chances, levels = family.probabilities(eta, extras), family.order
    return [(_absence(design, block, level), chances[level] < AT_EDGE) for level in levels]


def _absence(design: Design, block: Block, level: int) -> str:
    chain = design.chain
    if block.latent is None and chain.classes == 2:
        return f"everyone is estimated to have {chain.name} = {chain.class_names[1 - level]}"
    if block.latent is None:
        return f"no one is estimated to have {chain.name} = {chain.class_names[level]}"
    name = design.chain.stage_names[block.stage]
    if not design.codings[name].family.yes_no:
        return f"the level {shown(design.codings[name].levels[level])} is empty"
    if chain.classes != 2:
        return f"{name} is always {1 - level}"
    return f"no {_NEVER[block.latent][level]} are estimated"


def _where(design: Design, stage: int, positions: Array, chosen: Array) -> str:
    """Describe the chosen rows by the levels of one or two factors, if those pick them out."""
    if chosen.all():
        return ""
    parents = design.layout.node(stage).parents
    earlier = [design.chain.stage_names[parent] for parent in parents]
    names = [*design.factors(stage), *(n for n in earlier if design.codings[n].levels)][:6]
    for subset in [*combinations(names, 1), *combinations(names, 2)]:
        factors = [pd.factorize(design.frame[name].iloc[positions]) for name in subset]
        codes = np.array([code for code, _ in factors])
        cells = number_combinations(codes + 1, len(positions))  # a missing level is -1
        inside, first = np.unique(cells[chosen], return_index=True)
        if codes[:, chosen].min() < 0 or np.isin(cells[~chosen], inside).any():
            continue
        levels = zip(*(found[code[chosen][first]] for code, found in factors), strict=True)
        values = sorted(", ".join(map(str, level)) for level in levels)
        if len(subset) == 1:
            return f" where {subset[0]} = {listed(values, quote=False)}"
        return f" where ({', '.join(subset)}) = {listed([f'({v})' for v in values], quote=False)}"
    return f" for some values of {listed(design.variables(stage) or earlier, quote=False)}"
