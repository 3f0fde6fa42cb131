"""Simulated data on which the plain search, without one of its devices, goes wrong."""

import numpy as np
import pandas as pd
import pytest
from direct_fit import direct_fit
from numpy.testing import assert_allclose

from multistage import Model, Stage, datasets, priors, studies


@pytest.mark.parametrize("search_seed", range(2))
@pytest.mark.parametrize("seed", [1, 51, 62])
def test_steep_starts_find_a_higher_optimum_that_has_a_separated_block(seed, search_seed):
    scenario = studies.setting(1)
    data = scenario.simulate(seed=seed)
    fit = scenario.model.fit(data, seed=search_seed, check=False)
    assert fit.boundary.any()
    assert fit.llf > direct_fit(data, scenario.params).llf + 1
    assert fit.llf == pytest.approx(direct_fit(data, fit.params).llf)


@pytest.mark.parametrize("exchanged", [False, True])
def test_intervals_cover_a_finite_optimum_that_is_almost_as_high(exchanged):
    scenario = studies.setting(1)
    data = scenario.simulate(seed=1)
    finite = direct_fit(data, scenario.params)
    start = finite.params.copy()
    if exchanged:  # the search then meets both optima with the classes' names exchanged
        start.index = start.index.str.replace(
            r"\[y=(.)", lambda y: f"[y={1 - int(y[1])}", regex=True
        )
        start[["y: Intercept", "y: x"]] *= -1
    fit = scenario.model.fit(data, start_params=start, check=False)
    assert fit.optima["llf"][1] == pytest.approx(finite.llf, abs=1e-3)
    assert fit.optima["starts"].sum() == 10
    for end, (z, outer) in enumerate([(-1.959964, np.minimum), (1.959964, np.maximum)]):
        expected = outer(fit.params + z * fit.bse, finite.params + z * finite.bse())
        assert_allclose(fit.conf_int()[end], expected, atol=1e-3)
    assert any("widened" in note for note in fit.notes)


def test_a_boundary_is_reached_sooner_than_by_newtons_steps():
    """Those take one unit of log-odds at a time, and 100 rows' loss is below `tol` at -27.6."""
    counts = {"checked": [1, 1, 0], "s": [1, 0, 0], "n": [80, 20, 100]}
    model = Model("y ~ 1", [Stage("s ~ 1")], known="checked")
    fit = model.fit(counts, freq_weights="n", starts=1, maxiter=20)
    assert fit.converged
    assert fit.boundary.tolist() == [False, False, True]
    assert fit.llf == pytest.approx(200 * np.log(0.5) + 80 * np.log(0.8) + 20 * np.log(0.2))


@pytest.mark.parametrize("starts", [1, 10])
def test_mirrored_starts_find_the_classes_that_a_few_labels_ask_for(starts):
    """Every stage is positive more often in class 0, and every start supposes the opposite."""
    stages = [Stage(f"{name} ~ 1") for name in "abc"]
    data = Model("y ~ 1", stages).simulate({"id": range(500)}, [-0.5, *[-2, 2] * 3], seed=0)
    data["checked"] = data["true_y"].where(data.index < 10)
    fit = Model("y ~ 1", stages, known="checked").fit(data, starts=starts, check=False)
    truth = pd.Series([-0.5, *[-2, 2] * 3], fit.params.index)
    assert_allclose(fit.params, direct_fit(data, truth, known="checked").params, atol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_a_mode_on_the_limits_of_many_priors_is_reached(seed):
    """The limits are walls, which Newton's method finds only if they are sharpened by degrees."""
    data = datasets.pretrial(seed=seed).assign(black=lambda d: (d["race"] == "Black") * 1)
    stages = [Stage("vpraI ~ black"), Stage("judge ~ black", depends_on=...)]
    model = Model("fail ~ fta + unemployed + drug + violent", stages)
    fit = model.fit(data, prior=priors.Uniform(-1, 1), starts=1, check=False)
    direct = direct_fit(data, fit.params, bounds=(-1, 1))
    assert fit.converged
    assert (direct.params.abs() == 1).sum() > 5
    assert fit.llf == pytest.approx(direct.llf, abs=1e-3)
