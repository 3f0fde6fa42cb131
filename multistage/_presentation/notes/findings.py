"""The findings in plain words: what happened, and what to do about it."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.collapse import number_combinations
from multistage._engine.layout import LATENT, MISSING, Array, Block, pattern_values
from multistage._engine.probabilities import MAX_LINKED, carried_stages
from multistage._estimation.findings import Causes, Findings, Identification
from multistage._estimation.geometry import Geometry, involves
from multistage._messages import counted, listed
from multistage._notes import Note
from multistage._presentation.verified import one_class_note
from multistage._tolerances import SUBSPACE_ERROR
from multistage.errors import (
    AssumptionWarning,
    BoundaryWarning,
    IdentificationWarning,
    MultistageWarning,
)

# What a stage never does, by side, when its probability of the event is 0 or 1.
_NEVER = (("true positives", "false negatives"), ("false positives", "true negatives"))
_MOST_WARNED = 2  # findings of one kind, so that a warning is short however many stages there are


def about_data(design: Design) -> Iterator[Note]:
    """What holds of the data and the model's shape, whatever the estimator."""
    yield from map(Note, design.notes)
    if design.naive:
        return
    if note := one_class_note(design):
        yield Note(note, AssumptionWarning)
    summable = carried_stages(design.layout)
    if beyond := [name for s, name in enumerate(design.chain.stage_names) if s not in summable]:
        yield Note(
            f"No rates are computed for {listed(beyond, quote=False)}: each would sum over more "
            f"than {MAX_LINKED} earlier stages at once. Estimate them from model.simulate()."
        )


def finding_notes(design: Design, findings: Findings) -> Iterator[Note]:
    if (causes := findings.causes) is None:
        return
    yield from _collinear(design)
    yield from _confounded(design, causes.identification, causes.rests_on_prior)
    yield from _weakly_identified(design, causes.identification)
    yield from _unobserved(design, findings.status)
    yield from _boundary(design, findings, causes)
    yield from _imprecise(design, causes.imprecise)


def _collinear(design: Design) -> Iterator[Note]:
    findings = [
        f"The coefficients of {equation} are not identified. {' '.join(sentences)}"
        for equation, sentences in design.collinear.items()
    ]
    yield from _first_warned(findings, IdentificationWarning)


def _first_warned(findings: list[str], category: type[MultistageWarning]) -> Iterator[Note]:
    """The rest are notes without a warning."""
    warned, rest = findings[:_MOST_WARNED], findings[_MOST_WARNED:]
    if rest:
        warned[-1] += f" The notes have {len(rest):,} more like this."
    yield from (Note(text, category) for text in warned)
    yield from map(Note, rest)


def _confounded(design: Design, identification: Identification, by_prior: bool) -> Iterator[Note]:
    which, cells, size = identification.confounded, identification.cells, identification.size
    if not which.any():
        return
    count = f" The model has {size} coefficients, and the data only {counted(cells, 'free cell')}."
    outcome = (
        "What is reported for them rests on the prior."
        if by_prior
        else "They get no standard errors, and the rates that need them no estimate."
    )
    yield Note(
        "The model is not identified: the data cannot separate "
        f"{listed(design.terms.index[which])}.{count if cells < size else ''} {outcome} "
        f"It would help to add a covariate that shifts {design.chain.name} but no stage's errors, "
        "another independent stage, verified labels (known=), a fixed sensitivity or specificity, "
        "or informative priors.",
        IdentificationWarning,
    )


def _weakly_identified(design: Design, identification: Identification) -> Iterator[Note]:
    name = design.chain.name
    if identification.weak:
        cause = (
            f"every covariate of {name} is also in every stage, so only the shape of the logistic "
            "curve separates the two"
            if identification.by_shape
            else f"for some combination of coefficients, not seeing {name} loses over 99.9% of the "
            "information"
        )
        yield Note(
            f"The model is only weakly identified: {cause}. Small changes to it may move the "
            f"estimates a lot. Add a covariate that shifts {name} alone, or verified labels "
            "(known=), and compare the intervals with profile() or bootstrap().",
            IdentificationWarning,
        )


def _imprecise(design: Design, which: Array) -> Iterator[Note]:
    if which.any():
        yield Note(
            f"Finite, but barely determined: {listed(design.terms.index[which])}. The likelihood "
            "is far from quadratic there, so the standard error means little. Use profile(), or "
            'fit with prior="weak".'
        )


