"""What a discrete-time model learns about its periods before it is fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.formula.factor import Factor, learn, require_rowwise
from survmodels.data.formula.periods import by_period, depends_on
from survmodels.data.model_frame import ModelFrame
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError
from survmodels.data.response import Weights
from survmodels.data.rows import Rows, SampleCounts, WeightedRows
from survmodels.models.discrete.spec import DiscreteSpec
from survmodels.numerics.arrays import Array

U = TypeVar("U")


@dataclass(frozen=True)
class Periods:
    """A level of the baseline in which nobody or everybody has the event gets no parameter, but a fixed probability.

    Attributes
    ----------
    fixed
        The probability, 0 or 1, of each period in such a level.
    n_fixed_levels
        The number of those levels in which somebody was at risk.
    empty
        The fixed periods in which nobody was.
    person_periods
        The total at risk over all periods.
    """

    fixed: dict[int, float]
    n_fixed_levels: int
    empty: list[int]
    person_periods: float


@dataclass(frozen=True)
class Tally:
    """The numbers at risk and the events in each of ``periods``, from the first to the last."""

    periods: Array
    at_risk: Array
    events: Array

    @classmethod
    def of(cls, rows: Partitions[Rows], counts: SampleCounts) -> "Tally":
        first, last = int(counts.first), int(counts.last)
        limits.check_size(last - first, limits.PERIODS, "periods", "Count time in longer periods, or use CoxPH")
        return cls(np.arange(first + 1, last + 1), *np.sum(rows.collect(partial(_tally, first, last)), axis=0))

    @property
    def seen(self) -> Array:
        """Mask of the periods in which somebody was at risk."""
        return self.at_risk > 1e-9 * self.at_risk.max()

    def free(self, fixed: dict[int, float]) -> Array:
        """Mask of the periods that enter the likelihood."""
        return self.seen & ~np.isin(self.periods, list(fixed))


def _tally(first: int, last: int, rows: Rows) -> Array:
    weight, size = rows.weights.repeated(np.ones(len(rows))), last - first + 1
    entry, exit = ((times - first).astype(np.intp) for times in (rows.follow_up.start, rows.follow_up.exit))
    at_risk = np.cumsum(np.bincount(entry, weight, size) - np.bincount(exit, weight, size))[:-1]
    return np.array([at_risk, np.bincount(exit, weight * rows.response.event, size)[1:]])


def learn_periods(spec: DiscreteSpec, factors: Sequence[Factor], frame: ModelFrame, tally: Tally) -> Periods:
    """Learn the factors as person-period rows would teach them, and take the fixed levels out of the baseline's."""
    name, periods, seen = spec.period_name, tally.periods, tally.seen
    kinds = {kind: [f for f in factors if depends_on(f, name) == kind] for kind in ("person", "period", "both")}
    each_period = WeightedRows(pd.DataFrame({name: periods[seen]}), Weights.of(tally.at_risk[seen]))
    learn(kinds["period"], Partitions([each_period]))
    learn(kinds["person"], frame.rows.map(_weighted_by_periods))
    learn(kinds["both"], _PersonPeriods(name, frame.rows))
    for factor in kinds["period"] + kinds["both"]:
        require_rowwise(factor, "when the periods are taken one at a time")

    main_effects = [term[0] for term in spec.baseline_terms + spec.parsed.terms if len(term) == 1]
    categorical = [factor for factor in kinds["period"] if factor.levels is not None]
    fixed: dict[int, float] = {}
    n_fixed_levels = 0
    for factor in (factor for factor in categorical if factor.expression.code in main_effects):
        level = factor.labels(pd.DataFrame({name: periods})).to_numpy()
        sums = pd.DataFrame({"events": tally.events, "at_risk": tally.at_risk * seen}).groupby(level).transform("sum")
        share = (sums["events"] / sums["at_risk"]).fillna(0).to_numpy()
        certain = (share == 0) | (share > 1 - 1e-12)
        fixed |= dict(zip(periods[certain].tolist(), share[certain].round().tolist(), strict=True))
        n_fixed_levels += len(set(level[certain & seen]))
    if not (free := tally.free(fixed)).any():
        raise DataError("In every period either nobody or everybody has the event, so nothing can be estimated.")
    for factor in categorical:
        levels = factor.levels or []
        factor.levels = [levels[code] for code in np.unique(factor(pd.DataFrame({name: periods[free]})))]
    empty = [period for period in periods[~seen].tolist() if fixed.get(period) == 0]
    return Periods(dict(sorted(fixed.items())), n_fixed_levels, empty, float(tally.at_risk.sum()))


def _weighted_by_periods(rows: Rows) -> WeightedRows:
    return WeightedRows(rows.columns, Weights.of(rows.weights.repeated(rows.follow_up.exit - rows.follow_up.start)))


class _PersonPeriods(Partitions[Rows]):
    """The person-period rows, one period of one partition at a time."""

    def __init__(self, name: str, parts: Partitions[Rows]) -> None:
        self.name, self.parts, self.lazy = name, parts, parts.lazy

    def collect(self, work: Callable[[Rows], U]) -> list[U]:
        name = self.name
        by_part = self.parts.collect(lambda rows: [work(period) for period in by_period(name, rows)])
        return [found for part in by_part for found in part]
