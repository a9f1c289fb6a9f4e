"""A logistic hazard, which rises as Gompertz's does and levels off at 1 a year."""

from collections.abc import Sequence

import numpy as np

from survmodels.hazards.exponential import Exponential
from survmodels.hazards.gompertz import Gompertz
from survmodels.hazards.law import Deaths, Law, Predictors
from survmodels.hazards.parameter import Parameter
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric
from survmodels.numerics.special import exprel, softplus


class Kannisto(Law, built_in=True):
    """``expit(level + shape t)``."""

    name = "Kannisto"
    parameters = (Parameter("shape", shape=True),)
    proportional = False
    simpler = Gompertz()

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        return -softplus(-(eta[0] + eta[1] * time))

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        # The integral is a difference of two softplus terms, which cancel over a short span; `short` avoids that.
        start, rise = eta[0] + eta[1] * entry, eta[1] * (exit - entry)
        gain = jet.exp(self.log_hazard(entry, eta)) * exprel(rise) * (exit - entry)
        short = gain / exprel(jet.log1p(gain * eta[1]))
        return jet.where(np.abs(jet.value_of(rise)) < 1, short, (softplus(start + rise) - softplus(start)) / eta[1])

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        return []

    def contains(self, other: Law) -> bool:
        return isinstance(other, Kannisto | Exponential)
