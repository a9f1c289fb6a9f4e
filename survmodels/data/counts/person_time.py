"""Whether the rows that expected deaths were computed for hold person-years at the ages that they state."""

import numpy as np
import pandas as pd

from survmodels.data.dates import DAYS_PER_YEAR
from survmodels.data.followup.carried import numeric_column
from survmodels.data.problems import format_count, format_value, warn
from survmodels.numerics.arrays import Array

_UNITS = {"days": DAYS_PER_YEAR, "weeks": DAYS_PER_YEAR / 7, "months": 12}
# Ratios of observed to expected deaths beyond those of the healthiest cohorts, and of the sickest.
_LOWEST_SMR, _HIGHEST_SMR = 1 / 8, 200


def check_person_time(frame: pd.DataFrame, age: str, exposure: str, lived: Array, expected: Array) -> None:
    """Warn, once, of the first sign that person-time or rates are in another unit, or a column is the wrong one."""
    if doubt := _against_ends(frame, age, exposure, lived) or _against_deaths(frame, exposure, lived, expected):
        warn(*doubt)


def _against_ends(frame: pd.DataFrame, age: str, exposure: str, lived: Array) -> tuple[str, str] | None:
    """Pieces of follow-up say where they begin and end, which their age and person-time must fit."""
    start, end, stated = (numeric_column(frame, name) for name in (f"{age}_entry", f"{age}_exit", age))
    if start is None or end is None or not len(frame):
        return None
    ends = f"'{age}_entry' to '{age}_exit'"
    if stated is not None and np.mean(stated > end + 1) > 0.5:
        return (
            f"The rates were looked up at the ages {ends}, but {format_value(age)} lies beyond those, so they seem to "
            "be another time scale.",
            "Split follow-up on age in years first. In a split on another scale, rename the ends too, with names=.",
        )
    if np.allclose(lived, end - start, rtol=1e-6, atol=1e-3):
        return None
    for unit, in_a_year in _UNITS.items():
        if len(np.unique(lived)) > 1 and np.allclose(lived, (end - start) * in_a_year, rtol=2e-3):
            return f"{format_value(exposure)} is the time from {ends} in {unit}.", "Give it in years."
    for name in frame.columns if exposure == "exposure" else ():
        values = None if name in (age, f"{age}_exit", "deaths") else numeric_column(frame, name)
        if values is not None and len(np.unique(values[:1000])) > 1 and np.allclose(values, end - start, rtol=1e-9):
            return (
                f"'exposure' was taken as the person-time, but the time from {ends} is in {format_value(name)}.",
                f"Say exposure={format_value(name)}.",
            )
    return None


def _against_deaths(frame: pd.DataFrame, exposure: str, lived: Array, expected: Array) -> tuple[str, str] | None:
    total, deaths = np.nansum(expected), numeric_column(frame, "deaths")
    if total > 1.5 * np.nansum(lived):
        return "The reference rates average more than 1.5 deaths a person-year.", "If they are per 1000, say per=1000."
    observed = 0.0 if deaths is None else float(np.nansum(deaths[expected > 0]))
    if observed <= 0:
        return None
    counts = f"The rows have {format_count(round(observed, 1), 'death')} where the rates expect {total:,.4g}."
    if observed + 2 * np.sqrt(observed) + 3 < _LOWEST_SMR * total:
        return (
            f"{counts} So few suggest that {format_value(exposure)} is in days or months, or that the rates are for "
            "more people or more causes.",
            "Give person-time in years, say per= for rates per 1000, and use the same causes in both.",
        )
    if observed >= 20 and observed > _HIGHEST_SMR * total:
        return (
            f"{counts} So many suggest that the rates are per day or for fewer causes, or that "
            f"{format_value(exposure)} is in thousands.",
            "Give rates per person-year and person-time in years, and use the same causes in both.",
        )
    return None
