"""Tests of a population's death rates against a standard's, age by age and over all ages."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.counts.ages import age_label
from survmodels.data.counts.populations import located
from survmodels.data.display import Displayed
from survmodels.data.problems import check_choice, format_list, warn
from survmodels.data.tables import Table, as_names
from survmodels.demography.standardisation.age_range import Ages
from survmodels.demography.standardisation.cells import (
    ColumnNames,
    StratifiedCounts,
    check_pooling,
    is_pooled,
    is_rest,
    join_standard,
    read_populations,
    without_own,
)
from survmodels.demography.standardisation.poisson_sums import PoissonSum, contrast_table, twice_smaller_tail
from survmodels.inference.contrasts import RATIO
from survmodels.inference.tidy import check_names_free, crossed
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_COUNTS = ["deaths", "exposure", "standard_deaths", "standard_exposure"]


class RateTest(Displayed):
    """The result of `rate_test`.

    Attributes
    ----------
    table : DataFrame
        For each population and age group, the ratio of its rate to the standard's, with an exact Poisson interval and
        the ``pvalue`` of equal rates.
    overall : DataFrame
        For each population, chi-square tests over all ages. ``"equal rates"`` is that every ratio is 1. ``"constant
        ratio"`` is that they are all the same, as they must be for one SMR or CMF to tell the whole story.

    Examples
    --------
    >>> import survmodels as sv
    >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
    >>> nation = {"age": ["0-64", "65+"], "deaths": [800, 7_200], "exposure": [800_000, 200_000]}
    >>> sv.rate_test(town, nation).overall[["test", "statistic", "pvalue"]].round(3)
                 test  statistic  pvalue
    0     equal rates     10.635   0.005
    1  constant ratio      5.561   0.018
    """

    def __init__(self, table: pd.DataFrame, overall: pd.DataFrame, keys: list[str]) -> None:
        self.table, self.overall, self._keys = table, overall, keys

    def _display(self) -> tuple[str, pd.DataFrame]:
        return "Death rates against the standard; the ratios by age are in .table", self.overall

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the ratios by age with their intervals, on a log scale.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
        >>> nation = {"age": ["0-64", "65+"], "deaths": [800, 7_200], "exposure": [800_000, 200_000]}
        >>> sv.rate_test(town, nation).plot().get_ylabel()
        'Ratio to the standard'
        """
        from survmodels.plots.rates import plot_age_ratios

        return plot_age_ratios(self.table, self._keys, ax)


