"""The plots of raters, against counts from data whose truth is known."""

import numpy as np
import pytest
from crowds import fit_long, long

from multistage import plots
from multistage.errors import EstimationError, SpecificationError

DELTA = {"interval": "delta"}


@pytest.fixture(scope="module")
def ratings():
    data = long(5).replace({"r001": "$a_$"})
    return data.query("rater != 'r000' or truth == 0")


@pytest.fixture(scope="module")
def panel(ratings):
    return fit_long(ratings, known="truth")


def counted(data, truth):
    return data[data["truth"] == truth].groupby("rater")["label"].mean()


@pytest.mark.parametrize(
    ("arguments", "truth"), [({}, 1), ({"measure": "false_positive_rate"}, 0), ({"latent": 0}, 0)]
)
def test_the_caterpillar_ranks_the_counted_rates(ratings, panel, arguments, truth):
    ax = plots.caterpillar(panel, **arguments, **DELTA)
    ax.figure.canvas.draw()
    expected, names = counted(ratings, truth), [own.get_text() for own in ax.get_yticklabels()]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), sorted(expected)[::-1], atol=1e-5)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected[names], atol=1e-5)
    assert ("lack of an estimate: r000" in ax.get_xlabel()) == (truth == 1)


def test_the_operating_points_are_the_counted_rates(ratings, panel):
    ax = plots.operating_points(panel, **DELTA)
    ax.figure.canvas.draw()
    hits = counted(ratings, 1)
    expected = np.c_[counted(ratings, 0)[hits.index], hits]
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), expected, atol=1e-5)
    assert ax.texts and "lack of an estimate: r000" in ax.get_xlabel()
    for text in ax.texts:
        assert text.xy[1] == pytest.approx(hits[text.get_text()], abs=1e-5)


def test_a_crowd_is_drawn_without_its_names():
    fit = fit_long(long(55, items=100), known="truth")
    assert "rank among 55" in plots.caterpillar(fit, **DELTA).get_ylabel()
    assert len(plots.operating_points(fit, **DELTA).texts) <= 6


def test_what_cannot_be_drawn_is_refused(panel, unidentified):
    for plot in plots.caterpillar, plots.operating_points:
        with pytest.raises(EstimationError, match="nothing to draw"):
            plot(unidentified, **DELTA)
    for arguments in {"latent": 2}, {"latent": 1, "measure": "ppv"}, {"measure": "j"}:
        with pytest.raises(SpecificationError, match=f"{next(iter(arguments))}="):
            plots.caterpillar(panel, **arguments)
    with pytest.raises(SpecificationError, match="needs two classes"):
        plots.operating_points(fit_long(long(3, levels=3), classes=3, family="categorical"))
