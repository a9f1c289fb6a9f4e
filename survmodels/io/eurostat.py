"""Deaths and population from Eurostat, joined into a counts table."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_count, format_list, warn
from survmodels.io import published
from survmodels.io.eurostat_formats import OPEN, are_counts, read_long
from survmodels.io.published import LOWER, TOTAL, UNKNOWN, UPPER
from survmodels.io.regrouping import Groups, common_bounds, finest_cover, summed
from survmodels.io.source import Source, errors_name_file, name_of

_Key: TypeAlias = tuple[Any, ...]  # the values of the keys, and last the year


def read_eurostat(deaths: Source, population: Source | None = None, *, both_sexes: bool = False) -> pd.DataFrame:
    """Read Eurostat's TSV or SDMX-CSV files.

    Exposure is the mean of the population on 1 January of the year and of the next, so a year is left out unless it
    has deaths and both populations. Each country and year gets the finest age groups that those three share. The open
    group ``Y_OPEN`` begins after the last age that has a count; where the file has ``TOTAL``, that is checked.

    Parameters
    ----------
    deaths : path or file
        Deaths by age, such as ``demo_magec``. Alone it may be any annual table, which comes back in long form with
        the columns ``value`` and ``flag``.
    population : path or file, optional
        Population on 1 January by age, such as ``demo_pjan`` or ``demo_pjangroup``.
    both_sexes : bool, default False
        Keep the totals of the two sexes, as ``sex == "T"``. They are also kept if there is nothing else.

    Returns
    -------
    DataFrame
        ``year, sex, geo, age, deaths, exposure``. A ``:`` is NaN.

    Examples
    --------
    >>> from io import StringIO
    >>> head = "freq,unit,sex,age,geo\\\\TIME_PERIOD\\t2019\\t2020\\n"
    >>> deaths = StringIO(head + "A,NR,F,Y_LT65,NL\\t90\\t95 p\\nA,NR,F,Y_GE65,NL\\t680\\t: \\n")
    >>> population = StringIO(head + "A,NR,F,Y_LT65,NL\\t69000\\t69400\\nA,NR,F,Y_GE65,NL\\t17000\\t18000\\n")
    >>> read_eurostat(deaths, population)
       year sex geo  age  deaths  exposure
    0  2019   F  NL    0    90.0   69200.0
    1  2019   F  NL   65   680.0   17500.0
    """
    first = read_long(deaths)
    if population is None:
        with errors_name_file(deaths):
            return _single_table(first, both_sexes)
    second = read_long(population)
    if first.equals(second):
        raise DataError(
            f"{name_of(deaths)} and {name_of(population)} hold the same numbers.",
            "Give the deaths, such as demo_magec, and then the population, such as demo_pjan.",
        )
    keys = _shared_keys(first, second, name_of(deaths), name_of(population))
    table = _joined(_covers(first, keys, "deaths"), _covers(second, keys, "population"), keys)
    table = published.without_both_sexes(table, both_sexes)
    if table["deaths"].sum() > table["exposure"].sum() > 0:
        raise DataError(f"{name_of(deaths)} has larger numbers than {name_of(population)}.", "Give the deaths first.")
    kept = table[[*keys, "year"]].drop_duplicates()
    for source, long, noun in ((deaths, first, "death"), (population, second, "resident")):
        with errors_name_file(source):
            published.known_ages(long.merge(kept).dropna(subset="value"), "value", noun)
    return published.counts_table(table, [*keys, "year"], ["deaths", "exposure"])


def _dimensions(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in (LOWER, UPPER, "year", "value", "flag")]


def _single_table(table: pd.DataFrame, both_sexes: bool) -> pd.DataFrame:
    keys = [*_dimensions(table), "year"]
    if LOWER in table and (table[LOWER] == TOTAL).all():
        table = table.drop(columns=[LOWER, UPPER])
    if LOWER in table:
        unknown_and_empty = (table[LOWER] == UNKNOWN) & table["value"].isna()
        table = published.known_ages(table[~unknown_and_empty], "value" if are_counts(table) else None, "person")
        table = _without_subtotals(table, keys)
    return published.counts_table(published.without_both_sexes(table, both_sexes), keys, ["value", "flag"])


def _without_subtotals(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Leave out groups such as ``Y_GE75`` that finer ones cover, and place ``Y_OPEN`` where that can be done."""
    lower, upper, value = (table[name].to_numpy(copy=True) for name in (LOWER, UPPER, "value"))
    codes = sorted(set(zip(lower.tolist(), upper.tolist(), strict=True)))
    if OPEN not in lower and all(first[1] <= second[0] for first, second in pairwise(codes)):
        return table
    keep = np.ones(len(table), dtype=bool)
    for rows in table.groupby(keys, sort=False).indices.values():
        is_open, given = lower[rows] == OPEN, ~np.isnan(value[rows])
        closed = rows[np.isfinite(upper[rows])]
        if is_open.any() and len(closed):
            counted_rows = closed[~np.isnan(value[closed])]
            start = upper[counted_rows if len(counted_rows) and given[is_open].any() else closed].max()
            keep[closed[lower[closed] >= start]] = False
            lower[rows[is_open]] = start
        rows = rows[keep[rows] & (lower[rows] < OPEN)]
        if len(rows):
            # A group without a value is a last resort: it counts as a hole, but may still be the finest.
            groups = list(zip(lower[rows].tolist(), upper[rows].tolist(), value[rows].tolist(), strict=True))
            cover = {group[:2] for group in finest_cover(groups, lower[rows].min())}
            keep[rows] = [group[:2] in cover for group in groups]
    table = table.assign(**{LOWER: lower})[keep]
    return table.sort_values("value", kind="stable").drop_duplicates([*keys, LOWER, UPPER])


