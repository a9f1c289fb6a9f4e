"""The rows that an analysis uses, the count of those left out, and the user's names for their columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np
import pandas as pd

from survmodels.data.formula.vocabulary import Categories
from survmodels.data.plain_columns import Columns, PlainColumns, frame_of
from survmodels.data.problems import DataError, format_count, format_value
from survmodels.data.response import Extent, FollowUp, HasResponse, Labels, Response, Units, Weights
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class RoleNames:
    """The user's column or expression in each role; None where the analysis has no such role.

    ``left`` and ``right`` are the bounds of ``Interval()``. The rest are named as in `survmodels.data.response`.
    """

    entry: str | None = None
    exit: str | None = None
    event: str | None = None
    left: str | None = None
    right: str | None = None
    period: str | None = None
    base: str | None = None
    time: str | None = None
    population: str | None = None
    frequency: str | None = None
    sampling: str | None = None
    cluster: str | None = None
    shared: str | None = None
    subject: str | None = None

    @property
    def weights(self) -> list[str]:
        return [name for name in (self.frequency, self.sampling) if name is not None]


@dataclass
class SampleCounts:
    """Totals over the rows of a partition, or of all partitions.

    Attributes
    ----------
    given, used
        The rows in the data, and those that are left after dropping.
    nobs, events
        The rows used and their events, counting frequency weights.
    empty, empty_events, empty_labels
        The rows dropped for having no time at risk, their events, and the first of their labels.
    first, last
        The first entry and the last exit.
    people, recurrent
        The people that ``subject=`` names, counting frequency weights, and those of them who have several events.
        Both are 0 without that option.
    person_time
        The time at risk, counting frequency weights; for counts their exposure or expected deaths. It is NaN in a
        fit that was saved without it.
    """

    given: int = 0
    used: int = 0
    nobs: float = 0.0
    events: float = 0.0
    empty: int = 0
    empty_events: float = 0.0
    empty_labels: list[Hashable] = field(default_factory=list)
    first: float = np.inf
    last: float = -np.inf
    people: float = 0.0
    recurrent: int = 0
    person_time: float = 0.0

    def __add__(self, other: SampleCounts) -> SampleCounts:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(SampleCounts(**sums), first=min(self.first, other.first), last=max(self.last, other.last))

    @classmethod
    def of(cls, rows: Rows, given: int, extent: Extent | None = None) -> SampleCounts:
        """``extent`` is that of just these rows, if their checks have found it."""
        response, frequency = rows.response, rows.weights.frequency
        nobs = len(rows) if frequency is None else float(frequency.sum())
        counts = cls(given, len(rows), nobs, float(rows.weights.repeated(response.deaths).sum()))
        if extent is not None and frequency is None:
            counts.first, counts.last, counts.person_time = extent.first, extent.last, extent.total
            return counts
        counts.person_time = float(rows.weights.repeated(response.time_at_risk).sum())
        if isinstance(response, FollowUp) and len(rows):
            counts.first = 0.0 if response.entry is None else float(response.entry.min())
            counts.last = float(response.exit.max())
            if response.upper is not None:
                counts.last = float(response.upper[np.isfinite(response.upper)].max(initial=counts.last))
        return counts

    def require_events(self, name: str) -> None:
        if not self.events:
            raise DataError(
                f"There are no events in {format_value(name)} on the {format_count(self.used, 'row')} used.",
                "Check its coding.",
            )


@dataclass(frozen=True, eq=False)
class WeightedRows:
    """Columns of covariates, and the weights of their rows."""

    columns: Columns
    weights: Weights

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def frame(self) -> pd.DataFrame:
        return frame_of(self.columns)


@dataclass(frozen=True, eq=False)
class Rows(WeightedRows, HasResponse):
    """The complete rows of one partition."""

    response: Response
    units: Units

    def take(self, chosen: slice | Array) -> Rows:
        columns = self.columns.take(chosen) if isinstance(self.columns, PlainColumns) else self.columns.iloc[chosen]
        return Rows(columns, self.weights[chosen], self.response[chosen], self.units[chosen])


# The ways to the labels of the rows' units.
CLUSTERS: Callable[[Rows], Labels] = attrgetter("units.cluster")
FRAILTY_GROUPS: Callable[[Rows], Labels] = attrgetter("units.shared")


@dataclass(frozen=True, eq=False)
class GivenLabels:
    """Labels that the user passed for the fitted rows."""

    labels: Labels

    def __call__(self, rows: Rows) -> Labels:
        return self.labels


@dataclass(frozen=True, eq=False)
class RowOrigin:
    """Where the rows used stand among the ``length`` rows of the user's table. ``positions`` is None if all are."""

    length: int
    positions: Array | None = None


def as_series(value: Categories | pd.Series | Array | float, frame: Columns, name: str) -> pd.Series:
    """The value of an expression as one named column on the rows of ``frame``."""
    if isinstance(value, pd.Series) and value.name == name and value.index.is_(frame.index):
        return value
    values = value.values if isinstance(value, Categories) else value
    if isinstance(values, int | float):
        values = np.full(len(frame), values)
    if np.shape(values) != (len(frame),):
        raise DataError(f"{format_value(name)} must give one value for each row.", "Is a column name misspelt?")
    return pd.Series(values.array if isinstance(values, pd.Series) else values, frame.index, name=name, copy=False)
