"""The populations that ``by=`` picks out of a counts table, and the faults found in them."""

from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.grouping import group_rows, sorted_codes
from survmodels.data.problems import DataError, check_choice, format_count, format_value, warn
from survmodels.numerics.arrays import Array

level_codes, population_codes = sorted_codes, group_rows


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
