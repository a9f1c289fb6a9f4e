"""Answers of the mean survival curve, where they are not the mean of each person's answer: ``average="curve"``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
import pandas as pd
from scipy import optimize

from survmodels.inference.uncertain import Uncertain, concatenate, stack, where
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.kernel import default_bandwidth, kernel_weights
from survmodels.prediction.gridded import GriddedPredictor
from survmodels.prediction.predictor import Predictor, summed, values_only
from survmodels.prediction.standardisation import Finished, Mean

_CELLS = 300  # in which the jumps of a mean curve are added up before they are smoothed


def cumulative_hazard(predictor: Predictor, given: float | None, at: Array, means: Sequence[Mean]) -> Finished:
    return Finished(partial(predictor.survival, given, at), _minus_log)


def _minus_log(alive: Uncertain) -> Uncertain:
    return 0.0 - np.log(alive)  # type: ignore[call-overload]  # numpy's types do not know that it hands this on


def hazard(predictor: Predictor, given: float | None, at: Array, lag: float, means: Sequence[Mean]) -> Finished:
    """The mean hazard of those who are alive ``lag`` earlier, which is 1 in discrete time."""
    alive_at = np.maximum(at - lag, given or 0)
    return Finished(partial(_dying_and_alive, predictor, given, at, alive_at), first_over_second)


def _dying_and_alive(
    predictor: Predictor, given: float | None, at: Array, alive_at: Array, frame: pd.DataFrame, weights: Array | None
) -> Uncertain:
    assert weights is not None

    def on_block(rows: slice) -> Uncertain:
        alive = predictor.survival(given, alive_at, frame.iloc[rows], None)
        dying = where(alive.value == 0, 0.0, alive * predictor.hazard(None, at, frame.iloc[rows], None))
        both = concatenate([dying, alive], axis=-1)
        jacobian = np.zeros(0) if values_only(weights) else np.tensordot(weights[rows], both.jacobian, 1)
        return Uncertain(summed(both.value, weights[rows]), jacobian)

    return reduce(add, map(on_block, row_blocks(len(frame), predictor.block)))


def first_over_second(both: Uncertain) -> Uncertain:
    half = both.shape[-1] // 2
    return both[:, :half] / both[:, half:]


def smoothed_hazard(
    predictor: GriddedPredictor, given: float | None, bandwidth: float | None, at: Array, means: Sequence[Mean]
) -> Finished:
    """The jumps of the mean curve's cumulative hazard, smoothed as those of one person are."""
    start, end = max(predictor.span[0], given or 0), float(predictor.last_times.min())
    bandwidth = bandwidth or default_bandwidth(*predictor.span, sum(len(x.times) for x in predictor.sources))
    low, high = np.clip([at.min() - bandwidth, at.max() + bandwidth], start, end)
    edges = np.linspace(low, high, _CELLS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    kernels = np.array([kernel_weights(np.clip(t, start, end), middles, bandwidth, start, end) for t in at])
    kernels[(at < start) | (at > end)] = np.nan
    # Summed by parts, the weights of the jumps become weights of the cumulative hazard at the edges.
    at_edges = -np.diff(np.pad(kernels, ((0, 0), (1, 1))), axis=1)
    at_edges[:, 0] *= edges[0] > start  # nobody has died before the start, and deaths at time 0 count
    return Finished(partial(predictor.survival, given, edges), partial(_smoothed, at_edges))


def _smoothed(weights: Array, alive: Uncertain) -> Uncertain:
    total = _minus_log(alive)
    return Uncertain(np.maximum(total.value @ weights.T, 0), weights @ total.jacobian)


@dataclass(frozen=True)
class Curve:
    """One mean survival curve, from ``start``, of which nothing is known past ``end``."""

    alive: Callable[[Array], Array]
    start: float
    end: float
    scale: float

    def _bracket(self, level: float) -> float:
        """A time by which survival has fallen to ``level``; NaN if it never does."""
        for doubling in range(60):
            time = min(self.start + self.scale * 2.0**doubling, self.end)
            if (alive := self.alive(np.array([time]))[0]) <= level:
                return time
            if time == self.end or np.isnan(alive):
                break
        return np.nan

    def smooth_quantile(self, level: float) -> tuple[float, float]:
        """When survival is ``level``, and how that time moves with survival."""
        if np.isnan(stop := self._bracket(level)):
            return np.nan, np.nan
        time = optimize.brentq(
            lambda t: self.alive(np.array([t]))[0] - level, self.start, stop, xtol=1e-13 * self.scale
        )
        step = 1e-5 * (time - self.start)
        before, after = self.alive(np.array([time - step, time + step]))
        return time, 2 * step / (before - after)

    def stepped_quantile(self, level: float, jumps: Callable[[float, float], Array]) -> tuple[float, float]:
        """By the rule of `survmodels.prediction.cells.stepped_quantile`, on a curve too dear to tabulate."""
        if np.isnan(stop := self._bracket(level * (1 + 1e-10))):
            return np.nan, np.nan
        times = jumps(self.start, self.end if np.isfinite(self.end) else self.start + 4 * (stop - self.start))
        first, beyond = (self._first_below(times, level * (1 + side * 1e-10)) for side in (1, -1))
        factor, target = np.exp(max(1.96 / np.sqrt(first + 1), 0.02)), -np.log(level)
        low, high = target / factor, min(target * factor, -np.log(self.alive(times[-1:])[0]))
        early, late = (times[self._first_below(times, np.exp(-x) * (1 + 1e-12)) % len(times)] for x in (low, high))
        time = (times[first] + times[beyond]) / 2 if beyond < len(times) else times[first]
        return time, (late - early) / (high - low) / self.alive(times[[first]])[0]

    def _first_below(self, times: Array, level: float) -> int:
        """The place of the first of ``times`` at which survival is at most ``level``, or else their number."""
        low, high = 0, len(times)
        while low < high:
            places = np.unique(np.linspace(low, high - 1, 24).astype(int))
            above = int(np.argmax(np.append(self.alive(times[places]) <= level, True)))
            low, high = places[above - 1] + 1 if above else low, places[above] if above < len(places) else high
        return int(low)


def quantile(predictor: Predictor, given: float | None, q: Array, means: Sequence[Mean]) -> Finished:
    """Each curve is searched for its quantiles, which to first order then move as its survival does at those times."""
    gridded = predictor.sources if isinstance(predictor, GriddedPredictor) else []
    start = given or max([0.0, *(source.origin for source in gridded)])
    ends = [source.span[1] for source in gridded if source.ends or getattr(source, "bounded", False)]
    end, (first, last) = min(predictor.last_times.min() if ends else np.inf, *ends, np.inf), predictor.span
    found, scale = [], (last - first) / 8 if 0 < last - first < np.inf else 10.0
    for mean in means:
        curve = Curve(partial(_alive, mean, predictor, given), start, end, scale)
        if any(source.stepped for source in gridded):
            assert isinstance(predictor, GriddedPredictor)
            found.append([curve.stepped_quantile(1 - share, partial(_jumps, predictor)) for share in q])
        else:
            found.append([curve.smooth_quantile(1 - share) for share in q])
    times, slopes = np.moveaxis(np.array(found), -1, 0)
    return at_quantiles(predictor, given, start, times, slopes)


def at_quantiles(predictor: Predictor, given: float | None, start: float, times: Array, slopes: Array) -> Finished:
    """From the ``times`` [setting, share] that were found, and the ``slopes`` with which they follow survival."""
    asked, place = np.unique(np.where(np.isnan(times), start, times), return_inverse=True)
    return Finished(
        partial(predictor.survival, given, asked), partial(_moved, times, slopes, place.reshape(times.shape))
    )


def _alive(mean: Mean, predictor: Predictor, given: float | None, at: Array) -> Array:
    return mean(partial(predictor.survival, given, at))


def _jumps(predictor: GriddedPredictor, start: float, stop: float) -> Array:
    """The times at which to look. Where a smooth hazard stands beside the jumps, there are many between them too."""
    times = [source.times_within(start, stop) for source in predictor.sources]
    if not all(source.stepped for source in predictor.sources):
        times.append(np.linspace(start, stop, 100_000))
    known = np.unique(np.concatenate(times))
    return known[(known >= start) & (known <= stop)]


def _moved(times: Array, slopes: Array, places: Array, alive: Uncertain) -> Uncertain:
    own = stack([alive[setting, place] for setting, place in enumerate(places)])
    return Uncertain(times, slopes[..., None] * own.jacobian)
