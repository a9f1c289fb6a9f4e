"""An estimator with its estimate: what results hold, and all that questions, residuals and plots need to know."""

from __future__ import annotations

import platform
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import scipy
import statsmodels
from numpy.typing import ArrayLike
from scipy import special

from survmodels._version import __version__
from survmodels.base.constraints import describe
from survmodels.base.covariance import CovarianceRequest
from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.intervals.nodes import BoundaryProfile
from survmodels.base.intervals.tracing import trace
from survmodels.base.intervals.vanishing import near_boundary
from survmodels.base.model_data import ModelData
from survmodels.data.followup.state_space import Start
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.response import Labels
from survmodels.data.rows import CLUSTERS, FRAILTY_GROUPS, Rows
from survmodels.data.tables import Table
from survmodels.inference.influence import Influence, SamplingDesign
from survmodels.inference.tidy import Scale
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.numerics.newton import Objective
from survmodels.prediction.errors import Errors
from survmodels.prediction.jump_errors import JumpInfluence, KeptJumpErrors, KeptJumps, RowJumpErrors
from survmodels.prediction.predictor import Predictor
from survmodels.prediction.smooth import LinearPredictors
from survmodels.prediction.source import OfSources

if TYPE_CHECKING:
    from survmodels.base.query import Query

Elimination: TypeAlias = Hashable | list[Hashable] | Mapping[Any, float]  # causes, or a share for each
RESIDUALS = ("martingale", "deviance", "cox_snell", "pearson", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld")


@dataclass(frozen=True)
class Scenario:
    """The options of a question that change the hazard itself. Each belongs to some families only.

    ``of_person_time`` asks a model of counts for the rate or ratio of each row as it is, not along a life.
    """

    rates: Table | None = None
    age: str | None = None
    eliminate: Elimination | None = None
    year: str | None = None
    of_person_time: Literal[True] | None = None
    start: Start | None = None

    @property
    def options_set(self) -> list[str]:
        return [option.name for option in fields(self) if getattr(self, option.name) is not None]


class NullFit(NamedTuple):
    """The fit of the same model without covariates."""

    llf: float
    df: int
    settled: bool


class Whole(NamedTuple):
    """The ``fit`` of which another is one cause, and the place of that one's parameters in it."""

    fit: Fit
    own: slice


def versions() -> dict[str, str]:
    found = {module.__name__: module.__version__ for module in (np, scipy, pd, statsmodels)}
    return {"survmodels": __version__, "Python": platform.python_version(), **found}


@dataclass(frozen=True, eq=False)
class Fit:
    """A finished fit: an estimator and its estimate.

    A family gives its `predictor`, and what it expected of each row. The rest has defaults. A field named ``kept_...``
    holds what a cached property computes from the rows, once those are gone.

    Attributes
    ----------
    groups : callable or None
        Gives the labels that were passed in ``cov_kwds``, for as long as the rows are there.
    whole : Whole or None
        Set for a cause whose intervals need the fit of all causes.
    scenario_options : tuple of str
        The fields of `Scenario` that its questions take.
    residual_kinds : tuple of str
    conditions_on_survival : bool
        Whether its curve can start from a later time, with ``given=``.
    hazard_scale : str
        The scale of the interval of a hazard, which in discrete time is a probability.
    part_name : str
        What each of `causes` is called, as a key column.
    """

    estimator: Estimator
    estimate: Estimate
    versions: dict[str, str] = field(default_factory=versions, kw_only=True)
    kept_null: NullFit | None = field(default=None, kw_only=True)
    groups: Callable[[Rows], Labels] | None = field(default=None, kw_only=True)
    kept_jumps: KeptJumps | None = field(default=None, kw_only=True)
    kept_profile: BoundaryProfile | None = field(default=None, kw_only=True)
    whole: Whole | None = field(default=None, kw_only=True, repr=False)

    scenario_options: ClassVar[tuple[str, ...]] = ()
    residual_kinds: ClassVar[tuple[str, ...]] = RESIDUALS
    conditions_on_survival: ClassVar[bool] = True
    hazard_scale: ClassVar[Scale] = "log"
    part_name: ClassVar[str] = "cause"

    @classmethod
    def of(cls, estimator: Estimator, estimate: Estimate) -> Self:
        """A fit that has just been made."""
        return cls(estimator, estimate)

    def clustered_by(self, groups: Callable[[Rows], Labels]) -> Self:
        return replace(self, groups=groups)

    def at(self, params: Array, cov_factor: Array) -> Self:
        """This fit with other parameters and errors, for asking a question again. A free baseline stays as it is."""
        return replace(self, estimate=replace(self.estimate, params=params, cov_factor=cov_factor, working=None))

    def refitted(self, estimator: Estimator, estimate: Estimate) -> Self:
        """The fit of the same model to a resample."""
        return self.of(estimator, estimate)

    def without_rows(self) -> Self:
        """What is saved, and what ``remove_data()`` leaves. On Dask only a boundary costs further fits."""
        return replace(
            self,
            estimator=self.estimator.without_rows(),
            groups=None,
            whole=None,
            kept_jumps=self.jump_covariance,
            kept_profile=self.boundary_profile,
            kept_null=self.null if self.has_cheap_null else None,
        )

    @property
    def data(self) -> ModelData:
        return self.estimator.data

    @property
    def causes(self) -> Mapping[Hashable, Fit]:
        """The fits of which this one is composed, if it is."""
        return {}

    @property
    def clusterings(self) -> dict[str, Callable[[Rows], Labels]]:
        """The ways in which the user has grouped the rows, by name."""
        roles = self.data.roles
        given = [(self.estimate.clustered_on, self.groups), (roles.cluster, CLUSTERS), (roles.shared, FRAILTY_GROUPS)]
        return {name: labels for name, labels in given if name and labels}

    @property
    def point(self) -> Array:
        """The estimate in working coordinates, which exist where the rows do."""
        return self.estimator.working(self.estimate).point

    @property
    def linear(self) -> LinearPredictors:
        return LinearPredictors.of([self.data.covariates], self.estimate.params, self.estimate.cov_factor)

    # The coefficients

    @property
    def df_model(self) -> int:
        return len(self.estimate.params) + self.estimator.n_fixed_levels - self.estimate.n_constraints

    @property
    def df_inference(self) -> float | None:
        """The degrees of freedom of Student's t in tests and intervals; None for the normal distribution."""
        return self.df_of_errors if self.estimate.use_t else None

    @property
    def df_design(self) -> float | None:
        return None if self.data.survey is None else self.data.survey.df

    @property
    def df_of_errors(self) -> float:
        """The degrees of freedom on which the covariance rests."""
        if self.df_design is not None:
            return self.df_design
        clusters = self.estimate.n_clusters
        return self.data.counts.nobs - self.df_model if clusters is None else clusters - 1

    @property
    def aic(self) -> float:
        return -2 * self.estimate.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.estimate.llf + float(np.log(self.data.counts.events or np.nan)) * self.df_model

    @property
    def likelihood_overstates(self) -> bool:
        """Whether the covariance allows for clusters, overdispersion or estimated weights, as the likelihood cannot."""
        dependent = self.data.roles.cluster or self.estimate.cov_type in ("quasi", "cluster")
        return bool(dependent or self.data.has_dependent_events or self.estimator.spec.robust_by_default)

    @property
    def has_cheap_null(self) -> bool:
        """Whether `null` is known, or can be found in memory."""
        known = self.kept_null is not None or "null" in vars(self)
        return known or (self.data.in_memory and not np.isnan(self.estimate.llf))

    @cached_property
    def null(self) -> NullFit:
        estimator = self.estimator
        if self.kept_null is not None:
            return self.kept_null
        self.data.require_rows("The model without covariates")
        if not estimator.covariate_terms and self.estimate.constraint is None and estimator.names:
            return NullFit(self.estimate.llf, self.df_model, self.estimate.settled)
        with single_blas(), np.errstate(all="ignore"):
            smaller = estimator.without_terms(estimator.covariate_terms, add_intercept=True)
            found = smaller.maximise(None, 100, None)
        return NullFit(found.llf, len(found.params) + smaller.n_fixed_levels, found.settled)

    @property
    def ratio_name(self) -> str:
        """What the exponential of a coefficient is."""
        return "hazard ratio"

    @property
    def has_ratios(self) -> bool:
        """Whether the exponential of a coefficient is a ratio at all."""
        return all(fit.has_ratios for fit in self.causes.values()) and self.ratio_name != "exponentiated coefficient"

    @property
    def level_is_a_term(self) -> bool:
        """Whether a term stands in for the intercept, as in ``0 + sex``, so that its coefficients compare nothing."""
        if self.causes:
            return any(fit.level_is_a_term for fit in self.causes.values())
        return self.estimator.spec.has_intercept and set(self.data.covariates.level.names) <= set(self.effects)

    @property
    def effects(self) -> list[str]:
        """The parameters whose exponential is a ratio."""
        return [column.name for column in self.data.covariates.level.columns if column.parts]

    @property
    def basis_terms(self) -> list[str]:
        """The terms whose columns are the basis of a curve, so that none of their coefficients means much alone."""
        level = self.data.covariates.level
        effects = set(self.effects)
        columns = [column for column in level.columns if column.name in effects]
        return list(dict.fromkeys(c.term for c in columns if any(level.factors[f].is_basis for f, _ in c.parts)))

    @property
    def time_varying_effects(self) -> list[str]:
        """Those of them whose ratio changes with time."""
        return []

    @property
    def problems(self) -> list[tuple[str, str]]:
        """What went wrong in the search, each with its remedy."""
        return self.estimate.problems("" if self.estimate.converged else self.estimator.advice(self.estimate))

    def check_default_covariance(self) -> None:
        """Warn if the data show that the inverse information, which nobody asked for, is too small."""

    @property
    def notes(self) -> list[str]:
        """Sentences for the summary and the methods paragraph."""
        notes = [" ".join(problem) for problem in self.problems]
        if (constraint := self.estimate.constraint) is not None:
            notes.append(f"The fit is constrained to {describe(constraint, self.estimator.names)}.")
        if (doubt := self.boundary_doubt) is not None:
            notes.append(" ".join(doubt))
        elif (profile := self.boundary_profile) is not None:
            own = np.array(self.estimator.names)[~np.isnan(profile.at_zero)].tolist()
            names = format_list(own or self.names_near_boundary, 20)
            notes.append(
                f"Limits and p-values allow for the boundary of {names}, through the profile likelihood. The p-value "
                "of such a parameter tests whether the quantity, of which it is the log, is zero."
            )
        return notes

    # Near a boundary

    def objective(self) -> Objective:
        """The estimator's, for a search that evaluates it many times."""
        return self.estimator.objective

    @property
    def names_near_boundary(self) -> list[str]:
        if self.whole is not None and self.whole.fit.estimator.ties_causes:
            return self.whole.fit.names_near_boundary
        near = near_boundary(self.estimator, self.estimate) if self.estimate.settled else []
        return [self.estimator.names[own.place] for own in near]

    @cached_property
    def boundary_profile(self) -> BoundaryProfile | None:
        """None if no boundary is near, or if the rows went before the profile was kept."""
        if self.kept_profile is not None or not self.names_near_boundary:
            return self.kept_profile
        if self.whole is not None:
            joint = self.whole.fit.boundary_profile
            return None if joint is None else joint.of_part(self.whole.own, self.whole.fit.estimator.ties_causes)
        return trace(self) if self.knows_its_units else None

    @property
    def boundary_doubt(self) -> tuple[str, str] | None:
        """Why the limits make no allowance for a boundary that is near, with the remedy."""
        profile = self.boundary_profile
        if not (names := self.names_near_boundary) or (profile is not None and profile.hazards):
            return None
        problem = f"The limits and p-values make no allowance for the boundary of {format_list(names)}"
        if profile is None:
            return f"{problem}, and may be too narrow: this fit was saved by an earlier release.", "Fit it again."
        return (
            f"{problem}, and may be too narrow: the likelihood could not be followed away from it.",
            "Use method='bootstrap', or a simpler law.",
        )

    # How the rows were sampled

    @property
    def design(self) -> SamplingDesign:
        unclustered = self.estimate.cov_type == "HC0"
        return SamplingDesign.of(self.data.roles, self.data.survey, self.groups, unclustered=unclustered)

    @property
    def knows_its_units(self) -> bool:
        """Labels from ``cov_kwds`` go with the rows, and a pickle of format 2 holds the rows without them."""
        named = None, self.data.roles.cluster, self.data.roles.shared, self.data.roles.subject
        return self.data.samples is not None and (self.groups is not None or self.estimate.clustered_on in named)

    def require_units(self) -> None:
        if not self.knows_its_units:
            raise DataError("This fit no longer has the labels of its clusters.", "Fit it again.")

    @property
    def covariance_request(self) -> CovarianceRequest:
        """The request that gives another estimate on these rows the same kind of covariance."""
        estimate = self.estimate
        return CovarianceRequest(estimate.cov_type, self.design, estimate.clustered_on, estimate.correction != 1)

    @cached_property
    def influences(self) -> Partitions[Influence]:
        """Each row's influence on the errors of the covariance in use, before any small-sample factor."""
        estimator, estimate = self.estimator, self.estimate
        model, used = estimator.working(estimate).cov_factor, estimator.point_of(estimate.cov_factor)
        to_used = np.full((model.shape[1], used.shape[1]), np.nan)
        if model.size and np.isfinite(model).all() and np.isfinite(used).all():
            scale = np.maximum(np.linalg.norm(model, axis=1), 1e-300)[:, None]
            to_used = np.linalg.pinv(np.linalg.lstsq(model / scale, used / scale, rcond=1e-13)[0], 1e-6).T
        with single_blas(), np.errstate(all="ignore"):
            return estimator.influence(estimate).map(partial(_in_errors, to_used))

    @property
    def jumps_follow_design(self) -> bool:
        """Whether the hazard has jumps whose errors must come from the rows' influences.

        Where no cluster has more than one event, as when it is a person, the jumps are independent as they stand.
        """
        data, estimate = self.data, self.estimate
        if not (self.has_jumps and estimate.is_sandwich):
            return False
        clustered = estimate.clustered_on not in (None, data.roles.subject) and self.jumps_are_dependent
        return bool(data.is_weighted_sample or data.counts.recurrent or clustered)

    @property
    def jump_influences(self) -> list[JumpInfluence]:
        """One for each hazard that has jumps."""
        return []

    @property
    def jumps_are_dependent(self) -> bool:
        """Whether intervals that take the jumps as independent are too narrow."""
        roles = self.data.roles
        other_clusters = self.estimate.clustered_on not in (None, roles.cluster, roles.subject)
        return other_clusters or bool(roles.sampling or (roles.frequency and roles.cluster))

    @cached_property
    def jump_covariance(self) -> KeptJumps | None:
        if not (self.jumps_follow_design and self.knows_its_units):
            return self.kept_jumps
        errors = self.errors(self.predictor(Scenario(), []))
        assert isinstance(errors, RowJumpErrors)
        with single_blas(), np.errstate(all="ignore"):
            return errors.kept()

    def errors(self, predictor: Predictor) -> Errors:
        """What the errors of the predictor's answers stand for."""
        joint, known = self.estimate.cov_factor.shape[1], self.estimate.is_sandwich and self.knows_its_units
        influences = (lambda: self.influences) if known else None
        if not (self.jumps_follow_design and isinstance(predictor, OfSources)):
            return Errors(influences, joint)
        if known:
            design = self.design.on(self.data.sample("A baseline"))
            return RowJumpErrors(influences, joint, predictor, design, self.jump_influences, self.estimate.correction)
        if self.kept_jumps is not None:
            return KeptJumpErrors(None, joint, predictor, self.kept_jumps)
        if self.jumps_are_dependent:
            warn(
                "This fit was saved by a release in which the errors of the baseline made no allowance for clusters or "
                "sampling weights, so this interval may be too narrow.",
                "Fit it again.",
            )
        return Errors(None, joint)

    # Questions

    def predictor(self, scenario: Scenario, available: list[Hashable]) -> Predictor:
        """``available`` are the columns that the question can supply, to which ``rates=`` is matched."""
        raise NotImplementedError

    def linear_predictor(self, data: Table | ArrayLike | None) -> pd.Series | pd.DataFrame:
        return self.estimator.linear_predictor(data).value(self.estimate.params)

    def linear_predictor_with_se(self, data: Table | ArrayLike | None) -> tuple[pd.Series, pd.Series]:
        linear = self.estimator.linear_predictor(data)
        return linear.value(self.estimate.params), linear.se(self.estimate.cov_factor)

    @property
    def span(self) -> tuple[float, float]:
        """The time that the data cover."""
        counts = self.data.counts
        return (counts.first, counts.last) if counts.first <= counts.last else (0.0, 100.0)

    @property
    def has_person_time(self) -> bool:
        """False where the rows hold expected deaths in its place."""
        return True

    @property
    def of_rates_alone(self) -> bool:
        """Whether the rows hold rates without their counts, so that there are no events, and no errors to be had."""
        return False

    @property
    def has_jumps(self) -> bool:
        """Whether the cumulative hazard jumps at the event times, so that a hazard needs smoothing."""
        return False

    @property
    def coarse_times(self) -> Array | None:
        """The times at which survival jumps, if they are few for the number of events."""
        return None

    def finish_life_expectancy(self, table: pd.DataFrame, query: Query, at: Array, horizon: float) -> pd.DataFrame:
        """A family's own columns and warnings."""
        return table

    def plot_span(self, predictor: Predictor) -> tuple[float, float]:
        return self.span

    def plot_times(self, start: float, stop: float) -> Array:
        return np.linspace(start, stop, 120)

    # Residuals and checks

    def check_residuals(self, kind: str) -> None:
        """Refuse a kind of residual that this fit does not have."""
        if kind not in self.residual_kinds:
            raise DataError(
                f"{self.estimator.spec.name} has no {kind} residuals.",
                f"Choose from {format_list(self.residual_kinds, 10)}.",
            )

    def observed_events(self, sample: Sample) -> Array:
        return sample.response.deaths

    def expected_events(self, sample: Sample) -> Array:
        raise NotImplementedError

    def event_variance(self, sample: Sample, expected: Array) -> Array:
        return expected

    def unit_deviance(self, sample: Sample, observed: Array, expected: Array) -> Array:
        return 2 * np.maximum(special.kl_div(observed, expected), 0)

    def schoenfeld(self, sample: Sample) -> tuple[Array, list[str]]:
        """The Schoenfeld residuals [event, parameter], and the names of those parameters."""
        raise NotImplementedError

    def scaled_schoenfeld(self, residuals: Array, names: list[str]) -> Array:
        """Grambsch and Therneau's scaling, under which their mean at a time estimates the coefficient then."""
        places = pd.Index(self.estimator.names).get_indexer(names)
        factor = self.estimate.model_cov_factor[places]
        return self.estimate.params[places] + self.data.counts.events * (residuals @ factor) @ factor.T

    def hazard_between(self, sample: Sample, low: Array, high: Array) -> Array:
        """The fitted cumulative hazard of each row over its own (low, high]."""
        raise NotImplementedError

    def exact_sample(self, what: str) -> Sample:
        """The fitted rows, for a check that needs to know when each died."""
        sample = self.data.sample(what)
        if self.data.roles.left or self.data.roles.population:
            raise DataError(f"{what} needs exact times and a model of all deaths: no Interval() or population_hazard=.")
        return sample

    def test_proportional_hazards(self) -> pd.DataFrame:
        raise DataError(
            f"{self.estimator.spec.name} has no test of proportional hazards.",
            "Let the effect change with time, as in x:period or x:age, and use compare_lr_test(); for AalenAdditive, "
            "look at plot().",
        )


def _in_errors(to_used: Array, influence: Influence) -> Influence:
    return Influence(influence.values @ to_used, influence.rows)
