"""What the two ways of solving the forward equations have in common.

Time is counted from the start of the question. A *mark* is a time at which answers are read. A solution has *tallies*
[tally, person, mark]: the chance of being in each state, the years spent in each so far, and the expected number of
moves of each kind so far. Every answer is a sum of tallies.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from survmodels.data.followup.state_space import StateSpace
from survmodels.numerics.arrays import Array


class Move(NamedTuple):
    """The transition with the place ``number`` in the model, between two states of a `Graph`.

    ``to`` is None where the graph follows people no further; ``place`` is that state's place in the model.
    """

    number: int
    origin: int
    to: int | None
    place: int
    reset: bool


@dataclass(frozen=True, eq=False)
class Graph:
    """The states that can be reached from ``start``, by their ``places`` in the model, and the moves out of them."""

    places: list[int]
    moves: list[Move]
    start: Array

    @classmethod
    def of(cls, space: StateSpace, start: Array, reset: Sequence[bool], final: Collection[int]) -> Graph:
        """People are followed until they reach one of the ``final`` states."""
        allowed = space.allowed
        allowed[list(final)] = False
        reached = np.isfinite(shortest_path(allowed, unweighted=True))[start > 0].any(axis=0)
        places = [place for place in np.flatnonzero(reached).tolist() if place not in final]
        own = {place: i for i, place in enumerate(places)}
        moves = [Move(k, own[i], own.get(j), j, reset[k]) for k, (i, j) in enumerate(space.moves) if i in own]
        return cls(places, moves, start[places])

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def entered(self) -> list[int]:
        """The states into which somebody can move."""
        return sorted({move.to for move in self.moves if move.to is not None})

    def exits(self, state: int) -> list[int]:
        return [k for k, move in enumerate(self.moves) if move.origin == state]

    @property
    def is_markov(self) -> bool:
        """In a state that nobody moves into, the time since entering is just the time since the start."""
        return all(map(self.is_timed_from_start, self.moves))

    def is_timed_from_start(self, move: Move) -> bool:
        """Whether a move's clock shows the same for everybody, whenever they entered its state."""
        return not (move.reset and move.origin in self.entered)

    def chance(self, place: int) -> Array:
        """The sum of tallies that is the chance of being in a state, or of having moved to it if it is final."""
        moved = [move.to is None and move.place == place for move in self.moves]
        return np.array([*(own == place for own in self.places), *[False] * self.size, *moved], dtype=float)

    def years(self, place: int) -> Array:
        """The sum of tallies that is the time spent in a state."""
        return (
            np.array([*[False] * self.size, *(own == place for own in self.places), *[False] * len(self.moves)]) * 1.0
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a question looks, before any span is halved.

    Attributes
    ----------
    times, durations
        Edges in the time since the start, and in the time since entering a state. Both run from 0 to the last mark.
    jumps
        For each move, the edges at which its source is read if its hazard comes in jumps, which lie at all but the
        first; None for a smooth hazard.
    sizes
        For each of those, the largest that each jump is for anyone.
    tolerance
        Times that differ by less are tied.
    endless
        Whether the last mark stands for infinity.
    """

    graph: Graph
    marks: Array
    times: Array
    durations: Array
    jumps: list[Array | None]
    sizes: list[Array | None]
    tolerance: float
    endless: bool = False


def halved(edges: Array, level: int) -> Array:
    """With each span cut into ``2 ** level`` equal ones."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(2**level) / 2**level)
    return np.append(inner, edges[-1])


class Reading(Protocol):
    """How a move's hazard in each cell of a scheme follows from its source's between the ``edges``."""

    @property
    def edges(self) -> Array: ...

    def cells(self, increments: Array) -> Array: ...

    def pulled_back(self, slopes: Array) -> Array:
        """From derivatives in the cells' hazards to those in the source's."""


class Solution(Protocol):
    tallies: Array

    def slopes(self, worth: Array) -> list[Array]:
        """For each move, the derivatives [person, cell] of the tallies times their ``worth`` [tally, mark]."""


class Scheme(Protocol):
    """A cutting of time into cells, in each of which the hazards are taken as constant."""

    readings: list[Reading]

    @property
    def size(self) -> int:
        """About how many numbers of each kind a person needs."""

    def times_of(self, move: int) -> Array:
        """For each cell of a move, the time since the start at which it ends."""

    def solve(self, hazards: Sequence[Array]) -> Solution:
        """From each move's cumulative hazard [person, cell]."""


def picking(index: Array, factors: Array | float, width: int) -> sparse.csr_array:
    """The matrix whose row i has ``factors[i]`` in the column ``index[i]``."""
    values = np.broadcast_to(factors, index.shape).astype(float)
    return sparse.csr_array((values, index, np.arange(len(index) + 1)), shape=(len(index), width))


def from_here_on(values: Array) -> Array:
    """Along the last axis, the sum of each and all later ones."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def so_far(values: Array) -> Array:
    """Along the last axis, the sums up to each edge, beginning with 0."""
    out = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=out[..., 1:])
    return out
