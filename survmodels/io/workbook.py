"""One sheet of an xlsx workbook, as rows of cells."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING

from survmodels.data.limits import check_size
from survmodels.data.problems import DataError, format_list, format_value, suggestion, warn
from survmodels.io.cells import Cell, cleaned, is_number
from survmodels.io.layout import HEAD_ROWS, Row, extent, filled

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

CELLS = 50_000_000
_SHEET_ROWS = 2**20
_ABOUT = re.compile(  # sheets that explain the data, and may have small tables of their own
    r"(table of )?contents|cover( sheet)?|notes|notation|methodology|metadata|read ?me|toelichting|inhoud|inhalt", re.I
)


def workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows of a sheet, all of one length. By default that is the first sheet with a table."""
    with _opened(content, values=False) as book:
        name = _choose(book, sheet)
        rows = list(_rows(book[name]))
    formulas = [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if str(cell).startswith("=")]
    if formulas:
        with _opened(content, values=True) as book:
            rows = list(_rows(book[name]))
        if not any(extent(rows[i][j : j + 1]) for i, j in formulas):
            raise DataError(
                f"Line {formulas[0][0] + 1} has a formula whose result was never saved.",
                "Open the workbook in a spreadsheet program and save it again.",
            )
    width = max(map(len, rows), default=0)
    check_size(width * len(rows), CELLS, "cells", "Clear stray cells far from the table, or save the sheet as CSV")
    return [[*row, *[""] * (width - len(row))] for row in rows]


@contextmanager
def _opened(content: bytes, *, values: bool) -> Iterator["Workbook"]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
            yield openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    except (DataError, Warning):
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip and XML parsers do
        raise DataError(f"This is not a readable xlsx workbook ({error}).", "Save it again, or as CSV.") from None


def _choose(book: "Workbook", sheet: str | int | None) -> str:
    names: list[str] = [page.title for page in book.worksheets]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if sheet is not None:
        if sheet not in names:
            raise DataError(f"There is no sheet {format_value(sheet)}.", suggestion(sheet, names), values=[sheet])
        return str(sheet)
    tables = [page.title for page in book.worksheets if page.sheet_state == "visible" and _has_table(page)]
    tables.sort(key=lambda name: bool(_ABOUT.fullmatch(name.strip())))
    if len(tables) > 1:
        warn(
            f"The workbook has tables on the sheets {format_list(tables)}. The first was read.",
            "Choose one with sheet=.",
        )
    return (tables or names)[0]


def _has_table(page: "ReadOnlyWorksheet") -> bool:
    return sum(len(filled(row)) > 1 and any(map(is_number, row)) for row in islice(_rows(page), HEAD_ROWS)) > 1


def _rows(page: "ReadOnlyWorksheet") -> Iterator[Row]:
    page.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    for cells in islice(page.iter_rows(values_only=True), _SHEET_ROWS):
        row = [_cell(value) for value in cells]
        yield row[: extent(row)]


def _cell(value: object) -> Cell:
    """Text as a CSV file would hold it. A fraction stays a float, so that its decimal mark is never in doubt."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if hasattr(value, "ref"):  # an array formula
        return "="
    return "" if value is None else cleaned(str(value))
