"""The group that each group is compared with under ``reference=``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.populations import describe
from survmodels.data.problems import DataError, few, shown, suggestion
from survmodels.numerics.arrays import Array


def reference_rows(keys: pd.DataFrame, reference: Any) -> Array:
    """For each row of ``keys``, the number of the row that has the values of ``reference`` put in.

    Examples
    --------
    >>> reference_rows(pd.DataFrame({"year": [1, 1, 2, 2], "sex": list("FMFM")}), {"sex": "F"}).tolist()
    [0, 0, 2, 2]
    """
    if keys.columns.empty:
        raise DataError("reference= compares groups, but there is only one. Name the columns that make the groups.")
    if not isinstance(reference, Mapping) or not reference:
        example = {keys.columns[0]: keys.iloc[:1, 0].tolist()[0]}
        raise DataError(f"reference= must give a value for a grouping column, such as reference={example}.")
    chosen = np.ones(len(keys), dtype=bool)
    for name, value in reference.items():
        if name not in keys.columns:
            raise DataError(f"reference= names {shown(name)}, which makes no groups. {suggestion(name, keys.columns)}")
        cells = keys[name].astype(object)
        match = np.array([np.ndim(value) == 0 and (cell == value or str(cell) == str(value)) for cell in cells])
        if not match.any():
            raise DataError(f"{shown(name)} has no group {shown(value)}. Choose from {few(cells.unique(), 12)}.")
        chosen &= match
    others = [name for name in keys.columns if name not in reference]
    block = keys.groupby(others, observed=True).ngroup().to_numpy() if others else np.zeros(len(keys), dtype=np.intp)
    found = np.full(len(keys), -1)
    found[block[chosen]] = np.flatnonzero(chosen)
    if (alone := found[block] < 0).any():
        raise DataError(
            f"There is no group with {dict(reference)} to compare with {describe(keys, np.flatnonzero(alone))}. Leave "
            "those groups out, or choose another reference."
        )
    return found[block]
