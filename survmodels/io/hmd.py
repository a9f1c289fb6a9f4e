"""Files of the Human Mortality Database, and of its national offshoots in the same format."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_count, format_list, format_value, warn
from survmodels.io import published
from survmodels.io.published import BOTH, LOWER, UPPER
from survmodels.io.sheet import Sheet
from survmodels.io.source import Source, errors_name_file, name_of

_SEXES = {"female": "F", "male": "M", "total": BOTH}
_LIFE_TABLE = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
_KINDS = {  # the words of a title or the start of a file's name, and the column that the numbers go in
    r"death rates|\bc?mx_": "mx",
    r"life tables?|\b[fmb]lt(per|coh)": "life table",
    r"life expectanc|\be0(per|coh)": "ex",
    r"deaths": "deaths",
    r"exposure": "exposure",
    r"population": "population",
    r"births": "births",
}
_YEAR = r"[+-]|-[0-9]{4}"


class _File(NamedTuple):
    """One HMD file in long form, with what its title line says."""

    table: pd.DataFrame
    kind: str
    country: str
    release: str
    cohort: bool


def read_hmd(deaths: Source, exposures: Source | None = None, *, both_sexes: bool = False) -> pd.DataFrame:
    """Read files of the Human Mortality Database.

    Parameters
    ----------
    deaths : path or file
        A file such as ``Deaths_1x1.txt``. Alone it may be any HMD table, which comes back in long form with its
        numbers in ``deaths``, ``exposure``, ``mx``, ``population``, ``births``, ``ex`` or the life-table columns.
    exposures : path or file, optional
        The matching file, such as ``Exposures_1x1.txt``. A file of population on 1 January will do, with a warning:
        exposure is then the mean of two successive years.
    both_sexes : bool, default False
        Keep the totals of the two sexes, as ``sex == "T"``.

    Returns
    -------
    DataFrame
        ``year, sex, age, deaths, exposure``. For periods of several years, ``year`` is the first and ``last_year`` the
        last. A ``.`` is NaN, except for deaths without exposure, which are 0.
        Where a change of territory gives ``1914-`` and ``1914+``, 1914 is the latter. In cohort files ``year`` is the
        year of birth, and cohort rates are marked by ``attrs["cohort_rates"]``.

    Examples
    --------
    >>> from io import StringIO
    >>> rows = "\\n\\nYear Age Female Male Total\\n2019 0 {} {} .\\n2019 1+ {} {} .\\n"
    >>> deaths = StringIO("Utopia, Deaths (period 1x1)" + rows.format(3, 4, 900, 950))
    >>> exposures = StringIO("Utopia, Exposure to risk (period 1x1)" + rows.format(990, 995, 8e4, 7e4))
    >>> read_hmd(deaths, exposures)
       year sex  age  deaths  exposure
    0  2019   F    0     3.0     990.0
    1  2019   F    1   900.0   80000.0
    2  2019   M    0     4.0     995.0
    3  2019   M    1   950.0   70000.0
    """
    first = _read(deaths, None if exposures is None else "deaths")
    if exposures is None:
        table = _on_new_territory(first.table)
    else:
        second = _read(exposures, "exposure")
        _check_pair(first, second, name_of(deaths), name_of(exposures))
        table = _joined(first, second)
    table = published.without_both_sexes(table, both_sexes)
    keys = [key for key in ("year", "last_year", "sex") if key in table]
    within = ["cohort"] if "cohort" in table else []
    values = [name for name in table if name not in (*keys, *within, LOWER, UPPER)]
    counts = published.counts_table(table, keys, values, within=within)
    if first.cohort and first.kind == "mx":
        counts.attrs["cohort_rates"] = True
    return counts


def is_hmd_header(names: list[str]) -> bool:
    """Whether these are the column names of an HMD file."""
    folded = {name.casefold() for name in names}
    return bool(folded & {"year", "cohort"}) and ({"female", "male"} <= folded or {"mx", "qx", "lx"} <= folded)


def _read(source: Source, presumed: str | None) -> _File:
    with errors_name_file(source):
        sheet = published.open_published(source, is_hmd_header, "an HMD file, which has Year, Age, Female and Male")
        title = " ".join(sheet.title)
        described = re.split("last modified", title, flags=re.IGNORECASE)[0].casefold()
        texts = (described, name_of(source).casefold())
        kind = next((kind for text in texts for words, kind in _KINDS.items() if re.search(words, text)), presumed)
        if "qx" in sheet.cells.columns.str.casefold():
            kind, table = "life table", _life_table(sheet, *texts)
        elif kind in (None, "life table"):
            raise DataError(
                "The title line is gone, so it is unknown what the numbers are.", "Download the file again."
            )
        else:
            table = _long(sheet, str(kind))
        published.check_once(table, ["year", "last_year", "_territory", "sex", LOWER, "cohort"])
    country = re.split("|".join(_KINDS), described)[0] if re.search("|".join(_KINDS), described) else ""
    release = re.search(r"last modified:? *([^;,]+)", title, re.IGNORECASE)
    return _File(
        table,
        str(kind),
        " ".join(re.findall(r"\w+", country)),
        release[1].strip() if release else "",
        "cohort" in described,
    )


def _keys(sheet: Sheet) -> pd.DataFrame:
    columns = {name.casefold(): sheet.cells[name] for name in sheet.cells}
    periods = columns.pop("year") if "year" in columns else columns.pop("cohort")
    keys = {"year": published.years(periods, _YEAR)}
    ends = pd.Series(published.key_labels(periods), dtype=object).str[4:]
    keys["_territory"] = ends.where(ends.isin(["+", "-"]), "").to_numpy()
    if (spans := ends.str.len() == 5).any():
        keys["last_year"] = np.where(spans, ends.where(spans, "-0").str[1:].astype(int), keys["year"])
    if "age" in columns:
        keys |= published.ages(columns["age"])
    if "cohort" in columns:
        keys["cohort"] = published.amounts(sheet, columns["cohort"], whole=True)
    return pd.DataFrame(keys)


def _long(sheet: Sheet, kind: str) -> pd.DataFrame:
    keys = _keys(sheet)
    sexes = [name for name in sheet.cells if name.casefold() in _SEXES]
    parts = [keys.assign(sex=_SEXES[s.casefold()], **{kind: published.amounts(sheet, sheet.cells[s])}) for s in sexes]
    table = pd.concat(parts, ignore_index=True)
    return published.known_ages(table, kind if kind == "deaths" else None) if LOWER in table else table


def _life_table(sheet: Sheet, title: str, file_name: str) -> pd.DataFrame:
    stated = re.search(r"\b(females?|males?|total|both)\b", title) or re.search(r"\b([fmb])lt", file_name)
    if stated is None:
        raise DataError(
            "The title line, which alone gives the sex of a life table, is gone.", "Download the file again."
        )
    if absent := [name for name in _LIFE_TABLE if name not in sheet.cells]:
        raise DataError(
            f"The life table lacks the columns {format_list(absent)}, in which case matters.", "Download it again."
        )
    values = {name: published.amounts(sheet, sheet.cells[name]) for name in _LIFE_TABLE}
    table = _keys(sheet).assign(sex={"f": "F", "m": "M"}.get(stated[1][0], BOTH), **values)
    return published.known_ages(table, None) if LOWER in table else table


def _check_pair(first: _File, second: _File, first_name: str, second_name: str) -> None:
    if first.kind != "deaths" or second.kind not in ("exposure", "population"):
        raise DataError(
            f"read_hmd needs a file of deaths and then one of exposures, but {first_name} holds "
            f"{format_value(first.kind)} and {second_name} holds {format_value(second.kind)}.",
            "Swap or replace them, or read one file alone.",
        )
    if first.country and second.country and (first.country != second.country or first.cohort != second.cohort):
        both = [f"{file.country.title()} by {'cohort' if file.cohort else 'period'}" for file in (first, second)]
        raise DataError(f"{first_name} is for {both[0]} and {second_name} for {both[1]}.", "Use a matching pair.")
    grids = [
        (set(table[LOWER]) if LOWER in table else None, "last_year" in table) for table in (first.table, second.table)
    ]
    if grids[0] != grids[1] or grids[0][0] is None:
        raise DataError(
            f"{first_name} and {second_name} differ in their age groups or periods.",
            "Use two whole files of one layout, such as Deaths_1x1.txt and Exposures_1x1.txt.",
        )
    if first.release and second.release and first.release != second.release:
        warn(
            f"{first_name} was last modified on {first.release} and {second_name} on {second.release}.",
            "Releases revise recent years, so download both at the same time.",
        )


def _on_new_territory(table: pd.DataFrame) -> pd.DataFrame:
    """Of ``1914-`` (before a change of territory) and ``1914+`` (after it), the latter belongs to the year 1914."""
    old = (table["_territory"] == "-") & table["year"].isin(table.loc[table["_territory"] != "-", "year"])
    if old.any():
        warn(
            f"The territory changed in {format_list(table.loc[old, 'year'].unique())}. The rows marked + (the new "
            "territory) were kept, and those marked - were left out."
        )
    return table[~old].drop(columns="_territory")


def _mean_population(table: pd.DataFrame) -> pd.DataFrame:
    """The mean of 1 January and the next 1 January, both on the territory of the year between them."""
    keys = ["year", "sex", LOWER, UPPER]
    table = table.sort_values("_territory", kind="stable")  # "" and "+" come before "-"
    start = table.drop_duplicates(keys, keep="first")
    end = table.drop_duplicates(keys, keep="last").assign(year=lambda rows: rows["year"] - 1)
    both = start.merge(end, on=keys)
    warn(
        "Exposure was taken as the mean population of two successive years.",
        "Use HMD's own Exposures file, which is more exact.",
    )
    return both[keys].assign(exposure=(both["population_x"] + both["population_y"]) / 2)


def _without_cohort(table: pd.DataFrame) -> pd.DataFrame:
    """Lexis triangles added up to squares."""
    if "cohort" not in table:
        return table
    keys = [key for key in ("year", "last_year", "sex", LOWER, UPPER) if key in table]
    groups = table.drop(columns="cohort").groupby(keys)
    return groups.sum().where(groups.count().eq(groups.size(), axis=0)).reset_index()


def _joined(first: _File, second: _File) -> pd.DataFrame:
    deaths = _without_cohort(_on_new_territory(first.table))
    if second.kind == "population":
        exposure = _mean_population(second.table)
    else:
        exposure = _without_cohort(_on_new_territory(second.table))
    table = deaths.merge(exposure, on=[name for name in deaths if name in exposure], how="outer")
    table.loc[table["deaths"].isna() & (table["exposure"] == 0), "deaths"] = 0  # nobody was there to die
    given = table.groupby("year")[["deaths", "exposure"]].count().min(axis=1) > 0
    if not given.any():
        raise DataError("No year has both deaths and exposures.", "Use two files of the same country and release.")
    if not given.all():
        empty = given.index[~given]
        warn(
            f"Left out {format_count(len(empty), 'year')} ({format_list(empty)}) for which deaths or exposures are not "
            "given."
        )
    return table[table["year"].isin(given.index[given])]
