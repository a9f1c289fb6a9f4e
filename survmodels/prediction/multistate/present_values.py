"""Annuities and insurances from the forward equations.

Interest is one more move out of every state, at a constant hazard. The chances and years that the equations give are
then discounted, and a present value is a weighted sum of them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from survmodels.inference.uncertain import Uncertain, concatenate
from survmodels.numerics.arrays import Array
from survmodels.prediction.doubts import never_ends, warn_of_negative_hazard
from survmodels.prediction.multistate.scheme import Move, Scheme
from survmodels.prediction.multistate.solver import Output, Solver, slopes_in_one_frame
from survmodels.prediction.payments import Payments, Series
from survmodels.prediction.predictor import summed
from survmodels.prediction.source import HazardSource, People, Vjp

# The most dates at which the equations are read: if only the present state matters, and if the time in it does too.
_MOST_DATES, _MOST_RENEWAL_DATES = 1_000, 50
_NEXT_TO_NOTHING = 5e-5  # a present value


@dataclass
class _Interest(HazardSource):
    force: float
    joint: int
    stepped = False
    times = np.zeros(0)

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        return People.of(frame, weights)

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        def step(people: People) -> tuple[Array, Vjp]:
            no_errors = np.zeros((len(people), self.joint) if people.weight is None else self.joint)
            return np.tile(self.force * np.diff(edges), (len(people), 1)), lambda slopes: no_errors

        return step


def _discounted(solver: Solver, force: float) -> Solver:
    """Interest runs on the clock of the other moves out of its state, which keeps the equations as simple as before."""
    graph = solver.graph
    if graph.moves and not force:
        return solver
    clocks = [{graph.moves[k].reset for k in graph.exits(state)} for state in range(graph.size)]
    moves = [Move(-1, state, None, -1, own == {True}) for state, own in enumerate(clocks)]
    return replace(
        solver,
        graph=replace(graph, moves=graph.moves + moves),
        sources=[*solver.sources, *[_Interest(force, solver.joint)] * graph.size],
        jump_edges=[*solver.jump_edges, *[None] * graph.size],
    )


def present_values(
    solver: Solver,
    payments: Payments,
    states: Array,
    span: tuple[float, float],
    frame: pd.DataFrame,
    weights: Array | None,
) -> Uncertain:
    """The value [..., answer] in the ``states`` [answer, state of the graph], and then the parts outside ``span``."""
    own_moves, solver = len(solver.graph.moves), _discounted(solver, payments.force)
    graph, at = solver.graph, np.array([solver.start])
    both = payments.series(at), payments.series(at, *span)
    endless, on_dates = bool(np.isinf(payments.horizon)), bool(payments.step and both[0].level)
    end = payments.reach(at).item()
    if endless and on_dates:  # by then nothing is left that could show
        end = solver.start + solver.grid([frame], np.array([np.inf]), at[:0], at_marks=False).marks[-1]
        end = max(end, both[0].first.item() + payments.step)
    marks, factors = _readings(payments, both, end, solver)
    # What each tally is worth at each mark, as [answer, tally, mark], for the whole and then for the part in the span.
    worth = np.einsum("as,wkm->waksm", states, factors).reshape(2 * len(states), 2 * graph.size, len(marks))
    worth = np.pad(worth, [(0, 0), (0, len(graph.moves)), (0, 0)])

    later = np.flatnonzero(marks > solver.start + solver.tolerance)
    at_start = np.delete(worth[:, : graph.size], later, axis=2).sum(axis=2) @ graph.start
    total = Uncertain(summed(np.ones((len(frame), 1)), weights) * at_start, np.zeros(0))
    # A renewal equation is most accurate with a grid of its own for each time, but dates are too many for that.
    for own in [later] if len(later) and (graph.is_markov or on_dates) else later[:, None]:
        grid = solver.grid([frame], marks[own], at[:0], at_marks=False)
        unbounded = endless and own[-1] == len(marks) - 1 and both[0].level > 0
        tail = states * grid.marks[-1] / payments.year_length if unbounded else None
        found = solver.solved(grid, [frame], weights, partial(_work, worth[..., own], marks[own[-1]], tail, own_moves))
        total = found + (total if total.jacobian.shape[-1] else total.value)
    whole, inside = total[..., : len(states)], total.value[..., len(states) :]
    return concatenate([Uncertain(np.maximum(whole.value, 0), whole.jacobian), np.maximum(whole.value - inside, 0)], -1)


def _readings(payments: Payments, both: Sequence[Series], end: float, solver: Solver) -> tuple[Array, Array]:
    """The times to read, and for each series the factors [series, 2, time] of the chances and of the years so far."""
    whole, step = both[0], payments.step
    terms: list[tuple[int, int, Array, Array | float]] = []  # series, kind of tally, times, factors
    for k, series in enumerate(both):
        terms += [(k, 0, time, factor) for time, factor in series.ends if np.isfinite(time) or not payments.force]
        if series.level and not step:
            terms += [(k, 1, series.first, -series.level), (k, 1, series.stop, series.level)]
    if step and whole.level and (count := min(whole.dates.item(), np.round((end - whole.first.item()) / step) + 1)):
        most = _MOST_DATES if solver.graph.is_markov else _MOST_RENEWAL_DATES
        numbers = _thinned(count, most, solver.scale / step)
        for k, series in enumerate(both):
            first = np.round((series.first - whole.first).item() / step)
            factors = _sum_between(numbers, first, min(first + series.dates.item(), count) - 1)
            terms.append((k, 0, whole.first + step * numbers, factors * series.level))
    times = np.minimum(np.concatenate([[solver.start], *(term[2] for term in terms)]), payments.horizon)
    marks = np.unique(times)
    out = np.zeros((len(both), 2, len(marks)))
    for k, kind, own, factor in terms:
        np.add.at(out[k, kind], np.searchsorted(marks, np.minimum(own, payments.horizon)), factor)
    return marks, out


def _thinned(count: float, most: int, typical: float) -> Array:
    """The numbers of at most ``most`` of ``count`` dates, which lie ever further apart on the scale of ``typical``."""
    if count <= most:
        return np.arange(count)
    spread = np.sinh(np.linspace(0, np.sqrt(np.arcsinh((count - 1) / typical)), most) ** 2) * typical
    return np.unique(np.round(spread))


def _sum_between(numbers: Array, first: float, last: float) -> Array:
    """The factors of the values at ``numbers`` that give the sum over all whole numbers from ``first`` to ``last``.

    Values in between come from a cubic spline, whose sum is exactly that of Euler and Maclaurin's formula.
    """
    if last < first or numbers[-1] == len(numbers) - 1:
        return 1.0 * ((numbers >= first) & (numbers <= last))
    spline = CubicSpline(numbers, np.eye(len(numbers)))
    ends = (spline(first) + spline(last)) / 2 + (spline(last, 1) - spline(first, 1)) / 12
    return np.asarray(spline.integrate(first, last) + ends)


def _work(
    worth: Array, needs: float, tail: Array | None, own_moves: int, scheme: Scheme, hazards: Sequence[Sequence[Array]]
) -> Iterator[Output]:
    """``tail`` [answer, state] turns the last chances of a question without end into the size of what is left out."""
    if any((own < -1e-9).any() for own in hazards[0][:own_moves]):
        warn_of_negative_hazard()
    solution, count = scheme.solve(hazards[0]), len(worth) // 2
    values = np.einsum("atm,tpm->ap", worth, solution.tallies)
    if tail is not None:
        left = tail @ solution.tallies[: tail.shape[1], :, -1]
        values[:count][never_ends(left / (np.abs(values[:count]) + _NEXT_TO_NOTHING))] = np.inf
    for answer, own in enumerate(values):
        yield Output(own, needs, partial(slopes_in_one_frame, solution, worth[answer]) if answer < count else None)
