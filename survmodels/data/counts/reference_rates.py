"""The population rates that ``rates=`` names, looked up for each person."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from survmodels.data.columns import level_codes
from survmodels.data.counts.plausibility import PROBABILITY_TO_RATE, names_probabilities
from survmodels.data.counts.rate_table import RateTable, check_reference_rates
from survmodels.data.counts.table import read_counts
from survmodels.data.problems import DataError, format_list, warn
from survmodels.data.tables import Table, as_frame, refuse
from survmodels.numerics.arrays import Array


class ReferenceRates(RateTable):
    """A counts table (or ``age`` and ``mx``) that gives every person a rate at each age from the first on.

    The keys are its other columns, such as sex, that are among the ``known`` columns of the people asked about. All
    tables have the same age groups, of which the last is open. A year is a key like any other.
    """

    def __init__(self, table: Table, known: Collection[Hashable]) -> None:
        frame = as_frame(table, "rates=")
        if "mx" not in frame.columns:
            frame = frame.rename(columns={"rate": "mx"})
        if "age" not in frame.columns or not ("mx" in frame.columns or {"deaths", "exposure"} <= set(frame.columns)):
            raise DataError(
                "rates= needs the columns age, deaths and exposure, or age and mx; it has "
                f"{format_list(frame.columns, 12)}.",
                PROBABILITY_TO_RATE if any(map(names_probabilities, frame.columns)) else "Rename its columns.",
            )
        others = [c for c in frame.columns if c not in ("age", "deaths", "exposure", "mx", "cause")]
        keys = [c for c in others if c in known]
        if frame.duplicated(["age", *keys, *{"cause"} & set(frame.columns)]).any():
            varying = [c for c in others if c not in known and frame[c].nunique() > 1]
            raise DataError(
                f"rates= has several rows for one age, told apart by {format_list(varying) or 'nothing'}.",
                "Select one table, or give that column in data or by=.",
            )
        counts = read_counts(frame, by=keys, forms=[("deaths", "exposure"), ("mx",)], has_options=False)
        if len(counts.grids) > 1:
            raise DataError(
                f"The tables in rates= must have the same age groups for all values of {format_list(keys)}.",
                "Join the groups that differ.",
            )
        super().__init__(counts)
        check_reference_rates(counts, "The rates in rates=", all_causes=True)
        if np.isnan(self.rates).any() or not self.rates[:, -1].all():
            raise DataError(
                "rates= has an age group without exposure, or no deaths in the open group.",
                "Merge it with the one below.",
            )
        if np.isfinite(self.doubtful_from).any():
            warn(
                f"rates= ends at age {self.ages[-1]:g}, and that rate is used for all later ages.", "Add older groups."
            )

    def table_of(self, frame: pd.DataFrame) -> Array:
        """The row of ``rates`` for each person. Someone without one is refused."""
        try:
            codes = [level_codes(frame[key], self.levels[key], key, "rates= does not have") for key in self.keys]
        except DataError as error:
            raise error.with_context(advice="To use one table for everyone, drop that column from rates=.") from None
        found = self.locate(codes, np.zeros(len(frame), dtype=np.intp))
        refuse(found < 0, frame.index, f"rates= has no table for the combination of {format_list(self.keys)}", "Add it")
        return found
