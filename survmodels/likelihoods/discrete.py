"""The likelihood of one yes or no for each period at risk, taken a period at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from survmodels.data.formula.periods import PeriodDesign
from survmodels.hazards.links import Link
from survmodels.likelihoods.rowwise import Basis, RowBlock, RowLikelihood
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks


class DiscreteLikelihood(RowLikelihood):
    """A sample holds one row a person. A piece is a block of the people at risk in one of ``periods``."""

    def __init__(self, design: PeriodDesign, link: Link, periods: Array) -> None:
        super().__init__([design.size])
        self.design, self.link, self.periods = design, link, periods
        self.table = design.table(periods)

    def over(
        self, sample: Sample, basis: Basis, work: Callable[[RowBlock], Any], threads: bool = True
    ) -> Iterator[Any]:
        return super().over(sample, basis, work, len(sample) > 10_000)

    def pieces(self, sample: Sample) -> list[Callable[[], RowBlock]]:
        entry, exit = sample.values["entry"], sample.values["exit"]
        return [
            partial(self._in_period, sample, rows, k)
            for rows in row_blocks(len(sample), 50_000)
            for k in np.flatnonzero((self.periods > entry[rows].min()) & (self.periods <= exit[rows].max())).tolist()
        ]

    def _in_period(self, sample: Sample, block: slice, k: int) -> RowBlock:
        period, given, person = self.periods[k], sample.values, sample.designs[0]
        assert person is not None
        rows = block.start + np.flatnonzero((given["entry"][block] < period) & (given["exit"][block] >= period))
        values: dict[str, Any] = {role: given[role].take(rows) for role in ("weight", "offset") if role in given}
        values["event"] = given["event"].take(rows) * (given["exit"].take(rows) == period)
        x = person.take(rows, axis=1)
        if self.design.mixed.columns:
            x = np.vstack([x, self.design.mixed_in(sample.frame.iloc[rows], period)])
        return RowBlock(rows, [x], values, self.design.lift(self.table[k]))

    def terms(self, eta: list[Any], values: dict[str, Any]) -> Any:
        return self.link.loglike(eta[0], values["event"])

    def expected(self, eta: list[Any], values: dict[str, Any]) -> Array:
        return -np.expm1(-jet.value_of(self.link.hazard(eta[0])))
