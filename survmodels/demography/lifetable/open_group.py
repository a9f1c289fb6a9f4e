"""How long people can live in the open age group, and its rate where its own deaths are too few to tell."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from survmodels.demography.lifetable.algebra import exact
from survmodels.demography.lifetable.blocks import Block
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.schedule import Schedule, widths
from survmodels.demography.lifetable.survivors import GOMPERTZ_SLOPE, gompertz_years
from survmodels.numerics.arrays import Array

FEW_DEATHS = 20
NOTICEABLE_YEARS = 0.05
_ADULT = 40  # below this age, mortality does not follow Gompertz's law
_LAW_ERROR = 0.25  # the relative error of life expectancy from a law whose slope is assumed
_WITHIN_CHANCE = 1.1  # with few deaths, a tenth over the record is less than half a standard error
_WIDEST_ERROR = 15  # years; human life expectancies differ by no more, however few the deaths


def longest_on_record(age: ArrayLike) -> Array:
    """A life expectancy at ``age`` that no human population has reached."""
    return np.asarray(np.interp(np.asarray(age, dtype=float), [0, 65, 80, 85, 90, 100], [100, 35, 17, 12.5, 9, 5]))


def open_rate(block: Block) -> Array:
    """The death rate of each population's open group, after any smoothing."""
    rate = block.rates[:, -1].sum(axis=1)
    if block.smoother is None:
        return rate
    return np.where(block.smoother.replaced[:, -1], block.smoother.rates[:, -1], rate)


def outlives_record(block: Block, age: float = 0) -> Array:
    """Whether people in each population's open group outlive the record, at its start or at a later ``age``."""
    rate = open_rate(block)
    few = block.exposure is not None and np.round(rate * block.exposure[:, -1], 6) < FEW_DEATHS
    return rate * longest_on_record(max(age, block.lower[-1])) * np.where(few, _WITHIN_CHANCE, 1) < 1


def excess_years(schedule: Schedule, at: Array, horizon: float | None = None) -> Array:
    """The years by which life expectancy [population, point] would fall if the open group kept to the record.

    Someone inside a closed group is counted from its end, which overstates the fall a little.
    """
    start = np.maximum(at, schedule.lower[-1])
    span = np.maximum((np.inf if horizon is None else horizon) - start, 0)
    own, record = schedule.a.value[:, -1:], longest_on_record(start)
    following = np.minimum(np.searchsorted(schedule.lower, at), len(schedule.lower) - 1)
    hazard = schedule.cumulative.value
    return np.exp(hazard[:, following] - hazard[:, -1:]) * (
        record * np.expm1(-span / record) - own * np.expm1(-span / own)
    )


def closed_from_below(block: Block, settings: Settings, exposure_as_read: Array) -> tuple[Block, Array]:
    """Give a new rate to each open group in which few deaths make people outlive the record; also say to which.

    ``exposure_as_read`` is on the grid ``block.lower_as_read``, which still tells the ages within a joined group.
    """
    assert block.exposure is not None and block.variance is not None
    deaths = block.rates[:, -1].sum(axis=1) * block.exposure[:, -1]
    law_is_better = np.round(deaths, 6) < _LAW_ERROR**-2  # the group's own relative error is 1 / sqrt(deaths)
    closed = outlives_record(block) & law_is_better & (block.lower_as_read[-1] >= _ADULT)
    if block.smoother is not None:
        closed &= ~block.smoother.replaced[:, -1]
    if closed.any():
        some = block[closed]
        schedule = some.construct(exact(some.rates.sum(axis=2)), settings)
        closed[closed] = excess_years(schedule, block.lower[:1])[:, 0] >= NOTICEABLE_YEARS
    if not closed.any():
        return block, closed
    rates, variance, exposure = block.rates.copy(), block.variance.copy(), block.exposure.copy()
    rates[closed, -1], variance[closed, -1] = _gompertz_rates(block[closed], exposure_as_read[closed])
    exposure[closed, -1] = deaths[closed] / rates[closed, -1].sum(axis=1)  # rate times exposure stays the deaths
    return replace(block, rates=rates, variance=variance, exposure=exposure), closed


def _gompertz_rates(block: Block, exposure_as_read: Array) -> tuple[Array, Array]:
    """The open group's rates and their variances [population, cause], from the oldest groups with enough deaths.

    Gompertz's law with the usual slope is fitted to them. Life expectancy moves less than in proportion to its level,
    so giving it the level's whole relative error leaves room for the deaths that it shares with the closed groups.
    """
    assert block.exposure is not None
    lower, ages = block.lower, block.lower_as_read
    by_cause = block.rates * block.exposure[..., None]
    deaths = by_cause.sum(axis=2)
    older = deaths[:, ::-1].cumsum(axis=1)[:, ::-1] - deaths
    used = (np.round(older, 6) < FEW_DEATHS) & (lower >= min(_ADULT, lower[-1]))
    youngest = lower[used.argmax(axis=1)]
    n = widths(ages)
    middle = ages + np.where(n > 0, n / 2, longest_on_record(ages[-1]) / 2)
    relative_hazard = np.exp(GOMPERTZ_SLOPE * np.clip(middle - lower[-1], -100, 100))
    total = (deaths * used).sum(axis=1)
    level = total / (exposure_as_read * (ages >= youngest[:, None]) * relative_hazard).sum(axis=1)
    rate = 1 / np.minimum(gompertz_years(level), longest_on_record(lower[-1]))
    shares = (by_cause * used[..., None]).sum(axis=1) / total[:, None]
    # The record bounds life expectancy, so its error does not grow without limit as the deaths run out.
    relative_variance = np.minimum(1 / np.maximum(total, 4) + _LAW_ERROR**2, (_WIDEST_ERROR * rate) ** 2)
    return rate[:, None] * shares, (rate**2 * relative_variance)[:, None] * shares
