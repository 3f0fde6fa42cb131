"""What is drawn is read back from the axes and compared with the fit's own numbers."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf

from multistage import Model, Stage, datasets, plots
from multistage.errors import (
    AssumptionWarning,
    EstimationError,
    MissingExtraError,
    SpecificationError,
)

SKIN_TESTS = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])


def words(texts):
    return [" ".join(text.get_text().split()) for text in texts]


def notes(ax):
    return words(text for text in ax.texts if text.get_fontstyle() == "italic")


def markers(ax):
    return [line for line in ax.lines if line.get_marker() != "None"]


def drawn(ax):
    """Each marker as (the label of its row, estimate, low, high)."""
    bars = {
        line.get_ydata()[0]: line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2
    }
    labels, rows = words(ax.get_yticklabels()), ax.get_yticks()
    spots = (line.get_xydata()[0] for line in markers(ax))
    return [(labels[abs(rows - y).argmin()], x, *bars[y]) for x, y in spots]


def test_rates_are_drawn_in_their_groups_rows(corrected):
    options = {"weighting": "class", "alpha": 0.2}
    ax = plots.rates(corrected, "race", stages="judge", measures="sensitivity", **options)
    table = corrected.rates("race", **options)
    table = table.query("stage == 'judge' and measure == 'sensitivity' and given == ''")
    columns = table[["race", "estimate", "conf_low", "conf_high"]]
    assert drawn(ax) == list(columns.itertuples(index=False, name=None))
    assert "80%" in ax.get_xlabel()


def test_conditional_rates_say_their_condition(corrected):
    ax = plots.rates(corrected, stages="judge", measures="sensitivity", conditional=True)
    assert words(ax.texts) == ["judge", "judge where vpraI=1", "judge where vpraI=0"]


def test_a_plot_says_how_far_the_other_weighting_is(corrected):
    rows, share = (
        corrected.rates(weighting=weighting, interval="delta")["estimate"][1]
        for weighting in ("rows", "class")
    )
    options = {"measures": "sensitivity", "stages": "vpraI", "interval": "delta"}
    label = plots.rates(corrected, **options).get_xlabel()
    assert "Row-weighted" in label
    assert f"Class-weighted rates differ by up to {share - rows:.2f}" in label
    assert "weighted" not in plots.rates(corrected, "race", **options).get_xlabel()
    curve = plots.rate_curve(corrected, "fta", stage="vpraI", values=[0, 1], interval="delta")
    assert "Class-weighted rates differ" in curve.get_xlabel()


def test_a_fixed_rate_is_marked(defendants):
    model = Model("fail ~ fta + drug", [Stage("vpraI ~ 1", specificity=1.0), Stage("judge ~ 1")])
    assert notes(plots.rates(model.fit(defendants), measures="specificity")) == ["fixed"]


def test_nothing_is_drawn_for_an_unidentified_fit(unidentified):
    ax = plots.rates(unidentified)
    assert (markers(ax), notes(ax)) == ([], ["not estimable"] * 4)
    ax = plots.coefficients(unidentified, intercepts=True)
    assert (markers(ax), notes(ax)) == ([], ["not identified"])
    with pytest.raises(EstimationError, match="does not determine"):
        plots.posterior(unidentified)


def test_a_naive_fit_lines_up_with_the_latent_equation(corrected, two_stages, defendants):
    ax = plots.coefficients([corrected, two_stages.fit_naive(defendants)], odds_ratios=True)
    logit = smf.logit("vpraI ~ fta + unemployed + drug + violent", defendants).fit(disp=False)
    points = drawn(ax)
    assert len(points) == 8
    for (term, first, *_), (same, *second) in zip(points[::2], points[1::2], strict=True):
        assert same == term
        assert first == pytest.approx(np.exp(corrected.params[f"fail: {term}"]))
        expected = np.exp([logit.params[term], *logit.conf_int().loc[term]])
        np.testing.assert_allclose(second, expected, rtol=1e-4)
    assert words(ax.get_legend().get_texts()) == ["Corrected", "Naive"]
    assert len({line.get_marker() for line in markers(ax)}) == 2


def test_a_boundary_coefficient_is_words_and_no_number(corrected):
    ax = plots.coefficients(corrected, equation=["fail", "vpraI", "judge"], intercepts=True)
    assert corrected.boundary.any()
    assert notes(ax) == ["no finite estimate (boundary)"] * corrected.boundary.sum()
    assert [point[1] for point in drawn(ax)] == corrected.params[~corrected.boundary].tolist()


def test_the_curve_and_its_band_follow_the_logistic_formula(defendants):
    model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ violent")])
    fit = model.fit(defendants, prior="weak")
    ax = plots.rate_curve(
        fit, "violent", stage="judge", measure="false_positive_rate", interval="delta"
    )
    x, y = ax.lines[0].get_data()
    intercept, slope = fit.params[["judge[fail=0]: Intercept", "judge[fail=0]: violent"]]
    np.testing.assert_allclose(y, 1 / (1 + np.exp(-intercept - slope * np.array(x))))
    assert (x[0], x[-1]) == (0, defendants["violent"].max())
    corners = ax.collections[0].get_paths()[0].vertices
    limits = fit.rates(at={"violent": 0}, interval="delta").query(
        "stage == 'judge' and measure == 'false_positive_rate'"
    )
    expected = limits[["conf_low", "conf_high"]].to_numpy()[0]
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == 0, 1]), expected)


def test_curves_differ_in_more_than_colour(corrected):
    ax = plots.rate_curve(corrected, "violent", by="race", values=[4, 0, 2])
    assert [list(line.get_xdata()) for line in ax.lines] == [[0, 2, 4]] * 2
    assert len({line.get_linestyle() for line in ax.lines}) == 2


def test_the_trace_ends_at_the_log_likelihood():
    fit = SKIN_TESTS.fit(datasets.hui_walter(), freq_weights="n", method="em")
    assert plots.trace(fit).lines[0].get_ydata()[-1] == pytest.approx(fit.llf)


def test_the_histogram_counts_rows_by_their_frequencies():
    cells = datasets.hui_walter()
    fit = SKIN_TESTS.fit(cells, freq_weights="n")
    people = cells.loc[cells.index.repeat(cells["n"])]
    counts = np.histogram(fit.predict(people, which="posterior"), 5, (0, 1))[0]
    shares = plots.posterior(fit, bins=5).patches[-1].get_data().values
    np.testing.assert_allclose(shares, counts / len(people))


def test_a_posterior_is_drawn_with_its_own_intervals():
    fit = SKIN_TESTS.sample(datasets.hui_walter(), freq_weights="n", draws=200, tune=200, chains=2)
    ((_, *point),) = drawn(plots.coefficients(fit))
    assert point == pytest.approx([fit.params.iloc[1], *fit.conf_int().iloc[1]])
    expected = fit.rates().query("measure == 'sensitivity'")["conf_low"].tolist()
    assert [low for _, _, low, _ in drawn(plots.rates(fit, measures="sensitivity"))] == expected
    assert plots.posterior(fit).patches[-1].get_data().values.sum() == pytest.approx(1)
    with pytest.raises(SpecificationError, match="plot_trace"):
        plots.trace(fit)


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, **options: plots.rates(fit, "race", **options),
        lambda fit, **options: plots.coefficients({"_a $^$": fit, "b": fit}, **options),
        lambda fit, **options: plots.rate_curve(fit, "fta", by="race", interval="delta", **options),
        lambda fit, **options: plots.posterior(fit, "race", **options),
        lambda fit, **options: plots.diagram(fit.model, **options),
    ],
)
def test_plots_use_the_given_axes_and_take_names_literally(corrected, draw):
    figure, ax = plt.subplots()
    labels = dict.fromkeys(["fail", "fta", "judge", "white"], "_a $^$")  # invalid as mathtext
    assert draw(corrected, labels=labels, ax=ax) is ax
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]
    legend = ax.get_legend()
    assert "_a $^$" in words(legend.get_texts() if legend else [*ax.texts, *ax.get_yticklabels()])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plots.rates(fit.model), "not a fit"),
        (lambda fit: plots.rates(fit, measures="sensitivty"), "Did you mean 'sensitivity'"),
        (lambda fit: plots.rates(fit, ax="left"), "ax='left'"),
        (lambda fit: plots.coefficients(fit, equation="jduge"), "Did you mean 'judge'"),
        (lambda fit: plots.rate_curve(fit, "race"), "has groups"),
        (lambda fit: plots.rate_curve(fit, "true_fail"), "along='true_fail'"),
        (lambda fit: plots.rate_curve(fit, "fta", values=[1, "a"]), "values="),
        (lambda fit: plots.rate_curve(fit, "fta", measure="ppv"), "needs a stage"),
        (lambda fit: plots.rate_curve(fit, "fta", stage="judge", given="a=1"), "'vpraI=1'"),
        (lambda fit: plots.posterior(fit, bins=0), "bins=0"),
        (plots.trace, 'method="em"'),
        (plots.diagram, "needs a Model"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(corrected, draw, message):
    with pytest.raises(SpecificationError, match=message):
        draw(corrected)
    assert not plt.get_fignums()


def test_without_matplotlib_the_error_names_the_extra(corrected, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MissingExtraError, match=r"\[plot\]"):
        plots.rates(corrected)


def test_rates_by_a_group_that_the_formulas_lack_warn(defendants):
    model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    fit = model.fit(defendants, prior="weak", starts=1)
    with pytest.warns(AssumptionWarning, match="unemployed is not in the formula"):
        plots.rates(fit, "unemployed", interval="delta")
