"""A model's answers over time, with bands."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survmodels.data import limits
from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array
from survmodels.plots import style
from survmodels.plots.log_axis import for_log_axis, plain_log_axis
from survmodels.plots.style import Colour, text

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
    *,
    ratio: bool = False,
    steps: bool = False,
    as_points: bool | None = None,
) -> Axes:
    """One line with a band for each value of ``keys``. By default a few times are drawn ``as_points`` with bars.

    Without ``limits`` the answers are differences or each a ``ratio``, and the line at zero or one stands for a group
    that is the reference. With ``steps`` each value holds until the next time.
    """
    if (table := table.dropna(subset=list(keys))).empty:
        raise DataError(
            "Every row of data has a missing covariate, so there is nothing to draw.", "Fill in the missing values."
        )
    check_model_curves(style.count_groups(table, keys))
    if ratio:
        table = for_log_axis(table)
    ax, parts, times = style.axes(ax), list(style.groups(table, keys)), np.unique(table["at"])
    ax.set(xlabel=text(clock), ylabel=text(label))
    if keys and len(times) == 1:
        _points_by_group(ax, parts)
        ax.set(xlabel=", ".join(text(key) for key in keys), ylabel=f"{text(label)} at {times[0]:g}")
    else:
        if limits is None:
            parts = [part for part in parts if (part[2]["estimate"].dropna() != float(ratio)).any()] or parts
        if len(times) <= _FEW_TIMES if as_points is None else as_points:
            draw_points_by_value(ax, parts, "at")
        else:
            draw_lines(ax, parts, "at", steps=steps)
    if ratio:
        plain_log_axis(ax.yaxis)
    if limits is None:
        ax.axhline(float(ratio), **style.GUIDE)
    else:
        ax.set_ylim(*limits)
    return style.finish(ax, keys, beside=True)


def draw_lines(ax: Axes, parts: Sequence[Group], x: str, *, steps: bool = False) -> None:
    for name, colour, part in parts:
        along, value, lower, upper = part.sort_values(x)[[x, "estimate", "lower", "upper"]].to_numpy(dtype=float).T
        kind = "steps-post" if steps else "default"
        ax.plot(along, value, color=colour, linestyle=style.dashes(colour), label=name, drawstyle=kind)
        if steps:  # each is drawn out in full, and none leads to a time at which the answer is unknown
            lower, upper = (np.where(np.isnan(value[1:]), np.nan, own[:-1]).repeat(2) for own in (lower, upper))
            along = along.repeat(2)[1:-1]
        ax.fill_between(along, lower, upper, color=colour, **style.band(len(parts)))


def draw_points_by_value(ax: Axes, parts: Sequence[Group], x: str) -> None:
    """The groups stand side by side around each value of ``x``, without reaching the next."""
    values = np.unique(np.concatenate([part[x].to_numpy(dtype=float) for _, _, part in parts]))
    spacing = np.diff(values).min() if len(values) > 1 else 1.0
    step = spacing * min(0.1, 0.75 / len(parts))
    for place, (name, colour, part) in enumerate(parts):
        draw_points(ax, part[x].to_numpy(dtype=float) + (place - (len(parts) - 1) / 2) * step, part, colour, name)
    ax.set_xticks(values, [f"{value:g}" for value in values])
    ax.set_xlim(values[0] - spacing / 2, values[-1] + spacing / 2)


def _points_by_group(ax: Axes, parts: Sequence[Group]) -> None:
    """At a single time the groups label the axis, so no legend is needed."""
    for place, (_, colour, part) in enumerate(parts):
        draw_points(ax, np.full(len(part), place), part, colour, None)
    ax.set_xticks(range(len(parts)), [name for name, _, _ in parts])
    ax.set_xlim(-0.6, len(parts) - 0.4)


def draw_points(ax: Axes, x: Array | pd.Series, part: pd.DataFrame, colour: Colour, name: str | None) -> None:
    ax.plot(x, part["estimate"], style.marker(colour), color=colour, markersize=4.5, label=name)
    known = np.isfinite(part[["lower", "upper"]].to_numpy()).all(axis=1)
    ax.vlines(np.asarray(x)[known], part["lower"][known], part["upper"][known], color=colour)


def draw_bars(ax: Axes, x: Array | pd.Series, lower: pd.Series, upper: pd.Series, colour: Colour) -> None:
    """Thin bars for the limits of observed values. They are one broken line, which a legend keeps clear of."""
    bars = np.column_stack([lower, upper, np.full(len(x), np.nan)])
    ax.plot(np.repeat(np.asarray(x), 3), bars.ravel(), color=colour, linewidth=0.8, alpha=0.6)
