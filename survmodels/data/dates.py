"""From dates to years."""

from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_list, rows

__all__ = ["years_between"]

DAYS_PER_YEAR = 365.25


def years_between(start: Any, end: Any) -> Any:
    """The years of 365.25 days from ``start`` to ``end``. It can be used inside a formula.

    Each argument is a date or a column of dates. Text is read only in the form ``2020-03-31``, since day and month
    cannot be told apart in others. A missing date gives NaN.

    Examples
    --------
    >>> round(years_between("1950-01-01", "2010-07-02"), 2)
    60.5
    """
    columns = [x for x in (start, end) if np.ndim(x)]
    if len(columns) == 2 and len(start) != len(end):
        raise DataError(f"years_between got {len(start)} start dates and {len(end)} end dates.")
    years = (_days(end) - _days(start)) / DAYS_PER_YEAR
    if not columns:
        return float(years[0])
    return pd.Series(years, index=next((x.index for x in columns if isinstance(x, pd.Series)), None))


def _days(dates: Any) -> Any:
    values = pd.Series(dates if np.ndim(dates) else [dates])
    name = "years_between" if values.name is None else f"years_between({values.name!r})"
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if pd.api.types.is_numeric_dtype(values.dtype) and values.notna().any():
        raise DataError(
            f"{name} needs dates but got numbers ({format_list(values.dropna())}). Subtract numbers directly."
        )
    parsed = pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True)
    stray = values[parsed.isna().to_numpy() & values.notna().to_numpy()]
    if len(stray):
        raise DataError(
            f"{name} cannot read {format_list(stray.unique())} in {rows(stray.index)}: only year-month-day leaves no "
            "doubt "
            "about day and month. Convert the column with pandas.to_datetime(..., format=...)."
        )
    return (parsed.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
