"""Individual follow-up cut into bands of age and calendar time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.followup.carried import carried_columns
from survmodels.data.followup.checks import row_tolerance
from survmodels.data.followup.pieces import expand, name_columns, piece_frame
from survmodels.data.followup.spells import OLDEST, Spells, attach, read_spells
from survmodels.data.problems import DataError, check_choice, format_list, format_value
from survmodels.data.tables import (
    ColumnOrValues,
    Frame,
    Table,
    as_frame_or_dask,
    as_names,
    by_partition,
    column,
    is_dask,
    refuse,
)
from survmodels.numerics.arrays import Array

__all__ = ["split_follow_up"]

_COLUMNS = ("age", "year", "deaths", "exposure", "age_entry", "age_exit", "year_entry", "year_exit")
_FEWER_PIECES = "Use wider bands, or split a Dask DataFrame with more partitions"


def split_follow_up(
    data: Table,
    *,
    entry: ColumnOrValues,
    exit: ColumnOrValues,
    event: ColumnOrValues,
    birth: ColumnOrValues | None = None,
    ages: float | Iterable[float] = 1,
    years: float | Iterable[float] | None = None,
    by: str | Iterable[str] | None = None,
    clock: str = "age",
    names: Mapping[str, str] | None = None,
    missing: str = "drop",
) -> Frame:
    """Cut each row of follow-up wherever it crosses into a new age band or calendar period.

    Every moment of follow-up and every death lands in exactly one piece. A band holds (start, end], so a death exactly
    on a break belongs to the band that ends there.

    Parameters
    ----------
    data : DataFrame
        One row for each spell of follow-up. A Dask DataFrame is split lazily, by partition.
    entry, exit : str or array_like
        Columns (or arrays) of ages in years, or of dates.
    event : str or array_like
        A column (or array) that is true or 1 where the row ends in death.
    birth : str or array_like, optional
        A column of dates of birth, or of decimal calendar years such as 1931.5. Without it only age is cut.
    ages, years : float or list of float
        A width, for breaks at its multiples, or the breaks themselves. Both are 1 by default, which fits reference
        rates on any grid of whole years. The last band is open. Time before the first break gets the age 0 or the year
        ``-inf``.
    by : str or list of str, optional
        Sum the pieces over these columns, age and year, into a counts table. ``by=[]`` sums over all people.
    clock : {"age", "calendar"}, default "age"
        ``"calendar"`` if ``entry`` and ``exit`` are decimal calendar years instead of ages.
    names : dict, optional
        Other names for the new columns, such as ``{"exposure": "person_years"}``.
    missing : {"drop", "raise"}, default "drop"
        ``"drop"`` leaves out, with a warning, rows that lack a time or the event; ``"raise"`` refuses them.

    Returns
    -------
    DataFrame
        One row a piece, under the label of the row it came from, with the columns of ``data`` except ``entry``,
        ``exit`` and ``event``. Then ``age`` and ``year`` (where the bands start), ``deaths``, ``exposure`` (the time
        lived), and the piece's own ends: ``age_entry, age_exit, year_entry, year_exit``. Person-time, deaths and
        expected deaths from an earlier split are shared out over the pieces, so their sums stay the same.

    Examples
    --------
    >>> person = {"born": [1940.5], "start": [58.0], "stop": [61.0], "died": [1]}
    >>> pieces = split_follow_up(person, entry="start", exit="stop", event="died", birth="born", ages=5, years=5)
    >>> pieces[["age", "year", "deaths", "exposure"]]
        age    year  deaths  exposure
    0  55.0  1995.0       0       1.5
    0  55.0  2000.0       0       0.5
    0  60.0  2000.0       1       1.0
    """
    check_choice("clock", clock, ("age", "calendar"))
    check_choice("missing", missing, ("drop", "raise"))
    if birth is None and (years is not None or clock == "calendar"):
        raise DataError("Calendar time needs birth=.", "Give a column of dates of birth or of decimal years of birth.")
    frame, roles = attach(as_frame_or_dask(data), entry=entry, exit=exit, event=event, birth=birth)
    keys = None if by is None else as_names(by)
    new = name_columns([name for name in _COLUMNS if birth is not None or "year" not in name], names)
    split = partial(
        _split,
        roles=roles,
        ages=_checked_bands(ages, "ages"),
        years=_checked_bands(1 if years is None else years, "years"),
        keys=keys,
        calendar=clock == "calendar",
        new=new,
        missing=missing,
    )
    pieces = by_partition(frame, split)
    if not is_dask(pieces) and not len(pieces):
        raise DataError("No rows with any follow-up are left to split.", "Check the entry and exit columns.")
    return pieces if keys is None else _summed(pieces, keys, new)


def _checked_bands(given: float | Iterable[float], option: str) -> float | Array:
    """A checked width, or checked breaks in order."""
    try:
        values = np.asarray(list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size or np.isnan(values).any():
            raise ValueError
    except (TypeError, ValueError):
        raise DataError(f"{option}= must be a width or a list of numbers, not {format_value(given)}.") from None
    if values.ndim:
        return np.unique(values[np.isfinite(values)].astype(float))
    if not 0 < values < np.inf:
        raise DataError(f"{option}={format_value(given)} is the width of the bands and must be above 0.")
    return float(values)


def _breaks(grid: float | Array, start: Array, end: Array, floor: float) -> Array:
    """The starts of bands that between them hold all time from ``start`` to ``end``."""
    if not isinstance(grid, float):
        return np.r_[floor, grid[grid > floor]]
    first, last = (np.floor(start.min() / grid), np.ceil(end.max() / grid)) if len(start) else (0, 0)
    limits.check_size(last - first, limits.PERIODS, "bands", "Use wider bands")
    return np.round(np.arange(first, last + 1) * grid, 12)


def _crossed(breaks: Array, start: Array, end: Array, margin: Array) -> tuple[Array, Array]:
    """The first band that each spell is in and the number of bands; a break within ``margin`` of an end is that end."""
    first = np.searchsorted(breaks, start + margin, side="right") - 1
    last = np.searchsorted(breaks, end - margin, side="left") - 1
    return first, np.maximum(last - first, 0) + 1


def _cut(breaks: Array, start: Array, end: Array, margin: Array, origin: Array | None) -> tuple[Array, ...]:
    """Spell, band, start and end of each piece. The breaks lie on a clock that runs ``origin`` ahead of age."""
    shift = 0.0 if origin is None else origin
    first, count = _crossed(breaks, start + shift, end + shift, margin)
    spell, band = expand(first, count)
    last = np.cumsum(count) - 1
    low = breaks[band] if origin is None else breaks[band] - origin[spell]
    low[last - count + 1] = start
    high = np.roll(low, -1)
    high[last] = end
    return spell, band, low, high


def _pieces(spells: Spells, ages: float | Array, years: float | Array) -> tuple[Array, dict[str, Array]]:
    """The spell that each piece comes from, and the new columns."""
    start, end, origin = spells.entry, spells.exit, spells.origin
    margin = row_tolerance(end)
    age_breaks = _breaks(ages, start, end, 0.0)
    size = _crossed(age_breaks, start, end, margin)[1].sum()
    if origin is not None:
        year_labels = _breaks(years, spells.year(origin + start), spells.year(origin + end), -np.inf)
        year_breaks = spells.position(year_labels)
        size += (_crossed(year_breaks, origin + start, origin + end, margin)[1] - 1).sum()
    limits.check_size(size, limits.EXPANDED_ROWS, "rows after splitting", _FEWER_PIECES)

    spell, band, start, end = _cut(age_breaks, start, end, margin, None)
    columns = {}
    if origin is not None:
        piece, period, start, end = _cut(year_breaks, start, end, margin[spell], origin[spell])
        spell, band = spell[piece], band[piece]
        born = origin[spell]
        columns = {
            "year": year_labels[period],
            "year_entry": spells.year(born + start),
            "year_exit": spells.year(born + end),
        }
    deaths = np.zeros(len(spell), dtype=np.int64)
    deaths[np.flatnonzero(np.diff(spell, append=-1))] = spells.event
    columns |= {"age": age_breaks[band], "deaths": deaths, "exposure": end - start, "age_entry": start, "age_exit": end}
    return spell, columns


def _split(
    frame: pd.DataFrame,
    *,
    roles: Mapping[str, Hashable],
    ages: float | Array,
    years: float | Array,
    keys: list[str] | None,
    calendar: bool,
    new: dict[str, str],
    missing: str,
) -> pd.DataFrame:
    """The pieces of one partition."""
    spells = read_spells(frame, roles, calendar=calendar, missing=missing)
    if spells.origin is not None:
        refuse(
            spells.exit > OLDEST,
            frame.index[spells.rows],
            f"{format_value(roles['exit'])} gives an age above {OLDEST}",
            "Give ages in years, or clock='calendar' for calendar years, and check the births",
            roles["exit"],
        )
    if keys is not None:
        if clash := [key for key in keys if key == roles["event"]]:
            raise DataError(
                f"by= names the event {format_list(clash)}, which is not known during follow-up.", "Leave it out."
            )
        frame = pd.DataFrame({key: column(frame, key) for key in keys}, index=frame.index)
    spell, columns = _pieces(spells, ages, years)
    named = {label: columns[name] for name, label in new.items()}
    if keys is not None:
        return piece_frame(frame, spells.rows[spell], named, {})
    carried = carried_columns(frame, spells, spell, columns["age_entry"], columns["age_exit"])
    return piece_frame(spells.other_columns(frame), spells.rows[spell], named, carried)


def _summed(pieces: Frame, keys: list[str], new: dict[str, str]) -> Frame:
    """One row a cell, with the earliest entry and the latest exit in it. Works on pandas and Dask alike."""
    bands = [new[name] for name in ("age", "year") if name in new]
    rules = {
        label: "min" if name.endswith("_entry") else "max" if name.endswith("_exit") else "sum"
        for name, label in new.items()
        if label not in bands
    }
    return pieces.groupby([*keys, *bands], observed=True, dropna=False, sort=True).agg(rules).reset_index()
