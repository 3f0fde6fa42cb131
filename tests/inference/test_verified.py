import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from multistage import Model, Stage
from multistage.errors import (
    AssumptionWarning,
    DataError,
    IdentificationWarning,
    SpecificationError,
)

KEYS = ["stage", "given", "measure"]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
LIMITS = NUMBERS[2:]
WRONG = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")], known="label")
ONE_TEST = Model("y ~ 1", [Stage("a ~ 1")], known="label")
quiet = pytest.mark.filterwarnings("ignore::multistage.errors.MultistageWarning")


def people(n, chance, seed=0):
    """The first stage reads x and the group, which the model leaves out."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n).round(1), rng.choice(["p", "q"], n)
    y = rng.random(n) < expit(-1 + x + 0.4 * x**2)
    a = rng.random(n) < expit(-1.5 + 1.5 * y + 1.5 * x + 0.8 * (g == "q"))
    b = rng.random(n) < expit(-1 + y + a)
    data = pd.DataFrame({"x": x, "g": g, "truth": 1 * y, "a": 1 * a, "b": 1 * b})
    return data.assign(label=data["truth"].where(rng.random(n) < chance(data)))


def fitted(data, model=WRONG, **options):
    return model.fit(data, prior="weak", starts=1, **options)


def counted(data, stage="a", truth="truth"):
    y, s = data[truth] == 1, data[stage] == 1
    w = data.get("w", pd.Series(1, data.index))
    shares = {"sensitivity": (s, y), "specificity": (~s, ~y), "ppv": (y, s), "npv": (~y, ~s)}
    shares |= {"false_positive_rate": (s, ~y), "false_negative_rate": (~s, y)}
    return pd.Series({name: w[a & b].sum() / w[b].sum() for name, (a, b) in shares.items()})


def of(table, stage="a", given=""):
    return table[(table["stage"] == stage) & (table["given"] == given)].set_index("measure")


def table_of(*counts):
    """One test's counts: verified 1, verified 0 and unverified, if positive and then if not."""
    data = pd.DataFrame({"a": [1, 1, 1, 0, 0, 0], "label": [1, 0, None] * 2, "n": counts})
    return of(fitted(data, ONE_TEST, freq_weights="n").verified_rates())


@quiet
def test_with_every_label_the_rates_are_counted_and_laid_out_as_those_of_the_model():
    data = people(500, lambda d: 1).assign(w=np.arange(500) % 3 + 1.0)
    fit = fitted(data, weights="w")
    table, gaps = fit.verified_rates("g"), fit.verified_disparities("g", "q")
    pd.testing.assert_frame_equal(table[["g", *KEYS]], fit.rates("g")[["g", *KEYS]])
    assert table.columns.equals(fit.rates("g").columns)
    assert gaps.columns.equals(fit.disparities("g").columns)
    p, q = (data[data["g"] == g] for g in "pq")
    own = table[table["g"] == "p"]
    assert of(own)["estimate"].to_dict() == pytest.approx(counted(p).to_dict())
    expected = counted(p[p["a"] == 0], "b")
    assert of(own, "b", "a=0")["estimate"].to_dict() == pytest.approx(expected.to_dict())
    assert own["estimate"].iloc[0] == pytest.approx(np.average(p["truth"], weights=p["w"]))
    ratios = of(gaps[gaps["contrast"] == "ratio"])["estimate"]
    assert ratios.to_dict() == pytest.approx((counted(p) / counted(q)).to_dict())


def test_one_test_gives_the_estimate_and_variance_of_begg_and_greenes():
    table = table_of(300, 200, 500, 40, 360, 3600)
    ppv, missed = 0.6, 0.1
    sensitivity = 1000 * ppv / (1000 * ppv + 4000 * missed)
    variance = 1 / 1000 + 1 / 4000 + (1 - ppv) / 300 + (1 - missed) / 40  # of its log-odds
    error = sensitivity * (1 - sensitivity) * np.sqrt(variance)
    assert table.loc["sensitivity", "estimate"] == pytest.approx(sensitivity, abs=1e-3)
    assert table.loc["sensitivity", "std_error"] == pytest.approx(error, rel=0.05)


@quiet
def test_labels_that_show_no_error_give_jeffreys_interval():
    table = table_of(30, 20, 0, 0, 25, 0)
    assert table.loc["npv", ["estimate", "conf_high"]].tolist() == [1, 1]
    assert table.loc["npv", "conf_low"] == pytest.approx(stats.beta.ppf(0.025, 25.5, 0.5), abs=0.01)
    assert table_of(30, 20, 0, 0, 25, 925).loc["sensitivity", "conf_low"] < 0.35


