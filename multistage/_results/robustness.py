"""Rates and gaps under neighbouring specifications."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._engine.layout import Array
from multistage._inference.checks.records import clearest_first
from multistage._inference.comparison import Comparison, Quantity, Specification
from multistage._messages import check_between, check_choice, check_count, quietly, shown
from multistage._model import Model
from multistage._presentation.options import Style, as_list, check_text
from multistage._presentation.rate_grids import Rate
from multistage._presentation.rate_tables import rate_selection
from multistage._presentation.robustness import AS_FITTED, RobustnessWording, specification_name
from multistage._presentation.summary import Summary
from multistage._results.check import report_of
from multistage._results.neighbours import Neighbour, Neighbours
from multistage._results.quantities.rates import rate_function, reference_group
from multistage._spec.changes import Change
from multistage.errors import DataError, EstimationError, MultistageError, SpecificationError

if TYPE_CHECKING:
    from multistage._results.results import Results

_NUMBERS = ["estimate", "conf_low", "conf_high"]
_RESERVED = ("specification", "contrast", "llf", "bic", "lowest", "highest", "keeps_sign")


class Robustness(Summary):
    """The result of `Results.robustness`. It prints and converts as a `Summary` does.

    Examples
    --------
    >>> ranges = res.robustness("population", prevalence=[0.45, 0.55]).ranges
    >>> gap = ranges.query("measure == 'prevalence' and contrast == 'difference'")
    >>> gap["keeps_sign"].tolist()
    [True]
    """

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
    fit: Results,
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
        check_choice("interval", interval, ("auto", "delta", "posterior"))
    changes, beyond = _changes(fit, limit)
    wanted = rate_selection(fit, measures, stages, False)
    reader = _Reader.of(fit, by, reference, wanted, weighting, alpha)
    plan: list[tuple[str, Change | None, Callable[[], Neighbour]]] = [
        (AS_FITTED, None, neighbours.own)
    ]
    for change in changes:
        name = specification_name(change, fit._design.chain)
        plan.append((name, change, partial(neighbours.changed, change)))
    for value in dict.fromkeys(_prevalences(prevalence)):
        plan.append((f"prevalence {value}", None, partial(neighbours.held, value)))
    added = _models(models, [name for name, _, _ in plan])
    plan += [(name, None, partial(neighbours.other, model)) for name, model in added.items()]

    specifications, fits, left_out = [], {}, {}
    with quietly():
        for name, change, make in plan:
            try:
                found = make()
            except MultistageError as error:
                if name in added and not isinstance(error, EstimationError):
                    raise type(error)(f"In models=, {name!r} cannot be fitted. {error}") from None
                left_out[name] = str(error)
                continue
            numbers = reader(found, interval or ("auto" if name == AS_FITTED else None))
            facts = found.llf, found.bic, found.agreement
            specifications.append(Specification(name, change, *facts, *numbers))
            fits |= {name: found.fit} if found.fit else {}
    comparison = Comparison(reader.keys, reader.reference, reader.quantities, specifications)
    return Robustness(RobustnessWording(comparison, fit, style, weighting, left_out, beyond), fits)


def _changes(fit: Results, limit: int) -> tuple[list[Change], int]:
    """The changes to fit, and how many more there are. Removed links get up to half the places."""
    tests = [test for test in report_of(fit, "robustness").tests if test.mendable]
    parents = fit._design.chain.parents
    links = [Change(stage, parent) for stage, own in enumerate(parents) for parent in own]
    removed = links[: max(limit // 2, limit - len(tests))]
    kept = {test.change for test in clearest_first(tests)[: limit - len(removed)]}
    changes = [test.change for test in tests if test.change in kept] + removed
    return changes, len(tests) + len(links) - len(changes)


def _prevalences(prevalence: Any) -> list[float]:
    values = [] if prevalence is None else as_list(prevalence)
    for value in values:
        check_between("prevalence", value, 0, 1)
    return [float(value) for value in values]


def _models(models: Any, taken: list[str]) -> dict[str, Model]:
    if not isinstance(models, Mapping):
        listed = [] if models is None else as_list(models)
        models = {f"model {number}": model for number, model in enumerate(listed, 1)}
    for name, model in models.items():
        if check_text("A name in models", name) in taken:
            raise SpecificationError(f"models= has the name {name!r}, which is taken. Rename it.")
        if not isinstance(model, Model):
            raise SpecificationError(
                f"models= has {shown(model)}, which is not a Model. Give models, not fits, as in "
                "{'no link': Model(...)}."
            )
    return dict(models)


@dataclass(frozen=True)
class _Reader:
    """Reads the same rates and gaps from each specification."""

    keys: pd.DataFrame
    reference: int
    quantities: list[Quantity]
    weighting: str
    alpha: float

    @classmethod
    def of(
        cls,
        fit: Results,
        by: Any,
        reference: Any,
        wanted: Callable[[Rate], bool],
        weighting: str,
        alpha: float,
    ) -> _Reader:
        function = rate_function(fit._design, by, weighting)
        keys, labels = function.keys, function.labels(np.zeros(1, int))
        for name in set(keys.columns) & set(_RESERVED):
            raise DataError(f"by={name!r} is the name of a column of the result. Rename it.")
        if reference is not None and len(keys) < 2:
            raise SpecificationError(f"reference={shown(reference)} needs groups. Give by=.")
        levels = list(keys.itertuples(index=False, name=None))
        base = reference_group(levels, list(keys.columns), reference)
        rates = map(Rate, *(labels[name].tolist() for name in Rate._fields))
        places = [(group, False) for group in range(len(keys))]
        places += [(group, True) for group in range(len(keys)) if group != base]
        quantities = [
            Quantity(r.stage, r.measure, *own) for r in rates if wanted(r) for own in places
        ]
        return cls(keys, base, quantities, weighting, alpha)

    def __call__(self, found: Neighbour, interval: str | None) -> tuple[Array, Array, Array]:
        """The estimates, and their lower and upper limits."""
        by, fit = list(self.keys.columns), found.fit
        function = rate_function(found.design, by, self.weighting)
        labels = pd.DataFrame(function.labels())
        values = function(found.findings.theta[None])[0]
        estimate = np.where(found.findings.lacks(function), np.nan, values)
        frame = labels.assign(estimate=estimate, conf_low=np.nan, conf_high=np.nan)
        options = {"weighting": self.weighting, "alpha": self.alpha, "interval": interval}
        if fit and interval:
            frame = fit.rates(by, **options)
        rates = self._by_group(frame, len(self.keys))
        gaps = {
            key: (own - own[self.reference]) * [1, np.nan, np.nan] for key, own in rates.items()
        }
        if fit and interval and len(self.keys) > 1:
            base = next(self.keys.iloc[[self.reference]].itertuples(index=False, name=None))
            frame = fit.disparities(by, base if self.reference else None, **options)
            limits = self._by_group(frame[frame["contrast"] == "difference"], len(self.keys) - 1)
            gaps = {key: np.insert(own, self.reference, 0, axis=0) for key, own in limits.items()}
        absent = np.full((len(self.keys), len(_NUMBERS)), np.nan)
        numbers = [
            (gaps if gap else rates).get(_key(stage, measure), absent)[group]
            for stage, measure, group, gap in self.quantities
        ]
        return tuple(np.array(numbers).T)

    def _by_group(self, frame: pd.DataFrame, groups: int) -> dict[tuple[str, str], Array]:
        """Each rate that is summed over the parents, by group and number."""
        frame = frame[frame["given"] == ""]
        numbers = frame[_NUMBERS].to_numpy(float).reshape(groups, -1, len(_NUMBERS))
        names = map(_key, frame["stage"], frame["measure"])
        return dict(zip(names, numbers.swapaxes(0, 1), strict=False))


def _key(stage: str, measure: str) -> tuple[str, str]:
    """Another model may give the latent outcome another name."""
    return "" if measure == "prevalence" else stage, measure
