"""What survival curves and cumulative incidences share: both step at the exit times of their rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.arguments import point, points
from survmodels.data.groups import Groups
from survmodels.data.problems import DataError
from survmodels.inference.tidy import check_alpha, crossed
from survmodels.nonparametric.curves import Asked, GroupedResult, Question, as_counts, interval_scale
from survmodels.nonparametric.risk_sets import RiskSets, risk_sets
from survmodels.nonparametric.sampling import Spells
from survmodels.nonparametric.unknowns import Reason
from survmodels.numerics.arrays import Array
from survmodels.numerics.kernel import default_bandwidth

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

STEP_COLUMNS = ("time", "n_risk", "n_event", "n_censor", "estimate", "se", "lower", "upper")


class StepCurves(GroupedResult):
    """Curves made from risk sets, and from the rows behind them where the errors need those."""

    _spells: list[Spells] | None = None
    _unweighted_sets: RiskSets | None = None

    def __init__(
        self, groups: Groups, columns: Sequence[str], given: float | None, conf_type: str, alpha: float
    ) -> None:
        self._scale, self._alpha = interval_scale(conf_type), alpha
        check_alpha(alpha)
        super().__init__(groups, columns)
        self._given = None if given is None else point(given, "given")
        self._sets = risk_sets(groups, self._given)
        if groups.roles.sampling is not None:
            self._unweighted_sets = risk_sets(groups.unweighted(), self._given)

    @property
    def _counts(self) -> RiskSets:
        """The risk sets whose numbers are shown: those of the sample, without sampling weights."""
        return self._unweighted_sets or self._sets

    def _spells_after(self, group: int, times: slice) -> Spells | None:
        return None if self._spells is None else self._spells[group].after(times.start - self._sets.starts[group])

    def _smoothing(self, at: Array, bandwidth: float | None, ends: Array) -> tuple[Array, list[float], Reason]:
        """For a smoothed hazard: where each group starts, its bandwidth, and the times that come too early."""
        if bandwidth is not None and not (bandwidth := point(bandwidth, "bandwidth")):
            raise DataError("bandwidth= must be above 0.", "Leave it out for the default.")
        first, counts = self._sets.first_entries(), self._counts
        events = np.bincount(counts.exits.cell, counts.n_event, len(first))
        widths = [bandwidth or default_bandwidth(*span) for span in zip(first, ends, events, strict=True)]
        early = (at < first[:, None] - self._sets.tolerance) | (first == ends)[:, None]
        return (
            first,
            widths,
            Reason(early, "the hazard is NaN, since follow-up has not begun", "Ask about a later time."),
        )

    def _question(self, given: float | None, asked: Asked) -> Question:
        sets = self._sets
        last = np.where(np.diff(sets.starts) > 0, sets.exits.time[sets.starts[1:] - 1], np.nan)
        ends = np.where(last > given + sets.tolerance, last, np.nan) if given else last
        return Question(self._keys, self._linked, ends, asked, self.df_design)


def at_risk_table(sets: RiskSets, keys: pd.DataFrame, at: Array, *, entering: bool = False) -> pd.DataFrame:
    """The number in each group with entry < ``at`` <= exit; with ``entering``, entry <= ``at``."""
    numbers = np.concatenate([sets.at_risk(group, at, entering=entering) for group in range(len(keys))])
    return crossed(keys, "at", at).assign(n_risk=as_counts(numbers))


def group_totals(sets: RiskSets, keys: pd.DataFrame, counts: Mapping[str, Array]) -> pd.DataFrame:
    """For each group, the number ``n`` of its rows and the sums of ``counts``."""
    counts = {"n": sets.exits.total(), **counts}
    totals = {name: as_counts(np.bincount(sets.exits.cell, values, len(keys))) for name, values in counts.items()}
    return pd.concat([keys, pd.DataFrame(totals)], axis=1)


def add_risk_table(ax: Axes, sets: RiskSets, keys: pd.DataFrame, at_risk: bool | ArrayLike | None) -> Axes:
    """Put the numbers at risk under the axis: at its ticks if ``at_risk`` is True, or at the times that it gives."""
    from survmodels.plots.risk_table import add_numbers_at_risk

    if at_risk is False or at_risk is None:
        return ax
    origin = np.nanmin(sets.first_entries()) + sets.tolerance

    def numbers(at: Array) -> pd.DataFrame:
        # Where the curves start, a reader expects those who enter there to be counted.
        table, later = at_risk_table(sets, keys, at, entering=True), at_risk_table(sets, keys, at)
        return table.assign(n_risk=table["n_risk"].where(table["at"] <= origin, later["n_risk"]))

    add_numbers_at_risk(ax, numbers, None if at_risk is True else points(at_risk, "at_risk"), list(keys))
    return ax
