import pickle
import re
import unicodedata

import numpy as np
import pytest

from multistage import Model, Stage, datasets
from multistage.errors import MultistageError, SpecificationError

FORMATS = ["as_text", "as_latex", "as_html", "as_markdown", "as_csv"]


def table(summary, start):
    return next(own for own in summary.tables if own.caption.startswith(start))


def captions(summary):
    return [own.caption for own in summary.tables]


def words(summary):
    return " ".join(str(summary).split())


def widest(text):
    def width(char):
        return 2 if unicodedata.east_asian_width(char) in "WF" else 1

    return max(sum(map(width, line)) for line in text.splitlines())


def test_the_wrongful_detention_rate_can_be_found_for_each_race(corrected):
    row = (
        table(corrected.summary(), "Rates").to_frame().loc["Stage judge"].loc["False positive rate"]
    )
    assert row["Meaning"] == "if all had fail=0, share with judge=1"
    rates = corrected.rates("race").query("stage == 'judge' and given == ''")
    wanted = rates.query("measure == 'false_positive_rate'")
    assert len(wanted) == 2
    for rate in wanted.itertuples():
        assert row[rate.race] == f"{rate.estimate:.3f}"
        assert row[f"{rate.race}: 95% CI"] == f"[{rate.conf_low:.3f}, {rate.conf_high:.3f}]"


def test_every_coefficient_is_printed_in_the_order_of_params(corrected):
    tables = corrected.summary(sections="coefficients", alpha=0.1, digits=2).tables
    rows = [row for own in tables for _, row in own.to_frame().iterrows()]
    limits = corrected.conf_int(0.1)
    for row, name in zip(rows, corrected.params.index, strict=True):
        if corrected.boundary[name]:
            assert row.tolist() == ["boundary^a", "", "", "", ""]
        else:
            assert row["Estimate"] == f"{corrected.params[name]:.2f}"
            assert row["SE"] == f"{corrected.bse[name]:.2f}"
            assert row["90% CI"] == "[{:.2f}, {:.2f}]".format(*limits.loc[name])


def test_the_header_states_the_model_and_the_rows(pretrial_model, pretrial):
    data = pretrial.assign(judge=pretrial["judge"].map({1: "yes", 0: "no"}))
    data["fta"] = data["fta"].mask(data.index < 7)
    data["judge"] = data["judge"].mask(data.index >= 1980)
    fit = pretrial_model.fit(data, starts=1)
    text = words(fit.summary(interval="delta"))
    for part in ["1,983 used, 7 dropped", "Partly observed 10", "event: 'yes'", "depends on vpraI"]:
        assert part in text
    assert f"AIC {fit.aic:.3f}" in text
    assert "judge=1 stands for 'yes'" in text


@pytest.mark.parametrize("method", FORMATS)
def test_a_boundary_is_a_marked_entry_in_every_format(corrected, method):
    text = getattr(corrected.summary(), method)()
    assert "No finite estimate" in text
    assert not re.search(r"\bnan\b", text, re.IGNORECASE)
    for value in corrected.params[corrected.boundary]:
        assert f"{abs(value):.3f}" not in text


def test_an_unidentified_fit_shows_no_coefficient_or_rate():
    data = datasets.hui_walter().query("population == 1")
    fit = Model("tb ~ 1", [Stage("mantoux ~ 1"), Stage("tine ~ 1")]).fit(data, freq_weights="n")
    summary = fit.summary()
    assert "Identified NO" in words(summary)
    assert table(summary, "True outcome").to_frame().to_numpy().tolist() == [["unidentified^a"]]
    assert set(table(summary, "Rates").to_frame()["All"]) == {"n/a^a"}
    assert set(table(summary, "Relabeling").to_frame()["Youden's J"]) == {"n/a"}


def test_a_pattern_that_never_occurs_is_marked(pretrial):
    data = pretrial.assign(judge=pretrial["judge"] | pretrial["vpraI"])
    stages = [Stage("vpraI ~ 1"), Stage("judge ~ 1"), Stage("drug ~ 1", depends_on=...)]
    fit = Model("fail ~ fta + violent", stages).fit(data, starts=1)
    estimates = table(fit.summary(sections="coefficients"), "Stage drug").to_frame()["Estimate"]
    empty = [panel for (panel, _), text in estimates.items() if text.startswith("no data")]
    assert len(empty) == 2
    assert all(panel.endswith("given vpraI=1, judge=0") for panel in empty)


def test_odds_ratios_carry_no_standard_error(weak):
    frame = table(
        weak.summary(odds_ratios=True, sections="coefficients"), "True outcome"
    ).to_frame()
    assert list(frame.columns) == ["Odds ratio", "95% CI", "z", "p"]
    assert frame.loc["fta", "Odds ratio"] == f"{np.exp(weak.params['fail: fta']):.3f}"
    low, high = np.exp(weak.conf_int().loc["fail: fta"])
    assert frame.loc["fta", "95% CI"] == f"[{low:.3f}, {high:.3f}]"


def test_a_slope_per_dollar_does_not_round_to_zero(awkward):
    row = table(awkward.summary(sections="coefficients"), "True outcome").to_frame().loc["dollars"]
    assert float(row["Estimate"]) == pytest.approx(awkward.params["fail: dollars"], rel=0.05)
    assert float(row["SE"]) == pytest.approx(awkward.bse["fail: dollars"], rel=0.05)


