"""A level that no row has, and a threshold that no row crosses. The data is simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage.errors import DataWarning

USED, LISTED = [1, 2, 4], [0, 1, 2, 3, 4]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, 2000)
    truth = rng.random(2000) < 0.3 + 0.3 * x
    tests = {name: rng.random(2000) < np.where(truth, 0.85, 0.12) for name in "ab"}
    score = np.take(USED, np.digitize(2.5 * truth + rng.logistic(size=2000), [0.5, 2]))
    return pd.DataFrame(tests).assign(x=x, score=score)


def model(levels, family, right="x", later=None, **options):
    score = Stage(f"score ~ {right}", family=family, levels=levels, **options)
    return Model("y ~ x", [Stage("a ~ 1"), score, Stage("b ~ 1", **later or {})])


@pytest.mark.parametrize(("family", "parameters"), [("ordinal", 12), ("categorical", 14)])
def test_an_unused_level_adds_no_degrees_of_freedom(data, family, parameters):
    res = model(LISTED, family).fit(data, starts=2, check=False)
    assert res.df_model == parameters
    assert_allclose(res.aic, 2 * parameters - 2 * res.llf)
    assert res.goodness_of_fit().df == 2 * (2 * 3 * 2 - 1) - parameters
    smaller = model(LISTED, family, "1").fit(data, starts=2, check=False)
    assert res.lr_test(smaller).df == parameters - 10


@pytest.mark.parametrize(
    "options",
    [
        {"shared": "x"},
        {"later": {"depends_on": "score"}},
        {"later": {"depends_on": "score", "dependence": "additive"}},
    ],
)
def test_nor_does_it_add_parameters_through_shared_terms_or_as_a_parent(data, options):
    short, full = (
        model(levels, "categorical", **options).compare_classes(data, [1, 2], starts=2).table
        for levels in (USED, LISTED)
    )
    assert_allclose(full[["parameters", "bic"]], short[["parameters", "bic"]], rtol=1e-6)


def test_nor_does_it_weaken_the_residuals_under_a_prior(data):
    short, full = (
        model(levels, "categorical").fit(data, prior="weak", starts=2, check=False)
        for levels in (USED, LISTED)
    )
    residuals = [res.goodness_of_fit().residuals["p_value"] for res in (short, full)]
    assert_allclose(*residuals, rtol=1e-4)


def test_given_coefficients_are_tested_on_every_level(data):
    given = Model("y ~ 1", [Stage("score ~ 1", family="categorical", levels=LISTED)])
    assert given.evaluate(data, np.zeros(9)).goodness_of_fit().df == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "normal", "threshold": 400}, "no row .* run from 1 to 4"),
        ({"family": "normal", "threshold": 1}, "every row"),
        ({"family": "ordinal", "levels": LISTED, "threshold": 1}, "every row .* are 1, 2, 4"),
        ({"family": "ordinal", "levels": [*USED, 5], "threshold": 5}, "no row"),
        ({"family": "categorical", "levels": LISTED, "event": [0, 3]}, "event=.* no row"),
    ],
)
def test_a_threshold_beyond_every_value_is_warned_of(data, options, message):
    with pytest.warns(DataWarning, match=message):
        design = Model("y ~ 1", [Stage("score ~ 1", **options)])._design(data)
    assert len(design.notes) == 1


def test_a_threshold_at_the_highest_value_is_not(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        design = Model("y ~ 1", [Stage("score ~ 1", family="normal", threshold=4)])._design(data)
    assert design.notes == []


@pytest.mark.parametrize(
    ("family", "positive"), [("ordinal", {"threshold": 2}), ("categorical", {"event": 4})]
)
def test_the_checks_are_those_without_the_unused_level(data, family, positive):
    short, full = (
        model(levels, family, "1", **positive).fit(data, starts=2).check().table
        for levels in (USED, LISTED)
    )
    assert f"levels={LISTED}" in " ".join(full.pop("suggestion"))
    pd.testing.assert_frame_equal(full, short.drop(columns="suggestion"), rtol=1e-3)
