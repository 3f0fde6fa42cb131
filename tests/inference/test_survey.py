import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from multistage import Model, Results, Stage, priors
from multistage._estimation.resampling import by_clusters, by_rows
from multistage._inference.neighbours import Neighbours
from multistage.errors import DataError, SpecificationError

PERFECT = Model("y ~ x", [Stage("a ~ 1", sensitivity=1, specificity=1)])


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    row = np.arange(1200)
    data = pd.DataFrame({"stratum": row // 60, "unit": row // 30 % 2, "x": rng.normal(size=1200)})
    level = rng.normal(size=20)[data.stratum] + 0.3 * rng.normal(size=40)[row // 30]
    chance = special.expit(data.x + level)
    return data.assign(a=rng.random(1200) < chance, w=rng.uniform(0.5, 2, 1200), row=row)


@pytest.mark.parametrize("unit", ["unit", "row"])
def test_the_stratified_sandwich_is_binders(survey, unit):
    groups = ["stratum", "unit"] if unit == "unit" else None
    res = PERFECT.fit(survey, weights="w", strata="stratum", groups=groups)
    x = np.column_stack([np.ones(1200), survey.x])
    p = special.expit(x @ res.params.to_numpy())
    bread = np.linalg.inv((x.T * (survey.w * p * (1 - p)).to_numpy()) @ x)
    scores = pd.DataFrame(x).mul(survey.w * (survey.a - p), axis=0)
    totals = scores.groupby([survey.stratum, survey[unit]]).sum()
    meat = sum(len(own) * np.cov(own.T) for _, own in totals.groupby(level=0))
    assert_allclose(res.cov_params(), bread @ meat @ bread, rtol=1e-5)
    reference = stats.t(20) if groups else stats.norm
    assert_allclose(res.pvalues, 2 * reference.sf(res.tvalues.abs()))


def test_several_columns_are_combined(survey):
    combined = PERFECT.fit(survey, groups=["stratum", "unit"])
    assert_allclose(combined.bse, PERFECT.fit(survey, groups=survey.row // 30).bse)
    assert_allclose(combined.bse, PERFECT.fit(survey, groups=survey[["stratum", "unit"]]).bse)
    assert "40 clusters of stratum and unit" in str(combined.summary(sections="header"))


def test_clusters_numbered_within_strata_are_told_apart_with_a_note(survey):
    nested = PERFECT.fit(survey, groups="unit", strata="stratum")
    assert_allclose(nested.bse, PERFECT.fit(survey, groups=survey.row // 30, strata="stratum").bse)
    assert "separate cluster in each" in " ".join(nested.notes)


def test_counts_within_strata_equal_the_expanded_rows(survey):
    data = survey.assign(x=survey.x > 0)
    table = data.groupby(["stratum", "x", "a"]).size().reset_index(name="n")
    counted = PERFECT.fit(table, freq_weights="n", strata="stratum")
    assert_allclose(counted.bse, PERFECT.fit(data, strata="stratum").bse)


@pytest.mark.parametrize("groups", [None, "unit"])
def test_the_bootstrap_keeps_the_strata(survey, groups):
    res = PERFECT.fit(survey, weights="w", strata="stratum", groups=groups, starts=1)
    assert_allclose(res.bootstrap(300, progress=False).bse, res.bse, rtol=0.12)


def test_what_strata_cannot_do_is_refused(survey):
    with pytest.raises(DataError, match="only one cluster in 1 of its strata, such as 19"):
        PERFECT.fit(survey.iloc[:-30], groups="unit", strata="stratum")
    with pytest.raises(SpecificationError, match="no column 'units'"):
        PERFECT.fit(survey, groups=["stratum", "units"])
    with pytest.raises(SpecificationError, match="nonrobust"):
        PERFECT.fit(survey, strata="stratum", cov_type="nonrobust")
    with pytest.raises(SpecificationError, match="not valid with strata"):
        PERFECT.fit(survey, strata="stratum").profile()


def test_constant_stages_are_all_named_and_kept_under_a_prior():
    rng = np.random.default_rng(0)
    truth = rng.random(300) < 0.2
    data = pd.DataFrame({c: np.where(rng.random(300) < 0.85, truth, ~truth) for c in "abc"})
    data["d"] = data["e"] = [0] * 5 + [np.nan] * 295
    model = Model("y ~ 1", [Stage(f"{c} ~ 1") for c in data])
    with pytest.raises(DataError, match=r"'d' is constant.*'e' is constant"):
        model.fit(data)
    with pytest.raises(DataError, match="the stage 'e' is constant"):
        model.fit(data, prior={"d": priors.Normal(0, 2)})
    assert model.fit(data, prior="weak").params.notna().all()


def binder(survey, inside, params, units):
    """The covariance of a weighted logit on the rows `inside`, over all the survey's units."""
    x, weights = np.column_stack([np.ones(len(survey)), survey.x]), (survey.w * inside).to_numpy()
    p = special.expit(x @ params.to_numpy())
    bread = np.linalg.inv((x.T * weights * p * (1 - p)) @ x)
    return (
        bread @ variance_of_total(survey, x.T * weights * (survey.a.to_numpy() - p), units) @ bread
    )


def variance_of_total(survey, values, units):
    totals = pd.DataFrame(values.T).groupby([survey.stratum, units]).sum()
    return sum(len(own) * np.cov(own.T) for _, own in totals.groupby(level=0))


def subpopulation(survey):
    """Strata 0 to 2 are empty. Strata 3 to 10 have one of their two clusters, 3 with one row."""
    halved = survey.stratum.between(4, 10) & (survey.unit == 0)
    return (survey.stratum > 10) | halved | (survey.row == 180)


@pytest.mark.parametrize("unit", ["unit", "row"])
@pytest.mark.parametrize(("column", "value"), [("w", 0), *((name, np.nan) for name in "wxa")])
def test_units_outside_a_subpopulation_count_with_a_total_of_zero(survey, unit, column, value):
    inside = subpopulation(survey)
    data = survey.assign(**{column: survey[column].astype(float).where(inside, value)})
    groups = "unit" if unit == "unit" else None
    res = PERFECT.fit(data, weights="w", strata="stratum", groups=groups, starts=1)
    assert_allclose(res.cov_params(), binder(survey, inside, res.params, survey[unit]), rtol=1e-5)
    reference = stats.t(34 - 17) if groups else stats.norm
    assert_allclose(res.pvalues, 2 * reference.sf(res.tvalues.abs()))
    assert ("lie in 26 of 34 clusters" in " ".join(res.notes)) == bool(groups)


def test_a_subpopulations_rates_and_refits_are_those_of_negligible_weights(survey):
    rng, inside = np.random.default_rng(1), (survey.stratum > 10) | (survey.unit == 0)
    data = survey.assign(b=survey.a ^ (rng.random(1200) < 0.2), truth=survey.a)
    data["a"] ^= rng.random(1200) < 0.1
    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1")], known="truth")
    zero, tiny = (
        model.fit(data, weights=data.w.where(inside, w), strata="stratum", groups="unit", starts=1)
        for w in (0, 1e-9)
    )
    rates = [res.rates(interval="delta").std_error for res in (zero, tiny)]
    assert_allclose(*rates, rtol=1e-4)
    refit = Neighbours(zero._fit).other(model._chain).fit
    assert_allclose(Results(model, refit).bse, zero.bse, rtol=1e-4)


def test_subjects_outside_a_subpopulation_count_once_each(survey):
    inside = subpopulation(survey)
    long = survey.assign(w=survey.w * inside).loc[survey.index.repeat(2)]
    model = Model("y ~ x", PERFECT.stages, subject="row")
    res = model.fit(long, weights="w", strata="stratum", starts=1)
    assert_allclose(res.cov_params(), binder(survey, inside, res.params, survey.row), rtol=1e-5)


def test_counts_of_dropped_rows_stay_in_their_stratum(survey):
    data = survey.assign(x=(survey.x > 0).astype(float).where(subpopulation(survey)))
    table = data.groupby(["stratum", "x", "a"], dropna=False).size().reset_index(name="n")
    table.loc[len(table)] = [3, 1.0, True, 0]  # which is nobody
    counted = PERFECT.fit(table, freq_weights="n", strata="stratum")
    assert_allclose(counted.bse, PERFECT.fit(data, strata="stratum").bse)


def test_vacant_clusters_count_under_weights_but_not_under_groups_alone(survey):
    data = survey.assign(psu=survey.row // 30, one=1.0, x=survey.x.where(survey.row < 120))
    plain, weighted = (PERFECT.fit(data, groups="psu", weights=w) for w in (None, "one"))
    assert_allclose(plain.bse, PERFECT.fit(data[:120], groups="psu").bse)
    assert_allclose(weighted.cov_params(), plain.cov_params() * (40 / 39) / (4 / 3))
    assert_allclose(weighted.pvalues, 2 * stats.t(3).sf(weighted.tvalues.abs()))


@pytest.mark.parametrize("groups", [None, "unit"])
def test_the_bootstrap_draws_units_outside_a_subpopulation(survey, groups):
    inside = survey.row % 60 == 0 if groups is None else survey.unit == 0
    model = Model("y ~ 1", PERFECT.stages)
    res = model.fit(survey, weights=survey.w * inside, strata="stratum", groups=groups, starts=1)
    scheme = by_rows(res._design) if groups is None else by_clusters(res._design, None)
    rng = np.random.default_rng(0)
    drawn = [scheme.draw(rng) for _ in range(2000)]
    totals = [rows.weights @ rows.outcomes[0] for rows in drawn]
    values = survey.a * survey.w * inside / survey.w[inside].mean()
    expected = variance_of_total(survey, values.to_numpy()[None], survey[groups or "row"])
    assert_allclose(np.var(totals), expected, rtol=0.1)


def test_a_replicate_without_any_row_is_a_failure(survey):
    res = PERFECT.fit(survey, weights=survey.w * (survey.row < 60), starts=1)
    boot = res.bootstrap(40, groups=survey.row // 30, progress=False)
    assert 0 < boot.failures < 12  # each misses both clusters with a chance of 0.13
    assert "Resampling only 2 clusters" in " ".join(boot.notes)
