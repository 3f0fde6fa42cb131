"""The rest of the package on a model with every family, and a family added from outside."""

import pickle

import numpy as np
import pandas as pd
import pytest
from manual import BLOCK, ROOT
from numpy.testing import assert_allclose
from scipy import optimize, stats

from multistage import Model, Stage
from multistage._spec.families import FAMILIES
from multistage.errors import SpecificationError
from multistage.priors import Beta, Normal, Uniform

MODEL = Model(
    "y ~ x",
    [
        Stage("score ~ g", family="ordinal", levels=[1, 2, 3, 4], threshold=3),
        Stage("marker ~ 1", family="normal", threshold=120),
        Stage("choice ~ 1", family="categorical", levels=["a", "b", "c"], event=["c"]),
        Stage("flag ~ 1", depends_on="marker", dependence="additive"),
    ],
)
PARAMS = [-0.3, 1, 0.3, -2, -0.7, 0.6, 0.5, 0, 1.2, 2.4, 140, 20, 100, 15]
PARAMS += [0.5, 1, -0.5, -1.5, -2, 0.02, -3, 0.02]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return MODEL.simulate({"x": rng.normal(size=1200), "g": rng.integers(2, size=1200)}, PARAMS)


@pytest.fixture(scope="module")
def result(data):
    return MODEL.fit(data)


def test_the_fit_recovers_the_truth(result):
    assert (np.abs(result.params - PARAMS) < 3.5 * result.bse).all()
    assert pickle.loads(pickle.dumps(result)).rates().equals(result.rates())


def test_em_alone_reaches_the_same_maximum(data, result):
    slow = MODEL.fit(data, method="em", starts=2, check=False)
    assert slow.llf == pytest.approx(result.llf, abs=1e-6)
    assert (np.diff(slow.trace) > -1e-9).all()


def test_the_posterior_agrees_with_the_fit(data, result):
    posterior = MODEL.sample(data, draws=250, tune=200, progress=False)
    assert (np.abs(posterior.params - result.params) < 0.6 * result.bse).all()
    assert_allclose(posterior.bse, result.bse, rtol=0.25)
    draws = posterior.draws
    assert (draws["score[y=1]: cutpoint 1|2"] < draws["score[y=1]: cutpoint 2|3"]).all()
    assert_allclose(posterior.rates()["estimate"], result.rates()["estimate"], atol=0.015)
    assert_allclose(posterior.responses()["estimate"], result.responses()["estimate"], rtol=0.05)
    drawn = posterior.to_arviz().posterior_predictive["marker"]
    assert float(drawn.mean()) == pytest.approx(data["marker"].mean(), abs=0.5)


@pytest.mark.parametrize("kind", ["rows", "parametric"])
def test_the_bootstrap_agrees_with_the_fit(data, kind):
    result = MODEL.fit(data, starts=1, check=False)
    boot = result.bootstrap(60, kind=kind, progress=False)
    assert np.exp(np.abs(np.log(boot.bse / result.bse)).mean()) < 1.15
    refits = [MODEL.evaluate(data, params) for _, params in boot.replicates.iterrows()]
    for table in (lambda fit: fit.responses(), lambda fit: fit.rates().query("measure == 'auc'")):
        errors = table(boot)["std_error"]
        spread = np.std([table(refit)["estimate"] for refit in refits], axis=0, ddof=1)
        assert_allclose(errors, spread, rtol=1e-3)
        assert np.exp(np.abs(np.log(errors / table(result)["std_error"])).mean()) < 1.15


def test_profiles_agree_with_wald_limits(result):
    names = ["score[y=1]: cutpoint 2|3", "marker[y=0]: Intercept", "marker[y=0]: SD"]
    gaps = (result.profile(names) - result.conf_int().loc[names]).div(result.bse[names], axis=0)
    assert (gaps.abs() < 0.15).all(axis=None)
    found = result.profile_rates(measure="auc")[["conf_low", "conf_high"]]
    wald = result.rates(interval="delta").query("measure == 'auc'")[["conf_low", "conf_high"]]
    assert_allclose(found, wald, atol=0.004)


def test_hypotheses_are_about_the_reported_coefficients(result):
    names = ["marker[y=1]: SD", "marker[y=0]: SD"]
    gap = result.params[names] @ [1, -1]
    error = np.sqrt([1, -1] @ result.cov_params().loc[names, names].to_numpy() @ [1, -1])
    hypothesis = f"{names[0]} = {names[1]} + 2"
    assert result.t_test(hypothesis).tvalue.item() == pytest.approx((gap - 2) / error)
    assert result.wald_test(hypothesis).statistic == pytest.approx(((gap - 2) / error) ** 2)
    assert np.isnan(result.pvalues[names]).all()


def test_a_prior_on_a_mean_is_in_its_units(data, result):
    name, prior = "marker[y=1]: Intercept", Normal(139, 1)
    moved = MODEL.fit(data, prior={name: prior}, check=False).params[name]
    precision = result.bse[name] ** -2
    assert moved == pytest.approx(
        (precision * result.params[name] + 139) / (precision + 1), abs=0.1
    )
    limited = MODEL.sample(data, prior={name: Uniform(130, 137)}, draws=20, tune=30, progress=False)
    assert limited.draws[name].between(130, 137).all()
    assert limited.draws[name].median() > 136


