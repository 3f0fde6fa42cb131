import warnings

import numpy as np
import pytest

from multistage import Model, Stage, compare, disparity_table, rate_table
from multistage.errors import AssumptionWarning, ConvergenceWarning

STAGES = [Stage("vpraI ~ race"), Stage("judge ~ race")]
MODEL = Model("fail ~ fta + drug", STAGES)


def words(table):
    return " ".join(str(table).split())


@pytest.fixture(scope="module")
def data(pretrial):
    rows = np.arange(len(pretrial))
    checked = pretrial["vpraI"].where(rows % 9 == 0)
    return pretrial.assign(site=rows % 40, wave=rows % 2, checked=checked, w=1 + np.sqrt(rows))


@pytest.fixture(scope="module")
def plain(data):
    return MODEL.fit(data, starts=1)


def test_likelihoods_of_different_data_are_flagged(data, plain):
    labelled = Model(MODEL.formula, STAGES, known="checked")
    known = labelled.fit(data, starts=1)
    for fits in [
        [known, plain],
        [known, labelled.fit_naive(data)],
        [plain, MODEL.fit(data.iloc[100:], starts=1)],
        [plain, Model(MODEL.formula, STAGES[:1]).fit(data, starts=1)],
    ]:
        assert "cannot be compared" in words(compare(fits))
        assert "cannot be compared" not in words(compare(fits, statistics=["nobs"]))


def test_likelihoods_of_the_same_data_are_not(data, plain):
    for fits in [
        [plain, MODEL.fit_naive(data), MODEL.fit(data.iloc[::-1], starts=1)],
        [MODEL.fit(data, weights="drug", starts=1), MODEL.fit_naive(data, weights="drug")],
        [MODEL.fit_naive(frame, weights=1.1 + frame["wave"] / 3) for frame in (data, data[::-1])],
    ]:
        assert "cannot be compared" not in words(compare(fits))


def test_tables_say_how_uncertainty_was_computed(data, plain):
    notes = {
        "robust (sandwich)": MODEL.fit(data, cov_type="robust", starts=1),
        "clustered by site (40 clusters, t reference": MODEL.fit(data, groups="site", starts=1),
        "bootstrap (rows, 9 replicates); p cannot fall below 2/10": plain.bootstrap(
            9, progress=False
        ),
        "curvature of the posterior": MODEL.fit(data, prior="weak", starts=1),
    }
    for note, fit in notes.items():
        quick = {} if "bootstrap" in note else {"interval": "delta"}
        assert words(compare([fit, fit])).count(f"Uncertainty: {note}") == 1
        # Rates name their own method, which need not be the curvature.
        for table in (rate_table(fit, **quick), disparity_table(fit, "race", **quick)):
            assert words(table).count(f"Uncertainty: {note}") == ("curvature" not in note)
            assert words(table).count("Intervals: ") == 1
    table = compare([plain, *notes.values()], uncertainty="none", stars=True)
    headings = ["Corrected, robust", "Corrected, clustered by site", "Bootstrap", "Posterior mode"]
    assert list(table.to_frame().columns) == ["Corrected", *headings]
    for heading, note in zip(["Corrected", *headings], ["model-based", *notes], strict=True):
        assert f"{heading}. Uncertainty: {note}" in words(table)


def test_a_group_that_a_formula_lacks_gets_a_note_and_no_warning(data, plain):
    with warnings.catch_warnings(action="error", category=AssumptionWarning):
        summary = plain.summary("wave", sections=["rates", "disparities"], interval="delta")
        tables = [rate_table(plain, "wave"), disparity_table(plain, "wave"), *summary.tables]
    for table in tables:
        assert "wave is not in the formula of fail, vpraI, judge" in words(table)
    everywhere = Model("fail ~ fta + drug + race", STAGES).fit(data, starts=1)
    assert "not in the formula" not in words(rate_table(everywhere, "race", interval="delta"))


def test_only_error_rates_get_the_note_on_averaging(plain):
    assert "Error rates" not in words(rate_table(plain, measures="prevalence"))
    assert "Error rates" in words(rate_table(plain))


@pytest.mark.parametrize(
    ("latent", "stages", "advised"),
    [("g", "ab", False), ("g", "abc", True), ("g + x", "ab", True), ("1", "ab", False)],
)
def test_adding_a_group_is_advised_only_if_the_model_would_be_identified(latent, stages, advised):
    rng = np.random.default_rng(0)
    truth = Model("y ~ g + x", [Stage(f"{name} ~ 1") for name in "abc"])
    covariates = {"g": rng.choice(["p", "q"], 1000), "x": rng.integers(0, 2, 1000)}
    data = truth.simulate(covariates, [-1.5, 1.5, 1.5, *[1.5, -1.5] * 3])
    fit = Model(f"y ~ {latent}", [Stage(f"{name} ~ 1") for name in stages]).fit(data)
    text = words(rate_table(fit, "g", interval="delta"))
    assert "g is not in the formula of" in text
    assert ("Add it" in text) == advised
    larger = Model(f"y ~ {latent} + g", [Stage(f"{name} ~ g") for name in stages])
    assert larger.fit(data).identified == advised


@pytest.fixture(scope="module")
def rare_group():
    """Everyone's rates are precise, and those of the group b rest on one error."""
    counts = {"g": list("aaaabbbb"), "y0": [1, 1, 0, 0] * 2, "s": [1, 0] * 4}
    counts["n"] = [800, 200, 200, 800, 9, 1, 1, 9]
    return Model("y ~ g", [Stage("s ~ g")], known="y0").fit(counts, freq_weights="n")


def test_columns_with_different_methods_say_which_has_which(rare_group):
    methods = [rare_group.rates(by).attrs["interval"] for by in (None, "g")]
    assert methods == ["delta", "posterior"]
    text = words(rate_table(rare_group, "g"))
    assert "Intervals for the overall rates: delta method." in text
    assert "Intervals for the groups' rates: posterior" in text
    text = words(rare_group.summary())
    assert 'Intervals for the overall rates in "Rates by g": delta method.' in text
    assert 'rates in "Rates by g" and "Disparities by g": posterior' in text
    assert text.count("Intervals") == 2


def test_a_table_lets_a_warning_about_its_draws_through(rare_group):
    with pytest.warns(ConvergenceWarning, match="draws are too few"):
        rate_table(rare_group, "g", alpha=1e-5)


def test_a_p_value_that_no_draw_reaches_is_a_bound(corrected, plain):
    gaps = corrected.disparities("race")
    assert gaps["p_value"].min() == 2 / (gaps.attrs["draws"] + 1)
    assert disparity_table(corrected, "race").to_frame()["Black vs white: p"].iloc[0] == "<0.002"
    boot = plain.bootstrap(49, progress=False)
    assert boot.pvalues["fail: fta"] == 0.04
    summary = boot.summary(sections=["coefficients", "rates"])
    assert summary.tables[0].to_frame().loc["fta", "p"] == "<0.040"
    assert "percentiles of the bootstrap's replicates" in words(summary)
