"""A model's answers over time, with bands."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from survmodels.data.problems import DataError
from survmodels.plots.style import BAND, GUIDE, axes, groups, legend, text


def bands(
    table: pd.DataFrame, keys: Sequence[str], clock: str, label: str, ax: Axes | None, limits: Any = None
) -> Axes:
    """One line with a band for each value of ``keys``; a few times are drawn as points with bars instead."""
    if keys and (count := len(table[list(keys)].drop_duplicates())) > 24:
        raise DataError(f"That would be {count} curves. Pass fewer rows as data, or use by=.")
    ax, parts = axes(ax), list(groups(table, keys))
    step = 0.012 * ((table["at"].max() - table["at"].min()) or 1)
    for place, (name, colour, part) in enumerate(parts):
        part = part.sort_values("at")
        if len(part) > 4:
            ax.plot(part["at"], part["estimate"], color=colour, label=name)
            ax.fill_between(part["at"], part["lower"], part["upper"], color=colour, **BAND)
        else:
            beside = part["at"] + (place - (len(parts) - 1) / 2) * step
            ax.plot(beside, part["estimate"], "o", color=colour, label=name)
            ax.vlines(beside, part["lower"], part["upper"], color=colour)
            ax.set_xticks(part["at"])
    if limits is None:
        ax.axhline(0, **GUIDE)
    else:
        ax.set_ylim(*limits)
    ax.set(xlabel=text(clock), ylabel=text(label))
    legend(ax, keys)
    return ax
