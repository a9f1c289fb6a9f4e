"""The likelihood around an estimate, in coordinates in which its constraints hold and its boundaries can be reached."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg

from survmodels.base.constraints import rank_of
from survmodels.base.intervals.vanishing import Vanishing, near_boundary, vanishing
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import inverse_root

if TYPE_CHECKING:
    from survmodels.base.fit import Fit

# Both are in the units of a quantity. Second derivatives in its log lose their digits as it nears zero, so below the
# first the likelihood is continued as a quadratic. The second stands for zero where a log is needed.
_CONTINUED_BELOW = 1e-3
_ZERO = 1e-7
BEND = 10.0  # the size at which a quantity's coordinate turns from the quantity itself to its log


class Spot(NamedTuple):
    """A point with an objective, its gradient and its information there."""

    x: Array
    value: float
    score: Array
    information: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.score.sum() + self.information.sum()))


class Surface:
    """The log-likelihood of a fit as a function of coordinates ``x``.

    The first coordinates are the quantities that are `near` zero, each in a unit of about a standard error. Such
    a coordinate is ``BEND * log1p(quantity / BEND)``: the quantity itself where that is small, so that zero can be
    reached, and its log where that keeps the ridges straight. The others are linear in the parameters, and 0 at the
    estimate. Under sampling weights the likelihood is divided by their mean.

    Attributes
    ----------
    directions : matrix [parameter, coordinate]
        How the parameters move with the log of each quantity, and with each of the other coordinates.
    dependents : list of list of int
        For each quantity, the coordinates that have no effect once it is zero.
    top : Spot
        The estimate.
    """

    def __init__(self, fit: Fit) -> None:
        estimator, estimate = fit.estimator, fit.estimate
        self.estimate, self.objective, self.point = estimate, fit.objective(), fit.point
        self.weight = estimator.size / fit.data.counts.events if fit.data.roles.sampling else 1.0
        self.noise = (1e-13 * (abs(estimate.llf) + estimator.size) + estimator.jumps) / self.weight
        self.near, self.dependents, self.working, self.directions = _coordinates(fit)
        self.n_bounded = len(self.near)
        self.logs = np.array([self._log_in_units(j) for j in range(self.n_bounded)])
        x = np.zeros(self.directions.shape[1])
        x[: self.n_bounded] = [
            0.0 if estimator.names[v.place] in estimate.boundary else BEND * np.log1p(np.exp(log) / BEND)
            for v, log in zip(self.near, self.logs, strict=True)
        ]
        self.top = self.at(x)

    def _along(self, steps: Array) -> tuple[float, Array, Array]:
        value, score, information = self.objective(self.point + self.working @ steps)
        information = self.working.T @ information @ self.working
        return value / self.weight, score @ self.working / self.weight, information / self.weight

    def _log_in_units(self, j: int) -> float:
        """The log of a quantity's estimate, in units that change the likelihood by about 1 if all else is held."""
        steps = np.zeros(self.directions.shape[1])
        for _ in range(100):
            _, score, information = self._along(steps)
            size = max(abs(score[j]), np.sqrt(abs(information[j, j] + score[j])), 1e-300)
            if not size < 1e-3:
                break
            steps[j] += min(np.log(0.01 / size), 10)
        return float(np.log(size) - steps[j])

    def _steps(self, x: Array) -> tuple[Array, Array]:
        """How far ``x`` lies along each direction, and the derivative of that."""
        count, steps, slopes = self.n_bounded, x.copy(), np.ones(len(x))
        bent = np.maximum(x[:count], _ZERO) / BEND
        share = -np.expm1(-bent)
        steps[:count], slopes[:count] = bent + np.log(BEND * share) - self.logs, 1 / (BEND * share)
        return steps, slopes

    def params(self, x: Array) -> tuple[Array, Array]:
        """The parameters, and their derivatives [parameter, coordinate]."""
        steps, slopes = self._steps(x)
        return self.estimate.params + self.directions @ steps, self.directions * slopes

    def in_working(self, x: Array) -> tuple[Array, Array]:
        """The same in the estimator's working coordinates."""
        steps, slopes = self._steps(x)
        return self.point + self.working @ steps, self.working * slopes

    def at(self, x: Array) -> Spot:
        own, inside, least = np.arange(self.n_bounded), x.copy(), np.full(self.n_bounded, _CONTINUED_BELOW)
        for _ in range(2):
            inside[own] = np.maximum(x[own], least)
            steps, slopes = self._steps(inside)
            value, score, information = self._along(steps)
            information[own, own] += score[own] * (1 - 1 / (BEND * slopes[own]))
            score, information, rest = score * slopes, information * slopes * slopes[:, None], x - inside
            # Far from the estimate, a quantity can weigh much more than its unit says.
            weight = np.sqrt(np.abs(information[own, own]))
            if not (np.abs(rest[own]) * weight > 10 * _CONTINUED_BELOW).any():
                break
            least = np.maximum(least / np.maximum(weight, 1), _ZERO)
        return Spot(x, value + score @ rest - rest @ information @ rest / 2, score - information @ rest, information)

    def deviance(self, value: float) -> float:
        return 2 * (self.top.value - value)

    def effective(self, x: Array) -> Array:
        """Mask of the coordinates that have an effect at ``x``."""
        mask = np.ones(len(x), bool)
        for j, dependents in enumerate(self.dependents):
            mask[dependents] &= x[j] > _CONTINUED_BELOW
        return mask

    def movable(self, spot: Spot, free: Array) -> Array:
        """Those of the ``free`` coordinates that have an effect, and are not pressed against zero."""
        mask, own = free & self.effective(spot.x), slice(self.n_bounded)
        mask[own] &= (spot.x[own] > 0) | (spot.score[own] > 0)
        return mask

    def error_factor(self, spot: Spot) -> Array:
        """A rough factor of the covariance. At zero the likelihood may fall in a straight line, or be convex."""
        effective, information = self.effective(spot.x), spot.information.copy()
        root = root_among(information, effective & (np.arange(len(effective)) >= self.n_bounded))
        for j in np.flatnonzero(spot.x[: self.n_bounded] == 0):
            curvature = information[j, j] - np.sum((information[j] @ root) ** 2)
            information[j, j] += abs(curvature) - curvature + spot.score[j] ** 2
        return root_among(information, effective)

    def _newton_step(self, spot: Spot, free: Array) -> Array:
        moving, own = self.movable(spot, free), slice(self.n_bounded)
        while True:
            root = root_among(spot.information, moving)
            step = root @ (root.T @ spot.score)
            if not (outward := (spot.x[own] <= 0) & (step[own] < 0)).any():
                return step
            moving[own] &= ~outward

    def maximise(
        self, start: Spot, free: Array, tolerance: float, objective: Callable[[Array], Spot] | None = None
    ) -> tuple[Spot, bool]:
        """Newton's method in the ``free`` coordinates, with no quantity below zero; and whether it settled."""
        spot, own, dependents = start, slice(self.n_bounded), [k for some in self.dependents for k in some]
        for _ in range(100 if start.is_finite else 0):
            step = self._newton_step(spot, free)
            if (decrement := float(spot.score @ step)) < tolerance:
                return spot, True
            room = np.where(step[own] < 0, -spot.x[own] / step[own], np.inf)
            length = min(1.0, room.min(initial=1), 2 / np.abs([*step[dependents], *step[own] / BEND, 2]).max())
            for _ in range(40):
                x = spot.x + length * step
                x[own] = np.where(room <= length, 0, x[own])
                trial = (objective or self.at)(x)
                if trial.is_finite and trial.value >= spot.value + 1e-4 * length * decrement - self.noise:
                    break
                length /= 3
            else:
                return spot, decrement < 1e-6
            spot = trial
        return spot, False


