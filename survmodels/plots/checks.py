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
from survmodels.plots.forest import plain_log_axis
from survmodels.plots.style import BAND, GUIDE, Colour, axes, colours, groups, legend_title, side_legend, text


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` axes, three to a row."""
    rows = -(-count // 3)
    figure, grid = plt.subplots(rows, 3, figsize=(13.5, 3.7 * rows), layout="constrained", squeeze=False)
    for ax in grid.flat[count:]:
        ax.remove()
    return figure, list(grid.flat[:count])


def _legend(ax: Axes, keys: Sequence[str], observed: dict[str, Any], fitted: dict[str, Any]) -> None:
    """A legend of the groups that also shows the line styles of the data and of the model."""
    for style in (observed, fitted):
        ax.plot([], [], color="0.3" if keys else colours(1)[0], **style)
    ax.legend(title=legend_title(keys), frameon=False, fontsize="small", alignment="left")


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
    _legend(ax, keys, {"linewidth": 1, "label": "Kaplan-Meier"}, {"linestyle": "--", "label": "Model"})
    start = curves["time"].min()
    ax.set(xlabel=clock, ylabel=f"Survival from {start:g}" if start else "Survival", ylim=(0, 1.02))
    return ax


def rates_over_time(bins: pd.DataFrame, keys: Sequence[str], clock: str, alpha: float, ax: Axes | None) -> Axes:
    """Observed and fitted death rates by bin. The groups are shifted a little, so that their bars can be seen."""
    ax, parts = axes(ax), list(groups(bins, keys))
    step = (bins["stop"] - bins["start"]).min() * min(0.08, 0.4 / len(parts))
    for place, (name, colour, part) in enumerate(parts):
        middle = (part["start"] + part["stop"]) / 2 + (place - (len(parts) - 1) / 2) * step
        ax.plot(middle, part["expected"].where(part["expected"] > 0) / part["exposure"], color=colour, label=name)
        _observed_rates(ax, middle, part["deaths"], part["exposure"], colour, alpha)
    _legend(ax, keys, {"marker": "o", "markersize": 4, "linestyle": "", "label": "Observed"}, {"label": "Model"})
    ax.set(xlabel=clock, ylabel="Death rate", yscale="log")
    plain_log_axis(ax.yaxis, *ax.get_ylim())
    return ax


def law_over_rates(
    ages: Array, deaths: Array, exposure: Array, curve: pd.DataFrame, name: str, alpha: float, ax: Axes | None
) -> Axes:
    """A fitted law of mortality over the observed rates. Another call on the same axes adds another law."""
    ax = axes(ax)
    if not (drawn := len(ax.get_legend_handles_labels()[1])):
        _observed_rates(ax, ages, pd.Series(deaths), exposure, "0.25", alpha, "Observed")
    colour = colours(8)[max(drawn - 1, 0) % 8]
    ax.plot(curve["at"], curve["estimate"], color=colour, label=text(name.title()))
    ax.fill_between(curve["at"], curve["lower"], curve["upper"], color=colour, **BAND)
    ax.set(xlabel="Age", ylabel="Death rate", yscale="log")
    plain_log_axis(ax.yaxis, *ax.get_ylim())
    side_legend(ax)
    return ax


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
    ax.plot(time, deaths / exposure, "o", color=colour, markersize=4 if len(deaths) < 40 else 2.5, label=label)
    lower, upper = special.gammaincinv(deaths, alpha / 2), special.gammaincinv(deaths + 1, 1 - alpha / 2)
    # The bars are one broken line, since a legend keeps clear of lines but not of what vlines() draws.
    bars = np.column_stack([lower / exposure, upper / exposure, np.full(len(deaths), np.nan)])
    ax.plot(np.repeat(np.asarray(time), 3), bars.ravel(), color=colour, linewidth=0.8, alpha=0.6)


def scatter(x: Array, y: Array, smooth: Array, level: float, x_label: str, y_label: str, ax: Axes | None) -> Axes:
    """Residuals, their smoother and a line at ``level``. At most 20,000 points are drawn, but all are smoothed."""
    ax, (dots, line), step = axes(ax), colours(2), -(-len(x) // 20_000)
    ax.plot(
        x[::step], y[::step], ".", color=dots, markersize=3, alpha=min(0.7, 15 / len(x[::step]) ** 0.5), rasterized=True
    )
    ax.plot(*smooth.T, color=line, linewidth=2)
    ax.axhline(level, color="0.2", linewidth=0.8, linestyle="--")
    ax.set(xlabel=text(x_label), ylabel=text(y_label))
    return ax


def cox_snell(residuals: Array, hazard: Array, variance: Array, ax: Axes | None) -> Axes:
    """The cumulative hazard of the Cox-Snell residuals, which follows the diagonal if the model fits."""
    ax, (colour,) = axes(ax), colours(1)
    factor = np.exp(1.96 * np.sqrt(variance) / hazard)
    ax.step(residuals, hazard, where="post", color=colour)
    ax.fill_between(residuals, hazard / factor, hazard * factor, step="post", color=colour, **BAND)
    ax.plot([0, residuals.max()], [0, residuals.max()], **GUIDE)
    ax.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    return ax
