"""Rates and gaps under neighbouring specifications."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from multistage._design.design import Design
from multistage._engine.layout import LATENT
from multistage._estimation.fit import Fit
from multistage._inference.checks.records import MOST_GROUPS, Report, clearest_first
from multistage._inference.comparison import Comparison, Specification
from multistage._inference.intervals import INTERVALS
from multistage._inference.neighbours import Neighbour, Neighbours
from multistage._messages import check_between, check_choice, check_count, quietly, shown
from multistage._presentation.options import Style, as_list, check_text
from multistage._presentation.rate_tables import rate_selection
from multistage._presentation.report_inputs import report_inputs_of
from multistage._presentation.robustness import AS_FITTED, RobustnessWording, specification_name
from multistage._presentation.side_by_side import Reader
from multistage._presentation.summary import Summary
from multistage._results.diagnostics_elsewhere import DiagnosticsElsewhere
from multistage._spec.chain import Chain
from multistage._spec.changes import Change, as_factor
from multistage.errors import (
    AssumptionWarning,
    EstimationError,
    MultistageError,
    SpecificationError,
)

if TYPE_CHECKING:
    from multistage._results.estimates import Model
    from multistage._results.results import Results


class Robustness(Summary, DiagnosticsElsewhere):
    """The result of `Results.robustness`. It prints and converts as a `Summary` does.

    Examples
    --------
    >>> ranges = res.robustness("population", prevalence=[0.45, 0.55]).ranges
    >>> gap = ranges.query("measure == 'prevalence' and contrast == 'difference'")
    >>> gap["keeps_sign"].tolist()
    [True]
    """

    _diagnostics_advice = "Use res.{} on the fit itself, or on one of this result's fits."

    def __init__(self, wording: RobustnessWording, fits: dict[str, Results]) -> None:
        super().__init__(wording.grids())
        self._wording, self._fits = wording, fits

    @property
    def table(self) -> pd.DataFrame:
        """A row for each specification and each rate or gap.

        ``specification``, the ``by`` columns, then ``stage, measure, contrast, estimate,
        conf_low, conf_high, llf, bic``. ``contrast`` is ``"rate"``, or ``"difference"`` for a
        group's rate less that of the reference.
        """
        return self._wording.comparison.frame()

    @property
    def ranges(self) -> pd.DataFrame:
        """Each rate and gap's ``estimate``, ``lowest`` and ``highest``, and ``keeps_sign``."""
        return self._wording.comparison.ranges()

    @property
    def fits(self) -> dict[str, Results]:
        """Each specification's fit, by name; there is none where the prevalence was held."""
        return dict(self._fits)


def robustness(
    results: Results,
    fit: Fit,
    checked: Callable[[], Report],
    by: Any,
    *,
    models: Any,
    prevalence: Any,
    limit: int,
    reference: Any,
    measures: Any,
    stages: Any,
    weighting: str,
    interval: str | None,
    alpha: float,
    digits: int,
    labels: Mapping[Any, str] | None,
) -> Robustness:
    style, neighbours = Style(alpha, digits, labels), Neighbours(fit)
    check_count("limit", limit, 0)
    if interval is not None:
        check_choice("interval", interval, INTERVALS)
    report, chain = checked(), fit.design.chain
    inputs, held = report_inputs_of(results), _prevalences(prevalence)
    if held:
        fit.design.require_two_classes("Holding the prevalence", "Leave out prevalence=.")
    wanted = rate_selection(inputs, measures, stages, False)
    reader = Reader.of(fit.design, by, reference, wanted, weighting, alpha)
    changes, beyond = _changes(report, _group_terms(fit.design, list(reader.keys)), chain, limit)
    named = {specification_name(change, chain): change for change in changes}
    plan: dict[str, Callable[[], Neighbour]] = {AS_FITTED: neighbours.fitted}
    plan |= {name: partial(neighbours.changed, change) for name, change in named.items()}
    plan |= {f"prevalence {p}": partial(neighbours.held, p) for p in held}
    added = _models(models, plan)
    plan |= {name: partial(neighbours.other, model._chain) for name, model in added.items()}

    found, left_out = _fit_each(plan, added)
    fits = _as_results(results, found, added)
    specifications = []
    with quietly(AssumptionWarning):  # the reader has warned of the groups once
        for name, neighbour in found.items():
            kind = interval or ("auto" if name == AS_FITTED else None)
            if kind and name in fits:
                numbers = reader.with_intervals(report_inputs_of(fits[name]), kind)
            else:
                numbers = reader.estimates(neighbour, fit.findings)
            facts = neighbour.llf, neighbour.bic, neighbour.agreement
            specifications.append(Specification(name, named.get(name), *facts, numbers))
    comparison = Comparison(reader.keys, reader.reference, reader.quantities, specifications)
    unidentified = sum(
        bool(t.change.terms or t.change.is_link) and not t.mendable for t in report.scored
    )
    wording = RobustnessWording(
        comparison, inputs, style, weighting, left_out, beyond, unidentified
    )
    return Robustness(wording, fits)


