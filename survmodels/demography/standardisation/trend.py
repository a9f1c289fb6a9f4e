"""Tests for a trend in standardised mortality ratios, and for any difference between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data import limits
from survmodels.data.display import Displayed
from survmodels.data.grouping import group_rows
from survmodels.data.problems import DataError, check_choice, format_list, format_value, warn
from survmodels.data.tables import Table, as_frame, as_names, column, numbers, refuse
from survmodels.demography.standardisation.cells import check_strata
from survmodels.demography.standardisation.expected import ObservedAndExpected, sum_expected
from survmodels.demography.standardisation.poisson_sums import PoissonSum, estimate_table
from survmodels.inference.tidy import check_names_free
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

Level = TypeVar("Level", bound=Hashable)
_FEWEST_DEATHS, _FEWEST_FITTED = 5, 1  # in all, and in any class, for the chi-square law
_BLOCK_CELLS = 1_000_000


class SMRTest(Displayed):
    """The result of `smr_test`.

    Attributes
    ----------
    table : DataFrame
        For each class, its SMR as from `smr`, the deaths ``fitted`` if all SMRs are equal, and its ``score``.
    overall : DataFrame
        The ``statistic``, ``df`` and ``pvalue`` of each ``test``. ``"heterogeneity"`` is against any difference between
        the SMRs. Where the classes have scores, ``"trend"`` is against SMRs that rise or fall with them, and
        ``"departure from trend"`` is the rest of the heterogeneity.
    z : float
        The root of the statistic for trend, positive if the SMRs rise with the scores; NaN without scores.

    Examples
    --------
    >>> import survmodels as sv
    >>> classes = {"dose": [0, 1, 2], "deaths": [10, 20, 30], "expected": [10, 10, 10]}
    >>> round(sv.smr_test(classes, by="dose").z, 3)
    3.162
    """

    def __init__(self, table: pd.DataFrame, overall: pd.DataFrame, z: float, keys: list[str], title: str) -> None:
        self.table, self.overall, self.z, self._keys, self._title = table, overall, z, keys, title

    def _display(self) -> tuple[str, pd.DataFrame]:
        lines = [self._title]
        for test, statistic, df, pvalue in self.overall.itertuples(index=False):
            way = f" ({'rising' if self.z > 0 else 'falling'})" if test == "trend" and statistic > 1e-12 else ""
            lines.append(f"{test.capitalize()}{way}: chi-square {statistic:.4g} on {df} df, p = {pvalue:.3g}")
        if np.isnan(self.z):
            lines.append("The classes have no order; scores= gives a test for trend.")
        return "\n".join(lines), self.table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the SMR of each class with its interval.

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
        >>> classes = {"dose": [0, 1, 2], "deaths": [10, 20, 30], "expected": [10, 10, 10]}
        >>> sv.smr_test(classes, by="dose").plot().get_xlabel()
        'SMR'
        """
        from survmodels.plots.ranks import plot_caterpillar

        return plot_caterpillar(self.table.iloc[::-1], self._keys, 1.0, "SMR", ax)


