"""What would take minutes or gigabytes is refused before the work begins."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage.errors import DataError, SpecificationError

NAMES = [f"v{i}" for i in range(20)]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("*".join(NAMES), "crosses too many variables"),
        (f"({'+'.join(NAMES)})^20", "crosses too many variables"),
        (
            ":".join(f"C(k == {i % 4}, levels=[{i < 4}, {i >= 4}])" for i in range(8))
            + ":C(k):race",
            "3,072 columns",
        ),
        ("bs(x, df=2000)", "2,000 columns"),
        ("ns(x, 2000)", "2,000 columns"),
        ("poly(x, degree=2000)", "2,000 columns"),
        ("cr(x, knots=np.linspace(-1, 1, 2000))", "2,000 columns"),
        ("C(k, levels=range(2000))", "2,000 columns"),
    ],
)
def test_a_formula_that_is_too_wide(data, right, message):
    large = pd.concat([data] * 50)
    tracemalloc.start()
    try:
        with pytest.raises(SpecificationError, match=message):
            Model(f"y ~ {right}", [Stage("a ~ 1")]).fit(large)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_stage_has_room_for_half_the_columns(data, fit):
    with pytest.raises(SpecificationError, match=r"600 columns.*room for 498"):
        fit(data, stage="bs(x, df=600)")


def test_too_many_covariates_are_counted():
    wide = pd.DataFrame(np.ones((5, 1500))).add_prefix("v")
    with pytest.raises(SpecificationError, match=r"'y ~ \.' has 1,501 terms. Use fewer terms"):
        Model("y ~ .", [Stage("a ~ 1")]).param_names(wide)


def test_many_additive_stages_with_many_holes():
    values = np.random.default_rng(0).choice([0, 1, np.nan, np.nan], (300, 14))
    data = pd.DataFrame(values, columns=NAMES[:14])
    model = Model("y ~ 1", [Stage(f"{v} ~ 1", depends_on=..., dependence="additive") for v in data])
    with pytest.raises(DataError, match="Name fewer stages in depends_on"):
        model.fit(data)
    assert model.evaluate(data, np.zeros(211)).llf == pytest.approx(
        data.count().sum() * np.log(0.5)
    )


def test_starts_and_replicates(data, fit):
    result = fit(data)
    with pytest.raises(SpecificationError, match="at most 10,000"):
        result.model.fit(data, starts=100_000)
    with pytest.raises(SpecificationError, match="at most 1,000,000"):
        result.bootstrap(10**9)
    assert result.model.fit(data, starts=250).optima.starts.sum() == 500  # each both ways round


def test_too_many_groups_are_refused_but_distinct_rows_are_not(data, fit):
    large = pd.concat([data] * 20)
    result = fit(large.assign(x=large.x + np.linspace(0, 1e-3, len(large))), "x")
    with pytest.raises(SpecificationError, match="by='x' makes 12,000 groups"):
        result.rates(by="x")
    assert result.marginal_effects().estimate.item() > 0