def test_a_prior_for_all_coefficients_must_leave_out_a_measurement(data, result):
    with pytest.raises(SpecificationError, match="'marker' are in the data's units"):
        MODEL.fit(data, prior=Normal(0, 2.5))
    named = MODEL.fit(data, prior={"*": Normal(0, 2.5), "marker": "weak"}, check=False)
    assert (np.abs(named.params - result.params) < result.bse).all()


def test_responses_keep_their_intervals_in_tiny_units(data):
    model = Model("y ~ x", [MODEL.stages[0], Stage("marker ~ 1", family="normal")])
    numbers = ["estimate", "std_error", "conf_low", "conf_high"]
    usual, tiny = (
        model.fit(data.assign(marker=data["marker"] * unit), starts=2, check=False)
        .responses(interval="delta")
        .query("stage == 'marker'")[numbers]
        / unit
        for unit in (1, 1e-12)
    )
    assert_allclose(tiny, usual, rtol=1e-5, equal_nan=False)


def test_cutpoints_and_sds_take_only_the_weak_prior(data):
    assert "weak for cutpoints and SDs" in MODEL.fit(data, prior={"score": Normal(0, 1)})._prior
    with pytest.raises(SpecificationError, match="only cutpoints, an SD"):
        MODEL.fit(data, prior={"marker[y=1]: SD": Normal(20, 5)})
    with pytest.raises(SpecificationError, match="binary equation"):
        MODEL.fit(data, prior={"choice=b[y=1]": Beta(2, 2)})


def test_a_survey_of_repeated_rows_has_the_same_intervals(data):
    doubled = pd.concat([data, data]).rename_axis("id").reset_index()
    once = MODEL.fit(data.rename_axis("id").reset_index(), groups="id", check=False)
    twice = MODEL.fit(doubled, groups="id", check=False)
    for table in (lambda fit: fit.responses("g"), lambda fit: fit.disparities("g")):
        assert_allclose(table(twice)["std_error"], table(once)["std_error"], rtol=0.02)


def test_reversed_levels_are_relabeled_by_the_area(data, result):
    stages = [Stage("score ~ g", family="ordinal", levels=[4, 3, 2, 1]), *MODEL.stages[1:]]
    other = Model("y ~ x", stages).fit(data, check=False)
    assert_allclose(other.predict(), 1 - result.predict(), atol=1e-5)
    area = result.rates().query("measure == 'auc'")["estimate"]
    assert_allclose(result.relabeling.table["youden_j"].iloc[:2], 2 * area - 1, atol=1e-6)


def test_a_curve_runs_between_its_corners_through_the_threshold(result):
    rates = result.rates().set_index(["stage", "given", "measure"])["estimate"].sort_index()
    for stage, threshold in (("score", 3), ("marker", 120)):
        curve = result.roc(stage).set_index("threshold")[["false_positive_rate", "sensitivity"]]
        assert_allclose(curve.iloc[[0, -1]], [[0, 0], [1, 1]], atol=1e-12)
        assert_allclose(curve.loc[threshold], rates[stage, ""][curve.columns])
        area = np.diff(curve.iloc[:, 0]) @ curve.iloc[:, 1].rolling(2).mean().dropna()
        assert area == pytest.approx(rates[stage, "", "auc"], abs=1e-3)
    with pytest.raises(SpecificationError, match="no order"):
        result.roc("choice")


@pytest.fixture
def manual_family():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    exec(BLOCK.search(page)["code"], {"__name__": __name__})
    yield
    del FAMILIES["logistic"]


def test_the_family_that_the_manual_adds_is_a_whole_one(manual_family):
    """The code of docs/architecture.md, against SciPy's logistic distribution."""
    model = Model("y ~ 1", [Stage(f"{s} ~ 1", family="logistic", threshold=1) for s in "ab"])
    data = model.simulate({"x": range(800)}, [0, 4, 1, 0, 0.5, 3, 1, 0, 1])
    result = model.fit(data)

    def loglik(p):
        one, zero = (
            stats.logistic.pdf(data["a"], *p[i : i + 2])
            * stats.logistic.pdf(data["b"], *p[i + 4 : i + 6])
            for i in (1, 3)
        )
        return np.log(one / (1 + np.exp(-p[0])) + zero / (1 + np.exp(p[0]))).sum()

    params = result.params.to_numpy()
    assert result.llf == pytest.approx(loglik(params))
    assert np.abs(optimize.approx_fprime(params, loglik)).max() < 1e-2
    rates = result.rates().query("stage == 'a'").set_index("measure")["estimate"]
    assert rates["sensitivity"] == pytest.approx(stats.logistic.sf(1, *params[1:3]))
    assert "logistic" in str(result.summary())


@pytest.mark.parametrize("unit", [1, 1e-7])
@pytest.mark.parametrize("slope", [3, 30, 3000])
def test_a_rule_that_all_but_cuts_a_measurement_has_its_rates(slope, unit):
    stages = [
        Stage("m ~ 1", family="normal"),
        Stage("cut ~ 1", depends_on="m", dependence="additive"),
    ]
    rule = [-0.37 * slope, slope / unit]
    given = Model("y ~ 1", stages).evaluate({"x": [0]}, [0, unit, unit, 0, unit, *rule, *rule])
    noise = stats.logistic(scale=1 / slope)
    expected = noise.expect(lambda e: stats.norm.sf(0.37 + e, 1), lb=-40 / slope, ub=40 / slope)
    found = given.rates().set_index("measure").loc["sensitivity", "estimate"]
    assert found == pytest.approx(expected, abs=1e-6 if slope < 100 else 1e-3)
