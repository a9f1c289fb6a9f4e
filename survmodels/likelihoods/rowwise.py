"""The assembler: from each row's derivatives in its predictors to log-likelihood, score and information."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, parallel_map, row_blocks, sum_tuples

Basis = Sequence[Array | None]  # for each predictor, the rotation of its columns, if it needs one


@dataclass
class RowBlock:
    """A block of ``rows`` of a sample. With ``lift``, the first design has coefficients ``lift @ parameters``."""

    rows: Any
    designs: list[Array | None]
    values: dict[str, Any]
    lift: Array | None = None

    def __len__(self) -> int:
        return len(self.values["event"])

    def rotated(self, basis: Basis) -> RowBlock:
        if all(rotation is None for rotation in basis):
            return self
        turns = [t if k or self.lift is None else self.lift @ t for k, t in enumerate(basis)]
        designs = [x if t is None or x is None else t.T @ x for x, t in zip(self.designs, turns, strict=False)]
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


def predictors(designs: Sequence[Array | None], coefficients: Sequence[Array], offset: Array | None) -> list[Any]:
    eta = [b[0] if x is None else b @ x for x, b in zip(designs, coefficients, strict=False)]
    return eta if offset is None else [eta[0] + offset, *eta[1:]]


def _total(x: Array | None, weights: Any, count: int) -> Array:
    weights = weights if np.ndim(weights) else np.full(count, weights)
    return weights.sum(keepdims=True) if x is None else np.dot(x, weights)


def cross(x: Array | None, y: Array | None, weights: Any, count: int) -> Array:
    """``X' W Y``. Unlike ``@``, `numpy.dot` lets other threads run even where the result is small."""
    if x is None or y is None:
        return _total(y, weights, count)[None] if x is None else _total(x, weights, count)[:, None]
    return np.dot(x * weights, y.T) if len(x) <= len(y) else np.dot(x, (y * weights).T)


class RowLikelihood:
    """A log-likelihood that is a sum over rows. A subclass writes `terms`; ``sizes`` counts each design's columns."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.slices, self.size = slices_of(sizes), sum(sizes)

    def terms(self, eta: list[Any], values: dict[str, Any]) -> Any:
        """The log-likelihood of each row."""
        raise NotImplementedError

    def expected(self, eta: list[Any], values: dict[str, Any]) -> Array:
        """The number of events that each row is expected to have had."""
        raise NotImplementedError

    def pieces(self, sample: Sample) -> list[Callable[[], RowBlock]]:
        # Longer blocks keep threads out of each other's way, and wide ones must be short to stay in cache.
        size = max(
            500, min(np.clip(-(-len(sample) // 4), BLOCK_ROWS // 2, 2 * BLOCK_ROWS), 800_000 // max(self.size, 1))
        )
        return [partial(self._piece, sample, rows) for rows in row_blocks(len(sample), size)]

    def _piece(self, sample: Sample, rows: slice) -> RowBlock:
        designs = [None if x is None else np.ascontiguousarray(x[:, rows]) for x in sample.designs[: len(self.slices)]]
        return RowBlock(
            rows, designs, {role: v[rows] for role, v in sample.values.items() if isinstance(v, np.ndarray)}
        )

    def over(
        self, sample: Sample, basis: Basis, work: Callable[[RowBlock], Any], threads: bool = True
    ) -> Iterator[Any]:
        return parallel_map(lambda make: work(make().rotated(basis[: len(self.slices)])), self.pieces(sample), threads)

    def eta(self, piece: RowBlock, params: Array, order: int) -> list[Any]:
        coefficients = [params[own] for own in self.slices]
        if piece.lift is not None:
            coefficients[0] = piece.lift @ coefficients[0]
        return jet.seeded(predictors(piece.designs, coefficients, piece.values.get("offset")), order)

    def evaluate(self, params: Array, basis: Basis, sample: Sample) -> tuple[float, Array, Array] | None:
        """Log-likelihood, score and information; None for a sample without rows."""

        def work(piece: RowBlock) -> tuple[float, Array, Array]:
            return self.assembled(piece, self.terms(self.eta(piece, params, 2), piece.values))

        return sum_tuples(self.over(sample, basis, work))

    def assembled(self, piece: RowBlock, terms: jet.Jet) -> tuple[float, Array, Array]:
        if (weight := piece.values.get("weight")) is not None:
            terms = terms * weight
        x, count = piece.designs, len(piece)
        slices = self.slices if piece.lift is None else [slice(0, len(piece.lift))]
        score, hessian = np.zeros(slices[-1].stop), np.zeros((slices[-1].stop, slices[-1].stop))
        for k, slope in terms.grad.items():
            score[slices[k]] = _total(x[k], slope, count)
        for (j, k), bend in (terms.hess or {}).items():
            hessian[slices[j], slices[k]] = block = cross(x[j], x[k], bend, count)
            hessian[slices[k], slices[j]] = block.T
        if piece.lift is not None:
            score, hessian = score @ piece.lift, piece.lift.T @ hessian @ piece.lift
        return float(terms.value.sum()), score, -hessian

    def chained(self, piece: RowBlock, terms: jet.Jet) -> Array:
        """The derivatives of each row's ``terms`` in the parameters, as [row, parameter]."""
        out = np.zeros((self.size, len(piece)))
        for k, slope in terms.grad.items():
            out[self.slices[k]] = piece.full(k) * slope
        return out.T

    def scores(self, params: Array, basis: Basis, sample: Sample) -> Array:
        """Each row's own score, without its weight."""
        return self.by_row(
            sample, basis, lambda p: self.chained(p, self.terms(self.eta(p, params, 1), p.values)), self.size
        )

    def by_row(self, sample: Sample, basis: Basis, work: Callable[[RowBlock], Array], *width: int) -> Array:
        """What ``work`` gives for each row of each piece, added up by row of the sample."""
        out = np.zeros((len(sample), *width))
        for rows, values in self.over(sample, basis, lambda piece: (piece.rows, work(piece))):
            out[rows] += values
        return out

    def expected_events(self, params: Array, basis: Basis, sample: Sample) -> Array:
        return self.by_row(sample, basis, lambda piece: self.expected(self.eta(piece, params, 0), piece.values))
