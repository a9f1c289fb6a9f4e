"""The estimators of Kaplan and Meier, and of Nelson and Aalen."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survmodels.data.arguments import point, points
from survmodels.data.groups import Groups, read_groups
from survmodels.data.problems import DataError, check_choice
from survmodels.inference.tidy import Scale
from survmodels.nonparametric import steps
from survmodels.nonparametric.curves import Reference, horizon_of, start_of, whole, with_limits
from survmodels.nonparametric.step_curves import StepCurves
from survmodels.numerics.arrays import Array
from survmodels.numerics.kernel import default_bandwidth

_LABELS = {"survival": "Survival", "failure": "Share dead", "cumulative_hazard": "Cumulative hazard"}


class SurvivalCurves(StepCurves):
    """One curve for each group. Past a group's last exit its answers are NaN, unless its survival has reached 0.

    With ``reference=``, an answer is the difference from the group that has those values put in.
    """

    _title: ClassVar[str]
    _product: ClassVar[bool]

    def __init__(self, groups: Groups, given: Any, conf_type: str, alpha: float) -> None:
        super().__init__(groups, given, conf_type, alpha, to_zero=self._product)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each group and exit time: ``time, n_risk, n_event, n_censor`` and the curve from then on."""
        return self._table("survival" if self._product else "cumulative_hazard")

    def _table(self, kind: str) -> pd.DataFrame:
        sets = self._sets
        if kind == "cumulative_hazard":
            curve = steps.cumulative_hazard(sets.n_risk, sets.n_event, sets.starts)
            columns = with_limits(*curve, self._hazard_scale, self._alpha, np.inf)
        else:
            curve = steps.survival(sets.n_risk, sets.n_event, sets.starts, self._product)
            columns = with_limits(*curve, self._scale, self._alpha)
        counts = {"n_risk": sets.n_risk, "n_event": sets.n_event, "n_censor": sets.exits.counts[:, 0]}
        counts = {name: whole(values).copy() for name, values in counts.items()}
        return self._keyed(sets.exits.cell, {"time": sets.exits.time.copy()} | counts | columns)

    @property
    def _hazard_scale(self) -> Scale:
        return "plain" if self._scale == "plain" else "log"

    def _steps(self, given: float | None) -> list[steps.Steps]:
        sets = self._sets
        parts = (sets.after(group, given) for group in self._groups)
        return [
            steps.Steps(sets.exits.time[r], sets.n_risk[r], sets.n_event[r], self._product, sets.tolerance)
            for r in parts
        ]

    def survival(self, at: Any, *, given: Any = None, reference: Reference = None, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of being alive after ``at``, for someone alive at ``given``."""
        at = points(at)
        answers = [curve.survival(at) for curve in self._steps(start_of(given, self._given, at))]
        return self._answer({"at": at}, answers, self._scale, reference, alpha, ceiling=1)

    def cumulative_hazard(
        self, at: Any, *, given: Any = None, reference: Reference = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Nelson and Aalen's sum of deaths over numbers at risk, from ``given`` to ``at``."""
        at = points(at)
        answers = [curve.cumulative_hazard(at) for curve in self._steps(start_of(given, self._given, at))]
        return self._answer({"at": at}, answers, self._hazard_scale, reference, alpha)

    def hazard(
        self, at: Any, *, bandwidth: float | None = None, reference: Reference = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The hazard, smoothed over ``bandwidth`` on either side with a kernel that is corrected at the boundaries.

        The default bandwidth is half a group's span of follow-up over the fifth root of its events.
        """
        at = points(at)
        if bandwidth is not None and not (bandwidth := point(bandwidth, "bandwidth")):
            raise DataError("bandwidth= must be above 0.")
        answers = []
        for curve, start in zip(self._steps(None), self._first_entries(), strict=True):
            if len(curve.time):
                width = bandwidth or default_bandwidth(start, curve.time[-1], curve.d.sum())
                answers.append(curve.hazard(at, width, start))
            else:
                answers.append(curve.survival(at))  # all NaN
        return self._answer({"at": at}, answers, "log", reference, alpha)

    def quantile(self, q: Any, *, given: Any = None, reference: Reference = None, alpha: float = 0.05) -> pd.DataFrame:
        """The time by which a share ``q`` has died, with the interval of Brookmeyer and Crowley.

        The limits are the times at which the limits of survival fall to ``1 - q``, and NaN if they never do. ``se`` is
        the width of the 95% interval over 3.92, and serves for differences.
        """
        curves = [(curve.time, *curve.curve) for curve in self._steps(start_of(given, self._given))]
        return self._quantiles(q, curves, steps.crossing, self._scale, reference, alpha)

    def life_expectancy(
        self, at: Any, *, horizon: Any = None, reference: Reference = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean time lived between ``at`` and ``horizon`` by someone alive at ``at``: the restricted mean."""
        at = points(at)
        start_of(None, self._given, at)
        horizon = horizon_of(horizon, at)
        self._warn_before_entry(at, horizon, self._first_entries())
        areas = np.array([[curve.area(start, horizon) for curve in self._steps(start)] for start in at])
        return self._answer({"at": at}, list(areas.transpose(1, 2, 0)), "log", reference, alpha)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str | None = None,
        band: bool = True,
        censor_marks: bool | None = None,
        at_risk: Any = False,
        bandwidth: float | None = None,
    ) -> Any:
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
        keys, first = list(self._keys), self._first_entries()
        if kind == "hazard":
            grid: Array = np.linspace(np.nanmin(first), self._sets.exits.time.max(), 200)
            table = self.hazard(grid, bandwidth=bandwidth, alpha=self._alpha)
            n = self._at_risk(grid, entering=True)["n_risk"].to_numpy().reshape(-1, len(grid))
            thin = n < np.minimum(10, n.max(axis=1, keepdims=True) / 2)
            table.loc[thin.ravel(), ["estimate", "lower", "upper"]] = np.nan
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
        return self._finish_plot(ax, at_risk)

    def _display(self) -> tuple[str, pd.DataFrame]:
        median = self.quantile(0.5, alpha=self._alpha) if "q" not in self._keys else None
        table = self._totals({"n_event": self._sets.n_event})
        if median is not None:
            table = pd.concat(
                [table, median[["estimate", "lower", "upper"]].rename(columns={"estimate": "median"})], axis=1
            )
        return self._headline(self._title), table


class KaplanMeier(SurvivalCurves):
    """The result of `kaplan_meier`. Its `table` holds survival."""

    _title, _product = "Kaplan-Meier", True


class NelsonAalen(SurvivalCurves):
    """The result of `nelson_aalen`. Its `table` holds the cumulative hazard."""

    _title, _product = "Nelson-Aalen", False


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    given: float | None = None,
    conf_type: str = "log-log",
    freq_weights: Any = None,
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
    data: Any,
    *,
    given: float | None = None,
    conf_type: str = "log-log",
    freq_weights: Any = None,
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
