"""From estimates and standard errors to the tidy table that every question returns."""

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.problems import DataError, few, shown
from survmodels.numerics.arrays import Array

Scale: TypeAlias = Literal["log", "log-log", "plain", "difference"]


def normal_quantile(alpha: float) -> float:
    """The half-width, in standard errors, of an interval at level ``1 - alpha``."""
    if not (isinstance(alpha, float | np.floating) and 0 < alpha < 1):
        raise DataError(f"alpha={shown(alpha)} must lie between 0 and 1; 0.05 gives 95% intervals.")
    return float(-special.ndtri(alpha / 2))


def two_sided(z: Array) -> Array:
    """The two-sided p-value of a standard normal statistic."""
    return 2 * special.ndtr(-np.abs(z))


def limits(estimate: Array, se: Array, scale: Scale, alpha: float) -> tuple[Array, Array]:
    """Lower and upper limits, symmetric on ``scale``. An estimate with no error is its own interval."""
    half = normal_quantile(alpha) * se
    with np.errstate(all="ignore"):
        if scale == "log":
            factor = np.exp(half / estimate)
            lower, upper = estimate / factor, estimate * factor
        elif scale == "log-log":
            power = np.exp(half / np.abs(estimate * np.log(estimate)))
            lower, upper = estimate**power, estimate ** (1 / power)
        else:
            lower, upper = estimate - half, estimate + half
    if scale in ("log", "log-log"):
        impossible = (estimate < 0) | ((scale == "log-log") & (estimate > 1))
        lower, upper = np.where(impossible, np.nan, lower), np.where(impossible, np.nan, upper)
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)


def tidy(keys: pd.DataFrame, estimate: Any, se: Any, scale: Scale, alpha: float) -> pd.DataFrame:
    """The key columns, then ``estimate, se, lower, upper``, and ``pvalue`` for a difference.

    ``estimate`` and ``se`` are flattened in C order to one value for each row of ``keys``, whose index is kept.
    """
    estimate, se = np.ravel(estimate).astype(float), np.ravel(se).astype(float)
    se = np.where(np.isfinite(estimate), se, np.nan)
    lower, upper = limits(estimate, se, scale, alpha)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    if scale == "difference":
        with np.errstate(all="ignore"):
            columns["pvalue"] = two_sided(estimate / se)
    if clash := [name for name in columns if name in keys.columns]:
        raise DataError(f"The answer needs the column names {few(clash)} for itself. Rename them in the data.")
    return keys.assign(**columns)


def crossed(keys: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    """Each row of ``keys`` once for each of ``values``, which vary fastest in the new column ``name``."""
    if name in keys.columns:
        raise DataError(f"The answer needs the column name {shown(name)} for itself. Rename it in the data.")
    values = pd.Index(values)
    out = keys.iloc[np.repeat(np.arange(len(keys)), len(values))].reset_index(drop=True)
    return out.assign(**{name: values[np.tile(np.arange(len(values)), len(keys))]})


def points(values: Any, name: str = "at") -> Array:
    """The times or ages of a question as a vector of finite numbers that are not negative."""
    try:
        given = np.atleast_1d(np.asarray(values))
        if given.dtype.kind in "mMb" or given.ndim != 1 or not given.size:
            raise ValueError
        out = given.astype(float)
    except (TypeError, ValueError):
        raise DataError(f"{name}= must be a number or a list of numbers, not {shown(values)}.") from None
    if not (good := np.isfinite(out) & (out >= 0)).all():
        raise DataError(f"{name}= must be finite and not negative, but has {few(out[~good])}.")
    return out


def point(value: Any, name: str) -> float:
    """One time or age, such as ``given=``."""
    out = points(value, name)
    if len(out) != 1:
        raise DataError(f"{name}= takes one number, not {len(out)}.")
    return float(out[0])


def shares(q: Any) -> Array:
    """The ``q`` of a quantile as a vector strictly between 0 and 1."""
    out = points(q, "q")
    if not (good := (out > 0) & (out < 1)).all():
        raise DataError(f"q= is a share between 0 and 1 (0.5 for the median), but has {few(out[~good])}.")
    return out


def check_order(early: Any, late: Any, early_name: str, late_name: str) -> None:
    """Refuse times that come in the wrong order, such as ``at`` after ``horizon``."""
    if np.max(early) > np.min(late):
        raise DataError(
            f"{late_name}={shown(np.min(late))} lies before {early_name}={shown(np.max(early))}. "
            "Both are points on the same time scale, not lengths of time."
        )
