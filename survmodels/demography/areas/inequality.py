"""The slope and the relative index of inequality."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.counts.populations import Note, PendingWarnings, located
from survmodels.data.grouping import group_rows
from survmodels.data.problems import DataError, format_list, format_value, rows
from survmodels.data.tables import Table, as_frame, as_names, column, numbers, refuse
from survmodels.inference.contrasts import Contrast, contrast_named
from survmodels.inference.tidy import check_alpha, check_names_free, student_table
from survmodels.numerics.arrays import Array

_ASKED = ("at", "q", "measure", "cause", "state", "per")  # key columns that tell questions apart, never areas
_NOTICEABLE_SHRINKAGE = 0.05


class _Index(NamedTuple):
    estimate: float
    variance: float
    df: float
    lowest: float
    highest: float


def slope_index(
    answers: Table,
    *,
    rank: str | ArrayLike,
    population: str | ArrayLike,
    by: str | Iterable[str] | None = None,
    contrast: str = "difference",
    scatter: bool = True,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The slope index of inequality: the gap in an answer between the top and the bottom of a social ranking.

    The areas are put in order of ``rank``, and each is placed at the middle of its share of the population, from 0 to
    1. The index is the slope of the line through their estimates, by least squares weighted by population. So it is
    the value at the highest rank less that at the lowest.

    Parameters
    ----------
    answers : table
        A tidy table with ``estimate`` and ``se``, and a row for each area or class, such as life expectancies or
        standardised rates. They must be independent, so not smoothed or shrunken: that flattens the slope.
    rank : str, Series or array_like
        What orders the rows, as numbers or ordered categories: a column, a value for each row, or a Series whose index
        is named after key columns of ``answers``. Rows with the same rank share a place.
    population : str, Series or array_like
        The number of people in each row, given in the same ways.
    by : str or list of str, optional
        Columns for each of whose values there is an index, such as sex and year. Those of the question, such as ``at``
        and ``cause``, need not be named.
    contrast : str
        ``"difference"`` for the slope index, or ``"ratio"`` for the relative index: the line's value at the highest
        rank over that at the lowest.
    scatter : bool
        Whether the interval also allows for real differences of the areas from the line. With False it holds only
        their standard errors, and is for the line through exactly these areas.
    alpha : float
        One minus the confidence level of the intervals.

    Returns
    -------
    DataFrame
        The keys, then ``estimate, se, lower, upper, pvalue``, and the line's values at the ``lowest`` and the
        ``highest`` rank.

    Examples
    --------
    >>> fifths = {"income": [1, 2, 3, 4, 5], "people": [1000] * 5, "estimate": [76, 78, 79, 80, 82], "se": [0.5] * 5}
    >>> slope_index(fifths, rank="income", population="people").round(2)
       estimate    se  lower  upper  pvalue  lowest  highest
    0       7.0  0.79   5.45   8.55     0.0    75.5     82.5
    """
    frame, comparison = as_frame(answers), contrast_named(contrast)
    check_alpha(alpha)
    value, se = (numbers(column(frame, name), name) for name in ("estimate", "se"))
    order, size = _per_row(frame, rank, "rank"), _per_row(frame, population, "population")
    refuse(np.isnan(order), frame.index, "rank= is missing", "Fill it in, or drop those rows")
    refuse(~((size >= 0) & (size < np.inf)), frame.index, "population= is missing or negative", "Correct those rows")
    refuse(
        np.isinf(value) | np.isinf(se) | (se < 0),
        frame.index,
        "The answer is infinite, or its error negative",
        "Drop those rows",
    )
    if "pvalue" in frame.columns and (frame["pvalue"].isna() & (se == 0) & np.isin(value, (0, 1))).any():
        raise DataError(
            "The answers are comparisons with a reference, whose error they all share.", "Leave out reference=."
        )
    before = list(frame.columns[: list(frame.columns).index("estimate")])
    by = as_names(by)
    by += [name for name in before if name in _ASKED and name not in by]
    # A horizon tells questions apart only if it varies: beside ``at`` it is often just the end of that age group.
    if "horizon" in before and _repeats_ranks(frame["horizon"], order, group_rows(frame, by)[0]):
        by.append("horizon")
    group, keys = group_rows(frame, by)
    check_names_free(keys, ("lowest", "highest"))
    _refuse_repeated_areas(frame, by, [name for name in before if name not in by], order, group)
    shrinkage = numbers(frame["shrinkage"], "shrinkage") if "shrinkage" in frame.columns else np.zeros(len(frame))

    pending, found = PendingWarnings(keys), []

    def note(g: int, problem: str, remedy: str) -> None:
        pending.notes.append(Note.without_ages(np.array([g]), problem, remedy))

    unknown, shrinkage = np.isnan(value) & (size > 0), np.nan_to_num(shrinkage)
    for g, own in enumerate(np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])):
        own = own[size[own] > 0]
        place, known = _ridits(order[own], size[own]), ~unknown[own]
        own, place = own[known], place[known]
        if len(np.unique(place)) < 2 or (scatter and len(own) < 3):
            raise DataError(
                f"{located(keys, g)}A slope needs answers at two ranks, and the scatter about it three answers.",
                "Give more areas or classes; for two, pass scatter=False.",
            )
        if np.isnan(se[own]).any() and not scatter:
            raise DataError(f"{located(keys, g)}Some answers have no standard error.", "Leave out scatter=False.")
        found.append(_fit(place, size[own], value[own], np.nan_to_num(se[own]) ** 2, comparison, scatter))
        if not known.all():
            note(
                g,
                f"The estimate is missing in {rows(frame.index[unknown])}, which the line leaves out. Areas that were "
                "skipped for want of deaths are not a random choice.",
                "Sum the counts into tenths of the ranking first.",
            )
        if np.average(shrinkage[own], weights=size[own]) > _NOTICEABLE_SHRINKAGE:
            note(
                g,
                f"The answers are shrunk towards their mean, by about {np.average(shrinkage, weights=size):.0%}, "
                "which flattens the slope as much; the interval does not allow for it.",
                "Use answers made without smooth= or shrink=, best of counts summed into tenths of the ranking.",
            )
        if np.isnan(found[-1].estimate):
            note(g, "The line falls to 0 or below at one end, so the ratio is NaN.", "Use contrast='difference'.")
    pending.emit()
    estimate, variance, df, lowest, highest = np.array(found).T
    table = student_table(keys, estimate, np.sqrt(variance), comparison.scale, alpha, df)
    return table.assign(lowest=lowest, highest=highest)


