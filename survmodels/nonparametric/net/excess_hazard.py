"""The arithmetic of one group's cumulative excess hazard.

Time is cut at *knots*: every entry and exit, and a fine grid. From one knot to the next the same people are at risk.
The excess hazard falls by their population hazard, and at the knot it rises by their deaths. Both are exact at the
knots, and the fall is a straight line between them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survmodels.data.groups import GroupedRows
from survmodels.inference.influence import RowDesign
from survmodels.nonparametric.net.lifelines import AtRiskValues, Lifelines
from survmodels.nonparametric.sampling import Spells, from_zero, sums_after
from survmodels.nonparametric.steps import Steps
from survmodels.numerics.arrays import Array
from survmodels.numerics.kernel import kernel_weights
from survmodels.numerics.ties import count_up_to, distinct_times

KNOTS_A_YEAR = 512  # a power of 2, so that whole years, halves and quarters are knots


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _sum_at_risk(first: Array, last: Array, weight: Array | None, size: int) -> Array:
    changes = np.bincount(last + 1, weight, size + 1) - np.bincount(first, weight, size + 1)
    return np.cumsum(changes[:0:-1])[::-1]


@dataclass(frozen=True)
class ExcessHazard:
    """Pohar Perme's estimate if the ``values`` are exponential, and else Ederer's second.

    Attributes
    ----------
    weight, died, at_entry, at_exit
        For each row: its weight, its event, and its value at both ends.
    before, after
        For each knot, the sum of the values of those at risk at the start and at the end of the time that leads to it.
    risk
        What divides the deaths at each knot: ``after`` for Pohar Perme, and the number at risk for Ederer.
    rise, fall, variance
        The steps of the excess hazard at each knot, and the variance of the rise in a simple random sample.
    """

    values: AtRiskValues
    tolerance: float
    weight: Array
    died: Array
    at_entry: Array
    at_exit: Array
    before: Array
    after: Array
    risk: Array
    rise: Array
    fall: Array
    variance: Array

    @classmethod
    def of(cls, rows: GroupedRows, lives: Lifelines, tolerance: float, pohar_perme: bool) -> ExcessHazard:
        grid = np.arange(int(rows.exit.max() * KNOTS_A_YEAR) + 1) / KNOTS_A_YEAR
        ends = [rows.exit] if rows.entry is None else [rows.exit, rows.entry]
        knots = distinct_times(np.concatenate([grid, *ends]), tolerance)
        last, size = count_up_to(knots, rows.exit, tolerance) - 1, len(knots)
        first = (
            np.zeros_like(last) if rows.entry is None else np.minimum(count_up_to(knots, rows.entry, tolerance), last)
        )
        values, weight = AtRiskValues(lives, knots, first, last, pohar_perme), rows.weights.filled(len(last))
        at_exit = values.of(lives.cumulative(knots[last]))
        entered = np.zeros(len(last)) if rows.entry is None else lives.cumulative(knots[np.maximum(first - 1, 0)])
        at_entry, anyone = values.of(entered), _sum_at_risk(first, last, None, size) > 0

        after = values.totals(weight) * anyone
        staying = after - np.bincount(last, weight * at_exit, size)
        before = (np.r_[0, staying[:-1]] + np.bincount(first, weight * at_entry, size)) * anyone
        if pohar_perme:
            risk, counted = after, at_exit * rows.event
            fall = np.log(np.divide(after, before, out=np.ones(size), where=anyone))
        else:
            risk, counted = _sum_at_risk(first, last, weight, size) * anyone, rows.event
            fall = (after - before) * _inverse(risk)
        fall[0] = 0
        rise = np.bincount(last, weight * counted, size) * _inverse(risk)
        variance = np.bincount(last, weight * counted**2, size) * _inverse(risk) ** 2
        return cls(values, tolerance, weight, rows.event, at_entry, at_exit, before, after, risk, rise, fall, variance)

    @property
    def knots(self) -> Array:
        return self.values.knots

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    def _place(self, at: Array) -> tuple[Array, Array]:
        """The first knot at or after each time, and the share of the way to it that is still left."""
        knot = np.minimum(np.searchsorted(self.knots, at - self.tolerance), len(self.knots) - 1)
        left, width = self.knots[knot] - at, self.knots[knot] - self.knots[np.maximum(knot - 1, 0)]
        return knot, np.divide(left, width, out=np.zeros(len(at)), where=left > self.tolerance)

    @cached_property
    def _running(self) -> tuple[Array, Array]:
        return np.cumsum(self.rise - self.fall), np.cumsum(self.variance)

    def _up_to(self, at: Array) -> Array:
        knot, left = self._place(at)
        total, variance = self._running
        total = total[knot] - (left > 0) * self.rise[knot] + left * self.fall[knot]
        return np.where(at > self.end + self.tolerance, np.nan, [total, variance[knot - (left > 0)]])

    def between(self, given: float, at: Array) -> tuple[Array, Array]:
        """The excess hazard from ``given`` to each time, and its variance in a simple random sample."""
        total, variance = self._up_to(at) - (self._up_to(np.array([given])) if given else 0)
        return total, variance

    def _influences(self, by_rise: Array, by_fall: Array, stops: Array) -> Iterator[tuple[Array, Array]]:
        """Each row's influence on the rises less the falls, weighted and summed up to each of the knots ``stops``.

        Beside it stands the influence on the rise at that knot alone.
        """
        first, last, inverse = self.values.first, self.values.last, _inverse(self.risk)
        if pohar_perme := self.values.exponential:
            by_before, by_after = by_fall * _inverse(self.before), -(by_rise * self.rise + by_fall) * inverse
            by_number, death = np.zeros(len(inverse) + 1), self.died * self.at_exit * inverse[last]
        else:
            by_before, by_after, death = by_fall * inverse, -by_fall * inverse, self.died * inverse[last]
            by_number = from_zero((by_fall * self.fall - by_rise * self.rise) * inverse)
        # The values at the start of one stretch are those at the end of the one before, but for entries and exits.
        by_next = np.r_[by_before[1:], 0]
        entering = by_before[first] * self.at_entry - by_number[first]
        leaving = by_rise[last] * death - by_next[last] * self.at_exit + by_number[last + 1]
        for knot, (sums, value) in zip(stops, self.values.running_products(by_after + by_next, stops), strict=True):
            entered, left = first <= knot, last <= knot
            total = sums + entered * (entering + np.where(left, leaving, by_number[knot + 1] - by_next[knot] * value))
            present = value if pohar_perme else entered & (last >= knot)
            yield total, death * (last == knot) - present * self.rise[knot] * inverse[knot]

    def influences_between(self, given: float, at: Array) -> Iterator[Array]:
        """Each row's influence on `between`, for each of the rising times ``at``, in one pass over follow-up."""
        knots, left = self._place(np.r_[given, at])
        stops, ones = np.unique(np.r_[knots, knots[left > 0] - 1]), np.ones(len(self.knots))
        passing = zip(stops.tolist(), self._influences(ones, ones, stops), strict=True)
        recent: dict[int, tuple[Array, Array]] = {}  # at the last two stops, between which a time may lie
        reached, origin = -1, None
        for knot, share in zip(knots.tolist(), left.tolist(), strict=True):
            while reached < knot:
                previous, (reached, found) = reached, next(passing)
                recent = {previous: recent.get(previous, found), reached: found}
            influence, rise = recent[knot]
            if share:
                influence = share * recent[knot - 1][0] + (1 - share) * (influence - rise)
            if origin is None:
                origin = influence * bool(given)
            else:
                yield influence - origin

    def area(self, start: float, horizon: float) -> tuple[float, Array, Array]:
        """The area under net survival from ``start``, and minus its derivatives in each rise and in minus each fall."""
        by_rise, by_fall = np.zeros((2, len(self.knots)))
        if horizon > self.end + self.tolerance:
            return np.nan, by_rise, by_fall
        edges = np.clip(self.knots, start, horizon)
        width, whole = np.diff(edges, prepend=edges[0]), np.diff(self.knots, prepend=-1)
        share = width / whole
        counts = (self.knots > start + self.tolerance) | (not start)
        fall, rise = self.fall * share, self.rise * counts
        closing = np.exp(np.minimum(np.cumsum(fall - rise) + rise, 700))  # just before the deaths at each knot
        pieces = width * closing * (1 + np.exp(-fall)) / 2
        later = sums_after(pieces)
        return pieces.sum(), later * counts, share * (later + width * closing / 2)

    def area_influence(self, start: float, horizon: float) -> Array:
        _, by_rise, by_fall = self.area(start, horizon)
        return -next(self._influences(by_rise, by_fall, self._place(np.array([horizon]))[0]))[0]

    def _kernel(self, at: float, bandwidth: float, start: float) -> tuple[slice, Array]:
        low, high = np.searchsorted(
            self.knots, [max(at - bandwidth, start + self.tolerance * bool(start)), at + bandwidth]
        )
        return slice(low, high), kernel_weights(at, self.knots[low:high], bandwidth, start, self.end)

    def hazard(self, at: float, bandwidth: float, start: float) -> tuple[float, float]:
        """The smoothed steps of a curve that begins at ``start``, and their variance in a simple random sample."""
        if not (start - self.tolerance <= at <= self.end + self.tolerance and start < self.end):
            return np.nan, np.nan
        near, weights = self._kernel(at, bandwidth, start)
        return weights @ (self.rise[near] - self.fall[near]), weights**2 @ self.variance[near]

    def hazard_influence(self, at: float, bandwidth: float, start: float) -> Array:
        if np.isnan(self.hazard(at, bandwidth, start)[0]):
            return np.zeros(len(self.weight))
        weights, (near, kernel) = np.zeros(len(self.knots)), self._kernel(at, bandwidth, start)
        weights[near] = kernel
        return next(self._influences(weights, weights, np.array([min(near.stop, len(weights) - 1)])))[0]

    def observed(self, start: float) -> Steps:
        """The Kaplan-Meier curve of the same rows from ``start``, with the rows behind it."""
        first, last = self.values.first, self.values.last
        exits = np.flatnonzero(np.bincount(last))
        begin, stop = np.searchsorted(exits, first), np.searchsorted(exits, last) + 1
        n, d = _sum_at_risk(begin, stop - 1, self.weight, len(exits)), np.bincount(stop - 1, self.weight * self.died)
        all_die = _sum_at_risk(begin, stop - 1, None, len(exits)) == np.bincount(stop - 1, self.died)
        spells = Spells(begin, stop, self.died.astype(np.intp), RowDesign(self.weight))
        passed = np.searchsorted(self.knots[exits], start + self.tolerance, "right") if start else 0
        counts = self.knots[exits][passed:], np.where(all_die, d, n)[passed:], d[passed:]
        return Steps(*counts, True, self.tolerance, spells.after(int(passed)))

    def years_lived(self, start: float, horizon: float) -> tuple[float, float]:
        """The observed restricted mean, and Greenwood's variance."""
        value, se = replace(self.observed(start), spells=None).area(start, horizon)
        return value, se**2

    def years_expected(self, start: float, horizon: float) -> tuple[float, Array]:
        """The population's restricted mean for those followed from ``start``, and each row's influence on it."""
        first, last, influence = self.values.first, self.values.last, np.zeros(len(self.weight))
        following = np.searchsorted(self.knots, start + self.tolerance, "right")
        rows = np.flatnonzero((first <= following) & ((last >= following) | (not start)))
        if not len(rows):
            return np.nan, influence
        lived = self.values.lives.take(rows).years_expected(start, horizon)
        mean = np.average(lived, weights=self.weight[rows])
        influence[rows] = (lived - mean) / self.weight[rows].sum()
        return mean, influence
