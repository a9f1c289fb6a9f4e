"""An integral for many people who differ only in their level x'b, from the integrals at a few levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survmodels.numerics.arrays import Array
from survmodels.numerics.interpolation import ORDER, Panels
from survmodels.numerics.jet import Jet

# From the predictors of some people, and their number, to answers [person, point] with their derivatives.
Answers = Callable[[Sequence[Array], int], list[Jet]]
_TOLERANCE = 1e-10
_GAIN = 4  # there must be so many people for each node
_ROUNDING = 1e-13  # in a level


class ByLevel:
    """Interpolates for one question. Most settings of ``by=`` move all levels alike, and then share their panels."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array, Panels] | None = None  # with their levels and groups

    def interpolated(self, answers: Answers, eta: Sequence[Array], count: int) -> list[Jet]:
        """``answers(eta, count)``, for answers that are smooth in the level ``eta[0]``.

        People who share all other predictors form a group. The interpolation is checked, and where it is not as good
        as the integrals themselves, or would save little, everyone gets an integral of their own.
        """
        if (groups := _groups(eta, count)) is None or (panels := self._panels(eta[0], groups)) is None:
            return answers(eta, count)
        others = [x[panels.examples] if np.ndim(x) else x for x in eta[1:]]
        found = answers([panels.nodes, *others], len(panels.nodes))
        return [x.map(panels.at_points) for x in found] if _accurate(panels, found) else answers(eta, count)

    def _panels(self, levels: Array, groups: Array) -> Panels | None:
        if (last := self._last) is not None and np.array_equal(last[1], groups):
            shift = levels - last[0]
            if np.ptp(shift) < _ROUNDING:
                return replace(last[2], nodes=last[2].nodes + shift[0])
        self._last = last = None  # so that two sets of panels are never in memory
        if (panels := Panels.of(levels, groups, len(levels) // _GAIN)) is not None:
            self._last = levels, groups, panels
        return panels


def _groups(eta: Sequence[Array], count: int) -> Array | None:
    """Each person's group, or None if there is nothing to interpolate."""
    if count < _GAIN * ORDER or not np.ndim(eta[0]) or not np.isfinite(eta[0]).all():
        return None
    groups = np.zeros(count, dtype=np.intp)
    for x in filter(np.ndim, eta[1:]):
        codes, seen = pd.factorize(x, use_na_sentinel=False)
        if len(seen) * ORDER * _GAIN > count:
            return None
        groups = pd.factorize(groups * len(seen) + codes)[0]
    return groups


def _accurate(panels: Panels, found: Sequence[Jet]) -> bool:
    # A part that is next to nothing, or a derivative that is only rounding error, is judged by the whole.
    floor = np.max([panels.smallest(x.value) for x in found], axis=0) / 100
    channels = (values for x in found for values in (x.value, *x.grad.values()))
    return all(
        (panels.error(x) <= _TOLERANCE * (panels.smallest(x) + floor)).all() and np.isfinite(x).all() for x in channels
    )
