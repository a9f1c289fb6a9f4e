"""Rubin's rules: one estimate, interval and test from several imputations, which lie along the first axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from survmodels.inference.scales import LINKS, LOG, PLAIN, Link
from survmodels.inference.tidy import NULLS, Scale, check_alpha, two_sided
from survmodels.numerics.arrays import Array

_ROUNDING = 1e-13  # a relative spread below this is no variation
MOST_DF = 1e10  # stands for infinite degrees of freedom, which not every distribution of SciPy takes


def mean_of(values: Array) -> Array:
    """The mean over the imputations. It is exact where they all agree."""
    with np.errstate(all="ignore"):
        return np.where((values == values[0]).all(axis=0), values[0], values.mean(axis=0))


@dataclass(frozen=True)
class Rubin:
    """The mean of ``m`` estimates, with their variance ``within`` and ``between`` the imputations.

    ``df_complete`` is the degrees of freedom that complete data would have, and may be infinite.

    Examples
    --------
    >>> found = Rubin.of(np.array([1.0, 2.0, 3.0]), np.array([2.0, 2.0, 2.0]), np.inf)
    >>> float(found.estimate), round(float(found.total), 3), round(float(found.df), 3)
    (2.0, 5.333, 32.0)
    """

    m: int
    estimate: Array
    within: Array
    between: Array
    df_complete: float

    @classmethod
    def of(cls, estimates: Array, se: Array, df_complete: float) -> Rubin:
        m, mean = len(estimates), mean_of(estimates)
        with np.errstate(all="ignore"):
            within, between = np.mean(se**2, axis=0), np.sum((estimates - mean) ** 2, axis=0) / (m - 1)
            fixed = (within == 0) & (np.sqrt(between) <= _ROUNDING * np.abs(mean))
        return cls(m, mean, np.where(np.isfinite(mean), within, np.nan), np.where(fixed, 0, between), df_complete)

    @property
    def added(self) -> Array:
        """The variance that the missing values add."""
        return (1 + 1 / self.m) * self.between

    @property
    def total(self) -> Array:
        return self.within + self.added

    @property
    def se(self) -> Array:
        return np.sqrt(self.total)

    @property
    def t(self) -> Array:
        """The estimate over its standard error; NaN where that is zero."""
        return self.estimate / np.where(self.se > 0, self.se, np.nan)

    @property
    def riv(self) -> Array:
        """The relative increase in variance."""
        with np.errstate(all="ignore"):
            return np.where(self.total == 0, 0, self.added / self.within)

    @property
    def share(self) -> Array:
        """The share of the total variance that is due to the missing values, often written lambda."""
        with np.errstate(all="ignore"):
            return np.where(self.total == 0, 0, self.added / self.total)

    @property
    def df(self) -> Array:
        """Barnard and Rubin's degrees of freedom.

        Their formula gives 0 for an estimate that has no error but that of imputation, where m - 1 is exact.
        """
        with np.errstate(all="ignore"):
            observed = _adjusted(self.df_complete) * self.within / self.total
            df = 1 / (
                self.share**2 / (self.m - 1) + 1 / np.where(self.share == 0, _adjusted(self.df_complete), observed)
            )
        return np.where((self.within == 0) & (self.between > 0), self.m - 1, df)

    @property
    def fmi(self) -> Array:
        """The fraction of missing information."""
        return self.share + (1 - self.share) * 2 / (self.df + 3)

    def half_width(self, alpha: float) -> Array:
        check_alpha(alpha)
        return -special.stdtrit(np.minimum(self.df, MOST_DF), alpha / 2) * self.se

    def pvalue(self, null: Array | float = 0.0) -> Array:
        """NaN for an estimate without error."""
        return two_sided((self.estimate - null) / np.where(self.se > 0, self.se, np.nan), np.minimum(self.df, MOST_DF))


def _adjusted(df_complete: float) -> float:
    """The degrees of freedom where no information is missing."""
    return df_complete if np.isinf(df_complete) else df_complete * (df_complete + 1) / (df_complete + 3)


class OwnLimits(NamedTuple):
    """The limits of each imputation, in the cells that ``where`` marks because they are not Wald's.

    ``critical`` is the number of standard errors at which Wald's would lie.
    """

    lower: Array
    upper: Array
    where: Array
    critical: float


class Pooled(NamedTuple):
    """On the natural scale. There is a ``pvalue`` if the scale has a test."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    pvalue: Array | None