def _unobserved(design: Design, status: Array) -> Iterator[Note]:
    if (status == "unobserved").any():
        names = []
        for block in design.layout.blocks:
            lacking = status[block.span] == "unobserved"
            terms = design.terms.iloc[block.span]
            names += [terms["block"].iloc[0]] if lacking.all() else list(terms.index[lacking])
        yield Note(
            f"Not estimable, because the data has no rows for them: {listed(names)}. The rates "
            "that need them are not estimable either; all else is unaffected.",
            IdentificationWarning,
        )


def _boundary(design: Design, findings: Findings, causes: Causes) -> Iterator[Note]:
    theta, geometry, edge = findings.theta, causes.geometry, causes.at_prior_limit
    if edge.any():
        yield Note(
            f"At a limit of the Uniform prior: {listed(design.terms.index[edge])}. The limit, not "
            'the data, sets the value, so none is shown. prior="weak" has no limits.',
            BoundaryWarning,
        )
    flagged = findings.status == "boundary"
    blocks = [b for b in design.layout.blocks if flagged[b.span].any() and not edge[b.span].any()]
    labels: dict[str, list[str]] = {}
    for block in blocks:
        label = design.terms["block"].iloc[block.span.start]
        labels.setdefault(_what_happened(design, theta, geometry, block), []).append(label)
    texts = [f"{listed(names, 3, quote=False)}: {text}." for text, names in labels.items()]
    yield from _first_warned(texts, BoundaryWarning)
    if blocks:
        count = sum(flagged[block.span].sum() for block in blocks)
        yield Note(
            f"The likelihood gives no finite estimate for {counted(count, 'coefficient')}, which "
            "is common. The rates can be used; standard errors take the boundary as known. "
            'To avoid it, fit with prior="weak".',
            BoundaryWarning,
        )


def _what_happened(design: Design, theta: Array, geometry: Geometry, block: Block) -> str:
    index, columns = _block_columns(design, block)
    empty = involves(columns.T, geometry.empty[block.span], SUBSPACE_ERROR)
    certain = involves(columns.T, geometry.infinite[block.span], SUBSPACE_ERROR) & ~empty
    positive = theta[block.span] @ columns > 0
    example = np.empty(len(design.rows), int)
    example[design.row_of] = design.used
    findings = [
        (_certainty(design, block, 0), certain & ~positive),
        (_certainty(design, block, 1), certain & positive),
        ("no one is estimated to be in this cell", empty),
    ]
    clauses = [
        text + _where(design, block.stage, example[index], chosen)
        for text, chosen in findings
        if chosen.any()
    ]
    return "; ".join(clauses) or "the outcome is predicted perfectly"


def _block_columns(design: Design, block: Block) -> tuple[Array, Array]:
    """The rows that can fall in a block, and its columns for them."""
    rows = design.rows
    z = design.layout.columns(block.stage, rows.matrix(block.stage))
    if block.stage == LATENT:
        return np.arange(len(rows)), z
    node = design.layout.nodes[block.stage]
    parents = rows.outcomes[list(node.parents)]
    inside = (rows.outcomes[block.stage] != MISSING) & (rows.known != block.side)
    if node.additive:
        z = np.vstack([z, parents == 1])
    else:
        pattern = pattern_values(len(parents))[:, block.pattern, None]
        inside &= (parents != 1 - pattern).all(axis=0)
    return np.flatnonzero(inside), z[:, inside]


def _certainty(design: Design, block: Block, value: int) -> str:
    if block.stage == LATENT:
        return f"everyone is estimated to have {design.chain.name} = {value}"
    if design.naive:
        return f"{design.chain.stage_names[block.stage]} is always {value}"
    return f"no {_NEVER[block.side][value]} are estimated"


def _where(design: Design, stage: int, positions: Array, chosen: Array) -> str:
    """Describe the chosen rows by the levels of one or two factors, if those pick them out."""
    if chosen.all():
        return ""
    source = LATENT if design.naive and stage == 0 else stage
    parents = design.layout.nodes[stage].parents if stage != LATENT else ()
    earlier = [design.chain.stage_names[parent] for parent in parents]
    names = [*design.factors(source), *earlier][:6]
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
    return f" for some values of {listed(design.variables(source) or earlier, quote=False)}"
