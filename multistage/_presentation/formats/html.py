"""HTML for notebooks, web pages and word processors. Styles are inline, so they travel with it.

Tabulate's HTML has no caption and no spanning cells, and pandas' Styler needs a style sheet.
"""

import html
import re

from multistage._presentation.grid import ABSENT, Cell, Column, Grid, Row, visible

_CELL = "padding:0.15em 0.9em;vertical-align:top;font-weight:normal;background:none"
_HEAD = "padding:0.25em 0.9em;vertical-align:bottom;font-weight:normal"
_LEFT = "text-align:left;padding-left:0;overflow-wrap:break-word;max-width:48em"
_RULE = "1px solid"
_TABLE = (
    "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid;width:100%;margin:0;"
    "table-layout:auto;font-variant-numeric:tabular-nums"
)


def write(grid: Grid, min_width: int = 34) -> str:
    caption = "caption-side:top;text-align:left;font-weight:bold;padding:0.4em 0;color:inherit"
    width = f"{min_width}em" if grid.prose else "fit-content"
    box = f"width:{width};min-width:min({min_width}em,100%);max-width:100%;overflow-x:auto"
    identity = f' id="{html.escape(grid.label)}"' if grid.label else ""
    lines = [
        # The classes stop a notebook from reading dollar signs as mathematics.
        f'<div class="tex2jax_ignore mathjax_ignore" style="{box};margin:0 0 1.5em">',
        f'<table{identity} style="{_TABLE}">',
        f'<caption style="{caption}">{_escape(grid.caption)}</caption>',
        *([] if grid.prose else _head(grid)),
        *_body(grid),
        "</table>",
        *(_note(mark, note) for mark, note in grid.footer),
        "</div>",
    ]
    # Pure ASCII reads the same whatever encoding the page declares.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def _head(grid: Grid) -> list[str]:
    spans = grid.spans(range(len(grid.columns)))
    rows = [[_spanner(group, len(run)) for group, run in spans]] if any(dict(spans)) else []
    rows.append(
        [
            f'<th scope="col" style="{_HEAD};{_align(column)}">{_escape(column.heading)}</th>'
            for column in grid.columns
        ]
    )
    lines = [f"<tr><th></th>{''.join(cells)}</tr>" for cells in rows]
    return [f'<thead style="border-bottom:{_RULE}">', *lines, "</thead>"]


def _spanner(group: str, count: int) -> str:
    text = group and f'<div style="border-bottom:{_RULE}">{_escape(group)}</div>'
    return f'<th colspan="{count}" style="{_HEAD};text-align:center">{text}</th>'


def _body(grid: Grid) -> list[str]:
    lines = ["<tbody>"]
    for number, panel in enumerate(grid.panels):
        if panel.title:
            style = f"{_CELL};{_LEFT};padding-top:0.55em"
            title = f"<em>{_escape(panel.title)}</em>"
            span = len(grid.columns) + 1
            lines.append(f'<tr><td colspan="{span}" style="{style}">{title}</td></tr>')
        for position, row in enumerate(panel.rows):
            ruled = number and not position and not panel.title
            start = f'<tr style="border-top:{_RULE}">' if ruled else "<tr>"
            lines.append(f"{start}{_row(grid, row, bool(panel.title))}</tr>")
    return [*lines, "</tbody>"]


def _row(grid: Grid, row: Row, indented: bool) -> str:
    gloss = row.gloss and f'<br><span style="font-size:85%">{_escape(row.gloss)}</span>'
    style = f"{_CELL};{_LEFT}" + (";padding-left:1em" if indented else "")
    if grid.prose:
        text = _escape(row.cells[0].text)
        style += ";width:1%;white-space:nowrap"
        cells = [f'<td style="{_CELL};{_LEFT};overflow-wrap:anywhere">{text}</td>']
    else:
        cells = [
            f'<td style="{_CELL};{_align(column)};white-space:nowrap">{_entry(grid, cell)}</td>'
            for cell, column in zip(row.cells, grid.columns, strict=True)
        ]
    return f'<td style="{style}">{_escape(row.label)}{gloss}</td>{"".join(cells)}'


def _entry(grid: Grid, cell: Cell) -> str:
    text = "&ndash;" if cell == ABSENT else _number(cell.text)
    if raised := cell.stars + grid.mark(cell):
        text += _hanging(f'<sup style="line-height:0">{raised}</sup>')
    if cell.below.endswith(")"):
        return f"{text}<br>{_number(cell.below[:-1])}{_hanging(')')}"
    return text + (cell.below and f'<br><span style="font-size:85%">{_number(cell.below)}</span>')


def _hanging(code: str) -> str:
    """Take no room, so that the digits of a column line up."""
    return f'<span style="display:inline-block;width:0">{code}</span>'


def _note(mark: str, note: str) -> str:
    style = "font-size:85%;margin:0.3em 0 0;contain:inline-size;overflow-wrap:break-word"
    return f'<p style="{style}">{mark and f"<sup>{mark}</sup> "}{_escape(note)}</p>'


def _align(column: Column) -> str:
    return "text-align:center" if column.centred else "text-align:right;padding-right:1.4em"


def _number(text: str) -> str:
    return re.sub(r"-(?=\d|inf)", "&minus;", html.escape(text)).replace("inf", "&infin;")


def _escape(text: str) -> str:
    return html.escape(visible(text))
