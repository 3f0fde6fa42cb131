"""Specifications side by side: the range of each rate and gap, then every estimate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from multistage._engine.layout import LATENT
from multistage._inference.comparison import NO_SIGN, ComparedRate, Comparison, Specification
from multistage._inference.quantities.groups import group_caveat
from multistage._messages import counted, listed
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined, mid_sentence
from multistage._presentation.label_bounds import bounds_grids
from multistage._presentation.options import Style, interval, number
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.weightings import AVERAGING, RateName
from multistage._presentation.wording import cautions, event_notes, measure_name
from multistage._spec.chain import Chain
from multistage._spec.changes import Change

AS_FITTED = "as fitted"
_MOST_TERMS = 3  # that a specification's name lists
_SAME_CLASSES = 0.5  # the least correlation of two fits' class probabilities
_UNKNOWN = Cell(
    "n/a",
    note="This specification lacks the number, or the data cannot determine it, as when it is 0/0.",
)
_OTHER_CLASSES = (
    f"Its classes are not the fit's: their probabilities correlate below {_SAME_CLASSES}."
)
_OTHER_DATA = Cell("n/a", note="Not comparable: it models other stages or labels.")
_PLAIN = Style()


def specification_name(change: Change, chain: Chain, style: Style = _PLAIN) -> str:
    name, source = (style.name(chain.formulas[stage].name) for stage in change[:2])
    if not (change.terms or change.is_link):
        return f"{name} as {change.changed_stage(chain).family}"
    if change.is_link:
        linked = change.source in change.parents(chain)
        return f"{name} {'linked to' if linked else 'not linked to'} {source}"
    if len(change.terms) > _MOST_TERMS:
        last = set(change.terms[-1].factors)
        if all(set(term.factors) <= last for term in change.terms):
            return f"{name} + {style.term(change.written[-1])} with its margins"
        return f"{name} + all covariates of {source}"
    return " + ".join([name, *map(style.term, change.written)])


@dataclass(frozen=True)
class RobustnessWording:
    comparison: Comparison
    fit: ReportInputs
    style: Style
    weighting: str
    left_out: dict[str, str]  # each specification that could not be fitted, and why
    beyond: int  # neighbours past the limit
    unidentified: int  # neighbours that the data could not identify

    def grids(self) -> list[Grid]:
        stages = groupby(enumerate(self.comparison.quantities), lambda pair: pair[1].stage)
        estimates = [self._estimates(stage, [i for i, _ in own]) for stage, own in stages]
        return [self._ranges(), self._fits(), *estimates, *self._label_bounds]

    @cached_property
    def _label_bounds(self) -> list[Grid]:
        """For the same rates and gaps, if some kinds of row are never verified."""
        comparison = self.comparison
        compared = {(quantity.stage, quantity.measure) for quantity in comparison.quantities}

        def is_compared(rate: RateName) -> bool:
            return (rate.stage, rate.measure) in compared

        by = list(comparison.keys)
        return bounds_grids(self.fit, by, is_compared, self.style, comparison.reference)

    def name(self, own: Specification) -> str:
        if own.change is None:
            return self.style.name(own.name)
        return specification_name(own.change, self.fit.design.chain, self.style)

    def title(self, quantity: ComparedRate) -> str:
        return joined(self.style.name(quantity.stage), mid_sentence(self._measure(quantity)))

    def group(self, quantity: ComparedRate) -> str:
        name = self._group(quantity.group)
        return f"{name} - {self._group(self.comparison.reference)}" if quantity.gap else name

    def _measure(self, quantity: ComparedRate) -> str:
        return measure_name(self.style, quantity.measure, quantity.stage, quantity.latent)

    def _group(self, group: int) -> str:
        keys = self.comparison.keys
        levels = [keys[name].iloc[group] for name in keys]
        return self.style.group(list(keys), levels) or self.style.name("All")

    def _ranges(self) -> Grid:
        comparison, fitted = self.comparison, self.comparison.specifications[0]
        signed = any(comparison.signs)
        columns = [Column("As fitted", below=self._bracket, centred=True)]
        columns += [Column(heading) for heading in ["Lowest", "Highest", *["Sign"] * signed]]
        rows: dict[str, list[Row]] = {}
        for i, quantity in enumerate(comparison.quantities):
            cells = [self._cell(fitted, i), *(self._number(own[i]) for own in comparison.limits)]
            cells += [Cell(comparison.signs[i])] * signed
            rows.setdefault(self.title(quantity), []).append(Row(self.group(quantity), cells))
        if len(comparison.keys) == 1:
            rows = {"": [own[0]._replace(label=title) for title, own in rows.items()]}
        caption = f"Range over {counted(len(comparison.specifications), 'specification')}"
        panels = [Panel(title, own) for title, own in rows.items()]
        return Grid(caption, columns, panels, [note for note in self._notes() if note])

    def _notes(self) -> Iterator[str | None]:
        yield self._signs()
        if self._label_bounds:
            yield (
                "Every specification fills in the same missing labels by its formulas, so their "
                "agreement is no evidence. The last table has what the labels alone allow."
            )
        yield (
            f"{self.style.level} intervals in brackets cover sampling error within one "
            "specification. The range is of estimates: it is no interval, and the truth may lie "
            "outside it."
        )
        specifications = self.comparison.specifications
        if others := [self.name(own) for own in specifications if own.agreement < _SAME_CLASSES]:
            yield f"It includes fits that find other classes: {listed(others, 3, quote=False)}."
        notes = [own.numbers.interval_note for own in specifications]
        if any(note not in ("", notes[0]) for note in notes):
            yield f"As fitted. {notes[0]} Others differ: see the attrs of their rates in .fits."
        else:
            yield notes[0]
        if self.weighting == "class":
            yield AVERAGING["class"]
        yield from event_notes(self.fit, self.style, (q.stage for q in self.comparison.quantities))
        yield group_caveat(self.fit.design, list(self.comparison.keys))
        yield from cautions(self.fit)

    def _signs(self) -> str:
        if len(self.comparison.specifications) == 1:
            held = " or prevalence=" * (self.fit.design.layout.classes == 2)
            return f"There is no other specification to compare with. Give models={held}."
        kept, lost = list[str](), list[str]()
        for quantity, sign in zip(self.comparison.quantities, self.comparison.signs, strict=True):
            if sign not in ("", NO_SIGN):
                group = f" ({self.group(quantity)})" * (len(self.comparison.keys) > 2)
                name = self.title(quantity).replace(": ", "'s ", 1) + group
                (lost if sign == "varies" else kept).append(name)
        if not (kept and lost):
            verdict = "Every gap keeps" if kept else "No gap keeps"
            return f"{verdict} its sign across these specifications." * bool(kept or lost)
        return (
            f"The gap keeps its sign across these specifications for {listed(kept, quote=False)}, "
            f"but not for {listed(lost, quote=False)}."
        )

    def _fits(self) -> Grid:
        specifications, design = self.comparison.specifications, self.fit.design
        sampled = design.weighting == "sampling"
        headings = ["Pseudo log-likelihood" if sampled else "Log-likelihood", "Gain"]
        headings += [] if sampled else ["BIC", "Change in BIC"]
        rows, fitted = [], specifications[0]
        for own in specifications:
            values = [own.llf, own.llf - fitted.llf, own.bic, own.bic - fitted.bic][: len(headings)]
            cells = [_OTHER_DATA if math.isnan(x) else Cell(number(x, 1)) for x in values]
            if own.agreement < _SAME_CLASSES:
                cells[0] = cells[0]._replace(note=_OTHER_CLASSES)
            rows.append(Row(self.name(own), cells))
        notes = ["A lower BIC is better."] * (not sampled)
        if self.beyond:
            notes.append(f"Not fitted: {counted(self.beyond, 'neighbour')} more. Raise limit=.")
        if self.unidentified:
            count = counted(self.unidentified, "neighbour")
            notes.append(f"Not fitted: {count} that the data could not identify.")
        for reason, group in groupby(self.left_out, self.left_out.get):
            notes.append(f"Left out: {listed(group, 3, quote=False)}. {reason}")
        columns = [Column(heading) for heading in headings]
        return Grid("Fit of each specification", columns, [Panel("", rows)], notes)

    def _estimates(self, stage: str, places: list[int]) -> Grid:
        """Intervals are shown only if they were asked for, and so are not the fit's alone."""
        comparison, chain = self.comparison, self.fit.design.chain
        others = comparison.specifications[1:]
        bracket = self._bracket * any(own.numbers.interval_note for own in others)
        columns = []
        for quantity in (comparison.quantities[i] for i in places):
            heading, group = self.group(quantity), self._measure(quantity)
            if len(comparison.keys) == 1:
                heading, group = group, ""
            columns.append(Column(heading, group, bracket, centred=bool(bracket)))
        rows = [
            Row(self.name(own), [self._cell(own, i, bool(bracket)) for i in places])
            for own in comparison.specifications
        ]
        kind = "True outcome" if stage == chain.formulas[LATENT].name else "Stage"
        caption = f"{kind} {self.style.name(stage)} under each specification"
        return Grid(caption, columns, [Panel("", rows)])

    @property
    def _bracket(self) -> str:
        return f"{self.style.level} interval"

    def _cell(self, own: Specification, place: int, bracket: bool = True) -> Cell:
        estimate, low, high = (values[place] for values in own.numbers[:3])
        limits = interval(number(low, self.style.digits), number(high, self.style.digits))
        return self._number(estimate)._replace(below=limits * bracket)

    def _number(self, value: float) -> Cell:
        return _UNKNOWN if math.isnan(value) else Cell(number(value, self.style.digits))
