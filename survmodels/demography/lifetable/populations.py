"""The state of a life table, and what all its questions share: checking ages, and visiting the populations."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits as size_limits
from survmodels.data.arguments import check_order, point, points_for_groups
from survmodels.data.counts.populations import Note, located
from survmodels.data.counts.subcauses import parts_of, with_within_column
from survmodels.data.problems import DataError, format_list, format_value, suggestion
from survmodels.demography.lifetable.blocks import Block, slices
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.elimination import Elimination
from survmodels.demography.lifetable.mortality import Mortality, cause_classes
from survmodels.demography.lifetable.problems import LoggedWarnings, ProblemLog
from survmodels.inference.contrasts import (
    NOT_ABOVE_ZERO,
    RATIO,
    Contrast,
    Reference,
    contrast_with,
    group_table,
    not_above_zero,
    reference_rows,
)
from survmodels.inference.tidy import ExactLimits, Labels, Scale, check_names_free, limits
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class Populations:
    """The state of a life table.

    Attributes
    ----------
    keys
        One row for each population. One that is in no block was skipped.
    counted
        Whether the table was made from deaths and exposure, and so has standard errors.
    steps
        The eliminations and multiplications, in order.
    source, source_rows
        A token for the call that read the deaths, and each population's row in that call. Two populations that agree
        in both have the same sampling errors.
    log
        The warnings so far. A table from an old pickle has none.
    parents
        The cause that holds each cause, if any lies within another; see `subcauses`. The blocks hold the parts.
    skips
        Whether a question that one population cannot answer gets NaN there, as under ``errors="skip"``.
    """

    keys: pd.DataFrame
    blocks: Sequence[Block]
    causes: pd.Index | None
    settings: Settings
    counted: bool
    source: str
    source_rows: Array
    steps: tuple[Elimination, ...] = ()
    log: ProblemLog | None = None
    parents: Array | None = None
    skips: bool = False

    def pending(self) -> LoggedWarnings:
        """A collector for the warnings of one call."""
        return LoggedWarnings(self.keys, self.source_rows, self.log or ProblemLog())

    def warn(self, members: Array, problem: str, remedy: str = "") -> None:
        """Warn at once about some populations."""
        pending = self.pending()
        pending.notes.append(Note.without_ages(members, problem, remedy))
        pending.emit()

    def with_own_log(self) -> "Populations":
        """The same state for a table that is derived from this one, whose later warnings are its own."""
        return replace(self, log=(self.log or ProblemLog()).for_derived_table())

    @property
    def n_causes(self) -> int:
        return 1 if self.causes is None else len(self.causes)

    @property
    def cause_parts(self) -> Array:
        """For each cause, its weights on the last axis of the blocks' rates."""
        return np.eye(self.n_causes) if self.parents is None else parts_of(self.parents)

    @property
    def ratio_errors(self) -> list[str]:
        """A token for each uncertain ratio that the hazards were multiplied by. All populations share its error."""
        return [error for step in self.steps for error in step.errors]

    @property
    def has_errors(self) -> bool:
        return self.counted or bool(self.ratio_errors)

    @property
    def first_age(self) -> float:
        return min((float(block.lower[0]) for block in self.blocks), default=0.0)

    def ends(self, block: Block) -> bool:
        """Whether everyone in a block dies within its final year, after all `steps`."""
        return block.ends and all(step.keeps_end for step in self.steps)

    def reaches(self, block: Block, age: Array | float) -> Array:
        """Whether anyone in a block lives to each age."""
        return np.asarray(age) < (block.lower[-1] + 1 if self.ends(block) else np.inf)

    def places(self) -> Array:
        """For each population its block and its row there, [2, population]; -1 for one that was skipped."""
        places = np.full((2, len(self.keys)), -1)
        for b, block in enumerate(self.blocks):
            places[0, block.members], places[1, block.members] = b, np.arange(len(block.members))
        return places

    def mortalities(
        self, *weights: Array, slots: Callable[[int], Array] = np.eye, points: int = 0
    ) -> Iterator[Mortality]:
        """The populations, a slice at a time. Causes that differ in any of ``weights`` get separate errors."""
        classes = cause_classes(self.n_causes, [*weights, *(step.keep for step in self.steps)])
        ratio_errors = [] if slots is no_slots else self.ratio_errors
        for block in self.blocks:
            if self.counted and slots is np.eye:
                derivatives = (len(block.lower) + points) * len(block.lower) * (classes.max() + 1)
                size_limits.check_size(
                    derivatives,
                    size_limits.TABLE_DERIVATIVES,
                    "derivatives for each table",
                    "Use wider age groups, or ask at fewer ages",
                )
            layout = (slots if self.counted else no_slots)(len(block.lower))
            if block.borrowed is not None:
                layout = layout[:, : block.borrowed.factor.shape[2]]
            cells = (len(block.lower) + points) * max(layout.shape[1] * (classes.max() + 1), self.n_causes)
            for rows in slices(len(block.members), cells):
                yield Mortality(block[rows], self.settings, self.steps, classes, layout, ratio_errors)

    def ages(self, at: ArrayLike | None, horizon: float | None = None) -> tuple[Array, float | None]:
        """Check the ages of a question and its horizon. No ``at`` means the table's first age."""
        at = self.points(at)
        if horizon is None or (isinstance(horizon, float) and horizon == np.inf):
            horizon = None
        else:
            check_order(at, horizon := point(horizon, "horizon"), "at", "horizon")
        self.check_observed(horizon)
        return at, horizon

    def points(self, at: ArrayLike | None) -> Array:
        """Check the ages of a question that does not look further."""
        at = points_for_groups(self.first_age if at is None else at, len(self.keys))
        self._check_start(at.min(), "at")
        return at

    def observed_until(self) -> Array:
        """The age up to which each population was observed, which is infinite but for a living cohort."""
        ends = np.full(len(self.keys), np.inf)
        for block in self.blocks:
            if block.living:
                ends[block.members] = block.lower[-1]
        return ends

    def unobserved(self, reach: Array | float | None) -> Array:
        """Where a question looks past a living cohort's ages, [population, point]. No ``reach`` is all of life."""
        return self.observed_until()[:, None] < (np.inf if reach is None else reach)

    def check_observed(self, reach: Array | float | None) -> None:
        """Refuse a question that is `unobserved`, or if such populations are skipped, warn."""
        if not len(members := np.flatnonzero(self.unobserved(reach).any(axis=1))):
            return
        ends = self.observed_until()[members]
        problem = "The cohort is still alive, and the question reaches past age {ages}, up to which it was observed"
        remedy = f"Ask about the ages up to {ends.min():g}, as with horizon={ends.min():g}."
        if not self.skips:
            several = ' Or select() the older cohorts, or build the table with errors="skip" to get NaN for these.'
            problem = located(self.keys, members) + problem.replace("{ages}", format_list(np.unique(ends)))
            raise DataError(f"{problem}.", remedy + several * (len(members) < len(self.keys)))
        pending = self.pending()
        pending.add(
            members, np.unique(ends), ends[:, None] == np.unique(ends), f"{problem}, so the answer is NaN.", remedy
        )
        pending.emit()

    def start(self, given: float | None, at: Array | None = None) -> float:
        """Check the age on which a question about the later ages ``at`` is conditional; by default the first."""
        age = self.first_age if given is None else point(given, "given")
        self._check_start(age, "given")
        if at is not None:
            check_order(age, at, "the table's first age" if given is None else "given", "at")
        return age

    def _check_start(self, age: float, name: str) -> None:
        if age < self.first_age:
            raise DataError(
                f"{name}={age:g} lies before the first age of the table, {self.first_age:g}.",
                "Ask at that age or later.",
            )
        if late := [block.members for block in self.blocks if block.lower[0] > age]:
            self.warn(np.concatenate(late), f"The table starts after age {age:g}, so the answer is NaN there.")

    def evaluate(
        self,
        question: Callable[[Mortality, Array], Uncertain],
        at: Array,
        *weights: Array,
        shape: tuple[int, ...] = (),
        reach: Array | float | None = None,
    ) -> Array:
        """Estimates and standard errors [2, population, *shape, point] of a question about the ages ``at``.

        After those two rows come the derivatives in each of the `ratio_errors`. ``reach`` is the age up to which the
        question looks, for all points or for each; where that is `unobserved`, the answer is NaN.
        """
        shared = len(self.ratio_errors)
        out = np.full((2 + shared, len(self.keys), *shape, len(at)), np.nan)
        for mortality in self.mortalities(*weights, points=len(at)):
            covered = at >= mortality.block.lower[0]
            if covered.any():
                answer = question(mortality, np.where(covered, at, at.max()))
                if mortality.block.living:
                    covered &= (np.inf if reach is None else reach) <= mortality.block.lower[-1]
                slopes = [answer.jacobian[..., k] for k in range(-shared, 0)]
                out[:, mortality.block.members] = np.where(covered, [answer.value, answer.se, *slopes], np.nan)
        return out

    def answer(
        self,
        numbers: Array,
        labels: Mapping[str, Labels],
        scale: Scale,
        reference: Reference | None,
        contrast: str,
        alpha: float,
    ) -> pd.DataFrame:
        """The tidy table of ``numbers`` from `evaluate`, whose further axes have the ``labels``."""
        comparison = contrast_with(reference, contrast)
        estimate, se = numbers[0], numbers[1] if self.has_errors else np.full_like(numbers[1], np.nan)
        plain = correlation = None
        if reference is not None and len(numbers) > 2:
            scaled = numbers[2:] / np.where(se > 0, se, np.inf)
            correlation = (scaled * scaled[:, reference_rows(self.keys, reference)]).sum(axis=0)
        if scale == "log" and (not_positive := (estimate <= 0) & (se > 0) & np.isfinite(estimate)).any():
            # A gain from elimination can be negative, and then has no interval on the log scale.
            plain = ExactLimits(*limits(estimate, se, "plain", alpha), where=not_positive)
        table = group_table(
            self.keys,
            labels,
            estimate,
            se,
            scale,
            reference,
            alpha,
            contrast=comparison,
            exact=plain,
            correlation=correlation,
        )
        if reference is not None and not self.has_errors:  # not even the reference itself gets an interval
            table[["se", "lower", "upper", "pvalue"]] = np.nan
        if (shrinkage := self.shrinkage()) is not None:
            check_names_free(self.keys, ["shrinkage"])
            table["shrinkage"] = np.repeat(shrinkage, len(table) // len(self.keys))
        self.warn_of_ratios(estimate, reference, comparison)
        return self.with_within(table) if "cause" in labels else table

    def warn_of_ratios(self, estimate: Array, reference: Reference | None, contrast: Contrast) -> None:
        """Warn where a ratio of estimates [population, ...] has no interval, since one side is not above 0."""
        if reference is None or contrast is not RATIO:
            return
        zero = not_above_zero(self.keys, estimate, reference).reshape(len(self.keys), -1).any(axis=1)
        if zero.any():
            self.warn(np.flatnonzero(zero), f"In some rows {NOT_ABOVE_ZERO}.", "Ask for the difference.")

    def with_within(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by cause with the column ``within``, if any cause lies within another."""
        if self.causes is None or self.parents is None:
            return table
        return with_within_column(table, self.causes, self.parents)

    def observed_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table from `by_age` without the placeholders of living cohorts."""
        if not any(block.living for block in self.blocks):
            return table
        ends = self.observed_until()[match_rows(table[self.keys.columns], self.keys)]
        return table[table["age"].to_numpy() != ends].reset_index(drop=True)

    def smoothing(self) -> pd.DataFrame:
        """The record of a table that was smoothed across populations, with NaN for those that were skipped."""
        records = [block.borrowed.record.set_axis(block.members) for block in self.blocks if block.borrowed is not None]
        return (pd.concat(records) if records else pd.DataFrame({"shrinkage": []})).reindex(range(len(self.keys)))

    def shrinkage(self) -> Array | None:
        """The share of each population's level that is borrowed; None unless it was smoothed across populations."""
        return self.smoothing()["shrinkage"].to_numpy(dtype=float) if self.settings.smooth == "topals" else None


def with_shrinkage(table: pd.DataFrame, keys: pd.DataFrame, shrinkage: Array | None) -> pd.DataFrame:
    """An answer with the ``shrinkage`` of each row's population, by which `slope_index` knows a smoothed one."""
    if shrinkage is None or "shrinkage" in keys.columns:
        return table
    return table.assign(shrinkage=shrinkage[match_rows(table[keys.columns], keys)])


def matching_rows(
    keys: pd.DataFrame, values: Mapping[str, Hashable | Iterable[Hashable]], what: str, owner: str = "table"
) -> Array:
    """Which rows of ``keys`` have these values. The messages name ``what`` gave them, and the ``owner`` of the keys."""
    if not isinstance(values, Mapping) or not values:
        raise DataError(
            f'{what} takes values of by= columns, such as {{"sex": "F"}}, not {format_value(values)}.',
            "Name a column and its value.",
        )
    chosen = np.ones(len(keys), dtype=bool)
    for name, value in values.items():
        if name not in keys.columns:
            known = suggestion(name, keys.columns) if keys.shape[1] else f"Build the {owner} with by=."
            raise DataError(f"{what} names {format_value(name)}, which is not in the {owner}'s by=.", known)
        wanted = as_list(value)
        if absent := [v for v in wanted if not keys[name].isin([v]).any()]:
            raise DataError(
                f"{format_value(name)} has no value {format_list(absent)}.",
                f"Choose from {format_list(keys[name].unique(), 12)}.",
            )
        chosen &= keys[name].isin(wanted).to_numpy(dtype=bool)
    if not chosen.any():
        raise DataError(f"No population has all the values that {what} names.", "Name fewer columns, or other values.")
    return chosen


def as_list(values: Hashable | Iterable[Hashable]) -> list[Hashable]:
    """One value or several, such as causes, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes):
        return list(values)
    return [values]


def no_slots(count: int) -> Array:
    """A Jacobian without columns, for a calculation that needs no standard errors."""
    return np.empty((count, 0))


def match_rows(rows: pd.DataFrame, among: pd.DataFrame) -> Array:
    """For each of ``rows`` the position of its equal ``among`` distinct rows, or -1."""
    if rows.columns.empty:
        return np.zeros(len(rows), dtype=np.intp)
    ours, theirs = (pd.MultiIndex.from_frame(frame[rows.columns].astype(object)) for frame in (rows, among))
    return theirs.get_indexer(ours)


def by_age(
    keys: pd.DataFrame,
    parts: Sequence[tuple[Array, Array, Array]],
    columns: Sequence[str],
    inner: pd.Index | None = None,
    inner_name: str = "cause",
) -> pd.DataFrame:
    """One row for each population and age, and for each ``inner`` label if there are any.

    A part is (members, lower bounds, numbers [member, age, inner label, column]). A population that is in no part
    gets NaN on the grid of the largest part.
    """
    check_names_free(keys, ["age", *columns] + [inner_name] * (inner is not None), "table")
    repeats, present = 1 if inner is None else len(inner), np.zeros(len(keys), dtype=bool)
    for members, _, _ in parts:
        present[members] = True
    if len(absent := np.flatnonzero(~present)):
        lower = max(parts, key=lambda part: len(part[0]))[1] if parts else np.array([np.nan])
        parts = [*parts, (absent, lower, np.full((len(absent), len(lower), repeats, len(columns)), np.nan))]
    numbers = np.concatenate([part[2].reshape(-1, len(columns)) for part in parts])
    population = np.concatenate([np.repeat(members, len(lower) * repeats) for members, lower, _ in parts])
    age = np.concatenate([np.tile(np.repeat(lower, repeats), len(members)) for members, lower, _ in parts])
    if (np.diff(population) < 0).any():
        order = np.argsort(population, kind="stable")
        numbers, population, age = numbers[order], population[order], age[order]
    labels = {"age": age.astype(int) if (age == np.floor(age)).all() else age}
    if inner is not None:
        labels[inner_name] = inner[np.arange(len(age)) % repeats]
    front = {name: keys[name].array.take(population) for name in keys.columns}
    return pd.DataFrame(front | labels | dict(zip(columns, numbers.T, strict=True)))
