import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from multistage import Model, Stage, errors

GRADE = Stage("grade ~ g", family="ordinal", threshold=2)
MARKER, CHOICE = Stage("marker ~ g", family="normal"), Stage("choice ~ 1", family="categorical")
MODEL = Model("y ~ x", [GRADE, MARKER, CHOICE, Stage("flag ~ 1")])


def simulated(n=1500, *, reads_x=0, uneven=0, skew=0, spreads=0, to_flag=0, to_choice=0):
    rng = np.random.default_rng(0)
    x, g, noise = rng.normal(size=n).round(), rng.integers(2, size=n), rng.normal(size=n)
    y = (rng.random(n) < expit(x)).astype(int)
    level = 2.5 * y + 0.5 * g + reads_x * x + rng.logistic(size=n)
    grade = np.searchsorted([0, 1.2], level) + (level > 2.6 + uneven * g)
    marker = 1.5 * y + (np.expm1(skew * noise) / skew if skew else noise) * (1 + spreads * g)
    tastes = rng.gumbel(size=(3, n)) + np.outer([0, 1, -1], 2 * y - 1 + to_choice * grade)
    flag = rng.random(n) < expit(3 * y - 1.5 + to_flag * noise)
    choice = np.array(["bail", "detain", "release"])[tastes.argmax(axis=0)]
    columns = {"grade": grade, "marker": marker, "choice": choice, "flag": flag}
    return pd.DataFrame({"x": x, "g": g, "truth": y} | columns)


def clearest(fit):
    table = fit.check().table.query("check != 'two classes'")
    return next(table.sort_values("p_value").itertuples())


def with_stage(model, stage):
    return Model(model.formula, [stage if s.name == stage.name else s for s in model.stages])


def test_a_right_model_is_quiet_with_holes_labels_weights_and_clusters():
    data = simulated()
    data["grade"] = data["grade"].mask(data.index % 7 == 0)
    data["label"] = data["truth"].where(data.index % np.where(data["marker"] > 0, 3, 9) == 0)
    model = Model(MODEL.formula, MODEL.stages, known="label")
    for options in ({}, {"weights": 1 + data["g"], "groups": data.index % 50}):
        fit = model.fit(data, starts=2, **options)
        assert fit.notes == ()
        table = fit.check().table.query("check != 'two classes'")
        assert (table["df"] > 0).all()
        assert {"labels", "proportional odds", "normality", "constant SD"} < set(table["check"])
        assert "misclassification" not in set(table["check"])


@pytest.mark.parametrize(
    ("fault", "check", "stage", "term"),
    [
        ({"reads_x": 0.25}, "covariate", "grade", "x"),
        ({"to_flag": 0.2}, "link", "flag", "marker"),
        ({"to_choice": 0.12}, "link", "choice", "grade"),
        ({"uneven": 0.35}, "proportional odds", "grade", ""),
    ],
)
def test_a_fault_is_measured_as_its_suggestion_would_be(fault, check, stage, term):
    data = simulated(8000, **fault)
    data["marker"] = data["marker"].round(1)  # so that rows merge
    fit = MODEL.fit(data, starts=1)
    found = clearest(fit)
    assert (found.check, found.stage, found.term) == (check, stage, term)
    mended = (
        Stage(found.suggestion, family="ordinal", threshold=2)
        if check == "covariate"
        else eval(found.suggestion)
    )
    refit = with_stage(MODEL, mended).fit(data, starts=1, check=False)
    assert found.df == refit.df_model - fit.df_model
    assert found.statistic == pytest.approx(2 * (refit.llf - fit.llf), rel=0.15)


def test_the_largest_change_of_a_link_is_near_a_refits():
    data, model = simulated(4000, to_flag=0.3), Model("y ~ x", [GRADE, MARKER, Stage("flag ~ 1")])
    fit = model.fit(data, starts=1)
    found = clearest(fit)
    refit = with_stage(model, eval(found.suggestion)).fit(data, starts=1, check=False)
    main = "given == '' and measure in ['prevalence', 'sensitivity', 'false_positive_rate', 'auc']"
    before, after = (own.rates("g").query(main)["estimate"].to_numpy() for own in (fit, refit))
    assert found.largest_change == pytest.approx(np.abs(after - before).max(), rel=0.3)


