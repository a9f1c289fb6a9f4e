"""Each row's influence on an estimate, and the one routine that turns influences into a variance.

An estimator says how much each row moves its estimates. How the rows were sampled is said apart from that, by a
`SamplingDesign`, so that no estimator has design code of its own. `design_covariance` serves a few estimates on
partitions of rows. A curve has an estimate at every time, and `RowDesign` gives the variances of those without ever
holding rows times estimates.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.partitions import Partitions
from survmodels.data.response import Labels, Units, Weights
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array
from survmodels.numerics.ranges import scatter

_CANCELLED = 1e-12  # a variance this small beside its terms is rounding error


@dataclass(frozen=True)
class Influence:
    """For one partition, ``values`` [row, error]: the change in each error for one unit of a row's weight."""

    values: Array
    rows: Rows


@dataclass(frozen=True)
class SamplingDesign:
    """``units`` gives the label of the independent unit that each row belongs to; None if the rows are independent.

    With ``copies_are_units`` a frequency weight makes independent copies of a unit, as it does of a person. Otherwise
    the copies of a row stay in their unit.
    """

    units: Callable[[Rows], Labels] | None = None
    copies_are_units: bool = False


def design_covariance(
    influences: Partitions[Influence], design: SamplingDesign, width: int
) -> tuple[Array, int | None]:
    """The covariance of the ``width`` errors under the design, and the number of clusters if it has them."""
    if design.units is None:
        return np.sum(influences.collect(_row_products), axis=0), None
    return influences.cluster_products(partial(_unit_totals, design.units, design.copies_are_units), width)


def _row_products(influence: Influence) -> Array:
    return (influence.values.T * influence.rows.weights.squared(len(influence.rows))) @ influence.values


def _unit_totals(units: Callable[[Rows], Labels], copies_are_units: bool, influence: Influence) -> pd.DataFrame:
    codes, labels = pd.factorize(units(influence.rows))
    weights = influence.rows.weights
    weight = np.sqrt(weights.squared(len(codes))) if copies_are_units else weights.filled(len(codes))
    return pd.DataFrame(scatter(codes, weight, influence.values, len(labels)), index=np.asarray(labels))


class RunningInfluence(NamedTuple):
    """The influence of rows on a curve at all of its steps, in a form whose size is rows plus steps.

    At step ``t`` a row's influence is 0 before its ``first`` step, then ``during[:, row] @ basis[:, t]``, and from its
    ``last`` step on ``after[:, row] @ basis[:, t]``.
    """

    first: Array
    last: Array
    during: Array
    after: Array
    basis: Array


