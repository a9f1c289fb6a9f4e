"""The look that all plots share."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes as Axes  # for the annotations of modules that may not import matplotlib
from matplotlib.figure import Figure as Figure
from matplotlib.lines import Line2D

from survmodels.data import limits
from survmodels.plots import layout
from survmodels.plots.legends import Entries

Colour: TypeAlias = str | tuple[float, float, float, float]

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 1}


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The given axes, or new ones, without the top and right edges."""
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout=layout.RefittingLayout())
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colours(count: int) -> list[Colour]:
    """``count`` colours that differ."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    if count <= 20:
        return [plt.get_cmap("tab20")(i) for i in range(count)]
    return [plt.get_cmap("turbo")(i / (count - 1)) for i in range(count)]


def dashes(colour: Colour) -> str:
    """Past the first four colours come their look-alikes, such as a second blue, and those lines are dashed."""
    paler = [plt.get_cmap("tab20")(i) for i in range(1, 20, 2)]
    return "--" if colour in (*_PALETTE[4:], *paler) else "-"


def marker(colour: Colour) -> str:
    """What `dashes` are to lines."""
    return "o" if dashes(colour) == "-" else "^"


def band(count: int) -> dict[str, Any]:
    """The look of one of ``count`` bands. Many are paler, so that together they do not drown the lines."""
    return BAND | {"alpha": BAND["alpha"] * min(1, (3 / max(count, 1)) ** 0.7)}


def count_groups(table: pd.DataFrame, keys: Sequence[Hashable]) -> int:
    return table.groupby(list(keys), sort=False, observed=True, dropna=False).ngroups if keys else 1


def text(value: object) -> str:
    """A user's text as matplotlib must get it to print it literally."""
    label = (f"{value:g}" if isinstance(value, float) else str(value)).replace("$", r"\$")
    return " " + label if label.startswith("_") else label  # a legend skips labels that start with an underscore


def check_curves(table: pd.DataFrame, keys: Sequence[Hashable]) -> None:
    """Refuse more groups than can be drawn. Call it before `axes`, so that no empty figure is left."""
    check_count(count_groups(table, keys))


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


def finish(
    ax: Axes,
    keys: Sequence[Hashable] = (),
    *,
    more: Sequence[Line2D] = (),
    beside: bool = False,
    reverse: bool = False,
    most: int = 24,
) -> Axes:
    """The last step of every plot: fit it into its room, with a legend of whatever has a label and of ``more``.

    The legend is titled with the grouping columns, and left out if it would have over ``most`` entries. ``beside``
    puts it to the right wherever there is room, and ``reverse`` lists stacked layers from the top down.
    """
    handles, names = ax.get_legend_handles_labels()
    order = slice(None, None, -1 if reverse else 1)
    entries = Entries(
        [*handles, *more][order], [*names, *(str(own.get_label()) for own in more)][order], legend_title(keys)
    )
    return layout.fit(ax, entries if (names or more) and len(names) <= most else None, beside=beside)
