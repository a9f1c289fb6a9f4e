"""From one row a person, with a column for the time of each event, to one row a stay."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.columns import spelling
from survmodels.data.followup.checks import amounts, event_flags
from survmodels.data.followup.pieces import name_columns, piece_frame
from survmodels.data.followup.state_space import as_states, by_spelling
from survmodels.data.followup.stays import CENSORED
from survmodels.data.problems import (
    DataError,
    check_choice,
    format_list,
    format_people,
    format_value,
    people_error,
    suggestion,
    warn,
)
from survmodels.data.tables import Table, as_frame, as_names, column, numbers, refuse
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

__all__ = ["make_stays"]

# For each state, one column or several. Mapping[Hashable, ...] would refuse a dict with text keys.
ColumnsByState: TypeAlias = Mapping[Any, str | Sequence[str]]


def make_stays(
    data: Table,
    events: ColumnsByState,
    *,
    exit: str | float,
    entry: str | float = 0,
    start: Hashable = "well",
    deaths: Hashable | Iterable[Hashable] | None = None,
    occurred: ColumnsByState | None = None,
    subject: str = "id",
    names: Mapping[str, str] | None = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """One row for each stay in a state, from one row a person with a column for the time of each event.

    A person is in the state of their latest event, so one at or before ``entry`` sets the state that they enter in.
    Events on the same day come in the order of ``events``, with deaths last, and leave a stay of length zero.

    Parameters
    ----------
    data : table
        One row for each person.
    events : dict
        For each state, the column with the time at which it was entered, blank if it never was, such as
        ``{"ill": "age_ill", "dead": "age_death"}``. A state that can be entered again has a list of columns, and a
        recovery is an event that leads to ``start``.
    exit : str or float
        The column with the end of follow-up, or one time for all. It may be blank for those who died. Later events
        are left out, with a warning if it is a column.
    entry : str or float
        The column with the start of follow-up, or one time for all.
    start : label
        The state that people are in before any event.
    deaths : label or list of labels, optional
        The states that end a history; by default the last one of ``events``.
    occurred : dict, optional
        For states whose time is filled in either way, the column that is true or 1 where the event did happen, such
        as ``{"dead": "died"}``.
    subject : str
        The column that names the person. If there is none by the name ``"id"``, it is made from the row labels.
    names : dict, optional
        Other names for the new columns, such as ``{"state": "health"}``.
    missing : {"drop", "raise"}
        ``"drop"`` leaves out, with a warning, people whose entry, exit or ``occurred`` is unknown; ``"raise"`` refuses
        them.

    Returns
    -------
    DataFrame
        The ``subject``, then ``state, entry, exit, to``, then all other columns but those of the events and the exit.
        ``to`` is ``"none"`` for a stay that is censored.

    Examples
    --------
    >>> people = {"sex": ["F", "M"], "t_ill": [2, None], "t_dead": [5, None], "t_end": [5, 8]}
    >>> make_stays(people, {"ill": "t_ill", "dead": "t_dead"}, exit="t_end")
       id state  entry  exit    to sex
    0   0  well    0.0   2.0   ill   F
    1   0   ill    2.0   5.0  dead   F
    2   1  well    0.0   8.0  none   M
    """
    check_choice("missing", missing, ("drop", "raise"))
    new = name_columns(["state", "entry", "exit", "to"], names)
    frame = _with_subject(as_frame(data, "make_stays"), subject)
    found = _Events.read(frame, events, occurred or {}, start, deaths)
    people = _People(subject, frame[subject])
    begin, end = _times(frame, entry, "entry"), _times(frame, exit, "exit")
    tolerance = tie_tolerance(max(np.nanmax(np.abs(times), initial=0) for times in (begin, end, found.time)))

    died = found.time_of_death(people, tolerance)
    people.refuse(died < begin - tolerance, "A death lies before the entry", "Correct or drop those rows.")
    people.refuse(end < begin - tolerance, "The exit lies before the entry", "Correct or drop those rows.")
    end = np.fmin(end, died)
    unknown = np.isnan(begin) | np.isnan(end) | found.unknown
    lacking = "The entry, the exit or whether an event occurred is missing"
    if missing == "raise":
        people.refuse(unknown, lacking, "Fill those in, or pass missing='drop'.")
    if unknown.all():
        raise DataError("No people with an entry and an exit are left.", "Check the columns of entry= and exit=.")
    people.warn(unknown, f"{lacking}, so no stays are made", "Give the living the time at which they were last seen.")
    if isinstance(exit, str):
        people.warn(
            (found.time > end[:, None] + tolerance).any(axis=1) & ~unknown,
            f"Events after the exit {format_value(exit)} are left out",
            "If follow-up lasted until them, move the exit. If not, blank them.",
        )

    used = np.flatnonzero(~unknown)
    person, state, first, last, to = found.stays(used, begin[used], end[used], tolerance)
    columns = {
        new["state"]: pd.Categorical.from_codes(state, found.states).remove_unused_categories(),
        new["entry"]: first,
        new["exit"]: last,
        new["to"]: pd.Categorical.from_codes(to + 1, [CENSORED, *found.states]).remove_unused_categories(),
    }
    # The entry stays, as age at entry is a covariate too.
    spent = {*found.columns, exit, entry if entry in columns else None} - {subject}
    out = piece_frame(frame[[name for name in frame if name not in spent]], person, columns, {})
    front = [subject, *columns]
    return out[front + [name for name in out if name not in front]].reset_index(drop=True)


def _with_subject(frame: pd.DataFrame, subject: str) -> pd.DataFrame:
    if subject == "id" and subject not in frame.columns:
        labelled = frame.index.is_unique and frame.index.nlevels == 1
        frame = frame.assign(id=frame.index if labelled else np.arange(len(frame)))
    labels = column(frame, subject)
    refuse(labels.isna().to_numpy(), frame.index, f"{format_value(subject)} is missing", "Fill it in", subject)
    _People(subject, labels).refuse(
        labels.duplicated().to_numpy(),
        "There are several rows",
        "Give each person one row, with a column for each event, or name another column with subject=.",
    )
    return frame


def _times(frame: pd.DataFrame, given: str | float, option: str) -> Array:
    if isinstance(given, str):
        return amounts(column(frame, given), allow_missing=True)
    if not (isinstance(given, Real) and 0 <= float(given) < np.inf):
        raise DataError(f"{option}= takes the name of a column, or one time that is not negative.", "Pass either.")
    return np.full(len(frame), float(given))


@dataclass(frozen=True)
class _People:
    """Names the people of the rows in a mask."""

    subject: str
    labels: pd.Series

    def refuse(self, rows: Array, problem: str, remedy: str) -> None:
        if people := self.labels[rows].unique().tolist():
            raise people_error(problem, remedy, self.subject, people)

    def warn(self, rows: Array, problem: str, remedy: str) -> None:
        if people := self.labels[rows].tolist():
            warn(f"{problem}, for {format_people(self.subject, people)}.", remedy, column=self.subject, values=people)


@dataclass(frozen=True)
class _Events:
    """The ``time`` [person, event] of each event, NaN if it did not happen, and the place of its ``state`` [event].

    ``states`` begin with that of the start and end with the deaths. ``unknown`` masks the people of whom it is not
    known whether some event happened.
    """

    states: list[Hashable]
    n_living: int
    state: Array
    time: Array
    unknown: Array
    columns: list[str]

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        events: ColumnsByState,
        occurred: ColumnsByState,
        start: Hashable,
        deaths: Hashable | Iterable[Hashable] | None,
    ) -> _Events:
        if not isinstance(events, Mapping) or not events or not isinstance(occurred, Mapping):
            raise DataError(
                "events= and occurred= give the column of each state.",
                "Write a dict, such as {'ill': 'age_ill', 'dead': 'age_death'}.",
            )
        dead = list(events)[-1:] if deaths is None else as_states(deaths)
        for option, named in (("deaths", dead), ("occurred", occurred)):
            if strays := [state for state in named if state not in events]:
                raise DataError(f"{option}= names {format_list(strays)}, not in events.", suggestion(strays[0], events))
        if start in dead:
            raise DataError(
                f"start={format_value(start)} cannot be a death.",
                "Say which states are with deaths=; by default it is the last one of events.",
            )
        in_order = sorted(events, key=lambda state: state in dead)
        states = by_spelling([start, *in_order])
        if CENSORED in states:
            raise DataError(f"No state can be named {CENSORED!r}, which stands for censoring.", "Rename it.")
        places, times, used, unknown = [], [], [], np.zeros(len(frame), dtype=bool)
        for state in in_order:
            own, flags = as_names(events[state]), as_names(occurred.get(state))
            if not own or len(flags) not in (0, len(own)):
                raise DataError(
                    f"{format_value(state)} has {len(own)} columns in events and {len(flags)} in occurred=.",
                    "Give it a column for each time that it can be entered.",
                )
            for name, flag in zip_longest(own, flags):
                time, lacking = _event_times(frame, name, flag)
                places.append(list(states).index(spelling(state)))
                times.append(time)
                unknown |= lacking
            used += [*own, *flags]
        n_living = len(states) - len(set(dead))
        return cls(list(states.values()), n_living, np.array(places), np.column_stack(times), unknown, used)

    def time_of_death(self, people: _People, tolerance: float) -> Array:
        """NaN for the living. Refuses a second death, and any event after the first."""
        fatal = self.time[:, self.state >= self.n_living]
        people.refuse(
            (~np.isnan(fatal)).sum(axis=1) > 1,
            f"There are several deaths ({format_list(self.states[self.n_living :])})",
            "Blank all but one, or say with occurred= which one happened.",
        )
        died = np.fmin.reduce(fatal, axis=1, initial=np.nan)
        people.refuse(
            (self.time > died[:, None] + tolerance).any(axis=1),
            f"An event lies after the death ({format_list(self.states[self.n_living :])})",
            "Correct those times. If that state is no death, name the deaths with deaths=.",
        )
        return died

    def stays(self, used: Array, begin: Array, end: Array, tolerance: float) -> tuple[Array, ...]:
        """The person, state, entry, exit and destination (-1 for none) of each stay of the people ``used``."""
        time, begin, end = self.time[used], begin[:, None], end[:, None]
        # An event within rounding of the end is at the end, so that a death comes last.
        time = np.where(time <= end + tolerance, np.where(time >= end - tolerance, end, time), np.inf)
        order = np.argsort(time, axis=1, kind="stable")
        time, state = np.take_along_axis(time, order, axis=1), self.state[order]

        # A person's line: the entry, in the state of the last earlier event; the later events; then the exit.
        earlier = (time <= begin + tolerance) & (state < self.n_living)
        state = np.column_stack([np.zeros(len(used), dtype=int), state])
        entered_in = state[np.arange(len(used)), earlier.sum(axis=1)]
        moves = np.isfinite(time) & ~earlier & (state[:, 1:] != state[:, :-1])
        died = (moves & (state[:, 1:] >= self.n_living)).any(axis=1)
        censored = ~died & ~(moves & (time == end)).any(axis=1)
        marked = np.column_stack([np.ones(len(used), dtype=bool), moves, censored])
        person = np.nonzero(marked)[0]
        times = np.column_stack([begin, time, end])[marked]
        states = np.column_stack([entered_in, state[:, 1:], np.full(len(used), -1)])[marked]
        opens = np.flatnonzero(person[1:] == person[:-1])
        return used[person[opens]], states[opens], times[opens], times[opens + 1], states[opens + 1]


def _event_times(frame: pd.DataFrame, name: str, flag: str | None) -> tuple[Array, Array]:
    """The time of an event, NaN where it did not happen, and a mask of where that is not known."""
    time = numbers(column(frame, name), name)
    refuse(np.isinf(time), frame.index, f"{format_value(name)} is infinite", "Leave it blank without an event", name)
    if flag is None:
        return time, np.zeros(len(time), dtype=bool)
    try:
        happened = event_flags(column(frame, flag), allow_missing=True)
    except DataError as error:
        remedy = "Make a column that is true where the event happened." if flag in frame.columns else error.remedy
        raise DataError(error.problem, remedy, column=flag, values=error.values) from None
    problem = f"{format_value(flag)} says that the event occurred, but its time {format_value(name)} is missing"
    refuse((happened == 1) & np.isnan(time), frame.index, problem, "Fill it in, or drop those rows", name)
    return np.where(happened == 1, time, np.nan), np.isnan(happened)
