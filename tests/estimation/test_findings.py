import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage, datasets, priors, studies
from multistage.errors import (
    BoundaryWarning,
    IdentificationWarning,
    MultistageWarning,
    RelabelingWarning,
)

TWO_TESTS = Model("ill ~ 1", [Stage("stool ~ 1"), Stage("serology ~ 1")])
VERIFIED = Model("y ~ 1", [Stage("s ~ race")], known="checked")


def counts(white_false, black_false, scale=1):
    """Verified data, 100 in each class and race, with this many false positives."""
    rows = [(race, 1, s, n) for race in ("Black", "white") for s, n in [(1, 80), (0, 20)]]
    for race, false in [("white", white_false), ("Black", black_false)]:
        rows += [(race, 0, 1, false), (race, 0, 0, 100 * scale - false)]
    data = pd.DataFrame(rows, columns=["race", "checked", "s", "n"])
    return data.assign(race=pd.Categorical(data.race, ["white", "Black"]))


def test_a_boundary_is_flagged_and_put_in_words():
    with pytest.warns(BoundaryWarning, match="no false positives are estimated where race = white"):
        result = VERIFIED.fit(counts(0, 10), freq_weights="n")
    assert result.boundary.tolist() == [False, False, False, True, True]
    assert result.identified
    assert result.tidy().loc[3:, "estimate":"conf_high"].isna().all(axis=None)
    assert 'prior="weak"' in result.notes[-1]


def test_only_the_coefficient_that_runs_off_is_flagged():
    result = VERIFIED.fit(counts(10, 0), freq_weights="n")
    assert result.boundary.tolist() == [False, False, False, False, True]
    assert result.bse["s[y=0]: Intercept"] == pytest.approx(np.sqrt(1 / 10 + 1 / 90))


def test_a_tiny_rate_is_no_boundary():
    result = VERIFIED.fit(counts(1, 1, scale=100_000), freq_weights="n")
    assert result.params["s[y=0]: Intercept"] < -16
    assert not result.boundary.any()
    assert result.bse["s[y=0]: Intercept"] == pytest.approx(1, rel=1e-3)


def test_a_boundary_is_found_among_many_rows():
    result = VERIFIED.fit(counts(0, 3_000_000, scale=100_000), freq_weights="n")
    assert result.converged
    assert result.boundary.tolist() == [False, False, False, True, True]


@pytest.mark.parametrize("seed", range(4))
def test_boundaries_do_not_depend_on_units(seed):
    scenario = studies.setting(3)
    data = scenario.simulate(seed=seed)
    plain = scenario.model.fit(data)
    other = scenario.model.fit(data.assign(z1=data.z1 * 1e6, z2=data.z2 * 1e-6, x=data.x + 2020))
    assert plain.converged
    assert plain.boundary.any()
    assert other.boundary.equals(plain.boundary)
    assert not scenario.model.fit(data, prior="weak").boundary.any()


@pytest.mark.parametrize("prior", [None, "weak"])
def test_two_tests_in_one_population_are_not_identified(prior):
    with pytest.warns(
        IdentificationWarning, match="5 coefficients, and the data only 3 free cells"
    ):
        result = TWO_TESTS.fit(datasets.strongyloides(), freq_weights="n", prior=prior)
    assert not result.identified
    assert not result.boundary.any()
    assert result.df_model == 3
    assert result.bse.isna().all()
    assert result.rates()["estimate"].isna().all()


def test_a_stated_prior_may_identify_what_the_data_does_not():
    with pytest.warns(IdentificationWarning, match="rests on the prior"):
        result = TWO_TESTS.fit(
            datasets.strongyloides(), freq_weights="n", prior=priors.Normal(0, 1)
        )
    assert not result.identified
    assert result.bse.notna().all()


def test_one_stage_without_covariates_is_not_identified():
    result = Model("ill ~ 1", [Stage("stool ~ 1")]).fit(datasets.strongyloides(), freq_weights="n")
    assert not result.identified
    assert result.bse.isna().all()
    assert result.predict().isna().all()
    assert_allclose(result.predict(which="stool"), 40 / 162, atol=1e-6)


