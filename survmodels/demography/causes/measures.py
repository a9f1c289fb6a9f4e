"""What a schedule says about one cause, given its ``share`` of the deaths in each group.

Within a group the cause keeps that share of the hazard, which is Chiang's assumption of proportional hazards.
"""

import numpy as np

from survmodels.demography.lifetable.algebra import backward_sum, safe_ratio, shifted
from survmodels.demography.lifetable.measures import years_lost_in_group
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.uncertain import Uncertain, stack, where
from survmodels.numerics.arrays import Array

DECREMENT_COLUMNS = ("mx", "qx", "qx_net", "qx_without", "dx", "lx")


def probability(
    schedule: Schedule, share: Uncertain, rule: str | None, at: Array, horizon: float | None, *, net: bool = False
) -> Uncertain:
    """The probability of dying of the cause before ``horizon``: among all causes or, if ``net``, were it alone."""
    fine = schedule.refined(rule, at, horizon)
    share = share[:, schedule.group(fine.lower)] * fine.before(horizon)
    if net:
        return -np.expm1(-(share * fine.hazard).cumsum(reverse=True))[:, fine.group(at)]
    crude = backward_sum(share * fine.q, fine.p)[:, fine.group(at)]
    return where(crude.value > 1 - 1e-13, 1.0, crude)


def life_expectancy(schedule: Schedule, share: Uncertain, rule: str | None, at: Array) -> Uncertain:
    """The years still to live for those who will die of the cause."""
    fine = schedule.refined(rule, at)
    dying = share[:, schedule.group(fine.lower)] * fine.q
    will_die_of_it = backward_sum(dying, fine.p)
    years = backward_sum(dying * fine.a + fine.n * fine.p * shifted(will_die_of_it, 1), fine.p)
    return safe_ratio(years, will_die_of_it, np.nan)[:, fine.group(at)]


def years_lost_by_death(schedule: Schedule, rule: str | None, horizon: float | None, *, halves: bool) -> Uncertain:
    """The years that one death in each group loses: its life expectancy, or the time left until ``horizon``.

    With ``halves``, life expectancy at death is the mean of that at the group's two ends, and 0 ends the open group.
    """
    if horizon is not None:
        fine = schedule.refined(rule, horizon)
        lost = fine.sum_over_groups(fine.q * (horizon - fine.lower - fine.a) * fine.before(horizon), schedule.lower)
    elif halves:
        return (schedule.e + shifted(schedule.e, 1)) / 2
    else:
        lost = years_lost_in_group(schedule)
    return safe_ratio(lost, schedule.q, 0.0)


def decrements(schedule: Schedule, share: Uncertain, radix: float) -> Uncertain:
    """The `DECREMENT_COLUMNS` of the multiple-decrement table, [population, age, column]."""
    crude, alive = share * schedule.q, radix * schedule.alive

    def alone(part: Uncertain) -> Uncertain:
        return where(schedule.closed, -np.expm1(-part * schedule.hazard), part.value > 0)

    will_die_of_it = alive * backward_sum(crude, schedule.p)
    return stack([share * schedule.m, crude, alone(share), alone(1 - share), alive * crude, will_die_of_it], axis=2)
