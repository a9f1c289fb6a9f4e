"""From file names and typed words to tables and values."""

import argparse
import io
import operator
import re
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import reduce
from pathlib import Path

import pandas as pd

from survmodels.cli.arguments import given
from survmodels.cli.flags import flag
from survmodels.data.problems import DataError, format_list, format_value, suggestion
from survmodels.data.tables import Frame, is_dask
from survmodels.io import read_table
from survmodels.io.source import Source

_PARQUET = (".parquet", ".parq", ".pq")


def is_parquet(name: str) -> bool:
    """Whether a name is that of a Parquet file or a folder."""
    return name != "-" and (Path(name).is_dir() or Path(name).suffix.casefold() in _PARQUET)


def opener(name: str) -> Callable[[], Source]:
    """A function that opens the file anew at each call, even if it is standard input or another pipe."""
    if name != "-" and not Path(name).is_fifo():
        return lambda: name
    content = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    return lambda: io.BytesIO(content)


def load(
    options: argparse.Namespace, source: Source, mentions: Iterable[str | None], *, patterns: Sequence[str] = ()
) -> Frame:
    """The table, with each column spelled as the command line spells it (``Entry Age`` as ``entry_age``).

    Only the columns that occur in ``mentions`` or match ``patterns`` are read, so that faults in others do not matter.
    """
    text = "\n".join(filter(None, [*mentions, *(name for name, _ in options.where or ()), *(options.text or ())]))
    if is_parquet(options.file):
        if extra := given(options):
            raise DataError(
                f"{flag(next(iter(extra)))} applies to text and xlsx files, not to Parquet.", "Leave it out."
            )
        table = _parquet(Path(options.file))
    else:
        table = _read(source, options, text, patterns)
    spelled = {name: _spellings(str(name), text) for name in table.columns}
    renamed = {name: found[0] for name, found in spelled.items() if found and not set(found) & set(table.columns)}
    return table.rename(columns=renamed) if renamed and len(set(renamed.values())) == len(renamed) else table


