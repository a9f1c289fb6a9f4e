"""The questions that every fit answers. Each checks its arguments, asks the predictor, and makes a tidy table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.fit import Fit
from survmodels.base.intervals.choice import of_coefficients
from survmodels.base.intervals.draws import percentiles, with_mix
from survmodels.base.intervals.options import DEFAULT, IntervalOptions
from survmodels.base.query import Keys, Measure, Query
from survmodels.data.arguments import check_order, point, points, shares
from survmodels.data.problems import DataError, format_count, format_list, warn
from survmodels.data.time_scale import names_an_age
from survmodels.inference.contrasts import Contrast
from survmodels.inference.tidy import NULLS, Scale, tidy
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array
from survmodels.prediction import mean_curve
from survmodels.prediction.gridded import GriddedPredictor
from survmodels.prediction.jump_errors import KeptJumpErrors
from survmodels.prediction.on_rates import RatesPredictor
from survmodels.prediction.payments import Kind, Payments, share_of
from survmodels.prediction.predictor import Predictor, summed
from survmodels.prediction.standardisation import OfMeans, Predictions, Quantity

_LONGEST_LIFE = 150  # follow-up that spans more is not in years


def answer(query: Query, measure: Measure, keys: Keys, scale: Scale) -> pd.DataFrame:
    """The tidy table of a quantity that cannot be negative."""
    query.check_size(int(np.prod([len(values) for values in keys.values()])))
    found = query.estimate(measure, scale)
    _warn_if_impossible((found.before_contrast < -1e-12) | ((scale == "log-log") & (found.before_contrast > 1 + 1e-9)))
    return query.table(found, keys, scale)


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


def as_given(given: float | None, at: Array | float, name: str = "at") -> float | None:
    if given is not None:
        check_order(given := point(given, "given"), at, "given", name)
    return given


def survival(query: Query, at: ArrayLike, given: float | None) -> pd.DataFrame:
    times = points(at)
    start = as_given(given, times)
    return answer(query, lambda own: partial(own.predictor.survival, start, times), {"at": times}, "log-log")


def risk(query: Query, at: ArrayLike, given: float | None) -> pd.DataFrame:
    times = points(at)
    start = as_given(given, times)
    return answer(query, lambda own: partial(_dead, own.predictor, start, times), {"at": times}, "log-log")


def _dead(
    predictor: Predictor, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None
) -> Uncertain:
    everyone = summed(np.ones((len(frame), 1)), weights)
    dead = everyone - predictor.survival(given, at, frame, weights)
    return Uncertain(np.where(np.abs(dead.value) < 1e-13 * np.abs(everyone), 0, dead.value), dead.jacobian)


def attributable_fraction(query: Query, at: ArrayLike, given: float | None) -> pd.DataFrame:
    """The interval is that of the ratio of the risks, which is formed on the log scale."""
    if query.target.reference is None:
        raise DataError("attributable_fraction() needs reference=, such as {'smoker': 'never'}.")
    if query.options.contrast is not None:
        raise DataError("An attributable fraction is a comparison of its own, and takes no contrast=.", "Use risk().")
    left = risk(query.compared_by(Contrast(lambda own, other: other / own, "ratio")), at, given)
    return left.assign(estimate=1 - left["estimate"], lower=1 - left["upper"], upper=1 - left["lower"])


def cumulative_hazard(query: Query, at: ArrayLike, given: float | None) -> pd.DataFrame:
    times = points(at)
    start = as_given(given, times)

    def measure(own: Query) -> Quantity | OfMeans:
        if query.options.average == "curve":
            return OfMeans(partial(mean_curve.cumulative_hazard, own.predictor, start, times))
        return partial(own.predictor.cumulative_hazard, start, times)

    return answer(query, measure, {"at": times}, "log")


def hazard(query: Query, at: ArrayLike, bandwidth: float | None, given: float | None = None) -> pd.DataFrame:
    fit, times = query.fit, points(at)
    if bandwidth is not None:
        if not fit.has_jumps:
            raise TypeError(f"The hazard of {fit.estimator.spec.name} is not smoothed, and takes no 'bandwidth'.")
        if not (bandwidth := point(bandwidth, "bandwidth")):
            raise DataError("bandwidth= must be above zero.")
    start = as_given(given, times)

    def measure(own: Query) -> Quantity | OfMeans:
        if query.options.average != "curve":
            return partial(own.predictor.hazard, bandwidth, times)
        if fit.has_jumps and isinstance(own.predictor, GriddedPredictor):
            return OfMeans(partial(mean_curve.smoothed_hazard, own.predictor, start, bandwidth, times))
        return OfMeans(partial(mean_curve.hazard, own.predictor, start, times, fit.data.time_scale == "period"))

    return answer(query, measure, {"at": times}, fit.hazard_scale)


def quantile(query: Query, q: ArrayLike, given: float | None) -> pd.DataFrame:
    dead, start = shares(q), as_given(given, np.inf)

    def measure(own: Query) -> Quantity | OfMeans:
        if query.options.average == "curve":
            return OfMeans(partial(mean_curve.quantile, own.predictor, start, dead))
        return partial(own.predictor.quantile, start, dead)

    table = answer(query, measure, {"q": dead}, "log")
    if not query.target.reference and (steps := query.fit.coarse_times) is not None:
        # The quantile can only be one of these times, so an interval that falls between two would miss it.
        below = np.append(0, steps)[np.searchsorted(steps, table["lower"], "right")]
        above = np.append(steps, np.inf)[np.searchsorted(steps, table["upper"])]
        table["lower"] = table["lower"].where(table["lower"].isna() | (below == 0), below)
        table["upper"] = table["upper"].where(np.isinf(above), above)
    return table


def incidence(query: Query, at: Array, given: float | None) -> pd.DataFrame:
    keys: Keys = {"cause": query.predictor.states.deaths, "at": at}
    return answer(query, lambda q: partial(q.predictor.incidence, as_given(given, at), at), keys, "log-log")


def years_lost(query: Query, horizon: ArrayLike, given: float | None) -> pd.DataFrame:
    ends = points(horizon, "horizon")
    keys: Keys = {"cause": query.predictor.states.deaths, "horizon": ends}
    return answer(query, lambda q: partial(q.predictor.years_lost, as_given(given, ends), ends), keys, "log")


def life_expectancy(
    query: Query,
    at: ArrayLike,
    horizon: float | None,
    parts: Keys | None = None,
    lived: Callable[[Query], Quantity] = lambda own: own.predictor.years_lived,
) -> pd.DataFrame:
    """``lived`` may give the years in ``parts``, such as states, each of which then has an output for every age."""
    ages, end = points(at), as_horizon(horizon)
    check_order(ages, end, "at", "horizon")
    infinite = (
        "Life expectancy is infinite in {count}: under the fitted hazard survival levels off or falls too slowly, as "
        "with a negative Gompertz shape.",
        "Count years up to an age with horizon=.",
    )
    table = _expected(
        query, Payments(horizon=end), ages, parts, lambda q: partial(lived(q), end, ages), end - ages, infinite
    )
    return query.fit.finish_life_expectancy(table, query, ages, end)


class Terms(NamedTuple):
    """The arguments of an annuity or an insurance, as the user gave them."""

    interest: float
    timing: str
    frequency: int
    defer: float | None
    horizon: float | None
    year_length: float | None


def present_value(
    query: Query,
    kind: Kind,
    at: ArrayLike,
    terms: Terms,
    parts: Keys | None = None,
    valued: Callable[[Query], Quantity] = lambda own: own.predictor.present_value,
) -> pd.DataFrame:
    """An annuity or an insurance. ``parts`` and ``valued`` are as in `life_expectancy`."""
    ages = points(at)
    payments = Payments.of(kind, ages, **terms._asdict())
    first, last = query.fit.span
    if terms.year_length is None and (payments.force or payments.step) and _LONGEST_LIFE < last - first < np.inf:
        warn(
            f"Follow-up runs from {first:g} to {last:g}, which can hardly be years, but interest and payments are "
            "counted for each unit of that clock.",
            "Give the length of a year on it, as in year_length=365.25 for days or year_length=12 for months.",
        )
    if query.fit.data.roles.population and not isinstance(query.predictor, RatesPredictor):
        warn(f"This is the {kind} if the disease were the only cause of death.", "Pass rates= for the real one.")
    infinite = (
        f"The {kind} has no finite value in {{count}}: under the fitted hazard survival levels off or falls too "
        f"slowly for an interest of {float(terms.interest):g}.",
        "End it at an age with horizon=.",
    )
    return _expected(
        query, payments, ages, parts, lambda q: partial(valued(q), payments, ages), payments.most(ages), infinite
    )


def _expected(
    query: Query,
    payments: Payments,
    ages: Array,
    parts: Keys | None,
    measure: Measure,
    most: Array,
    if_infinite: tuple[str, str],
) -> pd.DataFrame:
    """The table of a ``measure`` that gives a value at each age, and after those the part of each that is extrapolated.

    No value can be more than the ``most`` for its age.
    """
    keys: Keys = {**(parts or {}), "at": ages}
    count, simulates = int(np.prod([len(values) for values in keys.values()])), query.options.method == "simulation"
    query.check_size(count * (query.options.draws if simulates else 1))
    first = replace(query, options=replace(query.options, method="delta")) if simulates else query
    found = first.estimate(measure, "log", outputs=slice(count))
    values, extrapolated = np.hsplit(np.broadcast_to(found.before_contrast, (len(found.before_contrast), 2 * count)), 2)
    infinite = int((np.isinf(values) | np.isinf(found.estimate)).sum())
    table = replace(query, explains=query.explains and not infinite).table(found, keys, "log", payments.horizon)
    if infinite:
        warn(if_infinite[0].format(count=format_count(infinite, "answer")), if_infinite[1])
    if simulates:
        table = _with_simulated_limits(table, query, found, payments, ages)
    _warn_if_impossible((values > np.resize(most, count) * (1 + 1e-8)) | (values < -1e-12))
    _warn_if_not_age(query.fit, ages)
    if "extrapolated" in table:
        raise DataError("The answer needs the column name 'extrapolated' for itself.", "Rename it in the data.")
    return table.assign(extrapolated=np.nan if query.fit.data.published else share_of(extrapolated, values).ravel())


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


def _with_simulated_limits(
    table: pd.DataFrame, query: Query, found: Predictions, payments: Payments, at: Array
) -> pd.DataFrame:
    """``se``, the limits and ``pvalue`` from the answers under random draws of the parameters."""
    fit, estimate, predictor, draws = query.fit, query.fit.estimate, query.predictor, query.options.draws
    if estimate.boundary:
        raise DataError(
            f"{format_list(estimate.boundary)} is on its boundary and cannot be drawn.", "Fit the model without it."
        )
    if not np.isfinite(estimate.cov_factor).all() or table["estimate"].isna().all():
        return table
    if isinstance(predictor, GriddedPredictor) and (kept := fit.jump_covariance) is not None:
        predictor = replace(predictor, draw=KeptJumpErrors(None, predictor.joint, predictor, kept).drawn)
    rng, scale = query.options.generator(), query.scale_of("log")
    simulated = query.values(partial(predictor.simulated, int(rng.integers(2**63)), draws, payments, at))
    drawn = np.stack(np.hsplit(simulated, draws)).reshape(draws, -1)
    if found.mix is not None:
        drawn = with_mix(drawn, found.estimate.ravel(), found.mix.ravel(), scale, rng)
    lower, upper, pvalue, se = percentiles(drawn, query.alpha, NULLS.get(scale), fit.df_inference)
    return table.assign(se=se, lower=lower, upper=upper, **{} if pvalue is None else {"pvalue": pvalue})


def warn_if_changing(fit: Fit) -> None:
    if changing := fit.time_varying_effects:
        warn(
            f"The ratio for {format_list(changing)} changes with time, through shape= or tvc=, and the figure here "
            "holds only where that has no effect, such as at time 0.",
            "Use hazard_ratios(by=..., reference=..., at=...) for the times that matter.",
        )


def ratios(fit: Fit, alpha: float, options: IntervalOptions = DEFAULT) -> pd.DataFrame:
    """The exponentiated coefficients of the covariates, indexed by parameter."""
    names = fit.effects
    warn_if_changing(fit)
    if curves := fit.basis_terms:
        warn(
            f"The rows for {format_list(curves)} are not {fit.ratio_name}s: they are the weights of the pieces of a "
            "curve, which mean nothing one by one.",
            f"Compare values of the covariate with {fit.estimator.spec.ratio_method}(by=..., reference=...).",
        )
    places = pd.Index(fit.estimator.names).get_indexer(names)
    se, *ends, pvalue = of_coefficients(fit, alpha, options, places)
    with np.errstate(over="ignore", invalid="ignore"):
        ratio, lower, upper = (np.exp(x) for x in (fit.estimate.params[places], *ends))
        table = tidy(pd.DataFrame(index=names), ratio, ratio * se, "ratio", alpha)
    if fit.estimate.converged and (
        huge := [n for n, x in zip(names, np.fmax(upper, ratio), strict=True) if np.isinf(x)]
    ):
        warn(
            f"The ratio for {format_list(huge)}, or its upper limit, is too large to be held as a number: it is for a "
            "step of 1, which is far more than that covariate varies.",
            "Give the covariate in smaller units.",
        )
    # From the coefficients themselves, since a ratio that overflows still has a test and perhaps one limit.
    return table.assign(lower=lower, upper=upper, pvalue=pvalue)
