"""The cohort life table from individual rows."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.arguments import check_order, points
from survmodels.data.counts.populations import located
from survmodels.data.groups import GroupedRows, Groups, read_groups
from survmodels.data.problems import DataError, check_choice, format_list, format_value, warn
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import Scale
from survmodels.nonparametric.curves import (
    GroupedResult,
    as_counts,
    conditioning_time,
    curve_table,
    estimate_columns,
    interval_scale,
    quantile_table,
    required_horizon,
    warn_before_entry,
)
from survmodels.nonparametric.intervals import Intervals, crossing_times
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import count_up_to, tie_tolerance

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_COUNTS = ("n_risk", "n_enter", "n_event", "n_censor")
_COLUMNS = ("start", "end", *_COUNTS, "n_effective", "qx", "qx_se", "estimate", "se", "lower", "upper")
_SHOWN = ("start", "end", "n_risk", "n_event", "n_censor", "qx", "estimate", "lower", "upper")
_RATES = ("hazard", "hazard_se", "density", "density_se")


class ActuarialTable(GroupedResult):
    """The result of `actuarial_table`. Its questions take deaths to be spread evenly within each interval.

    Attributes
    ----------
    table : DataFrame
        One row for each group and interval from ``start`` to ``end``: the number at risk at its start, those who
        enter, die and are censored within it, the effective number at risk, and the probability of dying ``qx``. Then
        survival to its end as ``estimate, se, lower, upper``, and the ``hazard`` and ``density`` at its middle.
    nobs, n_events : int or float
        The rows used and their events, both counting frequency weights.
    n_dropped : int
        The rows left out for a missing value, no time at risk or a weight of zero.

    Examples
    --------
    >>> import survmodels as sv
    >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
    >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
    >>> cohort.table[["start", "end", "n_risk", "qx"]].round(3)
       start  end  n_risk     qx
    0    0.0  1.0       5  0.222
    1    1.0  2.0       3  0.400
    """

    def __init__(self, groups: Groups, breaks: Array, counts: Array, method: str, scale: Scale, alpha: float) -> None:
        super().__init__(groups, _COLUMNS + _RATES)
        self._breaks, self._scale, self._method = breaks, scale, method
        risk, enter, died, censored = counts[:4]
        effective = risk + (enter - counts[4]) / 2 if method == "actuarial" else risk - counts[4]
        with np.errstate(all="ignore"):
            q = np.where(risk + enter > 0, np.minimum(died / np.maximum(effective, died), 1), np.nan)
            if method == "reduced-sample":
                q, variance, effective = _reduced_sample(risk, died, counts[4])
            else:
                q = np.where((risk + enter > 0) & (died == 0), 0, q)
                variance = np.where(q > 0, q * (1 - q) / effective, q)
        self._curves = [_observed_intervals(breaks, *pair) for pair in zip(q, variance, strict=True)]
        self._warn_of_gaps(q)

        size, blocks = len(breaks) - 1, []
        for curve in self._curves:
            known = np.array([*curve.hazards(), *curve.densities()])
            padded = np.pad(known, [(0, 0), (0, size - known.shape[1])], constant_values=np.nan)
            blocks.append(np.vstack([*curve.survival(np.minimum(breaks[1:], 1e300), breaks[0]), padded]))
        value, se, *rates = np.stack(blocks, axis=1)
        if np.isinf(breaks[-1]):  # nobody outlives an open interval
            value[:, -1], se[:, -1] = 0, np.nan
        columns = {"start": np.tile(breaks[:-1], len(q)), "end": np.tile(breaks[1:], len(q))}
        columns |= dict(zip(_COUNTS, as_counts(np.array([risk, enter, died, censored])), strict=True))
        columns |= {"n_effective": effective, "qx": q, "qx_se": np.sqrt(variance)}
        columns |= estimate_columns(value, se, scale, alpha)
        columns |= dict(zip(_RATES, np.where(np.isnan(q), np.nan, rates), strict=True))
        self._first = breaks[np.argmax(~np.isnan(q), axis=1)]
        group = np.repeat(np.arange(len(q)), size)
        self.table: pd.DataFrame = self._with_keys(group, {name: np.ravel(values) for name, values in columns.items()})

    def _warn_of_gaps(self, q: Array) -> None:
        known = ~np.isnan(q)
        begun, resumes = np.cumsum(known, axis=1) > 0, np.cumsum(known[:, ::-1], axis=1)[:, ::-1] - known > 0
        group, interval = np.nonzero(begun & resumes & (~known | (q == 1)))
        if len(group):
            warn(
                f"{located(self._keys, np.unique(group))}In the interval from "
                f"{format_value(self._breaks[interval[0]])} nobody is at risk, or all die, although others enter "
                "later.",
                f"Start the breaks, or ask with given=, at {format_value(self._breaks[interval.max() + 1])} or later.",
            )

    def _start(self, given: float | None, at: Array | None = None) -> float:
        if at is not None:
            check_order(self._breaks[0], at, "the first of breaks", "at")
        return conditioning_time(given, self._breaks[0], at) or 0.0

    def survival(
        self, at: ArrayLike, *, given: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The probability of being alive at ``at``, for someone alive at ``given``.

        Parameters
        ----------
        at : float or array_like
            The times.
        given : float, optional
            Condition on being alive at this time; by default the first break.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then the difference from the group that
            has those values and is otherwise the same.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.survival([1, 2]).round(3)
            at  estimate     se  lower  upper
        0  1.0     0.778  0.196  0.166  0.965
        1  2.0     0.467  0.268  0.035  0.840
        """
        start = self._start(given, at := points(at))
        answers = [curve.survival(at, start) for curve in self._curves]
        return curve_table(self._keys, {"at": at}, answers, self._scale, reference, alpha, ceiling=1)

    def cumulative_hazard(
        self, at: ArrayLike, *, given: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Minus the log of `survival`.

        Parameters
        ----------
        at : float or array_like
            The times.
        given : float, optional
            Condition on being alive at this time; by default the first break.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then the difference from the group that
            has those values and is otherwise the same.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.cumulative_hazard(2).round(3)
            at  estimate     se  lower  upper
        0  2.0     0.762  0.575  0.174   3.34
        """
        start = self._start(given, at := points(at))
        return curve_table(
            self._keys, {"at": at}, [c.cumulative_hazard(at, start) for c in self._curves], "log", reference, alpha
        )

    def hazard(self, at: ArrayLike, *, reference: Reference | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard of the interval that starts at or runs through ``at``.

        Parameters
        ----------
        at : float or array_like
            The times.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then the difference from the group that
            has those values and is otherwise the same.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.hazard(0.5).round(3)
            at  estimate     se  lower  upper
        0  0.5      0.25  0.248  0.036  1.748
        """
        at = points(at)
        interval = np.searchsorted(self._breaks, at, "right")
        rates = self.table[["hazard", "hazard_se"]].to_numpy().reshape(len(self._keys), -1, 2)
        value, se = np.pad(rates, [(0, 0), (1, 1), (0, 0)], constant_values=np.nan)[:, interval].transpose(2, 0, 1)
        answers = list(zip(value, np.where(se > 0, se, np.nan), strict=True))
        return curve_table(self._keys, {"at": at}, answers, "log", reference, alpha)

    def quantile(
        self, q: ArrayLike, *, given: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The time by which a share ``q`` has died, with its interval formed as for `kaplan_meier`.

        Parameters
        ----------
        q : float or array_like
            The shares that have died, between 0 and 1; 0.5 gives the median.
        given : float, optional
            Condition on being alive at this time; by default the first break.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then the difference from the group that
            has those values and is otherwise the same.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``q``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.quantile(0.5)[["q", "estimate"]].round(2)
             q  estimate
        0  0.5      1.89
        """
        curves = [curve.knots(self._start(given)) for curve in self._curves]
        return quantile_table(self._keys, q, curves, crossing_times, self._scale, reference, alpha)

    def life_expectancy(
        self, at: ArrayLike, *, horizon: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean time lived between ``at`` and ``horizon`` by someone alive at ``at``: the restricted mean.

        Parameters
        ----------
        at : float or array_like
            The times.
        horizon : float
            The time up to which to count. It must be given, since a curve says nothing past the end of follow-up.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then the difference from the group that
            has those values and is otherwise the same.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``at``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.life_expectancy(0, horizon=2).round(2)
            at  estimate    se  lower  upper
        0  0.0      1.51  0.28   1.05   2.18
        """
        self._start(None, at := points(at))
        horizon = required_horizon(horizon, at)
        warn_before_entry(self._keys, at, horizon, self._first)
        answers = [list(np.array([curve.area(start, horizon) for start in at]).T) for curve in self._curves]
        return curve_table(self._keys, {"at": at}, answers, "log", reference, alpha)

    def plot(self, ax: Axes | None = None, *, kind: str = "survival", band: bool = True) -> Axes:
        """Draw the table as one line for each group.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        kind : str
            ``"survival"`` at the breaks, or the ``"hazard"`` at the middles of the intervals.
        band : bool
            Shade the pointwise intervals.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.plot(kind="hazard").get_ylabel()
        'Hazard'
        """
        from survmodels.plots.curves import plot_lines
        from survmodels.plots.style import check_count

        check_count(len(self._keys))
        check_choice("kind", kind, ("survival", "hazard"))
        breaks = self._breaks[np.isfinite(self._breaks)]
        table = self.survival(breaks) if kind == "survival" else self.hazard((breaks[1:] + breaks[:-1]) / 2)
        labels = (self._time_name, kind.capitalize())
        return plot_lines(table, list(self._keys), ax, labels=labels, band=band, marker="o")

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self._headline(f"{self._method.capitalize()} life table"), self.table[[*self._keys, *_SHOWN]]


def _observed_intervals(breaks: Array, q: Array, variance: Array) -> Intervals:
    """The closed intervals up to the last with anyone at risk. An earlier one that is empty has no deaths."""
    size = np.flatnonzero(~np.isnan(q) & np.isfinite(breaks[1:])).max(initial=-1) + 1
    return Intervals(breaks[: size + 1], np.nan_to_num(q[:size]), np.nan_to_num(variance[:size]))


def _reduced_sample(risk: Array, died: Array, withdrawn: Array) -> tuple[Array, Array, Array]:
    """Probabilities and variances that give survival as a binomial share of those not withdrawn by then."""
    size = risk[:, :1] - np.cumsum(withdrawn, axis=1)
    survival = np.where((risk > 0) & (size > 0), np.maximum(1 - np.cumsum(died, axis=1) / size, 0), np.nan)
    q = 1 - survival / np.c_[np.ones(len(risk)), survival[:, :-1]]
    log_variance = np.diff((1 - survival) / (survival * size), prepend=0)
    return q, np.where(q == 1, 0, (1 - q) ** 2 * log_variance), size


def _counts(rows: GroupedRows, breaks: Array, groups: int, tolerance: float, right: bool) -> Array:
    """Entries on a break, other entries, deaths, censorings and withdrawals [kind, group, interval].

    Interval 0 is the time before the first break, and the last is the time after the last.
    """
    width = len(breaks) + 1

    def total(interval: Array, chosen: Array) -> Array:
        weight = chosen if rows.weight is None else chosen * rows.weight
        return np.bincount(rows.group * width + interval, weight, groups * width).reshape(groups, width)

    def locate(time: Array) -> tuple[Array, Array]:
        interval = count_up_to(breaks, time, tolerance)
        return interval, time <= np.r_[-np.inf, breaks][interval] + tolerance

    last, on_break = locate(rows.exit)
    first, enter_on_break = locate(np.zeros(len(last)) if rows.entry is None else rows.entry)
    # In intervals closed on the right, one who leaves on a break was seen for all of the interval before it.
    whole_interval = right & on_break & (last > first)
    last, alive = last - whole_interval, rows.event == 0
    kinds = [
        (first, enter_on_break),
        (first, ~enter_on_break),
        (last, ~alive),
        (last, alive),
        (last, alive & ~whole_interval),
    ]
    return np.array([total(*kind) for kind in kinds])


def _read_breaks(breaks: ArrayLike, first: float, last: float, right: bool) -> Array:
    check_count = partial(
        limits.check_size, limit=limits.ACTUARIAL_INTERVALS, what="intervals", remedy="Use kaplan_meier"
    )
    if np.ndim(breaks) == 0:
        if not (width := points(breaks, "breaks")[0]):
            raise DataError(
                "breaks= is the width of the intervals, above 0, or a list of their ends.", "Give a width such as 1."
            )
        start, stop = np.floor(first / width + 1e-9), np.floor(last / width + (-1e-9 if right else 1e-9)) + 1
        check_count(stop - start)
        return np.arange(start, max(stop, start + 1) + 1) * width
    given = list(np.asarray(breaks))
    is_open = bool(given and isinstance(given[-1], float) and given[-1] == np.inf)
    out = np.r_[points(given[:-1] if is_open else given, "breaks"), [np.inf] * is_open]
    if len(out) < 2 or (np.diff(out) <= 0).any():
        raise DataError(
            f"breaks= must be two or more rising times, not {format_list(out)}.", "Sort them, and drop any repeats."
        )
    check_count(len(out) - 1)
    return out


def actuarial_table(
    formula: str,
    data: Table,
    *,
    breaks: ArrayLike,
    method: str = "actuarial",
    closed: str = "left",
    conf_type: str = "log-log",
    freq_weights: ColumnOrValues | None = None,
    missing: str = "drop",
    alpha: float = 0.05,
) -> ActuarialTable:
    """The cohort life table: in each interval, :math:`q = d / (n + (e - c)/2)`, with Greenwood's standard errors.

    Of the :math:`n` at risk at its start, :math:`e` more enter, :math:`d` die and :math:`c` are censored within it.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ 1"`` or, with delayed entry and groups, ``"Surv(entry, exit, event) ~ group + other"``.
        Each combination of values is a group.
    data : table
        The rows. Of a Dask DataFrame, only each partition's counts by time are brought together.
    breaks : float or array_like
        The ends of the intervals, of which the last may be infinite, or their common width. Survival counts from the
        first.
    method : str
        ``"actuarial"``, or ``"reduced-sample"``, which takes survival to each break as the share alive among those not
        censored before it. That is biased down by censoring, and does not allow delayed entry.
    closed : str
        With ``"left"`` an exit on a break falls in the interval that starts there, as suits times in completed units.
        With ``"right"`` it falls in the one that ends there, and a row censored then counts for all of it.
    conf_type : str
        The scale on which intervals of probabilities are symmetric: ``"log-log"``, ``"log"`` or ``"plain"``.
    freq_weights : str or array_like, optional
        A column or array that says how many people each row stands for.
    missing : str
        ``"drop"`` leaves out rows with a missing value, and ``"raise"`` refuses them.
    alpha : float
        One minus the confidence level of the intervals in ``table``.

    Returns
    -------
    ActuarialTable
        One table for each group.

    Examples
    --------
    >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5], "died": [1, 0, 1, 0, 0]}
    >>> actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2]).table[["end", "n_effective", "estimate"]]
       end  n_effective  estimate
    0  1.0          4.5  0.777778
    1  2.0          2.5  0.466667
    """
    check_choice("method", method, ("actuarial", "reduced-sample"))
    check_choice("closed", closed, ("left", "right"))
    scale = interval_scale(conf_type)
    groups = read_groups(formula, data, freq_weights=freq_weights, missing=missing)
    sample, right = groups.account, closed == "right"
    breaks = _read_breaks(breaks, sample.first, sample.last, right)
    limits.check_size(
        len(breaks) * len(groups.keys), limits.EXPANDED_ROWS // 10, "rows in the table", "Use fewer groups"
    )
    work = partial(_counts, breaks=breaks, groups=len(groups.keys), tolerance=tie_tolerance(sample.last), right=right)
    enter_on_break, enter, died, censored, withdrawn = np.sum(groups.parts.collect(work), axis=0)
    risk = np.cumsum(enter_on_break + enter - died - censored, axis=1) - enter + died + censored
    counts = np.array([np.where(risk > 1e-11 * sample.nobs, risk, 0), enter, died, censored, withdrawn])[:, :, 1:-1]
    if not counts[2].any():
        raise DataError(
            f"There are no events between the breaks {format_value(breaks[0])} and {format_value(breaks[-1])}.",
            "Check their unit.",
        )
    if method == "reduced-sample" and (counts[1].any() or enter_on_break[:, 2:-1].any()):
        raise DataError(
            "The reduced-sample estimator needs all rows to enter by the first break.", "Use method='actuarial'."
        )
    return ActuarialTable(groups, breaks, counts, method, scale, alpha)
