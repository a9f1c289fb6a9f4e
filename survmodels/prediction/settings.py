"""Putting values into the covariates of rows: one for all, or what a function of the rows gives for each."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.formula.covariates import Covariates
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.tables import refuse

Intervention: TypeAlias = Callable[[pd.DataFrame], ArrayLike | pd.Series]
Setting: TypeAlias = Mapping[str, Hashable | Intervention]  # a value for each of some columns


@dataclass(frozen=True)
class Computed:
    """Stands for an intervention in a setting, and labels the column in which its values wait."""

    name: str
    number: int


def check_setting(setting: Setting) -> None:
    for name, value in setting.items():
        if pd.api.types.is_list_like(value) or pd.isna(value):
            raise DataError(f"{format_value(name)} must be set to one known value, not {format_value(value)}.")


def interventions(setting: Setting | None) -> dict[str, Intervention]:
    return {name: value for name, value in (setting or {}).items() if callable(value)}


def set_to(covariates: Covariates, frame: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    """The rows with other values in some columns."""
    if not setting:
        return frame
    check_setting(setting)
    out = frame.copy(deep=False)
    for name, value in setting.items():
        out[name] = frame[value].array if isinstance(value, Computed) else covariates.repeated(name, value, len(frame))
    return out


def intervened(covariates: Covariates, name: str, function: Intervention, frame: pd.DataFrame) -> pd.Series:
    """The checked values that a function in ``reference=`` gives to the column ``name`` of complete rows."""
    whose = f"The function for {format_value(name)} in reference="
    try:
        values = function(frame.copy())
    except (AttributeError, KeyError) as error:
        raise DataError(
            f"{whose} failed: {error}. Its rows have the columns {format_list(frame.columns, 12)}.",
            "For further columns, fit with keep= or pass data.",
        ) from error
    if isinstance(values, pd.Series) and len(values) == len(frame) and not values.index.equals(frame.index):
        if not (values.index.is_unique and frame.index.isin(values.index).all()):
            raise DataError(
                f"{whose} gave values with other labels than its rows have.", "Compute them from its argument."
            )
        values = values.reindex(frame.index)
    if np.shape(values) not in ((), (len(frame),)):
        raise DataError(
            f"{whose} must give one value for each of the {len(frame):,} rows that it gets, not {np.shape(values)}.",
            f"Compute them from its argument, as in lambda d: d[{name!r}].clip(upper=30).",
        )
    own = pd.DataFrame({name: values.array if isinstance(values, pd.Series) else values}, frame.index)
    refuse(own[name].isna().to_numpy(), frame.index, f"{whose} gives no value", "Give every row one")
    return covariates.read(own, [name])[0][name]


def require_rowwise(name: str, values: Callable[[pd.DataFrame], pd.Series], frame: pd.DataFrame) -> None:
    """On Dask a function sees one partition at a time, so it must not look at the other rows."""
    if len(frame) < 2:
        return
    whole = values(frame)
    order = np.argsort(pd.factorize(frame[name], sort=True)[0], kind="stable")
    for half in np.array_split(order, 2):
        if not np.array_equal(values(frame.iloc[half]), whole.iloc[half]):
            raise DataError(
                f"The function for {format_value(name)} in reference= depends on the other rows, as a mean or a "
                "quantile does, and on Dask it would see only one partition of them.",
                "Compute that number first, and use it in the function.",
            )
