"""What one cell holds: nothing, a number in some notation, or text."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple, TypeAlias

from survmodels.data.problems import format_list

Cell: TypeAlias = str | float  # cleaned text, "" where empty; a workbook gives floats too

# Missing in any column, and missing only among numbers or dates, since "None" or "unknown" may be a real category.
MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "\\n", "missing", ".", "..", "?"})
DASHES = frozenset({"-", "--", "---", "\u2013", "\u2014"})
NO_NUMBER = (
    MISSING
    | DASHES
    | {":", "...", "\u2026", "none", "unknown", "suppressed", "unreliable", "not applicable", "not available"}
    | {"n.v.t.", "nvt", "onbekend", "#n/b", "#nv", "k.a."}
)

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"([+-]?[1-9][0-9]{0,2}(?:([ '\u2019.,])[0-9]{3}(?:\2[0-9]{3})*|(?:,[0-9]{2})+,[0-9]{3}))(?:([.,])([0-9]*))?"
)
_INFINITE = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
_INVISIBLE = dict.fromkeys([0x200B, 0xFEFF]) | dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F], " ")


class Number(NamedTuple):
    """The value of a cell if the decimal mark is a point and if it is a comma; None where that cannot be."""

    point: float | None
    comma: float | None


def cleaned(cell: str) -> str:
    """Text without stray or unusual spaces, and with accents in one form."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))).strip()


def as_number(cell: Cell) -> Number | None:
    """Read a cleaned cell as a number, with or without thousands separators.

    Examples
    --------
    >>> as_number("1.234,5"), as_number("1,234"), as_number("1-4")
    (Number(point=None, comma=1234.5), Number(point=1234.0, comma=1.234), None)
    """
    if not isinstance(cell, str):
        value = float(str(cell) if isinstance(cell, int) and abs(cell) > 1 else cell)  # a huge integer would overflow
        return Number(value, value)
    text = cell if cell.isascii() else cell.translate(_WIDE)
    if _PLAIN.fullmatch(text):
        value = float(text.replace(",", "."))
        if "." not in text and "," not in text:
            return Number(value, value)
        grouped = float(text.replace(",", "").replace(".", "")) if _EITHER.fullmatch(text) else None
        return Number(value, grouped) if "." in text else Number(grouped, value)
    if match := _GROUPED.fullmatch(text):
        whole, separator, mark = match[1], match[2] or ",", match[3]
        if separator == mark:
            return None
        value = float(f"{re.sub('[^0-9-]', '', whole)}.{match[4] or 0}")
        return Number(
            None if separator == "." or mark == "," else value, None if separator == "," or mark == "." else value
        )
    return Number(float(text), float(text)) if _INFINITE.fullmatch(text) else None


def is_word(cell: Cell) -> bool:
    """Whether a cleaned cell holds text: no number, and no spelling of missing."""
    return isinstance(cell, str) and cell.casefold() not in NO_NUMBER and as_number(cell) is None


def is_number(cell: Cell) -> bool:
    """Whether a cleaned cell holds a number in any notation."""
    return as_number(cell) is not None


def lines(numbers: Collection[int]) -> str:
    """Places in a file, such as ``line 7`` or ``2 lines (7, 9)``."""
    return f"line {format_list(numbers)}" if len(numbers) == 1 else f"{len(numbers):,} lines ({format_list(numbers)})"
