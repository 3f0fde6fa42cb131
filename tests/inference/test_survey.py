import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from multistage import Model, Stage, priors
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
