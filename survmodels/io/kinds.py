"""What kind of column some cells make: numbers, dates, truth values or labels."""

import re
import unicodedata

import numpy as np

from survmodels.data.counts.ages import is_total, is_unknown, parse_age
from survmodels.data.problems import DataError, format_value, warn
from survmodels.io.cells import DASHES, MISSING, NO_NUMBER, Cell, Number, as_number, is_word
from survmodels.io.dates import Date, as_date, looks_like_date
from survmodels.io.distinct import FactorizedColumn, as_label
from survmodels.io.headers import YEAR
from survmodels.numerics.arrays import Array

_SAMPLE = 500
_TRUTH = {"true": True, "false": False, "waar": True, "onwaar": False, "wahr": True, "falsch": False}
_AGE_NAME = re.compile(r"(?<![a-z])(age|\xe2ge|alter|edad)|leeftijd|age$|^x$", re.IGNORECASE)
_RANGE = re.compile(r"[0-9]{1,3} ?[-\u2013] ?[0-9]{1,3}|[0-9]{1,3}\+")
_SERIAL_DATE = re.compile(r"(3[6-9]|4[0-9]|5[0-4])[0-9]{3}")
_DECORATED = re.compile(r"[(\u20ac$\xa3] ?[0-9.,]+\)?|[0-9.,]+-")


def numbers_in(column: FactorizedColumn) -> dict[int, Number | None] | None:
    """Each cell tried as a number, if the column is meant to hold numbers; a stray word is then None."""
    _drop_percent_signs(column)
    sample = column.cells[:_SAMPLE]
    if sum(map(is_word, sample)) > 0.9 * _SAMPLE:
        return None
    read = {i: as_number(column.cells[i]) for i in column.present()}
    words = [i for i, number in read.items() if number is None]
    if not read:
        return read if all(cell.casefold() in MISSING | DASHES for cell in column.cells) else None
    if not words:
        return None if _too_long_for_floats(sample) else read
    if all(YEAR.fullmatch(as_label(column.cells[i])) for i in read):  # a star marks a provisional year
        return None
    counts = column.counts()
    n_numbers, word_rows = len(read) - len(words), counts[words].sum()
    number_rows = counts[list(read)].sum() - word_rows
    # Words are slips if they are rare, if the numbers are many and varied, or if all are amounts such as "(12)".
    rare = n_numbers >= 2 and word_rows <= max(1, 0.02 * number_rows) and number_rows > word_rows
    varied = n_numbers >= 5 and n_numbers > 2 * len(words) and (number_rows > word_rows or n_numbers > 20)
    decorated = n_numbers and all(_DECORATED.fullmatch(column.cells[i]) for i in words)
    return read if (rare or varied or decorated) and not _are_age_groups(column, read, words) else None


def _drop_percent_signs(column: FactorizedColumn) -> None:
    """A column in which every cell is like ``6.3%`` holds numbers as printed: 6.3."""
    if not any(str(cell).endswith("%") for cell in column.cells[:_SAMPLE]):
        return
    bare = {i: str(column.cells[i])[:-1].rstrip() for i in column.present()}
    if all(str(column.cells[i]).endswith("%") and as_number(cell) for i, cell in bare.items()):
        column.cells = [bare.get(i, cell) for i, cell in enumerate(column.cells)]


def _too_long_for_floats(cells: list[Cell]) -> bool:
    """Identifiers of 16 digits or more would be merged by rounding."""
    return all(str(cell).isdigit() for cell in cells) and any(len(str(cell)) > 15 for cell in cells)


