"""Against a separate implementation, a closed form, SciPy, and the paper's application."""

import json

import numpy as np
import pandas as pd
import pytest
from direct_fit import direct_fit
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logit, softmax

from multistage import Model, Stage, datasets, studies
from multistage.errors import BoundaryWarning

CASES = [
    "vprai_synthetic",
    "one_stage",
    "setting2",
    "two_optima",
    "cheating",
    "carcinoma",
    "dentistry",
    "hui_walter",
    "dane_county",
]
PUBLISHED = [  # the paper's pretrial coefficients: of failure, the risk score and the judge
    *(-3.512, 1.224, 0.732, 1.968, 0.280),
    *(-0.029, 1.843, -20.270, 15.341),
    *(1.576, 0.327, 0.892, 15.645, -6.492, 9.822, -0.418, 0.459),
]


@pytest.fixture
def fit(shared, shared_folder):
    def fit(name, **options):
        case = json.loads((shared_folder / "reference.json").read_text())[name]
        stages = [
            Stage(stage["formula"], depends_on=stage["depends_on"] or None, event=stage["event"])
            for stage in case["stages"]
        ]
        model = Model(case["formula"], stages)
        return case, model.fit(shared(name), freq_weights=case["freq_weights"], **options)

    return fit


@pytest.mark.parametrize("name", CASES)
def test_default_fit_matches_the_reference(fit, name):
    case, result = fit(name)
    params, bse = np.array(case["params"], float), np.array(case["bse"], float)
    finite = ~np.isnan(params)
    assert result.converged
    assert result.identified
    assert result.nobs == case["nobs"]
    assert result.llf == pytest.approx(case["llf"], abs=1e-3)
    assert result.boundary.tolist() == list(~finite)
    assert_allclose(result.params[finite], params[finite], atol=5e-3)
    assert_allclose(result.bse, bse, rtol=0.02)
    assert result.pvalues.isna().tolist() == list(~finite)


def test_information_criteria_match_polca(fit):
    result = fit("carcinoma")[1]
    assert (result.aic, result.bic) == pytest.approx((664.5137, 706.0739), abs=1e-3)


@pytest.fixture
def peers(shared_folder):
    return json.loads((shared_folder / "peers.json").read_text())


def assert_same_maximum(result, case):
    assert result.converged
    assert (result.nobs, len(result.params)) == (case["n"], case["n_parameters"])
    assert result.llf == pytest.approx(case["loglik"], abs=1e-3)


@pytest.mark.parametrize(("name", "missing"), [("election", "keep"), ("election_complete", "drop")])
def test_categorical_stages_match_polca(shared, peers, name, missing):
    expected = peers[name]["estimates"]
    stages = [Stage(f"{item} ~ 1", family="categorical") for item in expected["item_probabilities"]]
    result = Model("y ~ PARTY", stages).fit(shared("election"), missing=missing, check=False)
    assert_same_maximum(result, peers[name])
    assert_allclose(result.params.iloc[:2], expected["b"][1], atol=1e-3)
    found = result.responses(interval="delta")["estimate"].to_numpy().reshape(12, 2, 4)
    assert_allclose(found[:, ::-1], list(expected["item_probabilities"].values()), atol=1e-4)


def test_normal_and_binary_stages_match_stepmix(shared, peers):
    expected = peers["pima"]["estimates"]
    stages = [Stage(f"{name} ~ 1", family="normal") for name in expected["gaussian_stages"]]
    stages += [Stage(f"{name} ~ 1") for name in expected["binary_stages"]]
    result = Model("y ~ age", stages).fit(shared("pima"), check=False)
    assert_same_maximum(result, peers["pima"])
    normal = np.transpose([expected["mean"], expected["sd"]])[:, ::-1]
    binary = logit(expected["p_positive"]).T[:, ::-1]
    assert_allclose(result.params, [*expected["beta"], *normal.flat, *binary.flat], atol=1e-3)
    assert_allclose(result.bse.iloc[:2], expected["beta_se_own_observed_information"], rtol=1e-3)


def test_an_ordinal_stage_matches_polr(shared, peers):
    expected = peers["asah_labelled"]["estimates"]
    model = Model("y ~ age", [Stage("wfns ~ age + female", family="ordinal")], known="poor")
    result = model.fit(shared("asah"), check=False)
    assert_same_maximum(result, peers["asah_labelled"])
    blocks = np.hstack([expected["slopes"], expected["thresholds"]])[::-1]
    assert_allclose(result.params, [*expected["beta"], *blocks.flat], atol=1e-3)
    errors = [*expected["beta_se"], *np.ravel(expected["slopes_se_peer"][::-1])]
    assert_allclose(result.bse[~result.bse.index.str.contains("cutpoint")], errors, rtol=2e-3)


def test_long_form_matches_dawid_and_skenes_model(shared, peers):
    model = Model("y ~ 1", [Stage("label ~ C(rater)")], subject="item")
    with pytest.warns(BoundaryWarning):
        assert_same_maximum(model.fit(shared("bluebirds")), peers["bluebirds"])


def test_four_classes_in_long_form_reach_dawid_and_skenes_likelihood(shared, peers):
    """The peer climbs from one start, so its maximum is only a lower bound."""
    data, case = shared("anaesthesia"), peers["anaesthesia"]
    stage = Stage("label ~ C(rater)", family="categorical")
    with pytest.warns(BoundaryWarning):
        result = Model("y ~ 1", [stage], subject="item", classes=4).fit(data)
    assert result.converged
    assert (result.nobs, len(result.params)) == (case["n"], case["n_parameters"])
    assert result.llf >= case["loglik"]
    # The likelihood that is reported is that of the confusion matrices, written out.
    logits = result.params.to_numpy()
    shares = softmax(np.r_[0, logits[:3]])
    eta = logits[3:].reshape(4, 3, 5) @ np.vstack([np.ones(5), np.eye(5)[1:]])
    confusion = softmax(np.insert(eta, 0, 0, axis=1), axis=1)
    chances = pd.DataFrame(confusion[:, data["label"] - 1, data["rater"] - 1].T)
    assert np.log(chances.groupby(data["item"]).prod() @ shares).sum() == pytest.approx(result.llf)


