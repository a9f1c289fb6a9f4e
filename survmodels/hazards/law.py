"""What a law of mortality has to say about itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from survmodels.hazards.parameter import Parameter, declare
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.jet import Jet, Numeric, Plain

Predictors: TypeAlias = Sequence[Numeric]  # the level x'b, then one for each parameter


@dataclass
class Deaths:
    """A few figures about the times of death, from which a law guesses where to start."""

    count: float
    mean: float
    sd: float
    log_mean: float
    log_sd: float


class Law:
    """A hazard as a function of time and of a few linear predictors: the level, then one for each of ``parameters``.

    A law writes `log_hazard` and `cumulative` with the arithmetic of `survmodels.numerics.jet`, which yields their
    derivatives. Everything else is optional.

    Attributes
    ----------
    parameters : tuple of str
    shapes : tuple of str
        The parameters that ``shape=`` and ``strata()`` act on.
    vanishing : tuple of str
        Logs of quantities that may truly be zero, so that minus infinity is a boundary and not a failure.
    proportional : bool
        Whether the hazard is ``exp(level)`` times a function of the rest.
    on_log_time : bool
        Whether an event at time 0 is impossible.
    simpler : Law or None
        A law with fewer parameters, in the same order, that is fitted first to find a start.
    """

    name = ""
    parameters: tuple[str | Parameter, ...] = ()
    shapes: tuple[str, ...] = ()
    vanishing: tuple[str, ...] = ()
    proportional = True
    on_log_time = False
    simpler: Law | None = None

    @property
    def declared(self) -> tuple[Parameter, ...]:
        """Each of ``parameters`` as a `Parameter`, with ``shapes`` and ``vanishing`` taken into account."""
        return declare(type(self).__name__, self.parameters, self.shapes, self.vanishing)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(p.name for p in self.declared)

    @property
    def shape_names(self) -> tuple[str, ...]:
        """The names of the parameters that ``shape=`` and ``strata()`` act on."""
        return tuple(p.name for p in self.declared if p.shape)

    def log_hazard(self, time: Array, eta: Predictors) -> Numeric:
        raise NotImplementedError

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        """The hazard integrated over (entry, exit], for ``exit > entry``, without subtracting large numbers."""
        raise NotImplementedError

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        """A first value for each predictor beyond those ``found`` for the simpler law.

        The level of a proportional law is scaled afterwards to give the observed number of deaths.
        """
        return [0.0] * (1 + len(self.parameters) - len(found))

    def expectancy(self, time: Array, eta: Predictors) -> Numeric:
        """Life expectancy in closed form, with NaN wherever quadrature should be used instead."""
        return np.full(np.shape(time), np.nan)

    def breaks(self, eta: Predictors) -> list[Plain]:
        """The times at which the hazard is not smooth."""
        return []

    def level_shift(self, deaths: Deaths, shape: Jet) -> Jet | None:
        """What the level must add to hold the hazard at a typical time still, if that is not linear in the shape."""
        return None

    def contains(self, other: Law) -> bool:
        """Whether ``other`` is this law, or this law with some parameters fixed."""
        return type(other) is type(self) or (self.simpler is not None and self.simpler.contains(other))

    def integrated(self, entry: Array, exit: Array, eta: Predictors) -> Numeric:
        """`cumulative`, which is zero over an empty span."""
        total, some = self.cumulative(entry, exit, eta), exit > entry
        return total if some.all() else jet.where(some, total)


def log_time(time: Array) -> Array:
    """The log of a time, with 0 read as 1; the caller leaves out what comes of that."""
    return np.log(np.where(time > 0, time, 1.0))
