"""The test of a model against the same without covariates, as a line of its summary. It never warns or refuses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from survmodels.base.fit import Fit
from survmodels.data.problems import DataError, silenced
from survmodels.numerics.arrays import Array


class OverallTest(NamedTuple):
    """A chi-square statistic, or with ``df_denom`` an F statistic."""

    name: str
    statistic: float
    df: int
    df_denom: float | None = None

    @property
    def pvalue(self) -> float:
        if self.df_denom is None:
            return float(special.chdtrc(self.df, self.statistic))
        return float(special.fdtrc(self.df, self.df_denom, self.statistic))

    def __str__(self) -> str:
        value = f"{self.statistic:.2f} on {self.df}"
        value = value if self.df_denom is None else f"F = {value} and {self.df_denom:.5g}"
        pvalue = "p < 0.001" if self.pvalue < 0.001 else f"p = {self.pvalue:.3f}"
        return f"{self.name} test against no covariates: {value} df, {pvalue}"


def of_covariates(fit: Fit) -> Array:
    """The mask of the parameters that a model without covariates lacks."""
    terms = set(fit.estimator.covariate_terms)
    return np.array([c.term in terms for c in fit.estimator.coefficients], dtype=bool)


def overall_test(fit: Fit) -> OverallTest | None:
    """By the likelihood ratio; or Wald's, where that has no chi-square distribution or would cost a fit on Dask."""
    return _likelihood_ratio(fit) or wald_test(fit)


def _can_be_tested(fit: Fit) -> bool:
    return fit.estimate.constraint is None and fit.estimate.settled and not fit.data.published


def _likelihood_ratio(fit: Fit) -> OverallTest | None:
    if not (_can_be_tested(fit) and fit.has_cheap_null) or fit.data.is_weighted_sample or fit.likelihood_overstates:
        return None
    try:
        with silenced():
            null = fit.null
    except DataError:
        return None
    df = fit.df_model - null.df
    if not (null.settled and df > 0):
        return None
    return OverallTest("Likelihood-ratio", max(2 * (fit.estimate.llf - null.llf), 0.0), df)


def wald_test(fit: Fit) -> OverallTest | None:
    own = of_covariates(fit)
    if not (_can_be_tested(fit) and own.any() and fit.effects) or fit.level_is_a_term:
        return None
    scale = fit.estimate.se[own]
    if not (np.isfinite(scale).all() and scale.all()):
        return None
    errors, _, rank, _ = np.linalg.lstsq(
        fit.estimate.cov_factor[own] / scale[:, None], fit.estimate.params[own] / scale, rcond=1e-7
    )
    if rank < own.sum():  # more parameters than clusters
        return None
    df = fit.df_inference
    return OverallTest("Wald", float(errors @ errors) / (1 if df is None else rank), int(rank), df)
