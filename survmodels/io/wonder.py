"""Exports of CDC WONDER, the mortality database of the United States."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from survmodels.data.counts.age_words import plain
from survmodels.data.problems import DataError, format_list, format_value, warn
from survmodels.io import published
from survmodels.io.published import LOWER, UPPER
from survmodels.io.sheet import Sheet
from survmodels.io.source import Source, errors_name_file

_AGE = re.compile(r"(^|_)ages?(_groups?)?$")
_MEASURE = re.compile(r"^(deaths|population)$|(^|_)rate(_|$)|^percent_")
_CODED = re.compile(r"county|state|cause_of_death")  # keys whose codes people join on
# Keys of one kind lie within each other, as months do in years, so not all their combinations exist.
_NESTED = (
    re.compile(r"(^|_)(year|quarter|month|week)(_code)?$"),
    re.compile(r"region|division|state|county|urbanization"),
    re.compile(r"icd|cause|chapter"),
)
_OVERLAPPING = re.compile(r"_(113|130)_cause_list|^mcd_|^multiple_cause")


def read_wonder(path: Source) -> pd.DataFrame:
    """Read an export of CDC WONDER.

    Rows of totals are left out, and unknown ages are set aside with a `DataWarning`. ``Suppressed``, ``Unreliable``
    and ``Not Applicable`` are NaN, never 0.

    Parameters
    ----------
    path : path or file
        The export, with tabs or commas, with or without its footer.

    Returns
    -------
    DataFrame
        ``year``, ``sex``, the other groups in snake case (``hispanic_origin``), ``age``, ``deaths`` and ``exposure``.
        A query for one year or one sex gets that column from the footer. An export without ages also keeps its
        published rates, such as ``age_adjusted_rate``.

    Examples
    --------
    >>> from io import StringIO
    >>> read_wonder(StringIO('''Notes,Sex,Sex Code,Ten-Year Age Groups,Ten-Year Age Groups Code,Deaths,Population
    ... ,Male,M,75-84 years,75-84,Suppressed,410
    ... ,Male,M,85+ years,85+,21,130
    ... ---
    ... Year/Month: 2019'''))
       year sex  age  deaths  exposure
    0  2019   M   75     NaN     410.0
    1  2019   M   85    21.0     130.0
    """
    with errors_name_file(path):
        sheet = published.open_published(
            path, is_wonder_header, "a WONDER export, which has Deaths and either Notes or columns of codes"
        )
        names = {published.snake_case(name): name for name in sheet.cells}
        if "notes" in names:
            notes = sheet.cells[names.pop("notes")].fillna("").astype(str).str.strip()
            footer = (notes == "---").cummax()
            sheet.notes = [*notes[footer], *sheet.notes]
            sheet.cells = sheet.cells[~footer & (notes.map(plain).str.rstrip(".") != "total")]
        if sheet.cells.empty:
            raise DataError("There are only rows of totals.", "Export the results with their groups.")
        table = _keys(sheet, names)
        _warn_of_partial_period(sheet, names)
        keys = [name for name in table if name not in (LOWER, UPPER)]
        measures = ["deaths", "population"] if LOWER in table else [name for name in names if _MEASURE.search(name)]
        values = {"exposure" if name == "population" else name: name for name in measures if name in names}
        for ours, theirs in values.items():
            cells = sheet.cells[names[theirs]].map(_bare, na_action="ignore")
            table[ours] = published.amounts(sheet, cells, whole=ours in ("deaths", "exposure"))
        if LOWER in table:
            table = _with_infant_exposure(published.known_ages(table, "deaths"))
            _warn_of_ages_without_population(table)
        _warn_of_hidden_rows(table, keys, sheet.notes)
        return published.counts_table(table, keys, list(values))


def is_wonder_header(names: list[str]) -> bool:
    """Whether these are the column names of a WONDER export."""
    folded = [name.casefold() for name in names]
    return "deaths" in folded and any(f"{name} code" in folded for name in folded) + (folded[0] == "notes") > 0


def _bare(cell: str | float) -> str | float:
    return re.sub(r"\s*(%|\(Unreliable\))\s*$", "", cell) if isinstance(cell, str) else cell


def _keys(sheet: Sheet, names: dict[str, str]) -> pd.DataFrame:
    groups = [name for name in names if not _MEASURE.search(name) and sheet.cells[names[name]].notna().any()]
    keys = {}
    for name in groups:
        cells = sheet.cells[names[name]]
        if name.endswith("_code") and name.removesuffix("_code") in groups:
            if _CODED.search(name):
                keys[name] = published.key_labels(cells)
        elif name in ("year", "year_code"):
            keys["year"] = published.years(cells, r" *\(.*\)")
        elif name.removesuffix("_code") in ("gender", "sex"):
            keys["sex"] = published.sexes(cells)
        elif _AGE.search(name):
            keys |= published.ages(cells)
        elif _AGE.search(name.removesuffix("_code")):
            raise DataError(
                f"{format_value(names[name])} writes '< 1 year' as 1, so its column of labels is needed too.",
                "Export it with both.",
            )
        else:
            keys[name] = published.key_labels(cells)
            if _OVERLAPPING.search(name):
                warn(
                    f"The causes in {format_value(names[name])} overlap.",
                    "Choose some that do not before adding them up.",
                )
    table = pd.DataFrame(keys, index=sheet.cells.index)
    for note in sheet.notes:
        if (year := re.fullmatch(r"Year(?:/Month)?: ([0-9]{4})(?: \(provisional\))?", note)) and "year" not in table:
            table["year"] = int(year[1])
        if (sex := re.fullmatch(r"(?:Gender|Sex): (F|M)(?:em)?ale", note)) and "sex" not in table:
            table["sex"] = sex[1]
    return table


def _warn_of_partial_period(sheet: Sheet, names: dict[str, str]) -> None:
    """The last year of provisional figures is not over. In an export by month, only its last month is cut short."""
    period = next((name for name in ("month", "year") if name in names), None)
    if period and (partial := [label for label in sheet.cells[names[period]].unique() if "partial" in str(label)]):
        warn(
            f"The deaths of {format_list(partial)} cover part of a {period}, so its rates are too low.", "Leave it out."
        )


def _with_infant_exposure(table: pd.DataFrame) -> pd.DataFrame:
    """WONDER gives all live births as the population of each group within the first year."""
    width = table[UPPER] - table[LOWER]
    if "exposure" not in table or not (width < 1).any():
        return table
    warn(
        "The population of each infant age group is the number of live births, so its exposure was taken as the births "
        "times the width of the group in years.",
        "Divide by that width for rates per live birth.",
    )
    return table.assign(exposure=table["exposure"] * width.clip(upper=1))


def _warn_of_ages_without_population(table: pd.DataFrame) -> None:
    """Single years and five-year groups have no population from 85, where many of the deaths are."""
    if "exposure" not in table or table["exposure"].isna().all():
        return
    older = table[table[LOWER] > table.loc[table["exposure"].notna(), LOWER].max()]
    if older["deaths"].sum() > 0:
        warn(
            f"There is no population from age {older[LOWER].min():g}, where "
            f"{older['deaths'].sum() / table['deaths'].sum():.0%} of the deaths are. Without those rows, life "
            "expectancy is too high and standardised rates are too low.",
            "Export ten-year age groups, whose group 85+ has a population, or ask only about younger ages.",
            column="exposure",
        )


def _warn_of_hidden_rows(table: pd.DataFrame, keys: list[str], notes: list[str]) -> None:
    """WONDER leaves out rows with few or no deaths unless it is told to show them."""
    hiding = [note for note in notes if re.fullmatch("Show (Zero Values|Suppressed): False", note)]
    if not hiding or LOWER not in table:
        return
    kinds: dict[re.Pattern[str] | str, list[str]] = {}
    for key in [*keys, LOWER]:
        kinds.setdefault(next((kind for kind in _NESTED if kind.search(key)), key), []).append(key)
    if len(table) < np.prod([float(len(table[kind].drop_duplicates())) for kind in kinds.values()]):
        warn(
            f"Some groups have no row, and the export was made with {format_list(hiding)}. Their deaths and population "
            "are unknown.",
            "Export again with zero and suppressed values shown.",
        )
