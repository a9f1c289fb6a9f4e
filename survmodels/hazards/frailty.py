"""The hazard of a population in which each person's hazard is multiplied by a hidden frailty with mean 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survmodels.hazards.law import Deaths, Law, Predictors
from survmodels.numerics import jet
from survmodels.numerics.arrays import Array
from survmodels.numerics.special import exprel

POWERS = {"gamma": 0.0, "inverse-gaussian": 0.5, "pvf": None}


class Frailty(Law):
    """Any law with a frailty of the power-variance family, with variance v and power a below 1.

    With ``k = 1 - a``, the log of the Laplace transform is ``-(k / (v a)) ((1 + v s / k)^a - 1)``. Power 0 is the
    gamma distribution and 1/2 the inverse Gaussian. Between 0 and 1 lie Hougaard's distributions, and below 0 the
    compound Poisson, under which some people never die. With ``power=None``, ``log k`` is a parameter.
    """

    proportional = False

    def __init__(self, base: Law, power: float | None) -> None:
        self.base, self.power, self.first = base, power, 1 + len(base.parameters)
        kind = {0.0: "gamma", 0.5: "inverse Gaussian"}.get(np.nan if power is None else power, "power-variance")
        self.name = f"{base.name} with {kind} frailty"
        own = ("log_frailty_variance",) if power is not None else ("log_frailty_variance", "log_frailty_index")
        self.parameters, self.vanishing = base.parameters + own, base.vanishing + own
        self.shapes, self.on_log_time = base.shapes, base.on_log_time
        self.simpler = base if power is not None else Frailty(base, 0.0)

    def mixing(self, eta: Predictors) -> tuple[Any, Any]:
        """``k``, and the variance over ``k``."""
        index = jet.exp(eta[self.first + 1]) if self.power is None else 1 - self.power
        return index, jet.exp(eta[self.first]) / index

    def thinned(self, before: Any, during: Any, eta: Predictors) -> Any:
        """The population's cumulative hazard, from that at frailty 1 before and during a span."""
        index, spread = self.mixing(eta)
        so_far = spread * before
        rise = jet.log1p(spread * during / (1 + so_far))
        if self.power == 0:
            return rise / spread
        return jet.exp((1 - index) * jet.log1p(so_far)) * exprel((1 - index) * rise) * rise / spread

    def _from_birth(self, time: Array, eta: Predictors) -> Any:
        return self.base.integrated(np.zeros_like(time), time, eta[: self.first]) if np.any(time) else 0.0

    def log_hazard(self, time: Array, eta: Predictors) -> Any:
        index, spread = self.mixing(eta)
        return self.base.log_hazard(time, eta[: self.first]) - index * jet.log1p(spread * self._from_birth(time, eta))

    def cumulative(self, entry: Array, exit: Array, eta: Predictors) -> Any:
        return self.thinned(self._from_birth(entry, eta), self.base.cumulative(entry, exit, eta[: self.first]), eta)

    def start(self, deaths: Deaths, found: Sequence[float]) -> list[float]:
        return [0.0 if self.power is None else np.log(0.1)]

    def breaks(self, eta: Predictors) -> list[Any]:
        return self.base.breaks(eta)

    def level_shift(self, deaths: Deaths, shape: Any) -> Any:
        return self.base.level_shift(deaths, shape)

    def contains(self, other: Law) -> bool:
        if isinstance(other, Frailty):
            return self.power in (None, other.power) and self.base.contains(other.base)
        return self.base.contains(other)
