"""The look that all plots share."""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 1}


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The given axes, or new ones, without the top and right edges."""
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colours(count: int) -> list[Any]:
    """``count`` colours that differ."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    if count <= 20:
        return [plt.get_cmap("tab20")(i) for i in range(count)]
    return [plt.get_cmap("turbo")(i / (count - 1)) for i in range(count)]


def text(value: Any) -> str:
    """A user's text as matplotlib must get it to print it literally."""
    label = (f"{value:g}" if isinstance(value, float) else str(value)).replace("$", r"\$")
    return " " + label if label.startswith("_") else label  # a legend skips labels that start with an underscore


def groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    """Label, colour and rows of each group, in order of appearance."""
    parts = list(table.groupby(list(keys), sort=False, observed=True, dropna=False)) if keys else [((), table)]
    for (values, part), colour in zip(parts, colours(len(parts)), strict=True):
        yield ", ".join(text(v) for v in values), colour, part


def legend(ax: Axes, keys: Sequence[str]) -> None:
    """A legend titled with the grouping columns, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=", ".join(text(k) for k in keys) or None, frameon=False)
