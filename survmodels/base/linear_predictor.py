"""The linear predictor x'b of some rows, for any value of the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.design import Design
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class LinearPredictor:
    """``x`` [column, row] is the design of the ``complete`` rows of ``index``, for the parameters at ``places``."""

    index: pd.Index
    complete: Array | slice
    x: Array
    places: Array
    offset: Array | float

    @classmethod
    def of_fitted(cls, covariates: Covariates, design: Design, rows: Rows) -> LinearPredictor:
        return cls._built(covariates, design, rows.frame, rows.frame.index, None)

    @classmethod
    def of_new(cls, covariates: Covariates, design: Design, data: pd.DataFrame) -> LinearPredictor:
        columns = [c for factor in (*design.factors.values(), *covariates.offsets) for c in factor.expression.columns]
        frame, complete = covariates.read(data, list(dict.fromkeys(columns)))
        return cls._built(covariates, design, frame, data.index, complete)

    @classmethod
    def _built(
        cls, covariates: Covariates, design: Design, frame: pd.DataFrame, index: pd.Index, complete: Array | None
    ) -> LinearPredictor:
        offset = covariates.offset(frame) if len(frame) else None
        places = pd.Index(covariates.level.names).get_indexer(design.names)
        rows = slice(None) if complete is None else complete
        return cls(index, rows, design.build(frame), places, 0.0 if offset is None else offset)

    def _in_place(self, values: Array, name: str) -> pd.Series:
        out = np.full(len(self.index), np.nan)
        out[self.complete] = values
        return pd.Series(out, index=self.index, name=name)

    def value(self, params: Array) -> pd.Series:
        """NaN in a row with a missing covariate."""
        return self._in_place(params[self.places] @ self.x + self.offset, "linear_predictor")

    def se(self, cov_factor: Array) -> pd.Series:
        se = np.linalg.norm(cov_factor[self.places].T @ self.x, axis=0)
        return self._in_place(np.where(np.isfinite(self.offset), se, np.nan), "se")
