"""Survival curves and cumulative incidences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from survmodels.numerics.arrays import Array
from survmodels.plots import style
from survmodels.plots.log_axis import plain_log_axis

_MOST_MARKS = 500
_MOST_STEPS = 5_000  # more than a picture can show, and enough to keep a vector file small
_MOST_LABELS = 20
_DASHES = ("-", "--", ":", "-.")


def thinned(count: int) -> Array:
    """The positions to draw of ``count`` steps: all of them, or as many as a picture can show."""
    return np.unique(np.linspace(0, count - 1, _MOST_STEPS).astype(int))


def _corners(part: pd.DataFrame, origin: float | None, level: float = 0) -> Array:
    """Time, estimate and limits wherever a curve steps, and at its ends."""
    points = part[["time", "estimate", "lower", "upper"]].to_numpy(dtype=float)
    steps = np.flatnonzero(part["n_event"].to_numpy() > 0)
    if len(steps) > _MOST_STEPS:  # keep both sides of every visible move in either direction
        scaled = points[steps, :2] / np.maximum(np.ptp(points[steps, :2], axis=0), 1e-300)
        moved = np.diff(np.floor(scaled * _MOST_STEPS / 4), axis=0).any(axis=1)
        steps = steps[np.r_[True, moved] | np.r_[moved, True]]
    points = points[np.r_[steps, len(points) - 1]]
    return (points if origin is None else np.vstack([[origin, level, level, level], points])).T


def _draw_steps(ax: Axes, corners: Array, colour: style.Colour, label: str, bands: int, dashes: str = "") -> None:
    """``bands`` is the number of bands in the whole picture, which may be 0."""
    (time, value, lower, upper), dashes = corners, dashes or style.dashes(colour)
    ax.step(time, value, where="post", color=colour, label=label or None, linestyle=dashes, linewidth=1.5)
    if bands:  # each step is drawn out in full, so that the band reaches a time from which the limits are unknown
        edges = np.repeat(time, 2)[1:-1]
        ax.fill_between(edges, np.repeat(lower[:-1], 2), np.repeat(upper[:-1], 2), color=colour, **style.band(bands))


def _label_axes(
    ax: Axes, keys: Sequence[str], labels: tuple[str, str], *, from_zero: bool = True, more: Sequence[Line2D] = ()
) -> Axes:
    ax.set(xlabel=style.text(labels[0]), ylabel=style.text(labels[1]))
    if from_zero:
        ax.set_ylim(bottom=0, auto=None)
    return style.finish(ax, keys, more=more, most=_MOST_LABELS)


def plot_steps(
    table: pd.DataFrame,
    keys: Sequence[str],
    ax: Axes | None,
    *,
    origins: Array,
    level: float,
    labels: tuple[str, str],
    band: bool,
    censor_marks: bool | None,
) -> Axes:
    """One curve a group, which has the value ``level`` from its origin until its first event."""
    style.check_curves(table, keys)
    ax = style.axes(ax)
    if censor_marks is None:
        censor_marks = bool((table["n_censor"] > 0).sum() <= _MOST_MARKS)
    for (label, colour, part), origin in zip(style.groups(table, keys), origins, strict=True):
        _draw_steps(ax, _corners(part, origin, level), colour, label, band * len(origins))
        if censor_marks:
            censored = part[part["n_censor"] > 0]
            ax.plot(censored["time"], censored["estimate"], "|", color=colour, markersize=6, markeredgewidth=0.9)
    return _label_axes(ax, keys, labels)


def plot_log_log(table: pd.DataFrame, keys: Sequence[str], ax: Axes | None, *, time_name: str, band: bool) -> Axes:
    """log(-log survival) against time on a log scale."""
    style.check_curves(table, keys)
    ax = style.axes(ax)
    for label, colour, part in style.groups(table, keys):
        part = part[(part["time"] > 0) & (part["estimate"] > 0) & (part["estimate"] < 1)]
        if len(part):
            corners = _corners(part, None)
            corners[1:] = np.log(-np.log(np.where((corners[1:] > 0) & (corners[1:] < 1), corners[1:], np.nan)))
            _draw_steps(ax, corners, colour, label, band * style.count_groups(table, keys))
    plain_log_axis(ax.xaxis)
    return _label_axes(ax, keys, (f"{time_name} (log scale)", "log(-log survival)"), from_zero=False)


def plot_lines(
    table: pd.DataFrame, keys: Sequence[str], ax: Axes | None, *, labels: tuple[str, str], band: bool, marker: str = ""
) -> Axes:
    """A tidy answer against ``at``."""
    style.check_curves(table, keys)
    ax = style.axes(ax)
    for label, colour, part in style.groups(table, keys):
        ax.plot(
            part["at"],
            part["estimate"],
            color=colour,
            label=label or None,
            marker=marker,
            markersize=3.5,
            linestyle=style.dashes(colour),
        )
        if band:
            ax.fill_between(
                part["at"], part["lower"], part["upper"], color=colour, **style.band(style.count_groups(table, keys))
            )
    if ax.dataLim.y1 > 2 * table["estimate"].max() > 0:  # a few people left at the end must not flatten the picture
        ax.set_ylim(top=2 * table["estimate"].max())
    return _label_axes(ax, keys, labels)


def plot_incidence(
    table: pd.DataFrame, keys: Sequence[str], ax: Axes | None, *, origins: Array, labels: tuple[str, str], band: bool
) -> Axes:
    """Colours tell the groups apart and dashes the causes; with one group, colours tell the causes apart."""
    style.check_curves(table, [*keys, "cause"])
    ax = style.axes(ax)
    causes = [label for label, _, _ in style.groups(table, ["cause"])]
    bands = band * len(causes) * len(origins)
    for (label, colour, part), origin in zip(style.groups(table, keys), origins, strict=True):
        for i, (cause, own_colour, curve) in enumerate(style.groups(part, ["cause"])):
            if keys:
                dashes = _DASHES[i % len(_DASHES)] if len(causes) > 1 else ""
                _draw_steps(ax, _corners(curve, origin), colour, "" if i else label, bands, dashes)
            else:
                _draw_steps(ax, _corners(curve, origin), own_colour, cause, bands)
    if not keys or len(causes) == 1:
        return _label_axes(ax, keys or ["cause"], labels)
    more = [Line2D([], [], color="0.2", linestyle=_DASHES[i % len(_DASHES)], label=c) for i, c in enumerate(causes)]
    return _label_axes(ax, [*keys, "cause"], labels, more=more)


def plot_stacked(table: pd.DataFrame, ax: Axes | None, *, origin: float, labels: tuple[str, str]) -> Axes:
    """The causes of one group on top of one another, so that the top is the share dead."""
    style.check_curves(table, ["cause"])
    ax, base = style.axes(ax), np.zeros(1)
    for label, colour, part in style.groups(table, ["cause"]):
        shown = thinned(len(part))
        time, top = np.r_[origin, part["time"].iloc[shown]], base + np.r_[0, part["estimate"].iloc[shown]]
        ax.fill_between(time, base, top, step="post", color=colour, alpha=0.85, linewidth=0, label=label)
        base = top
    return _label_axes(ax, ["cause"], labels)
