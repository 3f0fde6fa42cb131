"""Poisson and negative binomial stages, against SciPy, statsmodels and plain sums."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

from multistage import Model, Stage, compare, errors, plots, pool, rate_table
from multistage._engine.families.negative_binomial import NegativeBinomial
from multistage.priors import Normal

FAMILIES = ["poisson", "negative_binomial"]
families = pytest.mark.parametrize("family", FAMILIES)
TESTS = [Stage("a ~ 1"), Stage("b ~ 1")]


def negative_binomial(mean, dispersion):
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 900
    x, g, days = rng.normal(size=n), rng.integers(2, size=n), rng.choice([200, 365, 800], n)
    truth = 1 * (rng.random(n) < expit(x - 0.4))
    mean = days / 365 * np.exp(0.2 + 1.3 * truth + 0.3 * g)
    columns = {name: 1 * (truth == (rng.random(n) < 0.85)) for name in "ab"}
    columns["poisson"] = rng.poisson(mean)
    columns["negative_binomial"] = negative_binomial(mean, 0.5).rvs(random_state=rng)
    return pd.DataFrame({"x": x, "g": g, "days": days, "truth": truth} | columns)


def model_of(family, column=None, **options):
    formula = f"{column or family} ~ g + offset(log(days))"
    return Model("y ~ x", [Stage(formula, family=family, threshold=4), *TESTS], **options)


@pytest.fixture(scope="module", params=FAMILIES)
def fit(request, data):
    return model_of(request.param).fit(data, starts=3)


def distribution(fit, data, latent):
    """SciPy's, for each row in one class."""
    name = fit.model.stages[0].name
    own = fit.params.filter(like=f"{name}[y={latent}]").to_numpy()
    mean = data["days"].to_numpy() * np.exp(own[0] + own[1] * data["g"].to_numpy())
    return stats.poisson(mean) if len(own) == 2 else negative_binomial(mean, own[2])


@pytest.mark.parametrize("dispersion", [1e-9, 2e-5, 1.1e-3, 0.3, 20])
@pytest.mark.parametrize("mean", [0.01, 3, 400])
def test_the_negative_binomial_keeps_its_digits_up_to_the_poisson(mean, dispersion):
    family, y = NegativeBinomial(0, 1.0, 1.0), np.array([0.0, 1, 2, 7, 45, 380])

    def density(eta, a):
        return family.log_density(np.array([eta + 0 * y, a + 0 * y]), y, 2)

    rising = [np.log1p(dispersion * np.arange(count)).sum() for count in y]
    expected = rising + stats.poisson.logpmf(y, mean) + mean
    expected -= (y + 1 / dispersion) * np.log1p(dispersion * mean)
    at = density(np.log(mean), dispersion)
    assert_allclose(at.value, expected, rtol=1e-9, atol=1e-9)
    exact = at.excess - np.eye(2)[..., None] * at.curvature
    for place, step in enumerate(np.diag([1e-5, max(1e-4 * dispersion, 1e-6 / max(mean, 45))])):
        up, down = (density(*([np.log(mean), dispersion] + sign * step)) for sign in (1, -1))
        width = 2 * step[place]
        assert_allclose(at.slope[place], (up.value - down.value) / width, rtol=1e-3, atol=1e-3)
        assert_allclose(exact[place], (up.slope - down.slope) / width, rtol=2e-3, atol=1e-3)


@families
def test_one_class_is_the_regression_of_statsmodels(data, family):
    regression = smf.poisson if family == "poisson" else smf.negativebinomial
    peer = regression(f"{family} ~ g + x", data, exposure=data["days"])
    peer = peer.fit(method="newton", start_params=peer.fit(disp=0, maxiter=500).params, disp=0)
    stage = Stage(f"{family} ~ g + x + offset(log(days))", family=family)
    res = Model("y ~ 1", [stage], classes=1).fit(data)
    assert res.llf == pytest.approx(peer.llf, abs=1e-6)
    assert_allclose(res.params, peer.params, atol=1e-5)
    assert_allclose(res.bse, peer.bse, rtol=1e-4)


