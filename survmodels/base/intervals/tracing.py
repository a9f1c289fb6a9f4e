"""Finding the nodes of a `BoundaryProfile`, by stepping each quantity away from its estimate and fitting the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survmodels.base.estimate import Working
from survmodels.base.intervals.nodes import BoundaryProfile, Node
from survmodels.base.intervals.surface import BEND, Spot, Surface, root_among
from survmodels.data.problems import silenced
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas

if TYPE_CHECKING:
    from survmodels.base.fit import Fit

# The roots of the deviance at which nodes are sought on each side. Every node costs each later question an evaluation.
_FOR_ONE = (0.9, 1.9, 3.0, 4.3)
_FOR_SEVERAL = {1: (1.1, 2.3, 3.8), 2: (1.4, 3.0)}  # by the number of quantities in the hazard
_FOR_MANY = (2.2,)
_MOST = 4  # quantities in one hazard; the number of nodes is a power of theirs
_TOLERANCE = 1e-5


class _Stop(NamedTuple):
    """A node's place on the path of one quantity."""

    root: float
    offset: float
    is_end: bool


class _LostError(Exception):
    """The likelihood cannot be followed."""


def trace(fit: Fit) -> BoundaryProfile:
    at_zero, without_effect = np.full((2, len(fit.estimate.params)), np.nan)
    try:
        with single_blas(), silenced(), np.errstate(all="ignore"):
            return _traced(fit, at_zero.copy(), without_effect.copy())
    except (_LostError, np.linalg.LinAlgError):
        return BoundaryProfile([], at_zero, without_effect)


def _traced(fit: Fit, at_zero: Array, without_effect: Array) -> BoundaryProfile:
    surface, hazards = Surface(fit), []
    if not surface.top.is_finite:
        raise _LostError
    errors = _Errors(fit, surface)
    groups = [list(own) for _, own in groupby(range(surface.n_bounded), lambda j: surface.near[j].cause)]
    for quantities in groups:
        if len(quantities) > _MOST:
            raise _LostError
        # Causes are fitted apart, unless a constraint ties them.
        own = slice(None) if fit.estimate.constraint is not None else surface.near[quantities[0]].cause
        free = np.count_nonzero(surface.directions[own], axis=0) > 0
        free[: surface.n_bounded] = np.isin(np.arange(surface.n_bounded), quantities)
        aims = _FOR_ONE if surface.n_bounded == 1 else _FOR_SEVERAL.get(len(quantities), _FOR_MANY)
        try:
            nodes = list(_nested(surface, surface.top, quantities, free, errors.design_effects, aims))
        except _LostError:
            # A dependent can undo any value of its quantity, as a frailty's index can. It then stays as it was fitted.
            free[[k for j in quantities for k in surface.dependents[j]]] = False
            nodes = list(_nested(surface, surface.top, quantities, free, errors.design_effects, aims))
        hazards.append([errors.node(spot, quantities, stops) for spot, stops in nodes])
        for j in quantities:
            deviance = _Path(surface, j, free, errors.design_effects[j], surface.top).deviance_at_zero()
            tied = surface.directions[:, j].astype(bool) & ~surface.directions[:, surface.n_bounded :].any(axis=1)
            at_zero[tied], without_effect[surface.near[j].dependents] = deviance, deviance
    return BoundaryProfile(hazards, at_zero, without_effect)


def _nested(
    surface: Surface, centre: Spot, quantities: Sequence[int], free: Array, effects: Array, aims: Sequence[float]
) -> Iterator[tuple[Spot, list[_Stop]]]:
    """The path of the first quantity, and from each of its nodes those of the others."""
    if not quantities:
        yield centre, []
        return
    path = _Path(surface, quantities[0], free, effects[quantities[0]], centre)
    for spot, stop in path.nodes(aims):
        for inner, stops in _nested(surface, spot, quantities[1:], path.others, effects, aims):
            yield inner, [stop, *stops]


