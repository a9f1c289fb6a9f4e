"""Everything that a fit remembers about its right side, and the reading of new rows in the same way."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from survmodels.data.columns import complete_rows, level_codes, occurring
from survmodels.data.formula.design import Design
from survmodels.data.formula.factor import Factor, merged_levels, require_rowwise
from survmodels.data.partitions import Partitions
from survmodels.data.plain_columns import Cells, Columns, arrays_of
from survmodels.data.problems import DataError
from survmodels.data.rows import WeightedRows
from survmodels.data.tables import numbers
from survmodels.numerics.arrays import Array


@dataclass
class Covariates:
    """The designs of a model's predictors (the level first), its offsets and strata, and the columns behind them.

    ``categories`` has the levels of each text or categorical column and whether they are ordered. ``values`` has the
    distinct values of numeric columns that have few, for ``by=`` on a fit without its rows.
    """

    columns: list[Hashable]
    designs: list[Design]
    offsets: list[Factor] = field(default_factory=list)
    stratum: Factor | None = None
    categories: dict[Hashable, tuple[list[Hashable], bool]] = field(default_factory=dict)
    values: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    kept: list[Hashable] = field(default_factory=list)  # further columns that the fitted rows hold

    @property
    def factors(self) -> dict[str, Factor]:
        return {code: factor for design in self.designs for code, factor in design.factors.items()}

    @property
    def level(self) -> Design:
        """The design of the first predictor, x'b."""
        return self.designs[0]

    @property
    def sizes(self) -> list[int]:
        """The number of parameters of each predictor."""
        return [len(design.columns) for design in self.designs]

    @property
    def constants(self) -> set[int]:
        """Those predictors after the first that are only an intercept."""
        return {k for k, design in enumerate(self.designs) if k and design.is_constant}

    @property
    def held(self) -> list[Hashable]:
        """The columns that the fitted rows hold."""
        return self.columns + self.kept

    def matrices(self, frame: Columns) -> list[Array | None]:
        """One matrix for each design; None stands for a lone intercept after the first. Equal designs share one."""
        built: dict[int, Array] = {}
        constants = self.constants
        for k, design in enumerate(self.designs):
            if id(design) not in built and k not in constants:
                built[id(design)] = design.build(frame)
        return [built.get(id(design)) for design in self.designs]

    def offset(self, frame: Columns) -> Array | None:
        return np.sum([factor(frame)[0] for factor in self.offsets], axis=0) if self.offsets else None

    def require_rowwise(self) -> None:
        for factor in [*self.factors.values(), *self.offsets, *([self.stratum] if self.stratum else [])]:
            require_rowwise(factor, "in a question or on new rows")

    def read(self, frame: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[pd.DataFrame, Array | None]:
        """The complete rows of new data with the fitted categories, and which rows those are (None: all)."""
        self.require_rowwise()
        clean, keep = complete_rows(frame, columns)
        for name in columns:
            if name in self.columns and name not in self.categories and clean[name].dtype == "category":
                with suppress(DataError):  # numbers given as text; anything else is for the factor to judge
                    clean[name] = numbers(clean[name], name)
        return self.recoded(clean, clean.columns), keep

    def recoded(self, frame: pd.DataFrame, columns: Collection[Hashable]) -> pd.DataFrame:
        """``frame`` with the fitted categories on ``columns``, so that comparisons follow the fitted order."""
        out = frame.copy(deep=False)
        for name, (levels, _) in self.categories.items():
            if name in columns:
                out[name] = pd.Categorical.from_codes(level_codes(frame[name], levels, name), dtype=self._dtypes[name])
        return out

    def repeated(self, name: Hashable, value: Hashable, count: int) -> Cells:
        """A column with one value in ``count`` rows, as `read` would give it."""
        if name in self.categories and value in (levels := self.categories[name][0]):
            codes = np.full(count, levels.index(value), np.min_scalar_type(-len(levels)))
            return pd.Categorical.from_codes(codes, dtype=self._dtypes[name])
        return self.read(pd.DataFrame({name: [value]}), [name])[0][name].array.take(np.zeros(count, np.intp))

    @cached_property
    def _dtypes(self) -> dict[Hashable, pd.CategoricalDtype]:
        return {name: pd.CategoricalDtype(*own) for name, own in self.categories.items()}


def _scan_categories(
    columns: Sequence[Hashable], rows: WeightedRows
) -> dict[Hashable, tuple[list[Hashable], list[Hashable], bool]]:
    found = {}
    for name, values in arrays_of(rows.columns).items():
        if name in columns and isinstance(values, pd.Categorical) and len(values):
            found[name] = values.categories.tolist(), occurring(values), bool(values.ordered)
    return found


def learn_categories(
    parts: Partitions[WeightedRows], columns: Sequence[Hashable]
) -> dict[Hashable, tuple[list[Hashable], bool]]:
    """The levels that occur in each text or categorical column."""
    found = parts.collect(partial(_scan_categories, columns))
    out = {}
    for name in dict.fromkeys(name for part in found for name in part):
        orders, seen, flags = zip(*[part[name] for part in found if name in part], strict=True)
        out[name] = merged_levels(orders, {level for levels in seen for level in levels}), flags[0]
    return out
