"""From the names of published coefficients, such as ``sex[T.M]:age``, back to a design."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from survmodels.data.formula.design import Column, Design
from survmodels.data.formula.expression import Expression, quoted
from survmodels.data.formula.factor import Factor
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.numerics.arrays import Array

_LEVEL = re.compile(r"([^(\[]+(?:\(.*?\))?)\[(?:T\.)?(.*)\]")
_COLON = re.compile(r":(?![^\[(]*[\])])")  # one that is not inside brackets


class _AnyColumn(list[Hashable]):
    def __contains__(self, name: object) -> bool:
        return True


def _factor(code: str) -> Factor:
    if re.search(r"^C\(.*,.*\b(Sum|Diff|Helmert|Poly)\b", code):
        raise DataError(
            f"{format_value(code)}: published coefficients must be against a reference level, as Treatment codes them."
        )
    expression = Expression(code if "(" in code else quoted(code), _AnyColumn(), {})
    if expression.transforms:
        raise DataError(
            f"{format_value(code)} depends on the data that it was fitted on. Write out what it learned, as in 'I(age "
            "- 60)'."
        )
    factor = Factor(expression)
    factor.name = code
    return factor


def published_designs(groups: Sequence[Sequence[str]], levels: Mapping[str, Sequence[Hashable]]) -> list[Design]:
    """One design for each group of coefficient names. ``levels`` may list a column's levels, the reference included."""
    pieces = {name: [] if name == "Intercept" else _COLON.split(name) for names in groups for name in names}
    parsed = {p: m.groups() if (m := _LEVEL.fullmatch(p)) else (p, None) for parts in pieces.values() for p in parts}
    factors = {code: _factor(code) for code, _ in parsed.values()}
    for code, factor in factors.items():
        if named := [level for c, level in parsed.values() if c == code and level is not None]:
            listed = levels.get(code, levels.get(next(iter(factor.expression.columns), code)))
            if listed is None and set(named) <= {"True", "False"}:
                listed = [False, True]
            factor.open = listed is None
            factor.levels = ["(reference)", *dict.fromkeys(named)] if listed is None else list(listed)
            if lacking := set(named) - {str(level) for level in factor.levels}:
                raise DataError(
                    f"levels= for {format_value(code)} lacks {format_list(sorted(lacking))}, which has a coefficient."
                )

    def part(code: str, level: str | None) -> tuple[str, int | Array]:
        known = factors[code].levels
        if known is not None and level is None:
            raise DataError(f"{format_value(code)} appears both as a number and as a category among the coefficients.")
        return code, 0 if known is None else np.array([str(k) == level for k in known], dtype=float)

    def column(name: str) -> Column:
        found = [parsed[piece] for piece in pieces[name]]
        return Column(name, ":".join(code for code, _ in found) or name, [part(*pair) for pair in found])

    return [Design.of(map(column, names), factors) for names in groups]
