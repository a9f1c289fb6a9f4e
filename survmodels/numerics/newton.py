"""Damped Newton's method, which tells a maximum from an estimate that diverges."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from survmodels.numerics.arrays import Array

Objective = Callable[[Array], tuple[float, Array, Array]]  # value, gradient and information (minus the Hessian)
Watch = Callable[[int, float], None] | None
Reach = Callable[[Array], float] | None


@dataclass
class Maximum:
    """Where the search ended.

    ``cov_factor @ cov_factor.T`` is the inverse information. ``settled`` says whether the objective had stopped
    rising, and ``diverging`` marks the reported parameters that head for infinity all the same. ``direction`` is the
    last Newton step, and ``iterations`` the number of steps taken.
    """

    point: Array
    value: float
    cov_factor: Array
    settled: bool
    diverging: Array
    direction: Array
    iterations: int = 0

    @property
    def converged(self) -> bool:
        return self.settled and not self.diverging.any()


def inverse_root(information: Array) -> tuple[Array, bool]:
    """``R`` with ``R R'`` the inverse of ``information``, and whether that is positive definite.

    Where it is not, eigenvalues are replaced by their sizes, so that ``R R' gradient`` still points uphill.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-15)), bool((values > 1e-15).all())


def _quick_root(information: Array) -> tuple[Array, bool]:
    """As `inverse_root`, but by Cholesky's method where the matrix is far from singular."""
    factor, failed = lapack.dpotrf(information) if len(information) else (information, True)
    if not failed:
        root = lapack.dtrtri(factor)[0]
        if np.vdot(root * information.diagonal()[:, None], root) < 1e10:  # the sum of the variance inflation factors
            return root, True
    return inverse_root(information)


class _Moving:
    """The parameters that may move: all, or those marked in ``free``."""

    def __init__(self, free: Array | None) -> None:
        self.block = None if free is None else np.ix_(free, free)

    def root(self, information: Array, of: Callable[[Array], tuple[Array, bool]] = _quick_root) -> tuple[Array, bool]:
        """A root of the inverse information, with zeros for the other parameters, and whether it is definite."""
        if self.block is None:
            return of(information)
        root = np.zeros_like(information)
        root[self.block], definite = of(information[self.block])
        return root, definite

    def cov_factor(self, information: Array) -> Array:
        """The root that a fit keeps. Its columns are the principal axes, along which seeded draws are made."""
        return self.root(information, inverse_root)[0]


def _look_ahead(
    subsample: Objective, point: Array, step: Array, information: Array, root: Array
) -> tuple[Array, Array, Array] | None:
    """A better step, and the information at its end with a root of the inverse; None if the subsample is no guide.

    Newton's step ignores how the information changes along it, and a subsample shows that change to a few percent.
    """
    (_, score, before), (_, later_score, after) = ends = [_evaluate(subsample, at) for at in (point, point + step)]
    if not all(map(_finite, ends)) or (share := np.vdot(before @ root, root) / len(point)) <= 0:
        return None
    ahead = information + (after - before) / share
    later_root, definite = _quick_root(ahead)
    more = later_root @ (later_root.T @ (later_score - score + before @ step)) / share
    small = more @ information @ more < 0.01 * (step @ information @ step)
    return (step + more, ahead, later_root) if definite and small else None


