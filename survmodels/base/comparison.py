"""Likelihood-ratio tests, which first make sure that the rows are the same and the models nested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import special

from survmodels.base.constraints import maximise_constrained, rank_of
from survmodels.base.estimate import Constraint
from survmodels.base.fit import Fit, NullFit
from survmodels.base.overall_test import of_covariates
from survmodels.base.pooling.imputations import Imputations
from survmodels.data.problems import DataError, format_list, warn
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import single_blas

if TYPE_CHECKING:
    from survmodels.base.coefficients import CoefficientResults

__all__ = ["compare"]


@runtime_checkable
class Comparable(Protocol):
    """A fit that is not of rows and a formula, and so says itself how it compares with another."""

    @property
    def label(self) -> str: ...
    @property
    def df_model(self) -> int: ...
    @property
    def llf(self) -> float: ...
    @property
    def aic(self) -> float: ...
    @property
    def bic(self) -> float: ...
    def test_against(self, other: object) -> tuple[float, float, int] | None: ...


class _HoldsComparable(Protocol):
    @property
    def internals(self) -> Comparable: ...


def fit_of(results: object) -> Fit:
    if not isinstance(fit := getattr(results, "internals", None), Fit):
        if isinstance(fit, Comparable):
            raise DataError(f"The {fit.label} model has another kind of likelihood, so it cannot be compared.")
        if isinstance(fit, Imputations):
            raise DataError(
                "Pooled results have no likelihood to compare: Rubin's rules combine estimates, not likelihoods.",
                "Test terms with wald_test() or wald_test_terms() of the larger pooled model. To compare within one "
                "imputation, take its fit from .fits.",
            )
        raise DataError("Only results of fit() can be compared.", "Was .fit() left off?")
    return fit


def _require_likelihood(fit: Fit) -> None:
    if np.isnan(fit.estimate.llf):
        raise DataError(
            f"This fit of {fit.estimator.spec.name} has no likelihood: it comes from published estimates or from least "
            "squares."
        )


def _require_chi_square(fit: Fit) -> None:
    _require_likelihood(fit)
    if fit.data.is_weighted_sample:
        option = "design=" if fit.data.survey else "prob_weights"
        raise DataError(f"With {option} a likelihood ratio has no chi-square distribution.", "Use wald_test().")


def _check_same_rows(first: Fit, second: Fit) -> None:
    _require_likelihood(first)
    _require_likelihood(second)
    if first.data.fingerprint == second.data.fingerprint:
        return
    one, two = first.data.counts, second.data.counts
    if one.nobs == two.nobs and replace(first.data.roles, cluster=None) != replace(second.data.roles, cluster=None):
        raise DataError(
            f"The fits have different outcomes, time scales or weights ({first.estimator.spec.formula} and "
            f"{second.estimator.spec.formula}), so their likelihoods cannot be compared."
        )
    raise DataError(
        f"The fits are on different rows ({one.nobs:.15g} and {two.nobs:.15g} used; {one.given - one.used} and "
        f"{two.given - two.used} dropped) or on different outcomes, so their likelihoods cannot be compared.",
        "Drop the rows with a missing value in either model first, and fit both again.",
    )


def _nested(big: Fit, small: Fit) -> bool:
    """Whether ``small`` is ``big`` with some parameters fixed."""
    mine, theirs = big.estimate.constraint, small.estimate.constraint
    if mine is not None:  # the smaller fit must satisfy these constraints too
        if theirs is None or big.estimator.names != small.estimator.names:
            return False
        rows = [np.column_stack([constraint.matrix, constraint.values]) for constraint in (mine, theirs)]
        if rank_of(np.vstack(rows)) > len(theirs.values):
            return False
    return big.estimator.contains(small.estimator)


def _warn_if_doubtful(full: Fit, settled: bool) -> None:
    if not (full.estimate.settled and settled):
        warn("One of the fits did not converge, so the likelihood-ratio test cannot be trusted.")
    if full.likelihood_overstates:
        warn(
            "Likelihood ratios and AIC make no allowance for clusters, overdispersion or estimated weights, as this "
            "fit's covariance does, so they may overstate the evidence.",
            "Use wald_test() where it applies.",
        )


def _tested(full: Fit, restricted: Fit) -> tuple[float, float, int]:
    _warn_if_doubtful(full, restricted.estimate.settled)
    statistic, df = max(2 * (full.estimate.llf - restricted.estimate.llf), 0.0), full.df_model - restricted.df_model
    # Each parameter on its boundary stays there with probability one half (Self and Liang).
    edges = max(full.estimator.n_vanishing - restricted.estimator.n_vanishing, 0)
    tails = [special.chdtrc(df - j, statistic) if df > j else float(statistic < 1e-7) for j in range(edges + 1)]
    return statistic, float(special.comb(edges, np.arange(edges + 1)) @ tails / 2**edges), df


def lr_test(full: Fit, restricted: Fit) -> tuple[float, float, int]:
    _check_same_rows(full, restricted)
    if full.df_model <= restricted.df_model or not _nested(full, restricted):
        swapped = restricted.df_model > full.df_model and _nested(restricted, full)
        raise DataError(
            "The restricted model is not nested in this one, so there is no likelihood-ratio test.",
            "Call it on the larger fit, with the smaller as the argument."
            if swapped
            else "Compare their AIC with compare().",
        )
    _require_chi_square(full)
    return _tested(full, restricted)


def null_fit(fit: Fit) -> NullFit:
    """The fit without covariates, with a warning if it failed."""
    _require_likelihood(fit)
    if (constraint := fit.estimate.constraint) is not None:
        baseline = ~of_covariates(fit)
        if constraint.values.any() or constraint.matrix[:, baseline].any():  # else zero effects satisfy it
            _require_unconstrained(fit)
    if not fit.null.settled:
        warn("The model without covariates did not converge, so its likelihood cannot be trusted.")
    return fit.null


def _require_unconstrained(fit: Fit) -> None:
    if fit.estimate.constraint is not None:
        raise DataError(
            "A model with fewer terms need not satisfy the constraints of this fit, so it is not nested in it.",
            "Add constraints to these with fit_constrained(), and use compare_lr_test().",
        )


def null_pvalue(fit: Fit) -> float:
    """Of the likelihood-ratio test against no covariates; NaN if there are none to test."""
    null = null_fit(fit)
    _require_chi_square(fit)
    _warn_if_doubtful(fit, True)
    df = fit.df_model - null.df
    return float(special.chdtrc(df, max(2 * (fit.estimate.llf - null.llf), 0.0))) if df > 0 else np.nan


def lr_test_of(fit: Fit, matrix: Array) -> tuple[float, float]:
    """The statistic and the p-value for the hypothesis that ``matrix @ params`` is 0."""
    _require_chi_square(fit)
    _require_unconstrained(fit)
    with single_blas(), np.errstate(all="ignore"):
        found = maximise_constrained(fit.estimator, Constraint(matrix, np.zeros(len(matrix))), None, 100, None)
    return _tested(fit, replace(fit, estimate=found))[:2]


def lr_test_terms(fit: Fit) -> pd.DataFrame:
    estimator, rows, settled = fit.estimator, {}, True
    fit.data.require_rows("lr_test_terms()")
    _require_chi_square(fit)
    _require_unconstrained(fit)
    for term in estimator.covariate_terms:
        with single_blas(), np.errstate(all="ignore"):
            smaller = estimator.without_terms([term]).maximise(None, 100, None)
        statistic, df = max(2 * (fit.estimate.llf - smaller.llf), 0.0), len(estimator.names) - len(smaller.params)
        rows[term], settled = (statistic, df, special.chdtrc(df, statistic)), settled and smaller.settled
    _warn_if_doubtful(fit, settled)
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["statistic", "df", "pvalue"])


def compare(*results: CoefficientResults | _HoldsComparable, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Compare fits on the same rows by AIC, BIC and likelihood ratio.

    Parameters
    ----------
    *results : SurvivalResults or SurfaceResults
        The fits, in the order in which they are to be listed.
    names : list of str, optional
        A label for each. By default the class of its model.

    Returns
    -------
    DataFrame
        ``df, llf, aic, bic``, and ``lr, lr_df, pvalue`` against the row above. The test is there where either of the
        two neighbours is nested in the other, and NaN elsewhere.

    Examples
    --------
    >>> import survmodels as sv
    >>> lung, formula = sv.datasets.load("lung"), "Surv(time, status == 2) ~ sex"
    >>> fits = [model.from_formula(formula, lung).fit() for model in (sv.ExponentialPH, sv.WeibullPH)]
    >>> sv.compare(*fits)[["df", "aic", "lr", "pvalue"]].round(3)
                   df       aic      lr  pvalue
    ExponentialPH   2  2319.199     NaN     NaN
    WeibullPH       3  2303.303  17.896     0.0
    """
    if not results:
        raise DataError("compare() needs at least one fit, as in compare(small, large).")
    own = [fit for result in results if isinstance(fit := getattr(result, "internals", None), Comparable)]
    if len(own) == len(results):
        labels, rows = [fit.label for fit in own], _own_rows(own)
    else:
        fits = [fit_of(result) for result in results]
        labels, rows = [fit.estimator.label for fit in fits], _rows(fits)
    if names is None:
        given = pd.Series(labels)
        names = list(given.where(~given.duplicated(keep=False), given + " " + (given.index + 1).astype(str)))
    elif len(names) != len(results):
        raise DataError(f"names= has {len(names)} labels for {len(results)} fits.")
    return pd.DataFrame(rows, index=list(names), columns=["df", "llf", "aic", "bic", "lr", "lr_df", "pvalue"])


