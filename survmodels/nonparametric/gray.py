r"""Gray's test that groups have the same cumulative incidence of one cause.

In group :math:`g`, let :math:`h_g = n_g / S_g(t-)` be the size of the cohort that those at risk stand for, and
:math:`R_g = h_g (1 - F_g(t-))` the part of it that has not died of the cause. The score is
:math:`\sum_t w (d_g - d R_g / R)`. To first order it is a sum, over times and groups, of the errors in the deaths from
the cause and from the others. Each error acts at once, and at all later times through :math:`R_g`; the covariance
adds up the squares of those effects under the common incidence :math:`F = \sum_t d / h`.
"""

from collections.abc import Sequence

import numpy as np

from survmodels.nonparametric.risk_sets import RiskSets
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas
from survmodels.numerics.product_limit import just_before, product_limit


def _divide(top: Array, bottom: Array) -> Array:
    """A quotient that is 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(top.shape, bottom.shape)), where=bottom > 0)


def counts_by_group(sets: RiskSets, cells: Sequence[int]) -> tuple[Array, Array]:
    """At the event times of some groups, their numbers at risk [time, group] and deaths [time, group, cause]."""
    rows = [np.arange(sets.starts[c], sets.starts[c + 1])[sets.n_event[sets.rows(c)] > 0] for c in cells]
    times = np.unique(sets.exits.time[np.concatenate(rows)])
    n = np.column_stack([sets.at_risk(cell, times) for cell in cells])
    deaths = np.zeros((*n.shape, sets.exits.counts.shape[1] - 1))
    for i, own in enumerate(rows):
        place = np.searchsorted(times, sets.exits.time[own])
        n[place, i], deaths[place, i] = sets.n_risk[own], sets.exits.counts[own, 1:]
    return n, deaths


@single_blas()
def gray_scores(n: Array, d: Array, others: Array, rho: float) -> tuple[Array, Array]:
    """Scores and their covariance, from the numbers [time, group] at risk, dying of the cause and of others."""
    alive = product_limit(n, d + others)
    alive_before = just_before(alive, 1)
    cohort = _divide(n, alive_before)
    subdistribution_risk = cohort * (1 - just_before(np.cumsum(alive_before * _divide(d, n), axis=0), 0))
    deaths, total_cohort = d.sum(axis=1), cohort.sum(axis=1)
    jump = _divide(deaths, total_cohort)
    cause_free = 1 - np.cumsum(jump)
    cause_free_before = just_before(cause_free, 1)
    weight = np.maximum(cause_free_before, 1e-300) ** rho
    score = weight @ (d - subdistribution_risk * _divide(deaths, subdistribution_risk.sum(axis=1))[:, None])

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
    return score, covariance
