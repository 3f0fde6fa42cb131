import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from multistage import Model, Stage, datasets, disparity_table, priors, rate_table, studies
from multistage._estimation import posterior
from multistage._inference import edges, intervals, weak_posterior
from multistage.errors import ConvergenceWarning, IdentificationWarning

LIMITS = ["conf_low", "conf_high"]
CHAIN = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")])
PRETRIAL = Model(
    "fail ~ fta + unemployed + drug + violent",
    [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)


def screened(positives, n, sensitivity, specificity, **options):
    model = Model("y ~ 1", [Stage("a ~ 1", sensitivity=sensitivity, specificity=specificity)])
    return model.fit({"a": [1, 0], "n": [positives, n - positives]}, freq_weights="n", **options)


def integrated(positives, n, sensitivity, specificity, prior=stats.norm(0, 2.5)):  # noqa: B008
    """The posterior's limits for the prevalence, on a grid."""
    grid = np.linspace(-15, 15, 30_001)
    share = 1 - specificity + (sensitivity + specificity - 1) * special.expit(grid)
    mass = np.cumsum(stats.binom.pmf(positives, n, share) * prior.pdf(grid))
    return special.expit(np.interp([0.025, 0.975], mass / mass[-1], grid))


def false_positives(table):
    return table.query("measure == 'false_positive_rate'")


@pytest.fixture(scope="module")
def pretrial():
    return PRETRIAL.fit(datasets.pretrial(seed=1))


def test_the_posterior_interval_matches_numerical_integration():
    rate = screened(15, 100, 0.85, 0.98).rates(interval="posterior").iloc[0]
    assert rate["estimate"] == pytest.approx(0.13 / 0.83)
    assert_allclose(rate[LIMITS].tolist(), integrated(15, 100, 0.85, 0.98), rtol=0.04)


def test_the_fits_own_prior_is_used_and_rules_out_the_edges():
    fit = screened(2, 100, 0.85, 0.98, prior=priors.Normal(-2, 0.7))
    rates = fit.rates(interval="posterior")
    expected = integrated(2, 100, 0.85, 0.98, stats.norm(-2, 0.7))
    assert_allclose(rates.loc[0, LIMITS].tolist(), expected, atol=0.05 * np.ptp(expected))
    assert "the fit's prior" in rates.attrs["interval_note"]


def test_no_positives_of_fifty():
    rate = screened(0, 50, 0.85, 0.99).rates().iloc[0]
    assert (rate["estimate"], rate["conf_low"]) == (0, 0)
    assert rate["conf_high"] == pytest.approx(integrated(0, 50, 0.85, 0.99)[1], rel=0.1)


@pytest.mark.parametrize("positives", [19, 20, 21])
def test_one_test_with_both_rates_fixed_is_identified(positives):
    fit = screened(positives, 50, 0.6, 0.6)
    rate = fit.rates().iloc[0]
    assert fit.identified and fit.boundary.item() == (positives <= 20)
    assert rate["conf_low"] == 0
    assert rate["conf_high"] == pytest.approx(integrated(positives, 50, 0.6, 0.6)[1], abs=0.05)
    assert not screened(positives, 50, 0.6, 0.4).identified


def test_limits_rise_with_the_positives_and_leave_zero_when_the_likelihood_does():
    counts = np.array([55, 60, 65, 70, 74, 78, 90, 120])
    limits = np.array([screened(k, 3000, 0.85, 0.98).rates().loc[0, LIMITS] for k in counts])
    assert (np.diff(limits, axis=0) >= 0).all()
    gain = stats.binom.logpmf(counts, 3000, counts / 3000) - stats.binom.logpmf(counts, 3000, 0.02)
    assert ((limits[:, 0] == 0) == (2 * gain < 3.84)).all()


def test_one_verified_error_rules_out_a_rate_of_zero(verified):
    none, one = false_positives(verified(0, 1).rates("g")).itertuples()
    assert (none.estimate, none.conf_low) == (0, 0) and np.isnan(none.std_error)
    assert 0.01 < none.conf_high < 0.025
    assert 0 < one.conf_low < one.estimate == pytest.approx(0.005)


@pytest.mark.parametrize(("a", "b"), [(30, 50), (0, 20), (0, 0)])
def test_a_difference_is_that_of_two_separate_posteriors(verified, a, b):
    gaps = false_positives(verified(a, b).disparities("g", interval="posterior"))
    difference, ratio = gaps.itertuples()
    log_odds, rng = np.linspace(-20, 5, 5001), np.random.default_rng(0)
    rates, shares = stats.logistic.cdf(log_odds), []
    for events in (a, b):
        mass = stats.binom.pmf(events, 200, rates) * stats.norm.pdf(log_odds, 0, 2.5)
        shares.append(rng.choice(rates, 40_000, p=mass / mass.sum()))
    theirs = np.quantile(shares[1] - shares[0], [0.025, 0.975])
    assert difference.estimate == pytest.approx((b - a) / 200)
    assert_allclose(gaps[LIMITS].iloc[0], theirs, atol=0.1 * np.ptp(theirs))
    assert (ratio.conf_high == np.inf) == (a == 0)


def test_a_cell_that_may_be_empty_says_nothing(pretrial):
    rates = pretrial.rates("race").query("race == 'white'")
    limits = false_positives(rates).set_index(["stage", "given"])[LIMITS]
    assert limits.loc["vpraI", ""]["conf_low"] == 0
    assert rates.query("stage == 'vpraI' and measure == 'ppv'")["conf_high"].item() == 1
    assert limits.loc["judge", "vpraI=1"].tolist() == [0, 1]
    assert 0.3 < limits.loc["judge", "vpraI=0"]["conf_low"] < 0.5
    gaps = pretrial.disparities("race").query("given == 'vpraI=1' and measure == 'specificity'")
    assert (gaps["p_value"] > 0.5).all()
    assert gaps[LIMITS].to_numpy().tolist() == [[-1, 1], [0, np.inf]]
    assert "Any rate fits the data" in str(rate_table(pretrial, "race", conditional=True))


def test_complements_mirror_each_other(pretrial):
    rates, gaps = pretrial.rates("race"), pretrial.disparities("race").query("contrast != 'ratio'")
    for table, total in ((rates, 1), (gaps, 0)):
        one = table.query("measure == 'specificity'")[LIMITS].to_numpy()
        assert_allclose(total - one[:, ::-1], false_positives(table)[LIMITS], atol=1e-9)


def test_it_is_seeded_computed_once_and_leaves_the_estimates(pretrial, monkeypatch):
    again = PRETRIAL.fit(datasets.pretrial(seed=1))
    again.marginal_effects()
    first = pretrial.rates("race")
    monkeypatch.setattr(intervals, "weak_posterior", None)
    pd.testing.assert_frame_equal(again.rates("race"), first, check_exact=True)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(again)).rates(), pretrial.rates())
    assert first["estimate"].equals(pretrial.rates("race", interval="delta")["estimate"])


