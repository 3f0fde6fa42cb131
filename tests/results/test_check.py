import pickle
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from brute_force import random_example
from scipy.special import expit
from scipy.stats import chi2, norm
from statsmodels.stats.multitest import multipletests

from multistage import Model, Stage, datasets, errors, priors, studies
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._inference.checks.widening import Widened
from multistage._results import check as check_module

CHAIN = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")])
TESTS = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])
MAIN = "given == '' and measure in ['prevalence', 'sensitivity', 'false_positive_rate']"


def simulated(n=2000, seed=0, reads_x=0.0, copies_a=0.0):
    """Three tests. `a` may read the covariate, and `b` may follow `a`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = rng.random(n) < expit(1.5 * x)
    a = rng.random(n) < expit(3 * y - 1.5 + reads_x * x)
    b = rng.random(n) < expit(3 * y - 1.5 + copies_a * a)
    c = rng.random(n) < expit(3 * y - 1.5)
    return pd.DataFrame({"x": x, "y_true": y, "a": a, "b": b, "c": c}).astype(float)


def expected_counts(n, *, reads_x=0.0, copies_a=0.0, bends=0.0):
    """The same design without simulation noise."""
    grid = norm.ppf((np.arange(15) + 0.5) / 15)
    t = pd.DataFrame(product(grid, *[(0, 1)] * 4), columns=list("xyabc"))
    base = 3 * t.y - 1.5
    log_odds = [1.5 * t.x + bends * t.x**2, base + reads_x * t.x, base + copies_a * t.a, base]
    chances = [expit((2 * t[name] - 1) * own) for name, own in zip("yabc", log_odds, strict=True)]
    return t.assign(n=(n / 15 * np.prod(chances, axis=0)).round()).drop(columns="y")


def fit_and_warning(model, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(data, **options)
    texts = [str(own.message) for own in caught if own.category is errors.AssumptionWarning]
    assert len(texts) <= 1
    return fit, "".join(texts)


def row(fit, check, stage, term=""):
    table = fit.check().table
    (found,) = table.query("check == @check and stage == @stage and term == @term").itertuples()
    return found


@pytest.mark.parametrize("seed", range(6))
def test_a_widened_model_contains_the_fitted_one(seed):
    example = random_example(seed, 4, holes=True, offsets=seed % 2 == 1)
    given = example.model.evaluate(example.data, example.params)
    layout, rows = given._design.layout, given._design.rows
    extra = np.random.default_rng(seed).normal(size=(2, len(rows)))
    models = [Widened.by_columns(layout, rows, dict.fromkeys([-1, 1, 3], extra))]
    models += [
        Widened.by_link(layout, rows, stage, p, layout.nodes[stage].additive)
        for p, stage in layout.unlinked_pairs
    ]
    for wide in models:
        value = Likelihood(wide.layout, wide.rows)(wide.points(given._theta[None], 0), VALUE)
        assert value.value[0] == pytest.approx(example.loglik())
        assert len(wide.added) == wide.layout.size - layout.size


@pytest.mark.parametrize(
    ("fault", "check", "stage", "term", "larger"),
    [
        ({"reads_x": 0.15}, "covariate", "a", "x", Stage("a ~ x")),
        ({"copies_a": 0.2}, "link", "b", "a", Stage("b ~ 1", depends_on="a")),
        ({"bends": 0.08}, "curvature", "y", "I(x ** 2)", "y ~ x + I(x ** 2)"),
    ],
)
@pytest.mark.parametrize("holes", [False, True])
def test_a_small_fault_is_measured_as_a_refit_would(fault, check, stage, term, larger, holes):
    data = expected_counts(200_000, **fault)
    if holes:
        data = pd.concat([data, data.assign(a=np.nan)])
    stages = [larger if own.name == stage else own for own in TESTS.stages]
    mended = Model(larger if stage == "y" else TESTS.formula, stages)
    fit, refit = (model.fit(data, freq_weights="n", starts=1) for model in (TESTS, mended))
    found = row(fit, check, stage, term)
    assert found.statistic == pytest.approx(2 * (refit.llf - fit.llf), rel=0.05)
    assert found.df == refit.df_model - fit.df_model
    before, after = (own.rates().query(MAIN)["estimate"].to_numpy() for own in (fit, refit))
    assert found.largest_change == pytest.approx(np.abs(after - before).max(), rel=0.15, abs=1e-4)
    assert found.suggestion == (
        repr(larger) if check == "link" else getattr(larger, "formula", larger)
    )
    assert found.statistic == fit.check().table.query("largest_change >= 0")["statistic"].max()


def test_with_every_label_it_is_the_score_test_of_a_logit():
    data = simulated(10_000)
    data["z"] = np.random.default_rng(1).normal(size=len(data)) + 0.1 * data.y_true
    fit = Model("y ~ x", [Stage("a ~ z")], known="y_true").fit(data, starts=1)
    logit = sm.Logit(data.y_true, sm.add_constant(data.x)).fit(disp=0)
    variance = logit.predict() * (1 - logit.predict())
    left = sm.WLS(data.z, sm.add_constant(data.x), weights=variance).fit().resid
    scores = left * logit.resid_response
    blended = (2 * variance @ left**2 + scores @ scores) / 3
    # Our information is given the stage, and this one is not, so they agree in large samples.
    expected = pytest.approx(scores.sum() ** 2 / blended, rel=0.02)
    assert row(fit, "covariate", "y", "z").statistic == expected


def test_p_values_have_holms_adjustment():
    tests = TESTS.fit(simulated(reads_x=0.3)).check().table.query("largest_change >= 0")
    adjusted = multipletests(chi2.sf(tests["statistic"], tests["df"]), method="holm")[1]
    assert tests["p_value"].to_numpy() == pytest.approx(adjusted)


def test_a_right_model_is_quiet_and_a_wrong_one_warns():
    assert fit_and_warning(TESTS, simulated())[0].notes == ()
    fit, text = fit_and_warning(TESTS, simulated(reads_x=1.5))
    assert "a also depends on x" in text
    assert all(f"res.{name}()" in text for name in ("check", "robustness", "verified_rates"))
    assert fit.notes[0] == text


def test_a_failure_that_moves_nothing_is_a_note():
    fit, text = fit_and_warning(TESTS, expected_counts(10**6, bends=0.05), freq_weights="n")
    assert not text
    assert "I(x ** 2)" in fit.notes[0]
    assert "moves little" in str(fit.check())


def test_the_fit_keeps_its_check_and_can_skip_it(monkeypatch):
    data = simulated(reads_x=1.5)
    checked = TESTS.fit(data)
    skipped, text = fit_and_warning(TESTS, data, check=False)
    assert not text
    pd.testing.assert_frame_equal(skipped.check().table, checked.check().table)
    monkeypatch.setattr(check_module, "run_checks", None)
    assert pickle.loads(pickle.dumps(checked)).check().notes == skipped.check().notes
    with pytest.raises(errors.SpecificationError, match="check='no'"):
        TESTS.fit(data, check="no")


def test_replicates_skip_the_check(monkeypatch):
    fit, calls = TESTS.fit(simulated(300), starts=1), []
    monkeypatch.setattr(check_module, "run_checks", lambda *args, **options: calls.append(args))
    fit.bootstrap(2, progress=False)
    own = {"own": lambda model, data: model.fit(data, starts=1)}
    scenario = studies.Scenario(
        TESTS, [0, 1, *[2, -2] * 3], lambda n, rng: {"x": np.arange(n) % 3}, 5000
    )
    assert not studies.run(scenario, 2, estimators=own, progress=False).fits["failed"].any()
    assert not calls


def test_a_check_that_breaks_does_not_break_the_fit(monkeypatch):
    def broken(*args, **options):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(check_module, "run_checks", broken)
    fit, text = fit_and_warning(TESTS, simulated(300))
    assert "could not be checked" in text
    with pytest.raises(np.linalg.LinAlgError):
        fit.check()


def test_what_is_no_fit_is_refused():
    data = simulated(300)
    for result in (TESTS.fit_naive(data), TESTS.evaluate(data, np.ones(8))):
        with pytest.raises(errors.SpecificationError, match=r"model\.fit\(\)"):
            result.check()
    with pytest.raises(errors.EstimationError, match="converged"):
        TESTS.fit(data, maxiter=1).check()


def test_no_suggestion_would_be_unidentified():
    two = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    table = two.fit(datasets.hui_walter(), freq_weights="n").check().table
    assert table.query("check in ['covariate', 'link']")["df"].tolist() == [0, 0, 0]
    assert not table["suggestion"].any()
    # The curve's shape allows a test, but would be all that identifies the larger model.
    found = row(
        Model("y ~ x", [Stage("a ~ 1")]).fit(simulated(), prior="weak"), "covariate", "a", "x"
    )
    assert (found.df, found.suggestion) == (2, "")


def test_suggestions_are_formulas_that_add_what_was_tested():
    data = simulated().rename(columns={"x": "my x"})
    rng = np.random.default_rng(2)
    data = data.assign(g=rng.choice(list("pq"), len(data)), z=rng.gamma(2, size=len(data)))
    latent = "y ~ `my x` * g + {z + 1}"
    stages = [Stage("a ~ offset(z / 9)"), Stage("b ~ 1"), Stage("c ~ 1")]
    fit = Model(latent, stages).fit(data, starts=1)
    tests = fit.check().table.query("check != 'link' and stage in ['y', 'a'] and suggestion != ''")
    assert len(tests) == 7
    for test in tests.itertuples():
        if test.stage == "y":
            larger = Model(test.suggestion, stages)
        else:
            larger = Model(latent, [Stage(test.suggestion), *stages[1:]])
        assert len(larger.param_names(data)) == len(fit.params) + test.df


def test_units_and_frequency_weights_change_nothing():
    data = simulated(reads_x=0.5).round({"x": 0})
    counts = data.groupby(list("xabc")).size().rename("n").reset_index()
    moved = counts.assign(x=2020 + counts.x / 100)
    first, second = TESTS.fit(data), TESTS.fit(moved, freq_weights="n")
    pd.testing.assert_frame_equal(first.check().table, second.check().table, rtol=1e-4)


def test_copies_in_a_cluster_are_no_more_evidence():
    data = simulated(1000, reads_x=0.4).rename_axis("person").reset_index()
    copies = pd.concat([data] * 5)
    fits = TESTS.fit(data), TESTS.fit(copies, groups="person"), TESTS.fit(copies)
    alone, clustered, ignored = (row(fit, "covariate", "a", "x").statistic for fit in fits)
    assert clustered == pytest.approx(alone, rel=0.2)
    assert ignored == pytest.approx(5 * alone, rel=1e-3)


def test_sampling_weights_undo_selection_on_a_stage():
    data = simulated(8000)
    data["w"] = np.where((data.a == 1) & (data.x > 0), 5.0, 1.0)
    data = data[np.random.default_rng(3).random(len(data)) * data.w < 1]
    assert fit_and_warning(TESTS, data)[1]
    assert not fit_and_warning(TESTS, data, weights="w")[1]


def test_a_prior_that_pulls_is_not_taken_for_a_fault():
    prior = {"a: sensitivity": priors.Beta(140, 60)}
    fit, text = fit_and_warning(TESTS, expected_counts(3000), freq_weights="n", prior=prior)
    assert not text
    assert fit.check().table.query("largest_change >= 0")["statistic"].max() < 1


def test_coin_flips_are_doubted():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1000), **{k: rng.random(1000) < 0.4 for k in "ab"}})
    assert "little evidence of two classes" in fit_and_warning(CHAIN, data, prior="weak")[1]


def test_evidence_of_misclassification():
    data = simulated()
    assert row(CHAIN.fit(data), "misclassification", "a").p_value < 1e-3
    fit, text = fit_and_warning(CHAIN, data.assign(a=data.y_true))
    assert row(fit, "misclassification", "a").p_value > 0.01
    assert not text
    assert any("ever errs" in note for note in fit.check().notes)


def test_labels_are_compared_with_the_fit():
    model = Model(CHAIN.formula, CHAIN.stages, known="label")
    right, wrong = simulated(5000), simulated(5000, reads_x=2.5)
    # Verification may depend on what was seen.
    right["label"] = right.y_true.where(right.index % (3 + 20 * right.b) == 0)
    assert not fit_and_warning(model, right)[1]
    wrong["label"] = wrong.y_true.where(wrong.index % 10 == 0)
    fit, text = fit_and_warning(model, wrong)
    assert "labels disagree with the fitted rates of a" in text
    fitted = fit.rates(weighting="class").query(MAIN)["estimate"].to_numpy()[1:3]
    counted = wrong.groupby("label")["a"].mean()[[1, 0]].to_numpy()
    gap = np.abs(fitted - counted).max()
    assert row(fit, "labels", "a", "label").largest_change == pytest.approx(gap, abs=0.04)


def test_what_cannot_be_tested_is_said():
    data = simulated()
    fit = TESTS.fit(data.assign(b=data.b.where(data.a == 1)))
    assert "b is seen only where a=1" in fit.notes[0]
    assert row(fit, "link", "b", "a").df == row(fit, "extrapolation", "b", "a").df == 0
    fit = TESTS.fit(data.assign(c=data.c.where(data.a + data.b > 0)))
    assert "c is seen only where some earlier stage is 1" in fit.notes[0]
    assert "logistic shape" not in set(fit.check().table["check"])
    assert np.isnan(row(CHAIN.fit(data), "logistic shape", "y").p_value)
    assert TESTS.fit(data.assign(b=data.b.where(data.index % 2 == 0))).notes == ()


def test_a_covariate_of_one_stage_is_tried_in_the_others():
    data, rng = simulated(), np.random.default_rng(1)
    data["g"] = rng.integers(2, size=len(data))
    data["b"] = data["b"].where(rng.random(len(data)) > 0.3 * data["g"], 1)
    model = Model("y ~ x", [Stage("a ~ g"), Stage("b ~ 1"), Stage("c ~ 1")])
    fit, warning = fit_and_warning(model, data)
    assert "Above all, b also depends on g" in warning
    assert row(fit, "covariate", "b", "g").suggestion == "b ~ g"
    assert row(fit, "covariate", "c", "g").p_value > 0.01


def test_fixed_rates_are_said_to_be_untested():
    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", sensitivity=0.6, specificity=0.99)])
    fit, warning = fit_and_warning(model, simulated())
    assert "Not tested: the fixed rates of b" in warning
    assert row(fit, "fixed rate", "b").df == 0


def test_many_stages_are_screened_and_the_warning_stays_short():
    rng = np.random.default_rng(0)
    truth = rng.random(400) < 0.4
    data = pd.DataFrame({f"r{k}": truth ^ (rng.random(400) < 0.25) for k in range(40)})
    model = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in data])
    assert not fit_and_warning(model, data, starts=1)[1]
    for k in range(20, 30):
        data[f"r{k}"] = data[f"r{k - 20}"].where(rng.random(400) < 0.8, data[f"r{k}"])
    data["r39"] = data["r7"] ^ (rng.random(400) < 0.02)
    fit = model.fit(data, starts=1)
    assert row(fit, "link", "r39", "r7").p_value < 1e-6
    assert len(fit.notes[0]) < 400
    assert "further omissions went untested" in fit.check().notes[-1]


def test_many_rows_are_sampled():
    data = simulated(30_000, reads_x=0.5)
    fit, text = fit_and_warning(TESTS, data, starts=1)
    assert "a also depends on x" in text
    assert any("of the 30,000 rows" in note for note in fit.check().notes)
    shuffled = TESTS.fit(data.sample(frac=1, random_state=0), starts=1)
    pd.testing.assert_frame_equal(shuffled.check().table, fit.check().table)


@pytest.mark.parametrize("known", [None, "tenth"])
def test_compas_warns_of_the_scores_covariates(shared, known):
    data = shared("compas")
    data["tenth"] = data["rearrested"].where(data.index % 10 == 0)
    stages = [Stage("high ~ race"), Stage("jailed ~ race", depends_on="high")]
    model = Model("y ~ log(age) + np.log1p(priors) + male + felony", stages, known=known)
    text = fit_and_warning(model, data, prior="weak")[1]
    assert "high also depends on log(age), np.log1p(priors), male, felony" in text
    assert len(text) < 500


def test_dane_county_needs_pending_in_the_judges_formula(shared):
    stages = [Stage("psa ~ white"), Stage("cash_bail ~ white + psa_shown", depends_on="psa")]
    model = Model("risk ~ age + pending + prior_felony + prior_fta", stages)
    fit, text = fit_and_warning(model, shared("dane_county"))
    assert "most clearly pending" in text
    found = row(fit, "covariate", "cash_bail", "pending")
    assert found.p_value < 1e-4
    assert found.suggestion == "cash_bail ~ white + psa_shown + pending"