def test_the_likelihood_with_holes_is_a_sum_over_the_classes(fit, data):
    name = fit.model.stages[0].name
    holes = data.assign(**{name: data[name].mask(data.index % 5 == 0)})
    params, logs = fit.params, []
    for latent in (0, 1):
        share = expit(params["y: Intercept"] + params["y: x"] * data["x"])
        total = stats.bernoulli.logpmf(latent, share)
        total += np.nan_to_num(distribution(fit, data, latent).logpmf(holes[name]))
        for test in "ab":
            total += stats.bernoulli.logpmf(
                data[test], expit(params[f"{test}[y={latent}]: Intercept"])
            )
        logs.append(total)
    assert fit.model.evaluate(holes, fit).llf == pytest.approx(logsumexp(logs, axis=0).sum())
    assert fit.model.fit(holes, starts=2).converged


def test_rates_curves_and_responses_are_sums_over_the_counts(fit, data):
    name, counts = fit.model.stages[0].name, np.arange(400)
    zero, one = (distribution(fit, data, k).pmf(counts[:, None]).mean(axis=1) for k in (0, 1))
    rates = fit.rates(interval="delta").query("stage == @name").set_index("measure")["estimate"]
    assert rates["sensitivity"] == pytest.approx(one[4:].sum())
    assert rates["specificity"] == pytest.approx(zero[:4].sum())
    assert rates["auc"] == pytest.approx(one @ (zero.cumsum() - zero / 2), abs=1e-5)
    curve = fit.roc(name, thresholds=[0, 2.5, 7], interval="delta").set_index("threshold")
    assert_allclose(curve.loc[[0, 2.5, 7], "sensitivity"], [1, one[3:].sum(), one[7:].sum()])
    steps = fit.roc(name, interval="delta")["threshold"].iloc[1:-1]
    assert (steps == steps.round()).all()
    responses = fit.responses(interval="delta").query("stage == @name and latent == 1")
    mean = one @ counts
    assert_allclose(responses["estimate"], [mean, np.sqrt(one @ (counts - mean) ** 2)])


@families
@pytest.mark.parametrize("size", [1, 300])
def test_standard_errors_of_rates_follow_from_numerical_slopes(data, family, size):
    """Large counts have their tails from special functions, and a grid that skips counts."""
    rng = np.random.default_rng(1)
    mean = size * np.exp(1 + data["truth"] * (0.5 if size == 1 else 0.05))
    drawn = negative_binomial(mean, 0.2 / size) if family != "poisson" else stats.poisson(mean)
    rows = data.assign(n=drawn.rvs(random_state=rng))
    model = Model("y ~ 1", [Stage("n ~ 1", family=family, threshold=2.8 * size), *TESTS])
    res = model.fit(rows, starts=2, check=False)
    table, steps = res.rates(interval="delta"), 1e-3 * np.diag(res.bse)

    def rates(params):
        return model.evaluate(rows, params).rates()["estimate"]

    slopes = np.array([rates(res.params + s) - rates(res.params - s) for s in steps]).T
    slopes /= 2 * np.diag(steps)
    expected = np.sqrt(np.diag(slopes @ res.cov_params().to_numpy() @ slopes.T))
    assert_allclose(table["std_error"], expected, rtol=5e-3)
    counts, chances = np.arange(3000), []
    for latent in (0, 1):
        intercept, *dispersion = res.params.filter(like=f"n[y={latent}]")
        mean = np.exp(intercept)
        law = negative_binomial(mean, *dispersion) if dispersion else stats.poisson(mean)
        chances.append(law.pmf(counts))
    auc = chances[1] @ (chances[0].cumsum() - chances[0] / 2)
    assert table.query("measure == 'auc'")["estimate"].item() == pytest.approx(auc, abs=5e-4)


