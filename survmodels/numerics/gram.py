"""Weighted sums of the products of columns, which is most of the work in a Newton step."""

import numpy as np

from survmodels.numerics.arrays import Array

_TILE = 4  # BLAS works on tiles of columns, and takes half as long again if the last is not full
_WORTH_IT = 20_000  # cells


def weighted_gram(x: Array, weights: Array | float) -> Array:
    """``X W X'`` of ``x`` [column, row]. Unlike ``@``, `numpy.dot` lets other threads run meanwhile."""
    width = len(x)
    if width >= _TILE and x.size >= _WORTH_IT:
        sign = 1.0 if np.min(weights) >= 0 else -1.0 if np.max(weights) <= 0 else None
        if sign is not None:  # then it is a matrix times its own transpose, of which BLAS computes one half
            scaled = _scaled(x, np.sqrt(weights if sign > 0 else -weights))
            return sign * np.dot(scaled, scaled.T)[:width, :width]
    return np.dot(x * weights, x.T)


def _scaled(x: Array, factors: Array) -> Array:
    """``x * factors``, perhaps with further rows of zeros."""
    width, count = x.shape
    if x.flags.f_contiguous and np.ndim(factors):  # broadcasting along its short axis would be slow
        out = factors.repeat(width).reshape(count, width).T
        out *= x
        return out
    out = np.empty((width + -width % _TILE, count))
    np.multiply(x, factors, out=out[:width])
    out[width:] = 0
    return out
