"""Random intercepts as a user meets them, against lme4, statsmodels and quadrature."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import entr, expit

from multistage import Model, Stage, compare, pool, rater_table, studies
from multistage.errors import (
    AssumptionWarning,
    BoundaryWarning,
    DataError,
    IdentificationWarning,
    SpecificationError,
)

ANGER = "I((anger - 20)/5) + male + scold + shout + self + (1|id)"
LME4 = {
    "contraception": ("use", "I(age/10) + I((age/10)^2) + urban + factor(livch) + (1|district)"),
    "verbagg": ("y", ANGER),
    "verbagg_crossed_laplace": ("y", f"{ANGER} + (1|item)"),
}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def perfect(name="b"):
    return [Stage(f"{name} ~ 1", sensitivity=1, specificity=1)]


def judged(**options):
    stages = [Stage("a ~ 1"), Stage("c ~ 1"), Stage("b ~ race + (1|judge)", **options)]
    return Model("y ~ x", stages)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 1500
    rows = {
        "x": rng.normal(size=n),
        "race": rng.integers(2, size=n),
        "judge": rng.integers(30, size=n),
    }
    truth = [0, 1.5, 2, -2, 2, -2, 1, 0.3, -1, 0.5, 0.9, 0.8, 0.3]
    return judged().simulate(pd.DataFrame(rows), truth, seed=3)


@pytest.fixture(scope="module")
def fit(data):
    return judged().fit(data, starts=2)


@pytest.fixture(scope="module")
def logit(data):
    return Model("t ~ x + (1|judge)", perfect()).fit(data, starts=1)


@pytest.mark.parametrize("name", LME4)
def test_a_perfect_stage_matches_lme4(shared, shared_folder, name):
    case, (outcome, right) = (
        json.loads((shared_folder / "peers.json").read_text())[name],
        LME4[name],
    )
    fit = Model(f"t ~ {right}", perfect(outcome)).fit(shared(case["data"].removesuffix(".csv")))
    peer = case["estimates"]
    assert fit.llf == pytest.approx(case["loglik"], abs=1e-3)
    assert fit.df_model == case["n_parameters"]
    assert_allclose(fit.params, [*peer["coefficients"].values(), *peer["sd"].values()], rtol=1e-3)
    assert_allclose(fit.bse[: -len(peer["sd"])], list(peer["se_peer"].values()), rtol=5e-3)
    assert_allclose(
        fit._modes()[len(fit.params) :][:5],
        next(iter(peer["first_five_conditional_modes_peer"].values())),
        atol=1e-3,
    )
    assert ("Laplace" in str(fit.summary(sections="header"))) == ("laplace" in name)


def test_products_are_labelled_as_well_as_by_dawid_and_skene(shared):
    data = shared("products")
    fit = Model("y ~ 1", [Stage("label ~ (1|rater)")], subject="item").fit(data)
    right = (fit.predict(which="posterior") > 0.5) == data["gold"]
    assert fit.converged
    assert right.groupby(data["item"]).first().mean() > 0.935


def test_a_normal_stage_matches_statsmodels(data):
    data = data.assign(m=50 + 7 * (data["x"] + np.sin(data["judge"]) + data["a"]))
    fit = Model("y ~ 1", [Stage("m ~ x + (1|judge)", family="normal")], classes=1).fit(
        data, starts=1
    )
    peer = smf.mixedlm("m ~ x", data, groups="judge").fit(reml=False)
    assert fit.llf == pytest.approx(peer.llf)
    assert_allclose(
        fit.params, [*peer.fe_params, peer.scale**0.5, peer.cov_re.iloc[0, 0] ** 0.5], rtol=1e-3
    )
    modes = [own.iloc[0] for own in peer.random_effects.values()]
    assert_allclose(fit.random_effects()["estimate"], modes, atol=1e-3)


def test_the_fit_recovers_the_spreads_and_names_them(fit):
    table = fit.variance_components()
    assert list(fit.params.index[-3:]) == [
        "b[y=1]: SD(judge)",
        "b[y=0]: SD(judge)",
        "b: corr(judge)",
    ]
    assert_allclose(table["estimate"], fit.params[-3:])
    assert ((table["conf_low"] < [0.9, 0.8, 0.3]) & (table["conf_high"] > [0.9, 0.8, 0.3])).all()
    assert fit.conf_int().iloc[-1].between(-1, 1).all()
    assert len(fit.random_effects()) == 60


def test_a_level_is_shrunken_and_a_new_one_averaged(data, logit):
    intercept, slope, sd = logit.params
    for judge in (0, 7):
        own = data[data["judge"] == judge]
        chances = expit(intercept + slope * own["x"].to_numpy() + sd * NODES[:, None])
        shares = WEIGHTS * np.where(own["b"], chances, 1 - chances).prod(axis=1)
        expected = shares @ chances / shares.sum()
        assert_allclose(logit.predict(own), expected, atol=1e-3)
        rates = logit.rates("judge").query("measure == 'prevalence'").set_index("judge")
        assert rates.loc[judge, "estimate"] == pytest.approx(expected.mean(), abs=1e-3)
    new = logit.predict({"x": [2.0, 2.0], "judge": [99, 100]})
    assert_allclose(new, WEIGHTS @ expit(intercept + 2 * slope + sd * NODES), atol=2e-4)


def test_a_new_levels_outcome_is_weighed_by_its_average_rates(fit):
    p, row = fit.params, {"x": [0.0], "race": [0], "judge": [99], "b": [1]}
    hit, false = (
        WEIGHTS @ expit(p[f"b[y={y}]: Intercept"] + p[f"b[y={y}]: SD(judge)"] * NODES)
        for y in (1, 0)
    )
    expected = expit(p["y: Intercept"] + np.log(hit / false))
    assert fit.predict(row, which="posterior").iloc[0] == pytest.approx(expected, abs=5e-4)


def test_intervals_count_the_variation_between_levels_unless_one_is_named(data, logit):
    prevalence = logit.rates().iloc[0]
    residuals = data["b"] - smf.logit("b ~ x", data).fit(disp=0).predict()
    clustered = np.sqrt((residuals.groupby(data["judge"]).sum() ** 2).sum()) / len(data)
    assert prevalence["estimate"] == pytest.approx(data["b"].mean(), abs=1e-3)
    assert prevalence["std_error"] == pytest.approx(clustered, rel=0.15)
    assert clustered > 1.5 * residuals.std() / len(data) ** 0.5
    binomial = np.sqrt(0.25 / data["judge"].value_counts().sort_index().to_numpy())
    for named in (logit.rates("judge"), logit.rates(at={"judge": range(30)})):
        assert (named.query("measure == 'prevalence'")["std_error"] < binomial).all()


def test_marginal_effects_are_the_slopes_of_predictions(data, logit):
    above, below = (logit.predict(data.assign(x=data["x"] + h)).mean() for h in (1e-4, -1e-4))
    effects = logit.marginal_effects()
    assert effects["variable"].tolist() == ["x"]
    assert effects["estimate"].iloc[0] == pytest.approx((above - below) / 2e-4, rel=1e-5)


def test_the_sampler_matches_a_posterior_on_a_grid(data):
    data = data[data["judge"] < 6]
    post = Model("t ~ (1|judge)", perfect()).sample(data, draws=400, tune=150, progress=False)
    mean, free = np.meshgrid(np.linspace(-3, 3, 61), np.linspace(-10, 6, 81))
    sd, effects = np.logaddexp(0, free), np.linspace(-6, 6, 401)
    density = stats.norm(0, 2.5).pdf(mean) * stats.norm(0, 2.5).pdf(free)
    for _, own in data.groupby("judge")["b"]:
        chances = expit(mean[..., None] + sd[..., None] * effects)
        density *= stats.binom.pmf(own.sum(), len(own), chances) @ stats.norm.pdf(effects)
    expected = [np.average(values, weights=density) for values in (mean, sd)]
    assert_allclose(post.params, expected, atol=0.04)
    assert post.draws.shape == (1600, 2)
    assert len(post.random_effects()) == 6


def test_an_sd_of_zero_is_a_boundary_with_an_upper_limit():
    data = pd.DataFrame({"g": np.repeat(range(8), 20), "b": np.tile([1, 0, 0, 0], 40)})
    with pytest.warns(BoundaryWarning, match=r"SD\(g\): estimated as 0"):
        fit = Model("t ~ (1|g)", perfect()).fit(data)
    plain, row = Model("t ~ 1", perfect()).fit(data), fit.variance_components().iloc[0]
    assert fit.boundary.tolist() == [False, True]
    assert (fit.llf, fit.bse.iloc[0]) == pytest.approx((plain.llf, plain.bse.iloc[0]), rel=1e-5)
    assert (row["estimate"], row["conf_low"], row["boundary"]) == (0, 0, True)
    assert 0.2 < row["conf_high"] < 1
    assert fit.lr_test(plain).pvalue == pytest.approx(1, abs=1e-3)


def test_levels_that_separate_the_outcome_give_no_finite_sd():
    data = pd.DataFrame({"g": np.repeat(range(8), 20), "b": np.repeat([1, 0], [60, 100])})
    with pytest.warns(BoundaryWarning, match=r"SD\(g\): no finite estimate"):
        fit = Model("t ~ (1|g)", perfect()).fit(data)
    assert fit.boundary.tolist() == [False, True]
    assert fit.predict().round().tolist() == data["b"].tolist()
    assert fit.variance_components(interval="delta")["estimate"].isna().all()


def test_a_class_that_only_the_effects_shape_identifies_is_warned_of(data):
    with pytest.warns(IdentificationWarning):
        Model("y ~ 1", [Stage("b ~ (1|judge)", shared="(1|judge)")]).fit(
            data, starts=1, check=False
        )


def test_a_variance_is_tested_by_a_mixture_of_chi_squares(data, fit):
    one = judged(shared="(1|judge)").fit(data, starts=2)
    none = Model("y ~ x", [*one.model.stages[:2], Stage("b ~ race")]).fit(data, starts=2)
    pair, single = fit.lr_test(one), one.lr_test(none)
    assert (pair.df, single.df) == (2, 1)
    assert pair.pvalue == pytest.approx(stats.chi2.sf(pair.statistic, [1, 2]).mean())
    assert single.pvalue == pytest.approx(stats.chi2.sf(single.statistic, 1) / 2, abs=0)
    assert "too large" in fit.lr_test(none).notes[0]
    other = Model("y ~ x + (1|judge)", none.model.stages).fit(data, starts=2)
    with pytest.raises(SpecificationError, match=r"only the smaller model gives 'y' \(1\|judge\)"):
        fit.lr_test(other)


def test_fits_are_compared_under_one_approximation(data):
    """An SD of 0 adds nothing, whatever Laplace's method makes of the other factor."""
    pairs = pd.DataFrame({"g": np.repeat(range(90), 2), "h": np.tile([0, 1], 90)})
    pairs["b"] = np.tile([1, 1, 0, 0, 1, 1, 0, 0, 1, 0, 0, 1], 15)
    small, large = (Model(f"t ~ (1|g){more}", perfect()).fit(pairs) for more in ("", " + (1|h)"))
    assert abs(large.llf - small.llf) > 0.5
    assert large.lr_test(small).statistic == pytest.approx(0, abs=1e-5)


