"""Intervals where the data is thin: small groups, rare outcomes and oversampled strata."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from multistage import Model, Stage, pool, rate_table
from multistage.errors import AssumptionWarning
from multistage.priors import Beta

SMALL = "g == 'small' and measure == 'sensitivity'"
LABELLED = Model("y ~ 1", [Stage("t ~ g")], known="truth")


def counts(found, cases):
    """A large group with a sensitivity of 0.8, and a small one with so many of its cases found."""
    rows = [("large", 1, 1, 640), ("large", 1, 0, 160), ("large", 0, 1, 200), ("large", 0, 0, 900)]
    rows += [("small", 1, 1, found), ("small", 1, 0, cases - found)]
    rows += [("small", 0, 1, 2), ("small", 0, 0, 5)]
    return pd.DataFrame(rows, columns=["g", "truth", "t", "n"])


def grid_quantile(found, cases, share):
    """Of a binomial rate, under a Normal(0, 2.5) on its log-odds."""
    log_odds = np.linspace(-20, 20, 8001)
    mass = stats.binom.pmf(found, cases, expit(log_odds)) * stats.norm.pdf(log_odds, 0, 2.5)
    return expit(np.interp(share, mass.cumsum() / mass.sum(), log_odds))


@pytest.mark.parametrize("prior", [None, "weak"])
def test_a_few_cases_all_found_show_no_gap(prior):
    res = LABELLED.fit(counts(6, 6), freq_weights="n", prior=prior)
    rate = res.rates("g").query(SMALL).iloc[0]
    assert rate["conf_low"] == pytest.approx(grid_quantile(6, 6, 0.025), abs=0.05)
    assert res.disparities("g").query(SMALL)["p_value"].min() > 0.1
    assert rate["estimate"] > 0.99  # the mode keeps the prior that it had


def test_sampling_gives_a_small_group_the_posterior_that_it_has_alone():
    post = LABELLED.sample(counts(6, 6), freq_weights="n", chains=16, draws=300, tune=150)
    rate = post.rates("g").query(SMALL).iloc[0]
    assert rate["conf_low"] == pytest.approx(grid_quantile(6, 6, 0.025), abs=0.03)
    assert rate["conf_high"] == pytest.approx(grid_quantile(6, 6, 0.975), abs=0.002)


def test_a_gap_that_rests_on_few_events_does_not_use_the_delta_method():
    few = LABELLED.fit(counts(57, 60).replace({"n": {2: 20, 5: 50}}), freq_weights="n")
    assert few.rates("g").attrs["interval"] == "delta"
    assert few.disparities("g").attrs["interval"] == "posterior"
    rows = counts(40, 60).replace({"n": {2: 20, 5: 50}})
    many = LABELLED.fit(rows, freq_weights="n")
    assert many.disparities("g").attrs["interval"] == "delta"


def test_an_interval_that_rests_on_the_prior_says_so():
    res = LABELLED.fit(counts(9, 9), freq_weights="n")
    for result in (res, pool([res, res])):
        table = result.rates("g")
        marked = table.loc[list(table.attrs["rests_on_prior"])]
        assert set(marked["g"]) == {"small"}
        assert "sensitivity" in set(marked["measure"])
        assert "rests_on_prior" in table.attrs["interval_note"]
    assert "rests on the weak prior" in " ".join(str(rate_table(res, "g")).split())
    assert "rests on" not in str(rate_table(res))


def survey(regions=12, positives=(11, 14, 17, 20)):
    """400 people in each region, of whom 15.5 on average test positive."""
    positive = np.resize(positives, regions)
    rows = [(f"r{k:02}", t, n if t else 400 - n) for k, n in enumerate(positive) for t in (0, 1)]
    return pd.DataFrame(rows, columns=["region", "t", "n"])


def overall(result, **options):
    return result.rates(**options).iloc[0][["conf_low", "conf_high"]].to_numpy(float)


def test_a_rare_outcome_over_many_regions_has_the_interval_of_their_total():
    stage = Stage("t ~ 1", sensitivity=0.9, specificity=0.97)
    data, model = survey(), Model("y ~ region", [stage])
    exact = stats.binomtest(186, 4800).proportion_ci()
    expected = (np.array(exact) - 0.03) / 0.87
    assert overall(model.fit(data, freq_weights="n"))[1] == pytest.approx(expected[1], abs=0.002)
    post = model.sample(data, freq_weights="n", chains=16, draws=150, tune=100)
    np.testing.assert_allclose(overall(post), expected, atol=0.002)


def test_regions_do_not_move_what_a_prior_says_of_the_test():
    prior = {"t: sensitivity": Beta(90, 10), "t: specificity": Beta(588, 12)}
    options = {"freq_weights": "n", "prior": prior, "chains": 16, "draws": 150, "tune": 100}
    alone, by_region = (
        Model(formula, [Stage("t ~ 1")]).sample(survey(), **options).rates()["estimate"]
        for formula in ("y ~ 1", "y ~ region")
    )
    np.testing.assert_allclose(by_region[[0, 2]], alone[[0, 2]], atol=0.003)


def test_shrunken_cells_are_sampled_from_their_posterior():
    """Against importance sampling from the cells' separate Beta posteriors."""
    events, sizes = np.array([0, 1, 2, 3, 9]), np.full(5, 40)
    rows = [(k, t, n if t else 40 - n) for k, n in enumerate(events) for t in (0, 1)]
    model = Model("y ~ C(k)", [Stage("t ~ 1", sensitivity=1, specificity=1)])
    data = pd.DataFrame(rows, columns=["k", "t", "n"])
    post = model.sample(data, freq_weights="n", chains=32, draws=300, tune=100)
    rates = np.random.default_rng(0).beta(events + 0.7, sizes - events + 0.7, (400_000, 5))
    log_odds = np.log(rates / (1 - rates))
    mean = log_odds.mean(axis=1)
    squares = ((log_odds - mean[:, None]) ** 2).sum(axis=1)
    log_prior = -(mean**2 + squares) / (2 * 2.5**2) - 1.5 * np.log(0.1**2 + squares)
    weights = np.exp(log_prior - 0.7 * np.log(rates * (1 - rates)).sum(axis=1))
    estimates = post.rates("k").query("measure == 'prevalence'")["estimate"]
    np.testing.assert_allclose(estimates, weights @ rates / weights.sum(), rtol=0.05)


