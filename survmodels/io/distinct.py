"""A column as its distinct cells, so that each is read once."""

from collections.abc import Collection, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from survmodels.data.columns import factorized
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.io.cells import NO_NUMBER, Cell, cleaned, lines
from survmodels.numerics.arrays import Array


class FactorizedColumn:
    """The cleaned distinct ``cells`` of a column, and for each row its position among them (-1 where empty)."""

    def __init__(self, column: pd.Series, missing: Collection[str] = ()) -> None:
        self.name = column.name
        self.index = column.index
        self.codes, found = factorized(column)
        self.cells: list[Any] = [cleaned(cell) if isinstance(cell, str) else cell for cell in found]
        if missing:
            self.cells = ["" if as_label(cell) in missing else cell for cell in self.cells]

    def present(self) -> list[int]:
        """The positions of the cells that are not missing, in any spelling of a missing number."""
        return [i for i, cell in enumerate(self.cells) if not isinstance(cell, str) or cell.casefold() not in NO_NUMBER]

    def counts(self) -> Array:
        """The number of rows that hold each cell."""
        return np.bincount(self.codes + 1, minlength=len(self.cells) + 1)[1:]

    def per_row(
        self, values: Sequence[object] | Array, dtype: DTypeLike, empty: float | str | np.datetime64 = np.nan
    ) -> Array:
        """One value for each distinct cell, as one for each row."""
        table = np.empty(len(values) + 1, dtype=dtype)
        table[:-1], table[-1] = values, empty
        return table[self.codes]

    def lines(self, places: Sequence[int]) -> str:
        """Where some cells stand, for a message."""
        return lines(self.index[np.isin(self.codes, places)])

    def refuse(self, places: Sequence[int], problem: str, remedy: str) -> NoReturn:
        """Raise ``Column 'x' <problem> 'a', 'b' on 2 lines (3, 9). <remedy>.``"""
        cells = format_list((self.cells[i] for i in places), 3)
        raise DataError(
            f"Column {format_value(self.name)} {problem} {cells} on {self.lines(places)}.",
            f"{remedy}.",
            column=self.name,
            values=(self.cells[i] for i in places),
        )


def as_label(cell: Cell) -> str:
    """A cell as text, with no ``.0`` after a whole number."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