def test_auto_takes_the_delta_method_for_a_regular_fit():
    scenario = studies.setting(2)
    fit = scenario.model.fit(scenario.simulate(seed=0))
    assert fit.rates().attrs["interval"] == fit.marginal_effects().attrs["interval"] == "delta"
    assert "Intervals: delta method." in str(rate_table(fit))


def test_auto_distrusts_a_clean_fit_on_a_long_ridge():
    rng, truth = np.random.default_rng(5), [-0.5, 0.5, 1.735, -2.197, 2, 1, -0.5, -1.5]
    fit = CHAIN.fit(CHAIN.simulate({"x": rng.normal(size=1000)}, truth, seed=rng))
    delta, auto = (fit.rates(interval=interval) for interval in ("delta", "auto"))
    assert not fit.notes and auto.attrs["interval"] == "posterior"
    assert delta["conf_high"][1] < 0.85 < auto["conf_high"][1]


def test_tables_take_the_interval_and_name_it(verified):
    fit = verified(30, 50)
    for interval, words in [("auto", "delta method"), ("posterior", "posterior under a weak")]:
        tables = (
            rate_table(fit, "g", interval=interval),
            disparity_table(fit, "g", interval=interval),
        )
        assert all(words in str(table) for table in (*tables, fit.summary(interval=interval)))


def test_chains_that_disagree_and_levels_beyond_the_draws_are_warned_of(verified, monkeypatch):
    with pytest.warns(ConvergenceWarning, match="too few for alpha=1e-05"):
        verified(0, 5).rates(alpha=1e-5)
    monkeypatch.setattr(posterior, "r_hat", lambda draws: np.array([1.5]))
    with pytest.warns(ConvergenceWarning, match=r"disagree \(R-hat 1.50\)"):
        assert "disagree" in str(rate_table(verified(0, 5)))


def test_a_very_large_model_gets_the_normal_approximation(verified, monkeypatch):
    sampled = false_positives(verified(0, 40).rates("g"))[LIMITS].to_numpy()
    monkeypatch.setattr(weak_posterior, "_MOST_TERMS", 0)
    monkeypatch.setattr(edges, "_MOST_TERMS", 0)
    fit = verified(0, 40)
    with pytest.warns(IdentificationWarning, match="too large to sample"):
        rates = fit.rates("g")
    assert "Normal approximation" in rates.attrs["interval_note"]
    none, many = false_positives(rates)[LIMITS].to_numpy()
    assert none[0] == 0 and sampled[0, 1] < none[1] < 0.04
    assert_allclose(many, sampled[1], atol=0.005)
    assert "Normal" not in fit.rates(interval="posterior").attrs["interval_note"]


def test_too_many_rates_get_the_delta_method_with_a_warning(verified, monkeypatch):
    monkeypatch.setattr(intervals, "_MOST_QUANTITIES", 10)
    with pytest.warns(IdentificationWarning, match="too many rates"):
        assert verified(0, 40).rates("g").attrs["interval"] == "delta"
    assert verified(0, 40).rates().attrs["interval"] == "posterior"


def test_unequal_weights_count_for_their_effective_size():
    model = Model("y ~ 1", [Stage("a ~ 1", sensitivity=0.85, specificity=0.99)])
    fit = model.fit({"a": [0] * 200, "w": [1] * 180 + [21] * 20}, weights="w")
    expected = integrated(0, 40, 0.85, 0.99)[1]  # 600 ** 2 / (180 + 20 * 21 ** 2) is 40
    assert fit.rates()["conf_high"][0] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_under_a_prior_a_rare_rater_leaves_predictions_whole(seed):
    rng = np.random.default_rng(seed)
    truth = rng.random(300) < 0.4
    data = pd.DataFrame({c: np.where(rng.random(300) < 0.85, truth, ~truth) for c in "abc"})
    data.loc[:1] = True
    data["rare"] = [0, 1] + [np.nan] * 298
    model = Model("y ~ 1", [Stage(f"{c} ~ 1") for c in data])
    weak, stated = (model.fit(data, prior=own) for own in ("weak", priors.Normal(0, 2.5)))
    for which in ("posterior", "rare"):
        assert_allclose(weak.predict(which=which), stated.predict(which=which), equal_nan=False)
    assert Model("y ~ 1", model.stages[:2]).fit(data, prior="weak").predict().isna().all()
