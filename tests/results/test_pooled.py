"""Pooling over imputations, against Rubin's rules written out and statsmodels' logits."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from imputed import MODEL, TRUTH, imputations, simulated, three_classes
from mixed_stages import mixed_data, mixed_model
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from multistage import Model, Stage, compare, disparity_table, errors, plots, pool, rate_table
from multistage._inference.pooling.expansion import expanded

LIMITS = ["conf_low", "conf_high"]
NUMBERS = ["estimate", "std_error", *LIMITS]
PERFECT = [Stage("a ~ 1", sensitivity=1, specificity=1)]


def rubin(estimates, errors, complete=np.inf):
    """The estimate, its error, limits, degrees of freedom and fraction of missing information."""
    estimates, m = np.array(estimates), len(estimates)
    within, between = np.mean(np.square(errors), axis=0), estimates.var(axis=0, ddof=1)
    r = (1 + 1 / m) * between / within
    df = (m - 1) * (1 + 1 / r) ** 2
    if np.isfinite(complete):
        observed = (complete + 1) / (complete + 3) * complete / (1 + r)
        df = df * observed / (df + observed)
    mean, error = estimates.mean(axis=0), np.sqrt(within * (1 + r))
    return mean, error, *stats.t.interval(0.95, df, mean, error), df, (r + 2 / (df + 3)) / (r + 1)


def fit_all(frames, model=MODEL, **options):
    return [model.fit(frame, starts=2, check=False, **options) for frame in frames]


def columns(frames):
    return (np.array([frame[name] for frame in frames]) for name in NUMBERS[:2])


@pytest.fixture(scope="module")
def frames():
    return imputations(simulated(4000), within=("a", "b", "c"))


@pytest.fixture(scope="module")
def fits(frames):
    return fit_all(frames)


@pytest.fixture(scope="module")
def pooled(fits):
    return pool(fits)


def test_a_perfect_stage_gives_rubins_rules_on_logits(frames):
    pooled = pool(fit_all(frames, Model("y ~ x + g", PERFECT)))
    logits = [smf.logit("a ~ x + g", frame).fit(disp=0) for frame in frames]
    order = [label.removeprefix("y: ") for label in pooled.params.index]
    values = [fit.params[order] for fit in logits]
    expected = rubin(values, [fit.bse[order] for fit in logits])
    found = pooled.params, pooled.bse, *pooled.conf_int().T.to_numpy(), pooled.df, pooled.fmi
    assert_allclose(found, expected, rtol=1e-4)
    assert_allclose(
        pooled.pvalues, 2 * stats.t.sf(abs(expected[0] / expected[1]), expected[4]), 1e-3
    )
    within = np.mean([fit.cov_params().loc[order, order] for fit in logits], axis=0)
    assert_allclose(pooled.cov_params(), within + 1.25 * np.cov(values, rowvar=False), rtol=1e-4)
    margins = [fit.get_margeff(dummy=True) for fit in logits]
    expected = rubin([m.margeff[::-1] for m in margins], [m.margeff_se[::-1] for m in margins])
    assert_allclose(pooled.marginal_effects()[NUMBERS].T, expected[:4], rtol=1e-4)


def test_clusters_give_barnard_and_rubins_degrees_of_freedom(frames):
    fits = fit_all(frames, groups=np.arange(4000) % 12)
    expected = rubin([fit.params for fit in fits], [fit.bse for fit in fits], 11)
    assert_allclose(pool(fits).df, expected[4])
    assert_allclose(pool(fits).conf_int().T, expected[2:4])


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.rates("g", interval="delta"),
        lambda fit: fit.rates(at={"x": [0, 1]}, weighting="class", interval="delta"),
        lambda fit: fit.responses("g", interval="delta"),
    ],
)
def test_probabilities_are_pooled_on_the_log_odds(fits, pooled, ask):
    p, error = columns([ask(fit) for fit in fits])
    mean, _, low, high, _, fmi = rubin(logit(p), error / (p * (1 - p)))
    assert_allclose(ask(pooled)[["estimate", *LIMITS]].T, expit([mean, low, high]))
    assert_allclose(ask(pooled)["fmi"], fmi)
    assert "Rubin" in ask(pooled).attrs["interval_note"]


def test_gaps_by_an_imputed_column(fits, pooled):
    def gaps(fit, contrast):
        table = fit.disparities("g", interval="delta")
        return table[table["stage"].isin(["y", "a"]) & (table["contrast"] == contrast)]

    expected = rubin(*columns([gaps(fit, "difference") for fit in fits]))
    assert_allclose(gaps(pooled, "difference")[NUMBERS].T, expected[:4])
    ratio, error = columns([gaps(fit, "ratio") for fit in fits])
    mean, _, low, high, *_ = rubin(np.log(ratio), error / ratio)
    assert_allclose(gaps(pooled, "ratio")[["estimate", *LIMITS]].T, np.exp([mean, low, high]))


def test_mixed_draws_agree_with_rubin_where_the_likelihood_is_quadratic(pooled):
    for ask in (pooled.rates, pooled.disparities):
        delta, mixed = (ask("g", interval=kind) for kind in ("delta", "posterior"))
        assert "mixing their draws" in mixed.attrs["interval_note"]
        assert_allclose(mixed["estimate"], delta["estimate"])
        assert mixed["conf_low"].isna().equals(delta["conf_low"].isna())
        assert (mixed["std_error"] / delta["std_error"]).dropna().between(0.75, 1.25).all()


def test_expanding_a_normal_mixture_gives_rubins_limits():
    means, errors = np.array([[-0.6, 0], [-0.1, 0], [0.1, 0], [0.6, 0]]), np.ones((4, 2))
    normal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    mixed = np.vstack([mean + normal for mean in means])
    _, _, low, high, df, _ = rubin(means[:, 0], errors[:, 0])
    found = np.quantile(expanded(mixed, np.array([df, np.inf]), 4), [0.025, 0.975], axis=0)
    assert_allclose(found.T, [[low, high], [-1.96, 1.96]], atol=0.03)
    assert np.quantile(mixed[:, 0], 0.975) < high - 0.15


def test_classes_are_aligned(frames, fits, pooled):
    swapped = np.r_[-np.array(TRUTH[:3]), np.array(TRUTH)[[5, 6, 3, 4, 8, 7, 10, 9]]]
    other = MODEL.fit(frames[2], starts=1, start_params=swapped, relabel=False, check=False)
    assert other.params["y: x"] < 0
    with pytest.warns(errors.RelabelingWarning, match=r"renamed in 1 of 4 fits \(fits\[2\]\)"):
        aligned = pool([*fits[:2], other, fits[3]])
    assert_allclose(aligned.conf_int(), pooled.conf_int(), atol=1e-4)
    assert_allclose(aligned.relabeling.table["youden_j"], pooled.relabeling.table["youden_j"], 1e-4)
    drawn = aligned.fits[2].rates(interval="posterior")
    assert_allclose(drawn[LIMITS], fits[2].rates()[LIMITS], atol=0.02)


def test_a_boundary_in_one_fit_leaves_no_estimate_and_mixes_draws():
    data = simulated(300)
    data["rare"] = 1 * (data.index < 8)
    data.loc[:7, "a"] = 1
    frames = [data.copy(), data, data.copy()]
    frames[0].loc[data.index[data["a"] == 0][:2], "rare"] = 1
    frames[2].loc[data.index[data["a"] == 0][:1], "rare"] = 1
    fits = fit_all(frames, Model("y ~ rare", PERFECT))
    with pytest.warns(errors.BoundaryWarning, match=r"No pooled estimate for 'y: rare'.*fits\[1\]"):
        pooled = pool(fits)
    assert pooled.boundary.tolist() == pooled.params.isna().tolist() == [False, True]
    assert "boundary" in str(compare([pooled]))
    rates = pooled.rates("rare").query("measure == 'prevalence'")
    assert rates.attrs["interval"] == "posterior"
    assert rates["estimate"].iloc[1] == pytest.approx((0.8 + 1 + 8 / 9) / 3)
    assert 0.3 < rates["conf_low"].iloc[1] < 0.7 and rates["conf_high"].iloc[1] == 1
    assert "mixing" in pooled.summary("rare").as_text()


def test_the_fits_warnings_are_kept(frames, fits):
    with pytest.warns(
        errors.ConvergenceWarning, match=r"In 1 of 3 fits \(fits\[2\]\): The fit did"
    ):
        pooled = pool([*fits[:2], *fit_all(frames[2:3], maxiter=1)])
    assert not pooled.converged and "did not converge" in str(compare([pooled]))
    wrong = Model("y ~ g", [Stage("a ~ g"), Stage("b ~ 1", specificity=0.99), Stage("c ~ x")])
    checked = [wrong.fit(frame, starts=2) for frame in frames]
    with pytest.warns(errors.AssumptionWarning):
        assert "WARNING" in pool(checked).summary(sections="header").as_text()
    with pytest.warns(errors.DataWarning, match="same data"):
        pool([fits[0], fits[0]])


def test_sound_fits_pool_without_a_warning_and_make_every_table(fits):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pooled = pickle.loads(pickle.dumps(pool(iter(fits))))
        text = pooled.summary(detail=True).as_text()
    assert "Missing information" in text and "Rubin's rules" in text and "AIC" not in text
    assert "Corrected, pooled" in str(compare([fits[0], pooled]))
    assert "Rubin" in str(rate_table(pooled, "g")) and "Rubin" in str(disparity_table(pooled, "g"))
    assert pooled.equation("y").bse["x"] == pooled.bse["y: x"]
    for ax in (
        plots.coefficients(pooled),
        plots.rates(pooled, "g"),
        plots.rate_curve(pooled, "x"),
        plots.posterior(pooled, "g"),
        plots.roc(pooled, "a"),
        plots.responses(pooled),
    ):
        assert np.ravel(ax)[0].get_children()
    plt.close("all")


def test_predictions(frames, fits, pooled):
    each = [fit.predict(which="posterior") for fit in fits]
    assert_allclose(pooled.predict(which="posterior"), np.mean(each, axis=0))
    for data in (None, frames[0].iloc[:5]):
        each = [fit.get_prediction(data, interval="delta").summary_frame() for fit in fits]
        p, error = (np.array([frame[name] for frame in each]) for name in ("mean", "mean_se"))
        low, high = expit(rubin(logit(p), error / (p * (1 - p)))[2:4])
        found = pooled.get_prediction(data, interval="delta").summary_frame()
        assert_allclose(found[["mean", "mean_ci_lower", "mean_ci_upper"]].T, [p.mean(0), low, high])


def test_every_family_with_an_imputed_measurement():
    frames = imputations(mixed_data(), 3, ("x", "marker"), ("grade", "flag"), share=0.1)
    fits = fit_all(frames, mixed_model(), prior="weak")
    pooled, label = pool(fits), "marker[y=1]: SD"
    sd, error = (np.array([getattr(f, name)[label] for f in fits]) for name in ("params", "bse"))
    assert_allclose(pooled.conf_int().loc[label], np.exp(rubin(np.log(sd), error / sd)[2:4]))
    assert_allclose(np.diag(pooled.cov_params()), pooled.bse**2)
    *each, found = (
        f.responses(interval="delta").query("measure == 'mean'") for f in [*fits, pooled]
    )
    assert_allclose(found[NUMBERS].T, rubin(*columns(each))[:4])
    assert pooled.roc("marker", interval="delta")["sensitivity"].is_monotonic_increasing


@pytest.mark.parametrize("interval", ["delta", "posterior"])
def test_what_a_fit_was_asked_before_changes_nothing(interval):
    """Each imputation standardises its slopes and measurements in its own way."""
    frames = imputations(three_classes(300), 2, ("x", "m"), share=0.5)
    model = Model("y ~ x", [Stage("m ~ 1", family="normal")], known="seen")
    frames = [frame.assign(seen=frame["true_y"] // 2) for frame in frames]
    fresh, asked = fit_all(frames, model), fit_all(frames, model)
    for name in ("marginal_effects", "responses"):
        getattr(asked[1], name)(interval=interval)
        found, expected = (getattr(pool(fits), name)(interval=interval) for fits in (asked, fresh))
        assert_allclose(found[NUMBERS], expected[NUMBERS])


def test_posteriors_are_mixed(frames):
    posts = [MODEL.sample(f[:600], draws=100, tune=100, chains=2, progress=False) for f in frames]
    pooled, draws = pool(posts), pd.concat([post.draws for post in posts])
    assert_allclose(pooled.params, draws.mean())
    assert_allclose(pooled.conf_int().T, draws.quantile([0.025, 0.975]))
    assert_allclose(pooled.rates()["estimate"], np.mean([p.rates()["estimate"] for p in posts], 0))
    assert "CrI" in pooled.summary().as_text()
    assert pooled.get_prediction(frames[0][:3]).summary_frame().notna().all(axis=None)


def test_naive_fits(frames):
    fits = [MODEL.fit_naive(frame) for frame in frames]
    assert_allclose(pool(fits).params, np.mean([fit.params for fit in fits], axis=0))
    assert "Naive" in pool(fits).summary().as_text()


@pytest.mark.parametrize("term", ["center(x)", "ns(x, df=2)", "poly(x, 2)", "I(x - x.mean())"])
def test_learnt_terms_must_not_differ(frames, term):
    model = Model(f"y ~ {term} + g", PERFECT)
    with pytest.raises(errors.SpecificationError, match="fixed numbers"):
        pool(fit_all(frames[:2], model))
    whole = [frame.assign(x=frames[0]["x"]) for frame in frames[:2]]
    assert pool(fit_all(whole, model)).bse.notna().all()


def test_a_spline_with_fixed_knots_pools(frames):
    model = Model("y ~ ns(x, knots=[0], Boundary_knots=[-2, 2])", PERFECT)
    assert pool(fit_all(frames[:2], model)).bse.notna().all()


def test_what_cannot_be_pooled_is_refused(frames, fits):
    data, first = frames[1], fits[0]
    others = {
        "different models": fit_all([data], Model("y ~ x", MODEL.stages))[0],
        "naive": MODEL.fit_naive(data),
        "different rows": fit_all([data[1:]])[0],
        "not imputations": fit_all([simulated(4000, seed=1)])[0],
        "differ in their method": fit_all([data], prior="weak")[0],
        "cov_type": fit_all([data], cov_type="robust")[0],
        "different weights": fit_all([data], freq_weights=np.full(4000, 2))[0],
        r"g\[T.w\]": fit_all([data.assign(g=data["g"].mask(data.index < 400, "w"))])[0],
        "were given": MODEL.evaluate(data, TRUTH),
        "is a Bootstrap": first.bootstrap(2, progress=False),
        "is a DataFrame": data,
    }
    for message, other in others.items():
        with pytest.raises(errors.MultistageError, match=message):
            pool([first, other])
    for few in (first, [first], []):
        with pytest.raises(errors.SpecificationError, match="at least two"):
            pool(few)
    with pytest.raises(errors.SpecificationError, match="not pooled"):
        pool(fits).verified_rates()
    banded = pool(fit_all([f.assign(band=f.index % (2 + i)) for i, f in enumerate(frames[:2])]))
    for ask in (banded.rates, lambda by: plots.posterior(banded, by)):
        with pytest.raises(errors.DataError, match="same groups of 'band'"):
            ask("band")


def test_three_classes_are_matched_whatever_their_order():
    stages = [*(Stage(f"{name} ~ 1") for name in "abcdef"), Stage("m ~ g", family="normal")]
    model = Model("y ~ x + g", stages, classes=["low", "mid", "high"])
    frames = imputations(three_classes(), 3, within=("a", "b", "c"))
    fits = fit_all(frames, model, relabel="m")
    rotated = fit_all(frames[1:2], model, relabel="c")[0]
    with pytest.warns(errors.RelabelingWarning, match="renamed"):
        pooled = pool([fits[0], rotated, fits[2]])
    expected = rubin([fit.params for fit in fits], [fit.bse for fit in fits])
    linear = ~pooled.params.index.str.endswith("SD")
    assert_allclose(pooled.conf_int()[linear].T, np.array(expected[2:4])[:, linear], atol=1e-4)
    for ask in (
        lambda fit: fit.marginal_effects(interval="delta"),
        lambda fit: fit.disparities("g", interval="delta").query("measure == 'mean'"),
    ):
        expected = rubin(*columns([ask(fit) for fit in fits]))[:4]
        assert_allclose(ask(pooled)[NUMBERS].T, expected, atol=1e-4)
    frame = pooled.get_prediction(which="posterior", interval="delta").summary_frame()
    assert list(frame["mean"]) == ["low", "mid", "high"] and frame.notna().all(axis=None)
    assert_allclose(frame["mean"].sum(axis=1), 1)
    assert "pooled" in pooled.summary(interval="delta").as_text()


def test_one_class():
    fits = fit_all(imputations(simulated(), 2), Model("y ~ x", MODEL.stages, classes=1))
    assert_allclose(pool(fits).params, (fits[0].params + fits[1].params) / 2)
    assert "pooled" in pool(fits).summary().as_text()
    assert_allclose(pool(fits).get_prediction().summary_frame(), [[1, 0, 1, 1]] * 2000)