@quiet
@pytest.mark.parametrize(
    "chance",
    [
        lambda d: expit(-2 + d.a + d.b + 0.7 * d.x),
        lambda d: np.where((d.a == 1) | (d.x.abs() > 1.2), 0.6, 0.1),
    ],
    ids=["smooth", "rule"],
)
def test_selective_labels_recover_the_truth_where_the_model_and_counting_fail(chance):
    data = people(30_000, chance)
    fit, truth = fitted(data), counted(data)
    table = of(fit.verified_rates()).loc[truth.index]
    assert ((table["estimate"] - truth).abs() < np.minimum(3 * table["std_error"], 0.02)).all()
    assert (counted(data.dropna()) - truth).abs().max() > 0.1
    assert (of(fit.rates(weighting="class"))["estimate"] - truth).abs().max() > 0.03


def test_frequency_weights_are_repeated_rows_in_any_order():
    data = people(1500, lambda d: 0.2 + 0.3 * d.a).drop(columns="truth")
    merged = data.value_counts(dropna=False).rename("n").reset_index()
    tables = fitted(data).verified_rates("g"), fitted(merged, freq_weights="n").verified_rates("g")
    np.testing.assert_allclose(*(table[NUMBERS] for table in tables), atol=1e-6)


def test_copies_within_a_cluster_add_nothing():
    data = people(1500, lambda d: 0.4).assign(person=range(1500))
    copies = fitted(pd.concat([data] * 4), groups="person").verified_rates()
    errors = of(copies)["std_error"] / of(fitted(data).verified_rates())["std_error"]
    np.testing.assert_allclose(errors, 1, atol=0.12)


def test_strata_remove_the_variance_between_them():
    data = people(1500, lambda d: 1)
    data["s"] = data["truth"].where(data.index % 10 > 0, 1 - data["truth"])
    spread = data["truth"] - data.groupby("s")["truth"].transform("mean")
    error = fitted(data, strata="s").verified_rates()["std_error"].iloc[0]
    assert error == pytest.approx(spread.std() / np.sqrt(1500), rel=0.05)


