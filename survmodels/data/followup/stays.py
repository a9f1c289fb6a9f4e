"""Stays in states: the one reader and checker of the rows of a multi-state analysis."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from survmodels.data import limits
from survmodels.data.columns import as_categorical, occurring, ordered, spelling
from survmodels.data.followup.checks import checked_times
from survmodels.data.followup.histories import Histories, count_pairs
from survmodels.data.followup.state_space import (
    StateSpace,
    as_states,
    by_spelling,
    checked_pairs,
    format_transitions,
)
from survmodels.data.model_frame import ModelFrame, ModelFrameBuilder
from survmodels.data.outcomes import Outcome
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.data.response import FollowUp
from survmodels.data.rows import RowOrigin, Rows, SampleCounts
from survmodels.data.tables import ColumnOrValues, column, refuse
from survmodels.data.time_scale import TimeScale
from survmodels.numerics.arrays import Array

CENSORED = "none"


@dataclass(frozen=True, eq=False)
class Stays:
    """Checked stays, in the user's order. Every one has time at risk, and its ``event`` is 1 for any move.

    Attributes
    ----------
    origin, destination
        The place in ``space.states`` of each row's state, and of the state that it moves to, or -1 without a move.
    person
        A number for each person, from 0.
    previous
        The row that ends just where this one begins; -1 for a person's first row and after a gap.
    first
        Mask of each person's first row.
    order
        The rows by person and time.
    """

    frame: ModelFrame
    space: StateSpace
    origin: Array
    destination: Array
    person: Array
    previous: Array
    first: Array
    order: Array

    @property
    def rows(self) -> Rows:
        return self.frame.rows.only("Stays")

    @cached_property
    def _opening(self) -> Array:
        """For each row, the one that opened its spell in the state. A gap without a move does not end a spell."""
        origin, opens = self.origin[self.order], self.first[self.order]
        opens[1:] |= (self.destination[self.order[:-1]] >= 0) | (origin[1:] != origin[:-1])
        out = np.empty_like(self.order)
        out[self.order] = self.order[opens][np.cumsum(opens) - 1]
        return out

    @property
    def entered(self) -> Array:
        """When each row's state was entered, or first seen if the move into it was not."""
        return self.rows.follow_up.start[self._opening]

    @property
    def seen_entering(self) -> Array:
        """Mask of the rows for which `entered` is the time of an observed move."""
        return self.previous[self._opening] >= 0

    def counts(self) -> pd.DataFrame:
        """The number of moves of each transition, counting frequency weights: ``from``, ``to`` and ``n``."""
        size = len(self.space.states)
        totals = count_pairs(self.origin, self.destination, (size, size), self.rows.weights.frequency)
        n = np.array([totals[move] for move in self.space.moves])
        table = pd.DataFrame(list(self.space.transitions), columns=["from", "to"])
        return table.assign(n=n.astype(np.int64) if (n % 1 == 0).all() else n)

    @cached_property
    def _by_state(self) -> dict[int, tuple[Array, ModelFrame]]:
        """For each state that has a way out, the places of its stays and their rows, which its transitions share."""
        out = {}
        for origin in {origin for origin, _ in self.space.moves}:
            chosen = np.flatnonzero(self.origin == origin)
            frame = _with_rows(self.frame, self.rows.take(chosen), chosen, len(chosen), self.person[chosen])
            out[origin] = chosen, frame
        return out

    def of_transition(self, pair: Sequence[Hashable], *, reset: bool = False) -> ModelFrame:
        """The stays in the first state of ``pair``, with the move to the second as their event.

        With ``reset`` their times are those since the state was `entered`.
        """
        origin, to = self.space.moves[self.space.transition(pair)]
        chosen, frame = self._by_state[origin]
        rows = frame.rows.only("Stays")
        response = replace(rows.follow_up, event=(self.destination[chosen] == to).astype(float))
        if reset:
            zero = self.entered[chosen]
            response = replace(response, entry=response.start - zero, exit=response.exit - zero)
        rows = replace(rows, response=response)
        counts = replace(SampleCounts.of(rows, len(chosen)), people=frame.counts.people)
        return replace(frame, rows=Partitions([rows]), counts=counts, time_scale="time" if reset else frame.time_scale)


