"""Where rows fall among the intervals of an actuarial table, and their influence on its probabilities of dying."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survmodels.data.groups import GroupedRows
from survmodels.inference.influence import RowDesign
from survmodels.nonparametric.sampling import from_zero
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import count_up_to


class Placement(NamedTuple):
    """The intervals in which each row enters and leaves, and how.

    Interval 0 is the time before the first break, and the last is the time after the last. A row is ``late`` if it
    enters within its first interval, and ``withdrawn`` if it is censored within its last.
    """

    first: Array
    last: Array
    late: Array
    died: Array
    withdrawn: Array

    @classmethod
    def of(cls, rows: GroupedRows, breaks: Array, tolerance: float, right: bool) -> Placement:
        def locate(time: Array) -> tuple[Array, Array]:
            interval = count_up_to(breaks, time, tolerance)
            return interval, time <= np.r_[-np.inf, breaks][interval] + tolerance

        last, on_break = locate(rows.exit)
        first, enter_on_break = locate(np.zeros(len(last)) if rows.entry is None else rows.entry)
        # One who leaves on a break was seen for all of the interval before it, if intervals are closed on the right or
        # the person goes on in another row.
        whole_interval = (right if rows.continued is None else right | rows.continued) & on_break & (last > first)
        died = rows.event > 0
        return cls(first, last - whole_interval, ~enter_on_break, died, ~died & ~whole_interval)

    def take(self, chosen: Array) -> Placement:
        return Placement(*(values[chosen] for values in self))

    def counts(self, rows: GroupedRows, groups: int, width: int) -> Array:
        """Entries on a break, other entries, deaths, censorings and withdrawals [kind, group, interval]."""

        def total(interval: Array, chosen: Array) -> Array:
            weight = rows.weights.times(chosen)
            return np.bincount(rows.group * width + interval, weight, groups * width).reshape(groups, width)

        entries = [total(self.first, chosen) for chosen in (~self.late, self.late)]
        return np.array(entries + [total(self.last, chosen) for chosen in (self.died, ~self.died, self.withdrawn)])

    def pattern(self, group: Array, width: int) -> Array:
        """A number that rows share if they are alike in their group and in all of the above."""
        return ((group * width + self.first) * width + self.last) * 8 + 4 * self.late + 2 * self.died + self.withdrawn


@dataclass(frozen=True)
class IntervalRows:
    """One group's rows, with each interval's probability of dying ``q`` (0 if unknown) and effective number at risk."""

    place: Placement
    design: RowDesign
    q: Array
    effective: Array
    reduced_sample: bool

    def influence(self, slopes: Array) -> Array:
        """Each row's influence on an answer, given its derivatives in the first of the probabilities."""
        q, size = self.q, len(self.q)
        slopes = np.pad(slopes.astype(float), (0, size - len(slopes)))
        inverse = np.divide(1, self.effective, out=np.zeros(size), where=(self.effective > 0) & (q < 1))
        if self.reduced_sample:
            # Survival to each break is a share of those not withdrawn by then, and 1 - q a ratio of two such shares.
            alive, by_log_ratio = np.cumprod(1 - q), -slopes * (1 - q)
            by_log_alive = by_log_ratio - np.r_[by_log_ratio[1:], 0]
            by_alive = np.divide(by_log_alive, alive, out=np.zeros(size), where=alive > 0) * inverse
            death, withdrawal = -np.cumsum(by_alive[::-1])[::-1], -np.cumsum((by_alive * (1 - alive))[::-1])[::-1]
            exposure, entry = -withdrawal * (np.arange(size) == 0), np.zeros(size)
        else:
            death, exposure = slopes * inverse, -slopes * q * inverse
            entry = withdrawal = -exposure / 2
        first, last, late, died, withdrawn = self.place
        total = from_zero(np.pad(exposure, 1))
        ends = np.pad(entry, 1)[first] * late + np.pad(death, 1)[last] * died + np.pad(withdrawal, 1)[last] * withdrawn
        return total[last + 1] - total[first] + ends

    def variances(self, slopes: Array) -> Array:
        """The variances of answers, given their derivatives [answer, interval] in the probabilities."""
        return self.design.variances(map(self.influence, slopes))
