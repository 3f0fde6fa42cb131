import numpy as np
import pytest
import statsmodels.formula.api as smf

from multistage import Model, Stage, compare, datasets
from multistage.errors import SpecificationError


def test_the_naive_first_stage_lines_up_with_the_latent_equation(corrected, naive, pretrial):
    frame = compare([corrected, naive], equation="fail", layout="beside").to_frame()
    assert list(frame.columns) == ["Corrected: Est.", "Corrected: SE", "Naive: Est.", "Naive: SE"]
    logit = smf.logit("vpraI ~ fta + unemployed + drug + violent", pretrial).fit(disp=0)
    for term, value in logit.params.items():
        ours = corrected.params[f"fail: {term}"], corrected.bse[f"fail: {term}"]
        assert frame.loc[term].tolist() == [f"{x:.3f}" for x in (*ours, value, logit.bse[term])]
    assert frame.loc["Observations"].tolist() == ["1,990", "", "1,990", ""]
    assert frame.loc["AIC", "Naive: Est."] == f"{naive.aic:,.1f}"


def test_the_naive_fit_has_nothing_for_the_first_stage(corrected, naive):
    table = compare([corrected, naive], equation="vpraI", statistics=[])
    assert table.to_frame()["Naive"].tolist() == [""] * 4
    assert "A dash marks" in str(table)


@pytest.mark.parametrize("order", [1, -1])
def test_naive_blocks_line_up_where_the_first_stage_is_right(corrected, naive, order):
    frame = compare([corrected, naive][::order], equation="judge", statistics=[]).to_frame()
    assert frame["Naive"].xs("Intercept", level="row").to_dict() == {
        "True positives (truly fail=1), given vpraI=1": f"{naive.params.iloc[5]:.3f}",
        "True positives (truly fail=1), given vpraI=0": "",
        "False positives (truly fail=0), given vpraI=1": "",
        "False positives (truly fail=0), given vpraI=0": f"{naive.params.iloc[7]:.3f}",
    }
    assert (
        frame.index.tolist() == compare(corrected, equation="judge").to_frame().index[:8].tolist()
    )


def test_a_naive_block_without_a_counterpart_has_its_own_panel(pretrial):
    model = Model("fail ~ fta + drug", [Stage("vpraI ~ 1"), Stage("judge ~ 1")])
    fits = [model.fit(pretrial, starts=1), model.fit_naive(pretrial)]
    frame = compare(fits, equation="judge", statistics=[]).to_frame()
    share = pretrial["judge"].mean()
    assert frame["Naive"].tolist() == ["", "", f"{np.log(share / (1 - share)):.3f}"]
    assert frame.index[-1] == ("Whatever the truth", "Intercept")


def test_nested_models_share_their_rows(corrected, pretrial):
    small = Model("fail ~ drug + fta", corrected.model.stages).fit(pretrial, starts=1)
    frame = compare([small, corrected], equation="fail", uncertainty="none").to_frame()
    assert list(frame.columns) == ["(1) Corrected", "(2) Corrected"]
    assert frame.loc["violent"].tolist() == ["", f"{corrected.params['fail: violent']:.3f}"]
    assert frame.loc["fta"].tolist() == [f"{f.params['fail: fta']:.3f}" for f in (small, corrected)]


@pytest.mark.parametrize(
    ("stars", "levels"), [(True, [0.05, 0.01, 0.001]), ([0.01, 0.2], [0.2, 0.01])]
)
def test_stars_follow_the_p_values(corrected, stars, levels):
    table = compare({"A": corrected}, stars=stars, statistics=[])
    counts = [text.count("*") for text in table.to_frame()["A"]]
    assert counts == [sum(p < level for level in levels) for p in corrected.pvalues]
    assert f"* p<{levels[0]}, ** p<{levels[1]}" in str(table)


