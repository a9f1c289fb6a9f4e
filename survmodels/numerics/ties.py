"""When two times count as one."""

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, row_blocks


def tie_tolerance(largest: float) -> float:
    """Times that differ by less than this are tied: enough for rounding error, far too little for a real gap."""
    return 1e-10 * largest


def distinct_times(times: Array, tolerance: float) -> Array:
    """The times in order, each run of tied times standing as its first."""
    values = np.ravel(times)
    if len(values) > BLOCK_ROWS and len(pd.unique(some := values[:: len(values) // 4_000])) < 0.97 * len(some):
        # Where times repeat, as whole days do, that leaves few to sort. Their bits hash quicker than they do.
        values = pd.unique(values.view(f"i{values.itemsize}")).view(values.dtype)
    values = np.sort(values)
    new = np.ones(len(values), dtype=bool)
    np.greater(values[1:] - values[:-1], tolerance, out=new[1:])
    return values[new]


def count_up_to(edges: Array, values: Array, tolerance: float = 0, dtype: DTypeLike = np.intp) -> Array:
    """For each value, which must be finite, how many of the sorted ``edges`` lie at or below it, ties included."""
    if len(values) < BLOCK_ROWS or len(edges) < 2 or edges[0] == edges[-1]:
        return edges.searchsorted(values + tolerance, "right").astype(dtype, copy=False)
    # A binary search is slow in random order. Arithmetic finds a bucket, and most buckets hold at most one edge.
    count, padded, out = min(3 * len(edges), 2**30), np.append(edges, np.inf), np.empty(len(values), dtype)

    def bucket(x: Array) -> Array:
        scaled = np.subtract(x, edges[0], dtype=float)
        scaled *= count / (edges[-1] - edges[0])
        return scaled.clip(0, count, out=scaled).astype(np.int32)  # several times as quick as to 64 bits

    held = np.bincount(bucket(edges))
    before, some_crowded = np.append(0, np.cumsum(held)).astype(dtype, copy=False), held.max() > 1
    for rows in row_blocks(len(values), 2 * BLOCK_ROWS):
        x = values[rows] + tolerance
        place = before.take(bucket(x), out=out[rows], mode="clip")
        place += padded.take(place) <= x
        if some_crowded:
            crowded = np.flatnonzero(padded.take(place) <= x)
            place[crowded] = np.searchsorted(edges, x[crowded], "right")
    return out
