"""The contributions of ages and causes to the gap in life expectancy between two schedules."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from survmodels.data.problems import DataError
from survmodels.demography.lifetable.algebra import safe_ratio, shifted
from survmodels.demography.lifetable.construction import chiang
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array

# Where the net change of a group's rate is below this share of the changes by cause, it is too small to divide by.
_NET_SHARE = 0.1


class ComparedTable:
    """One of the two tables of a decomposition, on the grid ``lower`` that they share.

    With ``has_horizon`` the last bound is the horizon, and the years lived after it do not count.
    """

    def __init__(self, mortality: Mortality, lower: Array, has_horizon: bool = False) -> None:
        self.mortality, self.lower, self._has_horizon = mortality, lower, has_horizon
        self.splits_final_year = mortality.closes and lower[-1] > mortality.block.lower[-1]
        own = mortality.to_the_end() if self.splits_final_year else mortality.schedule
        self._fine = own.refined(mortality.settings.interpolation, lower)
        self.whole = self._fine.coarsened(lower)
        self.schedule = self._counted(self.whole)

    def _counted(self, schedule: Schedule) -> Schedule:
        return schedule.cut() if self._has_horizon else schedule

    def share(self, weights: Array) -> Uncertain:
        """The share of the weighted causes in each group's deaths."""
        own, fine = self.mortality.schedule, self._fine
        dying = self.mortality.share(weights)[:, own.group(fine.lower)] * fine.q
        return safe_ratio(fine.sum_over_groups(dying, self.lower), self.schedule.q, 0.0)

    def with_rates_of(self, other: "ComparedTable", cause: Array) -> Schedule:
        """This schedule, with the other's rates for one cause."""
        ours, theirs = self.mortality, other.mortality
        if np.array_equal(ours.block.lower, theirs.block.lower):
            m = ours.schedule.m * ours.share(1 - cause) + theirs.schedule.m * theirs.share(cause)
            if not (ours.eliminated or self.splits_final_year or other.splits_final_year):
                rebuilt = ours.block.construct(self._with_open_deaths(m, ours.block.lower), ours.settings)
                return self._counted(rebuilt.refined(ours.settings.interpolation, self.lower).coarsened(self.lower))
        own, new = self.whole, other.whole
        m = own.q / own.years * self.share(1 - cause) + new.q / new.years * other.share(cause)
        mixed = chiang(self.lower, self._with_open_deaths(m, self.lower), own.a)
        if self.splits_final_year:  # where everyone dies, a rate as high or higher leaves it so
            certain = mixed.capped & (own.q.value == 1)
            hazard, a = where(certain, own.hazard, mixed.hazard), where(certain, safe_ratio(1.0, m, 0.0), mixed.a)
            mixed = replace(mixed, hazard=hazard, a=a)
        return self._counted(replace(mixed, m=m))

    def _with_open_deaths(self, m: Uncertain, lower: Array) -> Uncertain:
        if self._has_horizon and self.lower[-1] <= lower[-1]:  # any rate will do there
            return where(lower == lower[-1], 1.0, m)
        if (m.value[:, -1] == 0).any():
            raise DataError(
                'With one cause replaced, the open age group has no deaths, so method="replacement" has no answer.',
                "Use a wider open group, broader causes or another method.",
            )
        return m


@dataclass(frozen=True)
class Gap:
    """Life expectancy of ``second`` minus that of ``first``, at the first age of their grid.

    ``base`` is the weight on the first as the base population: 1, 0, or 1/2 for the mean of both choices.
    """

    first: Schedule
    second: Schedule
    base: float

    @property
    def survivors(self) -> Uncertain:
        return self.base * self.first.alive + (1 - self.base) * self.second.alive

    @property
    def value_of_survivor(self) -> Uncertain:
        """What one more survivor of each group adds: the base's entrants times the other's later life expectancy."""
        one, two = self.first, self.second
        return self.base * one.alive * shifted(two.e, 1) + (1 - self.base) * two.alive * shifted(one.e, 1)

    def effects(self) -> tuple[Uncertain, Uncertain]:
        """Arriaga's direct effect of each group, within it, and its indirect effect with the interaction, after it."""
        return self.survivors * (self.second.years - self.first.years), self.value_of_survivor * (
            self.second.p - self.first.p
        )

    def by_age(self) -> Uncertain:
        direct, indirect = self.effects()
        return direct + indirect


