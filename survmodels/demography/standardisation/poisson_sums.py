"""Intervals and tests for a weighted sum of Poisson counts, which every standardised rate and ratio is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from survmodels.inference.contrasts import DIFFERENCE, RATIO, Contrast
from survmodels.inference.tidy import ExactLimits, normal_quantile, tidy, two_sided
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import parallel_map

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

    @property
    def se(self) -> Array:
        return np.sqrt(self.variance)

    def gamma(self, extra: int) -> tuple[Array, Array]:
        """Shape and scale of the gamma law with the same mean and variance, after ``extra`` (0 or 1) more deaths."""
        mean, variance = self.value + extra * self.step, self.variance + extra * self.step**2
        return mean**2 / variance, variance / mean

    def limits(self, method: str, alpha: float) -> tuple[Array, Array]:
        """The lower and upper limits. Without deaths, every method gives 0 and the gamma limit."""
        z, se = normal_quantile(alpha), self.se
        (shape, scale), (upper_shape, upper_scale) = self.gamma(0), self.gamma(1)
        tails = [(scale, special.gammaincinv, shape), (upper_scale, special.gammainccinv, upper_shape)]
        lower, upper = parallel_map(lambda tail: tail[0] * tail[1](tail[2], alpha / 2), tails, threads=se.size > 2000)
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
        """The p-value of the hypothesis that the sum is 1: the ``alpha`` at which 1 is a limit of the interval."""
        (shape, scale), (upper_shape, upper_scale) = self.gamma(0), self.gamma(1)
        above = np.where(self.value == 0, 1, special.gammainc(shape, 1 / scale))
        p = exact = twice_smaller_tail(above, special.gammaincc(upper_shape, 1 / upper_scale))
        if method == "normal":
            p = two_sided((self.value - 1) / self.se)
        elif method == "log":
            p = two_sided(np.log(self.value) * self.value / self.se)
        elif method == "byar":
            d, expected = self.deaths, 1 / self.step
            byar = twice_smaller_tail(special.ndtr(_byar_z(d, expected)), special.ndtr(-_byar_z(d + 1, expected)))
            p = np.where(d < _BYAR_FROM, exact, byar)
        return np.where(self.value == 0, exact, p)


def _byar(count: Array, z: float) -> Array:
    return count * (1 - 1 / (9 * count) + z / (3 * np.sqrt(count))) ** 3


def _byar_z(count: Array, limit: Array) -> Array:
    return 3 * np.sqrt(count) * (np.cbrt(limit / count) - 1 + 1 / (9 * count))


def twice_smaller_tail(one: Array, other: Array) -> Array:
    """A two-sided p-value from the two one-sided ones."""
    return np.minimum(1, 2 * np.minimum(one, other))


def _gamma_ratio_below(top: PoissonSum, bottom: PoissonSum, alpha: float) -> tuple[Array, Array]:
    """The lower limit of ``top / bottom`` and the one-sided p-value of 1. Exact for two counts; Fay's F otherwise."""
    (a, scale), (b, other) = top.gamma(0), bottom.gamma(1)
    share = special.betaincinv(a, b, alpha / 2)
    none = (top.value == 0) & ~np.isnan(bottom.value)
    lower, pvalue = scale / other * share / (1 - share), special.betainc(a, b, other / (scale + other))
    return np.where(none, 0, lower), np.where(none, 1, pvalue)


def _ratio_limits(own: PoissonSum, base: PoissonSum, method: str, alpha: float) -> ExactLimits:
    """Limits from the beta distribution. The methods that have Wald limits use these only if a side has no deaths."""
    (lower, above), (inverse, below) = _gamma_ratio_below(own, base, alpha), _gamma_ratio_below(base, own, alpha)
    where = own.value * base.value == 0 if method in ("log", "normal", "dobson") else True
    return ExactLimits(lower, 1 / inverse, twice_smaller_tail(above, below), where)


def _difference_limits(own: PoissonSum, base: PoissonSum, method: str, alpha: float) -> ExactLimits:
    """A side without deaths shows no variance, so there the distances to the two sides' own limits are combined."""
    (low, high), (base_low, base_high) = own.limits(method, alpha), base.limits(method, alpha)
    difference = own.value - base.value
    return ExactLimits(
        difference - np.hypot(own.value - low, base_high - base.value),
        difference + np.hypot(high - own.value, base.value - base_low),
        _ratio_limits(own, base, "gamma", alpha).pvalue,
        where=own.value * base.value == 0,
    )


_EXACT_LIMITS = {DIFFERENCE: _difference_limits, RATIO: _ratio_limits}


def estimate_table(keys: pd.DataFrame, sums: PoissonSum, method: str, alpha: float, *, test: bool) -> pd.DataFrame:
    """The tidy table, with the p-value of 1 if ``test``."""
    with np.errstate(all="ignore"):
        exact = ExactLimits(*sums.limits(method, alpha), pvalue=sums.pvalue(method) if test else None)
    return tidy(keys, sums.value, sums.se, "plain", alpha, exact=exact)


def contrast_table(
    keys: pd.DataFrame,
    own: PoissonSum,
    base: PoissonSum,
    contrast: Contrast,
    method: str,
    alpha: float,
    itself: Array | bool = False,
) -> pd.DataFrame:
    """The tidy table of a contrast of independent sums. The mask ``itself`` marks those that are their own base."""
    value, se = contrast.of_independent(own.value, own.se, base.value, base.se, itself)
    with np.errstate(all="ignore"):
        exact = _EXACT_LIMITS[contrast](own, base, method, alpha)
    exact = exact._replace(where=exact.where & np.logical_not(itself))
    return tidy(keys, value, se, contrast.scale, alpha, exact=exact)
