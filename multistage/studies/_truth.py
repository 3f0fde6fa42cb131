"""A scenario's coefficients, made to mean the same in every data set."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from multistage._design.design import Design, check_same_formulas
from multistage._engine.layout import LATENT
from multistage._estimation.fit import evaluate
from multistage._messages import quietly
from multistage._model import Model
from multistage._results.estimates import Estimates
from multistage._results.results import Results


class Truth(NamedTuple):
    model: Model  # for the estimators: it learns no knots or means of its own
    params: Any  # for `Model.simulate` and `Model.evaluate`


def fix_truth(model: Model, params: Any, covariates: Callable[[], Any]) -> Truth:
    """Take the design of a fit, or else of one draw of the `covariates`."""
    if isinstance(params, Estimates):
        check_same_formulas(model._chain, params._design)
        design, values = params._design, params.params
    elif not any(formula.has_code for formula in model._chain.formulas):
        return Truth(model, params)
    else:
        design, values = model._given(covariates(), params, purpose="simulate")
        if not design.learnt_terms or any(e.encoding.pooled for e in design.equations.values()):
            return Truth(model, params)
    equations = {s: replace(e, encoding=e.encoding.extended()) for s, e in design.equations.items()}
    design = replace(design, equations=equations)
    with quietly():  # the data behind the design has had its say
        return Truth(_with_state(model, design), Results(model, evaluate(design, values)))


def _with_state(model: Model, design: Design) -> Model:
    formulas = tuple(
        replace(
            model._chain.formulas[stage],
            state=design.equations[stage].encoding.spec.transform_state,
        )
        for stage in (*range(len(model.stages)), LATENT)
    )
    return model._with_chain(replace(model._chain, formulas=formulas))
