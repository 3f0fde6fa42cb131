"""The README, the manual and the lessons run, and the output that they show is current."""

import course
import jupytext
import pytest
import site_hooks
from manual import ROOT, excerpt, matches, refresh, stale_output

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
    ("shown", "printed", "varies", "expected"),
    [
        ("rate 0.397", "rate   0.398", False, True),
        ("rate 0.397", "rate 0.399", False, False),
        ("rate 0.397", "rate -0.397", False, False),
        ("rate -0.000", "rate 0.000", False, True),
        ("p 1.2e-08", "p 1.3e-08", False, True),
        ("p 1.2e-08", "p 1.2e-07", False, False),
        ("fail=1", "fail=0", False, False),
        ("rate 0.397", "rate nan", False, False),
        ("ESS 1,950 mean 0.3", "ESS 987 mean -0.1", True, True),
        ("ESS 1,950", "R-hat 1,950", True, False),
        ("a|...|d", "a|b|c|d", False, True),
        ("...|b|...", "a|b|c|d", False, True),
        ("...|c|...|b", "a|b|c|d", False, False),
        ("a|b", "a|b|c", False, False),
        ("a|b|c", "a|b", False, False),
    ],
)
def test_comparison(shown, printed, varies, expected):
    assert matches(shown.split("|"), printed.split("|"), varies) is expected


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
