"""Columns of dates, with day and month in either order."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from survmodels.io.cells import Cell
from survmodels.io.distinct import FactorizedColumn
from survmodels.numerics.arrays import Array

_MONTHS = (
    "jan january januari januar|feb february februari februar|mar march mrt maart m\xe4rz|apr april|may mei mai|"
    "jun june juni|jul july juli|aug august augustus|sep sept september|oct october okt oktober|nov november|"
    "dec december dez dezember"
)
_MONTH = {name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
_NAME = f"(?:{'|'.join(_MONTH)})"
_TIME = (
    r"(?:[ t:,]+(?P<h>\d{1,2}):(?P<min>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r"(?: ?(?:z|utc|[+-][\d:]{2,5}))?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.ASCII)
    for form in (
        r"(?P<y>\d{4})(?P<sep>[-/.])(?P<m>\d{1,2})(?P=sep)(?P<d>\d{1,2})",
        r"(?P<either>\d{1,2})(?P<sep>[-/.])(?P<other>\d{1,2})(?P=sep)(?P<y>\d{4}|\d\d)",
        rf"(?P<d>\d{{1,2}})[-/. ]*(?P<m>{_NAME})[-/., ]*(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>{_NAME})\.? (?P<d>\d{{1,2}}),? (?P<y>\d{{4}})",
    )
]
_HALF_A_DATE = re.compile(rf"\d{{1,2}}[-/. ]+{_NAME}\.?|{_NAME}[-/. ]+\d{{1,2}}", re.IGNORECASE)


class Date(NamedTuple):
    """The date of a cell if the day comes first and if the month does; None where that reading is impossible."""

    day_first: datetime.datetime | None
    month_first: datetime.datetime | None
    short_year: bool
    tells_order: bool


def as_date(cell: Cell) -> Date | None:
    """Read a cleaned cell as a date. A time of day is kept as the clock showed it; its zone is dropped."""
    if not isinstance(cell, str) or not 6 <= len(cell) <= 50:
        return None
    match = next((found for form in _FORMS if (found := form.fullmatch(cell.casefold()))), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "either" in parts:
        day_first = _moment(parts, int(parts["other"]), int(parts["either"]))
        month_first = None if parts["sep"] == "." else _moment(parts, int(parts["either"]), int(parts["other"]))
    else:
        day_first = month_first = _moment(parts, _MONTH.get(parts["m"]) or int(parts["m"]), int(parts["d"]))
    if day_first is None and month_first is None:
        return None
    return Date(day_first, month_first, len(parts["y"]) == 2, None in (day_first, month_first))


def _moment(parts: dict[str, str], month: int, day: int) -> datetime.datetime | None:
    hour = int(parts["h"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        start = datetime.datetime(int(parts["y"]) or 2000, month, day, hour, int(parts["min"] or 0))
        return start + datetime.timedelta(seconds=float(parts["s"] or 0))
    except (ValueError, OverflowError):
        return None


def looks_like_date(cell: Cell) -> bool:
    """Whether a cell is a date, or a day and a month as spreadsheets show them (``4-Jan``, ``Oct-14``)."""
    return isinstance(cell, str) and bool(_HALF_A_DATE.fullmatch(cell) or as_date(cell))


def orders(dates: dict[int, Date | None]) -> set[bool]:
    """The values of ``dayfirst`` that some dates prove."""
    return {date.month_first is None for date in dates.values() if date and date.tells_order}


def to_dates(column: FactorizedColumn, read: dict[int, Date | None], dayfirst: bool | None, remedy: str) -> Array:
    """A column as dates. ``dayfirst`` is None if nothing has settled the order."""
    dates = {i: date for i, date in read.items() if date}
    if len(dates) < len(read):
        column.refuse([i for i in read if i not in dates], "holds dates, but has", remedy)
    if short := [i for i, date in dates.items() if date.short_year]:
        column.refuse(short, "has dates without a century:", "Save the file with years of four digits")
    if dayfirst is None and (doubtful := [i for i, date in dates.items() if date.day_first != date.month_first]):
        column.refuse(
            doubtful,
            "has dates in which either the day or the month could come first:",
            "Pass dayfirst=True or dayfirst=False, or write dates as 2024-01-31",
        )
    side = 1 if dayfirst is False else 0
    if wrong := [i for i, date in dates.items() if date[side] is None]:
        order = "month" if side else "day"
        column.refuse(wrong, f"has dates with the {order} first, but also", "Use one order throughout")
    values = np.full(len(column.cells), np.datetime64("NaT", "us"), dtype="datetime64[us]")
    values[list(dates)] = [date[side] for date in dates.values()]
    return column.per_row(values, values.dtype, np.datetime64("NaT", "us"))
