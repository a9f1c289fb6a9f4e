"""``center``, ``standardize`` and the splines: functions that learn from the fitted rows and reuse what they learned.

Each learns from tallies that add up over partitions and honour frequency weights, and its state is a few plain numbers,
so that a saved fit holds no rows. Given the state, patsy evaluates the splines.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.problems import DataError, format_list
from survmodels.numerics.arrays import Array

State = dict[str, Any]  # numbers, lists of them and flags, as JSON can hold them
Tally = tuple[Array, ...]  # the result of `_moments` or of `distinct` on one partition


@dataclass(frozen=True)
class Transform:
    """``tally(x, weight)`` on each partition, ``learn(tallies, *options)`` once, then ``apply(state, x)``."""

    tally: Callable[[Array, Array], Tally]
    learn: Callable[..., State]
    apply: Callable[[State, Array], Array]


def _moments(x: Array, weight: Array) -> Tally:
    """The total weight, the mean, and the sum of squares about the mean."""
    mean = weight @ x / weight.sum()
    return weight.sum(), mean, weight @ (x - mean) ** 2


def _learn_standardize(tallies: list[Tally], center: bool = True, rescale: bool = True, ddof: int = 0) -> State:
    total = sum(n for n, _, _ in tallies)
    mean = sum(n * m for n, m, _ in tallies) / total
    sd = np.sqrt(sum(squares + n * (m - mean) ** 2 for n, m, squares in tallies) / (total - ddof))
    spread = np.where(sd > 0, sd, 1.0) if rescale else np.array(1.0)
    return {"mean": np.multiply(mean, center).tolist(), "sd": spread.tolist()}


def _learn_center(tallies: list[Tally]) -> State:
    return _learn_standardize(tallies, rescale=False)


def _standardize(state: State, x: Array) -> Array:
    return (x - np.array(state["mean"])) / np.array(state["sd"])


def distinct(x: Array, weight: Array) -> tuple[Array, Array]:
    """The distinct values in order, with their total weights."""
    codes, values = pd.factorize(np.ravel(x), sort=True)
    return values, np.bincount(codes, weight)


def pooled(tallies: Sequence[Tally]) -> tuple[Array, Array]:
    """Several results of `distinct` as one."""
    if len(tallies) == 1:
        values, weight = tallies[0]
        return values, weight
    return distinct(*map(np.concatenate, zip(*tallies, strict=True)))


def weighted_quantiles(values: Array, weight: Array, q: Array) -> Array:
    """`numpy.quantile` of the sorted ``values``, each repeated ``weight`` times."""
    ends = np.cumsum(weight)
    place = q * max(ends[-1] - 1, 0)
    low, high = (
        values[np.minimum(np.searchsorted(ends, np.floor(place) + k, "right"), len(values) - 1)] for k in (0, 1)
    )
    return low + (place % 1) * (high - low)


def _check_basis(width: float, rows: int) -> None:
    limits.check_size(
        width, limits.DESIGN_COLUMNS, "or more columns for a spline", "Use a smaller df=, or fewer knots="
    )
    limits.check_size(width * rows, limits.DESIGN_CELLS, "cells for a spline", "Use a smaller df=, or fewer knots=")


def _knots(
    values: Array,
    weight: Array,
    count: int | None,
    knots: Sequence[float] | Array | None,
    low: float | None,
    high: float | None,
) -> State:
    """The given knots, or ``count`` at quantiles, with the bounds, which are the range of the values by default."""
    _check_basis(count or 0 if knots is None else len(knots), len(values))
    low, high = values[0] if low is None else low, values[-1] if high is None else high
    if knots is None:
        if count is None or count < 0:
            raise DataError("a spline needs knots=, or a df= that is large enough for its degree.")
        inside = (values >= low) & (values <= high)
        knots = weighted_quantiles(values[inside], weight[inside], np.linspace(0, 1, count + 2)[1:-1])
    elif count is not None and count != len(knots):
        raise DataError(f"df= asks for {count} inner knots but knots= has {len(knots)}.", "Give only one of them.")
    return {"knots": [float(k) for k in knots], "lower_bound": float(low), "upper_bound": float(high)}


def _learn_bs(
    tallies: list[Tally],
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> State:
    limits.check_size(degree, limits.SPLINE_DEGREE, "degrees in a spline", "Leave degree=3, and raise df=")
    count = None if df is None else df - degree - include_intercept
    state = _knots(*pooled(tallies), count, knots, lower_bound, upper_bound)
    return state | {"degree": degree, "include_intercept": include_intercept}


def _bs(state: State, x: Array) -> Array:
    low, high = state["lower_bound"], state["upper_bound"]
    if (outside := (x < low) | (x > high)).any():
        raise DataError(
            f"bs() is defined only from {low:g} to {high:g}, the range it was fitted on, but got "
            f"{format_list(x[outside])}.",
            "Widen it with lower_bound= and upper_bound=, or use cr(), which continues as a straight line.",
        )
    _check_basis(len(state["knots"]), len(x))
    return np.asarray(patsy.bs(x, **state))


def _learn_cubic(
    cyclic: bool,
    tallies: list[Tally],
    df: int | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: ArrayLike | None = None,
) -> State:
    values, weight = pooled(tallies)
    centred = isinstance(constraints, str) and constraints == "center"
    n_constraints = 0 if constraints is None else 1 if centred else len(np.atleast_2d(constraints))
    count = None if df is None else df - 2 + n_constraints + cyclic
    state = _knots(values, np.ones(len(values)), count, knots, lower_bound, upper_bound)
    if centred:
        constraints = weight @ _cubic(cyclic, state, values) / weight.sum()
    return state | {"constraints": None if constraints is None else np.atleast_2d(constraints).tolist()}


def _cubic(cyclic: bool, state: State, x: Array) -> Array:
    _check_basis(len(state["knots"]), len(x))
    return np.asarray((patsy.cc if cyclic else patsy.cr)(x, **state))


def tensor(*bases: ArrayLike) -> Array:
    """The row-wise tensor product of spline bases."""
    arrays = [np.asarray(basis) for basis in bases]
    _check_basis(prod(prod(array.shape[1:]) for array in arrays), len(arrays[0]))
    return np.asarray(patsy.te(*arrays))


def _learn_tensor(tallies: list[Tally], constraints: ArrayLike | None = None) -> State:
    mean = _learn_center(tallies)["mean"]
    if constraints is None:
        return {"tied": None, "include_intercept": bool(abs(sum(mean) - 1) < 1e-10 and len(mean) > 1)}
    return {
        "tied": np.atleast_2d(
            mean if isinstance(constraints, str) and constraints == "center" else constraints
        ).tolist()
    }


def _constrained(state: State, x: Array) -> Array:
    """The basis ``x`` in the null space of the constraints, which the state holds as ``tied``."""
    given = state["tied"]
    return x if given is None else x @ np.linalg.qr(np.transpose(given), mode="complete")[0][:, len(given) :]


TRANSFORMS = {
    "te": Transform(_moments, _learn_tensor, _constrained),
    "center": Transform(_moments, _learn_center, _standardize),
    "standardize": Transform(_moments, _learn_standardize, _standardize),
    "scale": Transform(_moments, _learn_standardize, _standardize),
    "bs": Transform(distinct, _learn_bs, _bs),
    "cr": Transform(distinct, partial(_learn_cubic, False), partial(_cubic, False)),
    "cc": Transform(distinct, partial(_learn_cubic, True), partial(_cubic, True)),
}
