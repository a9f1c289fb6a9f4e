"""Whether the columns of each design can be told apart, and the rotation that those nearly alike need."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from survmodels.data.formula.design import Design
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list
from survmodels.likelihoods.rowwise import Basis, RowBlock, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import for_each, row_blocks, sum_tuples
from survmodels.numerics.whitening import dependent_columns, triangle, well_conditioned, whitener


def refuse_dependent(r: Array, names: Sequence[str], centred: bool, where: str = "") -> None:
    """Raise if the triangle ``r`` of a design shows constant or collinear columns, naming all of them."""
    constant, tied = (np.array(names, dtype=object)[mask].tolist() for mask in dependent_columns(r, centred))
    found = []
    if constant:
        found.append(f"{format_list(constant, 50)} {'is' if len(constant) == 1 else 'are'} constant")
    if tied:
        found.append(f"{format_list(tied, 50)} are collinear (one is a combination of the others)")
    if found:
        raise DataError(f"On the rows used{where}, {', and '.join(found)}. Remove what is redundant from the formula.")


def products(likelihood: RowLikelihood, basis: Basis, k: int, sample: Sample) -> tuple[Array, Array, int] | None:
    """``X'X``, ``X'1`` and the number of rows of design ``k``."""

    def work(block: RowBlock) -> tuple[Array, Array, int]:
        x = block.designs[k]
        x = np.ones((1, len(block))) if x is None else np.ascontiguousarray(x)
        gram, total = np.dot(x, x.T), x.sum(axis=1)
        if k or block.lift is None:
            return gram, total, len(block)
        return block.lift.T @ gram @ block.lift, total @ block.lift, len(block)

    return sum_tuples(likelihood.over(sample, basis, work))


def _triangle(likelihood: RowLikelihood, k: int, width: int, sample: Sample) -> Array:
    return triangle(likelihood.over(sample, (), lambda block: triangle([block.full(k).T], width)), width)


def find_basis(
    likelihood: RowLikelihood,
    designs: Sequence[Design],
    samples: Partitions[Sample],
    subsamples: Sequence[Partitions[Sample]],
) -> list[Array | None]:
    """For each design, a whitening matrix if it is ill-conditioned, else None. A sound subsample settles it."""
    found: dict[int, Array | None] = {}
    for k, design in enumerate(designs):
        if id(design) in found or design.is_constant or not design.columns:
            continue
        for parts in (*reversed(subsamples), samples):
            sums = sum_tuples(parts.collect(partial(products, likelihood, (), k)))
            if sums and well_conditioned(sums[0]):
                found[id(design)] = None
                break
        else:
            width = len(design.columns)
            r = triangle(samples.collect(partial(_triangle, likelihood, k, width)), width)
            refuse_dependent(r, design.names, design.has_intercept, " in shape=" if k else "")
            found[id(design)] = whitener(r, sums[2] if sums else 0)
    return [found.get(id(design)) for design in designs]


def standardised(x: Array, names: Sequence[str]) -> tuple[Array, Array, Array]:
    """From [column, row] without an intercept: the rows ``[1, (x - centre) @ whitening]``, and those two."""
    width, count = x.shape
    # Roughly centred and orthogonal is enough, and columns that differ on some rows differ on all.
    some = np.array(x[:, :: count // 20_000 + 1])
    centre = some.sum(axis=1) / some.shape[1]
    some -= centre[:, None]

    gram = some @ some.T * (count / some.shape[1])
    if well_conditioned(gram) and (gram.diagonal() > 1e-16 * count * centre**2).all():
        r = lapack.dpotrf(gram)[0] if width else gram
    else:
        pieces = (np.vstack([np.ones(x[:, rows].shape[1]), x[:, rows]]).T for rows in row_blocks(count))
        r = triangle(pieces, width + 1)
        refuse_dependent(r, ["Intercept", *names], centred=True)
        centre, r = r[0, 1:] / r[0, 0], r[1:, 1:]
    whitening, columns = whitener(r, count), np.empty((count, width + 1))

    with_ones = np.eye(width + 1)
    with_ones[1:, 1:] = whitening

    def fill(own: list[slice]) -> None:
        for rows in own:
            centred = np.empty(columns[rows].shape[::-1])
            centred[0] = 1
            np.subtract(x[:, rows], centre[:, None], out=centred[1:])
            np.matmul(centred.T, with_ones, out=columns[rows])

    blocks = row_blocks(count, 8_000)  # short enough for BLAS to multiply them where they lie
    # Threads that fill neighbouring blocks would wait for the same fresh pages of memory.
    for_each(fill, [blocks[own] for own in row_blocks(len(blocks), 16)])
    return columns, centre, whitening
