"""States that are seen only at visits: the one reader and checker of the rows of a panel.

Every visit stays a row. Its ``entry`` is its own time and its ``exit`` that of the person's next visit, so a last visit
has no length. Its ``cause`` is the code that was recorded, and its ``event`` is 1 where the state has changed.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from survmodels.data.columns import complete_rows, level_codes, spelling
from survmodels.data.followup.checks import amounts
from survmodels.data.followup.people import count_people
from survmodels.data.followup.state_space import format_transitions
from survmodels.data.followup.visit_codes import VisitCodes
from survmodels.data.model_frame import ModelFrame, ModelFrameBuilder
from survmodels.data.outcomes import Outcome
from survmodels.data.partitions import Partitions
from survmodels.data.problems import (
    DataError,
    format_count,
    format_list,
    format_people,
    format_value,
    people_error,
    warn,
)
from survmodels.data.response import FollowUp, Labels, Response
from survmodels.data.rows import RoleNames, Rows, SampleCounts, as_series
from survmodels.data.time_scale import TimeScale
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

_VISIT = ("entry", "event", "subject")  # the roles that make a row a visit: its time, its state and its person


@dataclass(frozen=True, eq=False)
class Visits:
    """Each person's visits in turn. Whatever is said of an interval stands at the visit that closes it.

    Attributes
    ----------
    row
        The place of each visit among the rows.
    code
        Its place in ``codes.labels``.
    first
        Mask of each person's first visit.
    """

    codes: VisitCodes
    row: Array
    subject: Labels
    time: Array
    code: Array
    first: Array

    @classmethod
    def of(cls, codes: VisitCodes, subject: Labels, time: Array, code: Array) -> Visits:
        """A person's rows keep their order."""
        person = pd.factorize(subject)[0]
        row = np.argsort(person, kind="stable")
        return cls(codes, row, subject[row], time[row], code[row], np.diff(person[row], prepend=-1) != 0)

    @classmethod
    def of_rows(cls, codes: VisitCodes, rows: Rows) -> Visits:
        """From rows that `read_visits` has made."""
        response = rows.follow_up
        assert rows.units.subject is not None and response.cause is not None
        return cls.of(codes, rows.units.subject, response.start, response.cause.codes.astype(np.intp))

    @property
    def last(self) -> Array:
        return np.roll(self.first, -1)

    @property
    def gap(self) -> Array:
        """The time since the visit before; infinite at a first visit."""
        return np.where(self.first, np.inf, self.time - np.roll(self.time, 1))

    @cached_property
    def simultaneous(self) -> Array:
        """Mask of the visits at the time of the one before."""
        return np.abs(self.gap) <= tie_tolerance(self.time.max(initial=0))

    @cached_property
    def turns(self) -> list[Array]:
        """Everyone's second visit, everyone's third, and so on."""
        turns, last, here = [], self.last, np.flatnonzero(self.first)
        while len(here := here[~last[here]] + 1):
            turns.append(here)
        return turns

    def as_given(self, values: Array) -> Array:
        """Values of the visits in the order of the rows."""
        out = np.empty_like(values)
        out[self.row] = values
        return out

    def latest(self, mask: Array) -> Array:
        """For each visit, the person's last one up to it that is masked; or -1."""
        places = np.arange(len(mask))
        found = np.maximum.accumulate(np.where(mask, places, -1))
        return np.where(found >= np.maximum.accumulate(places * self.first), found, -1)

    # Which states the visits leave open

    @cached_property
    def _forward(self) -> tuple[Array, Array]:
        codes, paths, allowed = self.codes, self.codes.unseen_paths, self.codes.space.allowed
        possible, timed = codes.meaning[self.code], codes.timed[self.code] & ~self.first
        if codes.initial is not None:
            vague = self.first & (possible.sum(axis=1) > 1)
            possible[vague] &= np.array(codes.initial) > 0
        for here in self.turns:
            before = possible[here - 1]
            timed[here] &= ~(before & possible[here] & codes.living).any(axis=1)  # still there, and not entering
            reached = np.where(self.simultaneous[here, None], before, before @ paths)
            possible[here] &= np.where(timed[here, None], reached @ allowed, reached)
        return possible, timed

    @property
    def possible(self) -> Array:
        """Mask [visit, state] of where the person can be, given their visits so far."""
        return self._forward[0]

    @property
    def timed(self) -> Array:
        """Mask of the rows that record an entry into their state, at its very time."""
        return self._forward[1]

    @cached_property
    def known(self) -> Array:
        """Mask of the visits that leave one state open, so that the past no longer matters."""
        return self.possible.sum(axis=1) == 1

    @cached_property
    def closes(self) -> Array:
        """Mask of the visits that close an interval of the likelihood, which needs a state to start from."""
        started = self.latest(self.known | (self.first & (self.codes.initial is not None))) >= 0
        return np.roll(started, 1) & ~self.first

    @cached_property
    def changed(self) -> Array:
        """Mask of the visits that rule out the state that was last known."""
        source = np.roll(self.latest(self.known), 1)
        kept = self.possible[np.arange(len(source)), self.possible[source].argmax(axis=1)]
        return ~self.first & (source >= 0) & ~kept & (self.known | self.last)

    @cached_property
    def passages(self) -> tuple[Array, Array]:
        """Masks [interval, state] of where someone can have been, and [interval, transition] of their moves."""
        codes, paths, allowed = self.codes, self.codes.unseen_paths, self.codes.space.allowed
        possible, leads_on = self.possible.copy(), np.zeros_like(self.possible)
        for here in reversed(self.turns):
            just_before = np.where(self.timed[here, None], possible[here] @ allowed.T, possible[here])
            leads_on[here] = np.where(self.simultaneous[here, None], just_before, just_before @ paths.T)
            possible[here - 1] &= leads_on[here]
        visited = (np.roll(possible, 1, axis=0) @ paths) & leads_on & self.closes[:, None]
        origin, to = np.array(codes.space.moves).T
        arrives = (leads_on[:, to] & codes.unseen_moves[origin, to]) | (possible[:, to] & self.timed[:, None])
        return visited, visited[:, origin] & arrives

    # Checks

    def people(self, visits: Array) -> list[Hashable]:
        return pd.unique(np.asarray(self.subject[visits])).tolist()

    def _refuse(self, visits: Array, roles: RoleNames, problem: str, remedy: str) -> None:
        if people := self.people(visits):
            raise people_error(problem, remedy, roles.subject, people)

    def check_order(self, roles: RoleNames) -> None:
        """Refuse visits that are out of order, at one time, or after a death."""
        codes, time = self.codes, format_value(roles.entry)
        self._refuse(
            (self.gap < 0) & ~self.simultaneous,
            roles,
            f"Visits are out of order: {time} goes back from one row to the next",
            f"If the times are right, sort the rows, as with sort_values([{format_value(roles.subject)}, {time}]).",
        )
        alive = codes.may_live[self.code]
        entering = codes.timed[self.code] & (self.code != np.roll(self.code, 1)) & np.roll(alive, 1)
        self._refuse(
            self.simultaneous & ~entering,
            roles,
            f"There are two visits at one value of {time}",
            "Keep one row for each visit. If times were rounded, give them more digits. A death in exact= may share "
            "the time of a visit, in the row after it.",
        )
        self._refuse(
            ~self.first & ~np.roll(alive, 1),
            roles,
            "There is a visit after a death",
            "A state that no transition leaves ends a history. Remove the later rows, correct the times, or list the "
            "way out in transitions=.",
        )

    def check_changes(self, roles: RoleNames) -> None:
        """Refuse changes of state that the transitions cannot make, and say how an entry at a visit is read."""
        stuck, labels = ~self.possible.any(axis=1), self.codes.labels
        self._refuse(
            stuck & self.first, roles, "initial= has no share for any state of the first visit", "Give one a share."
        )
        if (impossible := stuck & ~np.roll(stuck, 1)).any():
            known = np.roll(self.latest((self.code < len(self.codes.space.states)) | self.first), 1)[impossible]
            seen = np.unique(np.column_stack([self.code[known], self.code[impossible]]), axis=0)
            changes = format_transitions([(labels[before], labels[after]) for before, after in seen])
            exact = set(self.codes.exact) & set(self.codes.space.living)
            self._refuse(
                impossible,
                roles,
                f"The state changes in a way that transitions= cannot make ({changes})",
                "Correct those rows, or add the transitions that lead there."
                + (" Every entry into a state of exact= needs a row of its own." if exact else ""),
            )
        if people := self.people(self.simultaneous):
            warn(
                f"An exact state is entered at the very time of a visit, for {format_people(roles.subject, people)}. "
                "The visit is taken to come first, and the move to follow straight from the state that it found.",
                "If that state was recorded because of the death, and not at a planned visit, remove its row: such "
                "rows bias the estimates.",
                column=roles.subject,
                values=people,
            )

    def check_end_of_follow_up(self, roles: RoleNames) -> None:
        """Warn where deaths seem to have been searched for long after the survivors' last rows."""
        alive = self.codes.may_live[self.code]
        gaps, died = self.gap[alive & ~self.first], self.timed & ~alive
        late = died & (self.gap > 1.2 * gaps.max(initial=0))
        if len(gaps) >= 50 and late.sum() >= max(10, 0.05 * died.sum()) and alive[self.last].mean() > 0.1:
            warn(
                f"{format_count(int(late.sum()), 'death')} come longer after the row before than any row of the living "
                f"does ({gaps.max():.3g}), for {format_people(roles.subject, self.people(late))}. If deaths were "
                "searched for after the last visits, that time counts only for those who died, and lives are too "
                "short.",
                "Give each survivor a last row at the end of the search, with a code of unknown= that means alive.",
                column=roles.entry,
            )

    def check_estimable(self, roles: RoleNames) -> None:
        """Refuse states that nobody is seen in, and transitions that nobody can have made."""
        space = self.codes.space
        if not self.closes.any():
            raise DataError(
                "Nobody has a visit in a known state that is followed by another row.",
                f"Check that subject={format_value(roles.subject)} names people and not rows. If no first state is "
                "known, give their shares with initial=.",
            )
        if unseen := [state for state, seen in zip(space.states, self.possible.sum(axis=0), strict=True) if not seen]:
            lost = [pair for pair in space.transitions if set(pair) & set(unseen)]
            raise DataError(
                f"{format_value(roles.event)} never has the state {format_list(unseen)}, so the data cannot estimate "
                f"{format_transitions(lost, 12)}.",
                "Check its spelling, or leave it out of transitions=.",
                column=roles.event,
                values=unseen,
            )
        made = self.passages[1].sum(axis=0)
        if lost := [pair for pair, seen in zip(space.transitions, made, strict=True) if not seen]:
            raise DataError(
                f"The data cannot estimate the transition {format_transitions(lost, 12)}: nobody can have made it "
                "between their visits.",
                "Leave it out of transitions=, or merge states.",
                values=lost,
            )
        if (unused := int((~self.first & ~self.closes).sum())) > 0.25 * (~self.first).sum():
            warn(
                f"{format_count(unused, 'interval')} of {(~self.first).sum():,} come before a person's first known "
                "state, and are not used.",
                "To use them, give the shares of the states at such first visits with initial=.",
                column=roles.event,
            )


