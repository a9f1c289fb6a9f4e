"""Pictures of a fit's answers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survmodels.base.questions import Questions, Whom, as_horizon
from survmodels.numerics.arrays import Array


class Pictures(Questions):
    """Results that can draw survival and life expectancy."""

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw a forest plot of the ratios with their intervals, or survival if there are none; return the Axes."""
        from survmodels.plots.forest import forest

        if not self._effects():
            return self.plot_survival(ax=ax, alpha=alpha)
        return forest(self._ratios(alpha), self._ratio_name, alpha, ax)

    def plot_survival(
        self,
        at: Any = None,
        data: Any = None,
        *,
        given: Any = None,
        by: Any = None,
        ax: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> Any:
        """Draw survival with bands, for each level of ``by`` or each row of ``data``, and return the Axes.

        By default it runs over the time that the data cover, for someone alive at the start of that.
        """
        if at is None:
            first, last = self._plot_span((data, by, None), options)
            given = first if given is None and first > 0 and self._conditions else given
            at = self._plot_times(given or max(first, 0), last)
        label = "Survival" + (f" from {given:g}" if given else "")
        return self._draw(self.survival(at, data, given=given, by=by, alpha=alpha, **options), label, ax, (0, 1.02))

    def plot_life_expectancy(
        self, at: Any = None, data: Any = None, *, by: Any = None, reference: Any = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw life expectancy, or its difference from ``reference``, with bands, and return the Axes."""
        if at is None:
            start, stop = self._plot_span((data, by, reference), options)
            start, stop = max(start, 0), min(stop, as_horizon(options.get("horizon")))
            at = np.linspace(start, start + 0.85 * (stop - start), 25)
        table = self.life_expectancy(at, data, by=by, reference=reference, **options)
        label = "Difference in life expectancy" if reference else "Life expectancy"
        return self._draw(table, label, ax, None if reference else (0, None))

    _conditions = True  # whether ``given=`` can be used

    def _plot_span(self, whom: Whom, options: Mapping[str, Any]) -> tuple[float, float]:
        return self._span

    def _plot_times(self, start: float, stop: float) -> Array:
        return np.linspace(start, stop, 120)

    def _draw(self, table: pd.DataFrame, label: str, ax: Any, limits: Any) -> Any:
        from survmodels.plots.answers import bands

        keys = list(table.columns[: table.columns.get_loc("at")])
        return bands(table, keys, self._clock, label, ax, limits)

    @property
    def _clock(self) -> str:
        roles = self.model._facts.roles
        if self.model._kind == "discrete":
            return "Period"
        return "Age" if "age" in roles.get("entry", "").lower() or "base" in roles else "Time"