def test_the_auc_follows_exposures_that_are_far_apart():
    exposures, counts = np.array([1, 10, 1000]), np.arange(115_000)[:, None]
    model = Model("y ~ 1", [Stage("n ~ offset(log(time))", family="poisson")])
    rates = model.evaluate({"time": exposures}, [0, np.log(110), np.log(100)]).rates()
    one, zero = (stats.poisson.pmf(counts, rate * exposures).mean(axis=1) for rate in (110, 100))
    auc = one @ (zero.cumsum() - zero / 2)
    assert rates["estimate"].iloc[-1] == pytest.approx(auc, abs=1e-4)


def test_simulated_counts_have_the_fitted_distribution(fit, data):
    name = fit.model.stages[0].name
    rows = data.loc[data.index.repeat(20), ["x", "g", "days"]].reset_index(drop=True)
    drawn = fit.model.simulate(rows, fit, seed=1)
    assert drawn[name].dtype == np.int64
    by_label = fit.model.simulate(rows, fit.params, seed=1)
    assert (by_label[name] == drawn[name]).all()
    for latent, own in drawn.groupby("true_y"):
        expected = distribution(fit, own, latent).cdf(np.arange(15)[:, None]).mean(axis=1)
        assert_allclose([(own[name] <= k).mean() for k in range(15)], expected, atol=0.02)


@families
def test_the_unit_of_exposure_moves_only_the_intercept(data, family):
    days, years = (
        model_of(family).fit(rows, prior="weak", starts=2, check=False)
        for rows in (data, data.assign(days=data["days"] / 365))
    )
    is_intercept = days.params.index.str.match(rf"{family}\[.*Intercept")
    assert_allclose(years.params - days.params, np.log(365) * is_intercept, atol=1e-5)
    assert days.notes == ()


def test_a_posterior_and_a_bootstrap_agree_with_the_fit(fit, data):
    name = fit.model.stages[0].name
    prior = {f"{name}[y={latent}]: g": Normal(0, 5) for latent in (0, 1)}
    post = fit.model.sample(data, prior=prior, chains=8, draws=100, tune=100)
    assert_allclose((post.params - fit.params) / fit.bse, 0, atol=0.6)
    assert_allclose(post.bse, fit.bse, rtol=0.25)
    boot = fit.bootstrap(100, kind="parametric", progress=False, n_jobs=1)
    assert_allclose(boot.bse, fit.bse, rtol=0.35)
    assert_allclose(pool([fit, fit]).params, fit.params)


def test_the_check_finds_overdispersion_and_only_that(fit, data):
    assert fit.check().table["p_value"].dropna().head(-2).min() > 0.05
    with pytest.warns(errors.AssumptionWarning, match="variance of negative_binomial"):
        wrong = model_of("poisson", "negative_binomial").fit(data, starts=2)
    test = wrong.check().table.query("check == 'overdispersion'").iloc[0]
    assert test["p_value"] < 1e-6
    assert "family='negative_binomial'" in test["suggestion"]


