import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage, datasets, studies
from multistage._estimation import search
from multistage.errors import ConvergenceWarning, EstimationError

MODEL = studies.setting(1).model
PRETRIAL = Model(
    "fail ~ fta + unemployed + drug + violent",
    [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)


@pytest.fixture(scope="module")
def data():
    return studies.setting(1).simulate(seed=1, n=3000)


@pytest.fixture(scope="module")
def fit(data):
    result = MODEL.fit(data)
    assert not result.boundary.any()
    return result


def swapped(params):
    def other(label):
        return label.replace("y=1", "y=0") if "y=1" in label else label.replace("y=0", "y=1")

    return {k: -v if k.startswith("y:") else params[other(k)] for k, v in params.items()}


@pytest.mark.parametrize("seed", range(3))
def test_em_never_lowers_the_likelihood_and_agrees_with_the_hybrid(seed):
    data = datasets.pretrial(seed=seed)
    hybrid, em = PRETRIAL.fit(data, starts=1), PRETRIAL.fit(data, method="em", starts=1)
    assert len(em.trace) > 5
    assert (np.diff(em.trace) > -1e-9).all()
    assert em.trace.iloc[-1] == pytest.approx(em.llf)
    assert em.converged
    assert em.llf == pytest.approx(hybrid.llf, abs=1e-6)
    assert em.boundary.equals(hybrid.boundary)
    assert_allclose(em.params[~em.boundary], hybrid.params[~em.boundary], atol=1e-3)
    assert hybrid.trace is None


def test_a_start_with_swapped_labels_gives_the_same_fit(data, fit):
    other = MODEL.fit(data, start_params=swapped(fit.params), starts=1)
    assert other.relabeling.switched
    assert_allclose(other.params, fit.params, atol=1e-4)
    assert_allclose(other.cov_params(), fit.cov_params(), atol=1e-4)
    kept = MODEL.fit(data, start_params=swapped(fit.params), starts=1, relabel=False)
    assert_allclose(kept.params, list(swapped(fit.params).values()), atol=1e-4)
    assert_allclose(
        kept.relabeling.table["youden_j"], fit.relabeling.table["switched_j"], atol=1e-5
    )


def test_row_order_changes_nothing(data, fit):
    other = MODEL.fit(data.sample(frac=1, random_state=0))
    assert other.params.equals(fit.params)
    assert other.optima.equals(fit.optima)


@pytest.mark.parametrize("prior", [None, "weak"])
def test_units_and_origin_change_nothing(data, prior):
    plain = MODEL.fit(data, prior=prior)
    other = MODEL.fit(
        data.assign(x=data.x + 2020, z1=data.z1 * 1e6 + 1e6, z2=data.z2 / 1e6), prior=prior
    )
    slopes = ~plain.params.index.str.endswith("Intercept")
    assert other.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(other.tvalues[slopes], plain.tvalues[slopes], atol=1e-5)
    assert other.params["y1[y=1]: z1"] * 1e6 == pytest.approx(plain.params["y1[y=1]: z1"])
    rates = (fit.rates(interval="delta") for fit in (other, plain))
    pd.testing.assert_frame_equal(*rates, atol=1e-6)


def test_running_out_of_iterations_is_reported(data):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not MODEL.fit(data, maxiter=3).converged


def test_a_saddle_point_is_not_called_converged():
    model = Model("tb ~ 1", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])
    data = model.simulate({"id": range(500)}, [0, 2, -2, 2, -2, 2, -2])
    with pytest.warns(ConvergenceWarning, match="saddle"):
        assert not model.fit(data, start_params=np.zeros(7), starts=1).converged


def test_a_failed_start_is_skipped_and_counted(data, fit):
    result = MODEL.fit(data, start_params=np.full(14, 1e307), starts=3)
    assert result.llf == pytest.approx(fit.llf)
    assert result.optima["starts"].sum() == 2
    assert "1 start failed and had to be skipped." in result.notes
    with pytest.raises(EstimationError, match="starts failed"):
        MODEL.fit(data, start_params=np.full(14, 1e307), starts=1)


@pytest.mark.parametrize("log_odds", [-40, -100, 100])
def test_a_start_on_a_plateau_comes_back(data, fit, log_odds):
    start = fit.params.copy()
    start["y1[y=0]: Intercept"] = log_odds
    result = MODEL.fit(data, start_params=start, starts=1)
    assert result.llf == pytest.approx(fit.llf)


@pytest.mark.parametrize("middle", [16, 2])
def test_a_rare_group_in_a_large_file_gets_the_full_answer(monkeypatch, middle):
    monkeypatch.setattr(search, "_MIDDLE", middle)
    rng = np.random.default_rng(0)
    model = Model("y ~ x", [Stage("a ~ rare"), Stage("b ~ 1"), Stage("c ~ 1")])
    covariates = {"x": rng.normal(size=60_000), "rare": np.arange(60_000) < 60}
    data = model.simulate(covariates, [0, 1.5, 2, -1.5, -2, 1.5, 2, -2, 2, -2])
    explored = model.fit(data)
    monkeypatch.setattr(search, "_LARGE", np.inf)
    whole = model.fit(data, starts=2)
    assert not explored.boundary.any()
    assert_allclose(explored.params, whole.params, atol=1e-4)
    assert_allclose(explored.bse, whole.bse, rtol=1e-4)
