"""From a user's table to checked rows. All individual data enter the package here."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.columns import complete_columns, with_arrays
from survmodels.data.counts.population_table import OPTION, PopulationTable, RateColumns
from survmodels.data.counts.reference_rates import ReferenceRates
from survmodels.data.followup.checks import amounts
from survmodels.data.followup.doubts import Doubts
from survmodels.data.followup.people import count_people
from survmodels.data.formula.doubts import doubts
from survmodels.data.formula.expression import Expression, quoted
from survmodels.data.formula.factor import ColumnScans, scan_column
from survmodels.data.formula.parsing import Formula
from survmodels.data.formula.rowwise import require_rowwise_roles
from survmodels.data.outcomes import OutcomeReader
from survmodels.data.partitions import Partitions, partitions_of
from survmodels.data.plain_columns import PlainColumns, arrays_of
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, warn
from survmodels.data.response import FollowUp, Labels, Units, Weights
from survmodels.data.rows import RoleNames, RowOrigin, Rows, SampleCounts, as_series
from survmodels.data.subset import subset_of_dask, subset_positions
from survmodels.data.survey import Survey, SurveyLayout
from survmodels.data.survey_reading import SurveyReader
from survmodels.data.tables import ColumnOrValues, Table, as_frame_or_dask, column, in_native_order, is_dask, refuse
from survmodels.data.time_scale import TimeScale
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance


@dataclass(frozen=True)
class ModelFrame:
    """The rows that an analysis uses. ``origin`` is None on Dask, and ``time_scale`` unless it was stated.

    ``rate_columns`` is there if a table of rates gave the rows their population hazard. On Dask, where a pass is
    dear, ``scans`` has what the covariates showed in each partition while it was read.
    """

    rows: Partitions[Rows]
    counts: SampleCounts
    roles: RoleNames
    origin: RowOrigin | None
    time_scale: TimeScale | None
    survey: SurveyLayout | None = None
    rate_columns: RateColumns | None = None
    scans: Sequence[ColumnScans] = ()


class ModelFrameBuilder:
    """Collects the expressions of an analysis, then reads the rows on which all of them are known.

    Attributes
    ----------
    roles : dict
        The expressions of the response, the weights and the units, under the names of `RoleNames`.
    covariates : list
        The columns that the right side reads.
    strata : set
        Those of them that only form strata.
    virtual : list of str
        Names that a formula may use although the data lack them, such as the period at risk.
    kept : list
        Further columns to hold with the rows, missing values and all.
    required : list
        Further columns to hold with the rows, which are dropped where one is missing.
    """

    def __init__(
        self, data: Table, scope: Mapping[str, object], missing: str = "drop", subset: ArrayLike | None = None
    ) -> None:
        check_choice("missing", missing, ("drop", "raise"))
        self.lazy, self.scope, self.missing = is_dask(data), scope, missing
        self.data = as_frame_or_dask(data)
        self._whole = self.data  # before subset=
        self._whole_index = None if self.lazy else self.data.index
        self._survey: Survey | None = None
        self._population: PopulationTable | None = None
        self._subset: Array | None = None
        if subset is not None and self.lazy:
            self.data = subset_of_dask(self.data, subset)
        elif subset is not None:
            self._subset = subset_positions(self.data, subset)
            self.data = self.data.iloc[self._subset]
        self.roles: dict[str, Expression] = {}
        self.covariates: list[Hashable] = []
        self.strata: set[Hashable] = set()
        self.virtual: list[str] = []
        self.kept: list[Hashable] = []
        self.required: list[Hashable] = []
        self._fillers: dict[Hashable, str] = {}
        self._doubts: dict[str, str] = {}

    @property
    def whole(self) -> pd.DataFrame:
        """The table before ``subset=``."""
        return self._whole

    @property
    def needed(self) -> list[Hashable]:
        """The columns that a row must have to be used."""
        of_roles = (name for expression in self.roles.values() for name in expression.columns)
        of_design = self._survey.columns if self._survey else ()
        return list(dict.fromkeys([*of_roles, *of_design, *self.covariates, *self.required]))

    def review(self, formula: Formula) -> None:
        """Note where a formula may not mean what was intended. `read` warns of each such place once."""
        self._doubts |= doubts(formula, self.data.columns, self.scope)

    def _attach(self, arrays: Mapping[str, ArrayLike]) -> None:
        """Make columns of arrays. With ``subset=`` they may have a value for each row before it, or after it."""
        if self._subset is not None and self._whole_index is not None:
            whole = {name: values for name, values in arrays.items() if np.shape(values) == (len(self._whole),)}
            self._whole = with_arrays(self._whole, whole)
            arrays = {**arrays, **{name: self._whole[name].iloc[self._subset] for name in whole}}
        self.data = with_arrays(self.data, dict(arrays))
        self._whole = self.data if self._subset is None else self._whole

    def expression(self, code: str, *, learns: bool = True) -> Expression:
        """Resolve the names in ``code``. A caller's array with a value for each row becomes a column, as in patsy."""
        expression = Expression(code, [*self.data.columns.tolist(), *self.virtual], self.scope, learns=learns)
        self._fillers |= dict.fromkeys(expression.filled, code)
        if self._whole_index is None:
            return expression
        shapes = (len(self.data),), (len(self._whole_index),)
        arrays = {
            name: value
            for name, value in expression.borrowed.items()
            if isinstance(value, pd.Series | np.ndarray | pd.Categorical) and value.shape in shapes
        }
        if not arrays:
            return expression
        self._attach(arrays)
        return self.expression(code, learns=learns)

    def covariate(self, code: str, *, stratum: bool = False) -> Expression:
        """An expression of the right side."""
        expression = self.expression(code)
        if stratum:
            self.strata |= set(expression.columns) - set(self.covariates)
        else:
            self.strata -= set(expression.columns)
        self.covariates += [c for c in expression.columns if c not in self.virtual and c not in self.covariates]
        return expression

    def add(self, roles: Mapping[str, str]) -> None:
        """Give roles to expressions."""
        self.roles |= {role: self.expression(code, learns=False) for role, code in roles.items()}
        for expression in self.roles.values():
            if expression.transforms:
                raise DataError(
                    f"{format_value(expression.code)}: center() and splines can stand only on the right side."
                )

    def column_name(self, option: str, value: ColumnOrValues | None) -> str | None:
        """The column behind an option that takes a name or an array.

        A Series that is a column of the data stands for that column. Other arrays become the column ``"<option>="``.
        """
        if value is None or isinstance(value, str):
            return value
        if self.lazy:
            raise DataError(f"With a Dask DataFrame, {option}= must be a column name.")
        self._attach({f"{option}=": value})
        name = value.name if isinstance(value, pd.Series) else None
        if isinstance(name, str) and name in self.data and self.data[name].equals(self.data[f"{option}="]):
            return name
        return f"{option}="

    def add_column(self, role: str, name: str | None) -> None:
        """Give a role to a column, if there is one."""
        if name is not None:
            self.add({role: quoted(name)})

    def add_population_table(self, table: Table, age: ColumnOrValues | None, year: ColumnOrValues | None) -> None:
        """Look up the population's hazard in a table of rates. ``age`` and ``year`` are those at time 0."""
        age, year = self.column_name("age", age), self.column_name("year", year)
        for name in filter(None, (age, year)):
            self.expression(quoted(name))  # which refuses a column that is not there
        rates = ReferenceRates(table, self.data.columns, year, option=OPTION, for_life=False)
        self._population = PopulationTable(rates, age)

    def add_sampling(
        self,
        freq_weights: ColumnOrValues | None,
        prob_weights: ColumnOrValues | None,
        subject: ColumnOrValues | None,
        design: Survey | None = None,
    ) -> None:
        """The options that say whom the rows stand for, which models and curves share."""
        if design is not None:
            if not isinstance(design, Survey):
                raise DataError("design= takes a Survey.", "Write design=sv.Survey(weights=..., strata=..., psu=...).")
            if prob_weights is not None:
                raise DataError("design= and prob_weights= both give weights.", "Name them in Survey(weights=) alone.")
            for name in design.columns:
                self.expression(quoted(name))  # which refuses a column that is not there
            self._survey, prob_weights = design, design.weights
        self.add_column("frequency", self.column_name("freq_weights", freq_weights))
        self.add_column("sampling", self.column_name("prob_weights", prob_weights))
        self.add_column("subject", self.column_name("subject", subject))

    def _survey_reader(self) -> SurveyReader | None:
        """The design is read from the whole table, so that the rows outside ``subset=`` stay in it."""
        if (survey := self._survey) is None:
            return None
        cluster = self.roles.get("cluster")
        if cluster is not None and (survey.replicate_names or survey.psu not in (None, cluster.name)):
            raise DataError(
                f"The design already says which rows belong together, and cluster({cluster.name}) would say otherwise.",
                "Leave cluster() out: the errors allow for any dependence within the design's units.",
            )
        unit = cluster or self.roles.get("shared")
        if survey.psu is not None:
            unit = self.expression(quoted(survey.psu))
        if "frequency" in self.roles and unit is None and not survey.replicate_names:
            raise DataError(
                "With freq_weights=, a survey needs psu=, the unit in which the copies of a row lie.",
                "Name it, or repeat the rows.",
            )
        unit = None if survey.replicate_names else unit or self.roles.get("subject")
        columns = list(dict.fromkeys([*survey.columns, *(() if unit is None else unit.columns)]))
        if lacking := [name for name in columns if name not in self._whole.columns]:
            raise DataError(
                f"The design counts its units in all rows, but {format_list(lacking)} is known only within subset=.",
                "Make it a column of the data.",
            )
        return SurveyReader.of(survey, unit, partitions_of(self._whole, columns))

    def read(
        self, outcome: OutcomeReader, time_scale: TimeScale | None = None, *, check_people: bool = True
    ) -> ModelFrame:
        """Drop and check rows. Warns about rows without follow-up, and refuses data without rows or events.

        Without ``check_people`` it is for the caller to check and count the people of ``subject=``.
        """
        survey, population = self._survey_reader(), self._population
        names = RoleNames(**{role: expression.name for role, expression in self.roles.items()})
        population = population and population.on_clock(names.entry, time_scale, self.data.columns)
        required = [*self.required, *(population.columns.names if population else [])]
        self.kept = list(dict.fromkeys([*self.kept, *required]))
        reader = _RowReader(
            self.roles, self.covariates, self.strata, self.kept, self._fillers, outcome, self.missing, survey, required
        )
        frames = partitions_of(self.data, reader.columns)
        for problem, remedy in self._doubts.items():
            warn(problem, remedy)
        require_rowwise_roles(self.roles.values(), frames)
        parts = frames.map(reader)
        found = parts.collect(partial(_Findings.of, self.covariates if self.lazy else ()))
        counts = sum((own.counts for own in found), SampleCounts())
        if counts.empty:
            warn(
                f"Dropped {format_count(counts.empty, 'row')} ({format_list(counts.empty_labels)}) with "
                f"{format_count(counts.empty_events, 'event')} because {format_value(names.exit or names.left)} equals "
                "the entry, which leaves no time at risk.",
                "To keep them, add a little time, such as half a day, to the exit.",
            )
        if not counts.used:
            self._require_weights(frames)
            raise DataError(
                f"No rows are left of {counts.given}: each has a missing value in one of "
                f"{format_list(reader.columns, 12)}, no time at risk or a weight of zero."
            )
        counts.require_events(names.event or names.right or "")
        sum((own.doubts for own in found), Doubts()).report(counts, names)
        rows = parts.map(attrgetter("rows"))
        layout = None if survey is None else survey.layout_of(np.concatenate([own.strata for own in found]))
        if names.subject is not None and check_people:
            tolerance = tie_tolerance(max(counts.last, 0))
            counts.people, counts.recurrent = count_people(rows, names, tolerance, layout is not None)
        scans = [own.scans for own in found if own.scans]
        frame = ModelFrame(rows, counts, names, self._origin(parts), time_scale, layout, scans=scans)
        return frame if population is None else _with_population(frame, population)

    def _require_weights(self, frames: Partitions[pd.DataFrame]) -> None:
        """Name the weights, if they are why no row is left."""
        weights = [self.roles[role].columns[0] for role in ("sampling", "frequency") if role in self.roles]
        for name in [*weights, *(self._survey.replicate_names if self._survey else ())]:
            if any(frames.collect(len)) and not any(frames.collect(partial(_has_weight, name))):
                raise DataError(
                    f"No rows are left: the weight {format_value(name)} is zero or missing in every one of them.",
                    "Check that this is the weight for these rows, and how it was merged in.",
                    column=name,
                )

    def _origin(self, parts: Partitions["_ReadRows"]) -> RowOrigin | None:
        if self._whole_index is None:
            return None
        used = parts.only("Reading").positions
        if self._subset is not None:
            used = self._subset if used is None else self._subset[used]
        return RowOrigin(len(self._whole_index), used)


