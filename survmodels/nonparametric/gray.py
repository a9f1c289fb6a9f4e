r"""Gray's test that groups have the same cumulative incidence of one cause.

In group :math:`g`, let :math:`h_g = n_g / S_g(t-)` be the size of the cohort that those at risk stand for, and
:math:`R_g = h_g (1 - F_g(t-))` the part of it that has not died of the cause. The score is
:math:`\sum_t w (d_g - d R_g / R)`. To first order it is a sum, over times and groups, of the errors in the deaths from
the cause and from the others. Each error acts at once, and at all later times through :math:`R_g`; the covariance
adds up the squares of those effects under the common incidence :math:`F = \sum_t d / h`.

With sampling weights or clusters the covariance comes from each row's influence on the score instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survmodels.nonparametric.risk_sets import RiskSets
from survmodels.nonparametric.sampling import Spells, sums_after
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.numerics.product_limit import just_before, product_limit


def _divide(top: Array, bottom: Array) -> Array:
    """A quotient that is 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(top.shape, bottom.shape)), where=bottom > 0)


def counts_by_group(sets: RiskSets, cells: Array) -> tuple[Array, Array, Array]:
    """The event times of some groups, and then their numbers at risk [time, group] and deaths [time, group, cause]."""
    rows = [np.arange(sets.starts[c], sets.starts[c + 1])[sets.n_event[sets.rows(c)] > 0] for c in cells]
    times = np.unique(sets.exits.time[np.concatenate(rows)])
    n = np.column_stack([sets.at_risk(cell, times) for cell in cells])
    deaths = np.zeros((*n.shape, sets.exits.counts.shape[1] - 1))
    for i, own in enumerate(rows):
        place = np.searchsorted(times, sets.exits.time[own])
        n[place, i], deaths[place, i] = sets.n_risk[own], sets.exits.counts[own, 1:]
    return times, n, deaths


@dataclass(frozen=True)
class _Terms:
    """The parts of the score [time, group]. The common ``jump`` in incidence and the ``weight`` are [time]."""

    alive: Array
    cohort: Array
    subdistribution_risk: Array
    jump: Array
    weight: Array
    score: Array

    @classmethod
    def of(cls, n: Array, d: Array, others: Array, rho: float) -> "_Terms":
        alive = product_limit(n, d + others)
        alive_before = just_before(alive, 1)
        cohort = _divide(n, alive_before)
        risk = cohort * (1 - just_before(np.cumsum(alive_before * _divide(d, n), axis=0), 0))
        deaths = d.sum(axis=1)
        jump = _divide(deaths, cohort.sum(axis=1))
        weight = np.maximum(just_before(1 - np.cumsum(jump), 1), 1e-300) ** rho
        return cls(alive, cohort, risk, jump, weight, weight @ (d - risk * _divide(deaths, risk.sum(axis=1))[:, None]))


def gray_influences(
    n: Array, d: Array, others: Array, rho: float, cause: int, spells: Sequence[Spells]
) -> tuple[Array, Array]:
    """The scores, and the influences [score, row] of one group's rows after another. Time weights count as fixed."""
    terms, count = _Terms.of(n, d, others, rho), n.shape[1]
    risk, total = terms.subdistribution_risk, terms.subdistribution_risk.sum(axis=1)
    share, rate, blocks = _divide(risk, total[:, None]), _divide(d.sum(axis=1), total), []
    for g, rows in enumerate(spells):
        inverse, alive_before = _divide(np.ones(1), n[:, g]), just_before(terms.alive[:, g], 1)
        own_hazard, hazard = d[:, g] * inverse, (d[:, g] + others[:, g]) * inverse
        block = np.empty((count, len(rows.start)))
        for h in range(count):
            # Derivatives of score h in group g's deaths, its subdistribution risk set, the jumps of its incidence,
            # the log of its survival, and its hazard of all causes.
            by_death = terms.weight * ((g == h) - share[:, h])
            by_risk = -by_death * rate
            by_own = -sums_after(by_risk * terms.cohort[:, g]) * alive_before
            by_log_alive = by_own * own_hazard - by_risk * risk[:, g]
            by_any = -_divide(sums_after(by_log_alive), np.where(hazard < 1 - 1e-14, 1 - hazard, 0))
            at_risk = (by_risk * risk[:, g] - by_own * own_hazard - by_any * hazard) * inverse
            block[h] = rows.influence(at_risk, by_any * inverse) + rows.at_death(by_death + by_own * inverse, cause)
        blocks.append(block)
    return terms.score, np.concatenate(blocks, axis=1)


@single_blas()
def gray_scores(n: Array, d: Array, others: Array, rho: float) -> tuple[Array, Array]:
    """Scores and their covariance, from the numbers [time, group] at risk, dying of the cause and of others."""
    terms = _Terms.of(n, d, others, rho)
    alive, cohort, jump, weight = terms.alive, terms.cohort, terms.jump, terms.weight
    alive_before, deaths, total_cohort = just_before(alive, 1), d.sum(axis=1), cohort.sum(axis=1)
    cause_free = 1 - np.cumsum(jump)
    cause_free_before = just_before(cause_free, 1)
    subhazard = np.divide(jump, cause_free_before, out=np.zeros(len(jump)), where=cause_free_before != 0)
    count = n.shape[1]
    covariance = np.zeros((count, count))
    for g in range(count):
        immediate = (weight * cohort[:, g])[:, None] * (np.eye(count)[g] - _divide(cohort, total_cohort[:, None]))
        later = np.cumsum(immediate * subhazard[:, None], axis=0)
        later = later[-1] - later
        ratio = _divide(cause_free, alive[:, g])[:, None]
        # The variances of the two kinds of jump in the group's incidences, each shrunk for tied deaths.
        tied = np.where(deaths > 1, 1 - _divide(deaths - 1, total_cohort * alive_before[:, g] - 1), 1)
        own_variance = tied * _divide(jump, cohort[:, g])
        tied = np.where(others[:, g] > 1, 1 - _divide(others[:, g] - 1, n[:, g] - 1), 1)
        other_variance = tied * _divide(others[:, g], cohort[:, g] ** 2)
        for effect, variance in ((immediate + (1 - ratio) * later, own_variance), (ratio * later, other_variance)):
            covariance += effect.T @ (variance[:, None] * effect)
    return terms.score, covariance
