"""Several tables in one file, one below the other."""

from collections.abc import Sequence
from itertools import pairwise, takewhile

import pandas as pd

from survmodels.data.problems import DataError, format_list
from survmodels.io.cells import is_number, is_word
from survmodels.io.headers import YEAR, key_name
from survmodels.io.layout import Row, as_line, filled, numeric_columns


def later_tables(rows: Sequence[Row], top: int, start: int) -> list[int]:
    """Where the titles of further tables begin, below the one with names at ``top`` and data from ``start``.

    The same names after a mere blank row are those of a joined file, and begin no table.
    """
    thin = {i for i in range(start, len(rows)) if rows[i].count("") >= len(rows[i]) - 1}
    found = []
    for i in sorted(i + 1 for i in thin if i + 1 not in thin and i + 1 < len(rows)):
        first = i - 1
        while first - 1 in thin:
            first -= 1
        if first == start:
            continue
        if filled(rows[i]) == filled(rows[top]):
            begins = any(is_word(cell) for row in rows[first:i] for cell in row)
        else:
            has_gap_and_title = 0 < sum(bool(filled(row)) for row in rows[first:i]) < i - first
            begins = _is_header(rows[i], rows[i + 1 : i + 31], least=1 if has_gap_and_title else 2)
        if begins and sum(any(map(is_number, row)) for row in rows[i + 1 : i + 8]) > 1:
            # Text that follows the data without a gap belongs to the table above.
            found.append(next((k for k in range(first, i) if not filled(rows[k])), first))
    return found


def earlier_table(rows: Sequence[Row], top: int) -> int | None:
    """The header of a table among the rows above ``top``, which would otherwise pass for a title."""
    for i in range(top - 2):
        body = list(takewhile(lambda row: len(filled(row)) > 1 and any(map(is_number, row)), rows[i + 1 : top]))
        if len(body) < 2 or any(str(row[0]).endswith((":", "=")) or str(row[0]).startswith("#") for row in body):
            continue
        one_column = len(body) > 4 and len(filled(rows[i])) > 1 and all(map(is_word, filled(rows[i])))
        if one_column or _is_header(rows[i], body) or filled(rows[i]) == filled(rows[top]):
            return i
    return None


def _is_header(row: Row, below: Sequence[Row], least: int = 2) -> bool:
    """Whether a row has words above at ``least`` so many columns of numbers, or is a run of years."""
    cells = [str(cell) for cell in filled(row[1:])]
    if len(cells) > 2 and all(map(YEAR.fullmatch, cells)) and not is_number(row[0]):
        return all(abs(int(b[:4]) - int(a[:4])) == 1 for a, b in pairwise(cells))
    if any(map(is_number, row)) or not all(map(is_word, filled(row))):
        return False
    named = sum(row[j] != "" for j in numeric_columns(below, len(row)))
    return named >= least


def labels_of(titles: Sequence[Sequence[str]]) -> list[str]:
    """For each table, the nearest line of its title that tells it from the others, or else its number."""
    for lines in zip(*(reversed(title) for title in titles), strict=False):
        if len(set(lines)) == len(lines):
            return list(lines)
    return [str(number) for number in range(1, len(titles) + 1)]


def stacked(tables: Sequence[pd.DataFrame], labels: Sequence[str], otherwise: str) -> pd.DataFrame:
    """Tables as one, with their labels in a first column. One of them must have all the columns."""
    widest = max(tables, key=lambda table: table.shape[1]).columns
    if any(table.columns.has_duplicates or not table.columns.isin(widest).all() for table in tables):
        starts = [int(table.index[0]) for table in tables if len(table)]
        raise DataError(
            f"The file holds {len(tables)} tables with different columns, whose rows begin on the lines "
            f"{format_list(starts)}.",
            "Choose one with part=, counting from 1.",
        )
    key = key_name(labels, otherwise)
    while key in widest:
        key += "_"
    whole = pd.concat([table.astype(object).reindex(columns=widest).astype(object) for table in tables])
    whole.insert(0, key, [label for label, table in zip(labels, tables, strict=True) for _ in range(len(table))])
    return whole


def by_section(table: pd.DataFrame) -> pd.DataFrame:
    """Headings within a table, such as ``Men`` and ``Women``, as a column, if the same rows follow each."""
    if table.shape[1] < 2 or len(table) < 6 or table.iloc[0].count() != 1:
        return table
    lone = (table.count(axis=1) == 1).to_numpy()
    labels = [as_line(list(table.iloc[i].dropna())) for i in lone.nonzero()[0]]
    sections = [rows.iloc[1:] for _, rows in table.groupby(lone.cumsum())]
    stubs = {tuple(section.iloc[:, 0].astype(str)) for section in sections}
    if len(set(labels)) < max(len(labels), 2) or len(stubs) > 1 or len(sections[0]) < 2:
        return table
    return stacked(sections, labels, "group")