@dataclass(frozen=True)
class _Path:
    """The profile of the quantity ``j`` over the other ``free`` coordinates, which has its maximum at ``centre``."""

    surface: Surface
    j: int
    free: Array
    design_effect: float
    centre: Spot

    @property
    def others(self) -> Array:
        return self.free & (np.arange(len(self.free)) != self.j)

    def root(self, spot: Spot) -> float:
        return float(np.sqrt(max(2 * (self.centre.value - spot.value), 0) / self.design_effect))

    def shape(self, spot: Spot) -> tuple[Array, float, float]:
        """The direction of the path, and the slope and the curvature of the likelihood along it."""
        root = root_among(spot.information, self.surface.movable(spot, self.others))
        tangent = -root @ (root.T @ spot.information[:, self.j])
        tangent[self.j] = 1
        return tangent, float(spot.score @ tangent), float(tangent @ spot.information @ tangent)

    def held_at(self, quantity: float, start: Spot) -> Spot | None:
        surface, x = self.surface, start.x.copy()
        ahead = x + self.shape(start)[0] * (quantity - x[self.j])
        x[self.j] = ahead[self.j] = quantity
        ahead[: surface.n_bounded] = np.maximum(ahead[: surface.n_bounded], 0)
        for dependents in surface.dependents:  # one that has run off to infinity could not come back by itself
            ahead[dependents] = np.clip(x[dependents], -3, 3)
        spot = surface.at(ahead)
        if not spot.value > start.value - 20 * self.design_effect:
            spot = max(surface.at(x), spot, key=lambda own: own.value if own.is_finite else -np.inf)
        found, settled = surface.maximise(spot, self.others, _TOLERANCE * self.design_effect)
        return found if settled or (found.is_finite and any(surface.dependents)) else None

    def deviance_at_zero(self) -> float:
        found = self.centre if self.centre.x[self.j] == 0 else self.held_at(0.0, self.centre)
        return np.inf if found is None else self.root(found) ** 2

    def nodes(self, aims: Sequence[float]) -> list[tuple[Spot, _Stop]]:
        _, slope, curvature = self.shape(self.centre)
        offset = min(max(-slope, 0) / np.sqrt(max(abs(curvature), 1e-300) * self.design_effect), 5)
        below, above = self._side(-1, aims), self._side(1, aims)
        offset = 0.0 if below else offset
        if not above and not below:
            raise _LostError
        return [
            *((spot, _Stop(-self.root(spot), offset, is_end)) for spot, is_end in below[::-1]),
            (self.centre, _Stop(0.0, offset, not below or not above)),
            *((spot, _Stop(self.root(spot), offset, is_end)) for spot, is_end in above),
        ]

    def _side(self, side: int, aims: Sequence[float]) -> list[tuple[Spot, bool]]:
        found: list[tuple[Spot, bool]] = []
        last = self.centre
        for aim in aims:
            if self.root(last) > aim - 0.3:
                continue
            if last.x[self.j] == 0 and side < 0:
                break
            spot, is_end = self._next(last, side, aim)
            if self.root(spot) > self.root(last) + 1e-3:
                found.append((last := spot, is_end))
            else:
                return [*found[:-1], (last, is_end)] if found else found
            if is_end:
                break
        return found

    def _next(self, last: Spot, side: int, aim: float) -> tuple[Spot, bool]:
        """A node with about the root ``aim``, or the end of the path if that comes first."""
        slack, inside, beyond = 0.35 * (aim - self.root(last)), last, None
        for _ in range(12):
            here, root = inside.x[self.j], self.root(inside)
            if beyond is None:
                _, slope, curvature = self.shape(inside)
                fall, slope = (aim**2 - root**2) * self.design_effect / 2, max(-side * slope, 0)
                step = 2 * fall / (slope + np.sqrt(slope**2 + 2 * fall * max(curvature, 0)))
                quantity = max(here + side * min(step, 2 * BEND if side > 0 else np.inf), 0)
            else:
                quantity = here + (beyond[0] - here) * np.clip((aim - root) / (beyond[1] - root), 0.1, 0.9)
            spot = self.held_at(quantity, inside)
            reached = np.inf if spot is None else self.root(spot)
            if spot is None or reached > aim + slack:
                beyond = quantity, reached
            elif quantity == 0 or reached > aim - slack:
                return spot, quantity == 0
            elif side > 0 and quantity > here + BEND and root > 0 and abs(reached - root) < 1e-3:
                return spot, True
            else:
                inside = spot
        return inside, side > 0 and beyond is None


