"""Whether the value of an expression in a row depends on that row alone, as that of ``x - x.mean()`` does not."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.columns import as_categorical, complete_rows
from survmodels.data.formula.expression import Expression
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_value
from survmodels.data.rows import as_series
from survmodels.numerics.arrays import Array

Evaluate: TypeAlias = Callable[[pd.DataFrame], "pd.Series | Array"]


@dataclass(frozen=True)
class Probe:
    """A few rows of a partition, their ``values`` there, and whether each gets the same value ``alone``."""

    rows: pd.DataFrame
    values: Array
    alone: bool


def probe(evaluate: Evaluate, frame: pd.DataFrame, columns: Sequence[Hashable], value: pd.Series | Array) -> Probe:
    """Try the first, middle, last and most extreme rows of ``frame``, on which ``evaluate`` gave ``value``."""
    chosen, step = {0, len(frame) // 2, len(frame) - 1}, len(frame) // 50_000 + 1
    for series in (
        pd.Series(value[:, 0]) if isinstance(value, np.ndarray) else value,
        *(frame[c] for c in columns[:20]),
    ):
        some = series.iloc[::step]
        plain = isinstance(some.dtype, np.dtype) and some.dtype.kind in "biufmM"
        rank = some.to_numpy() if plain else as_categorical(some).codes
        chosen |= {step * int(rank.argmin()), step * int(rank.argmax())}
    places = sorted(chosen)
    rows = frame.iloc[places][list(columns)]
    values = np.asarray(value.iloc[places] if isinstance(value, pd.Series) else value[places])
    return Probe(rows, values, all(_gives(evaluate, rows.iloc[[k]], values[[k]]) for k in range(len(places))))


def is_rowwise(evaluate: Evaluate, probes: Sequence[Probe]) -> bool:
    """Whether the rows keep their values alone, and also among those of the other partitions.

    The second matters where a column is constant within each partition, as the year is in one file for each year.
    """
    if not all(each.alone for each in probes):
        return False
    if len(probes) < 2:
        return True
    rows = pd.concat([each.rows for each in probes])
    rows, _ = complete_rows(rows, list(rows.columns), may_lack=list(rows.columns))
    return _gives(evaluate, rows, np.concatenate([each.values for each in probes]))


def _gives(evaluate: Evaluate, rows: pd.DataFrame, expected: Array) -> bool:
    try:
        found = np.asarray(evaluate(rows))
    except DataError:
        return False
    if found.shape != expected.shape:
        return False
    if found.dtype.kind == expected.dtype.kind == "f":
        return bool(np.allclose(found, expected, 1e-9, 1e-12, equal_nan=True))
    known = ~pd.isna(expected)
    return np.array_equal(~pd.isna(found), known) and np.array_equal(found[known], expected[known])


def depends_on_other_rows(code: str, where: str, remedy: str) -> DataError:
    return DataError(
        f"{format_value(code)} depends on the other rows, so it would mean something else {where}.", remedy
    )


def require_rowwise_roles(expressions: Iterable[Expression], frames: Partitions[pd.DataFrame]) -> None:
    """Refuse a response or a cluster that would be computed differently in each of several partitions."""
    if len(frames.items) < 2 or not (doubtful := [each for each in expressions if not each.is_elementwise]):
        return
    found = frames.collect(lambda data: [_probe_role(expression, data) for expression in doubtful])
    for expression, probes in zip(doubtful, zip(*found, strict=True), strict=True):
        if not is_rowwise(partial(_role, expression), [each for each in probes if each is not None]):
            raise depends_on_other_rows(expression.code, "by partition", "Compute it as a column first.")


def _role(expression: Expression, frame: pd.DataFrame) -> pd.Series:
    return as_series(expression(frame), frame, expression.name)


def _probe_role(expression: Expression, data: pd.DataFrame) -> Probe | None:
    frame, _ = complete_rows(data, expression.columns)
    if not len(frame):
        return None
    return probe(partial(_role, expression), frame, expression.columns, _role(expression, frame))
