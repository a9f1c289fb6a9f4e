"""Who is at risk, who dies and who leaves at each time, group by group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.counts.populations import located
from survmodels.data.groups import GroupedRows, Groups
from survmodels.data.problems import DataError, format_value, warn
from survmodels.nonparametric.tallies import Tally, run_starts, sum_tallies, tally
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import parallel_map
from survmodels.numerics.ties import tie_tolerance


@dataclass(frozen=True)
class RiskSets:
    """One row for each cell and exit time, in that order. A cell is a group or, with strata, a group in a stratum.

    Attributes
    ----------
    exits
        Its counts have a column for the censored, then one for each cause. Tied times are merged.
    entries
        The same for entries; without delayed entry, all enter at minus infinity.
    rank, entry_rank
        The place of each exit among the distinct times of all cells, and the first such place at which those of an
        entry are at risk.
    starts
        The first row of each cell, and the number of rows.
    """

    exits: Tally
    entries: Tally
    rank: Array
    entry_rank: Array
    n_risk: Array
    n_event: Array
    starts: Array
    tolerance: float

    @property
    def n_cells(self) -> int:
        return len(self.starts) - 1

    def rows(self, cell: int) -> slice:
        """The rows of ``exits`` that belong to a cell."""
        return slice(self.starts[cell], self.starts[cell + 1])

    def entries_of(self, cell: int) -> slice:
        """The rows of ``entries`` that belong to a cell."""
        return slice(*np.searchsorted(self.entries.cell, [cell, cell + 1]))

    def first_entries(self) -> Array:
        """The time at which follow-up starts in each cell; NaN if it has no rows."""
        first = np.searchsorted(self.entries.cell, np.arange(self.n_cells))
        return np.where(np.diff(self.starts) > 0, np.maximum(self.entries.time.take(first, mode="clip"), 0.0), np.nan)

    def after(self, cell: int, given: float | None) -> slice:
        """The rows of a cell that concern someone alive at ``given``. At 0, that is everybody."""
        rows = self.rows(cell)
        passed = np.searchsorted(self.exits.time[rows], given + self.tolerance, "right") if given else 0
        return slice(rows.start + passed, rows.stop)

    def at_risk(self, cell: int, at: Array, *, entering: bool = False) -> Array:
        """The weight with entry < ``at`` <= exit; with ``entering``, entry <= ``at``."""
        exit_rows, entry_rows = self.rows(cell), self.entries_of(cell)
        edge = at + self.tolerance if entering else at - self.tolerance
        entered = np.r_[0, np.cumsum(self.entries.counts[entry_rows])][
            np.searchsorted(self.entries.time[entry_rows], edge)
        ]
        left = np.r_[0, np.cumsum(self.exits.counts[exit_rows].sum(axis=1))]
        number = entered - left[np.searchsorted(self.exits.time[exit_rows], at - self.tolerance)]
        return np.where(number > 1e-11 * left[-1], number, 0.0)


def _tallies(rows: GroupedRows, groups: int, cells: int, kinds: int) -> tuple[Tally, Tally]:
    """The exits and the entries of one partition."""
    cell = rows.group if rows.stratum is None else rows.stratum * groups + rows.group
    sides: list[tuple[Array, Array | None, int]] = [(rows.exit, rows.event, kinds)]
    if rows.entry is not None:
        sides.append((rows.entry, None, 1))
    exits, *entries = parallel_map(
        lambda side: tally(cell, cells, side[0], side[1], side[2], rows.weights.total), sides, len(cell) > 100_000
    )
    if entries:
        return exits, entries[0]
    first = np.flatnonzero(run_starts(exits.cell))
    totals = np.add.reduceat(exits.counts, first).sum(axis=1, keepdims=True)
    return exits, Tally(exits.cell[first], np.full(len(first), -np.inf), totals)


def risk_sets(groups: Groups, given: float | None = None) -> RiskSets:
    """Tally every part and add the tallies up. With ``given``, only those alive at that time count."""
    cells, tolerance = len(groups.keys) * groups.n_strata, tie_tolerance(groups.counts.last)
    if len(groups.causes) * groups.counts.used > limits.CURVE_CELLS:
        _check_cause_table(groups)
    work = partial(_tallies, groups=len(groups.keys), cells=cells, kinds=1 + max(len(groups.causes), 1))
    exits, entries = (sum_tallies(tallies, cells) for tallies in zip(*groups.parts.collect(work), strict=True))

    times = exits.time if cells == 1 else np.sort(exits.time)
    new = np.diff(times, prepend=-np.inf) > tolerance
    first, last = times[new], times[np.r_[new[1:], True]]
    rank = np.cumsum(new) - 1 if cells == 1 else np.searchsorted(first, exits.time, "right") - 1
    if not (new := run_starts(exits.cell, rank)).all():
        exits, rank = exits.take(new)._replace(counts=np.add.reduceat(exits.counts, np.flatnonzero(new))), rank[new]
    exits = exits._replace(time=first[rank])
    # Entries are compared with the last of each run of tied times, so that a row is always at risk at its own exit.
    entry_rank = np.searchsorted(last, entries.time + tolerance, "right")

    leaving, width = exits.total(), len(first) + 1
    entered = np.searchsorted(entries.cell * width + entry_rank, exits.cell * width + rank, "right")
    n_risk = (_cumsum_from_zero(entries.counts[:, 0])[entered] - _cumsum_from_zero(leaving)[:-1]).astype(float)
    # Fractional weights leave rounding errors, but a curve must reach exactly 0 when the last person dies.
    n_risk = np.where(n_risk - leaving <= 1e-13 * groups.counts.nobs, leaving, n_risk)
    if given:
        early = exits.time <= given + tolerance
        if not exits.counts[~early, 1:].any():
            raise DataError(f"There are no events after given={format_value(given)}.", "Choose an earlier time.")
        exits, rank, n_risk = exits.take(~early), rank[~early], n_risk[~early]
        entries, entry_rank = _entered_by(given, entries, entry_rank, exits, tolerance, cells)
    n_event = exits.counts[:, 1] if exits.counts.shape[1] == 2 else exits.counts[:, 1:].sum(axis=1)
    starts = np.searchsorted(exits.cell, np.arange(cells + 1))
    return RiskSets(exits, entries, rank, entry_rank, n_risk, n_event, starts, tolerance)


def _check_cause_table(groups: Groups) -> None:
    rows = groups.parts.only("cumulative_incidence")
    time, times = pd.factorize(rows.exit)
    size = len(pd.unique(rows.group * len(times) + time)) * len(groups.causes)
    limits.check_size(size, limits.CURVE_CELLS, "rows of incidence", "Join causes, or round the times")


def _cumsum_from_zero(values: Array) -> Array:
    """Running sums, of which one will be taken from another. They get extra digits, unless they are exact without."""
    exact = values.sum() < 2**53 and np.array_equal(values, np.rint(values))
    out = np.zeros(len(values) + 1, float if exact else np.longdouble)
    np.cumsum(values, dtype=out.dtype, out=out[1:])
    return out


def _entered_by(
    given: float, entries: Tally, rank: Array, exits: Tally, tolerance: float, cells: int
) -> tuple[Tally, Array]:
    """Entries up to ``given`` become one entry there, of those who are still at risk."""
    late = entries.time > given + tolerance
    leaving = np.bincount(exits.cell, exits.total(), cells)
    present = leaving - np.bincount(entries.cell[late], entries.counts[late, 0], cells)
    cell = np.flatnonzero(present > 1e-11 * leaving)
    early = Tally(cell, np.full(len(cell), given), present[cell, None])
    joined = Tally(*(np.concatenate(pair) for pair in zip(early, entries.take(late), strict=True)))
    order = np.argsort(joined.cell, kind="stable")
    return joined.take(order), np.r_[np.zeros(len(cell), dtype=np.intp), rank[late]][order]


def warn_of_gaps(sets: RiskSets, keys: pd.DataFrame, *, to_zero: bool = True) -> None:
    """Warn where a risk set empties, or (``to_zero``) everyone in it dies, before others enter."""
    exits, entries = sets.exits, sets.entries
    emptied = np.flatnonzero(sets.n_risk[:-1] <= exits.total()[:-1] * (1 + 1e-12))
    emptied = emptied[exits.cell[emptied] == exits.cell[emptied + 1]]
    if not len(emptied):
        return
    width = max(sets.rank.max(), sets.entry_rank.max()) + 1
    places = exits.cell[emptied] * width + sets.rank[emptied]
    following = np.searchsorted(entries.cell * width + sets.entry_rank, places, "right")
    resumed = entries.time[np.minimum(following, len(entries.time) - 1)]
    dead = to_zero & (exits.counts[emptied, 0] == 0)
    if not (bad := dead | (resumed > exits.time[emptied] + sets.tolerance)).any():
        return
    i = int(np.argmax(bad))
    time = format_value(exits.time[emptied[i]])
    what = f"Everyone at risk at {time} dies then, so survival is 0 from there on although others enter later"
    if not dead[i]:
        what = f"Nobody is at risk from {time} until {format_value(resumed[i])}, so the curve misses any deaths between"
    cells = np.unique(exits.cell[emptied[bad]])
    warn(
        f"{located(keys, cells)}{what}.",
        f"Start the curve later, with given={format_value(resumed[bad].max())} or more.",
    )
