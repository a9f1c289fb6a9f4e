"""Deaths expected from reference rates, for person-time cut by age and calendar year."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import parse_ages
from survmodels.data.counts.populations import describe
from survmodels.data.counts.table import read_counts
from survmodels.data.followup.spells import OLDEST
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, rows, warn
from survmodels.data.tables import as_frame, as_names, check_amounts, column, is_dask, numbers, refuse
from survmodels.numerics.arrays import Array

__all__ = ["expected_deaths"]

_MARGIN = 1e-7  # years; more than any rounding in splitting, and three seconds
_NOT_KEYS = ("age", "year", "deaths", "exposure", "cause", "rate", "mx", "expected")
_PERIOD = re.compile(r"\s*([0-9]{4})\s*[-\u2013/]\s*([0-9]{4})\s*")


def expected_deaths(
    data: Any,
    rates: Any,
    *,
    rate: str | None = None,
    per: float = 1,
    on: str | Iterable[str] | None = None,
    age: str = "age",
    year: str = "year",
    exposure: str = "exposure",
    name: str = "expected",
    uncovered: str = "raise",
) -> Any:
    """Add the column ``expected``: each row's person-time times the reference rate for its age, year and keys.

    Parameters
    ----------
    data
        The result of `split_follow_up`, or a counts table. A Dask DataFrame is joined lazily, by partition.
    rates
        A counts table with ``age``, perhaps ``year``, and either a rate or ``deaths`` and ``exposure``. A year starts a
        period as long as the smallest step between years, or is a label such as ``"1990-1994"``. Causes are summed.
    rate, per
        The column of rates (by default ``rate`` or ``mx``, if there are no counts) and the person-years they are per.
    on
        The other columns to match, such as sex. By default, all that the two tables share.
    age, year, exposure
        The columns of ``data``. In ``rates`` they may have these names or the default ones.
    name
        The name of the new column.
    uncovered
        What happens to person-time without a rate: ``"raise"``; ``"drop"``, with a warning; or ``"nearest"``, which
        lends the first and last periods' rates to earlier and later years and refuses the rest.

    Examples
    --------
    >>> lived = {"age": ["60-64", "65-69"], "deaths": [3, 9], "exposure": [200.0, 300.0]}
    >>> expected_deaths(lived, {"age": [60, 65], "rate": [10, 20]}, per=1000)
         age  deaths  exposure  expected
    0  60-64       3     200.0       2.0
    1  65-69       9     300.0       6.0
    """
    check_choice("uncovered", uncovered, ("raise", "drop", "nearest"))
    per, lazy = check_per(per), is_dask(data)
    data, rates = data if lazy else as_frame(data), as_frame(rates, "The table of rates")
    if name in data.columns:
        raise DataError(f"The data already have a column {format_value(name)}. Drop it, or choose another with name=.")
    theirs = {
        role: own if own in rates.columns else role
        for role, own in {"age": age, "year": year, "exposure": exposure}.items()
    }
    taken = (*_NOT_KEYS, age, year, exposure, rate)
    keys = [key for key in rates.columns if key in data.columns and key not in taken] if on is None else as_names(on)
    if theirs["year"] in rates.columns and year not in data.columns:
        raise DataError(
            f"The rates go by year, but the data have no column {format_value(year)}. Split with birth=, name the "
            "column "
            "with year=, or select one year of the rates and drop that column."
        )
    join = partial(
        _join,
        reference=_read_rates(rates, keys, theirs, rate, per),
        columns=(age, year, exposure),
        name=name,
        uncovered=uncovered,
    )
    return data.map_partitions(join, meta=join(data._meta)) if lazy else join(data)


def check_per(per: Any) -> float:
    """The person-years that a rate is per."""
    if isinstance(per, bool) or not isinstance(per, int | float | np.integer | np.floating) or not 0 < per < np.inf:
        raise DataError(f"per={format_value(per)} must be a number above 0, such as 1000 or 100_000.")
    return float(per)


def looks_cut_short(lower: Array, end: float) -> bool:
    """Whether bare lower bounds stop so early that the last group, open by rule, was probably not meant to be."""
    return bool(np.isnan(end) and len(lower) > 1 and lower[-1] < 75 and lower[-1] - lower[-2] <= 5)


@dataclass(frozen=True)
class _Reference:
    """Rates as arrays [population, age], on the union of all age bounds. A population is its keys and its period."""

    keys: list[str]
    populations: pd.MultiIndex
    periods: tuple[Array, Array] | None
    bounds: Array
    rates: Array
    ends: Array  # where the age group of each cell ends
    doubtful: Array  # for each population, the age from which it is unlikely that the open group was meant


def _read_rates(
    rates: pd.DataFrame, keys: list[str], names: dict[str, str], rate: str | None, per: float
) -> _Reference:
    dated = names["year"] in rates.columns
    forms: list[tuple[str, ...]] = [("mx",)] if rate is not None else [("deaths", "exposure"), ("mx",)]
    if rate is None and "rate" in rates.columns:
        rate = "rate"
    if rate is None and not ("deaths" in rates.columns or "mx" in rates.columns):
        raise DataError(
            f"The rates have the columns {format_list(rates.columns, 12)}. Name the rate among them with rate=, or "
            "give "
            "'deaths' and 'exposure'."
        )
    by = [*keys, names["year"]] if dated else keys
    try:
        counts = read_counts(
            rates,
            age=names["age"],
            exposure=names["exposure"],
            by=by,
            forms=forms,
            columns={"mx": rate or "mx"},
            sparse_from=0,
        )
    except DataError as error:
        message = str(error).replace(' With errors="skip" the faulty groups get NaN.', "")
        raise DataError(f"In the rates: {message.replace('in by= or cause=', 'in the data too')}") from None
    if per != 1 and "mx" not in counts.form:
        raise DataError(
            "per= applies to a column of rates, but these are deaths and exposure. Leave it out, or give rate=."
        )
    bounds = np.unique(np.concatenate([grid.lower for grid in counts.grids]))
    shape = (len(counts.keys), len(bounds))
    values, ends, doubtful = np.full(shape, np.nan), np.full(shape, -np.inf), np.full(shape[0], np.inf)
    for grid in counts.grids:
        group = np.searchsorted(grid.lower, bounds, side="right") - 1
        upper = np.r_[grid.lower[1:], np.inf if np.isnan(grid.end) else grid.end]
        if np.isnan(grid.end):  # an inner bound that other populations have, and this one lacks, is a lost row
            upper[:-1] = bounds[np.searchsorted(bounds, grid.lower[:-1]) + 1]
        values[grid.members] = np.where((group >= 0) & (bounds < upper[group]), grid.rates[:, group] / per, np.nan)
        ends[grid.members] = upper[group]
        if looks_cut_short(grid.lower, grid.end):
            doubtful[grid.members] = 2 * grid.lower[-1] - grid.lower[-2]
    periods, period = None, np.zeros(shape[0], dtype=np.intp)
    if dated:
        start, end = _years(counts.keys[names["year"]])
        starts, first, period = np.unique(start, return_index=True, return_inverse=True)
        end = np.where(np.isnan(end), start + (np.diff(starts).min() if len(starts) > 1 else 1), end)
        if (end != end[first][period]).any() or (end[first][:-1] > starts[1:] + _MARGIN).any():
            raise DataError(
                f"In the rates, the periods {format_list(rates[names['year']].unique())} overlap. Keep one set."
            )
        periods = starts, end[first]
    return _Reference(keys, _index(counts.keys, keys, period), periods, bounds, values, ends, doubtful)


def _index(frame: pd.DataFrame, keys: list[str], period: Array) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([*(column(frame, key) for key in keys), period])


def _years(labels: pd.Series) -> tuple[Array, Array]:
    """The start of each period, and its end where the label gives one."""
    if len(labels) and not pd.api.types.is_numeric_dtype(labels.dtype):
        spans = labels.astype(str).str.extract(f"^{_PERIOD.pattern}$").astype(float).to_numpy()
        if not np.isnan(spans).any():
            start, last = spans.T
            shared_ends = len(np.unique(start)) > 1 and np.isin(last[start < start.max()], start).all()
            return start, last if shared_ends else last + 1
    return numbers(labels, str(labels.name)), np.full(len(labels), np.nan)


def _extent(frame: pd.DataFrame, name: str, role: str) -> tuple[Array, Array]:
    """From where to where each row's person-time lies, in age or in calendar time."""
    labels = column(frame, name)
    ends = f"{name}_entry", f"{name}_exit"
    if all(end in frame.columns for end in ends):
        return numbers(frame[ends[0]], ends[0]), numbers(frame[ends[1]], ends[1])
    if role == "year":
        start, end = _years(labels)
        return start, np.where(np.isnan(end), start, end)
    start, end = parse_ages(labels) if len(labels) else (np.zeros(0), np.zeros(0))
    bounds, group = np.unique(start, return_inverse=True)
    following = np.r_[bounds[1:], 2 * bounds[-1:] - bounds[-2:][:1]]
    return start, np.where(np.isnan(end), following[group], end)


