"""Hazards that add up: competing causes, a disease on top of the rates of the population, and interest."""

from collections.abc import Sequence
from itertools import accumulate

from survmodels.hazards.law import Law, Predictors
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric, Plain


class Competing(Law, built_in=True):
    """The sum of several laws, each multiplied by its entry in ``shares``. Their predictors follow one another."""

    def __init__(self, laws: Sequence[Law], shares: Sequence[float]) -> None:
        ends = list(accumulate(1 + len(law.parameters) for law in laws))
        self.parts = list(zip(laws, shares, map(slice, [0, *ends], ends), strict=False))

    def hazards(self, time: Array, eta: Predictors) -> list[Numeric]:
        """The hazard of each part."""
        return [_share(jet.exp(law.log_hazard(time, eta[own])), s) if s else 0 * time for law, s, own in self.parts]

    def cumulatives(self, entry: Array, exit: Array, eta: Predictors) -> list[Numeric]:
        """The cumulative hazard of each part."""
        return [_share(law.integrated(entry, exit, eta[own]), s) if s else 0 * exit for law, s, own in self.parts]

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        return jet.log(sum(self.hazards(time, eta)))

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        return sum(self.cumulatives(entry, exit, eta))

    def breaks(self, eta: Predictors) -> Sequence[Plain]:
        return [edge for law, _, own in self.parts for edge in law.breaks(eta[own])]


def _share(hazard: Numeric, share: float) -> Numeric:
    return hazard if share == 1 else hazard * share


class Discounted(Law, built_in=True):
    """A law with a constant ``force`` of interest added, so that its survival is discounted. That may be negative."""

    def __init__(self, law: Law, force: float) -> None:
        self.law, self.force = law, force

    @classmethod
    def of(cls, law: Law, force: float) -> Law:
        """Without interest the law itself, which may have a closed form for life expectancy."""
        return cls(law, force) if force else law

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        return self.law.cumulative(entry, exit, eta) + self.force * (exit - entry)

    def breaks(self, eta: Predictors) -> Sequence[Plain]:
        return self.law.breaks(eta)