def _with_population(frame: ModelFrame, table: PopulationTable) -> ModelFrame:
    table.check_clock(frame.roles.entry, frame.time_scale, frame.counts)
    rows = frame.rows.map(table.looked_up)
    table.check(rows, frame.counts)
    roles, time_scale = replace(frame.roles, population=OPTION), frame.time_scale if table.age else "age"
    return replace(frame, rows=rows, roles=roles, time_scale=time_scale, rate_columns=table.columns)


@dataclass(frozen=True)
class _ReadRows:
    rows: Rows
    counts: SampleCounts
    doubts: Doubts
    positions: Array | None  # of the rows within their partition, if some were dropped


class _Findings(NamedTuple):
    """The little that travels back from a partition. ``strata`` are those of a survey in which its rows lie."""

    counts: SampleCounts
    doubts: Doubts
    strata: Array
    scans: ColumnScans

    @classmethod
    def of(cls, to_scan: Sequence[Hashable], read: _ReadRows) -> "_Findings":
        stratum, arrays = read.rows.units.stratum, arrays_of(read.rows.columns)
        strata = np.zeros(0, dtype=int) if stratum is None else np.flatnonzero(np.bincount(stratum))
        scans = {name: scan_column(arrays[name]) for name in to_scan if len(read.rows)}
        return cls(read.counts, read.doubts, strata, scans)


