"""Text with separators, split into rows of cells."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError
from survmodels.io.cells import cleaned, is_number
from survmodels.io.layout import HEAD_ROWS, IsHeader, Row
from survmodels.numerics.blocks import for_each

_PIECE = 4_000_000  # characters
_SEPARATORS = "\t;,|"
_QUOTED_NAMES = re.compile(r'"[^"]*"( "[^"]*")+')  # as R's write.table has them
_USUAL_MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "."]


def find_separator(text: str, is_header: IsHeader | None = None) -> tuple[str, str]:
    """The separator, and the text without a line such as ``sep=;``. A space stands for any run of white space."""
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', text[:2000], re.IGNORECASE):
        return stated[1], text[stated.end() :]
    lines = [line for line in text[:200_000].split("\n")[:100] if line.strip()]
    for sep in _SEPARATORS if is_header else "":
        rows = ([cell.strip('" ') for cell in line.split(sep)] for line in lines[:20] if sep in line)
        if is_header and any(map(is_header, rows)):
            return sep, text
    if lines and _QUOTED_NAMES.fullmatch(lines[0]):
        return " ", text
    lines = _below_long_preamble(text) or lines
    split = {sep: [_split_roughly(line, sep) for line in lines] for sep in _SEPARATORS}
    agreeing = {sep: _agreeing(rows) for sep, rows in split.items()}
    most = max(agreeing.values())
    if most < len(lines) / 2:
        spaced = [line.split() for line in map(_masked, lines) if not set(line) & set(";|")]
        numeric = any(is_number(cell) for cell in lines[-1].split()[:50])
        if numeric and _agreeing(spaced) >= max(2 * most, len(lines) / 2 - 1, 1):
            return " ", text
    if most and agreeing["\t"] == most:
        return "\t", text
    close = [sep for sep in _SEPARATORS if agreeing[sep] >= 0.6 * most]
    return (max(close, key=lambda sep: _clean_cells(split[sep])) if most else ","), text


def _split_roughly(line: str, sep: str) -> list[str]:
    """The cells of one line, with quoted text masked, to count them."""
    return _masked(line).split(sep)


def _masked(line: str) -> str:
    return re.sub(r'"[^"]*"', "text", line)


def _below_long_preamble(text: str) -> list[str]:
    """The first lines of a table that begins far down, known by lines that are largely digits; otherwise none."""
    lines = text[:200_000].split("\n", HEAD_ROWS + 100)[: HEAD_ROWS + 100]
    run = 0
    for i, line in enumerate(lines):
        run = run + 1 if 4 * sum(map(str.isdigit, line[:200])) > len(line[:200]) else 0
        if run == 3:
            far_down = i > 30 or (i > 6 and not lines[i - 4].strip())
            return [line for line in lines[i - 3 : i + 97] if line.strip()] if far_down else []
    return []


def with_doubled_quotes(text: str, sep: str) -> str:
    """R's ``write.table`` marks a quote within quotes by a backslash, where CSV doubles it."""
    if not text.startswith('"') or '\\"' not in text:
        return text
    cell = rf'(?:"(?:[^"\\\n]|\\"|\\(?!"))*+"|[^"\n{re.escape(sep)}]*+)'
    escaped = re.compile(rf"{cell}(?:{re.escape(sep)}{cell})*+")
    lines = [line for line in text.split("\n") if '\\"' in line]
    return text.replace('\\"', '""') if all(map(escaped.fullmatch, lines)) else text


