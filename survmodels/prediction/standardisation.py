"""Whom a question is about: ``data``, ``by=`` and ``reference=``, written once for every model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.formula.covariates import Covariates
from survmodels.data.partitions import DaskPartitions, Partitions
from survmodels.data.problems import DataError, format_count, format_value, suggestion, warn
from survmodels.data.rows import Rows
from survmodels.data.tables import as_frame, as_names, check_amounts, column, is_dask, numbers
from survmodels.inference.uncertain import Uncertain, stack
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks, sum_tuples


@dataclass
class Predictions:
    """Estimates and standard errors as [row of ``keys``, output]. ``own`` has the estimates without a reference."""

    keys: pd.DataFrame
    estimate: Array
    se: Array
    own: Array
    per_row: bool = False


@dataclass
class Standardiser:
    """What a fit knows about its covariates. ``fitted()`` gives its rows; ``weights`` names columns that weigh them."""

    covariates: Covariates
    columns: list[Any]
    fitted: Callable[[], Partitions[Rows]]
    weights: list[str]
    levels: Callable[[Any, Any], list[Any] | None]
    contrast: Callable[[Any, Any], Any] = np.subtract

    def ask(
        self, answer: Any, data: Any, by: Any, reference: Any, *, block: int = 2_000, paired: bool = False
    ) -> Predictions:
        """``answer(rows, None)`` gives [row, output], and ``answer(rows, weights)`` the weighted sum, [output].

        With ``paired``, ``answer(rows, reference rows, weights)`` makes the comparison itself.
        """
        self.covariates.require_rowwise()
        if reference is not None and not (isinstance(reference, Mapping) and reference):
            raise DataError("reference= takes columns and their values, as in reference={'sex': 'F'}.")
        for name in [*(reference or ()), *(by if isinstance(by, Mapping) else as_names(by))]:
            if name not in self.columns:
                hint = suggestion(name, self.columns) if self.columns else "It has no covariates."
                raise DataError(
                    f"{format_value(name)} is not a covariate of this model, so setting it changes nothing. {hint}"
                )
        if data is not None and not as_names(by):
            return self._each_row(answer, as_frame(data, "An answer for each row"), reference, block, paired)
        grid = self._grid(by, data)
        settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        kept = [name for name in self.columns if name not in grid]
        work = partial(_sums, self.covariates, answer, kept, settings, reference, paired)
        if data is not None:
            parts = self._given(data, kept)
        else:
            parts = self.fitted() if kept else Partitions([Rows(pd.DataFrame(index=[0]), {})])
        sums = sum_tuples(parts.collect(work))
        if sums is None or not sums[0]:
            raise DataError("data has no complete rows to average over.")
        if sums[1]:
            warn(f"Left {format_count(sums[1], 'row')} of data out of the average, for a missing value in a covariate.")
        own = sums[2] / sums[0]
        with np.errstate(invalid="ignore"):
            mean = self.contrast(own, sums[3] / sums[0]) if reference and not paired else own
        keys = pd.DataFrame(settings, columns=list(grid), index=pd.RangeIndex(len(settings)))
        return Predictions(keys, mean.value, mean.se, own.value)

    def _grid(self, by: Any, data: Any) -> dict[Any, list[Any]]:
        asked = by if isinstance(by, Mapping) else dict.fromkeys(as_names(by))
        grid = {}
        for name, values in asked.items():
            if values is None and (values := self.levels(name, data)) is None:
                raise DataError(
                    f"{format_value(name)} has too many values to list. Choose some, as in by={{{name!r}: [20, 25]}}."
                )
            grid[name] = list(values) if pd.api.types.is_list_like(values) else [values]
            if not grid[name]:
                raise DataError(f"by= has no values for {format_value(name)}.")
        return grid

    def _given(self, data: Any, kept: list[Any]) -> Partitions[Rows]:
        data = data if is_dask(data) else as_frame(data)
        weights = [name for name in self.weights if name in data.columns]
        for name in kept:
            column(data._meta if is_dask(data) else data, name)
        frames = DaskPartitions.of(data, list(dict.fromkeys(kept + weights))) if is_dask(data) else Partitions([data])

        covariates = self.covariates

        def read(frame: pd.DataFrame) -> Rows:
            clean, _ = covariates.read(frame, list(dict.fromkeys(kept + weights)))
            weight = np.ones(len(clean))
            for name in weights:
                check_amounts(values := numbers(clean[name], name), clean.index, name)
                weight = weight * values
            rows = Rows(clean, {"weight": weight})
            rows.account.given = len(frame)
            return rows

        return frames.map(read)

    def _each_row(self, answer: Any, data: pd.DataFrame, reference: Any, block: int, paired: bool) -> Predictions:
        frame, keep = self.covariates.read(data, self.columns)
        if not len(data):
            raise DataError("data has no rows.")
        found = []
        for some in row_blocks(len(frame), block):
            mine = frame.iloc[some]
            with np.errstate(all="ignore"):
                own = answer(mine, set_to(self.covariates, mine, reference), None) if paired else answer(mine, None)
                result = (
                    self.contrast(own, answer(set_to(self.covariates, mine, reference), None))
                    if reference and not paired
                    else own
                )
                found.append([result.value, result.se, own.value])
        arrays = np.concatenate(found, axis=1) if found else np.empty((3, 0, 1))
        if keep is not None:
            arrays, known = np.full((3, len(data), arrays.shape[2]), np.nan), arrays
            arrays[:, keep] = known
        return Predictions(data[self.columns], arrays[0], arrays[1], arrays[2], per_row=True)


def set_to(covariates: Covariates, frame: pd.DataFrame, setting: Mapping[Any, Any]) -> pd.DataFrame:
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
    covariates: Covariates, answer: Any, kept: list[Any], settings: list[Any], reference: Any, paired: bool, rows: Rows
) -> Any:
    if not len(rows):
        return None
    frame, weight = distinct_rows(rows.frame[kept], rows.values.get("weight"))
    known: dict[Any, Uncertain] = {}

    def total(setting: dict[Any, Any]) -> Uncertain:
        if (key := tuple(setting.items())) not in known:
            known[key] = sum_tuples((part,) for part in blocks(setting))[0]
        return known[key]

    def blocks(setting: dict[Any, Any]) -> Iterator[Uncertain]:
        for some in row_blocks(len(frame), 100_000):
            mine = set_to(covariates, frame.iloc[some], setting)
            yield (
                answer(mine, set_to(covariates, mine, reference), weight[some])
                if paired
                else answer(mine, weight[some])
            )

    with np.errstate(all="ignore"):
        own = stack([total(setting) for setting in settings])
        other = stack([total(s | dict(reference)) for s in settings]) if reference and not paired else 0.0
    return weight.sum(), max(rows.account.given - len(rows), 0), own, other


def distinct_rows(frame: pd.DataFrame, weight: Array | None) -> tuple[pd.DataFrame, Array]:
    """Each covariate pattern once, with its total weight; all rows if a column shows that few of them repeat."""
    weight = np.ones(len(frame)) if weight is None else weight
    pattern = np.zeros(len(frame), dtype=np.int64)
    for _, values in frame.items():
        if len(frame) > 20_000 and values.iloc[:10_000].nunique() > 9_900:
            return frame, weight
        codes, seen = pd.factorize(values)
        pattern = pd.factorize(pattern * len(seen) + codes)[0]
    example = np.empty(pattern.max() + 1, dtype=np.intp)
    example[pattern] = np.arange(len(frame))
    return frame.iloc[example], np.bincount(pattern, weight)
