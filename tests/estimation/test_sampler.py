import numpy as np
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage, datasets, studies
from multistage._design.priors import resolve_prior
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._estimation import convergence
from multistage._estimation.coreset import coreset
from multistage._estimation.sampler import Sampler, Tuning
from multistage._estimation.target import Target
from multistage._estimation.warp import fit_warp
from multistage.priors import StudentT, Uniform

EFFORT = Tuning(0.85, 32)


@pytest.fixture(scope="module")
def target():
    model = Model("fail ~ fta", [Stage("vpraI ~ race"), Stage("judge ~ 1")])
    design = model._design(datasets.pretrial(300))
    prior = {"fail: fta": Uniform(0, 3), "vpraI": Uniform(-6, 9), "judge": StudentT(4, 0, 2)}
    penalty = resolve_prior(prior, design, rest="weak")[0]
    return Target(Likelihood(design.layout, design.rows), penalty)


def slopes(function, point):
    steps = 1e-5 * np.eye(len(point))
    return (function(point + steps) - function(point - steps)) / 2e-5


def test_any_point_is_within_the_limits_and_maps_back(target):
    low, high = target.prior.support()
    for point in 4 * np.random.default_rng(0).normal(size=(10, 8)):
        values = target.prior.basis @ target.theta(point)
        assert ((low < values) & (values < high)).all()
        assert_allclose(target.point(target.theta(point)), point, atol=1e-8)


def test_derivatives_match_finite_differences(target):
    point = np.random.default_rng(1).normal(size=8)
    assert_allclose(target.gradient(point[None])[0], slopes(target.log_density, point), atol=1e-5)
    assert_allclose(target.curvature(point), -slopes(target.gradient, point), atol=1e-5)


def test_the_warped_density_has_the_right_jacobian_and_gradient(target):
    rng = np.random.default_rng(2)
    warp = fit_warp(rng.gamma(2, size=(500, 8)) + 0.2 * rng.normal(size=(500, 1)) - 2)
    assert (warp.skew > 0.1).all()
    positions = rng.normal(size=(3, 8))
    points = warp(positions)[0]
    assert_allclose(warp.position(points), positions)
    sampler = Sampler(target, target, target.theta(points[:1]), 3, 0, EFFORT)
    sampler._move_to(warp, points)
    gradients = [slopes(sampler._log_density, position) for position in positions]
    assert_allclose(sampler._gradient(positions), gradients, atol=1e-5)
    volumes = [np.linalg.slogdet(slopes(lambda p: warp(p)[0], own))[1] for own in positions]
    assert np.ptp(sampler._log_density(positions) - target.log_density(points) - volumes) < 1e-6


def test_a_narrow_ridge_is_not_bent():
    rng = np.random.default_rng(3)
    along = rng.gamma(2, size=500)
    points = np.column_stack([along, along + 0.2 * rng.normal(size=500), rng.normal(size=500)])
    points = np.column_stack([points, points.sum(axis=1) + 1e-3 * rng.normal(size=500)])
    assert not fit_warp(points).skew.any()
    assert fit_warp(np.ones((500, 2))) is None


@pytest.mark.parametrize("weight", [1.15, 3.0])
def test_a_poor_stand_in_does_not_change_the_answer(weight):
    model = Model("y ~ 1", [Stage("a ~ 1", sensitivity=1, specificity=1)])
    fit = model.fit({"a": [1, 0], "n": [300, 700]}, freq_weights="n", prior="weak")
    rows = fit._design.rows
    wrong = Likelihood(fit._design.layout, rows.reweighted(weight * rows.weights))
    exact, rough = Target(fit._fit.likelihood, fit._fit.prior), Target(wrong, fit._fit.prior)
    sampler = Sampler(exact, rough, fit._theta[None], 64, 0, EFFORT)
    sampler.tune(40)
    assert sampler.draw(100).values.std() == pytest.approx(fit.bse.iloc[0], rel=0.04)


def test_a_chain_that_starts_inside_a_wall_is_rescued():
    model = Model("y ~ 1", [Stage("a ~ 1", sensitivity=0.9, specificity=0.9)])
    fit = model.fit({"a": [1, 0], "n": [90_000, 910_000]}, freq_weights="n", prior="weak")
    target = Target(fit._fit.likelihood, fit._fit.prior)
    sampler = Sampler(target, target, fit._theta[None], 64, 0, EFFORT)
    sampler._move_to(sampler._warp, np.vstack([[[-1.0]], sampler._warp(sampler._position[1:])[0]]))
    sampler.tune(40)
    assert (sampler.draw(40).values.std(axis=1) > 0).all()


def test_a_coreset_follows_the_likelihood_of_all_rows():
    scenario = studies.setting(2)
    fit = scenario.model.fit(scenario.simulate(), prior="weak", starts=1)
    root = fit._findings.root
    small = coreset(fit._fit.likelihood, fit._theta, root)
    points = fit._theta + np.random.default_rng(1).normal(size=(50, 14)) @ root.T
    exact = fit._fit.likelihood(points, VALUE).value
    assert len(small.rows) < 1100
    assert (small(points, VALUE).value - exact).std() < 0.1 < 2 < exact.std()


def test_diagnostics_are_those_of_arviz():
    arviz = pytest.importorskip("arviz")
    draws = np.random.default_rng(0).standard_t(3, size=(4, 1000, 3))
    for step in range(1, 1000):
        draws[:, step] += [0, 0.6, 0.9] * draws[:, step - 1]
    draws[0, :, 1] *= 2
    draws[:, 1::5] = draws[:, ::5]  # rejections
    columns = np.moveaxis(draws, -1, 0)
    assert_allclose(convergence.r_hat(draws), [arviz.rhat(own) for own in columns], rtol=1e-6)
    assert_allclose(convergence.bulk_size(draws), [arviz.ess(own) for own in columns], rtol=0.02)
    tails = [arviz.ess(own, method="tail", prob=(0.05, 0.95)) for own in columns]
    assert_allclose(convergence.tail_size(draws), tails, rtol=0.02)


def test_a_stand_ins_error_does_not_shrink_the_step():
    """Here it costs over a tenth of the paths, whatever the step."""
    setting = studies.setting(1)
    design = setting.model._design(setting.simulate(2))
    exact = Target(
        Likelihood(design.layout, design.rows), resolve_prior("weak", design, rest="weak")[0]
    )
    mode = setting.model.fit(setting.simulate(2), prior="weak", check=False)._theta
    sampler = Sampler(exact, exact.rough(mode), mode[None], 4, 0, Tuning(0.92, 255))
    sampler.tune(300)
    assert sampler.draw(30).statistics["n_steps"].mean() < 80
