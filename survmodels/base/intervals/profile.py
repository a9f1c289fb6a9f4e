"""Intervals from the profile likelihood: the extremes of each answer over a likelihood region."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from survmodels.base.intervals.extremes import AnswerProfile, Function, starting_spot
from survmodels.base.intervals.problem import Interval, IntervalProblem
from survmodels.base.intervals.surface import BEND, Surface
from survmodels.base.progress import counted
from survmodels.data.problems import DataError, format_count, warn
from survmodels.inference.scales import from_scale, to_scale
from survmodels.inference.tidy import normal_quantile, two_sided
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.base.fit import Fit

_BOOTSTRAP = "Leave method= out, or use method='bootstrap'."


def _check(fit: Fit, of_coefficients: bool) -> None:
    data, estimate, spec = fit.data, fit.estimate, fit.estimator.spec
    if data.published:
        raise DataError("method='profile' needs a likelihood, and published estimates have none.", "Leave method= out.")
    if spec.robust_by_default or np.isnan(estimate.llf):
        raise DataError(f"method='profile' needs a likelihood, and {spec.name} has no true one.", _BOOTSTRAP)
    sampled = {"design=": data.survey, "sampling weights": data.roles.sampling, "clusters": data.roles.cluster}
    for name in (name for name, given in sampled.items() if given):
        raise DataError(
            f"method='profile' takes the rows as a simple random sample, but this fit has {name}.", _BOOTSTRAP
        )
    if estimate.cov_type != "nonrobust":
        raise DataError(
            f"method='profile' trusts the likelihood, and would set aside this fit's cov_type={estimate.cov_type!r}.",
            f"{_BOOTSTRAP} If the model holds, fit with cov_type='nonrobust'.",
        )
    if fit.has_jumps and not of_coefficients:
        raise DataError(
            "method='profile' is for the coefficients of this model alone: its curves rest on a free baseline, which "
            "the partial likelihood leaves out.",
            _BOOTSTRAP,
        )
    data.require_rows("method='profile'")
    if fit.whole is not None and fit.whole.fit.estimate.constraint is not None:
        raise DataError(
            "method='profile' cannot take one cause out of a constrained fit.", "Ask the fit of all the causes."
        )
    if not estimate.settled:
        raise DataError(
            "method='profile' starts from the maximum, and this fit did not converge.",
            "Raise maxiter=, or choose a simpler model.",
        )


def interval(problem: IntervalProblem) -> Interval:
    fit, places = problem.fit, problem.parameters
    _check(fit, places is not None)
    lower, upper, deviance = found = np.full((3, len(problem.value)), np.nan)
    if not len(problem.value):
        return Interval(lower, upper, None if problem.null is None else deviance)
    surface, df = Surface(fit), fit.df_inference
    z, start = normal_quantile(problem.alpha, df), starting_spot(fit, surface)
    if places is None:
        answers = partial(_answers, problem, surface)
        value, slopes = answers(start.x)
        mix = np.nan_to_num(np.maximum(problem.mix, 0) * to_scale(problem.value, problem.scale)[1] ** 2)
        # Rows of data that describe the same person have the same answer.
        _, first, same = np.unique(
            np.column_stack([value, slopes, mix]), axis=0, return_index=True, return_inverse=True
        )
        for k in counted(first, len(first), "Profile", problem.options.progress):
            if np.isfinite(value[k] + slopes[k].sum()):
                own = AnswerProfile(surface, start, partial(_one, answers, k), mix[k], (value[k], slopes[k]))
                found[:, k] = own.limit(-z), own.limit(z), np.nan if problem.null is None else own.deviance_at(0.0)
        lower, upper, deviance = found[:, first[same.ravel()]]
        exact = ~np.isfinite(value) & (problem.se == 0)  # such as survival at the start
        lower, upper = (np.where(exact, problem.value, from_scale(x, problem.scale)) for x in (lower, upper))
    else:
        tested = np.isin(fit.estimator.names, fit.effects)  # only the ratios show their p-values
        for k, place in enumerate(counted(places, len(places), "Profile", problem.options.progress)):
            found[:, k] = _of_coefficient(surface, partial(AnswerProfile, surface, start), place, z, tested[place])
    if lost := int((np.isfinite(problem.value + problem.se) & np.isnan([lower, upper]).any(axis=0)).sum()):
        warn(f"The profile likelihood could not be followed to a limit of {format_count(lost, 'answer')}.", _BOOTSTRAP)
    return Interval(lower, upper, None if problem.null is None else two_sided(np.sqrt(deviance), df))


def _answers(problem: IntervalProblem, surface: Surface, x: Array) -> tuple[Array, Array]:
    """On the interval's scale, with their gradients [answer, coordinate]."""
    try:
        found = problem.ask(problem.fit.at(*surface.params(x)))
    except DataError:  # no answer there, so the search turns back
        return np.full(len(problem.value), np.nan), np.zeros((len(problem.value), len(x)))
    value, slope = to_scale(found.value, problem.scale)
    return value, found.jacobian[:, : len(x)] * slope[:, None]


def _one(answers: Callable[[Array], tuple[Array, Array]], k: int, x: Array) -> tuple[float, Array]:
    value, slopes = answers(x)
    return float(value[k]), slopes[k]


def _of_coefficient(
    surface: Surface, profile_of: Callable[[Function], AnswerProfile], place: int, z: float, tested: bool
) -> tuple[float, float, float]:
    """The limits, and the deviance at 0 if it is ``tested``."""

    def quantity(j: int) -> AnswerProfile:
        return profile_of(lambda x: (float(x[j]), np.eye(len(x))[j]))

    def coefficient(x: Array) -> tuple[float, Array]:
        params, slopes = surface.params(x)
        return float(params[place]), slopes[place]

    for j, vanishing in enumerate(surface.near):
        if place in vanishing.dependents and surface.directions[place].any() and quantity(j).limit(-z) <= 0:
            return -np.inf, np.inf, np.nan
    moves = np.flatnonzero(surface.directions[place])
    if len(moves) == 1 and (j := moves[0]) < surface.n_bounded:  # the log of a quantity that may vanish
        own = quantity(j)
        logs = np.log(BEND * np.expm1(np.maximum([own.limit(-z), own.limit(z)], 0) / BEND)) - surface.logs[j]
        lower, upper = np.sort(surface.estimate.params[place] + surface.directions[place, j] * logs)
        return lower, upper, np.nan
    own = profile_of(coefficient)
    return own.limit(-z), own.limit(z), own.deviance_at(0.0) if tested else np.nan