def read_stays(
    builder: ModelFrameBuilder,
    *,
    state: ColumnOrValues | None,
    censored: Hashable = CENSORED,
    deaths: Hashable | Iterable[Hashable] | None = None,
    transitions: Iterable[Sequence[Hashable]] | None = None,
    time_scale: TimeScale | None = None,
) -> Stays:
    """Read the rows as stays, in the place of ``builder.read``. The role ``event`` is the state moved to."""
    name = _state_column(builder, state)
    if pd.Series([censored]).isna().all():
        raise DataError(
            "censored= cannot be a missing value.", f"Fill in the blanks first, as with fillna({CENSORED!r})."
        )
    asked_for = name in builder.covariates or name in builder.kept
    builder.required.append(name)
    frame = builder.read(_destinations, time_scale, check_people=False)
    rows = frame.rows.only("Stays")
    assert rows.follow_up.cause is not None
    labels = _Labels.read(as_categorical(rows.frame[name]), rows.follow_up.cause, censored, name, frame.roles.event)
    if not asked_for:
        builder.kept.remove(name)
        rows = replace(rows, columns=rows.frame.drop(columns=name))

    histories = Histories.of(rows, labels.origin, labels.destination, labels.states, frame.roles, builder.whole)
    # A state is a living one even if all stays in it were dropped, or lie outside subset=.
    stated = column(builder.whole, name) if frame.counts.used < len(builder.whole) and name in builder.whole else None
    lived_in = labels.lived_in if stated is None else {spelling(value) for value in stated.dropna().unique()}
    space = _state_space(labels, histories, lived_in, deaths, transitions)
    histories = histories.in_space(space)
    histories.check(space, frame.survey is not None)
    _doubt_censoring(labels, builder, frame, censored, space.deaths if deaths is None and transitions is None else ())
    if deaths is None:
        _doubt_living(name, histories, space, stated=transitions is not None)
    histories = histories.with_time_at_risk(len(space.living))

    kept = np.zeros(len(rows), dtype=bool)
    kept[histories.row] = True
    chosen = np.flatnonzero(kept)
    order = histories.row if kept.all() else (np.cumsum(kept) - 1)[histories.row]
    in_order = (order[1:] > order[:-1]).all()

    def as_given(values: Array) -> Array:
        if in_order:
            return values
        out = np.empty_like(values)
        out[order] = values
        return out

    destination, person = as_given(histories.destination), as_given(np.cumsum(histories.first) - 1)
    response = FollowUp((destination >= 0).astype(float), as_given(histories.exit), as_given(histories.entry))
    rows = replace(rows if kept.all() else rows.take(chosen), response=response)
    frame = _with_rows(frame, rows, chosen, frame.counts.given, person)
    frame.counts.empty = len(kept) - len(chosen)
    frame.counts.require_events(frame.roles.event or "")
    previous = as_given(np.where(histories.adjoining, np.roll(order, 1), -1))
    origin, first = as_given(histories.origin), as_given(histories.first)
    return Stays(frame, space, origin, destination, person, previous, first, order)


def _state_column(builder: ModelFrameBuilder, state: ColumnOrValues | None) -> str:
    """The name of the column of states, once it is clear that the analysis has all that stays need."""
    if builder.lazy:
        raise DataError("Stays are read in memory, and not from a Dask DataFrame.", "Call .compute() first.")
    if not {"exit", "event"} <= set(builder.roles):
        raise DataError("The left side of the formula must be Surv(entry, exit, to).", "'to' is the state moved to.")
    if (name := builder.column_name("state", state)) is None:
        raise DataError("Stays need state=, the column of the state that each row is spent in.", "Name it.")
    if "subject" not in builder.roles:
        raise DataError("Stays need subject=, the column that says whose they are.", "Name it.")
    column(builder.data, name)
    return name


def _destinations(given: Mapping[str, pd.Series]) -> Outcome:
    """Follow-up with the state moved to as its ``cause``. Rows of length zero are kept, for `Histories` to judge."""
    if pd.api.types.is_bool_dtype(given["event"]):
        raise DataError(
            f"{format_value(given['event'].name)} is true or false, but a stay must name the state that it ends in.",
            "Write Surv(entry, exit, to). For one row a person, use make_stays first.",
            column=given["event"].name,
        )
    to, times = as_categorical(given["event"]), checked_times(given)
    refuse(to.codes < 0, given["event"].index, f"{format_value(given['event'].name)} has no value", "Give each one")
    entry = np.zeros(len(to)) if times.entry is None else times.entry
    return Outcome(FollowUp(np.ones(len(to)), times.exit, entry, cause=to))


