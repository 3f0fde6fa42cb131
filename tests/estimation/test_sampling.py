import itertools
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from multistage import Model, Stage, datasets
from multistage._inference.diagnostics import diagnose
from multistage._presentation.notes.sampling import convergence_notes
from multistage.errors import (
    ConvergenceWarning,
    IdentificationWarning,
    MissingExtraError,
    RelabelingWarning,
    SpecificationError,
)
from multistage.priors import Beta, Laplace, Normal, StudentT, Uniform

TB = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
QUICK = {"draws": 200, "tune": 150, "chains": 2, "progress": False}


def sample_tb(model=TB, **options):
    return model.sample(datasets.hui_walter(), freq_weights="n", **QUICK | options)


def rate(table, stage, measure):
    return table.query("stage == @stage and measure == @measure and given == ''").iloc[0]


@pytest.fixture(scope="module")
def post():
    return sample_tb()


def test_strongyloides():
    model = Model("infected ~ 1", [Stage("stool ~ 1"), Stage("serology ~ 1")])
    prior = {
        "prevalence": Beta(1, 1),
        "stool: sensitivity": Beta(4.44, 13.31),
        "stool: specificity": Beta(71.25, 3.75),
        "serology: sensitivity": Beta(21.96, 5.49),
        "serology: specificity": Beta(4.1, 1.76),
    }
    with pytest.warns(IdentificationWarning, match="rests on the prior"):
        post = model.sample(datasets.strongyloides(), freq_weights="n", prior=prior, progress=False)
    medians = special.expit(post.draws.median() * [1, 1, -1, 1, -1])
    np.testing.assert_allclose(medians, [0.77, 0.305, 0.96, 0.89, 0.70], atol=0.02)
    assert not post.identified
    assert post.rates()["conf_low"].notna().all()
    assert "the prior fixes" in post.relabeling.reason


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (Normal(1, 1.5), stats.norm(1, 1.5)),
        (StudentT(8, 0, 1), stats.t(8, 0, 1)),
        (Laplace(0.5, 1), stats.laplace(0.5, 1)),
        (Uniform(-1, 2.5), stats.uniform(-1, 3.5)),
    ],
)
def test_a_small_posterior_matches_numerical_integration(prior, density):
    data = pd.DataFrame({"x": [0, 0, 2, 2], "s": [0, 1, 0, 1], "n": [9, 5, 3, 11]})
    model = Model("y ~ x", [Stage("s ~ 1", sensitivity=0.9, specificity=0.8)])
    post = model.sample(data, freq_weights="n", prior=prior, **QUICK | {"draws": 1500})
    grid = np.array(np.meshgrid(*[np.arange(-12, 12, 0.025) + 0.0125] * 2)).reshape(2, -1)
    first, second = special.expit(grid[0]), special.expit(grid[0] + 2 * grid[1])
    mass = stats.binom.pmf(5, 14, 0.2 + 0.7 * first) * stats.binom.pmf(11, 14, 0.2 + 0.7 * second)
    mass *= density.pdf(grid).prod(axis=0)
    mass /= mass.sum()
    mean = grid @ mass
    deviation = np.sqrt(grid**2 @ mass - mean**2)
    error = deviation / np.sqrt(post.diagnostics["ess_bulk"])
    assert (abs(post.params - mean) < 4 * error).all()
    np.testing.assert_allclose(post.bse, deviation, rtol=0.1)
    gap = post.disparities("x").query("measure == 'prevalence'").iloc[0]
    assert gap["estimate"] == pytest.approx((second - first) @ mass, abs=0.02)
    assert gap["prob_positive"] == pytest.approx((second > first) @ mass, abs=0.02)
    fixed = rate(post.rates(), "s", "sensitivity")
    assert fixed["estimate"] == pytest.approx(0.9)
    assert np.isnan(fixed["conf_low"])


def test_the_seed_decides_the_draws(post):
    pd.testing.assert_frame_equal(sample_tb().draws, post.draws, check_exact=True)
    assert not np.allclose(sample_tb(seed=1).draws, post.draws)
    assert not np.allclose(post.draws.loc[0], post.draws.loc[1])


def test_summaries_are_those_of_the_draws(post):
    draws = post.draws
    np.testing.assert_allclose(post.params, draws.mean())
    np.testing.assert_allclose(post.cov_params(), draws.cov())
    np.testing.assert_allclose(post.conf_int(0.2), draws.quantile([0.1, 0.9]).T)
    np.testing.assert_allclose(post.tidy()["prob_positive"], (draws > 0).mean())
    specificity = special.expit(-draws["tine[tb=0]: Intercept"])
    row = rate(post.rates(), "tine", "specificity")
    assert row["estimate"] == pytest.approx(specificity.mean())
    assert row["conf_low"] == pytest.approx(specificity.quantile(0.025))
    prevalence = special.expit(draws["tb: Intercept"]).mean()
    assert post.predict({"population": [1]}).iloc[0] == pytest.approx(prevalence)
    youden = rate(post.rates(), "tine", "sensitivity")["estimate"] + row["estimate"] - 1
    assert post.relabeling.table.loc["tine", "youden_j"] == pytest.approx(youden)
    assert "R-hat" in post.summary().as_text()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(post)).rates(), post.rates())


def test_rates_that_are_equal_by_construction_get_no_probability(post):
    gaps = post.disparities("population").query("measure == 'sensitivity'")
    assert "p_value" not in gaps
    assert gaps[["conf_low", "conf_high", "prob_positive"]].isna().all(axis=None)
    np.testing.assert_allclose(gaps["estimate"], [0, 1, 0, 1])


