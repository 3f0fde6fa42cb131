"""Run the code of a Markdown page, and compare or refresh the output that the page shows.

A page's ``python`` blocks run in order, as one script, in an empty directory. If the page links to
the README's example, that runs first. A ``text`` block directly after one shows what it prints:

- a line ``...`` stands for any number of lines;
- a decimal may be off by one in its last digit, and spacing is ignored;
- under a line ``<!-- output varies -->`` only the words are compared.

``python tests/manual.py PAGE...`` rewrites the text blocks, and each picture in docs/images that
the page both saves and shows. Leave a text block empty to have it filled.
"""

import difflib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^(?P<indent> *)```python\n(?P<code>.*?)^ *```$"
    r"(?:\s*(?P<varies><!-- output varies -->)?\s*^ *```text\n(?P<shown>.*?)^ *```$)?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
END_OF_BLOCK = "<end of block>"
SKIP = "..."
EXAMPLE = "(../README.md#example)"


def run_script(script, directory):
    """Run a script in a process of its own, as a reader would, and return what it prints."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    settings = {"MPLBACKEND": "agg", "PYTHONPATH": path, "PYTHONUTF8": "1", "COLUMNS": "100"}
    done = subprocess.run(
        [sys.executable, str(script)],
        cwd=directory,
        env=os.environ | settings,
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{script.name} failed:\n{done.stderr[-4000:]}")
    return done.stdout


def run_page(page, directory):
    """Pair each block that shows output with the lines it really prints."""
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    source = f"exec({example()!r})" if EXAMPLE in text else ""
    for block in blocks:
        # Padding gives a traceback the page's own line numbers.
        source += "\n" * (line_number(block) - source.count("\n"))
        source += textwrap.dedent(block["code"]) + f"print({END_OF_BLOCK!r})\n"
    script = directory / page.name
    script.write_text(source, encoding="utf-8")
    outputs = run_script(script, directory).split(END_OF_BLOCK + "\n")[:-1]
    pairs = zip(blocks, outputs, strict=True)
    return [(block, lines_of(output)) for block, output in pairs if block["shown"] is not None]


def example():
    """The README's first block, up to where it prints."""
    code = BLOCK.search((ROOT / "README.md").read_text(encoding="utf-8"))["code"]
    return code.partition("print(")[0]


def line_number(block):
    return block.string.count("\n", 0, block.start()) + 1


def lines_of(text):
    return [line.rstrip() for line in text.rstrip().lstrip("\n").splitlines()]


def same_number(shown, printed):
    first, second = (Decimal(text.replace(",", "")) for text in (shown, printed))
    place = max(first.as_tuple().exponent, second.as_tuple().exponent)
    return first == second or (place != 0 and abs(first - second) <= Decimal(10) ** place)


def same_line(shown, printed, varies):
    if varies:  # a p-value may cross its floor
        shown, printed = (re.sub(r"<(?=0\.)", "", line) for line in (shown, printed))
    # A table's rules grow and shrink with its numbers.
    first, second = (NUMBER.split(re.sub(r"([-=])\1+", r"\1\1", line)) for line in (shown, printed))
    if [words.split() for words in first[::2]] != [words.split() for words in second[::2]]:
        return False
    return varies or all(map(same_number, first[1::2], second[1::2]))


def matches(shown, printed, varies=False):
    """Tell whether the shown lines are a true excerpt of the printed ones."""
    reached = {0}
    for line in shown:
        if line.strip() == SKIP:
            reached = set(range(min(reached), len(printed) + 1))
        else:
            left = reached - {len(printed)}
            reached = {at + 1 for at in left if same_line(line, printed[at], varies)}
        if not reached:
            return False
    return len(printed) in reached


def excerpt(shown, printed):
    """Cut the printed lines as the shown ones are cut: each piece gets the lines most like it."""
    pieces = [[]]
    for line in shown:
        if line.strip() == SKIP:
            pieces.append([])
        else:
            pieces[-1].append(line)
    if len(pieces) == 1:
        return printed
    head, *middle, tail = pieces
    lines, start, end = printed[: len(head)], len(head), max(len(printed) - len(tail), len(head))
    for piece in middle:
        starts = range(start, max(end - len(piece), start) + 1)
        start = max(starts, key=lambda at, piece=piece: likeness(piece, printed[at:]))
        lines += [SKIP, *printed[start : start + len(piece)]]
        start += len(piece)
    return [*lines, SKIP, *printed[end:]]


def likeness(first, second):
    pairs = zip(first, second, strict=False)
    return sum(difflib.SequenceMatcher(None, a.split(), b.split()).ratio() for a, b in pairs)


def stale_output(page, directory):
    """Describe, as differences, each text block that is not what its code prints."""
    reports = []
    for block, printed in run_page(page, directory):
        shown = lines_of(block["shown"])
        if not matches(shown, printed, bool(block["varies"])):
            where = f"{page.name}:{line_number(block)}"
            now = excerpt(shown, printed)
            reports.append(
                "\n".join([where, *difflib.unified_diff(shown, now, "shown", "now", lineterm="")])
            )
    return reports


def refresh(page, directory):
    text = page.read_text(encoding="utf-8")
    for block, printed in reversed(run_page(page, directory)):
        lines = excerpt(lines_of(block["shown"]), printed)
        output = textwrap.indent("".join(f"{line}\n" for line in lines), block["indent"])
        text = text[: block.start("shown")] + output + text[block.end("shown") :]
    page.write_text(text, encoding="utf-8")
    for picture in directory.glob("*.png"):
        if f"(images/{picture.name})" in text:
            shutil.copy(picture, page.parent / "images")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            refresh(Path(name), Path(scratch))
        print(f"Refreshed {name}")
