"""Pictures of the standardised rates or ratios of many populations."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import special

from survmodels.data.arguments import point, points
from survmodels.data.problems import DataError, format_list
from survmodels.data.tables import Table, as_frame, column
from survmodels.inference.tidy import check_alpha
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.plots.style import Axes


def _read(table: Table) -> tuple[pd.DataFrame, list[str]]:
    """The rows with an estimate, and the key columns."""
    frame = as_frame(table)
    for name in ("estimate", "se", "lower", "upper"):
        column(frame, name)
    frame = frame[np.isfinite(frame["estimate"])]
    if frame.empty:
        raise DataError("The table has no estimates to draw.", "Give one with a finite estimate in some row.")
    return frame, list(frame.columns[: frame.columns.get_loc("estimate")])


def _control_limits(expected: Array, alpha: float) -> Array:
    """The counts, as continuous numbers, below and above which the exact Poisson test rejects."""
    check_alpha(alpha)
    tails = np.array([[alpha / 2], [1 - alpha / 2]])
    return np.where(tails > np.exp(-expected), special.pdtrik(tails, expected), 0) + np.array([[0], [1]])


def funnel_plot(
    table: Table, *, target: float | None = None, alpha: float | Sequence[float] = (0.05, 0.002), ax: Axes | None = None
) -> Axes:
    """Each population's rate or ratio against its expected deaths, between Poisson control limits.

    Populations outside the widest limits are marked, and the ten most extreme are named, as far as there is room.

    Parameters
    ----------
    table : DataFrame
        The result of `smr`, `cmf`, `direct_rate` or `indirect_rate` with ``by=`` and without ``reference=``.
    target : float, optional
        The centre line: by default 1 for ratios, and for rates their mean weighted by size.
    alpha : float or list of float
        The share of populations that chance puts outside each pair of limits.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> areas = {"area": list("abc"), "age": ["0+"] * 3, "deaths": [4, 30, 90], "exposure": [500, 2000, 9000]}
    >>> from survmodels import smr
    >>> funnel_plot(smr(areas, "pooled", by="area")).get_xlabel()
    'Expected deaths'
    """
    from survmodels.plots.rates import plot_funnel

    frame, keys = _read(table)
    if "shrinkage" in frame.columns and (frame["shrinkage"] > 0).any():
        raise DataError(
            "The limits of a funnel are for plain counts, and shrunken estimates would all seem to lie within them.",
            "Leave out shrink=True, or use caterpillar_plot.",
        )
    value, ratios = frame["estimate"].to_numpy(), "pvalue" in frame.columns
    if (value < 0).any() or (frame["lower"] == frame["upper"]).any():
        raise DataError("A funnel shows rates or ratios, not comparisons.", "Leave out reference=, and use target=.")
    # The exposure at which one Poisson count would be as precise. Without deaths, only the upper limit tells it.
    with np.errstate(all="ignore"):
        size = np.where(value > 0, value / frame["se"] ** 2, -np.log(0.025) / frame["upper"])
    if ratios and "expected" in frame.columns:
        size = frame["expected"].to_numpy()
    centre = point(target, "target") if target is not None else 1.0 if ratios else np.average(value, weights=size)
    if not centre > 0:
        raise DataError("The centre line of a funnel must lie above 0.", "Give it with target=.")
    expected = centre * size
    grid = np.geomspace(0.8 * expected.min(), 1.05 * expected.max(), 300)
    levels = np.sort(points(alpha, "alpha"))[::-1]
    curves = {level: centre * _control_limits(grid, level) / grid for level in levels}
    count, (low, high) = value * size, _control_limits(expected, levels[-1])
    outside = (count > high) | ((count <= low) & (low > 0))
    extremity = np.where(outside, np.abs(count - expected) / np.sqrt(expected), 0)
    label = "Ratio to the standard" if ratios else "Standardised rate"
    return plot_funnel(frame[keys], expected, value, extremity, centre, grid, curves, label, ax)


def caterpillar_plot(
    table: Table,
    *,
    target: float | None = None,
    highlight: Hashable | Iterable[Hashable] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The estimates of any tidy table in order, with their intervals; those that exclude ``target`` stand out.

    Up to 40 rows are named on the axis. More are drawn by rank, with the first and the last named, and a legend that
    counts the intervals below, around and above ``target``.

    Parameters
    ----------
    table : DataFrame
        A tidy table, with ``estimate, se, lower, upper``.
    target : float, optional
        The value to mark; by default the one that the table's ``pvalue`` tests: 1 for ratios and 0 for differences.
    highlight : label or list of labels, optional
        Values of a key column, such as the names of areas. Their rows are marked, and named in place of the extremes.
    label : str, optional
        The name of the axis of the estimates.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> areas = {"area": list("abc"), "age": ["0+"] * 3, "deaths": [4, 30, 90], "exposure": [500, 2000, 9000]}
    >>> from survmodels import smr
    >>> [label.get_text() for label in caterpillar_plot(smr(areas, "pooled", by="area")).get_yticklabels()]
    ['a', 'c', 'b']
    """
    from survmodels.plots.ranks import plot_caterpillar

    frame, keys = _read(table)
    kind = "Estimate"
    if "pvalue" in frame.columns:
        # The reference row of a comparison shows what is tested. Without one, only differences can be negative.
        own = frame["estimate"][frame["lower"] == frame["upper"]]
        difference = (own == 0).any() or (frame["lower"] < 0).any()
        kind, target = "Difference" if difference else "Ratio", float(not difference) if target is None else target
    frame = frame.sort_values("estimate", kind="stable")
    one = isinstance(highlight, str) or not isinstance(highlight, Iterable)
    wanted = [] if highlight is None else [highlight] if one else list(cast("Iterable[Hashable]", highlight))
    keys = [name for name in keys if frame[name].nunique() > 1] or keys
    if absent := [value for value in wanted if not frame[keys].isin([value]).to_numpy().any()]:
        raise DataError(
            f"highlight= names {format_list(absent)}, which no row with an estimate has.",
            f"Give values of {format_list(keys) or 'a key column'}.",
        )
    marked = frame[keys].isin(wanted).any(axis=1).to_numpy(dtype=bool)
    target = None if target is None else float(target)
    return plot_caterpillar(frame, keys, target, kind if label is None else label, ax, marked)
