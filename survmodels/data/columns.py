"""The columns that a formula reads, in plain dtypes: numbers, booleans, dates and categories."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.plain_columns import Cells, PlainColumns
from survmodels.data.problems import DataError, format_list, format_value, rows, suggestion, warn
from survmodels.data.tables import column, in_native_order, is_dates, refuse
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, for_each

_WIDE = {"b": bool, "i": np.int64, "u": np.int64, "f": float}


def _numbered(values: Array, early: Array) -> tuple[Array, int]:
    """Codes in order of appearance, and how many. A few ``early`` values, if they are all, need no hashing."""
    if len(early) <= 8:
        codes = np.full(len(values), -1, dtype=np.int8)
        for number, value in enumerate(early, 1):
            codes += (values == value).view(np.int8) * np.int8(number)
        if codes.min() >= 0:
            return codes, len(early)
    codes, seen = pd.factorize(values, size_hint=1000)
    return codes, len(seen)


def factorized(values: pd.Series) -> tuple[Array, list[Hashable]]:
    """The code of each row, and the distinct values in order of appearance."""
    cells = values.values if values.dtype == object else None
    if cells is not None and len(cells) > 50_000:
        # A long text column usually repeats a few string objects, and their addresses compare much faster than they do.
        addresses = np.frombuffer(cells.tobytes(), dtype=np.intp)
        if len(early := pd.unique(addresses[:2000])) < 500:
            codes, count = _numbered(addresses, early)
            # Codes count up in order of appearance, so each has appeared by the first row with the last of them.
            shown, example = codes[: np.argmax(codes == count - 1) + 1], np.empty(count, dtype=np.intp)
            example[shown] = np.arange(len(shown))
            merged, levels = pd.factorize(cells[example])
            return codes if len(levels) == count else merged.take(codes), list(levels)
    codes, levels = pd.factorize(values.array if cells is None else cells)
    return codes, list(np.asarray(levels, dtype=object))


def ordered(levels: Iterable[Any]) -> list[Any]:
    """Sorted, also where numbers and text are mixed."""
    items = list(levels)
    try:
        return sorted(items)
    except TypeError:
        return sorted(items, key=str)


def as_categorical(values: pd.Series) -> pd.Categorical:
    """Any column as categories, in category order if it has one and sorted otherwise."""
    given = values.dtype
    if isinstance(given, pd.CategoricalDtype):
        return values.array
    if isinstance(given, np.dtype) and given.kind == "b":
        return pd.Categorical.from_codes(values.to_numpy().view(np.int8), [False, True])
    if (isinstance(given, np.dtype) and given.kind in "iufM") or isinstance(given, pd.DatetimeTZDtype):
        return pd.Categorical(values)
    if (words := _few_words(values)) is not None:
        return words
    codes, levels = factorized(values)
    rank = {level: place for place, level in enumerate(ordered(levels))}
    places = np.array([*map(rank.get, levels), -1], dtype=np.int8 if len(rank) < 127 else np.int32)
    return pd.Categorical.from_codes(places.take(codes), dtype=_dtype(rank))


def _dtype(levels: Iterable[Hashable]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(levels), dtype=object, tupleize_cols=False))


def _few_words(values: pd.Series) -> pd.Categorical | None:
    """A short column as categories, if each cell is one of a few words. Plain Python codes it quicker than pandas."""
    if len(values) > 1_000:
        return None
    cells = np.asarray(values.values, dtype=object).tolist()
    if set(map(type, cells)) != {str} or len(words := frozenset(cells)) > 100:
        return None
    each_once, code = _coding(words)
    return each_once[np.fromiter(map(code.__getitem__, cells), np.intp, len(cells))]


@lru_cache(maxsize=64)
def _coding(words: frozenset[str]) -> tuple[pd.Categorical, Mapping[str, int]]:
    code = {word: place for place, word in enumerate(sorted(words))}
    return pd.Categorical.from_codes(np.arange(len(code)), dtype=_dtype(code)), code


def occurring(values: pd.Categorical) -> list[Hashable]:
    """The categories that occur, in order. Where the first rows already show them all, the rest are not read."""
    order, (codes,) = values.categories.tolist(), np.bincount(values.codes[:5_000]).nonzero()
    if len(codes) < len(order):
        codes = np.flatnonzero(np.bincount(values.codes))
    return [order[code] for code in codes]


def _dates(values: pd.Series) -> Cells:
    """Dates in their own time zone, if they have one. A column that mixes zones is in UTC."""
    moments = pd.to_datetime(values, utc=True)
    if values.dtype == object:
        zones = {str(zone): zone for zone in (getattr(value, "tzinfo", None) for value in values.dropna())}
        zone = zones.popitem()[1] if len(zones) == 1 else "UTC"
    else:
        zone = values.dt.tz
    moments = pd.DatetimeIndex(moments.dt.tz_localize(None).to_numpy())
    return moments.to_numpy() if zone is None else moments.tz_localize("UTC").tz_convert(zone).array


def _begins_as_text(values: pd.Series) -> bool:
    return values.dtype == object and any(isinstance(cell, str) for cell in values.values[:100])


def _as_array(values: pd.Series) -> Cells:
    """An array in which missing values are quick to find."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return values.values
    if isinstance(dtype, pd.StringDtype) or _begins_as_text(values):
        return as_categorical(values)
    if isinstance(dtype, pd.SparseDtype):
        return _as_array(values.sparse.to_dense())
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array
    if isinstance(values.dtype, pd.ArrowDtype) and getattr(values.dtype.pyarrow_dtype, "ordered", False):
        return values.array.__arrow_array__().to_pandas().array  # a dictionary with an order of its own
    if is_dates(values):
        spans = values.dtype.kind == "m" or pd.api.types.infer_dtype(values) == "timedelta"
        return pd.to_timedelta(values).to_numpy() if spans else _dates(values)
    if values.dtype.kind in "biuf":
        return values.array
    if values.dtype == object or "decimal" in str(values.dtype):
        cells = values.astype(object)
        kind = pd.api.types.infer_dtype(cells.dropna())
        if kind == "boolean":
            return pd.array(cells.where(cells.notna(), None), dtype="boolean")
        if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
            return pd.to_numeric(cells.where(cells.notna(), np.nan)).to_numpy()
    return as_categorical(values)