def _are_age_groups(column: FactorizedColumn, read: dict[int, Number | None], words: list[int]) -> bool:
    """Whether words such as ``110+`` label groups along with the numbers, and are not slips among measurements."""
    named = bool(_AGE_NAME.search(str(column.name)))
    labels = [i for i in read if not (is_total(column.cells[i]) or is_unknown(column.cells[i]))]
    if len(labels) > 150 or not (named or set(labels) & set(words)):
        return False
    try:
        lower, upper = np.array([parse_age(column.cells[i]) for i in labels]).reshape(-1, 2).T
    except DataError:
        return False
    if not named and (lower % 1).any():
        return False
    order = np.argsort(lower)
    if (np.diff(lower[order]) <= 0).any() or (upper[order][:-1] > lower[order][1:] + 1).any():
        return False
    # A counts table has every age about equally often; a cohort with one age of "90+" does not.
    counts = column.counts()[labels]
    even = counts.max() <= 2 * counts.min() or np.mean(counts == counts.max()) > 0.7
    rising = bool((np.diff(lower) > 0).all())
    few_steps = len(labels) <= 12 and bool((lower[order][1:] <= np.fmax(upper, lower + 1)[order][:-1]).all())
    return few_steps or (even and (named or rising))


def dates_in(column: FactorizedColumn) -> dict[int, Date | None] | None:
    """Each cell tried as a date, if the column is meant to hold dates; a stray word is then None."""
    sample = [cell for cell in column.cells[:_SAMPLE] if str(cell).casefold() not in NO_NUMBER]
    if 2 * sum(as_date(cell) is not None for cell in sample) <= len(sample):
        return None
    return {i: as_date(column.cells[i]) for i in column.present()}


def check_not_turned_to_dates(column: FactorizedColumn) -> None:
    """Refuse labels such as ``1-4`` that a spreadsheet has made into dates, or into its numbers for dates."""
    if len(column.cells) > 150:
        return
    cells = [as_label(cell) for cell in column.cells]
    ranges = any(_RANGE.fullmatch(cell) for cell in cells)
    small = any(re.fullmatch("[0-9]{1,2}", cell) for cell in cells)
    turned = [i for i, cell in enumerate(cells) if looks_like_date(cell) or (ranges and _SERIAL_DATE.fullmatch(cell))]
    if turned and (ranges or small) and len(turned) <= 6:
        column.refuse(
            turned,
            "has dates among its labels:",
            "A spreadsheet has probably turned labels such as 1-4 or 5-9 into dates. Download the file again, or "
            "format the column as text and retype them",
        )


def truth_values(column: FactorizedColumn) -> Array | None:
    """True and false in any case, as booleans; as 1, 0 and NaN if some are missing."""
    present = column.present()
    if not present or not all(str(column.cells[i]).casefold() in _TRUTH for i in present):
        return None
    values = column.per_row([_TRUTH.get(str(cell).casefold(), np.nan) for cell in column.cells], float)
    return values if np.isnan(values).any() else values.astype(bool)


def labels(column: FactorizedColumn, *, verbatim: bool = False) -> Array:
    """A column as text, with NaN for missing. A dash is missing too, unless the column has "+" too."""
    cells = [cell if isinstance(cell, str) else as_label(cell) for cell in column.cells]
    missing = {""} if verbatim else MISSING if "+" in cells else MISSING | DASHES
    values: list[Cell] = [np.nan if cell.casefold() in missing else cell for cell in cells]
    if not verbatim and len(values) <= _SAMPLE:
        _warn_of_variant_spellings(column, values)
    return column.per_row(values, object)


def _warn_of_variant_spellings(column: FactorizedColumn, values: list[Cell]) -> None:
    """``male``, ``Male`` and ``male.`` would be three groups. They may be meant so, and are not merged."""
    seen: dict[str, str] = {}
    for i, label in enumerate(values):
        if not isinstance(label, str):
            continue
        first = seen.setdefault(" ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split()), label)
        if first != label:
            warn(
                f"Column {format_value(column.name)} has {format_value(first)} and, on {column.lines([i])}, "
                f"{format_value(label)}, which count as different labels.",
                "Spell them alike, or name the column in text= if they do differ.",
                column=column.name,
                values=[first, label],
            )
            return
