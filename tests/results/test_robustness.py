import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit

from multistage import Model, Stage, datasets, errors, priors

RISK = "fail ~ fta + drug"
SCORE, JUDGE = Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)
MODEL = Model(RISK, [SCORE, JUDGE])
TWO_TESTS = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
MAIN = "given == '' and measure in ['prevalence', 'sensitivity', 'false_positive_rate']"
KEYS = ["race", "stage", "measure"]


@pytest.fixture(scope="module")
def data():
    return datasets.pretrial()


@pytest.fixture(scope="module")
def fit(data):
    return MODEL.fit(data, prior="weak", starts=3)


@pytest.fixture(scope="module")
def result(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return fit.robustness("race")


def of(result, name, contrast="rate"):
    return result.table.query("specification == @name and contrast == @contrast")


def assert_same(ours, theirs, columns):
    theirs = theirs.query(MAIN).set_index(KEYS)[columns]
    pd.testing.assert_frame_equal(
        ours.set_index(KEYS)[columns].loc[theirs.index], theirs, atol=1e-4
    )


def test_the_neighbours_are_the_suggestions_and_the_links_removed(result):
    assert list(result.fits) == [
        "as fitted",
        "fail + race",
        "fail + I(fta ** 2)",
        *(f"{s} + {terms}" for s in ("vpraI", "judge") for terms in ("fta", "drug", "fta + drug")),
        "judge not linked to vpraI",
    ]


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("fail + I(fta ** 2)", Model(RISK + " + I(fta**2)", [SCORE, JUDGE])),
        ("vpraI + drug", Model(RISK, [Stage("vpraI ~ race + drug"), JUDGE])),
        ("judge not linked to vpraI", Model(RISK, [SCORE, Stage("judge ~ race")])),
    ],
)
def test_each_is_what_the_user_would_fit(result, data, name, model):
    direct = model.fit(data, prior="weak", starts=3)
    assert_same(of(result, name), direct.rates("race", interval="delta"), ["estimate"])
    gaps = direct.disparities("race", interval="delta").query("contrast == 'difference'")
    assert_same(of(result, name, "difference"), gaps, ["estimate"])
    assert of(result, name)[["llf", "bic"]].iloc[0].tolist() == pytest.approx(
        [direct.llf, direct.bic]
    )


def test_intervals_are_the_fits_own_unless_all_are_asked_for(result, fit):
    limits = ["estimate", "conf_low", "conf_high"]
    assert_same(of(result, "as fitted"), fit.rates("race"), limits)
    assert result.table.query("specification != 'as fitted'")["conf_low"].isna().all()
    options = {"reference": "Black", "weighting": "class", "interval": "delta", "alpha": 0.2}
    every = fit.robustness("race", limit=1, **options)
    name, other = list(every.fits.items())[1]
    gaps = other.disparities("race", **options).query("contrast == 'difference'")
    assert_same(of(every, name, "difference"), gaps, limits)
    assert "Not fitted: 8 neighbours more" in str(every)


@pytest.mark.filterwarnings("ignore::multistage.errors.AssumptionWarning")
@pytest.mark.parametrize("name", ["race", "the group"])
def test_a_group_that_no_formula_has_is_tried_in_each(data, name):
    blind = Model(RISK, [Stage("vpraI ~ 1"), Stage("judge ~ 1", depends_on=...)])
    fit = blind.fit(data.rename(columns={"race": name}), prior="weak", starts=3)
    result = fit.robustness(name, limit=3)
    assert [own.split()[0] for own in result.fits] == ["as", "fail", "vpraI", "judge"]
    direct = Model(RISK, [blind.stages[0], JUDGE]).fit(data, prior="weak", starts=3)
    assert list(result.fits.values())[-1].llf == pytest.approx(direct.llf)
    gaps = result.ranges.query("contrast == 'difference' and stage == 'judge'")
    assert gaps["keeps_sign"].isna().all() and gaps["highest"].min() > 0.1
    assert "0 as fitted" in str(result)


def test_ranges_and_signs(result):
    spread = result.table.groupby([*KEYS, "contrast"], observed=True)["estimate"].agg(
        ["min", "max"]
    )
    ranges = result.ranges.join(spread, on=[*KEYS, "contrast"])
    assert ranges["lowest"].equals(ranges["min"]) and ranges["highest"].equals(ranges["max"])
    gaps = ranges.query("contrast == 'difference'")
    assert gaps["keeps_sign"].tolist() == (gaps["min"] * gaps["max"] > 0).tolist()
    assert "but not for fail's prevalence" in " ".join(str(result).split())


