"""Sums between rows and slots, where each row covers a range of slots, as a person is at risk at event times."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import for_each, parallel_map, row_blocks

_TABLE_CELLS = 20_000  # up to this many rows times slots, a product with a full table is quickest


class Ranges:
    """Row ``i`` covers the slots ``low[i] <= k < high[i]``, of ``size`` in all.

    The quick way takes differences of running sums, and loses as many digits as the sums span orders of magnitude.
    With ``careful``, ranges are cut into aligned blocks of 1, 2, 4, ... slots, and nothing is ever subtracted.
    """

    def __init__(self, low: Array, high: Array, size: int, marked: Array | None = None) -> None:
        self.low, self.high, self.size = np.asarray(low, np.int32), np.asarray(high, np.int32), size
        self._marked = np.zeros(0, np.intp) if marked is None else marked
        self._small = size <= len(low) and len(low) * size <= _TABLE_CELLS

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def _ends(self) -> Array:
        """``high``, but that marked rows end in a second table, which sums them separately."""
        ends = self.high.copy()
        np.add.at(ends, self._marked, np.int32(self.size + 1))
        return ends

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """1 where a row covers a slot, as [slot, row]; and 1 where a marked row ends there, as [slot, marked row]."""
        slots = np.arange(self.size, dtype=np.int32)[:, None]
        covers, ends = (self.low <= slots) & (slots < self.high), self.high[self._marked] == slots + 1
        return covers.astype(float), ends.astype(float)

    def totals(self, weights: Array, columns: Array, *, careful: bool = False) -> Array:
        """For each slot, the weighted sum of ``columns`` [row, column] over the rows that cover it."""
        return self.both_totals(weights, columns, careful=careful)[0]

    def both_totals(self, weights: Array, columns: Array, *, careful: bool = False) -> tuple[Array, Array]:
        """`totals`, and the same over only those ``marked`` rows whose last slot it is."""
        if self._small and not careful:
            (covering, ending), weighted = self._tables, columns * weights[:, None]
            return np.dot(covering, weighted), np.dot(ending, weighted.take(self._marked, axis=0))
        changes = self._changes(weights, columns)
        out, ending = changes[1 : self.size + 1], changes[self.size + 2 :]
        if not careful:
            out += ending
            out[::-1].cumsum(axis=0, out=out[::-1])
            return out, ending
        out[:] = 0
        for level, rows, blocks in self._blocks():
            out += scatter(blocks, weights[rows], columns[rows], (self.size >> level) + 1)[
                np.arange(self.size) >> level
            ]
        return out, ending

    def _changes(self, weights: Array, columns: Array) -> Array:
        """By place in the two tables of `_ends`, the weighted sums of the rows that end there less those that begin."""
        table, count, ends = self.size + 1, len(self), self._ends
        sides = ["ends", "starts"] if self.low.any() else ["ends"]  # what starts at 0 leaves no slot

        def added(task: tuple[slice, str]) -> Array:
            rows, side = task
            places, size = (self.low, table) if side == "starts" else (ends, 2 * table)
            return scatter(places[rows], weights[rows], columns[rows], size)

        # Each task fills a table of its own, so they are few and long.
        length = max(min(count if len(sides) == 2 else -(-count // 2), 1_000_000), 100_000, 4 * self.size)
        tasks = list(product(row_blocks(count, length), sides))
        sums = parallel_map(added, tasks, count > 50_000)
        changes = next(sums)
        for (_, side), more in zip(tasks[1:], sums, strict=True):
            if side == "starts":
                changes[:table] -= more
            else:
                changes += more
        return changes

    def gathered(self, values: Array, *, careful: bool = False, spared: Array | None = None) -> Array:
        """For each row, the sum of ``values`` [slot, ...] over its range. A marked row's last slot lacks ``spared``."""
        if careful:
            out = np.zeros((len(self), *values.shape[1:]))
            for level, rows, blocks in self._blocks():
                out[rows] += np.add.reduceat(values, np.arange(0, self.size, 1 << level))[blocks]
        elif self._small and values.ndim == 1 and math.isfinite(values.sum()):
            out = np.dot(values, self._tables[0])
        else:
            return self._by_running_sums(values, spared)
        if spared is not None:
            out[self._marked] -= spared[self.high[self._marked] - 1]
        return out

    def _by_running_sums(self, values: Array, spared: Array | None) -> Array:
        """The difference of a running sum at the two ends. With ``spared``, the marked rows have a table of theirs."""
        size, shape = self.size, values.shape[1:]
        running, out = np.zeros(((size + 1) * (1 if spared is None else 2), *shape)), np.empty((len(self), *shape))
        values.cumsum(axis=0, out=running[1 : size + 1])
        if spared is not None:
            np.subtract(running[1 : size + 1], spared, out=running[size + 2 :])
        high = self.high if spared is None else self._ends

        def fill(rows: slice) -> None:
            np.subtract(running.take(high[rows], axis=0), running.take(self.low[rows], axis=0), out=out[rows])

        for_each(fill, row_blocks(len(self), 60_000))
        return out

    def _blocks(self) -> Iterator[tuple[int, Array, Array]]:
        """The aligned blocks that make up the ranges: the log2 of their size, which rows have one, and its number."""
        low, high, level = self.low.copy(), self.high.copy(), 0
        while (low < high).any():
            rows = np.flatnonzero((low < high) & (low % 2 == 1))
            yield level, rows, low[rows]
            low[rows] += 1
            rows = np.flatnonzero((low < high) & (high % 2 == 1))
            high[rows] -= 1
            yield level, rows, high[rows]
            low, high, level = low // 2, high // 2, level + 1


def scatter(slots: Array, weights: Array, columns: Array, size: int) -> Array:
    """The weighted sums of the rows of ``columns``, by slot."""
    starts = np.arange(len(slots) + 1, dtype=np.promote_types(slots.dtype, np.int32))
    return sparse.csc_array((weights, slots, starts), shape=(size, len(slots))) @ columns


def weight_below(ranks: Array, weights: Array, start: Array, stop: Array, bound: Array) -> tuple[Array, Array]:
    """For each query, the weight of the items ``start <= i < stop`` with a rank below ``bound``, and equal to it.

    Items are split on one bit of their rank at a time and each query follows its own bit (a wavelet matrix), which
    takes n log n steps in all.
    """
    below = np.zeros(len(bound))
    for bit in reversed(range(int(max(ranks.max(initial=0), bound.max(initial=0))).bit_length())):
        zero, up = (ranks >> bit) & 1 == 0, (bound >> bit) & 1 == 1
        count, mass = np.append(0, np.cumsum(zero)), np.append(0, np.cumsum(weights * zero))
        below += up * (mass[stop] - mass[start])
        start, stop = (np.where(up, count[-1] + end - count[end], count[end]) for end in (start, stop))
        order = np.concatenate([np.flatnonzero(zero), np.flatnonzero(~zero)])
        ranks, weights = ranks[order], weights[order]
    mass = np.append(0, np.cumsum(weights))
    return below, mass[stop] - mass[start]
