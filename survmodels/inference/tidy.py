"""From estimates and standard errors to the tidy table that every question returns."""

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.problems import DataError, format_list, format_value
from survmodels.numerics.arrays import Array

Scale: TypeAlias = Literal["log", "log-log", "plain", "difference", "ratio"]


def normal_quantile(alpha: float, df: float | None = None) -> float:
    """The half-width, in standard errors, of an interval at level ``1 - alpha``; by Student's t with ``df``."""
    if not (isinstance(alpha, float | np.floating) and 0 < alpha < 1):
        raise DataError(f"alpha={format_value(alpha)} must lie between 0 and 1; 0.05 gives 95% intervals.")
    return float(-special.ndtri(alpha / 2) if df is None else -special.stdtrit(df, alpha / 2))


def two_sided(z: Array, df: float | None = None) -> Array:
    """The two-sided p-value of a standard normal statistic, or of Student's t if ``df`` is given."""
    return 2 * (special.ndtr(-np.abs(z)) if df is None else special.stdtr(df, -np.abs(z)))


def limits(estimate: Array, se: Array, scale: Scale, alpha: float, df: float | None = None) -> tuple[Array, Array]:
    """Lower and upper limits, symmetric on ``scale``. An estimate with no error is its own interval."""
    half = normal_quantile(alpha, df) * se
    with np.errstate(all="ignore"):
        if scale in ("log", "ratio"):
            factor = np.exp(half / estimate)
            lower, upper = estimate / factor, estimate * factor
        elif scale == "log-log":
            power = np.exp(half / np.abs(estimate * np.log(estimate)))
            lower, upper = estimate**power, estimate ** (1 / power)
        else:
            lower, upper = estimate - half, estimate + half
    if scale in ("log", "ratio", "log-log"):
        impossible = (estimate < 0) | ((scale == "log-log") & (estimate > 1))
        lower, upper = np.where(impossible, np.nan, lower), np.where(impossible, np.nan, upper)
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)


def tidy(
    keys: pd.DataFrame, estimate: Any, se: Any, scale: Scale, alpha: float, df: float | None = None
) -> pd.DataFrame:
    """The key columns, then ``estimate, se, lower, upper``, and ``pvalue`` for a difference or a ratio.

    ``estimate`` and ``se`` are flattened in C order to one value for each row of ``keys``, whose index is kept.
    """
    estimate, se = np.ravel(estimate).astype(float), np.ravel(se).astype(float)
    se = np.where(np.isfinite(estimate), se, np.nan)
    lower, upper = limits(estimate, se, scale, alpha, df)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    with np.errstate(all="ignore"):
        if scale == "difference":
            columns["pvalue"] = two_sided(estimate / se, df)
        elif scale == "ratio":
            columns["pvalue"] = two_sided(np.log(estimate) * estimate / np.where(se > 0, se, np.nan), df)
    if clash := [name for name in columns if name in keys.columns]:
        raise DataError(f"The answer needs the column names {format_list(clash)} for itself. Rename them in the data.")
    return keys.assign(**columns)


def crossed(keys: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    """Each row of ``keys`` once for each of ``values``, which vary fastest in the new column ``name``."""
    if name in keys.columns:
        raise DataError(f"The answer needs the column name {format_value(name)} for itself. Rename it in the data.")
    values = pd.Index(values)
    out = keys.iloc[np.repeat(np.arange(len(keys)), len(values))].reset_index(drop=True)
    return out.assign(**{name: values[np.tile(np.arange(len(values)), len(keys))]})