def test_refits_keep_the_rows_the_design_the_offsets_and_the_functions(data):
    def halved(values):
        return values / 2

    rng = np.random.default_rng(0)
    data = data.assign(w=rng.uniform(1, 3, len(data)), area=data.officer < "J09")
    data.loc[:99, "judge"] = np.nan

    def model(score):
        latent = "fail ~ halved(fta) + drug + offset(violent / 4)"
        assert halved  # the formula finds it in this frame
        return Model(latent, [Stage(score), Stage("judge ~ 1", depends_on=...)])

    options = {"weights": "w", "groups": "officer", "strata": "area", "missing": "drop"}
    options |= {"prior": {"*": "weak", "judge": priors.Normal(0, 1)}, "starts": 2}
    result = model("vpraI ~ 1").fit(data, **options).robustness(interval="delta")
    ours = result.fits["vpraI + halved(fta)"]
    direct = model("vpraI ~ halved(fta)").fit(data, **options)
    assert ours.nobs == len(data) - 100
    pd.testing.assert_frame_equal(ours.tidy(), direct.tidy(), atol=1e-5)
    assert "BIC" not in str(result)


def test_a_dot_keeps_its_meaning(data):
    counts = data.groupby(["fta", "drug", "vpraI", "judge"]).size().rename("n").reset_index()
    model = Model("fail ~ .", [Stage("vpraI ~ 1"), Stage("judge ~ 1")])
    fit = model.fit(counts, freq_weights="n", prior="weak", starts=1)
    other = fit.robustness(interval="delta").fits["fail + I(fta ** 2)"]
    assert (other.nobs, len(other.params)) == (len(data), len(fit.params) + 1)
    with pytest.raises(errors.SpecificationError, match="Name the terms"):
        fit.robustness(limit=0, models=fit.model)


def test_classes_stay_aligned():
    rng = np.random.default_rng(0)
    truth = rng.random(600) < 0.3
    errs = {"contrary": 0.7, "a": 0.1, "b": 0.15, "c": 0.2}
    data = pd.DataFrame({name: truth ^ (rng.random(600) < p) for name, p in errs.items()})
    stages = [Stage(f"{name} ~ 1") for name in errs]
    fit = Model("y ~ 1", stages).fit(data, relabel="a")
    others = {"without a": Model("z ~ 1", [stages[0], *stages[2:]])}
    result = fit.robustness(models=others, interval="delta")
    prevalence = result.table.query("measure == 'prevalence'")["estimate"]
    assert prevalence.between(0.2, 0.4).all()
    without = of(result, "without a")
    assert without.query("stage == 'a'")["estimate"].isna().all()
    assert without["llf"].isna().all()


def test_a_model_that_finds_other_classes_is_named():
    rng = np.random.default_rng(0)
    first, second = rng.random((2, 400)) < 0.4
    columns = zip("abcdef", [first] * 3 + [second] * 3, strict=True)
    data = pd.DataFrame({name: truth ^ (rng.random(400) < 0.1) for name, truth in columns})
    ours, theirs = (Model("y ~ 1", [Stage(f"{s} ~ 1") for s in own]) for own in ("abc", "def"))
    result = ours.fit(data).robustness(models={"theirs": theirs}, interval="delta")
    assert "find other classes: theirs" in str(result)


def test_a_held_prevalence_is_the_constrained_maximum():
    counts = datasets.hui_walter()
    fit = TWO_TESTS.fit(counts, freq_weights="n")
    second, n = (counts.population == 2).to_numpy(), counts.n.to_numpy()

    def prevalence(params):
        return expit(params[0] + params[1] * second) @ n / n.sum()

    def loss(params):
        one, signs = (
            expit(params[0] + params[1] * second),
            2 * counts[["mantoux", "tine"]].values - 1,
        )
        chances = [expit(signs * params[places]).prod(axis=1) for places in ([2, 4], [3, 5])]
        return -n @ np.log(one * chances[0] + (1 - one) * chances[1])

    held = {"type": "eq", "fun": lambda params: prevalence(params) - 0.48}
    best = optimize.minimize(loss, fit.params.to_numpy(), constraints=held, tol=1e-12)
    found = of(fit.robustness(prevalence=0.48), "prevalence 0.48")
    assert found["estimate"].tolist() == pytest.approx([0.48, *expit(best.x[2:])], abs=1e-3)
    assert found["llf"].iloc[0] == pytest.approx(-best.fun, abs=1e-3)
    assert found["bic"].iloc[0] == pytest.approx(2 * best.fun + 5 * np.log(n.sum()), abs=1e-2)


def test_a_held_prevalence_does_not_swap_the_classes(fit):
    swapped = round(1 - fit.rates(interval="delta")["estimate"][0], 2)
    found = of(fit.robustness(limit=0, prevalence=swapped), f"prevalence {swapped}")
    prevalence, sensitivity, false_positives = found["estimate"].iloc[:3]
    assert prevalence == pytest.approx(swapped, abs=1e-5)
    assert sensitivity > false_positives


