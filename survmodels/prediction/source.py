"""What `survmodels.prediction.gridded` needs to know of a hazard."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError
from survmodels.numerics.arrays import Array
from survmodels.prediction.coverage import Coverage

People = dict[str, Any]  # arrays with one row a person; with "weight", sums over them are wanted
Pull = Callable[[Array], Array]  # derivatives [row, cell] -> the Jacobian, [row, error] or weighted and summed


class Source:
    """The hazard of one cause, as increments between any edges. ``stepped`` hazards are jumps at the right edge.

    Attributes
    ----------
    times : where the hazard jumps or changes
    span : the time that the data cover
    at_zero : whether a death at time 0 counts for someone who starts there
    ends : whether nothing is known past the last exit
    certain : a cumulative hazard that stands for infinity
    """

    stepped = True
    at_zero = False
    ends = False
    certain = np.inf
    times: Array
    span: tuple[float, float]

    def people(self, frame: pd.DataFrame, weights: Array | None, alone: bool) -> People:
        """``alone`` promises answers that are smooth in this hazard and depend on no other."""
        raise NotImplementedError

    def between(self, edges: Array) -> Callable[[People], tuple[Array, Pull]]:
        raise NotImplementedError

    @property
    def origin(self) -> float:
        """Where survival starts without ``given=``."""
        return -1.0 if self.at_zero else 0.0

    def covered(self) -> Coverage:
        return Coverage.over(self.span)

    def check(self, stratum: Array, start: float | None, stop: float) -> None:
        """Warn about anything that makes an answer from ``start`` to ``stop`` doubtful."""
        if self.ends:
            self.covered().check(stratum, start, stop)

    def end(self, frame: pd.DataFrame, start: float) -> float:
        """A time by which nobody is left, where life expectancy needs no horizon."""
        raise DataError(
            f"This model's hazard is unknown after the last exit, at {self.span[1]:g}, so life expectancy needs "
            "horizon=, the time up to which years are counted."
        )

    def times_within(self, start: float, stop: float) -> Array:
        return self.times

    def reach(self, frame: pd.DataFrame, start: float) -> float:
        """How far to look for a quantile."""
        return self.span[1]

    def drawn(self, errors: Array, rng: np.random.Generator) -> Self:
        """This source with its parameters moved by ``errors``, and whatever else is uncertain drawn anew."""
        raise NotImplementedError