def matching(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """The names that fit one of some patterns such as ``rep*``, in any case."""
    return [name for name in names if any(fnmatchcase(name.casefold(), one.casefold()) for one in patterns)]


def _spellings(name: str, text: str) -> list[str]:
    """The ways in which a column's name is written in ``text``, other than as a function."""
    forms = "|".join(map(re.escape, (name, re.sub(r"[ .-]", "_", name))))
    found = re.finditer(rf"(?<![\w.])(?:{forms})(?![\w(])", text, re.IGNORECASE)
    return [match[0] for match in found if match[0] == name or not text.startswith("np.", match.start())]


def _read(source: Source, options: argparse.Namespace, text: str, patterns: Sequence[str]) -> pd.DataFrame:
    unused: list[str] = []

    def wanted(name: str) -> bool:
        if matching([name], patterns) or _spellings(name, text):
            return True
        unused.append(name)
        return False

    return _with_blank_columns(read_table(source, columns=wanted, line_numbers=True, **given(options)), unused)


def _with_blank_columns(table: pd.DataFrame, unused: list[str]) -> pd.DataFrame:
    """Add blank columns for those that were not read, so that a misspelt name still gets its suggestion."""
    blank = pd.DataFrame(False, index=table.index, columns=list(dict.fromkeys(unused)))
    return pd.concat([table, blank], axis=1) if unused else table


def _parquet(path: Path) -> Frame:
    if not path.exists():
        raise DataError(f"There is no file {str(path)!r}.", "Check the path.")
    parts = sorted(file for file in path.rglob("*") if file.suffix in _PARQUET and file.is_file())
    if path.is_dir() and not parts:
        raise DataError(f"The folder {str(path)!r} holds no Parquet files.", "Name a file in it.")
    part = path
    try:
        if not path.is_dir():
            return pd.read_parquet(path)
        import dask.dataframe as dd
        import pyarrow.parquet as pq

        # Dask looks at the first file only, and would meet a damaged or different one in the middle of the fit.
        names = [set(pq.read_schema(part := file).names) - {"__index_level_0__"} for file in parts]
        if odd := [file.name for file, own in zip(parts, names, strict=True) if own != names[0]]:
            raise DataError(
                f"The columns of {format_list(odd)} differ from those of {parts[0].name!r}.", "Keep one table here."
            )
        return dd.read_parquet(str(path))
    except DataError:
        raise
    except ImportError:
        raise DataError(
            "Reading Parquet needs Dask and PyArrow.", "Install them with: pip install 'survmodels[dask]'"
        ) from None
    except (ValueError, OSError, TypeError) as error:
        raise DataError(
            f"{str(part)!r} cannot be read as Parquet: {str(error).splitlines()[0]}", "Save it again."
        ) from None


def in_memory(table: Frame, mentions: Iterable[str | None]) -> pd.DataFrame:
    """The table as a pandas frame. Of a Dask DataFrame, only the columns that occur in ``mentions`` are read."""
    if not is_dask(table):
        return table
    text = "\n".join(filter(None, mentions))
    unused = [name for name in table.columns if not _spellings(str(name), text)]
    return _with_blank_columns(table.drop(columns=unused).compute().reset_index(drop=True), unused)


def check_columns(table: Frame, names: Iterable[str]) -> None:
    """Refuse a name that is not a column."""
    for name in names:
        if name not in table.columns:
            raise DataError(f"There is no column {format_value(name)}.", suggestion(name, table.columns), column=name)


def typed(table: Frame, name: str, word: str) -> Hashable:
    """A word from the command line as a value of a column: ``10`` may be a number or a label."""
    check_columns(table, [name])
    dtype = table[name].dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if word not in dtype.categories and number_or_word(word) in dtype.categories.tolist():
            return number_or_word(word)
        dtype = dtype.categories.dtype
    if pd.api.types.is_bool_dtype(dtype) and word.casefold() in ("true", "false", "1", "0"):
        return word.casefold() in ("true", "1")
    if not pd.api.types.is_numeric_dtype(dtype):
        return word
    if isinstance(number := number_or_word(word), str):
        raise DataError(
            f"{format_value(name)} holds numbers, so {format_value(word)} is not one of its values.",
            "Give a number.",
            column=name,
            values=[word],
        )
    return number


def number_or_word(word: str) -> float | str:
    """``1`` and ``2.5`` as numbers; anything else as it is."""
    with suppress(ValueError):
        return int(word)  # a float would round a long id to its neighbour
    try:
        number = float(word)
    except ValueError:
        return word
    return int(number) if number.is_integer() else number


def reference_of(table: Frame, options: argparse.Namespace) -> dict[str, Hashable] | None:
    """``--reference`` as the library takes it."""
    pairs = options.reference or []
    if len(dict(pairs)) < len(pairs):
        raise DataError("--reference takes one value for each column.", "Name each column once.")
    return {name: typed(table, name, word) for name, word in pairs} or None


def selected(table: Frame, options: argparse.Namespace, option: str = "--where") -> Frame:
    """The rows that ``--where`` keeps."""
    return table[chosen_rows(table, options.where, option)] if options.where else table


def chosen_rows(table: Frame, pairs: list[tuple[str, str]], option: str = "--where") -> pd.Series:
    """The mask of the rows that have these values. Several values of one column are alternatives."""
    words: dict[str, list[str]] = {}
    for name, word in pairs:
        words.setdefault(name, []).append(word)
    mask = None
    for name, own in words.items():
        matches = [_rows_with(table, name, word) for word in own]
        matches = [(value, rows if mask is None else rows & mask) for value, rows in matches]
        if not is_dask(table) and (absent := [value for value, rows in matches if not rows.any()]):
            present = (table[name] if mask is None else table[name][mask]).dropna().unique()
            raise DataError(
                f"{option} finds no row in which {format_value(name)} is {format_list(absent)}.",
                f"Choose from {format_list(present, 12)}.",
                column=name,
                values=absent,
            )
        mask = reduce(operator.or_, [rows for _, rows in matches])
    assert mask is not None
    return mask


def _rows_with(table: Frame, name: str, word: str) -> tuple[Hashable, pd.Series]:
    """A value and the mask of its rows. In a column of numbers, ``2010..2019`` is a range with both its ends."""
    check_columns(table, [name])
    first, dots, last = word.partition("..")
    if dots and pd.api.types.is_numeric_dtype(table[name].dtype):
        return word, table[name].between(typed(table, name, first), typed(table, name, last)).fillna(False)
    value = typed(table, name, word)
    return value, table[name].isin([value])