def test_a_held_prevalence_identifies_only_what_it_can():
    data = pd.DataFrame({"test": [1, 0], "n": [30, 70]})
    perfect, open_ = (Model("y ~ 1", [Stage("test ~ 1", specificity=s)]) for s in (1, None))
    found = perfect.fit(data, freq_weights="n").robustness(prevalence=0.5, interval="delta")
    assert of(found, "prevalence 0.5")["estimate"].tolist() == pytest.approx(
        [0.5, 0.6, 0], abs=1e-4
    )
    found = open_.fit(data, freq_weights="n").robustness(prevalence=0.5, interval="delta")
    assert found.table.query("stage == 'test'")["estimate"].isna().all()


def test_one_specification_is_no_evidence_of_a_stable_sign():
    fit = TWO_TESTS.fit(datasets.hui_walter(), freq_weights="n")
    result = fit.robustness("population", interval="delta")
    assert result.ranges["keeps_sign"].isna().all()
    assert "no other specification" in str(result)
    assert "3 neighbours that the data could not identify" in str(result)


def test_a_neighbour_that_the_prior_does_not_fit_is_left_out_by_name(data):
    model = Model(RISK, [Stage("vpraI ~ 1"), Stage("judge ~ 1")])
    fit = model.fit(data, prior={"vpraI: specificity": priors.Beta(20, 2)}, starts=1)
    result = fit.robustness(interval="delta")
    assert "judge + fta" in result.fits
    assert "Left out: vpraI + fta" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prevalence": [0.1, 12]}, "prevalence=12"),
        ({"limit": -1}, "limit=-1"),
        ({"interval": "wald"}, "interval='wald'"),
        ({"models": ["fail ~ 1"]}, "not a Model"),
        ({"models": {"as fitted": MODEL}}, "taken"),
        ({"models": {"mine": Model("fail ~ age", [SCORE])}}, "'mine' cannot be fitted.*'age'"),
        ({"by": "race", "reference": "Asian"}, "reference='Asian'"),
        ({"reference": "white"}, "Give by="),
        ({"measures": "auc"}, "'auc'"),
    ],
)
def test_bad_arguments(fit, options, message):
    with pytest.raises(errors.SpecificationError, match=message):
        fit.robustness(**{"limit": 0} | options)


def test_a_model_that_would_lose_rows_is_refused(data):
    data = data.assign(violent=data.violent.mask(data.index < 7))
    fit = MODEL.fit(data, prior="weak", starts=1)
    with pytest.raises(errors.DataError, match="cannot use 7 rows"):
        fit.robustness(limit=0, models=Model(RISK + " + violent", [SCORE, JUDGE]))


def test_every_format_has_the_users_text_as_text(fit):
    result = fit.robustness("race", limit=0, models={"<b>&_": MODEL}, labels={"vpraI": "Score"})
    result = pickle.loads(pickle.dumps(result))
    assert "&lt;b&gt;&amp;_" in result.as_html()
    assert r"\&\_" in result.as_latex()
    assert "<b>" not in result.as_markdown()
    assert "Stage Score under each specification" in result.as_csv()
    assert max(map(len, result.as_text().splitlines())) <= 100


def test_dane_countys_gaps_in_false_positives_hardly_move(shared):
    stages = [Stage("psa ~ white"), Stage("cash_bail ~ white + psa_shown", depends_on="psa")]
    model = Model("risk ~ age + pending + prior_felony + prior_fta", stages)
    fit = model.fit(shared("dane_county"), prior="weak")
    result = fit.robustness("white", measures="false_positive_rate", interval="delta")
    assert result.fits["cash_bail + pending"].llf - fit.llf == pytest.approx(14, abs=1)
    gaps = result.ranges.query("contrast == 'difference'")
    assert (gaps["highest"] - gaps["lowest"]).max() < 0.03


def test_in_long_form_a_model_needs_every_rating_and_the_same_subjects():
    rows = pd.DataFrame({"s": np.arange(600) // 4, "w": np.arange(600) % 7}).replace(
        {"w": 0}, np.nan
    )
    model = Model("y ~ 1", [Stage("v ~ 1")], subject="s")
    fit = model.fit(model.simulate(rows, [0, 2, -2]), starts=2, check=False)
    with pytest.raises(errors.DataError, match="cannot use 86 rows"):
        fit.robustness(models=Model("y ~ 1", [Stage("v ~ w")], subject="s"))
    with pytest.raises(errors.SpecificationError, match="the fit's, subject='s'"):
        fit.robustness(models=Model("y ~ 1", [Stage("v ~ 1")]))
