"""Pictures that hold a fit against its data."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.nonparametric.smoothers_lowess import lowess

from survmodels.base.fit import Fit
from survmodels.base.pictures import time_label
from survmodels.base.residuals import residuals
from survmodels.data import limits
from survmodels.data.arguments import point, points
from survmodels.data.grouping import group_rows
from survmodels.data.problems import DataError, check_choice, format_value, suggestion
from survmodels.data.response import FollowUp
from survmodels.data.tables import as_names, numbers
from survmodels.likelihoods.risk_sets import RiskSets
from survmodels.likelihoods.sample import Sample
from survmodels.numerics.arrays import Array
from survmodels.numerics.product_limit import product_limit

if TYPE_CHECKING:
    from survmodels.plots.style import Axes, Figure

Names = str | Iterable[str] | None
_Groups = list[tuple[dict[str, Hashable], Array]]  # the keys and the rows of each


def _smoothed(x: Array, y: Array) -> Array:
    """Lowess as rows of (x, y), without the robustness steps, which would bias skewed residuals."""
    known = np.isfinite(x) & np.isfinite(y)
    if len(np.unique(x[known])) < 8:
        return pd.Series(y[known]).groupby(x[known]).mean().reset_index().to_numpy(dtype=float, copy=True)
    with np.errstate(all="ignore"):
        return lowess(y[known], x[known], frac=0.5, it=0, delta=0.02 * np.ptp(x[known]))


def _held_column(sample: Sample, name: str) -> pd.Series:
    if name not in sample.frame.columns:
        raise DataError(
            f"The fit does not hold {format_value(name)}; fit with keep={name!r} to plot by it.",
            suggestion(name, sample.frame.columns),
        )
    return sample.frame[name]


def _numeric_column(sample: Sample, name: str) -> Array:
    if (values := _held_column(sample, name)).dtype == "category":
        raise DataError(
            f"x={format_value(name)} is a category, and this plot needs numbers.", f"Use plot_fit(by={name!r})."
        )
    return numbers(values, name)


def _event_table(rows: FollowUp, weight: Array | None) -> tuple[Array, Array, Array]:
    """The event times, with the numbers at risk and dying."""
    if not rows.event.any():
        return np.zeros(0), np.zeros(0), np.zeros(0)
    sets = RiskSets(rows)
    return sets.times, *sets.tally(weight)


def _kaplan_meier(sample: Sample, members: Array, start: float) -> tuple[Array, Array]:
    """The event times of some rows after ``start``, and the survival from there to each."""
    times, at_risk, deaths = _event_table(sample.follow_up[members], sample.weights[members].total)
    later = (times > start) | (start == 0)
    return times[later], product_limit(at_risk[later], deaths[later])


def _groups(sample: Sample, by: Names) -> _Groups:
    """A row with a missing value in a column of ``by`` belongs to no group."""
    names = as_names(by)
    frame = pd.DataFrame({name: _held_column(sample, name).array for name in names}, index=range(len(sample))).dropna()
    group, keys = group_rows(frame, names)
    if len(keys) > 12:
        raise DataError(
            f"by={format_value(by)} makes {len(keys)} groups, too many to draw.",
            "Name columns with few values: this plot shows the data of each.",
        )
    return [
        ({name: keys[name].iloc[k] for name in names}, frame.index.to_numpy()[group == k]) for k in range(len(keys))
    ]


def _hazard_sample(fit: Fit, what: str) -> Sample:
    if not fit.conditions_on_survival:
        raise DataError(
            f"{what} compares hazards among the living, which {fit.estimator.spec.name} does not model.",
            "Use plot_residuals().",
        )
    return fit.exact_sample(what)


def _binned(fit: Fit, sample: Sample, edges: Array, groups: _Groups) -> pd.DataFrame:
    """Deaths, expected deaths and person-time in each bin and group."""
    rows, weight, found = sample.follow_up, sample.weights.filled(len(sample)), []
    for low, high in pairwise(edges):
        start, stop = np.clip(rows.start, low, high), np.clip(rows.exit, low, high)
        with np.errstate(all="ignore"):
            expected = fit.hazard_between(sample, start, stop)
        died = rows.event * ((rows.exit > low) | (low == 0)) * (rows.exit <= high)
        sums = np.column_stack([died, expected, stop - start]) * weight[:, None]
        for keys, members in groups:
            totals = dict(zip(("deaths", "expected", "exposure"), sums[members].sum(axis=0), strict=True))
            found.append({**keys, "start": low, "stop": high, **totals})
    return pd.DataFrame(found).query("exposure > 0")


def plot_fit(fit: Fit, by: Names, given: float | None, ax: Axes | None) -> Axes:
    from survmodels.plots.checks import model_over_curves

    sample = _hazard_sample(fit, "plot_fit()")
    start, groups, curves = fit.span[0] if given is None else point(given, "given"), _groups(sample, by), []
    for keys, members in groups:
        times, alive = _kaplan_meier(sample, members, start)
        time, alive = np.r_[start, times, max(start, sample.follow_up.exit[members].max())], np.append(1, alive)
        curves.append(pd.DataFrame({**keys, "time": time, "survival": np.append(alive, alive[-1])}))
    bins = _binned(fit, sample, np.linspace(start, fit.span[1], 101), groups)
    return model_over_curves(pd.concat(curves), bins, as_names(by), time_label(fit), ax)


def plot_hazard(fit: Fit, by: Names, breaks: ArrayLike | None, ax: Axes | None, alpha: float) -> Axes:
    from survmodels.plots.checks import rates_over_time

    sample = _hazard_sample(fit, "plot_hazard()")
    edges = np.linspace(*fit.span, 13) if breaks is None else np.unique(points(breaks, "breaks"))
    limits.check_size(len(edges), limits.BASELINE_PIECES, "breaks", "Use wider bands")
    return rates_over_time(_binned(fit, sample, edges, _groups(sample, by)), as_names(by), time_label(fit), alpha, ax)


def plot_accelerated_life(fit: Fit, by: Names, given: float | None, ax: Axes | None) -> Axes:
    from survmodels.plots.accelerated import quantile_pairs

    sample = _hazard_sample(fit, "plot_accelerated_life()")
    start, groups = fit.span[0] if given is None else point(given, "given"), _groups(sample, by)
    if len(groups) < 2:
        raise DataError(f"by={format_value(by)} makes no two groups to compare.", "Name a column with a few values.")
    survival = [_kaplan_meier(sample, members, start) for _, members in groups]
    curves = [(times - start, 1 - alive) for times, alive in survival]
    pairs, names = [], [", ".join(f"{name} = {value}" for name, value in keys.items()) for keys, _ in groups]
    for (keys, _), curve, name in zip(groups[1:], curves[1:], names[1:], strict=True):
        reached = min(dead.max(initial=0) for _, dead in (curves[0], curve))
        shares = reached * np.arange(1, 20) / 20
        found = [
            times[np.searchsorted(dead, shares - 1e-12)] if reached else 0 * shares
            for times, dead in (curves[0], curve)
        ]
        pairs.append(
            pd.DataFrame({**keys, "reference": found[0], "time": found[1]}).query("reference > 0 and time > 0")
        )
        if pairs[-1].empty:
            raise DataError(
                f"There are no quantiles to compare, since {names[0]} or {name} has no deaths after {start:g}.",
                "Merge that group with another, or start earlier with given=.",
            )
    clock = f"Time since {start:.4g}" if start else "Time"
    return quantile_pairs(pd.concat(pairs), as_names(by), clock, names[0], ax)


def plot_residuals(fit: Fit, kind: str, x: str | None, ax: Axes | None) -> Axes:
    from survmodels.plots import checks

    check_choice("kind", kind, ("martingale", "deviance", "cox_snell", "schoenfeld", "scaled_schoenfeld"))
    sample, found = fit.exact_sample("plot_residuals()"), residuals(fit, kind)
    rows = sample.follow_up
    if kind == "cox_snell":
        times, at_risk, deaths = _event_table(FollowUp(rows.event, found.to_numpy()), sample.weights.total)
        return checks.cox_snell(times, np.cumsum(deaths / at_risk), np.cumsum(deaths / at_risk**2), ax)
    label, level = f"{kind.replace('_', ' ').capitalize()} residual".replace("schoenfeld", "Schoenfeld"), 0.0
    if kind.endswith("schoenfeld"):
        x = next(iter(found.columns), "") if x is None else x
        if x not in found.columns:
            raise DataError(f"x={format_value(x)} is not a covariate's parameter.", suggestion(x, found.columns))
        found, along, name = found[x], rows.exit[rows.event > 0], time_label(fit)
        label, level = f"{label}: {x}", float(found.mean()) if kind == "scaled_schoenfeld" else 0.0
    elif x is None:
        along, name = fit.estimator.linear_predictor(None).value(fit.estimate.params).to_numpy(), "Linear predictor"
    else:
        along, name = _numeric_column(sample, x), x
    return checks.scatter(along, found.to_numpy(), _smoothed(along, found.to_numpy()), level, name, label, ax)


def plot_count_residuals(fit: Fit, kind: str, x: str | None, ax: Axes | None) -> Axes:
    from survmodels.plots.checks import cell_residuals

    check_choice("kind", kind, ("pearson", "deviance", "martingale"))
    sample, found = fit.data.sample("plot_residuals()"), residuals(fit, kind).to_numpy()
    label, ages = f"{kind.capitalize()} residual", sample.death_counts.time
    draw = partial(cell_residuals, standardised=kind != "martingale")
    if ages is not None and x in (None, "age"):
        return draw(ages, found, _smoothed(ages, found), ("Age", label), ax)
    if x is None:
        fitted = fit.expected_events(sample)
        smooth = _smoothed(np.log(fitted), found)
        smooth[:, 0] = np.exp(smooth[:, 0])
        return draw(fitted, found, smooth, ("Fitted deaths", label), ax, log=True)
    values = _held_column(sample, x)
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        along = values.to_numpy(dtype=float, na_value=np.nan)
        return draw(along, found, _smoothed(along, found), (x, label), ax)
    codes, names = pd.factorize(values, sort=True)
    limits.check_size(len(names), limits.CURVES, "levels along the axis", "Plot against another column")
    codes, found = codes[codes >= 0], found[codes >= 0]
    means = pd.Series(found).groupby(codes).mean().reset_index().to_numpy()
    return draw(codes, found, means, (x, label), ax, names=list(names))


def plot_diagnostics(fit: Fit, by: Names) -> Figure:
    from survmodels.plots.checks import panels

    _hazard_sample(fit, "plot_diagnostics()")
    terms = fit.effects[:4] if "scaled_schoenfeld" in fit.residual_kinds else []
    figure, axes = panels(5 + len(terms))
    plot_fit(fit, by, None, axes[0])
    plot_hazard(fit, by, None, axes[1], 0.05)
    for ax, kind in zip(axes[2:], ("cox_snell", "martingale", "deviance"), strict=False):
        plot_residuals(fit, kind, None, ax)
    for ax, term in zip(axes[5:], terms, strict=True):
        plot_residuals(fit, "scaled_schoenfeld", term, ax)
    return figure