def test_odds_ratios_come_with_intervals_or_labelled_errors(weak):
    low, high = np.exp(weak.conf_int().loc["fail: drug"])
    frame = compare({"A": weak}, equation="fail", odds_ratios=True).to_frame()
    assert frame.loc["drug", "A: 95% CI"] == f"[{low:.3f}, {high:.3f}]"
    options = {"odds_ratios": True, "uncertainty": "se"}
    assert "Standard errors of the log odds ratios" in str(compare(weak, **options))
    assert "SE of log" in str(compare(weak, layout="beside", **options))


def test_a_prior_and_a_failure_to_converge_are_noted(pretrial_model, pretrial, weak):
    stopped = pretrial_model.fit(pretrial, maxiter=1, starts=1)
    given = pretrial_model.evaluate(pretrial, weak.params)
    text = " ".join(str(compare({"A": weak, "B": stopped, "C": given})).split())
    assert "A. Prior: " in text
    assert text.count("did not converge") == text.count("B. The fit did not converge") == 1
    assert "C. The coefficients were given" in text


def test_sampling_weights_give_only_a_pseudo_likelihood(pretrial_model, pretrial):
    fit = pretrial_model.fit_naive(pretrial, weights=1 + pretrial["drug"])
    table = compare({"A": fit}, equation="vpraI")
    assert table.to_frame()["A"].iloc[-1] == f"{fit.llf:,.1f}^a"
    assert "^a A pseudo log-likelihood" in str(table)


def test_a_bootstrap_has_no_likelihood(weak):
    draws = weak.bootstrap(20, progress=False)
    frame = compare([weak, draws], equation="fail").to_frame()
    assert frame.loc["Log-likelihood", "Bootstrap"] == ""
    assert frame.loc["fta", "Bootstrap: SE"] == f"{draws.bse['fail: fta']:.3f}"
    assert "Disparities by race" in str(draws.summary(sections="disparities"))


def test_a_posterior_has_credible_intervals_and_no_tests():
    data = datasets.hui_walter()
    model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    posterior = model.sample(data, freq_weights="n", draws=100, tune=100, chains=2, seed=0)
    fits = [model.fit(data, freq_weights="n"), posterior]
    table = compare(fits, equation="tb", stars=True, uncertainty="interval")
    slope = posterior.params["tb: population[T.2]"]
    assert table.to_frame().loc["population[T.2]", "Posterior"] == f"{slope:.3f}"
    assert posterior.equation("tb").params["population[T.2]"] == slope
    assert "diagnostics are poor" in " ".join(str(table).split())  # 200 draws are too few
    assert "Posterior: 95% CrI" in table.to_frame()
    summary = posterior.summary("population", sections=["coefficients", "disparities"])
    assert "p" not in summary.tables[0].to_frame()
    assert summary.tables[-1].to_frame().columns[-1] == "population=2 vs population=1: P(>0)"
    assert "confidence" not in str(summary)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("race[T.Black]:fta", "Race: Black x Missed"),
        ("C(race, contr.treatment(base='a:b'))[T.c:d]", "Race: c:d"),
        ("I(fta ** 2)", "I(fta ** 2)"),
        ("x:other[T.b]", "x:other[T.b]"),
    ],
)
def test_terms_are_labelled_from_their_variables(term, expected):
    from multistage._presentation.options import Style

    assert Style(0.05, 3, {"race": "Race", "fta": "Missed"}).term(term) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"equation": "judg"}, "Did you mean 'judge'"),
        ({"uncertainty": "ci"}, "uncertainty='ci'"),
        ({"layout": "wide"}, "layout='wide'"),
        ({"stars": [5]}, "stars=5"),
        ({"statistics": ["r2"]}, "'r2'"),
        ({"label": "a}b"}, "label='a}b'"),
        ({"caption": 3}, "caption=3"),
    ],
)
def test_bad_options_are_named(corrected, options, message):
    with pytest.raises(SpecificationError, match=message):
        compare([corrected], **options)


def test_only_fits_can_be_compared(pretrial_model):
    with pytest.raises(SpecificationError, match="is a Model, not a fit"):
        compare([pretrial_model])
    with pytest.raises(SpecificationError, match="empty"):
        compare([])
