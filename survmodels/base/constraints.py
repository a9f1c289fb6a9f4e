"""The maximum of a likelihood under linear constraints on its parameters."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from survmodels.base.estimate import Constraint, Estimate, Working
from survmodels.base.estimator import Estimator
from survmodels.data.formula.design import Constraints, linear_constraints
from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, Watch, inverse_root, maximise

_MOST_STAGES = 60


def rank_of(matrix: Array) -> int:
    """The rank, whatever the units of the rows and columns."""
    for axis in (0, 1):
        size = np.abs(matrix).max(axis=axis, keepdims=True, initial=0)
        matrix = matrix / np.where(size > 0, size, 1)
    return int(np.linalg.matrix_rank(matrix, tol=1e-10)) if matrix.size else 0


def read_constraint(constraints: Constraints, names: list[str]) -> Constraint:
    """The constraints without those that follow from the others."""
    matrix, values = linear_constraints(constraints, names)
    if rank_of(np.column_stack([matrix, values])) > rank_of(matrix):
        raise DataError("The constraints contradict each other, so no parameters satisfy them.", "Remove one.")
    rows: list[int] = []
    for row in range(len(matrix)):
        if rank_of(matrix[[*rows, row]]) > len(rows):
            rows.append(row)
    return Constraint(matrix[rows], values[rows])


def describe(constraint: Constraint, names: list[str]) -> str:
    """The constraints as text, such as ``x - 2 z = 0``."""

    def side(row: Array) -> str:
        terms = [f"{c:+g} {name}" for c, name in zip(row, names, strict=True) if c]
        terms = [f"{t[0]} {t[3:] if t[1:3] == '1 ' else t[1:]}" for t in terms]
        return " ".join(terms).removeprefix("+ ")

    rows = zip(constraint.matrix, constraint.values, strict=True)
    return ", ".join(f"{side(row)} = {value:g}" for row, value in rows)


class _Subspace:
    """The parameters that satisfy ``matrix @ params = values``, for any values, by solving for some of them.

    A parameter that is fixed outright then has exactly its value, and exactly no variance.
    """

    def __init__(self, estimator: Estimator, matrix: Array, information: Array) -> None:
        self.estimator, count = estimator, len(matrix)
        order = linalg.qr(matrix, mode="r", pivoting=True)[1]
        self.solved, free = order[:count], order[count:]
        self.square = matrix[:, self.solved]
        directions = np.eye(matrix.shape[1])[:, free]
        directions[self.solved] = -np.linalg.solve(self.square, matrix[:, free])
        # Make the directions orthonormal in working coordinates, so that the search is as well conditioned as without.
        scale = np.sqrt(np.abs(np.diag(information)))
        scale = np.where(scale > 0, scale, 1.0)
        triangle = np.linalg.qr(estimator.point_of(directions) * scale[:, None], mode="r")
        self.directions = directions @ np.linalg.inv(triangle)
        self.working = estimator.point_of(self.directions)

    def reach(self, steps: Array) -> float:
        return self.estimator.reach(self.working @ steps)

    def nearest(self, params: Array, miss: Array, information: Array) -> tuple[Array, float]:
        """Change ``matrix @ params`` by ``miss`` at the least cost in likelihood; also the cost that is foreseen."""
        move = np.zeros(len(params))
        move[self.solved] = np.linalg.solve(self.square, miss)
        step = self.estimator.point_of(move)
        factor, _ = inverse_root(self.working.T @ information @ self.working)
        along = -factor @ (factor.T @ (self.working.T @ (information @ step)))
        along /= max(1.0, self.reach(along))
        step = step + self.working @ along
        return params + move + self.directions @ along, abs(float(step @ information @ step)) / 2

    def maximise(self, params: Array, maxiter: int, tolerance: float, watch: Watch) -> tuple[Array, Maximum]:
        origin = self.estimator.point_of(params)

        def objective(steps: Array) -> tuple[float, Array, Array]:
            value, score, information = self.estimator.objective(origin + self.working @ steps)
            return value, score @ self.working, self.working.T @ information @ self.working

        found = maximise(
            objective,
            np.zeros(self.directions.shape[1]),
            size=self.estimator.size,
            jumps=self.estimator.jumps,
            maxiter=maxiter,
            tolerance=tolerance,
            reported=self.directions,
            reach=self.reach,
            watch=watch,
        )
        return params + self.directions @ found.point, found


def maximise_constrained(
    estimator: Estimator, constraint: Constraint, start: Array | None, maxiter: int, watch: Watch
) -> Estimate:
    """Move from the free maximum, or from the parameters ``start``, to the constraints, and maximise there.

    Where the likelihood is far from quadratic one jump would land nowhere near the maximum, so the move is then made
    in stages, with a rough fit at each.
    """
    params = _free_maximum(estimator) if start is None else start
    value, _, information = estimator.objective(estimator.point_of(params))
    if not np.isfinite(information).all():
        raise DataError("The likelihood cannot be computed at the start values.", "Pass other start_params=.")
    space, share = _Subspace(estimator, constraint.matrix, information), 1.0
    for _ in range(_MOST_STAGES):
        trial, cost = space.nearest(params, share * (constraint.values - constraint.matrix @ params), information)
        if not estimator.objective(estimator.point_of(trial))[0] >= value - 3 * cost - estimator.size:
            share /= 2
        elif share == 1:
            break
        else:
            params, _ = space.maximise(trial, 20, 1e-4, None)
            (value, _, information), share = estimator.objective(estimator.point_of(params)), min(2 * share, 1.0)
    else:
        trial, _ = space.nearest(params, constraint.values - constraint.matrix @ params, information)
    params, found = space.maximise(trial, maxiter, 1e-15, watch)
    fixed = ~space.directions.any(axis=1)  # give these their values without the rounding of the moves above
    params[fixed] = np.linalg.lstsq(constraint.matrix, constraint.values, rcond=None)[0][fixed]
    point, cov_factor = estimator.point_of(params), space.working @ found.cov_factor
    whole = replace(found, point=point, cov_factor=cov_factor, direction=space.working @ found.direction)
    factor = space.directions @ found.cov_factor
    return replace(
        estimator.estimate_at(whole),
        params=params,
        cov_factor=factor,
        model_cov_factor=factor,
        constraint=constraint,
        working=Working(point, cov_factor),
    )


def _free_maximum(estimator: Estimator) -> Array:
    """Parameters that ran to infinity, or to a boundary, are put back where the search for them began."""
    free = estimator.maximise(None, 100, None)
    if not free.settled:
        return estimator.whitening @ estimator.start()
    lost = np.isin(estimator.names, free.diverging + free.boundary)
    return np.where(lost, estimator.whitening @ estimator.start(), free.params) if lost.any() else free.params
