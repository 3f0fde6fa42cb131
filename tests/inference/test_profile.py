import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import logit, xlogy

from multistage._engine.arrays import expit
from multistage._engine.layout import UNKNOWN, Layout, Node, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective
from multistage._estimation.newton import climb
from multistage._estimation.search import interior_point
from multistage._estimation.symmetry import Symmetry
from multistage._inference.profile import ProfiledFunction, Profiler

Z = 1.959963984540054
PATTERNS = np.array(list(itertools.product([1, 0], repeat=3)), float).T


def linear(direction):
    return ProfiledFunction.coefficient(Layout(Node.latent(2, len(direction)), ()), direction)


def profiler(layout, rows, start, symmetric, maxiter=300):
    objective = Objective(Likelihood(layout, rows))
    theta = climb(objective, np.array([start], float), 1e-10, maxiter).theta[0]
    symmetry = Symmetry((0, 0) if symmetric else (0, 1))
    return theta, Profiler(objective, [theta], interior_point(objective, theta), symmetry)


def two_binomials(counts, maxiter=300):
    """A perfect test makes a plain logit: events and others in group 0, then in group 1."""
    x = np.array([[1.0, 1, 1, 1], [0, 0, 1, 1]])
    outcomes = np.array([[1, 0, 1, 0]], float)
    rows = Rows(x, (x[:1],), outcomes, np.full(4, UNKNOWN), np.ones(4))
    layout = Layout(Node.latent(2, 2), (Node(1, fixed=(0.0, 1.0)),))
    return profiler(layout, rows.reweighted(np.array(counts, float)), [0, 0], False, maxiter)[1]


def three_tests(counts):
    ones = np.ones((1, 8))
    rows = Rows(ones, (ones,) * 3, PATTERNS, np.full(8, UNKNOWN), np.array(counts, float))
    return profiler(Layout(Node.latent(2, 1), (Node(1),) * 3), rows, [0, *[1, -1] * 3], True)


def least_deviance(counts, theta, index, value):
    """Maximise over probabilities in a box, where a rate of 0 or 1 is an ordinary point."""

    def loss(p):
        classes = [
            np.where(PATTERNS, p[side::2, None][-3:], 1 - p[side::2, None][-3:]) for side in (1, 0)
        ]
        return -np.dot(counts, np.log(p[0] * classes[0].prod(0) + (1 - p[0]) * classes[1].prod(0)))

    bounds = [(1e-10, 1 - 1e-10)] * 7
    bounds[index] = (expit(value),) * 2
    start = np.clip(expit(theta), 0.02, 0.98)
    best = minimize(loss, start, method="SLSQP", bounds=bounds, options={"ftol": 1e-12})
    return 2 * (best.fun - loss(expit(theta)))


def test_a_proportion_has_the_binomial_likelihood_ratio_interval():
    def excess(p):
        return 2 * (xlogy(3, 0.15 / p) + xlogy(17, 0.85 / (1 - p))) - Z**2

    limits = two_binomials([3, 17, 10, 10]).limits(linear(np.array([1.0, 0])), Z)
    expected = brentq(excess, 1e-6, 0.15), brentq(excess, 0.15, 0.99)
    np.testing.assert_allclose(limits, logit(expected), atol=1e-4)


@pytest.mark.parametrize("count", [5, 200, 100_000])
def test_no_events_give_a_one_sided_interval(count):
    rate = ProfiledFunction.log_odds(lambda theta: expit(theta[:, :1][:, 0]))
    for quantity in (rate, linear(np.array([1.0, 0]))):
        low, high = two_binomials([0, count, 10, 10]).limits(quantity, Z)
        assert low == -np.inf
        assert expit(high) == pytest.approx(1 - np.exp(-(Z**2) / 2 / count), rel=1e-4)


def test_the_difference_of_two_infinities_is_unbounded():
    limits = two_binomials([0, 20, 0, 30]).limits(linear(np.array([0, 1.0])), Z)
    assert limits == (-np.inf, np.inf)


@pytest.mark.parametrize(
    "counts",
    [[60, 14, 11, 16, 9, 20, 22, 148], [40, 9, 6, 1, 0, 14, 10, 90]],
    ids=["inside", "edge"],
)
def test_limits_are_where_an_independent_optimiser_finds_the_critical_deviance(counts):
    theta, profile = three_tests(counts)
    for index, direction in enumerate(np.eye(7)):
        low, high = profile.limits(linear(direction), Z)
        assert low < theta[index] < high
        assert np.isfinite([low, high]).any()
        for limit in (low, high):
            deviance = least_deviance(counts, theta, index, np.clip(limit, -20, 20))
            if np.isfinite(limit):
                assert deviance == pytest.approx(Z**2, abs=2e-3)
            else:
                assert deviance < Z**2


def test_the_mirror_image_is_not_part_of_the_interval():
    """Prevalence is near a half, so the mirror image attains the maximum close by."""
    counts = [70, 20, 18, 21, 17, 22, 23, 85]
    theta, profile = three_tests(counts)
    for limit in profile.limits(linear(np.eye(7)[0]), Z):
        assert least_deviance(counts, theta, 0, limit) == pytest.approx(Z**2, abs=2e-3)


def test_a_point_higher_than_the_estimate_is_noticed():
    profile = two_binomials([3, 17, 18, 2], maxiter=0)
    profile.limits(linear(np.array([1.0, 0])), Z)
    assert profile.excess > 1
