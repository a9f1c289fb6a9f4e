"""Aalen's least squares: at each event time, the regression of dying on the covariates of those at risk."""

import numpy as np

from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import for_each, row_blocks


def inverse_products(sets: RiskSets, columns: Array, weight: Array) -> tuple[Array, Array]:
    """The inverse of ``X'WX`` over each risk set as [slot, p, p], and in which slots it exists."""
    width = columns.shape[1]
    products = np.empty((sets.size, width, width))
    for j in range(width):
        products[:, j] = sets.totals(weight * columns[:, j], columns)[0]
    sound = np.empty(sets.size, bool)

    def invert(slots: slice) -> None:
        block = products[slots]
        size = np.trace(block, axis1=1, axis2=2)
        inverse = np.linalg.inv(block + (1e-13 * size)[:, None, None] * np.eye(width))
        sound[slots] = np.abs(inverse).max(axis=(1, 2)) * size < 1e8
        products[slots] = np.where(sound[slots, None, None], 2 * inverse - inverse @ block @ inverse, 0)

    for_each(invert, row_blocks(sets.size, 2_000))
    return products, sound


def solved(inverses: Array, slots: Array, vectors: Array) -> Array:
    """``inverses[slots] @ vectors``, row by row, without holding a matrix for every row."""
    out = np.empty(vectors.shape)
    for rows in row_blocks(len(slots), 2_000):
        out[rows] = np.einsum("ijk,ik->ij", inverses[slots[rows]], vectors[rows])
    return out
