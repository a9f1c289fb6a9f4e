"""Proportional hazards models whose baseline takes its form from the data: in pieces, or as a spline."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Literal, Self, TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.estimate import Estimate
from survmodels.base.estimator import Estimator
from survmodels.base.row_options import RowOptions, open_data, with_row_options
from survmodels.base.spec import ModelSpec
from survmodels.data import limits
from survmodels.data.arguments import points
from survmodels.data.formula.right_side import RightSide
from survmodels.data.formula.transforms import distinct, pooled, weighted_quantiles
from survmodels.data.model_frame import ModelFrame
from survmodels.data.problems import DataError, check_choice, format_list, format_value
from survmodels.data.rows import Rows
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.hazards.exponential import Exponential
from survmodels.hazards.hazard_spline import HazardSpline
from survmodels.hazards.natural_spline import NaturalSpline
from survmodels.hazards.piecewise import Piecewise
from survmodels.hazards.spline import Spline
from survmodels.likelihoods.barrier import limits_reached
from survmodels.models.parametric.estimator import ProportionalEstimator
from survmodels.models.parametric.model import ProportionalModel, column_options
from survmodels.models.parametric.results import ProportionalResults
from survmodels.models.parametric.spec import FrailtyKind, ProportionalSpec
from survmodels.numerics.arrays import Array
from survmodels.numerics.newton import Watch

SplineScale: TypeAlias = Literal["cumulative", "hazard"]
_SPLINES: dict[str, type[NaturalSpline]] = {"cumulative": Spline, "hazard": HazardSpline}


@dataclass(frozen=True)
class PiecewiseSpec(ProportionalSpec):
    breaks: ArrayLike = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        limits.check_size(np.size(self.breaks), limits.BASELINE_PIECES, "breaks", "Use fewer breaks=, or CoxPH")
        edges = points([edge for edge in np.ravel(self.breaks).tolist() if edge not in (0, np.inf)], "breaks")
        if (np.diff(edges) <= 0).any():
            raise DataError(f"breaks= must increase, but is {format_list(edges, 12)}.")
        object.__setattr__(self, "breaks", tuple(edges.tolist()))

    @property
    def baseline(self) -> Piecewise:
        return Piecewise(np.ravel(self.breaks).tolist())


@dataclass(frozen=True, eq=False)
class PiecewiseEstimator(ProportionalEstimator):
    spec: PiecewiseSpec

    def checked(self) -> Self:
        edges, counts = np.r_[0, self.spec.breaks, np.inf], self.data.counts
        if empty := np.flatnonzero(sum(self.data.rows("A fit").collect(partial(_rows_within, edges))) == 0).tolist():
            raise DataError(
                f"Nobody is at risk in {format_list([f'({edges[k]:g}, {edges[k + 1]:g}]' for k in empty])}.",
                f"Give only inner breaks=, between the first entry ({counts.first:g}) and the last exit "
                f"({counts.last:g}).",
            )
        return super().checked()


def _rows_within(edges: Array, rows: Rows) -> Array:
    """How many rows spend time in each interval."""
    start, end = rows.follow_up.start, rows.follow_up.last
    return np.array([((start < high) & (end > low)).sum() for low, high in pairwise(edges)])


class PiecewisePH(ProportionalModel):
    """A hazard ``exp(x'b)`` up to the first break, times a factor within each later (break, next break].

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [1, 3, 4, 6], "died": [1, 1, 1, 0]}
    >>> res = sv.PiecewisePH.from_formula("Surv(years, died) ~ 1", rows, breaks=[2]).fit()
    >>> (7 * res.hazard([1, 5])["estimate"]).round(6).tolist()
    [1.0, 2.0]
    """

    family = replace(
        ProportionalModel.family, name="piecewise", spec_class=PiecewiseSpec, estimator_class=PiecewiseEstimator
    )

    @classmethod
    @with_row_options
    def from_formula(  # type: ignore[override]  # breaks has no default
        cls,
        formula: str,
        data: Table,
        *,
        breaks: ArrayLike,
        shape: str | None = None,
        frailty: FrailtyKind | None = None,
        frailty_power: float | None = None,
        shared: ColumnOrValues | None = None,
        population_hazard: ColumnOrValues | Table | None = None,
        age: ColumnOrValues | None = None,
        year: ColumnOrValues | None = None,
        **rows: Unpack[RowOptions],
    ) -> Self:
        """Set the model up from a formula and a table.

        Parameters
        ----------
        formula : str
            ``Surv(time, event)``, ``Surv(entry, exit, event)`` or ``Interval(left, right)``, then ``~`` and the terms.
        data : DataFrame, dict, Dask DataFrame or anything with ``to_pandas()``
            The rows.
        breaks : list of float
            The inner breaks. The parameter ``interval[70-80]`` is the log hazard ratio against the first interval.
        shape, frailty, frailty_power, shared, population_hazard, age, year : optional
            As in `ProportionalModel.from_formula`.
        **rows
            The options of `SurvivalModel.from_formula`, which choose and weigh the rows.

        Returns
        -------
        SurvivalModel
            The model, ready for `fit`.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> sv.PiecewisePH.from_formula("Surv(time, status == 2) ~ age", lung, breaks=[180, 365]).exog_names
        ['Intercept', 'age', 'interval[180-365]', 'interval[365-inf]']
        """
        table = open_data(data, **rows)
        columns = column_options(table, shared, population_hazard, age, year)
        return cls._prepared(PiecewiseSpec(cls, formula, shape, frailty, frailty_power, *columns, breaks=breaks), table)

    @classmethod
    def from_params(  # type: ignore[override]  # breaks has no default
        cls,
        params: Mapping[str, float] | pd.Series,
        cov: ArrayLike | pd.DataFrame | None = None,
        *,
        levels: Mapping[str, Sequence[Hashable]] | None = None,
        shape: str | None = None,
        frailty: FrailtyKind | None = None,
        frailty_power: float | None = None,
        breaks: ArrayLike,
    ) -> ProportionalResults:
        """Results that answer questions from published estimates.

        Parameters
        ----------
        params, cov, levels, shape
            As in `ParametricModel.from_params`.
        frailty, frailty_power : optional
            The frailty of the published model, as in `from_formula`.
        breaks
            As in `from_formula`.

        Returns
        -------
        SurvivalResults
            Results without rows, which answer questions about ``data``.

        Examples
        --------
        >>> import survmodels as sv
        >>> res = sv.PiecewisePH.from_params({"Intercept": -4.0, "interval[70-inf]": 1.5}, breaks=[70])
        >>> res.hazard([60, 80])["estimate"].round(3).tolist()
        [0.018, 0.082]
        """
        return cls._published(PiecewiseSpec(cls, "", shape, frailty, frailty_power, breaks=breaks), params, cov, levels)


@dataclass(frozen=True)
class SplineSpec(ProportionalSpec):
    df: int | None = None
    knots: ArrayLike | None = None
    scale: SplineScale = "cumulative"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("scale", self.scale, tuple(_SPLINES))
        df = self.df
        if self.knots is not None:
            knots = points(self.knots, "knots")
            limits.check_size(len(knots), limits.BASELINE_PIECES, "knots", "Use fewer knots=, or CoxPH")
            if len(knots) < 2 or (np.diff(knots, prepend=0) <= 0).any() or df not in (None, len(knots) - 1):
                raise DataError("knots= takes df + 1 increasing times above zero, the outer two included.")
            object.__setattr__(self, "knots", tuple(knots.tolist()))
        elif df is not None and (isinstance(df, bool) or not isinstance(df, int | np.integer) or not 1 <= df <= 30):
            raise DataError(f"df={format_value(df)} must be a whole number from 1 to 30.")
        elif not self.formula:
            raise DataError("Published spline coefficients mean nothing without their knots=.")

    @property
    def n_knots(self) -> int:
        return int(self.df or 3) + 1 if self.knots is None else np.size(self.knots)

    @property
    def baseline(self) -> NaturalSpline:
        """Before the knots are learned, a spline with as many: enough to name the parameters."""
        return _SPLINES[self.scale](list(range(self.n_knots)) if self.knots is None else np.log(self.knots).tolist())


@dataclass(frozen=True, eq=False)
class SplineEstimator(ProportionalEstimator):
    """``learned_knots`` are the quantiles of the event times, where the spec names no knots."""

    spec: SplineSpec
    learned_knots: list[float] | None = None

    @classmethod
    def from_learned(cls, spec: ModelSpec, frame: ModelFrame, right: RightSide) -> Self:
        estimator = super().from_learned(spec, frame, right)
        if estimator.spec.knots is not None:
            return estimator
        times, counts = pooled(frame.rows.collect(_event_times))
        share = np.linspace(0, 1, estimator.spec.n_knots)
        knots = np.exp(weighted_quantiles(np.log(times), counts, share)) if len(times) else share * 0
        if (np.diff(knots) <= 0).any():
            raise DataError(
                f"The events fall on too few distinct times for df={len(share) - 1}.", "Lower it, or pass knots=."
            )
        return replace(estimator, learned_knots=knots.tolist())

    @property
    def knots(self) -> list[float]:
        return np.asarray(self.learned_knots or self.spec.knots, dtype=float).tolist()

    @property
    def baseline(self) -> NaturalSpline:
        return _SPLINES[self.spec.scale](np.log(self.knots).tolist())

    def maximise(self, start: Array | None, maxiter: int, watch: Watch) -> Estimate:
        """With delayed entry, the fit without frailty may have an infinite cumulative hazard before entry.

        It is then no start for a frailty, and a constant hazard takes its place.
        """
        found = super().maximise(start, maxiter, watch)
        if np.isfinite(found.llf) or start is not None or self.spec.scale != "hazard" or not self.spec.frailty:
            return found
        level, start = self.law_search.start(Exponential()), np.zeros(len(self.names))
        start[: len(level)] = level
        return super().maximise(start, maxiter, watch)

    def nested_designs(self, other: Estimator) -> list[tuple[int, int]] | None:
        """A Weibull law's power stands in its hazard twice, so between the scales the level must follow the shape."""
        pairs = super().nested_designs(other)
        theirs = other.spec.scale if isinstance(other.spec, SplineSpec) else "cumulative"
        if pairs is None or theirs == self.spec.scale or (1, 1) not in pairs:
            return pairs
        factors = list(other.data.covariates.designs[1].factors.values())
        return [*pairs, (0, 1)] if len(factors) == 1 and factors[0].levels else None

    def advice(self, estimate: Estimate) -> str:
        """Why a spline has no maximum, where the rows are at hand to tell, and which option helps."""
        if self.data.samples is None or not np.isfinite(estimate.llf):
            return ""
        spline, point = self.baseline, self.working(estimate).point
        if isinstance(spline, Spline):
            work = partial(limits_reached, spline, self.likelihood, point, self.search.basis)
            on_ridge, pressed = np.any(self.data.samples.collect(work), axis=0)
        else:  # only a frailty looks at the time before entry
            on_ridge = bool(self.spec.frailty) and estimate.params[self.data.covariates.sizes[0]] < -0.99
            pressed = False
        fewer = "lower df=" if self.spec.knots is None else "give fewer knots="
        options = {
            "use scale='hazard'": isinstance(spline, Spline),
            "drop shape=": self.spec.shape,
            "drop frailty=": self.spec.frailty,
            fewer: len(self.knots) > 2,
        }
        remedy = "".join(f"{option}, or " for option, applies in options.items() if applies).capitalize()
        remedy += f"{'choose' if remedy else 'Choose'} another law, such as GompertzPH."
        if on_ridge:
            return (
                "The likelihood has no maximum: it keeps rising with the cumulative hazard before the first entry, of "
                f"which the data say almost nothing. {remedy}"
            )
        if pressed and not estimate.settled:
            return (
                "It ends where the hazard falls to zero during follow-up, and only a negative hazard would raise the "
                f"likelihood further. {remedy}"
            )
        return ""


