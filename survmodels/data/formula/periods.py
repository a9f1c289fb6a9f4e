"""A design for people by periods that is never written out in full."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from survmodels.data.formula.design import Column, Design
from survmodels.data.formula.factor import Factor
from survmodels.data.rows import Rows
from survmodels.numerics.arrays import Array


def in_period(frame: pd.DataFrame, name: str, period: float) -> pd.DataFrame:
    return frame.assign(**{name: np.full(len(frame), period, dtype=np.int64)})


def by_period(name: str, rows: Rows) -> Iterator[Rows]:
    """The rows at risk in each period in turn, with the period as the column ``name``."""
    entry, exit = rows.follow_up.start, rows.follow_up.exit
    for period in range(int(entry.min()) + 1, int(exit.max()) + 1) if len(rows) else ():
        if len(inside := np.flatnonzero((entry < period) & (exit >= period))):
            taken = rows.take(inside)
            yield replace(taken, columns=in_period(taken.frame, name, period))


def depends_on(factor: Factor, name: str) -> str:
    """Whether a factor varies with the ``"person"``, the ``"period"`` or ``"both"``."""
    columns = factor.expression.columns
    return "person" if name not in columns else "period" if len(columns) == 1 else "both"


class PeriodDesign:
    """Splits each column of a design into a part for the person times a part for the period.

    ``person`` holds the distinct personal parts, so its width does not grow with the number of periods. Only a column
    with a factor such as ``I(period > onset)`` cannot be split; those are in ``mixed`` and are built period by period.
    """

    def __init__(self, design: Design, name: str) -> None:
        self.name, self.size = name, len(design.columns)

        def parts(column: Column, kind: str) -> list[tuple[str, int | Array]]:
            return [part for part in column.parts if depends_on(design.factors[part[0]], name) == kind]

        self.mixed_places = np.flatnonzero([bool(parts(c, "both")) for c in design.columns])
        self.split_places = np.setdiff1d(np.arange(self.size), self.mixed_places)
        self.mixed = design.select(lambda c: bool(parts(c, "both")))
        split = [design.columns[j] for j in self.split_places]
        keys = [tuple((code, np.asarray(which).tobytes()) for code, which in parts(c, "person")) for c in split]
        distinct = {key: Column(c.name, c.term, parts(c, "person")) for key, c in zip(keys, split, strict=True)}
        self.person_of = np.array([list(distinct).index(key) for key in keys], dtype=np.intp)
        self.person = Design.of(distinct.values(), design.factors)
        timed = [Column(c.name, c.term, parts(c, "period")) for c in split]
        self._period = Design.of(timed, design.factors)

    def table(self, periods: Array) -> Array:
        """The part for the period, as [period, split column]."""
        return self._period.build(pd.DataFrame({self.name: periods.astype(np.int64)}, index=periods.astype(np.int64))).T

    def lift(self, row: Array) -> Array:
        """The matrix from all coefficients to those of ``person`` and ``mixed``, for one row of `table`."""
        width = len(self.person.columns)
        out = np.zeros((width + len(self.mixed_places), self.size))
        out[self.person_of, self.split_places] = row
        out[width + np.arange(len(self.mixed_places)), self.mixed_places] = 1
        return out

    def mixed_in(self, frame: pd.DataFrame, period: float) -> Array:
        return self.mixed.build(in_period(frame, self.name, period))
