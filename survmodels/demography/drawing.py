"""The tables behind each picture of a life table. Imported on first use, since it loads matplotlib."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from survmodels.data.arguments import point
from survmodels.data.problems import DataError, format_value, suggestion
from survmodels.plots import life_tables as plots
from survmodels.plots.style import Axes, check_count

if TYPE_CHECKING:
    from survmodels.demography.table import LifeTable

KINDS = ("survivors", "deaths", "hazard", "life_expectancy", "gains", "trend")


def draw(table: "LifeTable", kind: str, at: float | None, x: str | None, ax: Axes | None) -> Axes:
    """Draw one of the `KINDS` and return the Axes."""
    populations = table.populations
    keys = list(populations.keys.columns)
    shown_keys = [name for name in keys if populations.keys[name].nunique() > 1]
    if kind != "trend":
        check_count(len(populations.keys))
    if kind in ("gains", "trend"):
        at = populations.first_age if at is None else point(at, "at")
        if kind == "gains":
            return plots.gains(table.elimination_gain(at), shown_keys, at, ax)
        x = _time_axis(populations.keys[shown_keys or keys], x)
        return plots.trend(table.life_expectancy(at), x, [name for name in shown_keys if name != x], at, ax)
    rows = table.table
    if kind != "hazard" and kind != "life_expectancy" and populations.causes is not None and len(populations.keys) == 1:
        return plots.by_cause(rows, table.cause_table, kind, ax)
    return plots.by_age(rows, shown_keys, kind, ax)


def _time_axis(keys: pd.DataFrame, x: str | None) -> str:
    """The named column, else ``year``, else the first numeric key, else the first key."""
    if keys.columns.empty:
        raise DataError(
            'kind="trend" needs a table made with by=, such as by="year".', "Build it so, or choose another kind."
        )
    if x is not None:
        if x not in keys.columns:
            raise DataError(f"x={format_value(x)} is not a by= column that varies.", suggestion(x, keys.columns))
        return x
    return "year" if "year" in keys.columns else [*keys.select_dtypes(np.number).columns, *keys.columns][0]
