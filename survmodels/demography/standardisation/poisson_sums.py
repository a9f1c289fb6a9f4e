"""Intervals and tests for a weighted sum of Poisson counts, which every standardised rate and ratio is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survmodels.inference.tidy import normal_quantile, tidy, two_sided
from survmodels.numerics.arrays import Array

_BYAR_FROM = 10  # deaths; below this the exact limits are used


@dataclass(frozen=True)
class PoissonSum:
    """Estimates, their variances, the deaths behind them, and the most that one more death could add."""

    value: Array
    variance: Array
    deaths: Array
    step: Array

    def __getitem__(self, rows: Array) -> PoissonSum:
        return PoissonSum(self.value[rows], self.variance[rows], self.deaths[rows], self.step[rows])

    @classmethod
    def count(cls, deaths: Array, step: Array) -> PoissonSum:
        """One count, in which each death adds ``step``."""
        return cls(deaths * step, deaths * step**2, deaths, step)

    def gamma(self, extra: int) -> tuple[Array, Array]:
        """Shape and scale of the gamma law with the same mean and variance, after ``extra`` (0 or 1) more deaths."""
        mean, variance = self.value + extra * self.step, self.variance + extra * self.step**2
        return mean**2 / variance, variance / mean

    def limits(self, method: str, alpha: float) -> tuple[Array, Array]:
        """Without deaths, every method gives 0 and the gamma limit."""
        z, se = normal_quantile(alpha), np.sqrt(self.variance)
        (shape, scale), (more, wider) = self.gamma(0), self.gamma(1)
        lower, upper = scale * special.gammaincinv(shape, alpha / 2), wider * special.gammainccinv(more, alpha / 2)
        if method in ("gamma", "exact"):
            low, high = lower, upper
        elif method == "normal":
            low, high = self.value - z * se, self.value + z * se
        elif method == "log":
            low, high = self.value * np.exp(-z * se / self.value), self.value * np.exp(z * se / self.value)
        else:  # Dobson rescales the limits of the total count; for a single count they are Byar's
            d = self.deaths
            counts = np.where(
                d < _BYAR_FROM,
                PoissonSum.count(d, np.ones_like(d)).limits("exact", alpha),
                [_byar(d, -z), _byar(d + 1, z)],
            )
            low, high = self.value + se / np.sqrt(d) * (counts - d)
        return np.where(self.value == 0, 0, np.maximum(low, 0)), np.where(self.value == 0, upper, high)

    def pvalue(self, method: str) -> Array:
        """Of the value 1: the ``alpha`` at which 1 is a limit of the interval."""
        (shape, scale), (more, wider) = self.gamma(0), self.gamma(1)
        above = np.where(self.value == 0, 1, special.gammainc(shape, 1 / scale))
        p = exact = doubled(above, special.gammaincc(more, 1 / wider))
        if method == "normal":
            p = two_sided((self.value - 1) / np.sqrt(self.variance))
        elif method == "log":
            p = two_sided(np.log(self.value) * self.value / np.sqrt(self.variance))
        elif method == "byar":
            d, expected = self.deaths, 1 / self.step
            byar = doubled(special.ndtr(_byar_z(d, expected)), special.ndtr(-_byar_z(d + 1, expected)))
            p = np.where(d < _BYAR_FROM, exact, byar)
        return np.where(self.value == 0, exact, p)


def _byar(count: Array, z: float) -> Array:
    return count * (1 - 1 / (9 * count) + z / (3 * np.sqrt(count))) ** 3


def _byar_z(count: Array, limit: Array) -> Array:
    return 3 * np.sqrt(count) * (np.cbrt(limit / count) - 1 + 1 / (9 * count))


def doubled(one: Array, other: Array) -> Array:
    """A two-sided p-value from the two one-sided ones."""
    return np.minimum(1, 2 * np.minimum(one, other))


def _gamma_ratio_below(top: PoissonSum, bottom: PoissonSum, alpha: float) -> tuple[Array, Array]:
    """The lower limit of ``top / bottom`` and the one-sided p-value of 1. Exact for two counts; Fay's F otherwise."""
    (a, scale), (b, other) = top.gamma(0), bottom.gamma(1)
    share = special.betaincinv(a, b, alpha / 2)
    none = (top.value == 0) & ~np.isnan(bottom.value)
    lower, pvalue = scale / other * share / (1 - share), special.betainc(a, b, other / (scale + other))
    return np.where(none, 0, lower), np.where(none, 1, pvalue)


def _ratio(own: PoissonSum, base: PoissonSum, method: str, alpha: float) -> dict[str, Any]:
    value = own.value / base.value
    spread = np.sqrt(own.variance / own.value**2 + base.variance / base.value**2)
    (lower, above), (inverse, below) = _gamma_ratio_below(own, base, alpha), _gamma_ratio_below(base, own, alpha)
    out = {"lower": lower, "upper": 1 / inverse, "pvalue": doubled(above, below)}
    if method in ("log", "normal", "dobson"):
        factor = np.exp(normal_quantile(alpha) * spread)
        wald = {"lower": value / factor, "upper": value * factor, "pvalue": two_sided(np.log(value) / spread)}
        out = {name: np.where(np.isnan(spread), out[name], wald[name]) for name in out}
    return {"estimate": value, "se": np.where(value == 0, 0, value * spread)} | out


def _difference(own: PoissonSum, base: PoissonSum, method: str, alpha: float) -> dict[str, Any]:
    value, se = own.value - base.value, np.sqrt(own.variance + base.variance)
    half = normal_quantile(alpha) * se
    # A group without deaths shows no variance, so there the distances to the two groups' own limits are combined.
    (low, high), (base_low, base_high) = own.limits(method, alpha), base.limits(method, alpha)
    none = own.value * base.value == 0
    return {
        "estimate": value,
        "se": se,
        "lower": value - np.where(none, np.hypot(own.value - low, base_high - base.value), half),
        "upper": value + np.where(none, np.hypot(high - own.value, base.value - base_low), half),
        "pvalue": np.where(none, _ratio(own, base, "gamma", alpha)["pvalue"], two_sided(value / se)),
    }


def _table(keys: pd.DataFrame, columns: dict[str, Any], alpha: float) -> pd.DataFrame:
    scale: Any = "difference" if "pvalue" in columns else "plain"
    return tidy(keys, columns["estimate"], columns["se"], scale, alpha).assign(**columns)


def estimates(keys: pd.DataFrame, sums: PoissonSum, method: str, alpha: float, *, test: bool) -> pd.DataFrame:
    """The tidy table, with the p-value of 1 if ``test``."""
    with np.errstate(all="ignore"):
        lower, upper = sums.limits(method, alpha)
        columns = {"estimate": sums.value, "se": np.sqrt(sums.variance), "lower": lower, "upper": upper}
        return _table(keys, columns | ({"pvalue": sums.pvalue(method)} if test else {}), alpha)


def contrasts(
    keys: pd.DataFrame, own: PoissonSum, base: PoissonSum, contrast: str, method: str, alpha: float
) -> pd.DataFrame:
    """The tidy table of the ``"ratio"`` or ``"difference"`` of independent sums."""
    with np.errstate(all="ignore"):
        return _table(keys, (_ratio if contrast == "ratio" else _difference)(own, base, method, alpha), alpha)
