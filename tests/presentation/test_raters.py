"""The table of raters, against counts from data whose truth is known, and the short summary."""

import re

import numpy as np
import pytest
from crowds import fit_long, fit_wide, long, wide

from multistage import Model, Stage, datasets, rater_table
from multistage.errors import SpecificationError

DELTA = {"interval": "delta"}


def words(text):
    return " ".join(str(text).split())


def numbers(frame, column):
    return frame[column].str.replace(r"\^.|,", "", regex=True).astype(float)


def counted(data, truth, level=1):
    own = data[data["truth"] == truth]
    return (own["label"] == level).groupby(own["rater"]).mean()


@pytest.fixture(scope="module")
def ratings():
    return long(45, share=0.6)


@pytest.fixture(scope="module")
def crowd(ratings):
    return fit_long(ratings, known="truth")


def test_long_and_wide_forms_give_the_counted_rates(ratings, crowd):
    pivoted = ratings.pivot(index=["item", "truth"], columns="rater", values="label").reset_index()
    for fit, cases in (crowd, "Ratings"), (fit_wide(pivoted, known="truth"), "Cases"):
        frame = rater_table(fit, max_rows=None, **DELTA).to_frame()
        assert numbers(frame, cases).to_dict() == ratings["rater"].value_counts().to_dict()
        for name, truth in ("Sensitivity", 1), ("False positive rate", 0):
            found = numbers(frame, f"{name}: Est.")
            np.testing.assert_allclose(found, counted(ratings, truth), atol=6e-4)


def test_many_raters_show_their_extremes_and_spread(ratings, crowd):
    table = rater_table(crowd, max_rows=6, **DELTA)
    frame, rates = table.to_frame(), crowd.rates("rater", **DELTA).set_index(["measure", "rater"])
    hits, false = rates.loc["sensitivity"], rates.loc["false_positive_rate"]
    least = hits["conf_low"].fillna(1) - false["conf_high"].fillna(0)
    most = hits["conf_high"].fillna(1) - false["conf_low"].fillna(0)
    assert list(frame.loc["Most clearly high"].index) == list(least.nlargest(3).index)
    assert list(frame.loc["Most clearly low"].index) == list(most.nsmallest(3).index)[::-1]
    spread = numbers(frame.loc["Spread over all 45"], "Sensitivity: Est.")
    expected = counted(ratings, 1).quantile([1, 0.75, 0.5, 0.25, 0])
    np.testing.assert_allclose(spread, expected, atol=6e-4)
    assert "39 of the 45 are not listed; rater_table(fit, by='rater', max_rows=None)" in words(
        table
    )


def test_sorting_puts_the_most_accurate_first(ratings, crowd):
    frame = rater_table(crowd, sort=True, max_rows=None, **DELTA).to_frame()
    assert (np.diff((counted(ratings, 1) - counted(ratings, 0))[frame.index]) < 1e-6).all()


def test_three_classes_show_each_ones_usual_level():
    data = long(4, levels=3)
    fit = fit_long(data, classes=3, known="truth", family="categorical")
    frame = rater_table(fit, **DELTA).to_frame()
    for k in range(3):
        found = numbers(frame, f"y={k}: P(label={k})")
        np.testing.assert_allclose(found, counted(data, k, k), atol=6e-4)


def test_a_measurement_shows_its_area_or_its_means():
    data = long(3, levels=3)
    data["label"] += np.random.default_rng(0).normal(size=len(data))
    frame = rater_table(fit_long(data, "rater", 3, known="truth", family="normal"), **DELTA)
    means = data[data["truth"] == 2].groupby("rater")["label"].mean()
    np.testing.assert_allclose(numbers(frame.to_frame(), "y=2: Mean"), means, atol=6e-4)
    two = fit_long(data[data["truth"] < 2], "rater", known="truth", family="normal")
    assert list(rater_table(two, **DELTA).to_frame()) == ["Ratings", "AUC: Est.", "AUC: 95% CI"]


def test_a_rate_without_data_has_no_number_and_no_rank():
    data = long(4).query("rater != 'r000' or truth == 0")
    data.loc[data["rater"] == "r001", "label"] = data["truth"]
    fit = fit_long(data, known="truth")
    found = rater_table(fit, **DELTA).to_frame()["Sensitivity: Est."]
    assert found["r000"].startswith("n/a") and found["r001"].startswith("1.000")
    short = rater_table(fit, max_rows=2, **DELTA)
    assert "1 could not be ranked" in words(short) and "r000" not in str(short)