@pytest.mark.parametrize("detail", [False, True])
def test_text_stays_within_100_columns(corrected, awkward, long_chain, detail):
    options = {"interval": "delta", "detail": detail}
    summaries = [
        corrected.summary(by=["officer", "race"], digits=8, **options),
        awkward.summary(**options),
        awkward.summary(by="place", odds_ratios=True, **options),
        long_chain.summary(**options),
    ]
    assert [widest(str(summary)) for summary in summaries] == [100] * 4


def test_no_group_is_lost_when_a_table_is_split(corrected, pretrial):
    text = str(corrected.summary(by="officer", sections="rates", interval="delta"))
    assert [text.count(name) for name in pretrial["officer"].unique()] == [1] * 17


def test_each_factor_of_the_stages_gives_its_own_groups(pretrial):
    stages = [Stage("vpraI ~ unemployed"), Stage("judge ~ race + officer")]
    fit = Model("fail ~ fta + drug", stages).fit(pretrial, prior="weak", starts=1)
    summary = fit.summary(sections=["rates", "notes"], interval="delta")
    by_group = ["Rates by unemployed", "Rates by race", "Rates of judge by officer"]
    assert captions(summary)[:4] == ["Rates", *by_group]
    assert "unemployed=1" in summary.tables[1].to_frame()
    assert "Stage vpraI" not in str(summary.tables[2])
    assert "not shown by" not in words(summary)
    assert captions(fit.summary(by=[], sections=["rates", "disparities"], interval="delta")) == [
        "Rates"
    ]
    with pytest.raises(SpecificationError, match="by="):
        fit.summary(reference="Black")


def test_a_single_group_has_no_disparities(pretrial_model, pretrial):
    fit = pretrial_model.fit(pretrial.assign(state="VA"), starts=1)
    assert captions(fit.summary("state", sections=["rates", "disparities"], interval="delta")) == [
        "Rates by state"
    ]


def test_a_naive_fit_has_no_rates(naive):
    assert [caption.split(":")[0] for caption in captions(naive.summary())[1:3]] == [
        "Stage vpraI",
        "Stage judge",
    ]
    assert "Sensitivity" not in str(naive.summary())
    with pytest.raises(SpecificationError, match="naive"):
        naive.summary(by="race")


def test_given_coefficients_have_no_uncertainty(pretrial_model, pretrial, weak):
    summary = pretrial_model.evaluate(pretrial, weak.params).summary()
    assert list(table(summary, "Stage judge").to_frame().columns) == ["Estimate"]
    assert list(table(summary, "Rates").to_frame().columns) == ["Meaning", "All", "white", "Black"]
    assert "95%" not in str(summary)
    assert "^a" not in str(summary)


def test_fixed_rates_are_named_and_have_no_interval(pretrial):
    stages = [Stage("vpraI ~ 1", specificity=0.99), Stage("judge ~ race")]
    summary = Model("fail ~ fta + drug", stages).fit(pretrial, starts=1).summary(detail=True)
    assert "specificity fixed at 0.99" in words(summary)
    row = table(summary, "Rates").to_frame().loc["Stage vpraI"].loc["Specificity"]
    assert (row["All"], row["All: 95% CI"]) == ("0.990^a", "")
    assert "^a No interval" in str(table(summary, "Rates"))


def test_labels_reach_terms_levels_stages_and_measures(weak):
    labels = {"race": "Race", "white": "White", "judge": "Court", "false_positive_rate": "Wrongful"}
    text = str(weak.summary(labels=labels))
    for part in ["Race: Black", "Black vs White", "Stage Court", "Wrongful"]:
        assert part in text


def test_a_summary_prints_as_text_and_pickles(corrected):
    summary = corrected.summary()
    assert str(summary) == repr(summary) == pickle.loads(pickle.dumps(summary)).as_text()
    assert summary._repr_html_().count("<table") == len(summary.tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sections": ["rate"]}, "Did you mean 'rates'"),
        ({"sections": []}, "sections is empty"),
        ({"alpha": 95}, "alpha=95"),
        ({"digits": 2.5}, "digits=2.5"),
        ({"digits": 30}, "digits=30"),
        ({"labels": ["a"]}, "not a dict"),
        ({"labels": {"fta": 1}}, "not text"),
        ({"detail": "no"}, "detail='no'"),
        ({"odds_ratios": "no"}, "True or False"),
        ({"weighting": "row", "sections": "header"}, "weighting='row'"),
        ({"by": "rce", "sections": "header"}, "'race'"),
        ({"reference": "green"}, "'green'"),
    ],
)
def test_bad_options_are_named(corrected, options, message):
    with pytest.raises(MultistageError, match=message):
        corrected.summary(**options)


def test_a_labelled_outcome_reads_as_words():
    stages = [Stage("vpraI ~ 1"), Stage("judge ~ 1", depends_on=...)]
    fit = Model("fail ~ fta + drug", stages).fit(datasets.pretrial(), prior="weak")
    labels = {"fail": "Pretrial failure", "vpraI": "Risk score"}
    text = str(fit.summary(labels=labels, interval="delta", detail=True))
    assert "True positives (with Pretrial failure), given Risk score = 0" in text
    assert "False positives (with no Pretrial failure)" in text
    assert "of those with no Pretrial failure, share with Risk score = 1" in text
    assert "failure=" not in text
