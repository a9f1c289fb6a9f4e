"""The questions that every fit answers. Each checks its arguments, asks the predictor, and makes a tidy table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base import caveats
from survmodels.base.estimate import ConvergenceWarning
from survmodels.base.fit import Fit, Scenario
from survmodels.data import limits
from survmodels.data.arguments import check_order, point, points, shares
from survmodels.data.followup.people import PersonRows, first_rows
from survmodels.data.formula.covariates import Covariates
from survmodels.data.partitions import Partitions
from survmodels.data.problems import (
    DataError,
    check_choice,
    each_warning_once,
    format_count,
    format_list,
    format_value,
    warn,
)
from survmodels.data.rows import RoleNames, WeightedRows
from survmodels.data.tables import is_dask
from survmodels.data.time_scale import names_an_age
from survmodels.inference.tidy import Scale, check_alpha, crossed, tidy
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.prediction.predictor import Predictor
from survmodels.prediction.standardisation import Predictions, Quantity, Standardiser, Target

Keys = Mapping[str, Sequence[Hashable] | Array]  # the key columns of a quantity's outputs, the last varying fastest
Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Query:
    """One call of a question: the fit, the people that it is about, and the level of its intervals.

    ``explains`` is false where the user did not choose the times, so that a gap needs no reason. ``said`` holds the
    warnings that were given, so that none comes twice.
    """

    fit: Fit
    target: Target
    scenario: Scenario
    alpha: float
    predictor: Predictor
    standardiser: Standardiser
    explains: bool = True
    said: set[str] = field(default_factory=set)

    @classmethod
    def of(
        cls,
        fit: Fit,
        target: Target,
        scenario: Scenario,
        alpha: float,
        predictor: Predictor | None = None,
        *,
        of_people: bool = True,
    ) -> Query:
        """``predictor`` takes the place of the fit's own. An average is ``of_people``, or else of person-time."""
        check_alpha(alpha)
        for name in scenario.options_set:
            if name not in fit.scenario_options:
                raise TypeError(f"The questions of {fit.estimator.spec.name} take no keyword argument {name!r}.")
        data = fit.data
        if predictor is None:
            available = [*data.covariates.held, *(() if target.data is None else target.data.columns), *target.assigned]
            with each_warning_once(set()):
                predictor = fit.predictor(scenario, available)
        if not fit.estimate.converged:
            warn("The fit did not converge, so this answer and its interval may be far off.", "", ConvergenceWarning)
        averaged = [name for name in predictor.columns if name not in target.varied]
        caveats.check_target(fit, target, predictor.columns)
        if of_people and averaged and (target.data is None or target.varied):
            caveats.warn_if_rows_are_not_people(fit, target.data)
        if averaged and target.data is not None and target.varied:
            caveats.warn_if_columns_are_lost(fit, target.data, of_people)
        other_levels = predictor.levels
        standardiser = Standardiser(
            data.covariates,
            predictor.columns,
            partial(_fitted_rows, fit, averaged),
            data.roles.weights,
            lambda name, rows: data.levels_of(name, rows) or other_levels.get(name),
            block=predictor.block,
            people=data.roles if of_people else RoleNames(),
        )
        return cls(fit, target, scenario, alpha, predictor, standardiser)

    def predict(self, quantity: Quantity, *, paired: bool = False) -> Predictions:
        with single_blas(), each_warning_once(self.said):
            return self.standardiser.predict(quantity, self.target, paired=paired)

    def table(self, found: Predictions, keys: Keys, scale: Scale, horizon: float = np.inf) -> pd.DataFrame:
        """One row for each prediction and each combination of ``keys``. One about a row of data keeps its label.

        ``scale`` is that of the quantity's own interval. Under ``reference=`` the contrast's takes its place.
        ``horizon`` is the time up to which the quantity looks, if that is not among the keys.
        """
        scale = self.standardiser.contrast.scale if self.target.reference else scale
        labels, size = found.keys, int(np.prod([len(values) for values in keys.values()]))
        for name, values in keys.items():
            labels = crossed(labels, name, values)
        if found.per_row:
            labels = labels.set_axis(found.keys.index.repeat(size))
        estimate, se = (np.broadcast_to(x, (len(x), size)) for x in (found.estimate, found.se))
        if scale == "log-log":
            estimate = np.where(np.abs(estimate - 1) < 1e-9, np.minimum(estimate, 1), estimate)
        table = tidy(labels, estimate, se, scale, self.alpha, self.fit.df_inference)
        if self.explains and not (np.isfinite(estimate).all() and np.isfinite(se).all()):
            asked = np.ones(len(table), dtype=bool) if found.complete is None else found.complete.repeat(size)
            shown = table[[*keys, "estimate", "se"]]
            for problem, remedy in caveats.reasons_for_gaps(self.fit, self.predictor, shown, asked, horizon):
                if problem[:20] not in self.said:
                    self.said.add(problem[:20])
                    warn(problem, remedy)
        return table

    def check_size(self, outputs: int) -> None:
        """Refuse a table that could not be held, before any of it is computed."""
        data, rows = self.target.data, 1
        if self.target.varied:
            rows = self.standardiser.count_distinct(self.target)
        elif data is not None and not is_dask(data):
            rows = len(data)
        limits.check_size(rows * outputs, limits.ANSWERS, "answers", "Ask about fewer times or people at once")

    def answer(self, quantity: Quantity, keys: Keys, scale: Scale) -> pd.DataFrame:
        """The tidy table of a quantity that cannot be negative."""
        self.check_size(int(np.prod([len(values) for values in keys.values()])))
        found = self.predict(quantity)
        _warn_if_impossible(
            (found.before_contrast < -1e-12) | ((scale == "log-log") & (found.before_contrast > 1 + 1e-9))
        )
        return self.table(found, keys, scale)


