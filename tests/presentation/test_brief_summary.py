"""The default summary: short, led by its warnings, and with nothing said twice."""

import pickle
import re

import numpy as np
import pytest

from multistage import Model, Stage, datasets, rate_table
from multistage._notes import Note
from multistage._presentation.notes import fit as fit_notes
from multistage.errors import AssumptionWarning

FORMATS = ["as_text", "as_latex", "as_html", "as_markdown", "as_csv"]
RATERS = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in "abc"])


def words(text):
    return " ".join(str(text).split())


def leading(fit):
    frame = fit.summary(sections="header").tables[0].to_frame()
    return frame.iloc[0, 0] if frame.index[0] == "WARNING" else ""


def ratings(first):
    return RATERS.simulate({"id": range(500)}, [-0.5, first, -first, 2, -2, 2, -2])


def test_the_example_is_short_and_detail_has_every_row(corrected):
    brief, full = corrected.summary(), corrected.summary(detail=True)
    assert len(str(brief).splitlines()) <= 100
    assert [own.caption for own in brief.tables] == [own.caption for own in full.tables]
    assert not leading(corrected)
    for summary, count in (brief, 3), (full, 7):
        labels = summary.tables[5].to_frame().index.get_level_values("row")
        assert len({label for label in labels if "weighted" not in label}) == count
    assert ("Stage judge, only where vpraI=0", "Specificity") in full.tables[5].to_frame().index
    assert ("Stage judge", "Negative predictive value") in full.tables[6].to_frame().index


@pytest.mark.parametrize("by", [None, "officer"])
def test_the_short_text_loses_no_entry(corrected, by):
    summary = corrected.summary(by, interval="delta")
    numbers = [
        sorted(re.findall(r"-?\d+\.\d{3}\b", text))
        for text in (str(summary), "".join(map(str, summary.tables)))
    ]
    assert numbers[0] == numbers[1]
    for label, (value,) in summary.tables[0].to_frame().iterrows():
        assert f"{label} {value}" in words(summary)


@pytest.mark.parametrize("detail", [False, True])
@pytest.mark.parametrize("method", FORMATS)
def test_no_note_is_printed_twice(corrected, method, detail):
    text = words(getattr(corrected.summary(detail=detail), method)())
    for note in ["intervals in brackets", "under a weak prior", "not in the formula", "average"]:
        assert text.count(note) == 1


def test_a_footnote_keeps_its_letter_from_table_to_table():
    data = datasets.hui_walter().query("population == 1")
    fit = Model("tb ~ 1", [Stage("mantoux ~ 1"), Stage("tine ~ 1")]).fit(data, freq_weights="n")
    summary = fit.summary(interval="delta")
    text = str(summary)
    assert (text.count("unidentified^a"), text.count("^a No estimate")) == (5, 1)
    assert (text.count("n/a^b"), text.count("^b The data cannot")) == (5, 1)
    assert all("^a No estimate" in str(table) for table in summary.tables[1:4])
    assert leading(fit).startswith("The model is not identified")


def test_a_fit_that_did_not_converge_says_so_first_and_once():
    fit = RATERS.fit(ratings(2), maxiter=1, starts=1)
    assert leading(fit).startswith("The fit did not converge")
    for sections in None, "notes":
        assert words(fit.summary(sections=sections, interval="delta")).count("not converge") == 1


def test_every_kind_of_estimate_leads_with_a_doubt_about_the_labels():
    data = ratings(-1)
    fit = RATERS.fit(data)
    post = RATERS.sample(data, draws=20, tune=30, chains=1, progress=False)
    assert leading(post).startswith("One chain")
    for own in fit, pickle.loads(pickle.dumps(fit)), fit.bootstrap(4, progress=False), post:
        assert "The labels follow a" in words(own.summary(sections="header"))
        assert {type(note) for note in own.notes} == {str}


def test_any_note_with_an_assumption_warning_leads(monkeypatch):
    note = Note("The data contradicts the model. Mend it.", AssumptionWarning)
    monkeypatch.setattr(fit_notes, "about_data", lambda design: [note])
    fit = RATERS.fit(ratings(2))
    for own in fit, fit.bootstrap(4, progress=False):
        assert leading(own) == note
        assert "contradicts the model. See the fit's notes." in words(rate_table(own))


def test_a_bootstrap_does_not_repeat_the_fits_note_on_its_t_intervals():
    fit = RATERS.fit(ratings(2), groups=np.arange(500) % 5)
    assert leading(fit).startswith("There are only 5 clusters")
    assert "Student" not in " ".join(fit.bootstrap(4, progress=False).notes)


def test_relabeling_needs_no_intervals(monkeypatch):
    fit = Model("ill ~ 1", [Stage("stool ~ 1")]).fit(datasets.strongyloides(), freq_weights="n")
    monkeypatch.setattr(fit, "_fit_intervals", "not to be called")
    assert "n/a" in str(fit.summary(sections="relabeling"))
