"""What `survmodels.prediction.gridded` needs to know of a hazard."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance
from survmodels.prediction.time_at_risk import TimeAtRisk

# A vector-Jacobian product: from derivatives [row, cell] to the Jacobian [row, error], or its weighted sum over rows.
Vjp = Callable[[Array], Array]


@dataclass(frozen=True)
class People:
    """Those whom a question is about, in the form that a source reads: as a ``frame``, or as a design ``x``.

    With ``weight``, their weighted sum is wanted. ``eta`` is the linear predictor of a Cox model, and ``z`` has
    the covariates whose effects change with time.
    """

    stratum: Array
    weight: Array | None = None
    frame: pd.DataFrame = None
    x: Array = field(default_factory=lambda: np.zeros(0))
    eta: Array = field(default_factory=lambda: np.zeros(0))
    z: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, frame: pd.DataFrame, weight: Array | None = None) -> People:
        return cls(np.zeros(len(frame), dtype=np.intp), weight, frame)

    def __len__(self) -> int:
        return len(self.stratum)

    def __getitem__(self, rows: slice) -> People:
        weight = None if self.weight is None else self.weight[rows]
        frame = None if self.frame is None else self.frame.iloc[rows]
        return People(self.stratum[rows], weight, frame, self.x[rows], self.eta[rows], self.z[rows])


class HazardSource:
    """The hazard of one cause, as increments between any edges. ``stepped`` hazards are jumps at the right edge.

    Attributes
    ----------
    times : where the hazard jumps or changes
    span : the time that the data cover
    at_zero : whether a death at time 0 counts for someone who starts there
    ends : whether nothing is known past the last exit
    one_baseline : whether each person's jumps are a multiple of their stratum's, which gives `total_quantiles`
    certain : a cumulative hazard that stands for infinity
    """

    stepped = True
    at_zero = False
    ends = False
    one_baseline = False
    certain = np.inf
    times: Array
    span: tuple[float, float]

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        """``alone`` promises answers that are smooth in this hazard and depend on no other."""
        raise NotImplementedError

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Vjp]]:
        """A function that gives the cumulative hazard of people within each cell, and the way to its derivatives."""
        raise NotImplementedError

    def total_quantiles(self, edges: Array, shares: Array, people: People) -> Uncertain:
        """The weighted sum of people's quantiles, where there is `one_baseline` and no other hazard."""
        raise NotImplementedError

    @property
    def room(self) -> int:
        """The numbers to allow for each person who gets answers of their own."""
        return len(self.times) + 1

    def n_errors(self, edges: Array) -> int:
        """How many errors of its own it has between these edges."""
        return 0

    @property
    def origin(self) -> float:
        """Where survival starts without ``given=``."""
        return -1.0 if self.at_zero else 0.0

    def known_until(self, strata: Array) -> float:
        """The time after which the hazard is unknown in some of these strata."""
        return float(self.time_at_risk().last[strata].min()) if self.ends else np.inf

    def time_at_risk(self) -> TimeAtRisk:
        return TimeAtRisk.over(self.span)

    def check(self, stratum: Array, start: float | None, stop: float) -> None:
        """Warn about anything that makes an answer from ``start`` to ``stop`` doubtful."""
        if self.ends:
            self.time_at_risk().check(stratum, start, stop)

    def end(self, frame: pd.DataFrame, start: float, force: float = 0.0) -> float:
        """A time by which survival, discounted at ``force``, is nothing, where a question needs no horizon."""
        raise DataError(
            f"This model's hazard is unknown after the last exit, at {self.span[1]:g}, so this question needs "
            "horizon=, the time up to which it looks."
        )

    def times_within(self, start: float, stop: float) -> Array:
        return self.times

    def times_in(self, strata: Array, start: float, stop: float) -> Array:
        """Those of `times_within` that belong to these strata."""
        return self.times_within(start, stop)

    def reach(self, frame: pd.DataFrame, start: float) -> float:
        """How far to look for a quantile."""
        return self.span[1]

    def perturbed(self, errors: Array, rng: np.random.Generator) -> Self:
        """This source with its parameters moved by ``errors``, and whatever else is uncertain drawn anew."""
        raise NotImplementedError


class Runs(NamedTuple):
    """Sets of neighbouring jumps, numbered in order. ``of_jump`` is -1 for a jump that is in none."""

    of_jump: Array
    size: int


class Stretches(NamedTuple):
    """The event times cut into their `Runs`, what lies between those, and an empty stretch after the last time.

    ``begins`` marks the first time of each stretch, ``of_slot`` has the stretch of each time, and ``run`` the run of
    each stretch or else -1.
    """

    begins: Array
    of_slot: Array
    run: Array

    @classmethod
    def of(cls, run_of_slot: Array) -> Stretches:
        runs = np.append(run_of_slot, -2)
        begins = np.append(True, np.diff(runs) != 0)
        return cls(begins, np.cumsum(begins) - 1, np.maximum(runs[begins], -1))

    def split(self, running: Array) -> tuple[Array, Array]:
        """Of a running sum before each time: what it has grown within that stretch, and in each whole stretch."""
        at_start = running[self.begins]
        return running - at_start[self.of_slot], np.diff(at_start, axis=0)


class JumpSource(HazardSource):
    """A hazard whose jumps are estimated one by one. Each has one component, or one for each coefficient."""

    @property
    def spread(self) -> Array:
        """The standard errors [jump, component] that the jumps would have in a sample of independent rows."""
        raise NotImplementedError

    @property
    def jump_strata(self) -> Array:
        return np.zeros(len(self.spread), dtype=np.intp)

    def times_in(self, strata: Array, start: float, stop: float) -> Array:
        return self.times[np.isin(self.jump_strata, strata)]

    def error_slots(self, edges: Array) -> tuple[Runs, Array]:
        """What its own errors stand for on a grid: the sum of each run and component, times the factor given."""
        raise NotImplementedError

    def n_errors(self, edges: Array) -> int:
        return len(self.error_slots(edges)[1])

    def moved(self, errors: Array, changes: Array) -> Self:
        """This source with its parameters moved by ``errors``, and its jumps by ``changes`` [jump, component]."""
        raise NotImplementedError


class OfSources:
    """A predictor that reads ``sources``. Its first ``joint`` errors are common to them, and the rest their own."""

    sources: Sequence[HazardSource]
    joint: int

    def edges_of(self, source: HazardSource) -> Array:
        """The edges at which a source was read for the last answer, which settle what its errors stand for."""
        raise NotImplementedError


def cells_of(times: Array, edges: Array, largest: float) -> tuple[Array, Array]:
    """Which of the jumps lie between the edges, and in which cell each of those does."""
    cell = np.searchsorted(edges + tie_tolerance(largest), times) - 1
    inside = np.flatnonzero((cell >= 0) & (cell < len(edges) - 1))
    return inside, cell[inside]
