import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from multistage._engine import information, pair_information
from multistage._engine.families.categorical import Categorical
from multistage._engine.families.normal import Normal
from multistage._engine.families.ordinal import Ordinal
from multistage._engine.layout import UNKNOWN, Layout, Node, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective
from multistage._engine.simulate import draw_outcomes
from multistage._estimation.newton import climb
from multistage._inference.survey import Units
from multistage._inference.testing import patterns as responses
from multistage._inference.testing.pairs import pair_statistics, stage_dependence

GRAPHS = {
    "independent": (Node(2), Node(2), Node(2)),
    "full": (Node(2), Node(2, parents=(0,)), Node(2, parents=(0, 1))),
    "additive": (Node(2), Node(2), Node(2, parents=(0, 1), additive=True)),
    "fixed": (Node(2, fixed=(0.0, None)), Node(2, parents=(0,), fixed=(None, 0.9)), Node(2)),
    "perfect": (Node(2, fixed=(None, 1.0)), Node(2, fixed=(0.0, None)), Node(2)),
}


def simulated(layout, theta, count, rng):
    def columns(width):
        return np.vstack([np.ones(count), rng.normal(size=(width - 1, count))])

    z = tuple(columns(node.columns) for node in layout.nodes)
    unknown = np.full(count, UNKNOWN, np.int8)
    rows = Rows(columns(layout.latent.columns), z, np.zeros((0, count)), unknown, np.ones(count))
    truth, outcomes = draw_outcomes(layout, theta, rows, rng)
    return truth, replace(rows, outcomes=outcomes)


@pytest.mark.parametrize("graph", GRAPHS)
def test_pattern_probabilities_are_the_likelihood_of_each_pattern(graph, monkeypatch):
    monkeypatch.setattr(responses, "_PART_NUMBERS", 1)
    layout, rng = Layout(Node.latent(2, 2), GRAPHS[graph]), np.random.default_rng(0)
    theta = rng.normal(size=layout.size)
    rows = simulated(layout, theta, 40, rng)[1]
    patterns = np.array(list(itertools.product([1, 0], repeat=3)), np.int8).T
    found = np.hstack(
        [p for _, p in responses.pattern_probabilities(layout, theta, rows, patterns)]
    )
    for pattern, chances in zip(patterns.T, found, strict=True):
        same = replace(rows, outcomes=np.repeat(1.0 * pattern[:, None], 40, axis=1))
        expected = np.exp(Likelihood(layout, same).row_logliks(theta[None])[0])
        np.testing.assert_allclose(chances, expected, atol=1e-14)
    assert responses.possible_patterns(layout) == (found[:, 0] > 0).sum()


def test_only_pairs_without_a_direct_link_are_listed():
    chain = Layout(Node.latent(2, 1), (Node(1), Node(1, parents=(0,)), Node(1, parents=(1,))))
    assert chain.unlinked_pairs == [(0, 2)]
    assert Layout(Node.latent(2, 2), GRAPHS["full"]).unlinked_pairs == []


def test_with_exact_counts_the_statistic_is_the_textbook_score_test():
    """Counts near their expectation, so that both estimates of the information agree."""
    patterns = np.array(list(itertools.product([1, 0], repeat=4)), np.int8).T

    def chances(values):
        total = 0
        for side, share in enumerate([expit(values[0]), expit(-values[0])]):
            eta = np.repeat(values[1 + side : 9 : 2, None], 16, axis=1)
            eta[3] += values[9] * (patterns[1] - expit(eta[1]))
            total = total + share * expit((2 * patterns - 1) * eta).prod(axis=0)
        return total

    counts = 1e8 * chances(np.array([-0.5, 1, -2, 1.5, -1, 2, -1.5, 0.5, -1, 0.002]))
    ones = np.ones((1, 16))
    rows = Rows(ones, (ones,) * 4, 1.0 * patterns, np.full(16, UNKNOWN), counts)
    likelihood = Likelihood(Layout(Node.latent(2, 1), (Node(1),) * 4), rows)
    theta = climb(Objective(likelihood), np.array([[0.0, *[1, -1] * 4]]), 1e-10, 200).theta[0]
    null = np.append(theta, 0)
    slopes = np.array([(chances(null + h) - chances(null - h)) / 2e-5 for h in 1e-5 * np.eye(10)])
    information = 1e8 * (slopes / chances(null)) @ slopes.T
    expected = slopes[9] @ (counts / chances(null)) * np.sqrt(np.linalg.inv(information)[9, 9])
    pair = likelihood.layout.unlinked_pairs.index((1, 3))
    assert expected > 2
    assert pair_statistics(likelihood.layout, theta, likelihood.rows)[pair] == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("case", ["complete", "holes", "copied rows"])
