"""Several states: who is where over time, the years spent in each, and the moves between them."""

from collections.abc import Collection, Hashable, Sequence
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox

from survmodels.data import limits
from survmodels.data.problems import DataError
from survmodels.plots import labels, layout, style
from survmodels.plots.curves import thinned

_PANELS_ACROSS = 3
_Point = tuple[float, float]


def _keys(table: pd.DataFrame, *others: str) -> list[str]:
    """The columns before the estimate that tell groups apart."""
    front = table.columns[: list(table.columns).index("estimate")]
    return [name for name in front if name not in others and table[name].nunique(dropna=False) > 1]


def _colours(states: Sequence[Hashable], deaths: Collection[Hashable]) -> dict[Hashable, style.Colour]:
    """A colour for each living state, and a grey for each death."""
    living, dead = [s for s in states if s not in deaths], [s for s in states if s in deaths]
    greys = [f"{level:.2f}" for level in np.linspace(0.82, 0.4, len(dead))]
    return dict(zip([*living, *dead], [*style.colours(len(living)), *greys], strict=True))


def plot_occupancy(
    table: pd.DataFrame,
    *,
    time: str = "time",
    xlabel: str = "Time",
    deaths: Collection[Hashable] = (),
    steps: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The shares in the states on top of one another, from a table of keys, ``state``, ``time`` and ``estimate``.

    With ``steps`` each value holds until the next time. Several groups get a panel each; the first is returned.
    """
    keys = _keys(table, "state", time)
    count = style.count_groups(table, keys)
    limits.check_size(count, limits.MODEL_CURVES, "panels", "Plot fewer groups, or one state at a time")
    if count > 1 and ax is not None:
        raise DataError(
            f"Stacked states take a panel for each of the {count} groups, but ax= is one.",
            "Leave ax= out, or plot one group or one state.",
        )
    panels = [style.axes(ax)] if count == 1 else _panels(count)
    colours = _colours(table["state"].unique().tolist(), deaths)
    for panel, (name, _, rows) in zip(panels, style.groups(table, keys), strict=True):
        base = np.zeros(1)
        for state, colour in colours.items():
            own = rows[rows["state"] == state].sort_values(time, kind="stable")
            shown = thinned(len(own))
            along, share = own[[time, "estimate"]].to_numpy(dtype=float)[shown].T
            layer = panel.fill_between(along, base, base + share, step="post" if steps else None)
            layer.set(color=colour, linewidth=0, label=style.text(state))
            base = base + share
        panel.set(xlabel=style.text(xlabel), ylim=(0, 1))
        if table[time].max() > table[time].min():
            panel.set_xlim(table[time].min(), table[time].max())
        if count > 1:
            panel.set_title(f"{style.legend_title(keys)}: {name}", fontsize="small")
    for panel in panels[::_PANELS_ACROSS]:
        panel.set_ylabel("Share in each state")
    if count == 1:
        return style.finish(panels[0], beside=True, reverse=True)
    handles, names = panels[0].get_legend_handles_labels()
    panels[0].figure.legend(handles, names, loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    for panel in panels:
        layout.fit(panel, None)
    return panels[0]


def _panels(count: int) -> list[Axes]:
    across, down = min(count, _PANELS_ACROSS), -(-count // _PANELS_ACROSS)
    figure = plt.figure(figsize=(1 + 2.7 * across, 0.6 + 2.8 * down), layout=layout.RefittingLayout())
    return [style.axes(figure.add_subplot(down, across, place + 1)) for place in range(count)]


def plot_years(table: pd.DataFrame, *, xlabel: str = "Years", ax: Axes | None = None) -> Axes:
    """A point with its interval for each ``state`` and group of a tidy table, or for each contrast between groups."""
    keys, states = _keys(table, "state"), table["state"].unique().tolist()
    style.check_curves(table, keys)
    parts, compared = list(style.groups(table, keys)), "pvalue" in table
    if compared:  # the line at 0 or 1 stands for the reference
        parts = [part for part in parts if part[2]["pvalue"].notna().any()] or parts
    ax = style.axes(ax, (6.4, min(1.3 + len(states) * (0.35 + 0.12 * len(parts)), 12)))
    step = min(0.2, 0.75 / len(parts))
    for place, (name, colour, rows) in enumerate(parts):
        y = np.array([states.index(state) for state in rows["state"]]) + (place - (len(parts) - 1) / 2) * step
        known = np.isfinite(rows[["lower", "upper"]].to_numpy()).all(axis=1)
        ax.hlines(y[known], rows["lower"][known], rows["upper"][known], color=colour)
        ax.plot(rows["estimate"], y, style.marker(colour), color=colour, markersize=4.5, label=name or None)
    ax.set_yticks(range(len(states)), [style.text(state) for state in states])
    ax.set(xlabel=style.text(xlabel), ylim=(len(states) - 0.4, -0.6))
    if compared:
        own_reference = table["estimate"][table["se"] == 0]
        ax.axvline(float((own_reference == 1).any()), **style.GUIDE)
    else:
        ax.set_xlim(left=0)
    return style.finish(ax, keys, beside=True)


def plot_transitions(
    counts: pd.DataFrame, *, states: Sequence[Hashable], deaths: Collection[Hashable] = (), ax: Axes | None = None
) -> Axes:
    """A box for each state, with the deaths below, and an arrow with its ``n`` for each row of ``from`` and ``to``."""
    living, dead = [s for s in states if s not in deaths], [s for s in states if s in deaths]
    across = max(len(living), len(dead))
    ax = style.axes(ax, (min(1.2 + 1.7 * max(across, 2), 14), 3.4 if dead else 2.4))
    place = {
        state: ((i + 0.5) / len(row), height)
        for row, height in ((living, 1.0), (dead, 0.0))
        for i, state in enumerate(row)
    }
    boxes = {}
    for state, colour in _colours(states, deaths).items():
        tint = 0.25 * np.array(to_rgba(colour)) + 0.75
        box = {"boxstyle": "round,pad=0.5", "facecolor": tuple(tint), "edgecolor": "0.45" if state in dead else colour}
        boxes[state] = ax.text(*place[state], style.text(state), ha="center", va="center", bbox=box, zorder=2)
    pairs, numbers, arched = list(zip(counts["from"], counts["to"], strict=True)), [], False
    for (origin, to), n in zip(pairs, counts["n"], strict=True):
        bend, where = 0.0, 0.5
        if to in dead:
            where = 0.3 if min(len(living), len(dead)) > 1 else 0.5  # arrows cross halfway
        elif (apart := living.index(to) - living.index(origin)) not in (-1, 1):
            # Over the states between; a move back arches higher than the move forward.
            bend, arched = (-0.3 if apart > 0 else 0.48), True
        elif (to, origin) in pairs:
            bend = -0.22
        arrow = {
            "arrowstyle": "-|>",
            "color": "0.25",
            "linestyle": "-" if n else ":",
            "connectionstyle": f"arc3,rad={bend}",
            "patchA": boxes[origin].get_bbox_patch(),
            "patchB": boxes[to].get_bbox_patch(),
        }
        ax.annotate("", place[to], place[origin], arrowprops=arrow, zorder=3).set_in_layout(False)
        on_arrow = partial(_on_arc, ax, place[origin], place[to], bend, where)
        backing = {"boxstyle": "square,pad=0.15", "facecolor": "white", "linewidth": 0}
        number = ax.annotate(f"{n:,.10g}", (0, 0), xycoords=on_arrow, ha="center", va="center", bbox=backing, zorder=4)
        numbers.append(number)
    ax.set(xlim=(0, 1), ylim=(-0.25 if dead else 0.4, 2.0 if arched else 1.35 if dead else 1.6))
    ax.set_axis_off()
    ax.add_artist(_Boxes(list(boxes.values()), numbers, across))
    return style.finish(ax)


def _on_arc(ax: Axes, start: _Point, end: _Point, bend: float, where: float, renderer: RendererBase) -> Affine2D:
    """The move to a point on an arrow. Matplotlib bends it in pixels, so the point is known only when it is drawn."""
    first, last = ax.transData.transform(np.array([start, end]))
    control = (first + last) / 2 + bend * np.array([last[1] - first[1], first[0] - last[0]])
    return Affine2D().translate(*((1 - where) ** 2 * first + 2 * where * (1 - where) * control + where**2 * last))


class _Boxes(layout.Part):
    """Keeps the names of the states narrow enough to leave room for the arrows between them."""

    def __init__(self, names: Sequence[Text], numbers: Sequence[Text], across: int) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._names, self._numbers, self._across = {name: name.get_text() for name in names}, numbers, across

    def fit(self, room: Bbox, size: float) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        width = 0.5 * room.width / labels.per_point(ax) / max(self._across, 2)
        words = [word for name in self._names.values() for word in name.split()] or [""]
        widest = max(labels.width_of(ax, word, size) for word in words)
        size = max(size * min(1, 0.95 * width / max(widest, 1)), labels.SMALLEST)
        for text, name in self._names.items():
            text.set(text=labels.wrapped(ax, name, size, width, 4), fontsize=size)
        for number in self._numbers:
            number.set_fontsize(max(0.9 * size, labels.SMALLEST))