def split_by_cause(
    first: ComparedTable,
    second: ComparedTable,
    gap: Gap,
    method: str,
    plain: tuple[ComparedTable, ComparedTable],
    causes: Array,
    subcauses: Array,
) -> Iterator[Uncertain]:
    """Each cause's part of the contributions by age. ``plain`` holds the same two tables without errors.

    ``causes`` has the weights of each main group. The parts of the ``subcauses`` follow, and add up to their group's.

    The usual split, in proportion to each cause's part of the change in the rate, divides by that change. Here the
    contribution is written as slope x change + remainder, with a slope that needs no division. The remainder comes
    from a difference in ax and is small. It is split in the usual way, so that the sum is the usual split, except
    where the causes nearly cancel: there it moves over smoothly to the causes' mean shares.
    """
    one, two, n, closed = first.schedule, second.schedule, first.schedule.n, first.schedule.closed

    def rate(s: Schedule) -> Uncertain:
        return where(closed, s.hazard / (n + ~closed), s.m) if method == "pollard" else s.m

    rates = [np.stack([(rate(side.schedule) * side.share(c)).value for c in causes], axis=-1) for side in plain]
    changes, start, end = rates[1] - rates[0], rate(one), rate(two)
    change, unlived = end - start, n - (one.a + two.a) / 2
    weight = where(closed, (gap.survivors * unlived + gap.value_of_survivor) / (n + ~closed), gap.survivors)
    slope = -weight * one.years * two.years
    if method == "pollard":
        slope = slope * safe_ratio(one.m + two.m, start + end, 1.0)
    remainder = gap.by_age() - slope * change
    floor = _NET_SHARE * np.abs(changes).sum(axis=-1) + 1e-9 * (start.value + end.value)
    inverse = safe_ratio(change, where(np.abs(change.value) >= floor, change * change, floor**2), 0.0)
    usual, by_share = slope + remainder * inverse, safe_ratio(remainder * (1 - change * inverse), start + end, 0.0)

    def inverse_years(m: Uncertain) -> Uncertain:
        """In proportion to one over the years lived in a group at the rate ``m``."""
        return where(closed, 1 + unlived * m, m)

    # Replacing causes one by one must not pass near a rate of zero in the open group, where 1/m explodes.
    path = np.cumsum(changes, axis=-1)
    lowest = np.minimum(start.value[..., None] + path, end.value[..., None] - path).min(axis=-1)
    stepped = closed | (lowest > np.minimum(start.value, end.value) / 2)
    done = change * 0.0
    of_step: list[Uncertain] = []
    for number, cause in enumerate([*causes, *subcauses]):
        before, after = start * first.share(cause), end * second.share(cause)
        own = after - before
        part = usual * own + by_share * (before + after)
        if method == "stepwise" and number >= len(causes):  # a sub-cause moves together with its main group
            part = part + own * of_step[int(np.argmax(causes @ cause))]
        elif method == "stepwise":
            ends = inverse_years(start) * inverse_years(end)
            forth = safe_ratio(ends, inverse_years(start + done) * inverse_years(start + done + own), 1.0)
            back = safe_ratio(ends, inverse_years(end - done) * inverse_years(end - done - own), 1.0)
            of_step.append(slope * ((forth + back) / 2 - 1) * stepped)
            part, done = part + own * of_step[-1], done + own
        yield part


def replace_each_cause(
    first: ComparedTable, second: ComparedTable, gap: Gap, has_causes: bool, causes: Array, subcauses: Array
) -> Iterator[Uncertain]:
    """The effect by age of giving the base the other's rates for each cause alone, and then the interaction.

    Without causes, each age group's rate is replaced alone. The ``subcauses`` come last, and stand outside the sum.
    """
    one, two, rest = gap.first, gap.second, gap.by_age()

    def alone(cause: Array) -> Uncertain:
        part = rest * 0.0
        for weight, base, other, sign in ((gap.base, first, second, 1), (1 - gap.base, second, first, -1)):
            if weight and has_causes:
                part = part + weight * sign * Gap(base.schedule, base.with_rates_of(other, cause), 1.0).by_age()
            elif weight:
                own = base.schedule
                part = part + weight * own.alive * (two.years - one.years + (two.p - one.p) * shifted(own.e, 1))
        return part

    for part in map(alone, causes):
        rest = rest - part
        yield part
    yield rest
    yield from map(alone, subcauses)
