"""Who is at risk at each event time."""

from functools import partial
from typing import NamedTuple

import numpy as np

from survmodels.data.response import FollowUp
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import for_each
from survmodels.numerics.product_limit import product_limit
from survmodels.numerics.ranges import Ranges, weight_below
from survmodels.numerics.ties import count_up_to, distinct_times, tie_tolerance


class Span(NamedTuple):
    """Some ``rows`` are at risk over their ``ranges``, with a weight of ``row_factor`` times ``slot_factor``."""

    rows: Array
    ranges: Ranges
    row_factor: Array | float = 1.0
    slot_factor: Array | float = 1.0


class RiskSets:
    """A *slot* is one event time in one stratum; slots are ordered by stratum and time, and a row covers a range.

    Attributes
    ----------
    times, strata : arrays with one value a slot
    dead : the rows that end in an event
    slot : the slot of each of those events
    idle : the rows that are at risk in no slot
    """

    def __init__(self, rows: FollowUp, stratum: Array | None = None, *, tolerance: float | None = None) -> None:
        exit = rows.exit
        self.tolerance = tie_tolerance(exit.max()) if tolerance is None else tolerance
        self.dead = np.flatnonzero(died := rows.event != 0)
        self.times = distinct_times(exit.take(self.dead), self.tolerance)
        ends = [exit] if rows.entry is None else [exit, rows.entry]
        rank = partial(count_up_to, self.times, tolerance=self.tolerance, dtype=np.int32)
        high, *entered = for_each(rank, ends, len(exit) > 50_000)
        low = entered[0] if entered else np.zeros_like(high)
        self.strata = np.zeros(len(self.times), dtype=np.intp)
        if stratum is not None:
            start = stratum.astype(np.int64) * len(self.times)
            keys = np.unique(start[self.dead] + high[self.dead] - 1)
            low, high = (count_up_to(keys, start + end - 1) for end in (low, high))
            self.strata, self.times = keys // len(self.times), self.times[keys % len(self.times)]
        self.slot = np.subtract(high.take(self.dead), 1, dtype=np.intp)
        empty = np.flatnonzero(low >= high)
        brief, self.idle = empty[died[empty]], empty[~died[empty]]
        low[brief] = high[brief] - 1  # whoever dies is at risk then
        self.ranges = Ranges(low, high, len(self.times), self.dead)
        self.size = len(self.times)

    @property
    def spans(self) -> list[Span]:
        """All the ways in which rows are at risk, as `totals` and `gathered` count them."""
        return [Span(np.arange(len(self.ranges), dtype=np.int32), self.ranges)]

    def totals(self, weights: Array, columns: Array, careful: bool = False) -> tuple[Array, Array]:
        """The weighted sums of ``columns`` in each slot: over those at risk, and over those who die."""
        return self.ranges.both_totals(weights, columns, careful=careful)

    def gathered(self, values: Array, careful: bool = False, spared: Array | None = None) -> Array:
        """For each row, the sum of ``values`` [slot, ...] while it is at risk, less ``spared`` where it dies."""
        return self.ranges.gathered(values, careful=careful, spared=spared)

    def tally(self, weight: Array | None) -> tuple[Array, Array]:
        """The weight at risk and the weight of the events in each slot."""
        weight = np.ones(len(self.ranges)) if weight is None else weight
        at_risk = self.ranges.totals(weight, np.ones((len(weight), 1)))[:, 0]
        return at_risk, np.bincount(self.slot, weight[self.dead], self.size)

    def survival_before(self, weight: Array | None) -> Array:
        """Kaplan-Meier just before each slot, where there is one stratum."""
        return np.append(1, product_limit(*self.tally(weight))[:-1])

    def concordance(self, score: Array, weight: Array) -> tuple[float, Array]:
        """The share of comparable pairs in which the higher ``score`` died first, and its derivative in each weight.

        A pair is a death and someone at risk then who does not die at that time too. Tied scores count half.
        """
        tolerance = tie_tolerance(np.abs(score).max())
        rank = count_up_to(distinct_times(score, tolerance), score, tolerance)
        low, high = self.ranges.low, self.ranges.high.copy()
        high[self.dead] -= 1
        pairs, agree = np.zeros((2, len(score)))

        ends = np.concatenate([high, low])
        order = np.argsort(ends, kind="stable")
        signed, start = np.concatenate([weight, -weight])[order], np.searchsorted(ends[order], self.slot, "right")
        below, equal = weight_below(
            np.tile(rank, 2)[order], signed, start, np.full_like(start, len(ends)), rank[self.dead]
        )
        pairs[self.dead], agree[self.dead] = np.append(np.cumsum(signed[::-1])[::-1], 0)[start], below + equal / 2

        order = np.argsort(self.slot, kind="stable")
        deaths, before = self.dead[order], np.append(0, np.cumsum(np.bincount(self.slot, minlength=self.size)))
        below, equal = weight_below(rank[deaths], weight[deaths], before[low], before[high], rank)
        mass = np.append(0, np.cumsum(weight[deaths]))
        outlived = mass[before[high]] - mass[before[low]]
        pairs, agree = pairs + outlived, agree + outlived - below - equal / 2
        share = weight @ agree / (weight @ pairs)
        return share, 2 * (agree - share * pairs) / (weight @ pairs)
