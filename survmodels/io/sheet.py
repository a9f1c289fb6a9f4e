"""Any file as one grid of cells under column names, before anything is known of what the cells mean."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survmodels.data.limits import check_size
from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.io import layout
from survmodels.io.cells import Cell, as_number, cleaned, lines
from survmodels.io.delimited import find_separator, parse_rectangle, rows_of, with_doubled_quotes
from survmodels.io.headers import Header, one_row
from survmodels.io.layout import HEAD_ROWS, IsHeader, Row
from survmodels.io.numeric import decimal_marks
from survmodels.io.source import Source, as_text, content_of, is_zip
from survmodels.io.workbook import CELLS, workbook_rows

QUICK_FROM = 300_000  # characters


@dataclass
class Sheet:
    """A table with the text around it.

    Attributes
    ----------
    cells
        Indexed by line number. A column is numeric or holds text and floats; an empty cell is NaN.
    title, notes
        The lines above the header and below the data.
    separator
        Between the cells of a text file; None for a workbook.
    marks
        The decimal marks that the first rows show beyond doubt.
    """

    cells: pd.DataFrame
    title: list[str]
    notes: list[str]
    separator: str | None
    marks: set[str]


@dataclass(frozen=True)
class Grid:
    """The rows of a file as cleaned cells.

    Attributes
    ----------
    rows
        All of them, or only the first if there is ``text``.
    separator
        Between the cells of a text file; None for a workbook.
    text
        The whole of a text file that has not been split to its end.
    first
        The number of lines above ``rows``, if those are a part of a file.
    """

    rows: list[Row]
    separator: str | None
    text: str | None = None
    first: int = 0

    @property
    def is_large(self) -> bool:
        """Whether the quick parser is worth a try."""
        return self.text is not None and len(self.text) >= QUICK_FROM

    def whole(self) -> "Grid":
        """The grid with all its rows."""
        if self.text is None or self.separator is None:
            return self
        rest = rows_of(self.text, self.separator)[len(self.rows) :] if len(self.rows) >= 2 * HEAD_ROWS else []
        return Grid([*self.rows, *rest], self.separator)


def read_sheet(source: Source, header: IsHeader) -> Sheet:
    """Find the table in a publisher's file. ``header`` is a test that the row of names should pass."""
    grid = open_grid(content_of(source), header=header, sep=None, encoding=None, sheet=None)
    top = header_row(grid.rows, header)
    head = uncommented(one_row(grid.rows, top), grid.separator)
    found = unnamed_sheet(grid, top, head, decimal=None, as_read=True)
    return replace(found, cells=named(found.cells, head.names))


def open_grid(
    content: bytes | str,
    *,
    header: int | IsHeader | None,
    sep: str | None,
    encoding: str | None,
    sheet: str | int | None,
) -> Grid:
    """The rows of a workbook's sheet, or the first rows of a text file."""
    if isinstance(content, bytes) and is_zip(content):
        return Grid(workbook_rows(content, sheet), None)
    if sheet is not None:
        raise DataError("sheet= is for xlsx workbooks, and this is not one.", "Leave it out.")
    text = as_text(content, encoding)
    sep, text = find_separator(text, header if callable(header) else None) if sep is None else (sep, text)
    text = with_doubled_quotes(text, sep)
    return Grid(rows_of(text, sep, 2 * HEAD_ROWS + (header if isinstance(header, int) else 0)), sep, text)


def uncommented(head: Header, separator: str | None) -> Header:
    """A header without the ``#`` that NumPy puts before it."""
    names = head.names[1:] if separator == " " and head.names[0] == "#" and len(head.names) > 1 else head.names
    return replace(head, names=[names[0].removeprefix("# "), *names[1:]])


def unnamed_sheet(grid: Grid, top: int, head: Header, *, decimal: str | None, as_read: bool) -> Sheet:
    """The cells below a header, in columns that are numbered from 0.

    Unless ``as_read``, columns of plain numbers in a large file come as numbers already.
    """
    sep, start, width = grid.separator, head.start, len(head.names)
    marks = decimal_marks(cell for row in grid.rows[start : start + 200] for cell in row[:200])
    frame = None
    if grid.is_large and grid.text and sep:
        mark = decimal or ("".join(marks) if len(marks) == 1 else "." if sep == "," and not marks else "")
        frame = parse_rectangle(grid.text, sep, skip=start, width=width, decimal=None if as_read else mark)
    if frame is None:
        frame, notes = _from_rows(grid.whole().rows[start:], grid.first + start, width, sep)
    else:
        frame.index = pd.RangeIndex(start + 1, start + 1 + len(frame))
        frame, notes = _without_notes(frame)
    title = [layout.as_line(row) for row in grid.rows[:top] if layout.filled(row)]
    return Sheet(frame, title, notes, sep, marks)


