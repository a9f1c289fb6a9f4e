"""What a fitted law predicts, and what it expected of the rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from survmodels.base.fit import Fit, Scenario
from survmodels.base.query import Query
from survmodels.base.residuals import against_risk_sets
from survmodels.base.score_tests import score_tests, warn_if_dependent
from survmodels.data.problems import DataError
from survmodels.likelihoods.drift import drift_score
from survmodels.likelihoods.full import within_interval
from survmodels.likelihoods.identification import products
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.models.parametric import excess
from survmodels.models.parametric.estimator import ParametricEstimator, ProportionalEstimator
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.jet import value_of
from survmodels.prediction.integrals import among
from survmodels.prediction.smooth import SmoothPredictor


@dataclass(frozen=True, eq=False)
class ParametricFit(Fit):
    estimator: ParametricEstimator

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> SmoothPredictor:
        return SmoothPredictor(self.estimator.law, self.linear, self.span, self.data.covariates.columns)

    def _eta(self, sample: Sample) -> list[Array]:
        return self.linear.on(sample.frame)[1]

    def expected_events(self, sample: Sample) -> Array:
        return self.estimator.expected_events(self.point, sample)

    def hazard_between(self, sample: Sample, low: Array, high: Array) -> Array:
        return value_of(self.estimator.law.integrated(low, high, self._eta(sample)))

    def schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        self.exact_sample("A Schoenfeld residual")
        design = self.data.covariates.level.select(lambda c: bool(c.parts))
        law, eta = self.estimator.law, self._eta(sample)
        x = design.build(sample.frame).T
        if not law.proportional or any(np.ndim(value) for value in eta[1:]):

            def hazards(rows: slice, times: Array) -> Array:
                return np.exp(value_of(law.log_hazard(times, among(eta, (rows, None)))))

            return against_risk_sets(sample, x, hazards), design.names
        # The baseline cancels, so running sums over the risk sets will do.
        sets, risk = RiskSets(sample.follow_up), sample.weights.times(np.exp(eta[0] - eta[0].max()))
        sums, _ = sets.totals(risk, np.column_stack([np.ones(len(x)), x]), careful=bool(np.ptp(eta[0]) > 15))
        return x[sets.dead] - (sums[:, 1:] / sums[:, :1])[sets.slot], design.names

    def test_proportional_hazards(self) -> pd.DataFrame:
        estimator, roles, samples = self.estimator, self.data.roles, self.data.rows("test_proportional_hazards()")
        if roles.left or roles.shared or roles.population:
            raise DataError(
                "This test cannot take Interval(), shared= or population_hazard=.", "Use shape= and compare_lr_test()."
            )
        warn_if_dependent(self)
        likelihood, point, level = estimator.likelihood_under(estimator.law), self.point, self.data.covariates.level
        _, total, count = sum_tuples(samples.collect(partial(products, likelihood, (), 0)))
        deaths, stratum = estimator.search.deaths, self.data.covariates.stratum
        work = partial(drift_score, likelihood, point, estimator.search.basis, total / count, deaths.mean, deaths.sd)
        score, information = sum_tuples(samples.collect(work))
        # The drift of each stratum belongs to the baseline; the intercept's column is the same as the first one added.
        own = [j for j, c in enumerate(level.columns) if c.parts and stratum and c.term == stratum.name]
        tested = [j for j, c in enumerate(level.columns) if c.parts and j not in own]
        order = np.r_[: len(point) + 1, len(point) + 1 + np.array(own + tested, dtype=int)]
        terms = [level.columns[j].term for j in tested]
        return score_tests(score[order], information[np.ix_(order, order)], len(point) + 1 + len(own), terms)


@dataclass(frozen=True, eq=False)
class AcceleratedFit(ParametricFit):
    @property
    def ratio_name(self) -> str:
        return "time ratio" if self.estimator.stretches_time else "exponentiated coefficient"

    def scaled_schoenfeld(self, residuals: Array, names: list[str]) -> Array:
        """The coefficients are not log hazard ratios, so these estimate the departure from the fitted one."""
        return residuals @ np.linalg.pinv(residuals.T @ residuals / len(residuals), hermitian=True)


@dataclass(frozen=True, eq=False)
class ProportionalFit(ParametricFit):
    estimator: ProportionalEstimator

    scenario_options = ("rates", "age", "year")

    @property
    def notes(self) -> list[str]:
        columns = self.estimator.rate_columns
        return super().notes if columns is None else [columns.description, *super().notes]

    @property
    def effects(self) -> list[str]:
        level, stratum = self.data.covariates.level, self.data.covariates.stratum
        return [c.name for c in level.columns if c.parts and not (stratum and c.term == stratum.name)]

    @property
    def time_varying_effects(self) -> list[str]:
        (level, *others), stratum = self.data.covariates.designs, self.data.covariates.stratum
        in_shape = {name for design in others for f in design.factors.values() for name in f.expression.columns}
        in_shape -= set(stratum.expression.columns if stratum else ())
        return [
            c.name
            for c in level.columns
            if any(in_shape & set(level.factors[k].expression.columns) for k, _ in c.parts)
        ]

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> SmoothPredictor:
        own = super().predictor(scenario, available)
        return excess.with_population(own, self.estimator, scenario, available) if scenario.options_set else own

    def finish_life_expectancy(self, table: pd.DataFrame, query: Query, at: Array, horizon: float) -> pd.DataFrame:
        return excess.with_years_lost(table, query, at, horizon)

    def observed_events(self, sample: Sample) -> Array:
        """With an excess hazard, each death counts for the share of it that the disease explains."""
        rows = sample.follow_up
        if rows.population is None:
            return rows.deaths
        law, eta = self.estimator.law, self._eta(sample)
        hazard = np.exp(value_of(law.log_hazard(rows.exit, eta)))
        share = np.where(rows.event > 0, hazard / (hazard + rows.population), 0)
        if rows.upper is None:
            return share
        return np.where(np.isfinite(rows.upper), np.divide(*map(value_of, within_interval(law, rows, eta))), share)