def test_counts_are_cases_and_every_kind_of_result_serves():
    model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    data = datasets.hui_walter()
    fit = model.fit(data, freq_weights="n")
    post = model.sample(data, freq_weights="n", draws=30, tune=30, progress=False)
    given = model.evaluate(data, fit, freq_weights="n")
    for own in fit, post, fit.bootstrap(8, progress=False), given:
        frame = rater_table(own).to_frame()
        assert frame["Cases"].to_dict() == {"mantoux": "1,877", "tine": "1,877"}
        expected = own.rates().query("measure == 'sensitivity'")["estimate"]
        np.testing.assert_allclose(numbers(frame, "Sensitivity: Est."), expected, atol=6e-4)


def test_the_raters_are_told_from_a_trait_of_the_subject():
    data = long(3).assign(site=lambda d: d["item"] % 4)
    assert (
        rater_table(fit_long(data, "C(site) + rater"), **DELTA).caption == "Rates of label by rater"
    )


def test_unclear_raters_are_asked_for():
    fit = fit_wide(wide(3).assign(site=list("abcd") * 50), "site")
    with pytest.raises(SpecificationError, match=r"by='site', stages='r000', or by=\[\]"):
        rater_table(fit)
    with pytest.raises(SpecificationError, match="stages='r000'"):
        rater_table(fit, "site")
    assert len(rater_table(fit, [], **DELTA).to_frame()) == 3
    assert len(rater_table(fit, "site", stages="r001", **DELTA).to_frame()) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "ratr"}, "Did you mean 'rater'"),
        ({"by": "item"}, r"not a factor.*C\(item\)"),
        ({"by": ["rater", "item"]}, "several columns"),
        ({"by": 3}, "by=3"),
        ({"measures": "prevalence"}, "not an option"),
        ({"measures": "auc"}, "no 'auc'"),
        ({"max_rows": -1}, "max_rows="),
        ({"sort": "yes"}, "sort="),
        ({"weighting": "all"}, "weighting="),
    ],
)
def test_bad_arguments_are_named(crowd, arguments, message):
    with pytest.raises(SpecificationError, match=message):
        rater_table(crowd, **arguments)


def test_names_stay_text():
    fit = fit_long(long(3).replace({"r000": "<b>$5_&", "r001": "=1+1"}))
    table = rater_table(fit, **DELTA)
    assert "<b>" not in table.as_html() and r"\$5\_\&" in table.as_latex()
    assert "'=1+1" in table.as_csv()


@pytest.mark.parametrize("by", [None, "rater"])
def test_a_summary_gives_the_raters_in_place_of_their_coefficients(crowd, by):
    text = str(crowd.summary(by, **DELTA))
    assert len(text.splitlines()) < 150
    assert len(re.findall(r"^r0\d\d ", text, re.MULTILINE)) == 45
    assert text.count("rater: 45 terms") == 2 and "rater[r044]" not in text
    assert str(crowd.summary(by, detail=True, **DELTA)).count("rater[r044]") == 2


@pytest.mark.parametrize(("count", "listed"), [(39, 39), (130, 20)])
def test_a_summary_of_many_stages_is_short(count, listed):
    fit = fit_wide(wide(count) + 1, event=2)
    text = str(fit.summary(**DELTA))
    assert len(text.splitlines()) < 150
    assert len(re.findall(r"^ *r\d+ +200 ", text, re.MULTILINE)) == listed
    assert f"The tables of {count} stages are left out" in text
    assert f"Positive means 2 for r000, r001, r002 and {count - 3} more" in words(text)
    assert str(fit.summary(detail=True, **DELTA)).count(": log odds of r") == count


def test_a_summary_that_fits_keeps_every_stage():
    assert str(fit_wide(wide(9)).summary(**DELTA)).count(": log odds of r") == 9


def test_notes_do_not_grow_with_the_stages():
    data = wide(40).assign(zero=0.0, x=np.r_[np.nan, np.arange(199.0)])
    data.iloc[0, 1:40] = np.nan
    data = data.assign(truth=data["truth"].where(data.index == 0), r000=data["r000"][1:])
    fit = fit_wide(data, "zero + x", known="truth")
    assert sum("not identified" in note for note in fit.notes) == 8
    text = words(fit.summary(**DELTA))
    assert text.count("leave out 1 row") == 1 and "39 more like this" in text
    assert "32 more like this are left out" in text


def test_raters_whose_column_has_a_reserved_name_still_get_a_summary():
    fit = fit_long(long(9).rename(columns={"rater": "measure"}), "measure")
    assert "Rates are not shown by 'measure'" in words(fit.summary(**DELTA))