def test_a_rare_rater_borrows_nothing_from_the_others():
    rows = [(k, 1, t, n) for k in range(8) for t, n in ((1, 90), (0, 10))]
    rows += [(8, 1, 1, 2), (8, 1, 0, 3)] + [(k, 0, t, 30) for k in range(9) for t in (0, 1)]
    data = pd.DataFrame(rows, columns=["rater", "truth", "t", "n"])
    res = Model("y ~ 1", [Stage("t ~ C(rater)")], known="truth").fit(data, freq_weights="n")
    rate = res.rates("rater", interval="posterior").query("measure == 'sensitivity'").iloc[-1]
    expected = [grid_quantile(2, 5, share) for share in (0.025, 0.975)]
    np.testing.assert_allclose([rate["conf_low"], rate["conf_high"]], expected, atol=0.05)


@pytest.mark.parametrize(("cases", "interval"), [(100, "auto"), (100, "posterior"), (0, "auto")])
def test_an_oversampled_stratum_keeps_its_rows(cases, interval):
    groups = np.repeat(["large", "small"], 2000)
    positive = np.r_[np.arange(2000) < 80, np.arange(2000) < cases]
    data = {"g": groups, "t": positive, "w": np.where(groups == "large", 500.0, 1.0)}
    model = Model("y ~ g", [Stage("t ~ 1", sensitivity=1, specificity=1)])
    table = model.fit(data, weights="w").rates("g", interval=interval)
    rate = table.query("g == 'small' and measure == 'prevalence'").iloc[0]
    exact = stats.binomtest(cases, 2000).proportion_ci()
    np.testing.assert_allclose([rate["conf_low"], rate["conf_high"]], exact, atol=0.002)
    assert rate["conf_high"] > 0.6 * exact.high
    assert (table.attrs["interval"] == "delta") == ((cases, interval) == (100, "auto"))


def test_a_number_that_is_rarely_not_zero_is_like_a_small_group():
    data = counts(3, 3).assign(priors=[0] * 4 + [1] * 4)
    data = pd.concat([data, data[4:].assign(priors=2)], ignore_index=True)
    res = Model("y ~ 1", [Stage("t ~ priors")], known="truth").fit(data, freq_weights="n")
    assert res.rates("g").query(SMALL)["conf_low"].item() < 0.8
    assert res.disparities("g").query(SMALL)["p_value"].min() > 0.1


def test_a_group_inside_one_cluster_is_as_uncertain_as_its_rows():
    table = counts(7, 10)
    rows = table.loc[table.index.repeat(table["n"])].reset_index(drop=True)
    clusters = np.where(rows["g"] == "small", 40, rows.index % 40)
    res, exact = LABELLED.fit(rows, groups=clusters), stats.binomtest(7, 10).proportion_ci()
    with pytest.warns(AssumptionWarning, match="only a few clusters"):
        modelled = res.rates("g")
    for frame in (modelled, res.verified_rates("g")):
        limits = frame.query(SMALL)[["conf_low", "conf_high"]].iloc[0]
        np.testing.assert_allclose(limits, exact, atol=0.08)
    assert res.disparities("g").query(SMALL)["p_value"].min() > 0.2
    assert "few clusters" in " ".join(str(rate_table(res, "g")).split())


def test_a_posterior_that_compares_shrunken_levels_says_so():
    model = Model("y ~ region", [Stage("t ~ 1", sensitivity=1, specificity=1)])
    post = model.sample(survey(4), freq_weights="n", draws=50, tune=50)
    with pytest.warns(AssumptionWarning, match="pulls the levels of region"):
        post.disparities("region")
    assert "pulls the levels" in " ".join(str(rate_table(post, "region")).split())
    assert "pulls" not in post.rates().attrs["interval_note"]
