"""Relative survival: the hazard in excess of the population's, and the years that it costs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import survmodels as sv
from tests.agreement import agrees

EDGES = np.array([0, 40, 60, 80, np.inf])
MX = {"F": np.array([0.001, 0.005, 0.02, 0.1]), "M": np.array([0.002, 0.008, 0.03, 0.14])}
RATES = pd.concat([pd.DataFrame({"age": EDGES[:-1], "sex": sex, "mx": mx}) for sex, mx in MX.items()])
WHO = {"age": [70], "sex": ["F"]}


def patients(n=500):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(50, 80, n), "sex": rng.choice(["F", "M"], n), "start": 0.0})
    life = rng.exponential(5, n)
    data = data.assign(t=np.minimum(life, 8), died=life < 8)
    group = np.searchsorted(EDGES, data.age + data.t, "right") - 1
    return data.assign(background=np.where(data.sex == "F", MX["F"][group], MX["M"][group]))


DATA = patients()


def excess(formula, data=DATA, model=sv.ExponentialPH, **options):
    return model.from_formula(formula, data, population_hazard="background", **options).fit()


def years(age, sex, total=lambda t: 0.0, horizon=500):
    """The expectation of someone of that age whose excess hazard adds up to ``total(t)``."""

    def alive(t):
        return np.exp(-np.diff(np.clip(EDGES, age, age + t)) @ MX[sex] - total(t))

    return integrate.quad(alive, 0, horizon, points=[e - age for e in EDGES if 0 < e - age < horizon] or None)[0]


def test_a_constant_excess_solves_its_score_equation():
    res, background = excess("Surv(t, died) ~ 1"), DATA.background[DATA.died]
    rate = optimize.brentq(lambda r: (1 / (r + background)).sum() - DATA.t.sum(), 0.01, 1, xtol=1e-14)
    assert_allclose(res.hazard(1)[["estimate", "se"]].iloc[0], [rate, ((rate + background) ** -2).sum() ** -0.5])
    assert res.residuals().sum() == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("horizon", [None, 15])
def test_years_lost_with_time_since_diagnosis(horizon):
    res = excess("Surv(t, died) ~ sex", model=sv.WeibullPH)
    point, root = res.params.to_numpy(), np.linalg.cholesky(res.cov_params())

    def expectation(b):
        return years(65, "M", lambda t: np.exp(b[0] + b[1]) * t ** np.exp(b[2]), horizon or 500)

    se = np.linalg.norm([(expectation(point + step) - expectation(point - step)) / 2e-3 for step in 1e-3 * root.T])
    population = years(65, "M", horizon=horizon or 500)
    found = res.life_expectancy(0, {"sex": ["M"], "onset": [65]}, rates=RATES, age="onset", horizon=horizon)
    agrees(
        found[["estimate", "se", "population", "years_lost", "years_lost_se"]],
        [expectation(point), se, population, population - expectation(point), se],
        what="Years lost to a disease, and their error",
        source="SciPy quad and numerical derivatives",
        rtol=1e-6,
    )


def test_both_clocks_agree_for_a_constant_excess():
    columns = ["estimate", "se", "population"]
    by_age = excess("Surv(age, age + t, died) ~ sex").life_expectancy(70, {"sex": ["F"]}, rates=RATES)
    by_time = excess("Surv(t, died) ~ sex").life_expectancy([0, 5], {"sex": ["F"] * 2, "age": [70, 65]}, rates=RATES)
    assert_allclose(by_time[columns].iloc[[0, 3]], by_age[columns].iloc[[0, 0]])


def test_an_average_over_the_patients():
    res = excess("Surv(t, died) ~ 1", keep=["age", "sex"])
    mean, each = res.life_expectancy(0, rates=RATES), res.life_expectancy(0, DATA, rates=RATES)
    assert_allclose(mean[["estimate", "years_lost"]].iloc[0], each[["estimate", "years_lost"]].mean())


def test_survival_is_net_unless_rates_are_given():
    res = excess("Surv(t, died) ~ 1")
    net = res.survival(12)["estimate"].item()
    assert net == pytest.approx(np.exp(-12 * np.exp(res.params["Intercept"])))
    assert res.survival(12, WHO, rates=RATES)["estimate"].item() == pytest.approx(net * np.exp(-10 * 0.02 - 2 * 0.1))
    with pytest.warns(sv.DataWarning, match="rates="):
        res.life_expectancy(0)


def test_no_time_no_years_lost():
    found = excess("Surv(t, died) ~ 1").life_expectancy(0, WHO, rates=RATES, horizon=0)
    assert_allclose(found[["estimate", "population", "years_lost"]], 0)


@pytest.mark.parametrize(
    ("left", "unit", "at", "options"),
    [
        ("Surv(start, t, died)", 1, 0, {}),
        ("Surv(t / 2, t, died)", 1, 0, {}),
        ("Surv(365.25 * t, died)", 365.25, 0, {}),
        ("Surv(age, age + t, died)", 1, 70, {"age": "age"}),
    ],
    ids=["entry at zero", "entry is no age", "days", "age twice"],
)
@pytest.mark.parametrize("right", ["age + sex", "1"])
def test_rates_on_another_clock_never_pass_in_silence(left, right, unit, at, options):
    res = excess(f"{left} ~ {right}", DATA.assign(background=DATA.background / unit))
    with warnings.catch_warnings():
        warnings.simplefilter("error", sv.DataWarning)
        try:
            found = res.life_expectancy(at, WHO, rates=RATES, **options)
        except (sv.DataError, sv.DataWarning) as problem:
            assert "rates=" in str(problem) or "age=" in str(problem)
        else:
            assert found["population"].item() == pytest.approx(unit * years(70, "F"))


def test_rates_belong_to_a_model_of_the_excess():
    with pytest.raises(sv.DataError, match="population_hazard="):
        sv.ExponentialPH.from_formula("Surv(t, died) ~ 1", DATA).fit().life_expectancy(0, WHO, rates=RATES)
    with pytest.raises(sv.DataError, match="age="):
        excess("Surv(t, died) ~ sex").life_expectancy(0, by="sex", rates=RATES)
