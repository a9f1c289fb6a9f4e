"""A spec together with its data: the likelihood of one model, and the way to its maximum."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.array_form import as_table
from survmodels.base.estimate import Estimate, Working
from survmodels.base.linear_predictor import LinearPredictor
from survmodels.base.model_data import ModelData
from survmodels.base.nesting import spans
from survmodels.base.preparation import declare, model_data, read_frame
from survmodels.base.row_options import OpenData
from survmodels.base.spec import ModelSpec
from survmodels.data.formula.design import Column, Design
from survmodels.data.formula.factor import learn
from survmodels.data.formula.right_side import RightSide
from survmodels.data.model_frame import ModelFrame
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.response import Weights
from survmodels.data.rows import Rows
from survmodels.data.tables import Table, as_frame, is_dask
from survmodels.inference.influence import Influence
from survmodels.likelihoods.sample import Sample, as_sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Maximum, Watch

ParameterValues: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]


class Coefficient(NamedTuple):
    """One parameter: its ``name``, the ``term`` that it belongs to, and the column of a design that it multiplies."""

    name: str
    term: str
    column: Column
    design: Design


@dataclass(frozen=True, eq=False)
class Estimator:
    """One model on one data set: it evaluates the likelihood and finds its maximum.

    A family adds as fields whatever else it learns from the data, such as the knots of a spline. Whatever is derived
    from the rows is a cached property, so that `dataclasses.replace` gives a clean copy.

    The likelihood is a function of a *point* in working coordinates, in which the designs are well conditioned. The
    parameters that the user sees are ``whitening @ point``.

    ``ties_causes`` says that the likelihood is no product over `causes`, so that none of them can be fitted alone. Any
    parameter after theirs is then the log of the variance of their common frailty.
    """

    spec: ModelSpec
    data: ModelData

    ties_causes: ClassVar[bool] = False

    # From a table to an estimator

    @classmethod
    def prepare(cls, spec: ModelSpec, data: OpenData) -> Self:
        right = declare(spec, data.builder)
        return cls.from_frame(spec, read_frame(spec, data), right).checked()

    @classmethod
    def from_frame(cls, spec: ModelSpec, frame: ModelFrame, right: RightSide) -> Self:
        """Learn what the formula needs from the rows, and build the designs."""
        learn(right.all_factors, frame.rows, frame.scans)
        return cls.from_learned(spec, frame, right).with_rows(frame.rows)

    @classmethod
    def from_learned(cls, spec: ModelSpec, frame: ModelFrame, right: RightSide) -> Self:
        """The estimator without its rows, once the factors are learned."""
        return cls(spec, model_data(frame, right.covariates(frame.rows, frame.counts.used, spec.has_intercept)))

    @property
    def sampler(self) -> Callable[[Rows], Sample]:
        """Builds the designs of one partition. It holds no rows, so that it can travel to Dask's workers."""
        return partial(as_sample, self.data.covariates)

    def with_rows(self, rows: Partitions[Rows]) -> Self:
        if self.spec.in_memory:
            rows.only(self.spec.name)
        return replace(self, data=replace(self.data, samples=rows.map(self.sampler)))

    def reweighted(self, factors: Array) -> Self:
        """The model with all that it has learned, on rows whose weights are multiplied by ``factors``."""
        rows = self.data.sample("Resampling").take(chosen := np.flatnonzero(factors))
        rows = replace(rows, weights=self.multiplied(rows.weights, factors[chosen]))
        return self.with_rows(Partitions([rows]))

    def multiplied(self, weights: Weights, factors: Array) -> Weights:
        """As sampling weights, so that a row which is drawn twice makes no tie with itself."""
        return Weights.of(weights.frequency, factors if weights.sampling is None else weights.sampling * factors)

    def checked(self) -> Self:
        """This estimator, unless its parameters cannot be told apart on these rows."""
        _ = self.whitening  # finding it checks the rank of each design, and refuses collinear columns
        return self

    def without_rows(self) -> Self:
        return replace(self, data=self.data.without_rows(self.values_to_keep))

    @property
    def values_to_keep(self) -> int:
        """How many distinct values of a numeric column a fit without rows may keep: codes, never measurements."""
        return min(20, self.data.counts.used // 5)

    # What the model is

    @property
    def title(self) -> str:
        """The model in words that can follow "We fitted a"."""
        raise NotImplementedError

    @property
    def causes(self) -> Mapping[Hashable, Estimator]:
        """The estimators of which this one is composed, if it is."""
        return {}

    @property
    def label(self) -> str:
        """Its name in a table of comparisons."""
        return self.spec.name

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        level = self.data.covariates.level
        return [Coefficient(column.name, column.term, column, level) for column in level.columns]

    @property
    def names(self) -> list[str]:
        return [coefficient.name for coefficient in self.coefficients]

    @property
    def n_fixed_levels(self) -> int:
        """Quantities that were estimated although they have no entry in the parameters."""
        return 0

    @property
    def n_vanishing(self) -> int:
        """The number of parameters that may lie on a boundary."""
        return 0

    def vector(self, values: ParameterValues, what: str) -> Array:
        """A value for each parameter, from an array or by name."""
        names = self.names
        if isinstance(values, Mapping | pd.Series) and set(values.keys()) == set(names):
            values = [values[name] for name in names]
        try:
            out = np.array(values, dtype=float).reshape(len(names))
        except (TypeError, ValueError):
            raise DataError(f"{what} needs one number for each of {format_list(names, 20)}.") from None
        if not np.isfinite(out).all():
            raise DataError(f"{what} must be finite.")
        return out

    def labelled_vector(self, params: ParameterValues) -> Array:
        """`vector`, with a warning for a Series that is read by position although its labels say otherwise."""
        values, names = self.vector(params, "params"), self.names
        if isinstance(params, pd.Series) and set(params.index) != set(names):
            moved = [label for label, name in zip(params.index, names, strict=True) if label != name and label in names]
            if moved:
                warn(
                    f"params is read by position, since it lacks {format_list(n for n in names if n not in params)}, "
                    f"but then {format_list(moved)} is out of place.",
                    "Name the values as the model does.",
                )
        return values

    # The likelihood

    @cached_property
    def whitening(self) -> Array:
        raise NotImplementedError

    @property
    def size(self) -> float:
        """The weighted number of events, on which the tolerances of a search are scaled."""
        return self.data.counts.events

    @property
    def jumps(self) -> float:
        """How much the computed log-likelihood can jump between points that are next to each other."""
        return 0.0

    def reach(self, step: Array) -> float:
        """The length of a step, where 1 is the longest that is safe.

        The likelihood is flat in the log of a quantity that has all but vanished, so a search that leaps there stays.
        """
        return 0.0

    def objective(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""
        raise NotImplementedError

    def row_terms(self, point: Array) -> Array:
        """Each row's share of the log-likelihood, without its weight."""
        raise NotImplementedError

    def scorer(self, point: Array) -> Callable[[Sample], Array]:
        """Gives each row's share of the score, without its weight. It can travel to Dask's workers."""
        raise NotImplementedError

    def require_scores(self) -> None:
        """Refuse if the rows' scores serve as residuals only, and do not add up to the score."""

    def start(self) -> Array:
        """Where the search starts by default."""
        raise NotImplementedError

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        """The estimate, with the inverse information as its covariance."""
        raise NotImplementedError

    def estimate_at(self, found: Maximum) -> Estimate:
        return Estimate.of(found, self.whitening, self.names, self.on_boundary(found))

    def on_boundary(self, found: Maximum) -> Array:
        """Mask of the parameters that are estimated on their boundary at zero."""
        return np.zeros(len(found.point), bool)

    def advice(self, estimate: Estimate) -> str:
        """What to try when the search has failed, if the family knows better than the general remedy."""
        return ""

    def point_of(self, params: Array) -> Array:
        return np.linalg.solve(self.whitening, params)

    def working(self, estimate: Estimate) -> Working:
        return estimate.working or Working(self.point_of(estimate.params), self.point_of(estimate.model_cov_factor))

    def influence(self, estimate: Estimate) -> Partitions[Influence]:
        """Each row's influence, in the errors of the estimate's ``model_cov_factor``."""
        self.require_scores()
        point, cov_factor = self.working(estimate)
        return self.data.rows("A robust covariance").map(partial(_influence, self.scorer(point), cov_factor))

    # Related models

    @property
    def likelihood_kind(self) -> str:
        """Likelihoods of different kinds are not on one scale."""
        return "full"

    def is_baseline(self, column: Column, design: Design) -> bool:
        """Whether a column belongs to the baseline, which a model without covariates keeps."""
        stratum = self.data.covariates.stratum
        return all(stratum is not None and code == stratum.name for code, _ in column.parts)

    @property
    def covariate_terms(self) -> list[str]:
        return list(dict.fromkeys(c.term for c in self.coefficients if not self.is_baseline(c.column, c.design)))

    def without_terms(self, terms: Collection[str], *, add_intercept: bool = False) -> Self:
        """The model on the same rows without the columns of some terms.

        A term that stood in for the intercept leaves one behind, and ``add_intercept`` puts one in regardless.
        """
        covariates, remaining, designs = self.data.covariates, iter(self.coefficients), []
        for design in covariates.designs:
            columns = [column for column in design.columns if next(remaining).term not in terms]
            kept = Design.of(columns, design.factors)
            wanted = self.spec.has_intercept and (add_intercept or design.spans_constant)
            designs.append(kept.with_intercept() if wanted else kept)
        smaller = replace(self, data=replace(self.data, covariates=replace(covariates, designs=designs)))
        return smaller.with_rows(self.data.rows("Fitting a smaller model"))

    def contains(self, other: Estimator) -> bool:
        """Whether ``other`` is this model with some parameters fixed."""
        pairs = self.nested_designs(other)
        return pairs is not None and all(spans(self, other, mine, theirs) for mine, theirs in pairs)

    def nested_designs(self, other: Estimator) -> list[tuple[int, int]] | None:
        """Pairs of own and other's designs that must be nested for the models to be; None if they cannot be."""
        alike = other.spec.model_class is self.spec.model_class and other.likelihood_kind == self.likelihood_kind
        return [(0, 0)] if alike else None

    def design_frames(self, order: Array, larger: Estimator) -> Iterator[pd.DataFrame]:
        """In blocks, the rows on which the designs of this model and of ``larger`` are both defined."""
        frame = self.data.sample("The test").frame
        return (frame.iloc[order[start : start + 20_000]] for start in range(0, len(order), 20_000))

    # New rows

    def as_table(self, data: Table | ArrayLike | None) -> pd.DataFrame | None:
        """The rows that a user asks about, as a pandas or Dask frame. The array form takes a matrix too."""
        if data is None or is_dask(data):
            return data
        if (columns := self.spec.array_columns) is not None:
            return as_table(data, columns)
        return pd.DataFrame([data]) if isinstance(data, pd.Series) else as_frame(data)

    def design_matrix(self) -> Array:
        return self.data.covariates.level.build(self.data.sample("exog").frame).T

    def predict(self, params: Array, exog: Table | ArrayLike | None) -> Array:
        return self.linear_predictor(exog).value(params).to_numpy()

    def linear_predictor(self, data: Table | ArrayLike | None) -> LinearPredictor:
        """x'b of the fitted rows, of the rows of a table, or of rows of the design matrix."""
        if isinstance(data, np.ndarray | list | tuple):
            level, x = self.data.covariates.level, np.atleast_2d(np.asarray(data))
            is_design = x.shape[1:] == (len(level.columns),) and x.dtype.kind in "biuf"
            if is_design and (self.spec.array_columns is None or (level.has_intercept and (x[:, 0] == 1).all())):
                return LinearPredictor(pd.RangeIndex(len(x)), slice(None), x.T, np.arange(x.shape[1]), 0.0)
            if self.spec.array_columns is None:
                raise DataError(
                    f"The matrix has shape {np.shape(data)}, but the design has the columns "
                    f"{format_list(level.names, 20)}.",
                    "Pass a table with the columns of the data.",
                )
        return self.linear_predictor_of(None if data is None else as_frame(self.as_table(data), "predict()"))

    def linear_predictor_of(self, data: pd.DataFrame | None) -> LinearPredictor:
        covariates = self.data.covariates
        if data is None:
            return LinearPredictor.of_fitted(covariates, covariates.level, self.data.sample("predict() without data"))
        return LinearPredictor.of_new(covariates, covariates.level, data)


def _influence(scorer: Callable[[Sample], Array], cov_factor: Array, sample: Sample) -> Influence:
    return Influence(scorer(sample) @ cov_factor, sample)
