"""Deaths expected from reference rates, for person-time cut by age and calendar year."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import parse_ages
from survmodels.data.counts.person_time import check_person_time
from survmodels.data.counts.plausibility import names_probabilities, rates_from_probabilities
from survmodels.data.counts.populations import describe
from survmodels.data.counts.rate_table import MARGIN, RateTable, check_reference_rates, period_bounds
from survmodels.data.counts.table import read_counts
from survmodels.data.followup.checks import amounts
from survmodels.data.followup.spells import OLDEST
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, rows, warn
from survmodels.data.tables import (
    Frame,
    Table,
    as_frame,
    as_frame_or_dask,
    as_names,
    by_partition,
    column,
    numbers,
    refuse,
)
from survmodels.numerics.arrays import Array

__all__ = ["expected_deaths"]

_NOT_KEYS = ("age", "year", "deaths", "exposure", "cause", "rate", "mx", "expected")


def expected_deaths(
    data: Table,
    rates: Table,
    *,
    rate: str | None = None,
    per: float = 1,
    on: str | Iterable[str] | None = None,
    age: str = "age",
    year: str = "year",
    exposure: str = "exposure",
    name: str = "expected",
    uncovered: str = "raise",
) -> Frame:
    """Add the column ``expected``: each row's person-time times the reference rate for its age, year and keys.

    Parameters
    ----------
    data : DataFrame
        The result of `split_follow_up`, or a counts table. A Dask DataFrame is joined lazily, by partition.
    rates : DataFrame
        A counts table with ``age``, perhaps ``year``, and either a rate or ``deaths`` and ``exposure``. A year starts a
        period as long as the smallest step between years, or is a label such as ``"1990-1994"``. Causes are summed.
    rate : str, optional
        The column of rates. By default ``rate`` or ``mx``, if there are no counts. A column named as probabilities
        are, such as ``qx``, is turned into rates, with a warning.
    per : float, default 1
        The person-years that those rates are per.
    on : str or list of str, optional
        The other columns to match, such as sex. By default, all that the two tables share.
    age, year, exposure : str
        The columns of ``data``. In ``rates`` they may have these names or the default ones.
    name : str, default "expected"
        The name of the new column.
    uncovered : {"raise", "drop", "nearest"}, default "raise"
        What happens to person-time without a rate: ``"raise"``; ``"drop"``, with a warning; or ``"nearest"``, which
        lends the first and last periods' rates to earlier and later years and refuses the rest.

    Returns
    -------
    DataFrame
        A copy of ``data`` with the new column last; a Dask DataFrame if ``data`` is one.

    Examples
    --------
    >>> lived = {"age": ["60-64", "65-69"], "deaths": [3, 9], "exposure": [200.0, 300.0]}
    >>> expected_deaths(lived, {"age": [60, 65], "rate": [10, 20]}, per=1000)
         age  deaths  exposure  expected
    0  60-64       3     200.0       2.0
    1  65-69       9     300.0       6.0
    """
    check_choice("uncovered", uncovered, ("raise", "drop", "nearest"))
    per = check_per(per)
    frame, table = as_frame_or_dask(data), as_frame(rates, "The table of rates")
    if name in frame.columns:
        raise DataError(
            f"The data already have a column {format_value(name)}.", "Drop it, or choose another with name=."
        )
    in_rates = {
        role: own if own in table.columns else role
        for role, own in {"age": age, "year": year, "exposure": exposure}.items()
    }
    taken = (*_NOT_KEYS, age, year, exposure, rate)
    keys = [key for key in table.columns if key in frame.columns and key not in taken] if on is None else as_names(on)
    if in_rates["year"] in table.columns and year not in frame.columns:
        raise DataError(
            f"The rates go by year, but the data have no column {format_value(year)}.",
            "Split with birth=, name the column with year=, or select one year of the rates and drop that column.",
        )
    reference, plausible = _read_rates(table, keys, in_rates, rate, per)
    join = partial(
        _join,
        reference=reference,
        plausible=plausible,
        columns=(age, year, exposure),
        name=name,
        uncovered=uncovered,
    )
    return by_partition(frame, join)


def check_per(per: float) -> float:
    """The person-years that a rate is per."""
    if isinstance(per, bool) or not isinstance(per, int | float | np.integer | np.floating) or not 0 < per < np.inf:
        raise DataError(
            f"per={format_value(per)} must be a number above 0.",
            "Give the person-years that a rate is per, such as 1000 or 100_000.",
        )
    return float(per)


def _read_rates(
    rates: pd.DataFrame, keys: list[str], names: dict[str, str], rate: str | None, per: float
) -> tuple[RateTable, bool]:
    """The rates by ``keys`` and year, and whether they are plausible. ``names`` gives age, year and exposure."""
    dated = names["year"] in rates.columns
    forms: list[tuple[str, ...]] = [("mx",)] if rate is not None else [("deaths", "exposure"), ("mx",)]
    if rate is None and "rate" in rates.columns:
        rate = "rate"
    if rate is None and not ("deaths" in rates.columns or "mx" in rates.columns):
        raise DataError(
            f"The rates have the columns {format_list(rates.columns, 12)}.",
            "Name the rate among them with rate=, or give 'deaths' and 'exposure'.",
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
            has_options=False,
        )
    except DataError as error:
        raise error.with_context("In the rates: ") from None
    if per != 1 and "mx" not in counts.form:
        raise DataError(
            "per= applies to a column of rates, but these are deaths and exposure.", "Leave it out, or give rate=."
        )
    if names_probabilities(rate):
        counts, per = rates_from_probabilities(counts, rate, per), 1
    plausible = check_reference_rates(counts, "The reference rates", per=per, has_per=True)
    return RateTable(counts, names["year"] if dated else None, per), plausible


def _extent(frame: pd.DataFrame, name: str, role: str) -> tuple[Array, Array]:
    """From where to where each row's person-time lies, in age or in calendar time."""
    labels = column(frame, name)
    ends = f"{name}_entry", f"{name}_exit"
    if all(end in frame.columns for end in ends):
        return numbers(frame[ends[0]], ends[0]), numbers(frame[ends[1]], ends[1])
    if role == "year":
        start, end = period_bounds(labels)
        return start, np.where(np.isnan(end), start, end)
    start, end = parse_ages(labels) if len(labels) else (np.zeros(0), np.zeros(0))
    bounds, group = np.unique(start, return_inverse=True)
    following = np.r_[bounds[1:], 2 * bounds[-1:] - bounds[-2:][:1]]
    return start, np.where(np.isnan(end), following[group], end)


