"""Efron's sums over the deaths that are tied at one time.

Of ``d`` tied deaths, number ``j`` has the denominator ``S - f D`` with ``f = j / d``. ``S`` is the total risk of those
at risk, and ``D`` that of the dying.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survmodels.numerics.arrays import Array

_MANY = 20_000  # terms that the three points would save
_FEW_DIE = 0.01  # up to this D / S, the three points are right to rounding error


def _powers(share: Array, denominator: Array, total: Callable[[Array], Array]) -> Array:
    inverse = 1 / denominator
    square = inverse * inverse
    with_share = square * share
    terms = inverse, inverse * share, square, with_share, with_share * share, np.log(denominator)
    return np.array([total(term) for term in terms])


class _EachDeath(NamedTuple):
    """One term for each death."""

    counts: Array
    starts: Array
    share: Array

    @classmethod
    def of(cls, counts: Array) -> "_EachDeath":
        starts = counts.cumsum() - counts
        return cls(counts, starts, (np.arange(counts.sum()) - starts.repeat(counts)) / counts.repeat(counts))

    def sums(self, at_risk: Array, dying: Array) -> Array:
        denominator = at_risk.repeat(self.counts)
        denominator -= self.share * dying.repeat(self.counts)
        return _powers(self.share, denominator, lambda terms: np.add.reduceat(terms, self.starts))


class _ThreePoints(NamedTuple):
    """Gauss's rule for a sum over evenly spaced shares, as [point, slot]. It is exact up to the fifth power of f."""

    share: Array
    weight: Array

    @classmethod
    def of(cls, counts: Array) -> "_ThreePoints":
        d = counts.astype(float)
        variance, squared_step = (1 - d**-2) / 12, np.abs(3 - 7 * d**-2) / 20
        outer = variance / (2 * squared_step)
        steps = np.sqrt(squared_step) * (d > 1) * np.array([[-1], [0], [1]])
        return cls((1 - 1 / d) / 2 + steps, d * np.array([outer, 1 - 2 * outer, outer]))

    def sums(self, at_risk: Array, dying: Array) -> Array:
        denominator = at_risk - self.share * dying
        return _powers(self.share, denominator, lambda terms: np.einsum("ij,ij->j", terms, self.weight))


class TiedDeaths:
    """``counts`` has the whole number of deaths in each slot."""

    def __init__(self, counts: Array) -> None:
        self._counts = counts
        self._points = _ThreePoints.of(counts) if counts.sum() - 3 * len(counts) > _MANY else None

    @cached_property
    def _each(self) -> _EachDeath:
        return _EachDeath.of(self._counts)

    def sums(self, at_risk: Array, dying: Array) -> Array:
        """By slot, as six rows: the sums of 1 and f over the denominator, of 1, f, f^2 over its square, and its log."""
        if self._points is None:
            return self._each.sums(at_risk, dying)
        rough = np.flatnonzero(dying > _FEW_DIE * at_risk)
        if 2 * self._counts[rough].sum() > self._counts.sum():
            return self._each.sums(at_risk, dying)
        out = self._points.sums(at_risk, dying)
        if len(rough):
            out[:, rough] = _EachDeath.of(self._counts[rough]).sums(at_risk[rough], dying[rough])
        return out
