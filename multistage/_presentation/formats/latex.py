"""LaTeX that needs only booktabs. LaTeX itself breaks the lines and the pages."""

import math
import re
from dataclasses import dataclass

from multistage._presentation.formats.tex_text import escape, printable
from multistage._presentation.formats.widths import Page, Piece, split
from multistage._presentation.grid import ABSENT, Cell, Grid, Row

_PAGE_LINES = 38  # of `article` at 12pt
_SAFE_SHARE = 0.8  # of a column, that text may fill by its rough length and be sure to fit
_SETUP = r"\small\setlength{\tabcolsep}{4pt}"
_KEEP_WITH_NEXT = r"\noalign{\nobreak}"
_LONG_SETUP = r"""\ifdim\columnwidth<\textwidth\let\longtable\undefined\fi % it refuses two columns
\ifdefined\longtable
  \LTleft0pt \LTright0pt \LTpre0pt \LTpost0pt
\else % unbox a tabular, which then runs over pages too, but without repeating its headings
  \def\longtable{\stepcounter{table}\global\setbox1\box\csname voidb@x\endcsname
    \setbox0\hbox\bgroup\def\vcenter{\global\setbox1\vbox}\csname tabular*\endcsname\linewidth}
  \def\endlongtable{\endtabular\egroup\ifvoid1\box0\else\unvbox1\fi}
  \def\endfirsthead#1\endhead{}
\fi
\let\floatcaption\caption \expandafter\def\csname @captype\endcsname{table}"""


def _length(text: str) -> float:
    """Roughly how many digits are as wide: enough to choose the columns that share a line."""
    text = printable(text)
    return len(text) + (sum(map(str.isupper, text)) - sum(map(text.count, " .,:()[]"))) / 2


_PAGE = Page(width=68, gap=1.8, measure=_length)


def write(grid: Grid) -> str:
    """Write a float with caption, label and notes, or a longtable if it may outgrow a page."""
    label = rf"\label{{{grid.label}}}" if grid.label else ""
    caption, parts = f"{{{_text(grid.caption)}}}{label}", _parts(grid)
    if _is_long(grid, parts):
        # Longtable's own caption would ignore the class's style, and is missing from its stand-in.
        row = rf"\noalign{{\addtocounter{{table}}{{-1}}\floatcaption{caption}\nobreak\medskip}}"
        return _long(grid, parts, row, numbered=True)
    start = [r"\begin{table}[htbp]", r"\setlength{\belowcaptionskip}{6pt}", rf"\caption{caption}"]
    return "\n".join([*start, *_short(grid, parts), r"\end{table}"])


def write_in_place(grid: Grid) -> str:
    """Write the table where it stands, unnumbered, so that a run of tables keeps its order."""
    parts = _parts(grid)
    if _is_long(grid, parts):
        return _long(grid, parts, _across(grid.caption, r"\normalsize\bfseries"), numbered=False)
    start = [
        r"\par\addvspace{\bigskipamount}\noindent\begin{minipage}{\linewidth}",
        rf"{{\raggedright\bfseries {_text(grid.caption)}\par}}\smallskip",
    ]
    return "\n".join([*start, *_short(grid, parts), r"\end{minipage}\par"])


