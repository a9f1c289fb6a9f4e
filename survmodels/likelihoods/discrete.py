"""The likelihood of one yes or no for each period at risk, taken a period at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from survmodels.data.formula.periods import PeriodDesign
from survmodels.data.response import Response
from survmodels.hazards.law import Predictors
from survmodels.hazards.links import Link
from survmodels.likelihoods.rowwise import Basis, RowBlock, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.jet import Numeric

T = TypeVar("T")


class DiscreteLikelihood(RowLikelihood):
    """A sample holds one row a person. A block has some of the people at risk in one of ``periods``."""

    def __init__(self, design: PeriodDesign, link: Link, periods: Array) -> None:
        super().__init__([design.size])
        self.design, self.link, self.periods = design, link, periods
        self.table, self.reads_columns = design.table(periods), bool(design.mixed.columns)

    def over(self, sample: Sample, basis: Basis, work: Callable[[RowBlock], T], threads: bool = True) -> Iterator[T]:
        return super().over(sample, basis, work, len(sample) > 10_000)

    def blocks(self, sample: Sample) -> list[Callable[[], RowBlock]]:
        entry, exit = sample.follow_up.start, sample.follow_up.exit
        return [
            partial(self._in_period, sample, rows, k)
            for rows in row_blocks(len(sample), 50_000)
            for k in np.flatnonzero((self.periods > entry[rows].min()) & (self.periods <= exit[rows].max())).tolist()
        ]

    def _in_period(self, sample: Sample, block: slice, k: int) -> RowBlock:
        period, people = self.periods[k], sample.follow_up
        rows = block.start + np.flatnonzero((people.start[block] < period) & (people.exit[block] >= period))
        weight, offset = (None if x is None else x.take(rows) for x in (sample.weights.total, sample.offset))
        event = people.event.take(rows) * (people.exit.take(rows) == period)
        x = sample.level.take(rows, axis=1)
        if self.design.mixed.columns:
            x = np.vstack([x, self.design.mixed_in(sample.frame.iloc[rows], period)])
        return RowBlock(rows, [x], Response(event), weight, offset, self.design.lift(self.table[k]))

    def terms(self, eta: Predictors, block: RowBlock) -> Numeric:
        return self.link.loglike(eta[0], block.response.event)

    def expected(self, eta: Predictors, block: RowBlock) -> Array:
        return -np.expm1(-jet.value_of(self.link.hazard(eta[0])))
