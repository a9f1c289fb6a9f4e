"""A table of finished text, and its way into each kind of document. Whatever a cell holds stays text there."""

import csv
import html
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeAlias, TypeVar

import pandas as pd

from survmodels.data.display import aligned, guarded
from survmodels.data.problems import DataError, format_value

Target: TypeAlias = str | os.PathLike[str]
Side = TypeVar("Side")

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]+")
LATEX_ESCAPES = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "\N{MINUS SIGN}": "$-$",
    "\N{INFINITY}": r"$\infty$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{THIN SPACE}": r"\,",
    "\N{NARROW NO-BREAK SPACE}": r"\,",
}
# After the end of a row, a bracket or a star would be read as its option. The others would form ligatures.
_LATEX = str.maketrans(LATEX_ESCAPES | {sign: "{" + sign + "}" for sign in "[]*`"})
# Every dialect of Markdown takes a backslash before the first signs. For the others only an entity is safe in all.
_MARKDOWN = str.maketrans(
    {sign: "\\" + sign for sign in "\\`*_[]{}"} | {sign: f"&#{ord(sign)};" for sign in "|~^$@"} | {"&": "&amp;"}
)


class FormattedTable:
    """A table as a manuscript prints it. `format_table` makes one.

    Parameters
    ----------
    frame : DataFrame
        The cells as text, under their headings.
    n_keys : int
        How many of the first columns name the rows. They are set flush left, and the others flush right.
    caption : str, optional
        The title above the table.

    Attributes
    ----------
    frame, n_keys, caption
        As given. A change to ``frame`` shows in all that is written afterwards.

    Examples
    --------
    >>> import survmodels as sv
    >>> curve = sv.kaplan_meier("Surv(time, status == 2) ~ 1", sv.datasets.load("lung"))
    >>> sv.format_table(curve.survival(365), percent=True).frame
        At Estimate, % (95% CI)
    0  365        41 (34 to 48)
    """

    def __init__(self, frame: pd.DataFrame, n_keys: int = 0, caption: str | None = None) -> None:
        self.frame, self.n_keys, self.caption = frame, n_keys, caption

    def __repr__(self) -> str:
        text = self._escaped(str)
        columns = [[name, *cells] for name, cells in text.items()]
        return "\n".join([*self._caption(str), aligned(columns, self._sides(False, True))])

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, path: Target | None = None) -> str:
        """The table as HTML, which word processors open too.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
            A ``<table>`` in ASCII, so that it reads the same in a page of any encoding.

        Examples
        --------
        >>> print(FormattedTable(pd.DataFrame({"P": ["<0.001"]})).to_html())
        <table...<td>&lt;0.001</td>...</table>
        """
        # The classes keep a notebook from reading what stands between two dollar signs as mathematics.
        text = self._escaped(str).to_html(index=False, border=0, classes="tex2jax_ignore mathjax_ignore")
        opening, rest = text.split("\n", 1)
        caption = [f"  <caption>{line}</caption>" for line in self._caption(html.escape)]
        return _written("\n".join([opening, *caption, rest]).encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_markdown(self, path: Target | None = None) -> str:
        """The table in Markdown, with pipes, as GitHub, Pandoc and Quarto read it.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well, in UTF-8.

        Returns
        -------
        str
            The caption if there is one, and the table.

        Examples
        --------
        >>> print(FormattedTable(pd.DataFrame({"Ward": ["01"], "P": ["<0.001"]}), 1).to_markdown())
        | Ward   |      P |
        |:-------|-------:|
        | 01     | <0.001 |
        """
        sides = self._sides("left", "right")
        text = self._escaped(_markdown).to_markdown(index=False, disable_numparse=True, colalign=sides)
        return _written("\n\n".join([*(f"Table: {line}" for line in self._caption(_markdown)), text]), path)

    def to_latex(self, path: Target | None = None, *, label: str | None = None) -> str:
        r"""The table in LaTeX. It needs ``\usepackage{booktabs}``.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well, in UTF-8.
        label : str, optional
            The name by which ``\ref`` finds the table.

        Returns
        -------
        str
            A ``tabular``, inside a ``table`` if there is a caption or a label.

        Examples
        --------
        >>> print(FormattedTable(pd.DataFrame({"95% CI": ["1 to 2"]})).to_latex())
        \begin{tabular}{r}
        \toprule
        95\% CI \\
        \midrule
        1 to 2 \\
        \bottomrule
        \end{tabular}
        """
        if label is not None and not re.fullmatch(r"[\w:.\-/ ]+", label):
            raise DataError(f"label={format_value(label)} is no name for LaTeX.", "Use one such as 'tab:hazards'.")
        style = self._escaped(_latex).style.hide(axis="index")
        caption = "".join(self._caption(_latex)) or None
        sides = "".join(self._sides("l", "r"))
        return _written(style.to_latex(column_format=sides, hrules=True, caption=caption, label=label), path)

    def to_csv(self, path: Target | None = None) -> str:
        """The table as CSV, with every cell in quotes and no caption.

        A cell that a spreadsheet would run as a formula gets an apostrophe before it. CSV has no types, and Excel
        makes a date of "1-7" even in quotes, so for Excel use `to_excel`.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well, in UTF-8 with the mark by which spreadsheets know that.

        Returns
        -------
        str
            The headings and the rows.

        Examples
        --------
        >>> print(FormattedTable(pd.DataFrame({"Ward": ["01", "=A1"]})).to_csv())
        "Ward"
        "01"
        "'=A1"
        """
        safe = self._escaped(lambda cell: str(guarded(cell)))
        return _written(safe.to_csv(index=False, quoting=csv.QUOTE_ALL, lineterminator="\n"), path, "utf-8-sig")

    def to_excel(self, path: Target | IO[bytes] | pd.ExcelWriter, *, sheet_name: str = "Table") -> None:
        """Write the table to a workbook, in which every cell is text: no formula, number or date.

        Parameters
        ----------
        path : str, path, binary file or pandas.ExcelWriter
            An ``.xlsx`` file. For several tables in one workbook, pass ``pd.ExcelWriter(path, engine="openpyxl")``.
        sheet_name : str
            The name of the sheet.

        Examples
        --------
        >>> import io
        >>> file = io.BytesIO()
        >>> FormattedTable(pd.DataFrame({"Class": ["1-7", "=A1"]})).to_excel(file)
        >>> pd.read_excel(file)["Class"].tolist()
        ['1-7', '=A1']
        """
        if not re.fullmatch(r"[^\\/?*:\[\]\x00-\x1f]{1,31}", sheet_name):
            raise DataError(
                f"A sheet cannot be called {format_value(sheet_name)}.", r"Use up to 31 characters, without \/?*:[]."
            )
        if isinstance(path, pd.ExcelWriter):
            self._fill_sheet(path, sheet_name)
            return
        if isinstance(path, str | os.PathLike) and Path(path).suffix != ".xlsx":
            raise DataError(f"{os.fspath(path)!r} is no name for a workbook.", "End it in .xlsx.")
        with pd.ExcelWriter(path, engine="openpyxl") as writer:
            self._fill_sheet(writer, sheet_name)

    def _fill_sheet(self, writer: pd.ExcelWriter, name: str) -> None:
        from openpyxl.styles import Alignment, Font

        if writer.engine != "openpyxl":
            raise DataError("Only openpyxl can be told to keep every cell as text.", "Open it with engine='openpyxl'.")
        text, caption = self._escaped(str), self._caption(str)
        text.to_excel(writer, sheet_name=name, index=False, startrow=len(caption))
        # A writer that appends may have given the sheet another name, and then it is the last.
        renamed = writer.if_sheet_exists == "new"
        sheet = writer.book.worksheets[-1] if renamed else writer.sheets[name]
        for line in caption:
            sheet.cell(1, 1, line)
        filled = sheet.iter_cols(max_col=text.shape[1], max_row=len(caption) + 1 + len(text))
        for cells, side in zip(filled, self._sides("left", "right"), strict=True):
            for cell in cells:
                cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
                cell.alignment, cell.font = Alignment(horizontal=side), Font(bold=cell.row <= len(caption) + 1)
            longest = max(len(cell.value or "") for cell in cells[len(caption) :])
            sheet.column_dimensions[cells[0].column_letter].width = min(longest + 2, 80)

    def _escaped(self, escape: Callable[[str], str]) -> pd.DataFrame:
        """The headings and the cells, each on one line and made safe by ``escape``."""
        rows = [[escape(_one_line(cell)) for cell in row] for row in [self.frame.columns, *self.frame.to_numpy()]]
        return pd.DataFrame(rows[1:], columns=rows[0], dtype=object)

    def _caption(self, escape: Callable[[str], str]) -> list[str]:
        return [escape(_one_line(self.caption))] if self.caption else []

    def _sides(self, left: Side, right: Side) -> list[Side]:
        return [left if place < self.n_keys else right for place in range(self.frame.shape[1])]


def _one_line(cell: object) -> str:
    return _UNPRINTABLE.sub(" ", str(cell))


def _latex(cell: str) -> str:
    return re.sub("-(?=-)", "-{}", cell.translate(_LATEX))


def _markdown(cell: str) -> str:
    # No tag starts with a digit, so "<0.001" can stay as it is.
    return re.sub(r"<(?!\d)", "&lt;", cell.translate(_MARKDOWN))


def _written(text: str, path: Target | None, encoding: str = "utf-8") -> str:
    if path is not None:
        Path(path).expanduser().write_text(text.rstrip("\n") + "\n", encoding=encoding)
    return text
