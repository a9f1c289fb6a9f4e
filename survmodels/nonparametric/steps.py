"""The arithmetic of one group's survival curve."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survmodels.nonparametric.sampling import Spells, from_zero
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
    """Exit times with the numbers at risk and dying. Each question gives estimates and standard errors.

    The errors are Greenwood's and Aalen's, or with ``spells`` the infinitesimal jackknife's.
    """

    time: Array
    n: Array
    d: Array
    product: bool
    tolerance: float
    spells: Spells | None = None

    def _slopes(self, product: bool) -> tuple[Array, Array]:
        """The derivatives in ``n`` and in ``d`` of each step of -log Kaplan-Meier, or else of Nelson-Aalen."""
        # Where all at risk die, the step is the same whatever their weights.
        death = np.divide(1, self.n - product * self.d, out=np.zeros(len(self.n)), where=self.n > self.d)
        return -death * self.d / self.n, death

    def _influence(self, weights: Array, product: bool) -> Array:
        """Each row's influence on a weighted sum of those steps."""
        assert self.spells is not None
        at_risk, death = self._slopes(product)
        return self.spells.influence(weights * at_risk, weights * death)

    def _running_se(self, spells: Spells, product: bool) -> Array:
        """The standard error of the sum of those steps up to each time."""
        at_risk, death = self._slopes(product)
        total, rows = from_zero(at_risk), len(spells.start)
        during, after = (-total[spells.start], np.ones(rows)), (spells.influence(at_risk, death), np.zeros(rows))
        return np.sqrt(spells.running_variances(during, after, (np.ones(len(self.n)), total[1:])))

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """Survival at each time."""
        value, se = survival(self.n, self.d, np.array([0, len(self.n)]), self.product)
        if self.spells is not None:
            se = value * _unknown_if_certain(1 - value, self._running_se(self.spells, self.product))
            se[value == 0] = np.nan
        return value, se

    @cached_property
    def hazard_curve(self) -> tuple[Array, Array]:
        """The cumulative hazard at each time."""
        value, se = cumulative_hazard(self.n, self.d, np.array([0, len(self.n)]))
        if self.spells is not None:
            se = _unknown_if_certain(value, self._running_se(self.spells, False))
        return value, se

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
        return self._at(self.hazard_curve, at, 0)

    def log_survival_influences(self, at: Array) -> Iterator[Array]:
        return (-self._influence(self.time <= time + self.tolerance, self.product) for time in at)

    def cumulative_hazard_influences(self, at: Array) -> Iterator[Array]:
        return (self._influence(self.time <= time + self.tolerance, False) for time in at)

    def _areas_beyond(self, start: float, horizon: float) -> Array:
        """The area up to ``horizon`` from ``start``, and then from each time."""
        value, _ = survival(self.n, self.d, np.array([0, len(self.n)]), self.product)
        pieces = np.diff(np.minimum(np.r_[start, self.time, horizon], horizon)) * np.r_[1, value]
        return np.cumsum(pieces[::-1])[::-1]

    def area_influence(self, start: float, horizon: float) -> Array:
        return self._influence(-self._areas_beyond(start, horizon)[1:], self.product)

    def area(self, start: float, horizon: float) -> tuple[float, float]:
        """The area under the curve, which is 1 from ``start`` until its first time."""
        if not len(self.time) or (horizon > self.time[-1] + self.tolerance and not self._complete):
            return np.nan, np.nan
        beyond = self._areas_beyond(start, horizon)
        if self.spells is None:
            return beyond[0], np.sqrt(beyond[1:] ** 2 @ greenwood(self.n, self.d))
        return beyond[0], np.sqrt(self.spells.design.variances([self._influence(-beyond[1:], self.product)])[0])

    def _kernel(self, at: float, bandwidth: float, start: float) -> tuple[slice, Array] | None:
        """The times near ``at`` and their weights in the smoothed hazard; None outside follow-up."""
        end = self.time[-1] if len(self.time) else np.nan
        if not (start - self.tolerance <= at <= end + self.tolerance and end > start):
            return None
        near = slice(*np.searchsorted(self.time, [at - bandwidth, at + bandwidth]))
        return near, kernel_weights(at, self.time[near], bandwidth, start, end)

    def hazard_influences(self, at: Array, bandwidth: float, start: float) -> Iterator[Array]:
        for time in at:
            weights = np.zeros(len(self.time))
            if (kernel := self._kernel(time, bandwidth, start)) is not None:
                weights[kernel[0]] = kernel[1]
            yield self._influence(weights, False)

    def hazard(self, at: Array, bandwidth: float, start: float) -> tuple[Array, Array]:
        """The smoothed jumps of the cumulative hazard, within follow-up. Where it is 0 its error is unknown."""
        value, se = np.full((2, len(at)), np.nan)
        jumps = self.d / self.n
        for i, time in enumerate(at):
            if (kernel := self._kernel(time, bandwidth, start)) is not None:
                near, weights = kernel
                value[i] = max(weights @ jumps[near], 0)
                se[i] = np.sqrt(weights**2 @ (jumps[near] / self.n[near]))
        if self.spells is not None:
            variances = self.spells.design.variances(self.hazard_influences(at, bandwidth, start))
            se = _unknown_if_certain(value, np.sqrt(variances))
        return value, np.where(value > 0, se, np.nan)


def _unknown_if_certain(hazard: Array, se: Array) -> Array:
    """A hazard that rests only on times at which all at risk died has no influences, but is far from certain."""
    return np.where((hazard > 0) & (se == 0), np.nan, se)
