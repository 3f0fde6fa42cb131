import pandas as pd
import pytest

from multistage import Model, Stage, disparity_table, rate_table
from multistage.errors import SpecificationError

PAPER = [
    *[-3.512, 1.224, 0.732, 1.968, 0.280, -0.029, 1.843, -20.270, 15.341],
    *[1.576, 0.327, 0.892, 15.645, -6.492, 9.822, -0.418, 0.459],
]


def test_one_call_gives_the_rates_in_the_papers_text(pretrial_model, pretrial):
    fit = pretrial_model.evaluate(pretrial, PAPER)
    measures = ["sensitivity", "specificity", "false_positive_rate"]
    frame = rate_table(fit, "race", measures=measures, conditional=True, percent=True).to_frame()
    published = {
        ("Stage vpraI", "Sensitivity"): ["49.3", "86.0"],
        ("Stage judge", "Sensitivity"): ["76.8", "88.8"],
        ("Stage judge", "False positive rate"): ["39.7", "51.4"],
        ("Stage judge, only where vpraI=1", "Sensitivity"): ["82.9", "87.0"],
        ("Stage judge, only where vpraI=0", "Specificity"): ["60.3", "49.0"],
    }
    assert {row: frame.loc[row, ["white", "Black"]].tolist() for row in published} == published


def test_options_reach_the_rates(weak):
    options = {"weighting": "class", "alpha": 0.2}
    table = rate_table(
        weak, "drug", measures="sensitivity", stages="judge", overall=False, **options
    )
    rates = weak.rates("drug", **options)
    rate = rates.query("drug == 1 and stage == 'judge' and measure == 'sensitivity'").iloc[0]
    frame = table.to_frame()
    assert frame.shape == (1, 5)
    assert frame["drug=1: 80% CI"].item() == f"[{rate.conf_low:.3f}, {rate.conf_high:.3f}]"


def test_a_rate_on_the_boundary_is_marked(corrected):
    table = rate_table(corrected, "race", conditional=True)
    assert table.to_frame()["Black"].str.fullmatch(r"[01]\.000\^[a-z]").any()
    assert "Any rate fits the data" in str(table)
    counts = {"truth": [1, 1, 0], "test": [1, 0, 0], "n": [80, 20, 100]}
    verified = Model("ill ~ 1", [Stage("test ~ 1")], known="truth").fit(counts, freq_weights="n")
    assert "0.000^a" in str(rate_table(verified, measures="false_positive_rate"))
    assert "one-sided" in str(rate_table(verified))


def test_disparities_match_the_frame(corrected):
    table = disparity_table(corrected, "race", reference="Black", percent=True)
    row = table.to_frame().loc["Stage judge"].loc["False positive rate"]
    gaps = corrected.disparities("race", "Black").query("stage == 'judge' and given == ''")
    difference, ratio = gaps.query("measure == 'false_positive_rate'").itertuples()
    assert row["white vs Black: Difference"] == f"{100 * difference.estimate:.1f}"
    assert row["white vs Black: Ratio: 95% CI"] == f"[{ratio.conf_low:.3f}, {ratio.conf_high:.3f}]"
    assert (row["white vs Black: p"] == "<0.001") == (difference.p_value < 0.001)


def test_a_contrast_that_the_formulas_fix_is_not_shown_as_a_finding(weak):
    table = disparity_table(weak, ["race", "drug"], contrast="difference", measures="sensitivity")
    row = table.to_frame().loc["Stage judge"].iloc[0]
    group = "white, drug=1 vs white, drug=0"
    assert (row[f"{group}: Difference"], row[f"{group}: p"]) == ("0.000^a", "")
    assert row["Black, drug=0 vs white, drug=0: p"]


@pytest.mark.parametrize("dtype", ["float", "Int64", "category"])
def test_missing_values_are_a_named_group(pretrial_model, pretrial, weak, dtype):
    data = pretrial.assign(wave=pd.Series([1, 2, None] * 700, dtype=dtype))
    fit = pretrial_model.evaluate(data, weak.params)
    assert list(rate_table(fit, "wave").to_frame().columns[2:]) == [
        "wave=1",
        "wave=2",
        "wave missing",
    ]
    assert "wave missing vs wave=2: Ratio" in disparity_table(fit, "wave", reference=2).to_frame()


def test_bad_requests_are_named(corrected, naive):
    with pytest.raises(SpecificationError, match="Did you mean 'sensitivity'"):
        rate_table(corrected, measures="sensitivty")
    with pytest.raises(SpecificationError, match="stages has 'jury'"):
        rate_table(corrected, stages="jury")
    with pytest.raises(SpecificationError, match="contrast='odds'"):
        disparity_table(corrected, "race", contrast="odds")
    with pytest.raises(SpecificationError, match="two groups"):
        disparity_table(corrected, None)
    with pytest.raises(SpecificationError, match="naive"):
        rate_table(naive, "race")
