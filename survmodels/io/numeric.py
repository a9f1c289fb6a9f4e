"""Columns of numbers, whatever their decimal mark and thousands separator."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from survmodels.data.problems import format_value, warn
from survmodels.io.cells import Cell, Number, as_number
from survmodels.io.distinct import FactorizedColumn
from survmodels.numerics.arrays import Array


@dataclass(frozen=True)
class Notation:
    """How to read ``1.234`` where its own column does not tell.

    Attributes
    ----------
    mark
        The decimal mark of the file, if that is known.
    stated
        The caller gave that mark, so it holds in every column.
    whole
        The numbers are counts, so three digits after a mark are thousands.
    """

    mark: str | None = None
    stated: bool = False
    whole: bool = False

    @classmethod
    def of(cls, marks: set[str], separator: str | None) -> "Notation":
        """From the marks that a file shows. Without any, commas between the cells imply a decimal point."""
        if len(marks) == 1:
            return cls(next(iter(marks)))
        return cls("." if not marks and separator in (",", " ") else None)


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cells show beyond doubt: ``12,5`` and ``1.234.567`` both show a comma."""
    return _marks(as_number(cell) for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))


def _marks(numbers: Iterable[Number | None]) -> set[str]:
    return {"," if number.point is None else "." for number in numbers if number and None in number}


def read_numbers(
    column: FactorizedColumn, notation: Notation, remedy: str = "Correct those cells, or empty them"
) -> Array:
    """A column as floats. Any spelling of missing gives NaN; any other word is refused."""
    return to_floats(column, {i: as_number(column.cells[i]) for i in column.present()}, notation, remedy)


def to_floats(column: FactorizedColumn, read: dict[int, Number | None], notation: Notation, remedy: str) -> Array:
    """`read_numbers` for a caller that has tried each cell already."""
    numbers = {i: number for i, number in read.items() if number}
    if len(numbers) < len(read):
        column.refuse([i for i in read if i not in numbers], "holds numbers, but has", remedy)
    side = 0 if _mark(column, numbers, notation) == "." else 1
    values = np.full(len(column.cells), np.nan)
    values[list(numbers)] = [number[side] for number in numbers.values()]
    return column.per_row(values, float)


def _mark(column: FactorizedColumn, numbers: dict[int, Number], notation: Notation) -> str:
    """The decimal mark of a column: the stated one, the one that its cells prove, or else that of the file."""
    needs = {
        ".": [i for i, number in numbers.items() if number.comma is None],
        ",": [i for i, number in numbers.items() if number.point is None],
    }
    if notation.stated and notation.mark:
        if wrong := needs["," if notation.mark == "." else "."]:
            column.refuse(wrong, f"should have decimal={notation.mark!r}, but has", "Correct the option or the cells")
        return notation.mark
    if needs["."] and needs[","]:
        column.refuse(min(needs.values(), key=len), "mixes decimal points and commas, as in", "Use one throughout")
    if needs["."] or needs[","]:
        return "." if needs["."] else ","
    doubtful = [i for i, number in numbers.items() if number.point != number.comma]
    if not doubtful:
        return "."
    seen = {column.cells[i][-4] for i in doubtful}
    if len(seen) == 1 and (notation.whole or (not notation.mark and _shows_thousands(column, numbers, doubtful))):
        return "," if "." in seen else "."
    if notation.mark:
        return notation.mark
    if len(seen) == 1 and len(doubtful) == len(numbers) >= 30:  # so many, all alike: a fixed number of decimals
        warn(
            f"Every number in {format_value(column.name)} has the form {format_value(column.cells[doubtful[0]])} and "
            "was read with three decimals.",
            "If those are thousands, say which the decimal mark is with decimal=.",
            column=column.name,
        )
        return str(seen.pop())
    column.refuse(
        doubtful,
        "could hold either decimals or thousands:",
        "Give the decimal mark with decimal='.' or decimal=',', or save the file without thousands separators",
    )


def _shows_thousands(column: FactorizedColumn, numbers: dict[int, Number], doubtful: list[int]) -> bool:
    """Whether ``1.230`` stands beside ``17``: a program that pads decimals with zeros would write ``17.000``."""
    plain = [abs(n.point) for i, n in numbers.items() if n.point and n.point == n.comma]
    small_and_whole = bool(plain) and all(value < 1000 and value.is_integer() for value in plain)
    return small_and_whole and any(column.cells[i].endswith("0") for i in doubtful)


def integers_if_whole(values: Array) -> Array:
    """Floats as integers if all are whole, so that ``12`` and ``12.0`` give the same table. Always a new array."""
    if values.dtype.kind != "f" or not len(values):
        return np.array(values)
    whole = all((np.abs(part) < 2**53).all() and (part == np.rint(part)).all() for part in (values[:100], values))
    return values.astype(np.int64) if whole else np.array(values)
