import csv
import io
import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from mixed_stages import LEVELS, fitted, mixed_data, mixed_model

from multistage import Model, Results, Stage, compare, disparity_table, rate_table
from multistage.errors import SpecificationError

DELTA = {"interval": "delta"}
MARKER, FLAG = Stage("marker ~ 1", family="normal"), Stage("flag ~ 1")


@pytest.fixture(scope="module")
def fit():
    return fitted()


def words(printed):
    return " ".join(str(printed).split())


def table(fit, caption, **options):
    tables = fit.summary(**DELTA, **options).tables
    return next(own for own in tables if own.caption.startswith(caption))


def test_the_header_names_families_levels_and_events(fit):
    header = words(fit.summary(sections="header"))
    assert "ordinal: 1 < 2 < 3 < 4; positive: grade >= 3" in header
    assert "categorical: '50%, x=1' (baseline), '<b>hi', '=1+1', 'a&b', 'a|b' (order not" in header
    assert "marker ~ group; normal" in header
    assert "binary; event: 1; depends on kind" in header


@pytest.mark.parametrize(
    ("stage", "positive", "negative"),
    [
        (Stage("marker ~ 1", family="normal", threshold=115), "marker >= 115", "marker < 115"),
        (Stage("grade ~ 1", family="ordinal", event=4), "grade=4", "grade in 1, 2, 3"),
        (
            Stage("grade ~ 1", family="ordinal", levels=[4, 3, 2, 1], threshold=2),
            "grade in 2, 1",
            "grade in 4, 3",
        ),
        (
            Stage("kind ~ 1", family="categorical", levels=LEVELS, event=LEVELS[3:]),
            "kind in a|b, =1+1",
            "kind in a&b, '50%, x=1', <b>hi",
        ),
    ],
)
def test_a_rate_says_what_counts_as_positive(stage, positive, negative):
    fit = fitted(FLAG, stage)
    rates = rate_table(fit, measures=["sensitivity", "npv"], stages=stage.name, **DELTA)
    assert rates.to_frame()["Meaning"].tolist() == [
        f"of those with y=1, share with {positive}",
        f"of those with {negative}, share with y=0",
    ]
    assert "order not given" not in words(fit.summary(sections="header"))


def test_odds_ratios_leave_cutpoints_means_and_sds_alone(fit):
    grade, marker = (table(fit, f"Stage {s}", odds_ratios=True) for s in ("grade", "marker"))
    shown, params = grade.to_frame()["Odds ratio"]["Truly y=1"], fit.params
    assert shown["group[T.v]"] == f"{np.exp(params['grade[y=1]: group[T.v]']):.3f}"
    assert shown["cutpoint 1|2 (log odds)"] == f"{params['grade[y=1]: cutpoint 1|2']:.3f}"
    assert "logit P(grade <= level) = cutpoint - x'b" in words(grade)
    assert marker.caption == "Stage marker: mean of marker"
    sd = marker.to_frame().loc["Truly y=0", "SD"]
    assert sd[["Estimate", "z", "p"]].tolist() == [f"{params['marker[y=0]: SD']:.3f}", "", ""]
    both = compare([fit], odds_ratios=True, stars=True).to_frame()["Corrected"]
    assert both["marker: truly y=0", "SD"] == sd["Estimate"]
    assert both["grade: truly y=1", "cutpoint 1|2"].rstrip("*") == shown["cutpoint 1|2 (log odds)"]
    assert compare([fit], equation="marker", odds_ratios=True).caption == "Coefficients for marker"


def test_responses_stand_in_for_intercepts_of_levels(fit):
    brief = fit.summary(**DELTA)
    assert not any(own.caption.startswith("Stage kind") for own in brief.tables)
    assert "The coefficients of kind say no more; detail=True has them." in words(brief)
    for options in {"detail": True}, {"sections": "coefficients"}:
        shown = table(fit, "Stage kind", **options).to_frame()["Estimate"]
        expected = fit.params["kind=a|b[y=0]: Intercept"]
        assert shown["Truly y=0, level a|b against '50%, x=1'", "Intercept"] == f"{expected:.3f}"


def test_responses_are_those_of_the_frame(fit):
    shown = table(fit, "Responses", by="group").to_frame()
    frame = fit.responses("group", **DELTA).query("stage != 'flag'")
    for (group, latent), own in frame.groupby(["group", "latent"]):
        column = f"{group}: Truly y={latent}"
        assert shown[column].tolist() == [f"{value:.3f}" for value in own["estimate"]]
        limits = zip(own["conf_low"], own["conf_high"], strict=True)
        assert shown[f"{column}: 95% CI"].tolist() == [f"[{a:.3f}, {b:.3f}]" for a, b in limits]


def test_a_binary_model_shows_responses_only_on_request(weak):
    assert "Responses" not in str(weak.summary(**DELTA))
    assert "P(judge=1)" in str(weak.summary(sections="responses", **DELTA))


def test_many_blocks_set_the_classes_side_by_side():
    child = Stage("flag ~ group + x", depends_on="kind")
    fit = fitted(MARKER, Stage("kind ~ 1", family="categorical"), child, prior="weak")
    brief, full = (table(fit, "Stage flag", detail=d).to_frame() for d in (False, True))
    assert len(full) == 2 * len(brief) == 30
    shown = brief.loc[("Given kind=a|b", "x"), "False positives (truly y=0): Estimate"]
    assert shown == f"{fit.params['flag[y=0, kind=a|b]: x']:.3f}"


