"""Laws as a user would write them: in plain NumPy, and mostly without a cumulative hazard."""

import numpy as np
from scipy import special

from survmodels.base.parametric import ParametricModel, ProportionalModel
from survmodels.hazards import Law, Parameter


class Linear(Law):
    name = "linear"
    parameters = ("log_slope",)

    def log_hazard(self, time, eta):
        return eta[0] + np.log1p(np.exp(eta[1]) * time)


class ClosedLinear(Linear):
    def cumulative(self, entry, exit, eta):
        return np.exp(eta[0]) * (exit - entry) * (1 + np.exp(eta[1]) * (entry + exit) / 2)


class Constant(Law):
    def log_hazard(self, time, eta):
        return eta[0]


class Gompertz(Law):
    parameters = (Parameter("shape", shape=True),)

    def log_hazard(self, time, eta):
        total = eta[0]
        time *= eta[1]
        total += time
        return total


class Weibull(Law):
    parameters = ("log_shape",)
    on_log_time = True

    def log_hazard(self, time, eta):
        power = np.exp(eta[1])
        return eta[0] + eta[1] + (power - 1) * np.log(time)


class Makeham(Law):
    parameters = ("shape", Parameter("background", may_vanish=True))

    def log_hazard(self, time, eta):
        return eta[0] + np.log(np.exp(eta[1] * time) + np.exp(eta[2]))


class Kannisto(Law):
    """Written so that it overflows at great ages."""

    parameters = ("shape",)
    proportional = False

    def log_hazard(self, time, eta):
        z = eta[0] + eta[1] * time
        return z - np.log(1 + np.exp(z))


class LogNormal(Law):
    parameters = ("log_scale",)
    proportional, on_log_time = False, True

    def log_hazard(self, time, eta):
        w = (np.log(time) - eta[0]) / np.exp(eta[1])
        return -(w**2) / 2 - np.log(np.sqrt(2 * np.pi) * time) - eta[1] - special.log_ndtr(-w)


class LogLogistic(Law):
    parameters = ("log_scale",)
    proportional, on_log_time = False, True

    def log_hazard(self, time, eta):
        return special.log_expit((np.log(time) - eta[0]) / np.exp(eta[1])) - eta[1] - np.log(time)


class Steps(Law):
    parameters = ("middle", "late")

    def log_hazard(self, time, eta):
        return eta[0] + np.select([time > 75, time > 60], [eta[2], eta[1]])

    def breaks(self, eta):
        return [60, 75]


def model_of(law):
    base = ProportionalModel if law.proportional else ParametricModel
    return type(f"{type(law).__name__}Model", (base,), {"baseline": law})
