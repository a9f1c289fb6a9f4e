"""A fit that is composed of finished fits, and what the hazards of all causes predict together."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from survmodels.base.effects.table import without_others
from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.fit import Elimination, Fit, NullFit, Scenario, Whole
from survmodels.data.arguments import point
from survmodels.data.causes import find_cause
from survmodels.data.problems import DataError, format_value
from survmodels.data.response import Labels
from survmodels.data.rows import Rows
from survmodels.data.tables import Table
from survmodels.hazards.combined import Competing
from survmodels.models.cox.fit import CoxFit
from survmodels.models.multistate.estimator import ComposedEstimator
from survmodels.models.parametric.fit import ParametricFit
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Objective
from survmodels.prediction.fitted_sources import LawSource
from survmodels.prediction.gridded import GriddedPredictor
from survmodels.prediction.jump_errors import JumpInfluence
from survmodels.prediction.predictor import Predictor, States
from survmodels.prediction.smooth import LinearPredictors, SmoothPredictor
from survmodels.prediction.source import HazardSource


@dataclass(frozen=True, eq=False)
class ComposedFit(Fit):
    """``parts`` has a finished fit for each cause or transition, whose covariance is its rows of the joint factor."""

    estimator: ComposedEstimator
    parts: dict[Hashable, Fit]

    def __post_init__(self) -> None:
        """Tell each cause that needs it of which fit it is a part."""
        parts = dict(self.parts)
        for (cause, fit), (_, own) in zip(self.parts.items(), self.estimator.each(), strict=True):
            if fit.estimator.n_vanishing or self.estimate.constraint is not None:
                parts[cause] = replace(fit, whole=Whole(self, own))
        object.__setattr__(self, "parts", parts)

    @classmethod
    def of(cls, estimator: Estimator, estimate: Estimate) -> Self:
        assert isinstance(estimator, ComposedEstimator)
        fits = []
        for (part, own), found in zip(estimator.each(), estimate.parts, strict=True):
            own_estimate = replace(
                found,
                params=estimate.params[own],
                cov_factor=estimate.cov_factor[own],
                cov_type=estimate.cov_type,
                clustered_on=estimate.clustered_on,
                n_clusters=estimate.n_clusters,
                correction=estimate.correction,
                use_t=estimate.use_t,
                method=estimate.method,
            )
            fits.append(part.spec.family.fit_class.of(part, own_estimate))
        return cls(estimator, estimate, dict(zip(estimator.parts, fits, strict=True)))

    @property
    def causes(self) -> Mapping[Hashable, Fit]:
        return self.parts

    def clustered_by(self, groups: Callable[[Rows], Labels]) -> Self:
        return replace(self, groups=groups, parts={cause: x.clustered_by(groups) for cause, x in self.parts.items()})

    def at(self, params: Array, cov_factor: Array) -> Self:
        places = zip(self.parts.items(), self.estimator.each(), strict=True)
        parts = {cause: fit.at(params[own], cov_factor[own]) for (cause, fit), (_, own) in places}
        return replace(super().at(params, cov_factor), parts=parts)

    def refitted(self, estimator: Estimator, estimate: Estimate) -> Self:
        new = super().refitted(estimator, estimate)
        parts = {cause: self.parts[cause].refitted(fit.estimator, fit.estimate) for cause, fit in new.parts.items()}
        return replace(new, parts=parts)

    def without_rows(self) -> Self:
        return replace(super().without_rows(), parts={cause: fit.without_rows() for cause, fit in self.parts.items()})

    def objective(self) -> Objective:
        """A cause whose parameters have not moved since the last call is not evaluated again."""
        last: dict[int, tuple[bytes, tuple[float, Array, Array]]] = {}

        def objective(point: Array) -> tuple[float, Array, Array]:
            for k, (part, own) in enumerate(self.estimator.each()):
                if k not in last or last[k][0] != point[own].tobytes():
                    last[k] = point[own].tobytes(), part.objective(point[own])
            values, scores, informations = zip(*(found for _, found in last.values()), strict=True)
            return sum(values), np.concatenate(scores), block_diag(*(x for x in informations if x.size))

        return objective

    @cached_property
    def null(self) -> NullFit:
        llf, df, settled = zip(*(fit.null for fit in self.parts.values()), strict=True)
        return NullFit(sum(llf), sum(df), all(settled))

    @property
    def effects(self) -> list[str]:
        return [f"{cause}:{name}" for cause, fit in self.parts.items() for name in fit.effects]

    @property
    def basis_terms(self) -> list[str]:
        return list(dict.fromkeys(term for fit in self.parts.values() for term in fit.basis_terms))

    @property
    def time_varying_effects(self) -> list[str]:
        return [f"{cause}:{name}" for cause, fit in self.parts.items() for name in fit.time_varying_effects]

    @property
    def has_jumps(self) -> bool:
        return any(fit.has_jumps for fit in self.parts.values())

    @property
    def jump_influences(self) -> list[JumpInfluence]:
        return [influence for fit in self.parts.values() for influence in fit.jump_influences]

    @property
    def jumps_are_dependent(self) -> bool:
        return any(fit.has_jumps and fit.jumps_are_dependent for fit in self.parts.values())

    def sources(self) -> list[HazardSource]:
        """The hazard of each part, with its rows of the joint factor."""
        out: list[HazardSource] = []
        for fit, (_, own) in zip(self.parts.values(), self.estimator.each(), strict=True):
            factor = self.estimate.cov_factor[own]
            if isinstance(fit, CoxFit):
                out.append(fit.source(factor))
            else:
                assert isinstance(fit, ParametricFit)
                out.append(LawSource(replace(fit.linear, cov_factor=factor), self.span, fit.estimator.law))
        return out

    def competing(self, shares: list[float], states: States) -> Predictor:
        """For one living state, with what is left of each hazard. Survival is then known without any equations."""
        fits, estimate, columns = list(self.parts.values()), self.estimate, self.data.covariates.columns
        if self.has_jumps:
            return GriddedPredictor(self.sources(), estimate.cov_factor.shape[1], columns, shares, states)
        linear = LinearPredictors.of([fit.data.covariates for fit in fits], estimate.params, estimate.cov_factor)
        laws = [fit.estimator.law for fit in fits if isinstance(fit, ParametricFit)]
        return SmoothPredictor(Competing(laws, shares), linear, self.span, columns, states)

    def linear_predictor(self, data: Table | ArrayLike | None) -> pd.DataFrame:
        if data is None:
            columns = [fit.linear_predictor(None).to_numpy() for fit in self.parts.values()]
            index = self.data.sample("predict() without data").frame.index
            return pd.DataFrame(self.estimator.side_by_side(columns, np.nan), index, list(self.parts))
        rows = self.estimator.as_table(data)
        return pd.concat({cause: fit.linear_predictor(rows) for cause, fit in self.parts.items()}, axis=1)

    def linear_predictor_with_se(self, data: Table | ArrayLike | None) -> tuple[pd.Series, pd.Series]:
        rows = self.estimator.as_table(data)
        values, errors = zip(*(fit.linear_predictor_with_se(rows) for fit in self.parts.values()), strict=True)
        return pd.concat(values, keys=list(self.parts), names=[self.part_name]), pd.concat(errors)

    def test_proportional_hazards(self) -> pd.DataFrame:
        tests = {cause: fit.test_proportional_hazards() for cause, fit in self.parts.items() if fit.effects}
        if not tests:
            raise DataError("This model has no covariates whose effects could change with time.")
        return pd.concat(tests, names=[self.part_name])


@dataclass(frozen=True, eq=False)
class JointFit(ComposedFit):
    """A `HasJointParts`: the likelihood is no sum over the parts, so none of them holds rows or is refitted alone."""

    def objective(self) -> Objective:
        return self.estimator.objective

    @cached_property
    def null(self) -> NullFit:
        return super(ComposedFit, self).null

    def counted(self, part: Hashable) -> Fit:
        return replace(self.parts[part], estimator=self.estimator.parts[part])

    @cached_property
    def _crude_fits(self) -> dict[str, Fit]:
        return {}

    def crude(self, term: str) -> Fit:
        if term not in self._crude_fits:
            parts = self.estimator.parts.items()
            others = [f"{name}:{own}" for name, part in parts for own in part.covariate_terms if own != term]
            if not others:
                return self
            self._crude_fits[term] = without_others(self, term, others)
        return self._crude_fits[term]


@dataclass(frozen=True, eq=False)
class CauseFit(ComposedFit):
    """Competing risks, in which a question can take hazards away."""

    scenario_options = ("eliminate",)

    @property
    def notes(self) -> list[str]:
        each = (
            f"{cause}: {fit.estimator.title}, {fit.data.counts.events:,.15g} deaths"
            for cause, fit in self.parts.items()
        )
        return [f"By cause, {'; '.join(each)}.", *super().notes]

    def _shares_left(self, eliminate: Elimination | None) -> list[float]:
        removed: Mapping[Hashable, float]
        if isinstance(eliminate, Mapping):
            removed = eliminate
        elif isinstance(eliminate, Iterable) and not isinstance(eliminate, str):
            removed = dict.fromkeys(eliminate, 1.0)
        else:
            removed = {} if eliminate is None else {eliminate: 1.0}
        left = dict.fromkeys(self.parts, 1.0)
        for cause, given in removed.items():
            if (share := point(given, "eliminate")) > 1:
                raise DataError(
                    f"eliminate= takes the share removed, from 0 to 1, but {format_value(cause)} has {share:g}."
                )
            left[find_cause(cause, list(left))] = 1 - share
        return list(left.values())

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> Predictor:
        return self.competing(self._shares_left(scenario.eliminate), States.of_causes(*self.parts))
