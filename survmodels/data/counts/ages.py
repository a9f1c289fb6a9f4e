"""Age labels as statistical offices publish them, read as numbers."""

import datetime
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_value, rows
from survmodels.numerics.arrays import Array

_N = r"([0-9]{1,9}(?:[.,][0-9]{1,2}|\.[0-9]{3,20})?)"
_YEARS = re.compile(r"(?<![a-z])(?:years?|yrs?|y|jaar|jaren|jr|jahren?|ans?|anos?|anni)(?![a-z])\.?")
_FILLER = re.compile(r"(?<![a-z])(?:of age|ages?d?|old|from|leeftijd|de|von)(?![a-z]):?")
_MORE = "over|older|above|up|more|plus|ouder|meer|hoger|mehr|alter|mas|oltre|piu"
_BARE = re.compile(_N)
_BELOW = re.compile(rf"(?:<|lt|under|less than|younger than|below|jonger dan|tot|unter|moins|menos) ?{_N}")
_UP_TO = re.compile(rf"(?:<=|le|t/m|tot en met) ?{_N}|{_N} ?(?:and|or|of|en) (?:under|younger|less|jonger)")
_OPEN = re.compile(rf"(?:>=|ge|vanaf) ?{_N}|{_N} ?(?:\+|-|plus|(?:and|or|&|of|en|und|et|ou|e|o)? ?(?:{_MORE}|\+))")
_ABOVE = re.compile(rf"(?:>|gt|over|older than|ouder dan) ?{_N}")
_HALF_OPEN = re.compile(rf"{_N} ?(?:tot|(?:-|to|bis) ?(?:<|under|unter|less than)) ?{_N}")
_RANGE = re.compile(rf"{_N} ?(?:--?|to|t/m|tot en met|through|bis|a|\.\.| ) ?{_N}")
_BRACKETS = re.compile(r"([\[(]) ?(-?[0-9]{1,9}(?:\.[0-9]+)?) ?[,;] ?([0-9]{1,9}(?:\.[0-9]+)?|inf) ?([\])])")
_MONTH = "(?:jan|feb|mar|mrt|apr|may|mei|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez)[a-z]*"
_DATE = re.compile(
    rf"[0-9]+[-/ .]+{_MONTH}([-/ .]+[0-9]*)?|{_MONTH}[-/ .]+[0-9]+|[0-9]+([-/.])[0-9]+\2[0-9]+([ t][0-9:.]+)?"
)
_TOTAL = re.compile(
    r"(?:grand )?(?:totals?|totaal|totale|insgesamt)(?: (?:all|alle|of all))?"
    r"(?: (?:ages?|causes?|deaths|mortality|leeftijd(?:en)?|(?:onderliggende )?doodsoorzaken))?"
    r"|alle?(?:[ -](?:ages?|age groups|causes?(?: of death| mortality)?|deaths|leeftijden|(?:doods)?oorzaken))?"
    r"|any cause|overall|sum"
)
_UNKNOWN = re.compile(
    r"(?:age |leeftijd )?(?:unk|unknown|ns|not (?:stated|specified|known|reported)|unspecified|onbekend|unbekannt)"
    r"(?: age)?"
)
# Spreadsheets count days from 1900, so a label that became a date and then a number lands in this range.
_SERIAL_DATES = (36_000, 55_000)


class _Group(NamedTuple):
    lower: float
    upper: float
    printed: float = math.nan  # the second number of a range such as 5-9, which may or may not belong to the group


def _plain(label: str) -> str:
    """A label in lower case, without accents, and with plain dashes and spaces."""
    text = label.replace("\u2264", "<=").replace("\u2265", ">=").replace("_", " ")
    text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKD", text).casefold())
    return " ".join("".join(c for c in text if not unicodedata.combining(c)).split())


def is_total(label: Hashable) -> bool:
    """Whether a label stands for all ages or all causes together, such as ``"Total"`` or ``"All causes"``."""
    return isinstance(label, str) and bool(_TOTAL.fullmatch(_plain(label).split("(")[0].strip()))


def is_unknown(label: Hashable) -> bool:
    """Whether a label stands for an unknown age, such as ``"Not Stated"`` or ``"UNK"``."""
    return isinstance(label, str) and bool(_UNKNOWN.fullmatch(_plain(label)))


