"""From the values of a formula's factors to its matrix, by formulaic's public interface.

Formulaic codes the categories, multiplies the factors of each term and names the columns. It runs
none of a formula's code: we evaluate and check each factor first, and it looks the values up by
the factor's text.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from multistage._engine.arrays import Array

# Formulaic's array is stored row by row, and ours column by column. From this many rows on, turning
# it round costs more than asking for a data frame, whose columns stay apart.
_MANY_ROWS = 50_000


def expand(spec: ModelSpec, values: Mapping[str, Any], size: int) -> tuple[Array, ModelSpec]:
    """The matrix, (columns, rows), and `spec` with any levels and names that it has learnt.

    `values` has `size` rows for each factor of `spec.formula`, but for numbers such as 1.
    """
    factors = (factor for term in spec.formula for factor in term.factors)
    has_code = any(factor.eval_method is Factor.EvalMethod.PYTHON for factor in factors)
    lookups = SimpleFormula(map(_looked_up, spec.formula)) if has_code else spec.formula

    def build(output: str) -> Any:
        # The values go in as the context, since a data frame could not hold a spline as one column.
        materializer = PandasMaterializer(_frame_without_columns(size), context=values)
        return materializer.get_model_matrix(spec, formula=lookups, output=output)

    built = build("pandas" if size >= _MANY_ROWS else "numpy")
    if built.shape[1] < len(built.model_spec.column_names):  # a frame merges columns named alike
        built = build("numpy")
    matrix = np.asarray(built).T.astype(float, order="C", copy=False)
    if not matrix.flags.writeable:  # a view of a frame
        matrix = matrix.copy()
    return matrix, _with_terms(built.model_spec, spec.formula) if has_code else built.model_spec


@lru_cache(maxsize=16)
def _frame_without_columns(size: int) -> pd.DataFrame:
    return pd.DataFrame(index=pd.RangeIndex(size))


def _looked_up(term: Term) -> Term:
    return Term(
        Factor(factor.expr, eval_method="lookup")
        if factor.eval_method is Factor.EvalMethod.PYTHON
        else factor
        for factor in term.factors
    )


def _with_terms(spec: ModelSpec, terms: SimpleFormula) -> ModelSpec:
    """Put back the terms as they were written, which tell code from the name of a column."""
    structure = [
        type(entry)(term=term, scoped_terms=entry.scoped_terms, columns=entry.columns)
        for term, entry in zip(terms, spec.structure or (), strict=True)
    ]
    return spec.update(formula=terms, structure=structure)
