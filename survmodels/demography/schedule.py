"""The mortality of some populations on one age grid, and the same mortality on a finer or a coarser grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from survmodels.demography import within
from survmodels.demography.algebra import backward, lifted, ratio, shifted
from survmodels.numerics.arrays import Array
from survmodels.numerics.uncertain import Uncertain, where


def widths(lower: Array) -> Array:
    """The width of each group, with 0 for the open one so that terms in it vanish there."""
    return np.append(np.diff(lower), 0.0)


@dataclass(frozen=True)
class Schedule:
    """A life table as three estimates [population, age], from which all else follows.

    Attributes
    ----------
    lower
        The lower bounds; the last group is open, and its hazard is constant.
    m
        The death rate.
    hazard
        Minus the log of the probability of surviving the group; 0 in the open group.
    a
        The years lived in the group by those who die in it; in the open group, life expectancy.
    capped
        The cells where the method would have given q >= 1, and the hazard was held constant instead.
    """

    lower: Array
    m: Uncertain
    hazard: Uncertain
    a: Uncertain
    capped: Any = False

    @cached_property
    def n(self) -> Array:
        return widths(self.lower)

    @cached_property
    def closed(self) -> Array:
        return self.n > 0

    @cached_property
    def p(self) -> Uncertain:
        value = np.exp(-self.hazard.value) * self.closed
        return Uncertain(value, -value[..., None] * self.hazard.jacobian)

    @cached_property
    def q(self) -> Uncertain:
        return Uncertain(np.where(self.closed, -np.expm1(-self.hazard.value), 1.0), -self.p.jacobian)

    @cached_property
    def years(self) -> Uncertain:
        """The years lived in the group for each person who enters it."""
        return self.n * self.p + self.a * self.q

    @cached_property
    def e(self) -> Uncertain:
        return backward(self.years, self.p)

    @cached_property
    def cumulative(self) -> Uncertain:
        """The cumulative hazard from the first age to each lower bound."""
        return shifted(self.hazard.cumsum(), -1)

    @cached_property
    def alive(self) -> Uncertain:
        return np.exp(-self.cumulative)

    def group(self, ages: Any) -> Array:
        """The position of the group that holds each age."""
        return np.searchsorted(self.lower, ages, side="right") - 1

    def before(self, horizon: float | None) -> Array:
        """Which groups lie below ``horizon``, a bound of the grid."""
        return self.lower < (np.inf if horizon is None else horizon)

    def steepness(self, rule: str | None) -> Uncertain:
        """The ``k`` of `within` for each closed group."""
        return within.steepness(rule, self.hazard, ratio(self.a, self.n, 0.5))

    def cut(self, rule: str | None, *ages: Any) -> Schedule:
        """The same mortality with further bounds at ``ages`` (None is skipped). Each group keeps its years lived."""
        lower = np.unique(np.concatenate([self.lower, *(np.ravel(x) for x in ages if x is not None)]))
        if len(lower) == len(self.lower):
            return self
        g, n = self.group(lower), widths(lower)
        closed, width = self.closed[g], np.where(self.closed, self.n, np.inf)[g]
        start = (lower - self.lower[g]) / width
        end = np.where(np.append(g[1:], -1) == g, np.append(start[1:], 0), 1.0)
        k, p, q, a = self.steepness(rule)[:, g], self.p[:, g], self.q[:, g], self.a[:, g]
        left, after = (lifted(lambda k, u=u: within.still_to_die(rule, k, u), k) for u in (start, end))
        lived = lifted(lambda k: within.years_to_come(rule, k, start) - within.years_to_come(rule, k, end), k)
        hazard = where(closed, np.log1p(ratio(q * (left - after), p + q * after, 700.0)), n / where(closed, 1.0, a))
        open_a = where(n > 0, n * within.mean_fraction(hazard), a)
        parts = Schedule(
            lower, self.m[:, g], hazard, where(closed, ratio(a * lived - n * after, left - after, 0), open_a)
        )
        whole = np.bincount(g)[g] == 1
        return Schedule(
            lower,
            where(whole | ~closed, parts.m, ratio(parts.q, parts.years, 0.0)),
            where(whole, self.hazard[:, g], parts.hazard),
            where(whole, a, parts.a),
        )

    def gathered(self, flow: Uncertain, lower: Array) -> Uncertain:
        """A quantity for each person who enters a group, summed over the wider groups that start at ``lower``."""
        starts = self.group(lower)
        if len(starts) == len(self.lower) - starts[0]:
            return flow[:, starts]
        return backward(flow, self.p * ~np.isin(np.arange(1, len(self.lower) + 1), starts))[:, starts]

    def joined(self, lower: Array) -> Schedule:
        """The same mortality from ``lower[0]`` on, with only the bounds ``lower``."""
        starts, n = self.group(lower), widths(lower)
        whole = np.diff(starts, append=len(self.lower)) == 1
        if whole.all():
            return Schedule(lower, self.m[:, starts], self.hazard[:, starts], self.a[:, starts])
        offset = self.lower - lower[np.maximum(np.searchsorted(lower, self.lower, side="right") - 1, 0)]
        q = self.gathered(self.q, lower)
        return Schedule(
            lower,
            where(whole, self.m[:, starts], q / self.gathered(self.years, lower)),
            self.hazard.along(lambda x, axis: np.add.reduceat(x, starts, axis), 1) * (n > 0),
            ratio(self.gathered(self.q * (offset + self.a), lower), q, n / 2),
        )
