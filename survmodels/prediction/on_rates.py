"""The predictor of a hazard that rests on a table of rates.

Along a life such a hazard jumps at every birthday and new year. Life expectancy is therefore a sum over many short
pieces, which is in closed form where the hazard is constant within them, and otherwise needs few nodes in most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from survmodels.data.counts.reference_rates import ReferenceRates, meaning_of_year, warn_if_year_is_misnamed
from survmodels.data.problems import DataError, format_value, warn
from survmodels.data.tables import refuse
from survmodels.hazards.law import Predictors
from survmodels.hazards.tabulated import Excess, Relative
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import row_blocks
from survmodels.numerics.constant_pieces import sums_before, years_by_piece, years_with_slopes
from survmodels.numerics.jet import Jet, Numeric
from survmodels.prediction.integrals import among, integral, plain, time_until
from survmodels.prediction.smooth import SmoothPredictor

_NOBODY_LEFT = 45.0  # a cumulative hazard
_YEARS_HELD = 10  # a question that starts further outside the table than this is not about its rates
_TOLERANCE = 1e-9

# Gander and Gautschi's pair on (0, 1): Lobatto's rule of four nodes, and its Kronrod extension. The ends are nodes, so
# a sharp drop in survival cannot be missed.
_NODES = (1 + np.array([-1, -np.sqrt(2 / 3), -np.sqrt(1 / 5), 0, np.sqrt(1 / 5), np.sqrt(2 / 3), 1])) / 2
_FINE, _ROUGH = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940, np.array([1, 0, 5, 0, 5, 0, 1]) / 12


@dataclass
class RatesPredictor(SmoothPredictor):
    """For an `Excess` or a `Relative` law. ``age`` is the column of the age at time 0, unless the clock is age.

    ``check_end`` is told the last time that a question is about.
    """

    rates: ReferenceRates = field(kw_only=True)
    age: str | None = field(default=None, kw_only=True)
    origin: float = field(default=0.0, kw_only=True)
    check_end: Callable[[float], None] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        own = [name for name in (self.age, self.rates.year) if name is not None]
        self.columns, self.levels = list(dict.fromkeys([*self.columns, *self.rates.keys, *own])), self.rates.levels
        self.fixed_predictors = partial(_at_time_zero, self.rates, self.age)

    def _start(self, given: float | None, stop: float, frame: pd.DataFrame) -> float:
        start, rates, on_age = self.origin if given is None else given, self.rates, self.age is None
        if min(start, stop) < self.origin:
            raise DataError(f"The rates start at age {self.origin:g}, so at and given= cannot be {min(start, stop):g}.")
        if on_age and start < rates.ages[0]:
            warn(
                f"rates= starts at age {rates.ages[0]:g}, and that rate is used for the ages from {start:g} too.",
                "Add younger groups, or start later with given= or at.",
            )
        self._check_end(stop)
        if rates.year is None or warn_if_year_is_misnamed(rates.year, on_age):
            return start
        population, _, year = rates.at_time_zero(frame, self.age)
        if np.mean(np.abs(rates.years_outside(population, year + start)) > _YEARS_HELD) > 0.5:
            warn(
                f"This question starts in the year {format_value(rates.year)} plus {start:g}. For most of these people "
                f"that is more than {_YEARS_HELD} years outside the periods of rates=, which runs "
                f"{rates.years_covered}, so they get the rates of the last period before, or of the first.",
                f"Add those years, or start at another time. {meaning_of_year(on_age)}",
                column=rates.year,
            )
        return start

    def _check_end(self, stop: float) -> None:
        if self.check_end is not None:
            self.check_end(stop)

    def _years_alive(self, eta: Predictors, start: Array, stop: Array, force: float) -> Numeric:
        if force < 0:  # the pieces end where the population has died out, which is then not far enough
            return super()._years_alive(eta, start, stop, force)
        law, blocks = self.law, row_blocks(len(start), 1_000)
        assert isinstance(law, Excess | Relative)
        work = partial(_with_excess, law) if isinstance(law, Excess) else partial(_with_ratios, law)
        found = np.hstack([work(among(eta, some), start[some], stop[some], force) for some in blocks])
        keys = _keys(eta)
        return Jet(found[0], dict(zip(keys, found[1:], strict=True)), None) if keys else found[0]


def _at_time_zero(rates: ReferenceRates, age: str | None, frame: pd.DataFrame) -> list[Array]:
    found = rates.at_time_zero(frame, age)
    if age is not None:
        problem = f"{format_value(age)} lies below {rates.ages[0]:g}, where rates= starts,"
        refuse(found[1] < rates.ages[0], frame.index, problem, "Add younger groups")
    return found


def _keys(eta: Predictors) -> list[int]:
    """The variables in which the predictors have derivatives."""
    return list(dict.fromkeys(key for x in eta if isinstance(x, Jet) for key in x.grad))


def _channels(x: Numeric, keys: Sequence[int]) -> Array:
    """The value and then the derivatives, along a first axis."""
    slopes = x.grad if isinstance(x, Jet) else {}
    return np.array(np.broadcast_arrays(jet.value_of(x), *(slopes.get(key, 0.0) for key in keys)))


class _Pieces(NamedTuple):
    """The stretches of each life in which the population's ``rate`` is constant, as [piece, person]."""

    low: Array
    width: Array
    rate: Array

    @classmethod
    def of(cls, law: Excess | Relative, eta: Predictors, start: Array, stop: Array, tail: Sequence[float]) -> Self:
        """After its last break, a life is cut where the population's cumulative hazard has grown by each of ``tail``.

        The last of those ends it.
        """
        breaks = np.array(np.broadcast_arrays(start, *law.breaks(plain(eta))))
        last = breaks.max(axis=0)
        ends = last + np.reshape(tail, (-1, 1)) / law.population.hazard(last + 1, eta[-3:])
        breaks = breaks[(breaks > start).any(axis=1) & (breaks < stop).any(axis=1)]
        edges = np.sort(np.clip(np.vstack([start, breaks, ends]), start, np.maximum(start, stop)), axis=0)
        low, width = edges[:-1], np.diff(edges, axis=0)
        return cls(low, width, law.population.hazard(low + width / 2, eta[-3:]))


