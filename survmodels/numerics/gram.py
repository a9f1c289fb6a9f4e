"""Weighted sums of the products of columns, which is most of the work in a Newton step."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks

_TILE = 4  # BLAS works on tiles of columns, and takes half as long again if the last is not full
_WORTH_IT = 20_000  # cells
_PIECE = 240_000  # cells
_NARROW, _STRETCH = 24, 1_000  # the columns and rows of a product that still counts as small


def weighted_gram(x: Array, weights: Array | float) -> Array:
    """``X W X'`` of ``x`` [column, row]. Unlike ``@``, `numpy.dot` lets other threads run meanwhile."""
    width = len(x)
    if _by_stretches(x):
        return _in_stretches(_scaled(x, weights, width), x)
    if width >= _TILE and x.size >= _WORTH_IT:
        sign = 1.0 if np.min(weights) >= 0 else -1.0 if np.max(weights) <= 0 else None
        if sign is not None:  # then it is a matrix times its own transpose, of which BLAS computes one half
            scaled = _scaled(x, np.sqrt(weights if sign > 0 else -weights), width + -width % _TILE)
            return sign * np.dot(scaled, scaled.T)[:width, :width]
    return np.dot(x * weights, x.T)


def gram_and_sums(x: Array, weights: Array | float, others: Sequence[Array | float]) -> tuple[Array, Array]:
    """`weighted_gram`, and the sums of the columns under each of the ``others`` as weights, as [other, column].

    The rows are taken in pieces that stay in cache.
    """
    width, count = x.shape
    each = [np.asarray(own) if np.shape(own) == (count,) else np.full(count, own) for own in (weights, *others)]
    both = np.zeros((width + len(others), width))
    for rows in row_blocks(count, _STRETCH * max(4, _PIECE // (_STRETCH * max(width, 1)))):
        both += _stacked(x[:, rows], *(own[rows] for own in each))
    return both[:width], both[width:]


def _stacked(x: Array, weights: Array, *others: Array) -> Array:
    """Both results of `gram_and_sums`, one above the other."""
    if not _by_stretches(x):
        x = np.ascontiguousarray(x)
        return np.vstack([weighted_gram(x, weights), *(np.dot(x, other) for other in others)])
    left = np.empty((len(x) + len(others), x.shape[1]))  # one product gives both, and reads the columns once
    np.multiply(x, weights, out=left[: len(x)])
    np.stack(others, out=left[len(x) :])
    return _in_stretches(left, x)


def _by_stretches(x: Array) -> bool:
    return x.size >= _WORTH_IT and _TILE <= len(x) <= _NARROW and x.shape[1] >= _STRETCH and _has_avx512()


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
    return total if whole == x.shape[1] else total + np.dot(x[:, whole:], y[:, whole:].T)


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