@dataclass(frozen=True, eq=False)
class _Labels:
    """The columns of states as places in one list. ``in_order`` says that the user has put that list in order."""

    states: list[Hashable]
    origin: Array
    destination: Array
    in_order: bool
    column: str

    @classmethod
    def read(
        cls, state: pd.Categorical, to: pd.Categorical, censored: Hashable, name: str, event: str | None
    ) -> _Labels:
        stop = spelling(censored)
        labels = by_spelling([*occurring(state), *(label for label in occurring(to) if spelling(label) != stop)])
        what = f"states, one for each value of {format_value(name)} and {format_value(event)}"
        limits.check_size(len(labels), limits.STATES, what, "Check that these columns hold states, and merge rare ones")
        place = {spelt: i for i, spelt in enumerate(labels)}
        origin = np.array([place.get(spelling(label), -1) for label in state.categories.tolist()])[state.codes]
        own_code = place.pop(stop, None)
        destination = np.array([place.get(spelling(label), -1) for label in to.categories.tolist()])[to.codes]
        if own_code is not None and ((destination < 0) & (origin != own_code)).any():
            raise DataError(
                f"censored={format_value(censored)} is also a state in {format_value(name)}, so a move to it cannot be "
                f"told from censoring in {format_value(event)}.",
                "Give censored rows a code of their own, and name it with censored=.",
                column=event,
            )
        destination[destination == origin] = -1
        in_order = state.categories.tolist() != ordered(state.categories.tolist()) or bool(state.ordered)
        return cls(list(labels.values()), origin, destination, in_order, name)

    @property
    def lived_in(self) -> set[str]:
        return {spelling(self.states[place]) for place in np.flatnonzero(np.bincount(self.origin))}


def _state_space(
    labels: _Labels,
    histories: Histories,
    lived_in: set[str],
    deaths: Hashable | Iterable[Hashable] | None,
    transitions: Iterable[Sequence[Hashable]] | None,
) -> StateSpace:
    """The states and transitions that the options state, and otherwise those that the rows show."""
    states, size = labels.states, len(labels.states)
    made = count_pairs(histories.origin, histories.destination, (size, size)) > 0
    if not made.any():
        raise DataError(
            f"There are no moves in {format_value(histories.roles.event)} on the "
            f"{format_count(len(histories.row), 'row')} used.",
            "It must hold the state that each stay ends in, or the value of censored=.",
            column=histories.roles.event,
        )
    pairs = [(states[i], states[j]) for i, j in np.argwhere(made)]
    if transitions is not None:
        pairs = checked_pairs(transitions)
        _check_allowed(histories, made, {(spelling(origin), spelling(to)) for origin, to in pairs})
    if deaths is None:
        left = {spelling(origin) for origin, _ in pairs}
        named = by_spelling([*states, *(state for pair in pairs for state in pair)])
        final = [state for spelt, state in named.items() if spelt not in left]
        deaths = [state for state in final if spelling(state) not in lived_in]
        if transitions is not None:
            deaths = deaths or final
        if not deaths:
            raise _no_death(histories, labels.column)
    dead = {spelling(state) for state in as_states(deaths)}
    histories.refuse_life_after(np.array([spelling(state) in dead for state in states]))
    if strays := [state for state in states if spelling(state) not in lived_in | dead and transitions is None]:
        raise DataError(
            f"{format_value(histories.roles.event)} has {format_list(strays)}, which is neither a state in "
            f"{format_value(labels.column)}, nor in deaths=, nor the value of censored=.",
            "Correct it, or add it to one of those. For a living state in which nobody is followed, pass transitions=.",
            column=histories.roles.event,
            values=strays,
        )
    return StateSpace.of(pairs, as_states(deaths), order=_in_order(labels, histories, made))


