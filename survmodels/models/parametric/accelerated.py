"""Accelerated failure time models. Each takes ``shape=``, terms on which its last parameter depends."""

from survmodels.hazards.accelerated import Gamma, LogLogistic, LogNormal, WeibullTimes
from survmodels.models.parametric.model import ParametricModel


class WeibullAFT(ParametricModel):
    """``log T = x'b + scale W``, where W has the smallest extreme value distribution. It is `WeibullPH` restated.

    Examples
    --------
    >>> import survmodels as sv
    >>> res = sv.WeibullAFT.from_formula("Surv(time, status == 2) ~ C(sex)", sv.datasets.load("lung")).fit()
    >>> res.time_ratios()["estimate"].round(3).tolist()
    [1.485]
    """

    baseline = WeibullTimes()


class LogNormalAFT(ParametricModel):
    """``log T = x'b + scale W``, where W is standard normal. The median is ``exp(x'b)``.

    Examples
    --------
    >>> import survmodels as sv
    >>> sv.LogNormalAFT.from_params({"Intercept": 0.0, "log_scale": 0.0}).life_expectancy(0)["estimate"].round(6).item()
    1.648721
    """

    baseline = LogNormal()


class LogLogisticAFT(ParametricModel):
    """``log T = x'b + scale W``, where W is standard logistic. Life expectancy is finite only for a scale below 1.

    Examples
    --------
    >>> import survmodels as sv
    >>> sv.LogLogisticAFT.from_params({"Intercept": 0.0, "log_scale": 0.0}).survival(3)["estimate"].round(6).item()
    0.25
    """

    baseline = LogLogistic()


class GammaAFT(ParametricModel):
    """``T = exp(x'b) G``, where G is gamma distributed with shape ``exp(log_shape)`` and scale 1.

    Examples
    --------
    >>> import survmodels as sv
    >>> sv.GammaAFT.from_params({"Intercept": 0.0, "log_shape": 1.0}).life_expectancy(0)["estimate"].round(6).item()
    2.718282
    """

    baseline = Gamma()
