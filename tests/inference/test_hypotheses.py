import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from multistage import Model, Stage, datasets
from multistage.errors import DataError, EstimationError, SpecificationError

PERFECT = [Stage("s ~ 1", sensitivity=1, specificity=1)]
LATENT = "fail ~ fta + unemployed + drug + violent"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=1500), "x2": rng.normal(size=1500)})
    frame = frame.assign(g=rng.choice(list("abc"), 1500), site=rng.integers(12, size=1500))
    truth = rng.random(1500) < 1 / (1 + np.exp(0.3 - 1.5 * frame["x"]))
    for name in "stuv":
        frame[name] = (rng.random(1500) < np.where(truth, 0.8, 0.2)).astype(int)
    return frame


@pytest.fixture(scope="module")
def pair(data):
    """With a perfect test the model is a plain logit."""
    ours = Model("y ~ x + x2 + x:x2", PERFECT).fit(data)
    return ours, smf.logit("s ~ x + x2 + x:x2", data).fit(disp=0)


@pytest.fixture(scope="module")
def pretrial():
    stages = [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)]
    return Model(LATENT, stages).fit(datasets.pretrial())


def four(data, latent="y ~ x", fit=None, **changed):
    stages = [changed.get(name, Stage(f"{name} ~ 1")) for name in "stuv"]
    return Model(latent, stages).fit(data, starts=2, **(fit or {}))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("y: x", "x"),
        ("y: x2 = -1e-1", "x2 = -0.1"),
        ("y: x / -2 - -y: x2 = 2 * -1.5e-1 + 1", "x2 - 0.5 * x = 0.7"),
        ("`y: x` - 2*y: x:x2 == 1", "x - 2 * x:x2 = 1"),
        ("(y: x + y: x2) / 2 = .5, y: Intercept", "(x + x2) / 2 = 0.5, Intercept"),
        ("y: x2 = y: x:x2 = 0", "x2 = x:x2, x:x2 = 0"),
        (["y: x = 1", "y: x2"], "x = 1, x2"),
        (("y: x = 1", "y: x2"), "x = 1, x2"),
        ([0, 1, -1, 0], "x - x2"),
        ((np.eye(4)[1:3], [1, 0]), "x = 1, x2"),
        (pd.Series({"y: x2": -1, "y: x": 1}), "x - x2"),
    ],
)
def test_tests_match_statsmodels(pair, ours, theirs):
    found, expected = pair[0].t_test(ours), pair[1].t_test(theirs)
    np.testing.assert_allclose(
        found.summary_frame(), expected.summary_frame(), rtol=1e-4, atol=1e-6
    )
    found, expected = pair[0].wald_test(ours), pair[1].wald_test(theirs, scalar=True)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-4)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-3)
    assert found.df_denom == expected.df_denom


def test_the_table_names_each_constraint(pair):
    assert "y: x - 2 * y: x2 = 1" in str(pair[0].t_test("y: x = 1 + 2 * y: x2"))


def test_clusters_give_t_and_f(data):
    ours = Model("y ~ x + x2", PERFECT).fit(data, groups="site")
    theirs = smf.logit("s ~ x + x2", data).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": data["site"]}, use_t=True
    )
    assert ours.t_test("y: x2").pvalue == pytest.approx(theirs.t_test("x2").pvalue, rel=1e-4)
    found, expected = ours.wald_test("y: x = 1, y: x2"), theirs.f_test("x = 1, x2")
    assert (found.df_num, found.df_denom) == (2, 11)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-3)


def test_few_clusters_cannot_test_many_constraints(data):
    fit = Model("y ~ x + x2", PERFECT).fit(data, groups="g")
    assert 0 < fit.wald_test("y: x, y: x2").pvalue < 1
    with pytest.raises(EstimationError, match="3 clusters"):
        fit.wald_test(np.eye(3))


