"""The README, the manual and the lessons run, and the output that they show is current."""

import course
import jupytext
import pytest
import site_hooks
from manual import ROOT, excerpt, matches, refresh, run_page, stale_output

from multistage import __version__

PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_shows_what_its_code_prints(page, tmp_path):
    if reports := stale_output(page, tmp_path):
        advice = f"If the new output is right: make refresh PAGES={page.relative_to(ROOT)}"
        pytest.fail("\n\n".join([*reports, advice]), pytrace=False)


@pytest.mark.parametrize("lesson", course.LESSONS, ids=lambda lesson: lesson.name)
def test_lesson_and_its_answers_run(lesson):
    page, answers = course.run(lesson)
    assert "```text" in page
    assert "```text" in answers
    assert page.count("data:image/png") == lesson.read_text(encoding="utf-8").count("plt.show()")
    assert f"]({lesson.name})" in (lesson.parent / "README.md").read_text(encoding="utf-8")


def test_only_the_instructors_notebooks_hold_the_answers(tmp_path):
    course.write_notebooks(tmp_path)
    for lesson in course.LESSONS:
        paths = (folder / f"{lesson.stem}.ipynb" for folder in (tmp_path, tmp_path / "answers"))
        plain, answered = ([cell.source for cell in jupytext.read(path).cells] for path in paths)
        assert "## Exercises" in plain[-1]
        assert answered[: len(plain)] == plain
        assert answered[len(plain)].startswith("# Answers")


def test_the_citation_is_of_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_mathematics_is_typeset():
    html = site_hooks.on_page_content(r'<p>If <span class="arithmatex">\(a &lt; b_1\)</span></p>')
    assert "<msub><mi>b</mi><mn>1</mn></msub>" in html
    assert "arithmatex" not in html
    with pytest.raises(ValueError, match="misspelt"):
        site_hooks.on_page_content(r'<div class="arithmatex">\[\misspelt x\]</div>')


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("rate 0.397", "rate   0.398", True),
        ("rate 0.397", "rate 0.399", False),
        ("rate 0.397", "rate -0.397", False),
        ("rate -0.000", "rate 0.000", True),
        ("p 1.2e-08", "p 1.3e-08", True),
        ("p 1.2e-08", "p 1.2e-07", False),
        ("fail=1", "fail=0", False),
        ("rate 0.397", "rate nan", False),
        ("a|...|d", "a|b|c|d", True),
        ("...|b|...", "a|b|c|d", True),
        ("...|c|...|b", "a|b|c|d", False),
        ("a|b", "a|b|c", False),
        ("a|b|c", "a|b", False),
    ],
)
def test_comparison(shown, printed, expected):
    assert matches(shown.split("|"), printed.split("|")) is expected


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("rate 0.419 from 0.386, ESS 1,950, p 0.004", True),
        ("rate 0.419 from 0.364, ESS 700, p <0.002", True),
        ("rate 0.419 from 0.390, ESS 1,950, p 0.004", False),
        ("rate 0.421 from 0.374, ESS 1,950, p 0.004", False),
        ("rate 0.419 from 0.374, ESS 19,500, p 0.004", False),
        ("rate 0.419 from 0.374, R-hat 1,950, p 0.004", False),
    ],
)
def test_each_number_may_vary_by_its_own_monte_carlo_error(shown, expected):
    printed = ["rate 0.419 from 0.374, ESS 1,200, p <0.002"]
    reruns = [
        ["rate 0.419 from 0.377, ESS 987, p 0.003"],
        ["A note on 2 draws", "rate 0.419 from 0.373, ESS 1,400, p <0.002"],
    ]
    assert matches([shown], printed, reruns) is expected


def test_a_block_that_varies_allows_other_draws_but_no_other_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr("manual.RERUNS", 1)
    code = """
from multistage import Model, Stage, datasets
model = Model("y ~ fta + drug", [Stage("vpraI ~ 1"), Stage("judge ~ 1")])
res = model.fit(datasets.pretrial(), starts=1, check=False)
print(*res.rates(interval="posterior").loc[0, ["estimate", "conf_low"]].round(5))
"""
    template = f"```python{code}```\n\n<!-- output varies -->\n```text\n{{}}\n```\n"
    page, scratch = tmp_path / "page.md", tmp_path / "scratch"
    scratch.mkdir()
    page.write_text(template.format(""))
    ((_, [other_draws]),) = run_page(page, scratch, rerun=1)
    estimate, limit = map(float, other_draws.split())
    # The second block is the same but for the estimate, and comes from the same run.
    changed = f"{estimate + 0.001:.5f} {limit}"
    again = template.replace(code, "\n" + code.splitlines()[-1] + "\n")
    page.write_text(template.format(other_draws) + again.format(changed))
    (report,) = stale_output(page, scratch)
    assert f"-{changed}\n+{estimate} " in report


def test_an_excerpt_keeps_its_cuts():
    printed = ["title", "rows 12", "slope 0.5", "rate 0.7", "notes", "end"]
    shown = ["old title", "...", "rate 0.1", "..."]
    assert excerpt(shown, printed) == ["title", "...", "rate 0.7", "..."]


def test_stale_output_is_found_and_refreshed(tmp_path):
    template = "Text\n\n```python\nx = 2\n```\n\n```python\nprint(x)\n```\n\n```text\n{}\n```\n"
    page, scratch = tmp_path / "page.md", tmp_path / "scratch"
    scratch.mkdir()
    page.write_text(template.format(3))
    (report,) = stale_output(page, scratch)
    assert report.startswith("page.md:7")
    refresh(page, scratch)
    assert page.read_text() == template.format(2)
    assert not stale_output(page, scratch)


def test_a_failing_block_is_reported_at_its_line(tmp_path):
    page, scratch = tmp_path / "page.md", tmp_path / "scratch"
    scratch.mkdir()
    page.write_text("```python\nx = 0\n```\n\nText\n\n```python\n1 / x\n```\n")
    with pytest.raises(RuntimeError, match=r"(?s)line 8.*ZeroDivisionError"):
        stale_output(page, scratch)
