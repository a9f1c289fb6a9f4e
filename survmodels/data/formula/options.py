"""Options that are computed from columns, such as knots at percentiles. They are learned once, on the rows used."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.columns import complete_rows
from survmodels.data.problems import DataError, format_value, warn
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class OptionRows:
    """The columns that an option reads in one partition, with their frequency weights."""

    frame: pd.DataFrame
    weight: Array | None


def all_rows(parts: Sequence[OptionRows], code: str) -> pd.DataFrame:
    """The rows of all partitions, each as often as its weight says: an option may be any function of them."""
    frame = parts[0].frame
    if len(parts) > 1:
        frame, _ = complete_rows(pd.concat([part.frame for part in parts]), list(frame.columns))
    if not (weights := [part.weight for part in parts if part.weight is not None]):
        return frame
    weight = np.concatenate(weights)
    counts = np.rint(weight)
    if np.allclose(weight, counts, rtol=1e-9, atol=0) and counts.sum() <= max(limits.OPTION_ROWS, len(frame)):
        return frame.iloc[np.repeat(np.arange(len(frame)), counts.astype(np.intp))].reset_index(drop=True)
    warn(
        f"The options in {format_value(code)} are computed without the weights, which are not whole numbers or stand "
        f"for more than {limits.OPTION_ROWS:,} rows.",
        "Give the knots or breaks as numbers.",
    )
    return frame


def option_value(value: object, rows: int, code: str) -> object:
    """``value`` as plain numbers or text, which a saved fit can hold."""
    if isinstance(value, pd.Series) and len(value) == rows > 20:
        raise DataError(
            f"An option in {format_value(code)} has a value for each row.",
            "Give a few values, as in knots=np.percentile(x, [25, 50, 75]).",
        )
    return np.asarray(value).tolist()
