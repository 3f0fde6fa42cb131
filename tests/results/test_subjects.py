"""Pooling, predictions and class counts in long form, against the same data in wide form."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from imputed import imputations
from numpy.testing import assert_allclose

from multistage import Model, Stage, errors, plots, pool

RATERS = list("abcde")
WIDE = Model("y ~ x", [Stage(f"{rater} ~ 1") for rater in RATERS])
LONG = Model("y ~ x", [Stage("label ~ 0 + rater")], subject="item")
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
QUICK = {"starts": 2, "check": False}


def melted(wide):
    long = wide.melt(["item", "x"], RATERS, "rater", "label").dropna()
    return long.sample(frac=1, random_state=0)


def simulated(n):
    """Subjects with a high x have more ratings, so counting rows would change every average."""
    rng = np.random.default_rng(0)
    data = WIDE.simulate({"x": rng.normal(size=n)}, [-0.3, 1, *[1.5, -1.5] * 5], seed=0)
    data[["d", "e"]] = data[["d", "e"]].mask(data["x"] < 0, axis=0)
    return data.assign(item=rng.permutation(n)).set_index("item", drop=False)


@pytest.fixture(scope="module")
def wide():
    return simulated(2500)  # more subjects than one batch of predictions holds


@pytest.fixture(scope="module")
def fits(wide):
    return WIDE.fit(wide, **QUICK), LONG.fit(melted(wide), **QUICK)


@pytest.mark.parametrize("which", ["prior", "posterior"])
def test_every_row_gets_its_subjects_interval(wide, fits, which):
    expected = fits[0].get_prediction(which=which, interval="delta").summary_frame()
    long = melted(wide)
    for data in (None, long[long["item"] < 20]):
        found = fits[1].get_prediction(data, which, interval="delta").summary_frame()
        assert_allclose(found, expected.loc[long["item"][found.index]], rtol=1e-4)


def test_draws_and_rows_that_cannot_be_used(wide, fits):
    new = melted(wide).query("item < 20").copy()
    new.loc[new["item"] == 3, "x"] = np.nan
    delta, drawn = (
        fits[1].get_prediction(new, "posterior", interval=interval).conf_int()
        for interval in ("delta", "posterior")
    )
    assert drawn.isna().any(axis=1).equals(new["item"] == 3)
    assert_allclose(drawn, delta, atol=0.02)
    lost = fits[1].get_prediction(new[new["item"] == 3], "posterior").summary_frame()
    assert lost.isna().all(axis=None)


def test_pooling(wide):
    frames = imputations(wide, 3, ["x"], ["a", "b", "c"])
    one = pool(WIDE.fit(frame, **QUICK) for frame in frames)
    two = pool(LONG.fit(melted(frame), **QUICK) for frame in frames)
    assert (two.nobs, two.model.subject) == (len(wide), "item")
    assert_allclose(two.conf_int()[:2], one.conf_int()[:2], rtol=1e-4)
    for ask in (
        lambda fit: fit.rates(interval="delta")[NUMBERS][:1],
        lambda fit: fit.marginal_effects(interval="delta")[NUMBERS],
        lambda fit: fit.classification_table(),
    ):
        assert_allclose(ask(two), ask(one), rtol=1e-4)
    expected, found = (
        fit.get_prediction(which="posterior", interval="delta").conf_int() for fit in (one, two)
    )
    assert_allclose(found, expected.loc[melted(wide)["item"]], rtol=1e-4)
    text = two.summary([], sections=["responses", "classification"], interval="delta").as_text()
    assert "over all subjects" in text and "Each subject goes" in text
    assert_allclose(*(plots.posterior(fit).patches[0].get_data().values for fit in (one, two)))
    plt.close("all")


def test_imputations_must_have_the_same_subjects(wide):
    model, long = Model("y ~ 1", LONG.stages, subject="item"), melted(wide[:300])
    merged = long.assign(item=long["item"] // 20)
    with pytest.raises(errors.DataError, match="differ in the subject= column 'item'"):
        pool(model.fit(frame, **QUICK) for frame in (long, merged))


def test_class_counts():
    wide, options = simulated(400), {"starts": 2, "progress": False}
    expected = WIDE.compare_classes(wide, [1, 2], **options).table
    found = LONG.compare_classes(melted(wide), [1, 2, 3], bootstrap=9, **options)
    assert_allclose(found.table[list(expected)][:2].astype(float), expected.astype(float), 1e-5)
    assert found.table["p_value"][2] == 0.1 < found.table["p_value"][3]
    assert {fit.model.subject for fit in found.fits.values()} == {"item"}
    assert "400 subjects" in str(found)


def test_holes_that_are_a_subjects_are_refused_only_if_they_follow_an_outcome():
    model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1")], subject="item")
    items = pd.DataFrame({"item": np.repeat(range(100), 20)})

    def test(data, hole):
        holed = data.assign(b=data["b"].mask(hole))
        return model.compare_classes(holed, [3], bootstrap=1, starts=1, progress=False)

    for seed in range(10):
        data = model.simulate(items, [0, 2, -2, 2, -2], seed=seed)
        test(data, data["item"] < 40)
    with pytest.raises(errors.DataError, match="Whether 'b' is missing depends on"):
        test(data, data["a"] == 0)
