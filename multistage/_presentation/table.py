"""A finished table, in every format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from multistage._messages import shown
from multistage._presentation.formats import flat, html, latex, markdown, text
from multistage._presentation.grid import Grid
from multistage._presentation.options import check_text, strings
from multistage.errors import SpecificationError

WIDTH = 100


class Table:
    r"""A formatted table that prints as text and shows as HTML in a notebook.

    Tables come from `compare`, `rate_table`, `disparity_table`, `rater_table` and
    `Summary.tables`.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, rate_table
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> table = rate_table(model.fit(datasets.pretrial(), prior="weak"), "race")
    >>> table.caption
    'Rates by race'
    >>> r"\label{tab:rates}" in table.annotate(label="tab:rates").as_latex()
    True
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @property
    def caption(self) -> str:
        """The title above the table."""
        return self._grid.caption

    def annotate(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        notes: str | Sequence[str] = (),
    ) -> Table:
        """Return a copy with another caption, a label or further notes.

        Parameters
        ----------
        caption : str, optional
            Plain text to replace the caption.
        label : str, optional
            The key for cross-references: a LaTeX label and an HTML id.
        notes : str or sequence of str, optional
            Plain text to follow the table's own notes.
        """
        grid = replace(self._grid, notes=(*self._grid.notes, *strings("notes", notes)))
        if caption is not None:
            grid = replace(grid, caption=check_text("caption", caption))
        if label is not None:
            if not re.fullmatch(r"[A-Za-z0-9:._/+-]+", check_text("label", label)):
                raise SpecificationError(
                    f"label={shown(label)} is not a safe LaTeX label. "
                    "Use letters, digits and : . _ / + -, as in 'tab:rates'."
                )
            grid = replace(grid, label=label)
        return Table(grid)

    def as_text(self) -> str:
        """Return plain text of at most 100 columns; a wider table is split."""
        return text.write(self._grid, WIDTH, least=80)

    def as_latex(self) -> str:
        """Return a LaTeX float with its caption, label and notes. It needs booktabs.

        A table that may outgrow a page is set where it stands, and repeats its headings on each
        page if the document loads longtable.
        """
        return latex.write(self._grid) + "\n"

    def as_html(self) -> str:
        """Return an HTML fragment that carries its own style."""
        return html.write(self._grid) + "\n"

    def as_markdown(self) -> str:
        """Return a Markdown pipe table, with the caption above and the notes below."""
        return markdown.write(self._grid) + "\n"

    def as_csv(self) -> str:
        """Return CSV: a line for the caption, one for the headings, the rows, then the notes."""
        return flat.write(self._grid)

    def to_frame(self) -> pd.DataFrame:
        """Return the entries as they are printed, as a frame of strings without the notes."""
        return flat.frame(self._grid)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