def _fitted_rows(fit: Fit, averaged: list[Hashable]) -> Partitions[WeightedRows]:
    samples = fit.data.rows(f"An average over {format_list(averaged)}")
    if lacking := [name for name in averaged if name not in fit.data.covariates.held]:
        raise DataError(
            f"The fitted rows do not hold {format_list(lacking)}.",
            "Pass data with those columns, use by=, or fit with keep=.",
        )
    if fit.data.roles.subject is None:
        return samples
    people = first_rows(samples, PersonRows.of, averaged)
    return people.map(partial(_recoded, fit.data.covariates)) if people.lazy else people


def _recoded(covariates: Covariates, rows: WeightedRows) -> WeightedRows:
    """Rows from several partitions have lost their categories."""
    return WeightedRows(covariates.recoded(rows.frame, rows.frame.columns), rows.weights)


def _warn_if_impossible(impossible: Array) -> None:
    if impossible.any():
        warn(
            f"The fitted hazard is negative for {format_count(int(impossible.sum()), 'answer')}, which therefore lie "
            "outside what is possible. The model does not hold for those covariates or times."
        )


def as_horizon(horizon: float | None) -> float:
    if horizon is None or (isinstance(horizon, float) and horizon == np.inf):
        return np.inf
    return point(horizon, "horizon")


def as_given(given: float | None, at: Array | float) -> float | None:
    if given is not None:
        check_order(given := point(given, "given"), at, "given", "at")
    return given


def survival(query: Query, at: ArrayLike, given: float | None) -> pd.DataFrame:
    times = points(at)
    return query.answer(partial(query.predictor.survival, as_given(given, times), times), {"at": times}, "log-log")


def cumulative_hazard(query: Query, at: ArrayLike, given: float | None) -> pd.DataFrame:
    times = points(at)
    return query.answer(partial(query.predictor.cumulative_hazard, as_given(given, times), times), {"at": times}, "log")


def hazard(query: Query, at: ArrayLike, bandwidth: float | None) -> pd.DataFrame:
    if bandwidth is not None:
        if not query.fit.has_jumps:
            raise TypeError(f"The hazard of {query.fit.estimator.spec.name} is not smoothed, and takes no 'bandwidth'.")
        if not (bandwidth := point(bandwidth, "bandwidth")):
            raise DataError("bandwidth= must be above zero.")
    times = points(at)
    return query.answer(partial(query.predictor.hazard, bandwidth, times), {"at": times}, query.fit.hazard_scale)


def quantile(query: Query, q: ArrayLike, given: float | None) -> pd.DataFrame:
    dead = shares(q)
    table = query.answer(partial(query.predictor.quantile, as_given(given, np.inf), dead), {"q": dead}, "log")
    if not query.target.reference and (steps := query.fit.coarse_times) is not None:
        # The quantile can only be one of these times, so an interval that falls between two would miss it.
        below = np.append(0, steps)[np.searchsorted(steps, table["lower"], "right")]
        above = np.append(steps, np.inf)[np.searchsorted(steps, table["upper"])]
        table["lower"] = table["lower"].where(table["lower"].isna() | (below == 0), below)
        table["upper"] = table["upper"].where(np.isinf(above), above)
    return table


def incidence(query: Query, at: Array, given: float | None) -> pd.DataFrame:
    keys: Keys = {"cause": query.predictor.states.deaths, "at": at}
    return query.answer(partial(query.predictor.incidence, as_given(given, at), at), keys, "log-log")


def years_lost(query: Query, horizon: ArrayLike, given: float | None) -> pd.DataFrame:
    ends = points(horizon, "horizon")
    keys: Keys = {"cause": query.predictor.states.deaths, "horizon": ends}
    return query.answer(partial(query.predictor.years_lost, as_given(given, ends), ends), keys, "log")


