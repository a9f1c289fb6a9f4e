"""A model of death rates with one effect for each population and a few shared ones, solved in linear time.

The linear predictor of a cell is ``own[population] + z @ shared``. The information of ``own`` is diagonal, so it is
eliminated by centring ``z`` within populations, and no matrix is larger than ``shared`` is long.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas


def rate_and_slope(model: str, predictor: Array) -> tuple[Array, Array]:
    """The rate, and its derivative in the linear predictor."""
    if model == "additive":
        return predictor, np.ones_like(predictor)
    rate = np.exp(predictor) if model == "poisson" else special.expit(predictor)
    return rate, rate if model == "poisson" else rate * (1 - rate)


@dataclass(frozen=True)
class MainEffects:
    """Estimates, with ``own = level - centre @ shared``, and the covariance of ``level`` and ``shared``."""

    own: Array
    shared: Array
    centre: Array
    level_variance: Array
    cross: Array
    shared_covariance: Array

    def variance(self, own: sparse.csr_array, shared: Array, common: Array | None = None) -> Array:
        """The variance of linear combinations of the effects, whose weights are the rows of ``own`` and ``shared``.

        ``common`` holds further weights on the populations' own effects, which every combination has.
        """
        common = np.zeros(len(self.own)) if common is None else common
        shared = shared - own @ self.centre - common @ self.centre
        levels = (own * own) @ self.level_variance + 2 * own @ (common * self.level_variance)
        between = 2 * (own @ self.cross + common @ self.cross) + shared @ self.shared_covariance
        return np.maximum(levels + common**2 @ self.level_variance + (between * shared).sum(axis=1), 0)


@single_blas()
def fit_main_effects(
    model: str, population: Array, z: Array, deaths: Array, exposure: Array, death_variance: Array
) -> MainEffects:
    """Iterated weighted least squares. Only the additive model uses ``death_variance``."""
    members = sparse.csr_array((np.ones(len(z)), (population, np.arange(len(z)))))
    start = (deaths + 0.5) / (exposure + 1)
    predictor = special.logit(start) if model == "logistic" else np.log(start) if model == "poisson" else start
    for _ in range(100):
        rate, slope = rate_and_slope(model, predictor)
        if not slope.all():
            break
        weight, target = exposure * slope, predictor + (deaths / exposure - rate) / slope
        mass = members @ weight
        centre = members @ (weight[:, None] * z) / mass[:, None]
        centred = z - centre[population]
        information = centred.T @ (weight[:, None] * centred)
        scale = np.sqrt(weight @ z)
        if len(scale) and np.linalg.eigvalsh(information / np.outer(scale, scale))[0] < 1e-11:
            break
        bread = np.linalg.inv(information)
        shared = bread @ (centred.T @ (weight * target))
        own = members @ (weight * target) / mass - centre @ shared
        change = own[population] + z @ shared - predictor
        if model == "additive" or np.abs(change).max() < 1e-7:
            meat = death_variance if model == "additive" else weight
            cross = members @ (meat[:, None] * centred) @ bread / mass[:, None]
            covariance = bread @ (centred.T @ (meat[:, None] * centred)) @ bread
            return MainEffects(own, shared, centre, members @ meat / mass**2, cross, covariance)
        predictor = predictor + np.clip(change, -3, 3)
    raise DataError(
        "The effects of population and age cannot be told apart, or one runs to infinity: the populations share too "
        "few age groups with deaths and survivors.",
        "Join age groups or populations.",
    )
