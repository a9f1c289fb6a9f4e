"""The rows that each term of a formula gets in a table of effects."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.base.estimator import Coefficient
from survmodels.base.fit import Fit
from survmodels.data.formula.design import Design
from survmodels.data.formula.factor import Factor
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array
from survmodels.prediction.settings import Setting
from survmodels.prediction.standardisation import By

_PERCENTILES = (0.1, 0.25, 0.5, 0.75, 0.9)  # at which a curve is tabled; the middle one is the reference
_MOST_ROWS = 200_000


def some_rows(fit: Fit) -> pd.DataFrame:
    """The covariates of the fitted rows; on Dask, of an even sample of them."""
    parts = fit.data.rows("This")
    if not parts.lazy:
        return parts.only("This").frame
    return pd.concat(parts.collect(partial(_every, -(-fit.data.counts.used // _MOST_ROWS))))


def _every(step: int, rows: Rows) -> pd.DataFrame:
    return rows.frame.iloc[::step]


class Comparison(NamedTuple):
    """The arguments of a question that compare a term's rows with their reference. ``sign`` is -1 if in reverse."""

    by: By | None
    reference: Setting
    sign: int = 1


@dataclass(frozen=True, eq=False)
class TermRows:
    """A term with one row for each of its columns: a number, or an interaction."""

    term: str
    labels: list[Hashable]

    def own(self, fit: Fit) -> list[Coefficient]:
        return [c for c in fit.estimator.coefficients if c.term == self.term]

    def factors(self, fit: Fit) -> list[Factor]:
        own = self.own(fit)
        return [own[0].design.factors[code] for code in dict.fromkeys(code for c in own for code, _ in c.column.parts)]

    def contrasts(self, fit: Fit) -> Array:
        """[row, parameter], whose product with the parameters is each row's log ratio."""
        places = [c.term == self.term for c in fit.estimator.coefficients]
        out = np.zeros((len(self.labels), len(places)))
        out[:, places] = self._coding(fit)
        return out

    def _coding(self, fit: Fit) -> Array:
        return np.eye(len(self.labels))

    def members(self, fit: Fit) -> list[tuple[Factor, Array]] | None:
        """Who counts in each row: for some factors, a mask [row, level]. None where counts have no meaning."""
        own, masks = [dict(c.column.parts) for c in self.own(fit)], []
        for code, factor in self.own(fit)[0].design.factors.items():
            coding = [parts[code] for parts in own if code in parts]
            if factor.levels is None and coding and factor.width > 1:
                return None
            if factor.levels is not None and coding:
                if len(coding) < len(own) or not np.isin(np.array(coding), (0, 1)).all():
                    return None
                masks.append((factor, np.array(coding, dtype=bool)))
        return masks

    def comparison(self, fit: Fit, whole: Fit) -> Comparison | None:
        """How to ask the ``whole`` model for the difference that each row makes, if a setting can say that."""
        factors = self.factors(fit)
        if len(self.labels) > 1 or len(factors) > 1 or (name := _own_column(factors[0], whole)) is None:
            return None
        values = some_rows(fit)[name].to_numpy(dtype=float)
        ends = np.array([values.min(), values.max(), values.mean()])
        low, high, middle = factors[0](pd.DataFrame({name: ends}))[0]
        step = (ends[1] - ends[0]) / (high - low)
        if not np.isclose((middle - low) * step, ends[2] - ends[0]):  # such as a logarithm
            return None
        if np.isin(values, ends[:2]).all() and np.isclose(high - low, 1):  # an indicator
            return Comparison({name: [ends[1]]}, {name: ends[0]})
        return Comparison(None, {name: partial(_moved, name, step)}, -1)


def _moved(name: str, step: float, rows: pd.DataFrame) -> pd.Series:
    return rows[name] + step


@dataclass(frozen=True, eq=False)
class LevelRows(TermRows):
    """A categorical term, with a row for each level. The one at ``base`` is the reference."""

    base: int

    def _places(self, fit: Fit) -> list[int]:
        levels = self.factors(fit)[0].levels or []
        if set(levels) != set(self.labels):
            odd = [level for level in [*levels, *self.labels] if (level in levels) != (level in self.labels)]
            raise DataError(f"Only some of the fits have {format_list(odd)} in {format_value(self.term)}.", "Merge it.")
        return [levels.index(level) for level in self.labels]

    def _coding(self, fit: Fit) -> Array:
        coding = np.column_stack([c.column.parts[0][1] for c in self.own(fit)])[self._places(fit)]
        return coding - coding[self.base]

    def members(self, fit: Fit) -> list[tuple[Factor, Array]]:
        return [(self.factors(fit)[0], np.eye(len(self.labels), dtype=bool)[self._places(fit)])]

    def comparison(self, fit: Fit, whole: Fit) -> Comparison | None:
        """Any value of the column that falls in a level stands for that level."""
        (factor,), rows = self.factors(fit), some_rows(fit)
        if (name := _own_column(factor, whole)) is None:
            return None
        codes, first = np.unique(factor(rows), return_index=True)
        if len(codes) < len(self.labels):
            return None
        values = rows[name].iloc[first].tolist()
        return Comparison({name: values}, {name: values[self.base]})


