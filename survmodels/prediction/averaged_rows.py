"""The rows over which an answer is averaged: the fitted ones or a question's own, with each person counted once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.columns import complete_rows
from survmodels.data.followup.people import first_of_each
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.expression import Expression, quoted
from survmodels.data.partitions import Partitions, partitions_of
from survmodels.data.problems import DataError, format_value, suggestion
from survmodels.data.response import Units, Weights
from survmodels.data.rows import RoleNames, WeightedRows
from survmodels.data.survey import Survey, part_within
from survmodels.data.survey_reading import SurveyReader
from survmodels.data.tables import check_amounts, numbers, refuse
from survmodels.inference.influence import SamplingDesign
from survmodels.numerics.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class AveragedRows(WeightedRows):
    """One partition of them.

    Attributes
    ----------
    start
        What puts a person's rows in order.
    counted
        What a row counts for in the average, besides its weight: its person-time, or 0 if it is not its person's first.
    influence
        The rows' influence on the fit, as `Errors.linearised` gives it.
    incomplete
        The number of rows that were left out for a missing value.
    """

    units: Units = field(default_factory=Units)
    start: Array | None = None
    counted: Array | None = None
    influence: tuple[Matrix, ...] = ()
    incomplete: int = 0

    def counting(self, weights: Matrix, rows: Array | slice = slice(None)) -> tuple[pd.DataFrame, Matrix]:
        """Those of ``rows`` that count, with ``weights`` [row] or [row, unit] times what they count for."""
        if self.counted is None:
            return self.frame.iloc[rows], weights
        counted = self.counted[rows]
        chosen = np.flatnonzero(counted)
        weights = weights[chosen] * (counted[chosen] if weights.ndim == 1 else counted[chosen, None])
        return self.frame.iloc[rows].iloc[chosen], weights if isinstance(weights, np.ndarray) else weights.tocsr()


class Population(NamedTuple):
    """Rows to average over, and how they were sampled."""

    parts: Partitions[AveragedRows]
    design: SamplingDesign


def each_person_once(parts: Partitions[AveragedRows]) -> Partitions[AveragedRows]:
    """The same rows, of which only each person's first counts. On Dask a person's rows are first brought together."""
    parts = parts.map(_without_later_rows)
    return parts.regrouped(_as_table).map(_from_table).map(_without_later_rows) if parts.lazy else parts


def _without_later_rows(rows: AveragedRows) -> AveragedRows:
    assert rows.units.subject is not None and rows.start is not None
    first = first_of_each(rows.units.subject, rows.units.shared, rows.start)
    return replace(rows, counted=first * (1.0 if rows.counted is None else rows.counted))


def _as_table(rows: AveragedRows) -> pd.DataFrame:
    """Everything about the rows as one table, labelled by person. Its columns are (part, name, place)."""
    columns: dict[tuple[str, Hashable, int], Array] = {("frame", k, -1): x.array for k, x in rows.frame.items()}
    own = {"start": rows.start, "counted": rows.counted, "influence": next(iter(rows.influence), None)}
    for part, arrays in {"weights": vars(rows.weights), "units": vars(rows.units), "own": own}.items():
        for name, values in arrays.items():
            if values is not None and np.ndim(values) == 2:
                columns |= {(part, name, place): x for place, x in enumerate(np.asarray(values).T)}
            elif values is not None:
                columns[part, name, -1] = np.asarray(values)
    table = pd.DataFrame(dict(enumerate(columns.values())), index=np.asarray(rows.units.subject))
    table = table.set_axis(pd.Index(list(columns), tupleize_cols=False), axis=1)
    return table if rows.influence or rows.counted is None else table[rows.counted > 0]


def _from_table(table: pd.DataFrame) -> AveragedRows:
    places: dict[str, dict[Hashable, list[int]]] = {"frame": {}, "weights": {}, "units": {}, "own": {}}
    for position, (part, name, _) in enumerate(table.columns):
        places[part].setdefault(name, []).append(position)

    def arrays(part: str) -> dict[str, Array]:
        single = {name: table.columns[own[0]][2] < 0 for name, own in places[part].items()}
        return {str(k): table.iloc[:, own[0] if single[k] else own].to_numpy() for k, own in places[part].items()}

    frame = pd.DataFrame({k: table.iloc[:, own[0]].array for k, own in places["frame"].items()}, range(len(table)))
    own = arrays("own")
    influence = (own["influence"],) if "influence" in own else ()
    weights, units = Weights(**arrays("weights")), Units(**arrays("units"))
    return AveragedRows(frame, weights, units, own["start"], own["counted"], influence)


def recoded(covariates: Covariates, rows: AveragedRows) -> AveragedRows:
    """Rows from several partitions have lost their categories."""
    return replace(rows, columns=covariates.recoded(rows.frame, rows.frame.columns))


@dataclass(frozen=True)
class GivenRows:
    """Reads a question's own ``data``. Where it has columns of the fit's weights, people or design, they count.

    ``amount`` names a further column by which the rows count, such as the exposure. ``carried`` are
    columns that go along as they are, missing values and all, if the data have them.
    """

    covariates: Covariates
    roles: RoleNames
    survey: Survey | None = None
    amount: str | None = None
    carried: Sequence[Hashable] = ()

    def population(self, data: pd.DataFrame, averaged: list[Hashable], *, sampled: bool) -> Population:
        """With ``sampled`` the design is read too."""
        for name in averaged:
            if name not in data.columns:
                raise DataError(f"There is no column {format_value(name)}.", suggestion(name, data.columns))
        roles = RoleNames(**{role: name for role, name in vars(self.roles).items() if name in data.columns})
        roles = roles if sampled else replace(roles, cluster=None)
        carried = [name for name in self.carried if name in data.columns and name not in averaged]
        amount = self.amount if self.amount in data.columns else None
        return replace(self, roles=roles, amount=amount, carried=carried).read(data, averaged, sampled)

    def read(self, data: pd.DataFrame, averaged: list[Hashable], sampled: bool) -> Population:
        """For ``data`` that have the columns of all its roles."""
        roles, reader = self.roles, self._survey_reader(data) if sampled else None
        design_columns = reader.columns if reader else [roles.cluster]
        needed = [x for x in dict.fromkeys([*averaged, *roles.weights, self.amount, *design_columns]) if x is not None]
        people = [roles.subject, roles.shared, roles.entry or roles.period] if roles.subject else []
        frames = partitions_of(data, [x for x in dict.fromkeys([*needed, *people, *self.carried]) if x is not None])
        parts = frames.map(partial(self._with_people, needed))
        parts = each_person_once(parts) if roles.subject else parts
        design = SamplingDesign(in_units=roles.cluster is not None)
        design = design if reader is None else SamplingDesign(reader.layout, in_units=reader.in_units)
        return Population(parts.map(partial(self._complete, averaged, needed, reader)), design)

    def _survey_reader(self, data: pd.DataFrame) -> SurveyReader | None:
        if self.survey is None or (survey := part_within(self.survey, data.columns)) is None:
            return None
        name = None if survey.replicate_names else survey.psu or self.roles.cluster or self.roles.subject
        unit = None if name is None else Expression(quoted(name), data.columns.tolist(), {}, learns=False)
        return SurveyReader.of(survey, unit, partitions_of(data, list({*survey.columns, name or survey.columns[0]})))

    def _with_people(self, needed: list[Hashable], data: pd.DataFrame) -> AveragedRows:
        subject, shared, start = self.roles.subject, self.roles.shared, self.roles.entry or self.roles.period
        if subject is None:
            return AveragedRows(data, Weights())
        refuse(data[subject].isna().to_numpy(), data.index, f"{format_value(subject)} has no value", "Fill it")
        units = Units(subject=data[subject].to_numpy(), shared=None if shared is None else data[shared].to_numpy())
        order = np.zeros(len(data)) if start is None else numbers(data[start], start)
        return AveragedRows(data[list(dict.fromkeys([*needed, *self.carried]))], Weights(), units, order)

    def _complete(
        self, averaged: list[Hashable], needed: list[Hashable], reader: SurveyReader | None, rows: AveragedRows
    ) -> AveragedRows:
        data = rows.frame if rows.counted is None else rows.frame[rows.counted > 0]
        frame, complete = complete_rows(data, needed)
        covariates = self.covariates.read(frame, averaged)[0]
        for name in self.carried:
            covariates[name] = data[name].array if complete is None else data[name].array[complete]

        def amounts(name: str | None) -> Array | None:
            if name is None:
                return None
            check_amounts(values := numbers(frame[name], name), frame.index, name)
            return values

        units = Units(cluster=None if self.roles.cluster is None or reader else frame[self.roles.cluster].to_numpy())
        return AveragedRows(
            covariates,
            Weights.of(amounts(self.roles.frequency), amounts(self.roles.sampling)),
            units if reader is None else reader.placed(frame, units),
            counted=amounts(self.amount),
            incomplete=len(data) - len(frame),
        )
