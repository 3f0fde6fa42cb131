"""Bare coefficients for a measurement that has no data yet, and so no unit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from multistage import Model, Stage


@pytest.mark.parametrize(("between", "within"), [(0.5, 1), (3000, 1000), (1e-5, 2e-5), (10, 0.01)])
def test_a_random_intercept_may_have_any_units(between, within):
    model = Model("y ~ 1", [Stage("v ~ (1|j)", family="normal", threshold=between)])
    levels = {"j": np.arange(8000) // 4}
    params = [0, 0, within, 0, within, between, between, 1]
    by_level = model.simulate(levels, params).groupby("j")["v"]
    assert_allclose(by_level.var().mean(), within**2, rtol=0.1)
    assert_allclose(by_level.mean().var(), between**2 + within**2 / 4, rtol=0.1)
    assert_allclose(model.evaluate(levels, params).params, params, rtol=1e-6, atol=1e-9)


def test_its_rates_average_over_the_intercept():
    model = Model("y ~ 1", [Stage("v ~ (1|j)", family="normal", threshold=400)])
    rates = model.evaluate({"j": np.arange(40) // 4}, [0, 0, 400, 0, 400, 300, 300, 0]).rates()
    sensitivity = rates.query("measure == 'sensitivity'")["estimate"]
    assert_allclose(sensitivity, stats.norm.sf(400 / 500), rtol=1e-3)
