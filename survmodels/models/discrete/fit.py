"""What a discrete-time model predicts, and what it expected of the rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.base.fit import Fit, Scenario
from survmodels.base.residuals import against_risk_sets
from survmodels.data import limits
from survmodels.data.formula.design import Column
from survmodels.data.formula.periods import depends_on
from survmodels.data.problems import DataError, format_list
from survmodels.hazards.law import Predictors
from survmodels.hazards.links import LINKS
from survmodels.inference.uncertain import Uncertain, concatenate, where
from survmodels.likelihoods.rowwise import RowBlock
from survmodels.likelihoods.sample import Sample
from survmodels.models.discrete.estimator import DiscreteEstimator
from survmodels.numerics.arrays import Array
from survmodels.prediction.fitted_sources import PeriodSource
from survmodels.prediction.gridded import GriddedPredictor
from survmodels.prediction.predictor import summed
from survmodels.prediction.source import People


class PeriodPredictor(GriddedPredictor):
    """In discrete time the hazard is the probability of an event within a period."""

    def hazard(self, bandwidth: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        (source,) = self.sources
        assert isinstance(source, PeriodSource)
        first = self.span[0] + 1 if source.bounded else min(self.span[0] + 1, 1)
        if (strange := (at % 1 != 0) | (at < first)).any():
            raise DataError(f"at= must be whole periods from {first:g} on, but has {format_list(at[strange])}.")
        alive = concatenate([self.survival(t - 1, np.array([t]), frame, weights) for t in at], axis=-1)
        everyone = 1.0 if weights is None else summed(np.ones((len(frame), 1)), weights)
        # In a fixed period the probability is exactly 0 or 1, which the sum of the weights would miss by rounding.
        return where(np.isin(at, list(source.fixed)), everyone * np.round(1 - alive.value / everyone), everyone - alive)


@dataclass(frozen=True, eq=False)
class DiscreteFit(Fit):
    estimator: DiscreteEstimator

    hazard_scale = "log-log"

    @property
    def ratio_name(self) -> str:
        names = {"logit": "odds ratio", "probit": "exponentiated coefficient"}
        return names.get(self.estimator.spec.link, "hazard ratio")

    @property
    def effects(self) -> list[str]:
        return [c.name for c in self.data.covariates.level.columns if self.estimator.varies_with(c) - {"period"}]

    @property
    def notes(self) -> list[str]:
        fixed, empty, notes = self.estimator.periods.fixed, self.estimator.periods.empty, super().notes
        if empty:
            notes.append(f"Nobody is at risk in period {format_list(empty, 12)}; the hazard there is taken as 0.")
        for p, reason in ((0, "There are no events in"), (1, "Everyone at risk has the event in")):
            if periods := [period for period, value in fixed.items() if value == p and period not in empty]:
                notes.append(
                    f"{reason} period {format_list(periods, 12)}, so the hazard there is {p}, without a parameter or "
                    "an interval."
                )
        return notes

    @property
    def source(self) -> PeriodSource:
        estimator, covariates = self.estimator, self.data.covariates
        in_period = [f for f in covariates.factors.values() if depends_on(f, estimator.spec.period_name) != "person"]
        # Neither C(period) nor a B-spline has a value beyond the periods that were fitted.
        bounded = any(
            (f.levels is not None and f.expression.code.startswith("C("))
            or any("degree" in state for state in f.expression.states)
            for f in in_period
        )
        link, periods = LINKS[estimator.spec.link], estimator.periods
        return PeriodSource(
            self.linear, self.span, estimator.design, covariates.offset, link, periods.fixed, bounded, periods.empty
        )

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> PeriodPredictor:
        return PeriodPredictor([self.source], self.estimate.cov_factor.shape[1], self.data.covariates.columns)

    def effect_design(self, frame: pd.DataFrame, at: float | None) -> Array:
        """The design [row, parameter] in the period ``at``, without the baseline, which cancels in a ratio."""
        estimator, level = self.estimator, self.data.covariates.level
        if at is not None and (at % 1 or not self.span[0] < at <= self.span[1]):
            raise DataError(f"at={at:g} must be a whole period, from {self.span[0] + 1:g} to {self.span[1]:g}.")
        effects = set(self.effects)

        def in_ratio(column: Column) -> bool:
            return column.name in effects and (at is not None or estimator.varies_with(column) == {"person"})

        out, rows = (
            np.zeros((len(level.columns), len(frame))),
            frame.assign(**{estimator.spec.period_name: int(at or 0)}),
        )
        out[[in_ratio(column) for column in level.columns]] = level.select(in_ratio).build(rows)
        return out.T

    @property
    def coarse_times(self) -> Array:
        return np.arange(1.0, self.span[1] + limits.PERIODS)

    def plot_times(self, start: float, stop: float) -> Array:
        return np.arange(np.ceil(start), stop + 1)

    def _summed_over_periods(self, sample: Sample, work: Callable[[Predictors, RowBlock], Array]) -> Array:
        likelihood, point = self.estimator.likelihood, self.point
        return likelihood.by_row(sample, self.estimator.search.basis, lambda b: work(likelihood.eta(b, point, 0), b))

    def expected_events(self, sample: Sample) -> Array:
        certain = [period for period, p in self.estimator.periods.fixed.items() if p]
        return self.estimator.expected_events(self.point, sample) + np.isin(sample.follow_up.exit, certain)

    def event_variance(self, sample: Sample, expected: Array) -> Array:
        def binomial(eta: Predictors, block: RowBlock) -> Array:
            p = self.estimator.likelihood.expected(eta, block)
            return p * (1 - p)

        return self._summed_over_periods(sample, binomial)

    def unit_deviance(self, sample: Sample, observed: Array, expected: Array) -> Array:
        return -2 * self.estimator.row_terms(self.point)

    def schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        design, source = self.estimator.personal_design.select(lambda c: bool(c.parts)), self.source

        def probabilities(rows: slice, times: Array) -> Array:
            people = People.of(sample.frame.iloc[rows])
            return -np.expm1(-np.hstack([source.between(np.array([t - 1, t]))(people)[0] for t in times]))

        return against_risk_sets(sample, design.build(sample.frame).T, probabilities), design.names
