"""A model's answers over time, with bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survmodels.data import limits
from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array
from survmodels.plots.style import BAND, GUIDE, Colour, axes, groups, side_legend, text

Group = tuple[str, Colour, pd.DataFrame]  # a group's label, colour and rows
_FEW_TIMES = 4


def check_model_curves(count: int) -> None:
    """Refuse more curves with bands than can be told apart."""
    if count > limits.MODEL_CURVES:
        raise DataError(f"That would be {count} curves.", "Pass fewer rows as data, or use by=.")


def bands(
    table: pd.DataFrame,
    keys: Sequence[str],
    clock: str,
    label: str,
    ax: Axes | None,
    limits: tuple[float | None, float | None] | None = None,
) -> Axes:
    """One line with a band for each value of ``keys``; a few times are drawn as points with bars instead.

    Without ``limits`` the answers are differences, and the line at zero stands for a group that is the reference.
    """
    if (table := table.dropna(subset=list(keys))).empty:
        raise DataError(
            "Every row of data has a missing covariate, so there is nothing to draw.", "Fill in the missing values."
        )
    check_model_curves(len(table[list(keys)].drop_duplicates()) if keys else 1)
    ax, parts, times = axes(ax), list(groups(table, keys)), np.unique(table["at"])
    ax.set(xlabel=text(clock), ylabel=text(label))
    if keys and len(times) == 1:
        _points_by_group(ax, parts)
        ax.set(xlabel=", ".join(text(key) for key in keys), ylabel=f"{text(label)} at {times[0]:g}")
    else:
        if limits is None:
            parts = [part for part in parts if (part[2]["estimate"] != 0).any()] or parts
        (_lines if len(times) > _FEW_TIMES else _points_by_time)(ax, parts)
        side_legend(ax, keys)
    if limits is None:
        ax.axhline(0, **GUIDE)
    else:
        ax.set_ylim(*limits)
    return ax


def _lines(ax: Axes, parts: Sequence[Group]) -> None:
    for name, colour, part in parts:
        part = part.sort_values("at")
        ax.plot(part["at"], part["estimate"], color=colour, label=name)
        ax.fill_between(part["at"], part["lower"], part["upper"], color=colour, **BAND)


def _points_by_time(ax: Axes, parts: Sequence[Group]) -> None:
    """The groups stand side by side around each time, without reaching the next."""
    times = np.unique(parts[0][2]["at"])
    spacing = np.diff(times).min() if len(times) > 1 else 1.0
    step = spacing * min(0.08, 0.6 / len(parts))
    for place, (name, colour, part) in enumerate(parts):
        _points(ax, part["at"] + (place - (len(parts) - 1) / 2) * step, part, colour, name)
    ax.set_xticks(times, [f"{time:g}" for time in times])
    ax.set_xlim(times[0] - spacing / 2, times[-1] + spacing / 2)


def _points_by_group(ax: Axes, parts: Sequence[Group]) -> None:
    """At a single time the groups label the axis, so no legend is needed."""
    for place, (_, colour, part) in enumerate(parts):
        _points(ax, np.full(len(part), place), part, colour, None)
    names = [name for name, _, _ in parts]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(names) * max(map(len, names)) > 50 else {}
    ax.set_xticks(range(len(parts)), names, **slant)
    ax.set_xlim(-0.6, len(parts) - 0.4)


def _points(ax: Axes, x: Array | pd.Series, part: pd.DataFrame, colour: Colour, name: str | None) -> None:
    ax.plot(x, part["estimate"], "o", color=colour, markersize=5, label=name)
    known = np.isfinite(part[["lower", "upper"]].to_numpy()).all(axis=1)
    ax.vlines(np.asarray(x)[known], part["lower"][known], part["upper"][known], color=colour)