def read_visits(builder: ModelFrameBuilder, codes: VisitCodes, time_scale: TimeScale | None = None) -> ModelFrame:
    """Read the rows as visits, in the place of ``builder.read``. ``entry`` is their time and ``event`` their state."""
    _check_and_carry_forward(builder, codes)
    frame = builder.read(partial(_as_recorded, codes), time_scale, check_people=False)
    rows, roles = frame.rows.only("A panel"), frame.roles
    assert isinstance(rows.response, _Recorded) and rows.units.subject is not None
    time, code = rows.response.time, rows.response.code
    visits = Visits.of(codes, rows.units.subject, time, code)
    visits.check_changes(roles)
    visits.check_estimable(roles)
    visits.check_end_of_follow_up(roles)

    following = np.where(visits.last, visits.time, np.maximum(np.roll(visits.time, -1), visits.time))
    recorded = pd.Categorical.from_codes(code, pd.Index(codes.labels, dtype=object))
    response = FollowUp(visits.as_given(visits.changed * 1.0), visits.as_given(following), time, cause=recorded)
    rows = replace(rows, response=response)
    counts = SampleCounts.of(rows, frame.counts.given)
    counts.require_events(roles.event or "")
    # Changes of state are no recurrent events: the likelihood has the whole history.
    in_turn = np.arange(len(rows), dtype=float)
    people = replace(rows, response=FollowUp(0 * in_turn, in_turn + 1, in_turn))
    counts.people, _ = count_people(Partitions([people]), roles, 0.0, frame.survey is not None)
    return replace(frame, rows=Partitions([rows]), counts=counts)


