"""A constant hazard."""

import numpy as np

from survmodels.hazards.law import Law, Predictors
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric, exp


class Exponential(Law, built_in=True):
    name = "exponential"

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        return eta[0] + np.zeros_like(time)

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        return exp(eta[0]) * (exit - entry)

    def expectancy(self, time: Array, eta: Predictors) -> Numeric:
        return exp(-self.log_hazard(time, eta))


class ContainsExponential(Law, built_in=True):
    """A law that is exponential at some value of its parameters."""

    def contains(self, other: Law) -> bool:
        return isinstance(other, Exponential) or super().contains(other)
