"""Deaths by cause, age and sex from Statistics Netherlands (StatLine table 7052_95), with codes or Dutch labels."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import is_total
from survmodels.data.problems import DataError, format_list, format_value, suggestion, warn
from survmodels.data.tables import as_names
from survmodels.io import published
from survmodels.io.cells import lines
from survmodels.io.published import LOWER, TOTAL, UPPER
from survmodels.io.sheet import Sheet
from survmodels.io.source import Source, errors_name_file
from survmodels.numerics.arrays import Array

# The main chapters, in the order of their numbers: the name that we give each, and how its column's name begins.
_CHAPTERS = {
    "Infectieuze en parasitaire ziekten": "totaalinfectieuze",
    "Nieuwvormingen": "totaalnieuwvormingen",
    "Ziekten van bloed en bloedvormende organen": "zktnbloed",
    "Endocriene, voedings- en stofwisselingsziekten": "totaalendocriene",
    "Psychische en gedragsstoornissen": "totaalpsychische",
    "Ziekten van zenuwstelsel en zintuigen": "totaalziektenzenuwstelsel",
    "Ziekten van hart en vaatstelsel": "totaalziektenvanhart",
    "Ziekten van de ademhalingsorganen": "totaalziektenvandeademhaling",
    "Ziekten van de spijsverteringsorganen": "totaalziektenspijsvertering",
    "Ziekten van huid en subcutis": "ziektenvanhuid",
    "Ziekten van botspierstelsel en bindweefsel": "totaalziektenspieren",
    "Ziekten van urogenitaal stelsel": "totaalzktnurinewegen",
    "Zwangerschap, bevalling en kraambed": "zwangerschap",
    "Aandoeningen van de perinatale periode": "aandoeningenvdperinatale",
    "Aangeboren afwijkingen": "totaalaangeboren",
    "Symptomen en onvolledig omschreven ziektebeelden": "totaalsymp",
    "Uitwendige doodsoorzaken": "totaaluitwendige",
    "COVID-19": "totaalcovid",
}
_PREGNANCY, _COVID = list(_CHAPTERS)[12], list(_CHAPTERS)[17]
_REST = "Overige doodsoorzaken"
_ALL_CAUSES = re.compile("totaal(alle)?(onderliggende)?doodsoorzaken|overledenen(aantal)?$")
_POPULATION = re.compile("(totale)?gemiddeldebevolking")
_AGE_CODES = {"10000": (TOTAL, np.nan), "10010": (0.0, 1.0), "51300": (1.0, 5.0), "22000": (95.0, np.inf)}


def read_cbs(path: Source, causes: bool | str | Iterable[str] = False, *, both_sexes: bool = False) -> pd.DataFrame:
    """Read deaths and mean population from Statistics Netherlands (CBS StatLine, table 7052_95).

    Parameters
    ----------
    path : path or file
        A download with one row for each sex, age and period, with codes or with Dutch labels.
    causes : bool, str or list of str, default False
        Give a row for each main chapter, under its Dutch name in ``cause``. The chapters do not overlap and add up to
        all deaths; those that were not downloaded are gathered in ``"Overige doodsoorzaken"``. A chapter that does not
        apply, such as COVID-19 before 2020, has 0 deaths. A list of names gives only those chapters, and gathers the
        others in the same way.
    both_sexes : bool, default False
        Keep the totals of the two sexes, as ``sex == "T"``.

    Returns
    -------
    DataFrame
        ``year, sex, age, deaths, exposure``; the exposure is the mean population.

    Examples
    --------
    >>> from io import StringIO
    >>> read_cbs(StringIO('''Geslacht;Leeftijd;Perioden;TotaalOnderliggendeDoodsoorzaken_1;GemiddeldeBevolking_96
    ... 3000;71900;2019JJ00;7000;30000
    ... 3000;22000;2019JJ00;2000;5000'''))
       year sex  age  deaths  exposure
    0  2019   M   90  7000.0   30000.0
    1  2019   M   95  2000.0    5000.0
    """
    chapters = _chosen_chapters(causes)
    with errors_name_file(path):
        sheet = published.open_published(path, is_cbs_header, "a CBS file, which has a column Perioden")
        deaths, population = _count_columns(sheet)
        table = _keys(sheet)
        keys = [name for name in table if name not in (LOWER, UPPER)]
        table["deaths"] = published.amounts(sheet, sheet.cells[deaths], whole=True)
        table["exposure"] = published.amounts(sheet, sheet.cells[population], whole=True)
        table = published.known_ages(published.without_both_sexes(table, both_sexes), "deaths")
        for key in set(keys) - {"year", "sex"}:
            totals = table[key].map(is_total).astype(bool)
            table = table if totals.all() else table[~totals]
        if chapters:
            table = _by_chapter(sheet, table, None if chapters is True else chapters)
        if len(broken := table.loc[table["deaths"] % 1 > 0, "deaths"]):
            warn(
                f"Some deaths are not whole numbers ({format_list(broken, 3)}), so a point between thousands may have "
                "been read as a decimal mark.",
                "Save the file without thousands separators, or download it again.",
            )
        return published.counts_table(table, keys, ["deaths", "exposure"], within=["cause"] if chapters else [])


def _chosen_chapters(causes: bool | str | Iterable[str]) -> bool | list[str]:
    """Whether to give all chapters, or the names of those to give."""
    if isinstance(causes, bool) or published.is_switch(causes):
        return bool(causes)
    if isinstance(causes, str) and is_total(causes):
        return True
    known = {name.casefold(): name for name in [*_CHAPTERS, _REST]}
    names = as_names(causes)
    if unknown := [name for name in names if str(name).casefold() not in known]:
        raise DataError(
            f"causes= names {format_list(unknown)}, but takes True or the names of main chapters.",
            f"{suggestion(unknown[0], _CHAPTERS)} Read a finer cause with read_table.",
            values=unknown,
        )
    return [known[name.casefold()] for name in names]


def is_cbs_header(names: list[str]) -> bool:
    """Whether these are the column names of a StatLine file."""
    return "perioden" in map(str.casefold, names) and sum(map(bool, names)) > 2


def _letters(name: str) -> str:
    """The last step of a topic such as ``2 Nieuwvormingen|Totaal nieuwvormingen``, as bare letters."""
    return re.sub("^k(?![a-z])|[^a-z]", "", re.split("[|/]", name)[-1].casefold())


def _find(sheet: Sheet, form: str | re.Pattern[str]) -> str | None:
    return next((name for name in sheet.cells if re.match(form, _letters(name))), None)


def _count_columns(sheet: Sheet) -> tuple[str, str]:
    deaths, population = _find(sheet, _ALL_CAUSES), _find(sheet, _POPULATION)
    if _find(sheet, "leeftijd") is None:
        problem = "There is no column of ages (Leeftijd), so no counts table can be made"
    elif _find(sheet, "onderwerp"):
        problem = "The topics (Onderwerp) run down the rows, where they are needed as columns"
    elif deaths is None:
        problem = (
            f"There is no column of all deaths (Totaal onderliggende doodsoorzaken) in {format_list(sheet.cells, 7)}"
        )
    elif population is None:
        problem = "There is no column of mean population (Gemiddelde bevolking), which is the exposure"
    else:
        return deaths, population
    raise DataError(
        f"{problem}.",
        "Download table 7052_95 with a row for each sex, age and period, or read this file with read_table.",
    )


def _keys(sheet: Sheet) -> pd.DataFrame:
    """The dimensions, which stand to the left of ``Perioden``, indexed by line."""
    cells = sheet.cells
    period, sex, age = (_find(sheet, name) for name in ("perioden$", "geslacht", "leeftijd"))
    if "december" in str(age).casefold():
        warn(
            f"{format_value(age)} is the age on 31 December.", "A life table needs the age at death, half a year less."
        )
    keys = {"year": published.years(cells[period], r"JJ00| ?\*+"), **published.ages(cells[age], _age_bounds)}
    if sex:
        keys["sex"] = published.sexes(cells[sex])
    for name in cells.columns[: cells.columns.get_loc(period)]:
        if name not in (sex, age) and name.casefold() != "id" and not _is_topic(name) and cells[name].notna().any():
            keys[published.snake_case(name)] = published.key_labels(cells[name])
    return pd.DataFrame(keys, index=cells.index)


def _is_topic(name: str) -> bool:
    counted = _ALL_CAUSES.match(_letters(name)) or _POPULATION.match(_letters(name))
    return bool(counted or re.search(r"_[0-9]+$|\(aantal\)|^[0-9]", name))


def _age_bounds(label: str) -> tuple[float, float]:
    if label in _AGE_CODES:
        return _AGE_CODES[label]
    if re.fullmatch("1[0-9]{2}00", label):
        return float(label[1:3]), float(label[1:3]) + 1
    if re.fullmatch("7[0-9]{2}00", label) and 1 <= (step := int(label[1:3])) <= 20:
        return 5.0 * step - 5, 5.0 * step
    if re.fullmatch("[0-9]+", label):
        raise DataError(f"The age code {label} is not known.", "Download the table with labels in place of codes.")
    return published.age_bounds(label)


def _chapter(name: str) -> str | None:
    """The chapter that a column is the whole of."""
    numbered = re.fullmatch(r"([0-9]{1,2}) [^|/]+", name)
    if numbered and 1 <= int(numbered[1]) <= len(_CHAPTERS):
        return list(_CHAPTERS)[int(numbered[1]) - 1]
    return next((chapter for chapter, start in _CHAPTERS.items() if _letters(name).startswith(start)), None)


def _by_chapter(sheet: Sheet, table: pd.DataFrame, chosen: list[str] | None) -> pd.DataFrame:
    columns = {chapter: name for name in sheet.cells if (chapter := _chapter(name))}
    if not columns:
        raise DataError(
            "There is no column for a main chapter of causes.", "Download their totals too, or omit causes=."
        )
    if absent := [name for name in chosen or () if name not in (*columns, _REST)]:
        raise DataError(f"There is no column for {format_list(absent)}.", "Download the total of that chapter too.")
    names = [chapter for chapter in _CHAPTERS if chapter in columns]
    cells = sheet.cells.loc[table.index]
    counts = np.column_stack([published.amounts(sheet, cells[columns[name]], whole=True) for name in names])
    total = table["deaths"].to_numpy()
    # A blank means that the chapter does not apply. It counts as 0 only where nobody can have died of it.
    accounted = np.nansum(counts, axis=1) == total
    for j, name in enumerate(names):
        blank = cells[columns[name]].fillna("").astype(str).str.strip().eq("").to_numpy()
        counts[blank & (accounted | _cannot_apply(name, table)), j] = 0
    rest = total - counts.sum(axis=1)
    if (wrong := (rest < 0) | ((rest > 0) & (len(names) == len(_CHAPTERS)))).any():
        raise DataError(
            f"The chapters do not add up to all deaths on {lines(table.index[wrong])}.", "Download the file again."
        )
    if chosen is not None:
        counts, names = counts[:, [name in chosen for name in names]], [name for name in names if name in chosen]
        rest = total - counts.sum(axis=1)
    if len(names) < len(_CHAPTERS) and (rest > 0).any():
        names, counts = [*names, _REST], np.column_stack([counts, rest])
    long = table.iloc[np.repeat(np.arange(len(table)), len(names))].reset_index(drop=True)
    return long.assign(cause=np.tile(np.array(names, dtype=object), len(table)), deaths=counts.ravel())


def _cannot_apply(chapter: str, table: pd.DataFrame) -> Array | bool:
    if chapter == _PREGNANCY and "sex" in table:
        return (table["sex"] == "M").to_numpy()
    return chapter == _COVID and (table["year"] < 2020).to_numpy()
