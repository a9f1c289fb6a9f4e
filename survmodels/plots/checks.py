"""A model against its data: curves, rates and residuals."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from survmodels.numerics.arrays import Array
from survmodels.plots.answers import draw_bars
from survmodels.plots.layout import RefittingLayout
from survmodels.plots.log_axis import plain_log_axis
from survmodels.plots.style import BAND, GUIDE, Colour, axes, colours, dashes, finish, groups, marker, text


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` axes, three to a row."""
    rows = -(-count // 3)
    figure, grid = plt.subplots(rows, 3, figsize=(13.5, 3.7 * rows), layout=RefittingLayout(), squeeze=False)
    for ax in grid.flat[count:]:
        ax.remove()
    return figure, list(grid.flat[:count])


def _legend(ax: Axes, keys: Sequence[str], observed: dict[str, Any], fitted: dict[str, Any]) -> Axes:
    """A legend of the groups that also shows the line styles of the data and of the model."""
    for style in (observed, fitted):
        ax.plot([], [], color="0.3" if keys else colours(1)[0], **style)
    return finish(ax, keys)


def model_over_curves(
    curves: pd.DataFrame, bins: pd.DataFrame, keys: Sequence[str], clock: str, ax: Axes | None
) -> Axes:
    """Kaplan-Meier ``curves``, and dashed the survival that the model's expected deaths in ``bins`` give."""
    ax, expected = axes(ax), {name: part for name, _, part in groups(bins, keys)}
    for name, colour, curve in groups(curves, keys):
        ax.step(curve["time"], curve["survival"], where="post", color=colour, linewidth=1, label=name)
        if (part := expected.get(name)) is not None:
            hazard = np.cumsum(part["expected"] / part["exposure"] * (part["stop"] - part["start"]))
            ax.plot([part["start"].iloc[0], *part["stop"]], [1, *np.exp(-hazard)], "--", color=colour)
    start = curves["time"].min()
    ax.set(xlabel=clock, ylabel=f"Survival from {start:g}" if start else "Survival", ylim=(0, 1.02))
    return _legend(ax, keys, {"linewidth": 1, "label": "Kaplan-Meier"}, {"linestyle": "--", "label": "Model"})


def rates_over_time(bins: pd.DataFrame, keys: Sequence[str], clock: str, alpha: float, ax: Axes | None) -> Axes:
    """Observed and fitted death rates by bin. The groups are shifted a little, so that their bars can be seen."""
    ax, parts = axes(ax), list(groups(bins, keys))
    step = (bins["stop"] - bins["start"]).min() * min(0.08, 0.4 / len(parts))
    for place, (name, colour, part) in enumerate(parts):
        middle = (part["start"] + part["stop"]) / 2 + (place - (len(parts) - 1) / 2) * step
        fitted = part["expected"].where(part["expected"] > 0) / part["exposure"]
        ax.plot(middle, fitted, color=colour, linestyle=dashes(colour), label=name)
        _observed_rates(ax, middle, part["deaths"], part["exposure"], colour, alpha)
    ax.set(xlabel=clock, ylabel="Death rate")
    plain_log_axis(ax.yaxis)
    return _legend(ax, keys, {"marker": "o", "markersize": 4, "linestyle": "", "label": "Observed"}, {"label": "Model"})


def law_over_rates(
    ages: Array, deaths: Array, exposure: Array | None, curve: pd.DataFrame, name: str, alpha: float, ax: Axes | None
) -> Axes:
    """A fitted law of mortality over the observed rates. Another call on the same axes adds another law.

    Without ``exposure`` the ``deaths`` are rates, and get no limits.
    """
    ax = axes(ax)
    if not (drawn := len(ax.get_legend_handles_labels()[1])):
        if exposure is None:
            ax.plot(ages[deaths > 0], deaths[deaths > 0], "o", ms=3.5, color="0.25", label="Observed")
        else:
            _observed_rates(ax, ages, pd.Series(deaths), exposure, "0.25", alpha, "Observed")
    colour = colours(8)[max(drawn - 1, 0) % 8]
    ax.plot(curve["at"], curve["estimate"], color=colour, label=text(name.title()))
    ax.fill_between(curve["at"], curve["lower"], curve["upper"], color=colour, **BAND)
    ax.set(xlabel="Age", ylabel="Death rate")
    plain_log_axis(ax.yaxis)
    return finish(ax, beside=True)


def _observed_rates(
    ax: Axes,
    time: Array | pd.Series,
    deaths: pd.Series,
    exposure: Array | pd.Series,
    colour: Colour,
    alpha: float,
    label: str | None = None,
) -> None:
    """Rates with exact Poisson limits. Where nobody died there is no point, since the scale is logarithmic."""
    deaths = deaths.where(deaths > 0)
    ax.plot(
        time, deaths / exposure, marker(colour), color=colour, markersize=4 if len(deaths) < 40 else 2.5, label=label
    )
    lower, upper = special.gammaincinv(deaths, alpha / 2), special.gammaincinv(deaths + 1, 1 - alpha / 2)
    draw_bars(ax, time, lower / exposure, upper / exposure, colour)


def scatter(x: Array, y: Array, smooth: Array, level: float, x_label: str, y_label: str, ax: Axes | None) -> Axes:
    """Residuals, their smoother and a line at ``level``. At most 20,000 points are drawn, but all are smoothed."""
    ax, (dots, line), step = axes(ax), colours(2), -(-len(x) // 20_000)
    ax.plot(
        x[::step], y[::step], ".", color=dots, markersize=3, alpha=min(0.7, 15 / len(x[::step]) ** 0.5), rasterized=True
    )
    ax.plot(*smooth.T, color=line, linewidth=2)
    ax.axhline(level, color="0.2", linewidth=0.8, linestyle="--")
    ax.set(xlabel=text(x_label), ylabel=text(y_label))
    return finish(ax)


def cell_residuals(
    x: Array,
    y: Array,
    smooth: Array,
    labels: tuple[str, str],
    ax: Axes | None,
    *,
    names: Sequence[object] = (),
    log: bool = False,
    standardised: bool = True,
) -> Axes:
    """The residuals of counts. With ``names``, ``x`` numbers those, and ``smooth`` holds the mean of each."""
    ax, (dots, line), step = axes(ax), colours(2), -(-len(x) // 20_000)
    x, y, few = x[::step], y[::step], len(x) <= 200
    if names:  # spread each name's cells evenly, so that none hides another
        places = pd.Series(x).groupby(x)
        x = x + 0.5 * ((places.cumcount() + 0.5) / places.transform("size") - 0.5).to_numpy()
        ax.set_xticks(range(len(names)), [text(name) for name in names])
    alpha = min(0.8, 15 / len(x) ** 0.5)
    ax.plot(x, y, "o", color=dots, markersize=3.5 if few else 2, markeredgewidth=0, alpha=alpha, rasterized=not few)
    if names:
        ax.hlines(smooth[:, 1], smooth[:, 0] - 0.35, smooth[:, 0] + 0.35, color=line, linewidth=2)
    else:
        ax.plot(*smooth.T, color=line, linewidth=2)
    ax.axhline(0, color="0.2", linewidth=0.8, linestyle="--")
    for level in (-2, 2) if standardised else ():
        ax.axhline(level, color="0.45", linewidth=0.8, linestyle=":")
    if log:
        plain_log_axis(ax.xaxis)
    ax.set(xlabel=text(labels[0]), ylabel=text(labels[1]))
    return finish(ax)


def cox_snell(residuals: Array, hazard: Array, variance: Array, ax: Axes | None) -> Axes:
    """The cumulative hazard of the Cox-Snell residuals, which follows the diagonal if the model fits."""
    ax, (colour,) = axes(ax), colours(1)
    factor = np.exp(1.96 * np.sqrt(variance) / hazard)
    ax.step(residuals, hazard, where="post", color=colour)
    ax.fill_between(residuals, hazard / factor, hazard * factor, step="post", color=colour, **BAND)
    ax.plot([0, residuals.max()], [0, residuals.max()], **GUIDE)
    ax.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    return finish(ax)