def smr_test(
    data: Table,
    *,
    by: str | Iterable[str],
    scores: str | Iterable[float] | Mapping[Level, float] | None = None,
    strata: str | Iterable[str] | None = None,
    method: str = "chi2",
    draws: int = 10_000,
    seed: int | None = None,
    alpha: float = 0.05,
    deaths: str = "deaths",
    expected: str = "expected",
    exposure: str = "exposure",
) -> SMRTest:
    r"""Test whether SMRs rise or fall over classes (Breslow and Day's test for trend), and whether they differ at all.

    The expected deaths are scaled to add up to those observed, as :math:`F_k`, so the cohort's overall SMR plays no
    part. Heterogeneity is :math:`\sum_k (O_k - F_k)^2 / F_k`, and trend sets :math:`\sum_k x_k (O_k - F_k)` against its
    variance. Both are score tests in a Poisson model with the expected deaths as offset.

    Parameters
    ----------
    data : table
        Rows with observed and expected deaths, such as the result of `expected_deaths` or of `smr`.
    by : str or list of str
        The column of the classes. Several columns give a test of heterogeneity over their combinations.
    scores : list, dict or str, optional
        A number for each class, in order or by class; or a column, such as ``"dose_mean"``, to average over each
        class's person-time. By default the classes' values if those are numbers, and 0, 1, 2, ... for ordered
        categories. Other classes have no order, and get no test for trend.
    strata : str or list of str, optional
        Columns within which the classes are compared, such as sex or time since hire. Each stratum has its own SMR.
    method : {"chi2", "simulation"}, default "chi2"
        The p-values come from the chi-square law or, for few deaths, from dealing the observed deaths out at random.
    draws : int, default 10000
        The number of such simulations.
    seed : int, optional
        Makes them repeatable.
    alpha : float
        One minus the confidence level of the intervals.
    deaths, expected, exposure : str
        The columns. ``observed`` serves where there is no ``deaths``. Person-time is needed only to average scores.

    Returns
    -------
    SMRTest
        The SMRs and the tests.

    Examples
    --------
    >>> classes = {"dose": [0, 1, 2], "deaths": [10, 25, 25], "expected": [10, 10, 10]}
    >>> smr_test(classes, by="dose").overall.round(3)
                       test  statistic  df  pvalue
    0                 trend      5.625   1   0.018
    1  departure from trend      1.875   1   0.171
    2         heterogeneity      7.500   2   0.024
    """
    check_choice("method", method, ("chi2", "simulation"))
    frame, by, strata = as_frame(data), as_names(by), as_names(strata)
    check_strata(by, strata)
    classes = sum_expected(frame, by, deaths, expected)
    if (count := len(classes.keys)) < 2:
        raise DataError(
            "The test compares classes, but the rows form only one.", "Name a column with several values in by=."
        )
    limits.check_size(count, limits.DESIGN_COLUMNS, "classes", "Group the values, or fit PoissonSMR")
    check_names_free(classes.keys, ("fitted", "score"))
    x = _scores(frame, classes, scores, exposure)
    observed, share = _by_stratum(frame, classes, by, strata, deaths, expected)
    totals = observed.sum(axis=1)
    fitted = totals @ share
    tests = _ScoreTests(np.diag(fitted) - (share.T * totals) @ share, fitted, x)
    statistic = tests.statistics(classes.observed[None])[0]
    if method == "simulation":
        pvalue = _simulated(tests, statistic, observed, share, draws, seed)
    else:
        pvalue = special.chdtrc(tests.df, statistic)
        if totals.sum() < _FEWEST_DEATHS or fitted[fitted > 0].min() < _FEWEST_FITTED:
            warn(
                f"With {totals.sum():,.6g} deaths in all, and {fitted[fitted > 0].min():.2g} fitted in the smallest "
                "class, the chi-square p-values are rough.",
                "Use method='simulation', or join small classes.",
            )
    table = estimate_table(
        classes.keys, PoissonSum.count(classes.observed, 1 / classes.expected), "exact", alpha, test=True
    )
    table = table.assign(observed=classes.observed, expected=classes.expected, fitted=fitted)
    overall = pd.DataFrame({"test": tests.names, "statistic": statistic, "df": tests.df, "pvalue": pvalue})
    title = f"SMRs by {', '.join(map(str, by))}" + (
        f", compared within {', '.join(map(str, strata))}" if strata else ""
    )
    title += f"; p-values from {draws:,} simulations" if method == "simulation" else ""
    z = np.nan if tests.trend is None else float((classes.observed - fitted) @ tests.trend)
    return SMRTest(table if x is None else table.assign(score=x), overall, z, by, title)


def _by_stratum(
    frame: pd.DataFrame, classes: ObservedAndExpected, by: list[str], strata: list[str], deaths: str, expected: str
) -> tuple[Array, Array]:
    """The observed deaths [stratum, class], and each class's share of the deaths expected in the stratum."""
    cells = sum_expected(frame, [*strata, *by], deaths, expected) if strata else classes
    stratum, keys = group_rows(cells.keys, strata)
    limits.check_size(len(keys) * len(classes.keys), limits.CURVE_CELLS, "strata times classes", "Use fewer strata")
    used, place = cells.group >= 0, np.empty(len(cells.keys), dtype=np.intp)
    place[cells.group[used]] = classes.group[used]
    observed, share = np.zeros((2, len(keys), len(classes.keys)))
    observed[stratum, place], share[stratum, place] = cells.observed, cells.expected
    return observed, share / share.sum(axis=1, keepdims=True)


class _ScoreTests:
    """The tests, as sums of squares of uncorrelated contrasts of the deaths by class, given their ``covariance``."""

    def __init__(self, covariance: Array, fitted: Array, x: Array | None) -> None:
        scale = np.divide(1, np.sqrt(fitted), out=np.zeros(len(fitted)), where=fitted > 0)
        values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))  # the values lie between 0 and 1
        kept = values > 1e-10
        if not (rank := int(kept.sum())):
            raise DataError(
                "There are no deaths where two classes can be compared.",
                "Check the column of deaths, or use fewer strata.",
            )
        self.fitted, self.contrasts = fitted, scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        self.trend: Array | None = None
        self.names, self.df = ["heterogeneity"], np.array([rank])
        if x is None:
            return
        x = (x - x[np.argmax(fitted)]) / np.ptp(x)
        if (variance := x @ covariance @ x) <= 1e-10 * (x**2 @ fitted):
            raise DataError(
                "The scores do not differ within any stratum that has deaths, so there is no trend to test.",
                "Use fewer strata, or other scores.",
            )
        self.trend = x / np.sqrt(variance)
        degrees = {"trend": 1, "departure from trend": rank - 1, "heterogeneity": rank}
        self.names, self.df = (
            [name for name, df in degrees.items() if df],
            np.array([df for df in degrees.values() if df]),
        )

    def statistics(self, observed: Array) -> Array:
        """[set of counts, test], from deaths [set of counts, class]."""
        excess = observed - self.fitted
        found = {"heterogeneity": ((excess @ self.contrasts) ** 2).sum(axis=1)}
        if self.trend is not None:
            found["trend"] = (excess @ self.trend) ** 2
            found["departure from trend"] = np.maximum(found["heterogeneity"] - found["trend"], 0)
        return np.column_stack([found[name] for name in self.names])


