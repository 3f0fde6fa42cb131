"""Each caption is checked against counts, in data where every label is known."""

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage, disparity_table, rate_table
from multistage._results.estimates import Estimates

FPR = ("Stage s", "False positive rate")


def cells(false_positives):
    """In each group, x makes both the outcome and a flag likelier; in b it does so less."""
    rows = []
    for group, ill in [("a", (100, 900)), ("b", (400, 600))]:
        for x in (0, 1):
            well, flagged = 1000 - ill[x], false_positives[x] * (1000 - ill[x])
            rows += [(group, x, 1, 1, 0.8 * ill[x]), (group, x, 1, 0, 0.2 * ill[x])]
            rows += [(group, x, 0, 1, flagged), (group, x, 0, 0, well - flagged)]
    return pd.DataFrame(rows, columns=["g", "x", "label", "s", "n"]).round()


def verified(data, stage="s ~ x"):
    return Model("y ~ x * g", [Stage(stage)], known="label").fit(data, freq_weights="n", starts=1)


def counted(data):
    well = data.query("label == 0")
    return np.average(well["s"], weights=well["n"])


@pytest.fixture(scope="module")
def data():
    return cells((0.1, 0.5))


@pytest.fixture(scope="module")
def fit(data):
    return verified(data)


def test_both_rates_are_shown_and_are_what_they_say(fit, data):
    rates = fit.rates(weighting="class").set_index("measure").loc["false_positive_rate"]
    for table in rate_table(fit, "g"), fit.summary("g", sections="rates").tables[0]:
        frame = table.to_frame().loc["Stage s"]
        assert len(frame) == 3  # the sensitivity is 0.8 for everyone
        row = frame.loc["False positive rate"]
        assert (row["Meaning"], row["All"]) == ("if all had y=0, share with s=1", "0.300")
        row = frame.loc["False positive rate, class-weighted"]
        assert row["Meaning"] == "of those with y=0, share with s=1"
        assert row["All"] == f"{counted(data):.3f}"
        assert row["a"] == f"{counted(data[data.g == 'a']):.3f}"
        assert row["All: 95% CI"] == f"[{rates.conf_low:.3f}, {rates.conf_high:.3f}]"


def test_a_table_of_the_plain_share_keeps_its_rows_and_notes_the_other(fit, data):
    table = rate_table(fit, measures="false_positive_rate", weighting="class")
    assert table.to_frame()["All"].item() == f"{counted(data):.3f}"
    assert table.to_frame()["Meaning"].item() == "of those with y=0, share with s=1"
    assert "row-weighted (if all had y=0, share with s=1): 0.300 (All)." in table.as_csv()
    gaps = disparity_table(fit, "g", weighting="class").as_csv()
    assert "0.000 (b vs a: Difference), 1.000 (b vs a: Ratio)." in gaps


def test_a_gap_that_only_one_weighting_has_is_shown(fit, data):
    frame = disparity_table(fit, "g", measures="false_positive_rate").to_frame()
    gap = counted(data[data.g == "b"]) - counted(data[data.g == "a"])
    assert frame["b vs a: Difference"].str[:5].tolist() == ["0.000", f"{gap:.3f}"]


def test_a_small_difference_changes_the_caption_and_adds_no_row(monkeypatch):
    fit, asked, rates = verified(cells((0.1, 0.13))), [], Estimates.rates

    def spy(self, by, **options):
        asked.append(options["weighting"])
        return rates(self, by, **options)

    monkeypatch.setattr(Estimates, "rates", spy)
    meanings = rate_table(fit, "g").to_frame()["Meaning"]
    assert (len(meanings), meanings[FPR]) == (3, "if all had y=0, share with s=1")
    assert set(asked) == {"rows"}


def test_where_the_weightings_coincide_the_default_is_the_plain_share(data):
    frame = rate_table(verified(data, "s ~ 1")).to_frame()
    assert frame.loc[FPR, "Meaning"] == "of those with y=0, share with s=1"
    assert frame.loc[FPR, "All"] == f"{counted(data):.3f}"


def test_a_conditional_rate_names_its_condition(corrected):
    table = rate_table(corrected, measures="ppv", conditional=True, interval="delta")
    assert table.to_frame()["Meaning"].iloc[-1] == (
        "of those with judge=1 and vpraI=0, share with fail=1"
    )


def test_a_brief_summary_leaves_a_second_posterior_interval_to_detail(corrected):
    rates = corrected.rates(weighting="class").query("stage == 'vpraI'").iloc[0]
    brief, full = (
        corrected.summary(sections="rates", detail=detail)
        .tables[0]
        .to_frame()
        .loc["Stage vpraI"]
        .loc["Sensitivity, class-weighted"]
        for detail in (False, True)
    )
    assert (brief["All"][:-1], brief["All: 95% CI"]) == (f"{rates.estimate:.3f}^", "")
    assert full["All: 95% CI"] == f"[{rates.conf_low:.3f}, {rates.conf_high:.3f}]"
