import dataclasses
import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit, ndtr

from multistage import Model, Stage, studies
from multistage.errors import (
    ConvergenceWarning,
    DataError,
    EstimationError,
    MultistageWarning,
    SpecificationError,
)

ONE = studies.setting(1)


def run(*args, **options):
    return studies.run(*args, progress=False, **{"interval": "delta"} | options)


def data_sets(study):
    seeds = study.estimates["fits"].drop_duplicates("replicate")["seed"]
    return [study.scenario.simulate(seed) for seed in seeds]


def row(table, **labels):
    (position,) = np.flatnonzero((table[list(labels)] == pd.Series(labels)).all(axis=1))
    return table.iloc[position]


def assert_identical(first, second):
    for name in ("coefficients", "rates", "disparities", "fits"):
        assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
        assert_frame_equal(first.estimates[name], second.estimates[name], check_exact=True)


@pytest.fixture(scope="module")
def small():
    """So few rows that some fits reach a boundary and others do not."""
    return run(ONE, 8, n=400)


@pytest.fixture(scope="module")
def groups():
    """The swab is more sensitive in group b; the blood test is the same in both."""
    return studies.Scenario(
        Model("ill ~ age", [Stage("swab ~ group"), Stage("blood ~ 1"), Stage("scan ~ 1")]),
        [0, 1.5, 0, 2, -2, 0, 2, -2, 2, -2],
        lambda n, rng: {"age": rng.normal(size=n), "group": rng.choice(["a", "b"], n)},
        1500,
    )


@pytest.mark.parametrize(
    ("k", "n", "published"),
    [
        (1, 1_000, [0.648, 0.615, 0.633, 0.852, 0.822, 0.903, 0.853]),
        (2, 10_000, [0.648, 0.624, 0.644, 0.921, 0.921, 0.949, 0.920]),
        (3, 1_000, [0.647, 0.647, 0.636, 1.000, 1.000, 0.902, 0.851]),
        (4, 1_000, [0.648, 0.615, 0.567, 0.851, 0.820, 0.903, 1.000]),
    ],
)
def test_settings_give_the_shares_that_the_paper_reports(k, n, published):
    assert len(studies.setting(k).simulate()) == n
    data = studies.setting(k).simulate(n=400_000)
    y, y1, y2 = (data[name].to_numpy(bool) for name in ("true_y", "y1", "y2"))
    events = [y, y1, y2, y1[y], ~y1[~y], y2[y & y1], ~y2[~y & ~y1]]
    assert_allclose([event.mean() for event in events], published, atol=0.004)


