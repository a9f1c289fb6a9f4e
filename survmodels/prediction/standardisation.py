"""Whom a question is about: ``data``, ``by=`` and ``reference=``, written once for every model.

An average over rows in which some columns have been set to chosen values is a standardised (marginal) estimate.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import product
from math import prod
from operator import add, attrgetter
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.followup.people import PersonRows, first_rows
from survmodels.data.formula.covariates import Covariates
from survmodels.data.partitions import DaskPartitions, Partitions
from survmodels.data.problems import DataError, format_count, format_value, suggestion, warn
from survmodels.data.response import Weights
from survmodels.data.rows import RoleNames, WeightedRows
from survmodels.data.tables import as_frame, as_names, check_amounts, is_dask, numbers, refuse
from survmodels.inference.contrasts import DIFFERENCE, Contrast
from survmodels.inference.uncertain import Uncertain, stack
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks

By: TypeAlias = str | Iterable[str] | Mapping[str, Iterable[Hashable] | Hashable | None]
Setting: TypeAlias = Mapping[str, Hashable]  # one value for each of some columns
# ``quantity(frame, weights)``, as a method of `Predictor` with its first arguments filled in. One that is *paired*
# makes the comparison with the reference itself, and is called as ``quantity(frame, reference_frame, weights)``.
Quantity: TypeAlias = Callable[..., Uncertain]


@dataclass(frozen=True)
class Target:
    """The people of a question, as the user named them. ``data`` is a pandas or a Dask DataFrame."""

    data: pd.DataFrame | None = None
    by: By | None = None
    reference: Setting | None = None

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
    def assigned(self) -> list[str]:
        """The columns that get values from the question, not from the rows."""
        return [*(self.reference or ()), *self.varied]


@dataclass(frozen=True)
class Predictions:
    """Estimates and standard errors as [row of ``keys``, output].

    ``before_contrast`` has the estimates as they are without a reference. ``complete`` marks the rows of the question's
    data that have no missing value, if some have.
    """

    keys: pd.DataFrame
    estimate: Array
    se: Array
    before_contrast: Array
    per_row: bool = False
    complete: Array | None = None


@dataclass(frozen=True, eq=False)
class _GivenRows(WeightedRows):
    incomplete: int  # the rows that were left out for a missing value


class _Sums(NamedTuple):
    """What one partition adds to an average."""

    weight: float
    incomplete: int
    own: Uncertain
    reference: Uncertain | None


@dataclass(frozen=True)
class Standardiser:
    """Evaluates a quantity for each row of a table, or on average with some columns set to each of their levels.

    Attributes
    ----------
    columns
        The columns that the quantity reads.
    fitted_rows
        Gives the rows to average over when the question brings none.
    weights
        The columns that weigh the rows of a question's own data, if it has them.
    levels
        Gives the values that ``by`` runs through for a column, given the question's data; None if it cannot.
    people
        Names the columns that tell the people in a question's own data apart, and put their rows in order.
    """

    covariates: Covariates
    columns: list[Hashable]
    fitted_rows: Callable[[], Partitions[WeightedRows]]
    weights: list[str]
    levels: Callable[[Hashable, pd.DataFrame | None], list[Hashable] | None]
    contrast: Contrast = DIFFERENCE
    block: int = 2_000
    people: RoleNames = field(default_factory=RoleNames)

    def predict(self, quantity: Quantity, target: Target, *, paired: bool = False) -> Predictions:
        self.covariates.require_rowwise()
        for name in target.assigned:
            if name not in self.columns:
                raise DataError(
                    f"{format_value(name)} is not a covariate of this model, so setting it changes nothing.",
                    suggestion(name, self.columns) if self.columns else "It has no covariates.",
                )
        if target.data is not None and not target.varied:
            data = as_frame(target.data, "An answer for each row")
            return self._each_row(quantity, data, target.reference, paired)
        return self._average(quantity, target, paired)

    def count_distinct(self, target: Target) -> int:
        """For how many different people, or settings of ``by``, `predict` would answer."""
        if target.data is None or target.varied:
            known = set(target.varied) <= set(self.columns)  # `predict` refuses any other
            return prod(map(len, self._grid(target).values())) if known else 1
        frame, _ = self.covariates.read(as_frame(target.data, "An answer for each row"), self.columns)
        return len(frame.drop_duplicates()) if self.columns else 1

    def _average(self, quantity: Quantity, target: Target, paired: bool) -> Predictions:
        grid = self._grid(target)
        settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        averaged = [name for name in self.columns if name not in grid]
        parts: Partitions[WeightedRows]
        if target.data is not None:
            parts = self._given_rows(target.data, averaged)
        elif averaged:
            parts = self.fitted_rows()
        else:
            parts = Partitions([WeightedRows(pd.DataFrame(index=[0]), Weights())])
        work = partial(_sums, self.covariates, quantity, averaged, settings, target.reference, paired)
        sums = [part for part in parts.collect(work) if part is not None]
        if not (weight := sum(part.weight for part in sums)):
            raise DataError("data has no complete rows to average over.")
        if incomplete := sum(part.incomplete for part in sums):
            warn(
                f"Left {format_count(incomplete, 'row')} of data out of the average, for a missing value in a "
                "covariate."
            )
        mean = own = reduce(add, (part.own for part in sums)) / weight
        if references := [part.reference for part in sums if part.reference is not None]:
            mean = self.contrast(own, reduce(add, references) / weight)
        keys = pd.DataFrame(settings, columns=list(grid), index=pd.RangeIndex(len(settings)))
        return Predictions(keys, mean.value, mean.se, own.value)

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

    def _given_rows(self, data: pd.DataFrame, averaged: list[Hashable]) -> Partitions[_GivenRows]:
        weights = [name for name in self.weights if name in data.columns]
        for name in averaged:
            if name not in data.columns:
                raise DataError(f"There is no column {format_value(name)}.", suggestion(name, data.columns))
        columns = list(dict.fromkeys([*averaged, *weights]))
        roles = self.people
        subject, shared, start = (
            name if name in data.columns else None
            for name in (roles.subject, roles.shared, roles.entry or roles.period)
        )
        read = list(dict.fromkeys([*columns, *(filter(None, (subject, shared, start)) if subject else ())]))
        frames = DaskPartitions.of(data, read) if is_dask(data) else Partitions([data])
        if subject:
            people = partial(_given_people, subject, shared, start)
            frames = first_rows(frames, people, columns).map(attrgetter("frame"))
        return frames.map(partial(_read_given, self.covariates, columns, weights))

    def _each_row(self, quantity: Quantity, data: pd.DataFrame, reference: Setting | None, paired: bool) -> Predictions:
        frame, complete = self.covariates.read(data, self.columns)
        if not len(data):
            raise DataError("data has no rows.")
        found = []
        for some in row_blocks(len(frame), self.block):
            rows = frame.iloc[some]
            others = set_to(self.covariates, rows, reference or {})
            with np.errstate(all="ignore"):
                own = quantity(rows, others, None) if paired else quantity(rows, None)
                result = self.contrast(own, quantity(others, None)) if reference and not paired else own
                found.append([result.value, result.se, own.value])
        arrays = np.concatenate(found, axis=1) if found else np.empty((3, 0, 1))
        if complete is not None:
            arrays, known = np.full((3, len(data), arrays.shape[2]), np.nan), arrays
            arrays[:, complete] = known
        return Predictions(data[self.columns], arrays[0], arrays[1], arrays[2], per_row=True, complete=complete)


def _listed(values: Iterable[Hashable] | Hashable) -> list[Hashable]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]


def _given_people(subject: str, shared: str | None, start: str | None, data: pd.DataFrame) -> PersonRows:
    refuse(data[subject].isna().to_numpy(), data.index, f"{format_value(subject)} has no value", "Fill it")
    order = np.zeros(len(data)) if start is None else numbers(data[start], start)
    groups = None if shared is None else data[shared].to_numpy()
    return PersonRows(WeightedRows(data, Weights()), data[subject].to_numpy(), order, groups)


def _read_given(covariates: Covariates, columns: list[Hashable], weights: list[str], data: pd.DataFrame) -> _GivenRows:
    frame, _ = covariates.read(data, columns)
    weight = np.ones(len(frame))
    for name in weights:
        check_amounts(values := numbers(frame[name], name), frame.index, name)
        weight = weight * values
    return _GivenRows(frame, Weights.of(weight), len(data) - len(frame))


def set_to(covariates: Covariates, frame: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    """Every row with the same values in some columns."""
    if not setting:
        return frame
    for name, value in setting.items():
        if pd.api.types.is_list_like(value) or pd.isna(value):
            raise DataError(f"{format_value(name)} must be set to one known value, not {format_value(value)}.")
    one, _ = covariates.read(pd.DataFrame({k: [v] for k, v in setting.items()}), list(setting))
    out = frame.copy(deep=False)
    for name in setting:
        out[name] = one[name].array.take(np.zeros(len(frame), dtype=np.intp))
    return out


def _sums(
    covariates: Covariates,
    quantity: Quantity,
    averaged: list[Hashable],
    settings: Sequence[Setting],
    reference: Setting | None,
    paired: bool,
    rows: WeightedRows,
) -> _Sums | None:
    """The weighted sum of the quantity over one partition, under each setting and under its reference."""
    if not len(rows):
        return None
    frame, weight = distinct_rows(rows.frame[averaged], rows.weights.filled(len(rows)))
    known: dict[tuple[tuple[str, Hashable], ...], Uncertain] = {}

    def on_block(setting: Setting, some: slice) -> Uncertain:
        block = set_to(covariates, frame.iloc[some], setting)
        if paired:
            return quantity(block, set_to(covariates, block, reference or {}), weight[some])
        return quantity(block, weight[some])

    def total(setting: Setting) -> Uncertain:
        if (key := tuple(setting.items())) not in known:
            known[key] = reduce(add, (on_block(setting, some) for some in row_blocks(len(frame), 100_000)))
        return known[key]

    with np.errstate(all="ignore"):
        own = stack([total(setting) for setting in settings])
        other = stack([total({**s, **reference}) for s in settings]) if reference and not paired else None
    return _Sums(weight.sum(), rows.incomplete if isinstance(rows, _GivenRows) else 0, own, other)


def distinct_rows(frame: pd.DataFrame, weight: Array) -> tuple[pd.DataFrame, Array]:
    """Each covariate pattern once, with its total weight; all rows if a column shows that few of them repeat."""
    pattern = np.zeros(len(frame), dtype=np.int64)
    for _, values in frame.items():
        if len(frame) > 20_000 and values.iloc[:10_000].nunique() > 9_900:
            return frame, weight
        codes, seen = pd.factorize(values)
        pattern = pd.factorize(pattern * len(seen) + codes)[0]
    example = np.empty(pattern.max() + 1, dtype=np.intp)
    example[pattern] = np.arange(len(frame))
    return frame.iloc[example], np.bincount(pattern, weight)
