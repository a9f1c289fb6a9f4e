"""Hazards that add up: competing causes, and a disease on top of the rates of the population."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from survmodels.hazards.law import Law, Predictors
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array


class Competing(Law):
    """The sum of several laws, each times the ``share`` of it that is left. Their predictors follow one another."""

    def __init__(self, laws: Sequence[Law], shares: Sequence[float]) -> None:
        ends = list(accumulate(1 + len(law.parameters) for law in laws))
        self.parts = list(zip(laws, shares, map(slice, [0, *ends], ends), strict=False))

    def hazards(self, time: Array, eta: Predictors) -> list[Any]:
        return [jet.exp(law.log_hazard(time, eta[own])) * s if s else 0 * time for law, s, own in self.parts]

    def cumulatives(self, entry: Array, exit: Array, eta: Predictors) -> list[Any]:
        return [law.integrated(entry, exit, eta[own]) * s if s else 0 * exit for law, s, own in self.parts]

    def log_hazard(self, time: Array, eta: Predictors) -> Any:
        return jet.log(sum(self.hazards(time, eta)))

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Any:
        return sum(self.cumulatives(entry, exit, eta))

    def breaks(self, eta: Predictors) -> list[Any]:
        return [edge for law, _, own in self.parts for edge in law.breaks(eta[own])]


class Tabulated(Law):
    """Known rates, ``rates[table, group]``, constant from each of ``ages`` to the next.

    Its two predictors are plain arrays: the table that applies, and the age at time 0.
    """

    parameters = ("age",)

    def __init__(self, ages: Array, rates: Array) -> None:
        self.ages, self.rates = ages, rates
        self.totals = np.pad(np.cumsum(rates[:, :-1] * np.diff(ages), axis=1), [(0, 0), (1, 0)])

    def _cell(self, time: Array, eta: Predictors) -> tuple[Array, Array]:
        return np.asarray(eta[0], dtype=np.intp), np.searchsorted(self.ages[1:], time + eta[1], "right")

    def log_hazard(self, time: Array, eta: Predictors) -> Any:
        return np.log(self.rates[self._cell(time, eta)])

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Any:
        def since_start(time: Array) -> Array:
            cell = self._cell(time, eta)
            return self.totals[cell] + self.rates[cell] * (time + eta[1] - self.ages[cell[1]])

        return since_start(exit) - since_start(entry)

    def breaks(self, eta: Predictors) -> list[Any]:
        return [age - eta[1] for age in self.ages[1:]]
