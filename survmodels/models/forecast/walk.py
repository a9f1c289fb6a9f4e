"""The random walk with drift that the period indexes are taken to follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from survmodels.numerics.arrays import Array

_LOG_GRID = np.linspace(-14, 9, 1151)  # of variances, relative to that of the steps and their noise together


@dataclass(frozen=True, eq=False)
class Walk:
    """The indexes ``k`` [year, index] in the ``years`` that have them, which need not follow each other.

    A step over several years has that many times the drift and the variance of one.
    """

    years: Array
    k: Array

    @property
    def span(self) -> int:
        return int(self.years[-1] - self.years[0])

    @property
    def df(self) -> int:
        return len(self.years) - 2

    @property
    def drift(self) -> Array:
        return np.asarray((self.k[-1] - self.k[0]) / self.span)

    @cached_property
    def residuals(self) -> Array:
        """The steps [step, index] less the drift, scaled to one year."""
        gaps = np.diff(self.years)[:, None]
        return np.asarray((np.diff(self.k, axis=0) - gaps * self.drift) / np.sqrt(gaps))

    @property
    def covariance(self) -> Array:
        return np.asarray(self.residuals.T @ self.residuals / self.df)


@dataclass(frozen=True, eq=False)
class Components:
    """A walk as combinations of its indexes in which both the steps and their sampling noise are uncorrelated.

    ``noise`` [year, index, error] is a factor of the covariance that chance in the deaths gives the indexes.
    """

    walk: Walk
    noise: Array

    @cached_property
    def _step_noise(self) -> Array:
        return np.asarray(np.diff(self.noise, axis=0) / np.sqrt(np.diff(self.walk.years))[:, None, None])

    @cached_property
    def _weights(self) -> Array:
        """[index, component]. The noise of each component's steps has a mean variance of 1."""
        noise = np.einsum("sie,sje->ij", self._step_noise, self._step_noise) / len(self._step_noise)
        weights = linalg.eigh(self.walk.covariance, noise)[1]
        return np.asarray(weights * np.where(weights[0] < 0, -1, 1))

    @property
    def mixing(self) -> Array:
        """The matrix [index, component] that turns components back into indexes."""
        return np.linalg.inv(self._weights.T)

    @property
    def residuals(self) -> Array:
        return np.asarray(self.walk.residuals @ self._weights)

    def spreads(self, shares: Array, *, denoise: bool) -> Array:
        """The standard deviations [component, share] of a step, at these quantiles of what the data leave possible.

        Without noise that is a scaled inverse chi-square, and a forecast then has Student's distribution.
        """
        squares = (self.residuals**2).sum(axis=0)
        if not denoise:
            return np.sqrt(squares[:, None] / special.chdtri(self.walk.df, shares))
        contrasts = linalg.null_space(np.sqrt(np.diff(self.walk.years))[None, :])  # those free of the drift
        spreads = []
        for j, weights in enumerate(self._weights.T):
            factor = contrasts.T @ (weights @ self._step_noise)
            noise, rotation = np.linalg.eigh(factor @ factor.T)
            steps = rotation.T @ contrasts.T @ self.residuals[:, j]
            grid = _LOG_GRID + np.log(squares[j] / self.walk.df + 1)
            total = np.exp(grid)[:, None] + np.maximum(noise, 0)
            # The restricted likelihood, times Jeffreys' prior for the log of the variance.
            log_density = (
                -(np.log(total) + steps**2 / total).sum(axis=1) / 2 + grid + np.log((total**-2).sum(axis=1)) / 2
            )
            density = np.exp(log_density - log_density.max())
            below = (np.cumsum(density) - density / 2) / density.sum()
            spreads.append(np.exp(np.interp(shares, below, grid) / 2))
        return np.array(spreads)


def loadings(components: list[Components | None]) -> list[Array]:
    """For each population a matrix [component, error] with rows of length 1, on errors that all populations share.

    The product of two rows is the correlation of those components' steps, with years that only one has counted as 0.
    """
    known = [own for own in components if own is not None]
    years = np.unique(np.concatenate([own.walk.years[1:] for own in known]))
    rows = []
    for own in known:
        steps = np.zeros((own.residuals.shape[1], len(years)))
        steps[:, np.searchsorted(years, own.walk.years[1:])] = own.residuals.T
        steps[~steps.any(axis=1)] = 1.0
        rows.append(steps / np.linalg.norm(steps, axis=1, keepdims=True))
    matrix = np.vstack(rows)
    if len(matrix) < len(years):  # fewer errors will do: the symmetric root of the correlations
        left, values, _ = np.linalg.svd(matrix, full_matrices=False)
        matrix = (left * values) @ left.T
    parts = iter(np.split(matrix, len(known)))
    return [matrix[:0] if own is None else next(parts) for own in components]
