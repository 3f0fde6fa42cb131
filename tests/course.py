"""Run the lessons in tutorials/, for the tests and the site, and write them as notebooks.

A lesson's answers are the file of the same name in tutorials/answers/, and continue from its last
cell. ``python tests/course.py FOLDER`` writes the notebooks.
"""

import base64
import contextlib
import hashlib
import io
import json
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import jupytext
from manual import ROOT, run_script

LESSONS = sorted(ROOT.glob("tutorials/*.py"))
KEPT = ROOT / "build" / "lessons"


def answers_of(lesson):
    return lesson.parent / "answers" / lesson.name


def cells_of(script):
    return jupytext.read(script, fmt="py:percent").cells


def run(lesson):
    """Run a lesson and its answers in a process of their own, and keep the pages that they make."""
    with tempfile.TemporaryDirectory() as scratch:
        script, result = Path(scratch, lesson.name), Path(scratch, "pages.json")
        script.write_text(f"import course\ncourse.execute({str(lesson)!r}, {str(result)!r})\n")
        run_script(script, scratch)
        KEPT.mkdir(parents=True, exist_ok=True)
        _kept(lesson).write_bytes(result.read_bytes())
    return json.loads(_kept(lesson).read_bytes())


def pages(lesson):
    """The lesson and its answers in Markdown, with their output. The tests' run serves the site."""
    return json.loads(_kept(lesson).read_bytes()) if _kept(lesson).exists() else run(lesson)


def _kept(lesson):
    """Named after all the code that makes the pages, so that stale ones are never found."""
    sources = [lesson, answers_of(lesson), Path(__file__), *sorted(ROOT.glob("multistage/**/*.py"))]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    return KEPT / f"{lesson.stem}-{digest.hexdigest()[:16]}.json"


def execute(lesson, result):
    names = {"__name__": "__main__"}
    scripts = Path(lesson), answers_of(Path(lesson))
    written = ["\n\n".join(_shown(cell, names) for cell in cells_of(own)) for own in scripts]
    Path(result).write_text(json.dumps(written))


def _shown(cell, names):
    """A cell in Markdown: its text, or else its code and what that prints, warns and draws."""
    import matplotlib.pyplot as plt

    if cell.cell_type == "markdown":
        return cell.source
    printed, pictures = io.StringIO(), []

    def show():
        picture = io.BytesIO()
        plt.savefig(picture, format="png", dpi=100)
        plt.close("all")
        encoded = base64.b64encode(picture.getvalue()).decode()
        pictures.append(f"![The figure that this code draws](data:image/png;base64,{encoded})")

    plt.show = show
    warnings.showwarning = lambda message, kind, *_, **__: print(_wrapped(kind, message))
    with contextlib.redirect_stdout(printed):
        exec(compile(cell.source, f"<{cell.source.splitlines()[0]}>", "exec"), names)
    output = [f"```text\n{printed.getvalue().rstrip()}\n```"] if printed.getvalue() else []
    return "\n\n".join([f"```python\n{cell.source}\n```", *output, *pictures])


def _wrapped(kind, message):
    return textwrap.fill(f"{kind.__name__}: {message}", 100, subsequent_indent="  ")


def write_notebooks(folder):
    """One for students of each lesson, and in answers/ the same followed by its answers."""
    (folder / "answers").mkdir(parents=True, exist_ok=True)
    for lesson in LESSONS:
        notebook, name = jupytext.read(lesson), f"{lesson.stem}.ipynb"
        jupytext.write(notebook, folder / name)
        notebook.cells += cells_of(answers_of(lesson))
        jupytext.write(notebook, folder / "answers" / name)


if __name__ == "__main__":
    write_notebooks(Path(sys.argv[1]))
    print(f"Wrote {len(LESSONS)} notebooks in {sys.argv[1]}, and their answers in its answers/")