def test_implied_constraints_count_once_and_contradictions_are_refused(pair):
    plain, implied = (pair[0].wald_test("y: x, y: x2" + more) for more in ("", ", y: x = y: x2"))
    assert (implied.statistic, implied.df_denom) == (pytest.approx(plain.statistic), 2)
    with pytest.raises(SpecificationError, match="contradict"):
        pair[0].wald_test("y: x = 0, y: x = 1")


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("y: x3 = 0", "'y: x3', which is not a label.*Did you mean"),
        ("x = 0", "Use one of 'y: x'"),
        ("b1 = 0", "not a label"),
        ("y: x * y: x2", "not a linear"),
        ("y: x ** 2", "not a linear"),
        ("y: x / 0", "not a linear"),
        ("y: x ()", "not a linear"),
        ("y: x = 1e400", "not a linear"),
        ("y: x =", "not a linear"),
        ("", "not a linear"),
        ("y: x = y: x", "does not cancel"),
        ([0, 1], "4 columns"),
        ([], "4 columns"),
        (None, "4 columns"),
        ({"y: x": 1}, "4 columns"),
        ((np.eye(4), [1, 2]), "value of q"),
        ([0, np.nan, 0, 0], "finite"),
    ],
)
def test_bad_hypotheses(pair, hypothesis, message):
    with pytest.raises(SpecificationError, match=message):
        pair[0].t_test(hypothesis)


def test_every_label_can_be_tested_as_it_is(pretrial):
    test = pretrial.t_test(list(pretrial.params.index))
    assert pretrial.boundary.any()
    np.testing.assert_allclose(test.pvalue, pretrial.pvalues)
    assert np.isnan(test.effect[pretrial.boundary]).all()


def test_a_finite_sum_of_infinite_coefficients_is_testable():
    counts = pd.DataFrame({"g": [0, 1, 1], "s": [0, 0, 1], "n": [40, 30, 10]})
    fit = Model("y ~ g", PERFECT).fit(counts, freq_weights="n")
    assert fit.boundary.all()
    test = fit.t_test("y: Intercept + y: g")
    np.testing.assert_allclose(
        [*test.effect, *test.sd], [np.log(1 / 3), (1 / 30 + 1 / 10) ** 0.5], 1e-5
    )
    assert fit.wald_test([1, 1]).statistic == pytest.approx(test.statistic[0] ** 2)
    with pytest.raises(EstimationError, match="lr_test"):
        fit.wald_test("y: g")


def test_given_coefficients_have_no_tests(pair, data):
    given = pair[0].model.evaluate(data, pair[0].params)
    for call in (lambda: given.t_test("y: x"), lambda: pair[0].lr_test(given)):
        with pytest.raises(SpecificationError, match="were given"):
            call()


def test_likelihood_ratio_matches_statsmodels_in_either_order_of_models_and_rows(pair, data):
    small = Model("y ~ I(2 * x + 1)", PERFECT).fit(data.sample(frac=1, random_state=0))
    statistic = 2 * (pair[1].llf - smf.logit("s ~ x", data).fit(disp=0).llf)
    for test in (pair[0].lr_test(small), small.lr_test(pair[0])):
        assert (test.statistic, test.df, test.notes) == (pytest.approx(statistic, abs=1e-6), 2, ())
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 2))
        assert f"{statistic:.3f} on 2 df" in repr(test)


def test_counts_and_repeated_rows_are_the_same_rows(data):
    counts = data.groupby([*"stuvg"]).size().reset_index(name="n")
    test = four(data, "y ~ g").lr_test(four(counts, "y ~ 1", {"freq_weights": "n"}))
    assert test.df == 2


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        (Stage("v ~ 1"), Stage("v ~ g"), 4),
        (Stage("v ~ 1", specificity=0.8), Stage("v ~ 1"), 1),
        (Stage("v ~ 1"), Stage("v ~ 1", depends_on="s"), 2),
        (Stage("v ~ 1", depends_on="s"), Stage("v ~ x2", depends_on="s", dependence="additive"), 2),
        (
            Stage("v ~ x2", depends_on="s", dependence="additive"),
            Stage("v ~ x2", depends_on="s"),
            2,
        ),
    ],
)
def test_nested_stages(data, small, large, df, holes):
    data = data.assign(s=data["s"].mask(holes & (data["site"] == 0)))
    data = data.assign(v=data["v"].mask(holes & (data["site"] == 1)))
    assert four(data, v=small).lr_test(four(data, v=large)).df == df


