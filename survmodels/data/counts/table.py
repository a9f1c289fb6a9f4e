"""A counts table, checked and laid out as dense arrays [population, age] or [population, age, cause]."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.counts.ages import age_codes, is_total
from survmodels.data.counts.checks import (
    check_hidden_total,
    check_rows_of_causes,
    gap_or_overlap,
    remedy_for_repeats,
    warn_of_lost_row,
)
from survmodels.data.counts.overlaps import warn_of_nested_causes
from survmodels.data.counts.populations import Faults
from survmodels.data.counts.subcauses import parents_of, split_into_parts
from survmodels.data.grouping import group_rows, sorted_codes
from survmodels.data.problems import DataError, format_list, format_value, rows, suggestion
from survmodels.data.tables import Table, as_frame, as_names, column, numbers
from survmodels.numerics.arrays import Array

_SUMMED = ("deaths", "mx")  # these add up over causes; any other column repeats on each cause's row


@dataclass(frozen=True)
class Grid:
    """The populations of a counts table that share one set of age groups.

    Attributes
    ----------
    members
        Their row numbers in ``Counts.keys``, ascending. The first axis of every array follows this order.
    lower
        The lower bounds, ascending. Each group ends where the next begins.
    end
        Where the last label says that it ends: finite for ``"85-89"``, infinite for ``"85+"``, NaN for ``85``.
    values
        For each role that was read (``"deaths"``, ``"exposure"``, ``"mx"``, ...), an array [population, age]. Deaths
        and rates are summed over causes. A cell with neither deaths nor exposure stays in place, with 0 for both.
    by_cause
        For ``"deaths"`` and ``"mx"``, if there are causes, an array [population, age, cause].
    """

    members: Array
    lower: Array
    end: float
    values: dict[str, Array]
    by_cause: dict[str, Array] = field(default_factory=dict)

    def take(self, rows: Array) -> "Grid":
        """Some of the populations."""
        values, by_cause = ({role: x[rows] for role, x in part.items()} for part in (self.values, self.by_cause))
        return replace(self, members=self.members[rows], values=values, by_cause=by_cause)

    @property
    def upper(self) -> Array:
        """Where each group ends. A last group that is labelled by its lower bound alone is open."""
        return np.r_[self.lower[1:], np.inf if np.isnan(self.end) else self.end]

    @property
    def deaths(self) -> Array:
        return self.values["deaths"]

    @property
    def exposure(self) -> Array:
        return self.values["exposure"]

    @property
    def rates(self) -> Array:
        """The column ``mx``, or deaths over exposure; NaN in a cell without exposure."""
        if "mx" in self.values:
            return self.values["mx"]
        return self.deaths / np.where(self.exposure > 0, self.exposure, np.nan)


@dataclass(frozen=True)
class Counts:
    """A checked counts table.

    Attributes
    ----------
    keys
        One row for each population, in sorted or category order. Without ``by=``: one row and no columns.
    grids
        The populations, gathered by their age groups; most tables have one grid. A faulty population is in none.
    causes
        The causes, in sorted or category order, or None.
    form
        The roles that were read, such as ``("deaths", "exposure")``.
    faults
        Add your own with ``faults.add(populations, problem, remedy)``, then call ``faults.report()`` once.
    parents
        Under ``within=``, the cause that holds each cause; see `subcauses`. ``by_cause`` then holds the parts.
    """

    keys: pd.DataFrame
    grids: list[Grid]
    causes: pd.Index | None
    form: tuple[str, ...]
    faults: Faults
    parents: Array | None = None

    def gather(self, parts: Sequence[Array]) -> Array:
        """One array [member, ...] for each grid, as one array [population, ...] with NaN for the faulty."""
        out = np.full((len(self.keys), *(parts[0].shape[1:] if parts else ())), np.nan)
        for grid, part in zip(self.grids, parts, strict=True):
            out[grid.members] = part
        out[self.faults.found] = np.nan
        return out


def read_counts(
    data: Table,
    *,
    age: Hashable = "age",
    deaths: Hashable = "deaths",
    exposure: Hashable = "exposure",
    cause: Hashable | None = None,
    by: str | Iterable[str] | None = None,
    errors: str = "raise",
    forms: Sequence[tuple[str, ...]] = (("deaths", "exposure"),),
    columns: Mapping[str, Hashable] | None = None,
    optional: Sequence[str] = (),
    sparse_from: float = np.inf,
    report: bool = True,
    hold_warnings: bool = False,
    within: Mapping[Hashable, Hashable] | None = None,
    has_options: bool = True,
) -> Counts:
    """Check a counts table and lay it out as dense arrays.

    Refused, or skipped under ``errors="skip"``: a missing, negative or infinite value; deaths without exposure; an age
    that cannot be read, is a total or occurs twice; groups that overlap or leave a gap; a cause that lacks a row at
    some ages; exposure that differs between the causes of one age. A total among the causes is always refused.

    Parameters
    ----------
    age, deaths, exposure, by
        Column names.
    cause
        The column of causes. By default a column named ``cause`` is used, unless it is in ``by``.
    forms
        The sets of roles that will do, best first; the first whose columns all exist is read. A standard that may
        hold counts or rates has ``[("deaths", "exposure"), ("mx",)]``; one that gives weights has ``[("exposure",)]``.
    columns
        The column for any other role, where it is not named after the role: ``{"mx": "rate"}``.
    optional
        Further roles to read, whose cells may be empty.
    sparse_from
        In a table that goes on for ten years or more beyond this age, a cell from this age on with a missing value or
        no exposure is not a fault: it gets 0 for deaths and exposure, and NaN for anything else.
    report
        Pass False to add faults of your own before the one warning, and call ``counts.faults.report()`` yourself.
    hold_warnings
        Pass True to find the warnings about single populations in ``counts.faults.notes``, and give them yourself.
    within
        The cause that holds each sub-cause. Pass an empty dict if the user's call has ``within=`` and left it out.
    has_options
        Pass False if the user's call has no ``by=``, ``cause=`` and ``errors=`` for this table, as for reference rates,
        so that no remedy names them.

    Examples
    --------
    >>> table = {"sex": list("MMFF"), "age": ["65+", "0-64"] * 2, "deaths": [9, 2, 7, 1], "exposure": [90, 400] * 2}
    >>> counts = read_counts(table, by="sex")
    >>> (grid,) = counts.grids
    >>> counts.keys["sex"].tolist(), grid.lower.tolist(), grid.deaths.tolist()
    (['F', 'M'], [0.0, 65.0], [[1.0, 7.0], [2.0, 9.0]])
    """
    frame, by = as_frame(data, "A counts table"), as_names(by)
    names = {"deaths": deaths, "exposure": exposure, **(columns or {})}
    form = _form(frame, forms, names)
    names = {role: names.get(role, role) for role in (*form, *optional)}
    if cause is None and "cause" in frame.columns and "cause" not in by:
        cause = "cause"
    if clash := [name for name in by if name in (age, cause, *names.values())]:
        raise DataError(
            f"by= names {format_list(clash)}, which already has another role in the table.", "Leave it out of by=."
        )
    ages = column(frame, age)
    if frame.empty:
        raise DataError("The counts table has no rows.", "Check the filter that made it.")
    if pd.api.types.is_numeric_dtype(ages) and ages.iloc[:2000].nunique() > 1000:  # exact ages, or an id
        what = f"age groups, the values of {format_value(age)}"
        limits.check_size(ages.nunique(), limits.AGE_GROUPS, what, "Sum the rows into age groups")
    population, keys = group_rows(frame, by)
    faults = Faults(keys, errors, can_skip=has_options, hold=hold_warnings)
    label, lower, upper, problems = age_codes(ages)
    for code, error in problems.items():
        faults.add(population[label == code], error)
    values = {role: numbers(column(frame, name), str(name)) for role, name in names.items()}
    if "deaths" in form and "exposure" in form:  # where nobody lives, an empty cell hides no deaths
        values["deaths"] = np.where(np.isnan(values["deaths"]) & (values["exposure"] == 0), 0.0, values["deaths"])
    if not (lower >= sparse_from + 10).any():
        sparse_from = np.inf
    else:
        values = _emptied(values, form, lower[label] >= sparse_from)
    cause_code, causes = (0, None) if cause is None else coded_causes(frame, cause)
    parents = None if within is None or (isinstance(within, Mapping) and not within) else parents_of(causes, within)

    def check(bad: Array, problem: str, remedy: str, name: Hashable) -> None:
        if bad.any():
            faults.add(population[bad], DataError(f"{problem} in {rows(frame.index[bad])}.", f"{remedy}.", column=name))

    for role, cells in values.items():
        name = format_value(names[role])
        if role in form:
            missing = np.isnan(cells) & (lower[label] < sparse_from)
            check(
                missing,
                f"{name} is missing or suppressed",
                "It is never read as zero: fill it in, or join groups",
                names[role],
            )
        check(np.isinf(cells), f"{name} is infinite", "Correct those rows", names[role])
        check(cells < 0, f"{name} is negative", "Correct those rows", names[role])
    if "deaths" in form and "exposure" in form:
        unexposed = (values["deaths"] > 0) & (values["exposure"] == 0)
        check(
            unexposed,
            f"{format_value(deaths)} is above zero while {format_value(exposure)} is zero",
            "Correct or join those rows",
            exposure,
        )

    # Number the cells (population, age group) in order, and the slots (cell, cause) within them.
    sortable = np.column_stack([np.nan_to_num(lower), np.where(np.isnan(upper), -1, upper)])
    bounds, rank = np.unique(sortable, axis=0, return_inverse=True)
    cell, cell_ids = pd.factorize(population * len(bounds) + rank.ravel()[label], sort=True)
    cell_population, cell_bounds = np.divmod(cell_ids, len(bounds))
    width = 1 if causes is None else len(causes)
    if len(cell_ids) * width > 50 * len(frame) + 1_000_000:
        raise DataError(
            f"{format_value(cause)} has {width:,} values, most at few ages.",
            "Gather them into broader causes.",
            column=cause,
        )
    slot = cell * width + cause_code
    filled = np.bincount(slot, minlength=len(cell_ids) * width)
    if filled.max() > 1:
        repeated = filled[slot] > 1
        used = [age, cause, *by, *names.values()]
        check(
            repeated,
            f"{format_value(age)} repeats {format_list(ages[repeated].unique())}",
            remedy_for_repeats(frame, used, slot, has_options),
            age,
        )

    by_cell, by_cause, as_given = {}, {}, {}
    for role, cells in values.items():
        if role in _SUMMED:
            by_cause[role] = as_given[role] = np.bincount(slot, cells, len(filled)).reshape(-1, width)
            if parents is not None and causes is not None:
                by_cause[role], exceeded = split_into_parts(as_given[role], parents)
                for outer in np.flatnonzero(exceeded.any(axis=0)):
                    check(
                        exceeded[cell, outer] & (parents[cause_code] == outer),
                        f"The causes within {format_value(causes[outer])} exceed it in {format_value(names[role])}",
                        "Give that cause all its deaths, theirs included, and let no two of them overlap",
                        names[role],
                    )
            by_cell[role] = by_cause[role].sum(axis=1)
        else:
            by_cell[role] = np.empty(len(cell_ids))
            by_cell[role][cell] = cells
            if causes is not None:
                differs = np.isin(
                    cell, cell[~np.isclose(by_cell[role][cell], cells, rtol=1e-9, atol=0, equal_nan=True)]
                )
                problem = f"{format_value(names[role])} differs between the causes of one age group"
                check(differs, problem, "Repeat the value of the whole age group on each cause's row", names[role])

    grids = []
    for members, cells in _by_grid(cell_population, cell_bounds, faults.found):
        low, high = bounds[cell_bounds[cells[0]]].T
        high = np.where(high < 0, np.nan, high)
        if fault := gap_or_overlap(low, high, age):
            faults.add(members, fault)
            continue
        if causes is not None:
            check_rows_of_causes(filled.reshape(-1, width)[cells] > 0, members, low, causes, faults)
            members, cells = members[~faults.found[members]], cells[~faults.found[members]]
        if len(members):
            warn_of_lost_row(low, high, age, faults, members)
            parts = {} if causes is None else {role: part[cells] for role, part in by_cause.items()}
            grids.append(Grid(members, low, float(high[-1]), {role: v[cells] for role, v in by_cell.items()}, parts))
    if causes is not None and by_cause:
        amounts = next(iter(as_given.values()))[~faults.found[cell_population]]
        for beside in [slice(None)] if parents is None else [parents == outer for outer in np.unique(parents)]:
            check_hidden_total(amounts[:, beside], causes[beside], cause)
            warn_of_nested_causes(np.nan_to_num(amounts[:, beside]), causes[beside], cause, within is not None)
    if report:
        faults.report()
    return Counts(keys, grids, causes, form, faults, parents)


def _form(frame: pd.DataFrame, forms: Sequence[tuple[str, ...]], names: Mapping[str, Hashable]) -> tuple[str, ...]:
    """The first form whose columns exist. A column that the caller named must exist, whatever the form."""
    for role, name in names.items():
        if name != role and any(role in form for form in forms):
            column(frame, name)
    for form in forms:
        if all(names.get(role, role) in frame.columns for role in form):
            return form
    absent = next(role for role in forms[0] if names.get(role, role) not in frame.columns)
    others = [form[0] for form in forms[1:] if len(form) == 1]
    instead = f" A column {format_list(others)} would do in place of the counts." if others else ""
    raise DataError(
        f"There is no column {format_value(absent)}.",
        f"{suggestion(absent, frame.columns)} Name it with {absent}=.{instead}",
        column=absent,
    )


def _emptied(values: dict[str, Array], form: tuple[str, ...], old: Array) -> dict[str, Array]:
    """Among the ``old`` rows, those with a missing value or no exposure get 0 for the counts and NaN for the rest."""
    empty = old & (np.isnan([values[role] for role in form]).any(axis=0) | (values.get("exposure", 1) == 0))
    return {role: np.where(empty, 0 if role in ("deaths", "exposure") else np.nan, v) for role, v in values.items()}


def coded_causes(frame: pd.DataFrame, name: Hashable) -> tuple[Array, pd.Index]:
    """For each row the place of its cause, and the causes. A total among them is refused."""
    if len(frame) > limits.CAUSES_IN_COUNTS:  # before the labels of an id are sorted
        limits.check_size(
            column(frame, name).nunique(),
            limits.CAUSES_IN_COUNTS,
            f"causes, the values of {format_value(name)}",
            "Gather them into broader causes",
        )
    codes, causes = sorted_codes(frame, name)
    if len(causes) > 1 and (totals := [code for code, label in enumerate(causes) if is_total(label)]):
        raise DataError(
            f"{format_value(name)} has the total {format_list(causes[totals])} among its causes, in "
            f"{rows(frame.index[np.isin(codes, totals)])}, so deaths would count twice.",
            "Drop those rows; if the other causes do not cover all deaths, add the remainder as a cause of its own.",
            column=name,
            values=causes[totals],
        )
    return codes, causes


def _by_grid(population: Array, bounds: Array, faulty: Array) -> Iterator[tuple[Array, Array]]:
    """The members of each distinct set of age groups, and their cell numbers [member, age]."""
    sizes = np.bincount(population, minlength=len(faulty))
    starts, found = np.cumsum(sizes) - sizes, 0
    for size in np.unique(sizes[~faulty]):
        members = np.flatnonzero((sizes == size) & ~faulty)
        cells = starts[members, None] + np.arange(size)
        if (bounds[cells] == bounds[cells[0]]).all():
            yield members, cells
            continue
        kinds = np.unique(bounds[cells], axis=0, return_inverse=True)[1].ravel()
        found += kinds.max() + 1
        limits.check_size(
            found,
            limits.AGE_GRIDS,
            "sets of age groups",
            "Give the populations the same age groups, and no id in by= or strata=",
        )
        for kind in range(kinds.max() + 1):
            yield members[kinds == kind], cells[kinds == kind]
