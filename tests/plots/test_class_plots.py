"""The figures of more than two classes."""

import pytest
from numpy.testing import assert_allclose
from three_classes import MODEL, NAMES, simulated

from multistage import errors, plots


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(simulated())


def markers(ax):
    return [line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == 1]


def test_responses_are_drawn_by_level_and_class(fit):
    table, ax = fit.responses(), plots.responses(fit, stages=["a", "e"])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a=1", "u", "v", "w"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [f"y={n}" for n in NAMES]
    assert_allclose(markers(ax)[:3], table.query("stage == 'a' and level == 1")["estimate"])
    assert_allclose(markers(ax)[6:9], table.query("level == 'v'")["estimate"])
    means = table.query("measure == 'mean'")["estimate"]
    assert_allclose(markers(plots.responses(fit, stages="d")), means)
    with pytest.raises(errors.SpecificationError, match="axes of its own"):
        plots.responses(fit, stages=["a", "d"])


def test_prevalences_are_drawn_by_class(fit):
    assert_allclose(markers(plots.rates(fit)), fit.rates()["estimate"])
    curves = plots.rate_curve(fit, "x", values=[-1, 1]).lines
    expected = fit.rates(at={"x": [-1, 1]})["estimate"].to_numpy().reshape(2, 3).T
    assert_allclose([line.get_ydata() for line in curves], expected)
    assert "most probable class" in plots.posterior(fit).get_xlabel()
    assert "y\n(latent, 3 classes)" in [text.get_text() for text in plots.diagram(MODEL).texts]