def _simulated(
    tests: _ScoreTests, statistic: Array, observed: Array, share: Array, draws: int, seed: int | None
) -> Array:
    """The share of statistics as large, when each stratum's deaths fall in the classes as the expected ones do."""
    if isinstance(draws, bool) or not isinstance(draws, int | np.integer) or draws < 1:
        raise DataError(f"draws={format_value(draws)} must be a whole number above 0.", "Give one, such as 10_000.")
    limits.check_size(draws, limits.DRAWS, "draws", "Use fewer")
    if (np.abs(observed - np.rint(observed)) > 1e-6).any():
        raise DataError("The simulation needs whole numbers of deaths.", "Use method='chi2'.")
    totals = np.rint(observed.sum(axis=1)).astype(np.int64)
    totals, share = totals[totals > 0], share[totals > 0]
    rng, block, as_large = np.random.default_rng(seed), max(_BLOCK_CELLS // share.size, 1), np.zeros(len(statistic))
    for done in range(0, draws, block):
        dealt = rng.multinomial(totals, share, (min(block, draws - done), len(totals))).sum(axis=1)
        as_large += (tests.statistics(dealt) >= statistic - 1e-9 * (1 + statistic)).sum(axis=0)
    return (as_large + 1) / (draws + 1)


def _scores(
    frame: pd.DataFrame,
    classes: ObservedAndExpected,
    given: str | Iterable[float] | Mapping[Level, float] | None,
    exposure: str,
) -> Array | None:
    """The score of each class, or None if they have no order."""
    if classes.keys.shape[1] > 1:
        if given is None:
            return None
        raise DataError(
            f"A trend runs over one column, not {format_list(classes.keys.columns)}.", "Put the others in strata=."
        )
    values = classes.keys.iloc[:, 0]
    levels, categorical = values.tolist(), isinstance(values.dtype, pd.CategoricalDtype)
    numeric, ordered = all(isinstance(level, int | float) for level in levels), categorical and values.cat.ordered
    if given is None and not (numeric or ordered):
        return None
    if isinstance(given, str):
        x = _mean_scores(frame, classes, given, exposure)
    elif given is None:
        x = np.array(levels if numeric else values.cat.codes, dtype=float)
    else:
        if isinstance(given, pd.Series) and set(levels) <= set(given.index):
            given = given.to_dict()
        labelled = isinstance(given, Mapping)
        if not (labelled or numeric or categorical):
            raise DataError(
                f"The classes {format_list(levels)} have no order, so a list of scores could be matched wrongly.",
                f"Give a dict, as in scores={{{format_value(levels[0])}: 0, ...}}.",
            )
        try:
            x = np.array([given[level] for level in levels] if isinstance(given, Mapping) else list(given), dtype=float)
        except (KeyError, TypeError, ValueError):
            x = np.zeros(0)
        if categorical and not labelled and x.shape == values.cat.categories.shape:
            x = x[values.cat.codes]  # a class may have no person-time
    if x.shape != (len(levels),) or not np.isfinite(x).all() or not np.ptp(x):
        raise DataError(
            f"The scores must give a finite number to each of {format_list(levels, 12)}, not all the same.",
            "Give one for each class with scores=.",
        )
    return x


def _mean_scores(frame: pd.DataFrame, classes: ObservedAndExpected, name: str, exposure: str) -> Array:
    """The mean of a column over the person-time of each class."""
    used = classes.group >= 0
    group, labels, values = classes.group[used], frame.index[used], numbers(column(frame, name), name)[used]
    refuse(~np.isfinite(values), labels, f"{format_value(name)} is missing or infinite", "Fill it in", name)
    one = np.empty(len(classes.keys))
    one[group] = values
    if (one[group] == values).all():
        return one
    if exposure not in frame.columns:
        raise DataError(
            f"{format_value(name)} varies within the classes, and there is no person-time {format_value(exposure)} to "
            "average it over.",
            "Name that column with exposure=, or give one score for each class.",
            column=name,
        )
    lived = numbers(column(frame, exposure), exposure)[used]
    problem = f"{format_value(exposure)} is missing, negative or infinite"
    refuse(~((lived >= 0) & (lived < np.inf)), labels, problem, "Correct or drop those rows", exposure)
    with np.errstate(invalid="ignore"):
        return np.bincount(group, lived * values) / np.bincount(group, lived)
