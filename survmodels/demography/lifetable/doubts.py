"""The warnings of a question whose answer rests on an open age group that cannot bear it."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from survmodels.data.counts.populations import Note, PendingWarnings
from survmodels.data.problems import warn
from survmodels.demography.lifetable.mortality import Mortality
from survmodels.demography.lifetable.open_group import (
    FEW_DEATHS,
    NOTICEABLE_YEARS,
    excess_years,
    longest_on_record,
    open_rate,
    outlives_record,
)
from survmodels.demography.lifetable.populations import Populations, no_slots
from survmodels.numerics.arrays import Array

_RISING_FROM, _LEVEL_FROM = 55, 105  # between these ages the hazard rises too fast to be held constant for long
_DEEP_END = 15  # from this many years into the open group, a constant hazard leaves far too many alive
_CENTENARIAN = 100
_TOO_LONG = "In the open age group, from age {ages}, people would live longer than anywhere on record"
_REMEDY = (
    "Add what is missing, pool years or areas where deaths are few, or ask only about earlier ages, as with a horizon= "
    "no later than the start of that group."
)
_SMOOTH = 'Counts at such ages are unreliable: build the table with smooth="kannisto" or convention="hmd".'
POORLY_KNOWN_GAIN = "The gain is poorly known; pool years or areas, or give a fraction= below 1."


def warn_of_open_group(populations: Populations, at: Array | None = None, horizon: float | None = None) -> None:
    """Warn about an answer for those alive at ``at``, by default each table's first age, up to ``horizon``."""
    pending = populations.pending()
    note_open_group(pending, populations, at, horizon)
    pending.emit()


def warn_when_built(populations: Populations, notes: list[Note], skipped: list[tuple[str, str]]) -> None:
    """Give the warnings of a new table. For many populations, they take in what the first question would add."""
    pending = populations.pending()
    pending.notes += notes
    if notes and len(populations.keys) > 1 and populations.log is not None:
        note_open_group(pending, populations, None)
        told = [member for note in pending.notes[len(notes) :] for member in note.members]
        populations.log.told_of_open_group = np.array(told, dtype=np.intp)
    pending.emit(skipped)


def problems_of(populations: Populations) -> pd.DataFrame:
    """All that was said about the populations, and what life expectancy at their first age would add."""
    populations = populations.with_own_log()
    pending = populations.pending()
    note_open_group(pending, populations, None)
    pending.record()
    assert populations.log is not None
    return populations.log.table(populations.keys, populations.source_rows)


def warn_of_open_groups(tables: Mapping[str, Populations], at: float, horizon: float | None = None) -> None:
    """One warning for several tables that are compared at the age ``at``; each key opens the text about its table."""
    problems = []
    for opening, populations in tables.items():
        pending = populations.pending()
        note_end(pending, populations, at)
        note_open_group(pending, populations, np.array([at]), horizon)
        pending.record()
        problems += [opening + problem for problem, _ in pending.messages()]
    if problems:
        warn(" ".join(problems), _REMEDY)


def note_open_group(
    pending: PendingWarnings, populations: Populations, at: Array | None, horizon: float | None = None
) -> None:
    """Note where the open group outlives the record, or ``at`` lies deep inside it.

    The table is judged before any elimination, of which a long life may be the honest consequence.
    """
    oldest = 0 if at is None else at.max()
    for block in populations.blocks:
        if not (populations.ends(block) or block.living) and _starts_deep(block.lower[-1], oldest):
            _note_deep(pending, block.members, block.lower)
    for mortality in _outliving(populations, oldest):
        judged = _judged_ages(mortality.block.lower, at)
        moved = excess_years(mortality.schedule, judged, horizon).max(axis=1, initial=0) >= NOTICEABLE_YEARS
        _note_too_long(pending, mortality, moved)


def warn_of_ages_reached(populations: Populations, reached: Array, given: float = 0) -> None:
    """Warn about a hazard, survival or quantile at the ages ``reached``, which are [point] or [population, point]."""
    pending = populations.pending()
    oldest = np.broadcast_to(np.nan_to_num(reached).max(axis=-1), len(populations.keys))
    for block in populations.blocks:
        start, own = block.lower[-1], oldest[block.members]
        deep = (own >= max(start, _RISING_FROM) + _DEEP_END) & (start < _LEVEL_FROM)
        deep |= _starts_deep(start, given) & (own > given)
        _note_deep(pending, block.members[deep & (not (populations.ends(block) or block.living))], block.lower)
    for mortality in _outliving(populations, 0):
        block = mortality.block
        moved = (
            excess_years(mortality.schedule, _judged_ages(block.lower, np.array([max(given, block.lower[0])])))
            >= NOTICEABLE_YEARS
        )
        _note_too_long(pending, mortality, moved.any(axis=1) & (oldest[block.members] > block.lower[-1] + 1))
    pending.emit()


