"""One solution of the forward equations for some people, refined until its answers stand still.

Hazards that are constant within cells make an error that is a series in the squared width of the cells. So the answers
on a grid and on its halvings are extrapolated to a width of zero, as in Romberg's integration.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.problems import warn
from survmodels.inference.uncertain import Uncertain, concatenate, stack
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.ties import distinct_times
from survmodels.prediction.multistate.grids import Planner, scheme_on
from survmodels.prediction.multistate.renewal import MOST_NODES, is_costly
from survmodels.prediction.multistate.scheme import Graph, Grid, Scheme, Solution
from survmodels.prediction.predictor import summed, values_only
from survmodels.prediction.source import HazardSource, People

_AT_ONCE = 40_000  # people times cells
_MOST_CELLS = 20_000
# The change from the last halving at which to stop. The error that is left is typically a hundredth of it.
_TIGHT, _LOOSE = 3e-6, 2e-4


class Output(NamedTuple):
    """An answer for each person, and the time that it ``needs``. ``slopes`` gives derivatives by frame and move."""

    value: Array
    needs: float
    slopes: Callable[[], Sequence[Sequence[Array]]] | None = None


def slopes_in_one_frame(solution: Solution, worth: Array) -> list[list[Array]]:
    """The ``slopes`` of an `Output` that is about one frame of people."""
    return [solution.slopes(worth)]


# From a scheme, and for each frame the moves' hazards in its cells.
Work = Callable[[Scheme, Sequence[Sequence[Array]]], Iterable[Output]]


@dataclass(frozen=True, eq=False)
class Solver:
    """The forward equations on a ``graph`` from the time ``start``.

    ``sources`` are those of its moves. ``jump_edges`` has the edges, on its own clock, at which each is read if it
    comes in jumps. The Jacobian has the ``joint`` errors, and then those of each such source.
    """

    graph: Graph
    sources: Sequence[HazardSource]
    jump_edges: Sequence[Array | None]
    joint: int
    start: float
    scale: float
    tolerance: float

    def _zero(self, move: int) -> float:
        """What a move's clock shows at the start."""
        return 0.0 if self.graph.moves[move].reset else self.start

    def _edges(self, move: int, elapsed: Array) -> Array:
        own = self.jump_edges[move]
        return elapsed + self._zero(move) if own is None else own

    def grid(self, frames: Sequence[pd.DataFrame], marks: Array, cuts: Array, *, at_marks: bool) -> Grid:
        """For answers at the times ``marks``, with edges at ``cuts`` too."""
        frame = _extremes(self, pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0])
        people = [source.people(frame, np.ones((len(frame), 1)), False) for source in self.sources]

        def increments(move: int, elapsed: Array) -> Array:
            return self.sources[move].between(self._edges(move, elapsed))(people[move])[0]

        jumps = [None if edges is None else edges - self._zero(k) for k, edges in enumerate(self.jump_edges)]
        sizes = [None if edges is None else increments(k, edges).max(axis=0) for k, edges in enumerate(jumps)]
        times = np.unique(np.concatenate([[self.start], marks, cuts])) - self.start
        sketch = Grid(self.graph, marks - self.start, times, times, jumps, sizes, self.tolerance)
        breaks = [source.times - self._zero(k) for k, source in enumerate(self.sources)]
        return Planner(sketch, increments, breaks, self.scale, self.start == 0, at_marks).grid()

    def solved(
        self, grid: Grid, frames: Sequence[pd.DataFrame], weights: Array | None, work: Work, *, in_parts: bool = False
    ) -> Uncertain:
        """The outputs of ``work``. Those that are the parts of a whole need be accurate only beside the largest."""
        everyone = [[source.people(frame, weights, False) for source in self.sources] for frame in frames]
        stepped = [edges is not None for edges in self.jump_edges]
        costly = not self.graph.is_markov and (in_parts or is_costly(self.graph))
        tolerance = _LOOSE if in_parts or costly or (any(stepped) and not self.graph.is_markov) else _TIGHT
        row: list[Uncertain] = []
        for level in count():
            scheme = scheme_on(grid, level, apart=in_parts)
            before, row = row, [self._on(scheme, everyone, work)]
            if all(stepped) and not costly:
                return row[0]
            for power, earlier in enumerate(before[:3], 1):
                row.append(_extrapolated(row[-1], earlier, 4**power))
            if not before:
                continue
            change = _change(row[-1], before[-1], in_parts)
            full = len(grid.times) * 2**level > MOST_NODES if costly else scheme.size > _MOST_CELLS
            if change <= tolerance or (full and level >= 2 - any(stepped)):
                break
        if change > 0.02:
            warn(
                "The forward equations could be solved to only about two digits here, since some moves are very fast "
                "for the length of time asked about.",
                "Ask about a shorter time, or let those transitions run on clock='forward'.",
            )
        return row[-1]

    def _on(self, scheme: Scheme, everyone: Sequence[Sequence[People]], work: Work) -> Uncertain:
        readings = scheme.readings
        steps = [source.between(self._edges(k, readings[k].edges)) for k, source in enumerate(self.sources)]
        parts, weights = [], everyone[0][0].weight
        for rows in row_blocks(len(everyone[0][0]), max(1, _AT_ONCE // scheme.size)):
            people = [[group[rows] for group in groups] for groups in everyone]
            found = [[step(group) for step, group in zip(steps, groups, strict=True)] for groups in people]
            hazards = [[own.cells(x) for own, (x, _) in zip(readings, each, strict=True)] for each in found]
            last = np.min([self._last(groups) for groups in people], axis=0)
            answers: list[Uncertain | Array] = []
            for value, needs, slopes in work(scheme, hazards):
                total = summed(np.where(needs > last + self.tolerance, np.nan, value), people[0][0].weight)
                if slopes is None or values_only(weights):
                    answers.append(total)
                    continue
                pulled = [
                    reduce(
                        add,
                        (each[k][1](reading.pulled_back(own[k])) for each, own in zip(found, by_frame, strict=True)),
                    )
                    for by_frame in [slopes()]
                    for k, reading in enumerate(readings)
                ]
                joint = np.sum([x[..., : self.joint] for x in pulled], axis=0)
                answers.append(
                    Uncertain(total, np.concatenate([joint, *(x[..., self.joint :] for x in pulled)], axis=-1))
                )
            parts.append(stack(answers, axis=-1))
        return concatenate(parts) if weights is None else reduce(add, parts)

    def _last(self, people: Sequence[People]) -> Array:
        """For each person, the time after which some hazard is unknown."""
        last = np.full(len(people[0]), np.inf)
        for k, (move, source) in enumerate(zip(self.graph.moves, self.sources, strict=True)):
            if source.ends and self.graph.is_timed_from_start(move):
                last = np.minimum(last, source.time_at_risk().last[people[k].stratum] + self.start - self._zero(k))
        return last


def jump_edges(source: HazardSource, start: float, stop: float, tolerance: float) -> Array:
    """Edges that give each jump after ``start`` and up to ``stop`` a cell of its own."""
    times = source.times[(source.times > start + tolerance) & (source.times <= stop + tolerance)]
    return np.append(start, distinct_times(np.append(times, max(stop, start + 2 * tolerance)), tolerance))


def _extremes(solver: Solver, frame: pd.DataFrame) -> pd.DataFrame:
    """The people with the least and the most of each hazard and of all together, soon and in the long run."""
    if len(frame) <= 12:
        return frame
    elapsed, totals = solver.scale * np.array([0, 0.1, 2, 100]), []
    for move, source in zip(solver.graph.moves, solver.sources, strict=True):
        people = source.people(frame, np.ones((len(frame), 1)), False)
        totals.append(
            np.log(np.cumsum(source.between(elapsed + solver.start * (not move.reset))(people)[0], axis=1) + 1e-300)
        )
    fatal = [total for total, move in zip(totals, solver.graph.moves, strict=True) if move.to is None]
    scores = np.hstack([*totals, sum(totals), sum(fatal, 0 * totals[0]), np.logaddexp.reduce(totals)])
    return frame.iloc[np.union1d(scores.argmin(axis=0), scores.argmax(axis=0))]


def _extrapolated(finer: Uncertain, coarser: Uncertain, gain: int) -> Uncertain:
    better = finer + (finer - coarser) / (gain - 1)
    return Uncertain(np.where(np.isfinite(better.value), better.value, finer.value), better.jacobian)


def _change(new: Uncertain, old: Uncertain, in_parts: bool) -> float:
    """The largest relative change in an answer. That in its derivatives counts for less."""
    change, size = new - old, np.abs(np.nan_to_num(new.value, posinf=0))
    share = 1.0 if in_parts else 1e-7
    floor = share * size.max(axis=-1, keepdims=True) + 1e-12
    se_floor = share * np.nan_to_num(new.se, posinf=0).max(axis=-1, keepdims=True) + 1e-7 * size + 1e-12
    relative = np.fmax(np.abs(change.value) / (size + floor), 0.02 * change.se / (new.se + se_floor))
    return float(np.nan_to_num(relative[np.isfinite(new.value)]).max(initial=0))
