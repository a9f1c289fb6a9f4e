"""Wald tests and predictions in the form that statsmodels returns them."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base._prediction_inference import PredictionResultsMean
from statsmodels.base.model import LikelihoodModelResults as BareResults
from statsmodels.genmod.families.links import Identity
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults, t_test_multi
from statsmodels.tools.sm_exceptions import ValueWarning

from survmodels.base.fit import Fit
from survmodels.base.statsmodels_bases import LikelihoodModel
from survmodels.data.formula.design import Constraints, linear_constraints
from survmodels.data.problems import DataError, format_value, suggestion


class _HasTTest(Protocol):
    def t_test(self, r_matrix: Constraints) -> ContrastResults: ...


def bare_results(model: LikelihoodModel, fit: Fit) -> BareResults:
    """The estimates as plain arrays, which is how statsmodels' own tests and tools want them."""
    factor, df = fit.estimate.cov_factor, fit.df_inference
    bare = BareResults(model, fit.estimate.params, factor @ factor.T, use_t=df is not None)
    bare.df_resid = fit.data.counts.nobs - fit.df_model
    bare.df_resid_inference = fit.df_of_errors
    return bare


def wald_test(
    model: LikelihoodModel,
    fit: Fit,
    constraints: Constraints,
    cov_p: ArrayLike | None = None,
    invcov: ArrayLike | None = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    """statsmodels' test, with the covariance inverted from its factor, so that the units of a covariate do no harm."""
    if cov_p is None and invcov is None:
        spread = linear_constraints(constraints, fit.estimator.names)[0] @ fit.estimate.cov_factor
        scale = np.linalg.norm(spread, axis=1)[:, None]
        if np.isfinite(spread).all() and scale.all() and np.linalg.matrix_rank(spread / scale) == len(spread):
            inverse = np.linalg.pinv(spread / scale) / scale.T
            invcov = inverse.T @ inverse
    return bare_results(model, fit).wald_test(
        constraints,
        cov_p=None if cov_p is None else np.asarray(cov_p),
        invcov=invcov,
        use_f=use_f,
        df_constraints=df_constraints,
        scalar=scalar,
    )


def term_masks(fit: Fit, skip_single: bool, combined: Sequence[str]) -> dict[str, list[bool]]:
    """The parameters of each term, and for each text in ``combined`` those of all the terms that contain it."""
    terms = [c.term for c in fit.estimator.coefficients]
    masks = {term: [own == term for own in terms] for term in terms if terms.count(term) > skip_single}
    return masks | {part: [part in term for term in terms] for part in combined}


def wald_test_terms(
    model: LikelihoodModel,
    fit: Fit,
    skip_single: bool,
    extra: Sequence[tuple[str, Constraints]],
    combined: Sequence[str],
) -> WaldTestResults:
    identity = np.eye(len(fit.estimate.params))
    tests = [(name, identity[mask]) for name, mask in term_masks(fit, skip_single, combined).items()]
    use_f = fit.estimate.use_t
    with warnings.catch_warnings():
        if fit.estimate.constraint is not None:  # a term then has fewer degrees of freedom, which the table shows
            warnings.simplefilter("ignore", ValueWarning)
        found = {name: wald_test(model, fit, constraint) for name, constraint in [*tests, *extra]}
    rows = [(float(t.statistic), float(t.pvalue), int(t.df_num if use_f else t.df_denom)) for t in found.values()]
    table = pd.DataFrame(rows, index=list(found), columns=["statistic", "pvalue", "df_constraint"])
    if use_f:
        table["df_denom"] = fit.df_inference
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)


def t_test_pairwise(
    results: _HasTTest,
    fit: Fit,
    term: str,
    method: str | list[str],
    alpha: float,
    labels: Sequence[str] | None,
) -> MultiCompResult:
    coefficients = fit.estimator.coefficients
    if not (places := [j for j, c in enumerate(coefficients) if c.term == term]):
        terms = dict.fromkeys(c.term for c in coefficients if c.column.parts)
        raise DataError(
            f"The model has no term {format_value(term)}.",
            suggestion(term, terms) if terms else "It has no covariates.",
        )
    first = coefficients[places[0]]
    levels = first.design.factors[first.column.parts[0][0]].levels if len(first.column.parts) == 1 else None
    if levels is None or len(places) > len(levels):
        raise DataError(
            f"{format_value(term)} is not the main effect of one categorical factor, so it has no pairs of levels.",
            "Write the contrasts out for t_test().",
        )
    if labels is not None and len(labels) != len(levels):
        raise DataError(f"factor_labels= has {len(labels)} labels for {len(levels)} levels.")
    names = [str(name) for name in (levels if labels is None else labels)]
    coding = np.column_stack([coefficients[j].column.parts[0][1] for j in places])
    pairs = list(combinations(range(len(levels)), 2))
    contrasts = np.zeros((len(pairs), len(coefficients)))
    contrasts[:, places] = [coding[b] - coding[a] for a, b in pairs]
    pair_names = [f"{names[b]}-{names[a]}" for a, b in pairs]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=pair_names)
    return MultiCompResult(
        result_frame=frame, contrasts=contrasts, term=term, contrast_labels=pair_names, term_encoding_matrix=coding
    )


def prediction_results(fit: Fit, value: pd.Series, se: pd.Series) -> PredictionResultsMean:
    df = fit.df_inference
    return PredictionResultsMean(
        value.to_numpy(),
        se.to_numpy() ** 2,
        df=df,
        dist="norm" if df is None else "t",
        row_labels=value.index,
        link=Identity(),
    )
