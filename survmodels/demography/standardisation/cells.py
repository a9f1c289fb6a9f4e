"""The counts of many populations beside those of their standard, one entry for each population, stratum and age."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import looks_cut_short
from survmodels.data.counts.plausibility import check_plausible_rates
from survmodels.data.counts.populations import located
from survmodels.data.counts.table import Counts, Grid, read_counts
from survmodels.data.grouping import group_rows
from survmodels.data.problems import DataError, format_list, format_value, warn
from survmodels.data.tables import Table, as_frame, as_names, refuse
from survmodels.demography.standardisation.age_range import AgeRange, Ages
from survmodels.demography.standardisation.families import pooling_columns
from survmodels.demography.standardisation.grids import AgeMismatch, cells_of, match_ages, on_one_grid, span, stacked
from survmodels.demography.standardisation.standards import standard_population
from survmodels.demography.standardisation.totals import check_no_total
from survmodels.numerics.arrays import Array

# What a method takes from the standard: its weights, its weights and deaths, its rates, or its rates as counts.
Need: TypeAlias = Literal["weights", "weights and deaths", "rates", "counts"]
_COUNTS = ("deaths", "exposure")
_ALL_AGES = "(all ages)"  # the column of ages that a table without any is given
_FAR_FEWER, _FAR_MORE = 50, 500  # times the expected deaths: beyond what selection or an exposure at work can do
_PER_DAY = 200  # with many deaths, this many times the expected ones is what a standard's rates per day give
_FORMS: dict[str, list[tuple[str, ...]]] = {"weights": [("exposure",)], "rates": [_COUNTS, ("mx",)]}


class ColumnNames(TypedDict):
    """The user's name for each column of a counts table."""

    age: str | None
    deaths: str
    exposure: str
    cause: str | None


