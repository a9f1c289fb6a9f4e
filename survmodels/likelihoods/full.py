"""The full likelihood of follow-up under a law, and the Poisson likelihoods of counts."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from survmodels.data.response import FollowUp
from survmodels.hazards.falling import spline_of
from survmodels.hazards.law import Law, Predictors
from survmodels.likelihoods.rowwise import RowBlock, RowLikelihood
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Numeric
from survmodels.numerics.special import log_complement

_ROUNDING = 1e-10  # a cumulative hazard that is written as a difference may fall this far below zero


def log_hazard_at_events(law: Law, rows: FollowUp, eta: Predictors) -> Numeric:
    """``event * log h(exit)``, the hazard of the population included. The law is asked only about the deaths."""
    died = np.flatnonzero(rows.event > 0)
    if not len(died):
        return np.zeros(len(rows.event))
    log_hazard = law.log_hazard(rows.exit.take(died), [jet.pick(x, died) for x in eta])
    if rows.population is not None:
        log_hazard = jet.log(jet.exp(log_hazard) + rows.population[died])
    return jet.scatter(log_hazard, died, len(rows.event))


def within_interval(law: Law, rows: FollowUp, eta: Predictors) -> tuple[Numeric, Numeric]:
    """The cumulative hazard over the interval of each death: the law's, and that with the population's added.

    For rows without such an interval the values mean nothing.
    """
    assert rows.upper is not None
    own = law.cumulative(rows.exit, np.where(np.isfinite(rows.upper), rows.upper, rows.exit + 1), eta)
    return own, own if rows.population_within is None else own + rows.population_within


def impossible_rows(law: Law, rows: FollowUp, eta: Predictors, cumulative: Numeric) -> Array:
    """The rows for which the law gives no distribution, since its hazard is negative while they are at risk.

    The formula of the likelihood would reward that without bound.
    """
    negative = jet.value_of(cumulative) < -_ROUNDING
    spline = spline_of(law)
    return negative if spline is None else negative | spline.falls(rows.start, rows.last, eta)


def ruled_out(terms: Numeric, impossible: Array) -> Numeric:
    """``terms`` with minus infinity in the ``impossible`` rows, and in those that have no log-likelihood at all."""
    value = jet.value_of(terms)
    if not (impossible.any() or np.isnan(value.sum())):
        return terms
    value = np.where(impossible | np.isnan(value), -np.inf, value)
    return jet.Jet(value, terms.grad, terms.hess) if isinstance(terms, jet.Jet) else value


class LawLikelihood(RowLikelihood):
    def __init__(self, law: Law, sizes: Sequence[int]) -> None:
        super().__init__(sizes)
        self.law = law


class FullLikelihood(LawLikelihood):
    """``event log h(exit) - H(entry, exit)``.

    A death between ``exit`` and ``upper`` adds ``log(1 - exp(-H(exit, upper)))``. With ``population``, the law is
    the excess over that hazard. The population's own cumulative hazard then counts within that interval, while up to
    ``exit`` it only adds a constant and is left out.
    """

    def terms(self, eta: Predictors, block: RowBlock) -> Numeric:
        rows = block.follow_up
        cumulative = self.law.integrated(rows.start, rows.exit, eta)
        terms = log_hazard_at_events(self.law, rows, eta) - cumulative
        if rows.upper is not None and (bracketed := np.isfinite(rows.upper)).any():
            terms = terms + jet.where(bracketed, log_complement(within_interval(self.law, rows, eta)[1]))
        return ruled_out(terms, impossible_rows(self.law, rows, eta, cumulative))

    def expected(self, eta: Predictors, block: RowBlock) -> Array:
        """The cumulative hazard; for a death within an interval, its mean over that interval."""
        rows = block.follow_up
        total = jet.value_of(self.law.integrated(rows.start, rows.exit, eta))
        if rows.upper is not None:
            own, whole = map(jet.value_of, within_interval(self.law, rows, eta))
            share = 1.0 if rows.population_within is None else own / whole
            total = total + np.where(np.isfinite(rows.upper), share * (1 - 1 / special.exprel(whole)), 0)
        return jet.value_of(total)


class PoissonLikelihood(LawLikelihood):
    """Deaths that are Poisson with mean ``base`` times the law's hazard at ``time``."""

    def _log_rate(self, eta: Predictors, block: RowBlock) -> Numeric:
        time = block.death_counts.time
        return eta[0] if time is None else self.law.log_hazard(time, eta)

    def terms(self, eta: Predictors, block: RowBlock) -> Numeric:
        log_rate, rows = self._log_rate(eta, block), block.death_counts
        expected = np.exp(jet.value_of(log_rate)) * rows.base
        value = rows.event * jet.value_of(log_rate) - expected + rows.constant
        return jet.apply(log_rate, value, lambda: rows.event - expected, lambda _: -expected)

    def expected(self, eta: Predictors, block: RowBlock) -> Array:
        return np.exp(jet.value_of(self._log_rate(eta, block))) * block.death_counts.base


def poisson_constant(deaths: Array, base: Array) -> Array:
    """The part of each row's log-likelihood that has no parameters."""
    out, some = np.zeros(len(deaths)), np.flatnonzero(deaths != 0)
    out[some] = deaths[some] * np.log(base[some])
    others = some[deaths[some] != 1]
    out[others] -= special.gammaln(deaths[others] + 1)
    return out
