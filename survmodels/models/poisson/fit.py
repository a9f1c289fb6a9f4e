"""What a model of counts predicts, and what it expected of the rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from survmodels.base.fit import Fit, Scenario
from survmodels.base.model_data import MOST_VALUES
from survmodels.base.query import Query
from survmodels.data.counts.ages import parse_ages
from survmodels.data.counts.reference_rates import ReferenceRates
from survmodels.data.counts.table import read_counts
from survmodels.data.formula.covariates import Covariates
from survmodels.data.problems import DataError, format_value, suggestion, warn
from survmodels.demography.lifetable.open_group import longest_on_record
from survmodels.likelihoods.sample import Sample
from survmodels.models.poisson.cohorts import along_cohorts
from survmodels.models.poisson.estimator import CountEstimator, PoissonEstimator
from survmodels.numerics.arrays import Array
from survmodels.prediction.fitted_sources import RateSource
from survmodels.prediction.gridded import GriddedPredictor
from survmodels.prediction.predictor import Predictor
from survmodels.prediction.smooth import SmoothPredictor
from survmodels.prediction.standardisation import set_to


@dataclass(frozen=True, eq=False)
class CountFit(Fit):
    estimator: CountEstimator

    residual_kinds = ("martingale", "deviance", "cox_snell", "pearson", "score", "dfbeta")

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> Predictor:
        return SmoothPredictor(self.estimator.law, self.linear, self.span, self.data.covariates.columns)

    def expected_events(self, sample: Sample) -> Array:
        return self.estimator.expected_events(self.point, sample)

    def finish_life_expectancy(self, table: pd.DataFrame, query: Query, at: Array, horizon: float) -> pd.DataFrame:
        """The ages of a table of counts are years, so its answers can be held against those on record."""
        lower, ages = table["estimate" if self.of_rates_alone else "lower"].to_numpy(), table["at"].to_numpy()
        if not query.target.reference and (beyond := np.isfinite(lower) & (lower > longest_on_record(ages))).any():
            warn(
                f"At age {ages[beyond][0]:g} people would live {table['estimate'].to_numpy()[beyond][0]:.3g} more "
                "years, longer than anywhere on record.",
                "Check that the exposure is in person-years and the deaths are of all causes, or stop with horizon=.",
            )
        return table

    def check_default_covariance(self) -> None:
        statistic, cells = self.estimator.large_cells(self.estimate)
        # The large cells carry nearly all the information, and so they are the ones that the parameters are spent on.
        df = cells - min(self.df_model, cells / 2) if self.data.counts.nobs > self.df_model else 0
        if df > 0 and statistic > 2.5 * df and special.chdtrc(df, statistic) < 1e-3:
            warn(
                f"The deaths vary {statistic / df:,.1f} times as much about the fit as Poisson counts would, in the "
                f"{cells:,.0f} cells with five or more fitted deaths. The intervals are too narrow, by a factor of "
                f"about {np.sqrt(statistic / df):.1f}.",
                "Add the terms that are missing, or use cov_type='HC3'. If the variance is a fixed multiple of the "
                "mean in large cells and small alike, cov_type='quasi' does as well.",
            )

    def goodness_of_fit(self) -> pd.DataFrame:
        *statistics, sparse = self.estimator.misfit(self.estimate)
        nobs = self.data.counts.nobs
        if sparse > 0.2 * nobs:
            warn(
                f"{sparse:,.0f} of {nobs:,.10g} rows expect less than one death, too few for these p-values.",
                "Sum the rows into larger cells.",
            )
        df = (int(nobs) if float(nobs).is_integer() else nobs) - self.df_model
        if df <= 0:
            warn("The model has as many parameters as rows, so its fit cannot be tested: the p-values are NaN.")
        divisor = df if df > 0 else np.nan
        table = {"statistic": statistics, "df": df, "pvalue": special.chdtrc(divisor, statistics)}
        return pd.DataFrame(table | {"dispersion": np.divide(statistics, divisor)}, index=["deviance", "pearson"])


@dataclass(frozen=True, eq=False)
class PoissonFit(CountFit):
    estimator: PoissonEstimator

    scenario_options = ("rates", "age", "year", "of_person_time")

    @property
    def ratio_name(self) -> str:
        return "rate ratio"

    @property
    def has_person_time(self) -> bool:
        return not self.estimator.spec.relative

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> Predictor:
        if scenario.of_person_time:
            return super().predictor(scenario, available)
        covariates, relative = self.data.covariates, self.estimator.spec.relative
        if relative and scenario.rates is None:
            raise DataError("A ratio to expected deaths needs rates=, the reference counts table, to become a hazard.")
        if not relative and scenario.rates is not None:
            raise DataError("A model of rates needs no rates=.", "Name its column of age groups with age=.")
        age = "age" if scenario.age is None and "age" in covariates.columns else scenario.age
        if age not in covariates.columns and (age is not None or not relative):
            raise DataError(
                "age= must name the covariate that holds the age groups.", suggestion(age or "age", covariates.columns)
            )
        lower, end, labels = self._age_groups(age) if age else (np.zeros(1), np.inf, [])
        if scenario.year is not None:
            return along_cohorts(self, scenario, available, age, (lower, end, labels))
        base: Callable[[pd.DataFrame], Array | float] = _one
        edges, levels, at_age = lower, {}, None
        if scenario.rates is not None:
            rates = ReferenceRates(scenario.rates, [name for name in available if name != age])
            edges, levels = np.union1d(rates.ages, lower[lower > rates.ages[0]]), rates.levels
            base = partial(_rates_of, rates, np.searchsorted(rates.ages, edges, "right") - 1)
        if age:
            values = [labels[k] for k in np.maximum(np.searchsorted(lower, edges, "right") - 1, 0)]
            at_age = partial(_in_age_group, covariates, age, values)
        source = RateSource(self.linear, (max(lower[0], edges[0]), end), edges, base, at_age)
        columns = list(dict.fromkeys([*(c for c in covariates.columns if c != age), *levels]))
        return GriddedPredictor([source], self.estimate.cov_factor.shape[1], columns, levels=levels)

    def _age_groups(self, age: str) -> tuple[Array, float, list[Hashable]]:
        """The lower bounds, where the last group ends, and the labels."""
        labels = self.data.levels_of(age, None)
        if labels is None:
            raise DataError(f"{format_value(age)} has more than {MOST_VALUES} values, so it does not name age groups.")
        (grid,) = read_counts(pd.DataFrame({"age": labels, "exposure": 1.0}), forms=[("exposure",)]).grids
        lower, end = grid.lower, grid.end
        if np.isnan(end):
            short = len(lower) > 1 and lower[-1] < 70 and lower[-1] - lower[-2] <= 10
            end = 2 * lower[-1] - lower[-2] if short else np.inf
        return lower, end, [labels[k] for k in np.argsort(parse_ages(labels)[0])]

    def plot_span(self, predictor: Predictor) -> tuple[float, float]:
        first, last = predictor.span
        return first, min(last, max(100.0, first + 10))


def _one(frame: pd.DataFrame) -> float:
    return 1.0


def _rates_of(rates: ReferenceRates, groups: Array, frame: pd.DataFrame) -> Array:
    return rates.rates[:, groups][rates.table_of(frame)]


def _in_age_group(
    covariates: Covariates, age: str, values: list[Hashable], frame: pd.DataFrame, group: int
) -> pd.DataFrame:
    return set_to(covariates, frame, {age: values[group]})
