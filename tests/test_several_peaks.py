"""Effects whose posterior has several peaks, against sums over a fine grid."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

from multistage import Model, Stage
from multistage._engine.likelihood import GRADIENT, VALUE
from multistage._engine.mixed import refinement
from multistage._engine.mixed.lattice import Lattice, LatticePosterior, even_uniforms
from multistage._engine.mixed.marginal import Marginal
from multistage._estimation.mixed.target import Collapsed, target_of
from multistage._inference.checks import stand_in
from multistage._inference.checks.report import run_checks
from multistage._inference.neighbours import plain_fit
from multistage._presentation.intercepts import integration_notes
from multistage.errors import ConvergenceWarning

FINE = np.linspace(-8, 8, 801)


def log_normal_weights(nodes):
    return -(nodes**2) / 2 - logsumexp(-(nodes**2) / 2)


def ratings(subjects, each, together=1, sd=1.5, gap=2.0, seed=0):
    """`together` subjects share a level of g, and its effect on both v and the measurement m."""
    rng, item = np.random.default_rng(seed), np.arange(subjects).repeat(each)
    group = item // together
    truth = rng.random(subjects) < 0.4
    eta = np.where(truth, gap, -gap)[item] + sd * rng.normal(size=subjects)[group]
    return pd.DataFrame(
        {
            "item": item,
            "g": group,
            "v": 1 * (rng.random(len(item)) < expit(eta)),
            "m": eta + rng.normal(0, 0.6, len(item)),
            "rater": rng.integers(3, size=len(item)),
        }
    )


def model(factor="g", outcome="v", **options):
    family, term = "normal" if outcome == "m" else "binary", f"(1|{factor})"
    stage = Stage(f"{outcome} ~ {term}", family=family, shared=term)
    return Model("y ~ 1", [stage], subject="item", **options)


def by_subject(data, logs):
    return pd.DataFrame(logs).groupby(data["item"].to_numpy()).sum().to_numpy()


def binary_logs(data, log_odds):
    """By subject and node."""
    return by_subject(data, log_expit((2 * data[["v"]].to_numpy() - 1) * log_odds))


def integrate(joint, together, log_weights):
    """From logs by class, subject and node: the log-likelihood, and the two posteriors."""
    subjects = logsumexp(joint, axis=0)
    groups = subjects.reshape(-1, together, joint.shape[-1]).sum(axis=1) + log_weights
    totals = logsumexp(groups, axis=1)
    effects = np.exp(groups - totals[:, None])
    classes = (np.exp(joint - subjects) * effects.repeat(together, axis=0)).sum(axis=2)
    return totals.sum(), classes, effects


def exact(data, values, together):
    prior, one, zero, sd = values
    counts, joint = pd.crosstab(data["item"], data["v"]).to_numpy(), []
    for sign, mean in [(-1, zero), (1, one)]:
        logs = log_expit(np.outer([-1, 1], mean + sd * FINE))
        joint.append(log_expit(sign * prior) + counts @ logs)
    return integrate(np.array(joint), together, log_normal_weights(FINE))


def posterior(fit, data):
    return fit.predict(data, which="posterior").groupby(data["item"]).first()


@pytest.fixture(scope="module", params=[1, 2], ids=["a subject's own", "a pair's"])
def case(request):
    data = ratings(160, 30, request.param, sd=1.1)
    return data, request.param, model().fit(data, starts=2, check=False)


def test_the_maximum_and_its_curvature_are_those_of_a_fine_grid(case):
    data, together, fit = case
    values, steps = fit.params.to_numpy(), 1e-3 * np.eye(4)

    def slope(at):
        rises = [exact(data, at + h, together)[0] - exact(data, at - h, together)[0] for h in steps]
        return np.array(rises) / 2e-3

    assert fit.llf == pytest.approx(exact(data, values, together)[0], abs=5e-3)
    assert_allclose(slope(values), 0, atol=0.05)
    information = np.array([slope(values - h) - slope(values + h) for h in steps]) / 2e-3
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=0.01)


def test_classes_effects_and_predictions_are_those_of_a_fine_grid(case):
    data, together, fit = case
    prior, one, zero, sd = fit.params
    _, classes, effects = exact(data, fit.params, together)
    assert_allclose(posterior(fit, data), classes[1], atol=1e-4 if together == 1 else 3e-3)

    table = fit.random_effects(interval="delta")
    pairs = zip(table["estimate"], effects, strict=True)
    heights = [np.interp(mode, sd * FINE, own) for mode, own in pairs]
    assert_allclose(heights, effects.max(axis=1), rtol=0.02)

    says_one = expit(prior) * expit(one + sd * FINE) + expit(-prior) * expit(zero + sd * FINE)
    predicted = fit.predict(which="v").groupby(data["g"]).first()
    assert_allclose(predicted, effects @ says_one, atol=3e-3)


def test_the_sampler_visits_every_peak_as_often_as_it_should(case):
    data, together, fit = case
    values = fit.params.to_numpy()
    prior = model().fit(data, prior="weak", starts=1, check=False)._fit.prior
    target = target_of(fit._fit.likelihood, prior, fit._theta)
    assert isinstance(target, Collapsed) == (together == 2)
    points = np.tile(np.append(fit._theta, np.zeros(target.further)), (1500, 1))
    draws = target.theta(points)[:, len(values) :][:, : 160 // together]
    effects = exact(data, values, together)[2]
    for cut in (-1.5, 0, 1.5):
        below = np.array([np.interp(cut, values[3] * (FINE + 0.01), c) for c in effects.cumsum(1)])
        assert_allclose((draws < cut).mean(axis=0), below, atol=0.06)


def test_the_posterior_of_the_coefficients_matches_importance_sampling():
    data = ratings(200, 20, sd=0.9, gap=2.5)
    fit = model().fit(data, prior="weak", starts=2, check=False)
    noise = np.random.default_rng(0).standard_t(6, size=(1500, 4))
    theta = fit._theta + noise @ fit._findings.root.T
    logs = fit._fit.objective(theta, VALUE).value - stats.t.logpdf(noise, 6).sum(axis=1)
    weights, values = np.exp(logs - logsumexp(logs)), fit._design.coefficients.values(theta)
    post = model().sample(data, draws=300, tune=100, progress=False)
    assert_allclose(post.params, weights @ values, atol=0.02)
    assert_allclose(post.bse, np.sqrt(weights @ values**2 - (weights @ values) ** 2), rtol=0.12)
    assert_allclose(posterior(post, data), posterior(fit, data), atol=0.03)


def test_a_new_subject_is_classified_by_its_own_ratings():
    values, new = [-0.4, 2, -2, 1.5], ratings(30, 60, seed=1)
    given = model().evaluate(ratings(50, 4), values)
    new[["item", "g"]] += 1000
    assert_allclose(posterior(given, new), exact(new, values, 1)[1][1], atol=1e-4)


def test_dentists_with_one_loading_match_random_lca(shared):
    patterns = shared("dentistry")
    teeth = patterns.loc[patterns.index.repeat(patterns.pop("freq"))].reset_index(drop=True)
    data = teeth.reset_index(names="item").melt("item", var_name="dentist", value_name="v")
    stage = Stage("v ~ C(dentist) + (1|item)", shared="(1|item)")
    fit = Model("y ~ 1", [stage], subject="item").fit(data, check=False)
    assert fit.llf == pytest.approx(-7424.690, abs=1e-3)
    assert "points in each class" in str(fit.summary(sections="header"))


@pytest.mark.parametrize("together", [1, 2])
def test_a_measurement_with_three_classes(together):
    data, means = ratings(60, 5, together), np.array([-2.5, 0.3, 2.0])
    values = [0.2, -0.3, *np.column_stack([means, [0.6] * 3]).ravel(), 1.2]
    given = model(outcome="m", classes=3).evaluate(data, values)
    shares = np.array([0, 0.2, -0.3]) - logsumexp([0, 0.2, -0.3])
    joint = [
        share + by_subject(data, stats.norm.logpdf(data[["m"]], mean + 1.2 * FINE, 0.6))
        for share, mean in zip(shares, means, strict=True)
    ]
    loglik, classes, _ = integrate(np.array(joint), together, log_normal_weights(FINE))
    assert given.llf == pytest.approx(loglik, abs=5e-3)
    assert_allclose(posterior(given, data), classes.T, atol=5e-3)


def test_a_precise_measurement_does_not_lose_its_classes_to_the_effect():
    rng, item = np.random.default_rng(1), np.arange(60).repeat(4)
    means = rng.choice([0, 5], 60) + rng.normal(size=60)
    data = pd.DataFrame({"item": item, "m": means[item] + rng.normal(0, 0.2, 240)})
    fit = model("item", "m").fit(data, starts=2, check=False)
    assert_allclose(fit.params.iloc[1:], [5, 0.2, 0, 0.2, 1], atol=0.45)


def test_small_clusters_in_the_outcomes_formula():
    data, values = ratings(120, 4, 3, sd=0), [-0.5, 6.0, 1.5, -1.5]
    given = Model("y ~ (1|g)", [Stage("v ~ 1")], subject="item").evaluate(data, values)
    joint = [log_expit(s * (6 * FINE - 0.5)) + binary_logs(data, s * 1.5) for s in (-1, 1)]
    loglik, classes, _ = integrate(np.array(joint), 3, log_normal_weights(FINE))
    assert given.llf == pytest.approx(loglik, abs=0.01)
    assert_allclose(posterior(given, data), classes[1], atol=3e-3)


def test_pairs_with_an_effect_in_each_class():
    data, axis = ratings(24, 20, 2), np.linspace(-6, 6, 97)
    free = Model("y ~ 1", [Stage("v ~ (1|g)")], subject="item")
    given = free.evaluate(data, [-0.4, 2, -2, 1.5, 1.2, 0.6])
    first, second = np.array(list(product(axis, axis))).T
    joint = [
        log_expit(0.4) + binary_logs(data, -2 + 1.2 * (0.6 * first + 0.8 * second)),
        log_expit(-0.4) + binary_logs(data, 2 + 1.5 * first),
    ]
    loglik, classes, _ = integrate(np.array(joint), 2, log_normal_weights(np.hypot(first, second)))
    assert given.llf == pytest.approx(loglik, abs=0.01)
    assert_allclose(posterior(given, data), classes[1], atol=0.02)


def test_a_subjects_effect_beside_the_raters():
    data = ratings(12, 20).assign(rater=lambda d: d["rater"] % 2)
    terms = ["(1|item)", "(1|rater)"]
    both = Model("y ~ 1", [Stage(f"v ~ {' + '.join(terms)}", shared=terms)], subject="item")
    axis, own, logs = np.linspace(-5, 5, 26), FINE[::8], []
    for effects in product(axis, axis):
        shift = 0.5 * np.array(effects)[data[["rater"]]] + 1.5 * own
        joint = [log_expit(-0.4 * s) + binary_logs(data, 2 * s + shift) for s in (-1, 1)]
        logs.append(integrate(np.array(joint), 1, log_normal_weights(own))[0])
    weights = np.add.outer(*[log_normal_weights(axis)] * 2).ravel()
    given = both.evaluate(data, [-0.4, 2, -2, 1.5, 0.5])
    assert given.llf == pytest.approx(logsumexp(logs + weights), abs=0.01)


@pytest.mark.parametrize(
    ("latent", "stages"),
    [
        ("y ~ (1|g)", [Stage("v ~ m + (1|item) + (1|rater)", shared="(1|item)")]),
        ("y ~ 1", [Stage("rater ~ (1|item)", family="categorical", shared="(1|item)")]),
        ("y ~ 1", [Stage("rater ~ (1|item)", family="ordinal", shared="(1|item)")]),
        (
            "y ~ 1",
            [
                Stage("v ~ (1|item)", specificity=0.9),
                Stage("m ~ (1|item)", family="normal", shared="(1|item)", depends_on=...),
            ],
        ),
        ("y ~ 1", [Stage("v ~ (1|item) + (1|g)", shared="(1|item)")]),
    ],
)
def test_the_gradient_is_that_of_the_value(latent, stages):
    design = Model(latent, stages, subject="item")._design(ratings(12, 6, 3))
    likelihood = Marginal(design.layout, design.rows)
    if likelihood.blocks.width == 2:
        likelihood.use(likelihood.rule._replace(lattice=Lattice(2)))
    theta = np.random.default_rng(1).normal(0, 0.4, design.layout.size)
    steps = 1e-5 * np.eye(len(theta))
    rises = likelihood(theta + steps, VALUE).value - likelihood(theta - steps, VALUE).value
    assert_allclose(likelihood(theta[None], GRADIENT).gradient[0], rises / 2e-5, atol=2e-5)


def test_draws_from_a_lattice_have_the_moments_of_its_posterior():
    lattice, covariance = Lattice(2, 2), np.array([[0.3, 0.2], [0.2, 0.5]])
    density = stats.multivariate_normal([0.4, -1], covariance).pdf(lattice.nodes)
    found = LatticePosterior(lattice, density[:, None] / density.sum())
    draws = found.quantiles(even_uniforms(2048, 1, 2))[:, 0]
    assert_allclose(draws.mean(axis=0), [0.4, -1], atol=1e-3)
    assert_allclose(np.cov(draws.T), covariance, atol=5e-3)


def test_where_no_lattice_is_affordable_the_error_is_estimated_and_warned_of(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_WORK", 1)
    data, values = ratings(160, 30, 2), [-0.4, 2, -2, 1.5]
    given = model().evaluate(data, values)
    error = abs(given.llf - exact(data, values, 2)[0])
    assert error > 2
    assert given._fit.likelihood.error == pytest.approx(error, rel=0.05)
    (note,) = integration_notes(given._fit.likelihood)
    assert note.category is ConvergenceWarning


def test_many_effects_within_each_subject_are_warned_of():
    data = ratings(30, 20).assign(rater=lambda d: d.index % 5)
    given = model("item:rater").evaluate(data, [-0.4, 2, -2, 1.0])
    (note,) = integration_notes(given._fit.likelihood)
    assert note.category is ConvergenceWarning
    assert "an unknown amount" in note


def failures(fit):
    """Those of the stand-in, and those that are confirmed."""
    plain = plain_fit(fit._fit)
    options = {"boundary": False, "identified": True, "robust": True}
    report = run_checks(plain.design, plain.likelihood, plain.theta, None, **options)
    reports = report, stand_in.confirmed(report, fit._fit)
    return [{test.check for test in each.scored if test.significant} for each in reports]


@pytest.mark.parametrize("slope", [0, 0.8])
def test_a_failure_stands_only_if_the_model_itself_confirms_it(slope):
    rows = pd.DataFrame({"item": np.arange(500).repeat(8)})
    rows["x"] = np.random.default_rng(0).normal(size=500)[rows["item"]]
    true, fitted = (
        Model("y ~ x", [Stage(f"v ~ {terms}(1|item)", shared="(1|item)")], subject="item")
        for terms in ("x + ", "")
    )
    data = true.simulate(rows, [0, 1, 1.5, slope, -1.5, slope, 1.2], seed=1)
    fit = fitted.fit(data, starts=2, check=False)
    before, after = failures(fit)
    assert stand_in.ratings_share_an_effect(fit._design)
    assert "dependence" in before
    assert after == ({"covariate"} if slope else set())


def test_a_fit_passes_the_test_of_dependence_that_its_effect_allows_for():
    fit = model("item").fit(ratings(200, 20), starts=2)
    assert not (fit.check().table["p_value"] < 0.01).any()
    assert "tested again in your model" in " ".join(fit.check().notes)


def test_a_fit_warns_where_pairs_are_crossed_with_raters():
    data, terms = ratings(160, 30, 2), ["(1|g)", "(1|rater)"]
    crossed = Model("y ~ 1", [Stage(f"v ~ {' + '.join(terms)}", shared=terms)], subject="item")
    with pytest.warns(ConvergenceWarning, match="could not be integrated out accurately"):
        crossed.fit(data, starts=1)