def _with_ratios(law: Relative, eta: Predictors, start: Array, stop: Array, force: float) -> Array:
    """Life expectancy, discounted at ``force``, and its derivatives, as [channel, person]."""
    low, width, rate = _Pieces.of(law, eta, start, stop, [1e15])
    group, people = law.group(low + width / 2), np.arange(len(start))
    logs = np.array(np.broadcast_arrays(start, *plain(eta[:-3]))[1:])
    rate = rate * np.exp(logs)[group, people]
    years, by_piece = years_with_slopes(width, rate + force)
    if force:
        by_piece *= rate / (rate + force)
    slopes = np.bincount((group * len(start) + people).ravel(), by_piece.ravel(), logs.size).reshape(logs.shape)
    return _channels(jet.chain(years, eta[:-3], list(slopes)), _keys(eta))


def _with_excess(law: Excess, eta: Predictors, start: Array, stop: Array, force: float) -> Array:
    """Life expectancy, discounted at ``force``, and its derivatives, as [channel, person]."""
    pieces, keys = _Pieces.of(law, eta, start, stop, [3, 10, 22, _NOBODY_LEFT]), _keys(eta)
    pieces = pieces._replace(rate=pieces.rate + force)
    if not law.share:
        return _channels(years_by_piece(pieces.width, pieces.rate).sum(axis=0), keys)
    before = sums_before(pieces.rate * pieces.width)
    used = (pieces.width > 0) & (before < _NOBODY_LEFT)
    person, (low, width, rate, before) = np.nonzero(used)[1], (x[used] for x in (*pieces, before))

    def survival(chosen: Array, some: Array | slice, times: Array) -> Numeric:
        own = chosen[some, None]
        excess = law.excess.integrated(start[person[own]], times, among(eta[:-3], person[own]))
        return jet.exp(-excess - (before[own] + rate[own] * (times - low[own])))

    def by_person(values: Array) -> Array:
        return np.array([np.bincount(person, channel, len(start)) for channel in values], dtype=float)

    years, error = np.zeros((2, 1 + len(keys), len(person)))
    steep = np.zeros(len(person), dtype=bool)
    for some in row_blocks(len(person), 4_000):
        found = survival(np.arange(len(person)), some, low[some, None] + width[some, None] * _NODES)
        values = _channels(found, keys)
        values[~np.isfinite(values)] = 0  # overflow, far out where nobody is alive
        years[:, some], error[:, some] = (values @ weights * width[some] for weights in (_FINE, _FINE - _ROUGH))
        steep[some] = values[0, :, 1] < 1e-3 * values[0, :, 0]
    size = by_person(np.abs(years) * ~steep)
    size += 1e-3 * size[0]
    if len(hard := np.flatnonzero((np.abs(error) > _TOLERANCE * size[:, person]).any(axis=0))):
        end = low[hard] + width[hard]
        cut, falling = end.copy(), hard[steep[hard]]
        if len(falling):
            theirs = among(eta, person[falling])
            cut[steep[hard]] = low[falling] + time_until(law, theirs, low[falling], 40.0, 1.0, 22)
        found = integral(partial(survival, hard), low[hard], end, [cut], width[hard])
        years[:, hard] = _channels(found, keys)
    return by_person(years)
