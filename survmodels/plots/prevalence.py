"""The share in each state that the visits found, against the share that a model expects."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survmodels.plots import style
from survmodels.plots.answers import draw_bars


def plot_prevalence(table: pd.DataFrame, keys: Sequence[str], clock: str, ax: Axes | None) -> Axes:
    """From a table of ``keys``, ``state``, ``at``, ``observed``, ``lower``, ``upper`` and ``expected``."""
    states = table["state"].unique()
    keys, share = ([*keys, "state"], "Share") if len(states) > 1 else (keys, f"Share in state {style.text(states[0])},")
    style.check_curves(table, keys)
    ax = style.axes(ax)
    for name, colour, part in style.groups(table, keys):
        ax.plot(part["at"], part["expected"], color=colour, linestyle=style.dashes(colour), label=name)
        ax.plot(part["at"], part["observed"], style.marker(colour), color=colour, markersize=4)
        draw_bars(ax, part["at"], part["lower"], part["upper"], colour)
    ax.set(xlabel=style.text(clock), ylabel=f"{share} of those alive", ylim=(0, 1 if len(states) > 1 else None))
    observed = Line2D([], [], color="0.3", marker="o", markersize=4, linestyle="", label="Observed")
    return style.finish(ax, keys, more=[observed, Line2D([], [], color="0.3", label="Expected")], beside=True)