def test_dependent_stages_need_a_covariate_of_the_class():
    model = Model("y ~ 1", [Stage("a ~ g"), Stage("b ~ 1", depends_on="a")])
    covariates = {"g": np.random.default_rng(0).choice(list("pq"), 2000)}
    data = model.simulate(covariates, [0, 2, 0.5, -2, 0.5, 2, 1, -1, -2])
    assert not model.fit(data).identified


@pytest.mark.parametrize("prior", [None, "weak"])
def test_collinear_columns_are_named_and_leave_the_rest_valid(prior):
    scenario = studies.setting(2)
    data = scenario.simulate(seed=0, n=3000).assign(twice=lambda d: 2 * d.x)
    with pytest.warns(IdentificationWarning, match="twice"):
        result = Model("y ~ x + twice", scenario.model.stages).fit(data, prior=prior)
    clean = scenario.model.fit(data, prior=prior)
    assert not result.identified
    assert result.bse.index[result.bse.isna()].tolist() == ["y: x", "y: twice"]
    assert_allclose(result.bse.dropna(), clean.bse.drop("y: x"), rtol=1e-4)
    pd.testing.assert_frame_equal(result.rates(), clean.rates(), atol=1e-5)


def test_one_stage_whose_x_and_z_are_the_same_is_weakly_identified():
    x = np.random.default_rng(0).normal(size=3000)
    model = Model("y ~ x", [Stage("s ~ x")])
    with pytest.warns(IdentificationWarning, match="weakly identified"):
        model.fit(model.simulate({"x": x}, [0, 3, 1.5, 0.3, -1.5, 0.3]))


def test_a_regular_fit_warns_of_nothing():
    scenario = studies.setting(2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = scenario.model.fit(scenario.simulate(seed=0))
        assert result.rates()["std_error"].notna().all()


def test_a_pattern_of_parents_that_never_occurs_is_reported():
    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1", depends_on=...)])
    x = np.random.default_rng(0).normal(size=3000)
    data = model.simulate({"x": x}, [0, 2, 1, -1, 1, -1, *[1] * 4, *[-1] * 4]).query("a >= b")
    with pytest.warns(IdentificationWarning, match=r"c\[y=1, a=0, b=1\]"):
        result = model.fit(data)
    assert result.params.isna().tolist() == ["a=0, b=1" in name for name in result.params.index]


def test_relabeling_follows_the_chosen_stages():
    model = Model("y ~ x", [Stage("coin ~ 1"), Stage("a ~ 1"), Stage("contrary ~ 1")])
    x = np.random.default_rng(0).normal(size=3000)
    data = model.simulate({"x": x}, [0, 2, 0.1, 0, 2, -2, -1, 1])
    with pytest.warns(RelabelingWarning, match="near 0"):
        model.fit(data)
    assert model.fit(data, relabel="a").params["y: x"] > 1.5
    assert model.fit(data, relabel="contrary").params["y: x"] < -1.5
    with pytest.warns(RelabelingWarning, match="disagree"):
        result = model.fit(data, relabel="all")
    rates = result.rates().pivot(index="stage", columns="measure", values="estimate")
    expected = (rates["sensitivity"] + rates["specificity"] - 1)[["coin", "a", "contrary"]]
    assert_allclose(result.relabeling.table["youden_j"], expected)
    assert expected["a"] > 0


def test_a_first_stage_coded_backwards_is_noticed():
    model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])
    data = model.simulate({"id": range(1000)}, [-1, -2, 2, 2, -2, 2, -2])
    with pytest.warns(RelabelingWarning, match="negative for b, c"):
        model.fit(data)


def test_a_deciding_stage_that_most_others_contradict_is_blamed():
    model = Model("y ~ 1", [Stage(f"r{i} ~ 1") for i in range(8)])
    data = model.simulate({"id": range(500)}, [-0.5, -0.6, 0.6, *[1.5, -1.5] * 7])
    with pytest.warns(RelabelingWarning, match='follow r0, which disagrees.*relabel="all"') as seen:
        assert model.fit(data).params["y: Intercept"] > 0
    assert "r1" not in str(seen[0].message)
    with pytest.warns(RelabelingWarning, match="negative for r0 "):
        assert model.fit(data, relabel="all").params["y: Intercept"] < 0


