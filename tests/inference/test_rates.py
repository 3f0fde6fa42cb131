import warnings

import pytest
from numpy.testing import assert_allclose
from scipy import special

from multistage import Model, Stage, datasets, studies
from multistage.errors import AssumptionWarning, DataError, SpecificationError

LIMITS = ["conf_low", "conf_high"]
PRETRIAL = Model(
    "fail ~ fta + unemployed + drug + violent",
    [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)


@pytest.mark.parametrize("seed", range(3))
def test_intervals_are_proper_and_agree_with_tests(seed):
    result = PRETRIAL.fit(datasets.pretrial(seed=seed))
    rates = result.rates("race").dropna(subset="estimate")
    assert (rates["conf_low"].between(0, rates["estimate"])).all()
    assert (rates["conf_high"].between(rates["estimate"], 1)).all()
    assert (rates["conf_high"] - rates["conf_low"] > 1e-4).all()
    gaps = result.disparities("race").dropna(subset="p_value")
    null = (gaps["contrast"] == "ratio").astype(float)
    assert null.between(gaps["conf_low"], gaps["conf_high"]).equals(gaps["p_value"] > 0.05)


def test_a_gap_that_the_formula_rules_out_is_not_tested():
    model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    gaps = model.fit(datasets.hui_walter(), freq_weights="n").disparities("population")
    ruled_out = gaps.query("measure == 'sensitivity'")
    assert_allclose(ruled_out["estimate"], [0, 1, 0, 1])
    assert ruled_out[[*LIMITS, "p_value"]].isna().all(axis=None)


def test_at_sets_a_covariate_for_everyone():
    scenario = studies.setting(1)
    result = scenario.model.evaluate(scenario.simulate(seed=0), scenario.params)
    rates = result.rates(at={"z1": [0, 2]}).query("stage == 'y1' and measure == 'sensitivity'")
    assert rates["z1"].tolist() == [0, 2]
    assert_allclose(rates["estimate"], special.expit([1, 3]))


def test_bad_arguments_are_named():
    result = PRETRIAL.fit(datasets.pretrial().assign(stage=lambda d: d.drug, one=1))
    for call, error, words in [
        (lambda: result.rates(weighting="rws"), SpecificationError, "weighting='rws'"),
        (lambda: result.rates(interval="wald"), SpecificationError, "interval='wald'"),
        (lambda: result.rates(alpha=95), SpecificationError, "alpha=95"),
        (lambda: result.rates(at={"officer": 1}), SpecificationError, "in no formula"),
        (lambda: result.rates("stage"), DataError, "Rename"),
        (lambda: result.disparities("race", "black"), SpecificationError, "'Black'"),
        (lambda: result.disparities("one"), SpecificationError, "two groups"),
        (lambda: result.predict(which="jury"), SpecificationError, "'judge'"),
    ]:
        with pytest.raises(error, match=words):
            call()


def test_groups_that_a_formula_lacks_are_warned_of():
    data = datasets.pretrial()
    result = PRETRIAL.fit(data)
    with pytest.warns(AssumptionWarning, match="officer is not in the formula of fail, vpraI"):
        result.rates("officer")
    with pytest.warns(AssumptionWarning, match="drug is not in the formula of vpraI, judge"):
        result.disparities("drug")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.disparities("race")
    with pytest.raises(SpecificationError, match="groups by an outcome"):
        result.rates("vpraI")


def test_a_cell_that_is_empty_has_no_rates_though_its_block_has_run_off(shared):
    stages = [Stage("psa ~ white"), Stage("cash_bail ~ white + psa_shown", depends_on=...)]
    model = Model("risk ~ age + pending + prior_felony + prior_fta", stages)
    result = model.fit(shared("dane_county"))
    rates = result.rates("white")
    lacking = rates.loc[rates["estimate"].isna(), ["white", "given", "measure"]].to_numpy().tolist()
    assert lacking == [[0, "psa=0", "sensitivity"], [0, "psa=0", "false_negative_rate"]]
    assert any(
        "true positives are estimated where (white, psa_shown) = (1, 1)" in n for n in result.notes
    )
