"""How each row moves Aalen's jumps.

At an event time, a row at risk moves the jump dB by ``inverse(X'WX) x (dN - x'dB)``. The first part is the row's own
death. The second is a quadratic form in ``x``: a sum over *pairs* of columns of the row's product, times a number that
belongs to the time alone. So its sum over the times at which the row is at risk is a difference of two running sums.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from survmodels.data import limits
from survmodels.inference.influence import RunningInfluence
from survmodels.numerics.arrays import Array, Matrix
from survmodels.numerics.blocks import row_blocks
from survmodels.prediction.source import Runs, Stretches


@dataclass(frozen=True, eq=False)
class AdditiveInfluence:
    """A `JumpInfluence`. A *slot* is an event time that the fit used.

    Attributes
    ----------
    columns
        The standardised design, as [row, column].
    low, high
        A row is at risk in the slots ``low <= slot < high``.
    dead, slot
        For each jump, in order, the row that died and its slot.
    inverses
        As [slot, coefficient, column]: the way from a row's columns to its effect on the jump.
    increments
        The jump in each slot as [slot, column], in the coordinates of ``columns``.
    own_death
        Each jump for one unit of weight, as [jump, coefficient].
    """

    columns: Array
    low: Array
    high: Array
    dead: Array
    slot: Array
    inverses: Array
    increments: Array
    own_death: Array

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(self.columns.shape[1])
        return first, second

    def _products(self, rows: Array | slice) -> Array:
        """As [row, pair]."""
        columns, (first, second) = self.columns[rows], self._pairs
        return columns[:, first] * columns[:, second]

    def _check_size(self) -> None:
        remedy = "Use fewer covariates, CoxPH, or cov_type='nonrobust' with method='bootstrap'"
        cells = len(self.columns) * len(self._pairs[0])
        limits.check_size(cells, limits.DESIGN_CELLS // 4, "cells for the robust errors of these curves", remedy)

    def _running(self, coefficient: int, slot_weights: Array | float = 1.0) -> Array:
        """For each pair, what one unit of its product takes off a coefficient before each slot and after the last."""
        (first, second), inverse = self._pairs, (self.inverses[:, coefficient].T * slot_weights).T
        terms = inverse[:, first] * self.increments[:, second]
        terms += inverse[:, second] * self.increments[:, first] * (first != second)
        return np.vstack([np.zeros(len(first)), np.cumsum(terms, axis=0)])

    def residuals(self) -> Array:
        """Each row's deaths less those that were expected of it."""
        running = np.vstack([np.zeros(self.columns.shape[1]), np.cumsum(self.increments, axis=0)])
        expected = np.einsum("ij,ij->i", self.columns, running[self.high] - running[self.low])
        return np.bincount(self.dead, minlength=len(expected)) - expected

    def on_sum(self, coefficient: int, slot_weights: Array | float = 1.0) -> Array:
        """Each row's influence on a weighted sum of one coefficient's jumps."""
        running, out = self._running(coefficient, slot_weights), np.empty(len(self.columns))
        for rows in row_blocks(len(out), max(1, 1_000_000 // running.shape[1])):
            out[rows] = np.einsum("ij,ij->i", self._products(rows), running[self.low[rows]] - running[self.high[rows]])
        out[self.dead] += self.own_death[:, coefficient] * np.broadcast_to(slot_weights, len(self.inverses))[self.slot]
        return out

    def on_curve(self, coefficient: int) -> RunningInfluence:
        """The influence on one cumulative coefficient, whose step ``k`` is the sum over the first ``k`` slots."""
        self._check_size()
        running, products = self._running(coefficient), self._products(slice(None)).T
        during = np.vstack([np.einsum("ji,ij->i", products, running[self.low]), -products])
        after = np.zeros(during.shape)
        after[0] = self.on_sum(coefficient)
        return RunningInfluence(self.low, self.high, during, after, np.vstack([np.ones(len(running)), running.T]))

    def on(self, runs: Runs) -> tuple[Matrix, Callable[[Array], Array]]:
        """The features are each stretch's slope in each coefficient, and each pair's running sum before it."""
        self._check_size()
        run_of_slot = np.full(len(self.inverses), -2)
        run_of_slot[self.slot] = runs.of_jump
        stretches = Stretches.of(run_of_slot)
        stretch, run = stretches.of_slot, stretches.run
        products, width = self._products(slice(None)), self.columns.shape[1]
        count, size = len(products), width + products.shape[1]

        # A row has its features at the end of its range and, with the other sign, at its start.
        ends = np.column_stack([self.high, self.low] if self.low.any() else [self.high])
        signs = np.array([-1.0, 1.0])[: ends.shape[1]]
        values, totals = np.empty((*ends.shape, size)), np.empty((len(run) - 1, products.shape[1], width))
        values[..., width:] = signs[:, None] * products[:, None]
        for coefficient in range(width):
            within, totals[..., coefficient] = stretches.split(self._running(coefficient))
            for side, sign in enumerate(signs):
                values[:, side, coefficient] = sign * np.einsum("ij,ij->i", products, within[ends[:, side]])
        places = stretch[ends][..., None] * size + np.arange(size)
        shape = count, len(run) * size
        at_risk = sparse.csr_array((values.ravel(), places.ravel(), np.arange(count + 1) * values[0].size), shape=shape)
        of_deaths = self.dead.repeat(width), (stretch[self.slot, None] * size + np.arange(width)).ravel()
        deaths = sparse.csr_array((self.own_death.ravel(), of_deaths), shape=shape)

        def to_features(by_run: Array) -> Array:
            answers = by_run.shape[1]
            out = np.zeros((len(run), size, answers))
            out[run >= 0, :width] = by_run.reshape(runs.size, width, answers)[run[run >= 0]]
            np.cumsum(totals @ out[:-1, :width], axis=0, out=out[1:, width:])
            return out.reshape(shape[1], answers)

        return at_risk + deaths, to_features
