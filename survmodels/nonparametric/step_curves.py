"""Curves that step at the exit times of their rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.arguments import point, points
from survmodels.data.groups import Groups
from survmodels.data.problems import check_choice
from survmodels.inference.tidy import crossed, normal_quantile
from survmodels.nonparametric.curves import GroupedResult, whole
from survmodels.nonparametric.risk_sets import risk_sets, warn_of_gaps
from survmodels.numerics.arrays import Array

_COLUMNS = ("time", "n_risk", "n_event", "n_censor", "estimate", "se", "lower", "upper")


class StepCurves(GroupedResult):
    """The risk sets behind a curve for each group, and the options that all such curves have."""

    def __init__(self, groups: Groups, given: Any, conf_type: Any, alpha: float, *, to_zero: bool) -> None:
        check_choice("conf_type", conf_type, ("log-log", "log", "plain"))
        normal_quantile(alpha)
        super().__init__(groups, _COLUMNS + ("cause",) * bool(groups.causes))
        self._given = None if given is None else point(given, "given")
        self._scale, self._alpha = conf_type, alpha
        self._sets = risk_sets(groups, self._given)
        self._groups = range(len(self._keys))
        warn_of_gaps(self._sets, self._keys, to_zero=to_zero)

    def at_risk(self, at: Any) -> pd.DataFrame:
        """The number in each group with entry < ``at`` <= exit, in the column ``n_risk``."""
        return self._at_risk(points(at), entering=False)

    def _at_risk(self, at: Array, *, entering: bool) -> pd.DataFrame:
        numbers = np.concatenate([self._sets.at_risk(group, at, entering=entering) for group in self._groups])
        return crossed(self._keys, "at", at).assign(n_risk=whole(numbers))

    def _first_entries(self) -> Array:
        sets = self._sets
        return np.array([sets.first_entry(g) if sets.starts[g] < sets.starts[g + 1] else np.nan for g in self._groups])

    def _headline(self, title: str) -> str:
        return super()._headline(title) + ("" if self._given is None else f"; given alive at {self._given:g}")

    def _totals(self, counts: Mapping[Any, Array]) -> pd.DataFrame:
        """For each group, the number ``n`` of its rows and the sums of ``counts``."""
        exits = self._sets.exits
        counts = {"n": exits.total(), **counts}
        totals = {name: whole(np.bincount(exits.cell, values, len(self._keys))) for name, values in counts.items()}
        return pd.concat([self._keys, pd.DataFrame(totals)], axis=1)

    def _finish_plot(self, ax: Any, at_risk: Any) -> Any:
        """Put the numbers at risk under the axis: at its ticks, or at the times given."""
        from survmodels.plots.curves import add_numbers_at_risk

        if at_risk is not False and at_risk is not None:
            origin = np.nanmin(self._first_entries()) + self._sets.tolerance

            def numbers(at: Array) -> pd.DataFrame:
                # Where the curves start, a reader expects those who enter there.
                table, later = self._at_risk(at, entering=True), self._at_risk(at, entering=False)
                return table.assign(n_risk=table["n_risk"].where(table["at"] <= origin, later["n_risk"]))

            add_numbers_at_risk(ax, numbers, None if at_risk is True else points(at_risk, "at_risk"), list(self._keys))
        return ax