def rate_test(
    data: Table,
    standard: Table | str,
    *,
    by: str | Iterable[str] | None = None,
    method: str = "exact",
    ages: Ages | None = None,
    strata: str | Iterable[str] | None = None,
    pooled_within: str | Iterable[str] | None = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> RateTest:
    """Test whether each population has the death rates of another, in each age group and in all at once.

    Both sets of deaths count as random, so ``standard`` may be any second population. With ``"pooled"`` or ``"rest"``,
    each population is compared with all the others together.

    Parameters
    ----------
    data : table
        A counts table. Causes are summed, unless they stand in ``by``.
    standard : table or str
        A counts table with deaths and exposure, which is matched on any columns of ``by`` in which it varies; or
        ``"pooled"``, for all populations together.
    by : str or list of str, optional
        The columns that tell the populations apart.
    method : str
        The test in one age group: ``"exact"`` (binomial given the deaths of both, for person-years), ``"fisher"``
        (hypergeometric, for numbers of people) or ``"chi2"``. An exact p-value is twice the smaller tail.
    ages : pair of int, optional
        The first and the last age to count, both included: ``(0, 74)`` for those under 75, ``(65, None)`` for 65 and
        over. They may not split an age group.
    strata : str or list of str, optional
        Columns of both tables to standardise by besides age, such as sex.
    pooled_within : str or list of str, optional
        Columns of ``by``, such as the year, within which the populations are pooled into a standard.
    errors : str
        ``"raise"``, or ``"skip"`` for NaN and one warning where a population's counts are faulty.
    alpha : float
        One minus the confidence level of the intervals.
    age, deaths, exposure, cause : str
        The columns. In the standard they may have these names or the default ones.

    Returns
    -------
    RateTest
        The rate ratios by age, and the tests over all ages.

    Examples
    --------
    >>> town = {"age": ["0-64", "65+"], "deaths": [20, 80], "exposure": [10_000, 2_000]}
    >>> nation = {"age": ["0-64", "65+"], "deaths": [800, 7_200], "exposure": [800_000, 200_000]}
    >>> rate_test(town, nation).table[["age", "estimate", "pvalue"]].round(3)
        age  estimate  pvalue
    0  0-64     2.000   0.007
    1   65+     1.111   0.377
    """
    check_choice("method", method, ("exact", "fisher", "chi2"))
    pooled_within = as_names(pooled_within)
    columns = ColumnNames(age=age, deaths=deaths, exposure=exposure, cause=cause)
    populations = read_populations(data, by, strata, errors, ages=ages, pooled_within=pooled_within, **columns)
    check_names_free(populations.counts.keys, ("age", "statistic", "df"))
    check_pooling(standard, pooled_within)
    standard = "pooled" if is_rest(standard) else standard
    cells = join_standard(populations, standard, "counts").cells
    if is_pooled(standard):
        cells = without_own(populations, cells)
    if method == "fisher":
        own, other = cells[_COUNTS[:2]].to_numpy(), cells[_COUNTS[2:]].to_numpy()
        invalid = (own[:, 0] % 1 + other[:, 0] % 1 > 0) | (own[:, 0] > own[:, 1]) | (other[:, 0] > other[:, 1])
        populations.fault(
            cells["unit"].to_numpy()[invalid],
            "Fisher's test needs whole deaths, and no more of them than people.",
            "Use method='exact'.",
        )
    cells = populations.valid(cells[(cells["exposure"] > 0) & (cells["standard_exposure"] > 0)])
    d, n, d0, n0 = cells[_COUNTS].to_numpy().T

    keys = populations.counts.keys.iloc[cells["unit"]].reset_index(drop=True)
    bounds, group = np.unique(cells[["lower", "upper"]].to_numpy(), axis=0, return_inverse=True)
    keys["age"] = np.array([age_label(*pair) for pair in bounds], dtype=object)[group.ravel()]
    table = contrast_table(keys, PoissonSum.count(d, 1 / n), PoissonSum.count(d0, 1 / n0), RATIO, "exact", alpha)
    equal = _pearson(d, d + d0, n / (n + n0))
    if method == "fisher":
        table["pvalue"] = _fisher(d, np.rint(n), d0, np.rint(n0))
        equal = equal / np.where(d + d0 < n + n0, 1 - (d + d0) / (n + n0), 1)
    elif method == "chi2":
        table["pvalue"] = special.chdtrc(1, equal)
    overall = _overall(populations, cells, equal)
    _warn_of_undefined(populations, cells.assign(age=keys["age"]), overall)
    return RateTest(table, overall, list(populations.counts.keys))


def _warn_of_undefined(populations: StratifiedCounts, cells: pd.DataFrame, overall: pd.DataFrame) -> None:
    """Give the reasons for ratios at ages where the standard has no deaths, and for tests that cannot be made."""
    problems = []
    if len(empty := cells[cells["standard_deaths"] == 0]):
        problems.append(
            f"{located(populations.keys, np.unique(empty['population']))}The standard has no deaths at the ages "
            f"{format_list(empty['age'].unique())}, so the ratio there is infinite, or NaN where neither has any."
        )
    with_deaths = overall["df"].to_numpy()[::2]
    groups = populations.total(cells, np.ones(len(cells)))  # a table of one group has no ratios to compare, by nature
    if len(untested := np.flatnonzero((with_deaths == 0) | ((with_deaths == 1) & (groups > 1)))):
        problems.append(
            f"{located(populations.keys, untested)}Fewer than two age groups have deaths, so a test over all ages has "
            "no degrees of freedom and its p-value is NaN."
        )
    if problems:
        warn(" ".join(problems))


def _pearson(deaths: Array, both: Array, share: Array) -> Array:
    """Each age's chi-square, where the population should have ``share`` of the deaths of ``both``."""
    variance = both * share * (1 - share)
    return np.divide((deaths - both * share) ** 2, variance, out=np.zeros(len(deaths)), where=variance > 0)


def _fisher(d: Array, n: Array, d0: Array, n0: Array) -> Array:
    from scipy.stats import hypergeom  # slow to import

    return twice_smaller_tail(hypergeom.cdf(d, n + n0, d + d0, n), hypergeom.sf(d - 1, n + n0, d + d0, n))


def _overall(populations: StratifiedCounts, cells: pd.DataFrame, equal: Array) -> pd.DataFrame:
    d, n, d0, n0 = cells[_COUNTS].to_numpy().T
    owner, observed = cells["population"].to_numpy(), populations.total(cells, d)
    # The common ratio makes the expected deaths add up to those observed. Bisection on its log cannot fail.
    log_ratio = np.zeros(len(observed))
    for step in 20 * 0.5 ** np.arange(50):
        share = special.expit(log_ratio[owner] + np.log(n / n0))
        log_ratio += np.where(np.bincount(owner, (d + d0) * share, len(observed)) < observed, step, -step)
    ages = populations.total(cells, d + d0 > 0)
    statistic = np.column_stack([populations.total(cells, terms) for terms in (equal, _pearson(d, d + d0, share))])
    df = np.column_stack([ages, np.maximum(ages - 1, 0)])
    pvalue = np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistic), np.nan)
    keys = crossed(populations.keys, "test", ["equal rates", "constant ratio"])
    return keys.assign(statistic=statistic.ravel(), df=df.ravel(), pvalue=pvalue.ravel())
