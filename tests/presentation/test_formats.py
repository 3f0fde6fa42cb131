import csv
import io
import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import pytest

from multistage import compare, disparity_table, rate_table
from multistage._presentation.formats.tex_text import escape

CAPTION = "100% <i>A&B</i> *c* _d_ $5"
NOTES = ["1. first", "- second", "(3) third", "=SUM(A1)", "# fifth"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture(scope="module")
def odd_table(awkward):
    return rate_table(
        awkward, "place", interval="delta", caption=CAPTION, label="tab:odd", notes=NOTES
    )


def texts(html, *tags):
    """The text of each such element. Parsing as XML also checks that the tags are balanced."""
    root = ElementTree.fromstring(re.sub(r"<br>|&[a-z]{5};", " ", f"<root>{html}</root>"))
    return ["".join(element.itertext()) for element in root.iter() if element.tag in tags]


def typeset(folder, body, options, packages):
    """Run pdflatex, which must find no error, and return its log."""
    start = rf"\documentclass[{options}]{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (folder / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}\n", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    for _ in range(2):  # longtable settles its columns on the second run
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=300)
    log = (folder / "paper.log").read_text(errors="replace")
    assert (re.findall(r"^!.*", log, re.M), done.returncode) == ([], 0)
    return log


def test_text_stays_text_in_html(odd_table, odd_levels):
    html = odd_table.as_html()
    assert set(odd_levels) <= set(texts(html, "th"))
    assert texts(html, "caption") == [CAPTION]
    assert html.isascii()


def test_text_stays_text_in_markdown(odd_table, awkward, odd_levels):
    markdown = pytest.importorskip("markdown")
    html = markdown.markdown(odd_table.as_markdown(), extensions=["tables"])
    assert sorted(texts(html, "th")) == sorted(["", "All", *odd_levels])
    assert texts(html, "strong") == [CAPTION]
    assert texts(html, "p")[-len(NOTES) :] == NOTES
    html = markdown.markdown(awkward.summary(interval="delta").as_markdown(), extensions=["tables"])
    assert "I(violent ** 2)" in texts(html, "td")


def test_csv_holds_no_formula(odd_table, awkward, corrected):
    starred = compare(corrected, stars=True)
    for source in [odd_table, starred, awkward.summary(by="place", interval="delta")]:
        cells = [cell for record in csv.reader(io.StringIO(source.as_csv())) for cell in record]
        risky = [cell for cell in cells if cell.startswith(("=", "+", "-", "@", "(0."))]
        assert all(re.fullmatch(r"-\d+\.\d+", cell) for cell in risky)
    records = list(csv.reader(io.StringIO(odd_table.as_csv())))
    assert {"'=1+1", "'-2+3", "50%_x", "北京 🙂"} <= set(records[1])
    assert len({len(record) for record in records}) == 1


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("50%_x", r"50\%\_x"),
        ("<b>A&B", r"$<$b$>$A\&B"),
        ("\\input{x}", r"\textbackslash{}input\{x\}"),
        ("a--b", "a-{}-b"),
        ("Čβ", r"{\v{C}}{\ensuremath{\beta}}"),
        ("ąș", r"{\fontencoding{T1}\selectfont{\k{a}}}\textcommabelow{s}"),
        ("Table\xa01", "Table{~}1"),
        ("\u211d", "{[}U+211D{]}"),
        ("北", "{[}U+5317{]}"),
        ("Youden's", "Youden's"),
    ],
)
def test_latex_escapes(text, code):
    assert escape(text) == code


def test_the_latin_alphabets_of_europe_and_vietnam_need_no_codes():
    codes = [*range(0xC0, 0xF7), *range(0xF8, 0x17F), *range(0x218, 0x21C), *range(0x1EA0, 0x1EFA)]
    assert [chr(code) for code in codes if "U+" in escape(chr(code))] == ["ŉ"]  # obsolete


@pytest.mark.parametrize("form", ["text", "markdown", "csv"])
def test_a_no_break_space_stays_a_space(corrected, form):
    table = compare(corrected, caption="Table\xa01, 5\u202f000 rows")
    assert "Table\xa01, 5\u202f000 rows" in getattr(table, f"as_{form}")()


