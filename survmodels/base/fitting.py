"""The steps of ``fit()``: find the maximum, choose the covariance, and tell the user how it went."""

from dataclasses import dataclass, replace

import numpy as np

from survmodels.base.constraints import maximise_constrained, read_constraint
from survmodels.base.covariance import CovarianceRequest, CovKeywords
from survmodels.base.estimate import ConvergenceWarning, Estimate
from survmodels.base.estimator import Estimator, ParameterValues
from survmodels.base.fit import Fit
from survmodels.base.intervals.vanishing import vanishing
from survmodels.base.optimisers import METHODS, optimised
from survmodels.base.progress import progress_line
from survmodels.data.formula.design import Constraints
from survmodels.data.problems import DataError, check_choice, format_value, warn
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.numerics.newton import Watch

_VANISHED = -15.0  # the log of a frailty variance or a background hazard


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `SurvivalModel.fit` and `SurvivalModel.fit_constrained`."""

    start_params: ParameterValues | None
    maxiter: int
    cov_type: str | None
    cov_kwds: CovKeywords | None
    use_t: bool | None
    disp: bool
    progress: bool
    method: str = "newton"
    constraints: Constraints | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        if isinstance(self.maxiter, bool) or not isinstance(self.maxiter, int | np.integer) or self.maxiter < 0:
            raise DataError(f"maxiter={format_value(self.maxiter)} must be a whole number, 0 or more.")


@single_blas()
def fit(estimator: Estimator, options: FitOptions) -> Fit:
    estimator.data.require_rows("A fit")
    covariance = CovarianceRequest.of(estimator, options.cov_type, options.cov_kwds)
    with progress_line(options.progress, estimator.spec.name) as watch, np.errstate(all="ignore"):
        estimate = covariance.apply(estimator, _maximise(estimator, options, watch))
    use_t = covariance.uses_t if options.use_t is None else bool(options.use_t)
    estimate = replace(estimate, method=options.method, use_t=use_t)
    if options.disp:
        _report(estimate)
    found = estimator.spec.family.fit_class.of(estimator, estimate)
    if covariance.design.clusters is not None:
        found = found.clustered_by(covariance.design.clusters)
    for problem, remedy in found.problems:
        warn(problem, remedy, ConvergenceWarning)
    if options.cov_type is None and estimate.cov_type == "nonrobust" and estimate.converged:
        with np.errstate(all="ignore"):
            found.check_default_covariance()
    return found


def fit_like(other: Fit, estimator: Estimator) -> Fit:
    """The fit of another model to the same rows, with the same kind of covariance."""
    other.require_units()
    with single_blas(), np.errstate(all="ignore"):
        estimate = other.covariance_request.apply(estimator, estimator.maximise(None, 100, None))
    estimate = replace(estimate, use_t=other.estimate.use_t)
    found = estimator.spec.family.fit_class.of(estimator, estimate)
    return found if other.groups is None else found.clustered_by(other.groups)


def _maximise(estimator: Estimator, options: FitOptions, watch: Watch) -> Estimate:
    params = None if options.start_params is None else estimator.vector(options.start_params, "start_params")
    found = _maximise_from(params, estimator, options, watch)
    if params is None or not options.maxiter or not any(params[v.place] < _VANISHED for v in vanishing(estimator)):
        return found
    # The likelihood is flat at such a start, so the search can neither leave it nor see that it is on a boundary.
    own = _maximise_from(None, estimator, options, watch)
    return own if own.settled and not own.llf < found.llf - 1e-6 else found


def _maximise_from(params: Array | None, estimator: Estimator, options: FitOptions, watch: Watch) -> Estimate:
    if options.constraints is not None:
        constraint = read_constraint(options.constraints, estimator.names)
        return maximise_constrained(estimator, constraint, params, options.maxiter, watch)
    start = None if params is None else estimator.point_of(params)
    if options.method == "newton":
        return estimator.maximise(start, options.maxiter, watch)
    found = estimator.maximise(optimised(estimator, start, options.method, options.maxiter), options.maxiter, watch)
    if found.converged and not found.boundary:
        return found
    # An optimiser can stop far out where the likelihood is flat, and from there Newton's method cannot judge it.
    own = estimator.maximise(start, options.maxiter, watch)
    return own if own.settled and not own.llf < found.llf - 1e-6 else found


def _report(estimate: Estimate) -> None:
    print("Optimization terminated successfully." if estimate.converged else "Optimization did not converge.")
    print(f"         Log-likelihood: {estimate.llf:.6f}\n         Iterations: {estimate.iterations or 0}")
