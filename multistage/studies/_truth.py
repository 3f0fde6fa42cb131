"""A scenario's coefficients, made to mean the same in every data set."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from multistage._design.design import Design, check_same_formulas
from multistage._engine.layout import LATENT
from multistage._estimation.fit import evaluate
from multistage._messages import quietly
from multistage._model import Model
from multistage._presentation.report_inputs import report_inputs_of
from multistage._results.estimates import Estimates
from multistage._results.results import Results
from multistage._spec.chain import Chain
from multistage._spec.families import FAMILIES
from multistage._spec.stage import Stage


class Truth(NamedTuple):
    model: Model  # for the estimators: it learns no knots, means or levels of its own
    params: Any  # for `Model.simulate` and `Model.evaluate`


def fix_truth(model: Model, params: Any, covariates: Callable[[], Any]) -> Truth:
    """Take the design of a fit, or else of one draw of the `covariates`."""
    chain, learns_levels = model._chain, any(map(_learns_levels, model.stages))
    if isinstance(params, Estimates):
        design, values = report_inputs_of(params).design, params.params
        check_same_formulas(chain, design)
    elif not (learns_levels or any(formula.has_code for formula in chain.formulas)):
        return Truth(model, params)
    else:
        design, values = model._given(covariates(), params, purpose="simulate")
        if not design.learnt_terms or any(e.encoding.pooled for e in design.equations.values()):
            return Truth(model._with_chain(_with_levels(chain, design)), params)
    equations = {s: replace(e, encoding=e.encoding.extended()) for s, e in design.equations.items()}
    design = replace(design, chain=_with_levels(design.chain, design), equations=equations)
    fixed = model._with_chain(_with_state(_with_levels(chain, design), design))
    with quietly():  # the data behind the design has had its say
        return Truth(fixed, Results(fixed, evaluate(design, values)))


def _learns_levels(stage: Stage) -> bool:
    kind = FAMILIES[stage.family]
    return kind.discrete and not kind.yes_no and stage.levels is None


def _with_levels(chain: Chain, design: Design) -> Chain:
    """So that a data set which happens to lack a level has the same coefficients."""
    stages = tuple(map(copy.copy, chain.stages))  # a new Stage would lose its formula's functions
    for stage in filter(_learns_levels, stages):
        coding = design.codings[stage.name]
        if coding.order_stated or len(coding.levels) > 2:  # else the second would become positive
            object.__setattr__(stage, "levels", coding.levels)
    return replace(chain, stages=stages)


def _with_state(chain: Chain, design: Design) -> Chain:
    formulas = tuple(
        replace(chain.formulas[stage], state=design.equations[stage].encoding.spec.transform_state)
        for stage in (*range(len(chain.stages)), LATENT)
    )
    return replace(chain, formulas=formulas)
