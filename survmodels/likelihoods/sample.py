"""The arrays that a likelihood reads."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.formula.covariates import Covariates
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array


@dataclass
class Sample:
    """The rows of one part: a [column, row] matrix for each predictor (None for a lone intercept), arrays by role."""

    designs: list[Array | None]
    values: dict[str, Any]
    frame: pd.DataFrame

    def __len__(self) -> int:
        return len(self.frame)

    def thinned(self, step: int) -> Sample:
        """Every ``step``-th row, as a copy."""
        copies = {id(x): None if x is None else np.ascontiguousarray(x[:, ::step]) for x in self.designs}
        values = {role: v[::step].copy() for role, v in self.values.items()}
        return Sample([copies[id(x)] for x in self.designs], values, self.frame.iloc[::step].copy())


def as_sample(covariates: Covariates, rows: Rows) -> Sample:
    """Build the designs, and let go of the user's own arrays, which may change later."""
    designs = covariates.matrices(rows.frame)
    values = {role: v if isinstance(v, np.ndarray) and v.flags.owndata else v.copy() for role, v in rows.values.items()}
    if len(rows) and (offset := covariates.offset(rows.frame)) is not None:
        values["offset"] = offset
    built = {
        covariates.factors[c.parts[0][0]].expression.columns[0]: row
        for c, row in zip(covariates.designs[0].columns, designs[0] if designs[0] is not None else (), strict=False)
        if len(c.parts) == 1
        and isinstance(c.parts[0][1], int)
        and covariates.factors[c.parts[0][0]].expression.is_column
    }
    index = rows.frame.index
    columns = {
        name: pd.Series(built[name], index, copy=False) if name in built and column.dtype == float else column.copy()
        for name, column in rows.frame.items()
        if name in covariates.columns + covariates.kept
    }
    return Sample(designs, values, pd.DataFrame(columns, index, copy=False))
