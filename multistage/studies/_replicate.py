"""One data set: every estimator's answers, each beside its true value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.coding import Coding
from multistage._design.design import Design
from multistage._inference.quantity import NUMBERS
from multistage._messages import quietly
from multistage._model import Model
from multistage._presentation.report_inputs import report_inputs_of
from multistage._results.estimates import Estimates
from multistage._results.results import Results
from multistage.errors import DataError, EstimationError, SpecificationError
from multistage.studies._scenario import Scenario

Estimator = Callable[[Model, pd.DataFrame], Estimates]
Tables = dict[str, pd.DataFrame]

# What an unlucky data set can cause. Anything else is a mistake in the call, and is raised.
_FAILURES = (DataError, EstimationError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Replicate:
    scenario: Scenario
    estimators: Mapping[str, Estimator]
    by: list[str]
    alpha: float
    interval: str

    @property
    def keys(self) -> dict[str, list[str]]:
        """The columns that name a quantity, in each table."""
        rate = [
            "stage",
            "given",
            *["latent"] * (self.scenario.model._chain.classes != 2),
            "measure",
        ]
        return {
            "coefficients": ["coefficient"],
            "rates": [*self.by, *rate],
            "disparities": [*self.by, "reference", *rate, "contrast"],
        }

    def __call__(self, entropy: np.random.SeedSequence) -> list[tuple[dict[str, Any], Tables]]:
        """For each estimator, how its fit went and what it estimated."""
        # A plain number, so that the user can draw this data set again.
        seed = int(np.random.default_rng(entropy).integers(2**53))
        with quietly():  # a study counts what single fits would warn about
            data = self.scenario.simulate(seed)
            # Without outcomes, a block that this data set never observes still has its truth.
            outcomes = [stage.name for stage in self.scenario.model.stages]
            model, params = self.scenario._truth
            truth = model.evaluate(data.drop(columns=outcomes), params)
            true_rates = self._rates(truth)
            return [self._try(name, seed, data, truth, true_rates) for name in self.estimators]

    def _try(
        self, name: str, seed: int, data: pd.DataFrame, truth: Estimates, true_rates: Tables
    ) -> tuple[dict[str, Any], Tables]:
        try:
            result = self.estimators[name](self.scenario._truth.model, data.copy())
        except _FAILURES as error:
            return {"estimator": name, "seed": seed} | _outcome(None, error), {}
        if not isinstance(result, Estimates):
            raise SpecificationError(
                f"The estimator {name!r} returned a {type(result).__name__}. Return what "
                "model.fit(), fit_naive(), sample() or bootstrap() returns."
            )
        tables = {"coefficients": _coefficients(result, truth, self.alpha)}
        for kind, table in self._rates(result).items():
            tables[kind] = _beside_truth(table, true_rates[kind], self.keys[kind])
        return {"estimator": name, "seed": seed} | _outcome(result, None), tables

    def _rates(self, result: Estimates) -> Tables:
        inputs, classes = report_inputs_of(result), self.scenario.model._chain.class_names
        if inputs.design.chain.is_naive or inputs.design.chain.class_names != classes:
            return {}
        interval = self.interval if isinstance(result, Results) else "auto"
        rates = result.rates(self.by or None, alpha=self.alpha, interval=interval)
        tables = {"rates": rates.assign(boundary=rates["estimate"].isin([0, 1]))}
        if self.by and len(rates[self.by].drop_duplicates()) > 1:
            gaps = inputs.disparities(self.by, alpha=self.alpha, interval=interval)
            tables["disparities"] = gaps.assign(boundary=np.isinf(gaps["estimate"]))
        return tables


def _outcome(result: Estimates | None, error: Exception | None) -> dict[str, Any]:
    return {
        "failed": result is None,
        "not_converged": result is not None and not report_inputs_of(result).converged,
        "boundary": result is not None and bool(result.boundary.any()),
        "unidentified": result is not None and not result.identified,
        "error": "" if error is None else f"{type(error).__name__}: {error}",
    }


def _coefficients(result: Estimates, truth: Estimates, alpha: float) -> pd.DataFrame:
    table, labels = result.tidy(alpha=alpha), result.params.index
    fitted, actual = report_inputs_of(result).design, report_inputs_of(truth).design
    naive = fitted.chain.is_naive
    true = _face_value(fitted, actual, truth.params) if naive else truth.params.reindex(labels)
    same_classes = actual.chain.classes == (2 if naive else fitted.chain.classes)
    comparable = table["equation"].isin(_comparable(fitted, actual)) & same_classes
    known = pd.DataFrame({"coefficient": labels, "truth": np.where(comparable, true, np.nan)})
    return known.join(table[[*NUMBERS, "boundary"]])


def _comparable(fitted: Design, truth: Design) -> list[str]:
    """The equations whose labels mean what the truth's do: the same knots, means and levels."""
    true = {own.encoding.right.formula.name: own.encoding for own in truth.equations.values()}
    recoded = {
        name
        for name, coding in fitted.codings.items()
        if _reading(coding) != _reading(truth.codings.get(name, coding))
    }
    names = [formula.name for formula in fitted.chain.formulas]
    return [
        names[stage]
        for stage, own in fitted.equations.items()
        if own.encoding.agrees_with(true.get(own.encoding.right.formula.name, own.encoding))
        and recoded.isdisjoint(names[each] for each in (stage, *fitted.layout.node(stage).parents))
    ]


def _reading(coding: Coding) -> tuple[Any, ...]:
    return type(coding.family), coding.names


def _face_value(naive: Design, truth: Design, params: pd.Series) -> list[float]:
    """What each naive coefficient would equal if a binary first stage were the latent outcome."""
    first, values = truth.chain.stage_names[0], {}
    numbers = {name: number for number, name in enumerate(truth.chain.class_names)}
    for row, value in zip(truth.terms.itertuples(), params, strict=True):
        if row.equation == truth.chain.name:
            values[first, "", row.level, row.term] = value
        elif truth.names.conditions[row.given].get(first, -1) == numbers.get(row.latent):
            values[row.equation, row.given, row.level, row.term] = value
    values = values if truth.codings[first].family.yes_no else {}
    rows = naive.terms.itertuples()
    return [values.get((row.equation, row.given, row.level, row.term), np.nan) for row in rows]


def _beside_truth(table: pd.DataFrame, truth: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    true = truth[keys].assign(truth=truth["estimate"])
    return table.merge(true, on=keys, how="left")[[*keys, "truth", *NUMBERS, "boundary"]]
