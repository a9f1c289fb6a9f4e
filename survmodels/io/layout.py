"""Where the table stands among the rows of a file: below titles, above notes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeAlias

from survmodels.data.counts.ages import is_total
from survmodels.data.problems import DataError
from survmodels.io.cells import DASHES, Cell, as_number, is_number, is_word

Row: TypeAlias = Sequence[Cell]
IsHeader: TypeAlias = Callable[[list[str]], bool]

HEAD_ROWS = 400
_COMMENT = re.compile(r"#(\s|#|$)|```|(sources?|notes?|bron|quelle|export\w*|created|generated)\s*:|\u00a9", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|n|no\.|(in )?(years?|yrs?|months?|days?|jaar|dagen|aantal|number|count|persons?|people)"
    r"|person[- ]years|k?g|[cm]?m|mmhg|\w{1,4}/\w{1,3}|(per|x) [0-9 ,.]+",
    re.IGNORECASE,
)


def filled(row: Row) -> list[Cell]:
    """The cells of a row that are not empty."""
    return [cell for cell in row if cell != ""]


def extent(row: Row) -> int:
    """The length of a row without the empty cells at its end."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1] != ""), 0)


def as_line(row: Row) -> str:
    """A title or a note as one piece of text."""
    return " ".join(map(str, filled(row)))


def find_header(rows: Sequence[Row]) -> int:
    """The position of the column names: the first row that is as full as the data, unless a later one is better."""
    used = [i for i, row in enumerate(rows[:HEAD_ROWS]) if filled(row) and not _is_comment(row)]
    if used and used[0] and _is_commented_header(rows[used[0] - 1], rows[used[0]]):
        return used[0] - 1
    if not used:
        raise DataError("The file holds no table.", "Download or save it again.")
    sample = [rows[i] for i in used]
    data = [row for row in sample if len(filled(row)) > 1] or sample
    length = Counter(len(row) for row in reversed(data)).most_common(1)[0][0]
    usual = sorted(len(filled(row)) for row in data)[len(data) // 2]
    # R and pandas leave the name of the row labels empty.
    full = (i for i in used if len(filled(rows[i])) + (rows[i][0] == "" and usual > 2) >= usual)
    first = next((i for i in full if extent(rows[i]) <= length), used[0])
    if not _could_be_names(rows[first]) and not _heads_numbers(rows[first], rows[first + 1 :]):
        above = [i for i in used if i < first and _could_be_names(rows[i])]
        partial = [i for i in above if len(filled(rows[i])) > 1] or [i for i in above if i == first - 1]
        if partial:
            return partial[-1]
        if usual > 2 or len(filled(rows[first])) == sum(map(is_number, rows[first])):
            raise DataError(
                f"Line {first + 1} holds numbers where column names are expected.",
                "Add a line of names above the data, or give their line with read_table(header=).",
            )
    for i in [i for i in used if i > first][:10]:
        below = [rows[j] for j in used if j > i]
        if rows[i] != rows[first] and _names_numbers(rows[i], below, after_gap=not filled(rows[i - 1])):
            first = i
        elif usual > 2 and any(map(is_number, rows[i])):
            break
    return _below_preamble(rows, [i for i in used if i >= first])


def _below_preamble(rows: Sequence[Row], used: list[int]) -> int:
    """The first of the ``used`` rows, unless it only opens a list of keys and values above the real header."""
    top, with_numbers = used[0], 0
    for k, i in enumerate(used[1:-2], 1):
        with_numbers += any(map(is_number, rows[i][:50]))
        if 2 * with_numbers > k + 5:
            break
        if not any(map(is_number, rows[used[k + 1]][:50])) or not is_word(rows[i][0]) or not _could_be_names(rows[i]):
            continue
        above, below = [rows[j] for j in used[:k]], [rows[j] for j in used[k + 1 : k + 31]]
        keys = sum(str(row[0]).endswith((":", "=")) for row in above)
        if (filled(rows[i - 1]) and 2 * keys < k) or not all(any(map(is_number, row)) for row in below[:5]):
            continue
        for j in numeric_columns(below, len(rows[i])):
            words = sum(is_word(row[j]) for row in above if j < len(row))
            if is_word(rows[i][j]) and not str(rows[i][0]).endswith(":") and words > max(k / 2, 2):
                top = i
    return top


def _is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(str(filled(row)[0])))


