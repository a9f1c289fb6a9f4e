"""Bringing different sets of age groups onto one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import age_label
from survmodels.data.counts.table import Counts, Grid
from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array

_COUNTS = ("deaths", "exposure")


class AgeMismatch(DataError):
    """Two sets of age groups cannot be compared."""


class Match(NamedTuple):
    """Common age groups, and where each starts among the groups of the data and those ``used`` of the standard."""

    lower: Array
    end: float
    own: Array
    used: slice
    theirs: Array


def span(lower: float, end: float) -> str:
    """A range of ages in a message."""
    return f"ages {age_label(lower, end)}"


def match_ages(own: Grid, standard: Grid, *, weights: bool) -> Match:
    """Sum whichever is finer, age by age, over the ages that the data cover.

    ``weights`` says that the standard gives weights, so that its groups cannot be used in part. Its rates can.
    """
    lower, end, theirs, their_end = own.lower, own.upper[-1], standard.lower, standard.upper[-1]
    if np.isnan(own.end) and lower[-1] == theirs[-1]:
        end = their_end
    if lower[0] < theirs[0] or end > their_end:
        raise AgeMismatch(
            f"The data cover {span(lower[0], end)} but the standard only {span(theirs[0], their_end)}.",
            "Select the same ages in both.",
        )
    used = slice(np.searchsorted(theirs, lower[0], "right") - 1, np.searchsorted(theirs, end, "left"))
    cut_first, cut_last = theirs[used.start] < lower[0], used.stop < len(theirs) and theirs[used.stop] > end
    if weights and (cut_first or cut_last):
        raise AgeMismatch(
            f"The data cover {span(lower[0], end)}, which cuts through an age group of the standard.",
            "Select whole groups of the standard.",
        )
    theirs = np.r_[lower[0], theirs[used][1:]]
    common, in_own, in_theirs = np.intersect1d(lower, theirs, return_indices=True)
    several = np.diff(in_own, append=len(lower)) > 1
    several[0] |= cut_first
    several[-1] |= cut_last
    if (crossing := several & (np.diff(in_theirs, append=len(theirs)) > 1)).any():
        i = int(np.argmax(crossing))
        raise AgeMismatch(
            f"At {span(common[i], np.r_[common, end][i + 1])} the groups of the data and of the standard overlap "
            "without one nesting in the other.",
            "Join groups in either until they do.",
        )
    return Match(common, end, in_own, used, in_theirs)


def common_bounds(grids: Sequence[Grid]) -> Array:
    """The lower bounds that fall inside no age group of any of the grids."""
    bounds = np.unique(np.concatenate([grid.lower for grid in grids]))
    for grid in grids:
        bounds = bounds[np.isin(bounds, grid.lower) | (bounds < grid.lower[0]) | (bounds >= grid.upper[-1])]
    return bounds


def cells_of(units: Array, lower: Array, end: float, **values: Array) -> pd.DataFrame:
    """A row for each unit and age group, from ``values`` [unit, age]."""
    place = {"lower": lower, "upper": np.r_[lower[1:], end]}
    return pd.DataFrame(
        {"unit": np.repeat(units, len(lower))}
        | {name: np.tile(bounds, len(units)) for name, bounds in place.items()}
        | {name: array.ravel() for name, array in values.items()}
    )


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The cells of several grids in one table, in the order of the units."""
    if not parts:
        nothing = dict.fromkeys([*_COUNTS, "standard_deaths", "standard_exposure"], np.zeros(0))
        return cells_of(np.zeros(0, dtype=np.intp), np.zeros(1), np.inf, **nothing)
    return parts[0] if len(parts) == 1 else pd.concat(parts).sort_values("unit", kind="stable", ignore_index=True)


def on_one_grid(counts: Counts, grids: list[Grid]) -> pd.DataFrame:
    """The cells ``unit, lower, upper, deaths, exposure``, in the finest age groups that all ``grids`` allow."""
    parts = []
    bounds = common_bounds(grids) if grids else np.zeros(0)
    edges = np.r_[bounds, max((grid.upper[-1] for grid in grids), default=np.inf)]
    for grid in counts.grids:
        group, starts = np.unique(np.searchsorted(bounds, grid.lower, "right") - 1, return_index=True)
        sums = {role: np.add.reduceat(grid.values[role], starts, axis=1) for role in _COUNTS}
        parts.append(cells_of(grid.members, bounds[group], edges[group[-1] + 1], **sums))
    return stacked(parts)
