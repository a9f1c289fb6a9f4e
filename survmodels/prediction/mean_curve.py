"""Answers of the mean survival curve, where they are not the mean of each person's answer: ``average="curve"``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
import pandas as pd
from scipy import optimize

from survmodels.data.problems import silenced
from survmodels.inference.uncertain import Uncertain, concatenate, stack, where
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.prediction.cells import stepped_quantile
from survmodels.prediction.gridded import GriddedPredictor, kernel_within
from survmodels.prediction.on_rates import RatesPredictor
from survmodels.prediction.predictor import Predictor, summed, values_only
from survmodels.prediction.source import HazardSource
from survmodels.prediction.standardisation import Finished, Mean

_CELLS = 300  # in which the jumps of a mean curve are added up before they are smoothed


def cumulative_hazard(predictor: Predictor, given: float | None, at: Array, means: Sequence[Mean]) -> Finished:
    return Finished(partial(predictor.survival, given, at), _minus_log)


def _minus_log(alive: Uncertain) -> Uncertain:
    return 0.0 - np.log(alive)  # type: ignore[call-overload]  # numpy's types do not know that it hands this on


def _start(predictor: Predictor, given: float | None) -> float:
    """When everyone is alive. Rates may begin at a later age than 0, and there may be deaths at 0 or in a period 0."""
    if given is not None:
        return given
    if isinstance(predictor, GriddedPredictor):
        return min(source.origin for source in predictor.sources)
    return predictor.origin if isinstance(predictor, RatesPredictor) else 0.0


def hazard(predictor: Predictor, given: float | None, at: Array, lag: float, means: Sequence[Mean]) -> Finished:
    """The mean hazard of those who are alive ``lag`` earlier, which is 1 in discrete time."""
    alive_at = np.maximum(at - lag, _start(predictor, given))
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


def strata_in(mean: Mean, source: HazardSource) -> Array:
    """The strata of a hazard in which a mean curve has people."""
    if len(source.time_at_risk().last) == 1:
        return np.zeros(1, dtype=np.intp)
    return np.flatnonzero(mean(partial(_rows_by_stratum, source)))


def _rows_by_stratum(source: HazardSource, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
    rows = np.bincount(source.people(frame, None, False).stratum, minlength=len(source.time_at_risk().last))
    return Uncertain(rows[None] * 1.0, np.zeros(0))


def smoothed_hazard(
    predictor: GriddedPredictor, given: float | None, bandwidth: float | None, at: Array, means: Sequence[Mean]
) -> Finished:
    """The jumps of each mean curve's cumulative hazard, smoothed over the time that all its strata cover."""
    bandwidth, spans = bandwidth or predictor.default_bandwidth, []
    for mean in means:
        start, end = given or 0.0, np.inf
        for source in predictor.limiting.values():
            at_risk, strata = source.time_at_risk(), strata_in(mean, source)
            start, end = max(start, at_risk.first[strata].max()), min(end, at_risk.last[strata].min())
        spans.append((start, end))
    low, high = np.clip([at.min() - bandwidth, at.max() + bandwidth], min(spans)[0], max(end for _, end in spans))
    edges = np.union1d(np.linspace(low, high, _CELLS + 1), np.clip(spans, low, high))
    middles = (edges[:-1] + edges[1:]) / 2
    kernels = np.array([[kernel_within(t, middles, bandwidth, *span) for t in at] for span in spans])
    # Summed by parts, the weights of the jumps become weights of the cumulative hazard at the edges.
    at_edges = -np.diff(np.pad(kernels, ((0, 0), (0, 0), (1, 1))))
    at_edges[..., 0] *= edges[0] > 0  # deaths at time 0 count
    at_edges[np.array([(at < start) | (at > end) | (start >= end) for start, end in spans])] = np.nan
    followed = edges <= np.array(spans)[:, 1:]
    return Finished(partial(predictor.survival, given, edges), partial(_smoothed, at_edges, followed))


def _smoothed(weights: Array, followed: Array, alive: Uncertain) -> Uncertain:
    """``weights`` are [setting, time, edge]. Survival is known at the edges to which a setting was ``followed``."""
    total = _minus_log(alive)
    value, jacobian = np.where(followed, total.value, 0), np.where(followed[..., None], total.jacobian, 0)
    return Uncertain(np.maximum(np.einsum("ste,se->st", weights, value), 0), weights @ jacobian)


