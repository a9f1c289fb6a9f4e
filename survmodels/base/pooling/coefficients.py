"""The pooled coefficients, their ratios, and tests of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from survmodels.base.fit import Fit
from survmodels.base.intervals.choice import of_coefficients
from survmodels.base.intervals.options import DEFAULT, IntervalOptions
from survmodels.base.pooling.imputations import Imputations
from survmodels.base.pooling.query import Said, check_method
from survmodels.base.wald import term_masks
from survmodels.data.formula.design import Constraints, linear_constraints
from survmodels.data.problems import DataError, each_warning_once, warn
from survmodels.inference.pooling import MOST_DF, JointTest, OwnLimits, Pooled, Rubin, joint_test, mean_of, pool_answers
from survmodels.inference.tidy import normal_quantile, tidy
from survmodels.numerics.arrays import Array


def warn_if_unpooled(pool: Imputations, names: Iterable[str]) -> None:
    if (why := pool.why_unpooled(names)) is not None:
        warn(*why)


def aligned(pool: Imputations, fit: Fit, values: Array) -> Array:
    """One fit's values in the order of the pooled parameters, with NaN for those that have no pooled value."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[pool.places(fit)]


def _estimates(pool: Imputations) -> Array:
    return np.stack([aligned(pool, fit, fit.estimate.params) for fit in pool.fits])


def _cov_factors(pool: Imputations) -> list[Array]:
    return [aligned(pool, fit, fit.estimate.cov_factor) for fit in pool.fits]


def rubin(pool: Imputations) -> Rubin:
    se = np.stack([aligned(pool, fit, fit.estimate.se) for fit in pool.fits])
    return Rubin.of(_estimates(pool), se, pool.df_complete)


def covariance(pool: Imputations) -> Array:
    estimates, m = _estimates(pool), len(pool.fits)
    deviations = estimates - mean_of(estimates)
    within = sum(factor @ factor.T for factor in _cov_factors(pool)) / m
    return within + (1 + 1 / m) * deviations.T @ deviations / (m - 1)


def with_limits(
    pool: Imputations, alpha: float, options: IntervalOptions = DEFAULT, names: Sequence[str] | None = None
) -> Pooled:
    """All parameters or those in ``names``, from the limits that each fit finds by ``options``."""
    check_method(options)
    chosen = np.arange(len(pool.names)) if names is None else pd.Index(pool.names).get_indexer(names)
    found = np.full((3, len(pool.fits), len(chosen)), np.nan)
    with each_warning_once(Said()):
        for number, fit in enumerate(pool.fits):
            places = pool.places(fit)[chosen]
            if (known := places >= 0).any():
                found[:, number, known] = of_coefficients(fit, alpha, options, places[known])[:3]
    (se, lower, upper), estimates = found, _estimates(pool)[:, chosen]
    critical = normal_quantile(alpha, pool.first.df_inference)
    wald = (lower == estimates - critical * se) & (upper == estimates + critical * se)
    own = OwnLimits(lower, upper, ~wald, critical)
    return pool_answers(estimates, se, "difference", alpha, pool.df_complete, own)


def ratios(pool: Imputations, names: Sequence[str], alpha: float, options: IntervalOptions = DEFAULT) -> pd.DataFrame:
    warn_if_unpooled(pool, names)
    found = with_limits(pool, alpha, options, names)
    with np.errstate(over="ignore", invalid="ignore"):
        ratio, lower, upper = np.exp([found.estimate, found.lower, found.upper])
        table = tidy(pd.DataFrame(index=names), ratio, ratio * found.se, "ratio", alpha)
    return table.assign(lower=lower, upper=upper, pvalue=found.pvalue)


def diagnostics(pool: Imputations) -> pd.DataFrame:
    found = rubin(pool)
    columns = {"estimate": found.estimate, "se": found.se, "within": found.within, "between": found.between}
    columns |= {"total": found.total, "df": found.df, "riv": found.riv, "lambda": found.share, "fmi": found.fmi}
    return pd.DataFrame(columns | {"mc_error": np.sqrt(found.between / found.m)}, index=pool.names)


def _hypotheses(pool: Imputations, constraints: Constraints) -> tuple[Array, Array, list[Array]]:
    """The combinations [imputation, hypothesis], their values under the hypotheses, and their covariance factors."""
    matrix, values = linear_constraints(constraints, pool.names)
    used = matrix.any(axis=0)
    if (why := pool.why_unpooled(pool.names[j] for j in np.flatnonzero(used))) is not None:
        raise DataError(*why)
    matrix = matrix[:, used]
    return _estimates(pool)[:, used] @ matrix.T, values, [matrix @ factor[used] for factor in _cov_factors(pool)]


def t_test(pool: Imputations, constraints: Constraints) -> ContrastResults:
    effects, values, factors = _hypotheses(pool, constraints)
    found = Rubin.of(effects, np.stack([np.linalg.norm(factor, axis=1) for factor in factors]), pool.df_complete)
    t = (found.estimate - values) / np.where(found.se > 0, found.se, np.nan)
    return ContrastResults(effect=found.estimate, t=t, sd=found.se, df_denom=np.minimum(found.df, MOST_DF))


def joint(pool: Imputations, constraints: Constraints) -> JointTest:
    effects, values, factors = _hypotheses(pool, constraints)
    return joint_test(effects - values, factors, pool.df_complete)


def _as_results(found: JointTest) -> ContrastResults:
    results = ContrastResults(F=found.statistic, df_num=found.df_num, df_denom=min(found.df_denom, MOST_DF))
    results.riv = found.riv
    return results


def wald_test(pool: Imputations, constraints: Constraints) -> ContrastResults:
    return _as_results(joint(pool, constraints))


def wald_test_terms(
    pool: Imputations, skip_single: bool, extra: Sequence[tuple[str, Constraints]], combined: Sequence[str]
) -> WaldTestResults:
    chosen, names = term_masks(pool.first, skip_single, combined), np.array(pool.names, dtype=object)
    warn_if_unpooled(pool, dict.fromkeys(name for mask in chosen.values() for name in names[mask]))
    tests = {
        term: JointTest(np.nan, sum(mask), np.nan, np.nan)
        if pool.unpooled.intersection(names[mask])
        else joint(pool, np.eye(len(names))[mask])
        for term, mask in chosen.items()
    }
    tests |= {name: joint(pool, constraints) for name, constraints in extra}
    rows = [(t.statistic, float(_as_results(t).pvalue), t.df_num, t.df_denom) for t in tests.values()]
    table = pd.DataFrame(rows, index=list(tests), columns=["statistic", "pvalue", "df_constraint", "df_denom"])
    return WaldTestResults(None, "F", None, table=table)
