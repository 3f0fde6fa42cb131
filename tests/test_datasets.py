import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from multistage import datasets
from multistage.errors import SpecificationError


@pytest.fixture(scope="module")
def large():
    return datasets.pretrial(400_000, seed=1)


def test_pretrial_has_the_documented_columns():
    data = datasets.pretrial()
    assert list(data) == [
        *["fta", "unemployed", "drug", "violent", "race"],
        *["vpraI", "judge", "officer", "true_fail"],
    ]
    assert list(data["race"].cat.categories) == ["white", "Black"]
    assert data["officer"].nunique() == 17
    assert data.notna().all().all()


def test_the_seed_decides_the_data():
    pd.testing.assert_frame_equal(datasets.pretrial(seed=3), datasets.pretrial(seed=3))
    assert not datasets.pretrial(seed=3).equals(datasets.pretrial(seed=4))


@pytest.mark.parametrize(
    ("column", "statistic", "white", "black"),
    [
        ("fta", "mean", 0.07, 0.16),
        ("fta", "std", 0.36, 0.50),
        ("violent", "mean", 0.75, 1.44),
        ("violent", "std", 1.60, 2.20),
        ("unemployed", "mean", 287 / 1003, 349 / 987),
        ("drug", "mean", 340 / 1003, 439 / 987),
    ],
)
def test_covariates_have_the_published_moments(large, column, statistic, white, black):
    found = large.groupby("race", observed=True)[column].agg(statistic)
    np.testing.assert_allclose(found, [white, black], rtol=0.03)


def test_a_logit_of_the_truth_recovers_the_published_coefficients(large):
    fit = smf.logit("true_fail ~ fta + unemployed + drug + violent", large).fit(disp=False)
    assert (abs(fit.params - [-3.512, 1.224, 0.732, 1.968, 0.280]) < 4 * fit.bse).all()


@pytest.mark.parametrize(
    ("stage", "fail", "white", "black"),
    [("vpraI", 1, 0.493, 0.860), ("judge", 1, 0.768, 0.888), ("judge", 0, 0.397, 0.514)],
)
def test_decisions_have_the_published_rates(large, stage, fail, white, black):
    found = large[large["true_fail"] == fail].groupby("race", observed=True)[stage].mean()
    np.testing.assert_allclose(found, [white, black], atol=0.01)


def test_officers_change_only_the_judges_decisions():
    plain, varied = datasets.pretrial(), datasets.pretrial(officer_sd=1)
    assert (plain["judge"].sum(), plain["officer"][:3].tolist()) == (1034, ["J15", "J03", "J01"])
    assert [name for name in plain if not plain[name].equals(varied[name])] == ["judge"]


def test_the_officers_effects_have_the_stated_spread():
    effects = []
    for seed in range(12):
        data = datasets.pretrial(60_000, seed, officer_sd=0.8).query("race == 'white'")
        alike = data[data["vpraI"] == data["true_fail"]]
        shares = alike.pivot_table("judge", "officer", "true_fail").clip(0.01, 0.99)
        effects.append(np.log(shares / (1 - shares)) - [-0.418, 1.576])
    effects = pd.concat(effects)
    np.testing.assert_allclose(effects.std(), 0.8, atol=0.13)
    assert effects.corr().iloc[0, 1] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    "arguments",
    [{"n": 0}, {"n": 10.5}, {"seed": -1}, {"seed": "a"}]
    + [{"officer_sd": sd} for sd in (-1, np.nan, "1", True)],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(SpecificationError, match=f"{next(iter(arguments))}="):
        datasets.pretrial(**arguments)


def test_tables_of_counts_have_the_published_margins():
    skin = datasets.hui_walter()
    assert skin.groupby("population", observed=True)["n"].sum().tolist() == [555, 1322]
    assert (skin["n"] @ skin[["mantoux", "tine"]]).tolist() == [936, 947]
    worms = datasets.strongyloides()
    assert worms["n"].sum() == 162
    assert (worms["n"] @ worms[["stool", "serology"]]).tolist() == [40, 125]
