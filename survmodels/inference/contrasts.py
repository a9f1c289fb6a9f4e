"""Comparisons under ``reference=``: the kinds of contrast, and the group that each group is compared with."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.counts.populations import describe
from survmodels.data.problems import DataError, format_list, format_value, suggestion
from survmodels.inference.tidy import Scale
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class Contrast:
    """How an answer is compared with its reference, and the ``scale`` of the comparison's interval and test."""

    operation: Callable[[Uncertain, Uncertain], Uncertain]
    scale: Scale

    def __call__(self, own: Uncertain, reference: Uncertain) -> Uncertain:
        with np.errstate(all="ignore"):
            return self.operation(own, reference)


DIFFERENCE = Contrast(operator.sub, "difference")
RATIO = Contrast(operator.truediv, "ratio")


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
            raise DataError(
                f"reference= names {format_value(name)}, which makes no groups. {suggestion(name, keys.columns)}"
            )
        cells = keys[name].astype(object)
        match = np.array([np.ndim(value) == 0 and (cell == value or str(cell) == str(value)) for cell in cells])
        if not match.any():
            raise DataError(
                f"{format_value(name)} has no group {format_value(value)}. Choose from "
                f"{format_list(cells.unique(), 12)}."
            )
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