def _join(
    frame: pd.DataFrame, *, reference: _Reference, columns: tuple[str, str, str], name: str, uncovered: str
) -> pd.DataFrame:
    age, year, exposure = columns
    labels, lived = frame.index, numbers(column(frame, exposure), exposure)
    check_amounts(lived, labels, exposure)
    young, old = _extent(frame, age, "age")
    refuse(young > OLDEST, labels, f"{format_value(age)} is above {OLDEST}", "Give ages in years")
    place = {"age": young}
    period, known, astride = np.zeros(len(frame), dtype=np.intp), ~np.isnan(young), np.zeros(len(frame), dtype=bool)
    if reference.periods is not None:
        starts, ends = reference.periods
        early, late = _extent(frame, year, "year")
        place["year"] = early
        if uncovered == "nearest":
            starts, ends = np.r_[-np.inf, starts[1:]], np.r_[ends[:-1], np.inf]
        period = np.searchsorted(starts, early + _MARGIN, side="right") - 1
        known &= (period >= 0) & (early + _MARGIN < ends[period])
        astride = late - _MARGIN > ends[period]
    population = reference.populations.get_indexer(_index(frame, reference.keys, period))
    group = np.searchsorted(reference.bounds, young + _MARGIN, side="right") - 1
    rate, end = reference.rates[population, group], reference.ends[population, group]
    known &= (population >= 0) & (group >= 0) & ~np.isnan(rate) & (young + _MARGIN < end)
    astride = (astride | (old - _MARGIN > end)) & known & (lived != 0)

    def which(bad: Array) -> str:
        cells = frame.loc[bad, reference.keys].assign(**{role: np.floor(v[bad] + _MARGIN) for role, v in place.items()})
        cells = cells.drop_duplicates()
        return (
            f"{np.nansum(lived[bad]):,.6g} person-years in {rows(labels[bad])}, such as "
            f"{describe(cells, np.arange(len(cells)))}"
        )

    if astride.any():
        raise DataError(
            f"No single rate covers {which(astride)}: they run past the end of an age group or period of the rates. "
            "Split follow-up at the breaks of the rates (ages=1 and years=1 fit any whole years), or join the rates "
            "into the groups of the data."
        )
    lacking = ~known & (lived != 0)
    if lacking.any() and uncovered != "drop":
        raise DataError(
            f"The rates do not cover {which(lacking)}. {_span(reference)} Add the rates that lack, end follow-up "
            "earlier, or use uncovered='drop' or, for years, uncovered='nearest'."
        )
    if lacking.any():
        deaths = (
            f", with {format_count(frame.loc[lacking, 'deaths'].sum(), 'death')}" if "deaths" in frame.columns else ""
        )
        warn(f"The rates do not cover {which(lacking)}. They are dropped{deaths}.")
    if (stretched := known & (young + _MARGIN > reference.doubtful[population])).any():
        last = reference.bounds[group[stretched]].min()
        warn(
            f"The last age group of the rates, {last:g}, is read as open and used for {which(stretched)}. Add the "
            f"older ages, or label it '{last:g}+' if that is meant."
        )
    expected = np.where(known, rate, 0.0) * lived
    if np.nansum(expected) > 1.5 * np.nansum(lived):
        warn("The reference rates average more than 1.5 deaths a person-year. If they are per 1000, say per=1000.")
    out = frame.assign(**{name: expected})
    return out[~lacking] if lacking.any() else out


def _span(reference: _Reference) -> str:
    """What the rates do cover."""
    parts = [f"ages from {reference.bounds[0]:g}"]
    if reference.periods is not None:
        parts.append(f"the time from {reference.periods[0][0]:g} until {reference.periods[1][-1]:g}")
    parts += [f"{key} {format_list(reference.populations.unique(level))}" for level, key in enumerate(reference.keys)]
    return f"They are for {'; '.join(parts)}."
