"""The estimators of Kaplan and Meier, and of Nelson and Aalen."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.arguments import point, points
from survmodels.data.groups import Groups, read_groups
from survmodels.data.problems import DataError, check_choice
from survmodels.data.tables import ColumnOrValues, Table
from survmodels.inference.contrasts import Reference
from survmodels.inference.tidy import Scale, normal_quantile
from survmodels.nonparametric import steps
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
from survmodels.nonparametric.risk_sets import risk_sets, warn_of_gaps
from survmodels.nonparametric.step_curves import STEP_COLUMNS, add_risk_table, at_risk_table, group_totals
from survmodels.numerics.arrays import Array
from survmodels.numerics.kernel import default_bandwidth

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_LABELS = {"survival": "Survival", "failure": "Share dead", "cumulative_hazard": "Cumulative hazard"}


class SurvivalCurves(GroupedResult):
    """One curve for each group. Past a group's last exit its answers are NaN, unless its survival has reached 0.

    With ``reference=``, an answer is the difference from the group that has those values put in.
    """

    _title: ClassVar[str]
    _product: ClassVar[bool]  # whether survival is the product-limit estimate, or else exp(-cumulative hazard)

    def __init__(self, groups: Groups, given: float | None, conf_type: str, alpha: float) -> None:
        self._scale, self._alpha = interval_scale(conf_type), alpha
        normal_quantile(alpha)  # refuses a bad alpha before any work is done
        super().__init__(groups, STEP_COLUMNS)
        self._given = None if given is None else point(given, "given")
        self._sets = risk_sets(groups, self._given)
        warn_of_gaps(self._sets, self._keys, to_zero=self._product)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each group and exit time: ``time, n_risk, n_event, n_censor`` and the curve from then on."""
        return self._table("survival" if self._product else "cumulative_hazard")

    def _table(self, kind: str) -> pd.DataFrame:
        sets = self._sets
        if kind == "cumulative_hazard":
            curve = steps.cumulative_hazard(sets.n_risk, sets.n_event, sets.starts)
            columns = estimate_columns(*curve, self._hazard_scale, self._alpha, np.inf)
        else:
            curve = steps.survival(sets.n_risk, sets.n_event, sets.starts, self._product)
            columns = estimate_columns(*curve, self._scale, self._alpha)
        counts = {"n_risk": sets.n_risk, "n_event": sets.n_event, "n_censor": sets.exits.counts[:, 0]}
        counts = {name: as_counts(values).copy() for name, values in counts.items()}
        return self._with_keys(sets.exits.cell, {"time": sets.exits.time.copy()} | counts | columns)

    @property
    def _hazard_scale(self) -> Scale:
        return "plain" if self._scale == "plain" else "log"

    def _steps(self, given: float | None) -> list[steps.Steps]:
        sets = self._sets
        parts = (sets.after(group, given) for group in range(len(self._keys)))
        return [
            steps.Steps(sets.exits.time[r], sets.n_risk[r], sets.n_event[r], self._product, sets.tolerance)
            for r in parts
        ]

    def at_risk(self, at: ArrayLike) -> pd.DataFrame:
        """The number in each group with entry < ``at`` <= exit."""
        return at_risk_table(self._sets, self._keys, points(at))

    def survival(
        self, at: ArrayLike, *, given: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The probability of being alive after ``at``, for someone alive at ``given``."""
        at = points(at)
        answers = [curve.survival(at) for curve in self._steps(conditioning_time(given, self._given, at))]
        return curve_table(self._keys, {"at": at}, answers, self._scale, reference, alpha, ceiling=1)

    def cumulative_hazard(
        self, at: ArrayLike, *, given: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Nelson and Aalen's sum of deaths over numbers at risk, from ``given`` to ``at``."""
        at = points(at)
        answers = [curve.cumulative_hazard(at) for curve in self._steps(conditioning_time(given, self._given, at))]
        return curve_table(self._keys, {"at": at}, answers, self._hazard_scale, reference, alpha)

    def hazard(
        self, at: ArrayLike, *, bandwidth: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The hazard, smoothed over ``bandwidth`` on either side with a kernel that is corrected at the boundaries.

        The default bandwidth is half a group's span of follow-up over the fifth root of its events.
        """
        at = points(at)
        if bandwidth is not None and not (bandwidth := point(bandwidth, "bandwidth")):
            raise DataError("bandwidth= must be above 0.")
        answers = []
        for curve, start in zip(self._steps(None), self._sets.first_entries(), strict=True):
            if len(curve.time):
                width = bandwidth or default_bandwidth(start, curve.time[-1], curve.d.sum())
                answers.append(curve.hazard(at, width, start))
            else:
                answers.append(curve.survival(at))  # all NaN
        return curve_table(self._keys, {"at": at}, answers, "log", reference, alpha)

    def quantile(
        self, q: ArrayLike, *, given: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The time by which a share ``q`` has died, with the interval of Brookmeyer and Crowley.

        The limits are the times at which the limits of survival fall to ``1 - q``, and NaN if they never do. ``se`` is
        the width of the 95% interval over 3.92, and serves for differences.
        """
        curves = [(curve.time, *curve.curve) for curve in self._steps(conditioning_time(given, self._given))]
        return quantile_table(self._keys, q, curves, steps.crossing_times, self._scale, reference, alpha)

    def life_expectancy(
        self, at: ArrayLike, *, horizon: float | None = None, reference: Reference | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean time lived between ``at`` and ``horizon`` by someone alive at ``at``: the restricted mean."""
        at = points(at)
        conditioning_time(None, self._given, at)
        horizon = required_horizon(horizon, at)
        warn_before_entry(self._keys, at, horizon, self._sets.first_entries())
        areas = np.array([[curve.area(start, horizon) for curve in self._steps(start)] for start in at])
        return curve_table(self._keys, {"at": at}, list(areas.transpose(1, 2, 0)), "log", reference, alpha)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        band: bool = True,
        censor_marks: bool | None = None,
        at_risk: bool | ArrayLike | None = False,
        bandwidth: float | None = None,
    ) -> Axes:
        """Draw the curves and return the axes.

        Parameters
        ----------
        kind
            ``"survival"``, ``"failure"`` (one minus survival), ``"cumulative_hazard"``, ``"hazard"`` (smoothed over
            ``bandwidth``, and drawn while at least 10 are at risk) or ``"log-log"`` (log(-log survival) against log
            time: parallel under proportional hazards). By default, what `table` holds.
        band
            Shade the pointwise intervals.
        censor_marks
            Mark the times of censoring. By default they are marked if there are at most 500.
        at_risk
            True, or some times, for a table of the numbers at risk under the axis.
        """
        from survmodels.plots import curves

        kind = kind or ("survival" if self._product else "cumulative_hazard")
        check_choice("kind", kind, (*_LABELS, "hazard", "log-log"))
        keys, first = list(self._keys), self._sets.first_entries()
        if kind == "hazard":
            grid: Array = np.linspace(np.nanmin(first), self._sets.exits.time.max(), 200)
            table = self.hazard(grid, bandwidth=bandwidth, alpha=self._alpha)
            n = at_risk_table(self._sets, self._keys, grid, entering=True)["n_risk"].to_numpy().reshape(-1, len(grid))
            few_at_risk = n < np.minimum(10, n.max(axis=1, keepdims=True) / 2)
            table.loc[few_at_risk.ravel(), ["estimate", "lower", "upper"]] = np.nan
            ax = curves.plot_lines(table, keys, ax, labels=(self._time_name, "Hazard"), band=band)
        elif kind == "log-log":
            ax = curves.plot_log_log(self._table(kind), keys, ax, time_name=self._time_name, band=band)
        else:
            table = self._table(kind)
            if kind == "failure":
                table = table.assign(estimate=1 - table["estimate"], lower=1 - table["upper"], upper=1 - table["lower"])
            ax = curves.plot_steps(
                table,
                keys,
                ax,
                origins=first[~np.isnan(first)],
                level=float(kind == "survival"),
                labels=(self._time_name, _LABELS[kind]),
                band=band,
                censor_marks=censor_marks,
            )
        return add_risk_table(ax, self._sets, self._keys, at_risk)

    def _display(self) -> tuple[str, pd.DataFrame]:
        median = self.quantile(0.5, alpha=self._alpha) if "q" not in self._keys else None
        table = group_totals(self._sets, self._keys, {"n_event": self._sets.n_event})
        if median is not None:
            table = pd.concat(
                [table, median[["estimate", "lower", "upper"]].rename(columns={"estimate": "median"})], axis=1
            )
        return self._headline(self._title, self._given), table


class KaplanMeier(SurvivalCurves):
    """The result of `kaplan_meier`. Its `table` holds survival."""

    _title, _product = "Kaplan-Meier", True


class NelsonAalen(SurvivalCurves):
    """The result of `nelson_aalen`. Its `table` holds the cumulative hazard."""

    _title, _product = "Nelson-Aalen", False


def kaplan_meier(
    formula: str,
    data: Table,
    *,
    given: float | None = None,
    conf_type: str = "log-log",
    freq_weights: ColumnOrValues | None = None,
    missing: str = "drop",
    alpha: float = 0.05,
) -> KaplanMeier:
    r"""Survival as the product :math:`\prod_{t_j \le t} (1 - d_j / n_j)`, with Greenwood's standard errors.

    Parameters
    ----------
    formula
        ``"Surv(time, event) ~ 1"`` or ``"Surv(entry, exit, event) ~ group + other"``: one curve for each combination.
    data
        The rows. Of a Dask DataFrame, only each partition's counts by time are brought together.
    given
        Start the curves at this time, for those alive then. With delayed entry, choose one with enough people at risk.
    conf_type
        The scale on which intervals of survival are symmetric: ``"log-log"``, ``"log"`` or ``"plain"``.
    freq_weights
        A column or array that says how many people each row stands for.
    missing
        ``"drop"`` or ``"raise"``.
    alpha
        For the intervals in ``table`` and in plots.

    Examples
    --------
    >>> km = kaplan_meier("Surv(years, died) ~ 1", {"years": [1, 2, 2, 4, 5], "died": [1, 1, 0, 1, 0]})
    >>> km.survival([1, 4]).round(3)
        at  estimate     se  lower  upper
    0  1.0       0.8  0.179  0.204  0.969
    1  4.0       0.3  0.239  0.012  0.719
    >>> km.life_expectancy(0, horizon=5)["estimate"].round(3).item()
    3.3
    """
    return KaplanMeier(read_groups(formula, data, freq_weights=freq_weights, missing=missing), given, conf_type, alpha)


def nelson_aalen(
    formula: str,
    data: Table,
    *,
    given: float | None = None,
    conf_type: str = "log-log",
    freq_weights: ColumnOrValues | None = None,
    missing: str = "drop",
    alpha: float = 0.05,
) -> NelsonAalen:
    r"""The cumulative hazard :math:`H(t) = \sum_{t_j \le t} d_j / n_j`, with variance :math:`\sum d_j/n_j^2`.

    Its survival is Fleming and Harrington's, :math:`\exp(-H)`. The options are those of `kaplan_meier`.

    Examples
    --------
    >>> na = nelson_aalen("Surv(years, died) ~ 1", {"years": [1, 2, 2, 4, 5], "died": [1, 1, 0, 1, 0]})
    >>> na.cumulative_hazard([1, 4])["estimate"].round(3).tolist()
    [0.2, 0.95]
    """
    return NelsonAalen(read_groups(formula, data, freq_weights=freq_weights, missing=missing), given, conf_type, alpha)
