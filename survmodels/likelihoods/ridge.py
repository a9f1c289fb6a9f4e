"""Coordinates in which a law's level is that at a typical time. They straighten a curved ridge, such as Weibull's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from survmodels.likelihoods.rowwise import Basis, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, Objective


def shape_patterns(likelihood: RowLikelihood, basis: Basis, sample: Sample) -> list[tuple[Array, Array, int]]:
    """For each distinct row of the shape's design: that row, the sum of the level's columns, and the count."""
    found: dict[bytes, tuple[Array, Array, int]] = {}
    for make in likelihood.blocks(sample)[:4]:
        block = make().rotated(basis)
        x, z = block.full(0), block.full(1)
        _, first, pattern = np.unique(np.sqrt(np.arange(2, 2 + len(z))) @ z, return_index=True, return_inverse=True)
        if len(first) > 200:
            return [(z.mean(axis=1), x.sum(axis=1), len(block))]
        for j, row in enumerate(first):
            _, total, count = found.get(z[:, row].tobytes(), (None, 0, 0))
            found[z[:, row].tobytes()] = z[:, row].copy(), total + x @ (pattern == j), count + (pattern == j).sum()
    return list(found.values())


@dataclass(frozen=True, eq=False)
class Ridge:
    """The map from those coordinates to the working ones.

    Attributes
    ----------
    shift
        What the level must add at each value of the law's first parameter; see `Law.level_shift`.
    level, shape
        The places of the coefficients of those two.
    z
        The distinct rows of the shape's design.
    project
        Takes a shift for each of those rows to the level's coefficients.
    """

    shift: Callable[[jet.Jet], jet.Jet | None]
    level: slice
    shape: slice
    z: Array
    project: Array

    def _transform(self, at: Array) -> tuple[Array, Array, Array]:
        """The point in working coordinates, the Jacobian of that map, and the second derivative of the shift."""
        shift = self.shift(jet.variables([self.z @ at[self.shape]], 2)[0])
        assert shift is not None and shift.hess is not None
        working, jacobian = at.copy(), np.eye(len(at))
        working[self.level] += self.project @ shift.value
        jacobian[self.level, self.shape] = (self.project * shift.grad[0]) @ self.z
        return working, jacobian, shift.hess.get((0, 0), np.zeros(()))

    def entered(self, point: Array) -> Array:
        """A point of the working coordinates in these."""
        return 2 * point - self._transform(point)[0]

    def objective(self, original: Objective, at: Array) -> tuple[float, Array, Array]:
        working, jacobian, curvature = self._transform(at)
        value, score, information = original(working)
        information = jacobian.T @ information @ jacobian
        information[self.shape, self.shape] -= (self.z.T * (score[self.level] @ self.project * curvature)) @ self.z
        return value, score @ jacobian, information

    def left(self, found: Maximum) -> Maximum:
        """A maximum that was found in these coordinates, in the working ones."""
        with np.errstate(all="ignore"):
            working, jacobian, _ = self._transform(found.point)
            return replace(found, point=working, cov_factor=jacobian @ found.cov_factor)
