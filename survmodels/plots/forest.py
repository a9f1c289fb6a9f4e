"""Ratios with their intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from survmodels.plots.style import GUIDE, axes, colours, text


def plain_log_axis(axis: object, low: float, high: float) -> None:
    """Ticks such as 0.5, 1, 2 in place of powers of ten."""
    locator = MaxNLocator(6) if high < 4 * low else LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    axis.set(
        major_locator=locator, major_formatter=FuncFormatter(lambda v, _: f"{v:g}"), minor_formatter=NullFormatter()
    )  # type: ignore[attr-defined]


def forest(table: pd.DataFrame, name: str, alpha: float, ax: Axes | None) -> Axes:
    ax = axes(ax, (6.8, 1.3 + 0.36 * len(table)))
    places, (colour,) = np.arange(len(table)), colours(1)
    drawn = table[["estimate", "lower", "upper"]].clip(1e-4, 1e4)
    ax.hlines(places, drawn["lower"], drawn["upper"], color=colour)
    ax.plot(drawn["estimate"], places, "s", color=colour)
    ax.axvline(1, **GUIDE)
    ax.set(xscale="log", ylim=(len(table) - 0.4, -0.6), xlabel=f"{name.capitalize()} ({100 * (1 - alpha):g}% interval)")
    plain_log_axis(ax.xaxis, *ax.get_xlim())
    ax.set_yticks(places, [text(label) for label in table.index])
    for place, row in zip(places, table.itertuples(), strict=True):
        figures = f"{row.estimate:#.3g} ({row.lower:#.3g} to {row.upper:#.3g})"
        ax.text(1.02, place, figures, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    return ax
