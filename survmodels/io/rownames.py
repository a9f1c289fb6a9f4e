"""Tables from R's ``write.table``, whose header has no cell for the row names."""

import re
from dataclasses import replace
from itertools import pairwise

from survmodels.io.cells import is_word
from survmodels.io.layout import filled
from survmodels.io.sheet import Grid

_COUNTER = re.compile(r"(.*[_. ])?(id|nr|no|age|x|year|week|month|day)|subject|patient|person", re.IGNORECASE)


def with_name_for_row_names(grid: Grid, header: int | None) -> tuple[Grid, int | None]:
    """The grid with an empty name above the row names, as ``write.csv`` has it, and the position of its header.

    A header is also one short if a name was forgotten, or if commas serve as decimal marks too. So the first cells must
    be quoted, as R does by default, or count the rows under a name that does not suit a counter.
    """
    rows = grid.rows
    top = next((i for i, row in enumerate(rows) if len(filled(row)) > 1), 0)
    if header or ((grid.text or "").startswith('"') and top == 1 and len(rows[1]) == 2):  # the latter has one column
        top = header - 1 if header else 0
    body = [row for row in rows[top + 1 :] if filled(row)]
    if grid.text is None or not body or not rows[top] or any(len(row) != len(rows[top]) + 1 for row in body):
        return grid, None
    labels = [str(row[0]) for row in body]
    if not all(map(is_word, rows[top])) or all(row[-1] == "" for row in body) or len(set(labels)) < len(labels):
        return grid, None
    lines = grid.text.split("\n", top + 2)
    quoted = all(line.startswith('"') for line in lines[top : top + 2])
    decimal_commas = grid.separator == "," and not any("." in str(cell) for row in body for cell in row)
    if not quoted and (decimal_commas or _COUNTER.fullmatch(str(rows[top][0])) or not _count_rows(labels)):
        return grid, None
    return replace(grid, rows=[*rows[:top], ["", *rows[top]], *rows[top + 1 :]]), top


def _count_rows(labels: list[str]) -> bool:
    """Whether labels are the row numbers of a data frame, of a subset of one, or of a sorted one."""
    if not all(re.fullmatch("[1-9][0-9]{0,9}", label) for label in labels):
        return False
    numbers = [int(label) for label in labels]
    return max(numbers) == len(numbers) or all(a < b for a, b in pairwise(numbers))
