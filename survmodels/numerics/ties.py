"""When two times count as one."""

import numpy as np

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, row_blocks


def tie_tolerance(largest: float) -> float:
    """Times that differ by less than this are tied: enough for rounding error, far too little for a real gap."""
    return 1e-10 * largest


def distinct_times(times: Array, tolerance: float) -> Array:
    """The times in order, each run of tied times standing as its first."""
    values = np.unique(times)
    new = np.ones(len(values), dtype=bool)
    np.greater(values[1:] - values[:-1], tolerance, out=new[1:])
    return values[new]


def count_up_to(edges: Array, values: Array, tolerance: float = 0) -> Array:
    """For each value, which must be finite, how many of the sorted ``edges`` lie at or below it, ties included."""
    if len(values) < BLOCK_ROWS or len(edges) < 2 or edges[0] == edges[-1]:
        return edges.searchsorted(values + tolerance, "right")
    # A binary search is slow in random order. Arithmetic finds a bucket, and most buckets hold at most one edge.
    count, padded, out = 3 * len(edges), np.append(edges, np.inf), np.empty(len(values), dtype=np.intp)

    def bucket(x: Array) -> Array:
        return np.clip((x - edges[0]) * (count / (edges[-1] - edges[0])), 0, count).astype(np.intp)

    before = np.append(0, np.cumsum(np.bincount(bucket(edges))))
    for rows in row_blocks(len(values)):
        x = values[rows] + tolerance
        place = before.take(bucket(x))
        place += padded.take(place) <= x
        crowded = np.flatnonzero(padded.take(place) <= x)
        place[crowded] = np.searchsorted(edges, x[crowded], "right")
        out[rows] = place
    return out
