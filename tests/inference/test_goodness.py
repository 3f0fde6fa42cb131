import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from multistage import Model, Stage, datasets
from multistage.errors import SpecificationError

MODEL = Model("y ~ g", [Stage(f"{name} ~ 1") for name in "abcd"])
TRUTH = [-0.5, 1, *[1.5, -1.5] * 4]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.integers(2, size=2000), "x": rng.normal(size=2000)})
    return MODEL.simulate(frame, TRUTH, seed=0)


def test_everything_matches_a_table_built_by_hand(data):
    fit = MODEL.fit(data)
    p, patterns = fit.params.to_numpy(), np.array(list(itertools.product([1, 0], repeat=4)))
    one, zero = (expit((2 * patterns - 1) * p[start::2]).prod(axis=1) for start in (2, 3))
    observed, expected = [], []
    for g, rows in data.groupby("g"):
        observed.append([(rows[[*"abcd"]] == pattern).all(axis=1).sum() for pattern in patterns])
        share = expit(p[0] + p[1] * g)
        expected.append(len(rows) * (share * one + (1 - share) * zero))
    found = fit.goodness_of_fit()
    assert found.patterns.index.tolist() == list(map(tuple, patterns))
    np.testing.assert_allclose(found.patterns.T, [np.sum(observed, 0), np.sum(expected, 0)])
    assert found.df == 2 * 15 - 10
    for power, ours in ((0, (found.g2, found.g2_pvalue)), (1, (found.chi2, found.chi2_pvalue))):
        theirs = stats.power_divergence(np.ravel(observed), np.ravel(expected), 11, lambda_=power)
        assert ours == pytest.approx(tuple(theirs))
    posterior = fit.predict(which="posterior")
    doubt = stats.entropy([posterior, 1 - posterior], base=2).mean()
    assert found.entropy == pytest.approx(1 - doubt)
    assert found.notes == ()
    assert f"G2: {found.g2:.3f} on 20 df, p = " in repr(found)


def test_carcinoma_matches_polca_and_is_too_sparse_for_p_values(shared):
    stages = [Stage(f"{name} ~ 1", event=2) for name in "ABCDEFG"]
    found = Model("cancer ~ 1", stages).fit(shared("carcinoma")).goodness_of_fit()
    assert (found.g2, found.chi2, found.df) == pytest.approx((62.36543, 92.64814, 112), abs=1e-3)
    assert np.isnan([found.g2_pvalue, found.chi2_pvalue]).all()
    assert len(found.patterns) == 128
    assert "very few rows" in found.notes[0]


def test_dentistry_residuals_point_at_the_link_that_helps_most(shared):
    names = [f"V{number}" for number in range(1, 6)]

    def fit(first=None, second=None):
        stages = [Stage(f"{n} ~ 1", depends_on=first if n == second else None) for n in names]
        return Model("caries ~ 1", stages).fit(shared("dentistry"), freq_weights="freq")

    found = fit().goodness_of_fit()
    assert found.g2_pvalue < 1e-10
    best = max(itertools.combinations(names, 2), key=lambda pair: fit(*pair).llf)
    assert tuple(found.residuals.loc[0, ["first", "second"]]) == best
    assert f"adding {best[0]!r} to the depends_on of {best[1]!r}" in " ".join(found.notes)
    assert len(fit(*best).goodness_of_fit().residuals) == 9


@pytest.mark.parametrize("shift", [1.2, -1.2])
def test_a_missing_link_is_found_with_covariates_and_holes(data, shift):
    stages = [Stage(f"{name} ~ 1") for name in "abc"]
    linked = Model("y ~ x", [*stages, Stage("d ~ 1", depends_on="b", dependence="additive")])
    data = linked.simulate(data[["x"]], [*TRUTH[:8], 1, shift, -1.5, shift], seed=1)
    data = data.assign(b=data["b"].mask(data.index % 5 == 0))
    found = Model("y ~ x", MODEL.stages).fit(data).goodness_of_fit()
    first, second, statistic, _ = found.residuals.iloc[0]
    assert (first, second) == ("b", "d")
    assert statistic * shift > 0
    assert "adding 'b' to the depends_on of 'd'" in " ".join(found.notes)
    assert found.patterns.sum().tolist() == pytest.approx([1600, 1600])


def test_with_four_stages_the_opposite_pair_is_named_too(data):
    linked = Model("y ~ 1", [*MODEL.stages[:3], Stage("d ~ 1", depends_on="b")])
    data = linked.simulate(data[["x"]], [0, *TRUTH[2:8], 2, 0.5, -0.5, -2], seed=0)
    notes = " ".join(Model("y ~ 1", MODEL.stages).fit(data).goodness_of_fit().notes)
    assert "a and c" in notes
    assert "b and d" in notes


def test_copies_in_a_cluster_add_no_evidence(data):
    data = data.assign(person=data.index)
    once, thrice = (MODEL.fit(pd.concat([data] * k), groups="person") for k in (1, 3))
    pd.testing.assert_frame_equal(
        *(f.goodness_of_fit().residuals for f in (once, thrice)), rtol=1e-4
    )


