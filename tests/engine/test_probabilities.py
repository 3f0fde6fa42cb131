from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from brute_force import MIXED, random_example
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage._inference.quantities.rates import rate_function
from multistage._inference.quantities.responses import curve_function, response_functions

GRAPHS = [(0, 1), (1, 2), (2, 3), (3, 3), (4, 4), (5, 4), *MIXED]


def grouped(seed, stages):
    """An example, its result, and the rows of each group."""
    example = random_example(seed, stages, holes=seed % 2 == 1, rows=6, offsets=seed % 3 == 0)
    data = example.data.assign(group=np.arange(len(example.data)) % 2)
    rows = [example.rows[group::2] for group in (0, 1)]
    return example, example.model.evaluate(data, example.params), rows


def tolerance(stages):
    """Integrals over a normal stage are numerical, and good to five places."""
    return 1e-5 if "normal" in str(stages) else 1e-10


def enumerated_rates(example, rows, name, given, weighting):
    if name == "y":
        return {"prevalence": np.mean([example.probability(row, y=1) for row in rows])}
    stage = example.stage(name)
    given = {part[:-2]: int(part[-1]) for part in given.split(", ") if part}
    zero, one = (example.mixture(name, y, rows, weighting, given) for y in (0, 1))
    pooled = [example.mixture(name, y, rows, "class", given) for y in (0, 1)]
    sizes = np.array([each.weights.sum() for each in pooled])
    flagged = sizes * [each.positive(stage) for each in pooled]
    return {
        "sensitivity": one.positive(stage),
        "specificity": 1 - zero.positive(stage),
        "false_positive_rate": zero.positive(stage),
        "false_negative_rate": 1 - one.positive(stage),
        "ppv": flagged[1] / flagged.sum(),
        "npv": (sizes - flagged)[0] / (sizes - flagged).sum(),
    } | ({"auc": one.exceeds(zero)} if stage.family in ("ordinal", "normal") else {})


@pytest.mark.parametrize("weighting", ["rows", "class"])
@pytest.mark.parametrize(("seed", "stages"), GRAPHS)
def test_rates_responses_and_curves_equal_enumeration(seed, stages, weighting):
    example, result, rows = grouped(seed, stages)
    rates, close = result.rates("group", weighting=weighting), {"abs": tolerance(stages)}
    for (group, name, given), table in rates.groupby(["group", "stage", "given"]):
        found = dict(zip(table["measure"], table["estimate"], strict=True))
        expected = enumerated_rates(example, rows[group], name, given, weighting)
        assert found == pytest.approx(expected, **close), (name, given)

    responses = result.responses("group", weighting=weighting)
    for (group, name, y), table in responses.groupby(["group", "stage", "latent"]):
        mixture = example.mixture(name, y, rows[group], weighting)
        expected = mixture.chances() if mixture.levels else mixture.moments()
        assert table["level"].tolist() == (mixture.levels or [None, None])
        assert table["estimate"].tolist() == pytest.approx(expected, **close), name
        if example.stage(name).family != "categorical" and group == 1:
            curve = result.roc(name, "group", weighting=weighting).query("group == 1")
            expected = [mixture.at_least(threshold) for threshold in curve["threshold"]]
            found = curve["sensitivity" if y else "false_positive_rate"].tolist()
            assert found == pytest.approx(expected, **close), name


def test_an_outlying_covariate_does_not_blur_the_area():
    example = random_example(0, "normal", rows=40)
    example.data.loc[7, "z"] = 5000
    rates = example.model.evaluate(example.data, example.params).rates().set_index("measure")
    expected = enumerated_rates(example, example.rows, "s0", "", "rows")["auc"]
    assert rates["estimate"]["auc"] == pytest.approx(expected, abs=tolerance("normal"))


@pytest.mark.parametrize(("seed", "stages"), [(3, 3), *MIXED[:6]])
def test_slopes_by_coefficients_and_by_weights_are_numerical_ones(seed, stages):
    _, result, _ = grouped(seed, stages)
    design, theta, weighting = result._design, result._theta, ["rows", "class"][seed % 2]
    last = [stage.name for stage in design.chain.stages if stage.family != "categorical"][-1]

    def functions(design):
        thresholds = None if design.codings[last].levels else [-1, 0.5, 2]
        return [
            rate_function(design, "group", weighting),
            *response_functions(design, "group", weighting),
            curve_function(design, theta, last, "group", weighting, thresholds),
        ]

    steps = 1e-5 * np.linalg.qr(np.random.default_rng(0).normal(size=(len(theta), 4)))[0].T
    nudge = 1e-5 * (np.arange(len(design.used)) == 1)  # a row of the second group
    heavier, lighter = (functions(replace(design, weights=1 + d)) for d in (nudge, -nudge))
    for function, more, less in zip(functions(design), heavier, lighter, strict=True):
        numerical = (function(theta + steps) - function(theta - steps)) / 2e-5
        assert_allclose(1e5 * steps @ function.jacobian(theta).T, numerical, atol=1e-5)
        numerical = (more(theta[None]) - less(theta[None]))[0, function.count :] / 2e-5
        assert_allclose(function.influence(theta)(np.array([1]))[0, :, 0], numerical, atol=1e-7)