def test_the_checks_take_the_levels_as_clusters(data, fit):
    wrong = data.assign(b=data["b"].mask(data["x"] > 1, 1), a=data["a"].mask(data["x"] < -1, 1))
    plain = Model("y ~ x", [*fit.model.stages[:2], Stage("b ~ race")])
    with pytest.warns(AssumptionWarning):
        table = fit.model.fit(wrong, starts=2).check().table
    expected = plain.fit(wrong, starts=2, groups="judge").check().table
    assert_allclose(table["p_value"], expected["p_value"], rtol=1e-4)
    assert "b ~ race + (1|judge) + x" in table["suggestion"].tolist()
    crossed = Model("t ~ (1|judge) + (1|race)", perfect()).fit(data, starts=1)
    assert "not checked" in crossed.notes[0]
    with pytest.raises(SpecificationError, match="ordinary factors"):
        crossed.check()


def test_the_order_of_rows_and_the_names_of_levels_change_nothing(data, logit):
    other = data.sample(frac=1, random_state=0).assign(
        judge=lambda d: "J" + (29 - d["judge"]).astype(str)
    )
    again = logit.model.fit(other, starts=1)
    assert_allclose(again.params, logit.params, atol=1e-5)
    assert_allclose(again.predict().sort_index(), logit.predict(), atol=1e-6)