def warn_of_end(populations: Populations, age: float) -> None:
    """Warn about a question on people of an ``age`` that no one reaches, in a table that ends with a q of 1."""
    pending = populations.pending()
    note_end(pending, populations, age)
    pending.emit()


def note_end(pending: PendingWarnings, populations: Populations, age: float) -> None:
    """Note what `warn_of_end` says."""
    for block in populations.blocks:
        if not populations.reaches(block, age):
            pending.add(
                block.members,
                block.lower[-1:] + 1,
                np.ones((len(block.members), 1), dtype=bool),
                "No one in the table reaches age {ages}, so there is no finite answer from that age on.",
                "Ask about earlier ages.",
            )


def note_few_deaths_left(pending: PendingWarnings, after: Mortality, at: Array, horizon: float | None) -> None:
    """Note where an elimination leaves so few deaths in the open group that people there far outlive the record.

    Removing even half of all deaths no more than doubles their years, so up to twice the record is let pass.
    """
    block, schedule = after.block, after.schedule
    if block.exposure is None or block.living or block.lower[-1] >= _LEVEL_FROM:
        return
    record = longest_on_record(block.lower[-1])
    few = np.round(schedule.m.value[:, -1] * block.exposure[:, -1], 6) < FEW_DEATHS
    few &= (after.last_with_deaths == len(block.lower) - 1) & (open_rate(block) * record >= 1)
    few &= schedule.a.value[:, -1] > 2 * record
    if few.any():
        moved = (excess_years(schedule, at, horizon) >= NOTICEABLE_YEARS).any(axis=1)
        pending.add(
            block.members,
            block.lower[-1:],
            (few & moved)[:, None],
            "The elimination leaves few deaths in the open age group, from age {ages}, and people there would live "
            "longer than anywhere on record.",
            POORLY_KNOWN_GAIN,
        )


def _starts_deep(start: float, age: Array | float) -> Array:
    """Whether those alive at ``age`` are so far into the open group that its mean hazard understates theirs."""
    return (np.asarray(age) >= max(start, _RISING_FROM) + (5 if start < 90 else 10)) & (start < _LEVEL_FROM)


def _judged_ages(lower: Array, at: Array | None) -> Array:
    """The ages at which to ask whether the record matters. The last few survivors matter only to centenarians."""
    if at is None:
        return lower[:1]
    at = at[(at >= lower[0]) & ~_starts_deep(lower[-1], at)]
    return at if lower[-1] < _LEVEL_FROM else np.where(at < _CENTENARIAN, lower[0], at)


def _outliving(populations: Populations, age: float) -> Iterator[Mortality]:
    """The populations whose open group outlives the record at its start or at ``age``, without errors."""
    for block in populations.blocks:
        chosen = outlives_record(block, age)
        if chosen.any() and populations.log is not None:
            chosen &= ~np.isin(populations.source_rows[block.members], populations.log.told_of_open_group)
        if chosen.any():
            one_class = np.zeros(populations.n_causes, dtype=np.intp)
            yield Mortality(block[chosen], populations.settings, (), one_class, no_slots(len(block.lower)))


def _note_deep(pending: PendingWarnings, members: Array, lower: Array) -> None:
    pending.add(
        members,
        lower[-1:],
        np.ones((len(members), 1), dtype=bool),
        "The answer lies deep inside the open age group, from age {ages}, where the table holds the hazard constant "
        "although it goes on rising: the older ages are missing.",
        _REMEDY,
    )


def _note_too_long(pending: PendingWarnings, mortality: Mortality, moved: Array) -> None:
    block = mortality.block
    if block.exposure is None:
        reasons = [(moved, ": ages or causes seem to be missing, or its rate rests on few deaths.")]
    else:
        few = np.round(open_rate(block) * block.exposure[:, -1], 6) < FEW_DEATHS
        reasons = [
            (moved & ~few, ", although its deaths are many: ages or causes seem to be missing."),
            (moved & few, ", by a rate that rests on few deaths."),
        ]
    can_smooth = block.exposure is not None and block.smoother is None and block.lower[-1] >= _LEVEL_FROM
    remedy = _SMOOTH if can_smooth else _REMEDY
    for chosen, reason in reasons:
        pending.add(block.members, block.lower[-1:], chosen[:, None], _TOO_LONG + reason, remedy)
