"""Links between a linear predictor and the probability of an event within one period."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric
from survmodels.numerics.special import log_complement, log_normal_tail, softplus


@dataclass(frozen=True)
class Link:
    """A link function, in the three forms that a discrete-time model needs.

    ``hazard(eta)`` is minus the log probability of no event, ``loglike(eta, event)`` the log-likelihood of one period,
    and ``predictor(probability)`` the link itself.
    """

    hazard: Callable[[Numeric], Numeric]
    loglike: Callable[[Numeric, Array], Numeric]
    predictor: Callable[[float], float]


def _logit(eta: Numeric, event: Array) -> Numeric:
    return eta * event - softplus(eta)


def _probit(eta: Numeric, event: Array) -> Numeric:
    return log_normal_tail(eta * (1 - 2 * event))


def _probit_hazard(eta: Numeric) -> Numeric:
    return -log_normal_tail(eta)


def _cloglog(eta: Numeric, event: Array) -> Numeric:
    hazard = jet.exp(eta)
    return jet.where(event > 0, log_complement(hazard), -hazard)


def _cloglog_predictor(probability: float) -> float:
    return np.log(-np.log1p(-probability))


def _log_hazard(eta: Numeric) -> Numeric:
    return -log_complement(-eta)


def _log(eta: Numeric, event: Array) -> Numeric:
    return jet.where((event > 0) & (jet.value_of(eta) <= 0), eta, -_log_hazard(eta))


LINKS = {
    "logit": Link(softplus, _logit, special.logit),
    "cloglog": Link(jet.exp, _cloglog, _cloglog_predictor),
    "probit": Link(_probit_hazard, _probit, special.ndtri),
    "log": Link(_log_hazard, _log, np.log),
}
