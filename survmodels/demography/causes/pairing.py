"""Which population of one life table is compared with which of another, and on what ages."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.counts.populations import describe
from survmodels.data.problems import DataError, format_list
from survmodels.demography.lifetable.blocks import Block, slices
from survmodels.demography.lifetable.populations import Populations, match_rows
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class Pairs:
    """Some comparisons that share their grids: their rows in the result, the two blocks and the common bounds.

    With ``has_horizon`` the last of the bounds ``lower`` is the horizon. ``bands`` are the lower bounds that are shown.
    """

    rows: Array
    first: Block
    second: Block
    lower: Array
    bands: Array
    has_horizon: bool
    same_deaths: bool


def paired(first: Populations, second: Populations) -> tuple[pd.DataFrame, Array, Array]:
    """The keys of the comparisons, and for each the population of either table.

    Populations are matched on the columns that both tables have. A column with one value in a table, such as the year
    that was selected, does not count. What is left of one table's columns must be among the other's.
    """
    one, two = first.keys, second.keys
    varying = [{name for name in keys.columns if keys[name].nunique() > 1} for keys in (one, two)]
    if not (varying[0] <= varying[1] or varying[1] <= varying[0]):
        raise DataError(
            f"The first table is by {format_list(one.columns)} and the second by {format_list(two.columns)}.",
            "Build them with the same by=, or select() one population of either.",
        )
    swap = not varying[0] <= varying[1]
    narrow, wide = (two, one) if swap else (one, two)
    on = [name for name in wide.columns if name in varying[swap]]
    partner = match_rows(wide[on], narrow[on])
    for keys, unmatched in ((wide, partner < 0), (narrow, ~np.isin(np.arange(len(narrow)), partner))):
        if unmatched.any():
            raise DataError(
                f"Only one of the two tables has {describe(keys, np.flatnonzero(unmatched))}.",
                "Use select() to keep the populations that both have.",
            )
    agreed = [name for name in wide.columns if name in narrow.columns and set(wide[name]) == set(narrow[name])]
    keys = wide[[name for name in wide.columns if name in varying[not swap] or name in agreed]]
    rows = np.arange(len(wide))
    return (keys, rows, partner) if swap else (keys, partner, rows)


def cause_order(first: Populations, second: Populations) -> Array:
    """For each cause of the first table, its position in the second."""
    if first.causes is None and second.causes is None:
        return np.zeros(1, dtype=np.intp)
    if first.causes is None or second.causes is None:
        raise DataError("Only one of the two tables has causes of death.", "Build both with cause=, or neither.")
    if unmatched := [
        c for a, b in ((first.causes, second.causes), (second.causes, first.causes)) for c in a if c not in b
    ]:
        raise DataError(
            f"Only one of the two tables has the causes {format_list(unmatched)}.",
            "Use the same names in both, and add rows with 0 deaths where a cause did not occur.",
        )
    order = np.array([second.causes.get_loc(cause) for cause in first.causes])
    nested = first.parents is not None or second.parents is not None
    if nested and not np.array_equal(first.cause_parts, second.cause_parts[np.ix_(order, order)]):
        raise DataError("The two tables differ in which causes lie within others.", "Build both with the same within=.")
    return order


def batches(
    first: Populations,
    second: Populations,
    left: Array,
    right: Array,
    at: float,
    breaks: Array | None,
    horizon: float | None,
) -> Iterator[Pairs]:
    """The comparisons of populations ``left`` with ``right``, in slices; those with a skipped one are left out."""
    (block1, row1), (block2, row2) = first.places()[:, left], second.places()[:, right]
    same = (first.source == second.source) & (first.source_rows[left] == second.source_rows[right])
    kinds = np.column_stack([block1, block2, same])
    for kind in np.unique(kinds[(block1 >= 0) & (block2 >= 0)], axis=0):
        rows = np.flatnonzero((kinds == kind).all(axis=1))
        one, two = first.blocks[kind[0]], second.blocks[kind[1]]
        end = np.inf if horizon is None else horizon
        if any(block.living and block.lower[-1] < end for block in (one, two)):
            continue  # `Populations.check_observed` has warned
        if not (first.reaches(one, at) and second.reaches(two, at)):
            continue  # `warn_of_open_groups` will warn
        if not (first.reaches(one, end) or second.reaches(two, end)):
            end = np.inf  # a horizon that no one reaches cuts nothing off
        lower, has_horizon = _common_bounds(one, two, at), bool(np.isfinite(end))
        bands = lower = lower[lower < end]
        if breaks is not None:
            bands = np.append(at, _checked_breaks(one, two, breaks[(breaks > at) & (breaks < end)]))
        lower = np.union1d(lower, np.append(bands, end) if has_horizon else bands)
        size = max(len(one.lower), len(two.lower))
        for part in slices(len(rows), 2 * size * size * first.n_causes):
            yield Pairs(
                rows[part],
                one[row1[rows[part]]],
                two[row2[rows[part]]],
                lower,
                bands,
                has_horizon,
                bool(kind[2]),
            )


def _checked_breaks(one: Block, two: Block, breaks: Array) -> Array:
    """A break must be a bound in the data. It may lie in a group that was joined with others for want of deaths."""
    bounds = np.intersect1d(one.lower_as_read, two.lower_as_read)
    if len(inside := np.setdiff1d(breaks, bounds)):
        raise DataError(
            f"breaks= has {format_list(inside)}, which would split an age group.",
            f"Choose from the bounds that both tables have: {format_list(bounds, 25)}.",
            values=inside,
        )
    return breaks


def _common_bounds(one: Block, two: Block, at: float) -> Array:
    if at < (start := max(one.lower[0], two.lower[0])):
        raise DataError(f"at={at:g} lies before the first age of a table, {start:g}.", "Ask at that age or later.")
    top = min(one.lower[-1], two.lower[-1])
    ours, theirs = ({age for age in block.lower_as_read if at < age <= top} for block in (one, two))
    if not (ours <= theirs or theirs <= ours):
        raise DataError(
            f"The two age grids do not nest: only the first has the bounds {format_list(sorted(ours - theirs))}, and "
            f"only the second {format_list(sorted(theirs - ours))}.",
            "Join groups until one grid fits in the other.",
        )
    shared = np.intersect1d(one.lower, two.lower)
    return np.append(at, shared[shared > at])
