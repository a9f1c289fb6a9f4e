"""All the tables of a sheet as one: those side by side and those below each other are stacked, with a key."""

from dataclasses import replace
from itertools import pairwise

import pandas as pd

from survmodels.data.problems import DataError, format_count, warn
from survmodels.io import headers, layout, parts, rownames
from survmodels.io.cells import is_word
from survmodels.io.headers import Header
from survmodels.io.sheet import Grid, Sheet, header_row, named, uncommented, unnamed_sheet


def assemble(grid: Grid, *, header: int | None, part: int | None, decimal: str | None, as_read: bool) -> Sheet:
    """The table of a file, or its tables stacked, or the one numbered ``part``. ``header`` is a line number."""
    grid, written_by_r = rownames.with_name_for_row_names(grid, header)
    top = header_row(grid.rows, header) if written_by_r is None else written_by_r
    if header is None and (earlier := parts.earlier_table(grid.rows, top)) is not None:
        if part or layout.filled(grid.rows[earlier]) == layout.filled(grid.rows[top]):
            top = earlier
        else:
            warn(
                f"The table on line {top + 1} was read, and another on line {earlier + 1} was left out.",
                f"Read that one with part=1, or confirm this one with header={top + 1}.",
            )
    head = headers.several_rows(grid.rows, top)
    if not grid.is_large or parts.later_tables(grid.rows, top, head.start):
        grid = grid.whole()
    starts = parts.later_tables(grid.rows, top, head.start) if grid.text is None else []
    check_part(part, len(starts) + 1)
    if not starts:
        return _one_table(grid, top, head, decimal, as_read)
    sheets = []
    for number, (first, end) in enumerate(pairwise([0, *starts, len(grid.rows)]), 1):
        if part in (None, number):
            rows = grid.rows[first:end]
            own = layout.find_header(rows) if first else top
            piece = Grid(rows, grid.separator, first=first)
            sheets.append(_one_table(piece, own, headers.several_rows(rows, own), decimal, as_read))
    if part:
        return sheets[0]
    cells = parts.stacked([sheet.cells for sheet in sheets], parts.labels_of([s.title for s in sheets]), "table")
    return replace(sheets[0], cells=cells, marks=set().union(*(sheet.marks for sheet in sheets)))


def check_part(part: int | None, count: int) -> None:
    """Refuse the number of a table that the file does not have."""
    if part is not None and part > count:
        raise DataError(f"The file holds {format_count(count, 'table')}, so part={part} is none.", "Count from 1.")


def _one_table(grid: Grid, top: int, head: Header, decimal: str | None, as_read: bool) -> Sheet:
    head = uncommented(head, grid.separator)
    sheet = unnamed_sheet(grid, top, head, decimal=decimal, as_read=as_read)
    cells = _filled_down(sheet.cells) if head.tiered else sheet.cells
    claimed = {j for block in head.blocks.values() for j in block}
    if not claimed or any(cells[j].notna().any() for j in cells if j not in claimed):
        return replace(sheet, cells=parts.by_section(named(cells, head.names)))
    blocks = []
    for block in head.blocks.values():
        own = cells[list(block)].set_axis(range(len(block)), axis=1).dropna(how="all")
        blocks.append(named(own, list(block.values())))
    return replace(sheet, cells=parts.stacked(blocks, list(head.blocks), "group"))


def _filled_down(cells: pd.DataFrame) -> pd.DataFrame:
    """Repeat an outer label, such as a year, that is printed only beside the first of its months."""
    if cells.shape[1] < 3 or cells.empty:
        return cells
    outer, inner = cells[0], cells[1]
    if pd.isna(outer.iloc[0]) or 2 * outer.count() > len(outer) or not all(map(is_word, inner)):
        return cells
    cells = cells.copy()
    cells[0] = outer.dropna().to_numpy()[outer.notna().cumsum() - 1]
    return cells
