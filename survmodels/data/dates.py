"""From dates to years."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.problems import DataError, format_list, rows, warn
from survmodels.data.tables import is_dask
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    import dask.dataframe as dd

__all__ = ["years_between"]

DAYS_PER_YEAR = 365.25
Dates: TypeAlias = "str | datetime.date | Sequence[datetime.date] | ArrayLike | pd.Series | dd.Series"
_ZONED = r"^(.*[T ][0-9]{2}[0-9:.]*) ?(?:Z|([+-])([0-9]{2}):?([0-9]{2})?(?::([0-9]{2}))?)$"


class _Moments(NamedTuple):
    local: Array  # days since 1970 on the local clock
    offset: Array | float  # days by which that clock is ahead of UTC; NaN without a time zone


def years_between(start: Dates, end: Dates) -> "float | pd.Series | dd.Series":
    """The years of 365.25 days from ``start`` to ``end``. It can be used inside a formula.

    Parameters
    ----------
    start, end : date, str or a column of them
        Text is read only in the form ``2020-03-31``, since day and month cannot be told apart in others. Two Series
        are matched by their labels. A date with a time zone keeps its local calendar date; between two times of day
        that both have a zone, the answer is the time that passed.

    Returns
    -------
    float or Series
        A number for two single dates, and otherwise a Series, with the index of the first Series given; a lazy one
        for columns of a Dask DataFrame. A missing date gives NaN.

    Examples
    --------
    >>> round(years_between("1950-01-01", "2010-07-02"), 2)
    60.5
    """
    if is_dask(start) or is_dask(end):
        return _on_dask(start, end)
    columns = [x for x in (start, end) if pd.api.types.is_list_like(x)]
    if isinstance(start, pd.Series) and isinstance(end, pd.Series) and len(start) == len(end):
        end = _aligned(end, start.index)
    first, last = _moments(start), _moments(end)
    if len(columns) == 2 and len(first.local) != len(last.local):
        raise DataError(
            f"years_between got {len(first.local)} start dates and {len(last.local)} end dates.",
            "Give one of each for every row.",
        )
    days, shift = last.local - first.local, last.offset - first.offset
    if not np.isnan(shift).all():
        days -= np.where((first.local % 1 == 0) & (last.local % 1 == 0), 0, np.nan_to_num(shift))
    if not columns:
        return float(days[0] / DAYS_PER_YEAR)
    return pd.Series(days / DAYS_PER_YEAR, index=next((x.index for x in columns if isinstance(x, pd.Series)), None))


def _on_dask(start: Dates, end: Dates) -> "float | pd.Series | dd.Series":
    """By partition if all columns are Dask Series with the same partitions, and otherwise in memory."""
    import dask.dataframe as dd
    from dask.base import compute

    columns = [x for x in (start, end) if _is_column(x)]
    lazy = [x for x in columns if isinstance(x, dd.Series)]
    if not lazy or len(lazy) < len(columns) or lazy[0].divisions != lazy[-1].divisions:
        return years_between(*compute(start, end, traverse=False))
    if isinstance(start, dd.Series):
        return start.map_partitions(years_between, end, meta=(None, "float64"))
    return -lazy[0].map_partitions(years_between, start, meta=(None, "float64"))


def _is_column(dates: Dates) -> bool:
    """Whether there is a date for each row. A Dask scalar can be iterated over, but has no dimensions."""
    return bool(getattr(dates, "ndim", False) if is_dask(dates) else pd.api.types.is_list_like(dates))


def _aligned(end: pd.Series, labels: pd.Index) -> pd.Series:
    """The end dates in the order of the start dates."""
    if end.index.equals(labels):
        return end
    if end.index.is_unique and labels.is_unique and end.index.nlevels == labels.nlevels:
        place = end.index.get_indexer(labels)
        if (place >= 0).all():
            return end.take(place)
    warn(
        f"The labels of the start dates ({format_list(labels, 3)}) do not match those of the end dates "
        f"({format_list(end.index, 3)}) one to one, so years_between pairs them by position.",
        "Take both from one table, or pass one as an array with .to_numpy() if their order is the same.",
    )
    return end


def _moments(dates: Dates) -> _Moments:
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
    if getattr(getattr(values.dtype, "pyarrow_dtype", values.dtype), "tz", None) is not None:
        zoned = values.astype(pd.DatetimeTZDtype("us", values.dt.tz))
        local = _days(zoned.dt.tz_localize(None))
        return _Moments(local, local - _days(zoned.dt.tz_convert(None)))
    if values.dtype.kind == "M":
        return _Moments(_days(pd.to_datetime(values, cache=False)), np.nan)
    codes, distinct = pd.factorize(values)
    unzoned, offset = _without_offsets(pd.Series([str(value) for value in distinct], dtype=object))
    parsed = pd.to_datetime(unzoned, format="ISO8601", errors="coerce", utc=True)
    local = np.append(_days(parsed.dt.tz_localize(None)), np.nan)[codes]
    stray = values[np.isnan(local) & (codes >= 0)]
    if len(stray):
        raise DataError(
            f"{name} cannot read {format_list(stray.unique())} in {rows(stray.index)}: only year-month-day leaves no "
            "doubt about day and month.",
            "Convert the column with pandas.to_datetime(..., format=...).",
            column=values.name,
            values=stray.unique(),
        )
    return _Moments(local, np.append(offset, np.nan)[codes])


def _without_offsets(text: pd.Series) -> tuple[pd.Series, Array]:
    """Dates without an ending such as ``+02:00``, and those offsets in days."""
    parts = text[text.map(len) > 13].str.extract(_ZONED).reindex(text.index)
    unzoned = parts[0].isna()
    days = parts[[2, 3, 4]].astype(float).fillna(0).to_numpy() @ np.array([3600, 60, 1]) / 86_400
    return text.where(unzoned, parts[0]), np.where(unzoned, np.nan, np.where(parts[1] == "-", -days, days))


def _days(dates: pd.Series) -> Array:
    """Days since 1970."""
    return (dates.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