def test_a_scenario_is_seeded_frozen_and_picklable():
    assert_frame_equal(ONE.simulate(4), pickle.loads(pickle.dumps(ONE)).simulate(4))
    assert not ONE.simulate(4)["x"].equals(ONE.simulate(5)["x"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        ONE.n = 5
    params = ONE.params.copy()
    scenario = dataclasses.replace(ONE, params=params)
    params["y: x"] = 0
    assert scenario.params["y: x"] == -2


def test_boundary_estimates_are_left_out_and_counted(small):
    fits = [ONE.model.fit(data) for data in data_sets(small)]
    params, boundary = (
        np.array([getattr(f, name) for f in fits]) for name in ("params", "boundary")
    )
    low, high = np.array([fit.conf_int() for fit in fits]).transpose(2, 0, 1)
    assert 0 < boundary.any(axis=1).sum() < len(fits)
    truth = ONE.params.to_numpy()
    errors = np.ma.array(params - truth, mask=boundary)
    covered = np.ma.array((low <= truth) & (truth <= high), mask=boundary)

    table = small.coefficients.query("estimator == 'ml'")
    assert table["coefficient"].tolist() == list(ONE.params.index)
    assert_allclose(table["truth"], truth, atol=1e-12)
    assert_allclose(table["bias"], errors.mean(axis=0))
    assert_allclose(table["rmse"], np.sqrt((errors**2).mean(axis=0)))
    assert_allclose(table["coverage"], covered.mean(axis=0))
    assert_allclose(table["width"], np.nanmedian(high - low, axis=0))
    assert_allclose(table["boundary"], boundary.mean(axis=0))
    assert table["finite"].tolist() == table["intervals"].tolist() == list((~boundary).sum(axis=0))
    assert row(small.fits, estimator="ml")["boundary"] == boundary.any(axis=1).mean()
    assert row(small.fits, estimator="weak")["boundary"] == 0
    assert small.estimates["coefficients"].query("boundary")["estimate"].isna().all()


def test_a_rates_truth_is_that_of_each_data_sets_rows(small):
    raw = small.estimates["rates"].query("estimator == 'weak' and stage == 'y1'")
    raw = raw.query("measure == 'sensitivity'")
    assert_allclose(raw["truth"], [expit(1 + data["z1"]).mean() for data in data_sets(small)])
    found = row(small.rates, estimator="weak", stage="y1", measure="sensitivity")
    assert found["bias"] == pytest.approx((raw["estimate"] - raw["truth"]).mean())
    assert found["coverage"] == raw["truth"].between(raw["conf_low"], raw["conf_high"]).mean()


def test_naive_logits_are_judged_at_face_value(small):
    table = small.coefficients.query("estimator == 'naive'").set_index("coefficient")
    assert_allclose(table["truth"], [1, -2, 1.5, 1, -1, -1])
    slopes = [smf.logit("y1 ~ x", data).fit(disp=0).params["x"] for data in data_sets(small)]
    assert table.loc["y1: x", "bias"] == pytest.approx(np.mean(slopes) + 2, abs=1e-5)
    assert set(small.rates["estimator"]) == {"ml", "weak"}


def test_a_coefficient_with_no_counterpart_has_no_bias(groups):
    wider = Model("ill ~ age + group", groups.model.stages)
    study = run(groups, 2, estimators={"plain": "naive", "wider": lambda _, data: wider.fit(data)})
    untrue = study.coefficients[study.coefficients["truth"].isna()]
    assert untrue["coefficient"].tolist() == [
        "blood: Intercept",
        "scan: Intercept",
        "ill: group[T.b]",
    ]
    assert untrue[["bias", "rmse", "coverage"]].isna().all(axis=None)
    assert untrue["mean"].notna().all()


def test_a_rate_at_one_is_kept(groups):
    perfect_scan = dataclasses.replace(groups, params=[*groups.params[:-1], -30])
    study = run(perfect_scan, 6, estimators="ml")
    fits = [groups.model.fit(data) for data in data_sets(study)]
    rates = np.array(
        [row(f.rates(), stage="scan", measure="specificity")["estimate"] for f in fits]
    )
    found = row(study.rates, stage="scan", measure="specificity")
    assert 0 < found["boundary"] == (rates == 1).mean() < 1
    assert found["finite"] == 6
    assert found["mean"] == pytest.approx(rates.mean())


def test_the_interval_is_that_of_the_fits(groups):
    options = {"estimators": "ml", "n": 300}
    delta, posterior = (run(groups, 1, interval=i, **options) for i in ("delta", "posterior"))
    fit = groups.model.fit(groups.simulate(delta.estimates["fits"]["seed"].item(), 300))
    for study, interval in ((delta, "delta"), (posterior, "posterior")):
        assert_allclose(study.estimates["rates"]["conf_low"], fit.rates(interval=interval).conf_low)


def test_disparities_and_their_power(groups):
    study = run(groups, 5, estimators="ml", by="group", alpha=0.2)
    gaps = study.disparities.query("contrast == 'difference'")
    real = row(gaps, stage="swab", measure="sensitivity")
    assert (real["group"], real["reference"], real["rejected"]) == ("b", "a", 1)
    assert real["truth"] == pytest.approx(expit(2) - 0.5)
    assert row(gaps, stage="blood", measure="sensitivity")["intervals"] == 0

    raw = study.estimates["disparities"].query("stage == 'ill' and contrast == 'difference'")
    risks = [expit(1.5 * data["age"]).groupby(data["group"]).mean() for data in data_sets(study)]
    assert_allclose(raw["truth"], np.mean([risk["b"] - risk["a"] for risk in risks]))

    tests = pd.concat([groups.model.fit(data).disparities("group") for data in data_sets(study)])
    tests = tests.query("stage == 'swab'").groupby(["measure", "contrast"], sort=False)
    expected = tests["p_value"].agg(lambda p: (p < 0.2).mean())
    assert_allclose(study.disparities.query("stage == 'swab'")["rejected"], expected)


def test_failures_are_counted_and_announced():
    def unlucky(model, data):
        if data["x"].iloc[0] > 0:
            raise EstimationError("no luck")
        return model.fit_naive(data)

    with pytest.warns(ConvergenceWarning, match=r"'unlucky' failed on \d of 8.*no luck"):
        study = run(ONE, 8, estimators={"unlucky": unlucky}, n=300)
    failed = np.array([data["x"].iloc[0] > 0 for data in data_sets(study)])
    assert 0 < failed.sum() < 8
    assert study.fits["failed"].item() == failed.mean()
    assert study.estimates["fits"]["error"].eq("EstimationError: no luck").tolist() == list(failed)
    assert row(study.coefficients, coefficient="y1: x")["finite"] == (~failed).sum()


def test_data_sets_that_cannot_be_fitted_give_empty_tables():
    never = dataclasses.replace(ONE, params=[0, 0] + [-40, 0] * 6)
    with pytest.warns(ConvergenceWarning, match="failed on 2 of 2"):
        study = run(never, 2, estimators="ml", n=30)
    assert study.coefficients.empty
    assert "rmse" in study.coefficients


def test_fits_that_stop_early_are_counted_without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", MultistageWarning)
        study = run(ONE, 2, estimators={"short": lambda model, data: model.fit(data, maxiter=1)})
    assert study.fits["not_converged"].item() == 1


def test_an_unidentified_model_gives_no_estimates():
    model = Model("ill ~ 1", [Stage("a ~ 1"), Stage("b ~ 1")])
    scenario = studies.Scenario(model, [0, 2, -2, 2, -2], lambda n, _: {"id": range(n)}, 500)
    study = run(scenario, 3, estimators="ml")
    assert study.fits["unidentified"].item() == 1
    assert study.coefficients["finite"].eq(0).all()
    assert study.coefficients["bias"].isna().all()


def test_an_estimator_cannot_change_the_data_of_the_next(small):
    def careless(model, data):
        data["x"] *= -1
        return model.fit_naive(data)

    study = run(ONE, 3, estimators={"careless": careless, "naive": "naive"}, n=400)
    query = "estimator == 'naive' and replicate < 3"
    found, expected = (s.estimates["coefficients"].query(query)["estimate"] for s in (study, small))
    assert found.tolist() == expected.tolist()


def test_mcmc():
    model = Model("ill ~ 1", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])
    scenario = studies.Scenario(model, [0] + [2, -2] * 3, lambda n, _: {"id": range(n)}, 1000)
    estimators = {
        "mode": "weak",
        "mean": "mcmc",
        "brief": lambda model, data: model.sample(data, draws=30, chains=2, progress=False),
    }
    study = run(scenario, 1, estimators=estimators)
    mode, mean, _ = study.rates["mean"].to_numpy().reshape(3, -1)
    assert_allclose(mean, mode, atol=0.01)
    assert study.rates["intervals"].eq(1).all()
    assert study.fits["not_converged"].tolist() == [0, 0, 1]


def test_the_seed_decides_the_study(small):
    assert_identical(small, run(ONE, 8, n=400, n_jobs=2))
    other = run(ONE, 8, n=400, estimators="naive", seed=1)
    assert set(other.estimates["fits"]["seed"]).isdisjoint(small.estimates["fits"]["seed"])


def test_a_dask_cluster_gives_the_serial_results(small):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        study = run(ONE, 8, n=400, n_jobs=-1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert_identical(small, study)


def test_progress_is_shown(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    study = studies.run(ONE, 2, estimators="naive")
    assert "2/2" in capsys.readouterr().err
    assert repr(study) == "<Study: 2 replicates of 1,000 rows; naive>"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": 1}, r"scenario=1.*setting\(1\)"),
        ({"replicates": 0}, "replicates=0"),
        ({"n": 2.5}, "n=2.5"),
        ({"alpha": 95}, "alpha=95"),
        ({"seed": -1}, "seed=-1"),
        ({"estimators": ["em"]}, "'em' is not an option"),
        ({"estimators": []}, r"estimators=\[\]"),
        ({"estimators": [len]}, "name your own"),
        ({"estimators": {"mine": 3}}, "estimators=3"),
        ({"estimators": {"mine": lambda model, data: data}}, "'mine' returned a DataFrame"),
        ({"estimators": {"mine": lambda model, data: model.fit(data, starts=0)}}, "starts=0"),
        ({"by": "bias"}, "Rename"),
        ({"by": 3}, "by=3"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SpecificationError, match=message):
        run(**{"scenario": ONE, "replicates": 1} | options)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": "y ~ x"}, SpecificationError, "Give a Model"),
        ({"covariates": pd.DataFrame()}, SpecificationError, r"function of \(n, rng\)"),
        ({"params": [1, 2]}, SpecificationError, "14 coefficients"),
        ({"covariates": lambda n, rng: None}, DataError, "returned None"),
        ({"covariates": lambda n, rng: ONE.covariates(9, rng)}, DataError, "9 rows for n=1000"),
    ],
)
def test_bad_scenarios(change, error, message):
    with pytest.raises(error, match=message):
        run(dataclasses.replace(ONE, **change), 1)


@pytest.mark.parametrize("k", [0, 5, True, "1", 1.5])
def test_there_are_four_settings(k):
    with pytest.raises(SpecificationError, match="Use 1, 2, 3 or 4"):
        studies.setting(k)


def graded(levels):
    stages = [
        Stage("m ~ 1", family="normal", threshold=1),
        Stage("grade ~ 1", family="ordinal", levels=levels, threshold=2),
        Stage("kind ~ 1", family="categorical", levels=levels and list("uvw")),
    ]
    return Model("y ~ x", stages)


def normal_covariate(n, rng):
    return {"x": rng.normal(size=n)}


RARE_TOP = [0, 1, 2, 1.5, 0, 1, -1, 0.5, 5, 1, 2, 6, 1, -1, -1, 0.5]


@pytest.mark.parametrize("from_fit", [False, True])
def test_every_family_is_studied_even_where_a_data_set_lacks_a_level(from_fit):
    scenario = studies.Scenario(graded([1, 2, 3, 4]), RARE_TOP, normal_covariate, n=200)
    truth = RARE_TOP
    if from_fit:  # whose levels were read from its data
        pilot = graded(None).fit(scenario.simulate(n=3000), check=False)
        scenario, truth = studies.Scenario(pilot.model, pilot, normal_covariate, 200), pilot.params
    study = run(scenario, 6, estimators=["weak", "naive"])
    assert {data["grade"].max() for data in data_sets(study)} == {3, 4}
    assert not study.fits["failed"].any()
    weak, naive = (study.coefficients.query(f"estimator == '{e}'") for e in ("weak", "naive"))
    assert_allclose(weak["truth"], truth)
    assert (weak["finite"] == 6).all()
    assert naive["truth"].isna().all()  # a measurement cannot be taken for the outcome
    high, high_sd, low, low_sd = list(truth)[2:6]
    area = row(study.rates, stage="m", measure="auc")
    assert area["truth"] == pytest.approx(ndtr((high - low) / np.hypot(high_sd, low_sd)), abs=1e-5)
    assert abs(area["bias"]) < 0.05 and area["intervals"] == 6


def test_each_level_of_a_naive_fit_has_its_own_truth():
    second = Stage("kind ~ x", family="categorical", levels=[0, 1, 2], depends_on="a")
    model = Model("y ~ x", [Stage("a ~ 1", sensitivity=0.9, specificity=0.9), second])
    scenario = studies.Scenario(model, np.arange(18) / 20, normal_covariate, 300)
    labels = scenario.model.param_names(scenario.simulate())
    naive = run(scenario, 1, estimators="naive").coefficients
    expected = labels.index("kind=2[y=0, a=0]: x") / 20
    assert row(naive, coefficient="kind=2[a=0]: x")["truth"] == pytest.approx(expected)


def test_a_coefficient_of_another_family_has_no_truth():
    def as_normal(_, data):
        return Model("y ~ x", [Stage("a ~ 1"), Stage("kind ~ x", family="normal")]).fit(data)

    ordinal = Model("y ~ x", [Stage("a ~ 1"), Stage("kind ~ x", family="ordinal", levels=range(9))])
    params = [0, 2, 2, -2, 0.5, *np.linspace(-3, 2, 8), 0.2, *np.linspace(-2, 3, 8)]
    study = run(
        studies.Scenario(ordinal, params, normal_covariate, 300), 1, estimators={"n": as_normal}
    )
    assert np.isnan(row(study.coefficients, coefficient="kind[y=1]: x")["truth"])
    assert row(study.coefficients, coefficient="y: x")["truth"] == pytest.approx(2)


def test_two_levels_without_an_order_gain_no_rates_in_a_study():
    model = Model("y ~ x", [Stage("y1 ~ 1"), Stage("y2 ~ 1", family="categorical")])
    data = ONE.simulate()
    pilot = model.fit(data.assign(y2=np.where(data["y2"], "u", "v")), prior="weak", check=False)
    study = run(studies.Scenario(model, pilot, normal_covariate, 300), 1, estimators="weak")
    assert set(study.rates["stage"]) == {"y", "y1"}
