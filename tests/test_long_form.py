"""Ratings in long form, against the same data in wide form and a likelihood written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from multistage import Model, Stage
from multistage.errors import DataError, SpecificationError

RATERS = list("abcd")
PAIRS = ["estimate", "std_error"]


def models(**options):
    wide = Model("y ~ x + g", [Stage(f"{r} ~ 1") for r in RATERS], **options)
    return wide, Model("y ~ x + g", [Stage("label ~ 0 + rater")], subject="item", **options)


def melted(wide):
    kept = wide.columns.difference(RATERS)
    long = wide.melt(kept, RATERS, var_name="rater", value_name="label").dropna(subset="label")
    return long.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def wide():
    rng, n = np.random.default_rng(0), 600
    covariates = {"x": rng.normal(size=n), "g": rng.integers(2, size=n)}
    data = models()[0].simulate(covariates, [-0.3, 1, 0.5, 2, -2, 1.5, -1, 1, -2, 1.5, -1.5])
    data[["c", "d"]] = data[["c", "d"]].mask(rng.random((n, 2)) < 0.3)
    return data.assign(
        item=[f"p{i:03}" for i in range(n)],
        w=rng.uniform(0.5, 2, n),
        site=rng.integers(30, size=n),
        layer=np.arange(n) % 3,
        gold=data["true_y"].where(rng.random(n) < 0.2),
    )


@pytest.mark.parametrize(
    ("known", "options"),
    [
        (None, {}),
        ("gold", {}),
        (None, {"cov_type": "robust"}),
        (None, {"groups": "site", "cov_type": "cluster"}),
        (None, {"weights": "w"}),
        (None, {"weights": "w", "strata": "layer"}),
    ],
)
def test_long_and_wide_forms_agree(wide, known, options):
    model, long = models(known=known)
    one, two = model.fit(wide, check=False, **options), long.fit(melted(wide), **options)
    order = [0, 1, 2, 3, 5, 7, 9, 4, 6, 8, 10]
    assert (two.nobs, two.llf) == (600, pytest.approx(one.llf))
    assert_allclose(two.params, one.params.iloc[order], atol=1e-5)
    assert_allclose(two.bse, one.bse.iloc[order], rtol=1e-4)

    def prevalence(fit):
        return fit.rates(by="g", interval="delta").query("measure == 'prevalence'")[PAIRS]

    assert_allclose(prevalence(two), prevalence(one), rtol=1e-4)
    effects = [fit.marginal_effects(interval="delta")[PAIRS] for fit in (one, two)]
    assert_allclose(*effects, rtol=1e-4)


@pytest.fixture(scope="module")
def fits(wide):
    model, long = models()
    return model.fit(wide, check=False), long.fit(melted(wide))


def test_each_raters_rates_and_the_criteria_are_those_of_its_stage(fits):
    one, two = fits
    wanted = "measure in ['sensitivity', 'specificity']"
    found = two.rates(by="rater", interval="delta").query(wanted).sort_values(["rater", "measure"])
    assert_allclose(found[PAIRS], one.rates(interval="delta").query(wanted)[PAIRS], rtol=1e-4)
    assert (two.aic, two.bic) == pytest.approx((one.aic, one.bic))


@pytest.mark.parametrize("which", ["prior", "posterior"])
def test_every_row_gets_its_subjects_prediction(wide, fits, which):
    one, two = fits
    long, expected = melted(wide), one.predict(which=which).set_axis(wide["item"])
    assert_allclose(two.predict(which=which), expected[long["item"]], atol=1e-5)
    some = long[long["item"] < "p050"]
    found = two.predict(some, which=which)
    assert_allclose(found, expected[some["item"]], atol=1e-5)
    assert found.index.equals(some.index)


def test_the_bootstrap_resamples_subjects(fits):
    fit = fits[1]
    assert_allclose(fit.bootstrap(60, seed=0).bse.iloc[:3], fit.bse.iloc[:3], rtol=0.3)
    drawn = fit.bootstrap(60, kind="parametric", seed=0)
    assert_allclose(drawn.bse.iloc[:3], fit.bse.iloc[:3], rtol=0.3)


def test_a_simulated_subject_has_one_class(wide, fits):
    drawn = models()[1].simulate(melted(wide), fits[1].params, seed=0)
    assert (drawn.groupby("item")["true_y"].nunique() == 1).all()
    shares = drawn.groupby(["true_y", "rater"])["label"].mean()
    assert_allclose([*shares[1], *shares[0]], expit(fits[1].params.iloc[3:]), atol=0.08)


def test_repeated_readings_of_two_families_match_the_likelihood_written_out():
    rng = np.random.default_rng(1)
    item = np.repeat(np.arange(150), rng.integers(1, 5, 150))
    data = pd.DataFrame({"item": item, "x": rng.normal(size=150)[item]})
    data["z"] = rng.normal(size=len(data))
    stages = [Stage("first ~ z"), Stage("level ~ 1", family="normal", depends_on="first")]
    model = Model("y ~ x", stages, subject="item")
    truth = [0, 1, 1.5, 0.5, -1.5, 0.5, 3, 1, 2, 1, 1, 1, 0, 1]
    data = model.simulate(data, truth, seed=0).sample(frac=1, random_state=0)
    data.loc[rng.random(len(data)) < 0.2, "level"] = np.nan

    def by_subject(theta):
        positive, joint = expit(theta[0] + theta[1] * data.groupby("item")["x"].first()), []
        for k, prior in enumerate([positive, 1 - positive]):
            first = expit(theta[2 + 2 * k] + theta[3 + 2 * k] * data["z"])
            at = 6 + 4 * k + 2 * (1 - data["first"].to_numpy(int))
            level = stats.norm.logpdf(data["level"], theta[at], theta[at + 1])
            rows = stats.bernoulli.logpmf(data["first"], first) + np.nan_to_num(level)
            joint.append(np.log(prior) + np.bincount(data["item"], rows))
        return logsumexp(joint, axis=0)

    fit = model.fit(data)
    theta = fit.params.to_numpy()
    assert fit.llf == pytest.approx(by_subject(theta).sum())
    scores = approx_fprime(theta, by_subject, centered=True)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-3)
    bread = np.linalg.inv(-approx_hess(theta, lambda t: by_subject(t).sum()))
    assert_allclose(fit.bse, np.sqrt(np.diag(bread)), rtol=1e-3)
    sandwich = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert_allclose(model.fit(data, cov_type="robust").bse, sandwich, rtol=1e-3)


def test_a_label_on_one_row_is_the_subjects(wide):
    model, long = models(known="gold")[1], melted(wide)
    once = long.assign(gold=long["gold"].mask(long["item"].duplicated()))
    assert model.fit(once).llf == pytest.approx(model.fit(long).llf)


@pytest.mark.parametrize(
    ("column", "options", "words"),
    [
        ("x", {}, "The latent covariate 'x'"),
        ("gold", {}, "The label 'gold'"),
        ("w", {"weights": "w"}, "weights="),
        ("site", {"groups": "site", "cov_type": "cluster"}, "groups="),
    ],
)
def test_what_varies_within_a_subject_is_refused_by_its_name(wide, column, options, words):
    long = melted(wide)
    rows = long.index[long["item"] == "p007"]
    long.loc[rows, column] = 1
    long.loc[rows[0], column] = 2 if column == "w" else 0
    with pytest.raises(DataError, match=f"{words} varies within the subject item = 'p007'"):
        models(known="gold")[1].fit(long, **options)


def test_rows_without_a_subject_are_dropped_and_counted(wide):
    long = melted(wide)
    long.loc[:4, "item"] = None
    fit = models()[1].fit(long)
    assert fit.llf == pytest.approx(models()[1].fit(long.iloc[5:]).llf)
    assert f"600 subjects (item) in {len(long) - 5:,} rows used, 5 dropped" in str(fit.summary())


def test_what_needs_wide_form_says_so(wide):
    with pytest.raises(SpecificationError, match="needs one row for each subject"):
        models(known="gold")[1].fit(melted(wide)).verified_rates()
    with pytest.raises(SpecificationError, match="freq_weights= does not go with subject="):
        models()[1].fit(melted(wide), freq_weights="g")
