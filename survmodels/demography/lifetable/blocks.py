"""What a life table keeps of its input: the rates and sampling variances of populations that share an age grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import pandas as pd

from survmodels.demography.lifetable.construction import construct
from survmodels.demography.lifetable.conventions import Settings
from survmodels.demography.lifetable.kannisto import Kannisto
from survmodels.demography.lifetable.schedule import Schedule
from survmodels.inference.uncertain import Uncertain
from survmodels.numerics.arrays import Array

_JACOBIAN_CELLS = 100_000  # a slice of populations whose Jacobians hold about this many numbers stays in the cache
_SHARED = ("lower", "lower_as_read", "ends", "living")  # the fields of a block that are not by population


@dataclass(frozen=True)
class Borrowed:
    """What goes with rates that were smoothed across populations, and so have errors that the ages share.

    ``factor`` [population, age, error] has the rates' derivatives in independent errors, of which there are no more
    than ages. ``record`` has the columns of `LifeTable.smoothing`.
    """

    factor: Array
    record: pd.DataFrame

    def __getitem__(self, rows: Array | slice) -> Borrowed:
        return Borrowed(self.factor[rows], self.record.iloc[rows])


@dataclass(frozen=True)
class Block:
    """Populations on one age grid.

    Attributes
    ----------
    lower, lower_as_read
        The lower bounds, after and before empty groups were joined.
    members
        The row of each population in the table's keys.
    rates, variance
        The observed rates and their variances, [population, age, cause]; without causes there is one. Without counts
        there is neither variance nor exposure.
    male
        1 for men, 0 for women, 1/2 for both or unknown.
    supplied
        The user's ax, [population, age], NaN where there is none.
    ends
        Whether the last group is one year in which everyone dies, as in an actuarial table, instead of an open one.
    living
        Whether these are cohorts that are still alive, whose last group is a placeholder for the ages not observed.
    """

    lower: Array
    lower_as_read: Array
    members: Array
    rates: Array
    variance: Array | None
    exposure: Array | None
    male: Array
    supplied: Array
    smoother: Kannisto | None = None
    ends: bool = False
    living: bool = False
    borrowed: Borrowed | None = None

    def __getitem__(self, rows: Array | slice) -> Block:
        cut = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _SHARED}
        return replace(self, **{name: value[rows] for name, value in cut.items() if value is not None})

    def construct(self, m: Uncertain, settings: Settings) -> Schedule:
        """The schedule of these populations if their rates were ``m``."""
        return construct(self.lower, m, settings, male=self.male, supplied=self.supplied, exposure=self.exposure)


def slices(count: int, cells: int) -> Iterator[slice]:
    """Cut ``count`` populations, each with Jacobians of ``cells`` numbers, into slices of a bounded size."""
    size = max(1, _JACOBIAN_CELLS // cells)
    return (slice(start, start + size) for start in range(0, count, size))
