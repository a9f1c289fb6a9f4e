"""statsmodels' own optimisers, for ``fit(method=)``. They only find a start, which Newton's method then finishes."""

import warnings
from functools import lru_cache
from typing import Literal, TypeAlias, get_args

import numpy as np
from statsmodels.base.model import LikelihoodModel

from survmodels.base.estimator import Estimator
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Objective, inverse_root

Method: TypeAlias = Literal["newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize"]
METHODS = get_args(Method)


class _Rescaled(LikelihoodModel):
    """A likelihood in steps from ``start`` of about one standard error, which is the scale that optimisers expect."""

    def __init__(self, objective: Objective, start: Array, scale: Array) -> None:
        self.endog = np.zeros(1)  # statsmodels divides the likelihood by the length of this

        @lru_cache(maxsize=2)
        def evaluate(steps: bytes) -> tuple[float, Array, Array]:
            value, score, information = objective(start + scale @ np.frombuffer(steps))
            if not (np.isfinite(value) and np.isfinite(information).all()):
                return -1e300, np.zeros(len(start)), np.eye(len(start))
            return value, score @ scale, scale.T @ information @ scale

        self._evaluate = evaluate

    def loglike(self, params: Array) -> float:
        return self._evaluate(np.asarray(params, dtype=float).tobytes())[0]

    def score(self, params: Array) -> Array:
        return self._evaluate(np.asarray(params, dtype=float).tobytes())[1]

    def hessian(self, params: Array) -> Array:
        return -self._evaluate(np.asarray(params, dtype=float).tobytes())[2]


def optimised(estimator: Estimator, start: Array | None, method: str, maxiter: int) -> Array:
    """The point at which ``method`` stops, or the start if that is better."""
    start = estimator.start() if start is None else start
    value, _, information = estimator.objective(start)
    if not (len(start) and maxiter and np.isfinite(value) and np.isfinite(information).all()):
        return start
    scale, _ = inverse_root(information)
    model, here = _Rescaled(estimator.objective, start, scale), np.zeros(len(start))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # whether the fit has converged is for Newton's method to say
        steps = model.fit(here, method=method, maxiter=maxiter, disp=False, skip_hessian=True).params
    steps = np.reshape(steps, len(start))
    return start + scale @ steps if model.loglike(steps) >= value else start