def _event_times(rows: Rows) -> tuple[Array, Array]:
    time = rows.follow_up.time
    count = rows.weights.repeated(rows.response.deaths) * (time > 0)
    return distinct(time[count > 0], count[count > 0])


class SplinePH(ProportionalModel):
    """The log cumulative hazard, or the log hazard, is ``x'b`` plus a natural cubic spline in log time.

    The first is Royston and Parmar's model, and the default. Each term of ``shape=`` gets a spline of its own, so that
    its effect varies in time.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.SplinePH.from_formula("Surv(time, status == 2) ~ C(sex)", sv.datasets.load("lung"), df=3).fit()
    >>> res.hazard_ratios()["estimate"].round(2).tolist()
    [0.59]
    """

    family = replace(ProportionalModel.family, name="spline", spec_class=SplineSpec, estimator_class=SplineEstimator)
    internals: SplineEstimator

    @classmethod
    @with_row_options
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        df: int | None = None,
        knots: ArrayLike | None = None,
        scale: SplineScale = "cumulative",
        shape: str | None = None,
        frailty: FrailtyKind | None = None,
        frailty_power: float | None = None,
        shared: ColumnOrValues | None = None,
        population_hazard: ColumnOrValues | Table | None = None,
        age: ColumnOrValues | None = None,
        year: ColumnOrValues | None = None,
        **rows: Unpack[RowOptions],
    ) -> Self:
        """Set the model up from a formula and a table.

        Parameters
        ----------
        formula : str
            ``Surv(time, event)``, ``Surv(entry, exit, event)`` or ``Interval(left, right)``, then ``~`` and the terms.
        data : DataFrame, dict, Dask DataFrame or anything with ``to_pandas()``
            The rows.
        df : int, optional
            The number of spline terms, ``spline1``, ``spline2``, ...: 3 by default, and 1 is the Weibull model. Knots
            stand at equally spaced quantiles of the log event times, from the first event to the last.
        knots : list of float, optional
            The knots as times, the outer two included, in place of ``df``.
        scale : {"cumulative", "hazard"}
            Whether the spline is the log of the cumulative hazard or of the hazard. With ``"hazard"`` the hazard cannot
            turn negative, and the log hazard ratios of several ``shape`` terms add up. It takes longer to fit.
        shape, frailty, frailty_power, shared, population_hazard, age, year : optional
            As in `ProportionalModel.from_formula`.
        **rows
            The options of `SurvivalModel.from_formula`, which choose and weigh the rows.

        Returns
        -------
        SurvivalModel
            The model, ready for `fit`.

        Examples
        --------
        >>> import survmodels as sv
        >>> lung = sv.datasets.load("lung")
        >>> model = sv.SplinePH.from_formula("Surv(time, status == 2) ~ age", lung, df=2)
        >>> [round(knot) for knot in model.knots]
        [5, 226, 883]
        """
        table = open_data(data, **rows)
        columns = column_options(table, shared, population_hazard, age, year)
        return cls._prepared(
            SplineSpec(cls, formula, shape, frailty, frailty_power, *columns, df=df, knots=knots, scale=scale), table
        )

    @classmethod
    def from_params(
        cls,
        params: Mapping[str, float] | pd.Series,
        cov: ArrayLike | pd.DataFrame | None = None,
        *,
        levels: Mapping[str, Sequence[Hashable]] | None = None,
        shape: str | None = None,
        frailty: FrailtyKind | None = None,
        frailty_power: float | None = None,
        df: int | None = None,
        knots: ArrayLike | None = None,
        scale: SplineScale = "cumulative",
    ) -> ProportionalResults:
        """Results that answer questions from published estimates.

        Parameters
        ----------
        params, cov, levels, shape
            As in `ParametricModel.from_params`.
        frailty, frailty_power : optional
            The frailty of the published model, as in `from_formula`.
        df, knots, scale
            As in `from_formula`.

        Returns
        -------
        SurvivalResults
            Results without rows, which answer questions about ``data``.

        Examples
        --------
        >>> import survmodels as sv
        >>> res = sv.SplinePH.from_params({"Intercept": -3.0, "spline1": 1.0}, knots=[1, 10])
        >>> res.life_expectancy(0)["estimate"].round(2).tolist()
        [20.09]
        """
        return cls._published(
            SplineSpec(cls, "", shape, frailty, frailty_power, df=df, knots=knots, scale=scale), params, cov, levels
        )

    @property
    def knots(self) -> list[float]:
        """The knots as times, the outer two included."""
        return self.internals.knots
