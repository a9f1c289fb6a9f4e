"""The public way to a life table."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survmodels.data.counts.plausibility import check_plausible_rates, names_probabilities
from survmodels.data.counts.table import Counts, read_counts
from survmodels.data.problems import DataError, format_value, suggestion, warn
from survmodels.data.tables import Table, as_frame, as_names, column
from survmodels.demography.areas.topals import smoothed_blocks
from survmodels.demography.lifetable import cohorts
from survmodels.demography.lifetable.averaging import averaged
from survmodels.demography.lifetable.conventions import Settings, resolve_settings
from survmodels.demography.lifetable.doubts import warn_when_built
from survmodels.demography.lifetable.kannisto import LAST_START
from survmodels.demography.lifetable.populations import Populations, no_slots
from survmodels.demography.lifetable.preparation import Preparation
from survmodels.demography.lifetable.problems import ProblemLog
from survmodels.demography.lifetable.year_end import on_exact_ages
from survmodels.demography.standardisation.cells import ColumnNames
from survmodels.demography.table import LifeTable
from survmodels.numerics.arrays import Array

_MALE = dict.fromkeys(("f", "female", "females", "w", "woman", "women", "v", "vrouw", "vrouwen"), 0.0)
_MALE |= dict.fromkeys(("m", "male", "males", "man", "men", "mannen"), 1.0)
_MALE |= dict.fromkeys(("both", "total", "t"), 0.5)


def life_table(
    data: Table,
    *,
    by: str | Iterable[str] | None = None,
    cause: Hashable | None = None,
    within: Mapping[Hashable, Hashable] | None = None,
    cohort: ArrayLike | None = None,
    average: str | None = None,
    age_at: str = "death",
    convention: str | None = None,
    method: str | None = None,
    ax: str | None = None,
    a0: float | None = None,
    sex: str | None = None,
    radix: float = 100_000,
    smooth: str | bool | None = None,
    standard: Table | LifeTable | str | None = None,
    pooled_within: str | Iterable[str] | None = None,
    interpolation: str | None = None,
    variance: str | None = None,
    age: Hashable = "age",
    year: Hashable = "year",
    deaths: Hashable = "deaths",
    exposure: Hashable = "exposure",
    mx: Hashable | None = None,
    qx: Hashable | None = None,
    lx: Hashable | None = None,
    errors: str = "raise",
) -> LifeTable:
    """The period or cohort life table of one population or many, on any age grid, with an interval on every answer.

    By default a group of width :math:`n` and rate :math:`m` has :math:`q = n m / (1 + (n - a) m)` with
    :math:`a = n / 2`, ages 0 and 1-4 follow Andreev-Kingkade and Coale-Demeny, and the open group has
    :math:`e = 1 / m`. Intervals come from the Poisson variance of the deaths by the delta method.

    Parameters
    ----------
    data : table
        A counts table: ``age`` (lower bounds, or labels such as ``"1-4"``), ``deaths`` and ``exposure``. A column
        ``mx``, ``qx`` or ``lx`` may replace the counts; intervals are then NaN. Of a published table with several, the
        first of these is used, and the last row of ``ex`` closes it.
    by : str or list of str, optional
        The columns that tell populations apart.
    cause : str, optional
        The column of causes of death; by default ``cause``, if there is one. Exposure repeats on each cause's row.
    within : dict, optional
        The cause that holds each sub-cause, as in ``{"C33-C34": "C00-C97"}``. The wider cause's rows include the
        sub-cause's deaths, which then count once. Questions answer for both.
    cohort : int or list of int, optional
        Follow those born in this year through the cells with year - age = cohort. A list gives a table for each, under
        the key ``cohort``. Questions about a living cohort must stay within its observed ages, as with ``horizon=``.
        HMD's cohort rates, whose ``year`` is the year of birth, need only ``by=``.
    average : str, optional
        A column, such as ``"year"``, over whose values the probabilities of dying are averaged into one table.
    age_at : {"death", "year-end"}
        ``"year-end"`` if deaths and exposure are by age on 31 December, the calendar year less the year of birth. The
        table then has the exact ages 0, 0.5, 1.5 and so on, as those of Statistics Netherlands do.
    convention : str, optional
        ``"hmd"``, ``"phe"``, ``"preston"`` or ``"rivm1990"`` sets the other options as that source does. An option
        that you give overrides it.
    method : str, optional
        ``"chiang"`` (the default), ``"constant"`` (a constant hazard in each group, whatever ``ax`` says),
        ``"power"``, ``"keyfitz-frauenthal"`` or ``"keyfitz"``.
    ax : str, optional
        The years lived in a group by those who die in it: ``"midpoint"`` for half its width at every age,
        ``"graduated"`` from the neighbouring groups, or the name of a column.
    a0 : float, optional
        ax of the group that starts at birth, in years.
    sex : str, optional
        ``"F"`` or ``"M"``, for the rules at ages 0 and 1-4. By default a column ``sex`` in ``by``, else their mean.
    radix : float
        The survivors at the first age.
    smooth : str or False, optional
        ``"kannisto"`` replaces the rates of the oldest ages by a logistic curve; False turns that off under ``"hmd"``.
        ``"topals"`` is for small areas: the rates are those of ``standard`` times a smooth curve, and the populations
        borrow strength from each other, as much as the data call for. Causes are summed, and each answer gets a column
        ``shrinkage``; see `LifeTable.smoothing`.
    standard : table, LifeTable or str, optional
        For ``"topals"``: a large population's counts, life table, or rates in a column ``mx``, matched on any columns
        of ``by`` in which it varies. By default ``"pooled"``, the populations together.
    pooled_within : str or list of str, optional
        For ``"topals"``: the columns of ``by`` across which nothing is borrowed; by default ``sex`` and ``year``. Nor
        is anything borrowed between populations with different standards.
    interpolation : str, optional
        Survival inside a group: ``"uniform"``, ``"balducci"`` or ``"constant"``. By default the curve agrees with ax.
    variance : str, optional
        ``"poisson"``, or ``"chiang"`` for :math:`q^2 (1 - q) / D` in closed groups.
    age, year, deaths, exposure, mx, qx, lx : str
        The names of those columns, where they differ. Naming one of the last three makes the table use it.
    errors : str
        With ``by``, ``"skip"`` gives NaN for faulty populations and one warning, in place of an error.
        `LifeTable.problems` lists them.

    Returns
    -------
    LifeTable
        The table of each population.

    Examples
    --------
    >>> counts = {"age": ["0-39", "40-69", "70+"], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]}
    >>> life_table(counts).life_expectancy([0, 70]).round(2)
         at  estimate    se  lower  upper  extrapolated
    0   0.0     76.81  0.54  75.75  77.88          0.14
    1  70.0     13.33  0.44  12.49  14.23          1.00
    """
    frame = as_frame(data, "life_table")
    options = {"method": method, "ax": ax, "a0": a0, "smooth": smooth, "interpolation": interpolation}
    settings = resolve_settings(
        convention, frame.columns, variance=variance, radix=radix, age_at=age_at, average=average, **options
    )
    topals = settings.smooth == "topals"
    if not topals and (standard is not None or pooled_within is not None):
        raise DataError('standard= and pooled_within= belong to smooth="topals".', "Add that, or leave them out.")
    if topals and (cohort is not None or average is not None or age_at == "year-end"):
        raise DataError(
            'smooth="topals" is for period counts by age at death, without cohort=, average= or age_at=.',
            "To pool years, sum the counts with regroup.",
        )
    named = {role: name for role, name in {"mx": mx, "qx": qx, "lx": lx}.items() if name is not None}
    if len(named) > 1:
        raise DataError(f"Give one of mx=, qx= and lx=, not {' and '.join(named)}.", "Leave the others out.")
    has_counts = not named and deaths in frame.columns and exposure in frame.columns
    keys, cells = as_names(by), None
    has_causes = cause is not None or ("cause" in frame.columns and "cause" not in keys)
    forms = [("deaths", "exposure")] * (not named) + [
        (role, "deaths") if has_causes and role != "mx" else (role,) for role in named or ("mx", "qx", "lx")
    ]
    has_rates = has_counts or "mx" in named or (not named and "mx" in frame.columns)
    extra = _extra_columns(frame, settings, has_rates, published=not (has_counts or has_causes))
    hmd_cohorts = bool(frame.attrs.get("cohort_rates")) and has_rates and not has_counts
    if average is not None:
        _check_average(frame, average, keys, of_cohorts=cohort is not None or hmd_cohorts)
        keys.append(average)
    elif cohort is not None:
        cells = cohorts.cohort_cells(frame, cohort, keys, age, year)
    elif hmd_cohorts and len(frame):
        cells = cohorts.observed_cohort_rates(frame, keys, age, named.get("mx", "mx"))
        settings = cohorts.with_cohort_a0(settings)
    if cells is not None:
        frame, keys, settings = cells.frame, cells.by, replace(settings, cohort=True)
    counts = read_counts(
        frame,
        age=age,
        deaths=deaths,
        exposure=exposure,
        cause=cause,
        by=keys,
        within={} if within is None else within,
        errors=errors,
        forms=forms,
        columns=named | extra,
        optional=list(extra),
        sparse_from=LAST_START if (settings.smooth if has_counts else has_rates) else np.inf,
        report=False,
        hold_warnings=True,
    )
    if not has_counts:
        if smooth or settings.method.startswith("keyfitz"):
            option = f"smooth={smooth!r}" if smooth else f"method={settings.method!r}"
            raise DataError(
                f"{option} needs deaths and exposure, but the table is made from {format_value(counts.form[0])}.",
                "Give the counts, or leave the option out.",
            )
        settings = replace(settings, smooth=None)
    plausible = _check_rates(counts, mx)
    living = np.zeros(len(counts.keys), dtype=bool)
    if cells is not None:
        counts, living = cohorts.with_unobserved_ages(counts, cells)
    if age_at == "year-end":
        counts = on_exact_ages(counts, age)
    if average is not None:
        counts = averaged(counts, settings, _male(frame, counts.keys, sex, settings), errors)
    preparation = Preparation(counts, settings, _male(frame, counts.keys, sex, settings), living)
    if topals:
        names = ColumnNames(age=str(age), deaths=str(deaths), exposure=str(exposure), cause=cast("str | None", cause))
        standard = "pooled" if standard is None else standard.table if isinstance(standard, LifeTable) else standard
        blocks = smoothed_blocks(counts, preparation, standard, pooled_within, names, doubted=not plausible)
        counts = replace(counts, causes=None, parents=None)
    else:
        blocks = preparation.blocks()
    rows = np.arange(len(counts.keys))
    populations = Populations(
        counts.keys,
        blocks,
        counts.causes,
        settings,
        has_counts,
        uuid.uuid4().hex,
        rows,
        log=ProblemLog(),
        parents=counts.parents,
        skips=errors == "skip" and len(rows) > 1,
    )
    for mortality in populations.mortalities(slots=no_slots) if plausible and not topals else ():
        block = mortality.block
        preparation.pending.add(
            block.members,
            block.lower,
            np.asarray(mortality.schedule.capped) & (True if block.smoother is None else ~block.smoother.replaced),
            "The rate at age {ages} is so high that the probability of dying would reach 1, so the hazard is held "
            "constant in that group.",
            "Check that rates are for one person-year, or use narrower groups.",
        )
    if cells is not None:
        preparation.pending.notes = cohorts.without_last_survivors(preparation.pending.notes)
    if hmd_cohorts:
        cohorts.note_nearly_extinct(counts, living, preparation.pending)
    warn_when_built(populations, [*counts.faults.notes, *preparation.pending.notes], counts.faults.messages())
    return LifeTable(populations)


def _check_average(frame: pd.DataFrame, average: str, by: list[str], *, of_cohorts: bool) -> None:
    if not isinstance(average, str) or average not in frame.columns:
        raise DataError(f"average={format_value(average)} must name one column.", suggestion(average, frame.columns))
    if average in by:
        raise DataError(f"average= makes one table of all values of {format_value(average)}.", "Leave it out of by=.")
    if of_cohorts:
        raise DataError("average= is for period tables, not for cohorts.", "Make a table for each cohort.")


def _check_rates(counts: Counts, mx: Hashable | None) -> bool:
    """Warn if the table's rates cannot be deaths per person-year, and say whether they can."""
    if not names_probabilities(mx):
        return check_plausible_rates(counts, "The rates for one person-year")
    warn(
        f"mx= takes rates, but {format_value(mx)} is named as probabilities of dying are.",
        "If that is what it holds, name it with qx= instead; if not, rename it.",
        column=mx,
    )
    return False


