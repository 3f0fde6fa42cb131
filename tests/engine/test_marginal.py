"""The likelihood with random intercepts, against integration on a grid and its own differences."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logsumexp

from multistage import Model, Stage
from multistage._design.priors import resolve_prior
from multistage._engine.likelihood import GRADIENT, VALUE
from multistage._engine.mixed import blocks
from multistage._engine.mixed.conditional import Conditional
from multistage._engine.mixed.marginal import Marginal
from multistage._engine.mixed.scaling import with_effects
from multistage._estimation.mixed.target import Joint
from multistage._tolerances import SUM_ROUNDING

MODELS = {
    "a hidden parent": Model("y ~ x", [Stage("a ~ z"), Stage("b ~ z + (1|g)", depends_on=...)]),
    "crossed and shared": Model(
        "y ~ x + (1|g)",
        [
            Stage("a ~ z + (1|h)", shared=["z", "(1|h)"]),
            Stage("b ~ z + (1|g/h)", depends_on=..., dependence="additive", shared="z"),
        ],
    ),
    "ordinal": Model(
        "y ~ (1|g)", [Stage("o ~ z + offset(x) + (1|g)", family="ordinal", shared="z")]
    ),
    "categorical and normal": Model(
        "y ~ x",
        [Stage("o ~ z + (1|h)", family="categorical"), Stage("m ~ (1|g)", family="normal")],
    ),
    "three classes": Model("y ~ x + (1|g)", [Stage("b ~ (1|h)"), Stage("a ~ 1")], classes=3),
    "long": Model("y ~ (1|clinic)", [Stage("b ~ z + (1|h)", specificity=0.9)], subject="s"),
    "each subject's": Model("y ~ 1", [Stage("b ~ z + (1|s)", shared="(1|s)")], subject="s"),
}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 120
    columns = {name: rng.normal(size=n) for name in "xzm"}
    columns |= {
        name: rng.integers(k, size=n) for name, k in zip("ghabo", [4, 3, 2, 2, 3], strict=True)
    }
    frame = pd.DataFrame(columns | {"s": np.arange(n) // 4, "clinic": np.arange(n) // 20})
    return frame.assign(a=frame["a"].mask(frame.index < 10))


def marginal(model, data, **options):
    design = model._design(data)
    theta = np.random.default_rng(1).normal(0, 0.4, design.layout.size)
    return design, Marginal(design.layout, design.rows, **options), theta


def differences(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return (function(point + steps) - function(point - steps)) / (2 * step)


@pytest.mark.parametrize("level_by_level", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_value(data, name, level_by_level, monkeypatch):
    if level_by_level:
        monkeypatch.setattr(blocks, "_MOST_WORK", 1)
    _, likelihood, theta = marginal(MODELS[name], data)
    numeric = differences(lambda at: likelihood(at, VALUE).value, theta)
    assert_allclose(likelihood(theta[None], GRADIENT).gradient[0], numeric, atol=2e-5)


def test_the_information_is_the_values_curvature(data):
    _, likelihood, theta = marginal(MODELS["a hidden parent"], data)
    at = likelihood(theta[None])
    numeric = differences(lambda at: likelihood(at, GRADIENT).gradient, theta)
    assert_allclose(at.missing[0] - at.complete[0], numeric, atol=1e-3)


@pytest.mark.parametrize("name", ["crossed and shared", "three classes"])
def test_the_samplers_gradient_is_that_of_its_density(data, name):
    design, likelihood, theta = marginal(MODELS[name], data)
    target = Joint(likelihood, resolve_prior("weak", design, rest=None)[0], theta)
    point = np.append(theta + 0.1, np.random.default_rng(2).normal(size=target.further))
    assert_allclose(
        target.gradient(point[None])[0], differences(target.log_density, point), atol=1e-6
    )


@pytest.mark.parametrize("name", ["crossed and shared", "categorical and normal", "three classes"])
def test_renaming_the_classes_changes_no_likelihood(data, name):
    design, likelihood, theta = marginal(MODELS[name], data)
    layout, given = design.layout, Conditional(design.layout, design.rows)
    order = np.roll(range(layout.classes), 1)
    vector = with_effects(
        layout, theta[None], np.random.default_rng(3).normal(size=(1, layout.effect_count))
    )
    assert_allclose(given.row_logliks(layout.permuted(vector, order)), given.row_logliks(vector))
    both = np.array([theta, layout.permuted(theta, order)])
    assert np.ptp(likelihood(both, VALUE).value) < 1e-7


def test_a_large_total_is_rounded_too_little_to_refuse_a_good_step():
    rng, n = np.random.default_rng(0), 90_000
    rows = {"s": np.arange(n) // 3, "h": rng.integers(5, size=n), "b": rng.integers(2, size=n)}
    _, likelihood, theta = marginal(Model("y ~ 1", [Stage("b ~ (1|h)")], subject="s"), rows)
    values = likelihood(theta + 1e-11 * np.arange(8)[:, None], VALUE).value
    assert np.abs(np.diff(values, 2)).max() < SUM_ROUNDING * abs(values[0])


def chance(y, log_odds):
    return expit((2 * np.asarray(y) - 1) * log_odds)


def test_a_pair_of_effects_matches_a_grid(data):
    """With a parent that is sometimes missing, labels and counts."""
    data = data.assign(n=1 + data.index % 3, seen=(data["m"] > 0).where(data.index % 9 == 0) * 1.0)
    stages = [Stage("a ~ 1"), Stage("b ~ z + (1|g)", depends_on=..., shared="z")]
    values = [-0.3, 0.8, 1, -1, 1.5, 0.5, -0.2, -1.2, 0.4, 0.9, 0.6, -0.4]
    given = Model("y ~ x", stages, known="seen").evaluate(data, values, freq_weights="n")
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 101)] * 2), axis=-1).reshape(-1, 2)
    prior = stats.multivariate_normal([0, 0], [[0.36, -0.4 * 0.54], [-0.4 * 0.54, 0.81]])
    blocks, total, posterior = {(1, 1): 1.5, (1, 0): 0.5, (0, 1): -0.2, (0, 0): -1.2}, 0, {}
    for _, own in data.groupby("g"):
        joint = np.zeros((2, len(grid), len(own)))
        for y, a in product((0, 1), repeat=2):
            allowed = (own["a"].fillna(a) == a) & (own["seen"].fillna(y) == y)
            before = chance(y, -0.3 + 0.8 * own["x"]) * chance(a, 2 * y - 1) * allowed
            log_odds = blocks[y, a] + 0.4 * own["z"].to_numpy() + grid[:, [y]]
            joint[y] += before.to_numpy() * chance(own["b"], log_odds)
        logs = np.log(joint.sum(axis=0)) @ own["n"] + prior.logpdf(grid) + np.log(0.1**2)
        total += logsumexp(logs)
        shares = np.exp(logs - logsumexp(logs))
        posterior |= dict(zip(own.index, shares @ (joint[1] / joint.sum(axis=0)), strict=True))
    assert given.llf == pytest.approx(total, abs=1e-4)
    # A prediction takes the effects to be Normal given the data, here only 30 rows of each level.
    assert_allclose(given.predict(which="posterior"), pd.Series(posterior).sort_index(), atol=0.01)


def test_crossed_raters_match_laplaces_formula_and_nearly_a_grid(data):
    """Three raters share subjects, so their effects are one integral."""
    model = Model("y ~ 1", [Stage("b ~ (1|h)", shared="(1|h)")], subject="s")
    values, labels = [0.2, 1, -0.7, 0.8], data["b"].to_numpy().reshape(-1, 4)

    def log_density(effects):
        own = effects[..., data["h"].to_numpy().reshape(-1, 4)]
        each = [
            chance(y, 0.2) * chance(labels, b + own).prod(axis=-1) for y, b in [(1, 1), (0, -0.7)]
        ]
        return np.log(sum(each)).sum(axis=-1) + stats.norm(0, 0.8).logpdf(effects).sum(axis=-1)

    grid = np.array(list(product(np.linspace(-2.5, 2.5, 26), repeat=3)))
    exact = logsumexp(log_density(grid)) + 3 * np.log(0.2)
    assert model.evaluate(data, values).llf == pytest.approx(exact, abs=1e-3)

    mode = optimize.minimize(lambda u: -log_density(u), np.zeros(3), tol=1e-8).x
    curvature = differences(
        lambda at: np.array([differences(log_density, u, 1e-4) for u in at]), mode, 1e-4
    )
    laplace = log_density(mode) - np.linalg.slogdet(-curvature / (2 * np.pi))[1] / 2
    design, likelihood, _ = marginal(model, data, points=1)
    found = likelihood(design.coefficients.theta(np.array(values))[None], VALUE).value[0]
    assert found == pytest.approx(laplace, abs=1e-5)
    assert laplace == pytest.approx(exact, abs=0.05)


def test_nested_normal_effects_match_the_closed_form(data):
    """Laplace's method is exact for them."""
    model = Model("y ~ 1", [Stage("m ~ z + (1|g/h)", family="normal")], classes=1)
    same = [
        np.equal.outer(*[own.to_numpy()] * 2) for own in (data["g"], 10 * data["g"] + data["h"])
    ]
    covariance = 1.1**2 * np.eye(len(data)) + 0.5**2 * same[0] + 0.3**2 * same[1]
    exact = stats.multivariate_normal(0.2 - 0.4 * data["z"], covariance).logpdf(data["m"])
    assert model.evaluate(data, [0.2, -0.4, 1.1, 0.5, 0.3]).llf == pytest.approx(exact)
