"""Labels that exist for only some kinds of row."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from multistage import Model, Stage, pool, rate_table
from multistage._inference.verified import bounds
from multistage.errors import AssumptionWarning

NEVER = "No row is verified where "
CAPTION = "What the labels alone allow"
CHAIN = Model("y ~ x", [Stage("tool ~ g"), Stage("jailed ~ g", depends_on=...)], known="label")
RATINGS = Model("y ~ 1", [Stage("v ~ rater")], known="label", subject="id")


def people(labelled, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n).round(1), rng.choice(["p", "q"], n)
    truth = 1 * (rng.random(n) < expit(x - 0.5))
    tool = 1 * (rng.random(n) < expit(2.5 * truth - 1.5))
    data = pd.DataFrame({"x": x, "g": g, "truth": truth, "tool": tool, "u": rng.random(n)})
    data["jailed"] = 1 * (rng.random(n) < expit(1.5 * truth + tool - 1.5))
    data["marker"] = 1.5 * truth + rng.normal(size=n)
    data["grade"] = 1 + np.digitize(2 * truth + rng.logistic(size=n), [0, 1, 2])
    data["judge"] = rng.integers(12, size=n)
    return data.assign(label=data["truth"].where(data.eval(labelled)))


def ratings(labelled, subjects=400, seed=0):
    """The rule sees a column for each rater."""
    rng = np.random.default_rng(seed)
    truth = 1 * (rng.random(subjects) < 0.4)
    wide = pd.DataFrame({r: truth ^ (rng.random(subjects) < 0.2) for r in "ABCD"})
    wide = wide.assign(id=range(subjects), truth=truth, u=rng.random(subjects))
    wide["label"] = wide["truth"].where(wide.eval(labelled))
    return wide.melt(["id", "truth", "label"], list("ABCD"), "rater", "v")


def warned(make):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = make()
    return result, " ".join(str(w.message) for w in caught if w.category is AssumptionWarning)


def fitted(model, data, **options):
    return warned(lambda: model.fit(data, prior="weak", starts=1, **options))


def words(printed):
    return " ".join(str(printed).split())


def limits(printed):
    """The intervals in the table of bounds, in reading order."""
    [table] = [table for table in printed.tables if table.caption.startswith(CAPTION)]
    return np.array(re.findall(r"\[(\S+), (\S+)\]", table.as_csv()), float)


def worst_cases(data, stage, level, latent):
    """The least and the most that P(stage = level | class) can be, by filling in the labels."""
    at_level, unknown = data[stage] == level, data["label"].isna()
    member = data["label"] == latent
    return [at_level[member | (unknown & side)].mean() for side in (~at_level, at_level)]


@pytest.mark.parametrize("check", [True, False])
def test_the_fit_names_the_stage_and_gives_the_bounds_of_verified_rates(check):
    fit, text = fitted(CHAIN, people("jailed == 0"), check=check)
    assert NEVER + "jailed=1" in text
    rate = fit.verified_rates().query("stage == 'jailed' and measure == 'false_positive_rate'")
    assert f"jailed's false positive rate in [0.00, {rate['conf_high'].iloc[0]:.2f}]" in text
    assert NEVER + "jailed=1" in words(rate_table(fit, interval="delta"))


def test_the_summary_has_the_worst_case_bounds_of_each_group():
    data = people("jailed == 0")
    summary = fitted(CHAIN, data)[0].summary("g", alpha=0.999, interval="delta")
    expected = [
        worst_cases(data[data["g"] == g], stage, 1, latent)
        for stage in ("tool", "jailed")
        for latent in (1, 0)
        for g in "pq"
    ]
    np.testing.assert_allclose(limits(summary)[2:], expected, atol=0.005)


def test_check_does_not_test_labels_that_do_not_exist():
    check = fitted(CHAIN, people("jailed == 0"))[0].check()
    table = check.table.set_index(["check", "stage"]).sort_index()
    assert table.loc[[("labels", "jailed"), ("never verified", "jailed")], "df"].tolist() == [0, 0]
    assert table.loc[[("labels", "jailed")], "p_value"].isna().all()
    assert table.loc[[("labels", "tool")], "p_value"].notna().all()
    assert check.notes[0].startswith(NEVER + "jailed=1") and CAPTION in str(check)


def test_the_labels_that_exist_can_still_contradict_the_fit():
    wrong = Model("y ~ 1", [Stage("tool ~ 1", sensitivity=0.9, specificity=0.99)], known="label")
    fit, text = fitted(wrong, people("tool == 1 and u < 0.3"))
    assert NEVER + "tool=0" in text and "labels disagree with the fitted probabilities" in text
    assert fit.check().table.query("check == 'calibration'")["p_value"].item() < 0.01


def test_robustness_bounds_each_gap():
    data = people("jailed == 0")
    only = {"stages": "jailed", "measures": "false_positive_rate", "interval": "delta"}
    result = fitted(CHAIN, data)[0].robustness("g", limit=1, alpha=0.999, **only)
    p, q = (worst_cases(data[data["g"] == g], "jailed", 1, 0) for g in "pq")
    np.testing.assert_allclose(limits(result), [p, q, [q[0] - p[1], q[1] - p[0]]], atol=0.005)
    assert NEVER in words(result) and "agreement is no evidence" in words(result)


def test_every_kind_of_result_says_it():
    data = people("jailed == 0", n=500)
    fit, other = fitted(CHAIN, data)[0], fitted(CHAIN, data.assign(x=data["x"].round()))[0]
    for make in (
        lambda: fit.bootstrap(4, progress=False),
        lambda: CHAIN.sample(data, draws=20, tune=30, chains=1, progress=False),
        lambda: pool([fit, other]),
    ):
        result, text = warned(make)
        assert NEVER + "jailed=1" in text
        assert sum(NEVER in note for note in result.notes) == 1
        assert CAPTION in str(result.summary(sections="rates"))
    assert pickle.loads(pickle.dumps(fit)).check().notes == fit.check().notes


@pytest.mark.parametrize(
    ("stages", "labelled", "named", "untested"),
    [
        ([Stage("tool ~ 1")], "tool == 1 and u < 0.3", "tool=0", ["tool"]),
        (CHAIN.stages, "g == 'p' and u < 0.3", "g='q'", []),
        (CHAIN.stages, "tool + jailed > 0", "tool=0 and jailed=0", []),
        (CHAIN.stages, "x < 1", "x >= 1", []),
        (
            [Stage("tool ~ 1"), Stage("grade ~ 1", family="ordinal")],
            "grade > 2",
            "grade <= 2",
            ["grade"],
        ),
        ([Stage("grade ~ 1", family="categorical")], "grade != 2", "grade=2", ["grade"]),
        (
            [Stage("tool ~ 1"), Stage("marker ~ 1", family="normal")],
            "marker > 1",
            "marker <= 0.99",
            ["marker"],
        ),
        ([Stage("tool ~ 1"), Stage("jailed ~ (1|judge)")], "jailed == 0", "jailed=1", ["jailed"]),
    ],
)
def test_other_patterns_and_families(stages, labelled, named, untested):
    fit, text = fitted(Model("y ~ x", stages, known="label"), people(labelled))
    assert NEVER + named in text
    check = fit.check()
    assert check.table.query("check == 'labels' and df == 0")["stage"].tolist() == untested
    assert limits(check)[0, 0] < 0.4 < limits(check)[0, 1]  # the true prevalence


def test_a_group_that_is_in_no_formula_is_searched_when_it_is_asked_for():
    model = Model("y ~ x", [Stage("tool ~ 1")], known="label")
    fit, text = fitted(model, people("g == 'p'"))
    assert NEVER not in text
    assert limits(fit.summary("g", interval="delta"))[1].tolist() == [0, 1]


def test_three_classes_are_each_set_against_the_rest():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=900)
    data = pd.DataFrame({s: 1 * (rng.random(900) < 0.2 + 0.3 * truth) for s in "abc"})
    data["label"] = pd.Series(truth).where(data["b"] == 1)
    model = Model("y ~ 1", [Stage(f"{s} ~ 1") for s in "abc"], known="label", classes=3)
    fit, text = fitted(model, data)
    assert NEVER + "b=0" in text
    shown = limits(fit.summary(sections="rates", alpha=0.999, interval="delta"))
    shares = [(data["label"] == latent).mean() for latent in range(3)]
    expected = [[share, share + data["label"].isna().mean()] for share in shares]
    expected += [worst_cases(data, stage, 1, latent) for stage in "abc" for latent in range(3)]
    np.testing.assert_allclose(shown, expected, atol=0.005)


@pytest.mark.parametrize(
    ("labelled", "named"),
    [
        ("A + B + C + D > 0", "the subject's share of v=1 <= 0"),
        ("A + B + C + D < 3", "the subject's share of v=1 >= 0.75"),
        ("A == 1", "v=0 and rater='A'"),
    ],
)
def test_long_form_reads_all_of_a_subjects_ratings(labelled, named):
    data = ratings(labelled)
    fit, text = fitted(RATINGS, data)
    assert NEVER + named in text
    shown = limits(fit.summary([], sections="rates", alpha=0.999, interval="delta"))
    expected = [worst_cases(data, "v", 1, latent) for latent in (1, 0)]
    np.testing.assert_allclose(shown[1:], expected, atol=0.01)


def test_a_majority_of_many_stages_is_found():
    rng = np.random.default_rng(0)
    truth = 1 * (rng.random(400) < 0.4)
    data = pd.DataFrame({f"r{k}": truth ^ (rng.random(400) < 0.3) for k in range(7)})
    model = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in data], known="label")
    data["label"] = pd.Series(truth).where(data.sum(axis=1) > 3)
    assert NEVER + "the number of positive stages <= 3" in fitted(model, data)[1]


def test_sampling_the_cells_of_large_data_hardly_moves_the_bounds(monkeypatch):
    data = people("jailed == 0 and u < 0.3 + 0.4 * tool", n=6000)
    data["x"] += data["u"].sample(frac=1, random_state=0).to_numpy() / 10
    whole = limits(fitted(CHAIN, data)[0].check())
    monkeypatch.setattr(bounds, "_MOST_CELLS", 500)
    np.testing.assert_allclose(limits(fitted(CHAIN, data)[0].check()), whole, atol=0.005)


def test_counts_are_read_as_rows():
    data = people("jailed == 0").assign(x=lambda d: d["x"].round())
    counts = data.value_counts(["x", "g", "tool", "jailed", "label"], dropna=False).reset_index()
    assert fitted(CHAIN, counts, freq_weights="count")[1] == fitted(CHAIN, data)[1]


@pytest.mark.parametrize("labelled", ["u < 0.01", "u < 0.2", "u < 0.97", "u < 0.05 + 0.8 * tool"])
def test_labels_that_any_row_could_have_raise_nothing(labelled):
    for seed in range(25):
        design = CHAIN._design(people(labelled, seed=seed))
        assert bounds.find_never_verified(design) is None


def test_a_subject_is_one_chance_of_a_label_however_many_its_ratings():
    for seed in range(25):
        data = pd.concat([ratings("u < 0.15", subjects=80, seed=seed)] * 5)
        assert bounds.find_never_verified(RATINGS._design(data)) is None


@pytest.mark.parametrize(("strays", "warns"), [(2, True), (40, False)])
def test_a_few_stray_labels_are_as_good_as_none(strays, warns):
    rng, n = np.random.default_rng(0), 1500
    truth = rng.random(n) < 0.4
    data = pd.DataFrame({name: 1 * (truth == (rng.random(n) < 0.85)) for name in "abc"})
    labelled = (data["a"] == 0) | (data["a"].cumsum() <= strays)
    model = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in "abc"], known="label")
    fit = model.fit(data.assign(label=np.where(labelled, truth, np.nan)), starts=2)
    assert ("Almost no row is verified where a=1" in " ".join(fit.notes)) == warns
    tests = fit.check().table.query("check == 'labels' and stage == 'a'")
    assert tests["p_value"].isna().item() == warns
