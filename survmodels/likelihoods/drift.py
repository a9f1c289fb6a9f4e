"""The score test of whether a parametric model's effects drift with time."""

from itertools import pairwise

import numpy as np
from scipy import special

from survmodels.likelihoods.full import LawLikelihood
from survmodels.likelihoods.rowwise import Basis, RowBlock
from survmodels.likelihoods.sample import Sample
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import sum_tuples
from survmodels.numerics.quadrature import gauss


def drift_score(
    likelihood: LawLikelihood, point: Array, basis: Basis, centre: Array, middle: float, spread: float, sample: Sample
) -> tuple[Array, Array]:
    """Score and information for the parameters, and for adding ``(1, x - centre) g(t)`` to the log hazard.

    ``g`` is a logistic curve through the times of death, with their mean ``middle`` and standard deviation ``spread``.
    With ``a`` the derivatives of the log hazard, the score is the sum of a at the deaths less the integral of a h,
    and the information the integral of a a' h. Each row's integral is taken at Gauss nodes between the law's breaks.
    """
    law = likelihood.law

    def work(raw: RowBlock) -> tuple[Array, Array]:
        block = raw.rotated(basis)
        eta, entry, exit = likelihood.eta(block, point, 1), block.follow_up.start, block.follow_up.exit
        x = np.vstack([np.ones(len(block)), raw.full(0) - centre[:, None]]).T
        weight = 1.0 if block.weight is None else block.weight

        def slopes(time: Array) -> tuple[Array, Array]:
            log_hazard = jet.as_jet(law.log_hazard(time, eta))
            g = special.expit(1.7 * (time - middle) / spread) - 0.5
            found = np.hstack([likelihood.chained(block, log_hazard), x * g[:, None]])
            return np.nan_to_num(found, posinf=0, neginf=0), np.exp(jet.value_of(log_hazard))

        score = (weight * block.response.event) @ slopes(exit)[0]
        information = np.zeros((len(score), len(score)))
        edges = [entry, *(np.clip(edge, entry, exit) for edge in law.breaks(eta)), exit]
        for low, high in pairwise(edges):
            power = np.where(low == 0, 4, 1)  # crowd the nodes towards time 0, where the hazard may be infinite
            for node, mass in zip(*gauss(24), strict=True):
                a, hazard = slopes(low + (high - low) * node**power)
                hazard = np.where(high > low, hazard * weight * (high - low) * mass * power * node ** (power - 1), 0)
                score, information = score - hazard @ a, information + (a.T * hazard) @ a
        return score, information

    return sum_tuples(likelihood.over(sample, (), work))