class _Errors:
    """The covariance in use, given the quantities, and the design effect of each of those."""

    def __init__(self, fit: Fit, surface: Surface) -> None:
        self.fit, self.surface, self.count = fit, surface, surface.n_bounded
        root, others, scores = self.factors(surface.top)
        self.design_effects = np.sum(scores**2, axis=1)
        # On the boundary the likelihood has a slope, so its curvature hangs on the coordinates and says nothing about
        # the design. A quantity there takes the design effect of the other parameters' nearest imitation of it.
        for j in np.flatnonzero(surface.top.x[: self.count] == 0):
            if (imitation := surface.top.information[j] @ root).any():
                self.design_effects[j] = np.sum((imitation @ others) ** 2) / (imitation @ imitation)
        if not (self.design_effects > 0).all():
            raise _LostError

    def factors(self, spot: Spot) -> tuple[Array, Array, Array]:
        """A root of the other coordinates' inverse information; then, in the errors of the covariance in use, the
        errors of that root and the efficient score of each quantity. Under the model those are independent."""
        surface, count, information = self.surface, self.count, spot.information
        moving = surface.effective(spot.x) & (np.arange(len(spot.x)) >= count)
        roots = root = root_among(information, moving)
        for j in reversed(range(count)):
            direction = -roots @ (roots.T @ information[:, j])
            direction[j] += 1
            roots = np.column_stack([roots, direction / np.sqrt(abs(direction @ information @ direction))])
        errors = self._in_use(spot, roots)
        if not np.isfinite(errors).all():
            raise _LostError
        return root, errors[:-count], errors[-count:][::-1]

    def _in_use(self, spot: Spot, roots: Array) -> Array:
        fit, estimate, surface = self.fit, self.fit.estimate, self.surface
        if not estimate.is_sandwich:
            dispersion = np.linalg.norm(estimate.cov_factor) / np.linalg.norm(estimate.model_cov_factor)
            return np.eye(roots.shape[1]) * dispersion * np.sqrt(1 / surface.weight)
        (params, slopes), (point, working) = surface.params(spot.x), surface.in_working(spot.x)
        root = roots / np.sqrt(surface.weight)
        factor = slopes @ root
        held = replace(
            estimate, params=params, cov_factor=factor, model_cov_factor=factor, working=Working(point, working @ root)
        )
        used = fit.covariance_request.apply(fit.estimator, held).cov_factor
        if not np.isfinite(used).all():
            raise _LostError
        size = np.maximum(np.linalg.norm(factor, axis=1), 1e-300)[:, None]
        return np.linalg.lstsq(factor / size, used / size, rcond=None)[0] / np.sqrt(surface.weight)

    def node(self, spot: Spot, quantities: Sequence[int], stops: Sequence[_Stop]) -> Node:
        """Under a sandwich the other estimates' errors go with the quantities' scores. That part of them is known once
        the quantities are, so it moves the estimates and leaves the covariance."""
        root, others, scores = self.factors(spot)
        roots, offsets, ends = map(np.array, zip(*stops, strict=True))
        params, slopes = self.surface.params(spot.x)
        basis, triangle = np.linalg.qr(scores[::-1].T, mode="complete")
        basis[:, : self.count] *= np.where(np.diag(triangle) < 0, -1, 1)
        known, unknown = np.hsplit(slopes @ root @ others @ basis, [self.count])
        return Node(roots, offsets, ends, params + known[:, ::-1][:, quantities] @ roots, unknown)
