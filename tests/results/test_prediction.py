"""Intervals for predictions, against statsmodels, numerical derivatives and the draws."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from imputed import MODEL, TRUTH, simulated, three_classes
from mixed_stages import fitted, mixed_data
from numpy.testing import assert_allclose

from multistage import Model, Stage, datasets, errors

LIMITS = ["mean_ci_lower", "mean_ci_upper"]


@pytest.fixture(scope="module")
def data():
    return simulated()


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fit(data, starts=2, check=False)


def numerical_errors(fit, data, which, step=1e-5):
    def at(shift):
        return fit.model.evaluate(data, fit.params + shift).predict(which=which).to_numpy()

    slopes = np.array([at(h) - at(-h) for h in step * np.eye(len(fit.params))]) / (2 * step)
    return np.sqrt(np.einsum("i...,ij,j...->...", slopes, fit.cov_params(), slopes))


@pytest.mark.parametrize("clustered", [False, True])
def test_a_perfect_stage_gives_statsmodels_frame(data, clustered):
    groups = np.arange(len(data)) % 1000 if clustered else None
    model = Model("y ~ x + g", [Stage("a ~ 1", sensitivity=1, specificity=1)])
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clustered else {}
    glm = smf.glm("a ~ x + g", data, family=sm.families.Binomial()).fit(**options)
    expected, fit = glm.get_prediction(data).summary_frame(0.1), model.fit(data, groups=groups)
    for which in ("prior", "a"):
        found = fit.get_prediction(data, which).summary_frame(0.1)
        assert list(found) == list(expected) and found.attrs["interval"] == "delta"
        assert_allclose(found, expected, rtol=1e-3 if clustered else 1e-5)
    certain = fit.get_prediction(which="posterior").summary_frame()
    assert_allclose(certain, np.outer(data["a"], [1, 0, 1, 1]))


@pytest.mark.parametrize("which", ["prior", "posterior", "grade", "kind", "marker", "flag"])
def test_errors_match_numerical_derivatives_in_every_family(which):
    data = mixed_data(300)
    data = data.assign(kind=data["grade"].mask(data.index % 7 == 0, 2).clip(1, 3))
    data["kind"] = data["kind"].sample(frac=1, random_state=0).to_numpy()
    data["kind"] = data["kind"].mask(data.index % 5 == 0)  # a parent that is summed over
    stages = [
        Stage("grade ~ 1", family="ordinal"),
        Stage("kind ~ 1", family="categorical"),
        Stage("marker ~ group", family="normal"),
        Stage("flag ~ 1", depends_on=["kind", "marker"], dependence="additive"),
    ]
    fit = fitted(*stages, data=data, prior="weak")
    frame = fit.get_prediction(which=which, interval="delta").summary_frame()
    assert_allclose(frame["mean"], fit.predict(which=which))
    assert_allclose(frame["mean_se"], numerical_errors(fit, data, which), rtol=1e-3, atol=1e-8)
    assert np.all((frame[LIMITS[0]] <= frame["mean"]) & (frame["mean"] <= frame[LIMITS[1]]))


@pytest.mark.parametrize("which", ["prior", "posterior", "a"])
def test_rows_that_cannot_be_used_are_nan(data, fit, which):
    new = data[:6].assign(x=[0, np.nan, 1, 1, np.nan, 2]).set_axis(list("pqqrst"))
    prediction = fit.get_prediction(new, which)
    frame, lacking = prediction.summary_frame(), fit.predict(new, which).isna()
    assert frame.index.equals(new.index) and lacking.sum() == 2
    assert frame.isna().all(axis=1).equals(lacking) and frame[~lacking].notna().all(axis=None)
    assert prediction.conf_int().equals(frame[LIMITS]) and prediction.se_mean.equals(frame.mean_se)
    assert fit.get_prediction(new[lacking], which).summary_frame().isna().all(axis=None)


def test_what_is_not_identified_or_was_given_has_no_interval(data):
    vague = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1")]).fit(data)
    assert vague.get_prediction(data[:3]).summary_frame().isna().all(axis=None)
    given = MODEL.evaluate(data, TRUTH).get_prediction(data[:3]).summary_frame()
    assert given.notna().sum().tolist() == [3, 0, 0, 0]


def test_known_labels_are_certain(data):
    model = Model(MODEL.formula, MODEL.stages, known="seen")
    fit = model.fit(data.assign(seen=data["true_y"][:50]), starts=1, check=False)
    for interval in ("delta", "posterior"):
        frame = fit.get_prediction(which="posterior", interval=interval).summary_frame()
        assert_allclose(frame[:50], np.outer(data["true_y"][:50], [1, 0, 1, 1]))
        assert (frame["mean_se"][50:] > 0).all()


@pytest.mark.parametrize("far", [-1e5, -1500, 1500, 1e5])
def test_a_probability_that_rounds_to_0_or_1_is_not_certain(data, far, monkeypatch):
    """The slope may have either sign, so statsmodels' interval that far out is all of 0 to 1."""
    noise = data[:400].assign(u=np.random.default_rng(3).normal(size=400))
    model = Model("y ~ u", [Stage("a ~ 1", sensitivity=1, specificity=1)])
    fit, new = model.fit(noise), pd.DataFrame({"u": [0, far]})
    assert fit.pvalues["y: u"] > 0.1 and min(fit.predict(new)[1], 1 - fit.predict(new)[1]) < 1e-15
    assert fit.get_prediction(new, interval="delta").conf_int().loc[1].isna().all()
    assert_allclose(fit.get_prediction(new).conf_int().loc[1], [0, 1], atol=1e-6)
    monkeypatch.setattr("multistage._inference.intervals.can_sample", lambda _: False)
    assert_allclose(model.fit(noise).get_prediction(new).conf_int().loc[1], [0, 1], atol=1e-6)


