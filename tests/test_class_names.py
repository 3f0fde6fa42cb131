"""Classes that take their names from a stage's levels."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage, pool
from multistage.errors import RelabelingWarning

NAMES = ["sparrow", "crow", "gull"]
# Sparrows are often taken for gulls, so their mean level is above that of crows.
CONFUSION = np.array([[0.55, 0.03, 0.42], [0.25, 0.72, 0.03], [0.05, 0.05, 0.9]])
SHARES = [0.5, 0.3, 0.2]


def sightings(confusion=CONFUSION, shares=SHARES, levels=NAMES, subjects=600, seed=0):
    rng, item = np.random.default_rng(seed), np.arange(subjects).repeat(10)
    truth = rng.choice(len(shares), subjects, p=shares)[item]
    said = (rng.random(len(item))[:, None] > np.cumsum(confusion, axis=1)[truth, :-1]).sum(axis=1)
    return pd.DataFrame({"item": item, "said": np.array(levels)[said], "truth": truth})


def model(classes=NAMES, *others, family="categorical", **options):
    stages = [*others, Stage("said ~ 1", family=family, **options)]
    return Model("y ~ 1", stages, subject="item", classes=classes)


def quiet_fit(model, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RelabelingWarning)
        return model.fit(data, starts=3, check=False, **options)


def shares(result):
    return result.predict().iloc[0]


@pytest.mark.parametrize(
    ("classes", "options"),
    [
        (NAMES, {}),
        (NAMES, {"levels": NAMES}),
        ([" Sparrow", "CROW", "gull"], {}),
        (NAMES, {"event": "crow"}),
        (3, {"levels": NAMES}),
        (["small", "black", "white"], {"levels": NAMES}),
    ],
)
def test_each_class_goes_with_the_level_that_it_gets(classes, options):
    fit = quiet_fit(model(classes, **options), sightings())
    assert_allclose(shares(fit), SHARES, atol=0.05)
    assert_allclose(fit.relabeling.table.iloc[0, :3].astype(float), np.diag(CONFUSION), atol=0.04)
    words = " ".join(str(fit.summary(sections="relabeling")).split())
    assert "agree most often" in words
    assert "mean response" not in words


def test_ordered_levels_name_classes_that_are_listed_in_another_order():
    data, order = sightings(0.7 * np.eye(3) + 0.1), ["gull", "sparrow", "crow"]
    fit = quiet_fit(model(order, family="ordinal", levels=NAMES), data)
    assert_allclose(shares(fit)[NAMES], SHARES, atol=0.06)


def test_a_further_level_and_an_earlier_stage_change_nothing():
    confusion = np.column_stack([0.9 * CONFUSION, [0.1] * 3])
    data = sightings(confusion, levels=[*NAMES, "unsure"])
    data["size"] = np.random.default_rng(1).normal(-data["truth"])
    both = model(NAMES, Stage("size ~ 1", family="normal"))
    assert_allclose(shares(quiet_fit(both, data)), SHARES, atol=0.05)
    with pytest.warns(RelabelingWarning, match="would exchange sparrow and gull"):
        both.fit(data, relabel="size", starts=3, check=False)


def test_draws_replicates_and_pooled_fits_have_the_same_names():
    data = sightings()
    fit = quiet_fit(model(), data)
    pooled = pool([fit, quiet_fit(model(), data, seed=1)])
    post = model().sample(data, draws=100, tune=100, progress=False)
    for result in (pooled, post):
        assert_allclose(shares(result), shares(fit), atol=0.02)
        assert_allclose(result.relabeling.table.iloc[0, :3].astype(float), [0.55, 0.72, 0.9], 0.06)
    rates = fit.bootstrap(40, progress=False).rates()
    assert ((rates["conf_low"] < SHARES) & (rates["conf_high"] > SHARES)).all()
    assert (rates["conf_high"] - rates["conf_low"]).max() < 0.15


@pytest.mark.parametrize("classes", [["sick", "well"], ["well", "sick"]])
def test_two_named_classes(classes):
    data = sightings([[0.8, 0.2], [0.1, 0.9]], [0.25, 0.75], ["sick", "well"])
    second = 0.25 if classes[1] == "sick" else 0.75
    assert shares(quiet_fit(model(classes), data)) == pytest.approx(second, abs=0.04)
    post = model(classes).sample(data, draws=50, tune=50, progress=False)
    assert shares(post) == pytest.approx(second, abs=0.04)
    binary = model(classes, family="binary", event="sick")
    if classes[1] == "sick":
        fit = quiet_fit(binary, data)
    else:
        with pytest.warns(RelabelingWarning, match=r"Write classes=\['well', 'sick'\]"):
            fit = binary.fit(data, check=False)
    assert shares(fit) == pytest.approx(second, abs=0.04)
    limits = fit.bootstrap(40, progress=False).rates().iloc[0]
    assert limits["conf_high"] - 0.1 < second < limits["conf_low"] + 0.1


@pytest.mark.parametrize(
    ("confusion", "reason"),
    [
        ([[0.9, 0.05, 0.05], [0.6, 0.35, 0.05], [0.05, 0.05, 0.9]], "crow more often gets"),
        ([[0.45, 0.45, 0.1], [0.2, 0.2, 0.6], [0.01, 0.01, 0.98]], "sparrow and crow agree about"),
    ],
)
def test_a_doubtful_match_is_warned_of(confusion, reason):
    with pytest.warns(RelabelingWarning, match=reason):
        model().fit(sightings(confusion, subjects=1500), starts=3, check=False)


def test_breeds_of_dog_keep_their_names_in_any_order(shared):
    data = shared("dog").rename(columns={"label": "said"})
    fit = quiet_fit(model([4, 2, 1, 3]), data)
    assert (fit.predict(which="posterior").idxmax(axis=1) == data["truth"]).mean() > 0.8


def test_the_anaesthetists_grades_have_dawid_and_skenes_shares(shared):
    stage = Stage("label ~ C(rater)", family="categorical")
    grades = Model("y ~ 1", [stage], subject="item", classes=[4, 3, 2, 1])
    fit = quiet_fit(grades, shared("anaesthesia"), prior="weak")
    assert_allclose(shares(fit)[[1, 2, 3, 4]], [0.40, 0.42, 0.11, 0.07], atol=0.03)


@pytest.mark.parametrize(("slope", "worse"), [(3, False), (0, True)])
def test_a_stage_that_beats_chance_in_the_classes_is_not_called_worse(slope, worse):
    """Within each group it leans the wrong way, but one group has most cases and most flags."""
    rows, stages = {"g": np.arange(4000) % 2}, [Stage("flag ~ g")]
    data = Model("y ~ g", stages).simulate(rows, [-2, 4, -2, slope, -1.3, slope], seed=0)
    fit = Model("y ~ g", stages, known="true_y").fit(data, check=False)
    (note,) = (note for note in fit.notes if "Youden's J is negative" in note)
    assert ("worse than chance" in note) == worse


def test_names_that_meet_their_levels_only_by_the_alphabet_are_doubted():
    rng, names = np.random.default_rng(0), ["severe", "mild", "absent"]
    truth = rng.integers(3, size=200).repeat(4)
    said = np.where(rng.random(800) < 0.8, truth, rng.integers(3, size=800))
    data = {"item": np.arange(800) // 4, "label": np.array(["sev", "mil", "abs"])[said]}

    def notes(**options):
        stage = Stage("label ~ 1", family="categorical", **options)
        model = Model("y ~ 1", [stage], subject="item", classes=names)
        return " ".join(model.fit(data, starts=2, check=False).notes)

    assert "alphabetical order: severe with 'abs'" in notes()
    assert notes(levels=["sev", "mil", "abs"]) == ""
