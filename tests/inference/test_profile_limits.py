import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import brentq, minimize
from scipy.special import expit, xlogy

from multistage import Model, Stage, datasets, priors
from multistage._inference import profile as engine
from multistage.errors import ConvergenceWarning, SpecificationError

CRITICAL = 3.841458820694124
LIMITS = ["conf_low", "conf_high"]
PERFECT = [Stage("s ~ 1", sensitivity=1, specificity=1)]
TWO_TESTS = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])


@pytest.fixture(scope="module")
def tuberculosis():
    return TWO_TESTS.fit(datasets.hui_walter(), freq_weights="n")


@pytest.fixture(scope="module")
def chain():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"x": rng.normal(size=600), "g": rng.integers(2, size=600)})
    model = Model("y ~ x", [Stage("a ~ g"), Stage("b ~ 1", depends_on="a")])
    data = model.simulate(frame, [0, 2.5, 1, 0.5, -1.5, 0.3, 1.5, 0.5, -0.5, -1.5], seed=1)
    return data, model.fit(data)


def binomial_limits(events, count):
    def excess(p):
        q = events / count
        return 2 * (xlogy(events, q / p) + xlogy(count - events, (1 - q) / (1 - p))) - CRITICAL

    low = brentq(excess, 1e-12, min(events / count, 1 - 1e-12)) if events else 0
    return low, brentq(excess, max(events / count, 1e-12), 1 - 1e-12) if events < count else 1


def test_a_logit_in_awkward_units_matches_refits_with_an_offset():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": rng.integers(2015, 2025, 80), "pay": rng.normal(1e6, 1e5, 80)})
    data["s"] = (rng.random(80) < expit(0.4 * (data["year"] - 2020))).astype(int)
    fit = Model("y ~ year + pay", PERFECT).fit(data)
    x = np.column_stack([np.ones(80), data["year"], data["pay"]])
    table = fit.profile()
    assert table.index.equals(fit.conf_int().index)
    assert table.columns.tolist() == [0, 1]
    for i, limits in enumerate(table.to_numpy()):
        rest = np.linalg.qr(np.delete(x, i, axis=1))[0]
        for limit in limits:
            offset = limit * (x[:, i] - rest @ (rest.T @ x[:, i]))
            held = sm.GLM(data["s"], rest, sm.families.Binomial(), offset).fit()
            assert 2 * (fit.llf - held.llf) == pytest.approx(CRITICAL, abs=1e-3)


def test_a_latent_offset_shifts_the_interval_of_its_slope():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=80), "s": rng.integers(2, size=80)})
    plain, offset = (Model(f"y ~ x{term}", PERFECT).fit(data) for term in ("", " + offset(x)"))
    np.testing.assert_allclose(offset.profile("y: x") + 1, plain.profile("y: x"), atol=1e-4)


def test_rates_of_a_verified_sample_have_binomial_intervals():
    counts = pd.DataFrame({"truth": [1, 1, 0], "s": [1, 0, 0], "n": [17, 3, 45]})
    fit = Model("y ~ 1", [Stage("s ~ 1")], known="truth").fit(counts, freq_weights="n")
    table = fit.profile_rates().set_index("measure")
    expected = {
        "prevalence": (20, 65),
        "sensitivity": (17, 20),
        "specificity": (45, 45),
        "false_positive_rate": (0, 45),
        "false_negative_rate": (3, 20),
        "ppv": (17, 17),
        "npv": (45, 48),
    }
    for measure, count in expected.items():
        assert table.loc[measure, LIMITS].tolist() == pytest.approx(
            binomial_limits(*count), abs=1e-5
        )
    assert table.loc["false_positive_rate", "conf_low"] == 0
    assert table.loc["specificity", "conf_high"] == 1
    low, high = fit.profile("s[y=0]: Intercept").iloc[0]
    assert (low, expit(high)) == (-np.inf, pytest.approx(binomial_limits(0, 45)[1], rel=1e-4))


