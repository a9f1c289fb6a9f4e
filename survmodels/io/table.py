"""`read_table`: a text file, a workbook, or a Stata, SAS or SPSS file as a DataFrame."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, check_choice, format_value, suggestion, warn
from survmodels.data.tables import as_names
from survmodels.io import kinds
from survmodels.io.actuarial import is_actuarial, read_actuarial
from survmodels.io.assembly import assemble, check_part
from survmodels.io.cells import as_number
from survmodels.io.dates import orders, to_dates
from survmodels.io.distinct import FactorizedColumn, as_label
from survmodels.io.layout import total_label
from survmodels.io.numeric import Notation, decimal_marks, integers_if_whole, to_floats
from survmodels.io.parts import stacked
from survmodels.io.sheet import Grid, Sheet, as_row, check_unique, open_grid
from survmodels.io.source import Source, content_of, errors_name_file
from survmodels.io.statistical import Stored, format_of, read_stored, typed_columns

_REMEDY = "Correct or empty those cells, list the word in missing=, or name the column in text= if it holds labels"


def read_table(
    path: Source,
    *,
    columns: Iterable[str] | Callable[[str], bool] | None = None,
    text: str | Iterable[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    part: int | None = None,
    codes: bool | str | Iterable[str] = False,
    line_numbers: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Stata, SAS or SPSS file as people save and publish it.

    The encoding, the separator, the header, the decimal mark and the order of day and month are found from the file.
    Titles, notes, blank rows and stray spaces are left out. Where the file allows two readings, or a column of numbers
    holds a stray word, a `DataError` shows the cell and the option that settles it.

    Tables that stand side by side or below each other are stacked, with their labels in a first column such as ``sex``.
    A table of the Society of Actuaries comes as ``age`` and ``qx``, with ``issue_age`` if it has select rates. SAS and
    SPSS files need pyreadstat.

    Parameters
    ----------
    path : path or file
        A path or an open file, perhaps packed with gzip or zip.
    columns : list of str or callable, optional
        The columns to read, or a test of their names. Faults in other columns do not matter.
    text : str or list of str, optional
        Columns to keep as written, such as codes with leading zeros or the country ``NA``.
    missing : str, number or a list of them, optional
        Further spellings of a missing value, such as ``-99``, or value labels such as ``"Refused"``.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether ``01/02/2024`` is 1 February.
    header : int, optional
        The line of the column names, counted from 1.
    sep : str, optional
        The character between cells. ``" "`` stands for any run of white space.
    encoding : str, optional
        For text that is not UTF-8, UTF-16, UTF-32 or Windows-1252.
    sheet : str or int, optional
        The name of a sheet, or its position counted from 0. By default, the first that holds a table.
    part : int, optional
        Which of the tables that stand below each other, counted from 1. By default, all.
    codes : bool, str or list of str, default False
        Columns of a Stata, SAS or SPSS file to read as their codes, not their value labels; True for all.
    line_numbers : bool, default False
        Label the rows by their line in the file, so that later messages about rows point into it.

    Returns
    -------
    DataFrame
        Columns of integers (where all cells are whole numbers), floats, dates, booleans or text. A column in which
        every value has a value label comes as categories, in the order of their codes.

    Examples
    --------
    >>> from io import StringIO
    >>> read_table(StringIO("Deaths in 2019\\n\\nage;deaths;exposure\\n0;3;1.200,5\\n1-4;n/a;5.010\\n"))
       age  deaths  exposure
    0    0     3.0    1200.5
    1  1-4     NaN    5010.0
    """
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("dayfirst", dayfirst, (None, True, False))
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n\0'):
        raise DataError(f"sep={format_value(sep)} must be one character.", "Give one such as ';' or '\\t'.")
    if header is not None and (not isinstance(header, int | np.integer) or header < 1):
        raise DataError(
            f"header={format_value(header)} must be the line of the column names.", "Count the lines from 1."
        )
    if part is not None and (not isinstance(part, int | np.integer) or part < 1):
        raise DataError(f"part={format_value(part)} must be the number of a table.", "Count from 1.")
    verbatim = as_names(text)
    words = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    absent = {as_label(word) for word in words if word is not None}
    with errors_name_file(path):
        content = content_of(path)
        found: Sheet | Stored
        if isinstance(content, bytes) and (kind := format_of(content)):
            layout = {"decimal": decimal, "dayfirst": dayfirst, "header": header, "sep": sep, "sheet": sheet}
            if extra := [name for name, value in (layout | {"part": part}).items() if value is not None]:
                raise DataError(f"{extra[0]}= does not apply to a Stata, SAS or SPSS file.", "Leave it out.")
            found = read_stored(content, kind, path, encoding)
        else:
            line = None if header is None else int(header)
            grid = open_grid(content, header=line, sep=sep, encoding=encoding, sheet=sheet)
            if line is None and is_actuarial(grid.rows):
                found = _actuarial(grid, part, decimal)
            else:
                found = assemble(grid, header=line, part=part, decimal=decimal, as_read=bool(verbatim or absent))
        cells = found.cells if isinstance(found, Sheet) else found.values
        names = cells.columns
        wanted = [name for name in names if columns(name)] if callable(columns) else as_names(columns) or list(names)
        coded = (list(names) if codes else []) if isinstance(codes, bool) else as_names(codes)
        for name in [*wanted, *verbatim, *coded]:
            if name not in names:
                raise DataError(f"There is no column {format_value(name)}.", suggestion(name, names), column=name)
        check_unique(names[names.isin(wanted)])
        if cells.empty:
            raise DataError("There are column names but no rows.", "Download or save the file again.")
        if isinstance(found, Sheet):
            table = _typed(_without_total(found), wanted, verbatim, absent, decimal, dayfirst)
        else:
            table = typed_columns(found, wanted, text=verbatim, codes=coded, absent=absent)
    if not line_numbers:
        table.index = pd.RangeIndex(len(table))
    return table