@dataclass(frozen=True)
class _RowReader:
    """Reads one partition. It holds no data, so that it can travel to Dask's workers."""

    roles: Mapping[str, Expression]
    covariates: Sequence[Hashable]
    strata: Collection[Hashable]
    kept: Sequence[Hashable]
    fillers: Mapping[Hashable, str]
    outcome: OutcomeReader
    missing: str
    survey: SurveyReader | None = None
    required: Sequence[Hashable] = ()  # those of ``kept`` that may not be missing

    @property
    def _design_columns(self) -> list[Hashable]:
        return [] if self.survey is None else self.survey.columns

    @property
    def columns(self) -> list[Hashable]:
        of_roles = (c for e in self.roles.values() for c in e.columns)
        return list(dict.fromkeys([*of_roles, *self._design_columns, *self.covariates, *self.kept]))

    def _complete(self, data: pd.DataFrame) -> tuple[PlainColumns, Array | None]:
        # In Interval(left, right) a missing bound has a meaning: that side is open.
        needed = {c for role, e in self.roles.items() if role not in ("left", "right") for c in e.columns}
        may_lack = set(self.columns) - needed - {*self.covariates, *self._design_columns, *self.required}
        for name, code in self.fillers.items():
            if name in data.columns and name not in may_lack:
                problem = (
                    f"{format_value(code)} deals with missing values itself, but rows are dropped before it sees "
                    f"them: {format_value(name)} is missing"
                )
                refuse(column(data, name).isna().to_numpy(), data.index, problem, "Compute it as a column first")
        return complete_columns(data, self.columns, missing=self.missing, may_lack=may_lack)

    def __call__(self, data: pd.DataFrame) -> _ReadRows:
        frame, complete = self._complete(data)
        given = {role: as_series(e(frame), frame, e.name) for role, e in self.roles.items()}
        outcome = self.outcome(given)
        response = outcome.response
        weights = Weights.of(*(amounts(given[role]) if role in given else None for role in ("frequency", "sampling")))
        if "population" in given and isinstance(response, FollowUp):
            response = replace(response, population=amounts(given["population"]))
        units = Units(**{role: _labels(given[role]) for role in ("cluster", "shared", "subject") if role in given})
        units = units if self.survey is None else self.survey.placed(frame.frame, units)
        rows = Rows(frame.select([*self.covariates, *self.kept]), weights, response, units)

        positions, extent = None if complete is None else np.flatnonzero(complete), outcome.extent
        weightless = None if weights.total is None else weights.total == 0
        masks = [mask for mask in (outcome.empty, outcome.uninformative, weightless) if mask is not None]
        if masks and (dropped := np.logical_or.reduce(masks)).any():
            used = np.flatnonzero(~dropped)
            rows, positions, extent = rows.take(used), used if positions is None else positions[used], None
        counts = SampleCounts.of(rows, len(data), extent)
        if (empty := outcome.empty) is not None and empty.any():
            counts.empty, counts.empty_events = int(empty.sum()), float(response.event[empty].sum())
            counts.empty_labels = frame.index[empty][:6].tolist()
        incomplete = None if complete is None else in_native_order(data)[~complete]  # Dask's dtypes may not tell
        return _ReadRows(rows, counts, Doubts.of(rows, incomplete, self.roles, self.covariates, self.strata), positions)


def _has_weight(name: Hashable, frame: pd.DataFrame) -> bool:
    return bool((pd.to_numeric(frame[name], errors="coerce") > 0).any())


def _labels(values: pd.Series) -> Labels:
    refuse(values.isna().to_numpy(), values.index, f"{format_value(values.name)} has no value", "Fill it")
    return values.array if isinstance(values.dtype, pd.CategoricalDtype) else values.to_numpy()
