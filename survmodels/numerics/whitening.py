"""Nearly collinear columns: make them orthogonal, or find those that are exactly collinear."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from survmodels.numerics.arrays import Array


def well_conditioned(gram: Array) -> bool:
    """Whether sums of products of these columns can be used as they are, losing at most five digits."""
    scale = np.sqrt(gram.diagonal())
    if not (np.isfinite(gram).all() and scale.min(initial=1) > 1e-100):
        return False
    return eigenvalues_exceed(gram / scale / scale[:, None], 1e-5)


def eigenvalues_exceed(matrix: Array, floor: float) -> bool:
    """Whether all eigenvalues of a symmetric matrix do, which Cholesky's method tells without finding them."""
    return not (len(matrix) and lapack.dpotrf(matrix - floor * np.eye(len(matrix)))[1])


def triangle(blocks: Iterable[Array], width: int) -> Array:
    """The R of a QR factorisation of the blocks, stacked. Such factors can themselves be stacked."""
    out: Array = np.zeros((width, width))
    for block in blocks:
        out = np.asarray(np.linalg.qr(np.vstack([out, block]), mode="r"))
    return out


def dependent_columns(r: Array, centred: bool) -> tuple[Array, Array]:
    """Which columns are constant (or zero), and which others take part in a linear dependence.

    With ``centred``, the first column is the constant, and the rest are judged by their spread about their means.
    """
    size = np.linalg.norm(r, axis=0)
    r, size = (r[1:, 1:], size[1:]) if centred else (r, size)
    spread = np.linalg.norm(r, axis=0)
    constant, tied = spread <= 1e-12 * size, np.zeros(len(size), bool)
    if not constant.all():
        _, singular, vectors = np.linalg.svd(r[:, ~constant] / spread[~constant], full_matrices=False)
        tied[~constant] = np.linalg.norm(vectors[singular < 1e-7], axis=0) > 1e-4
    return (np.append(False, constant), np.append(False, tied)) if centred else (constant, tied)


def whitener(r: Array, count: float) -> Array:
    """``T`` such that the columns of ``X T`` are orthogonal, with a mean square of 1 over ``count`` rows."""
    inverse, singular = lapack.dtrtri(r) if len(r) else (r, False)
    if singular:
        raise np.linalg.LinAlgError("The columns are collinear.")
    return inverse * np.sqrt(count)


def with_intercept(centre: Array, whitening: Array) -> Array:
    """``T`` such that ``[1, x] T`` is ``[1, (x - centre) @ whitening]``."""
    return np.block([[np.ones((1, 1)), -centre[None] @ whitening], [np.zeros((len(centre), 1)), whitening]])
