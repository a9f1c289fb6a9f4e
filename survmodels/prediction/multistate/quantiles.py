"""Quantiles of the time of death, from the survival curve of a model with several states."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.numerics.arrays import Array
from survmodels.prediction.mean_curve import Curve, strata_in
from survmodels.prediction.multistate.scheme import Move
from survmodels.prediction.predictor import summed, values_only
from survmodels.prediction.standardisation import Mean, Quantity

if TYPE_CHECKING:
    from survmodels.prediction.multistate.forward import ForwardPredictor


def searched(predictor: ForwardPredictor, given: float | None, q: Array, mean: Mean) -> Array:
    """`Curve.quantiles` of one mean curve."""
    graph, start, each = predictor.graph(), given or 0.0, []
    for move in graph.moves:
        with predictor.naming(move):
            each.append((move, strata_in(mean, predictor.sources[move.number])))
    ends = [
        predictor.sources[move.number].known_until(strata) + start * move.reset
        for move, strata in each
        if graph.is_timed_from_start(move)
    ]
    stepped = any(predictor.sources[move.number].stepped for move in graph.moves)
    curve = Curve.of(mean, predictor, given, start, min(ends, default=np.inf))
    return curve.quantiles(q, partial(_times, predictor, each) if stepped else None)


def _times(predictor: ForwardPredictor, each: Sequence[tuple[Move, Array]], start: float, stop: float) -> Array:
    """The times at which to look: the jumps of the moves in their strata, and many between unless the curve is flat."""
    times = [predictor.sources[move.number].times_in(own, 0, stop) + start * move.reset for move, own in each]
    if any(move.reset or not predictor.sources[move.number].stepped for move, _ in each):
        times.append(np.linspace(start, stop, 2_000))
    known = np.unique(np.concatenate(times))
    return known[(known >= start) & (known <= stop)]


def _of_row(row: pd.DataFrame, quantity: Quantity) -> Array:
    """A `Mean` over one person."""
    return quantity(row, np.ones((1, 1))).value[0]


def of_each(
    predictor: ForwardPredictor, given: float | None, q: Array, frame: pd.DataFrame, weights: Array | None
) -> Uncertain:
    """Each person's own quantiles, which to first order move as their survival does at those times."""
    rows = [frame.iloc[[row]] for row in range(len(frame))]
    found = [searched(predictor, given, q, partial(_of_row, row)) for row in rows]
    times, slopes = np.moveaxis(np.array(found), -1, 0)
    if values_only(weights):
        return Uncertain(summed(times, weights), np.zeros(0))
    at = np.nan_to_num(times, nan=given or 0.0)
    alive = concatenate([predictor.survival_at_own_times(given, own, row) for own, row in zip(at, rows, strict=True)])
    jacobian = slopes[..., None] * alive.jacobian
    return Uncertain(summed(times, weights), jacobian if weights is None else np.tensordot(weights, jacobian, 1))