def test_the_order_of_independent_stages_does_not_matter(data):
    backwards = Model("y ~ x + x2", [Stage(f"{name} ~ 1") for name in "vuts"]).fit(data)
    expected = four(data).lr_test(four(data, "y ~ x + x2")).statistic
    assert four(data).lr_test(backwards).statistic == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"latent": "y ~ x"}, {"latent": "y ~ x2 + g"}),
        ({"v": Stage("v ~ x2")}, {"v": Stage("v ~ g")}),
        ({"v": Stage("v ~ 1", depends_on="s")}, {"v": Stage("v ~ g", depends_on="t")}),
        ({"v": Stage("v ~ 1", specificity=0.8)}, {"v": Stage("v ~ g", specificity=0.7)}),
        ({"v": Stage("v ~ 1")}, {"v": Stage("v ~ g", specificity=0.8)}),
        (
            {"v": Stage("v ~ x2", depends_on="s")},
            {"v": Stage("v ~ x2 + g", depends_on="s", dependence="additive")},
        ),
    ],
)
def test_models_that_are_not_nested(data, small, large):
    with pytest.raises(SpecificationError, match="not nested"):
        four(data, **small).lr_test(four(data, **large))


def test_different_rows_are_refused(data):
    large = four(data.iloc[:1000], "y ~ x + x2")
    shuffled = data.iloc[:1000].assign(x=lambda frame: frame["x"].to_numpy()[::-1])
    for other in (data, data.iloc[500:], shuffled):
        with pytest.raises(DataError, match="different rows"):
            large.lr_test(four(other))


def test_fits_without_a_likelihood_ratio_are_refused(data):
    large = four(data, "y ~ x + x2")
    others = {
        "prior": four(data, fit={"prior": "weak"}),
        "clusters": four(data, fit={"groups": "site"}),
        "sampling weights": four(data, fit={"weights": 1 + data["site"]}),
        "naive": large.model.fit_naive(data),
        "different outcomes": Model("y ~ x", PERFECT).fit(data),
        "nothing to test": large,
        "is a Model": large.model,
    }
    for message, other in others.items():
        with pytest.raises(SpecificationError, match=message):
            large.lr_test(other)
    with pytest.raises(EstimationError, match="did not converge"):
        large.lr_test(four(data, fit={"maxiter": 1}))


def test_a_larger_model_that_missed_its_maximum_is_refused(data):
    small, large = four(data), four(data, "y ~ x + x2")
    vars(large._fit)["llf"] = small.llf - 1
    with pytest.raises(EstimationError, match="more starts"):
        small.lr_test(large)


def test_boundaries_are_noted(data, pretrial):
    assert "edge" in repr(four(data).lr_test(four(data, v=Stage("v ~ 1", specificity=1))))
    independent = Model(LATENT, [Stage("vpraI ~ race"), Stage("judge ~ race")])
    assert "boundary" in repr(pretrial.lr_test(independent.fit(datasets.pretrial())))


def test_naive_fits_can_be_compared(data):
    small, large = (Model(f, [Stage("s ~ 1")]).fit_naive(data) for f in ("y ~ 1", "y ~ x + g"))
    expected = smf.logit("s ~ x + g", data).fit(disp=0)
    assert small.lr_test(large).statistic == pytest.approx(expected.llr, abs=1e-5)
