"""Rows counted by group and time. Tallies add up, so they are all that Dask partitions need to send."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
    if (largest / width + 2) * cells * kinds > len(time):
        return None
    span = int(largest / width + 0.25) + 2
    seen, counts = np.full(cells * span, np.inf), np.zeros(kinds * cells * span)
    for rows in row_blocks(len(time), 2 * BLOCK_ROWS):
        times = time[rows]
        gap = times * (1 / width)
        gap += 0.25
        slot = gap.astype(np.intp)
        if cells > 1:
            slot += np.multiply(cell[rows], span, dtype=np.intp)
        if not rows.start:
            seen[slot] = times
        seen.take(slot, out=gap, mode="clip")
        gap -= times
        if len(odd := np.flatnonzero(np.abs(gap, out=gap) > rounding)):  # the first in their slots, or a clash
            own, fresh = slot[odd], np.isinf(gap[odd])
            seen[own] = times[odd]
            if not fresh.all() or np.abs(seen[own] - times[odd]).max() > rounding:
                return None
        if kind is not None:
            slot += np.multiply(kind[rows], len(seen), dtype=np.intp, casting="unsafe")
        np.add.at(counts, slot, 1.0 if weight is None else weight[rows])
    used = np.flatnonzero(seen < np.inf)
    return Tally(used // span, seen[used], counts.reshape(kinds, -1).T[used])


def sum_tallies(tallies: Sequence[Tally], cells: int) -> Tally:
    """The tally of all parts together."""
    if len(tallies) == 1:
        return tallies[0]
    cell, time, counts = (np.concatenate(columns) for columns in zip(*tallies, strict=True))
    row, kind = np.nonzero(counts)
    return _by_sorting(cell[row], cells, time[row], kind, counts.shape[1], counts[row, kind])
