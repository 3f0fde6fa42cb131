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
