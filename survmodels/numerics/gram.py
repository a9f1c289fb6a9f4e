"""Weighted sums of the products of columns, which is most of the work in a Newton step."""

from functools import cache

import numpy as np

from survmodels.numerics.arrays import Array

_TILE = 4  # BLAS works on tiles of columns, and takes half as long again if the last is not full
_WORTH_IT = 20_000  # cells
_NARROW, _STRETCH = 24, 1_000  # the columns and rows of a product that still counts as small


def weighted_gram(x: Array, weights: Array | float) -> Array:
    """``X W X'`` of ``x`` [column, row]. Unlike ``@``, `numpy.dot` lets other threads run meanwhile."""
    width = len(x)
    if width >= _TILE and x.size >= _WORTH_IT:
        if width <= _NARROW and x.shape[1] >= _STRETCH and _has_avx512():
            return _in_stretches(_scaled(x, weights, width), x)
        sign = 1.0 if np.min(weights) >= 0 else -1.0 if np.max(weights) <= 0 else None
        if sign is not None:  # then it is a matrix times its own transpose, of which BLAS computes one half
            scaled = _scaled(x, np.sqrt(weights if sign > 0 else -weights), width + -width % _TILE)
            return sign * np.dot(scaled, scaled.T)[:width, :width]
    return np.dot(x * weights, x.T)


@cache
def _has_avx512() -> bool:
    """On such a processor OpenBLAS multiplies small matrices where they lie, while it first copies large ones."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return bool({"AVX512_SKX", "X86_V4"} & {*extensions.get("baseline", ()), *extensions.get("found", ())})


def _in_stretches(x: Array, y: Array) -> Array:
    """``x @ y.T`` as a sum of small products, each over a stretch of the rows."""
    whole = x.shape[1] - x.shape[1] % _STRETCH
    left, right = (own[:, :whole].reshape(len(own), -1, _STRETCH) for own in (x, y))
    total = np.matmul(left.transpose(1, 0, 2), right.transpose(1, 2, 0)).sum(axis=0)
    return total + np.dot(x[:, whole:], y[:, whole:].T)


def _scaled(x: Array, factors: Array | float, padded: int) -> Array:
    """``x * factors``, perhaps with rows of zeros up to ``padded`` in all."""
    width, count = x.shape
    if x.flags.f_contiguous and np.ndim(factors):  # broadcasting along its short axis would be slow
        out = np.repeat(factors, width).reshape(count, width).T
        out *= x
        return out
    out = np.empty((padded, count))
    np.multiply(x, factors, out=out[:width])
    out[width:] = 0
    return out
