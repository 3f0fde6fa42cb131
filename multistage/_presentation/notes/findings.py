"""The findings in plain words: what happened, and what to do about it."""

from collections.abc import Iterator

from multistage._design.design import Design
from multistage._design.long_data import unnamed_subject
from multistage._engine.arrays import Array
from multistage._engine.probabilities import MAX_LINKED, MAX_STATES, carried_stages
from multistage._estimation.findings import Findings, Identification
from multistage._messages import counted, listed
from multistage._notes import Doubt, Gravity, Note, first_warned
from multistage._presentation.intercepts import level_notes, spread_notes
from multistage._presentation.notes.boundaries import boundary_notes
from multistage._presentation.notes.labels import never_verified_notes
from multistage._presentation.notes.limits import at_most
from multistage._presentation.verified import one_class_note
from multistage.errors import (
    AssumptionWarning,
    DataWarning,
    IdentificationWarning,
)

_ON_THE_PRIOR = Doubt(Gravity.FAR_OFF, "some rest on the prior, and not on the data")
_NOT_IDENTIFIED = Doubt(Gravity.UNDETERMINED, "the data cannot separate some of the coefficients")

_SUSPECT_DATA = Doubt(Gravity.CAVEAT, "some of the input looks like a mistake, as the notes say")


def about_data(design: Design) -> Iterator[Note]:
    """What holds of the data and the model's shape, whatever the estimator."""
    for text in design.notes:
        yield Note(text, doubt=_SUSPECT_DATA if text in design.cautions else None)
    yield from () if design.chain.is_naive else level_notes(design)
    if found := unnamed_subject(design):
        yield Note(
            f"The data may be in long form: rows with the same {found.subject!r} have different "
            f"values of {found.rater!r}, and tend to agree. Each row was given a class of its own. "
            f"If they are ratings of one subject, use Model(..., subject={found.subject!r}); if "
            f"they are only a cluster, fit with groups={found.subject!r}.",
            DataWarning,
        )
    if design.chain.is_naive:
        return
    if note := one_class_note(design):
        yield Note(note, AssumptionWarning, Doubt(Gravity.FAR_OFF, "every label is of one class"))
    summable = carried_stages(design.layout)
    if beyond := [name for s, name in enumerate(design.chain.stage_names) if s not in summable]:
        yield Note(
            f"No rates are computed for {listed(beyond, quote=False)}: each would sum over more "
            f"than {MAX_LINKED} earlier stages, or {MAX_STATES:,} of their patterns, at once. "
            "Estimate them from model.simulate()."
        )


def finding_notes(design: Design, findings: Findings) -> Iterator[Note]:
    if (causes := findings.causes) is None:
        return
    yield from never_verified_notes(design)
    yield from _collinear(design)
    yield from _confounded(design, causes.identification, causes.rests_on_prior)
    yield from _weakly_identified(design, causes.identification)
    yield from _unobserved(design, findings.status)
    yield from boundary_notes(design, findings, causes)
    yield from spread_notes(design, findings.status, findings.theta)
    yield from _imprecise(design, causes.imprecise)


def _collinear(design: Design) -> Iterator[Note]:
    findings = [
        f"The coefficients of {equation} are not identified. {' '.join(at_most(sentences))}"
        for equation, sentences in design.collinear.items()
    ]
    findings = at_most(findings)
    yield from first_warned(findings, IdentificationWarning)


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
    two = design.layout.classes == 2
    yield Note(
        "The model is not identified: the data cannot separate "
        f"{listed(design.terms.index[which])}.{count if cells < size else ''} {outcome} "
        f"It would help to add a covariate that shifts {design.chain.name} but no stage's errors, "
        "another independent stage, verified labels (known=), "
        + (
            "a fixed sensitivity or specificity, or informative priors."
            if two
            else "or informative priors, or to fit fewer classes."
        ),
        IdentificationWarning,
        _ON_THE_PRIOR if by_prior else _NOT_IDENTIFIED,
    )


def _weakly_identified(design: Design, identification: Identification) -> Iterator[Note]:
    name = design.chain.name
    others = "model.sample()" if design.layout.effects else "profile() or bootstrap()"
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
            f"(known=), and compare the intervals with {others}.",
            IdentificationWarning,
            Doubt(Gravity.FAR_OFF, "the data barely tells the classes apart"),
        )


def _imprecise(design: Design, which: Array) -> Iterator[Note]:
    other = "model.sample()" if design.layout.effects else "profile()"
    if which.any():
        yield Note(
            f"Finite, but barely determined: {listed(design.terms.index[which])}. The likelihood "
            f"is far from quadratic there, so the standard error means little. Use {other}, or "
            'fit with prior="weak".'
        )


def _unobserved(design: Design, status: Array) -> Iterator[Note]:
    if (status == "unobserved").any():
        names = []
        for block in design.layout.blocks:
            lacking = status[block.span] == "unobserved"
            terms = design.terms.iloc[block.span]
            names += [design.names.title(block)] if lacking.all() else list(terms.index[lacking])
        names += list(design.terms.index[(status == "unobserved") & ~design.layout.in_blocks])
        yield Note(
            f"Not estimable, because the data has no rows for them: {listed(names)}. The rates "
            "that need them are not estimable either; the others do not depend on them.",
            IdentificationWarning,
        )
