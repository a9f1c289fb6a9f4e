"""Each person's stays in order of time: whether they can be one life, and what becomes of stays of length zero."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from survmodels.data.followup.state_space import StateSpace
from survmodels.data.problems import DataError, format_count, format_people, format_value, people_error, warn
from survmodels.data.response import Labels
from survmodels.data.rows import RoleNames, Rows
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance


def count_pairs(first: Array, second: Array, shape: tuple[int, int], weights: Array | None = None) -> Array:
    """The table of two codes, without the rows whose ``second`` is -1. That is quicker than to mask them."""
    width = shape[1] + 1
    return np.bincount(first * width + second + 1, weights, shape[0] * width).reshape(-1, width)[:, 1:]


def _numbered(subject: Labels) -> Array:
    """A number for each row's person. Whole numbers that a float can hold serve as they are."""
    if isinstance(subject, np.ndarray) and subject.dtype.kind == "i" and 0 <= subject.min() <= subject.max() < 2**53:
        return subject
    return pd.factorize(subject)[0]


def _order(person: Array, time: Array) -> Array:
    """The rows by person and time. Complex numbers sort by one part and then the other, quickly if nearly in order."""
    if np.count_nonzero(person[1:] < person[:-1]) < 1_000:
        return np.argsort(person + 1j * time, kind="stable")
    rough = np.argsort(person)
    return rough[np.argsort(person[rough] + 1j * time[rough], kind="stable")]