def _agreeing(rows: list[list[str]]) -> int:
    """How many rows have the commonest number of cells, which must be more than one."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _clean_cells(rows: list[list[str]]) -> int:
    """How many cells are numbers or hold no other separator."""
    cells = (cell.strip() for row in rows if len(row) > 1 for cell in row[:50])
    return sum(is_number(cell) or not any(sep in cell for sep in _SEPARATORS) for cell in cells)


def rows_of(text: str, sep: str, limit: int | None = None) -> list[Row]:
    """The first rows, or all of them, as cleaned cells."""
    if sep == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    last_line = 0
    rows: list[Row] = []
    # Only a quote that never closes swallows the line that is added here.
    reader = csv.reader(_lines(text, "\0end"), delimiter=sep, skipinitialspace=True)
    try:
        for row in islice(reader, limit):
            if row == ["\0end"]:
                break
            if reader.line_num > last_line + 1 and _swallows_rows(row, sep):
                raise csv.Error
            last_line = reader.line_num
            rows.append([cleaned(cell) for cell in row])
    except csv.Error:
        raise DataError(
            f'Line {last_line + 1} opens a quote (") that does not close, or holds a huge cell.', "Correct that line."
        ) from None
    return rows


def _lines(text: str, last: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end
    yield last


def _swallows_rows(row: list[str], sep: str) -> bool:
    """Whether a cell of several lines has swallowed rows of the table, as two stray quotes make it do."""
    least = max(len(row) - 1, 1)
    return any(cell.endswith("\0end") or ("\n" in cell and cell.count(sep) >= least * cell.count("\n")) for cell in row)


def parse_rectangle(text: str, sep: str, *, skip: int, width: int, decimal: str | None) -> pd.DataFrame | None:
    """The rows after the first ``skip`` through the quick parser of pandas, or None unless all have ``width`` cells.

    With ``decimal``, columns of plain numbers come as numbers; "" lets only whole numbers through.
    """
    above = list(islice(_lines(text, ""), skip))
    if sep == " " or not sep.isascii() or any(line.count('"') % 2 for line in above):
        return None
    start = sum(map(len, above))
    options: dict[str, Any] = {"dtype": object, "na_values": [""]}
    if decimal is not None:
        options = {"decimal": decimal or "\x01", "na_values": _USUAL_MISSING}
    try:
        frame = _parsed(text, start, sep=sep, **options)
    except (ValueError, OverflowError):
        return None
    if frame.shape[1] != width or len(frame) != _count(text, "\n", start) + (not text.endswith("\n")):
        return None
    # The parser fills short rows without a word, so a gap in the last column calls for a count of the separators.
    if frame[width - 1].isna().any():
        quoted = sum(_separators_within(frame[j], sep) for j in frame) if text.find('"', start) >= 0 else 0
        blank = len(re.compile("\n(?=\n)").findall(text, max(start - 1, 0)))
        if _count(text, sep, start) - quoted != (width - 1) * (len(frame) - blank):
            return None
    return frame


def _parsed(text: str, start: int, **options: Any) -> pd.DataFrame:
    """Parsing in parts is quicker, but a column must be parsed whole if its parts come out as different types."""
    options |= {"header": None, "keep_default_na": False, "skip_blank_lines": False, "skipinitialspace": True}
    if (frame := _in_threads(text, start, options)) is not None:
        return frame
    file = io.BytesIO(_encoded(text))
    file.seek(below := len(_encoded(text[:start])))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            return pd.read_csv(file, **options)
    except pd.errors.DtypeWarning:
        file.seek(below)
        return pd.read_csv(file, low_memory=False, **options)


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "replace")


def _count(text: str, character: str, start: int) -> int:
    """`str.count` of an ASCII character, which NumPy does about twice as fast."""
    pieces = (_encoded(text[place : place + 100_000]) for place in range(start, len(text), 100_000))
    return sum(int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord(character))) for piece in pieces)


def _in_threads(text: str, start: int, options: dict[str, Any]) -> pd.DataFrame | None:
    """Pieces of a large file, side by side. None if a quote might span lines, or the pieces do not come out alike."""
    if len(text) < 2 * _PIECE or text.find('"', start) >= 0:
        return None
    ends = (text.find("\n", place) + 1 or len(text) for place in range(start + _PIECE, len(text), _PIECE))
    pieces = list(pairwise(sorted({start, *ends, len(text)})))

    def parse(piece: tuple[int, int]) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(_encoded(text[slice(*piece)])), low_memory=False, **options)

    try:
        parts = for_each(parse, pieces)
    except ValueError:
        return None
    kinds = {tuple("number" if own in (np.int64, float) else own for own in part.dtypes) for part in parts}
    return pd.concat(parts, ignore_index=True) if len(kinds) == 1 else None


def _separators_within(cells: pd.Series, sep: str) -> int:
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return 0
    return sum(str(cell).count(sep) * count for cell, count in cells.value_counts(sort=False).items())
