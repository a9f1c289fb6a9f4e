"""Intervals from fits to resampled people, clusters or units of a survey."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from survmodels.base.constraints import maximise_constrained
from survmodels.base.intervals.draws import percentiles, with_mix
from survmodels.base.intervals.problem import Interval, IntervalProblem
from survmodels.base.progress import counted
from survmodels.data import limits
from survmodels.data.problems import DataError, format_count, silenced, warn
from survmodels.inference.resampling import replicate_factors, resampling_factors
from survmodels.inference.tidy import limits as wald_limits
from survmodels.inference.tidy import wald_pvalue
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.base.fit import Fit

_MOST_LOST = 0.02  # of the draws; losing more can move a 95% limit


def interval(problem: IntervalProblem) -> Interval:
    fit, options = problem.fit, problem.options
    if fit.of_rates_alone:
        raise DataError("Age groups are no sample, so rates alone have no bootstrap.", "Fit deaths and exposure.")
    sample, survey = fit.data.sample("method='bootstrap'"), fit.data.survey
    fit.require_units()
    if survey is not None and survey.n_replicates:
        return _by_replicates(problem, *replicate_factors(sample, survey))
    limits.check_size(options.draws * len(problem.value), limits.ANSWERS, "drawn answers", "Ask about fewer at once")
    if fit.estimate.cov_type == "quasi" and fit.data.counts.nobs < 10 * fit.df_model:
        warn(
            f"{fit.data.counts.nobs:,.10g} cells are too few to resample for {fit.df_model} parameters.",
            "Leave method= out.",
        )
    rng = options.generator()
    drawn = _refitted(problem, resampling_factors(fit.design, sample, rng, options.draws), options.draws)
    drawn = with_mix(drawn, problem.value, problem.mix, problem.scale, rng)
    return percentiles(drawn, problem.alpha, problem.null, fit.df_inference)


def _by_replicates(problem: IntervalProblem, factors: Iterable[Array], scales: Array) -> Interval:
    """Replicates are not draws from any distribution, so they give a variance and no percentiles."""
    deviations = _refitted(problem, factors, len(scales), most_lost=0) - problem.value
    se, df = np.sqrt(scales @ deviations**2 + problem.mix), problem.fit.df_inference
    lower, upper = wald_limits(problem.value, se, problem.scale, problem.alpha, df)
    return Interval(lower, upper, wald_pvalue(problem.value, se, problem.scale, df), se)


def _refitted(problem: IntervalProblem, factors: Iterable[Array], count: int, most_lost: float = _MOST_LOST) -> Array:
    """The answers [draw, answer] under each set of factors for the rows' weights; NaN where there is none."""
    drawn, why = np.full((count, len(problem.value)), np.nan), "the answer lies beyond their follow-up"
    for draw, own in enumerate(counted(factors, count, "Bootstrap", problem.options.progress)):
        try:
            with silenced():
                drawn[draw] = problem.ask(_refit(problem.fit, own)).value
        except DataError as error:
            why = error.problem[0].lower() + error.problem[1:].rstrip(".")
    drawn[:, np.isnan(problem.value)] = np.nan
    lost = int(np.isnan(drawn[:, ~np.isnan(problem.value)]).sum(axis=0).max(initial=0))
    if lost > most_lost * count:
        warn(
            f"{format_count(lost, 'resample')} of {count:,} gave no answer ({why}). An interval without them may be "
            "too narrow.",
            "Merge small groups, ask about an earlier time, or leave method= out.",
        )
    return drawn


def _refit(fit: Fit, factors: Array) -> Fit:
    """The same model, with the same knots and levels, under other weights. It has no errors."""
    estimator, old = fit.estimator.reweighted(factors), fit.estimate
    start = old.params if old.converged and not old.boundary else None
    if old.constraint is None:
        found = estimator.maximise(None if start is None else estimator.point_of(start), 100, None)
    else:
        found = maximise_constrained(estimator, old.constraint, start, 100, None)
    if not found.settled:
        raise DataError("The fit does not converge.")
    return fit.refitted(estimator, replace(found, cov_factor=found.cov_factor[:, :0]))