def test_a_link_from_many_levels_is_additive():
    data = simulated().assign(decile=lambda d: pd.qcut(d["marker"], 10, labels=False))
    model = Model("y ~ x", [Stage("decile ~ 1", family="ordinal"), GRADE, Stage("flag ~ 1")])
    fit = model.fit(data, starts=1)
    (found,) = fit.check().table.query("stage == 'grade' and term == 'decile'").itertuples()
    larger = with_stage(model, eval(found.suggestion))
    assert larger.stages[1].dependence == "additive"
    assert len(larger.param_names(data)) - len(fit.params) == found.df == 18


def test_a_link_from_a_marker_with_holes_is_tested_but_not_suggested():
    data = simulated(to_flag=1.5)
    fit = MODEL.fit(data.assign(marker=data["marker"].mask(data.index % 9 == 0)), starts=1)
    found = clearest(fit)
    assert (found.stage, found.term, found.suggestion) == ("flag", "marker", "")
    assert any('missing="drop"' in note for note in fit.check().notes)


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"skew": 0.4}, "is not Normal"), ({"spreads": 0.5}, "SD of marker varies")],
)
def test_a_marker_of_the_wrong_shape_warns(fault, words):
    with pytest.warns(errors.AssumptionWarning, match=words):
        fit = MODEL.fit(simulated(**fault), starts=2)
    assert "logarithm" in fit.check().notes[1]
    assert "What the families assume" in str(fit.check())


def test_asahs_markers_need_their_logarithms(shared):
    data, markers = shared("asah"), ["s100b", "ndka"]
    stages = [Stage(f"{name} ~ 1", family="normal") for name in markers]
    model = Model("y ~ age", [Stage("wfns ~ 1", family="ordinal"), *stages])
    assert "s100b is not Normal" in model.fit(data).notes[0]
    data[markers] = np.log(data[markers])
    assert model.fit(data).check().notes[0].startswith("No check fails")


def test_classes_that_rest_on_a_markers_shape_are_said_to():
    data = simulated()
    fit = Model("y ~ 1", [MARKER, Stage("flag ~ 1")]).fit(data, starts=2)
    assert any("shape assumed for marker" in note for note in fit.notes)
    assert "normal shape" in set(fit.check().table["check"])
    assert Model("y ~ x", [MARKER, Stage("flag ~ 1")]).fit(data, starts=2).notes == ()


def test_a_stage_seen_only_at_some_values_of_another_is_an_extrapolation():
    data = simulated()
    for seen, words in (
        (data["grade"] >= 2, "grade is one of 2, 3"),
        (data["choice"] == "bail", "choice=bail"),
        (data["marker"] > 1, "marker is from 1"),
    ):
        fit = MODEL.fit(data.assign(flag=data["flag"].where(seen)), starts=1)
        assert any(f"flag is seen only where {words}" in note for note in fit.notes)


def test_unrelated_items_give_little_evidence_of_classes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(3, size=(500, 4)), columns=list("abcd"))
    model = Model("y ~ 1", [Stage(f"{name} ~ 1", family="categorical") for name in data])
    with pytest.warns(errors.AssumptionWarning, match="little evidence of two classes"):
        model.fit(data, prior="weak", starts=2)


def test_robustness_follows_the_auc_and_drops_proportional_odds():
    fit = MODEL.fit(simulated(uneven=1.5), starts=2)
    result = fit.robustness("g", limit=2, prevalence=0.4)
    table = result.table.query("contrast == 'rate' and g == 1").set_index(["stage", "measure"])
    areas = table.query("specification == 'as fitted'").xs("auc", level="measure")["estimate"]
    expected = fit.rates("g").query("measure == 'auc' and g == 1").set_index("stage")["estimate"]
    pd.testing.assert_series_equal(areas, expected)
    assert result.fits["grade as categorical"].llf > fit.llf + 10
    assert (
        table.query("specification == 'grade as categorical'").loc[
            ("grade", "sensitivity"), "estimate"
        ]
        > 0.5
    )
    assert "AUC" in str(result)
    assert "aUC" not in str(result)
    with pytest.raises(errors.SpecificationError, match="no 'auc'"):
        fit.robustness(stages="flag", measures="auc")


def test_one_marker_alone_warns_that_there_may_be_one_class():
    data = {"marker": np.random.default_rng(0).normal(size=200)}
    with pytest.warns(errors.AssumptionWarning, match="may be only one class"):
        Model("y ~ 1", [Stage("marker ~ 1", family="normal")]).fit(data)
