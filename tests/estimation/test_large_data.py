"""Above 15,000 distinct rows the search explores a subsample, to save passes over all of them."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from direct_fit import direct_fit

from multistage import Model, Stage, studies
from multistage._engine.likelihood import Likelihood

SIX_ITEMS = Model("y ~ x", [Stage(f"{name} ~ 1") for name in "abcdef"])


@pytest.fixture
def passes(monkeypatch):
    """How many vectors the likelihood has been evaluated at, by its number of rows."""
    counts, evaluate = Counter(), Likelihood.__call__

    def counting(self, theta, *args, **options):
        counts[len(self.rows)] += len(theta)
        return evaluate(self, theta, *args, **options)

    monkeypatch.setattr(Likelihood, "__call__", counting)
    return counts


def two_traits(second_error, rows=16_000):
    """Three items measure one trait and three another, so the class can be either."""
    rng = np.random.default_rng(0)
    first, second = rng.random((2, rows)) < 0.5
    items = {name: first ^ (rng.random(rows) < 0.15) for name in "abc"}
    items |= {name: second ^ (rng.random(rows) < second_error) for name in "def"}
    return pd.DataFrame(items).assign(x=rng.normal(size=rows))


def height(data, items):
    """Of the optimum at which these items measure the class."""
    start = pd.Series(0.0, SIX_ITEMS.param_names(data))
    for name in items:
        start[[f"{name}[y=1]: Intercept", f"{name}[y=0]: Intercept"]] = 1.7, -1.7
    return direct_fit(data, start).llf


def test_optima_that_a_subsample_cannot_rank_are_all_finished():
    data = two_traits(0.15)
    optima = SIX_ITEMS.fit(data, check=False).optima
    expected = sorted([height(data, "abc"), height(data, "def")], reverse=True)
    assert optima["llf"].tolist() == pytest.approx(expected, abs=1e-3)
    assert optima["converged"].all()


def test_a_far_lower_optimum_is_left_unfinished(passes):
    data = two_traits(0.2)
    optima = SIX_ITEMS.fit(data, check=False).optima
    assert optima["llf"][0] == pytest.approx(height(data, "abc"), abs=1e-3)
    assert optima["converged"].tolist() == [True, False]
    assert passes[len(data)] < 20  # ten starts on all the rows take about 90


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_a_rare_group_does_not_lead_the_subsample_astray(passes, seed):
    """The subsample must keep the group's 30 rows, and its ridge must keep their block finite."""
    model = Model("y ~ x", [Stage("a ~ rare"), Stage("b ~ 1"), Stage("c ~ 1")])
    x = np.random.default_rng(seed).normal(size=30_000)
    truth = [0, 1.5, 2, -1.5, -2, 1.5, 2, -2, 2, -2]
    data = model.simulate({"x": x, "rare": (np.arange(len(x)) < 30) * 1}, truth, seed=seed)
    fit = model.fit(data, check=False)
    assert not fit.boundary.any()
    assert len(fit.optima) == 1
    assert passes[len(data)] <= 8


def test_a_middle_sample_saves_passes_over_very_many_rows(passes):
    scenario = studies.setting(2)
    data = scenario.simulate(seed=2, n=250_000)
    fit = scenario.model.fit(data, check=False)
    assert (abs(fit.params - scenario.params) < 4 * fit.bse).all()
    assert passes[len(data)] <= 7  # straight from the subsample, 10
