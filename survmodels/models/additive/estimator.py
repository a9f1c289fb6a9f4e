"""Aalen's least squares at each event time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn, Self

import numpy as np

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.data import limits
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_count, format_list, warn
from survmodels.inference.influence import Influence, covariance_factor
from survmodels.likelihoods.additive import inverse_products, solved
from survmodels.likelihoods.identification import standardised
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.models.additive.influence import AdditiveInfluence
from survmodels.models.additive.spec import AalenSpec
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Watch
from survmodels.numerics.ranges import scatter
from survmodels.numerics.ties import count_up_to
from survmodels.numerics.whitening import with_intercept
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
    weights: Array  # Aalen's weights [time, coefficient], which average the jumps into one excess hazard
    skipped: Array  # the event times at which too few were at risk
    influence: AdditiveInfluence
    whitening: Array  # from the coefficients of the standardised columns to the user's


@dataclass(frozen=True, eq=False)
class AalenEstimator(Estimator):
    """On a resample, ``times_used`` are the event times of the whole sample, which replace ``min_at_risk``."""

    spec: AalenSpec
    times_used: Array | None = None

    @property
    def title(self) -> str:
        return "Aalen additive hazards model"

    def checked(self) -> Self:
        cells = self.data.counts.events * len(self.names) ** 2
        limits.check_size(cells, limits.DESIGN_CELLS, "cells for the risk sets", "Use fewer covariates, or CoxPH")
        return self

    def reweighted(self, factors: Array) -> Self:
        return replace(super().reweighted(factors), times_used=self.solution.curves.times)

    @cached_property
    def solution(self) -> _Solution:
        sample, counts = self.data.sample("A fit"), self.data.counts
        sets, weight = RiskSets(sample.follow_up), sample.weights.filled(len(sample))
        columns, centre, inner = standardised(sample.level[1:], self.names[1:])
        whitening = with_intercept(centre, inner)
        inverses, usable = inverse_products(sets, columns, weight)
        fewest = 3 * len(centre) if self.spec.min_at_risk is None else self.spec.min_at_risk
        if (used := self.times_used) is None:
            usable &= sets.tally(sample.weights.frequency)[0] >= fewest
        else:
            usable &= count_up_to(used, sets.times, sets.tolerance) > count_up_to(used, sets.times, -2 * sets.tolerance)
        if not usable.any():
            raise DataError(
                "At no event time are enough people at risk to tell the covariates apart.", "Use fewer covariates."
            )
        final, order = np.flatnonzero(usable)[-1], np.flatnonzero(usable[sets.slot])
        order = order[np.argsort(sets.slot[order], kind="stable")]
        dead, slot = sets.dead[order], sets.slot[order]
        working = solved(inverses, slot, columns[dead])
        unit, effects = working @ whitening.T, whitening @ inverses
        curves = CumulativeCoefficients(
            sets.times[slot],
            unit * weight[dead, None],
            unit * np.sqrt(sample.weights.squared(len(sample)))[dead, None],
            float(counts.last if final == sets.size - 1 else sets.times[final]),
            TimeAtRisk.of(sample.follow_up, None).gaps,
        )
        precision = 1 / np.where(usable[:, None], np.einsum("sca,ca->sc", effects, whitening), np.inf)
        precision /= np.diff(sets.times, prepend=counts.first) @ precision
        before = np.append(0, np.cumsum(usable))
        influence = AdditiveInfluence(
            columns,
            before[sets.ranges.low],
            before[sets.ranges.high],
            dead,
            before[slot],
            effects[: final + 1] if usable[:final].all() else effects[usable],
            scatter(before[slot], weight[dead], working, before[-1]),
            unit,
        )
        return _Solution(curves, precision[usable], sets.times[:final][~usable[:final]], influence, whitening)

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        curves, weights, skipped, influence, _ = self.solution
        weights = weights[influence.slot]
        if len(skipped):
            warn(
                f"At {format_count(len(skipped), 'event time')} ({format_list(skipped)}) too few were at risk to tell "
                "the covariates apart, and those deaths are left out.",
                "Ask about later times, with given=.",
            )
        errors = weights * curves.spread
        cov_factor = covariance_factor(errors.T @ errors)
        return Estimate((weights * curves.jumps).sum(axis=0), cov_factor, cov_factor, np.nan, iterations=0)

    def influence(self, estimate: Estimate) -> Partitions[Influence]:
        """Aalen's weights count as given, as they do in his test: they choose which average is estimated."""
        own, factor = self.solution, estimate.model_cov_factor
        values = np.column_stack([own.influence.on_sum(k, weights) for k, weights in enumerate(own.weights.T)])
        scale = np.where((size := np.linalg.norm(factor, axis=1)) > 0, size, 1.0)
        errors = values / scale @ np.linalg.pinv(factor / scale[:, None], 1e-7).T
        return Partitions([Influence(errors, self.data.sample("A robust covariance"))])

    def equations(self) -> tuple[Partitions[Influence], Array]:
        own = self.solution
        scores = own.influence.columns * own.influence.residuals()[:, None]
        return Partitions([Influence(scores, self.data.sample("A robust covariance"))]), own.whitening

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
