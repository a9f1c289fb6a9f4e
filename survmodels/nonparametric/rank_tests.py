"""The log-rank test and its weighted relatives."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from survmodels.data import limits
from survmodels.data.arguments import point
from survmodels.data.counts.populations import located
from survmodels.data.groups import GroupedRows, Groups, read_groups
from survmodels.data.problems import DataError, check_choice, format_list, format_value, warn
from survmodels.data.survey import Survey
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.inference.influence import RowDesign
from survmodels.nonparametric.curves import (
    GroupedResult,
    as_counts,
)
from survmodels.nonparametric.risk_sets import RiskSets, risk_sets
from survmodels.nonparametric.sampling import Spells, design_of
from survmodels.nonparametric.tallies import run_starts
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.numerics.product_limit import just_before, product_limit
from survmodels.numerics.ties import count_up_to

_TITLES = {
    "logrank": "Log-rank test",
    "wilcoxon": "Gehan-Breslow-Wilcoxon test",
    "tarone-ware": "Tarone-Ware test",
    "peto": "Peto-Peto test",
    "fleming-harrington": "Fleming-Harrington test",
}
_COLUMNS = ("n", "observed", "expected", "excess", "variance")
_BLOCK_CELLS = 500_000
TOO_FEW_DEATHS = "Fewer than 5 die, under half of those expected, so the robust p-value is too small."
_FEWER_GROUPS = "Group a number with cut(), or fit CoxPH"

Level = TypeVar("Level", bound=Hashable)


class RankTest(GroupedResult):
    """The result of `logrank`.

    Attributes
    ----------
    statistic, df, pvalue
        The chi-square test. Under a survey design the p-value is that of the adjusted Wald test: with d for
        `df_design`, ``statistic * (d - df + 1) / (d * df)`` is F on ``df`` and ``d - df + 1`` degrees of freedom.
    table : DataFrame
        For each group, its rows ``n``, its ``observed`` events and those ``expected`` under equal hazards, and the
        weighted sum of their differences, ``excess``, with its ``variance``. All but ``n`` count sampling
        weights, scaled to a mean of 1.
    nobs, n_events : int or float
        The rows used and their events, both counting frequency weights.
    n_dropped : int
        The rows left out for a missing value, no time at risk or a weight of zero.
    n_subjects, n_clusters : int or None
        The people and the clusters; None without ``subject=`` or ``cluster()``.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [1, 2, 3, 4, 5, 6], "died": [1, 1, 1, 1, 0, 1], "arm": list("aababb")}
    >>> sv.logrank("Surv(years, died) ~ arm", rows).table[["arm", "observed", "expected"]].round(2)
      arm  observed  expected
    0   a         3      1.48
    1   b         2      3.52
    """

    def __init__(self, groups: Groups, title: str, columns: dict[str, Array], statistic: float, df: int) -> None:
        super().__init__(groups, _COLUMNS, test=True)
        self.statistic, self.df, self.pvalue = statistic, df, float(pvalue_of(statistic, df, self.df_design))
        self.table: pd.DataFrame = self._keys.assign(**columns)
        self._title = title + (f" in {groups.n_strata:,} strata" if groups.n_strata > 1 else "")

    def _display(self) -> tuple[str, pd.DataFrame]:
        result = f"chi-square {self.statistic:.4g} on {self.df} df, p = {self.pvalue:.3g}"
        if self.df_design is not None and np.isfinite(self.statistic):
            ratio, below = _adjusted_wald(self.statistic, self.df, self.df_design)
            result = f"F {ratio:.4g} on {self.df} and {below:,g} df, p = {self.pvalue:.3g}"
        return f"{self._headline(self._title)}\n{result}", self.table


def logrank(
    formula: str,
    data: Table,
    *,
    method: str = "logrank",
    p: float | None = None,
    q: float | None = None,
    trend: bool | Iterable[float] | Mapping[Level, float] | None = False,
    freq_weights: ColumnOrValues | None = None,
    prob_weights: ColumnOrValues | None = None,
    subject: ColumnOrValues | None = None,
    design: Survey | None = None,
    subset: ArrayLike | None = None,
    missing: str = "drop",
) -> RankTest:
    r"""Test whether groups have the same hazard.

    A group's score is :math:`\sum_t w(t) (d_g - d\, n_g / n)` over the event times of each stratum. The scores are set
    against their hypergeometric covariance, or with sampling weights or clusters against the robust one.

    Parameters
    ----------
    formula : str
        ``"Surv(...) ~ group"``, perhaps with ``+ strata(g)`` to compare only within strata, and ``+ cluster(family)``
        for rows that are not independent.
    data : table
        The rows. Of a Dask DataFrame, only each partition's counts by time are brought together; with
        ``prob_weights``, ``subject``, ``design`` or ``cluster()``, a few numbers for each row.
    method : str
        The weight :math:`w`: 1 for ``"logrank"``, :math:`n` for ``"wilcoxon"``, :math:`\sqrt n` for ``"tarone-ware"``,
        :math:`\prod_{s \le t} (1 - d / (n + 1))` for ``"peto"``, and :math:`S(t-)^p (1 - S(t-))^q` with the pooled
        Kaplan-Meier curve for ``"fleming-harrington"``.
    p, q : float, optional
        The powers of Fleming and Harrington; one that is not given is 0.
    trend : bool, list or dict
        True tests for a trend over the groups, on one degree of freedom. Their scores are their values if those are
        numbers, and else 0, 1, 2, ... in order. A list, or a dict or Series by group, gives other scores.
    freq_weights : str or array_like, optional
        A column or array that says how many identical people each row stands for.
    prob_weights : str or array_like, optional
        Sampling or inverse-probability weights, on any scale. They give the robust score test, as does ``cluster()``
        in the formula.
    subject : str or array_like, optional
        The person that each row belongs to, so that splitting follow-up into rows changes no answer. Without
        ``cluster()``, people are the units of the robust test.
    design : Survey, optional
        The weights, strata and units of a complex survey, or its replicate weights. The test is then an F test.
    subset : array_like, optional
        The rows to use, as a boolean mask or as row labels. With ``design`` this is a subpopulation, and the other rows
        stay in the design.
    missing : str
        ``"drop"`` leaves out rows with a missing value, and ``"raise"`` refuses them.

    Returns
    -------
    RankTest
        The chi-square test, with each group's observed and expected events.

    Examples
    --------
    >>> rows = {"years": [1, 2, 3, 4, 5, 6], "died": [1, 1, 1, 1, 0, 1], "arm": list("aababb")}
    >>> test = logrank("Surv(years, died) ~ arm", rows)
    >>> round(test.statistic, 3), test.df
    (2.557, 1)
    """
    check_choice("method", method, _TITLES)
    if (method == "fleming-harrington") == (p is None and q is None):
        raise DataError(
            "p= and q= go with method='fleming-harrington', which needs at least one of them.",
            "Give both the method and a power, or neither.",
        )
    powers = point(0 if p is None else p, "p"), point(0 if q is None else q, "q")
    groups = read_groups(
        formula,
        data,
        freq_weights=freq_weights,
        prob_weights=prob_weights,
        subject=subject,
        design=design,
        subset=subset,
        missing=missing,
        strata=True,
    )
    if (count := len(groups.keys)) < 2:
        raise DataError(
            "A rank test compares groups, but the rows form only one.", "Put a grouping column after the ~."
        )
    limits.check_size(count, limits.DESIGN_COLUMNS, "groups", _FEWER_GROUPS)
    rows = groups.parts.only("A robust test") if groups.robust else None
    if rows is not None:
        limits.check_size(len(rows.exit) * count, limits.CURVE_CELLS, "influences, rows times groups", _FEWER_GROUPS)
    columns, covariance = _scores(risk_sets(groups), groups, method, powers)
    if rows is not None:
        columns["n"] = as_counts(np.bincount(rows.group, rows.weights.frequency, count))
    title = _TITLES[method] + (" (p={:g}, q={:g})".format(*powers) if method == "fleming-harrington" else "")
    score = columns["excess"]
    if trend is not False and trend is not None:
        trend_scores = _trend_scores(groups.keys, trend)
        score, covariance, title = (
            np.array([trend_scores @ score]),
            np.array([[trend_scores @ covariance @ trend_scores]]),
            f"{title} for trend",
        )
    statistic, df = chi_square(score, covariance)
    wanted, df_design = len(score) - (len(score) > 1), None if groups.survey is None else groups.survey.df
    lone = bool(groups.roles.cluster or groups.survey) and np.isnan(covariance).any()  # of which the result warns
    if lone or warn_of_short_design(wanted, df_design):
        statistic, df = np.nan, wanted
    if not df:
        raise DataError(
            "No event happens while two groups are at risk in one stratum, so nothing can be compared.",
            "Use fewer strata, or check the entry times.",
        )
    if rows is not None and len(score) > 1 and np.isfinite(statistic):
        deaths = np.bincount(rows.group, rows.weights.repeated(rows.event), count)
        if (few := too_few_deaths(deaths, columns["observed"], columns["expected"])).any():
            warn(
                f"{located(groups.keys, np.flatnonzero(few))}{TOO_FEW_DEATHS}", "Join small groups, or leave them out."
            )
    return RankTest(groups, title, columns, statistic, df)


def _adjusted_wald(statistic: Array | float, df: Array | int, df_design: float) -> tuple[Array | float, Array | float]:
    """Hotelling's F for a quadratic form whose covariance has ``df_design`` degrees of freedom, and F's second df."""
    below = df_design - df + 1
    return statistic * below / (df_design * np.maximum(df, 1)), below


def pvalue_of(statistic: Array | float, df: Array | int, df_design: float | None) -> Array | float:
    """The p-value of a quadratic form: by chi-square, or in a survey by F."""
    if df_design is None:
        return special.chdtrc(df, statistic)
    ratio, below = _adjusted_wald(statistic, df, df_design)
    return special.fdtrc(df, below, ratio)


def warn_of_short_design(df: int, df_design: float | None) -> bool:
    """Whether a survey has too few degrees of freedom for a test on ``df``; if so, with a warning."""
    if df_design is None or df <= df_design:
        return False
    warn(
        f"Comparing {df + 1} groups takes {df} degrees of freedom, but the design has only {df_design:g}, so the test "
        "is NaN.",
        "Join some groups.",
    )
    return True


def too_few_deaths(deaths: Array, observed: Array, expected: Array) -> Array:
    """The groups that make a robust test reject too often. ``observed`` is ``deaths`` with sampling weights.

    A group's robust variance grows with its observed deaths, where under the hypothesis it grows with those expected.
    """
    return (deaths < 5) & (expected > 2 * observed)


def chi_square(score: Array, covariance: Array) -> tuple[float, int]:
    """The quadratic form of scores, and the rank of their covariance, which is lower if groups never meet."""
    varying = np.diag(covariance) > 1e-14 * np.abs(covariance).max()
    sd = np.sqrt(np.diag(covariance)[varying])
    values, vectors = np.linalg.eigh(covariance[np.ix_(varying, varying)] / np.outer(sd, sd))
    kept = values > 1e-9
    return float(((score[varying] / sd @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())


def _trend_scores(keys: pd.DataFrame, trend: Literal[True] | Iterable[float] | Mapping[Level, float]) -> Array:
    """The centred score of each group in a test for trend."""
    if keys.shape[1] != 1:
        raise DataError(
            f"A trend runs over one column, not {format_list(keys.columns)}.", "Put the others in strata()."
        )
    levels = keys.iloc[:, 0].tolist()
    if isinstance(trend, pd.Series) and set(levels) <= set(trend.index):
        trend = dict(trend.items())
    if trend is True:
        trend = levels if all(isinstance(level, int | float) for level in levels) else range(len(levels))
    try:
        trend_scores = np.array(
            [trend[level] for level in levels] if isinstance(trend, Mapping) else list(trend), dtype=float
        )
    except (KeyError, TypeError, ValueError):
        trend_scores = np.zeros(0)
    if trend_scores.shape != (len(levels),) or not np.isfinite(trend_scores).all() or not np.ptp(trend_scores):
        raise DataError(
            f"trend={format_value(trend)} must give a number to each of {format_list(levels, 12)}, not all the same.",
            "Give one score for each group.",
        )
    return trend_scores - trend_scores.mean()


def _weights(n: Array, d: Array, stratum: Array, method: str, powers: tuple[float, float]) -> Array:
    """The weight of each event time, from the pooled numbers at risk and dying in its stratum."""
    if method in ("logrank", "wilcoxon", "tarone-ware"):
        return n ** {"logrank": 0, "wilcoxon": 1, "tarone-ware": 0.5}[method]
    new = run_starts(stratum)
    starts = np.r_[np.flatnonzero(new), len(n)]
    if method == "peto":
        return product_limit(n + 1, d, starts=starts)
    before = np.where(new, 1, just_before(product_limit(n, d, starts=starts), 1))
    if (before < 1e-12).any():
        warn(
            "The pooled curve, from which the weights come, reaches 0 before some rows enter.",
            "Leave out the earliest follow-up, or use another method.",
        )
    return before ** powers[0] * (1 - before) ** powers[1]


def _spells(rows: GroupedRows, design: RowDesign, sets: RiskSets, slots: Array, width: int) -> Spells:
    """The rows on the slots, which are numbered as stratum times ``width`` plus the rank of the time."""
    times = np.empty(sets.rank.max() + 1)
    times[sets.rank] = sets.exits.time
    stop = count_up_to(times, rows.exit, sets.tolerance)
    start = np.zeros_like(stop) if rows.entry is None else count_up_to(times, rows.entry, sets.tolerance)
    base = 0 if rows.stratum is None else rows.stratum * width
    start, stop = (np.searchsorted(slots, base + rank) for rank in (np.minimum(start, stop - 1), stop))
    return Spells(start, stop, rows.event, design)


@single_blas()
def _scores(sets: RiskSets, groups: Groups, method: str, powers: tuple[float, float]) -> tuple[dict[str, Array], Array]:
    """The columns of the table, and the covariance of the scores, which is the robust one where the rows need it."""
    rows, count = groups.parts.only("A robust test") if groups.robust else None, len(groups.keys)
    exits, entries, width = sets.exits, sets.entries, max(sets.rank.max(), sets.entry_rank.max()) + 2
    # A slot is an event time in a stratum. An entry adds to the risk sets from some slot on, and an exit takes away.
    place, died = exits.cell // count * width + sets.rank, sets.n_event > 0
    slots, slot = np.unique(place[died], return_inverse=True)
    limits.check_size(len(slots) * count**2, limits.RANK_TEST_STEPS, "steps for a rank test", _FEWER_GROUPS)
    since = np.searchsorted(slots, np.asarray(np.r_[entries.cell // count * width + sets.entry_rank, place + 1]))
    leaving = exits.total()
    order = np.argsort(since, kind="stable")
    since, change = since[order], np.r_[entries.counts[:, 0], -leaving][order]
    group = np.r_[entries.cell, exits.cell][order] % count

    d = np.bincount(slot, sets.n_event[died])
    n = np.maximum(np.cumsum(np.bincount(since, change)[: len(slots)]), d)
    weight = _weights(n, d, slots // width, method, powers)
    variance = weight**2 * d
    if rows is None:
        variance *= np.divide(n - d, n - 1, out=np.zeros(len(n)), where=n > 1 + 1e-9)
    expected, products, carried = np.zeros((2, count)), np.zeros((count, count)), np.zeros(count)
    step, rounding = max(_BLOCK_CELLS // count, 1), 1e-11 * leaving.sum()
    for first in range(0, len(slots), step):
        block, size = slice(first, first + step), min(step, len(slots) - first)
        moves = slice(*np.searchsorted(since, [first, first + size]))
        changes = np.bincount((since[moves] - first) * count + group[moves], change[moves], size * count)
        at_risk = carried + np.cumsum(changes.reshape(size, count), axis=0)
        carried, share = at_risk[-1], np.where(at_risk > rounding, at_risk, 0) / n[block, None]
        expected += np.array([d[block], d[block] * weight[block]]) @ share
        products += share.T @ (variance[block, None] * share)
    np.fill_diagonal(products, 0)
    covariance = np.diag(products.sum(axis=1)) - products
    if rows is not None:
        spells = _spells(rows, design_of(groups), sets, slots, width)

        def influences() -> Iterator[Array]:
            """Each row's score residual for each group: its weighted deaths less those expected of it."""
            residual = spells.influence(-weight * d / n, weight)
            for g in range(count):
                at_risk = np.cumsum(np.bincount(since, change * (group == g), len(slots))[: len(slots)])
                share = np.where(at_risk > rounding, at_risk, 0) / n
                yield residual * (rows.group == g) - spells.influence(-share * weight * d / n, share * weight)

        # A group that never meets another has no variance, but its residuals would leave rounding errors.
        meets = np.diag(covariance) > 0
        covariance = spells.design.covariance(influences()) * np.outer(meets, meets)
    own = exits.cell % count
    columns = {
        "n": as_counts(np.bincount(own, leaving, count)),
        "observed": as_counts(np.bincount(own, sets.n_event, count)),
        "expected": expected[0],
        "excess": np.bincount(own[died], sets.n_event[died] * weight[slot], count) - expected[1],
        "variance": np.diag(covariance),
    }
    return columns, covariance
