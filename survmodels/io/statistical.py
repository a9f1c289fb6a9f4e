"""The data files of Stata, SAS and SPSS: stored values, and the labels of those values."""

import io
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from survmodels.data.problems import DataError, format_value, warn
from survmodels.io.cells import NO_NUMBER, Cell, cleaned
from survmodels.io.distinct import as_label
from survmodels.io.numeric import integers_if_whole
from survmodels.io.source import Source

ValueLabels: TypeAlias = Mapping[Cell, str]

_SIGNATURES = {
    "dta": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "sav": rb"\$FL[23]@",
    "por": rb"(?s).{0,160}SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_NO_ANSWER = re.compile(r"missing|unknown|refus|know|\bdk\b|no answer|applicable|not (stated|asked|reported)", re.I)


@dataclass
class Stored:
    """Columns that a file holds with their types, and the value labels of some. Missing codes are NaN already."""

    values: pd.DataFrame
    labels: Mapping[str, ValueLabels]


def format_of(content: bytes | str) -> str | None:
    """The kind of data file, from its first bytes; None for any other file."""
    if isinstance(content, str):
        return None
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, content[:200])), None)


def read_stored(content: bytes, kind: str, source: Source, encoding: str | None) -> Stored:
    """Read a file of a kind that `format_of` gave. The rows are labelled by their number, counted from 1."""
    with _damage_is_named(_PROGRAMS[kind]):
        stored = _stata(content, encoding) if kind == "dta" else _sas_or_spss(content, kind, source, encoding)
    stored.values.index = pd.RangeIndex(1, len(stored.values) + 1)
    return stored


@contextmanager
def _damage_is_named(program: str) -> Iterator[None]:
    try:
        yield
    except (DataError, Warning):
        raise
    except Exception as error:  # a damaged file raises whatever its parser meets first
        raise DataError(
            f"This is not a readable {program} file ({error}).",
            "Save or download it again. If its text is at fault, name the encoding with encoding=.",
        ) from None


class _StataFile(StataReader):
    """pandas does not tell which set of labels, or which format, belongs to a variable. It keeps both as lists."""

    def labels_by_variable(self) -> dict[str, ValueLabels]:
        sets = self.value_labels()
        pairs = zip(self._varlist, self._lbllist, strict=True)
        return {name: {int(code): text for code, text in sets[key].items()} for name, key in pairs if key in sets}

    def years(self) -> list[str]:
        return [name for name, form in zip(self._varlist, self._fmtlist, strict=True) if form.startswith("%ty")]


def _stata(content: bytes, encoding: str | None) -> Stored:
    with warnings.catch_warnings(), _StataFile(io.BytesIO(content), convert_categoricals=False) as file:
        warnings.simplefilter("ignore", UnicodeWarning)  # the text is then read as Latin-1, and put right below
        values = file.read()
        labels, years = file.labels_by_variable(), file.years()
    for name in years:
        values[name] = values[name].map(lambda date: date.year).astype(float)

    def decoded(text: str) -> str:
        """Before version 14, Stata stored text in the computer's own encoding, which pandas takes for Latin-1."""
        if text.isascii() or re.match(rb"<stata_dta><header><release>(?!117)", content):
            return text
        try:
            return text.encode("latin-1").decode(encoding or "utf-8")
        except UnicodeDecodeError:
            return text.encode("latin-1").decode(encoding or "cp1252", errors="replace")

    for name in values.columns:
        if pd.api.types.is_string_dtype(values[name]):
            values[name] = values[name].map({text: decoded(text) for text in values[name].dropna().unique()})
    for name, own in labels.items():
        labels[name] = {code: decoded(text) for code, text in own.items()}
    return Stored(values, labels)


def _sas_or_spss(content: bytes, kind: str, source: Source, encoding: str | None) -> Stored:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"Reading {_PROGRAMS[kind]} files needs pyreadstat.", "Install it with: pip install 'survmodels[readstat]'"
        ) from None
    if kind == "xport":
        _check_transport_file(content)
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    values, about = getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), dates_as_pandas_datetime=True, **options)
    if _PROGRAMS[kind] == "SPSS":
        return Stored(values, about.variable_value_labels)
    catalogue = _catalogue_beside(source)
    sets = pyreadstat.read_sas7bcat(str(catalogue), encoding=encoding)[1].value_labels if catalogue else {}
    formats = {name: re.sub(r"[0-9.]+$", "", form or "") for name, form in about.original_variable_types.items()}
    return Stored(values, {name: dict(sets[form].items()) for name, form in formats.items() if form in sets})