def _actuarial(grid: Grid, part: int | None, decimal: str | None) -> Stored:
    tables = read_actuarial(grid.whole().rows, grid.separator, decimal)
    check_part(part, len(tables))
    if part or len(tables) == 1:
        return Stored(tables[(part or 1) - 1], {})
    whole = stacked(tables, [str(number) for number in range(1, len(tables) + 1)], "table")
    return Stored(whole.astype({"table": int}).infer_objects(), {})


def _without_total(sheet: Sheet) -> Sheet:
    """Leave out a last row that is labelled as a total and adds up the rows above it."""
    last, above = as_row(sheet.cells.iloc[-1]), sheet.cells.iloc[:-1]
    place = total_label(last)
    if place is None or len(above) < 2 or above.iloc[:, place].isin([last[place]]).any():
        return sheet
    for j, total in enumerate(map(as_number, last)):
        if total and _adds_up(FactorizedColumn(above.iloc[:, j]), total):
            warn(
                f"Line {sheet.cells.index[-1]} ({format_value(last[place])}) adds up the rows above it and was left "
                "out."
            )
            return replace(sheet, cells=above)
    return sheet


def _adds_up(column: FactorizedColumn, total: tuple[float | None, float | None]) -> bool:
    values = np.array([as_number(cell) or (None, None) for cell in column.cells], dtype=float).reshape(-1, 2)
    sums = column.counts() @ np.where(np.abs(values) < 1e100, values, 0)
    return any(stated and abs(found - stated) <= 1e-3 * abs(found) for found, stated in zip(sums, total, strict=True))


def _typed(
    sheet: Sheet,
    wanted: list[str],
    verbatim: Collection[str],
    absent: Collection[str],
    decimal: str | None,
    dayfirst: bool | None,
) -> pd.DataFrame:
    """Give each column its type. What one column shows of decimal marks and date order holds for those in doubt."""
    done, numeric, dated = {}, {}, {}
    marks = set(sheet.marks)
    for name in wanted:
        cells = sheet.cells[name]
        if cells.dtype.kind in "ifb":
            done[name] = integers_if_whole(cells.to_numpy())
            continue
        column = FactorizedColumn(cells, absent)
        if name in verbatim:
            done[name] = kinds.labels(column, verbatim=True)
            continue
        kinds.check_not_turned_to_dates(column)
        if (truth := kinds.truth_values(column)) is not None:
            done[name] = truth
        elif (numbers := kinds.numbers_in(column)) is not None:
            numeric[name] = column, numbers
            marks |= set() if marks else decimal_marks(column.cells)
        elif (dates := kinds.dates_in(column)) is not None:
            dated[name] = column, dates
        else:
            done[name] = kinds.labels(column)
    notation = Notation(decimal, stated=True) if decimal else Notation.of(marks, sheet.separator)
    for name, (column, numbers) in numeric.items():
        done[name] = integers_if_whole(to_floats(column, numbers, notation, _REMEDY))
    everywhere = set().union(*(orders(dates) for _, dates in dated.values()))
    for name, (column, dates) in dated.items():
        proved = {dayfirst} if dayfirst is not None else orders(dates) or (everywhere if len(everywhere) == 1 else {})
        done[name] = to_dates(column, dates, max(proved, default=None), _REMEDY)
    return pd.DataFrame({name: done[name] for name in wanted}, index=sheet.cells.index, copy=False)