def test_annotating_leaves_the_table_alone(corrected):
    table = rate_table(corrected)
    latex = table.annotate(caption="Errors", label="tab:e", notes="Simulated.").as_latex()
    for part in [r"\caption{Errors}", r"\label{tab:e}", "Simulated.", r"\toprule"]:
        assert part in latex
    assert table.caption == "Rates"
    assert "Simulated" not in table.as_latex()


@needs("pdflatex")
@pytest.mark.parametrize(
    ("size", "packages"),
    [("10pt", "booktabs"), ("12pt", "booktabs"), ("12pt", "booktabs,longtable,array,caption")],
)
def test_latex_compiles_and_fits(
    tmp_path, size, packages, corrected, naive, weak, awkward, long_chain, odd_table
):
    characters = map(chr, [*range(1, 0x400), *range(0x1E00, 0x2300)])
    every_character = " ".join(char for char in characters if "U+" not in escape(char))
    parts = [
        corrected.summary(),
        corrected.summary(digits=8, odds_ratios=True, detail=True),
        awkward.summary(interval="delta"),
        long_chain.summary(interval="delta", detail=True),
        *(compare([corrected, naive], equation=e, layout="beside") for e in ["fail", "judge"]),
        compare([corrected, naive, weak] * 3, stars=True),
        compare([corrected, naive, weak], stars=True, layout="beside", uncertainty="interval"),
        compare({"W" * 60: awkward, "a long heading " * 4: corrected}, stars=True),
        rate_table(corrected, "officer", conditional=True, interval="delta"),
        *(
            rate_table(corrected, notes=every_character[i : i + 400])
            for i in range(0, len(every_character), 400)
        ),
        disparity_table(awkward, "place", interval="delta"),
        odd_table,
    ]
    log = typeset(tmp_path, "\\clearpage\n".join(part.as_latex() for part in parts), size, packages)
    assert re.findall(r"Overfull.*|Float too large.*|Missing character.*", log) == []


@needs("pdflatex")
@needs("pdftotext")
@pytest.mark.parametrize(
    ("options", "packages", "repeats"),
    [
        ("10pt", "booktabs", False),
        ("10pt", "booktabs,longtable", True),
        ("twocolumn", "booktabs,longtable", False),
    ],
)
def test_a_long_table_runs_over_pages(tmp_path, options, packages, repeats, long_chain, corrected):
    long = compare({"Heading": long_chain}, label="long")
    short = compare(corrected, equation="fail", label="short")
    unnumbered = long_chain.summary(sections="rates", interval="delta", detail=True)
    assert r"\begin{longtable}" in unnumbered.as_latex()
    assert "longtable" not in short.as_latex()
    body = "\\clearpage\n".join(part.as_latex() for part in [long, unnumbered, short])
    typeset(tmp_path, body, options, packages)
    labels = re.findall(r"newlabel{(\w+)}{{(\d+)}", (tmp_path / "paper.aux").read_text())
    assert labels == [("long", "1"), ("short", "2")]
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
    pages = [page for page in text.split("\f") if "Intercept" in page][:-1]
    assert len(pages) > 1
    assert all("Heading" in page for page in pages) == repeats
    assert "".join(pages).count("Intercept") == str(long).count("Intercept")


@needs("pandoc")
@pytest.mark.parametrize("form", ["html", "markdown"])
def test_the_route_to_word(tmp_path, form, corrected, naive):
    table = compare([corrected, naive], equation="judge", labels={"race": "<b>A&B</b>|"})
    command = ["pandoc", "--from", form, "--output", tmp_path / "table.docx"]
    subprocess.run(command, input=getattr(table, f"as_{form}")().encode(), check=True)
    with zipfile.ZipFile(tmp_path / "table.docx") as archive:
        document = ElementTree.fromstring(archive.read("word/document.xml"))
    cells = ["".join(cell.itertext()) for cell in document.iterfind(".//{*}tc")]
    assert "<b>A&B</b>|: Black" in cells
    assert any(f"{naive.bse.iloc[-1]:.3f}" in cell for cell in cells)
    assert "No finite estimate" in "".join(document.itertext())
