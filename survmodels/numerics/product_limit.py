"""The Kaplan-Meier product, for every part of the package that needs one."""

from typing import Literal

import numpy as np
import pandas as pd

from survmodels.numerics.arrays import Array

_FEW_CURVES = 200  # up to this many, a loop over the curves is faster than grouping by pandas


def product_limit(at_risk: Array, events: Array, *, starts: Array | None = None) -> Array:
    """Survival just after each time, from the numbers at risk and the events at those times.

    Time runs along the first axis. Survival stays as it is where nobody is at risk. With ``starts``, vectors hold
    several curves end to end, as in `accumulate`.

    Examples
    --------
    >>> product_limit(np.array([4, 2, 2, 0]), np.array([1, 1, 1, 0]), starts=np.array([0, 2, 4])).tolist()
    [0.75, 0.375, 0.5, 0.5]
    """
    factors = np.maximum(1 - events / np.where(at_risk > 0, at_risk, np.inf), 0)
    return np.cumprod(factors, axis=0) if starts is None else accumulate("cumprod", factors, starts)


def greenwood(at_risk: Array, events: Array) -> Array:
    """Each time's term in Greenwood's variance of log survival; 0 where everyone dies."""
    return np.divide(events, at_risk * (at_risk - events), out=np.zeros(len(events)), where=at_risk > events)


def just_before(values: Array, first: float) -> Array:
    """The left limits of a step function along the first axis, which is ``first`` before its first step."""
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])


def accumulate(how: Literal["cumsum", "cumprod"], values: Array, starts: Array) -> Array:
    """Running sums or products that begin afresh at each of ``starts``, whose last is the number of values."""
    if len(starts) <= _FEW_CURVES:
        return np.concatenate([getattr(np, how)(part) for part in np.split(values, starts[1:-1])])
    runs = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return getattr(pd.Series(values).groupby(runs, sort=False), how)().to_numpy()