def _surely_finite(values: Cells) -> bool:
    """Whether these are numbers, none of them missing or infinite, as far as one quick pass can tell."""
    if not isinstance(values, np.ndarray):
        return False
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    return math.isfinite(values.dot(values) if len(values) < 5_000 else np.einsum("i->", values))


def _missing(values: Cells) -> Array | None:
    """Mask of the missing values, or None if there are none."""
    dtype = values.dtype
    if isinstance(values, pd.Categorical):
        return values.codes < 0 if values.codes.min(initial=0) < 0 else None
    absent = np.asarray(pd.isna(values))
    if not isinstance(values, np.ndarray) and dtype.kind == "f":  # a nullable column can hold NaN beside NA
        absent = np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return absent if absent.any() else None


def _widened(values: Cells) -> Cells:
    """A complete column in a dtype wide enough that arithmetic in a formula neither wraps round nor rounds."""
    if isinstance(values, pd.Categorical | pd.arrays.DatetimeArray):
        return values
    wide = None if values.dtype == np.uint64 else _WIDE.get(values.dtype.kind)
    return np.asarray(values, dtype=wide).view()  # a view tells later steps that the memory may be the user's


def _scanned(values: pd.Series) -> tuple[Cells, bool, Array | None]:
    cells = _as_array(values)
    return (cells, True, None) if _surely_finite(cells) else (cells, False, _missing(cells))


def complete_rows(
    frame: pd.DataFrame, names: Sequence[Hashable], *, missing: str = "drop", may_lack: Collection[Hashable] = ()
) -> tuple[pd.DataFrame, Array | None]:
    """`complete_columns`, as a DataFrame."""
    columns, keep = complete_columns(frame, names, missing=missing, may_lack=may_lack)
    return columns.frame, keep