def test_labels_of_one_class_are_doubted():
    fit = fitted(people(1000, lambda d: 0.5 * d.truth), check=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = fit.verified_rates().attrs["notes"]
    assert "known labels are 1" in notes[0] and caught[0].category is AssumptionWarning


def test_rows_unverified_by_luck_are_bounded_alone():
    data = people(1000, lambda d: 0)
    data["label"] = data["truth"].where(data.index.isin(data.index[data.a == 0][:5]))
    fit = fitted(data, ONE_TEST, check=False)
    with pytest.warns(IdentificationWarning, match="a=1 .* may be luck"):
        table = fit.verified_rates()
    assert of(table).loc["ppv", LIMITS].tolist() == [0, 1]
    assert 0 < table["estimate"].iloc[0] < 1


def test_more_groups_than_labels_could_serve_are_refused():
    data = people(300, lambda d: 0.5).assign(person=range(300))
    with pytest.raises(SpecificationError, match="makes 300 groups"):
        fitted(data, check=False).verified_rates("person")


def test_rows_that_are_never_verified_give_the_worst_case_bounds():
    data = people(40_000, lambda d: d.b == 0)
    fit = fitted(data, check=False)
    with pytest.warns(IdentificationWarning, match="No row is verified where b=1 ") as caught:
        table = fit.verified_rates(alpha=0.99)
    assert table.attrs["notes"] == [str(caught[0].message)]
    wrong, right = (
        counted(data.assign(label=data["label"].fillna(guess)), truth="label")
        for guess in (1 - data["a"], data["a"])
    )
    bounds = of(table).loc[wrong.index]
    assert bounds[NUMBERS[:2]].isna().all(axis=None)
    np.testing.assert_allclose(bounds[LIMITS], np.sort(np.c_[wrong, right]), atol=1e-3)
    assert of(table, "b").loc["ppv", LIMITS].tolist() == [0, 1]
    assert of(table, "b").loc["npv", "estimate"] == pytest.approx(counted(data, "b")["npv"])


@pytest.mark.parametrize(
    ("never", "named"),
    [
        ("a == 0 and b == 0", "a=0 and b=0"),
        ("g == 'q'", "g='q'"),
        ("g == 'q' and b == 1", "b=1 and g='q'"),
        ("x >= 1", "x >= 1"),
        ("a == 0 and x <= -0.5", "a=0 and x <= -0.5"),
    ],
)
def test_the_kind_of_row_is_named(never, named):
    data = people(2000, lambda d: 0.5 * ~d.eval(never))
    with pytest.warns(IdentificationWarning, match=f"verified where {named} \\("):
        gaps = fitted(data).verified_disparities("g")
    truth = data.groupby("g")["truth"].mean()
    assert np.isnan(gaps["estimate"].iloc[0])
    assert gaps["conf_low"].iloc[0] < truth["q"] - truth["p"] < gaps["conf_high"].iloc[0]


def test_a_small_cell_without_labels_bounds_only_its_own_rates():
    data = people(1000, lambda d: 0.2)
    cell = data.query("a == 0 and b == 1").index
    data = data.drop(cell[5:]).assign(label=lambda d: d["label"].mask(d.index.isin(cell)))
    with pytest.warns(IdentificationWarning, match="where a=0 and b=1"):
        table = fitted(data).verified_rates()
    assert table.loc[table["given"] != "a=0", "estimate"].notna().all()
    assert of(table, "b", "a=0").loc["ppv", LIMITS].tolist() == [0, 1]


@quiet
def test_a_single_label_or_a_group_that_is_never_flagged():
    data = people(300, lambda d: d.index == 0)
    table = fitted(data).verified_rates()
    assert table["conf_high"].iloc[0] - table["conf_low"].iloc[0] > 0.75
    data = people(300, lambda d: 0.5).assign(a=lambda d: d["a"] * (d["g"] == "p"))
    table = fitted(data).verified_rates("g").query("g == 'q'")
    assert of(table).loc["ppv", NUMBERS].isna().all()
    assert of(table, "b", "a=1")[NUMBERS].isna().all(axis=None)
    assert of(table).loc["sensitivity", "estimate"] == 0
    assert 0 < of(table).loc["sensitivity", "conf_high"] < 0.1


def test_a_stage_with_missing_outcomes_has_the_rates_of_the_rows_it_saw():
    data = people(600, lambda d: 1)
    seen = data["x"] > -0.5
    with pytest.warns(AssumptionWarning, match="no outcome of b"):
        table = fitted(data.assign(b=data["b"].where(seen))).verified_rates()
    assert of(table, "b")["estimate"].to_dict() == pytest.approx(counted(data[seen], "b").to_dict())


def test_the_test_of_a_gap_agrees_with_both_intervals():
    gaps = fitted(people(2000, lambda d: 0.4)).verified_disparities("g", alpha=0.1)
    null = (gaps["contrast"] == "ratio").astype(int)
    excluded = (gaps["conf_low"] > null) | (gaps["conf_high"] < null)
    assert excluded.equals(gaps["p_value"] <= 0.1)
    assert 0 < excluded.mean() < 1


@quiet
def test_bad_calls():
    data = people(200, lambda d: 0.5)
    with pytest.raises(SpecificationError, match='known="column"'):
        fitted(data, Model(WRONG.formula, WRONG.stages)).verified_rates()
    with pytest.raises(DataError, match="'label' has none"):
        fitted(data.assign(label=np.nan)).verified_rates()
    fit = fitted(data)
    calls = {
        "naive": lambda: WRONG.fit_naive(data).verified_rates(),
        "groups by an outcome": lambda: fit.verified_rates("a"),
        "alpha=5": lambda: fit.verified_rates(alpha=5),
        "reference='r'": lambda: fit.verified_disparities("g", "r"),
    }
    for message, call in calls.items():
        with pytest.raises(SpecificationError, match=message):
            call()


@quiet
def test_a_laboratory_panel_needs_its_source_in_the_latent_formula():
    cells = [("field", None, 60, 1940), ("cases", 1, 85, 15), ("controls", 0, 4, 396)]
    rows = [(*cell[:2], a, cell[3 - a]) for cell in cells for a in (1, 0)]
    data = pd.DataFrame(rows, columns=["source", "label", "a", "n"])
    fit = Model("y ~ source", ONE_TEST.stages, known="label").fit(data, freq_weights="n")
    field = fit.rates("source").query("source == 'field'").set_index("measure")["estimate"]
    assert field["prevalence"] == pytest.approx((0.03 - 0.01) / (0.85 - 0.01), abs=1e-5)
    assert field[["sensitivity", "specificity"]].tolist() == pytest.approx([0.85, 0.99], abs=1e-5)
    verified = fit.verified_rates("source").query("source == 'field'")
    assert verified[LIMITS].iloc[0].tolist() == [0, 1]
