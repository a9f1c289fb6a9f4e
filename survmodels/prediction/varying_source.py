"""Cox's hazard where some effects change with time, so that each jump of the baseline has its own relative risks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import sparse

from survmodels.numerics.arrays import Array, Matrix
from survmodels.numerics.exp_products import LARGEST, Block, ExpProducts, Points
from survmodels.numerics.interpolation import ORDER, condensed
from survmodels.numerics.ranges import scatter
from survmodels.prediction.cox_source import CoxSource
from survmodels.prediction.predictor import values_only
from survmodels.prediction.source import People, Vjp, cells_of

_DENSE = 1_000_000  # the most pairs of a person and a run of jumps that an average writes out
_NODES = chebyshev.chebpts1(12)
_TO_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))

# From derivatives [row, cell] to those in the coefficients with the baseline held still, and those in the runs' jumps.
_Pull = Callable[[Array], tuple[Array, Array]]


class _Runs(NamedTuple):
    """Neighbouring jumps with one stratum, one cell out of ``n_cells``, and one value of the functions of time.

    ``time`` is [run, parameter], with ones for the effects that stand still. ``b`` is [run, column of z].
    """

    stratum: Array
    cell: Array
    n_cells: int
    hazard: Array
    time: Array
    b: Array


@dataclass(kw_only=True)
class VaryingSource(CoxSource):
    """The last parameters multiply the columns ``of_rows`` of the second design by ``clock`` [slot, parameter].

    The log risk of `People` is ``eta + z'b``, where b is 0 with each function of time in the middle of its range.
    """

    of_rows: Array
    clock: Array
    one_baseline = False

    @property
    def _middle(self) -> Array:
        return (self.clock.min(axis=0) + self.clock.max(axis=0)) / 2

    @property
    def room(self) -> int:
        """Wherever the functions of time change, even a single survival probability has a further error."""
        return super().room + 10 * int(np.diff(self.clock, axis=0).any(axis=1).sum())

    @property
    def _fixed(self) -> int:
        return len(self.params) - len(self.of_rows)

    def _b(self, clock: Array) -> Array:
        return (clock - self._middle) * self.params[self._fixed :] @ np.eye(self.of_rows.max() + 1)[self.of_rows]

    def _runs(self, edges: Array) -> tuple[Array, Array, Array]:
        inside, cell = cells_of(self.baseline.times, edges, self.span[1])
        keys = self.baseline.strata[inside] * (len(edges) - 1) + cell
        begins = np.diff(np.column_stack([keys, self.clock[inside]]), axis=0, prepend=np.nan).any(axis=1)
        return inside, keys[begins], np.cumsum(begins) - 1

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        covariates, base = self.covariates, self.baseline
        level, varying = (design.build(frame) for design in covariates.designs)
        x, offset = np.vstack([level, varying[self.of_rows]]).T - base.centre, covariates.offset(frame)
        eta = x @ (self.params * np.append(np.ones(self._fixed), self._middle))
        eta = np.clip(eta + (0 if offset is None else offset - base.shift), -LARGEST, LARGEST)
        z = np.zeros((len(frame), self.of_rows.max() + 1))
        z[:, self.of_rows] = x[:, self._fixed :]
        stratum = covariates.stratum(frame).astype(np.intp) if covariates.stratum else np.zeros(len(frame), np.intp)
        if weights is None:
            return People(stratum, x=x, eta=eta, z=z)
        amounts = weights if values_only(weights) else np.column_stack([weights, x * weights[:, None]])
        if alone and len(frame) > 200 and np.isfinite(eta).all():
            stratum, eta, z, amounts = _fewer(stratum, eta, z, amounts, self._b(self.clock))
        if values_only(weights):
            return People(stratum, amounts, eta=eta, z=z)
        return People(stratum, amounts[:, 0], x=amounts[:, 1:], eta=eta, z=z)

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        (inside, keys, run), count = self._runs(edges), len(edges) - 1
        hazard, jacobian = self._summed(inside, run, len(keys))
        clock = self.clock[inside[np.diff(run, prepend=-1) > 0]]
        time = np.column_stack([np.ones((len(keys), self._fixed)), clock])
        runs = _Runs(keys // count, keys % count, count, hazard, time, self._b(clock))

        def step(people: People) -> tuple[Array, Vjp]:
            large = people.weight is not None and len(people) * len(keys) > _DENSE and np.isfinite(runs.b).all()
            increments, pull = _by_factors(people, runs, self._fixed) if large else _written_out(people, runs)
            return increments, lambda slopes: jacobian(*pull(slopes))

        return step


def _written_out(people: People, runs: _Runs) -> tuple[Array, _Pull]:
    risk = np.exp(np.clip(people.eta[:, None] + people.z @ runs.b.T, -2 * LARGEST, 2 * LARGEST))
    risk *= people.stratum[:, None] == runs.stratum
    by_parameter = runs.hazard[:, None] * runs.time

    def pull(slopes: Array) -> tuple[Array, Array]:
        by_jump = slopes[:, runs.cell] * risk
        direct = (by_jump @ by_parameter) * people.x
        return (direct, by_jump) if people.weight is None else (direct.sum(axis=0), people.weight @ by_jump)

    return scatter(runs.cell, runs.hazard, risk.T, runs.n_cells).T, pull


def _blocks(people: People, runs: _Runs) -> Iterator[Block]:
    """The risk of each person in each run of their stratum."""
    for stratum, rows in pd.Series(people.stratum).groupby(people.stratum).indices.items():
        if len(own := np.arange(*np.searchsorted(runs.stratum, [stratum, stratum + 1]))):
            for some, columns, left, right in ExpProducts(Points.of(people.z[rows]), Points.of(runs.b[own])).blocks():
                yield Block(rows[some], own[columns], left * np.exp(people.eta[rows[some]]), right)


def _by_factors(people: People, runs: _Runs, fixed: int) -> tuple[Array, _Pull]:
    """The same as `_written_out` for a sum over many people, at the cost of people plus runs for each cell."""
    blocks, increments = list(_blocks(people, runs)), np.zeros((len(people), runs.n_cells))
    for rows, own, left, right in blocks:
        increments[rows] += left.T @ scatter(runs.cell[own], runs.hazard[own], right.T, runs.n_cells).T

    def pull(slopes: Array) -> tuple[Array, Array]:
        assert people.weight is not None
        amounts = np.column_stack([people.weight, people.x[:, fixed:]])
        by_run = np.zeros((len(runs.cell), amounts.shape[1]))
        for rows, own, left, right in blocks:
            across = slopes[rows]
            for k, amount in enumerate(amounts[rows].T):
                by_run[own, k] += np.einsum("tr,tr->r", ((left * amount) @ across)[:, runs.cell[own]], right)
        direct = (slopes * increments).sum(axis=1) @ people.x[:, :fixed]
        return np.append(direct, runs.hazard @ (by_run[:, 1:] * runs.time[:, fixed:])), by_run[:, 0]

    return increments, pull


def _fewer(stratum: Array, eta: Array, z: Array, amounts: Matrix, b: Array) -> tuple[Array, Array, Array, Matrix]:
    """Stand-ins for many people, over whom any smooth answer has the same weighted sum; see `condensed`.

    People are interpolated in ``eta`` within each stratum and pattern of z. If the patterns are too many, and the
    measurements in z act through one score, they are interpolated in that score too. Otherwise they stay as they are.
    """
    groups = Points.of(np.column_stack([stratum, z]))
    if 2 * ORDER * _count(groups.codes, eta) < len(eta):
        nodes, group, amounts = condensed(eta, groups.codes, amounts)
        return groups.values[group, 0].astype(np.intp), nodes, groups.values[group, 1:], amounts

    measured = np.array([len(pd.unique(column)) > 2 for column in z.T]) & b.any(axis=0)
    if not measured.any() or not np.isfinite(b).all():
        return stratum, eta, z, amounts
    scale = np.abs(b[:, measured]).max(axis=0)
    _, sizes, axes = np.linalg.svd(b[:, measured] / scale, full_matrices=False)
    reach = np.abs(b[:, measured] / scale @ axes[0]).max()
    score = z[:, measured] @ (axes[0] * scale * reach)  # a change of 1 in it moves no log risk by more than 1
    floor = np.floor(score)
    groups = Points.of(np.column_stack([stratum, floor, z * ~measured]))
    if (sizes[1:] > 1e-12 * sizes[0]).any() or 1.5 * ORDER * len(_NODES) * _count(groups.codes, eta) > len(eta):
        return stratum, eta, z, amounts
    shares, found = chebyshev.chebvander(2 * (score - floor) - 1, len(_NODES) - 1) @ _TO_NODES, []
    for node, share in zip(_NODES, shares.T, strict=True):
        nodes, group, own = condensed(eta, groups.codes, sparse.diags(share) @ amounts)
        keys = groups.values[group]
        keys[:, 2:][:, measured] = np.outer(keys[:, 1] + (node + 1) / 2, axes[0] / scale / reach)
        found.append((keys[:, 0].astype(np.intp), nodes, keys[:, 2:], own))
    strata, etas, zs, parts = zip(*found, strict=True)
    dense = all(isinstance(part, np.ndarray) for part in parts)
    stacked = np.vstack(parts) if dense else sparse.csr_array(sparse.vstack([*map(sparse.csr_array, parts)]))
    return np.concatenate(strata), np.concatenate(etas), np.vstack(zs), stacked


def _count(group: Array, eta: Array) -> int:
    """The number of sets of nodes that `condensed` would make."""
    return len(Points.of(np.column_stack([group, np.floor(eta)])).values)
