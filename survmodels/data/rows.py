"""From a user's table to the rows that an analysis uses, with an account of those left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import complete_rows, with_arrays
from survmodels.data.followup.checks import amounts
from survmodels.data.formula.expression import Expression, quoted
from survmodels.data.formula.vocabulary import Categories
from survmodels.data.outcomes import Outcome
from survmodels.data.partitions import DaskPartitions, Partitions
from survmodels.data.problems import DataError, check_choice, format_count, format_list, format_value, warn
from survmodels.data.tables import as_frame, column, is_dask, refuse
from survmodels.numerics.arrays import Array

_LABELS = ("cluster", "shared", "subject")


@dataclass
class SampleCounts:
    """Totals over the rows of a part or of all parts. ``nobs`` and ``events`` count frequency weights."""

    given: int = 0
    used: int = 0
    nobs: float = 0.0
    events: float = 0.0
    empty: int = 0
    empty_events: float = 0.0
    empty_labels: list[Any] = field(default_factory=list)
    first: float = np.inf
    last: float = -np.inf

    def __add__(self, other: SampleCounts) -> SampleCounts:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(SampleCounts(**sums), first=min(self.first, other.first), last=max(self.last, other.last))

    def with_events(self, events: float) -> SampleCounts:
        return replace(self, events=events)


@dataclass
class Rows:
    """The complete rows of one part: covariate columns in ``frame``, and arrays by role in ``values``."""

    frame: pd.DataFrame
    values: dict[str, Any]
    account: SampleCounts = field(default_factory=SampleCounts)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, chosen: Any) -> Rows:
        return Rows(self.frame.iloc[chosen], {role: v[chosen] for role, v in self.values.items()})


class ModelFrameBuilder:
    """Collects the expressions of an analysis, then reads the rows on which all of them are known.

    Attributes
    ----------
    roles : dict
        Expressions whose values end up in `Rows.values`: the outcome, ``freq``, ``prob``, ``cluster`` and so on.
    """

    def __init__(self, data: Any, scope: Mapping[str, Any], missing: str = "drop") -> None:
        check_choice("missing", missing, ("drop", "raise"))
        self.data = data if is_dask(data) else as_frame(data)
        self.scope, self.missing = scope, missing
        self.roles: dict[str, Expression] = {}
        self.covariates: list[Any] = []
        self.virtual: list[str] = []
        self.spare: list[Any] = []  # kept with the rows, missing values and all
        self._fillers: dict[Any, str] = {}

    def expression(self, code: str) -> Expression:
        """Settle ``code``. A caller's array with a value for each row becomes a column, as patsy allows."""
        expression = Expression(code, [*self.data.columns, *self.virtual], self.scope)
        self._fillers |= dict.fromkeys(expression.filled, code)
        if is_dask(self.data):
            return expression
        beside = {
            name: value
            for name, value in expression.borrowed.items()
            if isinstance(value, pd.Series | np.ndarray | pd.Categorical) and value.shape == (len(self.data),)
        }
        self.data = with_arrays(self.data, beside)
        return self.expression(code) if beside else expression

    def covariate(self, code: str) -> Expression:
        expression = self.expression(code)
        self.keep([c for c in expression.columns if c not in self.virtual])
        return expression

    def keep(self, columns: Sequence[Any]) -> None:
        self.covariates += [c for c in columns if c not in self.covariates]

    def add(self, roles: Mapping[str, str]) -> None:
        self.roles |= {role: self.expression(code) for role, code in roles.items()}
        for expression in self.roles.values():
            if expression.transforms:
                raise DataError(
                    f"{format_value(expression.code)}: center() and splines can stand only on the right side."
                )

    def add_option(self, role: str, option: str, value: Any) -> None:
        """A keyword that takes a column name or an array."""
        if value is None:
            return
        if not isinstance(value, str):
            if is_dask(self.data):
                raise DataError(f"With a Dask DataFrame, {option}= must be a column name.")
            self.data, value = with_arrays(self.data, {f"{option}=": value}), f"{option}="
        self.add({role: quoted(value)})

    def read(self, outcome: Outcome) -> tuple[Partitions[Rows], SampleCounts]:
        """Drop and check rows. Warns about rows without follow-up, and refuses data without rows."""
        reader = _Reader(self.roles, self.covariates, self.spare, self._fillers, outcome, self.missing)
        frames: Partitions[pd.DataFrame] = (
            DaskPartitions.of(self.data, reader.columns) if is_dask(self.data) else Partitions([self.data])
        )
        parts = frames.map(reader)
        account = sum(parts.collect(_account_of), SampleCounts())
        if account.empty:
            warn(
                f"Dropped {format_count(account.empty, 'row')} ({format_list(account.empty_labels)}) with "
                f"{format_count(account.empty_events, 'event')} because {format_value(self._exit_name)} equals the "
                "entry, which "
                "leaves no time at risk. To keep them, add a little time, such as half a day, to the exit."
            )
        if not account.used:
            raise DataError(
                f"No rows are left of {account.given}: each has a missing value in one of "
                f"{format_list(reader.columns, 12)}, "
                "no time at risk or a weight of zero."
            )
        return parts, account

    @property
    def _exit_name(self) -> str:
        return (self.roles.get("exit") or self.roles["left"]).name


