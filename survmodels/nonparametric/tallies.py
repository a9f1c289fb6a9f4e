"""Rows counted by group and time. Tallies add up, so they are all that Dask partitions need to send."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, row_blocks


class Tally(NamedTuple):
    """One row for each distinct cell and time, in that order. ``counts`` has a column for each kind of row."""

    cell: Array
    time: Array
    counts: Array

    def total(self) -> Array:
        """The counts of all kinds together."""
        return np.einsum("ij->i", self.counts)

    def take(self, chosen: Array) -> Tally:
        return Tally(self.cell[chosen], self.time[chosen], self.counts[chosen])


def run_starts(*columns: Array) -> Array:
    """Whether each row differs from the one above in any column."""
    new = np.ones(len(columns[0]), dtype=bool)
    new[1:] = np.logical_or.reduce([values[1:] != values[:-1] for values in columns])
    return new


def tally(cell: Array, cells: int, time: Array, kind: Array | None, kinds: int, weight: Array | None) -> Tally:
    """Add up the weights of rows. Cells and kinds are numbered from 0; without ``kind`` all rows are of kind 0."""
    if len(time) > BLOCK_ROWS and (found := _by_slot(cell, cells, time, kind, kinds, weight)) is not None:
        return found
    return _by_sorting(cell, cells, time, kind, kinds, weight)


def _by_sorting(cell: Array, cells: int, time: Array, kind: Array | None, kinds: int, weight: Array | None) -> Tally:
    order = np.argsort(time)
    if cells > 1:  # a stable sort of 16-bit numbers is a radix sort
        order = order[np.argsort((cell.astype(np.uint16) if cells <= 2**16 else cell)[order], kind="stable")]
        cell = cell[order]
    time = time[order]
    new = run_starts(cell, time)
    slot = (np.cumsum(new) - 1) * kinds + (0 if kind is None else kind[order].astype(np.intp))
    counts = np.bincount(slot, None if weight is None else weight[order], np.count_nonzero(new) * kinds)
    return Tally(cell[new], time[new], counts.reshape(-1, kinds).astype(float, copy=False))


def _by_slot(
    cell: Array, cells: int, time: Array, kind: Array | None, kinds: int, weight: Array | None
) -> Tally | None:
    """The tally without sorting, if times lie well apart, as whole days do.

    A sample gives the gap between times. Each row then goes to a slot by arithmetic, and None comes back if a slot
    turns out to hold times that differ by more than rounding.
    """
    largest = time.max()
    rounding, gaps = 1e-13 * largest, np.diff(np.sort(time[:: len(time) // 4096]))
    width = gaps[gaps > rounding].min(initial=largest or 1.0)
    if (largest / width + 3) * cells * kinds > min(len(time), 2**31):
        return None
    scale = (1 + 1e-9) / width  # a hair more, so that rounding leaves no multiple of the gap short of its slot
    span = int(largest * scale) + 1
    seen, counts = np.full(cells * span, np.inf), np.zeros(kinds * cells * span)
    length = min(len(time), max(170_000, len(counts)))  # long, since each block fills a table of its own
    noisy, ones = ((gaps > 0) & (gaps <= rounding)).any(), np.ones(length)
    for rows in row_blocks(len(time), length):
        times = time[rows]
        slot = (times * scale).astype(np.int32)  # several times as quick as to 64 bits
        if cells > 1:
            slot += np.multiply(cell[rows], span, dtype=np.int32)
        if not rows.start:  # enough rows to show most of the times
            seen[slot[: 3 * len(seen)]] = times[: 3 * len(seen)]
        known = seen.take(slot)
        if len(odd := np.flatnonzero(np.abs(known - times) > rounding if noisy else known != times)):
            first = odd[np.isinf(known[odd])]
            seen[slot[first]] = times[first]
            if np.abs(seen[slot[odd]] - times[odd]).max() > rounding:
                return None
        if kind is not None:
            slot += kind[rows].astype(np.int32) * len(seen)
        counts += _added_up(slot, ones[: len(slot)] if weight is None else weight[rows], len(counts))
    used = np.flatnonzero(seen < np.inf)
    return Tally(used // span, seen[used], counts.reshape(kinds, -1).T.take(used, axis=0))


def _added_up(slot: Array, weight: Array, size: int) -> Array:
    """As `numpy.bincount`, but other threads can run meanwhile: a sparse row adds up what stands in one place."""
    return sparse.csr_array((weight, slot, np.array([0, len(slot)], np.int32)), shape=(1, size)).toarray()[0]


def sum_tallies(tallies: Sequence[Tally], cells: int) -> Tally:
    """The tally of all parts together."""
    if len(tallies) == 1:
        return tallies[0]
    cell, time, counts = (np.concatenate(columns) for columns in zip(*tallies, strict=True))
    row, kind = np.nonzero(counts)
    return _by_sorting(cell[row], cells, time[row], kind, counts.shape[1], counts[row, kind])
