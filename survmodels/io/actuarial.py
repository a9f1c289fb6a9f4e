"""The tables of the Society of Actuaries, as its site exports them to CSV or xlsx."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_value, warn
from survmodels.io.cells import is_number
from survmodels.io.distinct import FactorizedColumn
from survmodels.io.layout import HEAD_ROWS, Row, extent, filled
from survmodels.io.numeric import Notation, decimal_marks, integers_if_whole, read_numbers
from survmodels.numerics.arrays import Array

ULTIMATE = "ultimate"
_CORNER = "row\\column"
_MORTALITY = re.compile(r"mortality|\bcso\b|group life|life table", re.IGNORECASE)


@dataclass
class _Table:
    """One table of a file in long form: a column for each axis, and ``value``, indexed by line."""

    rates: pd.DataFrame
    about: dict[str, list[str]]

    @property
    def axes(self) -> list[str]:
        return list(self.rates.columns[:-1])


def is_actuarial(rows: Sequence[Row]) -> bool:
    """Whether keys and values lead up to a header that begins with ``Row\\Column``."""
    corner = next((i for i, row in enumerate(rows[:HEAD_ROWS]) if _key(row) == _CORNER), 0)
    return any(_key(row) == "axisname" for row in rows[:corner])


def _key(row: Row) -> str:
    """``Row, Column (if applicable)->AxisName:`` as ``axisname``."""
    return str(next(iter(filled(row[:3])), "")).rpartition("->")[2].rstrip(":").casefold()


def read_actuarial(rows: Sequence[Row], separator: str | None, decimal: str | None) -> list[pd.DataFrame]:
    """The tables of a file, each with a row for each rate. Select and ultimate rates make one table."""
    marks = decimal_marks(cell for row in rows if is_number(_key(row)) for cell in row)
    notation = Notation(decimal, stated=True) if decimal else Notation.of(marks, separator)
    tables: list[_Table] = []
    about: dict[str, list[str]] = {}
    for i, row in enumerate(rows):
        key = _key(row)
        if key == _CORNER:
            tables.append(_Table(_rates(rows, i, about, notation), about))
            about = {"content type": about.get("content type", [])}
        elif key and not is_number(key):
            about[key] = [str(cell) for cell in filled(row)[1:]]
    if "axisname" in about or "table #" in about:
        raise DataError("The last table has a description but no rates.", "Download the file again.")
    value = {"value": "qx" if all(map(_holds_probabilities, tables)) else "value"}
    if [table.axes for table in tables] == [["age", "duration"], ["age"]]:
        return [_select_and_ultimate(tables[0].rates, tables[1].rates).rename(columns=value)]
    frames = [_by_attained_age(t.rates) if t.axes == ["age", "duration"] else t.rates for t in tables]
    return [frame.rename(columns=value) for frame in frames]


def _rates(rows: Sequence[Row], top: int, about: dict[str, list[str]], notation: Notation) -> pd.DataFrame:
    left, right = rows[top].index(filled(rows[top])[0]), extent(rows[top])
    body = {}
    for i in range(top + 1, len(rows)):
        if _key(rows[i]) == "table #":
            break
        if is_number(_key(rows[i])) or any(map(is_number, rows[i][left + 1 :])):
            if extent(rows[i]) > right:
                raise DataError(f"Line {i + 1} has more cells than its header on line {top + 1}.", "Correct that line.")
            body[i + 1] = [*rows[i][left:right], *[""] * (right - len(rows[i]))]
    axes = ["_".join(name.casefold().split()) for name in about.get("axisname", [])]
    width = right - left - 1
    if not body or not width or len(set(axes) - {"value"}) != len(axes) or len(axes) not in (1 + (width > 1), 2):
        raise DataError(f"The table on line {top + 1} does not match its description.", "Download the file again.")

    def numbers(name: str, cells: Row, lines: Sequence[int]) -> Array:
        column = FactorizedColumn(pd.Series(list(cells), index=list(lines), name=name, dtype=object))
        return read_numbers(column, notation)

    lines = [line for line in body for _ in range(width)]
    columns = {axes[0]: numbers(axes[0], [row[0] for row in body.values() for _ in range(width)], lines)}
    if len(axes) == 2:
        columns[axes[1]] = np.tile(numbers(axes[1], rows[top][left + 1 : right], [top + 1] * width), len(body))
    if any(np.isnan(values).any() for values in columns.values()):
        raise DataError(f"The table on line {top + 1} has a row or column without a label.", "Download the file again.")
    stated, last = about.get("maxscalevalue", [""])[:1], columns[axes[0]].max()
    if stated and stated[0].isdecimal() and last < float(stated[0]):
        warn(
            f"The table on line {top + 1} ends at {format_value(last)}, but its description says {stated[0]}.",
            "Check that the file is whole.",
        )
    columns = {name: integers_if_whole(values) for name, values in columns.items()}
    columns["value"] = numbers("rate", [cell for row in body.values() for cell in row[1:]], lines)
    rates = pd.DataFrame(columns, index=lines)
    if len(axes) == 1:
        return rates
    # The corners of a select table are empty. A gap between two rates stays, so that a life table will refuse it.
    present = ~np.isnan(columns["value"]).reshape(-1, width)
    inside = np.logical_or.accumulate(present, axis=1) & np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1]
    return rates[inside.ravel()]


def _holds_probabilities(table: _Table) -> bool:
    """The same layout serves for improvement scales, lapse rates and numbers of survivors."""
    if (scaling := "".join(table.about.get("scaling factor", []))).strip("0.,"):
        warn(
            f"The table has the scaling factor {scaling}. Its numbers are in 'value', as printed.",
            "Scale them to probabilities, and name that column 'qx'.",
        )
        return False
    is_mortality = _MORTALITY.search(" ".join(table.about.get("content type", [])))
    return bool(is_mortality) and bool(table.rates["value"].dropna().between(0, 1).all())


def _by_attained_age(select: pd.DataFrame) -> pd.DataFrame:
    """The first year after issue has duration 1, or 0 in a table that has a duration 0."""
    first = min(select["duration"].min(), 1)
    attained = select["age"].to_numpy() + select["duration"].to_numpy() - first
    return select.rename(columns={"age": "issue_age"}).assign(age=attained)[["issue_age", "duration", "age", "value"]]


def _select_and_ultimate(select: pd.DataFrame, ultimate: pd.DataFrame) -> pd.DataFrame:
    """For each age at issue its select rates and then the ultimate ones; last, the ultimate table by itself."""
    paths = []
    issued = _by_attained_age(select).groupby("issue_age")
    for issue_age, own in issued:
        paths += [own, ultimate[ultimate["age"] > own["age"].max()].assign(issue_age=issue_age)]
    paths.append(ultimate.assign(issue_age=ULTIMATE))
    table = pd.concat([path.astype({"issue_age": object}) for path in paths if len(path)])
    table["issue_age"] = pd.Categorical(table["issue_age"], categories=table["issue_age"].unique().tolist())
    return table.reindex(columns=["issue_age", "duration", "age", "value"])
