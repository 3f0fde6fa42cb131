from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from multistage._engine import information
from multistage._engine.families.categorical import Categorical
from multistage._engine.families.normal import Normal
from multistage._engine.families.ordinal import Ordinal
from multistage._engine.information import Addition, score_moments
from multistage._engine.layout import LATENT, UNKNOWN, Layout, Node, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.subject_information import expected_information
from multistage._inference.checks import additions
from multistage._inference.checks.widening import Widened

GRADE, CHOICE, MARKER = Node(2, Ordinal(4)), Node(2, Categorical(3)), Node(2, Normal(0, 1.0, 2.0))
GRAPHS = {
    "independent": (GRADE, CHOICE, Node(2)),
    "full": (CHOICE, replace(GRADE, parents=(0,)), Node(2, parents=(1,))),
    "additive": (GRADE, Node(2), replace(CHOICE, parents=(1,), additive=True)),
    "fixed": (Node(2, fixed=(0.0, None)), Node(2, parents=(0,), fixed=(None, 0.9)), GRADE),
    "measured child": (CHOICE, replace(MARKER, parents=(0,)), Node(2)),
    "measured parent": (Node(2), MARKER, replace(GRADE, parents=(1,), additive=True)),
}
STEP = 0.1
# Its error. Nodes follow each class, and here a missing parent varies the SD fourfold within one.
QUADRATURE = {
    ("measured child", False): 0.005,
    ("measured child", True): 0.07,
    ("measured parent", False): 0.002,
    ("measured parent", True): 0.002,
}


def error_of(found, rows):
    """Of the information, on the scale of a correlation."""
    squares = (found.by_row * rows.weights) @ found.by_row.T
    sizes = np.sqrt(np.diag(squares)) + 1e-12
    return np.abs((found.information - squares) / np.outer(sizes, sizes)).max()


def everything(graph, holes):
    """Every outcome at two values of a covariate, weighted by its probability.

    With `holes`, the first stage is missing at one value, and labels depend on the second stage.
    """
    layout = Layout(Node.latent(2, 2), GRAPHS[graph])
    theta = np.random.default_rng(0).normal(0, 0.5, layout.size)
    values = [range(n.family.levels) or np.arange(-12, 14, STEP) for n in layout.nodes]
    cells = [
        (x, label, np.nan if holes and x > 0 else first, second, third)
        for x, first, second, third in product([-1, 0.5], *values)
        if not (holes and x > 0 and first > 0)
        for label in ([0, 1] if holes and second > 0.5 else [UNKNOWN])
    ]
    x, known, *outcomes = np.transpose(cells)
    matrix = np.array([x**0, x])
    rows = Rows(matrix, (matrix,) * 3, np.array(outcomes), known.astype(int), x**0)
    chances = np.exp(Likelihood(layout, rows).row_logliks(theta[None])[0])
    rows = rows.reweighted(chances * (STEP if "measured" in graph else 1))
    assert rows.weights.sum() == pytest.approx(2, rel=1e-4)
    return layout, theta, rows


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("graph", GRAPHS)
def test_it_averages_to_the_variance_of_the_scores(graph, holes):
    layout, theta, rows = everything(graph, holes)
    scores = Likelihood(layout, rows).scores(theta[None])[0]
    found = score_moments(layout, theta, rows, [])
    np.testing.assert_allclose(found.by_row, scores, atol=1e-9)
    assert error_of(found, rows) < QUADRATURE.get((graph, holes), 1e-10)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("graph", GRAPHS)
def test_added_scores_are_those_of_the_larger_model(graph, holes):
    layout, theta, rows = everything(graph, holes)
    extra = np.random.default_rng(1).normal(size=(2, len(rows)))
    pairs = [
        (Addition.of_columns(layout, s, extra), Widened.by_columns(layout, rows, {s: extra}))
        for s in range(LATENT, 3)
    ]
    for parent in {0, 1} - set(layout.nodes[2].parents):
        additive = layout.nodes[2].additive or not layout.nodes[parent].family.discrete
        wide = Widened.by_link(layout, rows, 2, parent, additive)
        pairs.append((additions.link(layout, 2, parent, additive), wide))
    found = score_moments(layout, theta, rows, [addition for addition, _ in pairs])
    for (_, wide), places in zip(pairs, found.places, strict=True):
        likelihood, point = Likelihood(wide.layout, wide.rows), wide.points(theta[None], 0)
        np.testing.assert_allclose(
            likelihood.row_logliks(point), Likelihood(layout, rows).row_logliks(theta[None])
        )
        scores = likelihood.scores(point)[0, wide.added]
        np.testing.assert_allclose(found.by_row[layout.size + places], scores, atol=1e-9)


@pytest.mark.parametrize("graph", ["full", "measured child"])
def test_the_scores_of_a_familys_assumptions_have_mean_zero_and_their_information(graph):
    layout, theta, rows = everything(graph, holes=True)
    assumed = layout.nodes[1].family.assumptions.values()
    found = score_moments(layout, theta, rows, [additions.departure(layout, 1, a) for a in assumed])
    assert np.abs(found.total).max() < 1e-3
    assert error_of(found, rows) < QUADRATURE.get((graph, True), 1e-10)


@pytest.mark.parametrize("setting", ["_PART_NUMBERS", "_FEW_STATES"])
def test_small_parts_and_many_states_change_nothing(setting, monkeypatch):
    layout, theta, rows = everything("full", holes=True)
    whole = expected_information(layout, theta, rows)
    monkeypatch.setattr(information, setting, 1)
    np.testing.assert_allclose(expected_information(layout, theta, rows), whole, atol=1e-14)