def hui_walter_solution(counts):
    """The two prevalences and each test's two rates of positives that reproduce the counts.

    Population k's table is A diag(p_k, 1 - p_k) B', where the columns of A and B are the tests'
    distributions in the two classes. So those of A are eigenvectors of one table over the other.
    """
    first, second = (table / table.sum() for table in counts.reshape(2, 2, 2))
    ratios, mantoux = np.linalg.eig(second @ np.linalg.inv(first))
    mantoux = (mantoux / mantoux.sum(axis=0))[:, np.argsort(-ratios)]
    joint = np.linalg.solve(mantoux, np.array([first, second]))
    shares = joint.sum(axis=2)
    low, high, *rest = logit([*shares[:, 0], *mantoux[0], *(joint[0, :, 0] / shares[0])])
    return np.array([low, high - low, *rest])


def test_hui_and_walters_counts_give_the_closed_form():
    data = datasets.hui_walter()
    model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    result, counts = model.fit(data, freq_weights="n"), data["n"].to_numpy(float)
    shares = counts / np.repeat(counts.reshape(2, 4).sum(axis=1), 4)
    slopes = optimize.approx_fprime(counts, hui_walter_solution, 1e-6)
    assert result.llf == pytest.approx(counts @ np.log(shares))
    assert_allclose(result.params, hui_walter_solution(counts), atol=1e-5)
    assert_allclose(result.bse, np.sqrt(slopes**2 @ counts), rtol=1e-4)


def simulated(formula, stages, truth):
    rng, model = np.random.default_rng(0), Model(formula, stages)
    covariates = {"x": rng.normal(size=3000), "z": rng.gamma(2, size=3000)}
    data = model.simulate(covariates, truth, seed=0)
    return model, data, pd.Series(truth, model.param_names(data))


def from_setting(k, seed):
    scenario = studies.setting(k)
    return scenario.model, scenario.simulate(seed=seed), scenario.params


def pretrial():
    stages = [Stage("vpraI ~ black"), Stage("judge ~ black", depends_on=...)]
    model = Model("fail ~ fta + unemployed + drug + violent", stages)
    data = datasets.pretrial().assign(black=lambda d: (d["race"] == "Black") * 1)
    # From the coefficients that the data was simulated with, drawn in from their plateaus.
    return model, data, pd.Series(PUBLISHED, model.param_names(data)).clip(-3, 3)


SIMULATED = {
    "one stage": lambda: simulated("y ~ x", [Stage("a ~ z")], [1, -2, 0.5, 1, -0.5, -1]),
    "two stages": lambda: from_setting(2, seed=0),
    "three stages": lambda: simulated(
        "y ~ x",
        [Stage("a ~ z"), Stage("b ~ 1", depends_on="a"), Stage("c ~ 1", depends_on="b")],
        [0, 2, 1, 0.3, -1, -0.3, 1.5, 0.5, -0.5, -1.5, 2, 1, -1, -2],
    ),
    "five items": lambda: simulated(
        "y ~ 1", [Stage(f"{name} ~ 1") for name in "abcde"], [-1, *[1.5, -1] * 3, *[0.5, -2] * 2]
    ),
    "separated blocks": pretrial,
}


@pytest.mark.parametrize("name", SIMULATED)
def test_default_fit_of_simulated_data_matches_scipy(name):
    model, data, start = SIMULATED[name]()
    result, direct = model.fit(data), direct_fit(data, start)
    finite = direct.params.abs() < 8
    assert result.converged
    assert result.identified
    assert result.llf == pytest.approx(direct.llf, abs=1e-4)
    assert result.boundary.tolist() == list(~finite)
    assert result.boundary.any() == (name == "separated blocks")
    assert_allclose(result.params[finite], direct.params[finite], atol=1e-3)
    assert_allclose(result.bse, direct.bse(held=finite.index[~finite]), rtol=1e-3)


def test_the_papers_coefficients_give_its_rates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.integers(0, 2, 1990) for name in ["a", "b", "c", "d"]})
    data["race"] = [0] * 1003 + [1] * 987
    model = Model(
        "fail ~ a + b + c + d", [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)]
    )
    result = model.evaluate(data, PUBLISHED)
    rates = pd.concat([result.rates("race"), result.rates().assign(race="all")])
    found = rates.set_index(["stage", "given", "measure", "race"])["estimate"].to_dict()
    published = {
        ("vpraI", "", "sensitivity"): {0: 0.493, 1: 0.860, "all": 0.675},
        ("vpraI", "", "specificity"): {"all": 0.996},
        ("judge", "vpraI=1", "sensitivity"): {0: 0.829, 1: 0.870, "all": 0.849},
        ("judge", "vpraI=0", "specificity"): {0: 0.603, 1: 0.490, "all": 0.547},
        ("judge", "", "sensitivity"): {0: 0.768, 1: 0.888},
        ("judge", "", "false_positive_rate"): {0: 0.397, 1: 0.514},
    }
    for rate, by_race in published.items():
        for race, value in by_race.items():
            assert found[*rate, race] == pytest.approx(value, abs=1e-3)
    assert result.bse.isna().all()
    assert rates["conf_low"].isna().all()
