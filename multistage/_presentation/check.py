"""The checks in words: the fit's warning, the findings and the table of tests."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.layout import LATENT
from multistage._inference.checks.records import (
    LEVEL,
    MATTERS,
    Extrapolation,
    Report,
    Test,
    clearest_first,
)
from multistage._inference.checks.untestable import lacks_measurement
from multistage._inference.verified.bounds import find_never_verified
from multistage._messages import counted, listed
from multistage._notes import Doubt, Gravity, Note
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined, prose
from multistage._presentation.label_bounds import bounds_grids
from multistage._presentation.notes.labels import BEYOND_THE_LABELS
from multistage._presentation.options import Style, number
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.verdict import UNCHECKED, plain_counts, verdict_lines
from multistage._presentation.verified import described_kind
from multistage.errors import AssumptionWarning

_COLUMNS = ["check", "stage", "term", "statistic", "df", "p_value", "largest_change", "suggestion"]
_MOST_ROWS, _MOST_MENDS, _MOST_NAMES = 30, 3, 4
_NEXT_STEPS = (
    "See res.check() for the tests, res.robustness() for how far the rates move, and, with known= "
    "labels, res.verified_rates()."
)
_NEXT_WITH_EVERY_LABEL = (
    "See res.check() for the tests, and res.robustness() for how far the rates move."
)
_NEXT_IN_LONG_FORM = "See res.check() for the tests."
_MORE_CLASSES = "See res.check() for the tests, and compare other numbers of classes by their bic."
_COMPLEMENTS = ("specificity", "false_negative_rate")  # which add nothing to the other measures
_OF_LABELS = ("labels", "calibration")
_CONTRADICTED = Doubt(Gravity.FAR_OFF, "the data contradicts the model")
_ONE_CLASS = Doubt(Gravity.FAR_OFF, "there may be only one class")
_EXTRAPOLATED = Doubt(Gravity.CAVEAT, "some are extrapolated to rows that a stage never saw")
_BY_SHAPE = Doubt(Gravity.CAVEAT, "they rest on the shape assumed for a measurement")
_UNTESTED = Cell("n/a", note="The data cannot test this.")
_NO_MEND = Cell("n/a", note="The larger model would not be identified, so this is unknown.")
_NO_STEP = Cell("n/a", note="Mending this takes another kind of model, so this is unknown.")


class _Words(NamedTuple):
    failure: str
    advice: str


_INDEPENDENCE = {
    "dependence": _Words(
        "a subject's ratings of {} are not independent within its class",
        "If they agree too often, as when some subjects are hard for every rater, the raters look "
        "better than they are. Add covariates of the subject to the stage, try more classes, or "
        "give known= labels. goodness_of_fit() shows which raters go together.",
    ),
    "repeats": _Words(
        "one rater's repeated readings of {} are not independent within the class",
        "Keep one reading for each rater and subject.",
    ),
}


@dataclass(frozen=True)
class CheckWording:
    report: Report
    design: Design
    stands_in: bool = False  # for a model with shared terms or random intercepts
    retested: bool = False  # its failures, in that model itself

    def notes(self) -> Iterator[Note]:
        """What a fit says unasked."""
        if self._questions_classes:
            yield Note(f"{self._classes()} {self._next_steps}", AssumptionWarning, _ONE_CLASS)
        elif self._contradicted:
            worst = [f"Above all, {self._failure(test)}." for test in self._worst()[:1]]
            sentences = [self._tally(), *worst, *self._labels(), *self._fixed(), self._next_steps]
            yield Note(" ".join(sentences), AssumptionWarning, _CONTRADICTED)
        elif self.report.failures:
            yield Note(f"{self._tally()} See res.check().")
        yield from (Note(text, doubt=_EXTRAPOLATED) for text in self._extrapolations())
        for text in self._measured_shapes():
            if math.isnan(self.report.classes.p_value):
                yield Note(f"{text} There may be only one class.", AssumptionWarning, _ONE_CLASS)
            else:
                yield Note(text, doubt=_BY_SHAPE)

    def findings(self, fit: ReportInputs) -> list[str]:
        """All that the checks found, the gravest first."""
        return [
            *(note.text for note in fit.notes if note.doubt == BEYOND_THE_LABELS),
            *[self._classes()] * self._questions_classes,
            self._tally(),
            *map(self._mend, self._worst()[:_MOST_MENDS]),
            *self._labels(),
            *self._fixed(),
            *self._misclassification(),
            *self._extrapolations(),
            *self._logistic_shape(),
            *self._measured_shapes(),
            *self._shortcuts(),
        ]

    def frame(self, fit: ReportInputs) -> pd.DataFrame:
        report = self.report
        rows: list[tuple[Any, ...]] = [
            (t.check, self._name(t.change.stage), self._term(t), *t[2:6], self._suggestion(t))
            for t in (*report.tests, report.classes, report.misclassification)
            if t and (t is not report.classes or self.design.layout.classes > 1)
        ]
        untested = (math.nan, 0, math.nan, math.nan, "")
        for stage, after, _ in report.extrapolations:
            term = " or ".join(map(self._name, after))
            rows.append(("extrapolation", self._name(stage), term, *untested))
        if unverified := find_never_verified(fit.design):
            for unlabelled in unverified.kinds:
                stage = LATENT if unlabelled.stage is None else unlabelled.stage
                term = described_kind(fit.design, unverified.cells, unlabelled)
                rows.append(("never verified", self._name(stage), term, *untested))
        rows += [("fixed rate", name, "", *untested) for name in self._fixed_stages]
        for stage in report.shapes:
            kind = "logistic" if stage == LATENT else self.design.layout.nodes[stage].family.name
            rows.append((f"{kind} shape", self._name(stage), "", *untested))
        return pd.DataFrame(rows, columns=_COLUMNS)

    def grids(self, fit: ReportInputs) -> list[Grid]:
        lines = [(f"{place}.", text) for place, text in enumerate(self.findings(fit), 1)]
        lines += [("", f"{label}: {text}") for label, text in verdict_lines(fit)]
        bounds = bounds_grids(fit, [], lambda rate: rate.measure not in _COMPLEMENTS, Style())
        return [prose("Checks of the model", lines), self._tests(bool(bounds)), *bounds]

    def _tests(self, labels_are_selective: bool) -> Grid:
        report = self.report
        shown, notes = list(report.tests), []
        if len(shown) > _MOST_ROWS:
            shown = clearest_first(test for test in shown if test.df)[:_MOST_ROWS]
            notes = [f"These are the {len(shown)} clearest of {len(report.tests)}; see .table."]
        shown.sort(key=lambda test: test.change.stage)
        panels = [
            Panel(f"Left out of {self._name(stage)}", [self._row(test) for test in tests])
            for stage, tests in groupby(filter(_is_left_out, shown), lambda t: t.change.stage)
        ]
        assumed = [test for test in shown if self._assumption(test)]
        if families := [self._row(test) for test in assumed if test.check not in _INDEPENDENCE]:
            panels.append(Panel("What the families assume", families))
        if ratings := [self._row(test) for test in assumed if test.check in _INDEPENDENCE]:
            panels.append(Panel("Between a subject's ratings", ratings))
        if labels := [self._row(test) for test in shown if test.check in _OF_LABELS]:
            where = ", only in the kinds of row that have any" if labels_are_selective else ""
            panels.append(Panel(f"Known labels against the fit{where}", labels))
        simpler = [_simpler_row(f"{self._several.capitalize()}, against one", report.classes)]
        if errors := report.misclassification:
            simpler.append(_simpler_row(f"Errors of {self._name(0)}, against none", errors))
        headings = ("Statistic", "df", "p", "Largest change", "Result")
        notes.append(
            f"Score tests. Those of the model fail at p < {LEVEL}, after Holm's adjustment for "
            "their number. Largest change: how far a "
            f"{self._measures}, overall or in a group, is expected to move if the "
            "failure is mended. One fault can fail many tests, so mend the first and check again."
        )
        if self.design.layout.classes > 1:
            panels.append(Panel("Evidence against a simpler model", simpler))
        return Grid("Tests", [Column(heading) for heading in headings], panels, notes)

    def _row(self, test: Test) -> Row:
        label = {
            "link": f"a link from {self._name(test.change.source)}",
            "labels": self._name(test.change.stage),
            "calibration": "calibration of the labelled rows",
        }.get(test.check, listed(test.change.written, _MOST_NAMES, quote=False))
        if self._assumption(test):
            label = f"{self._name(test.change.stage)}: {test.check}"
        change = Cell(number(test.largest_change, 2))
        result = "FAILS" if test.matters else "fails, moves little" if test.significant else ""
        if test.df and not change.text:
            change = _NO_STEP if test.mendable or self._assumption(test) else _NO_MEND
        return Row(label, [*_numbers(test), change, Cell(result)])

    def _assumption(self, test: Test) -> _Words | None:
        own = self.design.layout.node(test.change.stage).family.assumptions.get(test.check)
        return _Words(own.failure, own.advice) if own else _INDEPENDENCE.get(test.check)

    @property
    def _measures(self) -> str:
        if not self._two:
            return "prevalence or a response"
        binary = all(node.family.yes_no for node in self.design.layout.nodes)
        others = "" if binary else " (or an AUC, or a level's share in a stage without rates)"
        return f"prevalence, sensitivity or false positive rate{others}"

    @property
    def _contradicted(self) -> bool:
        return any(test.matters for test in self.report.failures)

    @property
    def _fixed_stages(self) -> list[str]:
        nodes = enumerate(self.design.layout.nodes)
        return [self._name(stage) for stage, node in nodes if node.fixed]

    @property
    def _questions_classes(self) -> bool:
        return self.report.classes.p_value >= LEVEL

    @property
    def _two(self) -> bool:
        return self.design.layout.classes == 2

    @property
    def _several(self) -> str:
        return "two classes" if self._two else "several classes"

    @property
    def _next_steps(self) -> str:
        counts = plain_counts(self.design)
        if not self._two:
            steps = _MORE_CLASSES
        elif self.design.subjects is not None:
            steps = _NEXT_IN_LONG_FORM
        else:
            steps = _NEXT_WITH_EVERY_LABEL if counts else _NEXT_STEPS
        return joined(steps, counts, by=" ")

    def _classes(self) -> str:
        clusters = self.design.cluster_count
        basis = f", from {counted(clusters, 'cluster')}" if clusters else ""
        return (
            f"The data gives little evidence of {self._several} of {self._name(LATENT)} "
            f"({_p(self.report.classes)} against one class{basis}), so the rates may describe "
            "noise."
        )

    def _tally(self) -> str:
        tested, failed = sum(test.df > 0 for test in self.report.scored), self.report.failures
        if not tested:
            return "Nothing that the formulas leave out can be tested on this data."
        if not failed:
            return f"No check fails, of {tested}. That does not show that the model is right."
        count = f"{len(failed)} of {counted(tested, 'check')} fail{'s' * (len(failed) == 1)}"
        if self._contradicted:
            return f"The data contradicts the model, so its rates may be far off: {count}."
        return (
            f"{count}, most clearly that {self._omission(failed[0])}, but mending any one is "
            f"expected to move no rate by {MATTERS}."
        )

    def _worst(self) -> list[Test]:
        """Each equation's clearest omission that matters; first, where a rate would move most."""
        equations: dict[tuple[int, str], list[Test]] = {}
        for test in self.report.failures:
            if test.matters and test.check not in _OF_LABELS:
                kind = test.check * (test.check in _INDEPENDENCE)
                equations.setdefault((test.change.stage, kind), []).append(test)

        def gravity(tests: list[Test]) -> float:
            if tests[0].check in _INDEPENDENCE:  # an omitted covariate can be its cause
                return 0
            if self._assumption(tests[0]):  # the wrong family can make any other test fail
                return math.inf
            return float(np.fmax.reduce([t.largest_change for t in tests if t.mendable], initial=0))

        return [tests[0] for tests in sorted(equations.values(), key=gravity, reverse=True)]

    def _omission(self, test: Test) -> str:
        stage, source = test.change[:2]
        if assumption := self._assumption(test):
            return assumption.failure.format(self._name(stage))
        if test.check == "labels":
            return f"the known labels disagree with the fitted rates of {self._name(stage)}"
        if test.check == "calibration":
            return "the known labels disagree with the fitted probabilities of their rows"
        terms = listed(test.change.written or [self._name(source)], _MOST_NAMES, quote=False)
        if test.check == "covariates":
            singles = (t for t in self.report.failures if t.check == "covariate")
            clearest = next((t for t in singles if t.change[:2] == (stage, source)), None)
            terms += f" (most clearly {clearest.change.written[-1]})" if clearest else ""
        return f"{self._name(stage)} also depends on {terms}"

    def _failure(self, test: Test) -> str:
        size = number(test.largest_change, 2)
        return self._omission(test) + (size and f", which would move a rate by roughly {size}")

    def _mend(self, test: Test) -> str:
        advice = "Without known= labels, the data could not identify a model that allows for it."
        if test.mendable:
            advice = f"To mend it: {self._suggestion(test)}"
        elif assumption := self._assumption(test):
            advice = assumption.advice
        elif test.change.is_link and lacks_measurement(self.design, test.change):
            advice = 'A link needs the measurement in every row. Try missing="drop".'
        return f"{self._failure(test)}. {advice}"

    def _labels(self) -> Iterator[str]:
        if failed := [t for t in self.report.failures if t.matters and t.check == "labels"]:
            names = listed((self._name(test.change.stage) for test in failed), 2, quote=False)
            size = number(np.fmax.reduce([test.largest_change for test in failed]), 2)
            yield f"The known labels disagree with the fitted rates of {names} by up to {size}."
        if any(test.matters and test.check == "calibration" for test in self.report.failures):
            yield "The known labels disagree with the fitted probabilities of their rows."

    def _fixed(self) -> Iterator[str]:
        if self._fixed_stages:
            names = listed(self._fixed_stages, 2, quote=False)
            yield (
                f"Not tested: the fixed rates of {names}. A wrong one can fail other checks, or "
                "none. Compare with a fit that frees them."
            )

    def _misclassification(self) -> Iterator[str]:
        if (test := self.report.misclassification) and test.p_value >= LEVEL:
            yield (
                f"The data gives little evidence that {self._name(0)} ever errs ({_p(test)}). "
                "Compare with model.fit_naive()."
            )

    def _extrapolations(self) -> Iterator[str]:
        if found := self.report.extrapolations:
            clauses = [f"{self._name(e.stage)} is seen only where {self._flag(e)}" for e in found]
            yield (
                f"Not testable: {listed(clauses, 2, quote=False)}. Its rates for everyone assume "
                "that, within a class, it would treat the unseen rows alike. To drop that "
                "assumption, give it depends_on=, and read the rates with `given`."
            )

    def _flag(self, found: Extrapolation) -> str:
        if len(found.after) > 1:
            binary = all(self.design.layout.nodes[stage].family.yes_no for stage in found.after)
            some = "some" if found.values[0] else "no"
            return f"{some} earlier stage is {1 if binary else 'positive'}"
        name = self._name(found.after[0])
        coding = self.design.codings[name]
        if not coding.family.discrete:
            return f"{name} is from {found.values[0]:.4g} to {found.values[1]:.4g}"
        levels = [str(coding.names[int(value)]) for value in found.values]
        return (
            f"{name}={levels[0]}"
            if len(levels) == 1
            else f"{name} is one of {listed(levels, quote=False)}"
        )

    def _measured_shapes(self) -> Iterator[str]:
        if names := [self._name(stage) for stage in self.report.shapes if stage != LATENT]:
            yield (
                "Not testable: the classes rest on the shape assumed for "
                f"{listed(names, 3, quote=False)}, which is fragile: one skewed class can pass for "
                "two, and another scale would give other rates. known= labels, or a further stage "
                "that errs independently, would replace that assumption."
            )

    def _logistic_shape(self) -> Iterator[str]:
        if LATENT in self.report.shapes:
            yield (
                f"Not testable: the rates rest on the logistic shape of {self._name(LATENT)}'s "
                "curve, and another shape would fit as well with other rates. known= labels, or a "
                "stage that errs independently, would replace that assumption."
            )

    def _shortcuts(self) -> Iterator[str]:
        if self.stands_in:
            clusters = f", and with clusters of {self.design.cluster_name}" * bool(
                self.design.cluster_count
            )
            yield f"The model was checked without shared terms or random intercepts{clusters}."
        if self.retested:
            yield (
                "A subject's ratings share a random intercept, and leaving it out can fail any "
                "test. So the clearest omitted terms were tested again in your model, by a "
                "likelihood ratio. Any other failure, such as dependence between a subject's "
                "ratings, counts as untested."
            )
        if self.report.nobs < self.design.nobs:
            yield (
                f"To save time, the formulas were tested on a random {self.report.nobs:,} of the "
                f"{self.design.nobs:,} {'rows' if self.design.subjects is None else 'subjects'}."
            )
        if self.report.screened:
            yield (
                f"To save time, {counted(self.report.screened, 'further omission')} went untested: "
                "those least correlated with the residuals, and any too large to add. The p-values "
                "allow for them."
            )

    def _name(self, stage: int) -> str:
        return self.design.chain.formulas[stage].name

    def _term(self, test: Test) -> str:
        if test.check in _OF_LABELS:
            return str(self.design.chain.known)
        if test.check == "link":
            return self._name(test.change.source)
        return " + ".join(test.change.written)

    def _suggestion(self, test: Test) -> str:
        change, chain = test.change, self.design.chain
        if not test.mendable:
            assumption = self._assumption(test)
            return assumption.advice if assumption and test.df else ""
        return change.formula(chain) if change.terms else repr(change.changed_stage(chain))


def _is_left_out(test: Test) -> bool:
    return bool(test.change.terms) or test.change.is_link


def _p(test: Test) -> str:
    text = Style().p_value(test.p_value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def _numbers(test: Test) -> list[Cell]:
    if not test.df:
        return [_UNTESTED, Cell(), Cell()]
    texts = number(test.statistic, 1), str(test.df), Style().p_value(test.p_value)
    return [Cell(text) for text in texts]


def _simpler_row(label: str, test: Test) -> Row:
    if math.isinf(test.statistic):
        return Row(label, [*[Cell()] * 4, Cell("shown by labels")])
    result = "" if not test.df else "yes" if test.significant else "LITTLE"
    return Row(label, [*_numbers(test), Cell(), Cell(result)])


def unchecked_note(error: Exception) -> Note:
    text = f"The model could not be checked ({type(error).__name__}: {error})."
    return Note(text, AssumptionWarning, UNCHECKED)
