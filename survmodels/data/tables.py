"""Any table as a pandas frame, and its columns as plain arrays."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.problems import DataError, RowsError, format_list, format_value, rows, suggestion
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    import dask.dataframe as dd


class SupportsToPandas(Protocol):
    """A table of another library, such as Polars or Arrow."""

    def to_pandas(self) -> pd.DataFrame: ...


class DaskFrame(Protocol):
    """A Dask DataFrame, described without importing Dask."""

    @property
    def columns(self) -> pd.Index: ...

    def __dask_graph__(self) -> object: ...


# What users may pass: a table; and a column by its name or as values.
Table: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | SupportsToPandas | DaskFrame
ColumnOrValues: TypeAlias = str | ArrayLike | pd.Series
# What functions that work by partition take and give.
Frame: TypeAlias = "pd.DataFrame | dd.DataFrame"


def is_dask(data: object) -> bool:
    """Whether ``data`` is a Dask collection; this never imports Dask."""
    return hasattr(type(data), "__dask_graph__")


def as_frame(data: Table, what: str = "This function") -> pd.DataFrame:
    """A DataFrame, a dict of columns or anything with ``to_pandas()``, as a DataFrame. Do not modify it."""
    if isinstance(data, pd.DataFrame):
        return in_native_order(data)
    if is_dask(data):
        raise DataError(
            f"{what} needs all rows in memory and cannot run on a Dask DataFrame.", "Call .compute() first."
        )
    if hasattr(data, "to_pandas"):
        frame = as_frame(data.to_pandas(), what)
        return _with_sorted_categories(frame) if _has_incidental_order(data) else frame
    if isinstance(data, Mapping):
        try:
            one_row = all(np.ndim(v) == 0 for v in data.values())
            return in_native_order(pd.DataFrame(dict(data), index=[0] if one_row else None))
        except ValueError as error:
            raise DataError(
                f"The columns do not form a table: {error}.", "Give each one value for every row."
            ) from None
    raise DataError(
        f"The data must be a DataFrame, a dict of columns or an object with to_pandas(), not {type(data).__name__}.",
        "Convert it with pandas.DataFrame.",
    )


def in_native_order(frame: pd.DataFrame) -> pd.DataFrame:
    """With the machine's byte order in every column: pandas cannot pick or group rows in the other."""
    blocks = getattr(getattr(frame, "_mgr", None), "blocks", None)  # far quicker to read than the public dtypes
    if blocks is not None and not any(_is_swapped(block.dtype) for block in blocks):
        return frame
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if _is_swapped(dtype):
            frame.isetitem(place, frame.iloc[:, place].to_numpy().astype(dtype.newbyteorder("=")))
    return frame


def _is_swapped(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _has_incidental_order(data: object) -> bool:
    """Polars and Arrow list unordered categories as they first occur, unless pandas or R wrote the table."""
    if not any(kind.__module__.partition(".")[0] in ("polars", "pyarrow") for kind in type(data).__mro__):
        return False
    return not {b"pandas", b"r"} & set(getattr(getattr(data, "schema", None), "metadata", None) or ())


def _with_sorted_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """So that the reference level does not depend on the order of the rows."""
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            frame.isetitem(place, frame.iloc[:, place].cat.reorder_categories(dtype.categories.sort_values()))
    return frame


def as_frame_or_dask(data: Table) -> Frame:
    """A Dask DataFrame as it is, and any other table as a DataFrame."""
    if is_dask(data) and any(map(_is_swapped, np.ravel(getattr(data, "dtypes", ())))):
        return by_partition(data, in_native_order)
    return data if is_dask(data) else as_frame(data)


def by_partition(data: Frame, work: Callable[[pd.DataFrame], pd.DataFrame]) -> Frame:
    """``work`` on a DataFrame, or lazily on each partition of a Dask DataFrame. It must accept a frame without rows."""
    if not is_dask(data):
        return work(data)
    from dask.dataframe.dispatch import make_meta

    return data.map_partitions(work, meta=work(make_meta(data)))


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """One column; a misspelt name gets a suggestion."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise DataError(f"There is no column {format_value(name)}.", suggestion(name, frame.columns), column=name)
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(
            f"There are {values.shape[1]} columns named {format_value(name)}.",
            "Rename or drop all but one.",
            column=name,
        )
    return values


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """``None``, one name or several, as a list without repeats."""
    if names is None:
        return []
    return list(dict.fromkeys(names)) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def is_dates(values: pd.Series) -> bool:
    """Whether a column holds dates or time spans, whatever its dtype."""
    if values.dtype == object:
        return pd.api.types.infer_dtype(values.iloc[:1000]) in ("date", "datetime", "datetime64", "timedelta")
    return getattr(values.dtype, "kind", "") in ("m", "M")


def numbers(values: pd.Series, name: Hashable) -> Array:
    """A column as floats, with NaN for missing. Dates and stray words are refused. Do not modify the result."""
    if isinstance(values.dtype, np.dtype) and values.dtype == float:
        return values.values
    if is_dates(values):
        raise DataError(
            f"{format_value(name)} holds dates or time spans where numbers are needed.",
            "Use years_between(start, end) on dates.",
            column=name,
        )
    if not pd.api.types.is_numeric_dtype(values.dtype):
        cells = values.astype(object)
        values = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
        stray = cells[values.isna().to_numpy() & cells.notna().to_numpy()]
        if len(stray):
            dated = stray.astype(str).str.fullmatch(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?").all()
            remedy = "Use years_between(start, end) on dates" if dated else "Correct those cells, or leave them empty"
            raise DataError(
                f"{format_value(name)} must hold numbers, but has {format_list(stray.unique())} in "
                f"{rows(stray.index)}.",
                f"{remedy}.",
                column=name,
                values=stray.unique(),
            )
    if isinstance(values.dtype, np.dtype):
        if values.dtype.kind == "c":
            raise DataError(
                f"{format_value(name)} holds complex numbers where real ones are needed.",
                "Take their real part.",
                column=name,
            )
        return values.to_numpy(dtype=float)
    return values.to_numpy(dtype=float, na_value=np.nan)


def refuse(bad: Array, labels: pd.Index, problem: str, remedy: str, column: Hashable | None = None) -> None:
    """Raise ``<problem> in 3 rows (...). <remedy>.`` if any row is ``bad``."""
    if bad.any():
        raise RowsError(problem, int(bad.sum()), labels[np.flatnonzero(bad)[:6]].tolist(), remedy, column)


def check_amounts(values: Array, labels: pd.Index, name: Hashable) -> None:
    """Refuse infinite or negative times, weights and counts. Missing values pass."""
    if len(values) and not (values.min() >= 0 and values.max() < np.inf):
        refuse(np.isinf(values), labels, f"{format_value(name)} is infinite", "Correct or drop those rows", name)
        refuse(values < 0, labels, f"{format_value(name)} is negative", "Correct or drop those rows", name)
