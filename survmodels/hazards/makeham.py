"""Gompertz's law with a background risk that does not depend on age."""

from collections.abc import Sequence

import numpy as np

from survmodels.hazards.gompertz import Gompertz
from survmodels.hazards.law import Deaths, Law, Predictors
from survmodels.hazards.parameter import Parameter
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric, exp
from survmodels.numerics.special import softplus


class Makeham(Law, built_in=True):
    """``exp(level) (exp(shape t) + c)``, or with ``additive`` ``exp(level + shape t) + c``."""

    name = "Makeham"
    parameters = (Parameter("shape", shape=True), Parameter("log_constant", may_vanish=True))
    simpler: Law = Gompertz()

    def __init__(self, additive: bool) -> None:
        self.additive, self.proportional = additive, not additive

    def _background(self, eta: Predictors) -> Numeric:
        return eta[2] if self.additive else eta[0] + eta[2]

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        ageing = self.simpler.log_hazard(time, eta)
        return ageing + softplus(self._background(eta) - ageing)

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        return self.simpler.cumulative(entry, exit, eta) + exp(self._background(eta)) * (exit - entry)

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        """A background of a fifth of the Gompertz hazard, two standard deviations from the mean on its low side."""
        lowest = found[1] * deaths.mean - 2 * abs(found[1]) * deaths.sd
        return [np.log(0.2) + lowest + self.additive * found[0]]

    def contains(self, other: Law) -> bool:
        return other.additive == self.additive if isinstance(other, Makeham) else self.simpler.contains(other)
