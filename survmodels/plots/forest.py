"""Ratios with their intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Locator, LogLocator, MaxNLocator

from survmodels.data import limits
from survmodels.plots.style import GUIDE, axes, colours, decimal_ticks, text


def plain_log_axis(axis: Axis, low: float, high: float) -> None:
    """Decimal ticks on a logarithmic axis from ``low`` to ``high``, fewer to a decade as the range widens."""
    locator: Locator
    if high < 2.5 * low:
        locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    elif high < 10 * low:
        locator = LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    else:
        locator = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    decimal_ticks(axis, locator)


def _format_interval(*values: float) -> str:
    """An estimate with its limits, all to the same decimals; very large and small ratios get three digits."""
    if 0.01 <= values[0] < 1000 and not max(values) >= 1e5:
        decimals = 3 if values[0] < 0.1 or 0 < values[2] - values[1] < 0.05 else 2 if values[0] < 10 else 1
        estimate, lower, upper = (f"{v:.{decimals}f}" if v >= 10**-decimals else f"{v:.1g}" for v in values)
    else:
        estimate, lower, upper = (f"{v:.3g}" for v in values)
    return estimate if np.isnan(values[1]) else f"{estimate} ({lower} to {upper})"


def forest(table: pd.DataFrame, name: str, alpha: float, ax: Axes | None) -> Axes:
    """A forest plot: one line for each row of a tidy table of ratios, which ``name`` names."""
    limits.check_size(len(table), limits.CURVES, "lines in a forest plot", "Read the ratios in their table")
    ax = axes(ax, (6.8, 1.3 + 0.36 * len(table)))
    places, (colour,) = np.arange(len(table)), colours(1)
    drawn = table[["estimate", "lower", "upper"]].clip(1e-4, 1e4)
    known = drawn.notna().all(axis=1).to_numpy()  # published estimates may have no limits
    ax.hlines(places[known], drawn["lower"][known], drawn["upper"][known], color=colour)
    ax.plot(drawn["estimate"], places, "s", color=colour)
    ax.axvline(1, **GUIDE)
    ax.set(xscale="log", ylim=(len(table) - 0.4, -0.6), xlabel=f"{name.capitalize()} ({100 * (1 - alpha):g}% interval)")
    plain_log_axis(ax.xaxis, *ax.get_xlim())
    ax.set_yticks(places, [text(label) for label in table.index])
    for place, row in enumerate(table.itertuples()):
        figures = _format_interval(row.estimate, row.lower, row.upper)
        ax.text(1.02, place, figures, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    return ax
