"""A hazard that is a power of time: ``exp(level) p t^(p-1)`` with ``p = exp(log_shape)``."""

import numpy as np

from survmodels.hazards.exponential import ContainsExponential
from survmodels.hazards.law import Deaths, Law, Predictors
from survmodels.hazards.parameter import Parameter
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.gamma import log_gamma_tail
from survmodels.numerics.jet import Jet, Numeric
from survmodels.numerics.special import log_gamma


class WeibullFamily(ContainsExponential, built_in=True):
    """The Weibull distribution in either form, proportional or accelerated. Each contains the other."""

    name = "Weibull"

    def contains(self, other: Law) -> bool:
        return isinstance(other, WeibullFamily) or super().contains(other)


class Weibull(WeibullFamily, built_in=True):
    parameters = (Parameter("log_shape", log=True, shape=True),)
    on_log_time = True

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        level, log_shape, log_time = jet.value_of(eta[0]), jet.value_of(eta[1]), np.log(time)
        power = np.exp(log_shape) * log_time
        value = level + log_shape + np.expm1(log_shape) * log_time
        return jet.chain(value, eta[:2], (1.0, 1 + power), {(1, 1): power})

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        """``H(exit) (1 - (entry / exit)^p)``, with its derivatives written out for speed."""
        shape = np.exp(jet.value_of(eta[1]))
        power, log_ratio = shape * np.log(exit), shape * np.maximum(np.log(entry / exit), -1e100)
        to_exit = np.exp(jet.value_of(eta[0]) + power)
        total = to_exit * -np.expm1(log_ratio)
        if not jet.order_of(*eta):
            return total
        at_entry = to_exit - total
        at_entry *= log_ratio
        by_shape = power * total
        by_shape -= at_entry
        at_entry *= power + log_ratio
        by_shape_twice = by_shape * (1 + power)
        by_shape_twice -= at_entry
        curvatures = {(0, 0): total, (0, 1): by_shape, (1, 1): by_shape_twice}
        return jet.chain(total, eta[:2], (total, by_shape), curvatures)

    def expectancy(self, time: Array, eta: Predictors) -> Numeric:
        """``scale exp(z) Gamma(1 + 1/p) Q(1/p, z)``, where z is the cumulative hazard so far."""
        inverse = jet.exp(-eta[1])
        log_z = jet.where(time > 0, eta[0] + jet.exp(eta[1]) * np.log(time), -1e4)
        tail = jet.where(time > 0, jet.exp(log_z) + log_gamma_tail(-eta[1], log_z))
        accurate = (time == 0) | ((jet.value_of(log_z) < 4) & (jet.value_of(log_z) > -600))
        return jet.exp(log_gamma(1 + inverse) - eta[0] * inverse + tail) * np.where(accurate, 1.0, np.nan)

    def level_shift(self, deaths: Deaths, shape: Jet) -> Jet:
        """Minus the log of ``t^p`` at the geometric mean of the times of death."""
        return jet.exp(shape) * -deaths.log_mean
