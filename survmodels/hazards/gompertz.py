"""A hazard that changes by a constant factor each year: ``exp(level + shape t)``."""

import numpy as np
from scipy import special

from survmodels.hazards.exponential import ContainsExponential
from survmodels.hazards.law import Predictors
from survmodels.hazards.parameter import Parameter
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric, chain, exp, order_of, value_of
from survmodels.numerics.special import exprel


class Gompertz(ContainsExponential, built_in=True):
    name = "Gompertz"
    parameters = (Parameter("shape", shape=True),)

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        return eta[0] + eta[1] * time

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        level, shape, length = eta[0], eta[1], exit - entry
        slope = value_of(shape)
        order = order_of(*eta)
        if np.min(slope, initial=np.inf) * (length.mean() if order == 2 else np.min(exit, initial=np.inf)) > 0.01:
            return _rising(exit, length, level, shape, order)
        # Start from the end where the hazard is highest, so that nothing overflows that the result does not.
        rising = slope > 0
        return (
            exp(level + shape * np.where(rising, exit, entry))
            * exprel(shape * np.where(rising, -length, length))
            * length
        )

    def expectancy(self, time: Array, eta: Predictors) -> Numeric:
        """``exp(z) E1(z) / shape``, where z is the hazard over the shape."""
        log_hazard, shape = self.log_hazard(time, eta), value_of(eta[1])
        log_z = value_of(log_hazard) - np.log(shape)
        z = np.where(log_z < 5, np.exp(log_z), np.nan)
        scaled = np.where(log_z < -40, -np.euler_gamma - log_z, np.exp(z) * special.exp1(z))
        by_log_z = z * scaled - 1
        return chain(scaled / shape, (log_hazard, eta[1]), (by_log_z / shape, -(by_log_z + scaled) / shape**2))


def _rising(exit: Array, length: Array, level: Numeric, shape: Numeric, order: int) -> Numeric:
    """The cumulative hazard with its derivatives written out, for the common case of a shape well above zero."""
    slope = value_of(shape)
    # Each array is updated in place where it can be, since making new ones takes most of the time.
    scale = np.exp(value_of(level) + slope * exit)
    scale /= -slope
    total = scale * np.expm1(length * -slope)
    if not order:
        return total
    at_entry = scale + total  # minus the hazard at entry, over the shape
    at_entry *= length
    first = total / slope  # the hazard times the time before exit, integrated; then times its square
    first += at_entry
    by_shape = exit * total
    by_shape -= first
    if order == 1:
        return chain(total, (level, shape), (total, by_shape))
    second = first * (2 / slope)
    at_entry *= length
    second += at_entry
    by_shape_twice = by_shape - first
    by_shape_twice *= exit
    by_shape_twice += second
    curvatures = {(0, 0): total, (0, 1): by_shape, (1, 1): by_shape_twice}
    return chain(total, (level, shape), (total, by_shape), curvatures)
