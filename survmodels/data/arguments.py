"""The checks on the times, ages and probabilities at which an estimate is asked for."""

import numpy as np
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.numerics.arrays import Array


def points(values: ArrayLike, name: str = "at") -> Array:
    """The times or ages of a question as a vector of finite numbers that are not negative."""
    try:
        given = np.atleast_1d(np.asarray(values))
        if given.dtype.kind in "mMb" or given.ndim != 1 or not given.size:
            raise ValueError
        out = given.astype(float)
    except (TypeError, ValueError):
        raise DataError(
            f"{name}= must be a number or a list of numbers, not {format_value(values)}.",
            "Give times or ages as numbers.",
        ) from None
    if not (good := np.isfinite(out) & (out >= 0)).all():
        raise DataError(
            f"{name}= must be finite and not negative, but has {format_list(out[~good])}.",
            "Leave those out.",
            values=out[~good],
        )
    return out


def points_for_groups(at: ArrayLike, groups: int) -> Array:
    """`points`, unless an answer at each of them for so many ``groups`` could not be held."""
    times = points(at)
    limits.check_size(groups * len(times), limits.ANSWERS, "answers", "Ask about fewer times or groups at once")
    return times


def point(value: ArrayLike, name: str) -> float:
    """One time or age, such as ``given=``."""
    out = points(value, name)
    if len(out) != 1:
        raise DataError(f"{name}= takes one number, not {len(out)}.", "Make one call for each.")
    return float(out[0])


def shares(q: ArrayLike) -> Array:
    """The ``q`` of a quantile as a vector strictly between 0 and 1."""
    out = points(q, "q")
    if not (good := (out > 0) & (out < 1)).all():
        raise DataError(
            f"q= is a share between 0 and 1, but has {format_list(out[~good])}.",
            "Use 0.5 for the median.",
            values=out[~good],
        )
    return out


def check_order(early: ArrayLike, late: ArrayLike, early_name: str, late_name: str) -> None:
    """Refuse times that come in the wrong order, such as ``at`` after ``horizon``."""
    if np.max(early) > np.min(late):
        raise DataError(
            f"{late_name}={format_value(np.min(late))} lies before {early_name}={format_value(np.max(early))}.",
            "Both are points on the same time scale, not lengths of time.",
        )
