"""The Poisson likelihood of counts, and how well it fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from survmodels.base.estimate import Estimate, Working
from survmodels.base.model_data import MOST_VALUES
from survmodels.base.row_estimator import LawEstimator
from survmodels.data.formula.covariates import Covariates
from survmodels.data.partitions import Partitions
from survmodels.data.rows import Rows
from survmodels.hazards.exponential import Exponential
from survmodels.hazards.law import Law
from survmodels.inference.influence import Influence, SamplingDesign
from survmodels.likelihoods.full import PoissonLikelihood, poisson_constant
from survmodels.likelihoods.rowwise import Basis, RowBlock, RowLikelihood
from survmodels.likelihoods.sample import Sample, as_sample
from survmodels.models.poisson.doubts import check_counts
from survmodels.models.poisson.leverage import Cells, Leverage, Matched, information
from survmodels.models.poisson.spec import PoissonSpec
from survmodels.numerics.arrays import Array


class Misfit(NamedTuple):
    deviance: float
    pearson: float
    sparse_rows: float  # those that expect less than one death


@dataclass(frozen=True, eq=False)
class CountEstimator(LawEstimator):
    @property
    def sampler(self) -> Callable[[Rows], Sample]:
        return partial(_count_sample, self.data.covariates)

    def likelihood_under(self, law: Law) -> RowLikelihood:
        return PoissonLikelihood(law, self.data.covariates.sizes[: 1 + len(law.parameters)])

    @property
    def likelihood_kind(self) -> str:
        return "Poisson"

    def misfit(self, estimate: Estimate) -> Misfit:
        samples = self.data.rows("The goodness of fit")
        work = partial(_misfit, self.likelihood, self.working(estimate).point, self.search.basis)
        return Misfit(*np.sum(samples.collect(work), axis=0))

    def large_cells(self, estimate: Estimate) -> Array:
        """Pearson's statistic over the cells with five or more fitted deaths, and their number."""
        work = partial(_large_cells, self.likelihood, self.working(estimate).point, self.search.basis)
        return np.sum(self.data.rows("The dispersion").collect(work), axis=0)

    def pearson(self, estimate: Estimate) -> float:
        return self.misfit(estimate).pearson

    def _leverage(self, estimate: Estimate) -> Leverage:
        cells = partial(_cells, self.law, self.likelihood, self.working(estimate), self.search.basis)
        total = np.sum(self.data.rows("The leverage").collect(partial(information, cells)), axis=0)
        return Leverage.of(cells, SamplingDesign.of(self.data.roles, None), np.nan_to_num(total))

    def influence(self, estimate: Estimate) -> Partitions[Influence]:
        if estimate.cov_type != "HC3":
            return super().influence(estimate)
        return self.data.rows("The leverage").map(self._leverage(estimate).influence)

    def matched(self, estimate: Estimate) -> Matched:
        found = self.data.rows("The leverage").collect(self._leverage(estimate).matched)
        return Matched(np.hstack([own.directions for own in found]), [x for own in found for x in own.labels])


def _cells(law: Law, likelihood: RowLikelihood, working: Working, basis: Basis, sample: Sample) -> Cells:
    def slopes(block: RowBlock) -> Array:
        eta, time = likelihood.eta(block, working.point, 1), block.death_counts.time
        return likelihood.chained(block, eta[0] if time is None else law.log_hazard(time, eta))

    by_parameter = likelihood.by_row(sample, basis, slopes, likelihood.size)
    return Cells(by_parameter @ working.cov_factor, likelihood.expected_events(working.point, basis, sample))


def _count_sample(covariates: Covariates, rows: Rows) -> Sample:
    counts = rows.death_counts
    counts = replace(counts, constant=poisson_constant(counts.event, counts.base))
    return as_sample(covariates, Rows(rows.columns, rows.weights, counts, rows.units))


def _large_cells(likelihood: RowLikelihood, point: Array, basis: Basis, sample: Sample) -> Array:
    deaths = sample.response.event
    if deaths.max(initial=0) <= 1:
        return np.zeros(2)
    expected = likelihood.expected_events(point, basis, sample)
    large = expected >= 5
    return (
        sample.weights[large]
        .times(np.array([(deaths - expected)[large] ** 2 / expected[large], large[large]]))
        .sum(axis=1)
    )


def _misfit(likelihood: RowLikelihood, point: Array, basis: Basis, sample: Sample) -> Array:
    deaths, expected = sample.response.event, likelihood.expected_events(point, basis, sample)
    by_row = np.array([2 * special.kl_div(deaths, expected), (deaths - expected) ** 2 / expected, expected < 1])
    return sample.weights.times(by_row).sum(axis=1)


@dataclass(frozen=True, eq=False)
class PoissonEstimator(CountEstimator):
    spec: PoissonSpec

    @cached_property
    def law(self) -> Law:
        return Exponential()

    def checked(self) -> Self:
        check_counts(self.data, self.spec.relative)
        return super().checked()

    @property
    def values_to_keep(self) -> int:
        """Rows of counts are cells, not people, and the questions need their age groups."""
        return MOST_VALUES if self.data.counts.used > 2 * MOST_VALUES or "age" in self.data.covariates.columns else 30

    @property
    def title(self) -> str:
        return f"Poisson regression model of {'relative mortality' if self.spec.relative else 'death rates'}"
