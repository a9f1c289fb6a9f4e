"""The predictor of a model with several living states."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from survmodels.data.followup.state_space import StateSpace, format_transitions
from survmodels.data.problems import DataError
from survmodels.inference.uncertain import Uncertain, concatenate, stack
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance
from survmodels.prediction.doubts import never_ends, warn_of_negative_hazard
from survmodels.prediction.multistate.coverage import check_coverage
from survmodels.prediction.multistate.gaps import GapParts
from survmodels.prediction.multistate.present_values import present_values
from survmodels.prediction.multistate.quantiles import of_each
from survmodels.prediction.multistate.scheme import Graph, Move, Scheme, Solution
from survmodels.prediction.multistate.solver import Output, Solver, jump_edges, slopes_in_one_frame
from survmodels.prediction.payments import Payments
from survmodels.prediction.predictor import States, summed, values_only
from survmodels.prediction.source import HazardSource, OfSources


@dataclass
class ForwardPredictor(OfSources):
    """A `Predictor` and a `StatePredictor`, with a source of hazard for each transition of ``space``.

    ``start`` has the share of people who start in each state. ``reset`` marks the transitions that run on the time
    since their state was entered, which everyone has just done at the start.
    """

    sources: Sequence[HazardSource]
    joint: int
    columns: list[Hashable]
    space: StateSpace
    start: Array
    reset: Sequence[bool]
    span: tuple[float, float]
    levels: Mapping[Hashable, list[Hashable]] = field(default_factory=dict)
    _last_edges: dict[int, Array] = field(default_factory=dict)
    _last_times: Array | None = None

    @property
    def states(self) -> States:
        return States(self.space.living, self.space.deaths)

    @property
    def block(self) -> int:
        return max(1, min(2_000, 500_000 // sum(source.room for source in self.sources)))

    @property
    def last_times(self) -> Array:
        return self.last_times_from(self.span[0]) if self._last_times is None else self._last_times

    def last_times_from(self, start: float) -> Array:
        return self._ends(self.graph(), start)

    def edges_of(self, source: HazardSource) -> Array:
        return self._last_edges.get(id(source), np.zeros(2))

    def graph(self, final: Collection[int] | None = None) -> Graph:
        """In it people are followed until they reach a ``final`` state, by default a death."""
        deaths = range(len(self.space.living), len(self.space.states))
        return Graph.of(self.space, self.start, self.reset, deaths if final is None else final)

    def _name(self, move: Move) -> str:
        return format_transitions([self.space.transitions[move.number]])

    @contextmanager
    def naming(self, move: Move) -> Iterator[None]:
        """Say in an error which transition could not read the rows. A category may occur in some states only."""
        try:
            yield
        except DataError as error:
            raise error.with_context(f"For the transition {self._name(move)}: ") from None

    def _ends(self, graph: Graph, start: float) -> Array:
        ends = [
            self.sources[move.number].time_at_risk().last + start * move.reset
            for move in graph.moves
            if self.sources[move.number].ends and graph.is_timed_from_start(move)
        ]
        return min(ends, key=np.min, default=np.zeros(0))

    def _solvers(
        self, graph: Graph, starts: Array, stop: float, frame: pd.DataFrame, *, all_jumps: bool = False
    ) -> list[Solver]:
        """One for each start. They read the jumps at the same edges, so that their errors are the same.

        With ``all_jumps`` those are the same whatever ``stop`` is, too.
        """
        sources, first = [self.sources[move.number] for move in graph.moves], float(starts.min())
        scale = self.span[1] - self.span[0] if self.span[1] > self.span[0] else 1.0
        tolerance, edges = tie_tolerance(max(self.span[1], scale)), []
        for move, source in zip(graph.moves, sources, strict=True):
            if source.ends and np.isinf(stop):
                raise DataError(
                    f"The Cox model of the transition {self._name(move)} knows no hazard after its last exit, at "
                    f"{source.span[1]:g}, so this question needs horizon=, the time up to which it looks."
                )
            low, high = (0.0, stop - first) if move.reset else (first, stop)
            high = max(low, source.span[1]) if all_jumps else high
            edges.append(jump_edges(source, low, high, tolerance) if source.stepped else None)
            with self.naming(move):
                source.people(frame, np.ones((len(frame), 1)), False)
        check_coverage(graph, sources, self.space, frame, first, stop)
        self._last_edges = {id(source): own for source, own in zip(sources, edges, strict=True) if own is not None}
        self._last_times = self._ends(graph, first)
        return [Solver(graph, sources, edges, self.joint, start, scale, tolerance) for start in starts.tolist()]

    def _tallied(
        self, solver: Solver, sums: Array, at: Array, frame: pd.DataFrame, weights: Array | None, errors_from: float = 0
    ) -> Uncertain:
        """The ``sums`` [answer, tally] of the tallies at each of the times, as [..., answer, time].

        Those at times before ``errors_from`` come without errors.
        """
        graph, start = solver.graph, solver.start
        marks, place = np.unique(np.where(at > start + solver.tolerance, at, start), return_inverse=True)
        later = marks[marks > start] if graph.moves else marks[:0]
        # At the start, and where nobody can move, there are no equations to solve.
        present, staying = (sums[:, own : own + graph.size] @ graph.start for own in (0, graph.size))
        years = np.where(staying[:, None], np.outer(staying, marks[: len(marks) - len(later)] - start), 0)
        everyone = summed(np.ones((len(frame), 1)), weights)[..., None]
        found: list[Uncertain | Array] = [everyone * (present[:, None] + years)]
        # A renewal equation needs a grid of its own for each time.
        for own in [later] if graph.is_markov and len(later) else later[:, None]:
            grid = solver.grid([frame], own, own[:0], at_marks=bool(sums[:, : graph.size].any()))
            work = partial(_sums_of_tallies, graph, sums, own, grid.marks[-1], errors_from)
            answers = solver.solved(grid, [frame], weights, work)
            answers = answers.reshape(*answers.shape[:-1], len(sums), len(own))
            found.append(answers if own[-1] >= errors_from else answers.value)
        whole = self._with_all_errors(concatenate(found, axis=-1)[..., place], weights)
        return Uncertain(np.maximum(whole.value, 0), whole.jacobian)

    def _with_all_errors(self, answers: Uncertain, weights: Array | None) -> Uncertain:
        """Answers that needed no equations have no errors yet."""
        if answers.jacobian.shape[-1] or values_only(weights):
            return answers
        return Uncertain(answers.value, np.zeros(self.joint + sum(x.n_errors(self.edges_of(x)) for x in self.sources)))

    def _chances(
        self, graph: Graph, sums: Array, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        (solver,) = self._solvers(graph, np.array([given or 0.0]), at.max(), frame)
        return _flat(self._tallied(solver, sums, at, frame, weights))

    def occupancy(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        graph = self.graph()
        sums = np.array([graph.chance(place) for place in range(len(self.space.states))])
        chances = self._chances(graph, sums, given, at, frame, weights)
        return _certain(chances, np.tile(at, len(sums)), len(frame), weights)

    def survival(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        graph = self.graph()
        alive = np.sum([graph.chance(place) for place in range(len(self.space.living))], axis=0)
        return self._chances(graph, alive[None], given, at, frame, weights)

    def survival_at_own_times(self, given: float | None, at: Array, frame: pd.DataFrame) -> Uncertain:
        """As `survival` for each row, with errors that can be set beside those of other people at other times."""
        graph = self.graph()
        alive = np.sum([graph.chance(place) for place in range(len(self.space.living))], axis=0)
        (solver,) = self._solvers(graph, np.array([given or 0.0]), at.max(), frame, all_jumps=True)
        return _flat(self._tallied(solver, alive[None], at, frame, None))

    def reaching(
        self, places: Collection[int], given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        # Those who can no longer get there need not be followed.
        hopeless = np.flatnonzero(~self.space.reachable[:, list(places)].any(axis=1)).tolist()
        graph = self.graph({*places, *hopeless})
        sums = np.sum([graph.chance(place) for place in places], axis=0)[None]
        there = summed(np.full((len(frame), 1), self.start[list(places)].sum()), weights)
        return _certain(self._chances(graph, sums, given, at, frame, weights) + there, at, len(frame), weights)

    def incidence(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        graph = self.graph()
        sums = np.array([graph.chance(place) for place in range(len(self.space.living), len(self.space.states))])
        return self._chances(graph, sums, given, at, frame, weights)

    def years_lost(self, given: float | None, horizon: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        graph = self.graph(())
        sums = np.array([graph.years(place) for place in range(len(self.space.living), len(self.space.states))])
        return self._chances(graph, sums, given, horizon, frame, weights)

    def years_by_state(self, horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        graph = self.graph()
        sums = np.array([graph.years(place) for place in range(len(self.space.living))])
        years, outside = [], []
        for solver in self._solvers(graph, at, horizon, frame):
            marks = np.append(np.clip(self.span, solver.start, horizon), horizon)
            found = self._tallied(solver, sums, marks, frame, weights, errors_from=horizon)
            before, within, whole = np.moveaxis(found.value, -1, 0)
            years.append(found[..., -1])
            outside.append(before + np.maximum(whole - within, 0))
        lived, unseen = (_flat(_with_total(stack(each, axis=-1))) for each in (years, outside))
        return concatenate([lived, unseen.value], axis=-1)

    def years_lived(self, horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        found = self.years_by_state(horizon, at, frame, weights)
        return _flat(found.reshape(*found.shape[:-1], 2, -1, len(at))[..., -1, :])

    def _valued(
        self, states: Array, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        graph = self.graph()
        solvers = self._solvers(graph, at, payments.reach(at).max(), frame)
        found = [present_values(x, payments, states[:, graph.places], self.span, frame, weights) for x in solvers]
        return _flat(stack([self._with_all_errors(own, weights) for own in found], axis=-1))

    def value_by_state(self, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        each = np.eye(len(self.space.living))
        return self._valued(np.vstack([each, each.sum(axis=0)]), payments, at, frame, weights)

    def present_value(self, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self._valued(np.ones((1, len(self.space.living))), payments, at, frame, weights)

    def gap_by_transition(
        self, places: Collection[int], edges: Array, frame: pd.DataFrame, other: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        graph, bands = self.graph(), len(edges) - 1
        (solver,) = self._solvers(graph, edges[:1], edges[-1], frame)
        nothing = summed(np.zeros((len(frame), bands * len(self.sources))), weights)
        if not graph.moves or edges[-1] <= edges[0] + solver.tolerance or frame.equals(other):
            return self._with_all_errors(Uncertain(nothing, np.zeros(0)), weights)
        grid = solver.grid([frame, other], edges[-1:], edges[1:-1], at_marks=False)
        worth = np.sum([graph.years(place) for place in places], axis=0)[:, None]
        work = GapParts(worth, edges[1:-1] - edges[0] + solver.tolerance, edges[-1])
        found = solver.solved(grid, [frame, other], weights, work, in_parts=True)
        # What rounding leaves of the gap is shared out, so that the parts add up exactly.
        parts, size = found[..., :-1], np.abs(found.value[..., :-1])
        share = size / np.maximum(size.sum(axis=-1, keepdims=True), 1e-300)
        parts = (parts + (found[..., -1] - parts.sum())[..., None] * share).reshape(*size.shape[:-1], bands, -1)
        own = {move.number: parts[..., k] for k, move in enumerate(graph.moves)}
        return _flat(stack([own.get(k, np.zeros(parts.shape[:-1])) for k in range(len(self.sources))], axis=-1))

    def decomposition(self, edges: Array, frame: pd.DataFrame, other: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self.gap_by_transition(range(len(self.space.living)), edges, frame, other, weights)

    def _by_transition(self, *args: object) -> NoReturn:
        raise DataError(
            "A model with several states has a hazard for each transition.",
            "Ask res.transitions[from, to] for one of them, or use survival().",
        )

    hazard = cumulative_hazard = _by_transition

    def quantile(self, given: float | None, q: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return of_each(self, given, q, frame, weights)

    def simulated(self, *args: object) -> NoReturn:
        raise DataError(
            "The intervals of a model with several states need no simulation.",
            "Leave method= out, or use method='bootstrap'.",
        )


def _flat(answers: Uncertain) -> Uncertain:
    """With the last two axes as one."""
    return answers.reshape(*answers.shape[:-2], answers.shape[-2] * answers.shape[-1])


def _certain(chances: Uncertain, at: Array, people: int, weights: Array | None) -> Uncertain:
    """Exactly 0 or 1 where a whole life leaves no doubt. The equations stop when next to nobody is left."""
    if not np.isinf(at).any():
        return chances
    everyone = summed(np.ones((people, 1)), weights)
    none, all_ = (np.isinf(at) & (np.abs(chances.value - x) <= 1e-10 * everyone) for x in (0, everyone))
    value = np.where(none, 0.0, np.where(all_, everyone, chances.value))
    return Uncertain(value, np.where((none | all_)[..., None], 0.0, chances.jacobian))


def _with_total(by_state: Uncertain) -> Uncertain:
    return concatenate([by_state, by_state.sum(-2)[..., None, :]], axis=-2)


def _sums_of_tallies(
    graph: Graph,
    sums: Array,
    marks: Array,
    length: float,
    errors_from: float,
    scheme: Scheme,
    hazards: Sequence[Sequence[Array]],
) -> Iterator[Output]:
    """The `Work` of `_tallied`. ``length`` is the time that stands for a mark without end."""
    if any((own < -1e-9).any() for own in hazards[0]):
        warn_of_negative_hazard()
    solution = scheme.solve(hazards[0])
    values = np.einsum("at,tpm->apm", sums, solution.tallies)
    if np.isinf(marks[-1]):
        values[..., -1][_infinite_years(graph, sums, solution, length)] = np.inf
    for answer, mark in np.ndindex(len(sums), len(marks)):
        worth = np.outer(sums[answer], np.arange(len(marks)) == mark)
        yield Output(
            values[answer, :, mark],
            float(marks[mark]),
            partial(slopes_in_one_frame, solution, worth) if marks[mark] >= errors_from else None,
        )


def _infinite_years(graph: Graph, sums: Array, solution: Solution, length: float) -> Array:
    """Mask [answer, person] of the years that are infinite: those of a state that empties no faster than 1 / t."""
    present, years = solution.tallies[: graph.size, :, -1], solution.tallies[graph.size : 2 * graph.size, :, -1]
    return never_ends(sums[:, graph.size : 2 * graph.size] @ np.nan_to_num(present * length / years))
