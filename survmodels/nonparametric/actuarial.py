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
from survmodels.data.survey import Survey
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import Scale
from survmodels.nonparametric.curves import (
    Asked,
    GroupedResult,
    Question,
    as_counts,
    conditioning_time,
    estimate_columns,
    interval_scale,
    required_horizon,
    warn_before_entry,
)
from survmodels.nonparametric.interval_rows import IntervalRows, Placement
from survmodels.nonparametric.intervals import Intervals, crossing_times
from survmodels.nonparametric.sampling import LinkedGroups, design_of, members_of
from survmodels.nonparametric.unknowns import Reason, past_horizon, warn_of_lone_units
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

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
    n_subjects, n_clusters : int or None
        The people and the clusters; None without ``subject=`` or ``cluster()``.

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

    def __init__(self, groups: Groups, breaks: Array, right: bool, method: str, scale: Scale, alpha: float) -> None:
        counts = _counts(groups, breaks, right, method)
        super().__init__(groups, _COLUMNS + _RATES)
        self._breaks, self._scale, self._method = breaks, scale, method
        q, variance, effective = _probabilities(counts, method)
        sampled: list[IntervalRows | None] = [None] * len(q)
        if groups.robust:
            rows = groups.parts.only("actuarial_table")
            place = Placement.of(rows, breaks, tie_tolerance(groups.counts.last), right)
            design, kept = design_of(groups).merged(place.pattern(rows.group, len(breaks) + 1))
            members = members_of(rows.group[kept], len(q))
            self._linked = LinkedGroups(design, members) if design.links(rows.group[kept]) else None
            for g, own in enumerate(members):
                sampled[g] = alike = IntervalRows(
                    place.take(kept[own]), design.take(own), np.nan_to_num(q[g]), effective[g], method != "actuarial"
                )
                variance[g] = np.where(np.isnan(q[g]), np.nan, alike.variances(np.eye(q.shape[1], dtype=bool)))
        if groups.roles.sampling is not None:
            counts = _counts(groups.unweighted(), breaks, right, method)
            effective = _probabilities(counts, method)[2]
        self._curves = [_observed_intervals(breaks, *parts) for parts in zip(q, variance, sampled, strict=True)]
        self._warn_of_gaps(q)

        size, blocks = len(breaks) - 1, []
        for curve in self._curves:
            known = np.array([*curve.hazards(), *curve.densities()])
            padded = np.pad(known, [(0, 0), (0, size - known.shape[1])], constant_values=np.nan)
            blocks.append(np.vstack([*curve.survival(np.minimum(breaks[1:], 1e300), breaks[0]), padded]))
        value, se, *rates = np.stack(blocks, axis=1)
        if np.isinf(breaks[-1]):  # nobody outlives an open interval
            value[:, -1], se[:, -1] = 0, np.nan
        if (beyond := np.isnan(value).all(axis=0)).any():
            warn(
                f"Nobody is at risk from {format_value(breaks[np.argmax(beyond)])} on, so the table is NaN there.",
                "End the breaks at that time.",
            )
        columns = {"start": np.tile(breaks[:-1], len(q)), "end": np.tile(breaks[1:], len(q))}
        columns |= dict(zip(_COUNTS, as_counts(counts[:4]), strict=True))
        columns |= {"n_effective": effective, "qx": q, "qx_se": np.sqrt(variance)}
        columns |= estimate_columns(value, se, scale, alpha, self.df_design)
        columns |= dict(zip(_RATES, np.where(np.isnan(q), np.nan, rates), strict=True))
        self._first = breaks[np.argmax(~np.isnan(q), axis=1)]
        group = np.repeat(np.arange(len(q)), size)
        if groups.robust:
            warn_of_lone_units(self._keys, group, columns["start"], q.ravel(), variance.ravel())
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

    def _question(self, asked: Asked) -> Question:
        ends = np.array([curve.breaks[-1] if len(curve.q) else np.nan for curve in self._curves])
        return Question(self._keys, self._linked, ends, asked, self.df_design)

    def _start(self, given: float | None, at: Array | None = None) -> float:
        if at is not None:
            check_order(self._breaks[0], at, "the first of breaks", "at")
        return conditioning_time(given, self._breaks[0], at) or 0.0

    def survival(
        self,
        at: ArrayLike,
        *,
        given: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The probability of being alive at ``at``, for someone alive at ``given``.

        Parameters
        ----------
        at : float or array_like
            The times.
        given : float, optional
            Condition on being alive at this time; by default the first break.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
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
        return self._survival(self._times(at), given, self._question(Asked(reference, alpha, contrast, target)))

    def _survival(self, at: Array, given: float | None, question: Question) -> pd.DataFrame:
        start, curves = self._start(given, at), self._curves
        answers = [curve.survival(at, start) for curve in curves]
        return question.table(
            {"at": at}, answers, lambda group: curves[group].survival_influences(at, start), self._scale, ceiling=1
        )

    def cumulative_hazard(
        self,
        at: ArrayLike,
        *,
        given: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Minus the log of `survival`.

        Parameters
        ----------
        at : float or array_like
            The times.
        given : float, optional
            Condition on being alive at this time; by default the first break.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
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
        start = self._start(given, at := self._times(at))
        return self._question(Asked(reference, alpha, contrast, target)).table(
            {"at": at},
            [curve.cumulative_hazard(at, start) for curve in self._curves],
            lambda group: (-influence for influence in self._curves[group].survival_influences(at, start)),
            "log",
        )

    def hazard(
        self,
        at: ArrayLike,
        *,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The hazard of the interval that starts at or runs through ``at``.

        Parameters
        ----------
        at : float or array_like
            The times.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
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
        return self._hazard(self._times(at), self._question(Asked(reference, alpha, contrast, target)))

    def _hazard(self, at: Array, question: Question) -> pd.DataFrame:
        interval = np.searchsorted(self._breaks, at, "right")
        rates = self.table[["hazard", "hazard_se"]].to_numpy().reshape(len(self._keys), -1, 2)
        value, se = np.pad(rates, [(0, 0), (1, 1), (0, 0)], constant_values=np.nan)[:, interval].transpose(2, 0, 1)
        answers = list(zip(value, np.where(se > 0, se, np.nan), strict=True))
        empty = np.isnan(value) & (at < question.ends[:, None])
        return question.table(
            {"at": at},
            answers,
            lambda group: self._curves[group].probability_influences(interval - 1),
            "log",
            at_zero="nobody dies in the interval",
            reasons=[
                Reason(empty, "the hazard is NaN, since the table has nobody at risk then", "Ask about a later time."),
                Reason((value > 0) & (se == 0), "all at risk die in the interval, so there is no standard error"),
            ],
        )

    def quantile(
        self,
        q: ArrayLike,
        *,
        given: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The time by which a share ``q`` has died, with its interval formed as for `kaplan_meier`.

        Parameters
        ----------
        q : float or array_like
            The shares that have died, between 0 and 1; 0.5 gives the median.
        given : float, optional
            Condition on being alive at this time; by default the first break.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            The groups, ``q``, then ``estimate, se, lower, upper``; with ``reference``, also ``pvalue``.

        Examples
        --------
        >>> import survmodels as sv
        >>> rows = {"years": [0.5, 0.7, 1.2, 1.5, 2.5] * 10, "died": [1, 0, 1, 0, 0] * 10}
        >>> cohort = sv.actuarial_table("Surv(years, died) ~ 1", rows, breaks=[0, 1, 2])
        >>> cohort.quantile(0.25)[["q", "estimate"]].round(2)
              q  estimate
        0  0.25      1.09
        """
        start = self._start(given)
        return self._question(Asked(reference, alpha, contrast, target)).quantiles(
            q,
            [curve.knots(start) for curve in self._curves],
            crossing_times,
            lambda group, at: self._curves[group].survival_influences(np.maximum(at, start), start),
            self._scale,
        )

    def life_expectancy(
        self,
        at: ArrayLike,
        *,
        horizon: float | None = None,
        reference: Reference | None = None,
        contrast: str = "difference",
        target: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean time lived between ``at`` and ``horizon`` by someone alive at ``at``: the restricted mean.

        Parameters
        ----------
        at : float or array_like
            The times.
        horizon : float
            The time up to which to count. It must be given, since a curve says nothing past the end of follow-up.
        reference : dict, optional
            Values of grouping columns, such as ``{"sex": "F"}``. Each answer is then compared with that of the group
            that has those values and is otherwise the same.
        contrast : {"difference", "ratio"}
            How an answer is compared with its reference.
        target : {"sample", "population"}, optional
            As for models. This answer is no average over covariates, so its interval is the same for both.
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
        self._start(None, at := self._times(at))
        horizon = required_horizon(horizon, at)
        warn_before_entry(self._keys, at, horizon, self._first)
        answers = [list(np.array([curve.area(start, horizon) for start in at]).T) for curve in self._curves]
        question = self._question(Asked(reference, alpha, contrast, target))
        return question.table(
            {"at": at},
            answers,
            lambda group: self._curves[group].area_influences(at, horizon),
            "log",
            reasons=past_horizon(np.array([answer[0] for answer in answers]), question.ends, horizon),
        )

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
        question, middles = self._question(Asked(quiet=True)), (breaks[1:] + breaks[:-1]) / 2
        table = self._survival(breaks, None, question) if kind == "survival" else self._hazard(middles, question)
        labels = (self._time_name, kind.capitalize())
        return plot_lines(table, list(self._keys), ax, labels=labels, band=band, marker="o")

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self._headline(f"{self._method.capitalize()} life table"), self.table[[*self._keys, *_SHOWN]]


def _observed_intervals(breaks: Array, q: Array, variance: Array, rows: IntervalRows | None) -> Intervals:
    """The closed intervals up to the last with anyone at risk. An earlier one that is empty has no deaths."""
    size = np.flatnonzero(~np.isnan(q) & np.isfinite(breaks[1:])).max(initial=-1) + 1
    return Intervals(breaks[: size + 1], np.nan_to_num(q[:size]), np.where(np.isnan(q), 0, variance)[:size], rows)


def _reduced_sample(risk: Array, died: Array, withdrawn: Array) -> tuple[Array, Array, Array]:
    """Probabilities and variances that give survival as a binomial share of those not withdrawn by then."""
    size = risk[:, :1] - np.cumsum(withdrawn, axis=1)
    survival = np.where((risk > 0) & (size > 0), np.maximum(1 - np.cumsum(died, axis=1) / size, 0), np.nan)
    q = 1 - survival / np.c_[np.ones(len(risk)), survival[:, :-1]]
    log_variance = np.diff((1 - survival) / (survival * size), prepend=0)
    return q, np.where(q == 1, 0, (1 - q) ** 2 * log_variance), size


def _probabilities(counts: Array, method: str) -> tuple[Array, Array, Array]:
    """The probabilities of dying [group, interval], their binomial variances, and the effective numbers at risk."""
    risk, enter, died, _, withdrawn = counts
    with np.errstate(all="ignore"):
        if method == "reduced-sample":
            return _reduced_sample(risk, died, withdrawn)
        effective = risk + (enter - withdrawn) / 2
        q = np.where(died > 0, died / np.maximum(effective, died), 0)
        q = np.where(risk + enter > 0, np.where(q > 1 - 1e-11, 1, q), np.nan)  # sums of weights carry rounding errors
        return q, np.where(q > 0, q * (1 - q) / effective, q), effective


def _partition_counts(rows: GroupedRows, breaks: Array, groups: int, tolerance: float, right: bool) -> Array:
    return Placement.of(rows, breaks, tolerance, right).counts(rows, groups, len(breaks) + 1)


def _counts(groups: Groups, breaks: Array, right: bool, method: str) -> Array:
    """The numbers at risk, entering, dying, censored and withdrawn [kind, group, interval]."""
    sample = groups.counts
    work = partial(
        _partition_counts, breaks=breaks, groups=len(groups.keys), tolerance=tie_tolerance(sample.last), right=right
    )
    enter_on_break, enter, died, censored, withdrawn = np.sum(groups.parts.collect(work), axis=0)
    risk = np.cumsum(enter_on_break + enter - died - censored, axis=1) - enter + died + censored
    rounding = 1e-11 * (died + censored).sum(axis=1, keepdims=True)
    counts = np.array([np.where(risk > rounding, risk, 0), enter, died, censored, withdrawn])[:, :, 1:-1]
    if not counts[2].any():
        raise DataError(
            f"There are no events between the breaks {format_value(breaks[0])} and {format_value(breaks[-1])}.",
            "Check their unit.",
        )
    if method == "reduced-sample" and (counts[1].any() or enter_on_break[:, 2:-1].any()):
        raise DataError(
            "The reduced-sample estimator needs all rows to enter by the first break.", "Use method='actuarial'."
        )
    return counts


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
    prob_weights: ColumnOrValues | None = None,
    subject: ColumnOrValues | None = None,
    design: Survey | None = None,
    subset: ArrayLike | None = None,
    missing: str = "drop",
    alpha: float = 0.05,
) -> ActuarialTable:
    """The cohort life table: in each interval, :math:`q = d / (n + (e - c)/2)`, with Greenwood's standard errors.

    Of the :math:`n` at risk at its start, :math:`e` more enter, :math:`d` die and :math:`c` are censored within it.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ 1"`` or, with delayed entry and groups, ``"Surv(entry, exit, event) ~ group + other"``.
        Each combination of values is a group. ``+ cluster(family)`` names rows that are not independent.
    data : table
        The rows. Of a Dask DataFrame, only each partition's counts by time are brought together; with
        ``prob_weights``, ``subject``, ``design`` or ``cluster()``, a few numbers for each row.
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
        A column or array that says how many identical people each row stands for.
    prob_weights : str or array_like, optional
        Sampling or inverse-probability weights, on any scale. They give robust errors, as does ``cluster()`` in the
        formula. Numbers of rows, people at risk and events are shown without them.
    subject : str or array_like, optional
        The person that each row belongs to, so that splitting follow-up into rows changes no answer. Without
        ``cluster()``, people are the units of robust errors.
    design : Survey, optional
        The weights, strata and units of a complex survey, or its replicate weights. Limits then use Student's t.
    subset : array_like, optional
        The rows to use, as a boolean mask or as row labels. With ``design`` this is a subpopulation, and the other rows
        stay in the design.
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
    groups = read_groups(
        formula,
        data,
        freq_weights=freq_weights,
        prob_weights=prob_weights,
        subject=subject,
        design=design,
        subset=subset,
        missing=missing,
    )
    sample, right = groups.counts, closed == "right"
    breaks = _read_breaks(breaks, sample.first, sample.last, right)
    cells, remedy = len(breaks) * len(groups.keys), "Use fewer groups or intervals; group a number with cut()"
    limits.check_size(cells, limits.EXPANDED_ROWS // 10, "rows in the table", remedy)
    limits.check_size(cells * len(breaks), limits.ACTUARIAL_STEPS, "steps for the table", remedy)
    return ActuarialTable(groups, breaks, right, method, scale, alpha)