@dataclass(frozen=True)
class Curve:
    """One mean survival curve, from ``start``, of which nothing is known past ``end``."""

    alive: Callable[[Array], Array]
    start: float
    end: float
    scale: float

    @classmethod
    def of(cls, mean: Mean, predictor: Predictor, given: float | None, start: float, end: float) -> Curve:
        first, last = predictor.span
        scale = (last - first) / 8 if 0 < last - first < np.inf else 10.0
        return cls(partial(_alive, mean, predictor, given), start, end, scale)

    def quantiles(self, q: Array, jumps: Callable[[float, float], Array] | None) -> Array:
        """For each share, when the curve has lost it and how that time moves with survival.

        ``jumps`` gives the times, between two, at which to look at a curve that is not smooth.
        """
        with (
            silenced(),
            np.errstate(divide="ignore", invalid="ignore"),
        ):  # it looks further than the answer does
            return np.array([self._smooth(1 - x) if jumps is None else self._stepped(1 - x, jumps) for x in q])

    def _bracket(self, level: float) -> float:
        """A time by which survival has fallen to ``level``; NaN if it never does."""
        for doubling in range(60):
            time = min(self.start + self.scale * 2.0**doubling, self.end)
            if (alive := self.alive(np.array([time]))[0]) <= level:
                return time
            if time == self.end or np.isnan(alive):
                break
        return np.nan

    def _smooth(self, level: float) -> tuple[float, float]:
        if np.isnan(stop := self._bracket(level)):
            return np.nan, np.nan
        time = optimize.brentq(
            lambda t: self.alive(np.array([t]))[0] - level, self.start, stop, xtol=1e-13 * self.scale
        )
        step = 1e-5 * (time - self.start)
        before, after = self.alive(np.array([time - step, time + step]))
        return time, 2 * step / (before - after)

    def _stepped(self, level: float, jumps: Callable[[float, float], Array]) -> tuple[float, float]:
        if np.isnan(stop := self._bracket(level * (1 + 1e-10))):
            return np.nan, np.nan
        times = jumps(self.start, self.end if np.isfinite(self.end) else self.start + 4 * (stop - self.start))
        most = -np.log(self.alive(times[-1:])) * (1 - 1e-10)  # so that it is reached whatever the rounding
        reaches = partial(self._reaches, times)
        first, time, slope = stepped_quantile(-np.log(level), reaches, lambda place: place + 1, most, times)
        return time.item(), slope.item() / self.alive(times.take(first, mode="clip"))[0]

    def _reaches(self, times: Array, level: Array | float) -> Array:
        """The place of the first of ``times`` at which the cumulative hazard is ``level``, or else their number.

        It is a search, since the curve is too dear to tabulate.
        """
        low, high = 0, len(times)
        while low < high:
            places = np.unique(np.linspace(low, high - 1, 24).astype(int))
            above = int(np.argmax(np.append(-np.log(self.alive(times[places])) >= level, True)))
            low, high = places[above - 1] + 1 if above else low, places[above] if above < len(places) else high
        return np.array([low])


def quantile(predictor: Predictor, given: float | None, q: Array, means: Sequence[Mean]) -> Finished:
    """Each curve is searched for its quantiles, which to first order then move as its survival does at those times."""
    sources = predictor.sources if isinstance(predictor, GriddedPredictor) else []
    first, found = _start(predictor, given), []
    start = max(first, 0.0)
    for mean in means:
        each = [(source, strata_in(mean, source)) for source in sources]
        end = min((source.known_until(strata) for source, strata in each), default=np.inf)
        jumps = partial(_jumps, each, first) if any(source.stepped for source in sources) else None
        found.append(Curve.of(mean, predictor, given, start, end).quantiles(q, jumps))
    return at_quantiles(predictor, given, start, np.array(found))


def at_quantiles(predictor: Predictor, given: float | None, start: float, found: Array) -> Finished:
    """From what `Curve.quantiles` has ``found`` under each setting."""
    times, slopes = np.moveaxis(found, -1, 0)
    asked, place = np.unique(np.where(np.isnan(times), start, times), return_inverse=True)
    return Finished(
        partial(predictor.survival, given, asked), partial(_moved, times, slopes, place.reshape(times.shape))
    )


def _alive(mean: Mean, predictor: Predictor, given: float | None, at: Array) -> Array:
    return mean(partial(predictor.survival, given, at))


def _jumps(each: Sequence[tuple[HazardSource, Array]], first: float, start: float, stop: float) -> Array:
    """The times at which to look: the jumps of the sources in their strata, from ``first`` on.

    Where a smooth hazard stands beside them, there are many between ``start`` and ``stop`` too.
    """
    times = [source.times_in(strata, first, stop) for source, strata in each]
    if not all(source.stepped for source, _ in each):
        times.append(np.linspace(start, stop, 100_000))
    known = np.unique(np.concatenate(times))
    return known[(known >= first) & (known <= stop)]


def _moved(times: Array, slopes: Array, places: Array, alive: Uncertain) -> Uncertain:
    own = stack([alive[setting, place] for setting, place in enumerate(places)])
    return Uncertain(times, slopes[..., None] * own.jacobian)
