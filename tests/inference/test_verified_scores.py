"""Verified rates of stages with more than two values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from multistage import Model, Stage
from multistage.errors import IdentificationWarning

KEYS = ["g", "stage", "given", "measure"]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
GRADES = ["low", "fair", "high", "top"]
STAGES = [
    Stage("m ~ 1", family="normal", threshold=1.5),
    Stage("grade ~ 1", family="ordinal", levels=GRADES, threshold="high"),
    Stage("kind ~ 1", family="categorical", event=["u", "w"], depends_on="grade"),
]
pytestmark = pytest.mark.filterwarnings("ignore::multistage.errors.AssumptionWarning")


def people(n, chance):
    """The measurement is skewed, and both scores read x, which the model denies."""
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n).round(1), rng.choice(["p", "q"], n)
    y = 1 * (rng.random(n) < expit(x - 0.5))
    m = np.exp(0.4 * (0.7 * x + y + rng.normal(size=n))).round(2)
    rank = np.digitize(x + y + rng.logistic(size=n), [-1, 0.5, 2])
    kind = np.array(list("uvw"))[np.digitize(y + rng.logistic(size=n), [0, 1])]
    data = pd.DataFrame({"x": x, "g": g, "truth": y, "m": m, "rank": rank, "kind": kind})
    data["grade"] = np.array(GRADES)[rank]
    return data.assign(label=data["truth"].where(rng.random(n) < chance(data)))


def fitted(data, stages=STAGES, **options):
    model = Model("y ~ x", stages, known="label")
    return model.fit(data, prior="weak", starts=1, check=False, **options)


def counted(data):
    one, zero = (data[data["truth"] == y] for y in (1, 0))
    rates = {}
    for stage, rule in {"m": "m >= 1.5", "grade": "rank >= 2", "kind": "kind != 'v'"}.items():
        rates[stage, "sensitivity"] = one.eval(rule).mean()
        rates[stage, "false_positive_rate"] = zero.eval(rule).mean()
    for stage, score in {"m": "m", "grade": "rank"}.items():
        wins = stats.mannwhitneyu(one[score], zero[score]).statistic
        rates[stage, "auc"] = wins / len(one) / len(zero)
    return pd.Series(rates)


def of(table, given=""):
    return table[table["given"] == given].set_index(["stage", "measure"])


def test_with_every_label_the_rates_are_counted_and_the_area_has_delongs_error():
    data = people(1500, lambda d: 1)
    fit, rows = fitted(data), data[data["g"] == "q"]
    table, expected = fit.verified_rates("g"), counted(rows)
    pd.testing.assert_frame_equal(table[KEYS], fit.rates("g", interval="delta")[KEYS])
    table = table[table["g"] == "q"]
    np.testing.assert_allclose(of(table).loc[expected.index, "estimate"], expected)
    among = counted(rows[rows["grade"] == "fair"])["kind", "sensitivity"]
    assert of(table, "grade=fair")["estimate"]["kind", "sensitivity"] == pytest.approx(among)

    one, zero = (rows.loc[rows["truth"] == y, "m"].to_numpy() for y in (1, 0))
    wins = (1 + np.sign(one[:, None] - zero)) / 2
    error = np.sqrt(wins.mean(axis=1).var() / len(one) + wins.mean(axis=0).var() / len(zero))
    assert of(table)["std_error"]["m", "auc"] == pytest.approx(error, rel=0.05)
    gaps = of(fit.verified_disparities("g").query("contrast == 'difference'"))["estimate"]
    np.testing.assert_allclose(gaps[expected.index], expected - counted(data[data["g"] == "p"]))


def test_verification_may_depend_on_more_than_the_event():
    data = people(20_000, lambda d: expit(-4 + 1.5 * d.m + 1.5 * (d.grade == "top")))
    truth = counted(data)
    table = of(fitted(data).verified_rates()).loc[truth.index]
    assert ((table["estimate"] - truth).abs() < np.minimum(3 * table["std_error"], 0.025)).all()
    assert (counted(data.dropna()) - truth).abs().max() > 0.2


def test_frequency_weights_are_repeated_rows():
    data = people(600, lambda d: 0.3).assign(n=np.arange(600) % 3 + 1)
    fits = fitted(data, freq_weights="n"), fitted(data.loc[data.index.repeat(data["n"])])
    np.testing.assert_allclose(*(fit.verified_rates()[NUMBERS] for fit in fits), atol=1e-6)


def test_a_stage_without_an_event_has_only_its_area():
    data = people(600, lambda d: 1)
    stages = [Stage("m ~ 1", family="normal"), Stage("kind ~ 1", family="categorical")]
    table = fitted(data, stages).verified_rates()
    assert table["measure"].tolist() == ["prevalence", "auc"]
    assert table["estimate"].iloc[1] == pytest.approx(counted(data)["m", "auc"])


@pytest.mark.parametrize(
    ("never", "named"),
    [
        ("m < 1.5", "m < 1.5"),
        ("m <= 0.9", "m <= 0.9"),
        ("rank < 2", "grade <= fair"),
        ("kind == 'v'", "kind='v'"),
    ],
)
def test_scores_that_are_never_verified_are_named_and_leave_the_area_unknown(never, named):
    with pytest.warns(IdentificationWarning):
        table = fitted(people(2000, lambda d: 0.9 * ~d.eval(never))).verified_rates()
    assert f"No row is verified where {named} (" in table.attrs["notes"][0]
    assert "An auc of m, grade has no estimate" in table.attrs["notes"][1]
    np.testing.assert_equal(of(table).loc[("m", "auc"), NUMBERS].tolist(), [np.nan, np.nan, 0, 1])
