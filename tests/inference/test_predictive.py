import numpy as np
import pytest

from multistage import Model, Stage, datasets

pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def data():
    data = datasets.pretrial(300)
    return data.assign(judge=data.judge.mask(data.index < 40))


@pytest.fixture(scope="module")
def posterior(data):
    model = Model("fail ~ fta", [Stage("vpraI ~ race"), Stage("judge ~ 1", depends_on=...)])
    return model.sample(data, draws=200, tune=100, chains=2, progress=False)


def test_replicates_stand_beside_the_outcomes_observed(data, posterior):
    exported = posterior.to_arviz()
    for stage in ("vpraI", "judge"):
        drawn, seen = exported.posterior_predictive[stage], data[stage].dropna()
        assert drawn.shape == (2, 200, len(seen))
        np.testing.assert_array_equal(exported.observed_data[stage], seen)
        expected = posterior.predict(which=stage)[seen.index]
        np.testing.assert_allclose(drawn.mean(["chain", "draw"]), expected, atol=0.1)


def test_the_replicates_are_seeded_and_can_be_left_out(posterior):
    first, again, other = (posterior.to_arviz(seed=s).posterior_predictive for s in (1, 1, 2))
    assert first["judge"].equals(again["judge"])
    assert not first["judge"].equals(other["judge"])
    assert not hasattr(posterior.to_arviz(posterior_predictive=False), "posterior_predictive")


def test_in_long_form_the_default_counts_ratings(monkeypatch):
    model = Model("y ~ 1", [Stage("v ~ 1")], subject="s")
    data = model.simulate({"s": np.arange(200) // 10}, [0, 2, -2])
    post = model.sample(data, draws=20, tune=50, chains=1, progress=False)
    monkeypatch.setattr("multistage._results.posterior._SOON_DRAWN", 20 * 200 - 1)
    assert not hasattr(post.to_arviz(), "posterior_predictive")
