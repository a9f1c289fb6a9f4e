"""A logarithmic axis with plain numbers, such as 0.5, 1 and 2, as many as it has room for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from survmodels.numerics.arrays import Array

_MULTIPLES = ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,))


def _plain(value: float, place: int | None = None) -> str:
    return np.format_float_positional(value, 6, fractional=False, trim="-") if 9e-7 < value < 2e6 else f"{value:g}"


class _PlainLocator(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if not 0 < low < high < np.inf:
            return []
        powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        choices = [np.outer(10**powers, multiples).ravel() for multiples in _MULTIPLES]
        choices += [10 ** powers[powers % step == 0] for step in (2, 3, 4, 6, 10, 20, 50)]
        if high < 2.5 * low:
            choices = [np.asarray(MaxNLocator(n, steps=[1, 2, 5, 10]).tick_values(low, high)) for n in (6, 4, 3, 2, 1)]
        else:
            choices = choices[0 if high < 10 * low else 2 if high < 300 * low else 4 :]
        shown = [ticks[(ticks >= low) & (ticks <= high)] for ticks in choices]
        return next((own for own in shown if self._fits(own, high / low)), shown[-1]).tolist()

    def _fits(self, ticks: Array, ratio: float) -> bool:
        axis: Any = self.axis
        along_x, size = axis.axis_name == "x", axis.majorTicks[0].label1.get_fontsize()
        length = axis.axes.bbox.size[0 if along_x else 1] * 72 / axis.axes.figure.dpi
        needs = size * np.array([0.64 * len(_plain(tick)) + 0.4 if along_x else 1.4 for tick in ticks])
        return bool((np.diff(np.log(ticks)) / np.log(ratio) * length >= (needs[1:] + needs[:-1]) / 2).all())


def plain_log_axis(axis: Axis) -> None:
    """Make ``axis`` logarithmic, with decimal ticks in the place of powers of ten."""
    axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
    axis.set(major_locator=_PlainLocator(), major_formatter=FuncFormatter(_plain), minor_formatter=NullFormatter())


def for_log_axis(table: pd.DataFrame) -> pd.DataFrame:
    """A tidy table with NaN for the estimates and limits that such an axis cannot show."""
    values = table[["estimate", "lower", "upper"]].astype(float)
    return table.assign(**values.where(np.isfinite(values) & (values > 0)))