def _is_commented_header(row: Row, following: Row) -> bool:
    """Whether a row such as ``# time,died``, as NumPy writes it, names the numbers on the next."""
    names = bool(row) and str(row[0]).startswith("#") and all(map(is_word, row))
    return names and len(row) >= len(following) > 1 and any(map(is_number, following))


def _heads_numbers(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row begins with words, some above numbers, and has numbers only at its end, as in ``age,0,1``."""
    words = next((j for j, cell in enumerate(row) if is_number(cell)), len(row))
    return not any(map(is_word, row[words:])) and any(
        j < words and is_word(row[j]) for j in numeric_columns(below, len(row))
    )


def _could_be_names(row: Row) -> bool:
    """Names are words, or rising or falling whole numbers after some words, as with years or ages across."""
    cells = filled(row)
    numbers = [number.point for cell in cells if (number := as_number(cell))]
    values = [value for value in numbers if value is not None]
    if len(values) < len(numbers):
        return False
    if len(numbers) == len(cells):  # years across, beside an empty corner
        near = all(v in range(1500, 2200) for v in values) and all(0 < abs(b - a) <= 10 for a, b in pairwise(values))
        return near and len(values) > 1 and row[0] == ""
    if sum(map(is_word, cells)) > 2 * len(values) + 2 or all(v in range(1500, 2200) for v in values):
        return True
    steps = {b - a for a, b in pairwise(values)}
    return len(values) > 3 and is_word(cells[0]) and steps <= {1, 4, 5, 10}


def numeric_columns(rows: Sequence[Row], width: int) -> list[int]:
    """The columns that have more numbers than words in the first rows."""
    columns = [[row[j] for row in rows[:30] if j < len(row)] for j in range(width)]
    return [j for j, cells in enumerate(columns) if sum(map(is_number, cells)) > sum(map(is_word, cells))]


def _names_numbers(row: Row, below: Sequence[Row], *, after_gap: bool) -> bool:
    """Whether a row has a name of its own above every column of numbers."""
    cells = filled(row)
    if not all(map(is_word, cells)) or len(set(cells)) < len(cells) or is_units(row, below):
        return False
    numeric = numeric_columns(below, len(row))
    named = [row[j] for j in numeric if j or row[j] != ""]
    return len(named) >= 2 - after_gap and all(str(name)[:1].isalpha() for name in named)


def is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row holds only units, such as ``years`` or ``(kg)``, some of them above numbers."""
    cells = filled(row)
    if not all(cell in DASHES or _UNIT.fullmatch(str(cell)) for cell in cells):
        return False
    return any(row[j] != "" for j in numeric_columns(below, len(row)))


def count_notes(last_rows: Sequence[Row]) -> int:
    """How many of the last rows are notes. A row such as ``85+`` with no counts is data, and must stay."""
    start = len(last_rows)
    for i in range(len(last_rows) - 1, -1, -1):
        cells = filled(last_rows[i])
        if not cells:
            continue
        first = str(cells[0])
        if _is_comment(last_rows[i]) or (len(cells) == 1 and _reads_as_note(first, last_rows[:i])):
            start = i
        elif len(cells) > 1:
            break
    return len(last_rows) - start


def _reads_as_note(text: str, above: Sequence[Row]) -> bool:
    if text.startswith(("*", "---")) or text.endswith(":") or ": " in text:
        return True
    words = re.findall(r"[^\W\d]{2,}", text)
    apart = bool(above) and not filled(above[-1])
    return len(words) >= (2 if apart else 5) and not re.match(r"[0-9]+\s*(years?|jaar|\+)", text)


def total_label(row: Row) -> int | None:
    """The position of a word such as ``Total`` that opens a row."""
    position = next((j for j, cell in enumerate(row) if cell != ""), None)
    return position if position is not None and is_total(str(row[position]).rstrip(":")) else None
