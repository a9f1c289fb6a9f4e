"""What the pictures by cause of death share: layers to stack, and ranked bars with intervals."""

import textwrap
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survmodels.data import limits
from survmodels.numerics.arrays import Array
from survmodels.plots import style

_LAYERS = 6  # the palette's colours before black and grey


def _name(cause: Hashable, width: int = 34) -> str:
    return style.text(textwrap.fill(cause, width) if isinstance(cause, str) else cause)


def layers(table: pd.DataFrame, column: str) -> list[tuple[str, style.Colour, Array]]:
    """Label, colour and values by age of each cause, largest first; beyond seven, the smallest are summed in grey."""
    causes = list(table["cause"].unique())
    values = table[column].to_numpy().reshape(-1, len(causes)).T
    order = np.argsort(-np.abs(values).sum(axis=1), kind="stable")
    colours: list[style.Colour] = [*style.colours(_LAYERS), "0.7"]
    if len(causes) <= _LAYERS + 1:
        return [(_name(causes[c]), colour, values[c]) for c, colour in zip(order, colours, strict=False)]
    named = [(_name(causes[c]), colour, values[c]) for c, colour in zip(order[:_LAYERS], colours, strict=False)]
    return [*named, (f"{len(causes) - _LAYERS} smaller causes", colours[-1], values[order[_LAYERS:]].sum(axis=0))]


def whiskers(rows: pd.DataFrame) -> Array:
    """The distances from each estimate to its limits, as an error bar needs them."""
    return np.nan_to_num(np.abs(rows[["lower", "upper"]].to_numpy().T - rows["estimate"].to_numpy()))


def ranked(table: pd.DataFrame, keys: Sequence[str], ax: Axes | None) -> Axes:
    """A bar with its interval for each cause and population, the causes ranked by their mean."""
    limits.check_size(len(table), limits.BARS, "bars", "Plot fewer populations, or merge the causes")
    style.check_curves(table, keys)
    order = table.groupby("cause", sort=False, observed=True)["estimate"].mean().sort_values().index.tolist()
    parts = list(style.groups(table, keys))
    ax = style.axes(ax, (7.6, min(1.4 + len(order) * (0.24 + 0.08 * len(parts)), 12)))
    height = 0.8 / len(parts)
    for i, (label, colour, rows) in enumerate(parts):
        y = np.array([order.index(cause) for cause in rows["cause"]]) + 0.4 - height * (i + 0.5)
        ax.barh(y, rows["estimate"], height, xerr=whiskers(rows), color=colour, label=label, error_kw={"lw": 0.8})
    ax.set_yticks(range(len(order)), [_name(cause, 70) for cause in order], fontsize="small")
    ax.axvline(0, **style.GUIDE)
    ax.margins(y=0.02)
    style.legend(ax, keys)
    return ax
