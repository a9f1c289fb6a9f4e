"""The full likelihood of follow-up under a law, and the Poisson likelihoods of counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from survmodels.hazards.law import Law
from survmodels.likelihoods.rowwise import RowLikelihood
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.special import log_complement


def entry_of(values: dict[str, Any]) -> Array:
    return values["entry"] if "entry" in values else np.zeros_like(values["exit"])


def at_events(log_hazard: Any, event: Array) -> Any:
    """``event * log_hazard``, where a row without an event may have no finite log hazard."""
    return log_hazard * event if np.isfinite(jet.value_of(log_hazard).sum()) else jet.where(event > 0, log_hazard)


class LawLikelihood(RowLikelihood):
    def __init__(self, law: Law, sizes: Sequence[int]) -> None:
        super().__init__(sizes)
        self.law = law


class FullLikelihood(LawLikelihood):
    """``event log h(exit) - H(entry, exit)``.

    A death between ``exit`` and ``upper`` adds ``log(1 - exp(-H(exit, upper)))``. With ``population``, the law is
    the excess over that hazard; the population's own cumulative hazard has no parameters and is left out.
    """

    def terms(self, eta: list[Any], values: dict[str, Any]) -> Any:
        exit = values["exit"]
        log_hazard = self.law.log_hazard(exit, eta)
        if "population" in values:
            log_hazard = jet.log(jet.exp(log_hazard) + values["population"])
        terms = at_events(log_hazard, values["event"]) - self.law.integrated(entry_of(values), exit, eta)
        if "upper" in values and (bracketed := np.isfinite(values["upper"])).any():
            within = self.law.cumulative(exit, np.where(bracketed, values["upper"], exit + 1), eta)
            terms = terms + jet.where(bracketed, log_complement(within))
        return terms

    def expected(self, eta: list[Any], values: dict[str, Any]) -> Array:
        """The cumulative hazard; for a death within an interval, its mean over that interval."""
        exit = values["exit"]
        total = self.law.integrated(entry_of(values), exit, eta)
        if "upper" in values:
            bracketed = np.isfinite(values["upper"])
            within = self.law.cumulative(exit, np.where(bracketed, values["upper"], exit + 1), eta)
            total = total + np.where(bracketed, 1 - 1 / special.exprel(within), 0)
        return jet.value_of(total)


class PoissonLikelihood(LawLikelihood):
    """Deaths that are Poisson with mean ``base`` times the law's hazard at ``time``."""

    def _log_rate(self, eta: list[Any], values: dict[str, Any]) -> Any:
        return self.law.log_hazard(values["time"], eta) if "time" in values else eta[0]

    def terms(self, eta: list[Any], values: dict[str, Any]) -> Any:
        log_rate, deaths = self._log_rate(eta, values), values["event"]
        expected = np.exp(jet.value_of(log_rate)) * values["base"]
        value = deaths * jet.value_of(log_rate) - expected + values["constant"]
        return jet.apply(log_rate, value, lambda: deaths - expected, lambda _: -expected)

    def expected(self, eta: list[Any], values: dict[str, Any]) -> Array:
        return np.exp(self._log_rate(eta, values)) * values["base"]


def poisson_constant(deaths: Array, base: Array) -> Array:
    """The part of each row's log-likelihood that has no parameters."""
    out, some = np.zeros(len(deaths)), np.flatnonzero(deaths)
    out[some] = deaths[some] * np.log(base[some]) - special.gammaln(deaths[some] + 1)
    return out
