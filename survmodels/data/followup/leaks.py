"""Covariates that give away when a row ends, which nobody knows while it is at risk."""

import ast
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from scipy import special

from survmodels.data.formula import syntax
from survmodels.data.formula.expression import Expression
from survmodels.data.plain_columns import Columns, arrays_of
from survmodels.data.response import FollowUp
from survmodels.data.time_scale import names_an_age
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

_FIRST_DEATHS = 16  # on which nearly every column is cleared, at next to no cost
_MOST_FOR_PAIRS = 12
_PAIRINGS = np.divide, np.subtract
_NOISE = 1e-9  # the share of its size by which a column can change through rounding


def exit_columns(roles: Mapping[str, Expression], covariates: Sequence[Hashable]) -> list[Hashable]:
    """The covariates from which the exit is made, other than those that say where the clock starts."""
    at_entry, found = roles["entry"].columns if "entry" in roles else [], []
    for exit in (roles[role] for role in ("exit", "left", "right") if role in roles):
        shared = [name for name in exit.columns if name in covariates and name not in at_entry]
        if shared and len(exit.columns) > 1:
            origins = _origins(exit.code)
            shared = [name for name in shared if name not in origins and (at_entry or not names_an_age(name))]
        found += shared
    return found


def _origins(code: str) -> set[Hashable]:
    """The names in an expression from which time is counted: those subtracted, or the start of ``years_between``."""
    parts: list[ast.AST] = []
    for node in ast.walk(syntax.parse(code)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            parts.append(node.right)
        elif isinstance(node, ast.Call) and syntax.called(node) == "years_between":
            parts += [*node.args[:1], *(word.value for word in node.keywords if word.arg == "start")]
    return {getattr(n, "id", None) or getattr(n, "value", None) for part in parts for n in ast.walk(part)}


def spans_events(rows: FollowUp) -> bool:
    """If follow-up was split at every event, all rows at risk together have one exit, which is then just the time."""
    if rows.entry is None:
        return True
    times, tolerance = np.unique(rows.exit[rows.event > 0]), tie_tolerance(rows.exit.max(initial=0))
    return bool((np.searchsorted(times, rows.exit - tolerance) > np.searchsorted(times, rows.entry + tolerance)).any())


def copies_of_exit(rows: FollowUp, table: Columns, covariates: Sequence[Hashable]) -> frozenset[Hashable] | None:
    """The covariates that, alone or as the ratio or difference of two, only rise or only fall with the time of death.

    None if the deaths are too few to tell.
    """
    first = np.flatnonzero(rows.event[:2000])[:_FIRST_DEATHS]
    first = first if len(first) == _FIRST_DEATHS else np.flatnonzero(rows.event)[:_FIRST_DEATHS]
    if len(first) < 10:
        return None
    columns = {
        name: values
        for name, values in arrays_of(table).items()
        if name in covariates and isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    }
    if not columns:
        return frozenset()
    names, x = list(columns), np.array([values[first] for values in columns.values()], dtype=float)
    with np.errstate(all="ignore"):
        pairs = [how(x[:, None], x).reshape(-1, len(first)) for how in _PAIRINGS if len(names) <= _MOST_FOR_PAIRS]
        suspects = _in_step(rows[first], np.concatenate([x, *pairs])).tolist()
        if found := {names[k] for k in suspects if k < len(names) and _leaks(rows, columns[names[k]].astype(float))}:
            return frozenset(found)
        for place in (k - len(names) for k in suspects if k >= len(names)):
            kind, a, b = np.unravel_index(place, (len(_PAIRINGS), len(names), len(names)))
            if _leaks(rows, _PAIRINGS[kind](columns[names[a]], columns[names[b]], dtype=float)):
                found |= {names[a], names[b]}
    return frozenset(found)


def _clocks(rows: FollowUp) -> list[Array]:
    return [rows.exit] if rows.entry is None else [rows.exit, rows.exit - rows.entry]


def _in_step(rows: FollowUp, x: Array) -> Array:
    """The places in ``x`` [place, row] whose values rise or fall, but not both, with one of the clocks."""
    clocks = np.array(_clocks(rows))
    x = np.where(np.isfinite(x), x, np.nan).T[clocks.argsort().T]  # [row in order, clock, place]
    lowest, highest = np.fmin.accumulate(x), np.fmax.accumulate(x)
    noise = _NOISE * np.fmax(highest[-1], -lowest[-1])
    in_step = (np.fmax.reduce(x - lowest) > noise) != (np.fmax.reduce(highest - x) > noise)
    clocks.sort()
    if (tied := clocks[:, 1:] == clocks[:, :-1]).any():  # what moves while the clock stands still is no function of it
        in_step &= ~((np.abs(x[1:] - x[:-1]) > noise) & tied.T[..., None]).any(axis=0)
    return in_step.any(axis=0).nonzero()[0]


def _leaks(rows: FollowUp, values: Array) -> bool:
    known = np.isfinite(values)
    rows, values = rows[known], values[known]
    dead = rows.event > 0
    # A few classes can order the deaths by being strong predictors, but not the censored as well.
    among_dead = any(_steps(clock[dead], values[dead]) >= 10 for clock in _clocks(rows))
    among_all = [_steps(clock, values) > 0 for clock in _clocks(rows)]
    if not (among_dead or any(among_all)) or (rows.entry is not None and _steps(rows.entry, values)):
        return False
    return not among_all[0] or spans_events(rows)


def _steps(clock: Array, values: Array) -> int:
    """How often ``values`` change, if they are a function of the clock that only rises or only falls, beyond chance."""
    order = np.argsort(clock)
    change, noise = np.diff(values[order]), _NOISE * np.abs(values).max(initial=0)
    moves = np.abs(change) > noise
    if not moves.any() or np.ptp(np.sign(change[moves])) or (np.diff(clock[order])[moves] == 0).any():
        return 0
    counts = np.bincount(np.cumsum(np.r_[False, moves]))
    return int(moves.sum()) if special.gammaln(counts + 1).sum() - special.gammaln(len(values) + 1) < -14 else 0
