"""The questions about the states that people pass through."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base import questions
from survmodels.base.query import Query
from survmodels.data.arguments import points, shares
from survmodels.data.followup.state_space import TOTAL, StateSpace, as_states
from survmodels.data.problems import DataError, format_list
from survmodels.demography import Decomposition
from survmodels.inference.uncertain import Uncertain
from survmodels.models.multistate import questions as cause_questions
from survmodels.models.multistate.spec import transition_name
from survmodels.models.multistate.states_fit import StatesFit
from survmodels.numerics.arrays import Array
from survmodels.prediction import mean_curve
from survmodels.prediction.multistate.forward import ForwardPredictor
from survmodels.prediction.multistate.one_state import OneLivingState
from survmodels.prediction.multistate.quantiles import searched
from survmodels.prediction.payments import Kind
from survmodels.prediction.predictor import StatePredictor
from survmodels.prediction.standardisation import Finished, Mean, OfMeans, Quantity


def _space(query: Query) -> StateSpace:
    assert isinstance(query.fit, StatesFit)
    return query.fit.space


def _of_states(query: Query) -> StatePredictor:
    return query.predictor if isinstance(query.predictor, ForwardPredictor) else OneLivingState(query.predictor)


def _places(space: StateSpace, states: Hashable | Iterable[Hashable]) -> list[int]:
    if not (places := sorted({space.place(state) for state in as_states(states)})):
        raise DataError("state= names no state.", f"Choose from {format_list(space.states)}.")
    return places


def _without_noise(table: pd.DataFrame, query: Query) -> pd.DataFrame:
    """Make a comparison exactly null in the states that ``reference`` cannot touch, as if only the ill are treated.

    The two sides are solved on grids of their own, so their difference there is rounding, and its p-value chance.
    """
    fit, predictor = query.fit, query.predictor
    if query.target.reference is None or not isinstance(predictor, ForwardPredictor):
        return table
    space, changed = predictor.space, set(query.target.reference)
    leads_to, touched = space.reachable, np.zeros(len(space.states), dtype=bool)
    for (origin, _), part in zip(space.moves, fit.causes.values(), strict=True):
        if leads_to[predictor.start > 0, origin].any() and not changed.isdisjoint(part.data.covariates.columns):
            touched |= leads_to[origin]
    untouched = [space.states[place] for place in np.flatnonzero(~touched)]
    rows = (table["state"].isin(untouched) & np.isfinite(table["estimate"])).to_numpy()
    null = query.standardiser.contrast.null
    table.loc[rows, ["estimate", "se", "lower", "upper", "pvalue"]] = [null, 0.0, null, null, np.nan]
    return table


def _refuse_simulation(query: Query) -> None:
    if query.options.method == "simulation":
        raise DataError(
            "The intervals of a multi-state model need no simulation.", "Leave method= out, or use method='bootstrap'."
        )


def present_value(query: Query, kind: Kind, at: ArrayLike, terms: questions.Terms) -> pd.DataFrame:
    _refuse_simulation(query)
    if kind == "insurance":
        if not _space(query).deaths:
            raise DataError("No state of this model is a death, so an insurance never pays.", "Name them with deaths=.")
        return questions.present_value(query, kind, at, terms)
    keys = {"state": [*_space(query).living, TOTAL]}
    table = questions.present_value(query, kind, at, terms, keys, lambda own: _of_states(own).value_by_state)
    return _without_noise(table, query)


def life_expectancy(query: Query, at: ArrayLike, horizon: float | None) -> pd.DataFrame:
    _refuse_simulation(query)
    keys = {"state": [*_space(query).living, TOTAL]}
    table = questions.life_expectancy(query, at, horizon, keys, lambda own: _of_states(own).years_by_state)
    return _without_noise(table, query)


def occupancy(query: Query, at: ArrayLike, given: float | None, *, errors: bool = True) -> pd.DataFrame:
    times = cause_questions.times_or_ever(at)
    start, keys = questions.as_given(given, times), {"state": _space(query).states}

    def measure(own: Query) -> Quantity:
        quantity = partial(_of_states(own).occupancy, start, times)
        return quantity if errors else partial(_without_errors, quantity)

    table = questions.answer(query if errors else query.without_errors(), measure, {**keys, "at": times}, "log-log")
    return _without_noise(table, query)


def _without_errors(quantity: Quantity, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
    return quantity(frame, np.eye(len(frame))) if weights is None else quantity(frame, weights[:, None])[0]


def lifetime_risk(
    query: Query, state: Hashable | Iterable[Hashable], given: float | None, horizon: ArrayLike | None
) -> pd.DataFrame:
    space, ends = _space(query), cause_questions.times_or_ever(np.inf if horizon is None else horizon, "horizon")
    places, start = _places(space, state), questions.as_given(given, ends, "horizon")
    label = space.states[places[0]] if len(places) == 1 else " or ".join(str(space.states[i]) for i in places)
    return questions.answer(
        query,
        lambda own: partial(_of_states(own).reaching, places, start, ends),
        {"state": [label], "horizon": ends},
        "log-log",
    )


def years_lost(query: Query, horizon: ArrayLike, given: float | None) -> pd.DataFrame:
    if not (deaths := _space(query).deaths):
        raise DataError("No state of this model is a death, so no years are lost.")
    ends = points(horizon, "horizon")
    start = questions.as_given(given, ends, "horizon")
    table = questions.answer(
        query, lambda own: partial(own.predictor.years_lost, start, ends), {"state": deaths, "horizon": ends}, "log"
    )
    return _without_noise(table, query)


def quantile(query: Query, q: ArrayLike, given: float | None) -> pd.DataFrame:
    if query.options.average != "curve" or not isinstance(query.predictor, ForwardPredictor):
        return questions.quantile(query, q, given)
    dead, start = shares(q), questions.as_given(given, np.inf)
    return questions.answer(query, lambda own: OfMeans(partial(_of_mean_curves, own, start, dead)), {"q": dead}, "log")


def _of_mean_curves(query: Query, given: float | None, q: Array, means: Sequence[Mean]) -> Finished:
    predictor = query.predictor
    assert isinstance(predictor, ForwardPredictor)
    found = np.array([searched(predictor, given, q, mean) for mean in means])
    return mean_curve.at_quantiles(predictor, given, given or 0.0, found)


def decompose(
    query: Query, at: float, state: Hashable | Iterable[Hashable], breaks: ArrayLike | None, horizon: float | None
) -> Decomposition:
    space = _space(query)
    total = isinstance(state, str) and state == TOTAL
    places = list(range(len(space.living))) if total else _places(space, state)
    if places[-1] >= len(space.living):
        raise DataError(
            "decompose() splits the years in living states, and state= names a death.",
            f"Choose from {format_list([*space.living, TOTAL])}.",
        )
    names = [transition_name(pair) for pair in space.transitions]
    found = cause_questions.decompose(
        query, at, breaks, horizon, names, lambda own: partial(_of_states(own).gap_by_transition, places)
    )
    if not total:
        found.quantity = f"the years in {' and '.join(str(space.living[place]) for place in places)}"
    return found
