"""A design matrix as a recipe. patsy chooses the coding and the names; the recipe builds it and can be saved."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, product
from math import prod
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from survmodels.data import limits
from survmodels.data.formula.expression import quoted
from survmodels.data.formula.factor import Factor
from survmodels.data.formula.parsing import Term
from survmodels.data.formula.vocabulary import Contrast
from survmodels.data.plain_columns import Columns
from survmodels.data.problems import DataError, format_list, format_value
from survmodels.numerics.arrays import Array
from survmodels.numerics.blocks import BLOCK_ROWS, for_each

# Text such as "x = 0", a list of such texts, a matrix R, a pair (R, q), or a value for each of some names.
Constraints: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike] | Mapping[str, float]
_TOO_WIDE = (
    "Merge rare levels, or keep the category out of the design: strata() in CoxPH, shared= frailty and cluster() "
    "each take any number of levels"
)
# patsy's codings of small designs with default contrasts, which a simulation asks for again and again.
_CODINGS: dict[str, list[Column]] = {}
_WIDE = 10  # levels
_SMALL, _REMEMBERED = 100, 64  # levels in a design, and designs


@dataclass(frozen=True)
class Column:
    """The product, over some factors, of one column of each: a row of numbers, or a value for each level."""

    name: str
    term: str
    parts: list[tuple[str, int | Array]]


@dataclass
class Design:
    columns: list[Column]
    factors: dict[str, Factor]

    @classmethod
    def of(cls, columns: Iterable[Column], factors: Mapping[str, Factor]) -> Design:
        """The design of ``columns``, with only those of the ``factors`` that they use."""
        listed = list(columns)
        return cls(listed, {code: factors[code] for column in listed for code, _ in column.parts})

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def has_intercept(self) -> bool:
        return bool(self.columns) and not self.columns[0].parts

    @property
    def is_constant(self) -> bool:
        return self.has_intercept and len(self.columns) == 1

    @property
    def spans_constant(self) -> bool:
        """Whether there is an intercept, or a term that stands in for one, as ``g`` does in ``0 + g``."""
        alone = Counter(column.parts[0][0] for column in self.columns if len(column.parts) == 1)
        return self.has_intercept or any(
            count == len(factor.levels or ()) or (factor.sums_to_one and count == factor.width)
            for code, count in alone.items()
            if (factor := self.factors[code])
        )

    def with_intercept(self) -> Design:
        """This design, with an intercept added if it spans no constant."""
        if self.spans_constant:
            return self
        return Design([Column("Intercept", "Intercept", []), *self.columns], self.factors)

    def select(self, keep: Callable[[Column], bool]) -> Design:
        return self.subset(map(keep, self.columns))

    def subset(self, kept: Iterable[bool]) -> Design:
        return Design.of(compress(self.columns, kept), self.factors)

    def build(self, frame: Columns, out: Array | None = None) -> Array:
        """The matrix with one row for each column of the design, so that a block of people is a slice."""
        width = len(self.columns)
        if out is None:
            limits.check_size(width * len(frame), limits.DESIGN_CELLS, "design cells", _too_large(width * len(frame)))
        matrix = np.empty((width, len(frame))) if out is None else out
        if not len(frame):
            return matrix
        values = {code: factor(frame) for code, factor in self.factors.items()}

        def fill(place: int) -> None:
            row, pieces = matrix[place], [_piece(values[code], which) for code, which in self.columns[place].parts]
            row[:] = pieces[0] if pieces else 1.0
            for piece in pieces[1:]:
                row *= piece

        for_each(fill, range(width), len(frame) > 5 * BLOCK_ROWS)
        return matrix

    def needed(self, frame: pd.DataFrame) -> list[bool]:
        """False for each column that is zero because all rows share one level of a factor with many."""
        kept = np.ones(len(self.columns), dtype=bool)
        for code, nonzero in self._nonzero_at_levels.items():
            if len(codes := self.factors[code](frame)) and not np.ptp(codes):
                kept &= nonzero[codes[0]]
        return list(kept.tolist())

    @cached_property
    def _nonzero_at_levels(self) -> dict[str, Array]:
        """For each factor with many levels, a mask [level, column] of what can be other than zero."""
        counts = {code: len(factor.levels or ()) for code, factor in self.factors.items()}
        masks = {code: np.ones((count, len(self.columns)), bool) for code, count in counts.items() if count > _WIDE}
        for place, column in enumerate(self.columns):
            for code, which in column.parts:
                if code in masks:
                    masks[code][:, place] = np.asarray(which) != 0
        return masks


def _too_large(cells: float) -> str:
    return f"That is {8e-9 * cells:,.0f} GB. Pass a Dask DataFrame with small partitions. {_TOO_WIDE}"


def _piece(values: Array, which: int | Array) -> Array:
    """One column of a factor: a row of its numbers, or the contrast ``which`` at each of its codes."""
    if isinstance(which, int):
        return values[which]
    (places,) = np.nonzero(which)
    return values == int(places[0]) if len(places) == 1 and which[places[0]] == 1 else which[values]


class _StandIn:
    """Shows patsy a factor's kind and levels through its factor protocol, without any rows of data."""

    origin = None

    def __init__(self, code: str, factor: Factor, beside_intercept: bool) -> None:
        self.code, self.factor, self.beside_intercept = code, factor, beside_intercept

    def name(self) -> str:
        name = self.factor.name
        return quoted(name) if name == "Intercept" and self.beside_intercept else name

    def memorize_passes_needed(self, state: object, scope: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        factor = self.factor
        if factor.levels is None:
            return np.zeros((1, factor.width))
        contrast = factor.contrast.made() if isinstance(factor.contrast, Contrast) else factor.contrast
        return patsy.builtins.C(factor.levels[:1], contrast, levels=factor.levels)


def _check_size(terms: Sequence[Term], factors: Mapping[str, Factor], count: int) -> None:
    """Refuse what is too wide however it is coded, before patsy builds the contrasts."""
    least = 0
    for term in {frozenset(term): term for term in terms}.values():
        own = [factors[code] for code in term]
        width = prod(len(factor.levels or ()) or factor.width for factor in own)
        remedy = f"That is {8e-9 * width * (count + width):,.1f} GB. {_TOO_WIDE}"
        limits.check_size(width, limits.DESIGN_COLUMNS, f"columns for {format_value(':'.join(term))}", remedy)
        least += prod(len(f.levels) - 1 if f.levels else f.width - f.sums_to_one for f in own)
        for factor in own:
            if getattr(factor.contrast, "kind", factor.contrast) is patsy.Poly:
                what = f"levels for the polynomial {format_value(factor.name)}"
                limits.check_size(
                    len(factor.levels or ()), limits.POLYNOMIAL_LEVELS, what, "Use a spline, such as cr()"
                )
    limits.check_size(least, limits.DESIGN_COLUMNS, "columns in the design", _TOO_WIDE)


def code_design(terms: Sequence[Term], factors: Mapping[str, Factor], count: int) -> Design:
    """The design of ``terms``, whose factors have been learned on ``count`` rows."""
    used = {code: factors[code] for term in terms for code in term}
    if any(f.contrast is not None for f in used.values()) or sum(len(f.levels or "1") for f in used.values()) > _SMALL:
        return Design(_coded(terms, used, count), used)
    key = repr([list(terms), [(f.name, f.levels, f.width, f.sums_to_one) for f in used.values()]])
    if (columns := _CODINGS.get(key)) is None:
        if len(_CODINGS) >= _REMEMBERED:
            _CODINGS.clear()
        columns = _CODINGS[key] = _coded(terms, used, count)
    return Design(list(columns), used)


def _coded(terms: Sequence[Term], factors: Mapping[str, Factor], count: int) -> list[Column]:
    _check_size(terms, factors, count)
    stand_ins = {code: _StandIn(code, factors[code], () in terms) for term in terms for code in term}
    listed = list(dict.fromkeys(patsy.Term([stand_ins[code] for code in term]) for term in terms))
    try:
        (info,) = patsy.design_matrix_builders([listed], lambda: iter([{}]), patsy.EvalEnvironment([]))
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise DataError(f"The terms cannot be coded: {getattr(error, 'message', error)}.") from None
    limits.check_size(len(info.column_names), limits.DESIGN_COLUMNS, "columns in the design", _TOO_WIDE)
    names, columns, present = iter(info.column_names), [], {frozenset(term) for term in terms}
    for term, subterms in info.term_codings.items():
        codes = {f.code for f in term.factors}
        for subterm in subterms:
            choices = [
                list(subterm.contrast_matrices[f].matrix.T) if f in subterm.contrast_matrices else range(f.factor.width)
                for f in subterm.factors
            ]
            # A basis that sums to one repeats the term without it, so there its first column goes, as a level's would.
            spare = [f.factor.sums_to_one and frozenset(codes - {f.code}) in present for f in subterm.factors]
            for backwards in product(*reversed(choices)):  # patsy varies the first factor fastest
                parts, name = list(zip([f.code for f in subterm.factors], backwards[::-1], strict=True)), next(names)
                if not any(drop and which == 0 for drop, (_, which) in zip(spare, parts, strict=True)):
                    columns.append(Column(name, term.name(), parts))
    return columns


def linear_constraints(constraints: Constraints, names: Sequence[str]) -> tuple[Array, Array]:
    """``R`` and ``q`` of the constraints ``R params = q``, given in any of the forms that statsmodels takes."""
    try:
        found = patsy.DesignInfo(list(names)).linear_constraint(constraints)
        return found.coefs, found.constants.ravel()
    except patsy.PatsyError as error:
        raise DataError(
            f"The constraint cannot be read: {error.message}. The parameters are {format_list(names, 20)}."
        ) from None
