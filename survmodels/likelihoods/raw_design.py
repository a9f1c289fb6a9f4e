"""Products with standardised columns, taken by way of the design that they came from.

Sums over risk sets need the covariates of a person side by side. The design holds each covariate in one piece, and in
that order the products of a Newton step take a third less time.
"""

from typing import NamedTuple

import numpy as np

from survmodels.numerics.arrays import Array
from survmodels.numerics.gram import gram_and_sums
from survmodels.numerics.whitening import with_intercept

_MOST_LOST = 1e3  # the factor by which rounding error may grow when sums are centred and whitened afterwards


class RawDesign(NamedTuple):
    """``[1, x] @ to_columns`` are the standardised columns, with ``x`` as [covariate, row]."""

    x: Array
    to_columns: Array

    @classmethod
    def of(cls, x: Array, centre: Array, whitening: Array) -> "RawDesign | None":
        """None if a covariate is far from 0, as a calendar year is, or if some are nearly collinear."""
        if not len(x):
            return None
        size = np.hypot(centre, np.linalg.norm(np.linalg.inv(whitening), axis=0))  # the root mean squares
        if not np.square(size @ np.abs(whitening)).max() < _MOST_LOST:
            return None
        return cls(x, with_intercept(centre, whitening))

    def times(self, beta: Array, rows: slice) -> Array:
        """The product of the standardised covariates of these ``rows`` and ``beta``."""
        own = self.to_columns[:, 1:] @ beta
        out = own[1:] @ self.x[:, rows]
        out += own[0]
        return out

    def gram(self, weights: Array, rows: slice) -> Array:
        """The sums of the products of the standardised columns over these ``rows``, which have these ``weights``."""
        out = np.empty_like(self.to_columns)
        out[1:, 1:], (sums,) = gram_and_sums(self.x[:, rows], weights, [weights])
        out[0, 0], out[0, 1:], out[1:, 0] = weights.sum(), sums, sums
        return self.to_columns.T @ out @ self.to_columns
