"""Any number of classes, against enumeration, statsmodels and poLCA."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from brute_force import MIXED, random_example
from numpy.testing import assert_allclose
from scipy.special import logit
from three_classes import MODEL, NAMES, PARAMS, STAGES, simulated

from multistage import Model, Stage, compare, datasets, errors, priors, rate_table, studies

pytestmark = pytest.mark.filterwarnings("ignore::multistage.errors.MultistageWarning")


@pytest.fixture(scope="module")
def data():
    return simulated()


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fit(data)


@pytest.mark.parametrize(("seed", "families"), MIXED[2:7])
@pytest.mark.parametrize("classes", [3, 4])
def test_against_enumeration(seed, families, classes):
    example = random_example(seed, families, holes=True, classes=classes)
    result, rows = example.model.evaluate(example.data, example.params), example.rows
    assert result.llf == pytest.approx(example.loglik())
    priors_ = [example.prior(row) for row in rows]
    assert_allclose(result.predict(), priors_)
    assert_allclose(result.rates()["estimate"], np.mean(priors_, axis=0))
    posteriors = np.array([example.posterior(row) for row in rows])
    assert_allclose(result.predict(which="posterior"), posteriors, atol=1e-12)
    for (stage, y), own in result.responses(weighting="class").groupby(["stage", "latent"]):
        mixture = example.mixture(stage, y, rows)
        expected = mixture.chances() if mixture.levels else mixture.moments()
        assert_allclose(own["estimate"], expected, atol=1e-5)
    counts = pd.DataFrame(posteriors).groupby(posteriors.argmax(axis=1)).sum().T
    table = result.classification_table()
    assert_allclose(table[counts.columns], counts.div(counts.sum(axis=1), axis=0), atol=1e-12)
    assert table.attrs["error"] == pytest.approx(1 - posteriors.max(axis=1).mean())
    soft = result.classification_table(assignment="proportional")
    assert_allclose(soft, posteriors.T @ posteriors / posteriors.sum(axis=0)[:, None])


@pytest.mark.parametrize("name", ["election", "carcinoma"])
def test_default_fit_matches_polca(name, shared, shared_folder):
    peers = json.loads((shared_folder / "peers.json").read_text())
    case, table = peers.get("cases", peers)[f"{name}_3_classes"], shared(name)
    items = case["estimates"]["item_probabilities"]
    stages = [Stage(f"{item} ~ 1", family="categorical") for item in items]
    result = Model("y ~ PARTY" if "PARTY" in table else "y ~ 1", stages, classes=3).fit(table)
    assert result.llf == pytest.approx(case["loglik"], abs=1e-3)
    assert (result.nobs, result.df_model) == (case["n"], case["n_parameters"])
    shares = result.rates(interval="delta")["estimate"]
    assert_allclose(shares, case["estimates"]["class_shares"], atol=1e-3)
    found = result.responses(interval="delta")["estimate"]
    assert_allclose(found, np.ravel(list(items.values())), atol=1e-3)


def test_with_every_label_it_is_a_multinomial_logit(data):
    result = Model("y ~ x + g", STAGES, classes=NAMES, known="true_y").fit(data)
    other = smf.mnlogit("k ~ g + x", data.assign(k=data["true_y"].cat.codes)).fit(disp=0)
    for column, name in enumerate(NAMES[1:]):
        ours = result.equation("y", latent=name)
        assert_allclose(ours.params, other.params[column][ours.params.index], atol=1e-6)
        assert_allclose(ours.bse, other.bse[column][ours.params.index], rtol=1e-5)
    effects, theirs = result.marginal_effects(interval="delta"), other.get_margeff()
    assert effects["latent"].tolist() == NAMES * 2
    assert_allclose(effects["estimate"][:3], theirs.margeff[1], rtol=1e-5)
    assert_allclose(effects["std_error"][:3], theirs.margeff_se[1], rtol=1e-4)

    def change(params):
        given = MODEL.evaluate(data, params)
        return (given.predict(data.assign(g="b")) - given.predict(data.assign(g="a"))).mean()

    steps = 1e-6 * np.eye(len(PARAMS))[:6]
    slopes = np.array([change(result.params + step) - change(result.params) for step in steps])
    variance = slopes.T @ result.cov_params().to_numpy()[:6, :6] @ slopes / 1e-12
    assert_allclose(effects["estimate"][3:], change(result.params))
    assert_allclose(effects["std_error"][3:], np.sqrt(np.diag(variance)), rtol=1e-4)


def test_one_class_is_independence_on_the_same_rows(data):
    holes = data.assign(x=data["x"].mask(data.index < 20), a=data["a"].mask(data.index % 7 == 0))
    stages = [Stage("a ~ 1"), Stage("b ~ g")]
    one, rows = Model("y ~ x", stages, classes=1).fit(holes), holes.dropna(subset="x")
    logits = [smf.logit(stage.formula, rows).fit(disp=0) for stage in stages]
    assert one.llf == pytest.approx(sum(each.llf for each in logits))
    assert one.params.index.tolist() == ["a: Intercept", "b: Intercept", "b: g[T.b]"]
    assert (one.nobs, one.relabeling) == (len(rows), None)
    assert "have no coefficients" in one.notes[-1]
    assert "naive" not in str(one.summary()).lower() + str(compare([one])).lower()


def test_one_class_sums_over_a_missing_parent():
    example = random_example(3, "binary binary binary", holes=True, classes=1)
    assert any(example.parents.values())
    result = example.model.evaluate(example.data, example.params)
    assert result.llf == pytest.approx(example.loglik())


def test_two_names_are_zero_and_one():
    table = datasets.pretrial(600).assign(seen=lambda d: d["true_fail"].iloc[::5])
    stages = [Stage("vpraI ~ 1"), Stage("judge ~ 1")]
    plain = Model("fail ~ drug", stages, known="seen").fit(table)
    model = Model("fail ~ drug", stages, known="seen", classes=["safe", "risky"])
    for labels in (table["seen"], table["seen"].map({0: "safe", 1: "Risky"})):
        named = model.fit(table.assign(seen=labels))
        assert_allclose(named.params, plain.params)
    assert named.params.index[2] == "vpraI[fail=risky]: Intercept"
    pd.testing.assert_frame_equal(named.rates(interval="delta"), plain.rates(interval="delta"))
    assert "fail=1" not in str(named.summary(interval="delta"))


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_start_gives_the_same_names(fit, data, order):
    design = fit._design
    start = design.coefficients.values(design.layout.permuted(fit._theta, np.array(order)))
    assert MODEL.evaluate(data, start).llf == pytest.approx(fit.llf)
    assert_allclose(MODEL.evaluate(data, start).predict(), fit.predict().iloc[:, list(order)])
    again = MODEL.fit(data, starts=1, start_params=start, check=False)
    assert_allclose(again.params, fit.params, atol=1e-4)
    assert again.relabeling.switched == (order != (0, 1, 2))


def test_the_weak_prior_has_no_favourite_baseline(data):
    up, down = (
        Model("y ~ x + g", STAGES, classes=names, known="true_y").fit(data[:60], prior="weak")
        for names in (NAMES, NAMES[::-1])
    )
    assert_allclose(up.predict(), down.predict()[NAMES], atol=1e-6)


def test_the_relabeling_table_has_the_mean_responses(fit):
    table, responses = fit.relabeling.table, fit.responses().set_index(["stage", "measure"])
    assert table.columns.tolist() == ["y=low", "y=mid", "y=high", "decides"]
    of_a = responses.loc["a"].query("level == 1")["estimate"]
    assert_allclose(table.iloc[0, :3].astype(float), of_a)
    assert_allclose(table.iloc[3, :3].astype(float), responses.loc["d"].loc["mean", "estimate"])
    assert not fit.notes


def test_classes_that_tie_are_warned_of_and_kept_apart(data):
    with pytest.warns(errors.RelabelingWarning, match="mid and high are within 2 standard errors"):
        tied = MODEL.fit(data, relabel="b")
    means = ["d[y=mid]: Intercept", "d[y=high]: Intercept"]
    posterior = MODEL.sample(data, relabel="b", draws=60, tune=60, chains=2, progress=False)
    for table in (tied.bootstrap(8, progress=False).replicates, posterior.draws):
        # An order would make the first sign constant, and mix the second.
        assert (table["b[y=mid]: Intercept"] > table["b[y=high]: Intercept"]).nunique() == 2
        assert (table[means[0]] > table[means[1]]).nunique() == 1


@pytest.mark.parametrize("labelled", [["high"], ["low", "mid"]])
def test_labels_fix_their_classes_and_the_rule_the_rest(data, fit, labelled):
    turned = dict(zip(NAMES, ["high", "low", "mid"], strict=True))
    labels = data["true_y"].astype(str).map(turned)[::40]
    model = Model("y ~ x + g", STAGES, classes=NAMES, known="seen")
    result = model.fit(data.assign(seen=labels[labels.isin(labelled)]), starts=1)
    found, free = (own.relabeling.table.iloc[3, :3].astype(float) for own in (result, fit))
    assert_allclose(found, free.iloc[[1, 2, 0]], atol=0.1)
    assert result.relabeling.table["decides"].any() == (len(labelled) == 1)


def test_a_few_labels_name_five_classes():
    stages = [Stage(f"{name} ~ 1", family="normal") for name in "ab"]
    model, means = Model("y ~ 1", stages, classes=5, known="seen"), [10, 0, 40, 20, 30]
    params = [0] * 4 + [value for mean in means for value in (mean, 2)] * 2
    table = model.simulate(pd.DataFrame(index=range(400)), params)
    table["seen"] = table["true_y"].drop_duplicates()
    assert_allclose(model.fit(table, starts=3).params, params, atol=0.7)


def test_gaps_in_prevalence_and_responses(fit):
    gaps = fit.disparities("g").query("contrast == 'difference'")
    both = pd.concat([fit.rates("g"), fit.responses("g")]).set_index("g")
    assert_allclose(
        gaps["estimate"], both["estimate"]["b"].to_numpy() - both["estimate"]["a"], atol=1e-12
    )
    assert gaps["latent"].tolist() == both["latent"]["a"].tolist()
    shift = gaps.query("stage == 'd' and measure == 'mean'")
    labels = [f"d[y={name}]: g[T.b]" for name in NAMES]
    assert_allclose(shift[["conf_low", "conf_high"]], fit.conf_int().loc[labels], rtol=1e-6)
    assert not len(fit.disparities("g").query("measure == 'mean' and contrast == 'ratio'"))
    drawn = fit.disparities("g", interval="posterior").loc[shift.index]
    assert_allclose(drawn["conf_high"], shift["conf_high"], atol=0.15)


def test_checks_find_a_missing_class_and_wrong_labels(fit, data):
    assert "No check fails" in fit.check().notes[0]
    for count in (1, 2):
        assert "contradicts" in Model("y ~ x + g", STAGES, classes=count).fit(data).notes[0]
    model = Model("y ~ x + g", STAGES, classes=NAMES, known="seen")
    right = data["true_y"][::3]
    wrong = right.mask((right == "high") & (data["a"][::3] == 0), "mid")
    for labels, fails in ((right, False), (wrong, True)):
        tests = model.fit(data.assign(seen=labels)).check().table.query("check == 'labels'")
        assert (tests["p_value"].min() < 0.01) == fails


def test_neighbours_keep_the_classes(fit):
    found = fit.robustness("g", limit=2)
    assert len(found.fits) == 3
    assert found.ranges["latent"].unique().tolist() == NAMES
    assert (found.ranges["highest"] - found.ranges["lowest"]).max() < 0.03


def test_too_many_classes_are_not_identified():
    model = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in "abcd"], classes=3)
    params = [0, 0, *logit([0.1, 0.8, 0.9] * 2 + [0.1, 0.2, 0.9] * 2)]
    result = model.fit(model.simulate(pd.DataFrame(index=range(20_000)), params))
    assert not result.identified  # 14 coefficients and 15 free cells, but a rank of 13
    assert result.rates(interval="delta")["estimate"].isna().any()
    assert "fewer classes" in str(result.summary(interval="delta")).replace("\n    ", " ")


def test_summary_and_tables(fit, data):
    summary = fit.summary()
    captions = [table.caption.split(":")[0] for table in summary.tables]
    assert captions[:3] == [
        "Latent class model with 3 classes",
        "Rates by g",
        "Responses in each class",
    ]
    assert captions[-2:] == ["Relabeling", "Classification"]
    assert max(map(len, str(summary).splitlines())) <= 100
    assert "Prevalence of y=Middling" in str(rate_table(fit, labels={"mid": "Middling"}))
    text = str(compare([Model("y ~ x + g", STAGES).fit(data), fit], equation=["y", "a"]))
    assert "class high against low" in text
    assert "truly y=mid, of 3 classes" in text


def test_a_study_has_each_prevalence():
    scenario = studies.Scenario(MODEL, PARAMS, lambda n, rng: simulated(n)[["x", "g"]], 500)
    study = studies.run(scenario, replicates=2, by="g", interval="delta", progress=False)
    assert study.rates["latent"].unique().tolist() == NAMES
    assert study.rates["bias"].abs().max() < 0.1


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.roc("c"),
        lambda fit: fit.verified_rates(),
        lambda fit: fit.robustness(prevalence=0.3),
        lambda fit: rate_table(fit, measures="sensitivity"),
        lambda _: Model("y ~ 1", [Stage("a ~ 1", specificity=1)], classes=3),
        lambda _: Model("y ~ offset(x)", STAGES, classes=3),
    ],
)
def test_what_needs_two_classes_says_so(fit, call):
    with pytest.raises(errors.SpecificationError, match="needs two classes"):
        call(fit)


@pytest.mark.parametrize("classes", [0, 33, 2.5, True, "abc", [], ["a", "A"], [None], {"a", "b"}])
def test_bad_classes(classes):
    with pytest.raises(errors.SpecificationError, match="classes"):
        Model("y ~ 1", STAGES, classes=classes)


def test_other_refusals(fit, data):
    two = Model("y ~ x + g", STAGES)
    with pytest.raises(errors.SpecificationError, match="bootstrap"):
        fit.lr_test(two.fit(data))
    with pytest.raises(errors.SpecificationError, match="with the classes 'low'"):
        two.simulate(data, fit)
    with pytest.raises(errors.SpecificationError, match="nothing says which class"):
        MODEL.fit(data, prior={"*": priors.Normal(0, 30), "d": "weak"})
    assert (
        MODEL.fit(data, prior={"*": priors.Normal(0, 30), "d": "weak", "y": "weak"})
        .relabeling.table["decides"]
        .any()
    )
    with pytest.raises(errors.DataError, match=r"holds 'top'.*'low', 'mid', 'high'"):
        Model("y ~ 1", STAGES, classes=NAMES, known="seen").fit(data.assign(seen="top"))


def test_a_categorical_stages_table_names_its_levels(data):
    stages = [*STAGES[:4], Stage("e ~ x + g + I(x**2) + x:g", family="categorical")]
    fit = Model("y ~ 1", stages, classes=3).fit(data, starts=1, prior="weak", check=False)
    for detail in (False, True):
        text = fit.summary(sections="coefficients", detail=detail).as_text().lower()
        assert "level v against u" in text and "class v" not in text
        assert "class 2 against 0" in text


@pytest.mark.parametrize("classes", [2, 3])
def test_no_covariates_give_no_marginal_effects_under_weights(data, classes):
    model, weights = Model("y ~ 1", STAGES, classes=classes), np.linspace(1, 2, len(data))
    assert model.fit(data, weights=weights, starts=1, check=False).marginal_effects().empty