def _date_error(label: Hashable) -> DataError:
    return DataError(
        f"The age {format_value(label)} is a date: a spreadsheet has probably turned a label such as 1-4 or 5-9 into "
        "one.",
        "Download the file again, or format that column as text and retype the labels.",
    )


def _after(last: float) -> float:
    """Where a group ends whose last age is printed as 4, 4.9 or 4.5."""
    if last == int(last):
        return last + 1
    return float(math.ceil(last)) if last % 1 > 0.899 else last


def _interval(left: float, right: float, closed_left: bool, closed_right: bool) -> _Group:
    if closed_left and closed_right and math.isfinite(right):
        return _Group(left, _after(right), right)
    # pandas.cut(include_lowest=True) moves the first edge down by a thousandth.
    return _Group(0.0 if -0.0011 < left < 0 else left, right)


def _numbers(match: re.Match[str]) -> list[float]:
    return [float(part.replace(",", ".")) for part in match.groups() if part]


def _from_text(label: str) -> _Group | None:
    full = _plain(label)
    if _DATE.fullmatch(full):
        raise _date_error(label)
    text = " ".join(_FILLER.sub(" ", _YEARS.sub(" ", full)).split())
    if match := _BARE.fullmatch(text):
        (age,) = _numbers(match)
        return _Group(age, age + 1 if _YEARS.search(full) and age == int(age) else math.nan)
    if match := _BRACKETS.fullmatch(text):
        return _interval(float(match[2]), float(match[3]), match[1] == "[", match[4] == "]")
    if match := _BELOW.fullmatch(text):
        return _Group(0.0, _numbers(match)[0])
    if match := _UP_TO.fullmatch(text):
        return _Group(0.0, _after(_numbers(match)[0]))
    if match := _OPEN.fullmatch(text):
        return _Group(_numbers(match)[0], math.inf)
    if match := _ABOVE.fullmatch(text):
        return _Group(_after(age := _numbers(match)[0]), math.inf, age)
    if match := _HALF_OPEN.fullmatch(text):
        return _Group(*_numbers(match))
    if match := _RANGE.fullmatch(text):
        first, last = _numbers(match)
        if last < first:
            return None
        if first != int(first) and last == int(last):
            return _Group(first, last)
        return _Group(first, 1.0 if (first, last) == (0, 1) else _after(last), last)
    return None


def _group(label: Hashable) -> _Group:
    group = None
    if isinstance(label, datetime.date | np.datetime64) and label is not pd.NaT:
        raise _date_error(label)
    if isinstance(label, str):
        group = _from_text(label) if len(label) <= 200 else None
    elif isinstance(label, pd.Interval) and isinstance(label.left, Real):
        group = _interval(float(label.left), float(label.right), label.closed_left, label.closed_right)
    elif isinstance(label, Real) and not isinstance(label, bool | np.timedelta64):
        too_long = isinstance(label, int) and label.bit_length() > 64
        group = None if too_long else _Group(float(label), math.nan)
    if group is None or not 0 <= group.lower < math.inf or group.upper <= group.lower:
        if is_total(label):
            raise DataError(
                f"The age {format_value(label)} is a total, which overlaps the age groups.", "Drop those rows."
            )
        if is_unknown(label):
            raise DataError(
                f"The age {format_value(label)} is unknown.", "Drop those rows, or share them out over the ages."
            )
        raise DataError(
            f"{format_value(label)} cannot be read as an age.",
            "Give the lower bound of the group as a number that is not negative, or a label such as '<1', '1-4' or "
            "'85+'.",
        )
    return group


def parse_age(label: Hashable) -> tuple[float, float]:
    """The lower bound of an age group and the bound at which it ends, which is not part of it.

    The upper bound is infinite for an open group, and NaN where the label is a bare lower bound. A range counts
    completed years, so ``"1-4"`` ends at 5; ``"0-1"`` is the first year of life.

    Examples
    --------
    >>> [parse_age(label) for label in ["<1", "1-4", "5 tot 10 jaar", "Y10", 15, "Y_GE85"]]
    [(0.0, 1.0), (1.0, 5.0), (5.0, 10.0), (10.0, 11.0), (15.0, nan), (85.0, inf)]
    """
    return _group(label)[:2]