@dataclass(frozen=True)
class StratifiedCounts:
    """A checked counts table. A *unit* is one stratum of one population; ``counts`` has a row of keys for each.

    ``keys`` has a row for each population, and ``population_of_unit`` gives each unit's row in it. ``doubted`` says
    that a warning about the unit of its rates has been given. A pooled standard is formed for each value of the key
    columns ``pooled_within``.
    """

    counts: Counts
    keys: pd.DataFrame
    population_of_unit: Array
    strata: list[str]
    columns: ColumnNames
    doubted: bool = False
    pooled_within: Sequence[str] = ()

    def fault(self, units: Array, problem: str, remedy: str) -> None:
        """Raise the error or, under ``errors="skip"``, mark these units as faulty."""
        if len(units):
            self.counts.faults.add(units, problem, remedy)

    def skipped(self) -> Array:
        """For each population, whether any of its units has a fault."""
        return np.bincount(self.population_of_unit, self.counts.faults.found, len(self.keys)) > 0

    def valid(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Give the one warning about faults, and keep the cells of the other populations."""
        self.counts.faults.report()
        cells = cells.assign(population=self.population_of_unit[cells["unit"]])
        if (skipped := self.skipped()).any():
            cells = cells[~skipped[cells["population"]]]
        return cells.reset_index(drop=True)

    def total(self, cells: pd.DataFrame, values: Array | pd.Series) -> Array:
        """The sum of ``values`` over each population's cells; NaN for a skipped population."""
        return np.where(self.skipped(), np.nan, np.bincount(cells["population"], values, len(self.keys)))


def check_strata(by: list[str], strata: list[str]) -> None:
    """Refuse a column that is both compared and adjusted for."""
    if both := [name for name in strata if name in by]:
        raise DataError(
            f"{format_list(both)} stands in both by= and strata=.", "A column is either compared or adjusted for."
        )


def read_populations(
    data: Table,
    by: str | Iterable[str] | None,
    strata: str | Iterable[str] | None,
    errors: str,
    *,
    ages: Ages | None = None,
    pooled_within: str | Iterable[str] | None = None,
    doubted: bool = False,
    **columns: Unpack[ColumnNames],
) -> StratifiedCounts:
    """Read the data. Faults wait for `StratifiedCounts.valid`. With ``doubted``, the rates are not judged again."""
    by, strata = as_names(by), as_names(strata)
    check_strata(by, strata)
    frame, chosen = as_frame(data, "A counts table"), None if ages is None else AgeRange.read(ages)
    age, deaths, exposure, cause = columns["age"], columns["deaths"], columns["exposure"], columns["cause"]
    if age is None:
        if chosen is not None:
            raise DataError("ages= needs a column of ages.", "Name it with age=.")
        frame, age = _one_age_group(frame, by + strata, cause), _ALL_AGES
    elif age == "age" and age not in frame.columns and strata:
        raise DataError(
            "There is no column 'age'.",
            "Name it with age=, or pass age=None to standardise by the strata alone.",
            column=age,
        )
    elif chosen is not None:
        frame = chosen.blanked(frame, age, (deaths, exposure))
    counts = read_counts(
        frame, by=by + strata, errors=errors, report=False, age=age, deaths=deaths, exposure=exposure, cause=cause
    )
    if chosen is not None:
        counts = chosen.cut(counts)
    population_of_unit, keys = group_rows(counts.keys, by)
    check_no_total(counts, strata, pooled=False)
    doubted = doubted or (age != _ALL_AGES and not check_plausible_rates(counts, "The death rates"))
    found = StratifiedCounts(
        counts, keys, population_of_unit, strata, columns, doubted, pooling_columns(keys, pooled_within)
    )
    exposed = np.zeros(len(keys))
    for grid in counts.grids:
        exposed += np.bincount(population_of_unit[grid.members], grid.exposure.sum(axis=1), len(keys))
    found.fault(
        np.flatnonzero(exposed[population_of_unit] == 0), "There is no exposure at any age.", "Drop those rows."
    )
    return found


def _one_age_group(frame: pd.DataFrame, keys: list[str], cause: str | None) -> pd.DataFrame:
    """A table without ages, as one in which everybody is in the same age group."""
    cause = "cause" if cause is None and "cause" in frame.columns else cause
    cell, _ = group_rows(frame, list(dict.fromkeys(keys if cause is None else [*keys, cause])))
    refuse(
        np.bincount(cell)[cell] > 1,
        frame.index,
        "With age=None each population needs one row for each stratum, but there are several",
        "Sum them, or name what tells them apart in strata=",
    )
    return frame.assign(**{_ALL_AGES: "0+"})


def _pooled(populations: StratifiedCounts) -> Counts:
    """All valid populations together, stratum by stratum."""
    summed = [name for name in populations.keys.columns if name not in populations.pooled_within]
    check_no_total(populations.counts, summed, pooled=True)
    cells = on_one_grid(populations.counts, populations.counts.grids)
    cells = cells[~populations.skipped()[populations.population_of_unit[cells["unit"]]]]
    stratum, keys = group_rows(populations.counts.keys, [*populations.pooled_within, *populations.strata])
    lower, age = np.unique(cells["lower"], return_inverse=True)
    place = stratum[cells["unit"]] * len(lower) + age
    sums = {role: np.bincount(place, cells[role], len(keys) * len(lower)).reshape(len(keys), -1) for role in _COUNTS}
    grids = [Grid(np.arange(len(keys)), lower, cells["upper"].max(), sums)] if len(cells) else []
    return replace(populations.counts, keys=keys, grids=grids)


def is_pooled(standard: Table | str | None) -> bool:
    return isinstance(standard, str) and standard == "pooled"


def is_rest(standard: Table | str | None) -> bool:
    """Whether each population's standard is all the others together."""
    return isinstance(standard, str) and standard == "rest"


def check_pooling(standard: Table | str | None, pooled_within: str | Iterable[str] | None) -> None:
    """Refuse ``pooled_within`` where nothing is pooled."""
    if as_names(pooled_within) and not (is_pooled(standard) or is_rest(standard)):
        raise DataError(
            "pooled_within= belongs to the standard 'pooled' or 'rest'.",
            "Leave it out: a table is matched on the columns of by= in which it varies.",
        )


def without_own(populations: StratifiedCounts, cells: pd.DataFrame) -> pd.DataFrame:
    """Cells that were joined with a pooled standard, with each population taken out of its own."""
    pool, _ = group_rows(populations.keys, list(populations.pooled_within))
    if (alone := np.bincount(pool)[pool] < 2).any():
        raise DataError(
            f"{located(populations.keys, np.flatnonzero(alone))}Each population is compared with the others, so it "
            "needs by= and two populations.",
            "For one population, give a counts table as the standard.",
        )
    rest = {role: cells[f"standard_{role}"] - cells[role] for role in _COUNTS}
    return cells.assign(**{f"standard_{role}": x.where(x > 1e-12 * cells[role], 0.0) for role, x in rest.items()})


def read_standard(standard: Table | str, populations: StratifiedCounts, need: Need) -> Counts:
    """The checked standard, whose keys are the columns on which it is matched."""
    if is_pooled(standard):
        return _pooled(populations)
    if is_rest(standard):
        raise DataError(
            "'rest' gives each population a standard of its own, so the answers would not compare.",
            "Use 'pooled'; or smr, cmf or rate_test, to set each population against the rest.",
        )
    if isinstance(standard, str):
        name, standard = standard, standard_population(standard)
        if need != "weights":
            raise DataError(
                f"The standard {format_value(name)} has ages but no deaths.",
                "Give a counts table with the deaths and exposure of the reference population, or 'pooled'; or use "
                "direct_rate.",
            )
    frame = as_frame(standard, "The standard")
    if lacking := [name for name in populations.strata if name not in frame.columns]:
        raise DataError(
            f"strata= names {format_list(lacking)}, which the standard lacks.", "Give a standard with that column."
        )

    def name_of(role: Literal["age", "deaths", "exposure"]) -> str:
        name = populations.columns[role]
        return _ALL_AGES if name is None else name if name in frame.columns else role

    cause = populations.columns["cause"] if populations.columns["cause"] in frame.columns else None
    by = [name for name in populations.counts.keys.columns if name in frame.columns]
    # A standard that is itself one of the groups, such as one area, is the standard for all of them.
    by = [name for name in by if name in populations.strata or frame[name].nunique() > 1]
    try:
        if populations.columns["age"] is None:
            frame = _one_age_group(frame, by, cause)
        return read_counts(
            frame,
            by=by,
            forms=_FORMS.get(need, [_COUNTS]),
            age=name_of("age"),
            deaths=name_of("deaths"),
            exposure=name_of("exposure"),
            cause=cause,
        )
    except DataError as error:
        raise error.with_context("In the standard: ") from None


def standard_rows(populations: StratifiedCounts, standard: Counts) -> Array:
    """For each unit, its row among the keys of the standard."""
    keys, shared = populations.counts.keys, list(standard.keys.columns)
    if not shared:
        return np.zeros(len(keys), dtype=np.intp)
    rows = pd.MultiIndex.from_frame(standard.keys).get_indexer(pd.MultiIndex.from_frame(keys[shared]))
    has = "; ".join(f"{name} {format_list(standard.keys[name].unique())}" for name in shared)
    populations.fault(
        np.flatnonzero(rows < 0),
        f"The standard has no rows for these; it has {has}.",
        "Use the same values in both, or drop the column.",
    )
    return rows


class Joined(NamedTuple):
    """The ``cells`` of the data beside the standard's, and the key columns on which the two were ``matched``."""

    cells: pd.DataFrame
    matched: list[str]


def join_standard(populations: StratifiedCounts, standard: Table | str, need: Need) -> Joined:
    """The cells ``unit, lower, upper, deaths, exposure, standard_deaths, standard_exposure``.

    A standard of rates has an exposure of 1; one of weights has no deaths. Faults wait for `StratifiedCounts.valid`.
    """
    rest = is_rest(standard) and need in ("rates", "weights and deaths")  # a ratio may have a standard of its own
    standard = "pooled" if rest else standard
    reference, weights = read_standard(standard, populations, need), need.startswith("weights")
    rows = standard_rows(populations, reference)
    parts, shapes, ambiguous_ages = [], [], []
    for own in populations.counts.grids:
        for theirs in reference.grids:
            if not (chosen := np.isin(rows[own.members], theirs.members)).any():
                continue
            units = own.members[chosen]
            try:
                match = match_ages(own, theirs, weights=weights)
                joins = len(theirs.lower[match.used]) > len(match.lower)
                if joins and "mx" in reference.form:
                    raise AgeMismatch(
                        "The standard's rates are finer than the data.", "Give its deaths and exposure instead."
                    )
            except AgeMismatch as mismatch:
                populations.fault(units, mismatch.problem, mismatch.remedy)
                continue
            values = theirs.values
            if "mx" in reference.form:
                values = {"deaths": values["mx"], "exposure": np.ones_like(values["mx"])}
            place, sums = np.searchsorted(theirs.members, rows[units]), {}
            for role in _COUNTS:
                sums[role] = np.add.reduceat(own.values[role][chosen], match.own, axis=1)
                given = values.get(role, np.zeros_like(values["exposure"]))[:, match.used]
                sums[f"standard_{role}"] = np.add.reduceat(given, match.theirs, axis=1)[place]
            parts.append(cells_of(units, match.lower, match.end, **sums))
            shapes.append((units, match.lower, np.inf if match.end > theirs.lower[-1] else match.end))
            widened = np.isnan(own.end) and theirs.lower[-1] > own.lower[-1]
            others = max(grid.lower[-1] for grid in populations.counts.grids) > own.lower[-1]
            if widened and (others or looks_cut_short(own.lower, own.end)):
                ambiguous_ages.append(own.lower[-1])
            if looks_cut_short(theirs.lower, theirs.end) and own.lower[-1] > theirs.lower[-1]:
                ambiguous_ages.append(theirs.lower[-1])
    if ambiguous_ages:
        warn_read_as_open("the data or the standard", min(ambiguous_ages))
    cells = without_own(populations, stacked(parts)) if rest else stacked(parts)
    if need != "weights" and not populations.doubted and not is_pooled(standard):
        _check_unit_of_standard(reference, cells, by_age=populations.columns["age"] is not None)
    if weights:
        _check_comparable(populations, shapes, reference, rows)
    else:
        no_rate = (cells["exposure"] > 0) & (cells["standard_exposure"] == 0)
        ages = format_list(cells["lower"][no_rate].unique())
        problem = f"The standard has no exposure, and so no rate, at the ages {ages}."
        remedy = "Join those ages with others."
        if populations.columns["age"] is None:
            problem, remedy = "The standard has no exposure, and so no rate, in this stratum.", "Join it with another."
        populations.fault(cells["unit"][no_rate].to_numpy(), problem, remedy)
    return Joined(cells, [name for name in reference.keys.columns if name not in populations.strata])


def warn_read_as_open(table: str, age: float) -> None:
    """Warn that a last group which may be closed is set against all the older ages of another table."""
    warn(
        f"The last age group of {table}, {age:g}, is read as open and matched with all older ages.",
        f"If it is closed, label it with its end, as in '70-74'; if not, write '{age:g}+'.",
    )


def _check_unit_of_standard(standard: Counts, cells: pd.DataFrame, *, by_age: bool) -> None:
    """Warn if the standard's rates cannot be per person-year. For a rare cause, only the data's deaths show that."""
    if by_age and not check_plausible_rates(standard, "The rates of the standard"):
        return
    deaths, exposure, their_deaths, their_exposure = (
        cells[prefix + role].to_numpy() for prefix in ("", "standard_") for role in _COUNTS
    )
    known = their_exposure > 0
    observed, expected = deaths @ known, exposure @ (their_deaths / np.where(known, their_exposure, np.inf))
    far_more = _PER_DAY if observed >= 100 else _FAR_MORE
    if expected > _FAR_FEWER * (observed + 3) or observed - 10 > far_more * expected > 0:
        warn(
            f"The rates of the standard give {expected:,.6g} expected deaths where the data have {observed:,.6g}, so "
            "the two do not seem to be in the same unit.",
            "Give rates per person-year and exposure in person-years, not per 1,000 or in thousands, and the same "
            "causes in both.",
        )


def _check_comparable(
    populations: StratifiedCounts, shapes: list[tuple[Array, Array, float]], reference: Counts, rows: Array
) -> None:
    """Directly standardised rates compare only if all populations get the same weights."""
    first, last = min((s[1][0] for s in shapes), default=0), max((s[2] for s in shapes), default=0)
    for units, lower, end in shapes:
        if lower[0] > first or end < last:
            populations.fault(
                units,
                f"They cover {span(lower[0], end)} while others cover {span(first, last)}, so the rates would not "
                "compare.",
                "Add the rows that lack, or select the same ages for all.",
            )
    if populations.strata:
        block, _ = group_rows(reference.keys, [name for name in reference.keys if name not in populations.strata])
        owner = populations.population_of_unit
        short = np.bincount(owner)[owner] < np.bincount(block)[block[rows]]
        populations.fault(
            np.flatnonzero(short),
            f"Some values of {format_list(populations.strata)} in the standard have no rows.",
            "Select the same in both.",
        )
    found = populations.counts.faults.found
    if len({tuple(lower) for units, lower, _ in shapes if not found[units].all()}) > 1:
        warn(
            "The groups have different age groups, so their rates compare only roughly.",
            "Give all the same age groups.",
        )