def _account_of(rows: Rows) -> SampleCounts:
    return rows.account


def as_series(value: Any, frame: pd.DataFrame, name: str) -> pd.Series:
    """The value of an expression as one named column on the rows of ``frame``."""
    value = value.values if isinstance(value, Categories) else value
    if np.ndim(value) == 0 and isinstance(value, int | float):
        value = np.full(len(frame), value)
    if np.ndim(value) != 1 or len(value) != len(frame):
        raise DataError(f"{format_value(name)} must give one value for each row. Is a column name misspelt?")
    return pd.Series(value.array if isinstance(value, pd.Series) else value, frame.index, name=name, copy=False)


@dataclass
class _Reader:
    roles: dict[str, Expression]
    covariates: list[Any]
    spare: list[Any]
    fillers: dict[Any, str]
    outcome: Outcome
    missing: str

    @property
    def columns(self) -> list[Any]:
        return list(dict.fromkeys([c for e in self.roles.values() for c in e.columns] + self.covariates + self.spare))

    def __call__(self, data: pd.DataFrame) -> Rows:
        # In Interval(left, right) a missing bound has a meaning: that side is open.
        closed = {c for role, e in self.roles.items() if role not in ("left", "right") for c in e.columns}
        may_lack = set(self.columns) - closed - set(self.covariates)
        for name, code in self.fillers.items():
            if name in data.columns and name not in may_lack:
                problem = (
                    f"{format_value(code)} deals with missing values itself, but rows are dropped before it sees "
                    f"them: {format_value(name)} is missing"
                )
                refuse(column(data, name).isna().to_numpy(), data.index, problem, "Compute it as a column first")
        frame, _ = complete_rows(data, self.columns, missing=self.missing, may_lack=may_lack)
        given = {role: as_series(e(frame), frame, e.name) for role, e in self.roles.items()}
        values = self.outcome(given) | _side_values(given)
        empty, lacking = values.pop("empty", None), values.pop("lacking", None)
        drop = [m for m in (empty, lacking, values["weight"] == 0 if "weight" in values else None) if m is not None]
        kept = pd.DataFrame({c: frame[c] for c in self.covariates + self.spare}, frame.index, copy=False)
        rows, account = Rows(kept, values), SampleCounts(given=len(data))
        if empty is not None and empty.any():
            account.empty, account.empty_events = int(empty.sum()), float(values["event"][empty].sum())
            account.empty_labels = frame.index[empty][:6].tolist()
        if drop and (dropped := np.logical_or.reduce(drop)).any():
            rows = rows.take(np.flatnonzero(~dropped))
        rows.account = _totalled(account, rows)
        return rows


def _side_values(given: Mapping[str, pd.Series]) -> dict[str, Any]:
    values: dict[str, Any] = {role: amounts(given[role]) for role in ("freq", "prob", "population") if role in given}
    for role in ("freq", "prob"):
        if role in values:
            values["weight"] = values["weight"] * values[role] if "weight" in values else values[role]
    for role in _LABELS:
        if role in given:
            refuse(
                given[role].isna().to_numpy(),
                given[role].index,
                f"{format_value(given[role].name)} has no value",
                "Fill it",
            )
            labels = given[role]
            values[role] = labels.array if isinstance(labels.dtype, pd.CategoricalDtype) else labels.to_numpy()
    return values


def deaths_of(values: Mapping[str, Any]) -> Array:
    """The events of each row, whether their time is known exactly or within an interval."""
    return values["event"] + np.isfinite(values["upper"]) if "upper" in values else values["event"]


def _totalled(account: SampleCounts, rows: Rows) -> SampleCounts:
    values, deaths = rows.values, deaths_of(rows.values)
    account.used = len(rows)
    account.nobs = float(values["freq"].sum()) if "freq" in values else len(rows)
    account.events = float((deaths * values["freq"] if "freq" in values else deaths).sum())
    if "exit" in values and len(rows):
        account.first = float(values["entry"].min()) if "entry" in values else 0.0
        account.last = float(values["exit"].max())
        if "upper" in values:
            account.last = float(values["upper"][np.isfinite(values["upper"])].max(initial=account.last))
    return account


def require_events(account: SampleCounts, name: str) -> None:
    if not account.events:
        raise DataError(
            f"There are no events in {format_value(name)} on the {format_count(account.used, 'row')} used. Check its "
            "coding."
        )
