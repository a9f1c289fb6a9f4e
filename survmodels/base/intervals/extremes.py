"""The profile likelihood of one answer, which may be any smooth function of the parameters.

The answer is tied to a target by a spring, and the likelihood less the spring's energy is maximised. Wherever that
ends, no point with the same answer has a higher likelihood, so it lies on the profile, and the spring's force is the
slope there. A search in one dimension then moves the target until the deviance, or the answer, is the one wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from survmodels.base.intervals.surface import Spot, Surface
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.base.fit import Fit

Function: TypeAlias = Callable[[Array], tuple[float, Array]]  # of the coordinates; with its gradient
# Of the spring, as multiples of the likelihood's own. A soft one is quick, but jumps over where the profile is convex.
_STIFFNESSES = (4.0, 200.0)
_CLOSE = 3e-4  # in standard errors. The slope covers the rest of the way, which leaves about the square of it.
_PATIENCE = 6  # the steps after which the answer's curvature is measured and no longer guessed
_MOST_VISITS = 200  # for one target
_HOPELESS = 1500.0  # the deviance from which on a p-value is 0


def starting_spot(fit: Fit, surface: Surface) -> Spot:
    """The estimate. If that runs to infinity no gradient leads back from it, so then a finite point nearly as good."""
    lost = np.isin(fit.estimator.names, fit.estimate.diverging)
    if not lost.any():
        return surface.top
    home = (fit.estimator.whitening @ fit.estimator.start())[lost]
    scale = 3 / np.maximum(np.abs(fit.estimate.params[lost] - home), 1e-300) / np.sqrt(lost.sum())

    def pulled(x: Array) -> Spot:
        spot, (params, slopes) = surface.at(x), surface.params(x)
        away, slopes = (params[lost] - home) * scale, slopes[lost] * scale[:, None]
        return Spot(x, spot.value - away @ away / 2, spot.score - away @ slopes, spot.information + slopes.T @ slopes)

    return surface.at(surface.maximise(pulled(surface.top.x), np.ones(len(surface.top.x), bool), 1e-6, pulled)[0].x)


class _UnboundedError(Exception):
    """The likelihood region holds a point at which the answer is infinite."""


class _Visit(NamedTuple):
    """The likelihood and the answer at one point."""

    spot: Spot
    answer: float
    gradient: Array


class _OnProfile(NamedTuple):
    """A point of the profile. ``force`` is half the slope of the deviance in the answer."""

    answer: float
    deviance: float
    force: float


class AnswerProfile:
    """``mix`` is the variance of a further, independent error in the answer. ``first`` is ``function(start.x)``."""

    def __init__(
        self,
        surface: Surface,
        start: Spot,
        function: Function,
        mix: float = 0.0,
        first: tuple[float, Array] | None = None,
    ) -> None:
        self.surface, self.function, self.mix = surface, function, mix
        self.start = _Visit(start, *(first or function(start.x)))
        self.free = np.ones(len(start.x), bool)
        self.metric = surface.error_factor(start)
        self.se = float(np.linalg.norm(self.start.gradient @ self.metric))
        self.stiffness = np.nan
        self.spread = float(np.sqrt(self.se**2 + mix))
        self._reset()

    def _reset(self) -> None:
        self.last, self.curvature = self.start, np.zeros_like(self.start.spot.information)

    def limit(self, root: float) -> float:
        """The answer at which the signed root of the deviance is ``root``; NaN if the search fails."""
        side, z = (1 if root > 0 else -1), abs(root)
        if self.se < 1e-150:
            return self.start.answer + root * self.spread
        found, end = self._search(side, z * self.spread, lambda own: np.sqrt(own.deviance) - z, z**2)
        if end == "reached":
            return found.answer + (z - np.sqrt(found.deviance)) * np.sqrt(found.deviance) / found.force
        return {"flat": side * np.inf, "stuck": found.answer}.get(end, np.nan)

    def deviance_at(self, answer: float) -> float:
        """The likelihood-ratio statistic for that value of the answer."""
        distance = answer - self.start.answer
        if self.se < 1e-150:
            return distance**2 / self.mix if self.mix else np.nan
        side = 1 if distance > 0 else -1
        found, end = self._search(side, abs(distance), lambda own: side * (own.answer - answer) / self.spread, 0.0)
        if end == "reached":
            rest = answer - found.answer
            return max(found.deviance + 2 * found.force * rest + (rest / self.spread) ** 2, 0.0)
        # A search that is lost so far out has shown that the p-value is at most a negligible one.
        return np.inf if end == "stuck" else found.deviance if end == "flat" or found.deviance > 60 else np.nan

    def _search(
        self, side: int, guess: float, miss: Callable[[_OnProfile], float], level: float
    ) -> tuple[_OnProfile, str]:
        """Move the target to one ``side`` until ``miss``, which rises on the way, is 0.

        The end is "reached"; or "flat", if the answer goes to infinity first; or "stuck", if it can go no further.
        """
        for stiffness in _STIFFNESSES:
            self.stiffness = stiffness / self.se**2
            found, end = self._follow(side, guess, miss, level)
            if end != "lost" or found.deviance > 60 > level:
                break
        return found, end

    def _follow(
        self, side: int, guess: float, miss: Callable[[_OnProfile], float], level: float
    ) -> tuple[_OnProfile, str]:
        self._reset()
        found = inner = _OnProfile(self.start.answer, max(self.surface.deviance(self.start.spot.value), 0), 0.0)
        stretch = (self.se**2 + 1 / self.stiffness) / self.spread**2  # of the target, for a change in the answer
        low, high, before, failures = 0.0, np.inf, (0.0, miss(found)), 0
        reach = min(guess, 4 * self.spread) * stretch
        for _ in range(80):
            kept = self.last
            try:
                own = self._pulled_to(self.start.answer + side * reach, level)
            except _UnboundedError:
                return found, "flat"
            if own is None and failures < 2:  # it may arrive in two stages
                failures, self.last, reach = failures + 1, kept, (low + reach) / 2
                continue
            if own is None:
                high, self.last, reach = reach, kept, (low + reach) / 2
                if high - low < 0.02 * high:
                    break
                continue
            # From a start that is not the maximum, the deviance may at first fall on the way.
            found, outward = own, side * own.force > 0
            gap = miss(own) if outward or not level else -np.sqrt(level)
            if abs(gap) < _CLOSE:
                return found, "reached"
            if gap > 0:
                high = reach
            else:
                gone = abs(own.answer - self.start.answer)
                if gone > self.spread and (abs(own.force) * gone < 1e-6 or gone > 1e9 * self.spread):
                    return found, "flat"
                still = reach > 1.5 * low > 0 and abs(own.answer - inner.answer) < 1e-7 * self.spread
                if still or own.deviance > max(_HOPELESS, level):
                    return found, "stuck"
                low, inner = reach, own
            secant = reach - gap * (reach - before[0]) / (gap - before[1]) if gap != before[1] else np.inf
            if np.isinf(high):
                following = min(secant, 4 * reach) if secant > reach else 4 * reach
            else:
                slow = abs(gap) > 0.7 * abs(before[1])
                following = secant if low < secant < high and not slow else (low + high) / 2
            before, reach = (reach, gap), following
            if np.isfinite(high) and high - low < 1e-6 * high:
                break
        return found, "lost"

    def _pulled_to(self, target: float, level: float) -> _OnProfile | None:
        """None if the search fails. Raises if on the way the answer is infinite at a deviance below ``level``."""
        surface = self.surface
        visits: dict[bytes, _Visit] = {}

        def with_spring(visit: _Visit) -> Spot:
            (spot, answer, gradient), visits[visit.spot.x.tobytes()] = visit, visit
            force = self.stiffness * (target - answer)
            information = spot.information + self.stiffness * np.outer(gradient, gradient) - force * self.curvature
            return Spot(spot.x, spot.value - force * (target - answer) / 2, spot.score + force * gradient, information)

        def objective(x: Array) -> Spot:
            if len(visits) > _MOST_VISITS:
                return first._replace(value=-np.inf)
            spot = surface.at(x)
            if not (spot.is_finite and spot.value > best[0] - 1):  # the spring can only lower it
                return spot._replace(value=-np.inf)
            visit = _Visit(spot, *self.function(x))
            if visit.answer * (target - self.start.answer) == np.inf and surface.deviance(spot.value) < level:
                raise _UnboundedError
            if (value := with_spring(visit).value) >= best[0] - surface.noise:
                self._learn(visit)
                if len(visits) % _PATIENCE == 0:
                    self._measure(visit)
                best[0] = value
            return with_spring(visit)

        if self.start.spot is not surface.top:  # an estimate that has run off again would not come back
            self.last, self.curvature = self.start, np.zeros_like(self.curvature)
        first = with_spring(self.last)
        best = [first.value]
        top, settled = surface.maximise(first, self.free, 1e-8, objective)
        if not settled:
            self.curvature = np.zeros_like(self.curvature)
            return None
        spot, answer, _ = self.last = visits[top.x.tobytes()]
        force = self.stiffness * (target - answer)
        return _OnProfile(answer + force * self.mix, max(surface.deviance(spot.value), 0) + force**2 * self.mix, force)

    def _learn(self, visit: _Visit) -> None:
        """Update the answer's second derivatives from the change in its gradient, by the symmetric rank-one rule."""
        step = visit.spot.x - self.last.spot.x
        surprise = visit.gradient - self.last.gradient - self.curvature @ step
        size = np.linalg.norm(surprise @ self.metric)
        length = np.sqrt(abs(step @ self.start.spot.information @ step))
        if size > 1e-8 * self.se and abs(surprise @ step) > 0.01 * size * length:
            self.curvature = self.curvature + np.outer(surprise, surprise) / (surprise @ step)
        if np.isfinite(visit.gradient).all():
            self.last = visit

    def _measure(self, visit: _Visit) -> None:
        """Find the answer's second derivatives by differences of its gradient, at the cost of one for each."""
        steps, x, own = 1e-4 * self.surface.error_factor(visit.spot), visit.spot.x.copy(), slice(self.surface.n_bounded)
        steps /= np.maximum(np.abs(steps).max(axis=0) / 0.01, 1)
        x[own] = np.maximum(x[own], 2 * np.abs(steps[own]).max(axis=1))
        gradient = visit.gradient if (x == visit.spot.x).all() else self.function(x)[1]
        changes = np.array([self.function(x + step)[1] - gradient for step in steps.T]) @ steps
        if np.isfinite(changes).all():
            back = np.linalg.pinv(steps)
            self.curvature = back.T @ (changes + changes.T) @ back / 2