def _join(
    frame: pd.DataFrame,
    *,
    reference: RateTable,
    plausible: bool,
    columns: tuple[str, str, str],
    name: str,
    uncovered: str,
) -> pd.DataFrame:
    """One partition with its expected deaths. Each row must lie within one age group and one period of the rates."""
    age, year, exposure = columns
    labels, lived = frame.index, amounts(column(frame, exposure), allow_missing=True)
    young, old = _extent(frame, age, "age")
    refuse(young > OLDEST, labels, f"{format_value(age)} is above {OLDEST}", "Give ages in years", age)
    place = {"age": young}
    period, known, straddles = np.zeros(len(frame), dtype=np.intp), ~np.isnan(young), np.zeros(len(frame), dtype=bool)
    if reference.periods is not None:
        starts, ends = reference.periods
        early, late = _extent(frame, year, "year")
        place["year"] = early
        if uncovered == "nearest":
            starts, ends = np.r_[-np.inf, starts[1:]], np.r_[ends[:-1], np.inf]
        period = np.searchsorted(starts, early + MARGIN, side="right") - 1
        known &= (period >= 0) & (early + MARGIN < ends[period])
        straddles = late - MARGIN > ends[period]
    population = reference.locate(reference.key_codes(frame), period)
    group = np.searchsorted(reference.ages, young + MARGIN, side="right") - 1
    rate, end = reference.rates[population, group], reference.age_ends[population, group]
    known &= (population >= 0) & (group >= 0) & ~np.isnan(rate) & (young + MARGIN < end)
    straddles = (straddles | (old - MARGIN > end)) & known & (lived != 0)

    def describe_rows(bad: Array) -> str:
        cells = frame.loc[bad, reference.keys].assign(**{role: np.floor(v[bad] + MARGIN) for role, v in place.items()})
        cells = cells.drop_duplicates()
        return (
            f"{np.nansum(lived[bad]):,.6g} person-years in {rows(labels[bad])}, such as "
            f"{describe(cells, np.arange(len(cells)))}"
        )

    if straddles.any():
        raise DataError(
            f"No single rate covers {describe_rows(straddles)}: they run past the end of an age group or period of the "
            "rates.",
            "Split follow-up at the breaks of the rates (ages=1 and years=1 fit any whole years), or join the rates "
            "into the groups of the data.",
            options=["ages", "years"],
        )
    no_rate = ~known & (lived != 0)
    if no_rate.any() and uncovered != "drop":
        raise DataError(
            f"The rates do not cover {describe_rows(no_rate)}. They are for {reference.coverage()}.",
            "Add the missing rates, end follow-up earlier, or use uncovered='drop' or, for years, uncovered='nearest'.",
            options=["uncovered"],
        )
    if no_rate.any():
        deaths = (
            f", with {format_count(frame.loc[no_rate, 'deaths'].sum(), 'death')}" if "deaths" in frame.columns else ""
        )
        warn(
            f"The rates do not cover {describe_rows(no_rate)}. They are dropped{deaths}.",
            "To keep them, add those rates.",
            options=[],
        )
    if (stretched := known & (young + MARGIN > reference.doubtful_from[population])).any():
        last = reference.ages[group[stretched]].min()
        warn(
            f"The last age group of the rates, {last:g}, is read as open and used for {describe_rows(stretched)}.",
            f"Add the older ages, or label it '{last:g}+' if that is meant.",
            options=[],
        )
    expected = np.where(known, rate, 0.0) * lived
    if plausible:  # otherwise the rates have had their warning
        check_person_time(frame, age, exposure, lived, expected)
    out = frame.assign(**{name: expected})
    return out[~no_rate] if no_rate.any() else out