@dataclass
class _Part:
    """The columns of a table that share a line."""

    grid: Grid
    piece: Piece

    def columns(self) -> str:
        spec = "".join(self._column(index) for index in self.piece.widths)
        end = "" if spec.endswith("}") else "@{}"
        return rf"@{{\extracolsep{{\fill}}}}p{_share(self.piece.stub)}{spec}{end}"

    def head(self) -> list[str]:
        if self.grid.prose:
            return [r"\toprule"]
        headings = [self._heading(index, width) for index, width in self.piece.widths.items()]
        return [r"\toprule", *self._spanners(), _line(["", *headings]), r"\midrule"]

    def body(self, keep: str = "") -> list[str]:
        """The rows, with `keep` wherever a page must not end."""
        lines = []
        for number, (title, rows) in enumerate(self.grid.panels):
            if number:
                lines.append(r"\addlinespace" if title else r"\midrule")
            if title:
                lines.append(_across(title, r"\itshape") + keep)
            codes = [f"{keep}\n".join(self._row(row, bool(title))) for row in rows]
            # A short panel stays whole, so that no row is a page away from its title.
            is_short = sum(map(self._height, rows)) < _PAGE_LINES / 2
            lines.append(f"{keep * is_short}\n".join(codes))
        return [*lines, rf"{keep}\bottomrule"]

    def height(self) -> float:
        """Roughly how many lines it prints."""
        titles = sum(0.5 + _line_count(title, _PAGE.width) for title, _ in self.grid.panels)
        return 4 + titles + sum(map(self._height, self.grid.rows))

    def _height(self, row: Row) -> float:
        label, gloss = (_line_count(text, self.piece.stub) for text in (row.label, row.gloss))
        if self.grid.prose:
            return max(label, _line_count(row.cells[0].text, self.piece.widths[0]))
        return max(label, 1) + max(gloss, 1.2 * any(cell.below for cell in row.cells))

    def _column(self, index: int) -> str:
        if self.grid.prose:
            return f"p{_share(self.piece.widths[index])}@{{}}"
        if self.grid.columns[index].centred:
            return "c"
        hang = _hang(self.grid, index)
        gap = 0 if index == max(self.piece.widths) else _PAGE.gap
        return rf"r@{{\hspace{{{(hang + gap) / 2:.1f}em}}}}" if hang else "r"

    def _heading(self, index: int, width: float) -> str:
        """A heading too wide to end with the digits reaches out over the stars."""
        column = self.grid.columns[index]
        code = _wrapped(column.heading, width, column.centred)
        reach = min(_length(column.heading), width) - width + _hang(self.grid, index)
        return code if column.centred or reach < 0.2 else rf"{code}\kern-{reach / 2:.1f}em"

    def _spanners(self) -> list[str]:
        cells, rules, first = [""], "", 2
        for group, run in self.grid.spans(self.piece.widths):
            width = sum(self.piece.widths[i] + _PAGE.gap for i in run) - _PAGE.gap
            spec, trim = ("c@{}", "l") if run[-1] == max(self.piece.widths) else ("c", "lr")
            cells.append(rf"\multicolumn{{{len(run)}}}{{{spec}}}{{{_wrapped(group, width, True)}}}")
            rules += group and rf"\cmidrule({trim}){{{first}-{first + len(run) - 1}}}"
            first += len(run)
        return [_line(cells), rules] if rules else []

    def _row(self, row: Row, indented: bool) -> list[str]:
        label = self._label(row.label, indented)
        if self.grid.prose:
            text = re.sub(r"^-(?=\d)", "$-$", _text(row.cells[0].text, self.piece.widths[0]))
            return [rf"{label} & \raggedright {text} \tabularnewline"]
        cells = [row.cells[index] for index in self.piece.widths]
        first = _line([label, *(_entry(self.grid, cell) for cell in cells)])
        if not row.gloss and not any(cell.below for cell in cells):
            return [first]
        gloss = row.gloss and self._label(row.gloss, indented, r"\footnotesize ")
        return [first, _line([gloss, *(_below(cell.below) for cell in cells)]) + "[2pt]"]

    def _label(self, text: str, indented: bool, style: str = "") -> str:
        may_wrap = _length(text) > _SAFE_SHARE * self.piece.stub
        start = r"\raggedright " * may_wrap + r"\leftskip1em " * indented + style
        return start + _text(text, self.piece.stub)


def _parts(grid: Grid) -> list[_Part]:
    longest = max((_length(text) for r in grid.rows for text in (r.label, r.gloss)), default=0)
    stub = 1 + longest / _SAFE_SHARE
    bodies = [_body_width(grid, index) for index in range(len(grid.columns))]
    return [_Part(grid, piece) for piece in split(grid, _PAGE, stub, bodies)]


def _is_long(grid: Grid, parts: list[_Part]) -> bool:
    texts = [grid.caption, *(note for _, note in grid.footer)]
    around = sum(_line_count(text, _PAGE.width) for text in texts)
    return around + sum(part.height() for part in parts) > _PAGE_LINES


