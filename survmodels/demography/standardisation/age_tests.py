"""Tests of a population's death rates against a standard's, age by age and over all ages."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.counts.ages import age_label
from survmodels.data.display import Displayed
from survmodels.data.problems import DataError, check_choice, format_list
from survmodels.demography.standardisation.cells import Populations, beside_standard, is_pooled, read_populations
from survmodels.demography.standardisation.poisson_sums import PoissonSum, contrasts, doubled
from survmodels.inference.tidy import crossed
from survmodels.numerics.arrays import Array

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
    """

    def __init__(self, table: pd.DataFrame, overall: pd.DataFrame, keys: list[Any]) -> None:
        self.table, self.overall, self._keys = table, overall, keys

    def _display(self) -> tuple[str, pd.DataFrame]:
        return "Death rates against the standard; the ratios by age are in .table", self.overall

    def plot(self, ax: Any = None) -> Any:
        """The ratios by age with their intervals, on a log scale."""
        from survmodels.plots.rates import plot_age_ratios

        return plot_age_ratios(self.table, self._keys, ax)


def rate_test(
    data: Any,
    standard: Any,
    *,
    by: Any = None,
    method: str = "exact",
    strata: Any = None,
    errors: str = "raise",
    alpha: float = 0.05,
    age: str = "age",
    deaths: str = "deaths",
    exposure: str = "exposure",
    cause: str | None = None,
) -> RateTest:
    """Test whether each population has the death rates of another, in each age group and in all at once.

    Both sets of deaths count as random, so ``standard`` may be any second population. With ``"pooled"``, each
    population is compared with all the others together.

    ``method`` is the test in one age group: ``"exact"`` (binomial given the deaths of both, for person-years),
    ``"fisher"`` (hypergeometric, for numbers of people) or ``"chi2"``. An exact p-value is twice the smaller tail. The
    other options are those of `direct_rate`.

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
    populations = read_populations(data, by, strata, errors, age=age, deaths=deaths, exposure=exposure, cause=cause)
    if clash := [name for name in populations.counts.keys if name in ("age", "statistic", "df")]:
        raise DataError(f"The answer needs the column names {format_list(clash)} for itself. Rename them in the data.")
    cells = beside_standard(populations, standard, "counts")
    if is_pooled(standard):
        if len(populations.keys) < 2:
            raise DataError("'pooled' compares each population with the others, so it needs by= and two populations.")
        for role in ("deaths", "exposure"):
            rest = cells[f"standard_{role}"] - cells[role]
            cells[f"standard_{role}"] = rest.where(rest > 1e-12 * cells[role], 0.0)
    if method == "fisher":
        own, other = cells[_COUNTS[:2]].to_numpy(), cells[_COUNTS[2:]].to_numpy()
        unfit = (own[:, 0] % 1 + other[:, 0] % 1 > 0) | (own[:, 0] > own[:, 1]) | (other[:, 0] > other[:, 1])
        message = "Fisher's test needs whole deaths, and no more of them than people. Use method='exact'."
        populations.fault(cells["unit"].to_numpy()[unfit], message)
    cells = populations.sound(cells[(cells["exposure"] > 0) & (cells["standard_exposure"] > 0)])
    d, n, d0, n0 = cells[_COUNTS].to_numpy().T

    keys = populations.counts.keys.iloc[cells["unit"]].reset_index(drop=True)
    bounds, group = np.unique(cells[["lower", "upper"]].to_numpy(), axis=0, return_inverse=True)
    keys["age"] = np.array([age_label(*pair) for pair in bounds], dtype=object)[group.ravel()]
    table = contrasts(keys, PoissonSum.count(d, 1 / n), PoissonSum.count(d0, 1 / n0), "ratio", "exact", alpha)
    equal = _pearson(d, d + d0, n / (n + n0))
    if method == "fisher":
        table["pvalue"] = _fisher(d, np.rint(n), d0, np.rint(n0))
        equal = equal / np.where(d + d0 < n + n0, 1 - (d + d0) / (n + n0), 1)
    elif method == "chi2":
        table["pvalue"] = special.chdtrc(1, equal)
    return RateTest(table, _overall(populations, cells, equal), list(populations.counts.keys))


def _pearson(deaths: Array, both: Array, share: Array) -> Array:
    """Each age's chi-square, where the population should have ``share`` of the deaths of ``both``."""
    variance = both * share * (1 - share)
    return np.divide((deaths - both * share) ** 2, variance, out=np.zeros(len(deaths)), where=variance > 0)


def _fisher(d: Array, n: Array, d0: Array, n0: Array) -> Array:
    from scipy.stats import hypergeom  # slow to import

    return doubled(hypergeom.cdf(d, n + n0, d + d0, n), hypergeom.sf(d - 1, n + n0, d + d0, n))


def _overall(populations: Populations, cells: pd.DataFrame, equal: Array) -> pd.DataFrame:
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
