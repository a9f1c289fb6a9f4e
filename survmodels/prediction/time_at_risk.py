"""The stretches of time in which somebody was at risk."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Self

import numpy as np
import pandas as pd

from survmodels.data.problems import warn
from survmodels.data.response import FollowUp
from survmodels.numerics.arrays import Array
from survmodels.numerics.ties import tie_tolerance

_MOST_UNSEEN = 0.1  # the share of a kernel's window that may have nobody at risk


@dataclass
class TimeAtRisk:
    """Each stratum's first entry and last exit, and the ``gaps`` between as rows of (stratum, from, to)."""

    first: Array
    last: Array
    gaps: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @classmethod
    def over(cls, span: tuple[float, float]) -> Self:
        return cls(np.array(span[:1]), np.array(span[1:]))

    @classmethod
    def of(cls, rows: FollowUp, stratum: Array | None) -> Self:
        exit = rows.exit
        stratum = np.zeros(len(exit), np.intp) if stratum is None else stratum
        last = pd.Series(exit).groupby(stratum).max().to_numpy()
        if rows.entry is None:
            return cls(np.zeros(len(last)), last)
        order = np.lexsort((rows.entry, stratum))
        entry, stratum = rows.entry[order], stratum[order]
        reach, opens = pd.Series(exit[order]).groupby(stratum).cummax().to_numpy(), np.diff(stratum, prepend=-1) > 0
        gap = ~opens[1:] & (entry[1:] > reach[:-1] + tie_tolerance(last.max()))
        return cls(entry[opens], last, np.column_stack([stratum[1:][gap], reach[:-1][gap], entry[1:][gap]]))

    def outside(self, stratum: Array, times: Array) -> Array:
        """Whether nobody of each row's stratum was at risk at each time, as [row, time]."""
        out = (times < self.first[stratum, None]) | (times > self.last[stratum, None])
        for own, low, high in self.gaps[np.isin(self.gaps[:, 0], stratum)]:
            out[stratum == own] |= (times > low) & (times < high)
        return out

    def check(self, stratum: Array, start: float | None, stop: float) -> None:
        """Warn if a hazard that is only known from the data is taken as zero between ``start`` and ``stop``."""
        gaps = self.gaps[np.isin(self.gaps[:, 0], stratum), 1:]
        gaps = gaps[(gaps[:, 1] > (start or 0)) & (gaps[:, 0] < stop)]
        first = self.first[stratum].max()
        # Starting a little before the first entry is as harmless as the stretch before the first death.
        if start is not None and first - start > 0.05 * (self.last.max() - self.first.min()):
            gaps = np.array([[start, first]])
        if len(gaps):
            warn(
                f"Nobody was at risk from {gaps[-1, 0]:g} to {gaps[-1, 1]:g}, so the hazard there is taken as 0 and "
                "survival is too high.",
                f"Start later, with given={gaps[-1, 1]:g} or at.",
            )

    def check_smoothing(self, stratum: Array, at: Array, bandwidth: float) -> None:
        """Warn if the jumps are smoothed over a window in much of which nobody was at risk."""
        gaps = self.gaps[np.isin(self.gaps[:, 0], stratum)]
        own = gaps[:, 0].astype(np.intp)
        for time in at if len(gaps) else ():
            unseen = np.diff(np.clip(gaps[:, 1:], time - bandwidth, time + bandwidth)).ravel()
            unseen *= (self.first[own] <= time) & (time <= self.last[own])
            if np.bincount(own, unseen).max() > _MOST_UNSEEN * 2 * bandwidth:
                _, low, high = gaps[unseen.argmax()]
                warn(
                    f"Nobody was at risk from {low:g} to {high:g}, so the smoothed hazard near those times is too low.",
                    "Ask about other times, or use a smaller bandwidth=.",
                )
                return


@dataclass(frozen=True)
class Coverage:
    """When all the hazards of some rows were observed. Each has its own time at risk, and a stratum for each row."""

    parts: list[tuple[TimeAtRisk, Array]]

    @classmethod
    def of(cls, parts: Iterable[tuple[TimeAtRisk, Array]]) -> Self:
        """Hazards that have the same strata, as causes mostly do, are looked at once."""
        distinct = {tuple(x.tobytes() for x in (own.first, own.last, own.gaps, s)): (own, s) for own, s in parts}
        return cls(list(distinct.values()))

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """The distinct pairs of a first and a last time, and the place of each row's pair among them."""
        first = np.max([own.first[stratum] for own, stratum in self.parts], axis=0)
        last = np.min([own.last[stratum] for own, stratum in self.parts], axis=0)
        pairs, place = np.unique(first + 1j * last, return_inverse=True)  # far faster than with axis=0
        return np.column_stack([pairs.real, pairs.imag]), place

    def outside(self, times: Array) -> Array:
        """Whether some hazard of each row was not observed at each time, as [row, time]."""
        return reduce(np.logical_or, (own.outside(stratum, times) for own, stratum in self.parts))