def pool_answers(
    estimates: Array, se: Array, scale: Scale, alpha: float, df_complete: float, own: OwnLimits | None = None
) -> Pooled:
    """Rubin's rules on ``scale``, for estimates and standard errors that are given on the natural one.

    An answer that some imputation puts off that scale, such as a probability of exactly 1, is pooled as it is. One that
    is infinite or NaN in any imputation stays so.

    Examples
    --------
    >>> found = pool_answers(np.array([1.0, 4.0]), np.array([0.1, 0.4]), "log", 0.05, 100)
    >>> round(float(found.estimate), 6)
    2.0
    """
    link, null = LINKS[scale], NULLS.get(scale)
    with np.errstate(all="ignore"):
        inside = ((estimates > link.low) & (estimates < link.high)).all(axis=0)
        linked, plain = (_on_scale(estimates, se, x, null, alpha, df_complete, own) for x in (link, PLAIN))
        possible = (plain.estimate >= link.low) & (plain.estimate <= link.high + 1e-9)
        lower, upper = (np.where(possible, np.clip(x, link.low, link.high), np.nan) for x in (plain.lower, plain.upper))
    pvalue = None if linked.pvalue is None or plain.pvalue is None else np.where(inside, linked.pvalue, plain.pvalue)
    pairs = zip(linked[:4], (plain.estimate, plain.se, lower, upper), strict=True)
    estimate, error, lower, upper = (np.where(inside, *pair) for pair in pairs)
    return Pooled(estimate, error, np.where(error == 0, estimate, lower), np.where(error == 0, estimate, upper), pvalue)


def _on_scale(
    estimates: Array, se: Array, link: Link, null: float | None, alpha: float, df: float, own: OwnLimits | None
) -> Pooled:
    values, errors = link.forward(estimates), se / link.slope(estimates)
    if link is LOG:  # a ratio of an answer to itself is 1 only up to rounding
        exact = ((errors < _ROUNDING) & (np.abs(values) < _ROUNDING)).all(axis=0)
        values, errors = np.where(exact, 0, values), np.where(exact, 0, errors)
    below = above = whole = Rubin.of(values, errors, df)
    if own is not None:
        # Each side of an interval is read as a standard error of its own, so that a lopsided interval stays lopsided.
        lower, upper = (link.forward(np.clip(x, link.low, link.high)) for x in (own.lower, own.upper))
        below, above = (
            Rubin.of(values, np.where(own.where & (errors != 0), np.maximum(reach, 0) / own.critical, errors), df)
            for reach in (values - lower, upper - values)
        )
    mean, pvalue = whole.estimate, None
    if null is not None:
        tested = link.forward(np.array(null))
        pvalue = np.where(mean > tested, below.pvalue(tested), above.pvalue(tested))
    estimate = np.where((estimates == estimates[0]).all(axis=0), estimates[0], link.back(mean))
    lower, upper = link.back(mean - below.half_width(alpha)), link.back(mean + above.half_width(alpha))
    return Pooled(estimate, whole.se * link.slope(estimate), lower, upper, pvalue)


class JointTest(NamedTuple):
    """An F statistic with its degrees of freedom. ``riv`` is the mean relative increase in variance."""

    statistic: float
    df_num: int
    df_denom: float
    riv: float


def joint_test(estimates: Array, cov_factors: list[Array], df_complete: float) -> JointTest:
    """Li, Raghunathan and Rubin's D1, which tests that all of ``estimates`` [imputation, hypothesis] are zero.

    ``cov_factors`` holds a factor F of each imputation's covariance F F'. Redundant hypotheses count once.
    """
    m, mean, spread = len(estimates), mean_of(estimates), np.hstack(cov_factors) / np.sqrt(len(estimates))
    size = np.linalg.norm(spread, axis=1)
    if not (np.isfinite(spread).all() and size.any()):
        return JointTest(np.nan, len(mean), np.nan, np.nan)
    size = np.where(size > 0, size, np.inf)  # a hypothesis that a constraint fixes is left out
    directions, lengths, _ = np.linalg.svd(spread / size[:, None], full_matrices=False)
    k = int((lengths > 1e-12 * lengths[0]).sum())
    whitening = directions[:, :k] / lengths[:k] / size[:, None]
    riv = (1 + 1 / m) * float(np.sum(((estimates - mean) @ whitening) ** 2)) / (m - 1) / k
    statistic = float(np.sum((mean @ whitening) ** 2)) / (k * (1 + riv))
    return JointTest(statistic, k, _joint_df(k, m, riv, df_complete), riv)


def _joint_df(k: int, m: int, riv: float, df_complete: float) -> float:
    """Reiter's degrees of freedom, where they exist.

    They need k (m - 1) > 4 and enough complete data. Otherwise those for large samples are combined with the observed
    data's as Barnard and Rubin do, which for one hypothesis gives just theirs.
    """
    t, complete, share = k * (m - 1), _adjusted(df_complete), riv / (1 + riv)
    if t > 4:
        a = riv * t / (t - 2)
        c1, c2 = complete - 2 * (1 + a), complete - 4 * (1 + a)
        if 0 < c2 < np.inf:
            terms = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
            terms += 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
            return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))
        inverse = a**2 / (4 * a**2 + (t - 4) * (1 + a) ** 2)
    else:
        inverse = 2 * share**2 / (t * (1 + 1 / k))
    inverse += (1 + riv) / complete
    return 1 / inverse if inverse else np.inf
