"""Checked columns as bare arrays. Making and reading DataFrames would take a third of the time of a small fit."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from survmodels.numerics.arrays import Array

Cells: TypeAlias = "Array | pd.api.extensions.ExtensionArray"


class PlainColumns:
    """``arrays`` of one length and the ``index`` of their rows. Like a DataFrame, it gives a Series for each name.

    ``given`` has the Series from which the arrays came, if no row was dropped. Those with plain dtypes serve again.
    ``finite`` names the columns of numbers that are known to hold no infinity.
    """

    def __init__(
        self,
        arrays: Mapping[Hashable, Cells],
        index: pd.Index,
        given: Mapping[Hashable, pd.Series] = {},
        finite: Collection[Hashable] = (),
    ) -> None:
        self.arrays, self.index, self._given, self.finite = arrays, index, given, finite

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: Hashable) -> pd.Series:
        values, given = self.arrays[name], self._given.get(name)
        if given is not None and isinstance(values, np.ndarray) and given.dtype == values.dtype:
            return given
        return pd.Series(values, self.index, name=name, copy=False)

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(dict(self.arrays), self.index, copy=False)

    def select(self, names: Iterable[Hashable]) -> PlainColumns:
        return PlainColumns({name: self.arrays[name] for name in names}, self.index, finite=self.finite)

    def take(self, chosen: slice | Array) -> PlainColumns:
        arrays = {name: values[chosen] for name, values in self.arrays.items()}
        return PlainColumns(arrays, self.index[chosen], finite=self.finite)


# What the expressions of a formula can be computed on.
Columns: TypeAlias = pd.DataFrame | PlainColumns


def frame_of(columns: Columns) -> pd.DataFrame:
    return columns.frame if isinstance(columns, PlainColumns) else columns


def cells_of(values: pd.Series) -> Cells:
    """A NumPy array if the dtype is NumPy's, and else the array as pandas holds it."""
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def arrays_of(columns: Columns) -> Mapping[Hashable, Cells]:
    return columns.arrays if isinstance(columns, PlainColumns) else {name: cells_of(x) for name, x in columns.items()}
