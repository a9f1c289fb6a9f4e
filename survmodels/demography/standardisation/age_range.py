"""The option ``ages=``: a counts table cut to a range of whole age groups."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from survmodels.data.counts.ages import age_codes, age_label
from survmodels.data.counts.table import Counts, Grid
from survmodels.data.problems import DataError, format_value
from survmodels.data.tables import column
from survmodels.demography.standardisation.grids import span

# The first and the last age in completed years, both included. None for the last means no upper limit.
Ages: TypeAlias = Sequence[float | None]


@dataclass(frozen=True)
class AgeRange:
    """The ages from ``first`` up to, but not including, ``end``."""

    first: float
    end: float

    @classmethod
    def read(cls, ages: Ages) -> AgeRange:
        """Check the user's pair."""
        pair = list(ages) if isinstance(ages, Sequence | np.ndarray) and not isinstance(ages, str) else []
        if len(pair) == 2:
            first, last = pair[0], np.inf if pair[1] is None else pair[1]
            if isinstance(first, Real) and isinstance(last, Real):
                low, high = float(first), float(last)
                if 0 <= low <= high and low.is_integer() and (high == np.inf or high.is_integer()):
                    return cls(low, high + 1)
        raise DataError(
            f"ages= takes the first and the last age in whole years, not {format_value(ages)}.",
            "Write ages=(0, 74) for those under 75, or ages=(65, None) for 65 and over.",
        )

    def blanked(self, frame: pd.DataFrame, age: str, counts: Iterable[str]) -> pd.DataFrame:
        """The table with zeros in the columns ``counts`` at other ages, so that a suppressed count there does no harm.

        The rows stay, because a bare lower bound ends only where the next one begins.
        """
        label, lower, _, _ = age_codes(column(frame, age))
        outside = ((lower < self.first) | (lower >= self.end))[label]
        frame = frame.copy(deep=False)
        for name in counts:
            if name in frame.columns:
                values = column(frame, name)
                frame[name] = (values if pd.api.types.is_numeric_dtype(values) else values.astype(object)).mask(
                    outside, 0
                )
        return frame

    def cut(self, counts: Counts) -> Counts:
        """The counts at these ages. A population whose groups do not fit the range has a fault."""
        grids = []
        for grid in counts.grids:
            if misfit := self._misfit(grid):
                counts.faults.add(grid.members, misfit)
                continue
            kept = (grid.lower >= self.first) & (grid.lower < self.end)
            values, by_cause = ({role: x[:, kept] for role, x in part.items()} for part in (grid.values, grid.by_cause))
            end = grid.end if self.end == np.inf else self.end
            grids.append(Grid(grid.members, grid.lower[kept], end, values, by_cause))
        return replace(counts, grids=grids)

    def _misfit(self, grid: Grid) -> DataError | None:
        bounds, asked = np.r_[grid.lower, grid.upper[-1]], span(self.first, self.end)
        if self.first < bounds[0] or self.end > bounds[-1]:
            return DataError(
                f"ages= asks for {asked}, but the data cover only {span(bounds[0], bounds[-1])}.",
                "Ask for ages that the data have.",
            )
        for cut, is_first in ((self.first, True), (self.end, False)):
            if cut in bounds:
                continue
            above = int(np.searchsorted(bounds, cut))
            low, high = bounds[above - 1], bounds[above]
            if is_first:
                remedy = "Start at " + " or ".join(f"{age:g}" for age in (low, high) if age < self.end) + "."
            else:
                ends = [f"{age - 1:g}" if age < np.inf else "None" for age in (low, high) if age > self.first]
                remedy = f"Both ages are included: give {' or '.join(ends)} as the last."
                if high == np.inf and np.isnan(grid.end):
                    remedy += f" If the last group is not open, label it with its end, as {age_label(low, cut)!r}."
            return DataError(f"ages= asks for {asked}, which splits the age group {age_label(low, high)}.", remedy)
        return None
