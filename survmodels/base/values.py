"""The values that ``by=`` runs through."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical
from survmodels.data.tables import as_frame, is_dask
from survmodels.likelihoods.sample import Sample

MOST_VALUES = 150


def _distinct(columns: Sequence[Any], most: int, sample: Sample) -> list[Any]:
    def found(values: pd.Series) -> Any:
        return (
            values.iloc[: 4 * most].unique()
            if values.iloc[: 4 * most].nunique() > most
            else values.unique()[: most + 1]
        )

    return [found(sample.frame[name]) for name in columns]


def few_values(model: Any, columns: Sequence[Any], most: int) -> dict[Any, list[Any]]:
    """The sorted values of those numeric columns of the fitted rows that have at most ``most`` of them."""
    columns = [name for name in columns if name not in model._covariates.categories]
    parts = zip(*model._samples.collect(partial(_distinct, columns, most)), strict=True)
    seen = {name: np.unique(np.concatenate(found)) for name, found in zip(columns, parts, strict=True)}
    return {
        name: values.tolist() for name, values in seen.items() if len(values) <= most and values.dtype.kind in "biuf"
    }


def levels_of(model: Any, name: Any, data: Any) -> list[Any] | None:
    """The fitted levels of a column, or else its values in ``data``; None if there are too many or none."""
    covariates = model._covariates
    if name in covariates.categories:
        return covariates.categories[name][0]
    for factor in [*covariates.factors.values(), *([covariates.stratum] if covariates.stratum else [])]:
        if factor.levels and not factor.open and factor.name == f"C({name})":
            return factor.levels
    if model._samples is not None and name in covariates.columns:
        fitted = few_values(model, [name], MOST_VALUES).get(name)
    else:
        fitted = covariates.values.get(name)
    if fitted is None and data is not None and not is_dask(data) and name in (frame := as_frame(data)).columns:
        given = as_categorical(frame[name].dropna()).remove_unused_categories().categories.tolist()
        return given if len(given) <= MOST_VALUES else None
    return fitted
