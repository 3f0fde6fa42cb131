import numpy as np
import pytest
from brute_force import random_example
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage._engine import likelihood as module
from multistage._engine.likelihood import Likelihood

GRAPHS = [(seed, stages) for stages in (1, 2, 3, 4) for seed in range(4)]


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(("seed", "stages"), GRAPHS)
def test_likelihood_equals_enumeration(seed, stages, holes):
    example = random_example(seed, stages, holes=holes)
    result = example.model.evaluate(example.data, example.params)
    assert result.llf == pytest.approx(example.loglik(), abs=1e-9)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(("seed", "stages"), GRAPHS)
def test_derivatives_equal_numerical_ones(seed, stages, holes):
    example = random_example(seed, stages, holes=holes)
    result = example.model.evaluate(example.data, example.params)
    likelihood, theta = result._fit.likelihood, result._theta
    steps = 1e-5 * np.eye(len(theta))
    at, above, below = likelihood(theta[None]), likelihood(theta + steps), likelihood(theta - steps)
    assert_allclose(at.gradient[0], (above.value - below.value) / 2e-5, atol=1e-6)
    information = (below.gradient - above.gradient) / 2e-5
    assert_allclose(at.complete[0] - at.missing[0], information, atol=1e-6)


def test_chunks_change_nothing(monkeypatch):
    example = random_example(1, 3, holes=True, rows=900)
    result = example.model.evaluate(example.data, example.params)
    likelihood, theta = Likelihood(result._design.layout, result._design.rows), result._theta[None]
    whole = likelihood(theta)
    monkeypatch.setattr(module, "_CHUNK_NUMBERS", 10)
    assert len(list(likelihood.chunks(theta))) > 2
    for part, expected in zip(vars(likelihood(theta)).values(), vars(whole).values(), strict=True):
        assert_allclose(part, expected, atol=1e-9)


def test_extreme_coefficients_do_not_underflow():
    model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1")])
    result = model.evaluate({"a": [1], "b": [1]}, [0, -2000, -3000, -2000, -3000])
    assert result.llf == pytest.approx(-4000 - np.log(2))