@dataclass(frozen=True, eq=False)
class CurveRows(TermRows):
    """A spline, with a row for some ``values`` of its ``column``. The one at ``base`` is the reference."""

    column: str
    values: list[float]
    base: int

    def _coding(self, fit: Fit) -> Array:
        own = self.own(fit)
        design = Design.of([c.column for c in own], own[0].design.factors)
        coding = design.build(pd.DataFrame({self.column: self.values})).T
        return coding - coding[self.base]

    def members(self, fit: Fit) -> None:
        return None

    def comparison(self, fit: Fit, whole: Fit) -> Comparison:
        return Comparison({self.column: self.values}, {self.column: self.values[self.base]})


def _own_column(factor: Factor, whole: Fit) -> str | None:
    """The one column behind a factor, unless other factors read it too."""
    columns, covariates = factor.expression.columns, whole.data.covariates
    if len(columns) != 1 or columns[0] not in covariates.columns:
        return None
    others = (x for x in [*covariates.factors.values(), *covariates.offsets] if x.name != factor.name)
    return None if any(columns[0] in x.expression.columns for x in others) else str(columns[0])


def rows_of_terms(fit: Fit) -> list[TermRows]:
    """For the terms of x'b whose coefficients are ratios, in the order of the formula."""
    level, effects = fit.data.covariates.level, set(fit.effects)
    terms: dict[str, list[Coefficient]] = {}
    for c in fit.estimator.coefficients:
        if c.design is level and c.name in effects:
            terms.setdefault(c.term, []).append(c)
    written = {frozenset(term): place for place, term in enumerate(fit.estimator.spec.parsed.terms)}
    order = partial(_place_in_formula, written)
    return [_rows_of(fit, own) for own in sorted(terms.values(), key=order)]


def _place_in_formula(written: Mapping[frozenset[str], int], own: list[Coefficient]) -> int:
    codes = reduce(frozenset.union, (frozenset(code for code, _ in c.column.parts) for c in own))
    return written.get(codes, len(written))


def _rows_of(fit: Fit, own: list[Coefficient]) -> TermRows:
    term, codes = own[0].term, {code for c in own for code, _ in c.column.parts}
    factor = own[0].design.factors[own[0].column.parts[0][0]]
    if len(codes) == 1 and factor.levels is not None:
        unmarked = ~np.column_stack([c.column.parts[0][1] for c in own]).any(axis=1)
        return LevelRows(term, list(factor.levels), int(np.argmax(unmarked)))
    if len(codes) == 1 and len(own) == 1:
        return TermRows(term, ["per 1"])
    if len(codes) == 1 and len(factor.expression.columns) == 1:
        name = str(factor.expression.columns[0])
        chosen = _round_percentiles(some_rows(fit)[name].to_numpy(dtype=float))
        values = list(dict.fromkeys(chosen))
        return CurveRows(term, [f"at {value:g}" for value in values], name, values, values.index(chosen[2]))
    return TermRows(term, [_cell(c) for c in own])


def _round_percentiles(values: Array) -> list[float]:
    found = np.quantile(values, _PERCENTILES, method="inverted_cdf")
    digits = 1 - int(np.floor(np.log10(np.ptp(found) or np.ptp(values))))
    return np.clip(found.round(digits), values.min(), values.max()).tolist()


def _cell(coefficient: Coefficient) -> str:
    """The label of an interaction's column, such as "M, per 1"."""
    parts = []
    for code, which in coefficient.column.parts:
        factor = coefficient.design.factors[code]
        if factor.levels is None and factor.width == 1:
            parts.append("per 1")
        elif factor.levels is not None and np.count_nonzero(which) == 1:
            parts.append(str(factor.levels[int(np.argmax(which != 0))]))
        else:
            return coefficient.name
    return ", ".join(parts)
