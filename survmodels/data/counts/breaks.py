"""The bounds of wider groups of ages or years, checked against the groups that a table has."""

from collections.abc import Hashable, Sequence
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.counts.ages import age_label
from survmodels.data.counts.populations import describe, located
from survmodels.data.counts.rate_table import period_bounds
from survmodels.data.counts.table import Counts, Grid
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.tables import column, numbers, refuse
from survmodels.numerics.arrays import Array

_SAME = 1e-9


def _width_or_bounds(given: ArrayLike, option: str, example: str) -> Array:
    values = np.asarray(given)
    usable = values.dtype.kind in "iuf" and values.ndim <= 1 and values.size and np.isfinite(values).all()
    if not (usable and ((np.diff(values) > _SAME).all() if values.ndim else values > _SAME)):
        raise DataError(
            f"{option}= must be a width above zero or rising lower bounds, and not {format_value(given)}.",
            f"Write, for instance, {option}=5 or {option}={example}.",
        )
    return values.astype(float)


def _among(values: Array, bounds: Array) -> Array:
    return np.asarray((np.abs(values[:, None] - bounds) < _SAME).any(axis=1))


def shared_bounds(grids: Sequence[Grid]) -> Array:
    return reduce(np.intersect1d, [grid.lower for grid in grids])


def age_bounds(ages: ArrayLike, counts: Counts) -> Array:
    """The lower bounds that ``ages=`` stands for. Each is the start of a group in every population."""
    bounds, shared = _width_or_bounds(ages, "ages", "[0, 1, 15, 65]"), shared_bounds(counts.grids)
    first = min(grid.lower[0] for grid in counts.grids)
    if not bounds.ndim:
        width, last = float(bounds), max(first, min(grid.lower[-1] for grid in counts.grids))
        most = max(len(grid.lower) for grid in counts.grids) + 1  # with more steps than groups, one is split anyway
        bounds = first + width * np.arange(min((last - first) // width + 1, most))
        multiples = np.r_[first, width * (first // width + np.arange(1, most))]
        multiples = multiples[multiples <= last]
        if not _among(bounds, shared).all() and _among(multiples, shared).all():
            bounds = multiples
    for grid in counts.grids:
        where = located(counts.keys, grid.members) if len(counts.grids) > 1 else ""
        if abs(grid.lower[0] - bounds[0]) > _SAME:
            raise DataError(
                f"{where}The ages start at {grid.lower[0]:g}, but the first group of ages= at {bounds[0]:g}.",
                "Start it where the counts do. To leave ages out, drop their rows first.",
            )
        if len(inside := bounds[~_among(bounds, grid.lower)]):
            upper = grid.upper
            group = np.searchsorted(grid.lower, inside[0]) - 1
            verb = "splits the" if inside[0] < upper[group] else "lies beyond the last"
            raise DataError(
                f"{where}The break at {inside[0]:g} in ages= {verb} age group, "
                f"{age_label(grid.lower[group], upper[group])}.",
                f"Choose among {format_list(shared, 25)}.",
                values=inside,
            )
    return shared[_among(shared, bounds)]


def check_same_ages(counts: Counts, target: Array, wider: bool) -> None:
    """Refuse a sum over populations whose age groups differ. ``target`` numbers the sum to which each belongs.

    If the groups are made ``wider``, they are known to fit, and only the ends can still differ.
    """
    kinds: dict[tuple[float, ...], int] = {}
    kind, grid_of = np.zeros((2, len(counts.keys)), dtype=np.intp)
    for place, grid in enumerate(counts.grids):
        own = (*(() if wider else grid.lower.tolist()), grid.upper[-1])
        kind[grid.members], grid_of[grid.members] = kinds.setdefault(own, len(kinds)), place
    first = np.unique(target, return_index=True)[1][target]
    if not len(odd := np.flatnonzero(kind != kind[first])):
        return
    pair = first[odd[0]], odd[0]
    grids = [counts.grids[grid_of[one]] for one in pair]
    labels = [list(map(age_label, grid.lower, grid.upper)) for grid in grids]
    own_labels = [one[-1:] if wider else [x for x in one if x not in other] for one, other in (labels, labels[::-1])]
    names = [f"({describe(counts.keys, one)})" for one in pair]
    sides = [f"{name} has {format_list(own) or 'no such ages'}" for name, own in zip(names, own_labels, strict=True)]
    same_range = len({(grid.lower[0], grid.upper[-1]) for grid in counts.grids}) == 1
    shared = ", ".join(f"{bound:g}" for bound in shared_bounds(counts.grids))
    raise DataError(
        f"Populations with different age groups cannot be summed: {sides[0]}, where {sides[1]}.",
        f"Add any rows that are absent, or join the groups with ages=[{shared}]."
        if same_range
        else "Add the rows that are absent, or keep only the ages that all have.",
    )


def periods_of(frame: pd.DataFrame, years: ArrayLike, name: Hashable) -> Array:
    """For each row, the first year of its period under ``years=``."""
    bounds, (start, end) = _width_or_bounds(years, "years", "[2010, 2015]"), period_bounds(column(frame, name))
    refuse(~np.isfinite(start), frame.index, f"{format_value(name)} is missing", "Fill it in, or drop those rows", name)
    if "last_year" in frame:
        end = numbers(frame["last_year"], "last_year") + 1
    if bounds.ndim:
        if start.min() < bounds[0]:
            raise DataError(
                f"The years start in {start.min():g}, but the first period of years= in {bounds[0]:g}.",
                "Start it where the counts do. To leave years out, drop their rows first.",
                column=name,
            )
        place = np.searchsorted(bounds, start, side="right") - 1
        period, following = bounds[place], np.r_[bounds[1:], np.inf][place]
    else:
        period = start.min() + (start - start.min()) // bounds * bounds
        following = period + bounds
    if len(split := np.flatnonzero(end > following)):
        raise DataError(
            f"The break at {following[split[0]]:g} in years= splits the period "
            f"{start[split[0]]:g}-{end[split[0]] - 1:g}.",
            f"Choose among {format_list(np.unique(start), 25)}.",
            column=name,
        )
    return period
