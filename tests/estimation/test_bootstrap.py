import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

from multistage import Model, Stage, datasets
from multistage._estimation import bootstrap, resampling
from multistage.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    EstimationError,
    SpecificationError,
)

TB = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
LOGIT = Model("y ~ x", [Stage("s ~ 1", sensitivity=1.0, specificity=1.0)])
VERIFIED = Model("y ~ 1", [Stage("s ~ group")], known="truth")


@pytest.fixture(scope="module")
def res():
    return TB.fit(datasets.hui_walter(), freq_weights="n", starts=2)


@pytest.fixture(scope="module")
def clustered():
    rng = np.random.default_rng(0)
    court = np.repeat(np.arange(60), 12)
    x = rng.normal(size=720)
    s = rng.random(720) < special.expit(x + 1.5 * rng.normal(size=60)[court])
    return pd.DataFrame({"x": x, "s": s.astype(int), "court": court, "w": rng.gamma(1, size=720)})


def verified(false_a, false_b, negatives=40):
    """Everyone is verified, so each rate is a plain proportion."""
    cells = [
        (group, truth, s, n)
        for group, false in (("a", false_a), ("b", false_b))
        for truth, s, n in ((1, 1, 70), (1, 0, 30), (0, 1, false), (0, 0, negatives - false))
    ]
    return pd.DataFrame(cells, columns=["group", "truth", "s", "n"])


def run(res, replicates=200, **options):
    return res.bootstrap(replicates, progress=False, **options)


@pytest.mark.parametrize(
    ("fit", "options", "reference"),
    [
        ({}, {}, "HC0"),
        ({}, {"kind": "parametric"}, "nonrobust"),
        ({"groups": "court"}, {}, "cluster"),
        ({}, {"groups": "court"}, "cluster"),
    ],
)
def test_standard_errors_agree_with_statsmodels(clustered, fit, options, reference):
    boot = run(LOGIT.fit(clustered, starts=1, **fit), **options)
    keywords = {"cov_kwds": {"groups": clustered["court"]}} if reference == "cluster" else {}
    logit = smf.logit("s ~ x", clustered).fit(disp=0, cov_type=reference, **keywords)
    np.testing.assert_allclose(boot.bse, logit.bse, rtol=0.15)
    np.testing.assert_allclose(boot.params, logit.params, atol=1e-5)


def test_sampling_weights_travel_with_their_rows(clustered):
    res = LOGIT.fit(clustered.assign(x=clustered["x"] > 0), weights="w", starts=1)
    np.testing.assert_allclose(run(res).bse, res.bse, rtol=0.15)


def test_a_naive_fit_is_simulated_from_its_own_logits():
    res = TB.fit_naive(datasets.hui_walter(), freq_weights="n")
    boot = run(res, kind="parametric")
    assert (abs(boot.replicates.median() - res.params) < 0.3 * res.bse).all()
    np.testing.assert_allclose(boot.bse, res.bse, rtol=0.2)


def test_the_result_depends_on_the_seed_alone(res):
    data = datasets.hui_walter()
    long = TB.fit(data.loc[data.index.repeat(data["n"])].iloc[::-1], starts=2)
    boot = run(res, 12)
    pd.testing.assert_frame_equal(run(res, 12, n_jobs=2).replicates, boot.replicates, rtol=1e-9)
    pd.testing.assert_frame_equal(run(long, 12).replicates, boot.replicates, atol=1e-4)
    assert not run(res, 12, seed=1).replicates.equals(boot.replicates)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(boot)).rates(), boot.rates())


def test_intervals_and_tests_count_replicates():
    res = VERIFIED.fit(verified(30, 45, 100), freq_weights="n", starts=1)
    boot = run(res, 199)
    ordered = np.sort(boot.replicates, axis=0)
    np.testing.assert_allclose(boot.conf_int(), ordered[[4, -5]].T)
    np.testing.assert_allclose(boot.cov_params(), boot.replicates.cov())
    intercept, slope = boot.replicates.iloc[:, -2:].to_numpy().T
    gaps = np.sort(special.expit(intercept + slope) - special.expit(intercept))
    row = boot.disparities("group").query("measure == 'false_positive_rate'").iloc[0]
    assert row["estimate"] == pytest.approx(0.15, abs=1e-5)
    assert [row["conf_low"], row["conf_high"]] == pytest.approx(gaps[[4, -5]])
    assert row["p_value"] == boot.pvalues.iloc[-1] == 2 * (1 + (gaps <= 0).sum()) / 200
    assert "199 used, 0 failed" in boot.summary().as_text()


@pytest.mark.parametrize("relabel", [None, False])
def test_replicates_keep_the_orientation_of_the_fit(monkeypatch, relabel):
    start = [-1, -4, -5, 3, -5, 3]
    res = TB.fit(
        datasets.hui_walter(), freq_weights="n", starts=1, start_params=start, relabel=relabel
    )
    assert (res.params["tb: population[T.2]"] < 0) == (relabel is False)
    expected, search = run(res, 10).replicates, bootstrap.search

    def from_the_mirror(likelihood, *options):
        return search(likelihood, *options[:-1], likelihood.layout.permuted(options[-1], [1, 0]))

    monkeypatch.setattr(bootstrap, "search", from_the_mirror)
    pd.testing.assert_frame_equal(run(res, 10).replicates, expected, atol=1e-4)
    assert (expected["tb: population[T.2]"] * res.params["tb: population[T.2]"] > 0).all()


