"""Laws in which covariates stretch time: ``log T = level + scale W``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survmodels.hazards.exponential import ContainsExponential
from survmodels.hazards.law import Deaths, Law, Predictors, log_time
from survmodels.hazards.weibull import Weibull
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.special import LOG_ROOT_2PI, log_gamma, log_gamma_tail, log_normal_tail, softplus


class Accelerated(Law):
    """A subclass gives the log survival and the log hazard of log time."""

    parameters: tuple[str, ...] = ("log_scale",)
    shapes = parameters
    proportional = False
    on_log_time = True

    def _log_survival(self, x: Array, eta: Predictors) -> Any:
        raise NotImplementedError

    def _log_rate(self, x: Array, eta: Predictors) -> Any:
        raise NotImplementedError

    def log_hazard(self, time: Array, eta: Predictors) -> Any:
        x = np.log(np.maximum(time, 1e-300))
        return self._log_rate(x, eta) - x

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Any:
        late = self._log_survival(log_time(exit), eta)
        if not np.any(entry):
            return -late
        early = self._log_survival(log_time(entry), eta)
        return (early if np.all(entry) else jet.where(entry > 0, early)) - late

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        return [deaths.log_mean + deaths.log_sd, np.log(deaths.log_sd)]


def _standard(x: Array, eta: Predictors) -> Any:
    inverse = np.exp(-jet.value_of(eta[1]))
    w = (x - jet.value_of(eta[0])) * inverse
    return jet.chain(w, eta[:2], (-inverse, -w), {(0, 1): inverse, (1, 1): w})


class WeibullTimes(Accelerated, ContainsExponential):
    name = "Weibull"

    def _log_rate(self, x: Array, eta: Predictors) -> Any:
        return _standard(x, eta) - eta[1]

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Any:
        total = jet.exp(_standard(log_time(exit), eta))
        if not np.any(entry):
            return total
        return total * -jet.expm1(jet.exp(-eta[1]) * np.maximum(np.log(entry / exit), -1e100))

    def expectancy(self, time: Array, eta: Predictors) -> Any:
        return Weibull().expectancy(time, [-eta[0] * jet.exp(-eta[1]), -eta[1]])

    def contains(self, other: Law) -> bool:
        return other.name == self.name or super().contains(other)


class LogNormal(Accelerated):
    name = "log-normal"

    def _log_survival(self, x: Array, eta: Predictors) -> Any:
        return log_normal_tail(_standard(x, eta))

    def _log_rate(self, x: Array, eta: Predictors) -> Any:
        w = _standard(x, eta)
        v = jet.value_of(w)
        log_rate = -0.5 * v * v - LOG_ROOT_2PI - log_normal_tail(v)
        rate = np.exp(log_rate)
        return jet.apply(w, log_rate, lambda: rate - v, lambda slope: rate * slope - 1) - eta[1]


class LogLogistic(Accelerated):
    name = "log-logistic"

    def _log_survival(self, x: Array, eta: Predictors) -> Any:
        return -softplus(_standard(x, eta))

    def _log_rate(self, x: Array, eta: Predictors) -> Any:
        return -(softplus(-_standard(x, eta)) + eta[1])


class Gamma(Accelerated, ContainsExponential):
    """``T = exp(level) G``, with G gamma distributed with shape ``exp(log_shape)`` and scale 1."""

    name = "gamma"
    parameters = ("log_shape",)
    shapes = parameters

    def _log_survival(self, x: Array, eta: Predictors) -> Any:
        return log_gamma_tail(eta[1], x - eta[0])

    def _log_rate(self, x: Array, eta: Predictors) -> Any:
        shape, z = jet.exp(eta[1]), x - eta[0]
        return shape * z - jet.exp(z) - log_gamma(shape) - log_gamma_tail(eta[1], z)

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        log_shape = max(0.0, -2 * np.log(deaths.log_sd))
        return [deaths.log_mean + deaths.log_sd - log_shape, log_shape]