def _own_rows(fits: list[Comparable]) -> list[tuple[float, ...]]:
    rows: list[tuple[float, ...]] = []
    for above, fit in zip((fits[0], *fits), fits, strict=False):
        test = fit.test_against(above) or (np.nan, np.nan, np.nan)
        rows.append((fit.df_model, fit.llf, fit.aic, fit.bic, test[0], test[2], test[1]))
    return rows


def _rows(fits: list[Fit]) -> list[tuple[float, ...]]:
    rows: list[tuple[float, ...]] = []
    for above, fit in zip((None, *fits), fits, strict=False):
        _check_same_rows(fits[0], fit)
        if len(kinds := {fits[0].estimator.likelihood_kind, fit.estimator.likelihood_kind}) > 1:
            raise DataError(
                f"The likelihoods are of different kinds ({format_list(sorted(kinds))}), so even AIC cannot be "
                "compared."
            )
        test: tuple[float, float, float] = (np.nan, np.nan, np.nan)
        if above is not None and above.df_model != fit.df_model and not fit.data.is_weighted_sample:
            small, big = sorted((above, fit), key=lambda each: each.df_model)
            test = _tested(big, small) if _nested(big, small) else test
        rows.append((fit.df_model, fit.estimate.llf, fit.aic, fit.bic, test[0], test[2], test[1]))
    return rows