def header_row(rows: list[Row], header: int | IsHeader | None) -> int:
    """The position of the column names."""
    if isinstance(header, int):
        if not 1 <= header <= len(rows) or not layout.filled(rows[header - 1]):
            raise DataError(f"header={header} points at no text.", "Count the lines from 1.")
        return header - 1
    known = (i for i, row in enumerate(rows[:HEAD_ROWS]) if header and header([str(cell) for cell in row]))
    return top if (top := next(known, None)) is not None else layout.find_header(rows)


def _from_rows(rows: list[Row], start: int, width: int, sep: str | None) -> tuple[pd.DataFrame, list[str]]:
    end = len(rows) - (layout.count_notes(rows[-HEAD_ROWS:]) if width > 1 else 0)
    body = {start + i + 1: row for i, row in enumerate(rows[:end]) if any(cell != "" for cell in row)}
    if long := [line for line, row in body.items() if len(row) > width and layout.extent(row) > width]:
        raise DataError(
            f"The header has {format_count(width, 'cell')}, but there are more on {lines(long)}.",
            f"Name every column, and put quotes around text or numbers that hold {format_value(sep)}.",
        )
    check_size(width * len(body), 10 * CELLS, "cells", "Keep only the columns that you need")
    grid = np.full((len(body), width), np.nan, dtype=object)
    for cells, row in zip(grid, body.values(), strict=True):
        cells[: len(row)] = row[:width]
    grid[grid == ""] = np.nan
    used = np.flatnonzero(pd.notna(grid).any(axis=0)).max(initial=-1) + 1
    if short := [line for line, row in body.items() if len(row) < used]:
        warn(
            f"There are fewer cells than column names on {lines(short)}. The last columns were read as missing there.",
            "Check that the file is whole and that no cell has shifted.",
        )
    notes = [layout.as_line(row) for row in rows[end:] if layout.filled(row)]
    return pd.DataFrame(grid, index=pd.Index(list(body), dtype=int), dtype=object), notes


def _without_notes(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    last = [as_row(cells) for cells in frame.iloc[-HEAD_ROWS:].to_numpy(dtype=object)]
    count = layout.count_notes(last) if frame.shape[1] > 1 else 0
    frame = frame.iloc[: len(frame) - count]
    if not any(frame[j].dtype.kind in "iub" for j in frame) and frame[0].isna().any():
        frame = frame.dropna(how="all")
    return frame, [layout.as_line(row) for row in last[len(last) - count :] if layout.filled(row)]


def as_row(cells: Iterable[Cell]) -> Row:
    """One row of a sheet in the form that `layout` takes."""
    return ["" if pd.isna(cell) else cleaned(cell) if isinstance(cell, str) else cell for cell in cells]


def named(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Put the names on. Columns with neither name nor cells go, and so do repeats of the header in joined files."""
    kept = [j for j, name in enumerate(names) if name or frame[j].notna().any()]
    worded = [j for j in kept if names[j] and as_number(names[j]) is None]
    if len(worded) > 1 and not any(pd.api.types.is_numeric_dtype(frame[j].dtype) for j in worded):
        repeats = frame.loc[frame[worded[0]].isin([names[worded[0]], "\ufeff" + names[worded[0]]]), worded[1:]]
        same = [as_row(cells) == [names[j] for j in worded[1:]] for cells in repeats.to_numpy(dtype=object)]
        frame = frame.drop(repeats.index[same]) if any(same) else frame
    frame = frame if len(kept) == len(names) else frame[kept]
    frame.columns = pd.Index([names[j] or f"column_{j + 1}" for j in kept])
    return frame


def check_unique(names: pd.Index) -> None:
    """Refuse column names that occur twice."""
    if names.has_duplicates:
        raise DataError(
            f"Several columns are named {format_list(names[names.duplicated()].unique())}.", "Rename all but one."
        )