def root_among(information: Array, chosen: Array) -> Array:
    """A factor [coordinate, error] of the inverse information, with all but the ``chosen`` coordinates held."""
    root = np.zeros((len(chosen), int(chosen.sum())))
    if chosen.any():
        root[chosen] = inverse_root(information[np.ix_(chosen, chosen)])[0]
    return root


def _coordinates(fit: Fit) -> tuple[list[Vanishing], list[list[int]], Array, Array]:
    """The quantities near zero, their dependents' coordinates, and the directions in working and reported terms."""
    estimator, constraint = fit.estimator, fit.estimate.constraint
    whitening, identity = estimator.whitening, np.eye(len(estimator.names))
    fixed = identity[:0] if constraint is None else constraint.matrix
    own: list[int] = []  # the parameters that get a coordinate to themselves

    def is_free(place: int) -> bool:
        return rank_of(np.vstack([fixed, identity[[*own, place]]])) > len(fixed) + len(own)

    def claimed(places: Sequence[int]) -> list[int]:
        first = len(own)
        for place in places:
            own.extend([place] * is_free(place))
        return list(range(first, len(own)))

    near = [v for v in near_boundary(estimator, fit.estimate) if claimed([v.place])]
    dependents = [claimed(v.dependents) for v in near]
    if not (count := len(fixed) + len(own)):
        return near, dependents, identity, whitening
    matrix = np.vstack([fixed, identity[own]]) @ whitening
    order = linalg.qr(matrix / np.abs(matrix).max(axis=1, keepdims=True), mode="r", pivoting=True)[1]
    solved, free = order[:count], np.sort(order[count:])
    working = np.hstack([np.zeros((len(identity), len(own))), identity[:, free]])
    working[solved] = np.linalg.solve(matrix[:, solved], np.hstack([np.eye(count)[:, len(fixed) :], -matrix[:, free]]))
    # What is held must be exactly so, and not only up to the rounding of the products above.
    directions = whitening @ working
    directions[fit.estimate.se == 0] = 0
    for place in {*own, *(v.place for v in vanishing(estimator) if not is_free(v.place))}:
        directions[place, len(own) :] = 0
        directions[place, np.abs(directions[place]) < 1e-12] = 0
    return near, dependents, working, directions