@pytest.mark.parametrize("prior", [None, "weak"])
def test_a_rate_of_zero_is_not_certain(prior):
    res = VERIFIED.fit(verified(0, 4), freq_weights="n", starts=1, prior=prior)
    boot, query = run(res, 100), "measure == 'false_positive_rate'"
    rate = boot.rates("group").query(query).iloc[0]
    assert rate["conf_high"] > 0.05  # 0 in 40 is likely at this rate
    gaps, analytic = (each.disparities("group").query(query) for each in (boot, res))
    assert (gaps["p_value"] >= analytic["p_value"]).all()
    assert (gaps["conf_low"] <= analytic["conf_low"]).all()


def test_a_replicate_at_the_boundary_is_infinite():
    res = VERIFIED.fit(verified(1, 12), freq_weights="n", starts=1)
    with pytest.warns(BoundaryWarning, match="no finite estimate"):
        boot = run(res, 100)
    label = "s[y=0]: Intercept"
    assert (boot.replicates[label] == -np.inf).mean() == pytest.approx(np.exp(-1), abs=0.15)
    assert boot.conf_int().loc[label, 0] == -np.inf
    assert np.isfinite(boot.conf_int().loc[label, 1])
    assert boot.bse.isna().tolist() == [False] * 3 + [True] * 2
    assert "inf" in boot.summary().as_text().lower()


def test_a_replicate_that_loses_a_group_counts_against_both_limits():
    data = verified(10, 1, 20)
    data.loc[data.index[-1], "n"] = 1
    boot = run(VERIFIED.fit(data, freq_weights="n", starts=1), 100)
    assert boot.replicates.iloc[:, -1].isna().any()
    row = boot.rates("group").query("measure == 'specificity'").iloc[-1]
    assert [row["conf_low"], row["conf_high"]] == [0, 1]


def test_failures_are_counted(res, monkeypatch):
    search, calls = bootstrap.search, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) % 4 == 0:
            raise EstimationError("All starts failed.")
        return search(*arguments)

    monkeypatch.setattr(bootstrap, "search", failing)
    with pytest.warns(ConvergenceWarning, match="3 of 12 replicates"):
        boot = run(res, 12)
    assert (boot.failures, len(boot.replicates)) == (3, 9)


@pytest.fixture(scope="module")
def chain():
    rng = np.random.default_rng(0)
    model = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")], known="truth")
    data = pd.DataFrame({"x": rng.integers(-1, 2, 3000), "truth": 1.0})
    return model, model.simulate(data, [0, 1.5, 1, -1, 1.5, 0.5, 0, -1]), rng.random((2, 3000))


def test_simulation_keeps_holes_that_follow_the_covariates(chain):
    model, data, chance = chain
    seen = chance < 0.5 + 0.3 * data["x"].to_numpy()
    res = model.fit(data.assign(a=data["a"].where(seen[0]), truth=data["truth"].where(seen[1])))
    rows = resampling.by_model(res._design, res._theta).draw(np.random.default_rng(0))
    assert rows.weights.sum() == 3000
    assert (rows.outcomes[0] >= 0) @ rows.weights == seen[0].sum()
    assert (rows.known >= 0) @ rows.weights == seen[1].sum()
    boot = run(res, 20, kind="parametric")
    assert (abs(boot.replicates.mean() - res.params) < res.bse).all()


def test_simulation_refuses_holes_that_follow_an_outcome(chain):
    model, data, chance = chain
    verified = chance[0] < 0.3 + 0.3 * data["a"]
    with pytest.raises(DataError, match="'truth' is missing depends on the outcome of 'a'"):
        run(model.fit(data.assign(truth=data["truth"].where(verified))), kind="parametric")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"replicates": 1}, SpecificationError, "replicates=1"),
        ({"kind": "wild"}, SpecificationError, "kind='wild'"),
        ({"kind": "clusters"}, SpecificationError, "groups="),
        ({"kind": "rows", "groups": "population"}, SpecificationError, "does not go with"),
        ({"groups": "populaton"}, SpecificationError, "population"),
        ({"groups": [1] * 8}, DataError, "one cluster"),
        ({"groups": [None, *range(7)]}, DataError, "missing in 1 row"),
    ],
)
def test_bad_options(res, options, error, message):
    with pytest.raises(error, match=message):
        run(res, **options)


def test_fits_that_cannot_be_bootstrapped(res, clustered):
    data = datasets.hui_walter()
    with pytest.raises(EstimationError, match="not identified"):
        run(Model("tb ~ 1", TB.stages).fit(data, freq_weights="n"))
    with pytest.raises(EstimationError, match="converged"):
        run(TB.evaluate(data, res.params, freq_weights="n"))
    with pytest.raises(SpecificationError, match="sampling weights"):
        run(LOGIT.fit(clustered, weights="w"), kind="parametric")
