"""The array form, ``Model(endog, exog, status=, entry=)``, restated as a formula and a frame."""

from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import with_arrays
from survmodels.data.formula.expression import quoted
from survmodels.data.problems import DataError
from survmodels.data.tables import as_frame


def as_table(exog: Any, names: list[str] | None = None) -> pd.DataFrame:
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


def as_formula(endog: Any, exog: Any, sides: dict[str, Any], intercept: bool) -> tuple[str, pd.DataFrame, list[str]]:
    """The formula, its data, and the columns of ``exog``. A column of ones is the model's own intercept."""
    index = endog.index if isinstance(endog, pd.Series) else pd.RangeIndex(np.size(endog))
    frame = pd.DataFrame(index=index) if exog is None else as_table(exog)
    if isinstance(exog, np.ndarray | list | tuple) and len(frame) == len(index):
        frame.index = index
    names = list(frame.columns)
    ones = [name for name, values in frame.items() if intercept and values.dtype.kind in "iuf" and (values == 1).all()]
    sides = {f"{name}=": values for name, values in sides.items() if values is not None}
    terms = [quoted(name) for name in names if name not in ones[:1]] + [
        f"{name[:-1]}({quoted(name)})" for name in sides
    ]
    return f"endog ~ {' + '.join(terms) or 1}", with_arrays(frame, {"endog": endog, **sides}), names
