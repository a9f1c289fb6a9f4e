"""The look that all plots share."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes as Axes  # for the annotations of modules that may not import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure as Figure
from matplotlib.ticker import FuncFormatter, Locator, NullFormatter

from survmodels.data import limits

Colour: TypeAlias = str | tuple[float, float, float, float]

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


def colours(count: int) -> list[Colour]:
    """``count`` colours that differ."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    if count <= 20:
        return [plt.get_cmap("tab20")(i) for i in range(count)]
    return [plt.get_cmap("turbo")(i / (count - 1)) for i in range(count)]


def text(value: object) -> str:
    """A user's text as matplotlib must get it to print it literally."""
    label = (f"{value:g}" if isinstance(value, float) else str(value)).replace("$", r"\$")
    return " " + label if label.startswith("_") else label  # a legend skips labels that start with an underscore


def check_curves(table: pd.DataFrame, keys: Sequence[Hashable]) -> None:
    """Refuse more groups than can be drawn. Call it before `axes`, so that no empty figure is left."""
    if keys:
        check_count(table.groupby(list(keys), sort=False, observed=True, dropna=False).ngroups)


def check_count(curves: int) -> None:
    """The same, for a caller that has yet to compute the curves."""
    limits.check_size(curves, limits.CURVES, "curves", "Plot fewer groups; cut() groups a number")


def groups(table: pd.DataFrame, keys: Sequence[Hashable]) -> Iterator[tuple[str, Colour, pd.DataFrame]]:
    """Label, colour and rows of each group, in order of appearance."""
    parts = list(table.groupby(list(keys), sort=False, observed=True, dropna=False)) if keys else [((), table)]
    for (values, part), colour in zip(parts, colours(len(parts)), strict=True):
        yield ", ".join(text(v) for v in values), colour, part


def legend_title(keys: Sequence[Hashable]) -> str | None:
    """The names of the grouping columns, if there are any."""
    return ", ".join(text(key) for key in keys) or None


def legend(ax: Axes, keys: Sequence[Hashable]) -> None:
    """A legend titled with the grouping columns, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=legend_title(keys), frameon=False)


def side_legend(ax: Axes, keys: Sequence[Hashable] = (), *, reverse: bool = False) -> None:
    """A legend to the right of the axes, where it hides nothing: matplotlib's own choice overlooks bands and bars.

    ``reverse`` lists stacked layers from the top down. Many labels, or long ones, get a smaller font.
    """
    if labels := ax.get_legend_handles_labels()[1]:
        crowded = len(labels) > 12 or max(map(len, labels)) > 20
        ax.legend(
            title=legend_title(keys),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            frameon=False,
            alignment="left",
            fontsize="small" if crowded else None,
            reverse=reverse,
        )


def decimal_ticks(axis: Axis, locator: Locator) -> None:
    """Label the ticks of a logarithmic axis as 0.5, 1, 2 in place of powers of ten."""
    decimal = FuncFormatter(lambda value, _: f"{value:g}")
    axis.set(major_locator=locator, major_formatter=decimal, minor_formatter=NullFormatter())
