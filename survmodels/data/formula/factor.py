"""One factor of a formula: numbers or categories, with the levels and transform states learned from the fitted rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical, guessed_reference, level_codes, occurring, ordered
from survmodels.data.formula.expression import Expression
from survmodels.data.formula.rowwise import Probe, depends_on_other_rows, is_rowwise, probe
from survmodels.data.formula.syntax import called
from survmodels.data.formula.vocabulary import Categories, Contrast
from survmodels.data.partitions import Partitions
from survmodels.data.plain_columns import Cells, Columns, PlainColumns, cells_of, frame_of
from survmodels.data.problems import DataError, format_list, format_value, rows
from survmodels.data.rows import WeightedRows, as_series
from survmodels.data.tables import numbers, refuse
from survmodels.numerics.arrays import Array

T = TypeVar("T")
_MANY = 12  # distinct numbers in a text column, beyond which it is taken for a damaged column of numbers


@dataclass
class FactorScan:
    """What one partition shows of a factor: its width, or the ``order`` of its levels and those ``seen``."""

    width: int = 0
    order: list[Hashable] | None = None
    seen: list[Hashable] | None = None
    contrast: Any = None  # whatever patsy takes: a class, an instance or a matrix
    probe: Probe | None = None
    ordered: bool | None = None  # None unless the values are stored as categories


ColumnScans: TypeAlias = Mapping[Hashable, FactorScan | None]


def scan_column(values: Cells | None) -> FactorScan | None:
    """What a complete column shows, if that is plain and needs no check: numbers, or a few categories."""
    if _holds_numbers(values):
        return FactorScan(width=1)
    if isinstance(values, pd.Categorical) and len(order := values.categories.tolist()) <= _MANY:
        return FactorScan(order=order, seen=occurring(values), ordered=values.ordered)
    return None


class Factor:
    """An expression that enters a design. It is categorical if ``levels`` is a list, else ``width`` numbers wide.

    ``rowwise`` is false for code such as ``x - x.mean()``, whose value in a row depends on the other rows. ``open``
    is true for published estimates that do not name their reference level, for which ``levels[0]`` stands.
    """

    def __init__(self, expression: Expression, *, categorical: bool = False) -> None:
        self.expression, self.name = expression, expression.code
        self.categorical = categorical
        self.levels: list[Hashable] | None = None
        self.contrast: Any = None
        self.width = 1
        self.rowwise = True
        self.open = False
        self.ordered: bool | None = None  # as in `FactorScan`, while the model is being set up

    @property
    def sums_to_one(self) -> bool:
        """Whether this is a spline basis whose columns add up to a constant."""
        expression = self.expression
        if not expression.transforms or not self.name.startswith(f"{called(expression.transforms[-1])}("):
            return False
        state = expression.states[-1]
        return bool(state.get("include_intercept")) or state.get("constraints", ()) is None

    @property
    def is_basis(self) -> bool:
        """Whether these are the columns of a spline, or of a polynomial in ordered levels."""
        if self.levels is not None:
            return re.search(r",\s*Poly\b", self.expression.code) is not None
        return any(called(c) in ("bs", "cr", "cc", "te") for c in self.expression.transforms)

    def _stored(self, frame: Columns) -> Cells | None:
        """The array of a bare column that needs no more checks, which saves most of the work on few rows."""
        if not self.expression.is_column:
            return None
        name = self.expression.columns[0]
        values = frame.arrays[name] if isinstance(frame, PlainColumns) else cells_of(frame[name])
        return None if isinstance(values, pd.Categorical) and values.codes.min(initial=0) < 0 else values

    def _evaluate(self, frame: Columns) -> tuple[pd.Series | Array, Categories | None]:
        value = self.expression(frame)
        if isinstance(value, Categories):
            return as_series(value, frame, self.name), value
        if np.ndim(value) == 2 and len(value) == len(frame):
            return np.asarray(value, dtype=float), None
        return as_series(value, frame, self.name), None

    def labels(self, frame: pd.DataFrame) -> pd.Series:
        """The values before they are coded."""
        return self._evaluate(frame)[0]

    def _takes(self, scan: FactorScan) -> bool:
        return scan.order is not None or not self.categorical

    def scans_among(self, columns: Sequence[ColumnScans]) -> list[FactorScan] | None:
        """Its scans, if it is a bare column that `scan_column` has seen in every partition."""
        if not (columns and self.expression.is_column):
            return None
        found = [scan for part in columns if (scan := part.get(self.expression.columns[0])) and self._takes(scan)]
        return found if len(found) == len(columns) else None

    def scan(self, frame: Columns) -> FactorScan:
        """Look at one partition; `combine` takes what all of them showed."""
        if (plain := scan_column(self._stored(frame))) is not None and self._takes(plain):
            return plain
        value, coding = self._evaluate(frame)
        out = FactorScan(ordered=value.dtype.ordered if isinstance(value.dtype, pd.CategoricalDtype) else None)
        if not self.expression.is_column:
            out.probe = probe(self.labels, frame_of(frame), self.expression.columns, value)
        if isinstance(value, np.ndarray):
            out.width = value.shape[1]
        elif coding is None and not self.categorical and value.dtype.kind in "iufcmM":
            if value.dtype.kind in "cmM":  # which this refuses, with the remedy
                numbers(value.iloc[:1], self.expression.name)
            out.width = 1
        else:
            values = as_categorical(value)
            refuse(
                values.codes < 0,
                frame.index,
                f"{format_value(self.name)} has no value",
                "Correct it or drop those rows",
            )
            order = values.categories.tolist()
            out.seen = occurring(values)
            if coding is None and not self.categorical and not values.ordered:
                _refuse_damaged_numbers(value, out.seen, self.expression.name)
            if coding is not None and coding.levels is not None:
                order = list(coding.levels)
                out.seen = [order[i] for i in np.unique(level_codes(value, order, self.expression.name))]
            out.order, out.contrast = order, None if coding is None else Contrast.of(coding.contrast)
        return out

    def combine(self, scans: Sequence[FactorScan]) -> None:
        self.rowwise = is_rowwise(self.labels, [s.probe for s in scans if s.probe is not None])
        orders = [s.order for s in scans if s.order is not None]
        if not orders:
            self.width = scans[0].width
            return
        if len(orders) < len(scans):
            raise DataError(
                f"{format_value(self.name)} holds numbers in some partitions and text in others. Give it one dtype."
            )
        self.levels = merged_levels(orders, {level for s in scans for level in s.seen or ()})
        self.contrast, self.ordered = scans[0].contrast, scans[0].ordered

    def __call__(self, frame: Columns) -> Array:
        """Codes into ``levels``, or finite numbers with one row for each of ``width``."""
        stored = self._stored(frame)
        if self.levels is not None:
            if isinstance(stored, pd.Categorical) and not self.open and stored.categories.tolist() == self.levels:
                return stored.codes
            columns, value = self.expression.columns, self._evaluate(frame)[0]
            name = str(columns[0]) if len(columns) == 1 else self.name
            return level_codes(value, guessed_reference(value, self.levels, name) if self.open else self.levels, name)
        if _holds_numbers(stored):
            out = np.asarray(stored, dtype=float)[None]
            if isinstance(frame, PlainColumns) and self.expression.columns[0] in frame.finite:
                return out
        else:
            value = self._evaluate(frame)[0]
            out = value.T if isinstance(value, np.ndarray) else numbers(value, self.expression.name)[None]
        if not (finite := np.isfinite(out)).all():
            problem = f"{format_value(self.expression.name)} is infinite or not a number"
            refuse(np.asarray(~finite.all(axis=0)), frame.index, problem, "Correct or drop those rows")
        return out


def _holds_numbers(values: Cells | None) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "iuf"


def merged_levels(orders: Sequence[list[Hashable]], seen: set[Hashable]) -> list[Hashable]:
    """The levels that occur: in category order if one part has them all and the others agree with it, else sorted."""
    longest = max(orders, key=len)
    place = {level: i for i, level in enumerate(longest)}
    ranks = ([place[level] for level in order if level in place] for order in orders)
    if seen <= set(place) and all(rank == sorted(rank) for rank in ranks):
        return [level for level in place if level in seen]
    return ordered(seen)


def _refuse_damaged_numbers(values: pd.Series, seen: list[Hashable], name: str) -> None:
    if len(seen) <= _MANY or not any(isinstance(level, str) for level in seen):
        return
    spelt = pd.Series(seen, dtype=object).astype(str).str.replace(",", ".")
    numeric = pd.to_numeric(spelt, errors="coerce").notna().to_numpy()
    if numeric.sum() > _MANY and numeric.mean() > 0.7:
        stray = values[values.isin([level for level, good in zip(seen, numeric, strict=True) if not good]).to_numpy()]
        found = (
            f"has {format_list(stray.unique())} in {rows(stray.index)}"
            if len(stray)
            else f"is text ({format_list(seen, 3)})"
        )
        raise DataError(
            f"{format_value(name)} looks like a column of numbers but {found}, so it would become a category with "
            f"{len(seen):,} levels. Make it numeric, or write C({name}) if categories are meant."
        )


def learn(factors: Iterable[Factor], parts: Partitions[WeightedRows], scanned: Sequence[ColumnScans] = ()) -> None:
    """Learn transform states, innermost first, and then levels, with one pass over the parts for each step.

    Columns that have been ``scanned`` need no pass.
    """
    known = {factor: factor.scans_among(scanned) for factor in factors}
    factors = [factor for factor, scans in known.items() if scans is None]
    for factor, scans in known.items():
        if scans is not None:
            factor.combine(scans)

    def gathered(work: Callable[[WeightedRows], list[T]]) -> Iterable[tuple[T, ...]]:
        return zip(*[r for r in parts.collect(lambda part: work(part) if len(part) else None) if r], strict=True)

    while waiting := [f.expression for f in factors if len(f.expression.states) < len(f.expression.transforms)]:
        found = gathered(lambda part: [e.tally(part.frame, part.weights.frequency) for e in waiting])
        for expression, tallies in zip(waiting, found, strict=True):
            expression.learn(list(tallies))
    if factors:
        for factor, seen in zip(factors, gathered(lambda part: [f.scan(part.columns) for f in factors]), strict=True):
            factor.combine(seen)
            if parts.lazy:
                require_rowwise(factor, "by partition")


def require_rowwise(factor: Factor, where: str) -> None:
    if not factor.rowwise:
        remedy = "Use center(), standardize() or cut(), or compute it as a column before fitting."
        raise depends_on_other_rows(factor.name, where, remedy)
