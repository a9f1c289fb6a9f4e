"""The numbers at risk under a curve. They follow the ticks, whatever is done to the axis afterwards."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from matplotlib.ticker import AutoLocator, ScalarFormatter
from matplotlib.transforms import Bbox

from survmodels.data import limits
from survmodels.numerics.arrays import Array
from survmodels.plots import style

Numbers = Callable[[Array], pd.DataFrame]  # the keys, ``at`` and ``n_risk`` at some times


def add_numbers_at_risk(ax: Axes, numbers: Numbers, at: Array | None, keys: Sequence[str]) -> None:
    """One line of ``numbers(at)`` for each group under the axis, whose ticks become ``at``."""
    ticks = _visible_ticks(ax) if at is None else at
    lines = len(numbers(np.zeros(1)))
    remedy = "Give at_risk= fewer times, or leave it out"
    limits.check_size(lines * len(ticks), limits.RISK_TABLE_CELLS, "numbers at risk", remedy)
    ax.set_xticks(ticks)
    table = _RiskTable(ax, numbers, keys)
    ax.add_artist(table)
    if at is None:
        ax.callbacks.connect("xlim_changed", table.free_ticks)
    if ax.figure.get_layout_engine() is None:
        _make_room(ax, table)


def _visible_ticks(ax: Axes) -> Array:
    low, high = sorted(ax.get_xlim())
    ticks, slack = np.asarray(ax.get_xticks(), dtype=float), 1e-10 * (high - low)
    return ticks[(ticks >= max(low - slack, 0)) & (ticks <= high + slack)]


def _make_room(ax: Axes, table: "_RiskTable") -> None:
    """Shrink the axes by what the table needs, in a figure that has no layout engine to do so."""
    own, needed = ax.get_position(), table.get_tightbbox().transformed(ax.figure.transSubfigure.inverted())
    bottom = own.y0 + min(max(own.y0 - needed.y0 - 0.05, 0), own.height / 2)
    margin = own.x0 - 0.01 if own.x0 < 0.2 else 0.04  # up to the figure's edge, or to a neighbour
    left = own.x0 + min(max(own.x0 - needed.x0 - margin, 0), own.width / 3)
    in_layout = ax.get_in_layout()
    ax.set_position(Bbox.from_extents(left, bottom, own.x1, own.y1))
    ax.set_in_layout(in_layout)  # so that a later tight_layout() still places it


class _RiskTable(Artist):
    """Keeps the texts of the table, which belong to the axes, in step with the ticks in view."""

    def __init__(self, ax: Axes, numbers: Numbers, keys: Sequence[str]) -> None:
        super().__init__()
        self.set(clip_on=False, zorder=0)
        self._ax, self._keys = ax, keys
        self._numbers: Numbers | None = numbers
        self._locator = ax.xaxis.get_major_locator()
        self._ticks: Array | None = None
        self._texts: list[Annotation] = []
        self._follow()

    def __getstate__(self) -> dict[str, object]:
        """A pickled figure keeps the table as it stands, without the data."""
        return vars(self) | {"stale_callback": None, "_numbers": None}

    def free_ticks(self, ax: Axes) -> None:
        """Let matplotlib choose ticks for a new range, unless the user has chosen ticks or labels since."""
        axis = ax.xaxis
        if axis.get_major_locator() is self._locator and isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_locator(AutoLocator())

    def _follow(self) -> bool:
        """Write the table anew if the ticks have changed, and say whether they have."""
        ticks = _visible_ticks(self._ax)
        if self._numbers is None or (self._ticks is not None and np.array_equal(ticks, self._ticks)):
            return False
        for text in self._texts:
            text.set_visible(False)  # the axes may be in the middle of drawing it
            if text.axes is not None:
                text.remove()
        self._ticks, self._texts = ticks, []
        self._write("Number at risk", None, 0, -4.2, weight="bold")
        table = self._numbers(ticks) if len(ticks) else pd.DataFrame(columns=[*self._keys, "at", "n_risk"])
        widest = len(f"{np.max(table['n_risk'].to_numpy(), initial=0):,.0f}")
        for line, (label, colour, part) in enumerate(style.groups(table, self._keys)):
            down, counts = -(5.6 + 1.35 * line), [f"{count:,.0f}" for count in part["n_risk"]]
            self._write(label, None, -max(1.6, 0.6 + 0.32 * widest), down, ha="right", color=colour)
            for time, count in zip(part["at"], counts, strict=True):
                self._write(count, time, 0, down, ha="center")
        return True

    def _write(self, text: str, time: float | None, right: float, up: float, **look: Any) -> None:
        """Put ``text`` at a time, or else at the left edge, moved by some multiples of the font size."""
        size = float(self._ax.xaxis.label.get_fontsize()) * 0.9
        written = self._ax.annotate(
            text,
            (time or 0, 0),
            (right * size, up * size),
            xycoords="axes fraction" if time is None else ("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=size,
            va="top",
            in_layout=False,  # the table reports their extent, once they are up to date
            **look,
        )
        self._texts.append(written)

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox:
        self._follow()
        return Bbox.union([text.get_window_extent(renderer) for text in self._texts])

    def draw(self, renderer: RendererBase) -> None:
        if self._follow():  # the axes listed their artists before these texts were among them
            for text in self._texts:
                text.draw(renderer)
