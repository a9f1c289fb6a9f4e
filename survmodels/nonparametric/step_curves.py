"""What survival curves and cumulative incidences share: both step at the exit times of their rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.arguments import points
from survmodels.inference.tidy import crossed
from survmodels.nonparametric.curves import as_counts
from survmodels.nonparametric.risk_sets import RiskSets
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

STEP_COLUMNS = ("time", "n_risk", "n_event", "n_censor", "estimate", "se", "lower", "upper")


def at_risk_table(sets: RiskSets, keys: pd.DataFrame, at: Array, *, entering: bool = False) -> pd.DataFrame:
    """The number in each group with entry < ``at`` <= exit; with ``entering``, entry <= ``at``."""
    numbers = np.concatenate([sets.at_risk(group, at, entering=entering) for group in range(len(keys))])
    return crossed(keys, "at", at).assign(n_risk=as_counts(numbers))


def group_totals(sets: RiskSets, keys: pd.DataFrame, counts: Mapping[str, Array]) -> pd.DataFrame:
    """For each group, the number ``n`` of its rows and the sums of ``counts``."""
    counts = {"n": sets.exits.total(), **counts}
    totals = {name: as_counts(np.bincount(sets.exits.cell, values, len(keys))) for name, values in counts.items()}
    return pd.concat([keys, pd.DataFrame(totals)], axis=1)


def add_risk_table(ax: Axes, sets: RiskSets, keys: pd.DataFrame, at_risk: bool | ArrayLike | None) -> Axes:
    """Put the numbers at risk under the axis: at its ticks if ``at_risk`` is True, or at the times that it gives."""
    from survmodels.plots.risk_table import add_numbers_at_risk

    if at_risk is False or at_risk is None:
        return ax
    origin = np.nanmin(sets.first_entries()) + sets.tolerance

    def numbers(at: Array) -> pd.DataFrame:
        # Where the curves start, a reader expects those who enter there to be counted.
        table, later = at_risk_table(sets, keys, at, entering=True), at_risk_table(sets, keys, at)
        return table.assign(n_risk=table["n_risk"].where(table["at"] <= origin, later["n_risk"]))

    add_numbers_at_risk(ax, numbers, None if at_risk is True else points(at_risk, "at_risk"), list(keys))
    return ax