@dataclass(frozen=True)
class _Recorded(Response):
    """Visits before it is known which of them are used. Each counts as an event."""

    time: Array
    code: Array

    @property
    def time_at_risk(self) -> Array:
        return np.zeros(len(self.time))


def _as_recorded(codes: VisitCodes, given: Mapping[str, pd.Series]) -> Outcome:
    time, state = amounts(given["entry"]), given["event"]
    try:
        code = level_codes(state, codes.labels, state.name, "is neither in transitions= nor in unknown=")
    except DataError as error:
        raise error.with_context(advice="A code for a state that is not known goes in unknown=.") from None
    return Outcome(_Recorded(np.ones(len(time)), time, code.astype(np.intp)))


def _check_and_carry_forward(builder: ModelFrameBuilder, codes: VisitCodes) -> None:
    """Check the order of all visits, and see to it that no death is dropped for what is never asked of the dead.

    A last row opens no interval, so it takes its covariates and weights from the visit before. So does an entry into an
    exact state that lacks them.
    """
    data, roles = builder.data, {role: builder.roles[role] for role in _VISIT}
    names = RoleNames(**{role: expression.name for role, expression in roles.items()})
    own = list(dict.fromkeys(name for expression in roles.values() for name in expression.columns))
    frame, complete = complete_rows(data, own, missing=builder.missing)
    if not len(frame):
        return
    given = {role: as_series(expression(frame), frame, expression.name) for role, expression in roles.items()}
    recorded = _as_recorded(codes, given).response
    assert isinstance(recorded, _Recorded)
    visits = Visits.of(codes, given["subject"].to_numpy(), recorded.time, recorded.code)
    visits.check_order(names)
    if complete is not None:
        _warn_of_lost_deaths(builder, codes, data[~complete], names)

    place = (np.arange(len(data)) if complete is None else np.flatnonzero(complete))[visits.row]
    others = [name for name in builder.needed if name not in own]
    usable = data[others].notna().all(axis=1).to_numpy()
    for role in {"frequency", "sampling"} & set(builder.roles):
        usable = usable & (data[builder.roles[role].columns] != 0).fillna(False).all(axis=1).to_numpy(dtype=bool)
    usable = usable[place] & (visits.first | ~visits.last)
    source = visits.latest(usable)
    carried = ~usable & (source >= 0) & (visits.last | codes.timed[visits.code])
    taken = np.arange(len(data))
    taken[place[carried]] = place[source[carried]]
    builder.data = data.copy(deep=False)
    for name in others:
        builder.data[name] = data[name].array.take(taken)


def _warn_of_lost_deaths(
    builder: ModelFrameBuilder, codes: VisitCodes, dropped: pd.DataFrame, roles: RoleNames
) -> None:
    state = builder.roles["event"]
    frame, _ = complete_rows(dropped, state.columns)
    if not len(frame):
        return
    values = pd.Series(np.asarray(as_series(state(frame), frame, state.name), dtype=object)).map(spelling)
    dead = [spelling(code) for code, alive in zip(codes.labels, codes.may_live, strict=True) if not alive]
    if (lost := values.isin(dead).to_numpy()).any():
        warn(
            f"Dropped {format_count(int(lost.sum()), 'death')} (rows {format_list(frame.index[lost])}) for lack of "
            f"{format_value(roles.entry)} or {format_value(roles.subject)}, so lives are too long.",
            "Fill in the time. If only the visit by which someone had died is known, give the row that time and a "
            "code of its own, as in unknown={98: ['dead']}.",
            column=roles.entry,
        )