@pytest.mark.parametrize("terms", ["1", "g", "constant"])
def test_warnings_stay_short_with_many_stages(terms):
    rng = np.random.default_rng(0)
    y = rng.random(60) < 0.4
    data = {f"r{i}": y ^ (rng.random(60) < 0.04) for i in range(40)}
    model = Model("y ~ 1", [Stage(f"{name} ~ {terms}") for name in data])
    with pytest.warns(MultistageWarning) as seen:
        result = model.fit(data | {"g": ["a", "b"] * 30, "constant": [1.0] * 60}, starts=1)
    assert result.boundary.sum() > 10
    assert max(len(str(warning.message)) for warning in seen) < 450
    assert sum("not identified" in note for note in result.notes) == 8 * (terms == "constant")


def test_a_mode_at_the_corner_of_a_laplace_prior_has_standard_errors():
    stages = [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)]
    model = Model("fail ~ fta + unemployed + drug + violent", stages)
    result = model.fit(datasets.pretrial(), prior=priors.Laplace(0, 1))
    assert result.converged
    assert result.bse.between(0.01, np.sqrt(2)).all()  # the prior's own is sqrt(2)


@pytest.mark.parametrize("scale", [10, 1000])
def test_a_boundary_at_which_the_slope_is_zero_is_not_taken_for_a_ridge(scale):
    """The expected counts at prevalences of 0.2 and 0.6, if `a` has no false positives."""
    cells = {"g": [0] * 4 + [1] * 4, "a": [1, 1, 0, 0] * 2, "b": [1, 0] * 4}
    cells["n"] = scale * np.array([144, 36, 96, 724, 432, 108, 88, 372])
    result = Model("y ~ g", [Stage("a ~ 1"), Stage("b ~ 1")]).fit(cells, freq_weights="n")
    assert result.identified
    assert result.params.index[result.boundary].tolist() == ["a[y=0]: Intercept"]
    odds = np.exp(result.params[~result.boundary])
    assert_allclose(odds, [1 / 4, 6, 9, 4, 1 / 9], rtol=1e-3)


def test_two_tests_that_always_agree_are_still_not_identified():
    """The maximum is a corner, where nothing looks flat. Only the count of cells shows it."""
    with pytest.warns(IdentificationWarning, match="only 3 free cells"):
        result = TWO_TESTS.fit(
            {"stool": [1, 0], "serology": [1, 0], "n": [10, 80]}, freq_weights="n"
        )
    assert not result.identified
    assert result.bse.isna().all()


def sensitivities(result, by):
    rates = result.rates(by, interval="delta")
    return rates.loc[rates["measure"] == "sensitivity", "estimate"].tolist()


def test_a_group_with_nobody_in_a_class_does_not_report_its_starting_value():
    data = counts(10, 10).query("race == 'white' or checked == 0")
    result = VERIFIED.fit(data, freq_weights="n", start_params=[0, 0, 40, 0, 0], starts=1)
    assert_allclose(sensitivities(result, "race"), [0.8, np.nan], atol=1e-6)


def test_an_empty_group_has_no_rate_though_the_rest_of_its_block_has_run_off():
    """In class 1, `g` is always 0 and `h` separates the outcomes."""
    rows = [(0, g, h, s) for g in (0, 1) for h in (0, 1) for s in (0, 1)]
    data = pd.DataFrame([*rows, (1, 0, 0, 0), (1, 0, 1, 1)], columns=["checked", "g", "h", "s"])
    model = Model("y ~ 1", [Stage("s ~ g + h")], known="checked")
    result = model.fit(data.assign(n=20), freq_weights="n")
    assert_allclose(sensitivities(result, "g"), [0.5, np.nan], atol=1e-6)
