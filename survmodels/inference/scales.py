"""Answers on the scale on which their interval is formed. Each scale rises with the answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survmodels.inference.tidy import Scale
from survmodels.numerics.arrays import Array


class Link(NamedTuple):
    """An increasing map to the scale of an interval, its inverse, the inverse's slope at a value, and the range."""

    forward: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    low: float = -np.inf
    high: float = np.inf


def _hazard(probability: Array) -> Array:
    return np.abs(np.log(probability))  # not a minus sign, which would give -0 and so a slope of minus infinity


PLAIN = Link(np.positive, np.positive, np.ones_like)
LOG = Link(np.log, np.exp, np.positive, 0)
LOG_LOG = Link(lambda p: -np.log(_hazard(p)), lambda x: np.exp(-np.exp(-x)), lambda p: p * _hazard(p), 0, 1)
LINKS: dict[Scale, Link] = {"plain": PLAIN, "difference": PLAIN, "log": LOG, "ratio": LOG, "log-log": LOG_LOG}


def to_scale(value: Array, scale: Scale) -> tuple[Array, Array]:
    """The values on the scale, and the slope of the scale there. Rounding may carry a value just past its range."""
    link = LINKS[scale]
    value = np.where(value > link.high + 1e-9, np.nan, np.minimum(value, link.high))
    return link.forward(value), 1 / link.slope(value)


def from_scale(value: Array, scale: Scale) -> Array:
    return LINKS[scale].back(value)
