"""The questions that only competing risks can answer: the gain from removing a cause, and a gap split by cause."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.fit import Scenario
from survmodels.base.query import Keys, Query
from survmodels.base.questions import as_horizon
from survmodels.data.arguments import check_order, point, points
from survmodels.data.problems import DataError
from survmodels.demography import Decomposition
from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.numerics.arrays import Array
from survmodels.prediction.predictor import Predictor
from survmodels.prediction.standardisation import Quantity


def times_or_ever(at: ArrayLike, name: str = "at") -> Array:
    """Times, among which infinity may stand for a whole life."""
    ever = np.isposinf(np.ravel(pd.to_numeric(np.ravel(at), errors="coerce")))
    return np.where(ever, np.inf, points(np.where(ever, 0, at) if ever.any() else at, name))


def elimination_gain(query: Query, at: ArrayLike, fraction: float, horizon: float | None) -> pd.DataFrame:
    ages, end, causes = points(at), as_horizon(horizon), query.predictor.states.deaths
    check_order(ages, end, "at", "horizon")

    def gains(own: Query) -> Quantity:
        without = [own.fit.predictor(Scenario(eliminate={cause: fraction}), []) for cause in causes]
        return partial(_gains, own.predictor, without, end, ages)

    found = query.estimate(gains, "difference")
    if np.isinf(found.before_contrast).any() or (
        np.isnan(found.before_contrast).any() and not found.per_row and not query.fit.has_jumps
    ):
        raise DataError(
            "Life expectancy is infinite once a cause is removed.", "Count years up to an age with horizon=."
        )
    return query.table(found, {"cause": causes, "at": ages}, "difference", end)


def _gains(
    as_it_is: Predictor, without: list[Predictor], horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None
) -> Uncertain:
    before, *after = (each.years_lived(horizon, at, frame, weights)[..., : len(at)] for each in (as_it_is, *without))
    return concatenate([years - before for years in after], axis=-1)


def decompose(
    query: Query,
    at: float,
    breaks: ArrayLike | None,
    horizon: float | None,
    parts: Sequence[Hashable] | None = None,
    split: Callable[[Query], Quantity] = lambda own: own.predictor.decomposition,
) -> Decomposition:
    """``split`` gives the cells by band and by each of ``parts``, which are by default the causes of death."""
    at, end, predictor = point(at, "at"), as_horizon(horizon), query.predictor
    check_order(at, end, "at", "horizon")
    if query.target.reference is None:
        raise DataError("decompose() needs reference=, the group to compare with, such as {'sex': 'F'}.")
    if query.options.contrast == "ratio":
        raise DataError("decompose() splits a difference into parts that add up, so it takes no contrast='ratio'.")
    inner = _round_ages(at, min(end, query.fit.span[1])) if breaks is None else np.unique(points(breaks, "breaks"))
    edges = np.array([at, *inner[(inner > at) & (inner < end)], end])
    if np.isinf(end) and not query.fit.has_jumps:
        gaps = query.without_errors().predict(partial(_years_left, predictor, edges[:1]))
        if np.isinf(gaps.before_contrast).any() or np.isinf(gaps.estimate).any():
            raise DataError("Life expectancy is infinite under this fit.", "Count years up to an age with horizon=.")
    found = query.estimate(lambda q: partial(_cells_and_margins, split(q), edges), "difference", paired=True)

    ages, causes, part = edges[:-1], parts or predictor.states.deaths, query.fit.part_name
    estimate = found.estimate
    # The level of ``by`` that is the reference itself has nothing to split.
    compared = np.flatnonzero(estimate.any(axis=1) | (found.per_row or not estimate.any()))
    labels = found.keys.iloc[compared].rename(columns={"age": "age_covariate", part: f"{part}_covariate"})
    labels = labels if found.per_row else labels.reset_index(drop=True)
    margins: dict[str, Keys] = {
        "cells": {"age": ages, part: causes},
        "age": {"age": ages},
        part: {part: causes},
        "total": {},
    }
    tables, start = {}, 0
    for name, keys in margins.items():
        own = slice(start, start := start + int(np.prod([len(values) for values in keys.values()])))
        tables[name] = query.table(replace(found.take(own, compared), keys=labels), keys, "difference", end)
    return Decomposition(tables, list(labels.columns), "continuous", "", at, None if np.isinf(end) else end)


def _years_left(predictor: Predictor, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
    """Life expectancy without its derivatives, which a column of weights spares; see `values_only`."""
    years = predictor.years_lived(np.inf, at, frame, None if weights is None else weights[:, None]).value
    years = years if weights is None else years[0]
    return Uncertain(years, np.zeros((*years.shape, 0)))


def _cells_and_margins(
    split: Quantity, edges: Array, frame: pd.DataFrame, other: pd.DataFrame, weights: Array | None
) -> Uncertain:
    """The cells, then their sums by age, by cause and in all."""
    cells = split(edges, frame, other, weights)
    grid = cells.reshape(*cells.shape[:-1], len(edges) - 1, -1)
    return concatenate([cells, grid.sum(-1), grid.sum(-2), cells.sum(-1)[..., None]], axis=-1)


def _round_ages(start: float, stop: float) -> Array:
    """Round numbers that cut the range into about five bands."""
    if stop <= start:
        return np.zeros(0)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10((stop - start) / 5))
    step = steps[np.argmin(np.abs(np.log(steps * 5 / (stop - start))))]
    return np.arange(np.floor(start / step) + 1, np.ceil(stop / step)) * step