@pytest.mark.parametrize("weighting", ["rows", "class"])
def test_a_rate_summed_over_parents_matches_constrained_optimisation(chain, weighting):
    data, fit = chain
    x, g, a, b = (data[name].to_numpy(float) for name in "xgab")

    def loss(p):
        total = 0
        for sign, first, second in ((1, p[2:4], p[6:8]), (-1, p[4:6], p[8:])):
            stages = expit((2 * a - 1) * (first[0] + first[1] * g))
            stages *= expit((2 * b - 1) * np.where(a, *second))
            total += expit(sign * (p[0] + p[1] * x)) * stages
        return -np.log(total).sum()

    def sensitivity(p):
        first = expit(p[2] + p[3] * g)
        weights = expit(p[0] + p[1] * x) if weighting == "class" else None
        return np.average(first * expit(p[6]) + (1 - first) * expit(p[7]), weights=weights)

    table = fit.profile_rates(stage="b", measure="sensitivity", weighting=weighting)
    for limit in table[LIMITS].iloc[0]:
        held = {"type": "eq", "fun": lambda p, limit=limit: sensitivity(p) - limit}
        best = minimize(loss, fit.params, method="SLSQP", constraints=held, options={"ftol": 1e-10})
        assert 2 * (fit.llf + best.fun) == pytest.approx(CRITICAL, abs=2e-3)


def test_groups_and_patterns_are_those_of_rates(chain):
    fit = chain[1]
    table = fit.profile_rates("g", stage="a", measure="sensitivity")
    wald = fit.rates("g").query("stage == 'a' and measure == 'sensitivity'").reset_index(drop=True)
    pd.testing.assert_frame_equal(table.drop(columns=LIMITS), wald.drop(columns=LIMITS))
    # A rate that is one coefficient has that coefficient's interval.
    given = fit.profile_rates(given="a=0", measure="false_positive_rate")
    limits = fit.profile(["a[y=1]: Intercept", "b[y=0, a=0]: Intercept"])
    found = [table[LIMITS].iloc[0], given[LIMITS].iloc[0]]
    np.testing.assert_allclose(found, expit(limits), atol=1e-5)


def test_alpha_sets_the_level_and_large_samples_approach_wald():
    data = datasets.hui_walter()
    fit = TWO_TESTS.fit(data.assign(n=data["n"] * 10_000), freq_weights="n")
    gaps = (fit.profile(alpha=0.2) - fit.conf_int(0.2)).div(fit.bse, axis=0)
    assert gaps.abs().max(axis=None) < 0.01


def test_a_prior_is_part_of_what_is_profiled():
    counts = pd.DataFrame({"s": [1, 0], "n": [1, 19]})
    fit = Model("y ~ 1", PERFECT).fit(counts, freq_weights="n", prior=priors.Normal(0, 2))

    def height(b):
        return b - 20 * np.log1p(np.exp(b)) - b * b / 8

    drops = 2 * (height(fit.params.iloc[0]) - height(fit.profile().iloc[0]))
    np.testing.assert_allclose(drops, CRITICAL, atol=1e-3)


def test_a_second_optimum_that_is_nearly_as_high_is_covered(shared):
    model = Model("y ~ x", [Stage("y1 ~ z1"), Stage("y2 ~ z2", depends_on="y1")])
    fit = model.fit(shared("two_optima"), starts=40)
    assert fit.optima["llf"].iloc[0] - fit.optima["llf"].iloc[1] < CRITICAL / 2
    inner = model.fit(shared("two_optima"), prior="weak").params
    second = model.fit(shared("two_optima"), starts=1, start_params=inner)
    assert second.llf == pytest.approx(-996.110, abs=1e-3)
    names = list(fit.params.index[fit.boundary])
    table = fit.profile(names)
    assert second.params[names].between(table[0], table[1]).all()
    assert np.isinf(table).sum(axis=1).eq(1).all()


def test_a_branch_that_the_path_does_not_reach_widens_the_interval():
    """Far from the estimate, a separated block fits better than the smooth path does."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=1000)})
    frame = frame.assign(z1=rng.gamma(1, size=1000), z2=rng.gamma(1, size=1000))
    model = Model("y ~ x", [Stage("a ~ z1"), Stage("b ~ z2", depends_on="a")])
    truth = [1, -2, 1, 1, -0.5, -1.5, 1.5, 1, 0.5, 0.5, -0.5, 0, -1, -1]
    fit = model.fit(model.simulate(frame, truth, seed=100))
    # The path alone ends at -1.13, where many starts find a deviance of only 2.5.
    assert fit.profile("a[y=0]: Intercept").iloc[0, 0] < -1.15


def modest(seed):
    """A covariate that barely tells the classes apart, and minus the log-likelihood of it."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=1000)
    y = rng.random(1000) < expit(0.5 * x - 0.5)
    a = rng.random(1000) < np.where(y, 0.85, 0.1)
    b = rng.random(1000) < expit(np.where(y, 1, -1.5) + a)

    def loss(p):
        """Of the two latent coefficients and six probabilities, in the order of `params`."""
        one, total = expit(p[0] + p[1] * x), 0
        for share, first, second in ((one, p[2], p[4:6]), (1 - one, p[3], p[6:])):
            later = np.where(a, *second)
            total += share * np.where(a, first, 1 - first) * np.where(b, later, 1 - later)
        return -np.log(total).sum()

    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")])
    return model.fit(pd.DataFrame({"x": x, "a": a, "b": b})), loss


