"""The populations that ``by=`` picks out of a counts table, and the faults found in them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, check_choice, format_count, format_value, warn
from survmodels.data.tables import column, refuse
from survmodels.numerics.arrays import Array


def level_codes(frame: pd.DataFrame, name: Hashable) -> tuple[Array, pd.Index]:
    """For each row the rank of its value, in sorted or category order, and the values that occur."""
    values = column(frame, name)
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:
        raise DataError(
            f"The values of {format_value(name)} cannot be sorted. Make them all text or all numbers."
        ) from None
    refuse(codes < 0, frame.index, f"{format_value(name)} is missing", "Fill it in, or drop those rows")
    return codes, pd.Index(levels)


def population_codes(frame: pd.DataFrame, by: Sequence[Hashable]) -> tuple[Array, pd.DataFrame]:
    """For each row the number of its population, and one row of keys for each population, in order."""
    codes = np.zeros(len(frame), dtype=np.intp)
    if not by:
        return codes, pd.DataFrame(index=pd.RangeIndex(1))
    for position, name in enumerate(by):
        ranks, levels = level_codes(frame, name)
        codes = pd.factorize(codes * len(levels) + ranks, sort=True)[0] if position else ranks
    example = np.empty(codes.max() + 1, dtype=np.intp)
    example[codes] = np.arange(len(codes))
    return codes, pd.DataFrame({name: frame[name].iloc[example].reset_index(drop=True) for name in by})


def describe(keys: pd.DataFrame, populations: Any, limit: int = 3) -> str:
    """Some populations as a message names them, such as ``year=2019, sex='F'; year=2020, sex='F'``."""
    chosen = np.atleast_1d(populations)
    names = [", ".join(f"{name}={format_value(keys[name].iloc[p])}" for name in keys.columns) for p in chosen[:limit]]
    return "; ".join(names + ["..."] * (len(chosen) > limit))


def located(keys: pd.DataFrame, populations: Any) -> str:
    """The opening of a message about some populations, such as ``In 2 groups (...): ``; empty without ``by=``."""
    if keys.columns.empty:
        return ""
    return f"In {format_count(np.size(populations), 'group')} ({describe(keys, populations)}): "


class Faults:
    """Applies ``errors=``: a fault raises at once, or marks its populations and waits for the one warning.

    Attributes
    ----------
    found
        For each population, whether it has a fault.
    """

    def __init__(self, keys: pd.DataFrame, errors: str) -> None:
        check_choice("errors", errors, ("raise", "skip"))
        self._keys = keys
        self._skip = errors == "skip" and not keys.columns.empty
        self._messages: list[str] = []
        self.found: Array = np.zeros(len(keys), dtype=bool)

    def add(self, populations: Any, message: str) -> None:
        """Record ``message``, whole sentences with the remedy, against the populations with these numbers."""
        populations = np.unique(populations)
        if self.found[populations].all():
            return
        if not self._skip:
            way_out = "" if self._keys.columns.empty else ' With errors="skip" the faulty groups get NaN.'
            raise DataError(located(self._keys, populations) + message + way_out)
        self.found[populations] = True
        if len(self._messages) < 3:
            self._messages.append(located(self._keys, populations) + message)

    def report(self) -> None:
        """Give the one warning, if any population was skipped."""
        if self._messages:
            skipped = np.flatnonzero(self.found)
            warn(
                f"{len(skipped):,} of {format_count(len(self.found), 'group')} skipped, with NaN for an answer "
                f"({describe(self._keys, skipped, 5)}). {' '.join(self._messages)}"
            )
            self._messages = []
