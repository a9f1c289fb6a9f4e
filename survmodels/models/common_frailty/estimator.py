"""The hazards of all causes and their common frailty, fitted together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Coefficient, Estimator
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.design import Design
from survmodels.data.partitions import Partitions
from survmodels.hazards.common_frailty import CommonFrailty
from survmodels.hazards.frailty import POWERS, VARIANCE
from survmodels.likelihoods.common_frailty import CommonFrailtyLikelihood, joint_sample
from survmodels.likelihoods.rowwise import Basis
from survmodels.likelihoods.sample import Sample
from survmodels.models.common_frailty.spec import CommonFrailtySpec
from survmodels.models.multistate.estimator import CauseEstimator, maximum_of_part
from survmodels.models.parametric.estimator import ParametricEstimator
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.newton import Maximum, Watch, maximise

_FIRST_VARIANCE = 0.1


@dataclass(frozen=True, eq=False)
class CommonFrailtyEstimator(CauseEstimator):
    """``parts`` are the causes without the frailty. They give the laws, the designs and the start of the search."""

    spec: CommonFrailtySpec

    ties_causes = True

    @property
    def laws(self) -> list[ParametricEstimator]:
        return [part for part in self.parts.values() if isinstance(part, ParametricEstimator)]

    @property
    def n_own(self) -> int:
        """The number of parameters that belong to no cause: 1 if the variance is estimated."""
        return int(self.spec.frailty_variance is None)

    @property
    def sizes(self) -> list[int]:
        """The number of parameters of each predictor."""
        return [size for part in self.laws for size in part.data.covariates.sizes] + [1] * self.n_own

    def law(self, shares: Sequence[float] | None = None) -> CommonFrailty:
        """With the ``shares`` of the causes that are left."""
        laws, power = [part.law for part in self.laws], POWERS[self.spec.common_frailty]
        assert power is not None
        return CommonFrailty(laws, shares or [1.0] * len(laws), power, self.spec.frailty_variance)

    @property
    def title(self) -> str:
        kind, variance = self.spec.common_frailty.replace("-gaussian", " Gaussian"), self.spec.frailty_variance
        fixed = "" if variance is None else f" of variance {variance:g}"
        return f"{super().title} with a common {kind} frailty{fixed}"

    @property
    def label(self) -> str:
        variance = self.spec.frailty_variance
        return "common frailty" if variance is None else f"common frailty of variance {variance:g}"

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        design = Design([], {}).with_intercept()
        variance = Coefficient(VARIANCE.name, VARIANCE.name, design.columns[0], design)
        return super().coefficients + [variance] * self.n_own

    @property
    def n_vanishing(self) -> int:
        return super().n_vanishing + self.n_own

    @cached_property
    def whitening(self) -> Array:
        return block_diag(*(part.whitening for part in self.laws), *[1.0] * self.n_own)

    @cached_property
    def _likelihood(self) -> CommonFrailtyLikelihood:
        return CommonFrailtyLikelihood(self.law(), list(self.parts), self.sizes)

    @property
    def _basis(self) -> Basis:
        return [rotation for part in self.laws for rotation in part.search.basis] + [None]

    @property
    def covariates_by_cause(self) -> list[Covariates]:
        return [part.data.covariates for part in self.laws]

    @cached_property
    def _samples(self) -> Partitions[Sample]:
        return self.data.rows("The likelihood").map(partial(joint_sample, self.covariates_by_cause))

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        return sum_tuples(self._samples.collect(partial(self._likelihood.evaluate, point, self._basis)))

    def row_terms(self, point: Array) -> Array:
        return self._likelihood.row_terms(point, self._basis, self._samples.only("loglikeobs()"))

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        return partial(_scores, self._likelihood, self.covariates_by_cause, point, self._basis)

    def start(self) -> Array:
        """Each cause's own maximum. One that lies on a boundary or at infinity could not be left again."""
        points = []
        for part in self.laws:
            found = part.maximise(None, 60, None)
            sound = found.converged and not found.boundary
            points.append(part.working(found).point if sound else part.start())
        return np.concatenate([*points, [np.log(_FIRST_VARIANCE)] * self.n_own])

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        point = self.start() if start is None else start
        found = maximise(
            self.objective,
            point,
            size=self.size,
            reported=self.whitening,
            reach=self.reach,
            maxiter=maxiter,
            watch=watch,
        )
        return self.estimate_at(found)

    def reach(self, step: Array) -> float:
        return max(super().reach(step), self.n_own * abs(step[-1]) / 2)

    def estimate_at(self, found: Maximum) -> Estimate:
        """A cause has estimates, but no likelihood of its own."""
        parts = [
            replace(part.estimate_at(maximum_of_part(found, own, np.nan)), working=None) for part, own in self.each()
        ]
        return self.joined(found, parts, [found.direction[-1] < 0] * self.n_own)

    def advice(self, estimate: Estimate) -> str:
        if self.n_own and (VARIANCE.name in estimate.diverging or not (estimate.settled or estimate.diverging)):
            return "These data may not tell the frailty from the shapes of the laws. Fix it with frailty_variance=."
        return ""

    def contains(self, other: Estimator) -> bool:
        """Independent causes are the case of variance 0."""
        if not isinstance(other, CauseEstimator) or list(self.parts) != list(other.parts):
            return False
        kind = self.spec.common_frailty
        variance: float | None = 0.0
        if isinstance(other.spec, CommonFrailtySpec):
            kind, variance = other.spec.common_frailty, other.spec.frailty_variance
        alike = kind == self.spec.common_frailty and self.spec.frailty_variance in (None, variance)
        return alike and all(part.contains(other.parts[cause]) for cause, part in self.parts.items())


def _scores(
    likelihood: CommonFrailtyLikelihood, each: Sequence[Covariates], point: Array, basis: Basis, rows: Sample
) -> Array:
    return likelihood.scores(point, basis, joint_sample(each, rows))
