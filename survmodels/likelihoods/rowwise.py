"""The assembler: from each row's derivatives in its predictors to log-likelihood, score and information."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import TypeVar

import numpy as np

from survmodels.data.response import HasResponse, Response
from survmodels.hazards.law import Predictors
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import parallel_map, row_blocks, sum_tuples
from survmodels.numerics.gram import gram_and_sums, weighted_gram
from survmodels.numerics.jet import Numeric

T = TypeVar("T")
_LARGE = 60_000  # cells of a design, from which on its reading costs more than the calls
Basis = Sequence[Array | None]  # for each predictor, the rotation of its columns, if it needs one


@dataclass
class RowBlock(HasResponse):
    """Some ``rows`` of a sample. With ``lift``, the first design has the coefficients ``lift @ parameters``."""

    rows: slice | Array
    designs: list[Array | None]
    response: Response
    weight: Array | None
    offset: Array | None
    lift: Array | None = None

    def __len__(self) -> int:
        return len(self.response.event)

    def rotated(self, basis: Basis) -> RowBlock:
        """The block with its designs in working coordinates."""
        if all(rotation is None for rotation in basis):
            return self
        rotations = [t if k or self.lift is None or t is None else self.lift @ t for k, t in enumerate(basis)]
        designs = [x if t is None or x is None else t.T @ x for x, t in zip(self.designs, rotations, strict=False)]
        return replace(self, designs=designs, lift=None)

    def full(self, k: int) -> Array:
        """Design ``k`` with a row for each of its parameters."""
        x = self.designs[k]
        if x is None:
            return np.ones((1, len(self)))
        return x if k or self.lift is None else self.lift.T @ x


def slices_of(sizes: Sequence[int]) -> list[slice]:
    ends = list(accumulate(sizes))
    return list(map(slice, [0, *ends], ends))


def predictors(designs: Sequence[Array | None], coefficients: Sequence[Array], offset: Array | None) -> list[Array]:
    """The value of each linear predictor; a single number for one that is only an intercept."""
    eta = [b[0] if x is None else b @ x for x, b in zip(designs, coefficients, strict=False)]
    return eta if offset is None else [eta[0] + offset, *eta[1:]]


def _total(x: Array | None, weights: Array | float, count: int) -> Array:
    each = np.asarray(weights) if np.ndim(weights) else np.full(count, weights)
    return each.sum(keepdims=True) if x is None else np.dot(x, each)


def cross(x: Array | None, y: Array | None, weights: Array | float, count: int) -> Array:
    """``X' W Y``. Unlike ``@``, `numpy.dot` lets other threads run even where the result is small."""
    if x is None or y is None:
        return _total(y, weights, count)[None] if x is None else _total(x, weights, count)[:, None]
    if x is y:
        return weighted_gram(x, weights)
    return np.dot(x * weights, y.T) if len(x) <= len(y) else np.dot(x, (y * weights).T)


