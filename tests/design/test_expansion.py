"""We hand formulaic the factors' values, and get its own matrix for the formula."""

import formulaic
import numpy as np
import pandas as pd
import pytest

from multistage._design.matrices import Encoding, RightSide
from multistage._spec.formula import Formula
from multistage.errors import DataError, SpecificationError


def learn(right, data, room=1000):
    side, columns = RightSide.match(Formula.parse(f"y ~ {right}", 0), data, ["y"]), {}
    side.read(data, columns, DataError)
    return Encoding.learn(side, columns, np.arange(len(data)), room, None)


@pytest.mark.parametrize("copies", [1, 100], ids=["few rows", "many rows"])
@pytest.mark.parametrize(
    "right", ["1", "race * x + C(k, contr.sum):z", "0 + bs(z, df=4):race + 2:x", "Intercept + x"]
)
def test_the_matrix_is_formulaics(data, right, copies):
    data = pd.concat([data.assign(Intercept=data.z)] * copies, ignore_index=True)
    expected = formulaic.model_matrix(right, data, output="numpy")
    encoding, matrix = learn(right, data)
    assert encoding.names == list(expected.model_spec.column_names)
    assert encoding.spec.term_indices == expected.model_spec.term_indices
    np.testing.assert_array_equal(matrix.T, expected)
    assert matrix.flags.c_contiguous


def test_code_with_a_colon_is_not_quoted_like_a_column(data):
    encoding, _ = learn("I(k %in% 1:2) + `a:b`", data.assign(**{"a:b": data.x}))
    assert list(map(str, encoding.spec.term_indices)) == ["1", "I(k %in% 1:2)", "`a:b`"]


@pytest.mark.parametrize(
    "right",
    [
        "race * C(k)",
        "0 + race:C(k) + race:x",
        "race:C(k) + poly(x, 2) * race",
        "C(k, spans_intercept=False) + race",
    ],
)
def test_columns_are_counted_exactly_before_they_are_built(data, right):
    count = formulaic.model_matrix(right, data).shape[1]
    assert len(learn(right, data, room=count)[1]) == count
    with pytest.raises(SpecificationError, match=f"has {count} columns.*room for {count - 1}"):
        learn(right, data, room=count - 1)
