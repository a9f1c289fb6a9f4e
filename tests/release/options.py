"""The options that 0.1.0 took through ``**options``, which its signatures do not show, with their defaults."""

from tests.release.surface import ANY_DEFAULT, REQUIRED


def none(*names):
    return dict.fromkeys(names, "None")


PROPORTIONAL = none("shape", "frailty", "frailty_power", "shared", "subject", "population_hazard")
OF_MODEL = {
    **dict.fromkeys(["ExponentialPH", "GompertzPH", "WeibullPH"], PROPORTIONAL),
    **dict.fromkeys(["WeibullAFT", "LogNormalAFT", "LogLogisticAFT", "GammaAFT"], none("shape")),
    "MakehamPH": PROPORTIONAL | {"background": "'proportional'"},
    "PiecewisePH": PROPORTIONAL | {"breaks": REQUIRED},
    "SplinePH": PROPORTIONAL | none("df", "knots"),
    "CoxPH": {"ties": "'efron'"},
    "AalenAdditive": none("min_at_risk"),
    "DiscreteLogit": none("baseline", "period") | {"link": "'logit'"},
    "PoissonSMR": none("expected", "exposure"),
    "FineGray": {"cause": REQUIRED, "censored": "0"},
    "CauseSpecific": {"censored": "0"}
    | none("formulas", "options")
    | dict.fromkeys(
        ["model", "shape", "frailty", "frailty_power", "background", "breaks", "df", "knots", "ties"], ANY_DEFAULT
    ),
}
ARRAY_FORM = none("strata", "offset", "freq_weights", "prob_weights", "keep") | {"missing": "'drop'"}
EXPECTANCY = none("by", "reference", "horizon", "seed") | {"alpha": "0.05", "method": "'delta'", "draws": "1000"}


def of_model(model, method):
    own = OF_MODEL[model]
    if method == "from_params":
        return {name: value for name, value in own.items() if name not in ("shared", "subject", "population_hazard")}
    return own | ARRAY_FORM if method == "()" else own


def of_results(model, method):
    if method == "wald_test":
        return none("use_f", "df_constraints") | {"scalar": "True"}
    if method == "cov_params":
        return none("r_matrix", "column", "scale", "cov_p", "other")
    if model == "FineGray":  # it refuses the questions that take options
        return {}
    options = {}
    if model == "PoissonSMR" or "population_hazard" in OF_MODEL.get(model, ()):
        options |= none("rates", "age")
    if model == "CauseSpecific":
        options |= none("eliminate")
    if method == "hazard" and model in ("CoxPH", "AalenAdditive", "CauseSpecific"):
        options |= none("bandwidth")
    if method == "plot_survival":
        options |= none("reference")
    return options | EXPECTANCY if method.endswith("life_expectancy") else options
