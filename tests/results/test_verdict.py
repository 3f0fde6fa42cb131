"""A result has one verdict on its rates, and the order of its rows plays no part."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from multistage import Model, Stage, datasets, pool

STAGES = [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")]
MODEL = Model("y ~ x", STAGES)
USABLE, FAR_OFF = "The rates can be used", "The rates may be far off"


def simulated(reads_x=0.0, perfect=False, n=1500):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n)})
    data["truth"] = 1 * (rng.random(n) < expit(data["x"]))
    for name, slope in zip("abc", (reads_x, 0, 0), strict=True):
        data[name] = 1 * (rng.random(n) < expit(3 * data["truth"] - 1.5 + slope * data["x"]))
    return data.assign(c=data["c"] * data["truth"]) if perfect else data


def verdict(result):
    lines = result.summary(sections="header").tables[0].as_csv()
    [text] = re.findall(r'^Verdict,"?(.*?)"?$', lines, re.MULTILINE)
    return text


def test_a_sound_fit_and_one_at_a_boundary_can_be_used():
    assert verdict(MODEL.fit(simulated())) == f"{USABLE} if the model's assumptions hold."
    fit = Model("y ~ x", STAGES, known="truth").fit(simulated(perfect=True))
    assert verdict(fit).startswith(USABLE) and "boundary" in verdict(fit)


def test_a_contradiction_outweighs_a_boundary_in_every_kind_of_result():
    model, data = Model("y ~ x", STAGES, known="truth"), simulated(reads_x=1.5, perfect=True)
    fit = model.fit(data)
    other = model.fit(data.assign(x=data["x"].round(1)))
    assert fit.boundary.any()
    for result in (fit, fit.bootstrap(4, progress=False), pool([fit, other])):
        assert verdict(result).startswith(f"{FAR_OFF}, because the data contradicts the model.")
        assert "verified_rates() gives the plain counts" in verdict(result)
        assert "can be used" not in " ".join(result.notes)
    assert verdict(fit) in " ".join(str(fit.check()).split())


def test_an_unchecked_result_vouches_for_nothing():
    data = simulated(reads_x=1.5, n=600)
    fit = MODEL.fit(data, check=False, prior="weak")
    posterior = MODEL.sample(simulated(n=300).round({"x": 0}), progress=False)
    for result in (fit, fit.bootstrap(4, progress=False), pool([fit, fit]), posterior):
        assert "the model was not checked" in verdict(result)
    fit.check()
    assert verdict(fit) == verdict(MODEL.fit(data, prior="weak"))


def test_other_findings_have_their_say():
    data = simulated()
    assert verdict(MODEL.fit(data, maxiter=1, starts=1)).startswith("Do not use the rates")
    assert "have no estimate" in verdict(Model("y ~ 1", STAGES[:1]).fit(data))
    assert "mixed up" in verdict(MODEL.fit(data.assign(a=1 - data["a"])))
    selective = data.assign(label=data["truth"].where(data["a"] == 1))
    assert "no labels, or too few" in verdict(Model("y ~ x", STAGES, known="label").fit(selective))
    assert "Verdict" not in str(MODEL.fit_naive(data).summary())


@pytest.mark.parametrize("options", [{}, {"groups": "site"}, {"weights": "w"}])
def test_the_checks_do_not_depend_on_the_order_of_the_rows(options):
    data = simulated(reads_x=0.4, n=2500)
    data = data.assign(site=data.index % 40, w=1 + data.index % 3 / 7, m=data["x"] + data["b"])
    data["label"] = data["truth"].where((data["a"] == 1) & (data.index % 4 == 0))
    model = Model("y ~ x", [*STAGES, Stage("m ~ 1", family="normal")], known="label")
    first, second = (
        model.fit(data.sample(frac=1, random_state=seed), starts=1, **options) for seed in (0, 1)
    )
    pd.testing.assert_frame_equal(first.check().table, second.check().table, rtol=1e-4)
    assert first.notes == second.notes


@pytest.mark.parametrize(
    ("formula", "known"), [("v ~ 1", None), ("v ~ rater", None), ("v ~ rater", "label")]
)
def test_nor_on_the_order_of_a_subjects_ratings(formula, known):
    wide = simulated(reads_x=0.4, n=400).rename_axis("id").reset_index()
    wide["label"] = wide["truth"].where(wide["id"] % 3 == 0)
    data = wide.assign(d=wide["c"]).melt(["id", "x", "label"], list("abcd"), "rater", "v")
    data["rater"] = data["rater"].replace("b", "a")  # who then reads twice
    model = Model("y ~ x", [Stage(formula)], subject="id", known=known)
    first, second = (
        model.fit(data.sample(frac=1, random_state=seed), prior="weak") for seed in (0, 1)
    )
    pd.testing.assert_frame_equal(first.check().table, second.check().table, rtol=1e-4)
    assert verdict(first) == verdict(second)


def test_a_warning_about_the_data_reaches_the_verdict():
    data = datasets.hui_walter().assign(population=["a"] * 4 + ["a "] * 4)
    fit = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")]).fit(
        data, freq_weights="n"
    )
    text = " ".join(str(fit.summary(interval="delta")).split())
    assert "but some of the input looks like a mistake" in text
