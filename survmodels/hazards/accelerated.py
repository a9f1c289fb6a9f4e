"""Laws in which covariates stretch time: ``log T = level + scale W``."""

from collections.abc import Sequence

import numpy as np

from survmodels.hazards.exponential import ContainsExponential
from survmodels.hazards.law import Deaths, Law, Predictors, log_time
from survmodels.hazards.parameter import Parameter
from survmodels.hazards.weibull import Weibull, WeibullFamily
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.gamma import log_gamma_density, log_gamma_tail
from survmodels.numerics.jet import Numeric
from survmodels.numerics.special import log_normal_hazard, log_normal_tail, softplus


class Accelerated(Law, built_in=True):
    """An accelerated failure time law. A subclass gives the log survival and the log hazard of ``x = log T``."""

    parameters = (Parameter("log_scale", log=True, shape=True),)
    proportional = False
    on_log_time = True

    def _log_survival(self, x: Array, eta: Predictors) -> Numeric:
        raise NotImplementedError

    def _log_hazard_of_log_time(self, x: Array, eta: Predictors) -> Numeric:
        raise NotImplementedError

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        x = np.log(np.maximum(time, 1e-300))
        return self._log_hazard_of_log_time(x, eta) - x

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        late = self._log_survival(log_time(exit), eta)
        if not np.any(entry):
            return -late
        early = self._log_survival(log_time(entry), eta)
        return (early if np.all(entry) else jet.where(entry > 0, early)) - late

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        return [deaths.log_mean + deaths.log_sd, np.log(deaths.log_sd)]


def _standardised(x: Array, eta: Predictors) -> Numeric:
    """``W = (x - level) / scale``."""
    inverse = np.exp(-jet.value_of(eta[1]))
    w = (x - jet.value_of(eta[0])) * inverse
    return jet.chain(w, eta[:2], (-inverse, -w), {(0, 1): inverse, (1, 1): w})


class WeibullTimes(Accelerated, WeibullFamily, built_in=True):
    """The Weibull distribution, with covariates acting on its scale: W has the extreme-value distribution."""

    def _log_hazard_of_log_time(self, x: Array, eta: Predictors) -> Numeric:
        return _standardised(x, eta) - eta[1]

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        total = jet.exp(_standardised(log_time(exit), eta))
        if not np.any(entry):
            return total
        return total * -jet.expm1(jet.exp(-eta[1]) * np.maximum(np.log(entry / exit), -1e100))

    def expectancy(self, time: Array, eta: Predictors) -> Numeric:
        return Weibull().expectancy(time, [-eta[0] * jet.exp(-eta[1]), -eta[1]])


class LogNormal(Accelerated, built_in=True):
    """W is standard normal."""

    name = "log-normal"

    def _log_survival(self, x: Array, eta: Predictors) -> Numeric:
        return log_normal_tail(_standardised(x, eta))

    def _log_hazard_of_log_time(self, x: Array, eta: Predictors) -> Numeric:
        return log_normal_hazard(_standardised(x, eta)) - eta[1]

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        total = super().cumulative(entry, exit, eta)
        if not np.any(entry):
            return total
        x = log_time(entry)
        if not (far := (entry > 0) & (x - jet.value_of(eta[0]) > 20 * np.exp(jet.value_of(eta[1])))).any():
            return total
        # Far in the tail the two log survivals cancel. Each is a log density less a log hazard, and those do not.
        early, late = _standardised(x, eta), _standardised(log_time(exit), eta)
        densities = jet.exp(-eta[1]) * (log_time(exit) - x) * (early + late) * 0.5
        return jet.where(far, densities + log_normal_hazard(late) - log_normal_hazard(early), total)


class LogLogistic(Accelerated, built_in=True):
    """W is standard logistic."""

    name = "log-logistic"

    def _log_survival(self, x: Array, eta: Predictors) -> Numeric:
        return -softplus(_standardised(x, eta))

    def _log_hazard_of_log_time(self, x: Array, eta: Predictors) -> Numeric:
        return -(softplus(-_standardised(x, eta)) + eta[1])


class Gamma(Accelerated, ContainsExponential, built_in=True):
    """``T = exp(level) G``, with G gamma distributed with shape ``exp(log_shape)`` and scale 1."""

    name = "gamma"
    parameters = (Parameter("log_shape", log=True, shape=True),)

    def _log_survival(self, x: Array, eta: Predictors) -> Numeric:
        return log_gamma_tail(eta[1], x - eta[0])

    def _log_hazard_of_log_time(self, x: Array, eta: Predictors) -> Numeric:
        return log_gamma_density(eta[1], x - eta[0]) - self._log_survival(x, eta)

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        log_shape = max(0.0, -2 * np.log(deaths.log_sd))
        return [deaths.log_mean + deaths.log_sd - log_shape, log_shape]
