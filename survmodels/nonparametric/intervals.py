"""The arithmetic of one group's actuarial table, in which deaths are spread evenly within each interval."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survmodels.nonparametric.interval_rows import IntervalRows
from survmodels.numerics.arrays import Array


def crossing_times(time: Array, values: Array, levels: Array) -> Array:
    """When a line through the points first falls to each level: the middle of any flat stretch there, or NaN."""
    dead, q = 1 - np.minimum.accumulate(np.nan_to_num(values, nan=1.0)), 1 - levels
    first, last = np.searchsorted(dead, q - 1e-12), np.searchsorted(dead, q + 1e-12) - 1
    out = np.where(last >= first, (time[np.minimum(first, last)] + time[last]) / 2, np.interp(q, dead, time))
    return np.where(first < len(time), out, np.nan)


@dataclass(frozen=True)
class Intervals:
    """The ``breaks`` of the intervals that the data cover, and the probability of dying in each with its variance.

    Each question gives estimates and standard errors, and NaN outside the breaks unless everyone has died. The
    probabilities are independent, unless the errors come from the influences of ``rows``.
    """

    breaks: Array
    q: Array
    variance: Array
    rows: IntervalRows | None = None

    def _passed(self, at: Array) -> Array:
        """The share of each interval [at, interval] that lies before each time."""
        return np.clip((at[:, None] - self.breaks[:-1]) / np.diff(self.breaks), 0, 1)

    def _curve(self, at: Array, given: float) -> tuple[Array, Array]:
        """Survival from ``given``, and its derivatives [at, interval] in the probabilities."""
        ahead = self.breaks[1:] > given
        start, passed = self._passed(np.array([given])) * ahead, self._passed(at) * ahead
        left, base = 1 - self.q * passed, 1 - self.q * start
        value = np.prod(left / base, axis=1)
        slopes = value[:, None] * (start / base - passed / np.where(left > 0, left, 1))
        unknown = ((at > self.breaks[-1]) & (value > 0)) | (not self.breaks[0] <= given <= self.breaks[-1])
        return np.where(unknown, np.nan, value), slopes

    def _se(self, slopes: Array) -> Array:
        if self.rows is None:
            return np.sqrt(slopes**2 @ self.variance)
        return np.sqrt(self.rows.variances(np.atleast_2d(slopes))).reshape(slopes.shape[:-1])

    def _influences(self, slopes: Array) -> Iterator[Array]:
        assert self.rows is not None
        return map(self.rows.influence, slopes)

    def survival_influences(self, at: Array, given: float) -> Iterator[Array]:
        return self._influences(self._curve(at, given)[1])

    def area_influences(self, at: Array, horizon: float) -> Iterator[Array]:
        return self._influences(np.array([self._area(start, horizon)[1] for start in at]))

    def probability_influences(self, intervals: Array) -> Iterator[Array]:
        return self._influences(intervals[:, None] == np.arange(len(self.q)))

    def survival(self, at: Array, given: float) -> tuple[Array, Array]:
        value, slopes = self._curve(at, given)
        return value, np.where(value > 0, self._se(slopes), np.nan)

    def cumulative_hazard(self, at: Array, given: float) -> tuple[Array, Array]:
        value, se = self.survival(at, given)
        with np.errstate(divide="ignore"):
            return 0.0 - np.log(value), se / value

    def _area(self, start: float, horizon: float) -> tuple[float, Array]:
        knots = np.r_[start, self.breaks[(self.breaks > start) & (self.breaks < horizon)], horizon]
        value, slopes = self._curve(knots, start)
        weights = (np.diff(knots, prepend=start) + np.diff(knots, append=horizon)) / 2
        return weights @ value, weights @ slopes

    def area(self, start: float, horizon: float) -> tuple[float, float]:
        value, slopes = self._area(start, horizon)
        return value, float(self._se(slopes))

    def knots(self, given: float) -> tuple[Array, Array, Array]:
        """The times between which survival from ``given`` is a straight line, with its values and errors there."""
        time = np.r_[given, self.breaks[self.breaks > given]]
        return time, *self.survival(time, given)

    def hazards(self) -> tuple[Array, Array]:
        """The hazard at the middle of each interval, and its standard error."""
        lived = np.diff(self.breaks) * (1 - self.q / 2)
        hazard = self.q / lived
        # Gehan's variance is the binomial one of q, carried through by the delta method.
        return hazard, np.sqrt(self.variance) / (lived * (1 - self.q / 2))

    def densities(self) -> tuple[Array, Array]:
        value, slopes = self._curve(self.breaks, self.breaks[0])
        width = np.diff(self.breaks)
        return -np.diff(value) / width, self._se(np.diff(slopes, axis=0)) / width