def _per_row(frame: pd.DataFrame, given: str | ArrayLike, option: str) -> Array:
    """``rank=`` or ``population=`` as a number for each row."""
    if isinstance(given, str):
        values = column(frame, given)
    elif isinstance(given, pd.Series) and all(name in frame.columns for name in given.index.names):
        if not given.index.is_unique:
            raise DataError(f"The index of {option}= has repeated values.", "Give one value for each area.")
        names = list(given.index.names)
        values = given.reindex(frame.set_index(names).index)
    elif np.ndim(given) != 1 or np.size(given) != len(frame):
        raise DataError(
            f"{option}= needs a value for each of the {len(frame):,} rows of the answers.",
            "Merge it into them and name the column, or give a Series whose index is named after their key column.",
        )
    elif isinstance(given, pd.Series) and not given.index.equals(frame.index):
        raise DataError(
            f"The index of {option}= is neither that of the answers nor named after one of their columns.",
            "Name it, as with rename_axis('area'), or merge it into the answers.",
        )
    else:
        values = pd.Series(given)
    if option == "rank" and isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        return np.where(values.isna(), np.nan, values.cat.codes)
    return numbers(values, given if isinstance(given, str) else option)


def _refuse_repeated_areas(frame: pd.DataFrame, by: list[str], keys: list[str], order: Array, group: Array) -> None:
    """Refuse a table in which every rank stands once for each sex or year, which would be read as more areas."""
    for name in keys:
        if str(name).casefold() in ("sex", "year") and _repeats_ranks(frame[name], order, group):
            raise DataError(
                f"The answers are also by {format_value(name)}, so each area stands in them several times.",
                f"Pass by=[{format_list([*by, name])}].",
            )


def _repeats_ranks(values: pd.Series, order: Array, group: Array) -> bool:
    """Whether most ranks stand in their group with several of the ``values``."""
    return bool((values.groupby([group, order]).nunique() > 1).mean() > 0.5)


def _ridits(rank: Array, size: Array) -> Array:
    """The share of the population that ranks lower, and half the share that ranks the same."""
    _, place = np.unique(rank, return_inverse=True)
    people = np.bincount(place, size)
    return np.asarray(((people.cumsum() - people / 2) / people.sum())[place])


def _fit(place: Array, size: Array, value: Array, variance: Array, contrast: Contrast, scatter: bool) -> _Index:
    """The line's two ends are weighted sums of the estimates, which gives the variance of their contrast."""
    weight, design = size / size.sum(), np.column_stack([1 - place, place])
    to_ends = np.linalg.solve(design.T @ (weight[:, None] * design), design.T * weight)
    lowest, highest = to_ends @ value
    if contrast.scale == "ratio" and min(lowest, highest) <= 0:
        return _Index(np.nan, np.nan, np.nan, lowest, highest)
    estimate, by_highest, by_lowest = contrast.linearised(highest, lowest)
    influence = by_highest * to_ends[1] + by_lowest * to_ends[0]
    sampling = influence**2 @ variance
    if not scatter:
        return _Index(float(estimate), sampling, np.inf, lowest, highest)
    leverage = (design * to_ends.T).sum(axis=1)

    def expected_squares(variances: Array) -> Array:
        """What independent errors with these variances add to each squared residual, weighted as in the variance."""
        of_line = ((design @ (to_ends * variances @ to_ends.T)) * design).sum(axis=1)
        return np.asarray(weight**2 * (variances * (1 - 2 * leverage) + of_line))

    squares = weight**2 @ (value - design @ [lowest, highest]) ** 2
    between = max(squares - expected_squares(variance).sum(), 0) / expected_squares(np.ones(len(value))).sum()
    extra = between * (influence @ influence)
    # The residuals' degrees of freedom, by Satterthwaite, over the share of the variance that rests on them.
    parts = expected_squares(variance + between)
    with np.errstate(all="ignore"):
        residual_df = parts.sum() ** 2 / (parts @ parts) * (1 - 2 / len(value))
        df = residual_df * (sampling + extra) / extra if extra else np.inf
    return _Index(float(estimate), sampling + extra, max(df, 1), lowest, highest)