def _shared_keys(deaths: pd.DataFrame, population: pd.DataFrame, *names: str) -> list[str]:
    for table, name in zip((deaths, population), names, strict=True):
        if "unit" in table and not are_counts(table):
            raise DataError(
                f"{name} has the unit {format_list(table['unit'].unique())}, where counts (NR) are needed.",
                "Give deaths such as demo_magec and a population such as demo_pjan, or read this file alone.",
            )
        if LOWER not in table or not ((table[LOWER] >= 0) & (table[LOWER] < OPEN)).any():
            raise DataError(f"{name} has no age groups with a known start.", "Download it with all ages selected.")
    keys = [name for name in _dimensions(deaths) if name in population and name != "unit"]
    for table, name in zip((deaths, population), names, strict=True):
        if extra := [key for key in _dimensions(table) if key not in keys and table[key].nunique() > 1]:
            raise DataError(
                f"Only {name} is split by {format_list(extra)}.", "Download one value of that, or read it alone."
            )
    return keys


def _covers(table: pd.DataFrame, keys: list[str], what: str) -> dict[_Key, Groups]:
    """For each population and year that has counts by age, groups that cover all ages once."""
    start = table.loc[table[LOWER] >= 0, LOWER].min()
    last_listed = table.loc[np.isfinite(table[UPPER]), UPPER].max()
    given = table.dropna(subset="value")
    series: dict[_Key, Groups] = defaultdict(list)
    labels = zip(*(given[key].tolist() for key in [*keys, "year"]), strict=True)
    for label, group in zip(
        labels, zip(*(given[c].tolist() for c in (LOWER, UPPER, "value")), strict=True), strict=True
    ):
        series[label].append(group)
    covers, unplaced, unchecked = {}, [], []
    for label, found in series.items():
        special = {lower: value for lower, _, value in found if lower in (TOTAL, UNKNOWN, OPEN)}
        groups = [group for group in found if group[0] not in special]
        if not groups:
            continue
        cover = finest_cover(groups, start)
        if OPEN in special and math.isnan(cover[-1][2]):
            whole = sum(value for _, _, value in cover[:-1]) + special[OPEN] + special.get(UNKNOWN, 0)
            if start == 0 and abs(special.get(TOTAL, math.nan) - whole) > max(0.5, 1e-4 * whole):
                unplaced.append(label)
            else:
                cover[-1] = (cover[-1][0], math.inf, special[OPEN])
                if last_listed < 100 and (TOTAL not in special or start > 0):
                    unchecked.append(label)
        covers[label] = cover
    if unplaced:
        warn(
            f"The ages of the {what} do not add up to TOTAL in {_cases(unplaced)}, so it is unknown where Y_OPEN "
            "begins, and the open group is NaN there.",
            "Download the table with all ages selected.",
        )
    if unchecked:
        warn(
            f"Y_OPEN of the {what} was taken to begin after the last age with a count, in {_cases(unchecked)}.",
            "That is wrong if older ages were left out of the download; include TOTAL to have it checked.",
        )
    return covers


def _cases(labels: list[_Key]) -> str:
    return f"{format_count(len(labels), 'case')} ({format_list((' '.join(map(str, label)) for label in labels), 3)})"


def _joined(deaths: dict[_Key, Groups], population: dict[_Key, Groups], keys: list[str]) -> pd.DataFrame:
    rows = []
    for label, died in deaths.items():
        before, after = population.get(label), population.get((*label[:-1], label[-1] + 1))
        if before and after and (bounds := common_bounds([died, before, after])):
            exposure = [(a + b) / 2 for a, b in zip(summed(before, bounds), summed(after, bounds), strict=True)]
            columns = zip(bounds, [*bounds[1:], math.inf], summed(died, bounds), exposure, strict=True)
            rows += [(*label, *cells) for cells in columns]
    if not rows:
        raise DataError(
            f"No {', '.join([*keys, 'year'])} has deaths by age and a population on 1 January of both that year and "
            "the next.",
            "Download the same countries and sexes in both files, and one more year of population.",
        )
    return pd.DataFrame(rows, columns=[*keys, "year", LOWER, UPPER, "deaths", "exposure"])
