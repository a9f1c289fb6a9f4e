"""Each row's influence on an estimate, and the one routine that turns influences into a variance.

An estimator says how much each row moves its estimates. How the rows were sampled is said apart from that, by a
`SamplingDesign`, so that no estimator has design code of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from survmodels.data.partitions import Partitions
from survmodels.data.response import Labels
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array
from survmodels.numerics.ranges import scatter


@dataclass(frozen=True)
class Influence:
    """For one partition, ``values`` [row, error]: the change in each error for one unit of a row's weight."""

    values: Array
    rows: Rows


@dataclass(frozen=True)
class SamplingDesign:
    """``units`` gives the label of the independent unit that each row belongs to; None if the rows are independent."""

    units: Callable[[Rows], Labels] | None = None


def design_covariance(
    influences: Partitions[Influence], design: SamplingDesign, width: int
) -> tuple[Array, int | None]:
    """The covariance of the ``width`` errors under the design, and the number of clusters if it has them."""
    if design.units is None:
        return np.sum(influences.collect(_row_products), axis=0), None
    return influences.cluster_products(partial(_unit_totals, design.units), width)


def _row_products(influence: Influence) -> Array:
    return (influence.values.T * influence.rows.weights.squared(len(influence.rows))) @ influence.values


def _unit_totals(units: Callable[[Rows], Labels], influence: Influence) -> pd.DataFrame:
    codes, labels = pd.factorize(units(influence.rows))
    weight = influence.rows.weights.filled(len(codes))
    return pd.DataFrame(scatter(codes, weight, influence.values, len(labels)), index=np.asarray(labels))


def covariance_factor(covariance: Array) -> Array:
    """``F`` with ``F F'`` the covariance, which may be singular. One that is not finite gives NaN."""
    if not np.isfinite(covariance).all():
        return np.full(covariance.shape, np.nan)
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
