"""One row for each piece of follow-up: numbering the pieces, naming their columns and building the frame."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.problems import DataError, format_list, format_value, suggestion
from survmodels.numerics.arrays import Array


def expand(first: Array, count: Array) -> tuple[Array, Array]:
    """For runs of ``count`` whole numbers from ``first``: the run that each number is in, and the number.

    Examples
    --------
    >>> expand(np.array([5, 0]), np.array([3, 2]))
    (array([0, 0, 0, 1, 1]), array([5, 6, 7, 0, 1]))
    """
    run = np.repeat(np.arange(len(count)), count)
    return run, np.arange(len(run)) + np.repeat(first - np.cumsum(count) + count, count)


def name_columns(defaults: Sequence[str], names: Mapping[str, str] | None) -> dict[str, str]:
    """What each new column is to be called."""
    for name in names or {}:
        if name not in defaults:
            raise DataError(f"names= has {format_value(name)}, which is not a new column.", suggestion(name, defaults))
    new = {name: (names or {}).get(name, name) for name in defaults}
    if len(set(new.values())) < len(new):
        raise DataError(
            f"names= gives two new columns the same name: {format_list(new.values(), 10)}.", "Give each its own."
        )
    return new


def piece_frame(
    frame: pd.DataFrame, row: Array, columns: Mapping[str, ArrayLike], carried: Mapping[Hashable, Array]
) -> pd.DataFrame:
    """The ``row`` of ``frame`` that each piece comes from, with ``carried`` values in place and new columns after."""
    if clash := [name for name in columns if name in frame.columns]:
        example = f"names={{{format_value(clash[0])}: {format_value(f'new_{clash[0]}')}}}"
        raise DataError(
            f"The result needs the column names {format_list(clash)} for itself.",
            f"Rename or drop them in the data, or name the new ones otherwise, as in {example}.",
            column=clash[0],
        )
    out = frame.take(row)
    for name, values in [*carried.items(), *columns.items()]:
        out[name] = values
    return out