@dataclass(frozen=True, eq=False)
class Histories:
    """Stays by person and time. ``row`` is the place of each among ``rows``, and ``whole`` is the user's table.

    ``origin`` and ``destination`` are places in ``states``, with -1 for no move. ``first`` masks each person's first
    stay, and ``adjoining`` the stays that begin where the one before them ends.
    """

    rows: Rows
    roles: RoleNames
    whole: pd.DataFrame
    states: Sequence[Hashable]
    tolerance: float
    row: Array
    entry: Array
    exit: Array
    origin: Array
    destination: Array
    first: Array
    adjoining: Array

    @classmethod
    def of(
        cls,
        rows: Rows,
        origin: Array,
        destination: Array,
        states: Sequence[Hashable],
        roles: RoleNames,
        whole: pd.DataFrame,
    ) -> Histories:
        entry, exit = rows.follow_up.start, rows.follow_up.exit
        assert rows.units.subject is not None
        person, tolerance = _numbered(rows.units.subject), tie_tolerance(exit.max())
        # By its midpoint a stay of length zero falls between its neighbours, whatever the rounding.
        row = _order(person, entry + exit)
        first, entry, exit = np.diff(person[row], prepend=-1) != 0, entry[row], exit[row]
        adjoining = ~first & (np.abs(entry - np.roll(exit, 1)) <= tolerance)
        stays = row, entry, exit, origin[row], destination[row], first, adjoining
        return cls(rows, roles, whole, states, tolerance, *stays).in_sequence()

    @cached_property
    def ending(self) -> Array:
        """The state in which each stay leaves its person."""
        return np.where(self.destination < 0, self.origin, self.destination)

    @cached_property
    def instant(self) -> Array:
        """Mask of the stays of length zero."""
        return self.exit - self.entry <= self.tolerance

    def in_sequence(self) -> Histories:
        """Times cannot order a person's stays of length zero on one day, so their states must."""
        instant = self.instant
        tied = self.adjoining & instant & np.roll(instant, 1)
        if not tied.any():
            return self
        order, ending = np.arange(len(tied)), self.ending
        edges = np.flatnonzero(np.diff(np.r_[tied[1:], False], prepend=False))
        for begin, last in edges.reshape(-1, 2):
            left = list(range(begin, last + 1))
            surplus = np.bincount(self.origin[left], None, len(self.states))
            surplus -= np.bincount(ending[left], None, len(self.states))
            here = self.origin[begin] if surplus.max() == 0 else surplus.argmax()
            here = ending[begin - 1] if self.adjoining[begin] else here
            for place in range(begin, last + 1):
                # Of the stays that start here, take first those after which the history can come back or go on.
                onward = set(self.origin[left])
                order[place] = min(
                    left, key=lambda i: (self.origin[i] != here, ending[i] != here, ending[i] not in onward)
                )
                left.remove(order[place])
                here = ending[order[place]]
        return replace(self, row=self.row[order], origin=self.origin[order], destination=self.destination[order])

    def in_space(self, space: StateSpace) -> Histories:
        """The same stays, with states numbered as in ``space``."""
        place = np.array([*map(space.place, self.states), -1])
        return replace(self, states=space.states, origin=place[self.origin], destination=place[self.destination])

    def _people(self, stays: Array) -> list[Hashable]:
        assert self.rows.units.subject is not None
        return pd.unique(np.asarray(self.rows.units.subject[self.row[stays]])).tolist()

    def _naming(self, people: Sequence[Hashable]) -> str:
        return format_people(self.roles.subject, people)

    def error(self, stays: Array, problem: str, remedy: str) -> DataError:
        """An error that names the people who have the ``stays``."""
        return people_error(problem, remedy, self.roles.subject, self._people(stays))

    def _refuse(self, stays: Array, problem: str, remedy: str) -> None:
        if stays.any():
            raise self.error(stays, problem, remedy)

    def entries_followed(self) -> tuple[Array, Array]:
        """For each state, the number of moves to it, and of those after which the person has another stay."""
        followed, last = count_pairs(np.roll(self.first, -1), self.destination, (2, len(self.states)))
        return followed + last, followed

    def refuse_life_after(self, dead: Array) -> None:
        """Refuse overlapping stays, and then stays in or after a state that is masked as ``dead``."""
        self._refuse(
            ~self.first & (self.entry < np.roll(self.exit, 1) - self.tolerance),
            "The stays of one person overlap in time",
            "Let each stay begin where the one before it ends, as in Surv(entry, exit, to), on a clock that does not "
            "start again at 0. Each stay has one row, however many transitions lead out of it.",
        )
        self._refuse(
            dead[self.origin] | (~self.first & np.roll(dead[self.ending], 1)),
            "There is a stay after a death, or a move out of one",
            "A death ends a history. Correct the times, or remove those rows.",
        )

    def check(self, space: StateSpace, in_survey: bool) -> None:
        """Refuse stays that do not follow from the one before, and warn of moves that were missed in a gap."""
        before = np.roll(self.ending, 1)
        changed = ~self.first & (self.origin != before)
        if (jumps := changed & self.adjoining).any():
            one = np.argmax(jumps)
            raise self.error(
                jumps,
                "A stay starts in another state than the last one ended in (such as "
                f"{format_value(self.states[self.origin[one]])} after {format_value(self.states[before[one]])})",
                f"Let {format_value(self.roles.event)} name the state of the next stay wherever the state changes.",
            )
        if changed.any():
            self._check_gaps(changed, ~space.reachable[before, self.origin])
        unit = self.rows.units.psu if self.rows.units.psu is not None else self.rows.units.cluster
        if unit is not None:
            codes = pd.factorize(unit)[0][self.row]
            self._refuse(
                ~self.first & (codes != np.roll(codes, 1)),
                f"The stays of one person lie in several {'units of the design' if in_survey else 'clusters'}",
                "If people are numbered within their clusters, give each a number of their own.",
            )

    def _check_gaps(self, changed: Array, impossible: Array) -> None:
        """A change of state across a gap needs no word if rows of that person were dropped or left out."""
        assert self.rows.units.subject is not None
        if len(self.whole) > len(self.rows) and self.roles.subject in self.whole:
            subject = pd.Series(np.asarray(self.rows.units.subject))
            given = subject.map(self.whole[self.roles.subject].value_counts())
            changed = changed & (given == subject.map(subject.value_counts())).to_numpy()[self.row]
        self._refuse(
            changed & impossible,
            "After a gap, a stay starts in another state than the last one ended in, and no transitions lead there",
            "Correct those rows, or list every possible move in transitions=.",
        )
        if people := self._people(changed):
            warn(
                f"The state changes during a gap between stays, for {self._naming(people)}. Neither the time in a gap "
                "nor a move in it is counted, which biases the answers if people go unobserved because they move.",
                f"If the time of the move is known, end the earlier stay there and name the new state in "
                f"{format_value(self.roles.event)}.",
                column=self.roles.subject,
                values=people,
            )

    def with_time_at_risk(self, n_living: int) -> Histories:
        """Apply the same-day rule to the stays of length zero, with one warning.

        Those that end in a move get a small length, which is taken from the stay before. If
        there is none, a death is put that much later, and a living person starts in the state moved to. Those without
        a move say nothing, and are dropped.
        """
        instant = self.instant
        if not instant.any():
            return self
        if instant.all():
            raise self.error(instant, "Every stay has length zero", "Check the order in Surv(entry, exit, to).")
        # A run is a person's stays of length zero on one day.
        places = np.flatnonzero(instant)
        opens = ~(self.adjoining & np.roll(instant, 1))[places]
        run, moving = np.cumsum(opens) - 1, self.destination[places] >= 0
        preceded = self.adjoining[places[opens]]
        fatal = np.bincount(run, self.destination[places] >= n_living) > 0
        keep = moving & (preceded | fatal)[run]
        kept, run, length = places[keep], run[keep], np.bincount(run, keep)

        # Times that are recorded to the last digit leave no room below the shortest stay: stay clear of ties.
        room = 4 * self.tolerance * max(length.max(), 1)
        shift = max(self._same_day_length(), room)
        entry, exit, before = self.entry.copy(), self.exit.copy(), places[opens] - 1
        available = (exit - entry)[before]
        taken = np.where(preceded & (available < shift + room), available / 2, shift)
        begin = entry[places[opens]] - taken * preceded
        rank = np.arange(len(kept)) - np.searchsorted(run, run)
        entry[kept], exit[kept] = (begin[run] + taken[run] * (rank + end) / length[run] for end in (0, 1))
        shortened = preceded & (length > 0)
        exit[before[shortened]] = begin[shortened]

        self._report_instants(kept, places[~keep], shift)
        used = ~instant
        used[kept] = True
        person = np.cumsum(self.first)[used]
        first, entry, exit = np.diff(person, prepend=0) != 0, entry[used], exit[used]
        adjoining = ~first & (np.abs(entry - np.roll(exit, 1)) <= self.tolerance)
        stays = self.row[used], entry, exit, self.origin[used], self.destination[used], first, adjoining
        return Histories(self.rows, self.roles, self.whole, self.states, self.tolerance, *stays)

    def _same_day_length(self) -> float:
        """Half the shortest stay, but at most 1% of the mean. Rows that were split count as one stay."""
        continued = self.adjoining & (np.roll(self.destination, 1) < 0)
        lengths = np.bincount(np.cumsum(~continued), self.exit - self.entry)
        lengths = lengths[lengths > 2 * self.tolerance]
        return float(min(lengths.min() / 2, lengths.mean() / 100))

    def _report_instants(self, kept: Array, dropped: Array, shift: float) -> None:
        people, said = self._people(np.sort(np.r_[kept, dropped])), []
        if len(kept):
            said.append(
                f"So that no move or death is lost, {format_count(len(kept), 'such stay')} got the length {shift:.3g}, "
                "by putting the move into the state that much earlier (or a death on the day of entry later)."
            )
        if len(dropped):
            said.append(f"Dropped {format_count(len(dropped), 'such row')} with no death and no time at risk.")
        warn(
            f"There are stays of length zero, as when illness and death fall on the same day, for "
            f"{self._naming(people)}. {' '.join(said)}",
            "For another rule, change those times first, or record one move straight to the last state.",
            column=self.roles.exit,
            values=people,
        )
