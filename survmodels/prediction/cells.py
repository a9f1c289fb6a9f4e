"""Quantities of a survival curve given as hazards in cells of time, each with its derivative in those hazards.

``hazards`` has one [row, cell] array for each cause. A cell of zero width is a jump. Every function returns a value
for each row, and one [row, cell] array of derivatives for each cause.
"""

from collections.abc import Sequence

import numpy as np

from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.special import exprel
from survmodels.prediction.smooth import gap_density

Hazards = Sequence[Array]
Found = tuple[Array, list[Array]]


def _before(values: Array) -> Array:
    out = np.zeros(values.shape)
    np.cumsum(values[:, :-1], axis=1, out=out[:, 1:])
    return out


def _after(values: Array) -> Array:
    return _before(values[:, ::-1])[:, ::-1]


def _total(hazards: Hazards, inside: Array) -> Array:
    return np.sum(hazards, axis=0) * inside


def _within(total: Array) -> jet.Jet:
    """The mean chance, over a cell, of being alive, for someone alive at its start."""
    return exprel(-jet.variables([total], 1)[0]) if total.any() else jet.Jet(1.0, {0: np.array(-0.5)}, None)


def weighted(weights: Array, hazards: Hazards) -> Found:
    return (np.sum(hazards, axis=0) * weights).sum(axis=1), [np.broadcast_to(weights, hazards[0].shape)] * len(hazards)


def survival(inside: Array, hazards: Hazards) -> Found:
    alive = np.exp(-_total(hazards, inside).sum(axis=1))
    return alive, [-alive[:, None] * inside] * len(hazards)


def life(inside: Array, widths: Array, hazards: Hazards) -> Found:
    total = _total(hazards, inside)
    alive, within = np.exp(-_before(total)) * widths * inside, _within(total * (widths > 0))
    years = alive * within.value
    return years.sum(axis=1), [(alive * within.grad[0] - _after(years)) * inside] * len(hazards)


def deaths(cause: int, inside: Array, worth: Array | float, hazards: Hazards) -> Found:
    """The chance of dying of one cause, with a death in each cell counted for ``worth``."""
    total = _total(hazards, inside)
    alive, within = np.exp(-_before(total)) * worth * inside, _within(total)
    dying = alive * hazards[cause] * within.value
    shared = (alive * hazards[cause] * within.grad[0] - _after(dying)) * inside
    return dying.sum(axis=1), [shared + alive * within.value if k == cause else shared for k in range(len(hazards))]


def quantile(share: float, stepped: bool, inside: Array, times: Array, widths: Array, hazards: Hazards) -> Found:
    """Where the curve has jumps, its slope is measured across a rough interval for the cumulative hazard."""
    total, target = _total(hazards, inside), -np.log1p(-share)
    so_far, times = np.cumsum(total, axis=1), np.append(times, np.nan)

    def reaches(level: Array | float) -> Array:
        reached = so_far >= np.reshape(level, (-1, 1))
        return np.where(reached.any(axis=1), reached.argmax(axis=1), len(inside))

    first, beyond = reaches(target * (1 - 1e-10)), reaches(target * (1 + 1e-10))
    counted = inside * (np.arange(len(inside)) <= first[:, None])
    factor = np.exp(
        np.maximum(1.96 / np.sqrt(np.maximum(((total > 0) * (widths == 0) * counted).sum(axis=1), 1)), 0.02)
    )
    low, high = target / factor, np.minimum(target * factor, so_far.max(axis=1))
    slope = (times[reaches(high)] - times[reaches(low)]) / (high - low)
    time = np.where(beyond < len(inside), (times[first] + times[beyond]) / 2, times[first])
    row, cell = np.arange(len(total)), np.minimum(first, len(inside) - 1)
    gradual, own = widths[cell] > 0, total[row, cell]
    unused = np.where(
        gradual, (so_far[row, cell] - target) / own, 0
    )  # the share of the cell that lies past the quantile
    counted = counted - unused[:, None] * (np.arange(len(inside)) == cell[:, None])
    time = np.where(gradual, times[first] - unused * widths[cell], time)
    return time, [-np.nan_to_num(slope if stepped else widths[cell] / own)[:, None] * counted] * len(hazards)


def gap_share(cause: int, band: Array, widths: Array, hazards: Hazards) -> Found:
    """The part of a gap owed to one cause in one band. ``hazards`` has the group's causes, then the reference's."""
    count = len(hazards) // 2
    totals = [np.sum(side, axis=0) for side in (hazards[:count], hazards[count:])]
    density = jet.as_jet(gap_density(*jet.seeded([_before(total) + total / 2 for total in totals], 1)) * widths)
    gap = (hazards[count + cause] - hazards[cause]) * band
    so_far = _before(gap) + gap / 2

    def onward(values: Array) -> Array:
        return _after(values) + values / 2

    direct, slopes = onward(density.value) * band, [onward(density.grad[side] * so_far) for side in (0, 1)]
    out = [slopes[side] + (2 * side - 1) * direct * (k == cause) for side in (0, 1) for k in range(count)]
    return (density.value * so_far).sum(axis=1), out
