"""What a command has found, written as text, CSV or JSON."""

import argparse
import json
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.display import guarded
from survmodels.data.problems import DataError, format_list, format_value, suggestion
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

Tables: TypeAlias = dict[str, tuple[str, pd.DataFrame]]

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass
class Report:
    """The answer of one command.

    Attributes
    ----------
    opening
        Text above the tables.
    facts
        What JSON gives in place of that text.
    tables
        By name, each with its heading. A table without a heading is left out of the text, whose opening covers it.
    main
        The name of the table that CSV gives.
    notes
        What is said on standard error although nothing is wrong.
    """

    opening: str
    facts: dict[str, object] = field(default_factory=dict)
    tables: Tables = field(default_factory=dict)
    main: str = ""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def rendered(report: Report, style: str, only: str | None = None) -> str:
    """The whole output, or ``only`` one table."""
    if only is not None and only not in report.tables:
        raise DataError(f"There is no table {format_value(only)} in this answer.", suggestion(only, report.tables))
    tables = {name: part for name, part in report.tables.items() if only in (None, name)}
    if style == "csv":
        return as_csv(tables[only or report.main][1])
    if style == "json":
        records = {name: table.to_dict("records") for name, (_, table) in tables.items()}
        whole = _json_ready({**report.facts, **records, "warnings": report.warnings})
        return json.dumps(whole, indent=2, allow_nan=False) + "\n"
    parts = [f"{heading}\n{as_text(table)}".strip("\n") for heading, table in tables.values() if heading or only]
    text = "\n\n".join(parts if only else [report.opening, *parts])
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text) + "\n"


def as_text(table: pd.DataFrame) -> str:
    """A table in aligned columns, with eight significant digits."""
    columns = []
    for name, values in table.items():
        cells = [str(name), *(_cell_text(value, name) for value in values.tolist())]
        width = max(map(len, cells))
        pad = str.rjust if pd.api.types.is_numeric_dtype(values.dtype) else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell_text(value: object, column: Hashable) -> str:
    if not isinstance(value, float):
        return str(value).replace("\n", "\\n")
    if column in ("pvalue", "extrapolated"):
        return f"{value:.3g}"
    return f"{value:.6f}" if str(column).startswith("llf") else f"{value:.8g}"


def as_csv(table: pd.DataFrame) -> str:
    """A table with all its digits. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    labels = [name for name in table if not pd.api.types.is_numeric_dtype(table[name].dtype)]
    safe = table.copy()
    for name in labels:
        safe[name] = table[name].astype(object).map(guarded)
    return str(safe.rename(columns=guarded).to_csv(index=False, lineterminator="\n"))


def _json_ready(value: object) -> object:
    """Plain Python values, with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int) else None if pd.isna(value) else str(value)


def check_targets(inputs: list[str | None], *, plot: str | None, save: str | None = None) -> None:
    """Refuse, before any work is done, a file that cannot be written or that would replace another."""
    if plot is not None and Path(plot).suffix.casefold() not in _PICTURES:
        raise DataError(f"--plot {format_value(plot)} must end in one of {format_list(_PICTURES, 9)}.")
    taken = {Path(name).resolve() for name in inputs if name}
    for path in (Path(name) for name in (plot, save) if name is not None):
        if path.is_dir() or not path.parent.is_dir():
            raise DataError(f"{str(path)!r} cannot be written.", "Name a file in a folder that exists.")
        if path.resolve() in taken:
            raise DataError(f"Writing {str(path)!r} would replace another file of this run.", "Choose a new name.")
        taken.add(path.resolve())


def save_picture(axes: "Axes | Array", path: str) -> None:
    """Write the figure of ``axes``, in the format that the name ends in."""
    first = np.ravel(np.asarray(axes, dtype=object))[0]
    first.figure.savefig(path, dpi=200, bbox_inches="tight")


def heading_of(what: str, options: argparse.Namespace, compared: str = "minus") -> str:
    """The heading of a table of answers, with the horizon, the reference and the level."""
    what += "" if options.horizon is None else f" up to {options.horizon:g}"
    if options.reference:
        what += f", {compared} that with {', '.join(f'{name} = {value}' for name, value in options.reference)}"
    return f"{what} ({level(options)} intervals)"


def level(options: argparse.Namespace) -> str:
    """Such as ``95%``."""
    return f"{100 * (1 - options.alpha):g}%"
