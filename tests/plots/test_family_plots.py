import numpy as np
import pytest
from matplotlib.path import Path
from mixed_stages import fitted, mixed_data, mixed_model

from multistage import Stage, plots
from multistage.errors import EstimationError, SpecificationError

DELTA = {"interval": "delta"}
AXES = ["false_positive_rate", "sensitivity"]


@pytest.fixture(scope="module")
def fit():
    return fitted()


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_roc_draws_each_curve_with_its_band_area_and_threshold(fit):
    ax = plots.roc(fit, "grade", "group", **DELTA)
    curves, rates = fit.roc("grade", "group", **DELTA), fit.rates("group", **DELTA)
    diagonal, *lines = ax.lines
    assert diagonal.get_xydata().tolist() == [[0, 0], [1, 1]]
    *names, mark = texts(ax.get_legend().get_texts())
    assert mark == "grade >= 3"
    for i, group in enumerate("uv"):
        curve = curves[curves["group"] == group]
        np.testing.assert_allclose(lines[2 * i].get_xydata(), curve[AXES])
        np.testing.assert_allclose(
            lines[2 * i + 1].get_xydata(), curve.query("threshold == 3")[AXES]
        )
        assert Path(ax.patches[i].get_xy()).contains_points(curve[AXES][1:-1]).all()
        auc = rates.query("group == @group and stage == 'grade' and measure == 'auc'").iloc[0]
        assert (
            names[i] == f"{group}\nAUC {auc.estimate:.2f} [{auc.conf_low:.2f}, {auc.conf_high:.2f}]"
        )


def test_roc_marks_nothing_without_a_threshold(fit):
    assert len(plots.roc(fit, "marker", **DELTA).lines) == 2


def test_roc_refuses_what_has_no_curve(fit, unidentified):
    with pytest.raises(SpecificationError, match="no order"):
        plots.roc(fit, "kind")
    with pytest.raises(SpecificationError, match="naive"):
        plots.roc(mixed_model().fit_naive(mixed_data()), "grade")
    with pytest.raises(EstimationError, match="does not determine"):
        plots.roc(unidentified, "stool", **DELTA)


def test_rates_show_the_auc_and_name_what_is_left_out(fit):
    ax = plots.rates(fit, **DELTA)
    assert texts(ax.texts) == ["grade >= 3", "grade", "marker", "flag"]
    assert texts(ax.get_yticklabels()).count("AUC") == 2
    assert "for lack of an event: kind" in ax.get_xlabel()
    with pytest.raises(SpecificationError, match=r"event=\[\.\.\.\]"):
        plots.rates(fit, stages="kind")


def test_a_curve_without_an_event_is_of_the_auc(fit):
    ax = plots.rate_curve(fit, "x", stage="marker", values=[0, 1], **DELTA)
    assert ax.get_ylabel().startswith("marker: AUC")
    with pytest.raises(SpecificationError, match=r"event=\[\.\.\.\]"):
        plots.rate_curve(fit, "x", stage="kind")


def test_coefficients_keep_extras_off_a_scale_of_ratios(fit):
    ax = plots.coefficients(fit, equation="grade", intercepts=True)
    assert "cutpoint 1|2" in texts(ax.get_yticklabels())
    ax = plots.coefficients(fit, equation="grade", intercepts=True, odds_ratios=True)
    assert texts(ax.get_yticklabels()) == ["group[T.v]"] * 2
    assert "odds ratios for a higher level of grade" in ax.get_xlabel()
    with pytest.raises(SpecificationError, match="'marker' has no odds ratios"):
        plots.coefficients(fit, equation="marker", odds_ratios=True)


def test_a_naive_mean_is_not_drawn_against_log_odds(fit):
    ax = plots.coefficients([fit, mixed_model("marker").fit_naive(mixed_data())])
    assert texts(ax.get_legend().get_texts()) == ["Corrected", "Naive (no such terms)"]


def test_the_specification_curve_falls_back_on_the_auc():
    fit = fitted(Stage("flag ~ 1"), Stage("marker ~ 1", family="normal"))
    result = fit.robustness(measures=["false_positive_rate", "auc"], limit=2, **DELTA)
    (heading,) = texts(plots.robustness(result).texts)
    assert heading.lower() == "marker: auc"


def test_the_diagram_names_each_family():
    boxes = texts(plots.diagram(mixed_model()).texts)
    assert {"grade\n(ordinal)", "kind\n(categorical)", "marker\n(normal)", "flag\n(binary)"} < set(
        boxes
    )
