"""When two times count as one."""

import numpy as np
from pandas import factorize

from survmodels.numerics.arrays import Array


def tie_tolerance(largest: float) -> float:
    """Times that differ by less than this are tied: enough for rounding error, far too little for a real gap."""
    return 1e-10 * largest


def distinct_times(times: Array, tolerance: float) -> Array:
    """The times in order, each run of tied times standing as its first."""
    values = np.unique(times)
    return values[np.diff(values, prepend=-np.inf) > tolerance]


def count_up_to(edges: Array, values: Array, tolerance: float = 0) -> Array:
    """For each value, how many of the sorted ``edges`` lie at or below it, ties included."""
    if len(values) < 20_000:
        return np.searchsorted(edges, values + tolerance, "right")
    # A binary search in random order misses the cache at every step; on sorted or on few values it does not.
    probe = values[:: len(values) // 10_000]
    if len(np.unique(probe)) < 0.95 * len(probe):
        codes, seen = factorize(values)
        return np.searchsorted(edges, seen + tolerance, "right")[codes]
    order = np.argsort(values)
    out = np.empty(len(values), dtype=np.intp)
    out[order] = np.searchsorted(edges, values[order] + tolerance, "right")
    return out
