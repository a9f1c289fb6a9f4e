"""The arrays that a likelihood reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.formula.covariates import Covariates
from survmodels.data.plain_columns import Columns, PlainColumns, arrays_of
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, for_each


@dataclass(frozen=True, eq=False)
class Sample(Rows):
    """The rows of one partition, with a [column, row] matrix for each predictor; None stands for a lone intercept."""

    designs: list[Array | None]
    offset: Array | None

    @classmethod
    def of(cls, rows: Rows, frame: Columns, designs: list[Array | None], offset: Array | None) -> Sample:
        """``rows`` with their designs. Views of the user's arrays are copied, since those may change later."""
        return cls(frame, rows.weights.map(_owned), rows.response.map(_owned), rows.units.map(_owned), designs, offset)

    @property
    def level(self) -> Array:
        """The design of the first predictor, x'b."""
        assert self.designs[0] is not None
        return self.designs[0]

    def thinned(self, step: int, with_columns: bool) -> Sample:
        """Every ``step``-th row, as a copy."""
        copies = {id(x): x for x in self.designs}
        copies = {key: None if x is None else _every(step, x) for key, x in copies.items()}
        rows, offset = self.take(slice(None, None, step)), None if self.offset is None else self.offset[::step].copy()
        columns = rows.frame.copy() if with_columns else PlainColumns({}, pd.RangeIndex(len(rows)))
        return Sample.of(rows, columns, [copies[id(x)] for x in self.designs], offset)


def _every(step: int, x: Array) -> Array:
    out = np.empty((len(x), -(-x.shape[1] // step)))
    for_each(lambda k: np.copyto(out[k], x[k, ::step]), range(len(x)), x.shape[1] > 5 * BLOCK_ROWS)
    return out


def _owned(values: Array) -> Array:
    return values if isinstance(values, np.ndarray) and values.flags.owndata else values.copy()


def as_sample(covariates: Covariates, rows: Rows) -> Sample:
    """Build the designs. A numeric column that stands in the design as it is shares its memory with that."""
    designs = covariates.matrices(rows.columns)
    factors = covariates.factors
    in_design = {
        factors[c.parts[0][0]].expression.columns[0]: row
        for c, row in zip(covariates.level.columns, designs[0] if designs[0] is not None else (), strict=False)
        if len(c.parts) == 1 and isinstance(c.parts[0][1], int) and factors[c.parts[0][0]].expression.is_column
    }
    held = covariates.held
    columns = {
        name: in_design[name] if name in in_design and column.dtype == float else column.copy()
        for name, column in arrays_of(rows.columns).items()
        if name in held
    }
    offset = covariates.offset(rows.columns) if len(rows) else None
    return Sample.of(rows, PlainColumns(columns, rows.columns.index), designs, offset)
