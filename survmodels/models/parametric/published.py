"""A fit made from published estimates."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.base.estimate import Estimate
from survmodels.base.fit import Fit
from survmodels.base.model_data import ModelData
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.published import published_designs
from survmodels.data.problems import DataError, format_list
from survmodels.data.rows import RoleNames, SampleCounts
from survmodels.hazards.frailty import Frailty
from survmodels.hazards.law import Law
from survmodels.inference.influence import covariance_factor
from survmodels.models.parametric.spec import ParametricSpec
from survmodels.numerics.arrays import Array


def published_fit(
    spec: ParametricSpec,
    params: Mapping[str, float] | pd.Series,
    cov: ArrayLike | pd.DataFrame | None,
    levels: Mapping[str, Sequence[Hashable]] | None,
) -> Fit:
    given, law, family = pd.Series(params, dtype=float).rename(str), spec.law(spec.baseline), spec.family
    needed = ["Intercept", *law.names]
    if lacking := [name for name in needed if name not in given.index]:
        raise DataError(f"params lacks {format_list(lacking)}.", f"{spec.name} needs {format_list(needed, 20)}.")
    if stray := [name for name in Frailty(spec.baseline, None).names if name in given.index and name not in needed]:
        raise DataError(f"{format_list(stray)} belongs to a model with frailty.", "Say which with frailty=.")
    covariates = _covariates(law, [name for name in given.index if name not in needed], levels or {})
    estimator = family.estimator_class(spec, ModelData(covariates, SampleCounts(), RoleNames(), "time"))
    cov_factor = _cov_factor(cov, given.index)[given.index.get_indexer(estimator.names)]
    return family.fit_class.of(estimator, Estimate(estimator.vector(given, "params"), cov_factor, cov_factor, np.nan))


def _covariates(law: Law, names: list[str], levels: Mapping[str, Sequence[Hashable]]) -> Covariates:
    """The designs that the names of the coefficients stand for. Those of a shape have the prefix that a fit gives."""
    several = len(law.shape_names) > 1
    prefixes = [f"{p.name if several else 'shape'}:" if p.shape else None for p in law.declared]
    of_shapes = [
        [name.removeprefix(prefix) for name in names if prefix and name.startswith(prefix)] for prefix in prefixes
    ]
    of_level = [name for name in names if not name.startswith(tuple(filter(None, prefixes)))]
    designs = published_designs([["Intercept", *own] for own in (of_level, *of_shapes)], levels)
    columns = [c for design in designs for factor in design.factors.values() for c in factor.expression.columns]
    categories: dict[Hashable, tuple[list[Hashable], bool]] = {k: (list(values), False) for k, values in levels.items()}
    return Covariates(list(dict.fromkeys(columns)), designs, categories=categories)


def _cov_factor(cov: ArrayLike | pd.DataFrame | None, names: pd.Index) -> Array:
    if cov is None:
        return np.full((len(names), 1), np.nan)
    if isinstance(cov, pd.DataFrame) and not isinstance(cov.index, pd.RangeIndex):
        cov = cov.reindex(index=names, columns=names)
    matrix = np.asarray(cov, dtype=float)
    if matrix.shape != (len(names), len(names)) or not np.isfinite(matrix).all() or (np.diag(matrix) < 0).any():
        raise DataError(
            f"cov must be a complete covariance matrix with a row and a column for each of {format_list(names, 20)}."
        )
    factor, scale = covariance_factor(matrix), np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if (np.abs(factor @ factor.T - matrix) > 1e-6 * scale).any():
        raise DataError(
            "cov is not symmetric and positive semidefinite.", "If it was copied from print, it needs more digits."
        )
    return factor
