"""The models that ``survmodels fit`` offers. What each takes and needs is read from its spec."""

from dataclasses import MISSING, fields

import survmodels as sv
from survmodels.base.spec import ModelSpec

MODELS: dict[str, type[sv.SurvivalModel]] = {
    "gompertz": sv.GompertzPH,
    "weibull": sv.WeibullPH,
    "exponential": sv.ExponentialPH,
    "makeham": sv.MakehamPH,
    "piecewise": sv.PiecewisePH,
    "spline": sv.SplinePH,
    "weibull-aft": sv.WeibullAFT,
    "lognormal": sv.LogNormalAFT,
    "loglogistic": sv.LogLogisticAFT,
    "gamma": sv.GammaAFT,
    "cox": sv.CoxPH,
    "aalen": sv.AalenAdditive,
    "discrete": sv.DiscreteLogit,
    "poisson": sv.PoissonSMR,
    "fine-gray": sv.FineGray,
}
SPECS: dict[str, type[ModelSpec]] = {name: model.family.spec_class for name, model in MODELS.items()}
KEYWORDS = tuple(dict.fromkeys(keyword for spec in SPECS.values() for keyword in spec.option_names()))


def required(spec: type[ModelSpec]) -> list[str]:
    """The options without a default."""
    return [field.name for field in fields(spec) if field.name in spec.option_names() and field.default is MISSING]


def model_name(typed: str) -> str:
    """The key of `MODELS` for a name such as ``CoxPH`` or ``log-normal``; anything else is left for argparse."""
    letters = typed.casefold().replace("-", "").replace("_", "")
    same = (name for name, model in MODELS.items() if letters in (name.replace("-", ""), model.__name__.casefold()))
    return next(same, typed)
