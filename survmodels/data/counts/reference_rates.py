"""The population rates that ``rates=`` names, looked up for each person."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from survmodels.data.columns import level_codes
from survmodels.data.counts.expected import looks_cut_short
from survmodels.data.counts.table import read_counts
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.tables import as_frame, refuse
from survmodels.numerics.arrays import Array


class ReferenceRates:
    """A counts table (or ``age`` and ``mx``) as ``rates[table, group]``, with one table for each value of ``keys``.

    The keys are its other columns, such as sex, that are among the ``known`` columns of the people asked about.
    """

    def __init__(self, table: Any, known: Collection[Any]) -> None:
        frame = as_frame(table, "rates=")
        if "mx" not in frame.columns:
            frame = frame.rename(columns={"rate": "mx"})
        if "age" not in frame.columns or not ("mx" in frame.columns or {"deaths", "exposure"} <= set(frame.columns)):
            raise DataError(
                "rates= needs the columns age, deaths and exposure, or age and mx; it has "
                f"{format_list(frame.columns, 12)}."
            )
        others = [c for c in frame.columns if c not in ("age", "deaths", "exposure", "mx", "cause")]
        self.keys = [c for c in others if c in known]
        if frame.duplicated(["age", *self.keys, *{"cause"} & set(frame.columns)]).any():
            varying = [c for c in others if c not in known and frame[c].nunique() > 1]
            raise DataError(
                f"rates= has several rows for one age, told apart by {format_list(varying) or 'nothing'}. Select one "
                "table, or "
                "give that column in data or by=."
            )
        counts = read_counts(frame, by=self.keys, forms=[("deaths", "exposure"), ("mx",)])
        if len(counts.grids) > 1:
            raise DataError(
                f"The tables in rates= must have the same age groups for all values of {format_list(self.keys)}."
            )
        (grid,) = counts.grids
        self.ages, self.rates, self._tables = grid.lower, grid.rates, counts.keys
        self.levels = {key: counts.keys[key].unique().tolist() for key in self.keys}
        if np.isnan(self.rates).any() or not self.rates[:, -1].all():
            raise DataError(
                "rates= has an age group without exposure, or no deaths in the open group. Merge it with the one below."
            )
        if looks_cut_short(grid.lower, grid.end):
            warn(f"rates= ends at age {grid.lower[-1]:g}, and that rate is used for all later ages. Add older groups.")

    def table_of(self, frame: pd.DataFrame) -> Array:
        place, own = np.zeros(len(frame), dtype=np.int64), np.zeros(len(self._tables), dtype=np.int64)
        for key in self.keys:
            codes, levels = pd.factorize(self._tables[key])
            try:
                place = place * len(levels) + level_codes(frame[key], levels.tolist(), key)
            except DataError as error:
                lacking = str(error).replace("the fit did not see", "rates= does not have")
                raise DataError(f"{lacking} To use one table for everyone, drop that column from rates=.") from None
            own = own * len(levels) + codes
        found = pd.Index(own).get_indexer(place)
        refuse(found < 0, frame.index, f"rates= has no table for the combination of {format_list(self.keys)}", "Add it")
        return found