def test_a_chain_that_switches_part_way_is_relabeled():
    data = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [4, 3, 3, 4]})
    model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1")])
    with pytest.warns(RelabelingWarning, match="changed sign"):
        post = model.sample(data, freq_weights="n", relabel="b", **QUICK)
    raw = model.sample(data, freq_weights="n", relabel=False, **QUICK)
    for result, always in ((post, True), (raw, False)):
        upright = result.draws["b[y=1]: Intercept"] >= result.draws["b[y=0]: Intercept"]
        assert upright.all() == result.relabeling.switched == always
    assert post.chains["switched"].between(0.1, 0.9).all()


def test_a_prior_may_name_the_classes_against_youden():
    with pytest.warns(RelabelingWarning, match="negative"):
        post = sample_tb(prior={"tb: population[T.2]": Uniform(-10, 0)})
    assert post.params["mantoux[tb=1]: Intercept"] < -3
    assert not post.chains["switched"].any()


def test_two_orientations_of_equal_mass_are_not_hidden():
    with pytest.warns(ConvergenceWarning, match="different modes"):
        sample_tb(prior=Uniform(-12, 13), draws=40, tune=40)


def test_holes_and_known_labels_agree_with_the_mode():
    rng = np.random.default_rng(0)
    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")], known="truth")
    data = pd.DataFrame({"x": rng.integers(-1, 2, 3000), "truth": 1.0})
    data = model.simulate(data, [0, 1.5, 1, -1, 1.5, 0.5, 0, -1])
    data = data.assign(**{c: data[c].where(rng.random(3000) < 0.7) for c in ("a", "truth")})
    post, mode = model.sample(data, **QUICK), model.fit(data, prior="weak")
    assert (abs(post.params - mode.params) < 0.3 * mode.bse).all()
    np.testing.assert_allclose(post.bse, mode.bse, rtol=0.2)


def test_a_block_that_is_never_observed_has_no_estimate():
    model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ group", depends_on="a")], known="truth")
    cells = itertools.product([0, 1], repeat=4)
    data = pd.DataFrame(cells, columns=["truth", "a", "b", "group"]).query("a >= group")
    post = model.sample(data.assign(n=20), freq_weights="n", **QUICK)
    lacking = ["b[y=1, a=0]: group", "b[y=0, a=0]: group"]
    assert list(post.params.index[post.params.isna()]) == lacking
    assert post.diagnostics["r_hat"].isna().equals(post.params.isna())
    table = post.rates("group").query("given == 'a=0' and measure == 'sensitivity'")
    assert table["estimate"].isna().tolist() == [False, True]


def test_the_naive_posterior_is_near_the_plain_logit():
    data = datasets.hui_walter()
    data = data.loc[data.index.repeat(data["n"])]
    logit = sm.Logit(data["mantoux"], sm.add_constant(1.0 * (data["population"] == 2))).fit(disp=0)
    post = sample_tb(naive=True, prior=Normal(0, 100))
    assert (abs(post.params.to_numpy()[:2] - logit.params) < 0.4 * logit.bse).all()
    assert post.relabeling is None


def test_to_arviz(post):
    arviz = pytest.importorskip("arviz")
    trace = post.to_arviz(log_likelihood=True)
    np.testing.assert_allclose(trace.posterior["params"].to_numpy().reshape(400, 6), post.draws)
    assert list(trace.posterior["coefficient"].to_numpy()) == list(post.params.index)
    for name in ("diverging", "energy", "n_steps", "step_size", "tree_depth"):
        assert trace.sample_stats[name].shape == (2, 200)
    last = TB.evaluate(datasets.hui_walter(), post.draws.iloc[-1], freq_weights="n")
    assert float(trace.log_likelihood["stages"][-1, -1].sum()) == pytest.approx(last.llf)
    assert arviz.loo(trace).n_data_points == post.nobs
    assert len(arviz.summary(trace)) == 6
    assert not hasattr(post.to_arviz(), "log_likelihood")


def test_diagnostics_in_words():
    values = np.random.default_rng(0).normal(size=(4, 500, 2))
    chains, labels = pd.DataFrame({"divergences": [0] * 4}), pd.Index(["good", "bad"])
    assert not list(convergence_notes(diagnose(values, labels), chains))
    values[0, :, 1] += 3
    table = diagnose(values, labels)
    assert table.loc["good"].tolist() == pytest.approx([1, 2000, 2000], rel=0.15)
    disagree, few, diverged = (note.text for note in convergence_notes(table, chains + 1))
    assert "'bad'" in disagree and "'good'" not in disagree
    assert "'bad'" in few
    assert "4 draws" in diverged


def test_one_chain_with_progress(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.warns(ConvergenceWarning, match="One chain"):
        sample_tb(chains=1, progress=True)
    assert "350/350" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": None}, "flat"),
        ({"prior": {"tine": None}}, r"flat, for 'tine\[tb=1\]"),
        ({"draws": 0}, "draws=0"),
        ({"chains": 1.5}, "chains=1.5"),
        ({"relabel": "tin"}, "Did you mean 'tine'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecificationError, match=message):
        sample_tb(**options)


def test_only_the_export_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    post = sample_tb()
    with pytest.raises(MissingExtraError, match=r"\[bayes\]"):
        post.to_arviz()


def test_threads_leave_the_warning_filters_alone(post):
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        draws = list(pool.map(lambda _: sample_tb(draws=20, tune=20).draws, range(8)))
    assert warnings.filters == before
    assert all(own.equals(draws[0]) for own in draws)


def test_a_posterior_has_one_kind_of_interval(post):
    assert post.rates(interval="posterior").attrs["interval"] == "posterior"
    with pytest.raises(SpecificationError, match="does not apply to a posterior"):
        post.rates(interval="delta")
