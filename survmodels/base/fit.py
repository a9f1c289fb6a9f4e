"""An estimator with its estimate: what results hold, and all that questions, residuals and plots need to know."""

from __future__ import annotations

import platform
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import scipy
import statsmodels
from numpy.typing import ArrayLike
from scipy import special

from survmodels._version import __version__
from survmodels.base.constraints import describe
from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.model_data import ModelData
from survmodels.data.problems import DataError
from survmodels.data.response import Labels
from survmodels.data.rows import CLUSTERS, FRAILTY_GROUPS, Rows
from survmodels.data.tables import Table
from survmodels.inference.tidy import Scale, normal_quantile, two_sided
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.prediction.predictor import Predictor
from survmodels.prediction.smooth import LinearPredictors

if TYPE_CHECKING:
    from survmodels.base.questions import Query

Elimination: TypeAlias = Hashable | list[Hashable] | Mapping[Any, float]  # causes, or a share for each
RESIDUALS = ("martingale", "deviance", "cox_snell", "pearson", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld")


@dataclass(frozen=True)
class Scenario:
    """The options of a question that change the hazard itself. Each belongs to some families only."""

    rates: Table | None = None
    age: str | None = None
    eliminate: Elimination | None = None

    @property
    def options_set(self) -> list[str]:
        return [option.name for option in fields(self) if getattr(self, option.name) is not None]


class NullFit(NamedTuple):
    """The fit of the same model without covariates."""

    llf: float
    df: int
    settled: bool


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
    scenario_options : tuple of str
        The fields of `Scenario` that its questions take.
    residual_kinds : tuple of str
    conditions_on_survival : bool
        Whether its curve can start from a later time, with ``given=``.
    hazard_scale : str
        The scale of the interval of a hazard, which in discrete time is a probability.
    """

    estimator: Estimator
    estimate: Estimate
    versions: dict[str, str] = field(default_factory=versions, kw_only=True)
    kept_null: NullFit | None = field(default=None, kw_only=True)
    groups: Callable[[Rows], Labels] | None = field(default=None, kw_only=True)

    scenario_options: ClassVar[tuple[str, ...]] = ()
    residual_kinds: ClassVar[tuple[str, ...]] = RESIDUALS
    conditions_on_survival: ClassVar[bool] = True
    hazard_scale: ClassVar[Scale] = "log"

    @classmethod
    def of(cls, estimator: Estimator, estimate: Estimate) -> Self:
        """A fit that has just been made."""
        return cls(estimator, estimate)

    def without_rows(self) -> Self:
        """What is saved, and what ``remove_data()`` leaves. On Dask no further model is fitted for it."""
        has_null = (self.data.in_memory and not np.isnan(self.estimate.llf)) or "null" in vars(self)
        return replace(
            self,
            estimator=self.estimator.without_rows(),
            groups=None,
            kept_null=self.null if has_null else self.kept_null,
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
        if not self.estimate.use_t:
            return None
        clusters = self.estimate.n_clusters
        return self.data.counts.nobs - self.df_model if clusters is None else clusters - 1

    @property
    def aic(self) -> float:
        return -2 * self.estimate.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        return -2 * self.estimate.llf + float(np.log(self.data.counts.events or np.nan)) * self.df_model

    @property
    def pvalues(self) -> Array:
        return two_sided(self.estimate.z, self.df_inference)

    def limits(self, alpha: float) -> tuple[Array, Array]:
        half = normal_quantile(alpha, self.df_inference) * self.estimate.se
        return self.estimate.params - half, self.estimate.params + half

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
        return notes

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