def life_expectancy(
    query: Query, at: ArrayLike, horizon: float | None, method: str, seed: Seed, draws: int
) -> pd.DataFrame:
    check_choice("method", method, ("delta", "simulation"))
    ages, end = points(at), as_horizon(horizon)
    check_order(ages, end, "at", "horizon")
    if method == "simulation":
        _check_draws(draws)
    query.check_size(len(ages) * (draws if method == "simulation" else 1))
    # The predictor gives the life expectancy at each age, and after those the part of each that is extrapolated.
    both = query.predict(partial(query.predictor.years_lived, end, ages))
    found = replace(both, estimate=both.estimate[:, : len(ages)], se=both.se[:, : len(ages)])
    years, extrapolated = np.hsplit(
        np.broadcast_to(both.before_contrast, (len(both.before_contrast), 2 * len(ages))), 2
    )
    infinite = int((np.isinf(years) | np.isinf(found.estimate)).sum())
    table = replace(query, explains=query.explains and not infinite).table(found, {"at": ages}, "log", end)
    if infinite:
        warn(
            f"Life expectancy is infinite in {format_count(infinite, 'answer')}: under the fitted hazard survival "
            "levels off or falls too slowly, as with a negative Gompertz shape.",
            "Count years up to an age with horizon=.",
        )
    if method == "simulation":
        simulated = partial(
            query.predictor.simulated, int(np.random.default_rng(seed).integers(2**63)), draws, end, ages
        )
        table = _with_simulated_limits(table, query, simulated, draws)
    _warn_if_impossible(years > (end - ages) * (1 + 1e-8))
    _warn_if_not_age(query.fit, ages)
    if "extrapolated" in table:
        raise DataError("The answer needs the column name 'extrapolated' for itself.", "Rename it in the data.")
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(np.isinf(years), 1.0, np.where(years == 0, 0.0, np.minimum(extrapolated / years, 1)))
    table = table.assign(extrapolated=np.nan if query.fit.data.published else share.ravel().round(12))
    return query.fit.finish_life_expectancy(table, query, ages, end)


def _warn_if_not_age(fit: Fit, at: Array) -> None:
    """Catch ``life_expectancy(60)`` on a model of time since entry that has age among its covariates."""
    data = fit.data
    ages = [name for name in data.covariates.columns if names_an_age(name)]
    since_entry = data.roles.exit and data.time_scale != "age" and data.counts.first == 0
    if ages and since_entry and at.min() > data.counts.last:
        warn(
            f"at={at.min():g} is a time on this model's clock, on which follow-up ends at {data.counts.last:g}.",
            f"If it is meant as an age, ask for at=0 with by={{{ages[0]!r}: {at.min():g}}}.",
        )


def _check_draws(draws: int) -> None:
    if not isinstance(draws, int | np.integer) or draws < 2:
        raise DataError(f"draws={format_value(draws)} must be a whole number, 2 or more.")
    limits.check_size(draws, limits.DRAWS, "draws", "A few thousand are enough")


def _with_simulated_limits(table: pd.DataFrame, query: Query, simulated: Quantity, draws: int) -> pd.DataFrame:
    """``se``, the limits and ``pvalue`` from the answers under random draws of the parameters."""
    estimate, alpha = query.fit.estimate, query.alpha
    if estimate.boundary:
        raise DataError(
            f"{format_list(estimate.boundary)} is on its boundary and cannot be drawn.", "Fit the model without it."
        )
    if not np.isfinite(estimate.cov_factor).all() or table["estimate"].isna().all():
        return table
    found = np.stack(np.hsplit(query.predict(simulated).estimate, draws)).reshape(draws, -1)
    lower, upper = np.quantile(found, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf")
    with np.errstate(invalid="ignore"):
        table = table.assign(se=found.std(axis=0, ddof=1), lower=lower, upper=upper)
    if "pvalue" in table:
        tail = np.minimum((found <= 0).sum(axis=0), (found >= 0).sum(axis=0))
        table["pvalue"] = np.where(table["se"] > 0, np.minimum(2 * (tail + 1) / (draws + 1), 1), np.nan)
    return table


def ratios(fit: Fit, alpha: float) -> pd.DataFrame:
    """The exponentiated coefficients of the covariates, indexed by parameter."""
    names = fit.effects
    if changing := fit.time_varying_effects:
        warn(
            f"The ratio for {format_list(changing)} changes with time, through shape=, and the figure here holds only "
            "where the shape has no effect, such as at time 0.",
            "Use hazard(at, by=) for the times that matter.",
        )
    if curves := fit.basis_terms:
        warn(
            f"The rows for {format_list(curves)} are not {fit.ratio_name}s: they are the weights of the pieces of a "
            "curve, which mean nothing one by one.",
            "Compare values of the covariate in years of life or in survival, with by= and reference=.",
        )
    places = pd.Index(fit.estimator.names).get_indexer(names)
    with np.errstate(over="ignore", invalid="ignore"):
        ratio, lower, upper = (np.exp(x[places]) for x in (fit.estimate.params, *fit.limits(alpha)))
        table = tidy(pd.DataFrame(index=names), ratio, ratio * fit.estimate.se[places], "ratio", alpha)
    if fit.estimate.converged and (
        huge := [n for n, x in zip(names, np.fmax(upper, ratio), strict=True) if np.isinf(x)]
    ):
        warn(
            f"The ratio for {format_list(huge)}, or its upper limit, is too large to be held as a number: it is for a "
            "step of 1, which is far more than that covariate varies.",
            "Give the covariate in smaller units.",
        )
    # From the coefficients themselves, since a ratio that overflows still has a test and perhaps one limit.
    return table.assign(lower=lower, upper=upper, pvalue=fit.pvalues[places])