def test_a_posterior_and_a_bootstrap_give_quantiles_of_their_predictions(data, fit):
    post = MODEL.sample(data[:500], draws=40, tune=100, chains=2, progress=False)
    boot, new = fit.bootstrap(39, progress=False), data[:20]

    def each(draws):
        return [MODEL.evaluate(new, d).predict(which="posterior") for d in draws.to_numpy()]

    found = post.get_prediction(new, "posterior").conf_int(0.2)
    assert_allclose(found.T, np.quantile(each(post.draws), [0.1, 0.9], axis=0))
    found = boot.get_prediction(new, "posterior").conf_int(0.2)
    assert_allclose(found.T, np.sort(each(boot.replicates), axis=0)[[3, -4]])
    with pytest.raises(errors.SpecificationError, match="intervals of its own"):
        boot.get_prediction(interval="delta")


def test_a_boundary_calls_for_the_posterior():
    model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    fit = model.fit(datasets.pretrial(), check=False)
    assert fit.boundary.any()
    frame = fit.get_prediction(which="posterior").summary_frame()
    assert frame.attrs["interval"] == "posterior"
    assert (frame["mean_ci_upper"] > frame["mean_ci_lower"]).all()


def test_many_rows_take_little_memory_and_get_the_same_intervals(fit):
    many = simulated(100_000, seed=1)
    tracemalloc.start()
    frame = fit.get_prediction(many, "posterior").summary_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * len(many)
    few = fit.get_prediction(many[::1000], "posterior", interval="delta").summary_frame()
    pd.testing.assert_frame_equal(frame[::1000], few)


def test_bad_arguments(fit):
    for options in ({"which": "nothing"}, {"interval": "profile"}):
        with pytest.raises(errors.SpecificationError, match="not an option"):
            fit.get_prediction(**options)
    with pytest.raises(errors.SpecificationError, match="alpha=95"):
        fit.get_prediction().summary_frame(95)


@pytest.mark.parametrize("which", ["prior", "posterior", "b"])
def test_three_classes(which):
    data, stages = three_classes(600), [Stage(f"{name} ~ 1") for name in "abcdef"]
    fit = Model("y ~ x", stages, classes=3).fit(data, starts=2, prior="weak", check=False)
    frame = fit.get_prediction(data[:30], which, interval="delta").summary_frame()
    assert_allclose(frame["mean"], fit.predict(data[:30], which))
    assert_allclose(frame["mean_se"], numerical_errors(fit, data[:30], which), rtol=1e-4)
