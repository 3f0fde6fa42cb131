"""A factor of many levels, against dense arithmetic, statsmodels, and Dawid and Skene's EM."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from crowds import DAWID_SKENE, crowd, dawid_skene
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage._design.whitening import Whitening
from multistage._engine import terms
from multistage._engine.compress import compressed
from multistage._engine.layout import LATENT
from multistage._engine.likelihood import Likelihood
from multistage._estimation import newton
from multistage._estimation.parts import Parts
from multistage._estimation.search import Optimum, Settings, finish

LEVELS = [0, 1, 2, 3]
MODELS = {
    "alone": ("y ~ 1", [Stage("label ~ C(rater)")], {}),
    "slopes": ("y ~ x", [Stage("label ~ C(rater) * z + offset(x)")], {"known": "seen"}),
    "latent": ("y ~ x + C(site)", [Stage("label ~ 0 + C(rater)", specificity=0.9)], {}),
    "ordinal": ("y ~ 1", [Stage("grade ~ C(rater) + z", family="ordinal")], {}),
    "categorical": (
        "y ~ C(site)",
        [Stage("grade ~ C(rater)", family="categorical")],
        {"classes": 3},
    ),
    "chain": (
        "y ~ 1",
        [
            Stage("label ~ z"),
            Stage("level ~ C(rater)", family="normal", depends_on="label"),
            Stage("grade ~ C(site)", family="ordinal", depends_on="label", dependence="additive"),
        ],
        {},
    ),
}


@pytest.fixture(scope="module")
def mixed():
    data, rng = crowd(300, 14, spread=0.3), np.random.default_rng(0)
    return data.assign(
        site=data["item"] % 13,
        seen=data["gold"].where(data["item"] % 5 == 0),
        grade=np.where(rng.random(900) < 0.1, np.nan, rng.choice(LEVELS, 900)),
        level=rng.normal(size=900),
    )


@pytest.mark.parametrize("sparse_scores", [0.0, 2.0])
@pytest.mark.parametrize("form", ["long", "wide"])
@pytest.mark.parametrize("name", MODELS)
def test_sparse_terms_agree_with_dense_ones(mixed, name, form, sparse_scores, monkeypatch):
    monkeypatch.setattr(terms, "_SPARSE_SCORES", sparse_scores)
    formula, stages, options = MODELS[name]
    if (name, form) == ("chain", "wide"):  # a missing parent
        mixed = mixed.assign(label=mixed["label"].mask(mixed.index % 7 == 0))
    model = Model(formula, stages, subject="item" if form == "long" else None, **options)
    design = model._design(mixed)
    layout = plain = design.layout
    for stage in range(LATENT, len(stages)):
        plain = plain.with_node(stage, replace(layout.node(stage), filled=()))
    ours, dense = Likelihood(layout, design.rows), Likelihood(plain, design.rows)
    assert any(isinstance(term, terms.SparseTerm) for term in ours.chunks[0].terms)
    theta = np.random.default_rng(0).normal(0, 0.3, (2, layout.size))
    for part, expected in vars(dense(theta)).items():
        assert_allclose(getattr(ours(theta), part), expected, rtol=1e-9, atol=1e-8)
    assert_allclose(ours.scores(theta), dense.scores(theta), atol=1e-9)


def test_whitened_columns_are_orthonormal_and_stay_sparse(mixed):
    data = mixed.assign(twice=2 * (mixed["rater"] == 3), year=2020 + mixed["z"])
    raw = smf.ols("label ~ C(rater) * year + twice", data).exog.T
    weights = np.random.default_rng(0).uniform(0.5, 2, len(data))
    whitening = Whitening.learn(raw, weights)
    white = whitening.apply(raw)
    assert np.flatnonzero(whitening.dependent).tolist() == [len(raw) - 1]
    assert_allclose(
        (white * weights) @ white.T / weights.sum(), np.diag(~whitening.dependent), atol=1e-9
    )
    assert (np.count_nonzero(white, axis=0) == 2).all()


def test_compression_keeps_the_products():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(20, 500)) * (rng.integers(-1, 19, 500) == np.arange(20)[:, None])
    vectors[-1, :400], vectors[:5, 0] = rng.normal(size=400), 1
    found = compressed(vectors)
    assert found.shape[1] < 70
    assert_allclose(found @ found.T, vectors @ vectors.T, atol=1e-10)


def test_a_naive_fit_is_the_logit_of_statsmodels():
    data, formula = crowd(2000, 70, spread=0.2), "label ~ C(rater) + z"
    ours = Model(formula.replace("label", "y"), [Stage("label ~ 1")]).fit_naive(data)
    theirs = smf.logit(formula, data).fit(disp=0)
    assert_allclose(ours.params, theirs.params, atol=1e-5)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


@pytest.fixture(scope="module")
def many():
    data = crowd(1500, 60, spread=1.2)
    return data, DAWID_SKENE.fit(data, check=False)


def test_rare_raters_converge_to_the_maximum_in_few_steps(many):
    data, fit = many
    assert fit.converged
    assert fit.llf == pytest.approx(dawid_skene(data, 2000)[0], abs=1e-4)
    assert max(optimum.iterations for optimum in fit._fit.search.optima) < 50


def test_choleskys_step_is_the_one_along_the_axes(many):
    fit = many[1]._fit
    parts = Parts.of(fit.design.layout)
    theta = np.clip(fit.theta * parts.scale, -2, 2)[None] / parts.scale
    at, damping = fit.objective(theta), np.array([0.1])
    at.complete[:] += 200 * np.eye(len(fit.theta))
    assert parts.many
    for shrink in (1, 1e-3):
        at.gradient *= shrink
        ours = newton._by_factors(parts, at.complete, at, damping)
        theirs = newton._by_axes(parts, at.complete, at, damping)
        assert_allclose(ours[0], theirs[0], rtol=1e-4, atol=1e-12)
    assert_allclose(ours[1], theirs[1], rtol=1e-4)


def test_levels_stranded_far_out_are_all_brought_back(many):
    fit = many[1]._fit
    scale, theta = Parts.of(fit.design.layout).scale, fit.theta.copy()
    stranded = 1 + np.flatnonzero(np.abs(theta * scale)[1:61] < 2)[:8]
    theta[stranded] = 60 / scale[stranded]
    found = finish(fit.objective, [Optimum(theta, 0.0, False, 0)], Settings())[0]
    assert found.value == pytest.approx(fit.llf, abs=1e-6)


def test_a_rater_without_errors_has_an_interval_like_that_of_a_count():
    data = crowd(2500, 60, 5, spread=0.2)
    data["label"] = data["label"].mask((data["rater"] == 7) & (data["gold"] == 0), 0)
    fit = Model("y ~ 1", DAWID_SKENE.stages, subject="item", known="gold").fit(data, check=False)
    found = fit.rates(by="rater").query("rater == 7 and measure == 'false_positive_rate'").iloc[0]
    exact = 1 - 0.025 ** (1 / len(data.query("rater == 7 and gold == 0")))
    assert found["conf_low"] == 0
    assert exact / 2 < found["conf_high"] < 2 * exact


@pytest.mark.parametrize("prior", [None, "weak"])
def test_the_products_are_fitted_as_dawid_and_skene_do(shared, prior):
    data = shared("products")
    fit = DAWID_SKENE.fit(data, prior=prior)
    assert (fit.converged, len(fit.params)) == (True, 1 + 2 * 176)
    assert ((fit.predict(which="posterior") > 0.5) == data["gold"]).mean() > 0.935
    if prior is None:
        llf, expected, _ = dawid_skene(data, 1500)
        rates = fit.rates(by="rater", interval="delta")
        rates = rates.pivot(index="measure", columns="rater", values="estimate")
        found = rates.loc[["false_positive_rate", "sensitivity"]].to_numpy()
        # Nine raters met no one whose labels tell the classes apart, and one saw no positive.
        known = ~np.isnan(found)
        assert (fit.llf, known.sum()) == (pytest.approx(llf, abs=1e-3), 2 * 167 - 1)
        assert_allclose(found[known], expected[known], atol=1e-3)
        assert (np.isin(found, [0, 1]) == (expected * (1 - expected) < 1e-4))[known].all()


def test_the_chains_behind_the_intervals_of_the_bluebirds_agree(shared):
    fit = DAWID_SKENE.fit(shared("bluebirds"), check=False)
    assert fit.llf == pytest.approx(-1888.1167548, abs=1e-4)
    assert "disagree" not in fit.rates(by="rater").attrs["interval_note"]


def test_a_rater_whom_another_shows_no_positive_has_no_sensitivity():
    """As in wide form. Rater 0 misses no positive, and passes on only what it calls negative."""
    data = crowd(600, 4, 4, spread=0.2)
    data["label"] = data["label"].mask((data["rater"] == 0) & (data["gold"] == 1), 1)
    passed = data.query("rater == 0 and label == 0").head(20)
    data = pd.concat([data, passed.assign(rater=4, label=np.arange(20) % 2)])
    data["seen"] = data["gold"].mask(data["item"].isin(passed["item"]))
    fit = Model("y ~ 1", DAWID_SKENE.stages, subject="item", known="seen").fit(data, check=False)
    rates = fit.rates(by="rater", interval="delta").query("measure == 'sensitivity'")
    assert rates["estimate"].isna().tolist() == [False] * 4 + [True]


def test_the_weak_prior_gives_rare_levels_the_intervals_of_a_fit_without_it():
    data = crowd(300, 20)
    fits = (DAWID_SKENE.fit(data, starts=1, check=False, prior=prior) for prior in ("weak", None))
    weak, plain = (fit.rates("rater").query("measure == 'sensitivity'") for fit in fits)
    assert weak["conf_low"].mean() == pytest.approx(plain["conf_low"].mean(), abs=0.01)
