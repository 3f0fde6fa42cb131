"""The checks in long form, against the wide form, enumeration, and faults that were planted."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from crowds import DAWID_SKENE, crowd
from numpy.testing import assert_allclose
from scipy.special import expit

from multistage import Model, Stage
from multistage._engine import subject_information
from multistage._engine.families.categorical import Categorical
from multistage._engine.families.normal import Normal
from multistage._engine.families.ordinal import Ordinal
from multistage._engine.information import Addition, score_moments
from multistage._engine.layout import LATENT, UNKNOWN, Layout, Node, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.simulate import draw_outcomes
from multistage._engine.steps import LABEL
from multistage._engine.subject_information import moments_of
from multistage._inference.checks import additions, ratings, subsample
from multistage._inference.testing import pairs, rater_pairs
from multistage.errors import AssumptionWarning, SpecificationError

COVARIATES = Model("y ~ x", [Stage("label ~ C(rater) + z")], subject="item")
CHAINS = {
    "mixed": (Node(2, Categorical(3)), Node(2, Ordinal(4), parents=(0,)), Node(2, Normal())),
    "fixed": (Node(2, fixed=(0.0, None)), Node(2, parents=(0,), additive=True), Node(2)),
}


@pytest.mark.parametrize(("chain", "classes"), [("mixed", 1), ("mixed", 3), ("fixed", 2)])
def test_subjects_of_one_row_have_the_moments_of_the_wide_form(chain, classes, monkeypatch):
    monkeypatch.setattr(subject_information, "_MOST_ROWS", 25)
    layout, rng = Layout(Node.latent(classes, 2), CHAINS[chain]), np.random.default_rng(0)
    theta, matrix = (
        rng.normal(0, 0.6, layout.size),
        rng.normal(size=(2, 60)) * (rng.random(60) < 0.8),
    )
    rows = Rows(matrix, (matrix,) * 3, np.zeros((0, 60)), np.full(60, UNKNOWN), rng.random(60))
    truth, outcomes = draw_outcomes(layout, theta, rows, rng)
    outcomes[1:][rng.random((2, 60)) < 0.2] = np.nan
    rows = replace(rows, outcomes=outcomes, known=np.where(rng.random(60) < 0.3, truth, UNKNOWN))
    stages = [0, 1] + [LATENT, LABEL] * (classes > 1)
    added = [Addition.of_columns(layout, stage, rng.normal(size=(2, 60))) for stage in stages]
    added += [additions.link(layout, 2, 0, False), pairs.stage_dependence(layout, 1, 2)]
    wide = score_moments(layout, theta, rows, added)
    long = moments_of(layout, theta, replace(rows, subjects=np.arange(60)), added)
    for ours, theirs in zip([*long[:3], long.by_row.toarray()], wide[:4], strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


def test_the_information_about_dependence_is_that_of_the_model_with_it():
    """Every way that five ratings can fall, weighted by its probability."""
    patterns, z = np.array(list(product([0.0, 1.0], repeat=5))), np.linspace(-1, 1, 5)

    def chances(values):
        total = 0
        for share, (a, b), rho in zip(
            expit([values[0], -values[0]]), values[1:5].reshape(2, 2), values[5:], strict=True
        ):
            residuals = patterns - expit(a + b * z)
            eta = a + b * z + 2 * rho * (residuals.cumsum(axis=1) - residuals)
            total = total + share * expit((2 * patterns - 1) * eta).prod(axis=1)
        return total

    null, subjects = np.array([-0.4, 1.2, 0.5, -1, 0.3, 0, 0]), np.arange(32).repeat(5)
    slopes = np.array([chances(null + h) - chances(null - h) for h in 1e-5 * np.eye(7)]) / 2e-5
    matrix, weights = np.array([np.ones(160), np.tile(z, 32)]), chances(null)[subjects]
    rows = Rows(
        matrix[:1], (matrix,), patterns.reshape(1, -1), np.full(160, UNKNOWN), weights, subjects
    )
    layout = Layout(Node.latent(2, 1), (Node(2),))
    found = moments_of(layout, null[:5], rows, [ratings.dependence(0, subjects)])
    assert_allclose(found.information, (slopes / chances(null)) @ slopes.T, atol=1e-8)
    assert_allclose(found.by_row.toarray()[:, ::5], slopes / chances(null), atol=1e-7)
    assert_allclose(found.by_row.toarray()[:5], Likelihood(layout, rows).scores(null[None, :5])[0])


def test_pairs_of_raters_have_the_residuals_of_their_stages(monkeypatch):
    monkeypatch.setattr(rater_pairs, "_MOST_AT_ONCE", 10)
    data = crowd(800, 9, 5, spread=0.2, difficulty=0.7).sort_values(["item", "rater"])
    columns = data.pivot(index="item", columns="rater", values="label").add_prefix("r")
    wide = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in columns]).fit(columns, check=False)
    expected = wide.goodness_of_fit()
    found = DAWID_SKENE.fit(data, check=False).goodness_of_fit()
    names = found.residuals[["first", "second"]].replace("rater=", "r", regex=True)
    assert names.to_numpy().tolist() == expected.residuals[["first", "second"]].to_numpy().tolist()
    assert_allclose(found.residuals["statistic"], expected.residuals["statistic"], atol=1e-4)
    assert found.entropy == pytest.approx(expected.entropy)


def failed(fit):
    table = fit.check().table
    return table[table["p_value"] < 0.01].set_index("check")


def test_a_right_model_passes_and_no_raters_column_is_offered_to_the_class():
    fit = COVARIATES.fit(crowd(600, 14))
    table = fit.check().table
    assert failed(fit).index.tolist() == ["two classes"]
    assert table.query("check == 'covariate'")[["stage", "term"]].to_numpy().tolist() == [
        ["label", "x"]
    ]
    assert "logistic shape" not in table["check"].tolist()


def test_an_omitted_covariate_is_found_and_robustness_fits_it():
    data = crowd(800, 6, x=0.8, spread=0.3)
    with pytest.warns(AssumptionWarning, match="label also depends on x"):
        fit = COVARIATES.fit(data)
    mend = failed(fit).loc["covariate", "suggestion"]
    larger = Model("y ~ x", [Stage(mend)], subject="item").fit(data, check=False)
    result = fit.robustness(prevalence=0.4, measures="prevalence", interval="delta")
    assert result.fits["label + x"].llf == pytest.approx(larger.llf)
    assert result.table.set_index("specification").loc[
        "prevalence 0.4", "estimate"
    ] == pytest.approx(0.4, abs=1e-5)


def test_a_held_prevalence_counts_each_subject_once():
    data = crowd(500, 8, 8, spread=0.3)
    fit = COVARIATES.fit(data[(data["x"] > 0) | (data["rater"] < 3)], check=False)
    table = fit.robustness(prevalence=0.3, limit=0, measures="prevalence", interval="delta").table
    assert table["estimate"].iloc[-1] == pytest.approx(0.3, abs=1e-5)


def test_subjects_that_are_hard_for_every_rater_are_found():
    with pytest.warns(AssumptionWarning, match="ratings of label are not independent"):
        DAWID_SKENE.fit(crowd(500, 14, 7, difficulty=1.2))


def test_copied_readings_are_found_and_their_rater_is_named():
    data = crowd(600, 6, 6)
    fit = DAWID_SKENE.fit(pd.concat([data, data.query("rater == 2 and item < 200")]), check=False)
    assert "repeats" in failed(fit).index
    assert any("repeated readings of rater=2" in note for note in fit.goodness_of_fit().notes)


def test_coin_flips_give_little_evidence_of_two_classes():
    data = crowd(400, 6).assign(label=np.random.default_rng(1).integers(2, size=1200))
    with pytest.warns(AssumptionWarning, match="little evidence of two classes"):
        DAWID_SKENE.fit(data, prior="weak")


def test_labels_that_the_ratings_contradict_are_found():
    data = crowd(1500, 6, 5, spread=0.2)
    votes = data.groupby("item")["label"].transform("mean")
    data["seen"] = (
        data["gold"].mask((votes == 1) & (data["item"] % 20 < 10), 0).where(data["item"] % 5 == 0)
    )
    fit = Model("y ~ 1", DAWID_SKENE.stages, subject="item", known="seen").fit(data, check=False)
    assert "labels" in failed(fit).index


def test_a_large_problem_is_thinned_by_subject_and_says_so(monkeypatch):
    monkeypatch.setattr(subsample, "_MOST_RATINGS", 900)
    monkeypatch.setattr(rater_pairs, "_MOST_PAIRS", 10)
    fit = COVARIATES.fit(crowd(600, 6), cov_type="robust")
    assert any("a random 300 of the 600 subjects" in note for note in fit.check().notes)
    notes = " ".join(fit.goodness_of_fit().notes)
    assert "a random 300 of the 600 subjects" in notes
    assert "5 further pairs went untested" in notes


def test_there_is_no_table_of_patterns_to_bootstrap():
    fit = DAWID_SKENE.fit(crowd(200, 4), check=False)
    with pytest.raises(SpecificationError, match="a row for each rating"):
        fit.goodness_of_fit(bootstrap=10)
