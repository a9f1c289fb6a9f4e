"""The models that ``survmodels fit`` offers, and the options that each takes."""

from typing import NamedTuple


class Choice(NamedTuple):
    """A public model class, the keywords that it takes beyond the weights, and the name of its table of ratios."""

    title: str
    takes: tuple[str, ...] = ()
    ratios: str | None = "hazard_ratios"


_PH = ("frailty", "frailty_power", "shared", "subject", "population_hazard")
MODELS = {
    "gompertz": Choice("GompertzPH", (*_PH, "shape")),
    "weibull": Choice("WeibullPH", (*_PH, "shape")),
    "exponential": Choice("ExponentialPH", _PH),
    "makeham": Choice("MakehamPH", (*_PH, "shape", "background")),
    "piecewise": Choice("PiecewisePH", (*_PH, "shape", "breaks")),
    "spline": Choice("SplinePH", (*_PH, "shape", "df")),
    "weibull-aft": Choice("WeibullAFT", ("shape",), "time_ratios"),
    "lognormal": Choice("LogNormalAFT", ("shape",), "time_ratios"),
    "loglogistic": Choice("LogLogisticAFT", ("shape",), "time_ratios"),
    "gamma": Choice("GammaAFT", ("shape",), "time_ratios"),
    "cox": Choice("CoxPH", ("ties",)),
    "aalen": Choice("AalenAdditive", (), None),
    "discrete": Choice("DiscreteLogit", ("baseline", "link", "period"), "odds_ratios"),
    "poisson": Choice("PoissonSMR", ("expected", "exposure"), "rate_ratios"),
    "fine-gray": Choice("FineGray", ("cause", "censored")),
}
BY_CAUSE = ("gompertz", "weibull", "exponential", "makeham", "piecewise", "spline", "cox")
IN_MEMORY = ("cox", "aalen", "fine-gray")  # their risk sets span all rows
NEEDS = {"piecewise": ("breaks",), "poisson": ("expected", "exposure"), "fine-gray": ("cause",)}  # one of these
KEYWORDS = tuple(dict.fromkeys(keyword for choice in MODELS.values() for keyword in choice.takes))


def model_name(typed: str) -> str:
    """The key of `MODELS` for a name such as ``CoxPH`` or ``log-normal``; anything else is left for argparse."""
    letters = typed.casefold().replace("-", "").replace("_", "")
    same = (name for name, choice in MODELS.items() if letters in (name.replace("-", ""), choice.title.casefold()))
    return next(same, typed)
