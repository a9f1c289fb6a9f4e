"""The populations that a command is about: a file's counts, selected and regrouped."""

import argparse
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

import survmodels as sv
from survmodels.cli import counts, inputs
from survmodels.cli.arguments import given
from survmodels.cli.flags import in_flags
from survmodels.data.counts.ages import parse_ages
from survmodels.data.counts.cells import Cells
from survmodels.data.counts.regroup import read_cells
from survmodels.data.problems import DataError, format_list, silenced

REGROUPING = ("pool", "age_groups", "year_groups", "causes")


def populations(options: argparse.Namespace, also: Sequence[str] = ()) -> counts.CountsFile:
    """The counts after ``--where`` and any regrouping, with the keys of ``--by`` and ``also``."""
    found = counts.read(options)
    table, pooled = inputs.selected(found.table, options), options.pool or []
    inputs.check_columns(table, [*pooled, *also])
    if both := [name for name in pooled if name in (*(options.by or ()), *also)]:
        raise DataError(f"--pool sums over {format_list(both)}, which also tells groups apart.", "Choose one.")
    gone = [*pooled, *(f"{name}_code" for name in pooled)]
    gone += ["last_year"] if options.year_groups or "year" in pooled else []
    keys = [key for key in found.keys if key not in gone] if options.by is None else options.by
    found = replace(found, table=table, keys=list(dict.fromkeys([*keys, *also])))
    if not given(options, REGROUPING):
        if options.command != "lifetable" and not getattr(options, "expected", None):
            _check_keys(_cells_if_sound(table, found.keys, options), found.keys)
        return found
    try:
        return _regrouped(found, options)
    except DataError as error:
        own = {"ages": options.flags["age_groups"], "years": options.flags["year_groups"]}
        raise DataError(in_flags(error, options.flags | own)) from None


def _regrouped(found: counts.CountsFile, options: argparse.Namespace) -> counts.CountsFile:
    table, keys, pooled = _complete_outside_ages(found.table, options), found.keys, options.pool or []
    if options.year_groups and "year" in pooled:
        raise DataError("--pool year sums all years, and --year-groups some at a time.", "Choose one.")
    keys = list(dict.fromkeys([*keys, *(["year"] if options.year_groups else [])]))
    columns = given(options, (*counts.COLUMNS, "cause"))
    with silenced():
        *_, cells = read_cells(table, [*keys, *pooled], **columns)
    _check_keys(cells, [*keys, *pooled])
    cause = None if cells.cause in pooled else cells.cause
    if options.causes and cause is not None:
        options.cause = cause
        keys = [key for key in keys if key != f"{cause}_code" and (key != cause or options.by is not None)]
    elif cells.cause in pooled:
        options.cause = None
    table = sv.regroup(
        table,
        by=[*keys, *([] if cause is None or cause in keys else [str(cause)])],
        ages=_width_or_bounds(options.age_groups),
        years=_width_or_bounds(options.year_groups, years=True),
        causes=_cause_groups(table, cause, options.causes),
        **columns,
        **given(options, ["errors"]),
    )
    pooling = f", summed over {', '.join(pooled)}" if pooled else ""
    pooling += ", in periods named by their first year" if options.year_groups else ""
    return replace(found, table=table, keys=keys, pooling=pooling)


def with_cause_groups(standard: pd.DataFrame, cause: str, options: argparse.Namespace) -> pd.DataFrame:
    """A standard with the causes of ``--causes``, if it has causes."""
    if not options.causes or cause not in standard:
        return standard
    columns = {role: name for role, name in given(options, counts.COLUMNS).items() if name in standard}
    keys = read_cells(standard, [], cause=cause, **columns)[-1].keys
    groups = _cause_groups(standard, cause, options.causes)
    return sv.regroup(standard, by=list(map(str, keys)), causes=groups, cause=cause, **columns)


def _cells_if_sound(table: pd.DataFrame, keys: list[str], options: argparse.Namespace) -> Cells | None:
    """None if the table has a fault, which is left to the analysis, since that can skip a faulty group."""
    with silenced(), suppress(DataError):
        return read_cells(table, keys, **given(options, (*counts.COLUMNS, "cause")))[-1]
    return None


def _check_keys(cells: Cells | None, named: list[str]) -> None:
    """Nothing is summed unless the user says so."""
    if cells is not None and (left := [name for name in cells.keys if name not in named]):
        raise DataError(
            f"The rows also differ in {format_list(left)}.",
            "Keep such columns apart with --by, sum over them with --pool, or choose one value with --where.",
        )


def _complete_outside_ages(table: pd.DataFrame, options: argparse.Namespace) -> pd.DataFrame:
    """Counts beyond ``--ages`` enter no answer, so it does not matter if they are missing, as WONDER's are from 85."""
    if not getattr(options, "ages", None) or (age := options.age or "age") not in table:
        return table
    (first, last), (lower, _) = options.ages, parse_ages(table[age])
    outside = (lower < first) | (last is not None and lower >= last + 1)
    names = [name for name in (options.deaths or "deaths", options.exposure or "exposure") if name in table]
    if not table.loc[outside, names].isna().to_numpy().any():
        return table
    return table.assign(**{name: table[name].mask(outside, 0) for name in names})


def _width_or_bounds(values: list[float] | None, *, years: bool = False) -> float | list[float] | None:
    """One number is a width, unless it can only be a bound: the age 0, or a calendar year."""
    if values is not None and len(values) == 1 and values[0] != 0 and not (years and values[0] > 1000):
        return values[0]
    return values


def _cause_groups(
    table: pd.DataFrame, cause: Hashable | None, pairs: list[tuple[str, str]] | None
) -> dict[str, list[str | int]] | None:
    """``cancer=C00-C97,D00`` as a list. A label that has a comma stays whole, and a name may come again."""
    if pairs is None:
        return None
    labels = {} if cause is None else {str(label): label for label in table[cause].unique().tolist()}
    groups: dict[str, list[str | int]] = {}
    for name, text in pairs:
        words = [text] if text in labels else [word.strip() for word in text.split(",")]
        groups.setdefault(name, []).extend(labels.get(word, word) for word in words)
    return groups