def test_a_poisson_is_the_limit_of_a_negative_binomial(data):
    small, large = (
        Model("y ~ 1", [Stage("poisson ~ g + truth + log(days)", family=family)], classes=1).fit(
            data.assign(poisson=data["poisson"] + 3 * (data.index % 25 == 0))
        )
        for family in FAMILIES
    )
    test = large.lr_test(small)
    assert test.statistic == pytest.approx(2 * (large.llf - small.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


def test_the_test_of_overdispersion_is_that_of_dean_and_lawless(data):
    peer = smf.poisson("poisson ~ g + truth", data, exposure=data["days"]).fit(disp=0)
    mean, y = peer.predict(), data["poisson"]
    scores = (y - mean) ** 2 - y
    # The checks take a third of each variance from the scores' own squares.
    expected = scores.sum() ** 2 / (2 / 3 * 2 * (mean**2).sum() + (scores**2).sum() / 3)
    stage = Stage("poisson ~ g + truth + offset(log(days))", family="poisson")
    table = Model("y ~ 1", [stage], classes=1).fit(data).check().table
    assert table.query("check == 'overdispersion'")["statistic"].item() == pytest.approx(
        expected, rel=1e-3
    )


@families
def test_huge_counts_converge(data, family):
    rows = data.assign(n=np.random.default_rng(4).poisson(1e6 * np.exp(0.01 * data["truth"])))
    res = Model("y ~ 1", [Stage("n ~ 1", family=family), *TESTS]).fit(rows, starts=2)
    assert res.converged
    assert res.params["n[y=1]: Intercept"] == pytest.approx(np.log(1e6) + 0.01, abs=2e-4)


def test_no_dispersion_and_no_counts_are_boundaries(data):
    steady = data.assign(n=np.random.default_rng(2).binomial(8, 0.5, len(data)) * data["truth"])
    stage = Stage("n ~ 1", family="negative_binomial", threshold=1)
    with pytest.warns(errors.BoundaryWarning, match="the dispersion is 0.*n is always 0"):
        res = Model("y ~ 1", [stage], known="truth").fit(steady, check=False)
    assert res.boundary[["n[y=1]: dispersion", "n[y=0]: Intercept"]].all()
    mean = steady.query("truth == 1")["n"].mean()
    assert res.params["n[y=1]: Intercept"] == pytest.approx(np.log(mean))
    assert res.rates().query("measure == 'specificity'")["estimate"].item() == 1


@families
def test_a_count_can_be_a_parent(data, family):
    child = Stage("b ~ 1", depends_on=family, dependence="additive")
    first = model_of(family).stages[0]
    res = Model("y ~ x", [first, TESTS[0], child]).fit(data, starts=2, check=False)
    counts = np.arange(400)
    chances = distribution(res, data, 1).pmf(counts[:, None]).mean(axis=1)
    given = expit(res.params["b[y=1]: Intercept"] + res.params[f"b[y=1]: {family}"] * counts)
    rates = res.rates(interval="delta").query("stage == 'b' and measure == 'sensitivity'")
    assert rates["estimate"].item() == pytest.approx(chances @ given, abs=1e-4)


def test_a_random_intercept_is_integrated_out():
    rng, site = np.random.default_rng(3), np.arange(400) % 20
    rows = {"site": site, "n": rng.poisson(np.exp(1 + 0.5 * rng.normal(size=20))[site])}
    res = Model("y ~ 1", [Stage("n ~ (1|site)", family="poisson")], classes=1).fit(rows)
    (intercept, sd), grid = res.params, np.linspace(-6, 6, 1201)
    logs = stats.poisson.logpmf(rows["n"].reshape(20, 20, 1), np.exp(intercept + sd * grid))
    by_site = logsumexp(logs.sum(axis=0) + stats.norm.logpdf(grid), b=0.01, axis=1)
    assert res.llf == pytest.approx(by_site.sum(), abs=1e-4)


@families
@pytest.mark.parametrize(("bad", "shown"), [(-99, "-99"), (2.5, r"2\.5")])
def test_a_value_that_is_no_count_is_refused(data, family, bad, shown):
    rows = data.assign(n=data[family].mask(data.index < 3, bad))
    with pytest.raises(errors.DataError, match=f"'n' must hold whole .* {shown} in 3 rows"):
        model_of(family, "n").fit(rows)


def test_only_a_heap_in_the_tail_is_taken_for_a_code(data):
    def notes(value, rows):
        counts = data["poisson"].clip(upper=5).mask(data.index < rows, value)
        return model_of("poisson")._design(data.assign(poisson=counts)).notes

    assert notes(9, 4) == notes(99, 1) == []
    assert "code for missing" in notes(99, 4)[0]


def test_tables_and_plots_say_what_the_numbers_are(fit):
    name = fit.model.stages[0].name
    text = " ".join(str(fit.summary("g", interval="delta", odds_ratios=True)).split())
    assert f"Stage {name}: log of the mean of {name}" in text
    assert f"The numbers for {name} are on the log scale" in text
    assert f"{name} >= 4" in str(rate_table(fit, interval="delta"))
    assert ("dispersion" in str(compare([fit]))) == (name == "negative_binomial")
    assert plots.roc(fit, name, interval="delta").lines
