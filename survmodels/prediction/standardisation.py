"""Whom a question is about: ``data``, ``by=`` and ``reference=``, written once for every model.

An average over rows in which some columns have been set to chosen values is a standardised (marginal) estimate.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from math import prod
from operator import add
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.formula.covariates import Covariates
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_count, format_value, suggestion, warn
from survmodels.data.response import Weights
from survmodels.data.tables import as_frame, as_names, is_dask
from survmodels.inference.contrasts import DIFFERENCE, Contrast
from survmodels.inference.influence import RowDesign, SamplingDesign, UnitTotals
from survmodels.inference.tidy import ExactLimits
from survmodels.inference.uncertain import Uncertain, stack
from survmodels.numerics.arrays import Array, Matrix
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.ranges import scatter
from survmodels.prediction.averaged_rows import AveragedRows, GivenRows, Population
from survmodels.prediction.errors import Errors, Linearised, flat_jacobian
from survmodels.prediction.jump_errors import CELLS
from survmodels.prediction.settings import (
    Computed,
    Intervention,
    Setting,
    check_setting,
    intervened,
    interventions,
    require_rowwise,
    set_to,
)

By: TypeAlias = str | Iterable[str] | Mapping[str, Iterable[Hashable] | Hashable | None]
# ``quantity(frame, weights)``, as a method of `Predictor` with its first arguments filled in. One that is *paired*
# makes the comparison with the reference itself, and is called as ``quantity(frame, reference_frame, weights)``.
Quantity: TypeAlias = Callable[..., Uncertain]
Mean: TypeAlias = Callable[[Quantity], Array]  # gives the mean of a quantity under one setting, without errors


class Finished(NamedTuple):
    """A quantity to average, and what turns its means [setting, output] into the answers."""

    quantity: Quantity
    finish: Callable[[Uncertain], Uncertain]


class OfMeans(NamedTuple):
    """An answer that is a function of averages, and no average itself. ``plan`` may look at the mean curves first."""

    plan: Callable[[Sequence[Mean]], Finished]


@dataclass(frozen=True)
class Target:
    """The people of a question, as the user named them. ``data`` is a pandas or a Dask DataFrame.

    With ``averaged`` the answer is an average even for ``data`` without ``by``.
    """

    data: pd.DataFrame | None = None
    by: By | None = None
    reference: Setting | None = None
    averaged: bool = False

    def __post_init__(self) -> None:
        if self.reference is not None and not (isinstance(self.reference, Mapping) and self.reference):
            raise DataError("reference= takes columns and their values, as in reference={'sex': 'F'}.")
        # An iterator could be read only once.
        if isinstance(self.by, Mapping):
            object.__setattr__(self, "by", {k: None if v is None else _listed(v) for k, v in self.by.items()})
        elif isinstance(self.by, Iterator):
            object.__setattr__(self, "by", list(self.by))

    @property
    def varied(self) -> list[str]:
        """The columns that ``by`` runs through."""
        return as_names(self.by)

    @property
    def per_row(self) -> bool:
        """Whether each row of ``data`` gets an answer of its own."""
        return self.data is not None and not self.varied and not self.averaged

    @property
    def assigned(self) -> list[str]:
        """The columns that get values from the question, not from the rows."""
        return [*(self.reference or ()), *self.varied]


@dataclass(frozen=True)
class Predictions:
    """Estimates and standard errors as [row of ``keys``, output].

    Attributes
    ----------
    before_contrast
        The estimates as they are without a reference.
    complete
        Marks the rows of the question's data that have no missing value, if some have.
    mix
        What the sampling of the covariates has added to each variance.
    jacobian
        In the fit's errors, where it was asked for.
    limits
        Those that take the place of the delta method's, in the shape of the estimates.
    """

    keys: pd.DataFrame
    estimate: Array
    se: Array
    before_contrast: Array
    per_row: bool = False
    complete: Array | None = None
    mix: Array | None = None
    jacobian: Array | None = None
    limits: ExactLimits | None = None

    def take(self, outputs: slice, rows: Array | slice = slice(None)) -> Predictions:
        """Some of the answers. ``before_contrast`` keeps all its outputs."""

        if self.complete is not None and not self.complete.any():  # one column of NaN stands for all outputs
            outputs = slice(None)

        def some(values: Array) -> Array:
            return values[rows][:, outputs]

        def optional(values: Array | None) -> Array | None:
            return None if values is None else some(values)

        limits = self.limits
        return Predictions(
            self.keys.iloc[rows],
            some(self.estimate),
            some(self.se),
            self.before_contrast[rows],
            self.per_row,
            None if self.complete is None else self.complete[rows],
            optional(self.mix),
            optional(self.jacobian),
            None if limits is None else ExactLimits(some(limits.lower), some(limits.upper), optional(limits.pvalue)),
        )


class _Sums(NamedTuple):
    """What one partition adds to an average. ``example`` is one of its rows."""

    weight: float
    incomplete: int
    totals: Uncertain
    example: pd.DataFrame


@dataclass(frozen=True)
class _Average:
    """A quantity under each of some ``settings``. It holds no rows, so that it can travel to Dask's workers.

    ``own`` and ``other`` give, for each row of the answer, the place among the settings of its own and its reference's.
    For a paired quantity, ``partners`` has the reference of each setting.
    """

    covariates: Covariates
    averaged: list[Hashable]
    settings: list[Setting]
    own: list[int]
    other: list[int] | None
    contrast: Contrast
    partners: list[Setting] | None
    quantity: Quantity | None = None
    finish: Callable[[Uncertain], Uncertain] | None = None

    def totals(self, frame: pd.DataFrame, weights: Matrix) -> Uncertain:
        """The weighted sums of the quantity, with the setting as their first axis."""
        computed = [name for name in frame.columns if isinstance(name, Computed)]
        frame, weights = distinct_rows(frame[[*self.averaged, *computed]], weights)

        def on_block(place: int, rows: pd.DataFrame, own: Matrix) -> Uncertain:
            block = set_to(self.covariates, rows, self.settings[place])
            others = [] if self.partners is None else [set_to(self.covariates, block, self.partners[place])]
            assert self.quantity is not None
            return self.quantity(block, *others, own)

        with np.errstate(all="ignore"):
            blocks = ((frame.iloc[some], weights[some]) for some in row_blocks(len(frame), 100_000))
            places = range(len(self.settings))
            return reduce(add, (stack([on_block(place, *block) for place in places]) for block in blocks))

    def mean(self, parts: Partitions[AveragedRows], place: int, quantity: Quantity) -> Array:
        """A `Mean`, under one of the settings."""
        one = replace(self, quantity=quantity, settings=[self.settings[place]])
        sums = [part for part in parts.collect(partial(one.sums, errors=False)) if part is not None]
        weight = _total_weight(sums)
        return np.sum([part.totals.value.ravel() for part in sums], axis=0) / weight

    def sums(self, rows: AveragedRows, errors: bool = True) -> _Sums | None:
        frame, weights = rows.counting(rows.weights.filled(len(rows)))
        if not len(frame):
            return None
        totals = self.totals(frame, weights if errors else weights[:, None])
        return _Sums(weights.sum(), rows.incomplete, totals, frame.iloc[:1])

    def finished(self, means: Uncertain) -> Uncertain:
        with np.errstate(all="ignore"):
            return means if self.finish is None else self.finish(means)

    def answers(self, means: Uncertain) -> Uncertain:
        """From the means [setting, output]."""
        means = self.finished(means)
        return means[self.own] if self.other is None else self.contrast(means[self.own], means[self.other])

    def unit_totals(
        self, design: SamplingDesign, means: Array, weight: float, slopes: list[Array], rows: AveragedRows
    ) -> Iterator[UnitTotals]:
        """Each unit's influence on the answers, through the mix of covariates.

        With ``slopes``, its influence through the fit is added to that, and then follows on its own.
        """
        count = self.answers(Uncertain(means, np.zeros(0))).value.size
        whole = RowDesign.of(rows.weights, rows.units, len(rows), design.survey)
        for chosen, own in whole.blocks(max(1, CELLS // (2 * means.size))):
            frame, weights = rows.counting(own.membership, chosen)
            mix = np.zeros((own.n_units, count))
            if len(frame):
                totals = self.totals(frame, weights).value.transpose(0, 2, 1)
                with np.errstate(all="ignore"):
                    deviations = totals - means[..., None] * (weights.T @ np.ones(len(frame)))
                    deviations /= weight
                    mix = flat_jacobian(self.answers(Uncertain(means, deviations))).T
            if slopes:
                fitted = own.totals_of(rows.influence, chosen, slopes)
                mix = np.hstack([mix + fitted, fitted])
            yield own.of_units(mix)


@dataclass(frozen=True)
class Standardiser:
    """Evaluates a quantity for each row of a table, or on average with some columns set to each of their levels.

    Attributes
    ----------
    columns
        The columns that the quantity reads.
    fitted_rows
        Gives the rows to average over when the question brings none, with their influence if that is passed.
    given_rows
        Reads those that it brings.
    levels
        Gives the values that ``by`` runs through for a column, given the question's data; None if it cannot.
    check_values
        Is shown the values that a function in ``reference=`` gave to a column.
    of_population
        Whether an average stands for the population's, so that its error counts the sampling of the covariates.
    """

    covariates: Covariates
    columns: list[Hashable]
    fitted_rows: Callable[[Linearised | None], Population]
    given_rows: GivenRows
    levels: Callable[[Hashable, pd.DataFrame | None], list[Hashable] | None]
    errors: Errors
    contrast: Contrast = DIFFERENCE
    block: int = 2_000
    of_population: bool = False
    keeps_jacobian: bool = False
    check_values: Callable[[Hashable, pd.Series], None] | None = None

    def predict(self, quantity: Quantity | OfMeans, target: Target, *, paired: bool = False) -> Predictions:
        self.covariates.require_rowwise()
        for name in target.assigned:
            if name not in self.columns:
                raise DataError(
                    f"{format_value(name)} is not a covariate of this model, so setting it changes nothing.",
                    suggestion(name, self.columns) if self.columns else "It has no covariates.",
                )
        if target.per_row:
            assert not isinstance(quantity, OfMeans)
            data = as_frame(target.data, "An answer for each row")
            return self._each_row(quantity, data, target.reference, paired)
        return self._average(quantity, target, paired)

    def count_distinct(self, target: Target) -> int:
        """For how many different people, or settings of ``by``, `predict` would answer."""
        if not target.per_row:
            known = set(target.varied) <= set(self.columns)  # `predict` refuses any other
            return prod(map(len, self._grid(target).values())) if known else 1
        frame, _ = self.covariates.read(as_frame(target.data, "An answer for each row"), self.columns)
        return len(frame.drop_duplicates()) if self.columns else 1

    def _average(self, quantity: Quantity | OfMeans, target: Target, paired: bool) -> Predictions:
        grid = self._grid(target)
        settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        averaged = [name for name in self.columns if name not in grid]
        average = self._under(averaged, settings, target.reference, paired)
        population = self._population(target, averaged, settings, None)
        if isinstance(quantity, OfMeans):
            plan = quantity.plan([partial(average.mean, population.parts, k) for k in range(len(average.settings))])
            average = replace(average, quantity=plan.quantity, finish=plan.finish)
        else:
            average = replace(average, quantity=quantity)
        sums = [part for part in population.parts.collect(average.sums) if part is not None]
        weight = _total_weight(sums)
        if incomplete := sum(part.incomplete for part in sums):
            warn(
                f"Left {format_count(incomplete, 'row')} of data out of the average, for a missing value in a "
                "covariate."
            )
        if population.parts.lazy:  # so that the predictor in this process knows what its errors stand for
            replace(average, settings=average.settings[:1]).totals(sums[0].example, np.ones(1))
        means = reduce(add, (part.totals for part in sums)) / weight
        answers = average.answers(means)
        if self.of_population and averaged:
            flat = flat_jacobian(answers)
            fitted = self.errors.linearised(flat) if target.data is None else None
            population = population if fitted is None else self._population(target, averaged, settings, fitted)
            added, of_fit = _added_variance(average, population, means.value, weight, fitted)
            variance = self.errors.variances(flat) if of_fit is None else self.errors.variances_given(flat, of_fit)
            se, mix = np.sqrt(np.maximum(variance + added, 0)).reshape(answers.shape), added.reshape(answers.shape)
        else:
            se, mix = self.errors.se(answers), None
        keys = pd.DataFrame(settings, columns=list(grid), index=pd.RangeIndex(len(settings)))
        jacobian = answers.jacobian if self.keeps_jacobian else None
        return Predictions(
            keys, answers.value, se, average.finished(means).value[average.own], mix=mix, jacobian=jacobian
        )

    def _population(
        self, target: Target, averaged: list[Hashable], settings: Sequence[Setting], fitted: Linearised | None
    ) -> Population:
        """The rows to average over, with a column for what each intervention gives under each setting."""
        functions = interventions(target.reference)
        if target.data is not None:
            carried = self.covariates.held if is_dask(target.data) else list(target.data.columns)
            reader = replace(self.given_rows, carried=carried if functions else ())
            population = reader.population(target.data, averaged, sampled=self.of_population)
        elif averaged:
            population = self.fitted_rows(fitted)
        else:
            population = Population(Partitions([AveragedRows(pd.DataFrame(index=[0]), Weights())]), SamplingDesign())
        if not functions:
            return population
        lazy = population.parts.lazy
        work = partial(
            _with_interventions, self.covariates, functions, settings, lazy, None if lazy else self.check_values
        )
        return population._replace(parts=population.parts.map(work))

    def _under(
        self, averaged: list[Hashable], settings: Sequence[Setting], reference: Setting | None, paired: bool
    ) -> _Average:
        """Each setting is evaluated once, however many rows of the answer have it as their reference."""
        references = [{**setting, **_with_labels(reference or {}, k)} for k, setting in enumerate(settings)]
        for setting in [*settings, *references]:
            check_setting(setting)
        if any(map(interventions, settings)):
            raise DataError("by= takes values, not functions.", "A function of the rows belongs in reference=.")
        places: dict[tuple[tuple[str, Hashable], ...], int] = {}
        own = [places.setdefault(tuple(s.items()), len(places)) for s in settings]
        partners: list[Setting] | None = (
            list({place: references[k] for k, place in enumerate(own)}.values()) if paired else None
        )
        other = (
            [places.setdefault(tuple(s.items()), len(places)) for s in references] if reference and not paired else None
        )
        distinct: list[Setting] = [dict(key) for key in places]
        return _Average(self.covariates, averaged, distinct, own, other, self.contrast, partners)

    def _grid(self, target: Target) -> dict[str, list[Hashable]]:
        grid = {}
        for name in target.varied:
            values = target.by[name] if isinstance(target.by, Mapping) else None
            grid[name] = self.levels(name, target.data) if values is None else _listed(values)
            if grid[name] is None:
                raise DataError(
                    f"{format_value(name)} has too many values to list.",
                    f"Choose some, as in by={{{name!r}: [20, 25]}}.",
                )
            if not grid[name]:
                raise DataError(f"by= has no values for {format_value(name)}.")
        size = prod(len(values or ()) for values in grid.values())
        limits.check_size(size, limits.SETTINGS, "averages, one for each combination in by=", "Choose fewer values")
        return {name: values or [] for name, values in grid.items()}

    def _each_row(self, quantity: Quantity, data: pd.DataFrame, reference: Setting | None, paired: bool) -> Predictions:
        frame, complete = self.covariates.read(data, self.columns)
        if not len(data):
            raise DataError("data has no rows.")
        for name, function in interventions(reference).items() if len(frame) else ():
            frame[Computed(name, 0)] = values = intervened(
                self.covariates, name, function, data if complete is None else data[complete]
            ).array
            if self.check_values is not None:
                self.check_values(name, pd.Series(values))
        found, jacobians = [], []
        for some in row_blocks(len(frame), self.block):
            rows = frame.iloc[some]
            others = set_to(self.covariates, rows, _with_labels(reference or {}, 0))
            with np.errstate(all="ignore"):
                own = quantity(rows, others, None) if paired else quantity(rows, None)
                result = self.contrast(own, quantity(others, None)) if reference and not paired else own
                found.append([result.value, self.errors.se(result), own.value])
            jacobians += [result.jacobian] if self.keeps_jacobian else []
        arrays = np.concatenate(found, axis=1) if found else np.empty((3, 0, 1))
        estimate, se, before = (_in_place(values, complete) for values in arrays)
        jacobian = _in_place(np.concatenate(jacobians), complete) if jacobians else None
        return Predictions(data[self.columns], estimate, se, before, True, complete, jacobian=jacobian)


def _in_place(values: Array, complete: Array | None) -> Array:
    """With NaN in the rows that are not ``complete``."""
    if complete is None:
        return values
    out = np.full((len(complete), *values.shape[1:]), np.nan)
    out[complete] = values
    return out


def _added_variance(
    average: _Average, population: Population, means: Array, weight: float, fitted: Linearised | None
) -> tuple[Array, Array | None]:
    """What the mix of covariates adds to each variance, with twice its covariance with the fit; and the fit's own."""
    totals = partial(average.unit_totals, population.design, means, weight, [] if fitted is None else fitted.slopes)
    with np.errstate(all="ignore"):
        variance, units = population.design.variance(population.parts, totals)
    if fitted is not None:
        total, of_fit = np.split(variance, 2)
        return total - of_fit, of_fit
    if units == 1:
        warn(
            "This average is over one person, row or cluster, which says nothing about the population's mix. The "
            "interval is for people like these.",
            "Pass a sample of the population as data, or target='sample'.",
        )
    return variance, None


