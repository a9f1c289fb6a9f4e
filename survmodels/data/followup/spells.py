"""Spells of follow-up named by column, checked and ready to be cut into pieces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import with_arrays
from survmodels.data.dates import DAYS_PER_YEAR, years_between
from survmodels.data.problems import DataError, format_count, format_list, format_value, rows, suggestion, warn
from survmodels.data.tables import check_amounts, column, is_dask, is_dates, numbers, refuse
from survmodels.numerics.arrays import Array

OLDEST = 150  # years; more than this is a time in other units
_YEARS = np.arange(1, 10_001)
_NEW_YEAR = (_YEARS - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float) / DAYS_PER_YEAR


class _Attached(str):
    """The name of a column that the user gave as an array."""


def slack(times: Array) -> Array:
    """How far apart two times may be through rounding alone. It depends on no other row, so partitions agree."""
    return 1e-10 * np.maximum(np.abs(times), 1.0)


def expand(first: Array, count: Array) -> tuple[Array, Array]:
    """For runs of ``count`` whole numbers from ``first``: the run that each number is in, and the number."""
    run = np.repeat(np.arange(len(count)), count)
    return run, np.arange(len(run)) + np.repeat(first - np.cumsum(count) + count, count)


def attach(data: Any, **given: Any) -> tuple[Any, dict[str, Any]]:
    """The data with any arrays among ``given`` as columns, and the column that plays each role."""
    roles = {}
    for role, value in given.items():
        if is_dask(value) or np.ndim(value):
            name = _Attached(f"{role}=")
            data, value = data.assign(**{name: value}) if is_dask(data) else with_arrays(data, {name: value}), name
        if value is not None:
            roles[role] = value
    return data, roles


def name_columns(defaults: Sequence[str], names: Mapping[str, str] | None) -> dict[str, str]:
    """What each new column is to be called."""
    for name in names or {}:
        if name not in defaults:
            raise DataError(f"names= has {format_value(name)}, which is not a new column. {suggestion(name, defaults)}")
    new = {name: (names or {}).get(name, name) for name in defaults}
    if len(set(new.values())) < len(new):
        raise DataError(f"names= gives two new columns the same name: {format_list(new.values(), 10)}.")
    return new


@dataclass(frozen=True)
class Spells:
    """The usable rows of a frame, as ages (or other times) at entry and exit.

    ``origin`` is each birth on the calendar clock. That clock shows decimal years, or, if births are ``dated``, years
    of 365.25 days since 1970, so that it runs at the pace of age.
    """

    rows: Array
    entry: Array
    exit: Array
    event: Array
    origin: Array | None
    dated: bool
    consumed: list[Any]

    def year(self, position: Array) -> Array:
        """Points on the calendar clock as decimal years."""
        return np.interp(position, _NEW_YEAR, _YEARS) if self.dated else position

    def position(self, year: Array) -> Array:
        """Decimal years as points on the calendar clock."""
        return np.interp(year, _YEARS, _NEW_YEAR, left=-np.inf, right=np.inf) if self.dated else year

    def other_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns that hold for every piece of a row."""
        return frame.drop(columns=self.consumed)

    def unfolded(self, frame: pd.DataFrame, spell: Array, columns: dict[str, Any]) -> pd.DataFrame:
        """The row of ``frame`` that each piece comes from, with the new columns after it."""
        if clash := [name for name in columns if name in frame.columns]:
            raise DataError(
                f"The result needs the column names {format_list(clash)} for itself. Rename or drop them in the data, "
                "or name "
                f"the new ones otherwise, as in names={{{format_value(clash[0])}: {format_value(f'new_{clash[0]}')}}}."
            )
        out = frame.take(self.rows[spell])
        for name, values in columns.items():
            out[name] = values
        return out


def read_spells(frame: pd.DataFrame, roles: dict[str, Any], *, calendar: bool = False, missing: str) -> Spells:
    """Check the columns in ``roles`` (``exit``, ``event``, perhaps ``entry`` and ``birth``); drop what has no time."""
    labels, given = frame.index, {role: _local(column(frame, name)) for role, name in roles.items()}
    origin, dated = None, "birth" in given and _holds_dates(given["birth"])
    if dated:
        origin = years_between("1970-01-01", given["birth"]).to_numpy()
    elif "birth" in given:
        origin = numbers(given["birth"], roles["birth"])
        refuse(np.isinf(origin), labels, f"{format_value(roles['birth'])} is infinite", "Correct or drop those rows")

    def times(role: str) -> Array:
        values, name = given[role], roles[role]
        if _holds_dates(values) and dated:
            ages = years_between(given["birth"], values).to_numpy()
        elif _holds_dates(values) and "birth" in given:
            raise DataError(
                f"{format_value(name)} holds dates, so {format_value(roles['birth'])} must hold dates of birth too."
            )
        elif calendar and dated and len(values):
            raise DataError(
                f"{format_value(roles['birth'])} holds dates, so {format_value(name)} must hold dates or ages."
            )
        elif calendar and origin is not None:
            ages = numbers(values, name) - origin
        else:
            check_amounts(ages := numbers(values, name), labels, name)
            return ages
        refuse(
            ages < 0,
            labels,
            f"{format_value(name)} lies before {format_value(roles['birth'])}",
            "Correct or drop those rows",
        )
        check_amounts(ages, labels, name)
        return ages

    entry = times("entry") if "entry" in given else np.zeros(len(frame))
    exit, event = times("exit"), _events(given["event"], roles["event"])
    length, margin = exit - entry, slack(exit)
    problem = f"{format_value(roles['exit'])} lies before {format_value(roles.get('entry'))}"
    refuse(length < -margin, labels, problem, "Correct or drop those rows")

    gaps = np.isnan(length + event + (0 if origin is None else origin))
    if gaps.any():
        lacking = format_list(roles[role] for role, values in given.items() if values.isna().any())
        if missing == "raise":
            refuse(gaps, labels, f"{lacking} is missing", "Fill them in, or use missing='drop'")
        warn(
            f"Dropped {rows(labels[gaps])} with {lacking} missing, and {format_count(np.nansum(event[gaps]), 'event')}."
        )
    empty = (length <= margin) & ~gaps
    if empty.any():
        warn(
            f"Dropped {rows(labels[empty])} with no time at risk before {format_value(roles['exit'])}, and with them "
            f"{format_count(event[empty].sum(), 'event')}.",
            "To keep them, give them some follow-up.",
        )
    keep = np.flatnonzero(~(gaps | empty))
    consumed = [name for role, name in roles.items() if role != "birth" or isinstance(name, _Attached)]
    return Spells(
        keep, entry[keep], exit[keep], event[keep] == 1, None if origin is None else origin[keep], dated, consumed
    )


def _holds_dates(values: pd.Series) -> bool:
    if is_dates(values) or pd.api.types.is_numeric_dtype(values.dtype):
        return is_dates(values)
    return bool(values.dropna().iloc[:1].astype(str).str.match(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}").any())


def _local(dates: pd.Series) -> pd.Series:
    """Dates as the local calendar shows them."""
    return dates.dt.tz_localize(None) if isinstance(dates.dtype, pd.DatetimeTZDtype) else dates


def _events(values: pd.Series, name: Any) -> Array:
    known = values.dropna()
    if not known.isin([0, 1, False, True]).all():
        found = known.unique()
        raise DataError(
            f"{format_value(name)} must be true or false, or 1 or 0, but has {format_list(found)}. Say which is the "
            "event, as in "
            f"event=data[{format_value(name)}] == {format_value(max(found, key=str))}."
        )
    return numbers(values, name)
