"""Eurostat's two formats, TSV with years across and SDMX-CSV, as one long table."""

import re

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_list
from survmodels.io import published
from survmodels.io.cells import lines
from survmodels.io.distinct import FactorizedColumn
from survmodels.io.sheet import Sheet
from survmodels.io.source import Source, errors_name_file
from survmodels.numerics.arrays import Array

OPEN = np.inf  # the lower bound of Y_OPEN, which its label does not give
_ACROSS = re.compile(r"\\time(_period)?$", re.IGNORECASE)
_FLAGGED = re.compile(r"\s*(.*?[0-9:])\s*([a-z]*(?: ?@[A-Z])?)\s*", re.DOTALL)
_NO_DIMENSION = re.compile("structure.*|dataflow|last[ _]update|action|obs_.*|conf_status|time_period|column_[0-9]+")


def is_eurostat_header(names: list[str]) -> bool:
    """Whether these are the column names of a Eurostat file."""
    folded = {name.split(":")[0].casefold() for name in names}
    return {"time_period", "obs_value"} <= folded or any(_ACROSS.search(name) for name in names)


def read_long(source: Source) -> pd.DataFrame:
    """The dimensions, the bounds of the ages, ``year``, ``value`` and ``flag``."""
    with errors_name_file(source):
        sheet = published.open_published(
            source, is_eurostat_header, "a Eurostat TSV or SDMX-CSV file, which has TIME_PERIOD or time in its header"
        )
        across = any(_ACROSS.search(name) for name in sheet.cells)
        table = _from_tsv(sheet) if across else _from_sdmx(sheet)
        published.check_once(table, [name for name in table if name not in ("value", "flag")])
        return table


def _from_tsv(sheet: Sheet) -> pd.DataFrame:
    names = list(sheet.cells.columns)
    place = next(j for j, name in enumerate(names) if _ACROSS.search(name))
    dimensions = _ACROSS.sub("", names[place]).split(",")
    joined = [key.split(",") for key in published.key_labels(sheet.cells[names[place]])]
    if wrong := [line for line, key in zip(sheet.cells.index, joined, strict=True) if len(key) != len(dimensions)]:
        raise DataError(
            f"The keys on {lines(wrong)} do not match {format_list(dimensions, 9)}.", "Download the file again."
        )
    split = pd.DataFrame(joined, index=sheet.cells.index, dtype=object)
    columns = {name: split[j].rename(name) for j, name in enumerate(dimensions)}
    periods = [name for name in names if name[:1].isdigit()]
    if len(dimensions) == 1:  # a spreadsheet has split the keys at their commas
        columns = {name: sheet.cells[name] for name in names[:place] if name not in periods} | columns
    if not periods:
        raise DataError("There are no columns of years.", "Download the file again.")
    if others := [name for name in periods if not re.fullmatch("[0-9]{4}", name)]:
        raise DataError(f"The periods {format_list(others)} are not calendar years.", "Download annual figures.")
    keys = _keys(columns)
    cells = sheet.cells[periods].to_numpy(dtype=object).ravel()
    rows = np.repeat(np.arange(len(keys)), len(periods))
    values, flags = _values(sheet, pd.Series(cells, index=sheet.cells.index[rows], name="value", dtype=object), keys)
    years = np.tile(np.array(periods, dtype=np.int64), len(keys))
    return keys.iloc[rows].reset_index(drop=True).assign(year=years, value=values, flag=flags)


def _from_sdmx(sheet: Sheet) -> pd.DataFrame:
    names = list(sheet.cells.columns)
    if "structure_name" in map(str.casefold, names):  # each column of codes is followed by one of labels
        codes = [name for name in names if re.fullmatch("[a-z][a-z0-9_]*|[A-Z]+(_[A-Z]+)+|STRUCTURE", name)]
        names = codes if "TIME_PERIOD" in codes else names[:3] + names[3::2]
    cells = {name.split(":")[0].casefold(): sheet.cells[name].map(_code, na_action="ignore") for name in names}
    if not {"time_period", "obs_value"} <= set(cells):
        raise DataError("The columns of codes and of labels do not come in pairs.", "Download the file again.")
    keys = _keys({name: c for name, c in cells.items() if not _NO_DIMENSION.fullmatch(name) and c.notna().any()})
    values, flags = _values(sheet, cells["obs_value"], keys)
    if "obs_flag" in cells:
        flags = cells["obs_flag"].where(cells["obs_flag"].notna(), "").to_numpy(dtype=object)
    return keys.assign(year=published.years(cells["time_period"]), value=values, flag=flags)


def _code(cell: str | float) -> str | float:
    """``NL`` from ``NL:Netherlands``."""
    return cell.split(":")[0] if isinstance(cell, str) and re.match(r"[\w-]+: ?\w", cell) else cell


def _keys(columns: dict[str, pd.Series]) -> pd.DataFrame:
    keys: dict[str, Array] = {}
    for name, cells in columns.items():
        name = published.snake_case(name)
        if name == "age":
            keys |= published.ages(cells, _age_bounds)
        elif name == "sex":
            keys[name] = published.sexes(cells)
        elif name != "freq":
            keys[name] = published.key_labels(cells)
    return pd.DataFrame(keys, index=pd.RangeIndex(len(next(iter(columns.values()), ()))))


def _age_bounds(label: str) -> tuple[float, float]:
    return (OPEN, np.inf) if re.match("y_open|open-ended", label, re.IGNORECASE) else published.age_bounds(label)


def _values(sheet: Sheet, cells: pd.Series, keys: pd.DataFrame) -> tuple[Array, Array]:
    """The numbers and the flags of cells such as ``82.4 bp``, ``: c`` and ``:``."""
    if keys.columns.empty:
        raise DataError("There are no dimensions, such as age or geo.", "Download the file again.")
    column = FactorizedColumn(cells)
    matches = [_FLAGGED.fullmatch(cell[:100]) if isinstance(cell, str) else None for cell in column.cells]
    numbers = [match[1] if match else cell for match, cell in zip(matches, column.cells, strict=True)]
    bare = pd.Series(column.per_row(numbers, object), index=cells.index, name=cells.name, dtype=object)
    flags = column.per_row([match[2] if match else "" for match in matches], object, "")
    return published.amounts(sheet, bare, whole=are_counts(keys)), flags


def are_counts(table: pd.DataFrame) -> bool:
    """Whether the unit is a number of people."""
    return "unit" in table and bool(table["unit"].isin(["NR", "Number"]).all())
