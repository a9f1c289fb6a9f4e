"""Death rates from a column of probabilities (qx) or of survivors (lx)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from survmodels.demography.lifetable.algebra import exact
from survmodels.demography.lifetable.blocks import Block
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.schedule import widths
from survmodels.numerics.arrays import Array

GOMPERTZ_SLOPE = 0.1  # the yearly rise of the log hazard at old ages, close to this in most human populations
_LAST_OPEN_AGE = 110  # no table of a population opens its last group later
_RUNNING_OUT = 0.6  # observed yearly probabilities of dying level off below this


def probabilities(values: dict[str, Array], lower: Array, fault: Callable[[Array, str, str], None]) -> Array:
    """The probability of dying in each group, which is 1 in the last group of a column of survivors."""
    if "qx" in values:
        fault(
            values["qx"] > 1,
            "'qx' is above 1 at age {ages}.",
            "Give probabilities, not percentages or rates per 1,000.",
        )
        return np.minimum(values["qx"], 1)
    alive = values["lx"]
    later = np.column_stack([alive[:, 1:], np.zeros(len(alive))])
    fault(later > alive, "'lx' rises after age {ages}.", "Survivors can only fall: correct those rows.")
    fault((alive == 0) & (lower == lower[0]), "'lx' is 0 at the first age, {ages}.", "Give the survivors of a cohort.")
    return np.clip(np.divide(alive - later, alive, out=np.ones_like(alive), where=alive > 0), 0, 1)


def runs_out(lower: Array, end: float, q: Array) -> Array:
    """Whether a last q of 1 says that everyone dies within that year, and not merely that the group is open.

    It does in a table by single years whose label says so, or whose probabilities have been carried on towards 1.
    """
    if np.isinf(end) or lower[-1] - lower[-2] != 1 or end > lower[-1] + 1:
        return np.zeros(len(q), dtype=bool)
    return (q[:, -1] == 1) & ((q[:, -2] >= _RUNNING_OUT) | (lower[-1] > _LAST_OPEN_AGE) | np.isfinite(end))


def extrapolated_years(lower: Array, q: Array) -> Array:
    """Life expectancy in the open group if the hazard of the last group with q < 1 goes on rising as Gompertz's."""
    n = np.diff(lower)[-1]
    own = q[:, -1] < 1
    hazard = -np.log1p(-np.where(own, q[:, -1], q[:, -2]))
    level = hazard / np.expm1(GOMPERTZ_SLOPE * n) * np.where(own, 1.0, np.exp(GOMPERTZ_SLOPE * n))
    return gompertz_years(level * GOMPERTZ_SLOPE)


def gompertz_years(hazard: Array) -> Array:
    """Life expectancy at an age with this hazard, if it rises from there as Gompertz's; NaN for a hazard of 0."""
    level = np.where(hazard > 0, np.minimum(hazard / GOMPERTZ_SLOPE, 500), np.nan)
    return np.exp(level) * special.exp1(level) / GOMPERTZ_SLOPE


def ends_on_closed_age(n: float, m: Array, ex: Array) -> Array:
    """Whether the last ex of a published table counts years beyond the age that its last rate belongs to.

    ``m`` and ``ex`` are the last two rows [population, 2], ``n`` years apart. That is so if the last ex is not 1 / m
    while the one before follows from its rate. Otherwise the rates were changed and the column is out of date.
    """
    rounding = np.where(np.isclose(ex, np.round(ex, 1), rtol=0, atol=1e-9).all(axis=1), 0.051, 0.0051)
    q = n * m[:, 0] / (1 + n * m[:, 0] / 2)
    implied = n * (1 - q / 2) + (1 - q) * ex[:, 1]
    follows = np.abs(implied - ex[:, 0]) <= 2 * rounding + 0.01 * n**2
    return follows & (ex[:, 1] > 0) & (np.abs(ex[:, 1] * m[:, 1] - 1) > rounding * m[:, 1] + 1e-3)


def rates_from(q: Array, open_years: Array, block: Block, settings: Settings) -> Array:
    """The rates [population, age] that give back the probabilities ``q`` and the open group's life expectancy.

    A supplied ax fixes the rate as deaths over years lived, even if the hazard is then to be held constant.
    """
    n, closed = widths(block.lower)[:-1], q[:, :-1]
    last = 1 / (open_years + 0.5 * ((settings.open_group != "1/m") & (open_years > 0.5)))
    m = np.column_stack([-np.log1p(-closed) / n, last])
    if settings.method == "power":
        m[:, :-1] = -np.expm1(-m[:, :-1])
    elif settings.method == "constant":
        a = block.supplied[:, :-1]
        m[:, :-1] = np.where(np.isnan(a), m[:, :-1], closed / (n - (n - a) * closed))
    else:
        m[:, :-1] = closed / n
        for _ in range(200):
            a, before = block.construct(exact(m), settings).a.value[:, :-1], m.copy()
            m[:, :-1] = closed / (n - (n - a) * closed)
            if np.allclose(m, before, rtol=1e-13, atol=0, equal_nan=True):
                break
    return m
