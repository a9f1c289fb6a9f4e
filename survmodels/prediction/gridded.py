"""The predictor of a model whose hazard is known on a grid: Cox, Aalen, discrete time, and rates by age.

There can be as many errors as deaths, so derivatives are pulled back through the grid and not carried forward.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.problems import DataError
from survmodels.inference.uncertain import Uncertain, concatenate, stack
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.kernel import default_bandwidth, kernel_weights
from survmodels.numerics.ties import distinct_times, tie_tolerance
from survmodels.prediction import cells
from survmodels.prediction.payments import Payments
from survmodels.prediction.predictor import ALIVE_OR_DEAD, States, summed, values_only
from survmodels.prediction.source import HazardSource, JumpSource, OfSources
from survmodels.prediction.time_at_risk import Coverage

Output = Callable[[cells.Hazards, Coverage], cells.Found]


def _in_any_stratum(function: Callable[..., cells.Found], *args: Array | float) -> Output:
    """An output that is the same in every stratum."""
    return lambda hazards, covered: function(*args, hazards)


def kernel_within(at: float, times: Array, bandwidth: float, start: float, end: float) -> Array:
    """The weights that smooth a hazard from ``start`` to ``end``. Another cause or stratum may have some outside."""
    if not start < end:
        return np.full(len(times), np.nan)
    slack = tie_tolerance(end)
    inside = (times >= start - slack) & (times <= end + slack)
    return kernel_weights(min(max(at, start), end), times, bandwidth, start, end) * inside


@dataclass
class _Grid:
    """Between two edges lie two cells: the span, and the jump at its end."""

    edges: Array
    tolerance: float

    def __post_init__(self) -> None:
        self.right = np.repeat(self.edges[1:], 2)
        self.widths = np.column_stack([np.diff(np.maximum(self.edges, 0)), np.zeros(len(self.edges) - 1)]).ravel()
        self.middle = self.right - self.widths / 2

    def inside(self, start: float, stop: float) -> Array:
        return (self.right > start + self.tolerance) & (self.right <= stop + self.tolerance)


@dataclass
class GriddedPredictor(OfSources):
    """A `Predictor` with a source of hazard for each cause. ``shares`` is what is left of each after elimination.

    The first ``joint`` errors, those of the parameters, are common to the sources; any others are each source's own.
    What those stand for depends on the grid of the answer, whose edges are left in ``last_edges``. ``draw`` gives
    random errors and changes in the jumps, where they are not independent.
    """

    sources: Sequence[HazardSource]
    joint: int
    columns: list[Hashable]
    shares: Sequence[float] = (1.0,)
    states: States = ALIVE_OR_DEAD
    levels: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    draw: Callable[[np.random.Generator], tuple[Array, list[Array]]] | None = None
    last_edges: Array = field(default_factory=lambda: np.zeros(0))

    def edges_of(self, source: HazardSource) -> Array:
        return self.last_edges

    @property
    def span(self) -> tuple[float, float]:
        return self.sources[0].span

    @property
    def block(self) -> int:
        return max(1, min(2_000, 2_000_000 // sum(source.room for source in self.sources)))

    @property
    def _scale(self) -> float:
        return float(self.span[1] if np.isfinite(self.span[1]) else self.sources[0].times[-1]) or 1.0

    def _start(self, given: float | None) -> float:
        if given is None:
            return min(source.origin for source in self.sources)
        return -1.0 if given == 0 and any(source.at_zero for source in self.sources) else given

    @property
    def limiting(self) -> dict[int, HazardSource]:
        """By their place, the sources whose time at risk says what the data cover. A law's beside Cox's does not."""
        every = dict(enumerate(self.sources))
        return {k: source for k, source in every.items() if source.ends} or every

    def _grid(self, start: float, marks: Array | float, fine: bool) -> _Grid:
        tolerance, stop = tie_tolerance(self._scale), np.max(marks)
        times: list[ArrayLike] = [np.ravel(marks), [start, max(start, 0)]]
        if fine:
            for covered in (source.time_at_risk() for source in self.limiting.values()):
                times += [covered.first, covered.last, covered.gaps[:, 1:].ravel()]
            times += [*(source.times_within(start, stop) for source in self.sources)]
            if len({source.stepped for source in self.sources}) > 1:
                times.append(np.linspace(max(start, 0), stop, 2_000))
        edges = distinct_times(np.clip(np.concatenate(times), start, stop), tolerance)
        return _Grid(edges if len(edges) > 1 else np.repeat(edges, 2), tolerance)

    def _evaluate(
        self,
        frames: Sequence[pd.DataFrame],
        weights: Array | None,
        grid: _Grid,
        outputs: Sequence[tuple[float, Output]],
        stretch: tuple[float | None, float] | None,
        smooth: bool = True,
    ) -> Uncertain:
        """Each output is the last time that it needs, and a function; ``stretch`` is the time that all span."""
        count, alone = len(self.sources), smooth and len(self.sources) == len(frames) == 1
        self.last_edges = grid.edges
        steps = [source.between(grid.edges) for source in self.sources] * len(frames)
        everyone = [source.people(frame, weights, alone) for frame in frames for source in self.sources]
        places = [slice(int(source.stepped), None, 2) for source in self.sources] * len(frames)
        shares, limiting, parts = [*self.shares] * len(frames), self.limiting, []
        if stretch is not None:
            for k, source in enumerate([*self.sources] * len(frames)):
                source.check(everyone[k].stratum, *stretch)
        for rows in row_blocks(len(everyone[0]), max(1, 1_000_000 // len(grid.right))):
            people = [group[rows] for group in everyone]
            increments, vjps = zip(*(step(group) for step, group in zip(steps, people, strict=True)), strict=True)
            hazards = np.zeros((len(steps), len(increments[0]), len(grid.right)))
            for k, increment in enumerate(increments):
                hazards[k][:, places[k]] = increment * shares[k]
            last: Array | float = np.inf
            for source, group in zip([*self.sources] * len(frames), people, strict=True):
                last = np.minimum(last, source.time_at_risk().last[group.stratum]) if source.ends else last
            covered = Coverage.of((source.time_at_risk(), people[k].stratum) for k, source in limiting.items())
            found = []
            for needs, output in outputs:
                value, slopes = output(list(hazards), covered)
                value = np.where(needs > last + grid.tolerance, np.nan, value)
                if values_only(weights):
                    found.append(Uncertain(value, np.zeros(0)))
                    continue
                pulled = [vjp(slope[:, at] * s) for vjp, slope, at, s in zip(vjps, slopes, places, shares, strict=True)]
                own = [np.sum(pulled[k::count], axis=0)[..., self.joint :] for k in range(count)]
                jacobian = np.concatenate([np.sum([x[..., : self.joint] for x in pulled], axis=0), *own], axis=-1)
                found.append(Uncertain(summed(value, people[0].weight), jacobian))
            part = stack(found, axis=-1)
            parts.append(Uncertain(summed(part.value, people[0].weight), np.zeros(0)) if values_only(weights) else part)
        return concatenate(parts) if weights is None else reduce(add, parts)

    def _up_to(
        self,
        kind: Callable[[Array, cells.Hazards], cells.Found],
        given: float | None,
        at: Array,
        frame: pd.DataFrame,
        weights: Array | None,
    ) -> Uncertain:
        start = self._start(given)
        grid = self._grid(start, at, fine=False)
        return self._evaluate(
            [frame],
            weights,
            grid,
            [(t, _in_any_stratum(kind, grid.inside(start, t) * 1.0)) for t in at],
            (given, at.max()),
        )

    def cumulative_hazard(
        self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        def total(inside: Array, hazards: cells.Hazards) -> cells.Found:
            value, slopes = cells.weighted(inside, hazards)
            return np.where(value < self.sources[0].certain, value, np.inf), slopes

        return self._up_to(total, given, at, frame, weights)

    def survival(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self._up_to(cells.survival, given, at, frame, weights)

    @property
    def default_bandwidth(self) -> float:
        return default_bandwidth(*self.span, sum(len(source.times) for source in self.sources))

    def hazard(self, bandwidth: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        """Jumps are smoothed with a kernel; rates by age are given as they are."""
        if not any(source.stepped for source in self.sources):
            width = 1e-8 * self._scale
            grid = self._grid(at.min(), np.append(at, at + width), fine=False)
            return self._evaluate(
                [frame],
                weights,
                grid,
                [(t, _in_any_stratum(cells.weighted, grid.inside(t, t + width) / width)) for t in at],
                (None, at.max()),
            )
        bandwidth = bandwidth or self.default_bandwidth
        grid = self._grid(self._start(None), self.span[1], fine=True)
        for source in self.limiting.values():
            if len((at_risk := source.time_at_risk()).gaps):
                at_risk.check_smoothing(source.people(frame, None, False).stratum, at, bandwidth)

        def smoothed(time: float, hazards: cells.Hazards, covered: Coverage) -> cells.Found:
            spans, own = covered.spans
            kernels = np.array([kernel_within(time, grid.middle, bandwidth, *span) for span in spans])
            value, slopes = cells.weighted(kernels[own], hazards)
            return np.where(time < spans[own, 0], np.nan, value), slopes

        found = self._evaluate([frame], weights, grid, [(t, partial(smoothed, t)) for t in at], None)
        return Uncertain(np.maximum(found.value, 0), found.jacobian)

    def quantile(self, given: float | None, q: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        start = self._start(given)
        grid = self._grid(start, max(start, min(source.reach(frame, start) for source in self.sources)), fine=True)
        source, *others = self.sources
        if weights is not None and source.one_baseline and not others and self.shares[0] == 1:
            people, self.last_edges = source.people(frame, weights, False), grid.edges
            source.check(people.stratum, given, grid.right[-1])
            return source.total_quantiles(grid.edges, q, people)
        inside = grid.inside(start, np.inf)
        stepped = any(source.stepped for source in self.sources)
        ends = any(source.ends for source in self.sources)

        def output(share: float, hazards: cells.Hazards, covered: Coverage) -> cells.Found:
            time, slopes = cells.quantile(share, stepped, inside, grid.right, grid.widths, hazards)
            if not ends:  # the grid then runs far beyond the data, and only the part up to the answers counts
                source.check(np.zeros(1, np.intp), given, np.fmax.reduce(time, initial=start))
            return time, slopes

        outputs = [(0, partial(output, share)) for share in q]
        return self._evaluate([frame], weights, grid, outputs, (given, grid.right[-1]) if ends else None, smooth=False)

    @property
    def last_times(self) -> Array:
        each = (source.time_at_risk().last for source in self.limiting.values())
        return np.concatenate(list({last.tobytes(): last for last in each}.values()))

    def present_value(self, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        if np.isinf(payments.horizon):
            latest = payments.start(at).max()
            payments = replace(payments, horizon=min(x.end(frame, latest, payments.force) for x in self.sources))
        reach = payments.reach(at)
        grid = self._grid(min(self._start(t) for t in at), np.append(at, reach), fine=True)

        def output(age: float, last: float, unobserved: bool, hazards: cells.Hazards, covered: Coverage) -> cells.Found:
            inside, counted = grid.inside(self._start(age), last), None
            if unobserved:
                counted = covered.outside(np.append(grid.middle, last))
                if not (counted & np.append(inside, True)).any():
                    return np.zeros(len(counted)), [np.zeros(hazards[0].shape)] * len(hazards)
            edges = payments.tied_to_dates(age, np.maximum(grid.edges, 0), grid.tolerance)
            on_death = self._on_death(payments, age, edges[1:], grid)
            return cells.present_value(payments, age, edges, inside, on_death, counted, hazards)

        ends = list(zip(at.tolist(), reach.tolist(), strict=True))
        outputs = [(last, partial(output, age, last, part)) for part in (False, True) for age, last in ends]
        return self._evaluate([frame], weights, grid, outputs, (at.min(), reach.max()))

    def _on_death(self, payments: Payments, at: float, times: Array, grid: _Grid) -> Array:
        """What a death at each of the jumps of a grid, at ``times``, brings at that moment."""
        start = self._start(float(payments.start(at)))
        covered = grid.inside(start, float(payments.reach(at)))[1::2]
        if payments.kind == "insurance":
            return np.exp(payments.force * (times - payments.settled(at, times)) * covered) * covered
        # Those who die at time 0 were alive for the first payment in advance.
        in_advance = start < 0 and payments.step and not payments.immediate and payments.count(at)
        return payments.amount * bool(in_advance) * (covered & (times == 0))

    def years_lived(self, horizon: float, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self.present_value(Payments(horizon=horizon), at, frame, weights)

    def simulated(
        self, seed: int, draws: int, payments: Payments, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        """Present values under each of the draws in turn, without errors."""
        rng, found = np.random.default_rng(seed), []
        for _ in range(draws):
            errors, changes = self.draw(rng) if self.draw else (rng.normal(size=self.joint), [])
            sources = [
                source.moved(errors, changes.pop(0))
                if changes and isinstance(source, JumpSource)
                else source.perturbed(errors, rng)
                for source in self.sources
            ]
            drawn = replace(self, sources=sources)
            found.append(drawn.present_value(payments, at, frame, weights).value[..., : len(at)])
        return concatenate(found, axis=-1)

    def _by_cause(
        self, lost: bool, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None
    ) -> Uncertain:
        start = self._start(given)
        grid = self._grid(start, at, fine=lost or len(self.sources) > 1)
        outputs = [
            (t, _in_any_stratum(cells.deaths, cause, grid.inside(start, t), t - grid.middle if lost else 1.0))
            for cause in range(len(self.sources))
            for t in at
        ]
        return self._evaluate([frame], weights, grid, outputs, (given, at.max()))

    def incidence(self, given: float | None, at: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        if np.isinf(at).any():
            raise DataError("A lifetime probability needs a parametric model for every cause. Give the age as at.")
        return self._by_cause(False, given, at, frame, weights)

    def years_lost(self, given: float | None, horizon: Array, frame: pd.DataFrame, weights: Array | None) -> Uncertain:
        return self._by_cause(True, given, horizon, frame, weights)

    def decomposition(self, edges: Array, frame: pd.DataFrame, other: pd.DataFrame, weights: Array | None) -> Uncertain:
        horizon = edges[-1] if np.isfinite(edges[-1]) else min(source.end(frame, edges[0]) for source in self.sources)
        edges = np.array([self._start(edges[0]), *edges[1:-1], horizon])
        grid = self._grid(edges[0], edges, fine=True)
        outputs = [
            (horizon, _in_any_stratum(cells.gap_share, cause, grid.inside(low, high), grid.widths))
            for low, high in pairwise(edges)
            for cause in range(len(self.sources))
        ]
        return self._evaluate([frame, other], weights, grid, outputs, (max(edges[0], 0), horizon))
