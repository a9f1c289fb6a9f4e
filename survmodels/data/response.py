"""What is known of each row besides its covariates: the response, the weights, and the units that it belongs to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, row_blocks

Labels: TypeAlias = Array | pd.Categorical


@dataclass(frozen=True)
class RowArrays:
    """Arrays with one value a row. A field is None where the analysis has no such thing."""

    def map(self, work: Callable[[Array], Array]) -> Self:
        return type(self)(**{name: work(values) for name, values in vars(self).items() if values is not None})

    def __getitem__(self, rows: slice | Array) -> Self:
        return self.map(lambda values: values[rows])


@dataclass(frozen=True)
class Response(RowArrays):
    """The events of each row: 0 or 1 in follow-up, any amount in counts."""

    event: Array

    @property
    def deaths(self) -> Array:
        """The events, including those whose time is known only within an interval."""
        return self.event

    @property
    def time_at_risk(self) -> Array:
        raise NotImplementedError


class Extent(NamedTuple):
    """The first entry, the last exit, and the shortest and the total time at risk. A NaN among the times shows."""

    first: float
    last: float
    shortest: float
    total: float

    @classmethod
    def of(cls, entry: Array, exit: Array) -> Extent:
        """All four from one reading of the times, by blocks, so that no long array is made."""

        def of_block(rows: slice) -> Extent:
            length = exit[rows] - entry[rows]
            total = np.einsum("i->", length)  # twice as quick as sum()
            return cls(float(entry[rows].min()), float(exit[rows].max()), float(length.min()), float(total))

        with np.errstate(all="ignore"):
            blocks = [of_block(rows) for rows in row_blocks(len(exit), 2 * BLOCK_ROWS)]
            if len(blocks) <= 1:
                return blocks[0] if blocks else cls(np.inf, -np.inf, np.inf, 0.0)
            first, last, shortest, total = np.transpose(blocks)
            return cls(float(first.min()), float(last.max()), float(shortest.min()), float(total.sum()))


@dataclass(frozen=True)
class FollowUp(Response):
    """A row is at risk while ``entry < t <= exit``. Without ``entry`` it is at risk from 0, time 0 included.

    Attributes
    ----------
    upper
        Where it is finite, the row died between ``exit`` and ``upper``, and its ``event`` is 0.
    population
        The hazard of the general population at exit, in a model of the excess over it.
    population_within
        That hazard integrated from ``exit`` to a finite ``upper``, and otherwise 0.
    cause
        The label of each row's cause of death, or of censoring.
    competing
        1 for a death from another cause than the one that is modelled.
    """

    exit: Array
    entry: Array | None = None
    upper: Array | None = None
    population: Array | None = None
    cause: pd.Categorical | None = None
    competing: Array | None = None
    population_within: Array | None = None

    @property
    def start(self) -> Array:
        """The entry, which is 0 without delayed entry."""
        return np.zeros_like(self.exit) if self.entry is None else self.entry

    @property
    def deaths(self) -> Array:
        return self.event if self.upper is None else self.event + np.isfinite(self.upper)

    @property
    def last(self) -> Array:
        """The end of what is known of each row: its exit, or the end of the interval in which it died."""
        return self.exit if self.upper is None else np.where(np.isfinite(self.upper), self.upper, self.exit)

    @property
    def time(self) -> Array:
        """The exit, or the middle of the interval for a death that lies within one."""
        if self.upper is None:
            return self.exit
        return np.where(np.isfinite(self.upper), (self.exit + self.upper) / 2, self.exit)

    @property
    def time_at_risk(self) -> Array:
        return self.time if self.entry is None else self.time - self.entry


@dataclass(frozen=True)
class DeathCounts(Response):
    """Deaths against ``base``, the expected deaths or the exposure, perhaps at the age ``time``.

    ``constant`` is the part of each row's Poisson log-likelihood that has no parameters.
    """

    base: Array
    time: Array | None = None
    constant: Array | None = None

    @property
    def time_at_risk(self) -> Array:
        return self.base


@dataclass(frozen=True)
class Weights(RowArrays):
    """A ``frequency`` weight repeats a row, and a ``sampling`` weight says for how many it stands.

    ``total`` is their product. It weighs every sum, while only the variances tell the two kinds apart.
    """

    frequency: Array | None = None
    sampling: Array | None = None
    total: Array | None = None

    @classmethod
    def of(cls, frequency: Array | None = None, sampling: Array | None = None) -> Self:
        if frequency is None or sampling is None:
            return cls(frequency, sampling, sampling if frequency is None else frequency)
        return cls(frequency, sampling, frequency * sampling)

    def times(self, values: Array) -> Array:
        """``values`` times the total weight."""
        return values if self.total is None else values * self.total

    def repeated(self, values: Array) -> Array:
        """``values`` times the frequency weight."""
        return values if self.frequency is None else values * self.frequency

    def filled(self, count: int) -> Array:
        """The total weight, which is 1 without weights."""
        return np.ones(count) if self.total is None else self.total

    def squared(self, count: int) -> Array:
        """What a row counts for in a variance: one that stands for w people adds w squared, and w copies add w."""
        return self.filled(count) if self.sampling is None else self.filled(count) * self.sampling


@dataclass(frozen=True)
class Units(RowArrays):
    """The labels of each row's ``cluster``, of the group with which its frailty is ``shared``, and of its ``subject``.

    With a shared frailty, ``group`` numbers those groups, and ``first_row`` is 1 where a person's follow-up begins.

    In a survey, ``stratum`` numbers the design's strata and ``psu`` labels its units, unless those are the rows. Or
    else ``replicates`` [row, replicate] is the relative change in each weight, times the root of the replicate's scale.
    """

    cluster: Labels | None = None
    shared: Labels | None = None
    subject: Labels | None = None
    group: Array | None = None
    first_row: Array | None = None
    psu: Array | None = None
    stratum: Array | None = None
    replicates: Array | None = None


class HasResponse:
    """Gives the response as the kind that the caller knows it to be."""

    response: Response

    @property
    def follow_up(self) -> FollowUp:
        assert isinstance(self.response, FollowUp)
        return self.response

    @property
    def death_counts(self) -> DeathCounts:
        assert isinstance(self.response, DeathCounts)
        return self.response
