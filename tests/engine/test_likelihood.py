from dataclasses import replace

import numpy as np
import pytest
from brute_force import MIXED, random_example, random_params
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage._engine import likelihood as module
from multistage._engine.likelihood import Likelihood

GRAPHS = [(seed, stages) for stages in (1, 2, 3, 4) for seed in range(4)] + MIXED


def assert_derivatives_are_numerical_ones(likelihood, theta):
    steps = 1e-5 * np.eye(len(theta))
    at, above, below = likelihood(theta[None]), likelihood(theta + steps), likelihood(theta - steps)
    assert_allclose(at.gradient[0], (above.value - below.value) / 2e-5, atol=1e-6)
    information = (below.gradient - above.gradient) / 2e-5
    assert_allclose(at.complete[0] - at.missing[0], information, atol=1e-6)
    by_row = (likelihood.row_logliks(theta + steps) - likelihood.row_logliks(theta - steps)) / 2e-5
    assert_allclose(likelihood.scores(theta[None])[0], by_row, atol=1e-6)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(("seed", "stages"), GRAPHS)
def test_likelihood_equals_enumeration_and_has_its_derivatives(seed, stages, holes):
    example = random_example(seed, stages, holes=holes, offsets=(seed + holes) % 2 == 1)
    result = example.model.evaluate(example.data, example.params)
    assert result.llf == pytest.approx(example.loglik(), abs=1e-9)
    assert_derivatives_are_numerical_ones(result._fit.likelihood, result._theta)


@pytest.mark.parametrize(("seed", "stages"), MIXED[2::2])
def test_so_do_stages_whose_covariates_take_few_values(seed, stages):
    example = random_example(seed, stages, holes=True, rows=60, offsets=True)
    for name in example.data.filter(regex="z|offset"):
        example.data[name] = 1.0 * (example.data["x"] > 2) * (1 if name == "z" else -0.7)
    result = example.model.evaluate(example.data, example.params)
    assert result.llf == pytest.approx(example.loglik(), abs=1e-9)
    assert_derivatives_are_numerical_ones(result._fit.likelihood, result._theta)


@pytest.mark.parametrize(("seed", "stages"), [(1, 3), *MIXED[2:5]])
def test_so_do_three_classes(seed, stages):
    example, rng = random_example(seed, stages, holes=True), np.random.default_rng(seed)
    free = [replace(stage, sensitivity=None, specificity=None) for stage in example.model.stages]
    model, data = Model("y ~ x", free, known="checked", classes=3), example.data
    data["checked"] = data["checked"].mask(data.index % 5 == 0, 2)
    design = model._design(data, purpose="evaluate")
    names = [f"y={k}: {term}" for k in (1, 2) for term in ("Intercept", "x")]
    names += [name for name in design.terms.index if name.startswith("s")]
    example = replace(example, model=model, params=random_params(names, rng), classes=3)

    theta = design.coefficients.theta(np.array(list(example.params.values())))
    likelihood = Likelihood(design.layout, design.rows)
    assert likelihood(theta[None]).value[0] == pytest.approx(example.loglik(), abs=1e-9)
    assert_allclose(
        likelihood.posterior(theta[None])[0][:, design.row_of].T,
        [example.posterior(row) for row in example.rows],
        atol=1e-12,
    )
    assert_derivatives_are_numerical_ones(likelihood, theta)


@pytest.mark.parametrize(("seed", "stages"), [(1, 3), MIXED[4]])
def test_chunks_change_nothing(monkeypatch, seed, stages):
    example = random_example(seed, stages, holes=True, rows=300)
    result = example.model.evaluate(example.data, example.params)
    whole, theta = result._fit.likelihood, result._theta * np.array([[1], [0.5]])
    monkeypatch.setattr(module, "_MOST_ROWS", 7)
    monkeypatch.setattr(module, "_PASS_NUMBERS", 10)
    split = Likelihood(whole.layout, whole.rows)
    assert len(split.chunks) > 2
    for name, expected in vars(whole(theta)).items():
        assert_allclose(getattr(split(theta), name), expected, atol=1e-9)


def test_extreme_coefficients_do_not_underflow():
    model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1")])
    result = model.evaluate({"a": [1], "b": [1]}, [0, -2000, -3000, -2000, -3000])
    assert result.llf == pytest.approx(-4000 - np.log(2))
