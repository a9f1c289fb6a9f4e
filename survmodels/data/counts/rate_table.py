"""A population's death rates by age, for each combination of keys such as sex, and perhaps by calendar period."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import looks_cut_short
from survmodels.data.counts.plausibility import check_plausible_rates
from survmodels.data.counts.table import Counts
from survmodels.data.followup.spells import OLDEST
from survmodels.data.grouping import Grouping
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.tables import column, numbers
from survmodels.numerics.arrays import Array

MARGIN = 1e-7  # years; more than any rounding in splitting, and three seconds
_PERIOD = re.compile(r"\s*([0-9]{4})\s*[-\u2013/]\s*([0-9]{4})\s*")


class RateTable:
    """Rates as an array [table, age], with one table for each combination of keys and calendar period.

    Parameters
    ----------
    counts
        A counts table, read by its keys and, if there is one, by ``year``.
    year
        The key that holds calendar periods: their first years, or labels such as ``"1990-1994"``.
    per
        The person-years that the rates of ``counts`` are per.

    Attributes
    ----------
    keys, levels
        The key columns other than the year, and the values of each.
    periods
        The starts and the ends of the calendar periods, or None.
    ages
        The lower bounds of the age groups of all tables together.
    rates
        Deaths per person-year, with NaN where a table does not cover an age.
    age_ends
        For each cell of ``rates``, where its age group ends in its own table.
    doubtful_from
        For each table, the age from which its open group was probably not meant to apply, or infinity.
    """

    def __init__(self, counts: Counts, year: Hashable | None = None, per: float = 1) -> None:
        self.keys = [key for key in counts.keys.columns if year is None or key != year]
        self.ages = np.unique(np.concatenate([grid.lower for grid in counts.grids]))
        n_tables = len(counts.keys)
        self.rates = np.full((n_tables, len(self.ages)), np.nan)
        self.age_ends = np.full(self.rates.shape, -np.inf)
        self.doubtful_from = np.full(n_tables, np.inf)
        for grid in counts.grids:
            group = np.searchsorted(grid.lower, self.ages, side="right") - 1
            upper = grid.upper
            if np.isnan(grid.end):  # an inner bound that other tables have, and this one lacks, is a lost row
                upper[:-1] = self.ages[np.searchsorted(self.ages, grid.lower[:-1]) + 1]
            covered = (group >= 0) & (self.ages < upper[group])
            self.rates[grid.members] = np.where(covered, grid.rates[:, group] / per, np.nan)
            self.age_ends[grid.members] = upper[group]
            if looks_cut_short(grid.lower, grid.end):
                self.doubtful_from[grid.members] = 2 * grid.lower[-1] - grid.lower[-2]

        self.periods: tuple[Array, Array] | None = None
        period = np.zeros(n_tables, dtype=np.intp)
        if year is not None:
            period, self.periods = _periods(counts.keys[year])
        factors = [pd.factorize(counts.keys[key]) for key in self.keys]
        self.levels = {key: levels.tolist() for key, (_, levels) in zip(self.keys, factors, strict=True)}
        sizes = [*map(len, self.levels.values()), int(period.max()) + 1]
        group, self._grouping = Grouping.of([*(codes for codes, _ in factors), period], sizes, n_tables)
        self._table_of_group = np.append(np.argsort(group), -1)

    def key_codes(self, frame: pd.DataFrame) -> list[Array]:
        """For each key, the position of each row's value among its ``levels``, or -1."""
        found = []
        for key, levels in self.levels.items():
            codes, seen = pd.factorize(column(frame, key))
            # An index matches dates in any form but keeps True apart from 1, which a dict does not.
            position = {level: i for i, level in enumerate(levels)}
            in_index = pd.Index(levels).get_indexer(seen)
            positions = [position.get(value, i) for value, i in zip(seen.tolist(), in_index, strict=True)]
            found.append(np.array([*positions, -1])[codes])
        return found

    def locate(self, key_codes: Sequence[Array], period: Array) -> Array:
        """The table for each row's keys and number of period (0 without periods), or -1 where there is none."""
        return self._table_of_group[self._grouping.locate([*key_codes, period], len(period))]

    def coverage(self) -> str:
        """What the rates cover, for a message."""
        parts = [f"ages from {self.ages[0]:g}"]
        if self.periods is not None:
            parts.append(f"the time from {self.periods[0][0]:g} until {self.periods[1][-1]:g}")
        return "; ".join(parts + [f"{key} {format_list(levels)}" for key, levels in self.levels.items()])


def check_reference_rates(
    counts: Counts, what: str, *, per: float = 1, all_causes: bool = False, has_per: bool = False
) -> bool:
    """`check_plausible_rates` for a table that is looked up by age in years, whose ages must be years too."""
    oldest = max(grid.lower[-1] for grid in counts.grids)
    if oldest > OLDEST:
        warn(
            f"{what} go up to age {oldest:g}, so their ages cannot be years.",
            "Give ages in years, and rates per person-year.",
        )
        return False
    return check_plausible_rates(counts, what, per=per, all_causes=all_causes, has_per=has_per)


def period_bounds(labels: pd.Series) -> tuple[Array, Array]:
    """The start of each calendar period, and its end where the label gives one."""
    if len(labels) and not pd.api.types.is_numeric_dtype(labels.dtype):
        spans = labels.astype(str).str.extract(f"^{_PERIOD.pattern}$").astype(float).to_numpy()
        if not np.isnan(spans).any():
            start, last = spans.T
            shared_ends = len(np.unique(start)) > 1 and np.isin(last[start < start.max()], start).all()
            return start, last if shared_ends else last + 1
    return numbers(labels, str(labels.name)), np.full(len(labels), np.nan)


def _periods(labels: pd.Series) -> tuple[Array, tuple[Array, Array]]:
    """The number of each label's period, and the bounds of the periods. A bare year lasts the smallest step."""
    start, end = period_bounds(labels)
    starts, first, period = np.unique(start, return_index=True, return_inverse=True)
    end = np.where(np.isnan(end), start + (np.diff(starts).min() if len(starts) > 1 else 1), end)
    overlap = (end != end[first][period]).any() or (end[first][:-1] > starts[1:] + MARGIN).any()
    if overlap:
        raise DataError(
            f"In the rates, the periods {format_list(labels.unique())} overlap.",
            "Keep one set.",
            column=labels.name,
            values=labels.unique(),
        )
    return period, (starts, end[first])
