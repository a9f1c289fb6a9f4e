"""What dependent causes predict together, and what they expected of each row."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.fit import Fit, Scenario, Whole
from survmodels.base.residuals import residuals
from survmodels.data.formula.covariates import Covariates
from survmodels.data.problems import DataError
from survmodels.likelihoods.sample import Sample
from survmodels.models.common_frailty.estimator import CommonFrailtyEstimator
from survmodels.models.multistate.fit import CauseFit, JointFit
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import value_of
from survmodels.prediction.predictor import States
from survmodels.prediction.smooth import LinearPredictors, SmoothPredictor, matrices_of


@dataclass(frozen=True, eq=False)
class CommonFrailtyFit(JointFit, CauseFit):
    """``parts`` describe a person with frailty 1. They hold no rows, as none can be checked or refitted alone."""

    estimator: CommonFrailtyEstimator

    residual_kinds = ("martingale", "deviance", "cox_snell", "pearson", "score", "dfbeta")

    def __post_init__(self) -> None:
        places = zip(self.parts.items(), self.estimator.each(), strict=True)
        parts = {cause: replace(fit, whole=Whole(self, own)) for (cause, fit), (_, own) in places}
        object.__setattr__(self, "parts", parts)

    @classmethod
    def of(cls, estimator: Estimator, estimate: Estimate) -> Self:
        found = super().of(estimator, estimate)
        bare = {cause: replace(fit, estimator=fit.estimator.without_rows()) for cause, fit in found.parts.items()}
        return replace(found, parts=bare)

    @property
    def notes(self) -> list[str]:
        return [
            "One frailty multiplies the hazards of all causes. Ratios compare people of equal frailty, and the other "
            "answers are for the population.",
            *super().notes,
        ]

    @property
    def linear(self) -> LinearPredictors:
        estimator, estimate = self.estimator, self.estimate
        matrices = partial(_matrices, estimator.covariates_by_cause, estimator.n_own)
        return LinearPredictors(matrices, estimator.sizes, estimate.params, estimate.cov_factor)

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> SmoothPredictor:
        law, states = self.estimator.law(self._shares_left(scenario.eliminate)), States.of_causes(*self.parts)
        return SmoothPredictor(law, self.linear, self.span, self.data.covariates.columns, states)

    def residuals_by_cause(self, kind: str) -> pd.DataFrame:
        """A row is expected to die of a cause at the rate of the survivors who are like it."""
        self.check_residuals(kind)
        sample = self.data.sample("residuals()")
        rows, eta = sample.follow_up, self.linear.on(sample.frame)[1]
        with np.errstate(all="ignore"):
            expected = self.estimator.law().cumulatives(rows.start, rows.exit, eta)
        each = zip(self.estimator.parts.items(), self.parts.values(), expected, strict=True)
        found = {
            cause: residuals(_Expected(part, fit.estimate, value_of(own)), kind) for (cause, part), fit, own in each
        }
        return pd.concat(found, axis=1)

    def test_proportional_hazards(self) -> pd.DataFrame:
        raise DataError("This test cannot take common_frailty=.", "Use shape= and compare_lr_test().")


@dataclass(frozen=True, eq=False)
class _Expected(Fit):
    """The deaths of one cause, and the number ``expected`` in each row."""

    expected: Array

    def expected_events(self, sample: Sample) -> Array:
        return self.expected


def _matrices(
    each: Sequence[Covariates], n_own: int, frame: pd.DataFrame
) -> tuple[list[Array | None], dict[int, Array]]:
    designs, offsets = matrices_of(each, frame)
    return [*designs, *[None] * n_own], offsets
