"""Rates that are 0/0."""

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage, disparity_table, plots, pool, rate_table

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
TOOL = Model("y ~ 1", [Stage("t ~ g")], known="truth")


def rows(columns, cells):
    return pd.DataFrame([cell[:-1] for cell in cells for _ in range(cell[-1])], columns=columns)


def one_tool(in_a):
    """`in_a` counts group A's truth and result: 1 and 1, 1 and 0, 0 and 1, 0 and 0."""
    pairs = [(1, 1), (1, 0), (0, 1), (0, 0)]
    groups = {"A": in_a, "B": (250, 45, 50, 405)}
    cells = [(g, *pair, n) for g in groups for pair, n in zip(pairs, groups[g], strict=True)]
    return rows(["g", "truth", "t"], cells)


def lacking(table):
    """The rows that have no number at all, which must be those that have no estimate."""
    if table.attrs["interval"] != "verified":  # which can have limits without an estimate
        assert table[NUMBERS].isna().all(axis=1).equals(table["estimate"].isna())
    names = table.loc[table["estimate"].isna(), ["g", "given", "measure"]]
    return {" ".join(filter(None, row)) for row in names.to_numpy()}


@pytest.mark.parametrize(
    "estimate",
    [
        lambda data: TOOL.fit(data),
        lambda data: TOOL.fit(data, prior="weak"),
        lambda data: TOOL.fit(data, weights=1.0 + data.index % 2),
        lambda data: TOOL.fit(data).bootstrap(5, progress=False),
        lambda data: TOOL.sample(data, draws=30, tune=40, chains=1, progress=False),
        lambda data: pool(
            [TOOL.fit(data.assign(t=data["t"].mask(data.index == 0, 1))), TOOL.fit(data)]
        ),
    ],
    ids=["fit", "prior", "weights", "bootstrap", "posterior", "pooled"],
)
def test_a_group_in_which_no_one_is_flagged_has_no_ppv(estimate):
    result = estimate(one_tool((0, 280, 0, 470)))
    table = result.rates("g")
    assert lacking(table) == {"A ppv"}
    assert table.loc[list(table.attrs["empty_cells"]), "measure"].tolist() == ["ppv"]
    assert result.disparities("g").query("measure == 'ppv'")[NUMBERS].isna().all(axis=None)
    for tabulate in (rate_table, disparity_table):
        assert "so it is 0/0" in " ".join(str(tabulate(result, "g", measures="ppv")).split())


def test_the_npv_and_everything_else_that_reads_rates():
    fit = TOOL.fit(one_tool((280, 0, 470, 0)))
    assert (
        lacking(fit.rates("g", interval="delta")) == lacking(fit.verified_rates("g")) == {"A npv"}
    )
    assert lacking(fit.rates(at={"g": ["A", "B"]})) == {"A npv"}
    assert lacking(fit.profile_rates("g", measure="npv")) == {"A npv"}
    assert fit.rates()["estimate"].notna().all()
    compared = fit.robustness("g", measures="npv", prevalence=0.3).table.query("g == 'A'")
    assert len(compared) > 1 and compared["estimate"].isna().all()
    pytest.importorskip("matplotlib")
    assert "not estimable" in [t.get_text() for t in plots.rates(fit, "g", measures="npv").texts]


def test_one_flagged_row_or_a_shared_rate_gives_a_ppv():
    fit = Model("y ~ g", TOOL.stages, known="truth").fit(one_tool((1, 280, 1, 470)))
    assert fit.rates("g").query("measure == 'ppv'")["estimate"].iloc[0] == pytest.approx(
        0.5, abs=1e-4
    )
    shared = Model("y ~ g", [Stage("t ~ 1")], known="truth").fit(one_tool((0, 2, 0, 3)))
    assert not lacking(shared.rates("g"))


@pytest.mark.parametrize("prior", [None, "weak"])
def test_a_class_that_no_one_in_the_group_has(prior):
    fit = Model("y ~ g", [Stage("t ~ 1")], known="truth").fit(
        one_tool((0, 0, 30, 270)), prior=prior
    )
    expected = {"A sensitivity", "A false_negative_rate"}
    assert (
        lacking(fit.rates("g", weighting="class")) == expected == lacking(fit.verified_rates("g"))
    )
    responses = fit.responses("g", weighting="class")
    assert responses["estimate"].isna().equals(responses.eval("g == 'A' and latent == 1"))
    curve = fit.roc("t", "g", weighting="class")
    assert curve["sensitivity"].isna().equals(curve["g"] == "A")
    # Averaged over all rows, it is the rate if they were all in that class, and says so.
    assert not lacking(fit.rates("g"))
    assert "if all had y=1" in str(rate_table(fit, "g"))


def test_a_class_that_is_empty_without_any_label():
    stages = [Stage("t ~ 1", sensitivity=0.9, specificity=0.9)]
    fit = Model("y ~ g", stages).fit(one_tool((0, 0, 20, 280)))  # fewer than the false positives
    assert lacking(fit.rates("g", weighting="class")) == {"A sensitivity", "A false_negative_rate"}


@pytest.mark.parametrize("prior", [None, "weak"])
def test_a_parents_value_that_no_one_in_the_group_has(prior):
    data = one_tool((0, 280, 0, 470))
    data["s"] = 1 * (np.random.default_rng(0).random(len(data)) < 0.3 + 0.4 * data["truth"])
    stages = [Stage("t ~ g"), Stage("s ~ 1", depends_on="t", dependence="additive")]
    fit = Model("y ~ 1", stages, known="truth").fit(data, prior=prior)
    counted = lacking(fit.verified_rates("g"))
    assert lacking(fit.rates("g", weighting="class")) == counted and len(counted) == 7
    assert lacking(fit.rates("g")) == {"A ppv", "A t=1 ppv", "A t=1 npv"}
