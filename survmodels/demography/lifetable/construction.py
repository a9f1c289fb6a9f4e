"""The methods that turn death rates into probabilities and years lived."""

from dataclasses import replace

import numpy as np

from survmodels.demography.lifetable import within
from survmodels.demography.lifetable.algebra import clipped, safe_ratio, shifted
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.schedule import Schedule, widths
from survmodels.demography.lifetable.separation import graduated, initial_ax, interior
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array

_ROUNDS = 60


def construct(
    lower: Array, m: Uncertain, settings: Settings, *, male: Array, supplied: Array, exposure: Array | None
) -> Schedule:
    """The schedule that the rates ``m`` give under ``settings``."""
    a = initial_ax(lower, m, male, supplied, settings)
    if settings.method == "constant":
        schedule = constant(lower, m)
    elif settings.method == "keyfitz-frauenthal" and exposure is not None:
        schedule = _keyfitz_frauenthal(chiang(lower, m, a), exposure)
    elif settings.method == "keyfitz":
        schedule = _iterate_ax(chiang(lower, m, a), interior(lower), exposure)
    else:
        schedule = _power(lower, m, a) if settings.method == "power" else chiang(lower, m, a)
        if settings.ax == "graduated" and (wanted := interior(lower)).any():
            if settings.method == "power":
                schedule = replace(schedule, a=where(wanted & ~schedule.capped, graduated(schedule), schedule.a))
            else:
                schedule = _iterate_ax(schedule, wanted, None)
    if settings.open_group != "1/m":
        schedule = replace(schedule, a=schedule.a - 0.5 * (~schedule.closed & (m.value < 1)))
    return schedule


def constant(lower: Array, m: Uncertain) -> Schedule:
    """A hazard that is constant within each group."""
    n = widths(lower)
    return _with_open_group(lower, m, n * m, n * within.mean_fraction(n * m), False)


def chiang(lower: Array, m: Uncertain, a: Uncertain, capped: Array | bool = False) -> Schedule:
    """``q = n m / (1 + (n - a) m)``."""
    n = widths(lower)
    lived = a * m * (n > 0)
    capped = capped | (lived.value >= 1 - 1e-12)
    return _with_open_group(lower, m, np.log1p(n * m / (1 - lived * ~capped)), a, capped)


def _power(lower: Array, m: Uncertain, a: Uncertain) -> Schedule:
    """``p = (1 - m)^n``, which reads the rate as the probability of dying within a year."""
    n = widths(lower)
    capped = (m.value >= 1) & (n > 0)
    return _with_open_group(lower, m, -n * np.log1p(-m * (m.value < 1)), a, capped)


def _with_open_group(lower: Array, m: Uncertain, hazard: Uncertain, a: Uncertain, capped: Array | bool) -> Schedule:
    """Give the open group ``e = 1/m``, and the ``capped`` cells a constant hazard."""
    n = widths(lower)
    if np.any(capped):
        hazard, a = where(capped, n * m, hazard), where(capped, n * within.mean_fraction(n * m), a)
    return Schedule(lower, m, hazard, where(n > 0, a, safe_ratio(1.0, m[:, -1:], np.nan)), capped)


def _keyfitz_frauenthal(start: Schedule, exposure: Array) -> Schedule:
    """A constant hazard, corrected for the slopes of population and rate across the two neighbouring groups."""
    lower, n, m = start.lower, start.n, start.m
    rise = shifted(m, 1) - shifted(m, -1)
    fall = (np.roll(exposure, 1, axis=1) - np.roll(exposure, -1, axis=1)) / np.where(exposure > 0, exposure, np.inf)
    corrected = m + fall * rise / 48
    usable = interior(lower) & (m.value > 0) & (corrected.value > 0)
    plain = constant(lower, where(usable, corrected, m))
    a = clipped(plain.a + safe_ratio(plain.years * n * rise / 24, plain.q, 0.0), 0, n)
    young = (lower + n <= 5) & start.closed & ~usable
    return Schedule(
        lower,
        m,
        where(young, start.hazard, plain.hazard),
        where(usable, a, where(young, start.a, plain.a)),
        start.capped & young,
    )


def _iterate_ax(start: Schedule, wanted: Array, exposure: Array | None) -> Schedule:
    """Graduate ax until the table reproduces itself.

    With ``exposure`` this is Keyfitz's iteration. The population is taken as stable over three groups, with the growth
    rate r that its exposure and the table imply. Growth weights young ages, so the table's own rate is the observed
    one times ``exp(r * (mean age at death - mean age of the living))``, to first order in r.
    """
    lower, n, schedule = start.lower, start.n, start
    for _ in range(_ROUNDS):
        a, m = where(wanted, graduated(schedule), start.a), start.m
        if exposure is not None:
            births = np.log(np.where(exposure > 0, exposure, 1.0) / schedule.years) + schedule.cumulative
            known = wanted & (np.roll(exposure, 1, axis=1) > 0) & (np.roll(exposure, -1, axis=1) > 0) & ~start.capped
            growth = (shifted(births, -1) - shifted(births, 1)) * (known / (2 * np.where(known, n, 1.0)))
            m = m * np.exp(growth * (a - n * within.mean_fraction(schedule.hazard)))
        previous, schedule = schedule, chiang(lower, m, a, schedule.capped)
        change = np.abs(schedule.years.value - previous.years.value) + np.abs(schedule.a.value - previous.a.value)
        if not (change > 1e-10).any():
            break
    return replace(schedule, m=start.m)
