"""The example of the first release's docs/adding-a-law.md. Recorded pickles refer to this module and its imports."""

import numpy as np

from survmodels.base.parametric import ProportionalModel
from survmodels.hazards.law import Law
from survmodels.numerics import jet


class Linear(Law):
    name = "linear"
    parameters = shapes = ("log_slope",)

    def log_hazard(self, time, eta):
        return eta[0] + jet.log1p(jet.exp(eta[1]) * time)

    def cumulative(self, entry, exit, eta):
        return jet.exp(eta[0]) * (exit - entry) * (1 + jet.exp(eta[1]) * (entry + exit) / 2)

    def start(self, deaths, found):
        return [0.0, -np.log(deaths.mean)]


class LinearPH(ProportionalModel):
    """Proportional hazards that rise linearly with time."""

    baseline = Linear()
