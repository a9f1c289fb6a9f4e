"""Kitagawa's split of a difference between crude rates."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import age_label, looks_cut_short
from survmodels.data.counts.expected import check_per
from survmodels.data.counts.table import Counts
from survmodels.data.problems import DataError, format_list
from survmodels.data.tables import Table, as_names
from survmodels.demography.standardisation.age_range import Ages
from survmodels.demography.standardisation.cells import ColumnNames, read_populations, warn_read_as_open
from survmodels.demography.standardisation.grids import on_one_grid
from survmodels.inference.contrasts import DIFFERENCE
from survmodels.inference.tidy import crossed, tidy
from survmodels.numerics.arrays import Array

_PARTS = ["composition", "rates", "total"]


def kitagawa(
    first: Table,
    second: Table,
    *,
    by: str | Iterable[str] | None = None,
    per: float = 100_000,
    by_age: bool = False,
    ages: Ages | None = None,
    strata: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    age: str = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> pd.DataFrame:
    r"""Split the crude rate of ``second`` minus that of ``first`` into a part from age composition and one from rates.

    With shares of exposure :math:`c` and rates :math:`m`, the parts are :math:`\sum (c_2 - c_1)(m_1 + m_2)/2` and
    :math:`\sum (m_2 - m_1)(c_1 + c_2)/2`. They add up to the total exactly. An age group that only one population has
    counts as composition.

    Parameters
    ----------
    first, second : table
        Counts tables over the same ages.
    by : str or list of str, optional
        Columns of both tables; each group is split on its own.
    per : float
        The person-years that the rate is per.
    by_age : bool
        Give the parts for each age group (and stratum) instead of their sums.
    ages : pair of int, optional
        The first and the last age to count, both included: ``(0, 74)`` for those under 75, ``(65, None)`` for 65 and
        over. They may not split an age group.
    strata : str or list of str, optional
        Further columns that make up the composition, such as sex.
    alpha : float
        One minus the confidence level of the intervals.
    age, deaths, exposure, cause : str
        The names of those columns.

    Returns
    -------
    DataFrame
        The ``by=`` columns, any strata and ages, ``part``, then ``estimate, se, lower, upper, pvalue``.

    Examples
    --------
    >>> young = {"age": ["0-64", "65+"], "deaths": [18, 50], "exposure": [9_000, 1_000]}
    >>> old = {"age": ["0-64", "65+"], "deaths": [7, 120], "exposure": [7_000, 3_000]}
    >>> kitagawa(young, old, per=1000)[["part", "estimate"]].round(1)
              part  estimate
    0  composition       8.7
    1        rates      -2.8
    2        total       5.9
    """
    columns, per = ColumnNames(age=age, deaths=deaths, exposure=exposure, cause=cause), check_per(per)
    by, strata = as_names(by), as_names(strata)
    one = read_populations(first, by, strata, "raise", ages=ages, **columns)
    two = read_populations(second, by, strata, "raise", ages=ages, doubted=one.doubted, **columns)
    units = one.counts.keys
    if len(units) != len(two.counts.keys) or (units.to_numpy() != two.counts.keys.to_numpy()).any():
        raise DataError(
            f"The two tables have different groups in {format_list(units.columns)}.", "Select the same ones in both."
        )
    if (_ages_covered(one.counts) != _ages_covered(two.counts)).any():
        raise DataError(
            "The tables cover different ages, so their crude rates do not compare.", "Select the same ages."
        )
    grids = one.counts.grids + two.counts.grids
    oldest = max(grid.lower[-1] for grid in grids)
    if short := [g.lower[-1] for g in grids if g.lower[-1] < oldest and looks_cut_short(g.lower, g.end)]:
        warn_read_as_open("one table", min(short))
    a, b = (side.valid(on_one_grid(side.counts, grids)) for side in (one, two))

    d, n = (np.array([a[role], b[role]]) for role in ("deaths", "exposure"))
    share = n / np.array(
        [side.total(cells, cells["exposure"])[a["population"]] for side, cells in ((one, a), (two, b))]
    )
    # Each part is linear in the two rates. Where one side has no exposure, it takes the other's rate.
    shift, mean = (share[1] - share[0]) / 2, share.mean(axis=0)
    weights = np.array([[shift, shift], [-mean, mean], [-share[0], share[1]]])
    weights = np.where((n > 0).all(axis=0), weights, weights.sum(axis=1, keepdims=True))
    weights = per * weights / np.where(n > 0, n, np.inf)
    value, variance = (weights * d).sum(axis=1), (weights**2 * d).sum(axis=1)
    if by_age:
        labels = [age_label(*pair) for pair in zip(a["lower"], a["upper"], strict=True)]
        keys = units.iloc[a["unit"]].assign(**{age: labels})
    else:
        keys = one.keys
        value, variance = (np.array([one.total(a, part) for part in parts]) for parts in (value, variance))
    return tidy(crossed(keys, "part", _PARTS), value.T, np.sqrt(variance.T), DIFFERENCE.scale, alpha)


def _ages_covered(counts: Counts) -> Array:
    return counts.gather([np.tile([grid.lower[0], grid.upper[-1]], (len(grid.members), 1)) for grid in counts.grids])
