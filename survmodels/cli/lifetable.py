"""``survmodels lifetable``: from a counts table or a publisher's file to life tables."""

import argparse
from typing import TYPE_CHECKING, Any

import pandas as pd

import survmodels as sv
from survmodels.cli import inputs
from survmodels.cli.arguments import given
from survmodels.cli.flags import flag
from survmodels.cli.output import Report, Tables, check_targets, heading_of, save_picture
from survmodels.data.problems import DataError, format_count
from survmodels.io.headers import KEYS
from survmodels.io.publishers import publisher_of
from survmodels.io.source import Source

if TYPE_CHECKING:
    from survmodels.plots.style import Axes

_COLUMNS = ("age", "deaths", "exposure")
_KEYWORDS = (*_COLUMNS, "cause", "convention", "method", "ax", "a0", "smooth", "sex", "errors")
_AMOUNTS = ("mx", "qx", "lx", "ax", "ex")
_STATED = ("convention", "method", "ax", "a0", "smooth")
_MOST_TABLES_IN_TEXT = 12


def run(options: argparse.Namespace) -> Report:
    """Make the tables and ask what the options ask."""
    check_targets([options.file, options.second], plot=options.plot)
    data, keys = _counts(options)
    data = inputs.selected(data, options)
    by = keys if options.by is None else options.by
    life = sv.life_table(data, by=by or None, **given(options, _KEYWORDS))
    has_causes = options.cause is not None or ("cause" in data and "cause" not in by)
    if options.eliminate:
        life = life.eliminate([inputs.typed(data, options.cause or "cause", word) for word in options.eliminate])
    asked = {"reference": inputs.reference_of(data, options), "horizon": options.horizon, "alpha": options.alpha}
    expectancy = life.life_expectancy(options.at, **asked)
    count = len(life.table[by].drop_duplicates()) if by else 1
    wants_expectancy = options.at or options.reference or options.horizon is not None
    brief = wants_expectancy or count > _MOST_TABLES_IN_TEXT
    opening = f"{format_count(count, 'life table')}{' by ' + ', '.join(by) if by else ''}"
    opening += f", without {', '.join(options.eliminate)}" if options.eliminate else ""
    opening += f" ({', '.join(f'{name}: {life.settings[name]}' for name in _STATED if life.settings[name])})."
    opening += "\nTo print every age, add --table life_table." if brief else ""
    report = Report(opening, {"settings": life.settings}, main="life_expectancy" if wants_expectancy else "life_table")
    report.tables["life_table"] = ("" if brief else "Life table", life.table)
    report.tables["life_expectancy"] = (heading_of("Life expectancy", options), expectancy)
    with_gains = has_causes and not options.eliminate
    if with_gains and (options.format != "csv" or options.table):
        report.tables |= _by_cause(life, options, asked)
    if options.plot:
        save_picture(_picture(life, options, by, count, with_gains), options.plot)
    return report


def _picture(life: sv.LifeTable, options: argparse.Namespace, by: list[str], count: int, with_gains: bool) -> "Axes":
    at = options.at[0] if options.at else None
    if count > _MOST_TABLES_IN_TEXT and "year" in by:
        return life.plot(kind="trend", x="year", at=at)
    return life.plot(kind="gains", at=at) if with_gains else life.plot()


def _by_cause(life: sv.LifeTable, options: argparse.Namespace, asked: dict[str, Any]) -> Tables:
    dying = heading_of("Probability of dying of each cause", options)
    gained = heading_of("If causes are independent, the years gained without each", options)
    return {
        "cause_probability": (dying, life.cause_probability(options.at, **asked)),
        "elimination_gain": (gained, life.elimination_gain(options.at, **asked)),
    }


def _publisher(source: Source, options: argparse.Namespace) -> str | None:
    try:
        return publisher_of(source)
    except DataError:
        if options.second is not None:
            raise
        return None  # read_table knows more kinds of file, and names the fault if there is one


def _keys_of_rates(table: pd.DataFrame, options: argparse.Namespace) -> list[str]:
    """The columns by which `read_table` tells stacked tables apart. Counts are left alone, since they can be pooled."""
    age = options.age or "age"
    if age not in table or (options.exposure or "exposure") in table or not table[age].duplicated().any():
        return []
    return [name for name in table.columns[: table.columns.get_loc(age)] if name in (*KEYS, "issue_age")]


def _counts(options: argparse.Namespace) -> tuple[pd.DataFrame, list[str]]:
    """The counts table, and the key columns of its populations if a publisher's format defines them."""
    source = inputs.opener(options.file)
    own = inputs.is_parquet(options.file) or given(options) or given(options, _COLUMNS)
    publisher = None if own else _publisher(source(), options)
    if options.second is not None and publisher not in ("hmd", "eurostat"):
        extra = [*given(options), *given(options, _COLUMNS)]
        reason = f"so {flag(extra[0])} does not apply" if extra else f"but {options.file} is from neither"
        raise DataError(f"A second file is for the downloads of HMD and Eurostat, {reason}.", "Give one file.")
    if publisher is None:
        named = given(options, ("cause", "ax", *_COLUMNS))
        roles = [role for role in (*_COLUMNS, "cause", *_AMOUNTS) if role not in named]
        table = inputs.load(options, source(), [*roles, *named.values(), *(options.by or ())], every=True)
        table = inputs.in_memory(table, map(str, table.columns))
        return table, _keys_of_rates(table, options)
    if publisher == "cbs":
        table = sv.read_cbs(source(), causes=bool(options.cause or options.eliminate))
    elif publisher == "wonder":
        table = sv.read_wonder(source())
    else:
        table = {"hmd": sv.read_hmd, "eurostat": sv.read_eurostat}[publisher](source(), options.second)
    if "age" not in table:
        raise DataError(f"{options.file} has no age groups, which a life table needs.", "Download it by age.")
    if "mx" not in table and not {"deaths", "exposure"} <= set(table):
        raise DataError(
            f"{options.file} alone does not give deaths and exposure.",
            "For HMD and Eurostat, name the file of deaths and then that of the exposures or the population.",
        )
    if "ax" in table and not given(options, ("ax", "convention", "method")):
        options.ax = "ax"  # a published life table is rebuilt with its own ax
    keys = table.columns[: table.columns.get_loc("age")]
    return table, [key for key in keys if key not in (options.cause, f"{options.cause}_code")]