def _as_results(
    results: Results, found: dict[str, Neighbour], models: dict[str, Model]
) -> dict[str, Results]:
    fits = {AS_FITTED: results}
    with quietly():
        for name, neighbour in found.items():
            if neighbour.fit is not None and name != AS_FITTED:
                model = models.get(name) or results.model._with_chain(neighbour.design.chain)
                fits[name] = type(results)(model, neighbour.fit)
    return fits


def _fit_each(
    plan: dict[str, Callable[[], Neighbour]], users: Container[str]
) -> tuple[dict[str, Neighbour], dict[str, str]]:
    """The fits, and why the others failed. A mistake in one of the user's models is raised."""
    found, left_out = {}, {}
    for name, make in plan.items():
        try:
            with quietly():
                found[name] = make()
        except MultistageError as error:
            if name in users and not isinstance(error, EstimationError):
                raise type(error)(f"In models=, {name!r} cannot be fitted. {error}") from None
            left_out[name] = str(error)
    return found, left_out


def _group_terms(design: Design, by: list[str]) -> list[Change]:
    """A gap is all but assumed away by a model without the group, which no check has tried."""
    equations = range(LATENT, len(design.layout.nodes))
    return [
        Change(stage, stage, (as_factor(name),))
        for name in by
        if name not in design.covariates and 1 < len(design.grouping(name).keys) <= MOST_GROUPS
        for stage in equations
        if design.layout.copies(stage)
    ]


def _changes(
    report: Report, groups: list[Change], chain: Chain, limit: int
) -> tuple[list[Change], int]:
    """The changes to fit, and how many more there are. Removed links get up to half the places."""
    first = groups[:limit]
    limit -= len(first)
    tests = [test for test in report.scored if test.mendable]
    links = [
        Change(stage, parent) for stage, parents in enumerate(chain.parents) for parent in parents
    ]
    removed = links[: max(limit // 2, limit - len(tests))]
    kept = {test.change for test in clearest_first(tests)[: limit - len(removed)]}
    changes = first + [test.change for test in tests if test.change in kept] + removed
    return changes, len(groups) + len(tests) + len(links) - len(changes)


def _prevalences(prevalence: Any) -> list[float]:
    values = [] if prevalence is None else as_list(prevalence)
    for value in values:
        check_between("prevalence", value, 0, 1)
    return [float(value) for value in values]


def _models(models: Any, taken: Container[str]) -> dict[str, Model]:
    if not isinstance(models, Mapping):
        listed = [] if models is None else as_list(models)
        models = {f"model {number}": model for number, model in enumerate(listed, 1)}
    for name, model in models.items():
        if check_text("A name in models", name) in taken:
            raise SpecificationError(f"models= has the name {name!r}, which is taken. Rename it.")
        if not isinstance(getattr(model, "_chain", None), Chain):
            raise SpecificationError(
                f"models= has {shown(model)}, which is not a Model. Give models, not fits, as in "
                "{'no link': Model(...)}."
            )
    return dict(models)