def test_boundary_footnotes_fit_the_family():
    empty = fitted(MARKER, Stage("grade ~ 1", family="ordinal", levels=[1, 2, 2.5, 3, 4]))
    assert "so that cutpoints meet" in words(empty.summary(sections="coefficients"))
    data = mixed_data(300)
    data.loc[data["marker"] < 112, "marker"] = 0
    assert "SD collapses to 0" in words(compare([fitted(MARKER, FLAG, data=data)]))


def test_the_default_measures_bring_the_auc(fit):
    auc = fit.rates(**DELTA).query("measure == 'auc'")["estimate"]
    rates = rate_table(fit, **DELTA)
    assert rates.to_frame()["All"][:, "AUC"].tolist() == [f"{value:.3f}" for value in auc]
    assert "For a sensitivity of kind, marker, say what counts as positive" in words(rates)
    assert "AUC" in str(disparity_table(fit, "group", **DELTA))
    assert "AUC" not in str(rate_table(fit, measures="sensitivity", **DELTA))
    assert "sensitivity" not in str(rate_table(fit, measures="auc", **DELTA))
    assert words(fit.summary(**DELTA)).count("For a sensitivity") == 1


@pytest.mark.parametrize(
    ("stage", "measure", "fix"),
    [("flag", "auc", "Only an ordinal"), ("marker", "ppv", "threshold=")],
)
def test_a_measure_that_no_stage_has_is_refused(fit, stage, measure, fix):
    with pytest.raises(SpecificationError, match=f"no '{measure}' for {stage}.*{fix}"):
        rate_table(fit, stages=stage, measures=measure)


def test_levels_without_a_direction_raise_no_warning():
    data = mixed_data().assign(b=lambda d: -d["flag"] * (1 + (d["x"] > 0)))
    data["c"] = -np.digitize(data["marker"], [105, 120])
    stages = [Stage(f"{name} ~ 1", family="categorical") for name in ("grade", "b", "c")]
    fit = fitted(*stages, data=data)
    assert (fit.relabeling.table["youden_j"] < -0.1).sum() == 2
    assert not any("Youden" in note for note in fit.notes)
    assert re.search(r"by convention.*give a stage event=", fit.relabeling.reason)


def test_a_reversed_measurement_is_not_blamed_on_its_event():
    data = mixed_data().assign(marker=lambda d: -d["marker"])
    fit = fitted(Stage("grade ~ 1", family="ordinal"), MARKER, data=data)
    (note,) = (note for note in fit.notes if "worse than chance" in note)
    assert "direction (higher values count as positive)" in note
    assert "event=" not in note
    assert "J is 2 AUC - 1 for grade, marker" in words(fit.summary(sections="relabeling"))


@pytest.mark.parametrize(("first", "lines_up"), [("grade", 1), ("marker", 0), ("kind", 0)])
def test_a_naive_slope_stands_beside_the_latent_one_only_on_its_scale(fit, first, lines_up):
    naive = mixed_model(first).fit_naive(mixed_data())
    frame = compare([fit, naive], statistics=[]).to_frame()
    assert bool(frame.loc[("y: true outcome", "x"), "Naive"]) == lines_up
    assert (frame["Naive"] != "").sum() == len(naive.params)
    assert str(naive.summary()).startswith("Naive regressions")


def test_an_equation_is_found_by_any_level(fit):
    for level in LEVELS:
        expected = fit.params[f"flag[y=1, kind={level}]: Intercept"]
        for given in f"kind={level}", f" kind = {level} ", {"kind": level}:
            assert fit.equation("flag", latent=1, given=given).params["Intercept"] == expected
    one = fit.equation("kind", latent=0, level="a|b")
    assert one.params["Intercept"] == fit.params["kind=a|b[y=0]: Intercept"]
    with pytest.raises(SpecificationError, match=r"4 blocks.*latent=1, level='<b>hi'"):
        fit.equation("kind", latent=0)
    with pytest.raises(SpecificationError, match="no block"):
        fit.equation("flag", latent=1, given="kind=50%")


def test_levels_stay_text(fit, tmp_path):
    summary = fit.summary(detail=True, **DELTA)
    assert "<b>" not in summary.as_html() + summary.as_markdown()
    assert "a|b" not in summary.as_markdown()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "P(kind==1+1)" in cells
    assert not any(cell.startswith("=") for cell in cells)
    assert max(map(len, summary.as_text().splitlines())) <= 100
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(preamble + summary.as_latex() + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert b"Overfull \\hbox" not in done.stdout


def test_a_posterior_has_every_section():
    model = Model("y ~ x", [Stage("grade ~ 1", family="ordinal"), MARKER])
    posterior = model.sample(mixed_data(300), draws=100, tune=100, chains=2, seed=0)
    tables = {own.caption.split(":")[0]: own.to_frame() for own in posterior.summary().tables}
    assert tables["Stage marker"].loc[("Truly y=1", "SD"), "P(>0)"] == ""
    assert "Truly y=1: 95% CrI" in tables["Responses in each class"]


def test_a_summary_asks_for_each_frame_once(fit, monkeypatch):
    calls = Counter()

    def counting(name, method):
        def counted(self, by, *arguments, **options):
            calls[name, repr(by), options["weighting"]] += 1
            return method(self, by, *arguments, **options)

        return counted

    for name in "rates", "_rate_gaps", "_responses":
        monkeypatch.setattr(Results, name, counting(name, getattr(Results, name)))
    fit.summary(**DELTA)
    assert len(calls) == calls.total() == 4
