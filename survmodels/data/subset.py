"""The rows that ``subset=`` selects: a mask or row labels, as in statsmodels."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.columns import with_arrays
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.tables import is_dask
from survmodels.numerics.arrays import Array

_HOW = "Pass a mask such as subset=data.age >= 60, or a list of row labels."


def subset_positions(data: pd.DataFrame, subset: ArrayLike) -> Array:
    """The positions of the selected rows. A missing value in a mask leaves its row out."""
    if np.ndim(subset) != 1:
        raise DataError(f"subset={format_value(subset)} does not select rows.", _HOW)
    values = subset if isinstance(subset, pd.Series) else pd.Series(subset)
    if pd.api.types.infer_dtype(values, skipna=True) == "boolean":
        mask = with_arrays(pd.DataFrame(index=data.index), {"subset=": subset})["subset="]
        positions = np.flatnonzero(mask.astype("boolean").to_numpy(dtype=bool, na_value=False))
    elif len(values) == len(data) > 2 and values.dtype.kind in "iuf" and values.isin([0, 1]).all():
        raise DataError(
            "subset= holds only 0 and 1, which would be read as the labels of two rows.",
            "For a mask, compare it with 1, as in subset=data.flag == 1.",
        )
    else:
        positions, lacking = data.index.get_indexer_non_unique(pd.Index(values))
        if len(lacking):
            raise DataError(f"subset= names rows that the data lack: {format_list(values.iloc[lacking])}.", _HOW)
    if not len(positions):
        raise DataError(f"subset= selects none of the {len(data):,} rows.", _HOW)
    return positions


def subset_of_dask(data: pd.DataFrame, subset: pd.Series) -> pd.DataFrame:
    """The same for a Dask DataFrame, whose rows can be selected only by a mask computed from it."""
    if not (is_dask(subset) and subset.dtype.kind == "b"):
        raise DataError(
            "With a Dask DataFrame, subset= must be a mask made from its columns.", "Write subset=data.age >= 60."
        )
    return data[subset]