class RowLikelihood:
    """A log-likelihood that is a sum over rows. A subclass writes `terms`; ``sizes`` counts each design's columns."""

    reads_columns = False  # whether it needs the covariates themselves, besides their designs

    def __init__(self, sizes: Sequence[int]) -> None:
        self.slices, self.size = slices_of(sizes), sum(sizes)

    def terms(self, eta: Predictors, block: RowBlock) -> Numeric:
        """The log-likelihood of each row."""
        raise NotImplementedError

    def expected(self, eta: Predictors, block: RowBlock) -> Array:
        """The number of events that each row is expected to have had."""
        raise NotImplementedError

    def block_size(self, count: int) -> int:
        """Long blocks keep threads out of each other's way. With many predictors or columns, memory limits them."""
        longest = max(500, min(84_000 if len(self.slices) <= 2 else 32_000, 1_010_000 // max(self.size, 1)))
        pairs = max(-(-count // (2 * longest)), 1)  # of equal blocks, so that threads finish together
        return min(longest, max(1_000 * -(-count // (2_000 * pairs)), 15_000))

    def blocks(self, sample: Sample) -> list[Callable[[], RowBlock]]:
        return [partial(self._block, sample, rows) for rows in row_blocks(len(sample), self.block_size(len(sample)))]

    def _block(self, sample: Sample, rows: slice) -> RowBlock:
        designs = [None if x is None else x[:, rows] for x in sample.designs[: len(self.slices)]]
        if any(x is not None for x in designs[1:]):  # each of their many products would otherwise make its own copy
            designs = [None if x is None else np.ascontiguousarray(x) for x in designs]
        offset = None if sample.offset is None else sample.offset[rows]
        return RowBlock(rows, designs, sample.response[rows], sample.weights[rows].total, offset)

    def over(self, sample: Sample, basis: Basis, work: Callable[[RowBlock], T], threads: bool = True) -> Iterator[T]:
        """``work`` on each block, in working coordinates."""
        return parallel_map(lambda make: work(make().rotated(basis[: len(self.slices)])), self.blocks(sample), threads)

    def eta(self, block: RowBlock, params: Array, order: int) -> Predictors:
        coefficients = [params[own] for own in self.slices]
        if block.lift is not None:
            coefficients[0] = block.lift @ coefficients[0]
        return jet.seeded(predictors(block.designs, coefficients, block.offset), order)

    def evaluate(self, params: Array, basis: Basis, sample: Sample) -> tuple[float, Array, Array] | None:
        """Log-likelihood, score and information; None for a sample without rows."""

        def work(block: RowBlock) -> tuple[float, Array, Array]:
            return self.assembled(block, self.terms(self.eta(block, params, 2), block))

        return sum_tuples(self.over(sample, basis, work))

    def assembled(self, block: RowBlock, terms: Numeric) -> tuple[float, Array, Array]:
        """The weighted sums of the rows' terms, and of their derivatives in the parameters."""
        assert isinstance(terms, jet.Jet)
        if block.weight is not None:
            terms = terms * block.weight
        x, count = block.designs, len(block)
        slices = self.slices if block.lift is None else [slice(0, len(block.lift))]
        score, hessian = np.zeros(slices[-1].stop), np.zeros((slices[-1].stop, slices[-1].stop))
        slopes, curvatures, level = dict(terms.grad), dict(terms.hess or {}), slices[0]
        if x[0] is not None and x[0].size > _LARGE and (0, 0) in curvatures:  # all that needs no other design, at once
            lone = [k for j, k in curvatures if j == 0 and x[k] is None]
            others = [slopes.pop(0, 0.0), *(curvatures.pop((0, k)) for k in lone)]
            hessian[level, level], sums = gram_and_sums(x[0], curvatures.pop((0, 0)), others)
            score[level], places = sums[0], [slices[k].start for k in lone]
            hessian[places, level], hessian[level, places] = sums[1:], sums[1:].T
        for k, slope in slopes.items():
            score[slices[k]] = _total(x[k], slope, count)
        for (j, k), curvature in curvatures.items():
            hessian[slices[j], slices[k]] = products = cross(x[j], x[k], curvature, count)
            hessian[slices[k], slices[j]] = products.T
        if block.lift is not None:
            score, hessian = score @ block.lift, block.lift.T @ hessian @ block.lift
        return float(terms.value.sum()), score, -hessian

    def chained(self, block: RowBlock, terms: Numeric) -> Array:
        """The derivatives of each row's ``terms`` in the parameters, as [row, parameter]."""
        out = np.zeros((self.size, len(block)))
        for k, slope in terms.grad.items() if isinstance(terms, jet.Jet) else ():
            out[self.slices[k]] = block.full(k) * slope
        return out.T

    def scores(self, params: Array, basis: Basis, sample: Sample) -> Array:
        """Each row's own score, without its weight."""
        return self.by_row(sample, basis, lambda p: self.chained(p, self.terms(self.eta(p, params, 1), p)), self.size)

    def row_terms(self, params: Array, basis: Basis, sample: Sample) -> Array:
        """Each row's own log-likelihood, without its weight."""
        return self.by_row(sample, basis, lambda block: jet.value_of(self.terms(self.eta(block, params, 0), block)))

    def by_row(self, sample: Sample, basis: Basis, work: Callable[[RowBlock], Array], *width: int) -> Array:
        """What ``work`` gives for each row of each block, added up by row of the sample."""
        out = np.zeros((len(sample), *width))
        for rows, values in self.over(sample, basis, lambda block: (block.rows, work(block))):
            out[rows] += values
        return out

    def expected_events(self, params: Array, basis: Basis, sample: Sample) -> Array:
        return self.by_row(sample, basis, lambda block: self.expected(self.eta(block, params, 0), block))