def _check_transport_file(content: bytes) -> None:
    """A transport file does not state its number of rows, so the parser would notice neither fault."""
    if len(content) % 80:
        raise DataError("The SAS transport file is cut short.", "Download or save it again.")
    if (members := content.count(b"HEADER RECORD*******MEMB")) > 1:
        raise DataError(f"The SAS transport file holds {members} data sets.", "Export the one that you need by itself.")


def _catalogue_beside(source: Source) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(source))
    return next(filter(Path.is_file, (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))), None)


def typed_columns(
    stored: Stored, wanted: list[str], *, text: Collection[str], codes: Collection[str], absent: Collection[str]
) -> pd.DataFrame:
    """The ``wanted`` columns in the types that a text file gets, and as categories where every value has a label."""
    done: dict[str, pd.Series] = {}
    doubtful: dict[str, ValueLabels] = {}
    for name in wanted:
        labels = {code: cleaned(label) for code, label in stored.labels.get(name, {}).items() if label.strip()}
        column = _plain(stored.values[name], labels, absent)
        present = column.dropna().unique().tolist() if labels or name in text else []
        if name in codes:
            labels = {}
        used = {value: labels[value] for value in present if value in labels}
        if used and (len(used) == len(present) or name in text or column.dtype.kind == "O"):
            column = _categories(column, {value: labels.get(value, as_label(value)) for value in sorted(present)})
        elif name in text:
            column = column.map({value: as_label(value) for value in present})
        elif used and (suspects := _like_missing_codes(used, present)):
            doubtful[name] = suspects
        done[name] = column
    if doubtful:
        _warn_of_codes(doubtful)
    return pd.DataFrame(done, index=stored.values.index)


def _plain(column: pd.Series, labels: ValueLabels, absent: Collection[str]) -> pd.Series:
    """Numbers in 64 bits, since a square overflows Stata's bytes; dates in one unit; empty text as missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if absent:
        spelled = ((value, {as_label(value), labels.get(value)}) for value in column.dropna().unique().tolist())
        column = column.mask(column.isin([value for value, ways in spelled if not ways.isdisjoint(absent)]))
    if column.dtype.kind == "M":
        return column.astype("datetime64[us]")
    if column.dtype.kind in "iuf":
        return pd.Series(integers_if_whole(column.to_numpy(float)), index=column.index)
    distinct = column.dropna().unique().tolist()
    return column.map({cell: (cleaned(cell) or np.nan) if isinstance(cell, str) else cell for cell in distinct})


def _categories(column: pd.Series, labels: ValueLabels) -> pd.Series:
    """Codes that share a label stay apart, as ``Other (3)`` and ``Other (4)``."""
    shared = pd.Index(list(labels.values())).duplicated(keep=False)
    names = [
        f"{label} ({as_label(code)})" if twin else label
        for (code, label), twin in zip(labels.items(), shared, strict=True)
    ]
    return pd.Series(pd.Categorical.from_codes(pd.Index(list(labels)).get_indexer(column), names), index=column.index)


def _like_missing_codes(used: ValueLabels, present: list[float]) -> ValueLabels:
    """The labelled values among measurements that say "no answer", or lie apart from the rest as -1 and 99 do."""
    measured = [value for value in present if value not in used]
    low, high = min(measured), max(measured)

    def apart(code: float) -> bool:
        return code < 0 <= low or (code > high + 1 and bool(re.fullmatch(r"9*[6-9]|8+|7+", as_label(code))))

    return {
        code: label
        for code, label in used.items()
        if apart(float(code)) or label.casefold() in NO_NUMBER - {"none"} or _NO_ANSWER.search(label)
    }


def _warn_of_codes(doubtful: Mapping[str, ValueLabels]) -> None:
    shown = [
        f"{format_value(name)} has {as_label(code)} for {format_value(label)}"
        for name, labels in doubtful.items()
        for code, label in labels.items()
    ]
    warn(
        f"Values that look like missing codes were read as numbers: {'; '.join(shown[:5])}"
        f"{f'; and {len(shown) - 5:,} more' if len(shown) > 5 else ''}.",
        "List their labels in missing=, or name the column in codes= if the numbers are meant.",
        column=next(iter(doubtful)),
        values=next(iter(doubtful.values())),
    )
