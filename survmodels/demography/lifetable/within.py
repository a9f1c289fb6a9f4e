"""How the deaths of an age group are spread within it. ``u`` is the fraction of the group's width that has passed.

One family, a density of deaths proportional to ``exp(-k u)``, holds the uniform spread (``k = 0``), the constant
hazard (``k`` is the group's cumulative hazard) and, for any ``ax``, a spread with exactly that mean. Balducci's rule
stands beside it, with the cumulative hazard as its ``k``.
"""

import numpy as np
from scipy import special

from survmodels.demography.lifetable.algebra import clipped
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array

_STEEPEST = 25.0  # beyond this the deaths of a part of the group are lost to rounding
_nodes, _weights = np.polynomial.legendre.leggauss(20)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


def _mean_and_slope(k: Array) -> tuple[Array, Array]:
    small = np.abs(k) < 0.05
    safe = np.where(small, 1.0, k)
    odds = 1 / np.expm1(np.minimum(safe, 700))
    return (
        np.where(small, 0.5 - k / 12 + k**3 / 720 - k**5 / 30240, 1 / safe - odds),
        np.where(small, -1 / 12 + k**2 / 240 - k**4 / 6048, odds * (1 + odds) - 1 / safe**2),
    )


def mean_fraction(k: Uncertain) -> Uncertain:
    """The mean of ``u`` among those who die, ``1/k - 1/(exp(k) - 1)``."""
    mean, slope = _mean_and_slope(k.value)
    return Uncertain(mean, slope[..., None] * k.jacobian)


def fraction_variance(k: Array) -> Array:
    """The variance of ``u`` among those who die."""
    return -_mean_and_slope(k)[1]


def steepness(rule: str | None, hazard: Uncertain, fraction: Uncertain) -> Uncertain:
    """The ``k`` of a rule; without a rule, the one whose mean is ``fraction``."""
    if rule is not None:
        return clipped(hazard * (rule != "uniform"), 0, _STEEPEST)
    fraction = clipped(fraction, 1 / _STEEPEST, 1 - 1 / _STEEPEST)
    y = 1 - 2 * fraction.value
    k = 2 * y * (3 - y * y) / (1 - y * y)
    for _ in range(5):
        mean, slope = _mean_and_slope(k)
        k = k - (mean - fraction.value) / slope
    return Uncertain(k, fraction.jacobian / slope[..., None])


def still_to_die(rule: str | None, k: Array, u: Array) -> Array:
    """The share of the group's deaths that come after ``u``."""
    if rule == "balducci":
        return (1 - u) / (1 + u * np.expm1(k))
    return (1 - u) * np.exp(-k * u) * special.exprel(-k * (1 - u)) / special.exprel(-k)


def years_to_come(rule: str | None, k: Array, u: Array) -> Array:
    """Of the years that those who die in the group live in it, the share lived after ``u``."""

    def area(start: Array) -> Array:
        return (1 - start) * (still_to_die(rule, k[..., None], start[:, None] + np.outer(1 - start, NODES)) @ WEIGHTS)

    return area(u) / area(np.zeros_like(u))


def fraction_passed(rule: str | None, k: Array, died: Array) -> Array:
    """The ``u`` by which the share ``died`` of the group's deaths have happened."""
    if rule == "balducci":
        return died / (1 + (1 - died) * np.expm1(k))
    flat = np.abs(k) < 1e-12
    return np.where(flat, died, -np.log1p(np.maximum(died * np.expm1(-k), -1 + 1e-16)) / np.where(flat, 1.0, k))