@dataclass(frozen=True)
class RowDesign:
    """A sampling design laid on rows in memory.

    A variance is the sum over units of the squared total of ``weight`` times influence. ``unit`` numbers the units
    from 0, and is None if each row is one. Where the influences of an estimate cancel within every unit, as they do
    if one cluster holds all its rows, the data say nothing about its variance, which is then NaN.

    Examples
    --------
    >>> design = RowDesign.of(Weights(), Units(cluster=np.array(["a", "a", "b"])), 3)
    >>> design.variances([np.array([1.0, 2.0, -3.0]), np.array([1.0, -1.0, 0.0])]).tolist()
    [18.0, nan]
    """

    weight: Array
    unit: Array | None = None

    @classmethod
    def of(cls, weights: Weights, units: Units, count: int) -> "RowDesign":
        """The design of ``count`` rows. The units are the clusters, or else the people, or else the rows."""
        if units.cluster is not None:
            return cls(weights.filled(count), pd.factorize(units.cluster)[0])
        if units.subject is not None:
            person, people = pd.factorize(units.subject)
            if len(people) < count:
                # A frequency weight makes independent copies of a person, whereas copies stay in their cluster.
                copies = np.zeros(len(people))
                np.maximum.at(copies, person, weights.repeated(np.ones(count)))
                return cls(weights.filled(count) / np.sqrt(copies)[person], person)
        return cls(np.sqrt(weights.squared(count)))

    def take(self, rows: Array) -> "RowDesign":
        """The design for estimates on which only ``rows`` have an influence."""
        return RowDesign(self.weight[rows], None if self.unit is None else pd.factorize(self.unit[rows])[0])

    def merged(self, pattern: Array) -> tuple["RowDesign", Array]:
        """The same design on fewer rows, if rows with one ``pattern`` have one influence; and the rows kept."""
        pattern = pd.factorize(pattern)[0]
        if self.unit is not None:
            pattern = pd.factorize(self.unit * (pattern.max() + 1) + pattern)[0]
        kept = np.empty(pattern.max() + 1, dtype=np.intp)
        kept[pattern] = np.arange(len(pattern))
        if self.unit is None:
            return RowDesign(np.sqrt(np.bincount(pattern, self.weight**2))), kept
        return RowDesign(np.bincount(pattern, self.weight), self.unit[kept]), kept

    def links(self, group: Array) -> bool:
        """Whether estimates from different groups of rows can be correlated."""
        if self.unit is None:
            return False
        some_group = np.empty(self.unit.max() + 1, dtype=group.dtype)
        some_group[self.unit] = group
        return bool((some_group[self.unit] != group).any())

    def _totals(self, influence: Array) -> Array:
        return self.weight * influence if self.unit is None else np.bincount(self.unit, self.weight * influence)

    def covariance(self, influences: Iterable[Array]) -> Array:
        """The covariance of a few estimates, given the influence of the rows on each in turn."""
        totals = np.array([self._totals(influence) for influence in influences])
        covariance = totals @ totals.T
        return covariance if totals.shape[1] > 1 else np.full_like(covariance, np.nan)

    def variances(self, influences: Iterable[Array]) -> Array:
        """The variances of any number of estimates, given the influence of the rows on each in turn."""
        out = []
        for influence in influences:
            totals = self._totals(influence)
            variance = totals @ totals
            cancelled = self.unit is not None and variance < _CANCELLED * np.sum((self.weight * influence) ** 2)
            out.append(np.nan if cancelled else variance)
        return np.array(out)

    def running_variances(self, influence: RunningInfluence) -> Array:
        """The variance of a curve at each of its steps.

        A unit's total is its coefficients times the basis, and the coefficients change only where one of its rows
        enters or leaves. So the sums over units of their products are running sums of those changes.
        """
        first, last, basis = influence.first, influence.last, influence.basis
        during, after, size = influence.during * self.weight, influence.after * self.weight, basis.shape[1]
        if self.unit is not None:
            step = np.concatenate([first, last])
            order = np.argsort(step, kind="stable")
            step, change = step[order], np.concatenate([during, after - during], axis=1)[:, order]
            new = pd.DataFrame(change.T).groupby(np.tile(self.unit, 2)[order], sort=False).cumsum().to_numpy().T
            old = new - change
        variance, gross = np.zeros((2, size))
        in_during, in_after, late = [row.any() for row in during], [row.any() for row in after], first.any()
        for i, j in combinations_with_replacement(range(len(basis)), 2):
            if self.unit is None:
                changes = np.zeros(size)
                if in_after[i] and in_after[j]:
                    changes += np.bincount(last, after[i] * after[j], size)
                if in_during[i] and in_during[j]:
                    product = during[i] * during[j]
                    changes -= np.bincount(last, product, size)
                    changes += np.bincount(first if late else [0], product if late else [product.sum()], size)
            else:
                changes = np.bincount(step, new[i] * new[j] - old[i] * old[j], size)
            sums = np.cumsum(changes)
            variance += (1 if i == j else 2) * basis[i] * basis[j] * sums
            if i == j and self.unit is not None:
                gross += basis[i] ** 2 * np.maximum.accumulate(sums)
        cancelled = (variance < _CANCELLED * gross) & (self.unit is not None)
        return np.where(cancelled, np.nan, np.maximum(variance, 0))


def covariance_factor(covariance: Array) -> Array:
    """``F`` with ``F F'`` the covariance, which may be singular. One that is not finite gives NaN."""
    if not np.isfinite(covariance).all():
        return np.full(covariance.shape, np.nan)
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