def least_deviance(fit, loss, index, value):
    bounds = [(None, None)] * 2 + [(1e-9, 1 - 1e-9)] * 6
    bounds[index] = (value, value)
    starts = [[c * slope, slope, 0.6, 0.2, *[0.8, 0.3] * 2] for slope in (0.5, 9) for c in (-1, 1)]
    ends = [minimize(loss, s, method="SLSQP", bounds=bounds, tol=1e-9) for s in starts]
    return 2 * (fit.llf + min(end.fun for end in ends if end.x[2] > end.x[3]))


@pytest.mark.filterwarnings("ignore::multistage.errors.MultistageWarning")
@pytest.mark.parametrize("seed", [2, 10])
def test_a_profile_far_steeper_at_its_limit_than_at_the_estimate(seed):
    fit, loss = modest(seed)
    assert fit.profile().notna().all(axis=None)
    slope = fit.profile("y: x").iloc[0, 0]
    assert least_deviance(fit, loss, 1, slope) == pytest.approx(CRITICAL, abs=2e-3)
    rate = fit.profile_rates(stage="a", measure="sensitivity")["conf_high"].iloc[0]
    deviance = least_deviance(fit, loss, 2, min(rate, 1 - 1e-9))
    assert deviance < CRITICAL if rate == 1 else deviance == pytest.approx(CRITICAL, abs=2e-3)


@pytest.mark.filterwarnings("ignore::multistage.errors.MultistageWarning")
def test_a_threshold_in_the_covariate_that_fits_as_well_is_covered():
    """The smooth path ends at an intercept of 3.8, but a step in x fits better far beyond it."""
    fit, loss = modest(5)
    assert 2 * (fit.llf + loss([91.3, 164.6, 0.43, 0.26, 0.81, 0.26, 0.89, 0.24])) < 1
    assert fit.profile("y: Intercept").iloc[0, 1] == np.inf


def test_what_is_fixed_or_not_identified_has_no_interval():
    data = datasets.hui_walter()
    fit = Model("tb ~ 1", TWO_TESTS.stages).fit(data, freq_weights="n")
    assert fit.profile().isna().all(axis=None)
    assert fit.profile_rates()[LIMITS].isna().all(axis=None)
    stages = [Stage("mantoux ~ 1", specificity=0.99), Stage("tine ~ 1")]
    fit = Model("tb ~ population", stages).fit(data, freq_weights="n")
    table = fit.profile_rates(measure="specificity")
    assert table["conf_low"].isna().tolist() == [True, False]


def test_a_limit_that_is_not_found_is_nan_with_a_warning(tuberculosis, monkeypatch):
    monkeypatch.setattr(engine, "_MAX_TRIALS", 0)
    with pytest.warns(ConvergenceWarning, match="'tb: Intercept' was not found"):
        assert tuberculosis.profile("tb: Intercept").isna().all(axis=None)


def test_a_fit_below_the_maximum_is_reported():
    fit = TWO_TESTS.fit(datasets.hui_walter(), freq_weights="n", maxiter=3, starts=1)
    with pytest.warns(ConvergenceWarning, match="higher than the fit"):
        fit.profile("tb: Intercept")


def test_bad_arguments(tuberculosis):
    calls = {
        "Did you mean 'tb: Intercept'": lambda: tuberculosis.profile("tb: intercep"),
        "names has 3": lambda: tuberculosis.profile(3),
        "alpha=95": lambda: tuberculosis.profile(alpha=95),
        "Did you mean 'tine'": lambda: tuberculosis.profile_rates(stage="tin"),
        "measure='sens'": lambda: tuberculosis.profile_rates(measure="sens"),
        "given='tine=1'": lambda: tuberculosis.profile_rates(given="tine=1"),
    }
    for message, call in calls.items():
        with pytest.raises(SpecificationError, match=message):
            call()


def test_fits_that_cannot_be_profiled(chain):
    data, fit = chain
    fits = {
        "sampling weights": fit.model.fit(data, weights=1 + data["g"]),
        "clusters": fit.model.fit(data, groups=np.arange(600) % 40),
        "corner": fit.model.fit(data, prior=priors.Laplace(0, 2)),
        "were given": fit.model.evaluate(data, fit.params),
    }
    for message, other in fits.items():
        for method in (other.profile, other.profile_rates):
            with pytest.raises(SpecificationError, match=message):
                method()
