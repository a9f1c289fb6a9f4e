"""The published standard populations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import age_label
from survmodels.data.problems import DataError, format_value, suggestion


def _fives(last: int) -> list[int]:
    return list(range(0, last + 1, 5))


def _abridged(last: int) -> list[int]:
    return [0, 1, *_fives(last)[1:]]


# fmt: off
_STANDARDS = {
    "esp2013": (_fives(90), (
        5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500,
        1000,
    )),
    "esp2013_95plus": (_abridged(95), (
        1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000, 2500,
        1500, 800, 200,
    )),
    "esp1976": (_abridged(85), (
        16000, 64000, 70000, 70000, 70000, 70000, 70000, 70000, 70000, 70000, 70000, 70000, 60000, 50000, 40000,
        30000, 20000, 10000, 10000,
    )),
    "who2000": (_abridged(85), (
        17917, 70652, 86870, 85970, 84670, 82171, 79272, 76073, 71475, 65877, 60379, 53681, 45484, 37187, 29590,
        22092, 15195, 9097, 6348,
    )),
    "us2000": (_abridged(85), (
        3794901, 15191619, 19919840, 20056779, 19819518, 18257225, 17722067, 19511370, 22179956, 22479229, 19805793,
        17224359, 13307234, 10654272, 9409940, 8725574, 7414559, 4900234, 4259173,
    )),
    "segi": (_abridged(85), (
        24000, 96000, 100000, 90000, 90000, 80000, 80000, 60000, 60000, 60000, 60000, 50000, 40000, 40000, 30000,
        20000, 10000, 5000, 5000,
    )),
}
# fmt: on


def standard_population(name: str) -> pd.DataFrame:
    """A built-in standard as a counts table with ``age`` and ``exposure``.

    Parameters
    ----------
    name : str
        ``"esp2013"``: Eurostat's European Standard Population of 2013, in 19 groups from 0-4 to 90+.
        ``"esp2013_95plus"``: the same in 21 groups, with 0 and 95+ apart.
        ``"esp1976"``: the European standard of 1976 (Waterhouse and others).
        ``"who2000"``: the World Health Organization's world standard for 2000-2025 (Ahmad and others).
        ``"us2000"``: the United States population of 2000, as projected by the Census Bureau.
        ``"segi"``: Segi's world standard of 1960.
        The last four are as tabulated by the SEER program of the US National Cancer Institute, up to 85+.

    Returns
    -------
    DataFrame
        ``age`` as labels, and ``exposure``, the standard's number of people.

    Examples
    --------
    >>> standard_population("esp2013").tail(2)
          age  exposure
    17  85-89      1500
    18    90+      1000
    """
    if not isinstance(name, str) or name.lower() not in _STANDARDS:
        raise DataError(f"There is no built-in standard {format_value(name)}.", suggestion(name, _STANDARDS))
    lower, people = _STANDARDS[name.lower()]
    labels = [age_label(low, high) for low, high in zip(lower, [*lower[1:], np.inf], strict=True)]
    return pd.DataFrame({"age": labels, "exposure": people})