def _listed(values: Iterable[Hashable] | Hashable) -> list[Hashable]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]


def _total_weight(sums: Sequence[_Sums]) -> float:
    if not (weight := sum(part.weight for part in sums)):
        raise DataError("data has no complete rows to average over.")
    return weight


def _with_labels(reference: Setting, number: int) -> dict[str, Hashable]:
    """With the label of its column in the place of each function."""
    return {name: Computed(name, number) if callable(value) else value for name, value in reference.items()}


def _with_interventions(
    covariates: Covariates,
    functions: Mapping[str, Intervention],
    settings: Sequence[Setting],
    partial_view: bool,
    check: Callable[[Hashable, pd.Series], None] | None,
    rows: AveragedRows,
) -> AveragedRows:
    """A function sees the rows that count, once ``by`` has been put in. With ``partial_view``, only some of them."""
    counts = np.ones(len(rows), dtype=bool) if rows.counted is None else rows.counted > 0
    if not counts.any():
        return rows
    frame, place = rows.frame.copy(deep=False), np.maximum(np.cumsum(counts) - 1, 0)
    for number, setting in enumerate(settings):
        seen = set_to(covariates, rows.frame[counts], setting)
        for name, function in functions.items():
            values = partial(intervened, covariates, name, function)
            if partial_view:
                require_rowwise(name, values, seen)
            frame[Computed(name, number)] = (own := values(seen)).array.take(place)
            if check is not None:
                check(name, own)
    return replace(rows, columns=frame)


def distinct_rows(frame: pd.DataFrame, weight: Matrix) -> tuple[pd.DataFrame, Matrix]:
    """Each covariate pattern once, with its total weight; all rows if a column shows that few of them repeat."""
    pattern = np.zeros(len(frame), dtype=np.int64)
    for _, values in frame.items():
        if len(frame) > 20_000 and values.iloc[:10_000].nunique() > 9_900:
            return frame, weight
        codes, seen = pd.factorize(values)
        pattern = pd.factorize(pattern * len(seen) + codes)[0]
    example = np.empty(pattern.max() + 1, dtype=np.intp)
    example[pattern] = np.arange(len(frame))
    totals = scatter(pattern, np.ones(len(pattern)), weight, len(example))
    return frame.iloc[example], totals if isinstance(totals, np.ndarray) else totals.tocsr()
