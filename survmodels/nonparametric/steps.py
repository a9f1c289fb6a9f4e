"""The arithmetic of one group's survival curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survmodels.numerics.arrays import Array
from survmodels.numerics.kernel import kernel_weights
from survmodels.numerics.product_limit import accumulate, greenwood, product_limit

_FLAT = float(np.sqrt(np.finfo(float).eps))  # survival this close to 1 - q is exactly there


def cumulative_hazard(n: Array, d: Array, starts: Array) -> tuple[Array, Array]:
    """Nelson and Aalen's estimate and its standard error, for curves that begin at ``starts``."""
    return accumulate("cumsum", d / n, starts), np.sqrt(accumulate("cumsum", d / n**2, starts))


def survival(n: Array, d: Array, starts: Array, product: bool) -> tuple[Array, Array]:
    """Survival and its standard error (NaN at 0): Kaplan-Meier if ``product``, else exp(-cumulative hazard)."""
    if product:
        value = product_limit(n, d, starts=starts)
        return value, np.where(value > 0, value * np.sqrt(accumulate("cumsum", greenwood(n, d), starts)), np.nan)
    total, se = cumulative_hazard(n, d, starts)
    return np.exp(-total), np.exp(-total) * se


def step_values(time: Array, values: Array, at: Array, tolerance: float, start: float, complete: bool) -> Array:
    """A step function that is ``start`` before its first time, and unknown after its last unless ``complete``."""
    if not len(time):
        return np.full((len(at), *values.shape[1:]), np.nan)
    passed = np.searchsorted(time, at + tolerance, "right")
    out = values[np.maximum(passed - 1, 0)]
    out[passed == 0] = start
    out[(at > time[-1] + tolerance) & (not complete)] = np.nan
    return out


def crossing_times(time: Array, values: Array, levels: Array) -> Array:
    """When a curve first falls to each level: the middle of any flat stretch there, and NaN if it never does."""
    if not len(time):
        return np.full(len(levels), np.nan)
    fallen = -np.minimum.accumulate(np.nan_to_num(values, nan=1.0))
    reached, passed = np.searchsorted(fallen, -levels - _FLAT), np.searchsorted(fallen, -levels + _FLAT)
    return (np.r_[time, np.nan][reached] + time[np.minimum(passed, len(time) - 1)]) / 2


@dataclass(frozen=True)
class Steps:
    """Exit times with the numbers at risk and dying. Each method gives estimates and standard errors."""

    time: Array
    n: Array
    d: Array
    product: bool
    tolerance: float

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        return survival(self.n, self.d, np.array([0, len(self.n)]), self.product)

    @property
    def _complete(self) -> bool:
        """Whether survival reaches 0, so that the curve is known after the last exit."""
        return self.product and bool((self.d == self.n).any())

    def _at(self, curve: tuple[Array, Array], at: Array, start: float) -> tuple[Array, Array]:
        value, se = curve
        return (
            step_values(self.time, value, at, self.tolerance, start, self._complete),
            step_values(self.time, se, at, self.tolerance, 0, self._complete),
        )

    def survival(self, at: Array) -> tuple[Array, Array]:
        return self._at(self.curve, at, 1)

    def cumulative_hazard(self, at: Array) -> tuple[Array, Array]:
        return self._at(cumulative_hazard(self.n, self.d, np.array([0, len(self.n)])), at, 0)

    def area(self, start: float, horizon: float) -> tuple[float, float]:
        """The area under the curve, which is 1 from ``start`` until its first time."""
        if not len(self.time) or (horizon > self.time[-1] + self.tolerance and not self._complete):
            return np.nan, np.nan
        pieces = np.diff(np.minimum(np.r_[start, self.time, horizon], horizon)) * np.r_[1, self.curve[0]]
        beyond = np.cumsum(pieces[::-1])[::-1]
        return beyond[0], np.sqrt(beyond[1:] ** 2 @ greenwood(self.n, self.d))

    def hazard(self, at: Array, bandwidth: float, start: float) -> tuple[Array, Array]:
        """The smoothed jumps of the cumulative hazard, within follow-up. Where it is 0 its error is unknown."""
        value, se = np.full((2, len(at)), np.nan)
        end, jumps = self.time[-1], self.d / self.n
        inside = (at >= start - self.tolerance) & (at <= end + self.tolerance) & (end > start)
        for i in np.flatnonzero(inside):
            near = slice(*np.searchsorted(self.time, [at[i] - bandwidth, at[i] + bandwidth]))
            weights = kernel_weights(at[i], self.time[near], bandwidth, start, end)
            value[i] = max(weights @ jumps[near], 0)
            se[i] = np.sqrt(weights**2 @ (jumps[near] / self.n[near])) if value[i] else np.nan
        return value, se