def test_the_statistic_is_standard_normal_when_the_model_is_true(case):
    layout = Layout(Node.latent(2, 2), (Node(1), Node(2), Node(1, parents=(1,)), Node(1)))
    theta = np.array([-0.3, 1.5, 1.5, -1.5, 1, 0.5, -1.5, -0.5, 2, 0.5, 0, -1.5, 1, -1])
    rng, statistics, units = np.random.default_rng(1), [], None
    for _ in range(200):
        truth, rows = simulated(layout, theta, 800, rng)
        if case == "holes":  # which outcomes are seen depends on the first
            rows.outcomes[1, rng.random(800) < 0.2] = np.nan
            rows.outcomes[3, rng.random(800) < 0.8 * rows.outcomes[0]] = np.nan
            rows.known[:] = np.where(rng.random(800) < 0.3 * (1 - rows.outcomes[0]), truth, UNKNOWN)
        if case == "copied rows":
            rows = replace(rows, weights=np.full(800, 3.0))
            units = Units.independent(rows.weights**2)
        likelihood = Likelihood(layout, rows)
        fitted = climb(Objective(likelihood), theta[None], 1e-8, 100).theta[0]
        statistics.append(pair_statistics(layout, fitted, rows, units))
    assert np.all(np.abs(np.std(statistics, axis=0) - 1) < 0.17)
    assert 0.03 < np.mean(np.abs(statistics) > 1.96) < 0.075


def test_chunks_do_not_change_the_statistics(monkeypatch):
    layout, rng = Layout(Node.latent(2, 2), GRAPHS["fixed"]), np.random.default_rng(2)
    theta = rng.normal(size=layout.size)
    likelihood = Likelihood(layout, simulated(layout, theta, 300, rng)[1])
    whole = pair_statistics(likelihood.layout, theta, likelihood.rows)
    monkeypatch.setattr(information, "_PART_NUMBERS", 1)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(pair_statistics(likelihood.layout, theta, likelihood.rows), whole)


def test_the_p_values_of_mixed_stages_are_uniform_when_the_model_is_true():
    families = Ordinal(3), Categorical(3), Normal(), Categorical(3)
    layout = Layout(Node.latent(2, 2), tuple(Node(1, family) for family in families))
    theta = np.array([0, 1, 1, 1, -1, 1, 1, -1, -1, 0.5, 0.7, -1, -0.7, -1, 0, 1, 0.5, -1])
    rng, statistics = np.random.default_rng(0), []
    for _ in range(100):
        rows = simulated(layout, theta, 600, rng)[1]
        fitted = climb(Objective(Likelihood(layout, rows)), theta[None], 1e-6, 100).theta[0]
        statistics.append(pair_statistics(layout, fitted, rows))
    assert np.all(np.abs(np.sqrt(np.square(statistics).mean(axis=0)) - 1) < 0.2)
    assert 0.025 < np.mean(np.abs(statistics) > 1.96) < 0.08


@pytest.mark.parametrize("few_states", [0, 32])
def test_one_pass_gives_what_a_pass_for_each_pair_does(few_states, monkeypatch):
    monkeypatch.setattr(information, "_FEW_STATES", few_states)
    monkeypatch.setattr(pair_information, "_MOST_NUMBERS", 400)
    nodes = Node(1, Categorical(3)), Node(2, fixed=(0.1, None)), Node(1, Ordinal(3), parents=(0,))
    layout = Layout(Node.latent(2, 2), (*nodes, Node(1, Normal()), Node(1, Categorical(3))))
    rng = np.random.default_rng(0)
    theta = rng.normal(0, 0.7, layout.size)
    truth, rows = simulated(layout, theta, 80, rng)
    rows.outcomes[rng.random(rows.outcomes.shape) < 0.3] = np.nan
    rows.known[:20] = truth[:20]
    found, size = list(pair_information.pair_moments(layout, theta, rows)), layout.size
    for first, second in layout.unlinked_pairs:
        addition = stage_dependence(layout, first, second)
        expected = information.score_moments(layout, theta, rows, [addition])
        order = np.arange(addition.width).reshape(layout.nodes[second].family.predictors, -1)
        at, own = size + order.T.ravel(), slice(addition.width)
        ours = found[second]
        assert_allclose(ours.own[first, own, own], expected.information[np.ix_(at, at)], atol=1e-10)
        assert_allclose(ours.cross[first, own], expected.information[at, :size], atol=1e-10)
        assert_allclose(ours.by_row[first, own], expected.by_row[at], atol=1e-10)


def test_among_many_pairs_a_rare_event_does_not_reach_the_far_tail():
    layout, rng = Layout(Node.latent(2, 1), (Node(1),) * 40), np.random.default_rng(0)
    theta = np.array([0, *[3.0, -3.0] * 40])
    rows = simulated(layout, theta, 1500, rng)[1]
    rows.outcomes[rng.random((40, 1500)).argsort(axis=0) >= 5] = np.nan
    assert np.nanmax(np.abs(pair_statistics(layout, theta, rows))) < 4
