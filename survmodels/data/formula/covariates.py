"""Everything that a fit remembers about its right side, and the reading of new rows in the same way."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import complete_rows, level_codes, occurring
from survmodels.data.formula.design import Design, dump_columns, load_design
from survmodels.data.formula.factor import Factor, merged_levels, require_rowwise
from survmodels.data.formula.safety import dump_expression, load_expression
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_value
from survmodels.data.rows import Rows
from survmodels.data.tables import numbers
from survmodels.numerics.arrays import Array


@dataclass
class Covariates:
    """The designs of a model's predictors (the level first), its offsets and strata, and the columns behind them.

    ``categories`` has the levels of each text or categorical column and whether they are ordered. ``values`` has the
    distinct values of numeric columns that have few, for ``by=`` on a fit without its rows.
    """

    columns: list[Any]
    designs: list[Design]
    offsets: list[Factor] = field(default_factory=list)
    stratum: Factor | None = None
    categories: dict[Any, tuple[list[Any], bool]] = field(default_factory=dict)
    values: dict[Any, list[Any]] = field(default_factory=dict)
    kept: list[Any] = field(default_factory=list)  # further columns that the fitted rows hold

    @property
    def factors(self) -> dict[str, Factor]:
        return {code: factor for design in self.designs for code, factor in design.factors.items()}

    def matrices(self, frame: pd.DataFrame) -> list[Array | None]:
        """One matrix for each design; None stands for a lone intercept after the first. Equal designs share one."""
        built: dict[int, Array] = {}
        for k, design in enumerate(self.designs):
            if id(design) not in built and not (k and design.is_constant):
                built[id(design)] = design.build(frame)
        return [built.get(id(design)) for design in self.designs]

    def offset(self, frame: pd.DataFrame) -> Array | None:
        return np.sum([factor(frame)[0] for factor in self.offsets], axis=0) if self.offsets else None

    def require_rowwise(self) -> None:
        for factor in [*self.factors.values(), *self.offsets, *([self.stratum] if self.stratum else [])]:
            require_rowwise(factor, "in a question or on new rows")

    def read(self, frame: pd.DataFrame, columns: Sequence[Any]) -> tuple[pd.DataFrame, Array | None]:
        """The complete rows of new data with the fitted categories, and which rows those are (None: all)."""
        self.require_rowwise()
        clean, keep = complete_rows(frame, columns)
        for name in columns:
            if name in self.columns and name not in self.categories and clean[name].dtype == "category":
                with suppress(DataError):  # numbers given as text; anything else is for the factor to judge
                    clean[name] = numbers(clean[name], name)
        return self.recoded(clean, clean.columns), keep

    def recoded(self, frame: pd.DataFrame, columns: Collection[Any]) -> pd.DataFrame:
        """``frame`` with the fitted categories on ``columns``, so that comparisons follow the fitted order."""
        out = frame.copy(deep=False)
        for name, (levels, is_ordered) in self.categories.items():
            if name in columns:
                out[name] = pd.Categorical.from_codes(level_codes(frame[name], levels, name), levels, is_ordered)
        return out

    def dump(self) -> dict[str, Any]:
        distinct = list({id(design): design for design in self.designs}.values())
        return {
            "columns": self.columns,
            "factors": {code: _dump_factor(factor) for code, factor in self.factors.items()},
            "designs": [dump_columns(design) for design in distinct],
            "design_of": [[id(d) for d in distinct].index(id(design)) for design in self.designs],
            "offsets": [_dump_factor(factor) for factor in self.offsets],
            "stratum": self.stratum and _dump_factor(self.stratum),
            "categories": [[name, _dump_levels(levels), flag] for name, (levels, flag) in self.categories.items()],
            "values": list(self.values.items()),
        }

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> Covariates:
        factors = {code: _load_factor(item) for code, item in saved["factors"].items()}
        distinct = [load_design(item, factors) for item in saved["designs"]]
        return cls(
            list(saved["columns"]),
            [distinct[i] for i in saved["design_of"]],
            [_load_factor(item) for item in saved["offsets"]],
            saved["stratum"] and _load_factor(saved["stratum"]),
            {name: (_load_levels(levels), bool(flag)) for name, levels, flag in saved["categories"]},
            {name: list(values) for name, values in saved["values"]},
        )


def _sight_categories(columns: Sequence[Any], rows: Rows) -> dict[Any, tuple[list[Any], list[Any], bool]]:
    found = {}
    for name, values in rows.frame.items():
        if name in columns and isinstance(values.dtype, pd.CategoricalDtype) and len(values):
            order = values.array.categories.tolist()
            found[name] = order, [order[i] for i in occurring(values.array)], bool(values.array.ordered)
    return found


def learn_categories(parts: Partitions[Rows], columns: Sequence[Any]) -> dict[Any, tuple[list[Any], bool]]:
    """The levels that occur in each text or categorical column."""
    found = parts.collect(partial(_sight_categories, columns))
    out = {}
    for name in dict.fromkeys(name for part in found for name in part):
        orders, seen, flags = zip(*[part[name] for part in found if name in part], strict=True)
        out[name] = merged_levels(orders, {level for levels in seen for level in levels}), flags[0]
    return out


def _dump_levels(levels: Sequence[Any]) -> list[Any]:
    def dumped(level: Any) -> Any:
        level = level.item() if isinstance(level, np.generic) else level
        if isinstance(level, pd.Interval):
            return {"interval": [dumped(level.left), dumped(level.right), level.closed]}
        if isinstance(level, pd.Timestamp):
            return {"date": level.isoformat()}
        if not isinstance(level, str | int | float):
            raise DataError(
                f"A saved fit cannot hold the level {format_value(level)}. Turn that column into text first."
            )
        return level

    return [dumped(level) for level in levels]


def _load_levels(saved: Sequence[Any]) -> list[Any]:
    def loaded(level: Any) -> Any:
        if isinstance(level, str | int | float):
            return level
        if "date" in level:
            return pd.Timestamp(level["date"])
        left, right, closed = level["interval"]
        return pd.Interval(loaded(left), loaded(right), closed)

    return [loaded(level) for level in saved]


def _dump_factor(factor: Factor) -> dict[str, Any]:
    levels = None if factor.levels is None else _dump_levels(factor.levels)
    facts = {
        "name": factor.name,
        "levels": levels,
        "width": factor.width,
        "rowwise": factor.rowwise,
        "open": factor.open,
    }
    return dump_expression(factor.expression) | facts


def _load_factor(saved: Mapping[str, Any]) -> Factor:
    factor = Factor(load_expression(dict(saved)))
    factor.name, factor.width, factor.rowwise = str(saved["name"]), int(saved["width"]), bool(saved["rowwise"])
    factor.open = bool(saved["open"])
    factor.levels = None if saved["levels"] is None else _load_levels(saved["levels"])
    return factor
