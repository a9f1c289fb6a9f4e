"""A smooth function at many points, or its weighted sum over them, from its values at a few."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import sparse

from survmodels.numerics.arrays import Array, Matrix
from survmodels.numerics.blocks import BLOCK_ROWS, row_blocks
from survmodels.numerics.ranges import scatter

ORDER = 16
_NODES = chebyshev.chebpts1(ORDER)
_TO_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, ORDER - 1))


def condensed(points: Array, groups: Array, amounts: Matrix) -> tuple[Array, Array, Matrix]:
    """Nodes, their groups and their ``amounts`` [point, column], such that sums of amounts times f(point) are kept.

    Each unit interval of each group gets Chebyshev nodes. For a function like ``exp(-c exp(u))``, which is what a
    survival probability is in the log hazard ratio u, the error is about 1e-13.
    """
    floor = np.floor(points)
    span = int(floor.max() - floor.min()) + 1
    panel, panels = pd.factorize(groups.astype(np.int64) * span + (floor - floor.min()).astype(np.int64), sort=True)

    def on_nodes(rows: slice) -> Matrix:
        shares = chebyshev.chebvander(2 * (points[rows] - floor[rows]) - 1, ORDER - 1) @ _TO_NODES
        return _spread(panel[rows], len(panels), shares, amounts if len(shares) == len(points) else amounts[rows])

    out = reduce(add, map(on_nodes, row_blocks(len(points), 100_000 if sparse.issparse(amounts) else BLOCK_ROWS)))
    nodes = (floor.min() + panels % span)[:, None] + (_NODES + 1) / 2
    return nodes.ravel(), np.repeat(panels // span, ORDER), out


def _spread(panel: Array, n_panels: int, shares: Array, amounts: Matrix) -> Matrix:
    """The amounts as [node, column]. Where each point has one column, a product of sparse matrices can be saved."""
    count, width = amounts.shape
    single = amounts if isinstance(amounts, sparse.csr_array) and (np.diff(amounts.indptr) == 1).all() else None
    if single is not None and n_panels * width <= count:
        sums = scatter(panel * width + single.indices, single.data, shares, n_panels * width)
        return sums.reshape(n_panels, width, ORDER).transpose(0, 2, 1).reshape(-1, width)
    places = (panel[:, None].astype(np.int32) * ORDER + np.arange(ORDER, dtype=np.int32)).ravel()
    starts, shape = np.arange(0, shares.size + 1, ORDER, dtype=np.int32), (n_panels * ORDER, count)
    if single is not None and width == count and np.array_equal(single.indices, np.arange(count)):
        shares *= single.data[:, None]
        return sparse.csc_array((shares.ravel(), places, starts), shape=shape)
    return sparse.csc_array((shares.ravel(), places, starts), shape=shape) @ amounts


@dataclass(frozen=True, eq=False)
class Panels:
    """Chebyshev nodes on stretches of at most unit length, which cover the points of each group and reach no further.

    ``nodes`` has `ORDER` of them for each panel in turn, and ``examples`` for each node one of its panel's points.
    ``terms`` has each panel's polynomials as [point, coefficient], and ``places`` where each point stands in all those.
    """

    nodes: Array
    examples: Array
    terms: list[Array]
    places: Array

    @classmethod
    def of(cls, points: Array, groups: Array, most: int) -> Self | None:
        """For finite points, in groups that are numbered from 0. None if that takes more than ``most`` nodes."""
        low, high = np.full(groups.max() + 1, np.inf), np.full(groups.max() + 1, -np.inf)
        if len(low) == 1:
            low[0], high[0] = points.min(), points.max()
        else:
            np.minimum.at(low, groups, points)
            np.maximum.at(high, groups, points)
        counts = np.floor(high - low) + 1
        if not counts.sum() * ORDER <= most:
            return None
        width, first = (high - low) / counts, np.cumsum(counts) - counts
        own = groups if len(low) > 1 else 0
        place = (points - low[own]) / np.where(width > 0, width, 1)[own]
        within = np.minimum(np.floor(place), counts[own] - 1)
        panel = (first[own] + within).astype(np.min_scalar_type(int(counts.sum())))  # short numbers sort quickly
        group = np.repeat(np.arange(len(low)), counts.astype(int))
        steps = (np.arange(len(group)) - first[group])[:, None] + (_NODES + 1) / 2
        example = np.empty(len(low), dtype=np.intp)
        example[groups] = np.arange(len(points))
        order, places = panel.argsort(kind="stable"), np.empty(len(points), dtype=np.intp)
        places[order] = np.arange(len(points))
        terms = chebyshev.chebvander(2 * (place - within).take(order) - 1, ORDER - 1)
        ends = np.cumsum(np.bincount(panel, minlength=len(group)))
        nodes = low[group, None] + width[group, None] * steps
        return cls(nodes.ravel(), np.repeat(example[group], ORDER), np.split(terms, ends[:-1]), places)

    def _coefficients(self, values: Array) -> Array:
        return np.asarray(_TO_NODES @ values.reshape(-1, ORDER, values.shape[1]))

    def smallest(self, values: Array) -> Array:
        """The least absolute value [panel, column] among ``values`` [node, column]."""
        return np.asarray(np.abs(values).reshape(-1, ORDER, values.shape[1]).min(axis=1))

    def error(self, values: Array) -> Array:
        """About how far off `at_points` is [panel, column], from the last terms of its series."""
        return np.asarray(np.abs(self._coefficients(values)[:, -2:]).sum(axis=1))

    def at_points(self, values: Array) -> Array:
        """From the values [node, column] to those [point, column]."""
        by_panel = [terms @ own for terms, own in zip(self.terms, self._coefficients(values), strict=True)]
        return np.concatenate(by_panel).take(self.places, axis=0)
