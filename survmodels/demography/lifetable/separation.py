"""Rules for ax, the years lived in an age group by those who die in it."""

import numpy as np

from survmodels.demography.lifetable.algebra import clipped, safe_ratio, shifted
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.schedule import Schedule, widths
from survmodels.inference.uncertain import Uncertain, where
from survmodels.numerics.arrays import Array

# Straight pieces in the infant death rate, for women and for men: the rate below which each holds, intercept, slope.
_A0 = {
    "andreev-kingkade": (
        ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0)),
        ((0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0)),
    ),
    "coale-demeny": (((0.107, 0.053, 2.800), (np.inf, 0.350, 0)), ((0.107, 0.045, 2.684), (np.inf, 0.330, 0))),
}
_A1 = (((0.107, 1.522, -1.518), (np.inf, 1.361, 0)), ((0.107, 1.651, -2.816), (np.inf, 1.352, 0)))


def _by_sex(pieces: tuple[tuple[tuple[float, float, float], ...], ...], m0: Uncertain, male: Array) -> Uncertain:
    female_line, male_line = (
        table[np.searchsorted(table[:-1, 0], m0.value, side="right"), 1:] for table in map(np.array, pieces)
    )
    line = female_line + male[:, None, None] * (male_line - female_line)
    return line[..., 0] + line[..., 1] * m0


def initial_ax(lower: Array, m: Uncertain, male: Array, supplied: Array, settings: Settings) -> Uncertain:
    """ax before any graduation: half the width, then the infant rule, a supplied column and ``a0``, each overriding.

    ``male`` is 1 for men, 0 for women and 1/2 for both; ``supplied`` is NaN where it has nothing to say.
    """
    n, position = widths(lower), np.arange(len(lower))
    first = (position == 0) & (lower == 0)
    a = Uncertain(np.broadcast_to(n / 2, m.shape), np.zeros(m.jacobian.shape[-1]))
    if settings.infant == "tenth":
        a = where(first, n / 10, a)
    elif settings.infant is not None and lower[0] == 0 and n[0] == 1:
        a = where(first, _by_sex(_A0[settings.infant], m[:, :1], male), a)
        if n[1] == 4:
            a = where(position == 1, _by_sex(_A1, m[:, :1], male), a)
    if settings.ax_column is not None:
        a = where(np.isnan(supplied), a, supplied)
    return a if settings.a0 is None else where(first, settings.a0, a)


def interior(lower: Array) -> Array:
    """The groups between two closed groups of their own width, neither of which holds the first year of life."""
    n = widths(lower)
    inside = np.zeros(len(lower), dtype=bool)
    inside[1:-1] = np.isclose(n[:-2], n[1:-1]) & np.isclose(n[2:], n[1:-1]) & (lower[:-2] > 0)
    return inside


def graduated(schedule: Schedule) -> Uncertain:
    """``n/2 + n (d[x+n] - d[x-n]) / (24 d[x])``, from a parabola through the deaths of three groups."""
    q, p, n = schedule.q, schedule.p, schedule.n
    slope = p * shifted(q, 1) - safe_ratio(shifted(q, -1), shifted(p, -1), 0.0)
    return clipped(n / 2 + n / 24 * safe_ratio(slope, q, 0.0), 0, n)
