"""Effects that change with time: terms of the rows, each multiplied by the columns of a formula in the clock ``t``."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product

import numpy as np
import pandas as pd

from survmodels.data import limits
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.design import Column, Design, code_design
from survmodels.data.formula.expression import Expression
from survmodels.data.formula.factor import Factor, learn, require_rowwise
from survmodels.data.formula.parsing import Term, parse_terms
from survmodels.data.formula.syntax import called, parse
from survmodels.data.model_frame import ModelFrameBuilder
from survmodels.data.partitions import Partitions
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.data.rows import Rows, WeightedRows
from survmodels.numerics.arrays import Array

CLOCK = "t"
EXAMPLE = "Write, for instance, tvc={'sex': 'np.log(t)'}."


def _column_of(code: str) -> object:
    """The column that a factor is, whether it is written bare, in ``Q()`` or in ``C()``; else None."""
    node: ast.AST = parse(code)
    while isinstance(node, ast.Call) and called(node) in ("C", "Q") and node.args:
        node = node.args[0]
    return node.id if isinstance(node, ast.Name) else node.value if isinstance(node, ast.Constant) else None


def varying_terms(key: str, formula: Sequence[Term]) -> list[Term]:
    """The terms that a key of ``tvc=`` names, as the ``formula`` has them. ``"stage"`` names ``C(stage)`` too."""
    codes = dict.fromkeys(code for term in formula for code in term)
    of_column = {_column_of(code): code for code in reversed(codes)}
    if key not in codes and key in of_column:
        return [(of_column[key],)]
    if not (terms := parse_terms(key, "tvc")):
        raise DataError(f"The key {key!r} of tvc= names no covariate.", EXAMPLE)
    written = {frozenset(term): term for term in formula}
    terms = [tuple(code if code in codes else of_column.get(code, code) for code in term) for term in terms]
    return [written.get(frozenset(term), term) for term in terms]


@dataclass(frozen=True, eq=False)
class TimeEffects:
    """``pairs`` has, for each parameter, its column in the design of the rows and in that of the ``clock``."""

    clock: Covariates
    pairs: Array

    @property
    def of_rows(self) -> Array:
        return self.pairs[:, 0]

    def at(self, times: Array) -> Array:
        """The function of time of each parameter, as [time, parameter]."""
        return _evaluated(self.clock.level, times)[self.pairs[:, 1]].T

    def design(self, rows: Design) -> Design:
        """A column for each parameter, given the design of the ``rows``. It names and describes, but is never built."""
        parts = ((rows.columns[i], self.clock.level.columns[j]) for i, j in self.pairs)
        columns = [Column(f"{z.name}:{g.name}", f"{z.term}:{g.term}", z.parts + g.parts) for z, g in parts]
        return Design(columns, self.clock.factors | rows.factors)

    def select(self, rows: Design, keep: Callable[[Column], bool]) -> TimeEffects | None:
        kept = [keep(column) for column in self.design(rows).columns]
        return replace(self, pairs=self.pairs[kept]) if any(kept) else None


def _evaluated(clock: Design, times: Array) -> Array:
    frame = pd.DataFrame({CLOCK: np.asarray(times, dtype=float)})
    for factor in clock.factors.values():
        if factor.levels is None:
            values = np.asarray(factor.labels(frame), dtype=float).reshape(len(frame), -1)
            if (bad := ~np.isfinite(values).all(axis=1)).any():
                raise DataError(
                    f"In tvc=, {format_value(factor.name)} is infinite or not a number at the time "
                    f"{format_list(np.unique(times[bad]))}.",
                    "Use a function that exists there, such as np.log(t + 1) for np.log(t).",
                )
    return clock.build(frame)


def _clock_factor(code: str, builder: ModelFrameBuilder) -> Factor:
    expression = Expression(code, [*builder.data.columns.tolist(), CLOCK], builder.scope)
    if others := [name for name in expression.columns if name != CLOCK]:
        raise DataError(
            f"In tvc=, {format_value(code)} reads {format_list(others)}, but a function of time can read only the "
            "clock, which is called t.",
            "Write t for the time, and put covariates in the key, as in tvc={'sex:age': 'np.log(t)'}. For a covariate "
            "that itself changes, split the rows.",
        )
    if not expression.columns:
        raise DataError(f"In tvc=, {format_value(code)} does not depend on the clock t.", EXAMPLE)
    return Factor(expression)


def learn_time_effects(
    tvc: Mapping[str, str], formula: Sequence[Term], coded: Design, builder: ModelFrameBuilder, rows: Rows
) -> tuple[Design, TimeEffects]:
    """The design of the rows for the keys, which is a part of ``coded``, and its pairing with the clock's.

    Knots, centres and levels are learned from the times of the events.
    """
    functions = {key: parse_terms(text, "tvc") for key, text in tvc.items()}
    if idle := [key for key, terms in functions.items() if not terms]:
        raise DataError(f"tvc= gives {format_list(idle)} no function of the clock t.", EXAMPLE)
    codes = dict.fromkeys(code for terms in functions.values() for term in terms for code in term)
    factors, dead = {code: _clock_factor(code, builder) for code in codes}, np.flatnonzero(rows.response.event)
    times = rows.follow_up.exit[dead]
    events = WeightedRows(pd.DataFrame({CLOCK: times}, rows.frame.index[dead]), rows.weights[dead])
    try:
        learn(factors.values(), Partitions([events]))
    except DataError as error:
        raise error.with_context("In tvc=, at the times of the events: ") from None
    for factor in factors.values():
        require_rowwise(factor, "at other times")
        if factor.levels is not None and len(factor.levels) < 2:
            raise DataError(
                f"In tvc=, {format_value(factor.name)} is the same at all events, which lie from {times.min():g} to "
                f"{times.max():g}.",
                "Put the breaks between those times, in the unit of the clock.",
            )

    of_rows: dict[str, Column] = {}
    of_clock: dict[str, Column] = {}
    pairs = []
    for key, terms in functions.items():
        timed = [column for column in code_design([(), *terms], factors, len(dead)).columns if column.parts]
        for term in varying_terms(key, formula):
            name = ":".join(coded.factors[code].name for code in term)
            own = [column for column in coded.columns if column.term == name and column.parts]
            if not own:
                raise DataError(
                    f"In tvc=, {format_value(name)} adds nothing to the formula's terms.", "Name one of those."
                )
            for _, columns in groupby(timed, lambda column: column.term):
                pairs += [
                    (of_rows.setdefault(z.name, z), of_clock.setdefault(g.name, g)) for g, z in product(columns, own)
                ]
    limits.check_size(len(pairs), limits.DESIGN_COLUMNS, "parameters for tvc=", "Use fewer breaks, knots or levels")
    places = dict.fromkeys((list(of_rows).index(z.name), list(of_clock).index(g.name)) for z, g in pairs)
    clock = Covariates([CLOCK], [Design(list(of_clock.values()), factors)])
    return Design.of(of_rows.values(), coded.factors), TimeEffects(clock, np.array([*places]))