def test_g2_says_why_it_does_not_apply(data):
    verified = data.assign(label=data["true_y"].where(data.index < 50))
    fits = {
        "patterns of covariates": Model("y ~ x", MODEL.stages).fit(data),
        "lack an outcome": MODEL.fit(data.assign(a=data["a"].mask(data.index < 5))),
        "known label": Model("y ~ g", MODEL.stages, known="label").fit(verified),
        "sampling weights": MODEL.fit(data, weights=1 + data["g"]),
    }
    for reason, fit in fits.items():
        found = fit.goodness_of_fit()
        assert np.isnan([found.g2, found.chi2, found.df, found.g2_pvalue]).all()
        assert reason in found.notes[0]
        assert found.residuals["p_value"].between(0.001, 1).all()


def test_a_mode_has_no_p_value_and_given_coefficients_cost_no_degrees(data):
    mode = MODEL.fit(data, prior="weak").goodness_of_fit()
    assert mode.g2 > MODEL.fit(data).goodness_of_fit().g2
    assert np.isnan(mode.g2_pvalue)
    assert MODEL.evaluate(data, TRUTH).goodness_of_fit().df == 30


def test_saturated_and_unidentified_models_have_nothing_to_test():
    stages = [Stage("mantoux ~ 1"), Stage("tine ~ 1")]
    for formula, has_entropy in (("tb ~ population", True), ("tb ~ 1", False)):
        found = (
            Model(formula, stages).fit(datasets.hui_walter(), freq_weights="n").goodness_of_fit()
        )
        assert (found.g2, found.df) == (pytest.approx(0, abs=1e-6), 0)
        assert np.isnan([found.g2_pvalue, *found.residuals["statistic"]]).all()
        assert np.isfinite(found.entropy) == has_entropy


def test_no_complete_row(data):
    odd = data.index % 2 == 1
    found = MODEL.fit(data.assign(a=data["a"].mask(odd), b=data["b"].mask(~odd))).goodness_of_fit()
    assert not found.patterns.any(axis=None)
    assert found.residuals.iloc[-1].isna().tolist() == [False, False, True, True]
    assert "Entropy" in repr(found)


def test_thirty_stages_list_only_the_patterns_seen():
    model = Model("y ~ 1", [Stage(f"s{number} ~ 1") for number in range(30)])
    data = model.simulate(pd.DataFrame({"x": range(300)}), [0, *[2, -2] * 30], seed=0)
    found = model.fit(data, starts=1).goodness_of_fit()
    assert found.patterns["observed"].min() == 1
    assert found.patterns["observed"].sum() == 300
    assert len(found.residuals) == 435
    assert 0.85 < found.residuals["statistic"].std() < 1.15
    assert len(repr(found).splitlines()) < 40


def test_a_naive_fit_and_data_without_outcomes_are_refused(data):
    with pytest.raises(SpecificationError, match="naive"):
        MODEL.fit_naive(data).goodness_of_fit()
    with pytest.raises(SpecificationError, match="outcomes"):
        MODEL.evaluate(data[["g"]], TRUTH).goodness_of_fit()


def test_gss82_matches_polca(shared):
    data = shared("gss82")
    stages = [Stage(f"{name} ~ 1", family="categorical") for name in data]
    found = Model("y ~ 1", stages).fit(data).goodness_of_fit()
    assert (found.g2, found.chi2, found.df) == pytest.approx((79.337, 93.253, 22), abs=1e-3)


@pytest.fixture(scope="module")
def graded(data):
    """`choice` follows `a`, whatever the class."""
    rng, truth = np.random.default_rng(1), data["true_y"].to_numpy(int)
    grade = np.searchsorted([0, 2], 2 * truth + rng.logistic(size=len(data)))
    tastes = rng.gumbel(size=(3, len(data))) + np.outer([0, 1, -1], truth + data["a"].to_numpy(int))
    return data.assign(
        grade=np.array(["low", "mid", "high"])[grade],
        choice=np.array(list("pqr"))[tastes.argmax(axis=0)],
        marker=truth + rng.normal(size=len(data)),
    )


def test_patterns_show_the_levels_of_mixed_stages(graded):
    grade = Stage("grade ~ 1", family="ordinal", levels=["low", "mid", "high"])
    choice = Stage("choice ~ 1", family="categorical", depends_on="a", dependence="additive")
    fit = Model("y ~ 1", [grade, *MODEL.stages[:3], choice]).fit(graded)
    found = fit.goodness_of_fit()
    assert found.patterns.index[[0, -1]].tolist() == [("low", 1, 1, 1, "p"), ("high", 0, 0, 0, "r")]
    counts = graded.value_counts(found.patterns.index.names).to_dict()
    assert found.patterns["observed"].tolist() == [counts.get(k, 0) for k in found.patterns.index]
    for power, ours in ((0, found.g2), (1, found.chi2)):
        seen = found.patterns.assign(observed=found.patterns["observed"] + 1e-12).to_numpy().T
        assert ours == pytest.approx(stats.power_divergence(*seen, lambda_=power).statistic)
    assert found.df == 71 - len(fit.params)


@pytest.mark.parametrize("options", [{}, {"groups": np.arange(2000) % 100}])
def test_with_a_marker_there_is_no_table_but_there_are_residuals(graded, options):
    stages = [Stage("marker ~ 1", family="normal"), Stage("choice ~ 1", family="categorical")]
    found = Model("y ~ 1", [*MODEL.stages, *stages]).fit(graded, **options).goodness_of_fit()
    assert found.patterns.empty
    assert np.isnan(found.g2)
    assert "no levels to count in marker" in found.notes[0]
    assert tuple(found.residuals.iloc[0, :2]) == ("a", "choice")
    assert 0 < found.entropy < 1