def _in_order(labels: _Labels, histories: Histories, made: Array) -> list[Hashable]:
    """Categories as they are and numbers sorted; words by the number of moves from where most people start."""
    states = labels.states
    if labels.in_order:
        return states
    if all(spelling(state).isdecimal() for state in states):
        return sorted(states, key=lambda state: int(spelling(state)))
    # A state that leads to more of the others comes earlier: well before ill, even if most people start ill.
    steps = shortest_path(made, unweighted=True)
    reach, starters = np.isfinite(steps).sum(axis=1), np.bincount(histories.origin, histories.first, len(states))
    root = np.lexsort((-starters, -reach))[0]
    return [states[place] for place in np.lexsort((steps[root], -reach))]


def _check_allowed(histories: Histories, made: Array, allowed: set[tuple[str, str]]) -> None:
    states = histories.states
    known = np.array([[(spelling(origin), spelling(to)) in allowed for to in states] for origin in states])
    if (barred := made & ~known).any():
        moves = format_transitions([(states[i], states[j]) for i, j in np.argwhere(barred)])
        raise histories.error(
            (histories.destination >= 0) & barred[histories.origin, histories.destination],
            f"There are moves that transitions= does not allow ({moves})",
            "Correct those rows, or add the moves to transitions=. Name a code for no move with censored=.",
        )


def _no_death(histories: Histories, name: str) -> DataError:
    """The state in which most histories end is the likeliest to be meant as a death."""
    entries, followed = histories.entries_followed()
    likeliest = int(np.argmax(entries - followed))
    return histories.error(
        histories.origin == likeliest,
        f"No state is a death, since every one occurs in {format_value(name)}. There are stays in "
        f"{format_value(histories.states[likeliest])}",
        "Remove the stays that come after a death. If nobody dies in these data, pass deaths=[].",
    )


def _doubt_censoring(
    labels: _Labels, builder: ModelFrameBuilder, frame: ModelFrame, censored: Hashable, guessed: Sequence[Hashable]
) -> None:
    """Warn where the survivors seem to have been dropped, or to be among the deaths that were ``guessed``."""
    event, n_censored = frame.roles.event, int((labels.destination < 0).sum())
    dropped, blank = frame.counts.given - frame.counts.used, 0
    if dropped > n_censored:
        ends = [name for role in ("exit", "event") for name in builder.roles[role].columns]
        blank = int(builder.data[ends].isna().any(axis=1).sum())
    if blank > n_censored or (dropped and not n_censored):
        left = f"only {format_count(n_censored, 'censored row')}" if n_censored else "no censored row"
        warn(
            f"Dropping {format_count(dropped, 'row')} with a missing value leaves {left}, so the answers are about "
            "those who moved, and stays are too short.",
            f"Give those who did not move the time at which they were last seen, and {format_value(censored)} in "
            f"{format_value(event)}.",
            column=event,
        )
    elif not n_censored and len(guessed) > 1:
        warn(
            f"No row of {format_value(event)} has the value censored={format_value(censored)}, so everybody is "
            f"followed to a death: {format_list(guessed, 8)}.",
            "Name the code of the survivors with censored=. If all is right, confirm it with deaths=.",
            column=event,
        )


def _doubt_living(name: str, histories: Histories, space: StateSpace, *, stated: bool) -> None:
    """Warn of a state that counts as living, although most histories end on entering it."""
    entries, followed = histories.entries_followed()
    final = (entries >= 10) & (followed < entries / 2) & ~(stated & space.allowed.any(axis=1))
    for place in np.flatnonzero(final[: len(space.living)])[:1]:
        warn(
            f"{format_value(space.states[place])} counts as a living state, since it occurs in {format_value(name)}, "
            f"but only {followed[place]:,} of the {entries[place]:,} moves to it are followed by a stay.",
            "Say which states are deaths with deaths=.",
            column=name,
        )


def _with_rows(frame: ModelFrame, rows: Rows, chosen: Array, given: int, person: Array) -> ModelFrame:
    """``frame`` with other ``rows``, which stand at the places ``chosen`` among its own."""
    counts, copies = SampleCounts.of(rows, given), rows.weights.frequency
    if copies is None:
        counts.people = float(np.count_nonzero(np.bincount(person)))
    else:
        counts.people = float(pd.Series(copies).groupby(person).max().sum())
    assert frame.origin is not None
    origin = frame.origin
    if len(chosen) < frame.counts.used:
        origin = RowOrigin(origin.length, chosen if origin.positions is None else origin.positions[chosen])
    return replace(frame, rows=Partitions([rows]), counts=counts, origin=origin)
