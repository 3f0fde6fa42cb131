"""Run the code of a Markdown page, and compare or refresh the output that the page shows.

A page's ``python`` blocks run in order, as one script, in an empty directory. If the page links to
the README's example, that runs first. A ``text`` block directly after one shows what it prints:

- a line ``...`` stands for any number of lines;
- a decimal may be off by one in its last digit, and spacing is ignored;
- under a line ``<!-- output varies -->`` a number may also be off by its Monte Carlo error.

No one tolerance suits that error: on one line, the estimate may have none, a limit a few percent
and the p-value a half. So where such a block differs, the error of each number is measured, by
running the page again with other draws. A number that no draw moves must then match as usual.

``python tests/manual.py PAGE...`` rewrites the text blocks, and each picture in docs/images that
the page both saves and shows. Leave a text block empty to have it filled.
"""

import difflib
import functools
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
# A number may be off by three times its range over ten runs. With normal errors, a sound one then
# fails 2 times in 100,000. It must be that rare because the manual has about a hundred of them,
# and the errors of tail quantiles are not quite normal.
RERUNS, RANGES = 9, 3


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


def run_page(page, directory, rerun=0):
    """Pair each block that shows output with the lines it really prints.

    A `rerun` from 1 up has its own random draws, and stops after the last block that varies.
    """
    text = page.read_text(encoding="utf-8")
    blocks = list(BLOCK.finditer(text))
    source = f"exec({example()!r})" if EXAMPLE in text else ""
    if rerun:
        source = f"import reseeding; reseeding.reseed({rerun}); {source}"
        while not blocks[-1]["varies"]:
            blocks.pop()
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


def split_line(line):
    """The words between a line's numbers, and the numbers."""
    # A table's rules grow and shrink with its numbers.
    parts = NUMBER.split(re.sub(r"([-=])\1+", r"\1\1", line))
    words = tuple(" ".join(part.split()) for part in parts[::2])
    return words, [Decimal(part.replace(",", "")) for part in parts[1::2]]


def same_number(shown, printed, margin):
    place = max(shown.as_tuple().exponent, printed.as_tuple().exponent)
    rounding = Decimal(10) ** place if place else 0
    return abs(shown - printed) <= rounding + margin


def same_line(shown, printed, margins):
    shown_words, shown_numbers = split_line(shown)
    words, numbers = split_line(printed)
    return shown_words == words and all(map(same_number, shown_numbers, numbers, margins))


def monte_carlo_margins(printed, reruns):
    """For each number in each printed line, how far other draws may move it."""
    words = [split_line(line)[0] for line in printed]
    versions = [[split_line(line)[1]] for line in printed]
    for rerun in reruns:
        # Other draws may add or remove a note, so lines are paired by their words.
        other = [split_line(line) for line in rerun]
        pairing = difflib.SequenceMatcher(None, words, [line[0] for line in other], autojunk=False)
        for start, other_start, length in pairing.get_matching_blocks():
            for step in range(length):
                versions[start + step].append(other[other_start + step][1])
    return [
        [RANGES * (max(values) - min(values)) for values in zip(*line, strict=True)]
        for line in versions
    ]


def without_floors(lines):
    """With other draws, a p-value may cross the floor below which it is printed as <0.002."""
    return [re.sub(r"<(?=0\.)", "", line) for line in lines]


def matches(shown, printed, reruns=()):
    """Tell whether the shown lines are a true excerpt of the printed ones.

    `reruns` holds the lines that the same code printed with other draws.
    """
    if reruns:
        shown, printed, *reruns = map(without_floors, (shown, printed, *reruns))
    margins = monte_carlo_margins(printed, reruns)
    reached = {0}
    for line in shown:
        if line.strip() == SKIP:
            reached = set(range(min(reached), len(printed) + 1))
        else:
            left = reached - {len(printed)}
            reached = {at + 1 for at in left if same_line(line, printed[at], margins[at])}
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

    @functools.cache
    def rerun(number):
        return [printed for _, printed in run_page(page, directory, number)]

    reports = []
    for place, (block, printed) in enumerate(run_page(page, directory)):
        shown, reruns = lines_of(block["shown"]), []
        # A range only grows with more runs, so they can stop as soon as the block matches.
        while block["varies"] and len(reruns) < RERUNS and not matches(shown, printed, reruns):
            reruns.append(rerun(len(reruns) + 1)[place])
        if not matches(shown, printed, reruns):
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