@pytest.mark.parametrize(("seed", "stages"), GRAPHS)
def test_predictions_equal_enumeration(seed, stages):
    example = random_example(seed, stages, holes=True, rows=12, offsets=seed % 2 == 0)
    result, rows = example.model.evaluate(example.data, example.params), example.rows
    priors = np.array([example.prior(row) for row in rows])
    assert_allclose(result.predict(), priors[:, 1])
    expected = [example.posterior(row)[1] for row in rows]
    assert_allclose(result.predict(which="posterior"), expected, atol=1e-12)
    for name in example.parents:
        mixtures = [[example.mixture(name, y, [row]) for y in (0, 1)] for row in rows]
        means = [[m.chances() if m.levels else m.moments()[:1] for m in each] for each in mixtures]
        expected, found = np.einsum("ny,nyl->nl", priors, means), result.predict(which=name)
        if found.ndim == 2:
            assert found.columns.tolist() == example.levels(name)
        assert_allclose(
            found, expected if found.ndim == 2 else expected[:, -1], 0, tolerance(stages)
        )


@pytest.mark.parametrize(("seed", "stages"), GRAPHS)
def test_simulation_follows_the_enumerated_distribution(seed, stages):
    example, count = random_example(seed, stages, holes=True, offsets=seed % 2 == 1), 40_000
    row = example.data.drop(columns=[*example.parents, "checked"]).iloc[0].to_dict()
    drawn = example.model.simulate(pd.DataFrame(row, range(count)), example.params, seed=seed)
    names = list(example.parents)
    discrete = [name for name in names if example.levels(name)]
    measured = [name for name in names if name not in discrete]

    def totals(frame, weights):
        """For each class and combination of levels: its share, and some bounded moments in it."""
        waves = [wave(frame[name]) for name in measured for wave in (np.sin, np.cos)]
        waves += [np.cos(frame[measured].sum(axis=1))]
        table = pd.DataFrame(np.transpose([weights, *(weights * wave for wave in waves)]))
        return table.groupby([frame[n].to_numpy(float) for n in ["true_y", *discrete]]).sum()

    parts = [example.expand(row, y, {}, names) for y in (0, 1)]
    exact = pd.concat(totals(pd.DataFrame(v).assign(true_y=y), w) for y, (v, w) in enumerate(parts))
    errors = totals(drawn, np.full(count, 1 / count)).sub(exact, fill_value=0).abs()
    assert errors.lt(4.5 * np.sqrt(exact[0] / count) + 1e-4, axis=0).all(axis=None)


@pytest.mark.parametrize("chained", [False, True])
def test_thirty_stages_are_fitted_and_rated(chained):
    stages = [
        Stage(f"s{i} ~ 1", depends_on=f"s{i - 1}" if chained and i else None) for i in range(30)
    ]
    model, covariates = Model("y ~ 1", stages), pd.DataFrame({"id": range(1500)})
    params = [0.2, 1, -1] + ([1.5, 0.5, -0.5, -1.5] if chained else [1, -1]) * 29
    data = model.simulate(covariates, params, seed=3)
    rates = model.fit(data, starts=2).rates().query("given == '' and measure == 'sensitivity'")
    observed = data.loc[data["true_y"] == 1, rates["stage"]].mean()
    assert_allclose(rates["estimate"], observed, atol=0.01)
    assert rates["std_error"].between(0.01, 0.03).all()


def test_rates_beyond_the_limit_on_linked_stages_are_left_out():
    later = [Stage(f"s{i} ~ 1", depends_on=..., dependence="additive") for i in range(1, 11)]
    model, covariates = Model("y ~ 1", [Stage("s0 ~ 1"), *later]), {"id": range(2000)}
    params = [
        (-1.5 if "y=0" in n else 1) * ("Intercept" in n) for n in model.param_names(covariates)
    ]
    result = model.fit(model.simulate(covariates, params), starts=1)
    rates = result.rates().query("given == '' and measure == 'sensitivity'")
    assert_allclose(rates["estimate"], [0.731] * 9 + [np.nan] * 2, atol=0.04)
    assert any("No rates are computed for s9, s10" in note for note in result.notes)
