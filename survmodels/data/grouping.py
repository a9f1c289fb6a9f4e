"""Numbers for the combinations of levels that occur: the groups of a curve, the populations of a table, strata."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_value
from survmodels.data.tables import column, refuse
from survmodels.numerics.arrays import Array

_MOST_CELLS = 2**62


@dataclass(frozen=True)
class Grouping:
    """The combinations of levels that occur, numbered in sorted order with the first factor varying slowest.

    Factors are given as codes: for each row, the position of its level, or -1 for a level that is not known. Without
    factors there is one group.

    Attributes
    ----------
    sizes
        The number of levels of each factor.
    combinations
        The codes of each group, as an array [factor, group].

    Examples
    --------
    >>> sex, region = np.array([1, 0, 1]), np.array([2, 1, 2])
    >>> group, grouping = Grouping.of([sex, region], [2, 3], 3)
    >>> group.tolist(), grouping.locate([np.array([1, 0]), np.array([2, 0])], 2).tolist()
    ([1, 0, 1], [1, -1])
    >>> grouping.keys({"sex": ["F", "M"], "region": ["east", "north", "west"]})
      sex region
    0   F  north
    1   M   west
    """

    sizes: tuple[int, ...]
    combinations: Array

    @classmethod
    def of(cls, codes: Sequence[Array], sizes: Sequence[int], n_rows: int) -> tuple[Array, "Grouping"]:
        """The group of each of ``n_rows`` rows, and the groups. No code may be -1."""
        if not len(sizes):
            return np.zeros(n_rows, dtype=np.intp), cls((), np.zeros((0, 1), dtype=np.intp))
        group, cells = pd.factorize(_cells(codes, sizes), sort=True)
        example = np.empty(len(cells), dtype=np.intp)
        example[group] = np.arange(n_rows)
        return group, cls(tuple(sizes), np.array([code[example] for code in codes], dtype=np.intp))

    @classmethod
    def union(cls, parts: Sequence["Grouping"]) -> "Grouping":
        """The groups that occur in any of several partitions, which share their levels."""
        stacked = np.concatenate([part.combinations for part in parts], axis=1)
        return cls.of(list(stacked), parts[0].sizes, stacked.shape[1])[1]

    def __len__(self) -> int:
        return int(self.combinations.shape[1])

    def locate(self, codes: Sequence[Array], n_rows: int) -> Array:
        """The group of each of ``n_rows`` rows, or -1 where its combination is not among the groups."""
        if not self.sizes or not n_rows:
            return np.zeros(n_rows, dtype=np.intp)
        if self.sizes == (len(self),):
            return codes[0].astype(np.intp, copy=False)
        # Numbered together, since the numbers of cells depend on the rows where they must be kept from overflowing.
        cells = _cells([np.concatenate(pair) for pair in zip(self.combinations, codes, strict=True)], self.sizes)
        return pd.Index(cells[: len(self)]).get_indexer(cells[len(self) :])

    def keys(self, levels: Mapping[Hashable, Iterable[Hashable]]) -> pd.DataFrame:
        """One row for each group, given the name and the ``levels`` of each factor."""
        columns = {name: pd.Index(levels[name])[code] for name, code in zip(levels, self.combinations, strict=True)}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)))


def _cells(codes: Sequence[Array], sizes: Sequence[int]) -> Array:
    """One integer for each row, which sorts as its combination of codes does. The code -1 counts as one more level."""
    cells, span = codes[0].astype(np.int64), int(sizes[0]) + 1
    for code, size in zip(codes[1:], sizes[1:], strict=True):
        radix = int(size) + 1
        if span * radix > _MOST_CELLS:
            cells, seen = pd.factorize(cells, sort=True)
            span = len(seen)
        cells, span = cells * radix + code, span * radix
    return cells


def sorted_codes(frame: pd.DataFrame, name: Hashable) -> tuple[Array, pd.Index]:
    """For each row the rank of its value, in sorted or category order, and the values that occur."""
    values = column(frame, name)
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:
        raise DataError(
            f"The values of {format_value(name)} cannot be sorted.", "Make them all text or all numbers.", column=name
        ) from None
    refuse(codes < 0, frame.index, f"{format_value(name)} is missing", "Fill it in, or drop those rows", name)
    return codes, pd.Index(levels)


def group_rows(frame: pd.DataFrame, by: Sequence[Hashable]) -> tuple[Array, pd.DataFrame]:
    """For each row the number of its group, and one row of keys for each group, in the dtypes of the columns ``by``.

    Examples
    --------
    >>> group, keys = group_rows(pd.DataFrame({"sex": list("MFM"), "year": [2020, 2019, 2020]}), ["sex", "year"])
    >>> group.tolist(), keys.to_dict("list")
    ([1, 0, 1], {'sex': ['F', 'M'], 'year': [2019, 2020]})
    """
    if not by:
        return np.zeros(len(frame), dtype=np.intp), pd.DataFrame(index=pd.RangeIndex(1))
    factors = [sorted_codes(frame, name) for name in by]
    group, grouping = Grouping.of([codes for codes, _ in factors], [len(levels) for _, levels in factors], len(frame))
    example = np.empty(len(grouping), dtype=np.intp)
    example[group] = np.arange(len(frame))
    return group, pd.DataFrame({name: frame[name].iloc[example].reset_index(drop=True) for name in by})