def test_simulation_draws_an_effect_for_each_level_of_the_new_data(logit):
    rows = pd.DataFrame({"x": 0.0, "judge": np.repeat(range(100, 500), 100)})
    shares = logit.model.simulate(rows, logit).groupby("judge")["b"].mean()
    chances = expit(logit.params.iloc[0] + logit.params.iloc[2] * NODES)
    variance = WEIGHTS @ (chances**2 + chances * (1 - chances) / 100) - (WEIGHTS @ chances) ** 2
    assert shares.var() == pytest.approx(variance, rel=0.2)


def test_tables_show_the_spreads_as_text(data):
    data = data.rename(columns={"judge": "j&<b>"})
    fit = Model("t ~ x + (1|`j&<b>`)", perfect()).fit(data, starts=1)
    summary = fit.summary(odds_ratios=True)
    assert f"{fit.params.iloc[-1]:.3f}" in summary.tables[2].as_text()
    assert "30 levels of j&amp;&lt;b&gt;" in summary.as_html()
    assert "adaptive quadrature, 25 points" in str(summary)
    assert f"{fit.params.iloc[-1]:.3f}" in compare([fit], odds_ratios=True).as_text()


@pytest.mark.parametrize(
    ("right", "factors", "terms"),
    [
        ("(1|a)", [("a",)], []),
        ("( 1 | a ) + x + (1||b)", [("a",), ("b",)], ["x"]),
        ("x + (1|a/b/c)", [("a",), ("a", "b"), ("a", "b", "c")], ["x"]),
        ("(1|a:b) + (1|b:a) - 1 + x", [("b", "a")], ["x"]),
        ("(1|factor(a)) + (1|`p|q (r)`)", [("a",), ("p|q (r)",)], []),
        ("I((1|x)) + C(z, levels=['(1|a)'])", [], ["I(1 | x)", "C(z, levels=['(1|a)'])"]),
    ],
)
def test_formulas_are_read_as_lme4_reads_them(right, factors, terms):
    formula = Stage(f"y ~ {right}")._parsed
    assert (list(formula.intercepts), formula.terms) == (factors, terms)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(x|judge)", "random slope"),
        ("(1 + x|judge)", "random slope"),
        ("(0 + x||judge)", "random slope"),
        ("x * (1|judge)", "a term of its own"),
        ("x - (1|judge)", "a term of its own"),
        ("(1|judge + race)", "Name a column"),
        ("(1|b)", "stage outcome 'b'"),
        ("(1|jugde)", "Did you mean 'judge'"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused(data, right, message):
    with pytest.raises(SpecificationError, match=message):
        Model(f"t ~ {right}", perfect()).fit(data)


@pytest.mark.parametrize(
    ("column", "message"),
    [("x", "as many observations"), ("one", "one level"), ("judge/one", "the same groups")],
)
def test_a_factor_needs_levels_that_repeat(data, column, message):
    with pytest.raises(DataError, match=message):
        Model(f"t ~ (1|{column})", perfect()).fit(data.assign(one=1))


def test_a_table_of_raters_does_not_merge_namesakes(data):
    data = data.assign(court=data["judge"] // 10, judge=data["judge"] % 10)
    model = Model("y ~ x", [Stage("b ~ (1|court/judge)", shared="(1|court/judge)")])
    with pytest.raises(DataError, match="repeats its values across 'court'"):
        rater_table(model.evaluate(data, [0, 1, 1, -1, 0.5, 0.5]), "judge")


def test_levels_of_another_type_are_not_taken_for_new_ones(logit):
    with pytest.raises(DataError, match="'judge' held numbers"):
        logit.predict({"x": [0.0], "judge": ["3"]})


@pytest.mark.parametrize(
    "use",
    [
        lambda fit, data: fit.bootstrap(5),
        lambda fit, data: fit.profile(),
        lambda fit, data: fit.robustness(),
        lambda fit, data: fit.goodness_of_fit(),
        lambda fit, data: fit.verified_rates(),
        lambda fit, data: pool([fit, fit]),
        lambda fit, data: fit.model.fit(data, method="em"),
        lambda fit, data: fit.model.fit(data, groups="judge"),
        lambda fit, data: fit.model.fit(data, weights=data["race"] + 1),
    ],
)
def test_what_is_not_made_for_effects_refuses_them(data, logit, use):
    with pytest.raises(SpecificationError, match="random intercept"):
        use(logit, data)


def test_class_shares_and_entropy_allow_for_the_effects():
    model = Model("y ~ (1|g)", [Stage(f"{name} ~ 1") for name in "abc"])
    data = model.simulate({"g": np.arange(600) % 12}, [-1.5, 2.5, *[1, -1] * 3], seed=2)
    found = model.compare_classes(data, [1, 2], starts=2)
    chance, row = found.fits[2].predict(which="posterior"), found.table.loc[2]
    assert row["smallest_class"] == pytest.approx(min(chance.mean(), 1 - chance.mean()))
    assert row["entropy"] == pytest.approx(1 - (entr(chance) + entr(1 - chance)).mean() / np.log(2))


def test_robustness_shows_the_rates_of_a_model_with_effects(data, fit):
    plain = Model("y ~ x", [*fit.model.stages[:2], Stage("b ~ race")]).fit(data, starts=2)
    table = plain.robustness(models={"judges": fit.model}, limit=0).table
    both = table.query("specification == 'judges'").merge(
        fit.rates(interval="delta"), on=["stage", "measure"]
    )
    assert len(both) == 7
    assert_allclose(both["estimate_x"], both["estimate_y"], atol=1e-4)


def test_an_effect_in_one_class_is_no_special_case_of_a_shared_one(data):
    one, shared = judged(specificity=0.7), judged(shared="(1|judge)")
    one, shared = (model.fit(data, starts=1, check=False) for model in (one, shared))
    with pytest.raises(SpecificationError, match="would move a fixed rate of 'b'"):
        shared.lr_test(one)


def test_a_study_is_about_all_possible_levels():
    def rows(n, rng):
        return {"g": np.arange(n) % 20}

    scenario = studies.Scenario(Model("t ~ (1|g)", perfect()), [1, 1.5], rows, 400)
    study = studies.run(scenario, 1, estimators="ml", interval="delta", progress=False)
    assert study.coefficients["truth"].tolist() == pytest.approx([1, 1.5])
    assert study.rates["truth"][0] == pytest.approx(WEIGHTS @ expit(1 + 1.5 * NODES), abs=1e-3)
    with pytest.raises(SpecificationError, match=r"names the levels of \(1\|g\)"):
        studies.run(scenario, 1, by="g")


def test_a_rare_level_of_an_ordinary_factor_stays_uncertain_beside_effects():
    rng, n = np.random.default_rng(0), 600
    rows = {"r": np.r_[np.arange(n - 4) % 39, [39] * 4], "g": rng.integers(8, size=n)}
    data = pd.DataFrame(rows | {"b": np.r_[rng.random(n - 4) < 0.5, [1] * 4]})
    fit = Model("t ~ C(r) + (1|g)", perfect()).fit(data, starts=1, check=False)
    rates = fit.rates("r", interval="delta").query("r == 39 and measure == 'prevalence'")
    # The Normal approximation for four of four, under a Normal(0, 2.5) on their log-odds.
    mode = optimize.brentq(lambda value: 4 * expit(-value) - value / 2.5**2, 0, 10)
    error = (4 * expit(mode) * expit(-mode) + 1 / 2.5**2) ** -0.5
    assert rates["conf_low"].item() == pytest.approx(expit(mode - 1.96 * error), abs=0.04)


def test_a_factor_may_have_more_levels_than_a_table_has_groups():
    rows = pd.DataFrame({"pair": np.arange(20_002) // 2, "b": np.arange(20_002) % 2})
    assert Model("t ~ (1|pair)", perfect())._design(rows).outermost_factor == ("pair",)


def test_a_factor_given_twice_is_refused_where_some_rows_lack_it(data):
    holed = data.assign(judge=data["judge"].where(data.index > 9))
    holed = holed.assign(b=holed["b"].where(data.index > 9), seat=30 - holed["judge"])
    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ (1|judge) + (1|seat)")])
    with pytest.raises(DataError, match="the same groups"):
        model.fit(holed)


def test_a_subjects_own_effect_must_be_shared(data):
    """A subject is in one class, so the likelihood does not depend on a correlation."""
    rows = data.assign(s=data.index // 5)
    with pytest.raises(DataError, match=r"shared='\(1\|s\)'"):
        Model("y ~ 1", [Stage("b ~ (1|s)")], subject="s").fit(rows)
    Model("y ~ 1", [Stage("b ~ (1|s)", shared="(1|s)")], subject="s")._design(rows)


def test_a_subjects_new_raters_have_an_effect_each(data):
    rows = data.assign(s=data.index // 5)
    model = Model("y ~ 1", [Stage("b ~ (1|judge)")], subject="s")
    given = model.evaluate(rows, [0, 1.5, -1.5, 1.5, 1.5, 0.3])
    # The last subject's two raters are 16 apart among the new ones.
    new = pd.DataFrame({"s": [*range(17), 16], "judge": [*range(100, 117), 100], "b": 1})
    hit = WEIGHTS @ expit(1.5 + 1.5 * NODES)
    expected = hit**2 / (hit**2 + (1 - hit) ** 2)
    assert given.predict(new, which="posterior").iloc[-1] == pytest.approx(expected, abs=0.01)
    with pytest.raises(DataError, match="17 levels of 'judge' that were not fitted"):
        given.predict(new.assign(s=0), which="posterior")