def _short(grid: Grid, parts: list[_Part]) -> list[str]:
    lines = [_SETUP]
    for number, part in enumerate(parts):
        lines += [r"\par\medskip"] if number else []
        lines += [rf"\begin{{tabular*}}{{\linewidth}}{{{part.columns()}}}"]
        lines += [*part.head(), *part.body(), r"\end{tabular*}"]
    return [*lines, *_notes(grid)]


def _long(grid: Grid, parts: list[_Part], caption: str, *, numbered: bool) -> str:
    lines = [r"\par\addvspace{\bigskipamount}\begingroup", _LONG_SETUP, _SETUP]
    continued = _across(f"{grid.caption} (continued)", r"\itshape")
    for number, part in enumerate(parts):
        head = [part.head()[0], *(line + _KEEP_WITH_NEXT for line in part.head()[1:])]
        lines += [r"\medskip"] if number else []
        if number or not numbered:  # every longtable takes a number
            lines.append(r"\addtocounter{table}{-1}")
        lines += [rf"\begin{{longtable}}{{{part.columns()}}}"]
        lines += [(continued if number else caption) + _KEEP_WITH_NEXT, *head, r"\endfirsthead"]
        lines += [continued, *part.head(), r"\endhead"]
        lines += [*part.body(_KEEP_WITH_NEXT), r"\end{longtable}"]
    return "\n".join([*lines, *_notes(grid), r"\endgroup\addvspace{\bigskipamount}"])


def _notes(grid: Grid) -> list[str]:
    notes = [
        (rf"$^{{\mathrm{{{mark}}}}}$\," if mark else "") + _text(note) + r"\par"
        for mark, note in grid.footer
    ]
    return [r"\par\smallskip\footnotesize\raggedright", *notes] if notes else []


def _entry(grid: Grid, cell: Cell) -> str:
    raised = cell.stars + grid.mark(cell)
    text = "--" if cell == ABSENT else _number(cell.text)
    return text + (rf"\rlap{{$^{{\mathrm{{{raised}}}}}$}}" if raised else "")


def _below(text: str) -> str:
    if text.endswith(")"):
        return _number(text[:-1]) + r"\rlap{)}"
    return rf"{{\footnotesize {_number(text)}}}" if text else ""


def _number(text: str) -> str:
    text = re.sub(r"-(?=\d|inf)", "$-$", text).replace("inf", r"$\infty$")
    return text.replace("<", "$<$").replace(">", "$>$").replace("%", r"\%")


def _hang(grid: Grid, index: int) -> int:
    """The room for stars, marks and closing brackets, which stand to the right of the digits."""
    cells = [row.cells[index] for row in grid.rows]
    return max((len(c.stars) + bool(c.note) or c.below.endswith(")") for c in cells), default=0)


def _body_width(grid: Grid, index: int) -> float:
    texts = (text for row in grid.rows for text in row.cells[index][:2])
    widest = max((_length(text) + text.count("-") / 2 for text in texts), default=0)
    return widest + _hang(grid, index)


def _text(text: str, width: float = _PAGE.width) -> str:
    return escape(text, breakable=max(map(_length, text.split(" "))) > _SAFE_SHARE * width)


def _wrapped(heading: str, width: float, centred: bool) -> str:
    if _length(heading) <= width + 0.01:
        return escape(heading)
    align = r"\centering" if centred else r"\raggedleft"
    return rf"\parbox[b]{_share(width)}{{{align}\strut {_text(heading, width)}}}"


def _across(text: str, style: str) -> str:
    """A row of text as wide as the table, which does not widen any column."""
    box = rf"\parbox[t]{{\linewidth}}{{\raggedright{style} {_text(text)}\strut}}"
    return rf"\multicolumn{{1}}{{@{{}}l}}{{\rlap{{{box}}}}} \\"


def _share(width: float) -> str:
    return rf"{{{width / _PAGE.width:.3f}\linewidth}}"


def _line_count(text: str, width: float) -> int:
    return math.ceil(_length(text) / width)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
