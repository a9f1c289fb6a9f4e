"""The array form, ``Model(endog, exog, status=, entry=)``, restated as a formula and a frame."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.columns import with_arrays
from survmodels.data.formula.expression import quoted
from survmodels.data.problems import DataError
from survmodels.data.tables import Table, as_frame


class ArrayFormula(str):
    """A formula that was written for the array form. It remembers the ``columns`` of ``exog``, for later arrays."""

    columns: list[str]

    @classmethod
    def of(cls, text: str, columns: list[str]) -> Self:
        formula = cls(text)
        formula.columns = columns
        return formula


def as_table(exog: Table | ArrayLike, names: list[str] | None = None) -> pd.DataFrame:
    """A matrix as a frame, whose columns are ``names`` or x1, x2, ...; a table keeps its own."""
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name).rename(columns=str)
    if not isinstance(exog, np.ndarray | list | tuple):
        return as_frame(exog, "The array form").rename(columns=str)
    matrix = np.asarray(exog)
    if matrix.ndim == 1:
        matrix = matrix[None] if names is not None and len(names) > 1 else matrix[:, None]
    if matrix.ndim != 2 or (names is not None and matrix.shape[1] != len(names)):
        raise DataError(
            f"exog has shape {matrix.shape}, but needs a row for each person and a column for each covariate."
        )
    return pd.DataFrame(matrix, columns=names or [f"x{j + 1}" for j in range(matrix.shape[1])])


def as_formula(
    endog: ArrayLike, exog: Table | ArrayLike | None, specials: Mapping[str, ArrayLike | None], intercept: bool
) -> tuple[ArrayFormula, pd.DataFrame]:
    """The formula and its data. ``specials`` are the strata and the offset. A column of ones is the intercept."""
    index = endog.index if isinstance(endog, pd.Series) else pd.RangeIndex(np.size(endog))
    frame = pd.DataFrame(index=index) if exog is None else as_table(exog)
    if isinstance(exog, np.ndarray | list | tuple) and len(frame) == len(index):
        frame.index = index
    names = list(frame.columns)
    limits.check_size(len(names) - intercept, limits.DESIGN_COLUMNS, "columns", "Give exog a row for each person")
    ones = [name for name, values in frame.items() if intercept and values.dtype.kind in "iuf" and (values == 1).all()]
    sides = {f"{name}=": values for name, values in specials.items() if values is not None}
    terms = [quoted(name) for name in names if name not in ones[:1]] + [
        f"{name[:-1]}({quoted(name)})" for name in sides
    ]
    return ArrayFormula.of(f"endog ~ {' + '.join(terms) or 1}", names), with_arrays(frame, {"endog": endog, **sides})