def complete_columns(
    frame: pd.DataFrame, names: Sequence[Hashable], *, missing: str = "drop", may_lack: Collection[Hashable] = ()
) -> tuple[PlainColumns, Array | None]:
    """The named columns in plain dtypes, on the rows that lack none of them, and which rows those are (None: all).

    Columns in ``may_lack`` keep their missing values, as NaN or NaT.
    """
    given = [column(frame, name) for name in names]
    arrays, keep = {}, None
    scans = dict(zip(names, for_each(_scanned, given, len(frame) * len(names) > 200 * BLOCK_ROWS), strict=True))
    for name, (values, _, absent) in scans.items():
        arrays[name] = values
        if absent is None:
            continue
        if name in may_lack:
            if not isinstance(values, np.ndarray | pd.Categorical | pd.arrays.DatetimeArray):
                arrays[name] = values.to_numpy(dtype=float, na_value=np.nan)
            continue
        if missing == "raise":
            refuse(
                absent, frame.index, f"{format_value(name)} is missing", "Fill those in, or pass missing='drop'", name
            )
        keep = ~absent if keep is None else keep & ~absent
    index = frame.index if keep is None else frame.index[keep]
    plain = {name: _widened(values if keep is None else values[keep]) for name, values in arrays.items()}
    whole = {} if keep is not None else dict(zip(names, given, strict=True))
    return PlainColumns(plain, index, whole, {name for name, (_, finite, _) in scans.items() if finite}), keep


def spelling(value: Hashable) -> str:
    """A level as text, in which ``10``, ``10.0`` and ``"10"`` agree."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def level_codes(
    values: pd.Series, levels: Sequence[Hashable], name: Hashable, unknown: str = "the fit did not see"
) -> Array:
    """The position of each value among the ``levels``. The number 10 finds the level ``"10"``, and the reverse.

    Any other value is refused, as one "which ``unknown``".
    """
    given = as_categorical(values)
    exact = {level: i for i, level in enumerate(levels)}
    named = given.categories.tolist()
    spelt = {} if all(v in exact for v in named) else {spelling(level): i for i, level in enumerate(levels)}
    places = np.array([exact[v] if v in exact else spelt.get(spelling(v), -1) for v in named] + [-1], np.int32)
    same = np.array_equal(places[:-1], np.arange(len(places) - 1))
    codes = given.codes if same else places[given.codes]
    if len(codes) and codes.min() < 0:
        strange = values[codes < 0]
        raise DataError(
            f"{format_value(name)} has {format_list(strange.unique())} in {rows(strange.index)}, which {unknown}.",
            suggestion(strange.iloc[0], levels),
            column=name,
            values=strange.unique(),
        )
    return codes


def guessed_reference(values: pd.Series, levels: Sequence[Hashable], name: str) -> list[Hashable]:
    """``levels`` with the first value that has no coefficient in the place of the unnamed reference level."""
    named = {spelling(level) for level in levels[1:]}
    others = [value for value in values.unique().tolist() if spelling(value) not in named and value not in levels[1:]]
    if others:
        warn(
            f"{format_value(others[0])} in {format_value(name)} has no coefficient and is taken as the reference "
            "level.",
            f"Confirm that with from_params(..., levels={{{name!r}: {[others[0], *levels[1:]]}}}).",
            column=name,
            values=others[:1],
        )
    return [*(others or levels)[:1], *levels[1:]]


def with_arrays(frame: pd.DataFrame, arrays: Mapping[str, ArrayLike | pd.Series]) -> pd.DataFrame:
    """The frame with side arrays, such as weights, as further columns. A Series is matched by its labels."""
    if not arrays:
        return frame
    frame = frame.copy(deep=False)
    for name, values in arrays.items():
        if isinstance(values, pd.Series) and not values.index.equals(frame.index):
            if values.index.is_unique and frame.index.isin(values.index).all():
                values = values.reindex(frame.index)
            elif not values.index.equals(pd.RangeIndex(len(frame))):
                raise DataError(f"The index of {name} does not match the data.", "Pass a column name or a plain array.")
        if np.shape(values) != (len(frame),):
            raise DataError(
                f"{name} has shape {np.shape(values)}, but needs one value for each of {len(frame)} rows.",
                "Pass the name of a column.",
            )
        frame[name] = pd.Series(values).array
    return in_native_order(frame)