def maximise(
    objective: Objective,
    start: Array,
    *,
    size: float,
    maxiter: int = 100,
    tolerance: float = 1e-15,
    precision: float = 0.0,
    subsample: Objective | None = None,
    jumps: float = 0.0,
    free: Array | None = None,
    reported: Array | None = None,
    reach: Reach = None,
    watch: Watch = None,
) -> Maximum:
    """Iterate until the Newton decrement falls below ``tolerance * size``, where ``size`` is the number of events.

    Near a finite maximum the decrement is squared at each step and the variances stop changing. On the way to infinity
    it falls by a constant factor and the variances of the parameters involved grow by that factor, in any units.

    Parameters
    ----------
    precision : float
        Saves the last pass on large data: stop as soon as one more step would change no standard error by this share.
        That change is predicted from the last one, scaled by the ratio of the two steps.
    subsample : callable, optional
        The same objective on a small share of the rows. It foresees most of that change, which saves one more pass,
        and ``precision`` then applies to the part that it missed.
    jumps : float
        How much the objective can jump, as where a grid behind it changes. A step may lose that much.
    free : array of bool, optional
        The parameters that may move. The others get no variance.
    reported : matrix, optional
        Maps the parameters to those that the user sees, in which divergence is judged.
    reach : callable, optional
        The length of a step, in units in which no step may exceed 1. The units can be far too small, as when one
        extreme value sets the scale of a covariate. So after five such steps in a row the limit doubles with each.
    watch : callable, optional
        Called with the number of each iteration and the objective there.
    """
    point, moving = np.array(start, dtype=float), _Moving(free)
    to_reported = np.eye(len(point)) if reported is None else reported

    def variances(root: Array) -> Array:
        return np.square(to_reported @ root).sum(axis=1)

    growth, variance, decrement = np.zeros(len(to_reported), int), np.full(len(to_reported), np.inf), 0.0
    foreseen = None  # the variances that the subsample expected at this point
    jammed = 0  # steps in a row that gained nothing, since the objective ends just ahead
    held_back = 0  # steps in a row that only ``reach`` cut short
    value, gradient, information = here = _evaluate(objective, point)
    if not _finite(here):
        return Maximum(point, value, np.full((len(point), len(point)), np.nan), False, growth > 0, point * 0)
    for iteration in range(maxiter + 1):
        root, definite = moving.root(information)
        scaled_score = root.T @ gradient
        step, decrement, earlier = root @ scaled_score, float(scaled_score @ scaled_score), decrement
        variance, before = variances(root), variance
        growth = (growth + 1) * (variance > 1.3 * before)
        if watch is not None:
            watch(iteration, value)
        flat = decrement < max(1e-9, 1e-12 * size)
        if flat and (growth >= 3).any():
            return Maximum(point, value, moving.cov_factor(information), True, growth >= 3, step, iteration)
        close, at_end, expected, foreseen = decrement < tolerance * size, information, foreseen, None
        guided = definite and free is None and not close and decrement < 0.01 * size
        if subsample is not None and guided and (ahead := _look_ahead(subsample, point, step, information, root)):
            step, at_end, foreseen = ahead[0], ahead[1], variances(ahead[2])
            before = before if expected is None else expected
        if precision and decrement < min(1e-10 * size, earlier):
            change = np.abs(variance - before) * np.sqrt(decrement / earlier)
            close = close or bool((change <= 2 * precision * variance).all())
        if close and not growth.any():
            cov_factor = moving.cov_factor(at_end)
            return Maximum(point + step, value + decrement / 2, cov_factor, definite, growth < 0, step, iteration + 1)
        if iteration == maxiter or jammed == 4:
            break
        length = longest = 1.0 if reach is None else 1 / max(1.0, reach(step) / 2.0 ** max(held_back - 4, 0))
        noise, blocked = 1e-13 * (abs(value) + size) + jumps, False
        for _ in range(40):
            trial = _evaluate(objective, point + length * step)
            if _finite(trial) and trial[0] >= value + 1e-4 * length * decrement - noise:
                break
            length, blocked = length / 3, not _finite(trial)
        else:
            break
        held_back = held_back + 1 if length == longest < 1 else 0
        jammed = jammed + 1 if blocked and not flat and length < 1e-3 and length * decrement < 1e-3 else 0
        point, (value, gradient, information) = point + length * step, trial
    settled = flat and definite and iteration < maxiter
    return Maximum(point, value, moving.cov_factor(information), settled, growth >= 3, step, iteration)


def _evaluate(objective: Objective, point: Array) -> tuple[float, Array, Array]:
    with np.errstate(all="ignore"):
        return objective(point)


def _finite(result: tuple[float, Array, Array]) -> bool:
    value, gradient, information = result
    return math.isfinite(value) and bool(np.isfinite(gradient).all() and np.isfinite(information).all())