def _extra_columns(frame: pd.DataFrame, settings: Settings, has_rates: bool, *, published: bool) -> dict[str, Hashable]:
    """The column of ax and, for a table without counts, one whose last row is the open group's life expectancy."""
    extra: dict[str, Hashable] = {}
    if (name := settings.ax_column) is not None:
        if name not in frame.columns:
            choices = ["midpoint", "graduated", *frame.columns]
            raise DataError(f"ax={format_value(name)} is neither a rule nor a column.", suggestion(name, choices))
        extra["ax"] = name
    if not has_rates and (found := [name for name in ("ex", "ax") if name in frame.columns]):
        extra["open_years"] = found[0]
    elif published and settings.open_group == "1/m" and "ex" in frame.columns and _holds_years(column(frame, "ex")):
        extra["open_years"] = "ex"
    return extra


def _holds_years(ex: pd.Series) -> bool:
    """Whether a column that the table can do without holds nothing but numbers that could be years."""
    years = pd.to_numeric(ex, errors="coerce").astype(float)
    return bool((years.between(0, np.inf, inclusive="left") | ex.isna()).all())


def _male(frame: pd.DataFrame, keys: pd.DataFrame, sex: str | None, settings: Settings) -> Array:
    """For each population 1 for men, 0 for women, and 1/2 for both or a code that does not say."""

    def weight(label: Hashable) -> float:
        return _MALE.get(str(label).strip().casefold(), 0.5)

    if sex is not None:
        if str(sex).strip().casefold() not in _MALE:
            raise DataError(
                f"sex={format_value(sex)} is not known.", "Choose from 'F', 'M', or put a column 'sex' in by=."
            )
        return np.full(len(keys), weight(sex))
    if "sex" in keys.columns:
        codes, labels = pd.factorize(keys["sex"])
        return np.array([weight(label) for label in labels])[codes]
    if settings.convention is not None and "sex" in frame.columns and len(only := column(frame, "sex").unique()) == 1:
        return np.full(len(keys), weight(only[0]))
    return np.full(len(keys), 0.5)
