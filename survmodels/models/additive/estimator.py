"""Aalen's least squares at each event time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn, Self

import numpy as np

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.data import limits
from survmodels.data.problems import DataError, format_count, format_list, warn
from survmodels.inference.influence import covariance_factor
from survmodels.likelihoods.additive import inverse_products, solved
from survmodels.likelihoods.identification import standardised
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.models.additive.spec import AalenSpec
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Watch
from survmodels.prediction.time_at_risk import TimeAtRisk


@dataclass(frozen=True)
class CumulativeCoefficients:
    """Each death at ``times`` adds ``jumps`` [death, coefficient], with the standard error ``spread``.

    The curves are known up to ``end``. ``gaps`` are the stretches in which nobody was at risk, as in `TimeAtRisk`.
    """

    times: Array
    jumps: Array
    spread: Array
    end: float
    gaps: Array


class _Solution(NamedTuple):
    curves: CumulativeCoefficients
    weights: Array  # Aalen's weights [death, coefficient], which average the jumps into one excess hazard
    skipped: Array  # the event times at which too few were at risk


@dataclass(frozen=True, eq=False)
class AalenEstimator(Estimator):
    spec: AalenSpec

    @property
    def title(self) -> str:
        return "Aalen additive hazards model"

    def checked(self) -> Self:
        cells = self.data.counts.events * len(self.names) ** 2
        limits.check_size(cells, limits.DESIGN_CELLS, "cells for the risk sets", "Use fewer covariates, or CoxPH")
        return self

    @cached_property
    def solution(self) -> _Solution:
        sample, counts = self.data.sample("A fit"), self.data.counts
        sets, weight = RiskSets(sample.follow_up), sample.weights.filled(len(sample))
        columns, centre, inner = standardised(sample.level[1:], self.names[1:])
        whitening = np.block([[np.ones((1, 1)), -centre[None] @ inner], [np.zeros((len(centre), 1)), inner]])
        inverses, usable = inverse_products(sets, columns, weight)
        fewest = 3 * len(centre) if self.spec.min_at_risk is None else self.spec.min_at_risk
        usable &= sets.tally(sample.weights.frequency)[0] >= fewest
        if not usable.any():
            raise DataError(
                "At no event time are enough people at risk to tell the covariates apart.", "Use fewer covariates."
            )
        final, order = np.flatnonzero(usable)[-1], np.flatnonzero(usable[sets.slot])
        order = order[np.argsort(sets.slot[order], kind="stable")]
        dead, slot = sets.dead[order], sets.slot[order]
        unit = solved(inverses, slot, columns[dead]) @ whitening.T
        curves = CumulativeCoefficients(
            sets.times[slot],
            unit * weight[dead, None],
            unit * np.sqrt(sample.weights.squared(len(sample)))[dead, None],
            float(counts.last if final == sets.size - 1 else sets.times[final]),
            TimeAtRisk.of(sample.follow_up, None).gaps,
        )
        precision = np.where(usable[:, None], 1 / ((inverses @ whitening.T) * whitening.T).sum(axis=1), 0)
        precision /= np.diff(sets.times, prepend=counts.first) @ precision
        return _Solution(curves, precision[slot], sets.times[:final][~usable[:final]])

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        curves, weights, skipped = self.solution
        if len(skipped):
            warn(
                f"At {format_count(len(skipped), 'event time')} ({format_list(skipped)}) too few were at risk to tell "
                "the covariates apart, and those deaths are left out.",
                "Ask about later times, with given=.",
            )
        errors = weights * curves.spread
        cov_factor = covariance_factor(errors.T @ errors)
        return Estimate((weights * curves.jumps).sum(axis=0), cov_factor, cov_factor, np.nan, iterations=0)

    @cached_property
    def whitening(self) -> Array:
        return np.eye(len(self.names))

    def start(self) -> Array:
        _no_likelihood()

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        _no_likelihood()

    def row_terms(self, point: Array) -> Array:
        _no_likelihood()

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        _no_likelihood()


def _no_likelihood() -> NoReturn:
    raise DataError("AalenAdditive is fitted by least squares and has no likelihood.")