def _in_context(groups: list[_Group]) -> tuple[Array, Array]:
    """Bounds that depend on the other labels: 0-5, 5-10 share their ends; 0-1 may precede 2-4; >85 may follow 80-84."""
    lower, upper, printed = np.array(groups, dtype=float).reshape(-1, 3).T
    above = np.isinf(upper) & ~np.isnan(printed)
    ranges = np.isfinite(upper) & ~np.isnan(printed)
    starts = np.where(above, printed, lower)[~np.isnan(upper)]
    inner = ranges & (lower < starts.max(initial=0))
    if (inner & (printed > 1)).any() and np.isin(printed[inner], starts).all():
        upper[ranges] = np.where(printed > lower, printed, upper)[ranges]
    elif 2 in lower and 1 not in lower:
        upper[ranges & (lower == 0) & (printed == 1)] = 2
    follows = above & np.isin(printed, upper) & ~np.isin(lower, upper)
    lower[follows] = printed[follows]
    return lower, upper


def age_codes(labels: pd.Series) -> tuple[Array, Array, Array, dict[int, DataError]]:
    """Parse each distinct label of a column once, without raising.

    Returns
    -------
    codes
        For each row, its position in the next two arrays.
    lower, upper
        The bounds of each distinct label, as in `parse_age`; both NaN where it cannot be read.
    problems
        For each position that cannot be read, an error that names the column and the rows.
    """
    try:
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    except TypeError:
        codes, distinct = pd.factorize(labels.map(repr))
    groups: list[_Group] = []
    problems: dict[int, DataError] = {}
    for code, label in enumerate(distinct):
        try:
            if label is None or label is pd.NA or label is pd.NaT or (isinstance(label, float) and math.isnan(label)):
                raise DataError("The age is missing.", "Fill it in, or drop those rows.")
            groups.append(_group(label))
        except DataError as error:
            groups.append(_Group(math.nan, math.nan))
            if len(problems) < 20:  # finding the rows takes a pass over the column for each label
                error = error.with_context(f"In {format_value(labels.name)}, {rows(labels.index[codes == code])}: ")
            problems[code] = DataError(error.problem, error.remedy, column=labels.name, values=[label])
    lower, upper = _in_context(groups)
    if (lower < 10).any() and not ((lower > 200) & (lower < _SERIAL_DATES[0])).any():
        for code in np.flatnonzero((lower > _SERIAL_DATES[0]) & (lower < _SERIAL_DATES[1])).tolist():
            problems[code] = _date_error(distinct[code]).with_context(f"In {format_value(labels.name)}: ")
            lower[code] = upper[code] = np.nan
    return codes, lower, upper, problems


def parse_ages(labels: Iterable[Hashable]) -> tuple[Array, Array]:
    """`parse_age` for a whole column, in which a label is read in the light of the others.

    Examples
    --------
    >>> parse_ages(["0-5", "5-10", "10+"])
    (array([ 0.,  5., 10.]), array([ 5., 10., inf]))
    """
    series = labels if isinstance(labels, pd.Series) else pd.Series(list(labels), name="age", dtype=object)
    codes, lower, upper, problems = age_codes(series)
    if problems:
        raise next(iter(problems.values()))
    return lower[codes], upper[codes]


def looks_cut_short(lower: Array, end: float) -> bool:
    """Whether bare lower bounds stop so early that the last group, open by rule, was probably not meant to be."""
    return bool(np.isnan(end) and len(lower) > 1 and lower[-1] < 75 and lower[-1] - lower[-2] <= 5)


def age_label(lower: float, upper: float) -> str:
    """A group as a message or an axis shows it.

    Examples
    --------
    >>> age_label(0, 1), age_label(1, 5), age_label(0.5, 2), age_label(85, float("inf"))
    ('0', '1-4', '0.5-<2', '85+')
    """
    if math.isinf(upper):
        return f"{lower:g}+"
    if math.isnan(upper) or (upper == lower + 1 and lower == int(lower)):
        return f"{lower:g}"
    return f"{lower:g}-{upper - 1:g}" if lower == int(lower) and upper == int(upper) else f"{lower:g}-<{upper:g}"
