"""Ratios along a covariate or along time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array
from survmodels.plots import style
from survmodels.plots.answers import Group, check_model_curves, draw_lines, draw_points, draw_points_by_value
from survmodels.plots.log_axis import for_log_axis, plain_log_axis

_FEW_VALUES = 4
_SPREAD = 0.12  # the height of the histogram, as a share of the axes
_BEYOND = 20  # a band may reach this many times beyond the curves before it leaves the picture


def ratio_curves(
    table: pd.DataFrame,
    x: str,
    keys: Sequence[str],
    xlabel: str,
    ylabel: str,
    ax: Axes | None,
    *,
    reference: object = None,
    spread: tuple[Array, Array] | None = None,
) -> Axes:
    """A curve with its band for each value of ``keys``, on a log axis with a line at 1.

    Names, and numbers of which there are only a few, are drawn as points with their limits. ``reference`` is the
    value of ``x`` that the ratios are relative to. ``spread`` has the edges and the counts of a histogram of ``x``.
    """
    table = for_log_axis(table.dropna(subset=[x, *keys]))
    if table["estimate"].isna().all():
        raise DataError("There is no finite ratio to draw.", "Read the ratios in their table, which says why.")
    check_model_curves(style.count_groups(table, keys))
    ax, parts = style.axes(ax), list(style.groups(table, keys))
    numeric = pd.api.types.is_numeric_dtype(table[x]) and not pd.api.types.is_bool_dtype(table[x])
    place = float(reference) if numeric and isinstance(reference, int | float | np.integer | np.floating) else None
    if not numeric:
        names = _points_by_name(ax, parts, x, table[x].unique().tolist())
        place = names.index(reference) if reference in names else None
    elif table[x].nunique() > _FEW_VALUES:
        draw_lines(ax, parts, x)
        ax.margins(x=0.02)
    else:
        draw_points_by_value(ax, parts, x)
    plain_log_axis(ax.yaxis)
    ax.axhline(1, **style.GUIDE)
    if place is not None:
        ax.plot([place], [1], "D", color="0.15", markerfacecolor="white", markersize=5, zorder=4)
    _limit(ax, table, _SPREAD if numeric and spread is not None else 0)
    if numeric and spread is not None:
        _histogram(ax, *spread)
    ax.set(xlabel=style.text(xlabel), ylabel=style.text(ylabel))
    return style.finish(ax, keys)


def _points_by_name(ax: Axes, parts: Sequence[Group], x: str, names: list[object]) -> list[object]:
    step = min(0.15, 0.7 / len(parts))
    for number, (label, colour, part) in enumerate(parts):
        places = np.array([names.index(name) for name in part[x]]) + (number - (len(parts) - 1) / 2) * step
        draw_points(ax, places, part, colour, label)
    ax.set_xticks(range(len(names)), [style.text(name) for name in names])
    ax.set_xlim(-0.6, len(names) - 0.4)
    return names


def _limit(ax: Axes, table: pd.DataFrame, spare: float) -> None:
    """Keep 1 in sight, do not let a thin tail flatten the curves, and leave the lowest ``spare`` of the axes free."""
    logs = np.log(table[["estimate", "lower", "upper"]])
    low = min(max(logs.min(axis=None), logs["estimate"].min() - np.log(_BEYOND)), 0)
    high = max(min(logs.max(axis=None), logs["estimate"].max() + np.log(_BEYOND)), 0)
    margin = 0.05 * (high - low) or 0.1
    low, high = low - margin, high + margin
    ax.set_ylim(np.exp(low - (high - low) * spare / (1 - spare)), np.exp(high))


def _histogram(ax: Axes, edges: Array, counts: Array) -> None:
    """Its height is a share of the axes, and it moves neither axis."""
    heights = _SPREAD * np.asarray(counts, dtype=float) / (np.max(counts, initial=0) or 1)
    bars = StepPatch(heights, edges, fill=True, color="0.8", linewidth=0, zorder=0.5)
    bars.set_transform(ax.get_xaxis_transform())
    ax.add_artist(bars)
