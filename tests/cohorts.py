"""Cohorts and models that several test files share."""

import numpy as np
import pandas as pd

import survmodels as sv

AGE_SCALE = "Surv(age, age + futime / 365.25, death)"
FOLLOW_UP = "Surv(entry, exit, died)"


def shipped(name):
    """A bundled data set with the extra columns and exclusions of tests/reference/regression.R."""
    data = sv.datasets.load(name)
    row = np.arange(len(data))
    data = data.assign(w=0.5 + row % 7 / 4, copies=1 + row % 3)
    if name == "lung":
        data = data.dropna(subset=["ph_ecog", "inst"])
        return data.assign(died=data.status == 2, months=np.ceil(data.time / 30), quarters=np.ceil(data.time / 91))
    if name == "mgus2":
        return data.dropna(subset="hgb").assign(cause=lambda d: np.where(d.pstat == 1, 1, 2 * d.death))
    if name == "flchain":
        return data[data.futime > 0].assign(out=lambda d: d.age + d.futime / 365.25)
    return data[data.exit > data.entry] if name == "channing" else data


def gompertz_life(rng, entry, level, shape):
    """The age at death of people who are alive at ``entry``."""
    return entry + np.log1p(shape * rng.exponential(size=len(entry)) / np.exp(level + shape * entry)) / shape


def cohort(n=400, seed=0, variance=0.0, background=0.0):
    """Gompertz lives with delayed entry; perhaps with gamma frailty from birth and a constant background."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"arm": rng.choice(["a", "b", "c"], n), "x": rng.normal(size=n), "entry": rng.uniform(30, 80, n)}
    )
    effect = 0.4 * data.x.to_numpy() + 0.5 * (data.arm == "b").to_numpy()
    entry, level = data.entry.to_numpy(), -9 + effect
    if variance:
        before = np.exp(level) * np.expm1(0.09 * entry) / 0.09
        level = level + np.log(rng.gamma(1 / variance, 1 / (1 / variance + before)))
    life = gompertz_life(rng, entry, level, 0.09)
    if background:
        life = np.minimum(life, entry + rng.exponential(size=n) / background / np.exp(level + 9))
    end = entry + rng.uniform(5, 35, n)
    data = data.assign(exit=np.minimum(life, end), died=(life < end) * 1, site=rng.integers(25, size=n))
    data = data.assign(
        cause=data.died * rng.choice([1, 2], n), copies=rng.integers(1, 4, n), expected=0.02 * (data.exit - entry)
    )
    return data.assign(start=np.floor(data.entry / 5), stop=np.ceil(data.exit / 5)).set_axis(
        [f"p{i}" for i in range(n)]
    )


# Every kind of model, as (class, left side, options); each can be fitted to `cohort`.
MODELS = {
    "exponential": (sv.ExponentialPH, FOLLOW_UP, {}),
    "gompertz": (sv.GompertzPH, FOLLOW_UP, {}),
    "gompertz by arm": (sv.GompertzPH, FOLLOW_UP, {"shape": "arm"}),
    "weibull": (sv.WeibullPH, FOLLOW_UP, {}),
    "makeham": (sv.MakehamPH, FOLLOW_UP, {}),
    "piecewise": (sv.PiecewisePH, FOLLOW_UP, {"breaks": [60, 75]}),
    "spline": (sv.SplinePH, FOLLOW_UP, {"df": 2}),
    "weibull aft": (sv.WeibullAFT, FOLLOW_UP, {}),
    "log-normal": (sv.LogNormalAFT, FOLLOW_UP, {}),
    "log-logistic": (sv.LogLogisticAFT, FOLLOW_UP, {}),
    "gamma": (sv.GammaAFT, FOLLOW_UP, {}),
    "cox": (sv.CoxPH, FOLLOW_UP, {}),
    "aalen": (sv.AalenAdditive, FOLLOW_UP, {}),
    "discrete": (sv.DiscreteLogit, "Surv(start, stop, died)", {"baseline": "cr(period, df=3)"}),
    "poisson": (sv.PoissonSMR, "died", {"expected": "expected"}),
    "fine-gray": (sv.FineGray, "Surv(exit - entry, cause)", {"cause": 1}),
    "causes": (sv.CauseSpecific, "Surv(entry, exit, cause)", {}),
    "cox causes": (sv.CauseSpecific, "Surv(entry, exit, cause)", {"model": sv.CoxPH}),
    "mixed causes": (sv.CauseSpecific, "Surv(entry, exit, cause)", {"model": {1: sv.CoxPH}}),
}
RATES = pd.DataFrame({"age": [0, 40, 60, 80], "mx": [0.001, 0.005, 0.02, 0.1]})


def standard_cohort():
    return cohort(500, seed=3, background=0.01)


def fit(name, data, right="arm + x", **options):
    model, left, own = MODELS[name]
    return model.from_formula(f"{left} ~ {right}", data, **own | options).fit()


def ask(name, res, data=None, **options):
    """One typical question for each kind of model."""
    if name == "fine-gray":
        return res.incidence([5, 15], data, **options)
    if name == "discrete":
        return res.life_expectancy([10, 13], data, horizon=18, **options)
    return res.life_expectancy([50, 65], data, horizon=85, **options, **({"rates": RATES} if name == "poisson" else {}))
