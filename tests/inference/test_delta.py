import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats.proportion import confint_proportions_2indep

from multistage import Model, Stage, rate_table, studies
from multistage._inference.composition import composition
from multistage._inference.quantities.rates import rate_function

LIMITS = ["conf_low", "conf_high"]
PERFECT = [Stage("s ~ 1", sensitivity=1, specificity=1)]


def test_it_matches_one_through_evaluate():
    scenario = studies.setting(2)
    data = scenario.simulate(seed=0, n=4000)
    result = scenario.model.fit(data)
    rates, steps = result.rates(interval="delta"), 1e-6 * np.eye(14)
    moved = [scenario.model.evaluate(data, result.params + s).rates()["estimate"] for s in steps]
    jacobian = (np.array(moved) - rates["estimate"].to_numpy()).T / 1e-6
    error = np.sqrt(np.diag(jacobian @ result.cov_params().to_numpy() @ jacobian.T))
    p = rates["estimate"]
    assert_allclose(rates["std_error"], error, rtol=1e-3)
    half = stats.norm.ppf(0.975) * error / (p * (1 - p))
    assert_allclose(rates["conf_low"], special.expit(special.logit(p) - half), atol=1e-4)
    assert_allclose(rates["conf_high"], special.expit(special.logit(p) + half), atol=1e-4)


def test_contrasts_are_the_textbooks(verified):
    gaps = verified(30, 50).disparities("g", interval="delta")
    difference, ratio = gaps.query("measure == 'false_positive_rate'")[LIMITS].to_numpy()
    assert_allclose(difference, confint_proportions_2indep(50, 200, 30, 200, "wald"), rtol=1e-5)
    assert_allclose(ratio, confint_proportions_2indep(50, 200, 30, 200, "log", "ratio"), rtol=1e-5)


def test_a_boundary_gets_no_interval_and_the_table_says_why(verified):
    fit = verified(0, 20)
    rate = fit.rates("g", interval="delta").query("measure == 'false_positive_rate'").iloc[0]
    assert rate["estimate"] == 0 and rate[LIMITS].isna().all()
    assert "delta method has none" in " ".join(str(rate_table(fit, "g", interval="delta")).split())


@pytest.mark.parametrize("weighting", ["rows", "class"])
def test_composition_variance_matches_the_jackknife(weighting):
    scenario = studies.setting(1)
    data = scenario.simulate(seed=0, n=240).assign(g=np.arange(240) % 2)
    result = scenario.model.evaluate(data, scenario.params)
    function = rate_function(result._design, "g", weighting)
    variance = composition(result._design, function, result._theta).variance
    group = data[data.g == 1]
    left_out = [
        scenario.model.evaluate(group.drop(i), scenario.params).rates(weighting=weighting).estimate
        for i in group.index
    ]
    assert_allclose(variance[25:], np.var(left_out, axis=0) * 119, rtol=0.05, atol=1e-20)


@pytest.mark.parametrize("interval", ["delta", "posterior"])
@pytest.mark.parametrize("clustered", [False, True])
def test_chance_imbalance_is_no_disparity(clustered, interval):
    rng = np.random.default_rng(0)
    model = Model("y ~ x", PERFECT)
    data = model.simulate({"x": rng.normal(size=2000), "g": np.arange(2000) % 2}, [0, 2])
    result = model.fit(data, groups=np.arange(2000) // 2 if clustered else None)
    gap, chances = result.disparities("g", interval=interval).iloc[0], result.predict()
    error = np.sqrt((chances.groupby(data.g).sem() ** 2).sum())
    if clustered:
        error = stats.sem(np.diff(chances.to_numpy().reshape(-1, 2))[:, 0])
    close = {"delta": 0.01, "posterior": 0.05}[interval]
    assert gap["std_error"] == pytest.approx(error, rel=close)
    assert gap["conf_high"] - gap["conf_low"] == pytest.approx(3.92 * error, rel=close)


@pytest.fixture(scope="module")
def survey():
    """The covariate and the outcome both go with the cluster, and the model is wrong."""
    rng, cluster = np.random.default_rng(1), np.arange(3000) // 30
    x = rng.normal(size=100)[cluster] + 0.5 * rng.normal(size=3000)
    chance = special.expit(x + 0.3 * x**2 + 0.5 * rng.normal(size=100)[cluster] - 1)
    columns = {"x": x, "s": rng.random(3000) < chance, "w": rng.uniform(0.5, 2, 3000)}
    return pd.DataFrame(columns).assign(
        cluster=cluster, g=np.arange(3000) % 2, stratum=cluster // 5
    )


@pytest.mark.parametrize(
    "units",
    [{}, {"groups": "cluster"}, {"strata": "stratum"}, {"groups": "cluster", "strata": "stratum"}],
)
def test_a_surveys_prevalence_has_the_error_of_its_weighted_mean(survey, units):
    fit = Model("y ~ x", PERFECT).fit(survey, weights="w", **units)
    mean = np.average(survey.s, weights=survey.w)
    parts = survey.w * (survey.s - mean) / survey.w.sum()
    keys = [
        survey.stratum * ("strata" in units),
        survey.cluster if "groups" in units else parts.index,
    ]
    totals = parts.groupby(keys).sum().groupby(level=0)
    error = np.sqrt((totals.var() * totals.size()).sum())
    rate = fit.rates(interval="delta").iloc[0]
    assert rate[["estimate", "std_error"]].tolist() == pytest.approx([mean, error], rel=2e-3)
    assert "population" in fit.rates().attrs["interval_note"]


def test_every_method_counts_a_surveys_covariates(survey):
    fit = Model("y ~ x + g", PERFECT).fit(survey, weights="w", groups="cluster", starts=1)
    sets = []
    for cluster in range(100):
        rest = fit.model.fit(survey[survey.cluster != cluster], weights="w", starts=1)
        frames = rest.rates(interval="delta"), rest.disparities("g", interval="delta")
        sets.append(
            [own["estimate"][0] for own in (*frames, rest.marginal_effects(interval="delta"))]
        )
    jackknife = np.std(sets, axis=0) * np.sqrt(99)
    boot = fit.bootstrap(300, progress=False)
    for result, interval, close in [
        (fit, "delta", 0.05),
        (fit, "posterior", 0.2),
        (boot, "auto", 0.2),
    ]:
        frames = result.rates(interval=interval), result.disparities("g", interval=interval)
        errors = [
            own["std_error"][0] for own in (*frames, result.marginal_effects(interval=interval))
        ]
        assert_allclose(errors, jackknife, rtol=close)
