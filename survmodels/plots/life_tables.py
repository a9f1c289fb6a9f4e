"""Pictures of life tables: columns by age, causes stacked, gains from elimination, and trends."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survmodels.numerics.arrays import Array
from survmodels.plots import cause_bars, style

_LABELS = {
    "survivors": "Survivors",
    "deaths": "Deaths a year of age",
    "hazard": "Death rate",
    "life_expectancy": "Life expectancy (years)",
}
_LEGEND_ENTRIES = 12


def _edges(rows: pd.DataFrame) -> Array:
    """The bounds of the groups; the open one is drawn twice its life expectancy wide, which keeps its mean."""
    age = rows["age"].to_numpy(dtype=float)
    return np.append(age, age[-1] + 2 * rows["ex"].iloc[-1])


def by_age(table: pd.DataFrame, keys: Sequence[str], kind: str, ax: Axes | None) -> Axes:
    """One line for each population."""
    style.check_curves(table, keys)
    ax = style.axes(ax)
    parts = list(style.groups(table.dropna(subset="ex"), keys))
    for label, colour, rows in parts:
        if kind in ("deaths", "hazard"):
            edges = _edges(rows)
            height = rows["dx"] / np.diff(edges) if kind == "deaths" else rows["mx"].where(rows["mx"] > 0)
            ax.stairs(height, edges, baseline=None, color=colour, label=label, linewidth=1.5)
        else:
            ax.plot(rows["age"], rows["lx" if kind == "survivors" else "ex"], color=colour, label=label)
    ax.set(xlabel="Age", ylabel=_LABELS[kind])
    if kind == "hazard":
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    if len(parts) <= _LEGEND_ENTRIES:
        style.legend(ax, keys)
    return ax


def by_cause(table: pd.DataFrame, causes: pd.DataFrame, kind: str, ax: Axes | None) -> Axes:
    """One population's deaths, or its survivors by the cause that they will die of, stacked."""
    ax = style.axes(ax, (8.0, 4.4))
    layers = cause_bars.layers(causes, "lx" if kind == "survivors" else "dx")
    edges, floor = _edges(table), np.zeros(len(table))
    for label, colour, values in layers:
        if kind == "survivors":
            ax.fill_between(edges[:-1], floor, floor + values, color=colour, label=label, linewidth=0)
        else:
            values = values / np.diff(edges)
            ax.stairs(floor + values, edges, baseline=floor, fill=True, color=colour, label=label)
        floor = floor + values
    ax.set(xlabel="Age", ylabel="Survivors, by eventual cause of death" if kind == "survivors" else _LABELS[kind])
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    style.side_legend(ax, reverse=True)
    return ax


def gains(table: pd.DataFrame, keys: Sequence[str], at: float, ax: Axes | None) -> Axes:
    """The gain from eliminating each cause, largest first."""
    ax = cause_bars.ranked(table, keys, ax)
    ax.set_xlabel(f"Gain in life expectancy at {at:g} (years)")
    return ax


def trend(table: pd.DataFrame, x: str, keys: Sequence[str], at: float, ax: Axes | None) -> Axes:
    """Life expectancy along ``x`` with its band, one line for each value of the other keys."""
    style.check_curves(table, keys)
    ordered = pd.api.types.is_numeric_dtype(table[x].dtype) or table[x].dtype.kind == "M"
    if not ordered:  # each value gets a label
        style.check_curves(table, [x])
    ax = style.axes(ax)
    parts = list(style.groups(table, keys))
    for label, colour, rows in parts:
        if ordered:
            along = rows[x].to_numpy(dtype=None if table[x].dtype.kind == "M" else float)
            ax.plot(along, rows["estimate"], color=colour, label=label, marker="o" if len(rows) < 15 else "", ms=4)
            ax.fill_between(along, rows["lower"], rows["upper"], color=colour, **style.BAND)
        else:
            names = [style.text(value) for value in rows[x]]
            ax.errorbar(names, rows["estimate"], cause_bars.whiskers(rows), fmt="o", color=colour, label=label)
    if pd.api.types.is_integer_dtype(table[x].dtype):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=style.text(x), ylabel=f"Life expectancy at {at:g} (years)")
    if len(parts) <= _LEGEND_ENTRIES:
        style.legend(ax, keys)
    return ax
