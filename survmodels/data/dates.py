"""From dates to years."""

import datetime
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.problems import DataError, format_list, rows
from survmodels.numerics.arrays import Array

__all__ = ["years_between"]

DAYS_PER_YEAR = 365.25
Dates: TypeAlias = str | datetime.date | Sequence[datetime.date] | ArrayLike | pd.Series


def years_between(start: Dates, end: Dates) -> float | pd.Series:
    """The years of 365.25 days from ``start`` to ``end``. It can be used inside a formula.

    Parameters
    ----------
    start, end : date, str or a column of them
        Text is read only in the form ``2020-03-31``, since day and month cannot be told apart in others.

    Returns
    -------
    float or Series
        A number for two single dates, and otherwise a Series, with the index of the first Series given. A missing date
        gives NaN.

    Examples
    --------
    >>> round(years_between("1950-01-01", "2010-07-02"), 2)
    60.5
    """
    columns = [x for x in (start, end) if pd.api.types.is_list_like(x)]
    first, last = _days(start), _days(end)
    if len(columns) == 2 and len(first) != len(last):
        raise DataError(
            f"years_between got {len(first)} start dates and {len(last)} end dates.", "Give one of each for every row."
        )
    years = (last - first) / DAYS_PER_YEAR
    if not columns:
        return float(years[0])
    return pd.Series(years, index=next((x.index for x in columns if isinstance(x, pd.Series)), None))


def _days(dates: Dates) -> Array:
    """Days since 1970."""
    values = pd.Series(dates if pd.api.types.is_list_like(dates) else [dates])
    name = "years_between" if values.name is None else f"years_between({values.name!r})"
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if pd.api.types.is_numeric_dtype(values.dtype) and values.notna().any():
        raise DataError(
            f"{name} needs dates but got numbers ({format_list(values.dropna())}).",
            "Subtract numbers directly.",
            column=values.name,
        )
    parsed = pd.to_datetime(values, format="ISO8601", errors="coerce", utc=True)
    stray = values[parsed.isna().to_numpy() & values.notna().to_numpy()]
    if len(stray):
        raise DataError(
            f"{name} cannot read {format_list(stray.unique())} in {rows(stray.index)}: only year-month-day leaves no "
            "doubt about day and month.",
            "Convert the column with pandas.to_datetime(..., format=...).",
            column=values.name,
            values=stray.unique(),
        )
    return (parsed.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
